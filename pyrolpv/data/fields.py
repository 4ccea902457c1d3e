"""Snapshots of fields as the rows of a matrix, and back on their grids."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from pyrolpv.data import disk
from pyrolpv.data.arrays import Array, Indices
from pyrolpv.data.disk import DiskArray
from pyrolpv.errors import DataError

_BLOCK_ENTRIES = 2**22


@dataclass(frozen=True, eq=False)
class Field:
    """How some successive states lie on a grid.

    Attributes:
        shape: Of one snapshot.
        cells: For each state, its place in the flattened snapshot.
        order: Of that flattening: "C" if the last axis runs fastest, and "F" if the first does.
        axes: The names of a snapshot's axes, each with its coordinates, as far as they are known.
    """

    name: str
    shape: tuple[int, ...]
    cells: Indices
    order: Literal["C", "F"] = "C"
    axes: Mapping[str, list] = dataclasses.field(default_factory=dict)

    def difference(self, other: "Field") -> str:
        """Why the same column of the two would not be the same cell; empty if it is."""
        if _is_permuted(list(self.axes), list(other.axes)):
            return "its axes in another order"
        for name, labels in self.axes.items():
            if _is_permuted(labels, other.axes.get(name, [])):
                return f"the coordinates of {name!r} in another order"
        own, others = ([side for side in f.shape if side > 1] for f in (self, other))
        if min(len(own), len(others)) > 1 and (own, self.order) != (others, other.order):
            return "another shape or order of storage"
        is_alike = own == others and len(self.cells) == len(other.cells)
        return "other cells" if is_alike and (self.cells != other.cells).any() else ""

    def on_grid(self, states: Array) -> Array:
        """From (samples, cells) to (samples, *shape), with NaN where no state is."""
        flat = np.full((len(states), math.prod(self.shape)), np.nan)
        flat[:, self.cells] = states
        return flat.reshape((len(states), *self.shape), order=self.order)


def _is_permuted(first: list, second: list) -> bool:
    return first != second and set(first) == set(second)


@dataclass(frozen=True, eq=False)
class Series:
    """An array (steps, ...) on disk, of which `snapshot` reads one step."""

    snapshot: Callable[[int], Array]
    shape: tuple[int, ...]
    dtype = np.dtype(np.float64)

    def __getitem__(self, index: tuple[slice, ...]) -> Array:
        steps = range(self.shape[0])[index[0]]
        part = np.broadcast_to(0, self.shape[1:])[index[1:]]
        block = np.empty((len(steps), *part.shape))
        for row, step in enumerate(steps):
            values = self.snapshot(step)
            if values.size != math.prod(self.shape[1:]):
                raise changed_mesh(step)
            block[row] = values.reshape(self.shape[1:])[index[1:]]
        return block

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[(slice(None),)], dtype=dtype)


def changed_mesh(step: int) -> DataError:
    return DataError(
        f"The mesh changes at step {step} (counted from 0), so the snapshots do not hold the same "
        "states. If no part of it is missing, interpolate them onto one mesh first, as ParaView's "
        "Resample With Dataset does."
    )


@dataclass(frozen=True, eq=False)
class _Flattened:
    """The `field.cells` of an array whose axis `axis` is time, as a source for a `DiskArray`."""

    values: Any
    axis: int
    field: Field
    dtype = np.dtype(np.float64)

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape[self.axis], len(self.field.cells)

    @property
    def chunks(self) -> tuple[int, int]:
        return 1, self.shape[1]

    def __getitem__(self, index: tuple[slice, slice]) -> Array:
        steps, cells = range(self.shape[0])[index[0]], self.field.cells[index[1]]
        size, result = math.prod(self.field.shape), np.empty((len(steps), len(cells)))
        count = max(_BLOCK_ENTRIES // size, 1)
        for first in range(0, len(steps), count):
            part = steps[first : first + count]
            block = _snapshots(self.values, self.axis, part, self.field.order)
            if size > self.shape[1] and not np.isnan(np.delete(block, self.field.cells, 1)).all():
                raise DataError(
                    f"Some cells of {self.field.name!r} are masked at some steps and not at "
                    "others. Fill them, or mask them at every step."
                )
            result[first : first + count] = block[:, cells]
        return result


@dataclass(frozen=True, eq=False)
class _Joined:
    """Matrices side by side, as a source for a `DiskArray`."""

    parts: Sequence[Any]
    dtype = np.dtype(np.float64)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.parts[0]), sum(part.shape[1] for part in self.parts)

    @property
    def chunks(self) -> tuple[int, int]:
        return 1, self.shape[1]

    def __getitem__(self, index: tuple[slice, slice]) -> Array:
        blocks = [np.asarray(part[index[0]], dtype=np.float64) for part in self.parts]
        return np.hstack(blocks)[:, index[1]]


def _snapshots(values: Any, axis: int, steps: range, order: Literal["C", "F"]) -> Array:
    """(steps, all cells)."""
    index = [slice(None)] * len(values.shape)
    index[axis] = slice(steps.start, steps.stop, steps.step)
    block = np.moveaxis(np.asarray(values[tuple(index)]), axis, 0)
    return block.reshape(len(steps), -1, order=order)


def flattened(name: str, values: Any, axis: int, *, masks: bool) -> tuple[Any, Field]:
    """The snapshots along `axis` as rows, in the order in which they are stored.

    With `masks`, the cells that are NaN at every step are left out. Of a large array only the
    first and the last snapshot are read for that, and the others are checked when they are read.
    """
    count, shape = values.shape[axis], tuple(np.delete(values.shape, axis).tolist())
    by_columns = getattr(values, "by_columns", False)
    if isinstance(values, np.ndarray):
        by_columns = values.flags.f_contiguous and not values.flags.c_contiguous
    order: Literal["C", "F"] = "F" if by_columns else "C"
    is_large = disk.is_large(values)
    steps = range(0, count, max(count - 1, 1) if is_large else 1)
    block = _snapshots(values, axis, steps, order)
    kept = ~np.isnan(block).all(axis=0) if masks else np.ones(block.shape[1], dtype=bool)
    if not kept.any():
        raise DataError(f"All cells of {name!r} are masked.")
    field = Field(name, shape, np.flatnonzero(kept), order)
    if is_large:
        return DiskArray.of(_Flattened(values, axis, field)), field
    return block[:, kept], field


def rows_at(t: Array, grid: Array) -> slice | None:
    """The rows of `t` that are the times `grid`, if snapshots need no interpolation."""
    slack = 1e-6 * (grid[1] - grid[0])
    first, second = np.searchsorted(t, grid[:2] + slack, side="right") - 1
    step = max(second - first, 1)
    rows = slice(first, first + step * len(grid), step)
    return rows if len(t[rows]) == len(grid) and np.abs(t[rows] - grid).max() <= slack else None


def side_by_side(parts: Sequence[Any]) -> Any:
    """Matrices of one length as one, which stays on disk if any of them is there."""
    if len(parts) == 1:
        return parts[0]
    if any(isinstance(part, DiskArray | np.memmap) for part in parts):
        return DiskArray.of(_Joined(parts))
    return np.hstack(parts)
