"""netCDF, classic and version 4, and xarray's objects. xarray reads and unpacks them."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from pyrolpv.data.files.clocks import is_named_time, words
from pyrolpv.data.files.picking import Choice
from pyrolpv.data.files.signals import SECONDS, Place, Signal, Track, columns_of, folded, from_array
from pyrolpv.data.files.tracks import tracks_of
from pyrolpv.errors import DataError, blaming, require

_PACKING = "scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned"
#: What netCDF puts where nothing was written, unless a variable has a fill value of its own.
_UNWRITTEN = {"f4": 9.969209968386869e36, "f8": 9.969209968386869e36, "i2": -32767, "i4": 1 - 2**31}
#: A variable of several axes with more entries is read only if it is picked.
_READ_AT_ONCE = 2**16


@dataclass(frozen=True, eq=False)
class _Unread:
    """A variable on disk. It holds no open file, so it locks nobody out."""

    path: Path
    options: Mapping[str, str]
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        with blaming(self.path), _opened(self.path, self.options) as dataset:
            return dataset.variables[self.name][index].to_numpy()


def read_classic(path: Path, root: Place) -> list[Signal]:
    return _read(path, root, engine="scipy")


def read_v4(path: Path, start: bytes, root: Place) -> list[Signal]:
    """None of an HDF5 file that is no netCDF, or that has to be read as plain HDF5."""
    if b"_NCProperties" not in start and path.suffix.lower() not in (".nc", ".nc4", ".cdf"):
        return []
    try:
        with require("h5netcdf", "fields", "Reading netCDF").File(path, phony_dims="sort") as file:
            groups = list(_groups(file))
        options = {"engine": "h5netcdf", "phony_dims": "sort"}
        return [s for g in groups for s in _read(path, root.descendant(g), group=g, **options)]
    except (ImportError, ValueError, TypeError, NotImplementedError):
        return []


def _groups(group: Any) -> Iterator[str]:
    yield group.name
    for child in group.groups.values():
        yield from _groups(child)


@contextmanager
def _opened(path: Path, options: Mapping[str, str]) -> Iterator[Any]:
    xarray = require("xarray", "fields", "Reading netCDF")
    with xarray.open_dataset(path, decode_cf=False, cache=False, **options) as raw:
        for variable in raw.variables.values():
            fill = _UNWRITTEN.get(variable.dtype.str[1:])
            if fill and "_Unsigned" not in variable.attrs:
                variable.attrs.setdefault("_FillValue", variable.dtype.type(fill))
        yield _decoded(raw)


def _read(path: Path, root: Place, **options: str) -> list[Signal]:
    path = path.resolve()
    with _opened(path, options) as dataset:
        clocks, signals = _clocks(dataset, root), list(_numbers(dataset.attrs, root))
        for name, variable in dataset.variables.items():
            place = root.child(name)
            if clock := clocks.get(name):
                signals.append(clock)
            elif variable.ndim > 1 and variable.size > _READ_AT_ONCE:
                unread = _Unread(path, options, name, variable.shape, variable.dtype)
                signals.append(_placed(from_array(place, unread), variable, clocks))
            else:
                columns = columns_of(place, variable.to_numpy())
                signals += [_placed(column, variable, clocks) for column in columns]
            signals += _numbers(variable.attrs, place)
    return signals


def tracks_in(role: str, value: Any) -> list[list[Track]]:
    """Each experiment's tracks; none unless `value` is xarray's, with a dimension of time."""
    items = list(value) if isinstance(value, list | tuple) else [value]
    if not items or not all(hasattr(item, "coords") and hasattr(item, "dims") for item in items):
        return []
    found = [_series_in(item, role) for item in items]
    if not all(found):
        return []
    # As for NumPy, three axes with time in the middle are (experiments, time, channels).
    if getattr(value, "ndim", 0) == 3 and found[0][0].time_axis == 1:
        return tracks_in(role, list(value))
    choices = ([Choice(signal, signal.place.name) for signal in own] for own in found)
    return [tracks_of({role: own}, (), []) for own in choices]


def _series_in(labelled: Any, role: str) -> list[Signal]:
    """The variables of a DataArray or a Dataset that have a dimension of time."""
    is_array = hasattr(labelled, "variable")
    dataset = labelled.to_dataset(name="values") if is_array else labelled
    dataset = _decoded(dataset.copy())
    clocks, signals = _clocks(dataset, Place()), []
    for name, array in dataset.data_vars.items():
        if not clocks.keys().isdisjoint(array.dims):
            own = str((labelled.name or role) if is_array else name)
            signal = _placed(from_array(Place().child(own), array.variable), array, clocks)
            if signal.problem:
                raise DataError(f"{role} has {signal.label}, which {signal.problem}.")
            signals.append(replace(signal, is_field=True, channels=_channels(array, clocks)))
    if not signals and not is_array:
        raise DataError(f'{role} has no variable with a dimension of time. Rename that to "time".')
    return signals


def _channels(array: Any, clocks: Mapping[str, Signal | None]) -> tuple[str, ...]:
    """The labels along a matrix's other dimension, if they are text."""
    others = [array[name].to_numpy().tolist() for name in array.dims if name not in clocks]
    is_text = len(others) == 1 and all(isinstance(label, str) for label in others[0])
    return tuple(others[0]) if is_text else ()


