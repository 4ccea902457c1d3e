"""netCDF, classic and version 4, and xarray's objects. A file is opened as one of those."""

import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pyrolpv.data.files.clocks import has_time_name, words
from pyrolpv.data.files.picking import Choice
from pyrolpv.data.files.signals import Place, Signal, Track, from_array
from pyrolpv.data.files.stored import Unread, Watched
from pyrolpv.data.files.tracks import tracks_of
from pyrolpv.errors import DataError, DataWarning, blaming, require, warn

_SCALING, _FILLS = ("scale_factor", "add_offset", "_Unsigned"), ("_FillValue", "missing_value")
_MARKS = (*_FILLS, "valid_range", "valid_min", "valid_max")
#: What netCDF puts where nothing was written, unless a variable has a fill value of its own.
#: All values of a byte count as data.
_UNWRITTEN = {"i2": 1 - 2**15, "i4": 1 - 2**31, "i8": 2 - 2**63, "f4": 15 * 2.0**119}
_UNWRITTEN |= {"u2": 2**16 - 1, "u4": 2**32 - 1, "u8": 2**64 - 2, "f8": 15 * 2.0**119}
_ONLY_UNPACK = {"decode_times": False, "decode_timedelta": False}
#: A variable of several axes with more entries is read only if it is picked.
_READ_AT_ONCE = 2**16
_RUNS = re.compile(
    "n?(run|exp|experiment|case|traj|trajectory|trial|batch|sim|simulation|episode|ensemble"
    "|reali[sz]ation)s?"
)


def read_classic(path: Path, root: Place) -> list[Signal]:
    return _signals(partial(_opened, Watched(path), engine="scipy"), root)


def read_group(path: Path, place: Place, group: str, *, without: Sequence[str]) -> list[Signal]:
    """One group of a netCDF-4 file, `without` some of its variables."""
    require("h5netcdf", "fields", "Reading netCDF")
    options = {"engine": "h5netcdf", "phony_dims": "sort", "drop_variables": without}
    return _signals(partial(_opened, Watched(path), group=group, **options), place)


@contextmanager
def _opened(file: Watched, **options: Any) -> Iterator[Any]:
    xarray, path = require("xarray", "fields", "Reading netCDF"), file.checked()
    opened = partial(xarray.open_dataset, path, cache=False, **_ONLY_UNPACK, **options)
    with blaming(path), warnings.catch_warnings(action="ignore"), opened() as dataset:
        yield dataset


def tracks_in(role: str, value: Any) -> list[list[Track]]:
    """Each experiment's tracks; none unless `value` is xarray's, with a dimension of time."""
    items = list(value) if isinstance(value, list | tuple) else [value]
    if not items or not all(hasattr(item, "coords") and hasattr(item, "dims") for item in items):
        return []
    found = [_series_in(item, role) for item in items]
    if not all(found):
        return []
    # As for NumPy, three axes with time in the middle are (experiments, time, channels).
    first = found[0][0][0].signal
    if hasattr(value, "variable") and len(first.values.shape) == 3 and first.time_axis == 1:
        if not re.search("member|record|dim_0", str(value.dims[0])):
            warn(
                f"{role} has the dimensions {value.dims}, and the first was taken to count "
                f"experiments. If it does, pass list({role}); if not, put time first.",
                DataWarning,
            )
        return tracks_in(role, list(value))
    return [tracks_of({role: run}, (), []) for runs in found for run in runs]


def _series_in(labelled: Any, role: str) -> list[list[Choice]]:
    """For each run, the variables of a DataArray or a Dataset that have a dimension of time."""
    is_array = hasattr(labelled, "variable")
    dataset = labelled.to_dataset(name="values") if is_array else labelled
    clocks, runs = _clocks(dataset, Place()), dict[tuple[int, ...], list[Choice]]()
    for name, array in dataset.data_vars.items():
        if not clocks.keys().isdisjoint(array.dims):
            place = Place().child(str((labelled.name or role) if is_array else name))
            for signal in _variable(partial(nullcontext, dataset), dataset, name, place, clocks):
                if signal.problem:
                    raise DataError(f"{role} has {signal.label}, which {signal.problem}.")
                # Only here: saved models know a file's channels by their numbers.
                signal = replace(signal, channels=_labels(signal.axes))
                runs.setdefault(signal.place.run, []).append(Choice(signal, signal.place.name))
    if not runs and not is_array:
        raise DataError(f'{role} has no variable with a dimension of time. Rename that to "time".')
    if len(set(map(len, runs))) > 1:
        raise DataError(f"Only some variables of {role} have the dimension of runs. Broadcast it.")
    return list(runs.values())


