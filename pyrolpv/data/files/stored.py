"""Arrays that are read from their file only when they are indexed, if it is still the same."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pyrolpv.errors import DataError


class Watched:
    """A file as it is now, to be opened again later."""

    def __init__(self, path: str | Path) -> None:
        self._path = Path(path).resolve()
        self._first = self._state()

    def _state(self) -> tuple[int, int]:
        status = self._path.stat()
        return status.st_size, status.st_mtime_ns

    def unchanged(self) -> Path:
        """Its path, unless it has been written to since."""
        if not self._path.exists() or self._state() != self._first:
            raise DataError(
                f"{self._path} cannot be read: it was changed or removed after pyrolpv.read, "
                "which leaves a large x on disk. Read it again."
            )
        return self._path


@dataclass(frozen=True, eq=False)
class Unread:
    """An array of which `block` reads a part. With `by_columns` its axes count in reverse."""

    block: Callable[[tuple[slice, ...]], np.ndarray]
    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: tuple[int, ...] | None = None
    by_columns: bool = False

    @property
    def T(self) -> "Unread":
        shape, chunks = self.shape[::-1], self.chunks and self.chunks[::-1]
        return replace(self, shape=shape, chunks=chunks, by_columns=not self.by_columns)

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        return self.block(index[::-1]).T if self.by_columns else self.block(index)


def mapped(array: Any) -> Unread:
    """A memory map, which by itself would follow its file in silence."""
    if np.isfortran(array):
        return mapped(array.T).T
    return Unread(partial(_copied, Watched(array.filename), array), array.shape, array.dtype)


def _copied(file: Watched, array: np.ndarray, index: tuple[slice, ...]) -> np.ndarray:
    file.unchanged()
    return np.array(array[index])
