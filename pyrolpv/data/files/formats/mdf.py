"""ASAM MDF, versions 2 to 4, through asammdf. Each group of channels has its own clock."""

import re
from collections.abc import Iterator
from dataclasses import replace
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
    try:
        with asammdf.MDF(path, process_bus_logging=False, use_display_names=False) as file:
            groups = range(len(file.groups))
            signals = [s for i in groups for s in _group(file, i, root.child(f"group{i}"))]
    except MemoryError:
        raise
    except Exception as error:
        raise DataError(
            f"This ASAM MDF file seems to be damaged or cut short ({error})."
        ) from error
    if not signals:
        raise DataError("This ASAM MDF file holds no channel.")
    return signals


def _group(file: Any, number: int, parent: Place) -> Iterator[Signal]:
    channels, master = file.groups[number].channels, file.masters_db.get(number)
    unsafe = {i for i, channel in enumerate(channels) if not _is_arithmetic(channel.conversion)}
    clock = None
    if master is not None and master not in unsafe:
        clock = _master(file, number, parent)
    for index, channel in enumerate(channels):
        place = parent.child(channel.name)
        if index in unsafe or master in unsafe:
            yield Signal(
                place, problem="has a formula that is not plain arithmetic, and is not run"
            )
        elif index == master and clock:
            yield clock
        elif file.groups[number].channel_dependencies[index]:
            yield Signal(place, problem="is a structure or an array: pick its members")
        else:
            own = None if clock is None or clock.problem else clock
            yield replace(_channel(file, number, index, place), clock=own)


def _master(file: Any, group: int, parent: Place) -> Signal:
    channel, values = file.groups[group].channels[file.masters_db[group]], file.get_master(group)
    if len(values) != file.groups[group].channel_group.cycles_nr:
        raise ValueError(f"group {group} lacks some of its records")
    place, unit = (
        parent.child(channel.name),
        channel.unit or getattr(channel.conversion, "unit", ""),
    )
    if (kind := getattr(channel, "sync_type", 1)) in _NO_TIME:
        # Writers leave the unit at "s" even so.
        unit = unit if unit and folded(unit) not in SECONDS else _NO_TIME[kind]
        return from_array(place, values, counts_rows=True, unit=unit)
    start = Fraction(f"{file.header.start_time.timestamp():.6f}")
    return from_array(place, values * SECONDS.get(folded(unit), 1), is_time=True, start=start)


def _channel(file: Any, group: int, index: int, place: Place) -> Signal:
    raw = file.get(group=group, index=index, raw=True, ignore_invalidation_bits=True)
    values, conversion = raw.samples, raw.conversion
    if conversion is not None and values.dtype.kind in "biuf" and len(values):
        physical = conversion.convert(values, as_object=True)
        if physical.dtype.kind in "biuf":
            values = physical
        else:
            numbers = np.array(
                [np.nan if isinstance(v, bytes | str) else v for v in physical], float
            )
            is_scaled = any(getattr(part, "conversion_type", 0) for part in _parts(conversion))
            # Among numbers, a text such as "not available" marks a missing one.
            if is_scaled or not np.isnan(numbers).all():
                values = numbers
    invalid = raw.invalidation_bits
    if file.version >= "4" and file.groups[group].channels[index].flags & _ALL_INVALID:
        invalid = True
    if invalid is not None and values.ndim == 1 and values.dtype.kind in "biuf":
        values = np.where(np.asarray(invalid), np.nan, values)
    return from_array(place, values, time_axis=0, unit=raw.unit)


def _parts(conversion: Any) -> list[Any]:
    return list((getattr(conversion, "referenced_blocks", None) or {}).values())


def _is_arithmetic(conversion: Any) -> bool:
    formula = getattr(conversion, "formula", None) or ""
    return bool(_ARITHMETIC.fullmatch(formula)) and all(map(_is_arithmetic, _parts(conversion)))
