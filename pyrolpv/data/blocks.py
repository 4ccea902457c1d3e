"""Passes over state snapshots, a block at a time, so that they never have to fit in memory."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pyrolpv.data.arrays import Array, Snapshots, check_finite

_BLOCK_ENTRIES = 2**22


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
        mean = block.mean(axis=0)
        squares = np.square(block - mean).sum(axis=0)
        return cls(len(block), mean, squares, block.min(axis=0), block.max(axis=0))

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


def row_blocks(x: Snapshots, first: int = 0) -> Iterator[tuple[int, Array]]:
    """The rows of `x` from `first` on, as (index of the first row, checked float64 block)."""
    step = max(1, _BLOCK_ENTRIES // max(x.shape[1], 1))
    for start in range(first, x.shape[0], step):
        block = np.asarray(x[start : start + step], dtype=np.float64)
        check_finite("x", block, start)
        yield start, block


def moments(arrays: Sequence[Snapshots]) -> Moments:
    """The statistics of all rows of all `arrays`, in one pass."""
    parts = (Moments.of(block) for x in arrays for _, block in row_blocks(x))
    return sum(parts, next(parts))


def project(x: Snapshots, offset: Array, matrix: Array) -> Array:
    """(x - offset) @ matrix, (rows, columns of matrix)."""
    result = np.empty((x.shape[0], matrix.shape[1]))
    for start, block in row_blocks(x):
        result[start : start + len(block)] = (block - offset) @ matrix
    return result


def cross(x: Snapshots, offset: Array, matrix: Array) -> Array:
    """(x - offset)ᵀ @ matrix, (channels, columns of matrix)."""
    result = np.zeros((x.shape[1], matrix.shape[1]))
    for start, block in row_blocks(x):
        result += (block - offset).T @ matrix[start : start + len(block)]
    return result
