"""ASAM MDF, versions 2 to 4, through asammdf. Each group of channels has its own clock."""

import copy
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from pyrolpv.data.files.signals import SECONDS, Place, Signal, folded, from_array
from pyrolpv.errors import DataError, require

# asammdf hands a conversion's formula to Python's eval, so only plain arithmetic may get there.
_ARITHMETIC = re.compile(
    r"(?:\d++\.?+\d*+(?:[eE][+-]?\d+)?+|\.\d++|X1?\b|[-+/()\s]|\*(?!\*)|\*\*\s*\d{1,2}(?!\d|\s*\*\*)"
    r"|(?:abs|sqrt|exp|log|log10|a?(?:rc)?(?:sin|cos|tan)h?)(?=\s*\())*+"
)
#: The kinds of master channel in version 4 that are no time, with their usual units.
_NO_TIME = {2: "rad", 3: "m", 4: "samples"}
#: A channel's flag in version 4.
_ALL_INVALID = 1


def read(path: Path, root: Place) -> list[Signal]:
    """Each channel as "group0.name", in its physical unit, with NaN where it is marked invalid."""
    asammdf = require("asammdf", "mdf", "Reading an ASAM MDF file")
    with asammdf.MDF(path, process_bus_logging=False, use_display_names=False) as file:
        masters = {group: _master(file, group, root) for group in file.masters_db}
        signals = [s for i in range(len(file.groups)) for s in _group(file, i, masters, root)]
    if not signals:
        raise DataError("This ASAM MDF file holds no channel, or is cut short.")
    return signals


def _group(file: Any, number: int, masters: dict[int, Signal], root: Place) -> Iterator[Signal]:
    # From version 4.2 on, a group may take its times from another.
    remote = getattr(file.groups[number].channel_group, "cg_master_index", None)
    clock = masters.get(number if remote is None else remote)
    for index in range(len(file.groups[number].channels)):
        is_master = index == file.masters_db.get(number)
        signal = masters[number] if is_master else _channel(file, number, index, root)
        if is_master or signal.problem or not clock:
            yield signal
        elif clock.problem:
            yield Signal(signal.place, problem=f"has a time that {clock.problem}")
        else:
            yield replace(signal, clock=clock)


def _master(file: Any, group: int, root: Place) -> Signal:
    index = file.masters_db[group]
    if (signal := _channel(file, group, index, root)).problem:
        return signal
    values, seconds = signal.values.astype(np.float64), SECONDS.get(folded(signal.unit))
    if (kind := getattr(file.groups[group].channels[index], "sync_type", 1)) in _NO_TIME:
        # Writers leave the unit at "s" even so.
        unit = signal.unit if signal.unit and not seconds else _NO_TIME[kind]
        return from_array(signal.place, values, counts_rows=True, unit=unit)
    return from_array(
        signal.place, values * (seconds or 1), is_time=True, start=_start(file.header)
    )


def _start(header: Any) -> Fraction | None:
    """A date without a zone counts as UTC, as in a table. asammdf would ask this computer's."""
    if getattr(header, "abs_time", 0) or not hasattr(header, "date"):
        return Fraction(round(header.abs_time, -3), 10**9)
    with suppress(ValueError):
        date = datetime.strptime((header.date + header.time).decode(), "%d:%m:%Y%H:%M:%S")
        return Fraction(date.replace(tzinfo=UTC).timestamp())
    return None


def _channel(file: Any, number: int, index: int, root: Place) -> Signal:
    group = file.groups[number]
    channel = group.channels[index]
    place, conversion = root.child(f"group{number}").child(channel.name), channel.conversion
    if conversion is None and channel.conversion_addr:
        return Signal(place, problem="has a conversion that is damaged or cut short")
    formulas = [getattr(part, "formula", None) or "" for part in _parts(conversion)]
    if not all(map(_ARITHMETIC.fullmatch, formulas)):
        return Signal(place, problem="has a formula that is not plain arithmetic, and is not run")
    if group.channel_dependencies[index]:
        return Signal(place, problem="is a structure or an array: pick its members")
    values, invalid = file.get(
        group=number, index=index, raw=True, samples_only=True, ignore_invalidation_bits=True
    )
    if values.dtype.kind in "biuf" and values.ndim == 1:
        if len(values) != group.channel_group.cycles_nr:
            raise ValueError(f"group {number} lacks some of its records")
        if conversion is not None and len(values):
            values = _physical(values, conversion)
        if file.version >= "4" and channel.flags & _ALL_INVALID:
            invalid = True
        if invalid is not None:
            values = np.where(np.asarray(invalid), np.nan, values)
    unit = channel.unit or getattr(conversion, "unit", "")
    return from_array(place, values, time_axis=0, unit=unit)


def _physical(raw: np.ndarray, conversion: Any) -> np.ndarray:
    """asammdf is given doubles: with integers it overflows, and looks up the wrong range."""
    parts = _parts(conversion := copy.deepcopy(conversion))
    for part in parts if raw.dtype.kind != "f" else ():
        # A range includes its upper end only for integers.
        for name in (name for name in dir(part) if re.fullmatch(r"upper_\d+", name)):
            part[name] = np.floor(part[name]) + 0.5
    physical = conversion.convert(doubles := raw.astype(np.float64), as_object=True)
    if physical is doubles and getattr(conversion, "formula", None):
        # asammdf needs sympy for some formulas, and without it leaves the numbers raw.
        raise ImportError(f"The formula {conversion.formula} needs sympy. Run: pip install sympy")
    if physical.dtype.kind in "biuf":
        return raw if np.array_equal(physical, raw) else physical
    numbers = np.array([np.nan if isinstance(v, bytes | str) else v for v in physical], float)
    # Among numbers, a text such as "not available" marks a missing one.
    is_scaled = any(part.conversion_type for part in parts[1:])
    return numbers if is_scaled or not np.isnan(numbers).all() else raw


def _parts(conversion: Any) -> list[Any]:
    """A conversion, and all that it refers to."""
    if not hasattr(conversion, "conversion_type"):
        return []
    others = (getattr(conversion, "referenced_blocks", None) or {}).values()
    return [conversion, *(part for other in others for part in _parts(other))]
