"""Passes over NumPy, memory-mapped and HDF5 arrays, in tiles that suit how they are stored.

`dask_passes` has the same functions for Dask arrays.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np

from pyrolpv.data.arrays import Array
from pyrolpv.data.lags import Stacked

#: (block, its rows of each row operand, its rows of each entry operand) to a 2-D array.
Kernel = Callable[..., Array]
Merge = Callable[[Array, Array], Array]
#: A matrix with a row for each entry, or what has its `shape` and gives its rows by index.
Basis: TypeAlias = Any

#: The most numbers that are read at once, unless a single chunk of the storage holds more.
LARGEST_READ = 2**24
# A tile stays in the processor's cache, and is long in the direction that is contiguous.
_TILE, _RUN = 2**19, 2**12
# With fewer rows, a product spends its time on fetching the basis.
_FEWEST_ROWS = 32


def grain(x: Stacked) -> tuple[int, int]:
    """The rows and channels that the storage can only deliver together."""
    return getattr(x.signals[0], "chunks", None) or (1, 1)


def fold_rows(
    x: Stacked, kernel: Kernel, merge: Merge, by_row: Sequence[Array], by_entry: Sequence[Array]
) -> Array:
    """`kernel` gives a row for each entry of a block; `merge` joins those of different rows."""
    result = np.empty((x.shape[1], 0))
    for rows, channels in _tiles(x):
        entries = x.entries(channels)
        operands = [a[rows] for a in by_row] + [a[entries] for a in by_entry]
        part = kernel(x.read(rows, channels), *operands)
        if not result.size:
            result = np.empty((x.shape[1], part.shape[1]))
        result[entries] = merge(result[entries], part) if rows.start else part
    return result


def project(x: Stacked, offset: Array, matrix: Basis) -> Array:
    """(x - offset) @ matrix."""
    result = np.zeros((x.shape[0], matrix.shape[1]))
    for rows, channels in _tiles(x):
        entries = x.entries(channels)
        result[rows] += (x.read(rows, channels) - offset[entries]) @ matrix[entries]
    return result


def row_factor(arrays: Sequence[Stacked], offset: Array, weights: Array) -> Array:
    """A square F with FᵀF = AᵀA, for the rows A = (s - offset) * weights."""
    factor = np.zeros((len(offset), len(offset)), order="F")
    for x in arrays:
        for rows in _strips(x.shape[0], x.shape[1], grain(x)[0]):
            factor = _absorb(factor, (x[rows] - offset) * weights)
    return factor


def column_factor(arrays: Sequence[Stacked], offset: Array, weights: Array) -> Array:
    """A square F with FᵀF = AAᵀ."""
    count, first = sum(x.shape[0] for x in arrays), arrays[0]
    factor = np.zeros((count, count), order="F")
    for channels in _strips(first.channels, count * first.lags, max(grain(x)[1] for x in arrays)):
        block = np.vstack([x.read(slice(None), channels) for x in arrays])
        entries = first.entries(channels)
        block -= offset[entries]
        block *= weights[entries]
        factor = _absorb(factor, block.T)
    return factor


def triangle(matrix: Array, weights: Array | None = None) -> Array:
    """The square R of matrix = QR, without a copy of `matrix`, whose rows may have `weights`."""
    factor = np.zeros((matrix.shape[1], matrix.shape[1]), order="F")
    for rows in _strips(len(matrix), matrix.shape[1], 1):
        block = np.array(matrix[rows], order="F")
        if weights is not None:
            block *= weights[rows, None]
        factor = _absorb(factor, block)
    return factor


def multiply_in_place(matrix: Array, right: Array) -> Array:
    """matrix @ right, as a view of the leading columns of `matrix`, which it overwrites."""
    for rows in _strips(len(matrix), matrix.shape[1], 1):
        matrix[rows, : right.shape[1]] = matrix[rows] @ right
    return matrix[:, : right.shape[1]]


def _absorb(factor: Array, block: Array) -> Array:
    """The R of [factor; block] = QR, for a triangular `factor`. Both may be overwritten."""
    from scipy.linalg.lapack import dtpqrt  # slow to import, and scoring has no need of it

    return dtpqrt(0, min(16, len(factor)), factor, block, overwrite_a=True, overwrite_b=True)[0]


def _strips(length: int, across: int, unit: int) -> list[slice]:
    return _cut(length, _round_up(_TILE // max(across, 1), unit))


def _tiles(x: Stacked) -> Iterator[tuple[slice, slice]]:
    """Rows and channels in the order of storage; for each channel its first rows come first."""
    count, lags = x.shape[0], x.lags
    strides = np.abs(getattr(x.signals[0], "strides", (1, 0)))
    by_column = strides[0] < strides[1]
    run = _TILE // max(min(count, _RUN), 1) if by_column else _RUN
    tall, broad = grain(x)
    width = min(_round_up(run // lags, broad), x.channels)
    height = min(_round_up(max(_TILE // (width * lags), _FEWEST_ROWS), tall), max(count, 1))
    # Whole chunks along one axis can make a tile huge: then it is thinner along the other.
    height = min(height, max(LARGEST_READ // (width * lags * tall), 1) * tall)
    width = min(width, max(LARGEST_READ // (height * lags * broad), 1) * broad)
    rows, channels = _cut(count, height), _cut(x.channels, width)
    if by_column:
        return ((r, c) for c in channels for r in rows)
    return ((r, c) for r in rows for c in channels)


def _cut(length: int, step: int) -> list[slice]:
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


def _round_up(size: int, unit: int) -> int:
    return max(-(-size // unit), 1) * unit
