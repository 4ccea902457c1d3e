"""ASAM MDF, versions 2 to 4, through asammdf. Each group of channels has its own clock."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pyrolpv.data.files.signals import Place, Signal, from_array
from pyrolpv.errors import DataError, require

# asammdf hands a conversion's formula to Python's eval, so only plain arithmetic may get there.
_ARITHMETIC = re.compile(
    r"(?:\d++\.?+\d*+(?:[eE][+-]?\d+)?+|\.\d++|X1?\b|[-+/()\s]|\*(?!\*)|\*\*\s*\d{1,2}(?!\d|\s*\*\*)"
    r"|(?:abs|sqrt|exp|log|log10|a?(?:rc)?(?:sin|cos|tan)h?)(?=\s*\())*+"
)
#: The kinds of master channel in version 4 that are no time.
_NO_TIME = {2: "an angle", 3: "a distance", 4: "an index"}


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
        times, kind = file.get_master(number), getattr(channels[master], "sync_type", 1)
        if len(times) != file.groups[number].channel_group.cycles_nr:
            raise ValueError(f"group {number} lacks some of its records")
        role = "rows" if kind in _NO_TIME else "time"
        clock = from_array(parent.child(channels[master].name), times, role=role)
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


def _channel(file: Any, group: int, index: int, place: Place) -> Signal:
    raw = file.get(group=group, index=index, raw=True, ignore_invalidation_bits=True)
    values, conversion = raw.samples, raw.conversion
    if conversion is not None and values.dtype.kind in "biuf" and len(values):
        physical = conversion.convert(values, as_object=True)
        if physical.dtype.kind in "biuf":
            values = physical
        elif any(hasattr(part, "convert") and part.conversion_type for part in _parts(conversion)):
            # Among scaled numbers, a text such as "not available" marks a missing one.
            values = np.array(
                [np.nan if isinstance(v, bytes | str) else v for v in physical], float
            )
    if raw.invalidation_bits is not None and values.ndim == 1 and values.dtype.kind in "biuf":
        values = np.where(np.asarray(raw.invalidation_bits), np.nan, values)
    return from_array(place, values, time_axis=0, unit=raw.unit)


def _parts(conversion: Any) -> list[Any]:
    return list((getattr(conversion, "referenced_blocks", None) or {}).values())


def _is_arithmetic(conversion: Any) -> bool:
    formula = getattr(conversion, "formula", None) or ""
    return bool(_ARITHMETIC.fullmatch(formula)) and all(map(_is_arithmetic, _parts(conversion)))
