"""A matrix that stays on disk, and is read when it is indexed."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

#: Larger arrays are left on disk.
LARGE_BYTES = 2**26


@dataclass(frozen=True)
class DiskArray:
    """A window on a `source`, which has a shape, a dtype, any chunks, and takes two slices."""

    source: Any
    axes: tuple[range, range]
    ndim = 2

    @classmethod
    def of(cls, source: Any) -> Self:
        return cls(source, (range(source.shape[0]), range(source.shape[1])))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.axes[0]), len(self.axes[1])

    @property
    def dtype(self) -> np.dtype:
        return self.source.dtype

    @property
    def chunks(self) -> tuple[int, int] | None:
        return self.source.chunks

    @property
    def strides(self) -> tuple[int, int]:
        """Only which is the shorter, so that a pass can follow the order of storage."""
        return (0, 1) if getattr(self.source, "by_columns", False) else (1, 0)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> np.ndarray:
        parts = index if isinstance(index, tuple) else (index,)
        parts = tuple(slice(None) if part is ... else part for part in parts)
        parts += (slice(None),) * (2 - len(parts))
        stored, (rows, columns) = zip(*map(_selection, self.axes, parts), strict=True)
        return self.source[stored][rows][..., columns]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype=dtype)


def _selection(axis: range, index: Any) -> tuple[slice, Any]:
    """The forward slice to read for `index`, and the index into what it gives."""
    if isinstance(index, slice) and (part := axis[index]).step > 0:
        return slice(part.start, max(part.start, part.stop), part.step), slice(None)
    wanted = np.arange(axis.start, axis.stop, axis.step)[index]
    if not wanted.size:
        return slice(0, 0), wanted
    return slice(wanted.min(), wanted.max() + 1), wanted - wanted.min()


def window(values: Any, rows: slice, columns: slice = slice(None)) -> Any:
    """`values[rows, columns]`, without reading what is on disk."""
    if isinstance(values, DiskArray):
        return replace(values, axes=(values.axes[0][rows], values.axes[1][columns]))
    return values[rows, columns]


def is_large(values: Any) -> bool:
    return math.prod(values.shape) * values.dtype.itemsize > LARGE_BYTES
