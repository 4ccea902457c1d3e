"""Checked values out of the structs of a .mat file."""

from typing import Any

import numpy as np

from matlab_bridge.errors import ModelFileError

Fields = dict[str, Any]


class Struct:
    """Takes checked values out of a struct as `matfile` gives it, and names faults by path."""

    def __init__(self, values: Any, path: str = "") -> None:
        if not isinstance(values, dict):
            raise ModelFileError(f"{path} must be a struct")
        self.values, self.prefix = values, path and f"{path}."

    def fault(self, name: str, text: str) -> ModelFileError:
        return ModelFileError(f"{self.prefix}{name} {text}")

    def get(self, name: str) -> Any:
        if name not in self.values:
            raise self.fault(name, "is missing: the file is cut off, or was saved without it")
        return self.values[name]

    def absent(self, name: str) -> bool:
        value = self.get(name)
        return isinstance(value, np.ndarray) and not value.size

    def struct(self, name: str) -> "Struct":
        return Struct(self.get(name), self.prefix + name)

    def array(self, name: str, *shape: int | None, finite: bool = True) -> Any:
        """An array of that shape, where None is any length. One axis means a column."""
        value = self.get(name)
        if type(value) is not np.ndarray or value.dtype != np.float64:
            raise self.fault(name, "must be a full array of real doubles")
        axes = max(len(shape), 2)
        wanted = (*shape, 1, 1)[:axes]
        # MATLAB drops trailing axes of length one.
        found = value.shape + (1,) * (axes - value.ndim)
        wanted = tuple(f if w is None else w for w, f in zip(wanted, found, strict=False))
        if found != wanted and (value.size or 0 not in wanted):
            sizes = [" x ".join(map(str, s)) for s in (value.shape, wanted)]
            raise self.fault(name, f"is {sizes[0]}, but must be {sizes[1]}")
        if finite and not np.isfinite(value).all():
            raise self.fault(name, "holds NaN or infinity")
        return value.reshape(wanted[: len(shape)])

    def whole(self, name: str, least: int) -> int:
        value = float(self.array(name))
        if value < least or not value.is_integer():
            raise self.fault(name, f"is {value:g}, but must be a whole number of at least {least}")
        return int(value)

    def flag(self, name: str) -> bool:
        if self.whole(name, 0) > 1:
            raise self.fault(name, "must be 0 or 1")
        return bool(self.array(name))

    def bounds(self, name: str, count: int, finite: bool = True) -> Any:
        value = self.array(name, count, 2, finite=finite)
        if (value[:, 0] > value[:, 1]).any():
            raise self.fault(name, "has a lower bound above its upper bound")
        return value

    def covariance(self, name: str, count: int) -> Any:
        value = self.array(name, count, count)
        size = np.sqrt(np.abs(np.diag(value))) + 1e-150
        unit = value / np.outer(size, size)
        if np.abs(unit - unit.T).max() > 1e-9 or np.linalg.eigvalsh(unit)[0] < -1e-9:
            raise self.fault(name, "must be symmetric, with no negative eigenvalue")
        return value

    def text(self, name: str) -> str:
        if not isinstance(self.get(name), str):
            raise self.fault(name, "must be a row of characters")
        return str(self.values[name])

    def cell(self, name: str, count: int | None = None) -> "Struct":
        """A cell's entries, row after row, under the names that MATLAB gives a vector's."""
        value = self.get(name)
        if type(value) is not np.ndarray or value.dtype != object:
            raise self.fault(name, "must be a cell array")
        if count not in (None, value.size):
            raise self.fault(name, f"has {value.size} entries, but must have {count}")
        entries = {f"{self.prefix}{name}{{{i}}}": item for i, item in enumerate(value.flat, 1)}
        return Struct(entries)

    def texts(self, name: str, count: int | None = None) -> tuple[str, ...]:
        cell = self.cell(name, count)
        return tuple(map(cell.text, cell.values))


def stored(value: Any) -> Any:
    if isinstance(value, str):
        return value
    if isinstance(value, dict):
        return {name: stored(item) for name, item in value.items()}
    if isinstance(value, tuple | list):
        return np.fromiter(map(stored, value), dtype=object, count=len(value)).reshape(-1, 1)
    if value is None:
        return np.empty((0, 0))
    array = np.asarray(value)
    if array.dtype != object:
        array = array.astype(np.float64, copy=False)
    return array if array.ndim > 1 else array.reshape(-1, 1)


def upgraded(file: Struct, since: int, **added: Any) -> Struct:
    """With the fields that came with version `since`, at values that leave it working as it did."""
    if file.whole("format_version", 1) >= since:
        return file
    return Struct(file.values | stored(added), file.prefix.removesuffix("."))
