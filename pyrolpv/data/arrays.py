"""From whatever the user passes to checked float64 arrays of shape (time, channels)."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pyrolpv.errors import DataError

#: Always float64; NumPy's stubs lose track of that in most operations.
Array: TypeAlias = NDArray[Any]
Indices: TypeAlias = NDArray[np.int64]
#: A (time, channels) array that may be too large to copy: NumPy, memory-mapped, HDF5 or Dask.
Snapshots: TypeAlias = Any

_LARGEST_COPY_BYTES = 2**26
_NOT_REAL = (str, bytes, complex, np.complexfloating, np.ndarray)
# Squares of a signal must neither overflow nor vanish.
_SMALLEST, _LARGEST = 1e-100, 1e100


def readonly(values: Any) -> Array:
    """A float64 copy that cannot be written to."""
    array = np.array(values, dtype=np.float64, order="C")
    array.flags.writeable = False
    return array


def as_numbers(name: str, values: Any) -> Array:
    """`values` as a new float64 array of the same shape; anything but real numbers is refused."""
    if np.ma.is_masked(values):
        raise DataError(f"{name} has masked entries. Fill them, or split the record there.")
    if hasattr(values, "detach"):
        values = values.detach().cpu()
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise DataError(f"The rows of {name} differ in length.") from error
    if array.dtype == object:
        for index, value in np.ndenumerate(array):
            if isinstance(value, _NOT_REAL) or not hasattr(value, "__float__"):
                raise DataError(f"{name} holds {value!r} at {index}, which is not a real number.")
    else:
        _check_real(name, array.dtype)
    return np.array(array, dtype=np.float64, order="C")


def as_signal(name: str, values: Any, *, gaps: bool = False) -> Array:
    """`values` as a finite, read-only (time, channels) copy; one axis is one channel.

    With `gaps`, NaN is let through, and masked entries and pandas' NA become NaN.
    """
    array = _two_axes(name, as_numbers(name, _unmasked(values) if gaps else values))
    known = np.where(np.isnan(array), 0, array) if gaps else array
    check_finite(name, known)
    peak = max(known.max(initial=0), -known.min(initial=0))
    if peak and not _SMALLEST < peak < _LARGEST:
        raise DataError(f"The largest value in {name} is {peak:.3g}. Use units nearer to its size.")
    array.flags.writeable = False
    return array


def as_snapshots(name: str, values: Any) -> Snapshots:
    """Like `as_signal`, but large and on-disk arrays are kept as they are, unread.

    Their values are checked by the first pass over them.
    """
    if hasattr(values, "columns") or np.ma.isMaskedArray(values):
        return as_signal(name, values)
    on_disk = isinstance(values, np.memmap) or hasattr(values, "chunks")
    large = isinstance(values, np.ndarray) and values.nbytes > _LARGEST_COPY_BYTES
    if not (on_disk or large) or values.ndim != 2:
        return as_signal(name, values)
    _check_real(name, values.dtype)
    return values


def as_rows(
    name: str, values: Any, width: int, names: Sequence[str] = (), *, gaps: bool = False
) -> tuple[Array, bool]:
    """One sample or many, as (samples, width), and whether it was a lone sample.

    One axis is a lone sample if it has `width` entries, and else, for a width of one, a series.
    A table that has the channels' `names` must have them in that order. `gaps` is as in
    `as_signal`.
    """
    rows, lone = _rows(name, _unmasked(values) if gaps else values, width, names)
    known = np.where(np.isnan(rows), 0, rows) if gaps else rows
    if lone and not np.isfinite(known).all():
        raise DataError(f"{name} has {'NaN' if np.isnan(known).any() else 'infinity'}: {rows[0]}.")
    check_finite(name, known)
    return rows, lone


def as_rows_with_gaps(name: str, values: Any, width: int, names: Sequence[str] = ()) -> Array:
    """The rows of `as_rows`, but NaN, infinity and masked entries are let through, as NaN."""
    rows, _ = _rows(name, _unmasked(values), width, names)
    rows[~np.isfinite(rows)] = np.nan
    return rows


def _unmasked(values: Any) -> Any:
    """`values` with NaN for NumPy's and pandas' other marks of a missing value."""
    if np.ma.isMaskedArray(values) and values.dtype.kind in "biuf":
        return np.ma.filled(values.astype(np.float64), np.nan)
    if hasattr(values, "iloc") and np.asarray(values).dtype == object:
        return values.astype(object).where(values.notna(), np.nan)
    return values


def _rows(name: str, values: Any, width: int, names: Sequence[str]) -> tuple[Array, bool]:
    if hasattr(values, "iloc"):
        labels = tuple(getattr(values, "columns", values.index))
        if len(labels) == len(names) and labels != tuple(names) and set(labels) == set(names):
            raise DataError(f"{name} has its channels in the order {labels}, not {tuple(names)}.")
    array = as_numbers(name, values)
    lone = array.ndim < 2 and array.size == width
    rows = array.reshape(1, width) if lone else _two_axes(name, array)
    if rows.shape[1] != width:
        hint = ""
        if array.ndim == 2 and len(rows) == width:
            hint = f" It looks transposed: pass {name}.T, with a row a sample."
        raise DataError(f"{name} has shape {array.shape}, but needs {width} columns.{hint}")
    return rows, lone


def check_finite(name: str, array: Array, first_row: int = 0, first_column: int = 0) -> None:
    """Refuse NaN and infinity in a (time, channels) block, saying where the first one is."""
    bad = ~np.isfinite(array)
    if bad.any():
        row, column = np.unravel_index(bad.argmax(), bad.shape)
        kind = "NaN" if np.isnan(array[row, column]) else "infinity"
        raise DataError(
            f"{name} has {kind} at row {first_row + row}, column {first_column + column} "
            "(counted from 0). Repair the value, or split the record there into experiments."
        )


def _check_real(name: str, dtype: np.dtype) -> None:
    if dtype.kind not in "biuf":
        kinds = {"c": "complex values", "U": "text", "S": "text", "T": "text", "M": "dates"}
        found = kinds.get(dtype.kind, f"values of type {dtype}")
        raise DataError(f"{name} holds {found}, but must hold real numbers.")


def _two_axes(name: str, array: Array) -> Array:
    if array.ndim not in (1, 2):
        raise DataError(f"{name} has shape {array.shape}, but must be (time, channels).")
    return array[:, None] if array.ndim == 1 else array


def thinned(rows: Indices, most: int = 50_000) -> Indices:
    """At most `most` of `rows`, spread irregularly so that no period aliases."""
    if len(rows) <= most:
        return rows
    return np.sort(np.random.default_rng(0).choice(rows, most, replace=False))


def standardised(table: Array) -> Array:
    """Each column with a mean of zero and, unless it is constant, a spread of one."""
    return (table - table.mean(axis=0)) / np.where(np.ptp(table, axis=0), table.std(axis=0), 1)
