"""The passes of `tiles` as Dask graphs, run by whichever scheduler the user has set up.

Only a Dask array leads here, so Dask is installed.
"""

import sys
from collections.abc import Sequence
from functools import partial, reduce
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.array.lib.stride_tricks import sliding_window_view

from pyrolpv.data import tiles
from pyrolpv.data.arrays import Array, Indices, check_finite
from pyrolpv.data.lags import Stacked

# A chunk thinner than this would give a partial result that is larger than itself.
_THINNEST = 128


def grain(x: Stacked) -> tuple[int, int]:
    """The rows and channels of the largest chunk."""
    return x.signals[0].chunksize


def fold_rows(
    x: Stacked,
    kernel: tiles.Kernel,
    merge: tiles.Merge,
    by_row: Sequence[Array],
    by_entry: Sequence[Array],
) -> Array:
    """See `tiles.fold_rows`."""
    A, order = _matrix(x), _order(x)
    operands = [(_split(a, A.chunks[0]), "ia"[: a.ndim]) for a in by_row]
    operands += [(_split(a[order], A.chunks[1]), "jb"[: a.ndim]) for a in by_entry]
    sample = [a[:1] for a in (*by_row, *by_entry)]
    width = kernel(np.zeros((1, 1)), *sample).shape[1]
    task = partial(_fold_chunk, kernel, merge, len(by_row))
    return _restored(_compute(_fold(task, merge, "ijk", width, (A, "ij"), *operands)), order)


def project(x: Stacked, offset: Array, matrix: tiles.Basis) -> Array:
    """(x - offset) @ matrix.

    Each lag's share is computed from the plain samples and shifted afterwards. Stacking first
    would keep a whole row of chunks waiting for its neighbours.
    """
    A, lags, width = _samples(x), x.lags, matrix.shape[1]
    offsets = _split(offset.reshape(lags, -1).T, A.chunks[1])
    matrices = _split(matrix[:].reshape(lags, -1, width).swapaxes(0, 1), A.chunks[1])
    operands = (A, "ij"), (offsets, "jl"), (matrices, "jlb")
    shares = np.hsplit(
        _compute(_fold(_project_chunk, np.add, "jik", lags * width, *operands)), lags
    )
    return reduce(np.add, (share[k : k + x.shape[0]] for k, share in enumerate(shares[::-1])))


def row_factor(arrays: Sequence[Stacked], offset: Array, weights: Array) -> Array:
    """See `tiles.row_factor`."""
    factor = _factor(_weighted(arrays, offset, weights))
    return _restored(factor.T, _order(arrays[0])).T


def column_factor(arrays: Sequence[Stacked], offset: Array, weights: Array) -> Array:
    """See `tiles.column_factor`."""
    return _factor(_weighted(arrays, offset, weights).T)


def _samples(x: Stacked) -> da.Array:
    """The rows of the signal that the view covers, checked and as float64."""
    (signal,) = x.signals
    signal = _thickened(signal[x.first : x.first + x.shape[0] + x.lags - 1], x.lags)
    check = partial(_checked, x.name, x.first)
    return signal.map_blocks(check, meta=np.empty((0, 0)), dtype=np.float64)


def _matrix(x: Stacked) -> da.Array:
    """The stacked rows, with each channel's lags side by side so that they share a chunk."""
    if x.lags == 1:
        return _samples(x)
    windows = sliding_window_view(_samples(x), x.lags, 0, automatic_rechunk=False)
    return windows.reshape(x.shape[0], -1)


def _order(x: Stacked) -> slice | Indices:
    """The entry of the stacked row that each column of `_matrix` is."""
    if x.lags == 1:
        return slice(None)
    return np.add.outer(np.arange(x.channels), x.channels * np.arange(x.lags)[::-1]).ravel()


def _restored(values: Array, order: slice | Indices) -> Array:
    return values if isinstance(order, slice) else values[np.argsort(order)]


def _thickened(signal: da.Array, lags: int) -> da.Array:
    """Thin chunks joined with their neighbours.

    None is split: its pieces would wait in memory for as long as the pass lasts.
    """
    for axis in (0, 1):
        across = lags * max(signal.chunksize[1 - axis], 1)
        most = tiles.LARGEST_READ // across
        sizes = [0]
        for size in signal.chunks[axis]:
            if sizes[-1] and size and (sizes[-1] >= _THINNEST or sizes[-1] + size > most):
                sizes.append(0)
            sizes[-1] += size
        signal = signal.rechunk({axis: tuple(sizes)}, method="tasks")
    return signal


def _checked(name: str, first: int, chunk: Any, block_info: Any = None) -> Array:
    block = np.asarray(chunk, dtype=np.float64)
    (row, _), (column, _) = block_info[0]["array-location"]
    check_finite(name, block, first + row, column)
    return block


def _split(values: Array, sizes: tuple[int, ...]) -> da.Array:
    return da.from_array(values, chunks=(sizes, *values.shape[1:]), name=False)


def _weighted(arrays: Sequence[Stacked], offset: Array, weights: Array) -> da.Array:
    A, order = da.concatenate([_matrix(x) for x in arrays]), _order(arrays[0])
    return (A - _split(offset[order], A.chunks[1])) * _split(weights[order], A.chunks[1])


def _factor(A: da.Array) -> Array:
    A = A.rechunk({1: -1}, method="tasks")
    return _compute(_fold(tiles.triangle, _joined, "ijk", A.shape[1], (A, "ij")))


def _joined(upper: Array, lower: Array) -> Array:
    return tiles.triangle(np.vstack([upper, lower]))


def _fold(
    task: tiles.Kernel, merge: tiles.Merge, axes: str, width: int, *operands: tuple[da.Array, str]
) -> da.Array:
    """`task` on every chunk gives `axes[1:]`, and a tree of `merge` removes `axes[0]`."""
    parts = da.blockwise(
        partial(_as_layer, task),
        axes,
        *(item for operand in operands for item in operand),
        new_axes={"k": width},
        adjust_chunks={axes[0]: 1},
        align_arrays=False,
        concatenate=True,
        meta=np.empty((0, 0, 0)),
    )
    combine = partial(_merged, merge)
    return da.reduction(
        parts, combine, combine, axis=0, split_every=2, dtype=np.float64, meta=np.empty((0, 0))
    )


def _as_layer(task: tiles.Kernel, *chunks: Array) -> Array:
    return task(*chunks)[None]


def _merged(merge: tiles.Merge, layers: Array, axis: Any, keepdims: bool) -> Array:
    total = reduce(merge, layers) if layers.size else layers.sum(axis=0)
    return total[None] if keepdims else total


def _fold_chunk(
    kernel: tiles.Kernel, merge: tiles.Merge, n_by_row: int, chunk: Array, *operands: Array
) -> Array:
    by_row, by_entry = operands[:n_by_row], operands[n_by_row:]
    return tiles.fold_rows(Stacked([chunk], 1), kernel, merge, by_row, by_entry)


def _project_chunk(chunk: Array, offsets: Array, matrices: Array) -> Array:
    x, lags = Stacked([chunk], 1), range(offsets.shape[1])
    return np.hstack([tiles.project(x, offsets[:, lag], matrices[:, lag]) for lag in lags])


def _compute(result: da.Array) -> Array:
    # The basis has to travel with the graph, and the warning's advice is of no use to the user.
    # Setting the key before `distributed` is imported would erase that package's defaults on exit.
    key = "distributed.admin.large-graph-warning-threshold"
    with dask.config.set({key: "1 PB"} if "distributed" in sys.modules else {}):
        return result.compute()