def _decoded(raw: Any) -> Any:
    """With its numbers unpacked, and NaN for fill values. Times stay numbers."""
    xarray = require("xarray", "fields", "Unpacking netCDF's numbers")
    with warnings.catch_warnings(action="ignore"):
        return xarray.decode_cf(
            raw, decode_times=False, decode_timedelta=False, decode_coords=False
        )


def _clocks(dataset: Any, root: Place) -> dict[str, Signal | None]:
    """For each dimension of time, its coordinate if it has one."""
    clocks: dict[str, Signal | None] = {}
    for name in dataset.dims:
        place = root.child(str(name))
        is_time = is_named_time(Signal(place)) or "time" in words(Signal(place))
        if name in dataset.variables:
            variable = dataset.variables[name]
            units, values = _text(variable.attrs.get("units", "")), variable.to_numpy()
            if values.dtype == object and values.size and hasattr(values[0], "calendar"):
                values = (values - values[0]).astype("timedelta64[us]")
            is_time |= " since " in units or variable.attrs.get("axis") == "T"
            clock = from_array(place, values, unit=units.partition(" since ")[0].strip())
            if is_time or clock.role == "time":
                clocks[name] = None if clock.problem else replace(clock, **_origin(variable))
        elif is_time:
            clocks[name] = None
    return clocks


def _origin(variable: Any) -> dict[str, Any]:
    """The date that a coordinate counts from, where xarray can tell it."""
    xarray = require("xarray", "fields", "Reading netCDF")
    attributes = {
        key: variable.attrs[key] for key in ("units", "calendar") if key in variable.attrs
    }
    with suppress(ValueError, OverflowError, ImportError), warnings.catch_warnings(action="ignore"):
        zero = xarray.decode_cf(xarray.Dataset({"zero": ((), 0, attributes)}))["zero"].to_numpy()
        if zero.dtype.kind == "M":
            return {"origin": int(zero.astype("datetime64[s]").astype(np.int64))}
    return {}


def _placed(signal: Signal, variable: Any, clocks: Mapping[str, Signal | None]) -> Signal:
    """With its axis of time and its clock."""
    signal = replace(signal, unit=time_unit(variable.attrs), is_field=variable.ndim > 1)
    for axis, name in enumerate(variable.dims):
        if name in clocks:
            return replace(signal, time_axis=axis, clock=clocks[name])
    return signal


def _numbers(attributes: Mapping[str, Any], place: Place) -> Iterator[Signal]:
    for name, value in attributes.items():
        if np.size(value) == 1 and np.asarray(value).dtype.kind in "iuf":
            yield from_array(place.child(name), np.asarray(value))


def packing_of(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes by which stored numbers differ from the values that they stand for."""
    found = {}
    for name in (name for name in _PACKING if name in attributes):
        value = np.squeeze(attributes[name])
        if name == "_Unsigned":
            found[name] = _text(value)
        elif value.dtype.kind in "iuf" and not np.isnan(value).all():
            found[name] = value[()]
    return found


def unpacked(values: np.ndarray, packing: Mapping[str, Any]) -> np.ndarray:
    """The values of an HDF5 dataset that follows netCDF's conventions."""
    if not packing or values.dtype.kind not in "iuf":
        return values
    xarray = require("xarray", "fields", "Unpacking netCDF's numbers")
    flat = xarray.Dataset({"values": ("entries", values.ravel(), dict(packing))})
    return _decoded(flat)["values"].to_numpy().reshape(values.shape)


def time_unit(attributes: Mapping[str, Any]) -> str:
    """The unit of time that an attribute states, as in "ms" or "hours since 2020"."""
    names = "units", "unit", "Units", "Unit"
    units = (folded(_text(attributes.get(name, "")).partition(" since ")[0]) for name in names)
    return next((unit for unit in units if unit in SECONDS), "")


def _text(attribute: Any) -> str:
    first = [*np.ravel(attribute).tolist(), ""][0]
    return first.decode(errors="replace") if isinstance(first, bytes) else str(first)
