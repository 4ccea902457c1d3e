"""The leading singular vectors of the state snapshots.

A is the matrix of weighted rows, (N, n_s). No method forms AᵀA or AAᵀ, in which rounding would
hide every singular value below 1e-8 of the largest.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pyrolpv.data import blocks, tiles
from pyrolpv.data.arrays import Array, Snapshots
from pyrolpv.data.lags import Stacked, as_stacked

#: Singular values below this share of the largest are taken for rounding error.
RANK_TOLERANCE = 1e-12
#: How many more axes than were asked for the randomised method follows.
OVERSAMPLING = 10

# A full factorisation is used while it takes under a second, or no longer than the sketch.
_CHEAP_WORK, _CHEAP_SIDE, _SKETCHES = 2e9, 256, 6
_SETTLED = 1e-6


def principal_axes(
    arrays: Sequence[Snapshots], offset: Array, weights: Array, count: int
) -> tuple[Array, Array]:
    """The SVD of the rows (s - offset) * weights of all `arrays`.

    Returns:
        Orthonormal axes (n_s, r), where r is `count` or the rank if that is less, and at least
        r singular values. An entry whose weight is zero is zero in every axis.
    """
    A = _Rows([x for x in map(as_stacked, arrays) if x.shape[0]], offset, weights)
    methods = {"exact": _exact, "snapshots": _snapshots, "randomised": _randomised}
    axes, values = methods[method_for(A.views, count)](A, count)
    for axis in axes.T:
        # Symmetric data has ties for the largest entry, which rounding must not decide.
        size = np.abs(axis)
        if axis[np.argmax(size >= (1 - 1e-6) * size.max())] < 0:
            axis *= -1
    return np.ascontiguousarray(axes), values


def method_for(views: Sequence[Stacked], count: int) -> Literal["exact", "snapshots", "randomised"]:
    """The method that suits the shape and the storage."""
    n_rows, n_s = sum(x.shape[0] for x in views), views[0].shape[1]
    short, tall = min(n_rows, n_s), n_rows >= n_s
    affordable = max(_CHEAP_SIDE, _SKETCHES * (count + OVERSAMPLING))
    if short > affordable and n_rows * n_s * short > _CHEAP_WORK:
        return "randomised"
    # The other two read whole rows or whole columns, which chunks may cut across.
    backends = {blocks.backend(x) for x in views}
    for x in views:
        rows, channels = blocks.backend(x).grain(x)
        strip, chunk = (rows * x.channels if tall else n_rows * channels), rows * channels
        if len(backends) > 1 or strip > max(tiles.LARGEST_READ, 2 * chunk):
            return "randomised"
    return "exact" if tall else "snapshots"


@dataclass(frozen=True, eq=False)
class _Rows:
    """A, of which each product is a pass."""

    views: list[Stacked]
    offset: Array
    weights: Array

    def __len__(self) -> int:
        return sum(x.shape[0] for x in self.views)

    def times(self, matrix: Array) -> Array:
        """A @ matrix; `matrix` is overwritten."""
        matrix *= self.weights[:, None]
        return np.vstack([blocks.project(x, self.offset, matrix) for x in self.views])

    def transposed_times(self, matrix: Array) -> Array:
        """Aᵀ @ matrix."""
        parts = np.split(matrix, np.cumsum([x.shape[0] for x in self.views[:-1]], dtype=int))
        result = blocks.cross(self.views[0], self.offset, parts[0])
        for x, part in zip(self.views[1:], parts[1:], strict=True):
            result += blocks.cross(x, self.offset, part)
        result *= self.weights[:, None]
        return result


def _exact(A: _Rows, count: int) -> tuple[Array, Array]:
    """For few states, in one pass: A = QF, and F has the same axes."""
    factor = blocks.backend(A.views[0]).row_factor(A.views, A.offset, A.weights)
    left, values = _leading(factor.T, count, RANK_TOLERANCE)
    return _orthonormal(factor.T @ left), values


def _snapshots(A: _Rows, count: int) -> tuple[Array, Array]:
    """For few samples, in two passes: Aᵀ = QF, and F tells how the samples make up each axis."""
    factor = blocks.backend(A.views[0]).column_factor(A.views, A.offset, A.weights)
    left, values = _leading(factor, count, RANK_TOLERANCE)
    return _orthonormal(A.transposed_times(left)), values


def _randomised(A: _Rows, count: int) -> tuple[Array, Array]:
    """Subspace iteration from a random start, in three passes, or five if the values fall slowly.

    Only one matrix of n_s rows is alive at a time.
    """
    size = min(count + OVERSAMPLING, len(A), len(A.offset))
    sketch = A.transposed_times(np.random.default_rng(0).standard_normal((len(A), size)))
    for passes in (3, 5):
        samples = A.times(span(sketch))
        del sketch
        if not samples.size:
            return np.empty((len(A.offset), 0)), np.zeros(1)
        sketch = A.transposed_times(span(samples))
        left, values = _leading(tiles.triangle(sketch), count, RANK_TOLERANCE)
        # The last axis is off by about (first value beyond the sketch / its own value)^passes.
        if len(values) < count + OVERSAMPLING:
            break
        if (values[-1] / values[left.shape[1] - 1]) ** passes < _SETTLED:
            break
    # The last values of a sketch come out too small.
    trusted = values[: count + OVERSAMPLING // 2]
    return _orthonormal(tiles.multiply_in_place(sketch, left)), trusted


def _leading(factor: Array, count: int, tolerance: float) -> tuple[Array, Array]:
    """G such that factor @ G holds the leading left singular vectors, and all singular values."""
    _, values, right = np.linalg.svd(factor)
    rank = min(count, int((values > tolerance * values[0]).sum()))
    return right[:rank].T / values[:rank], values


def span(matrix: Array) -> Array:
    """An orthonormal basis of all that is not rounding error, written over `matrix`."""
    right, _ = _leading(tiles.triangle(matrix), matrix.shape[1], RANK_TOLERANCE / 10)
    return _orthonormal(tiles.multiply_in_place(matrix, right))


def _orthonormal(axes: Array) -> Array:
    """Repair axes that dividing by a small singular value left a little skew, in place.

    Axes that are combinations of the data's rows keep each entry accurate at its own scale.
    """
    if not axes.size:
        return axes
    return tiles.multiply_in_place(axes, np.linalg.inv(np.linalg.cholesky(axes.T @ axes).T))
