"""A few coordinates that stand for the full state, under one weighting of its entries."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from pyrolpv.data.arrays import Array, Indices
from pyrolpv.model.projection import Projection
from pyrolpv.training.lifting import lifted

# The mean square error in the state's own units counts, within these factors of one free of units.
_OTHER_UNITS = 1 / 16**2, 4.0**2


@dataclass(frozen=True, eq=False, kw_only=True)
class Coordinates:
    """s ≈ offset + synthesis c, and c = analysisᵀ (s - offset).

    Distances in c are weighted distances in s, relative to the spread of the data. Only `factor`
    is large, and all weightings share it.

    Attributes:
        offset, weights: (n_s,).
        factor, mixing: (n_s, k) and (k, r). Their product is the synthesis.
        sizes: (r,) the root mean square of each coordinate.
        singular_values: Of the weighted states.
        metrics: For each weighting (G, lost): an error e in c is eᵀ G e + lost in the square of s.
        separate: Whether each coordinate is an entry of s, whose error counts for itself.
    """

    name: str
    offset: Array
    weights: Array
    factor: Array
    mixing: Array
    sizes: Array
    singular_values: Array
    metrics: Mapping[str, tuple[Array, float]]
    separate: bool = False

    @property
    def rank(self) -> int:
        return self.mixing.shape[1]

    def synthesis(self, entries: slice | Indices = slice(None)) -> Array:
        return self.factor[entries] @ self.mixing

    def analysis(self, entries: slice | Indices = slice(None)) -> Array:
        weights = self.weights[entries, None]
        return self.synthesis(entries) * weights * weights

    def moved(self, origin: Array) -> Self:
        """With zero at what is now `origin` (r,)."""
        return replace(self, offset=self.offset + self.factor @ (self.mixing @ origin))

    def error(self, misses: Array) -> float:
        """The relative mean square error in s, from the errors (rows, r) in c.

        Its own units say what matters in a field of one quantity. In a mixture of units they
        are arbitrary, which shows as a large gap to the weightings that are free of units.
        """
        covariance = misses.T @ misses / len(misses)
        found = {k: abs(np.vdot(G, covariance)) + lost for k, (G, lost) in self.metrics.items()}
        own = found.pop("unscaled", None)
        free = min(found.values())
        return free if own is None else float(np.clip(own, *np.multiply(free, _OTHER_UNITS)))

    def as_entries(self) -> tuple[Self, Array]:
        """Coordinates that are the weighted entries themselves, and the turn (r, r) to them."""
        live = np.flatnonzero(self.weights)
        turn = (self.synthesis(live) * self.weights[live, None]).T
        metrics = {name: (turn.T @ G @ turn, lost) for name, (G, lost) in self.metrics.items()}
        changes = dict(mixing=self.mixing @ turn, sizes=np.sqrt(self.sizes**2 @ turn**2))
        return replace(self, metrics=metrics, separate=True, **changes), turn

    def lifted(self, small: Projection) -> Projection:
        """A projection of the leading coordinates, as one of the full state."""
        kept = replace(self, mixing=self.mixing[:, : len(small.Q)])
        if small.encoder is not None:
            return lifted(small, self.offset, kept.analysis(), kept.synthesis())
        # In this order nothing wider than the result is formed.
        W = self.factor @ (kept.mixing @ small.W)
        W *= self.weights[:, None]
        W *= self.weights[:, None]
        Q = self.factor @ (kept.mixing @ small.Q)
        return replace(small, Q=Q, W=W, x_offset=self.offset)


class Analyses:
    """The analysis matrices of several `Coordinates` side by side, formed a few rows at a time."""

    def __init__(self, parts: Sequence[Coordinates]) -> None:
        self.parts, self.shape = parts, (len(parts[0].offset), sum(part.rank for part in parts))

    def __getitem__(self, entries: slice | Indices) -> Array:
        return np.hstack([part.analysis(entries) for part in self.parts])

    def split(self, values: Array) -> list[Array]:
        """Each part's own columns of `values`."""
        edges = np.cumsum([0, *(part.rank for part in self.parts)])
        return [np.ascontiguousarray(values[:, a:b]) for a, b in pairwise(edges)]


def of_given(projection: Projection, z: Array) -> Coordinates:
    """For a projection that stays as it is. Here s is its z, whose values are (R, n_z)."""
    size = np.sqrt(np.mean(z**2, axis=0))
    size = np.where(size > 1e-12 * size.max(), size, size.max() or 1.0)
    shares = np.einsum("sz,sz->z", projection.Q, projection.Q) * size**2
    # The floor keeps a mode in small units from being ignored.
    weights = np.sqrt(shares / shares.sum() + 0.01 / len(size)) / size
    weights /= np.linalg.norm(z.std(axis=0) * weights) or 1.0
    identity = np.eye(len(size))
    return Coordinates(
        name="given",
        offset=np.zeros(len(size)),
        weights=weights,
        factor=identity / weights,
        mixing=identity,
        sizes=size * weights,
        singular_values=np.empty(0),
        metrics={"given": (identity, 0.0)},
    )
