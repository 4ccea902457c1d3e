"""The state projection: the encoder ψ and the decoder ψ†."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from pyrolpv import plotting
from pyrolpv.data.arrays import Array, Indices
from pyrolpv.errors import DataError
from pyrolpv.model.immutable import Immutable
from pyrolpv.model.network import Network

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Projection(Immutable):
    """z = Wᵀ(s - x_offset) + encoder(s) and s ≈ x_offset + Q z + decoder(z).

    s is the full state, of n_s entries. It is x itself, or with `lags` [x(k), ..., x(k-lags+1)],
    or for a model fitted without x [y(k-1), ..., y(k-lags), u(k-1), ..., u(k-lags)].

    Attributes:
        Q: (n_s, n_z) basis of the decoder.
        W: (n_s, n_z) basis of the encoder. In the paper's method W = Q.
        x_offset: (n_s,), in the units of s.
        encoder, decoder: Networks, or None. A state of past samples may have only an encoder.
        lags: How many successive samples make up s.
        from_past: Whether s is made of past outputs and inputs.
        singular_values: Those of the training states, as weighted for the projection.
    """

    Q: Array
    W: Array
    x_offset: Array
    encoder: Network | None = None
    decoder: Network | None = None
    lags: int = 1
    from_past: bool = False
    singular_values: Array = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        self._freeze("Q", "W", "x_offset", "singular_values")

    @property
    def order(self) -> int:
        """n_z."""
        return self.Q.shape[1]

    @property
    def n_columns(self) -> int:
        """How many entries of s are the user's own x; all of them for a state of past samples."""
        return len(self.Q) if self.from_past else len(self.Q) // self.lags

    def encode(self, s: Array) -> Array:
        """ψ, from (..., n_s) to (..., n_z)."""
        s = _with_width("The full state", s, len(self.Q))
        z = (s - self.x_offset) @ self.W
        return z if self.encoder is None else z + self.encoder(s)

    def decode(self, z: Array, columns: slice | Indices = slice(None)) -> Array:
        """ψ†, from (..., n_z) to (..., n_s), or to only some `columns` of that."""
        z = _with_width("z", z, self.order)
        s = self.x_offset[columns] + z @ self.Q[columns].T
        return s if self.decoder is None else s + self.decoder.outputs(columns)(z)

    def plot(self) -> "Figure":
        """The singular values, with the chosen order marked."""
        return plotting.singular_values(self.singular_values, self.order)

    def __repr__(self) -> str:
        kind = "linear" if self.encoder is None else "nonlinear encoder"
        kind = kind if self.decoder is None else "autoencoder"
        source = f"{len(self.Q):,} states"
        if self.from_past:
            source = f"{self.lags} past samples of y and u"
        elif self.lags > 1:
            source = f"{self.lags} successive samples of {self.n_columns:,} states"
        return f"<Projection: {kind}, from {source} to order {self.order}>"


def _with_width(name: str, values: Array, width: int) -> Array:
    array = np.asarray(values)
    if array.shape[-1:] != (width,):
        raise DataError(f"{name} has shape {array.shape}, but its last axis must have {width}.")
    return array
