"""netCDF, classic and version 4, and xarray's objects. xarray reads and unpacks them."""

import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from pyrolpv.data.files.clocks import has_time_name, words
from pyrolpv.data.files.picking import Choice
from pyrolpv.data.files.signals import Place, Signal, Track, columns_of, from_array
from pyrolpv.data.files.tracks import tracks_of
from pyrolpv.errors import DataError, DataWarning, blaming, require, warn

_PACKING = "scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned"
#: What netCDF puts where nothing was written, unless a variable has a fill value of its own.
_UNWRITTEN = {"f4": 9.969209968386869e36, "f8": 9.969209968386869e36, "i2": -32767, "i4": 1 - 2**31}
#: A variable of several axes with more entries is read only if it is picked.
_READ_AT_ONCE = 2**16
_RUNS = re.compile("run|exp|case|traj|trial|batch|member|sim|record|episode|dim_0", re.I)


@dataclass(frozen=True, eq=False)
class _Unread:
    """A variable on disk. It holds no open file, so it locks nobody out."""

    path: Path
    options: Mapping[str, str]
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        with blaming(self.path), _opened(self.path, self.options) as (raw, dataset):
            return _valid(raw.variables[self.name][index], dataset.variables[self.name][index])


def read_classic(path: Path, root: Place) -> list[Signal]:
    return _read(path, root, engine="scipy")


def read_v4(path: Path, start: bytes, root: Place) -> list[Signal]:
    """The signals of an HDF5 file; none if it is no netCDF, or has to be read as plain HDF5."""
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
def _opened(path: Path, options: Mapping[str, str]) -> Iterator[tuple[Any, Any]]:
    """The file as it is stored, and decoded."""
    xarray = require("xarray", "fields", "Reading netCDF")
    with xarray.open_dataset(path, decode_cf=False, cache=False, **options) as raw:
        for variable in raw.variables.values():
            fill = _UNWRITTEN.get(variable.dtype.str[1:])
            if fill and "_Unsigned" not in variable.attrs:
                variable.attrs.setdefault("_FillValue", variable.dtype.type(fill))
        yield raw, _decoded(raw)


def _valid(raw: Any, decoded: Any) -> np.ndarray:
    """A variable's values, with NaN outside its valid range, which xarray leaves alone."""
    values, stated = decoded.to_numpy(), raw.attrs
    ends = stated.get("valid_range", [stated.get("valid_min"), stated.get("valid_max")])
    if raw.dtype.kind not in "iuf" or "_Unsigned" in stated or len(np.ravel(ends)) != 2:
        return values
    is_packed = "scale_factor" in stated or "add_offset" in stated
    for end, beyond in zip(ends, (np.less, np.greater), strict=True):
        # A limit of another type than the stored numbers may well be meant for unpacked ones.
        kind = np.asarray(end).dtype
        if kind.kind in "iuf" and (not is_packed or kind.str[1:] == raw.dtype.str[1:]):
            values = np.where(beyond(raw.to_numpy(), np.asarray(end).item()), np.nan, values)
    return values


def _read(path: Path, root: Place, **options: str) -> list[Signal]:
    path = path.resolve()
    with _opened(path, options) as (raw, dataset):
        clocks, signals = _clocks(dataset, root), list(_numbers(dataset.attrs, root))
        for name, variable in dataset.variables.items():
            place = root.child(name)
            if clock := clocks.get(name):
                signals.append(clock)
            elif variable.ndim > 1 and variable.size > _READ_AT_ONCE:
                unread = _Unread(path, options, name, variable.shape, variable.dtype)
                signals.append(_placed(from_array(place, unread), dataset, name, clocks))
            else:
                columns = columns_of(place, _valid(raw.variables[name], variable))
                signals += [_placed(column, dataset, name, clocks) for column in columns]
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
        if not _RUNS.search(str(value.dims[0])):
            warn(
                f"{role} has the dimensions {value.dims}, and the first was taken to count "
                f"experiments. If it does, pass list({role}); if not, put time first.",
                DataWarning,
            )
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
            signal = _placed(from_array(Place().child(own), array.variable), dataset, name, clocks)
            if signal.problem:
                raise DataError(f"{role} has {signal.label}, which {signal.problem}.")
            signals.append(replace(signal, is_field=True, channels=_channels(signal)))
    if not signals and not is_array:
        raise DataError(f'{role} has no variable with a dimension of time. Rename that to "time".')
    return signals


def _channels(signal: Signal) -> tuple[str, ...]:
    """The labels along a matrix's other dimension, if they are text."""
    others = list(signal.axes.values())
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
        is_time = has_time_name(Signal(place)) or "time" in words(Signal(place))
        if name in dataset.variables:
            variable = dataset.variables[name]
            values, stated = variable.to_numpy(), dict(variable.attrs)
            if values.dtype == object and values.size and hasattr(values[0], "calendar"):
                stated = {"units": f"s since {values[0]}", "calendar": values[0].calendar}
                values = (values - values[0]).astype("timedelta64[us]")
            is_time |= " since " in _text(stated.get("units", "")) or stated.get("axis") == "T"
            clock = with_unit(from_array(place, values), stated)
            if is_time or clock.is_time:
                clocks[name] = None if clock.problem else clock
        elif is_time:
            clocks[name] = None
    return clocks


def _placed(signal: Signal, dataset: Any, name: str, clocks: Mapping[str, Signal | None]) -> Signal:
    """With the unit, the axes and the clock of the variable `name`."""
    variable = dataset.variables[name]
    others = [other for other in variable.dims if other not in clocks]
    axes: dict[str, list] = {
        o: dataset.indexes[o].tolist() if o in dataset.indexes else [] for o in others
    }
    signal = replace(with_unit(signal, variable.attrs), is_field=variable.ndim > 1, axes=axes)
    for axis, dimension in enumerate(variable.dims):
        if dimension in clocks:
            return replace(signal, time_axis=axis, clock=clocks[dimension])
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


def with_unit(signal: Signal, attributes: Mapping[str, Any]) -> Signal:
    """With the unit that an attribute states, and for "hours since 2020-01-01" with its start."""
    texts = (_text(attributes.get(name, "")) for name in ("units", "unit", "Units", "Unit"))
    unit, _, date = next(filter(None, texts), "").partition(" since ")
    start, calendar = None, _text(attributes.get("calendar", "standard"))
    # A date that cannot be read leaves a clock like any other that tells none.
    with suppress(ValueError, TypeError, ImportError), warnings.catch_warnings(action="ignore"):
        if date:
            cftime = require("cftime", "fields", "Reading netCDF's dates")
            zero = cftime.num2date(0, f"seconds since {date}", calendar)
            start = Fraction(int(cftime.date2num(zero, "microseconds since 1970-01-01")), 10**6)
    return replace(signal, unit=unit.strip(), start=start)


def _text(attribute: Any) -> str:
    first = [*np.ravel(attribute).tolist(), ""][0]
    return first.decode(errors="replace") if isinstance(first, bytes) else str(first)
