"""Plain values out of what scipy and mat-io make of MATLAB's."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from pyrolpv.data.arrays import Array
from pyrolpv.data.files.signals import Place, Signal

#: Gives the signals in any value. A vendor's layout calls it for the parts that are not its own.
Walk: TypeAlias = Callable[[Any, Place], list[Signal]]
#: By the name of a timeseries' interpolation, whether it is constant between samples.
IS_HELD = {"zoh": True, "linear": False}


def entries_of(value: Any) -> list[dict[str, Any]]:
    """The fields of each entry of a struct array; none for anything else."""
    names = getattr(getattr(value, "dtype", None), "names", None)
    return [{n: item[n] for n in names} for item in np.ravel(value, order="F")] if names else []


def fields_of(value: Any) -> dict[str, Any]:
    """The fields of one struct, or the properties of one object; none for anything else."""
    if hasattr(value, "properties"):
        return dict(value.properties)
    return next(iter(entries_of(value)), {})


def is_filled(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.size > 0


def text_of(value: Any) -> str:
    return str(value.ravel()[0]).strip() if is_filled(value) and value.dtype.kind in "UT" else ""


def vector_of(value: Any) -> Array:
    return np.asarray(value, dtype=np.float64).ravel()


def time_first(values: np.ndarray, time_is_last: bool) -> np.ndarray:
    """(time, channels), with the entries of a matrix signal in MATLAB's order."""
    values = np.moveaxis(values, -1, 0) if time_is_last else values
    return values.reshape(len(values), -1, order="F")
