"""Passes over state snapshots, a block at a time, so that they never have to fit in memory.

Each takes plain arrays or `Stacked` views, reads them once, and refuses NaN and infinity.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType

import numpy as np

from pyrolpv.data import tiles
from pyrolpv.data.arrays import Array, Snapshots
from pyrolpv.data.lags import Stacked, as_stacked

_FEW_CHANNELS = 16
#: A packed table starts with a column for each field of `Moments`. Any sums follow.
_MOMENTS = 5


@dataclass(frozen=True, eq=False)
class Moments:
    """Statistics of each channel over `count` samples, each (channels,)."""

    count: int
    mean: Array
    squares: Array
    low: Array
    high: Array

    @classmethod
    def of(cls, block: Array) -> "Moments":
        if block.shape[1] < _FEW_CHANNELS:
            block = np.asfortranarray(block)  # NumPy is slow to reduce over short rows
        low, high = block.min(axis=0), block.max(axis=0)
        # A sum's rounding error would give a constant channel a spread.
        mean = np.where(low == high, low, block.mean(axis=0))
        centred = block - mean
        return cls(len(block), mean, np.einsum("kc,kc->c", centred, centred), low, high)

    def __add__(self, other: "Moments") -> "Moments":
        count, step = self.count + other.count, other.mean - self.mean
        return Moments(
            count,
            self.mean + step * (other.count / count),
            self.squares + other.squares + step**2 * (self.count * other.count / count),
            np.minimum(self.low, other.low),
            np.maximum(self.high, other.high),
        )

    @property
    def std(self) -> Array:
        return np.sqrt(self.squares / self.count)

    @property
    def peak(self) -> Array:
        """The largest magnitude."""
        return np.maximum(-self.low, self.high)


def moments(arrays: Sequence[Snapshots]) -> Moments:
    """The statistics of all rows of all `arrays`."""
    views = (x for x in map(as_stacked, arrays) if x.shape[0])
    parts = (_unpack(backend(x).fold_rows(x, _statistics, _merge, (), ())) for x in views)
    return sum(parts, next(parts))


def survey(x: Snapshots, matrix: Array) -> tuple[Moments, Array]:
    """The statistics of x, and xᵀ @ matrix, (channels, columns of matrix)."""
    x = as_stacked(x)
    table = backend(x).fold_rows(x, _survey, _merge, [matrix], ())
    return _unpack(table), table[:, _MOMENTS:]


def project(x: Snapshots, offset: Array, matrix: tiles.Basis) -> Array:
    """(x - offset) @ matrix, (rows, columns of matrix)."""
    x = as_stacked(x)
    if not (x.shape[0] and matrix.shape[1]):
        return np.zeros((x.shape[0], matrix.shape[1]))
    return backend(x).project(x, offset, matrix)


def cross(x: Snapshots, offset: Array, matrix: Array) -> Array:
    """(x - offset)ᵀ @ matrix, (channels, columns of matrix)."""
    x = as_stacked(x)
    if not matrix.size:
        return np.zeros((x.shape[1], matrix.shape[1]))
    return backend(x).fold_rows(x, _cross, np.add, [matrix], [offset])


def compare(x: Snapshots, offset: Array, coordinates: Array, basis: Array) -> tuple[Moments, Array]:
    """The statistics of x, and each channel's Σ (x - offset - coordinates @ basisᵀ)²."""
    x = as_stacked(x)
    table = backend(x).fold_rows(x, _comparison, _merge, [coordinates], [offset, basis])
    return _unpack(table), table[:, -1]


def backend(x: Stacked) -> ModuleType:
    """The module whose functions make the passes over x."""
    if not type(x.signals[0]).__module__.startswith("dask.array"):
        return tiles
    from pyrolpv.data import dask_passes

    return dask_passes


def _cross(block: Array, matrix: Array, offset: Array) -> Array:
    return (block - offset).T @ matrix


def _statistics(block: Array) -> Array:
    return _pack(Moments.of(block))


def _survey(block: Array, matrix: Array) -> Array:
    return _pack(Moments.of(block), *(matrix.T @ block))


def _comparison(block: Array, coordinates: Array, offset: Array, basis: Array) -> Array:
    with np.errstate(invalid="ignore", over="ignore"):
        error = coordinates @ basis.T
        error += offset
        error -= block
        return _pack(Moments.of(block), np.einsum("kc,kc->c", error, error))


def _pack(part: Moments, *sums: Array) -> Array:
    """A row for each channel, which is how partial results travel."""
    count = np.full(len(part.mean), part.count)
    return np.array([count, part.mean, part.squares, part.low, part.high, *sums]).T


def _unpack(table: Array) -> Moments:
    count, mean, squares, low, high = table.T[:_MOMENTS].copy()
    return Moments(int(count[0]), mean, squares, low, high)


def _merge(first: Array, second: Array) -> Array:
    return _pack(_unpack(first) + _unpack(second), *(first[:, _MOMENTS:] + second[:, _MOMENTS:]).T)
