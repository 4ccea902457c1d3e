"""The numbers that make up a model, apart from all that can be done with them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from pyrolpv.data.arrays import Array, as_rows
from pyrolpv.model.immutable import Immutable
from pyrolpv.model.network import Network
from pyrolpv.model.projection import Projection
from pyrolpv.model.record import Training
from pyrolpv.model.structure import Structure, split


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Parameters(Immutable):
    """The attributes of `Model`, which describes them. Its methods' modules need only this."""

    M: Array
    z_offset: Array
    y_offset: Array
    u_offset: Array
    scheduling_map: Network
    projection: Projection
    dt: float
    x_names: Sequence[str]
    u_names: Sequence[str]
    y_names: Sequence[str]
    p_range: Array
    p_rate: Array
    p_samples: Array
    z_range: Array
    u_range: Array
    structure: Structure = field(default_factory=Structure)
    lyapunov: Array | None = None
    training: Training = field(default_factory=Training)

    def __post_init__(self) -> None:
        self._freeze("M", "z_offset", "y_offset", "u_offset", "lyapunov")
        self._freeze("p_range", "p_rate", "p_samples", "z_range", "u_range")
        self._set(dt=float(self.dt))

    @property
    def order(self) -> int:
        """n_z."""
        return len(self.z_offset)

    @property
    def n_scheduling(self) -> int:
        """n_p."""
        return len(self.M) - 1

    @property
    def n_states(self) -> int:
        """n_x; 0 for a model fitted without x."""
        return len(self.x_names)

    @property
    def n_inputs(self) -> int:
        return len(self.u_offset)

    @property
    def n_outputs(self) -> int:
        return len(self.y_offset)

    @property
    def lags(self) -> int:
        """How many successive samples make up the full state; 1 for a plain x."""
        return self.projection.lags

    def matrices(self, p: ArrayLike = ()) -> tuple[Array, Array, Array, Array]:
        """A, B, C and D at p (n_p,); at many p (samples, n_p), each has a leading sample axis."""
        rows, lone = as_rows("p", p, self.n_scheduling)
        M = self.M[0] + np.tensordot(rows, self.M[1:], axes=1)
        return split(M[0] if lone else M, self.order)
