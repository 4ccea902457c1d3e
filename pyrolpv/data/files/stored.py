"""Arrays that are read from their file only when they are indexed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pyrolpv.errors import DataError, DataWarning, warn


class Watched:
    """A file as it is now, to be opened again later."""

    def __init__(self, path: str | Path) -> None:
        self._path = Path(path).resolve()
        self._first = self._state()

    def _state(self) -> tuple[int, int]:
        status = self._path.stat()
        return status.st_size, status.st_mtime_ns

    def checked(self) -> Path:
        """Its path. A change is only warned of, since it may have added to the file."""
        if not self._path.exists():
            raise DataError(f"{self._path} was removed after pyrolpv.read had left x in it.")
        if self._state() != self._first:
            warn(
                f"{self._path} was changed after pyrolpv.read had left x in it, so x may have "
                "changed too. Read it again.",
                DataWarning,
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