def _signals(opened: Callable[[], Any], root: Place) -> list[Signal]:
    with opened() as dataset:
        clocks, signals = _clocks(dataset, root), list(numbers_in(dataset.attrs, root))
        named = {clock.place.name: [clock] for clock in clocks.values() if clock}
        for name, variable in dataset.variables.items():
            place = root.child(name)
            signals += named.get(name) or _variable(opened, dataset, name, place, clocks)
            signals += numbers_in(variable.attrs, place)
    return signals


def _clocks(dataset: Any, root: Place) -> dict[str, Signal | None]:
    """For each dimension of time, its coordinate if it has one."""
    named = (name for name in dataset.dims if is_time(Signal(root.child(str(name))), {}))
    clocks: dict[str, Signal | None] = dict.fromkeys(named)
    # A coordinate with another name than its dimension's serves only where no other does.
    for name in sorted(dataset.coords, key=lambda name: name not in dataset.dims):
        place, variable = root.child(str(name)), dataset.variables[name]
        is_spare = has_time_name(Signal(place)) and not any(clocks.values())
        if variable.ndim == 1 and (name in dataset.dims or is_spare):
            values, stated = _values(variable), variable.attrs
            if values.dtype == object and values.size and hasattr(values[0], "calendar"):
                stated = {"units": f"s since {values[0]}", "calendar": values[0].calendar}
                values = (values - values[0]).astype("timedelta64[us]")
            clock = with_unit(from_array(place, values), stated)
            if is_time(clock, stated):
                clocks[variable.dims[0]] = None if clock.problem else clock
    return clocks


def is_time(scale: Signal, attributes: Mapping[str, Any]) -> bool:
    """Whether the coordinate of an axis is time, by its name or its attributes."""
    units, axis, name = (_text(attributes.get(k, "")) for k in ("units", "axis", "standard_name"))
    is_named = has_time_name(scale) or "time" in words(scale)
    return is_named or " since " in units or axis == "T" or name == "time"


def _variable(
    opened: Callable[[], Any], dataset: Any, name: str, place: Place, clocks: Mapping[str, Any]
) -> Iterator[Signal]:
    """A signal for each run of the variable `name`, with its unit, its axes and its clock."""
    variable = dataset.variables[name]
    runs = [d for d in variable.dims if variable.ndim > 1 and _counts_runs(d, dataset, clocks)]
    dims = [d for d in variable.dims if d not in runs]
    axes = {d: list(dataset.indexes.get(d, [])) for d in dims if d not in clocks}
    details: dict[str, Any] = {"is_field": len(dims) > 1, "axes": axes}
    if time := next((d for d in dims if d in clocks), None):
        details |= {"time_axis": dims.index(time), "clock": clocks[time]}
        if time in dims[1:-1] or "member" in dims:
            details["caution"] = (
                f"{place.path!r} has the dimensions {tuple(dims)}, and was read as one experiment. "
                "If one of them counts experiments, give pyrolpv.Dataset a list of xarray's slices."
            )
    for indices in np.ndindex(*(variable.sizes[d] for d in runs)):
        run, at = dict(zip(runs, indices, strict=True)), place
        for dimension, index in run.items():
            at = at.item(index, variable.sizes[dimension])
        part = variable.isel(run)
        is_large = part.ndim > 1 and variable.size > _READ_AT_ONCE
        unread = Unread(partial(_block, opened, name, run), part.shape, part.dtype)
        signal = from_array(at, unread if is_large else _values(part), **details)
        yield with_unit(signal, variable.attrs)


def _block(opened: Callable[[], Any], name: str, run: dict[str, int], index: tuple) -> np.ndarray:
    """The file is not kept open, so it locks nobody out."""
    with opened() as dataset:
        return _values(dataset.variables[name].isel(run)[index])


def _counts_runs(dimension: str, dataset: Any, clocks: Mapping[str, Any]) -> bool:
    """Whether it is named like runs, and has times along it. Without any, it may be the time."""
    named = words(Signal(Place().child(str(dimension))))
    if dimension in clocks or not any(map(_RUNS.fullmatch, named)):
        return False
    beside = ((n, v.dims) for n, v in dataset.variables.items() if dimension in v.dims)
    return any(
        len(dims) > 1 and (clocks.keys() & dims or has_time_name(Signal(Place().child(str(name)))))
        for name, dims in beside
    )


def _labels(axes: Mapping[str, list]) -> tuple[str, ...]:
    """Those along a matrix's other dimension, if they are distinct texts."""
    labels = next(iter(axes.values())) if len(axes) == 1 else []
    texts = tuple(_text(label) for label in labels if isinstance(label, str | bytes))
    return texts if len(set(texts) - {""}) == len(labels) else ()


def numbers_in(attributes: Mapping[str, Any], place: Place) -> Iterator[Signal]:
    for name, value in attributes.items():
        if np.size(value) == 1 and np.asarray(value).dtype.kind in "iuf":
            yield Signal(place.child(name), np.asarray(value))


def _values(variable: Any) -> np.ndarray:
    values = np.asarray(variable.to_numpy(), order="C")
    valid = unpacked(values, variable.attrs, variable.encoding)
    if valid is values or variable.encoding or _packing(variable.attrs):
        return valid
    # Arithmetic drops the encoding, but keeps the attributes.
    warn(
        "An xarray object has values outside its valid range. They were kept, as it does not come "
        "straight from a file. Mask them with its method where, or delete that attribute.",
        DataWarning,
    )
    return values


def unpacked(
    values: np.ndarray, attributes: Mapping[str, Any], encoding: Mapping[str, Any]
) -> np.ndarray:
    """What stored numbers stand for. `encoding` has what xarray has already undone.

    xarray leaves in what was never written and what lies outside the valid range. They become NaN.
    """
    if values.dtype.kind not in "iuf":
        return values
    stated = {k: own[k] for own in (encoding, attributes) for k in own if k in _SCALING + _MARKS}
    stored = np.dtype(encoding.get("dtype", values.dtype))
    scaling = {name: value for name, value in _packing(stated).items() if name in _SCALING}
    values, marks = _decoded(values, _packing(attributes)), []
    fill = _UNWRITTEN.get(stored.str[1:]) if "dtype" in encoding else None
    if fill and not stated.keys() & {"_FillValue", "_Unsigned"}:
        marks.append(values == _decoded(np.array(fill, stored), scaling))
    ends = stated.get("valid_range", [stated.get("valid_min"), stated.get("valid_max")])
    sides = (np.greater, np.less) if scaling.get("scale_factor", 1) < 0 else (np.less, np.greater)
    for end, beyond in zip(map(np.asarray, ends) if np.ndim(ends) else (), sides, strict=False):
        # A limit of another type than the stored numbers may well be meant for unpacked ones.
        if end.dtype.kind in "iuf" and (not scaling or end.dtype.str[1:] == stored.str[1:]):
            marks.append(beyond(values, _decoded(end, scaling).item()))
    return np.where(np.any(marks, axis=0), np.nan, values) if np.any(marks) else values


def _packing(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes by which stored numbers differ from the values that they stand for."""
    found = {}
    for name in (name for name in _SCALING + _FILLS if name in attributes):
        value = np.squeeze(attributes[name])
        if name == "_Unsigned":
            found[name] = _text(value)
        elif value.dtype.kind in "iuf" and not np.isnan(value).all():
            found[name] = value[()]
    return found


def _decoded(values: np.ndarray, packing: dict[str, Any]) -> np.ndarray:
    if not packing:
        return values
    xarray = require("xarray", "fields", "Unpacking netCDF's numbers")
    flat = xarray.Dataset({"values": ("entries", values.ravel(), packing)})
    with warnings.catch_warnings(action="ignore"):
        return xarray.decode_cf(flat)["values"].to_numpy().reshape(values.shape)


def with_unit(signal: Signal, attributes: Mapping[str, Any], date: Any = "") -> Signal:
    """With the unit that an attribute states, and for "hours since 2020-01-01" with its start."""
    texts = (
        _text(attributes[name]) for name in attributes if re.fullmatch("(?i)units?", str(name))
    )
    unit, _, since = next(filter(None, texts), "").partition(" since ")
    start, calendar = None, _text(attributes.get("calendar", "standard"))
    # A date that cannot be read leaves a clock like any other that tells none.
    with suppress(ValueError, TypeError), warnings.catch_warnings(action="ignore"):
        if date := since or _text(date):
            cftime = require("cftime", "fields", "Reading netCDF's dates")
            zero = cftime.num2date(0, f"seconds since {date}", calendar)
            start = Fraction(int(cftime.date2num(zero, "microseconds since 1970-01-01")), 10**6)
    return replace(signal, unit=unit.strip(), start=start)


def _text(attribute: Any) -> str:
    first = [*np.ravel(attribute).tolist(), ""][0]
    return first.decode(errors="replace") if isinstance(first, bytes) else str(first)
