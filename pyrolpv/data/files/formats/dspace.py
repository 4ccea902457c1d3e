"""dSPACE ControlDesk's captures, and other struct arrays whose entries are named channels.

A capture has a time axis for each rate in X(i).Data, and its channels in Y(i).Name and Y(i).Data.
"""

import re
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from pyrolpv.data.files.formats.matlab_values import Walk, entries_of, is_filled, text_of, vector_of
from pyrolpv.data.files.signals import SECONDS, Place, Signal, folded, from_array

_PORT = re.compile(r"(?:In|Out)\d*|Value")


def read_struct(fields: dict[str, Any], place: Place, walk: Walk) -> list[Signal] | None:
    """The signals of a capture, or None if this struct is none."""
    axes, channels = entries_of(fields.get("X")), entries_of(fields.get("Y"))
    if not (axes and channels and "Data" in axes[0] and {"Name", "Data"} <= channels[0].keys()):
        return None
    signals, clocks = [], []
    for index, axis in enumerate(axes):
        at = place.child(f"X[{index}].Data" if len(axes) > 1 else "X.Data")
        values, unit = vector_of(axis["Data"]), folded(text_of(axis.get("Unit")))
        # An axis can also be an angle.
        clocks.append(values * SECONDS[unit or "s"] if (unit or "s") in SECONDS else np.empty(0))
        if unit in SECONDS:
            signals.append(from_array(at, clocks[-1], is_time=True, tentative=True))
        else:
            signals.append(from_array(at, values, unit=unit))
    for index, (channel, names) in enumerate(zip(channels, _names(channels), strict=True)):
        paths = [*names, f"Y[{index}].Data" if len(channels) > 1 else "Y.Data"]
        at = replace(place.child(f"Y.{names[0]}"), name=names[0])
        aliases = tuple(name for path in paths[1:] for name in place.child(path).spellings)
        signal = from_array(at, channel["Data"], unit=text_of(channel.get("Unit")), aliases=aliases)
        signals.append(signal.timed(_clock(channel, clocks), tentative=True))
    rest = {name: value for name, value in fields.items() if name not in ("X", "Y")}
    return signals + [s for name, value in rest.items() for s in walk(value, place.child(name))]


def _names(channels: list[dict[str, Any]]) -> list[list[str]]:
    """For each channel the ends of its path that no other shares, the shortest first."""
    options = []
    for channel in channels:
        whole = f"{text_of(channel.get('Path'))}/{text_of(channel['Name'])}".replace('"', "")
        parts = [part for part in whole.split("/") if part]
        ends = ["/".join(parts[start:]) for start in reversed(range(len(parts)))]
        # A port's name says nothing, so such a channel goes by its block's.
        is_port = len(parts) > 1 and _PORT.fullmatch(parts[-1])
        options.append(list(dict.fromkeys([parts[-2], *ends] if is_port else ends)))
    uses = Counter(name for names in options for name in names)
    return [
        [name for name in names if uses[name] == 1] or [f"channel{number}"]
        for number, names in enumerate(options, 1)
    ]


def _clock(channel: dict[str, Any], clocks: list[np.ndarray]) -> np.ndarray | None:
    if is_filled(channel.get("XIndex")):
        clocks = clocks[int(vector_of(channel["XIndex"])[0]) - 1 :][:1]
    fitting = [clock for clock in clocks if len(clock) in channel["Data"].shape]
    return fitting[0] if len(fitting) == 1 else None


def named_entries(array: np.ndarray, signals: list[Signal]) -> list[Signal]:
    """The `signals` of a struct array. One vector and a name in each entry may be a channel."""
    key = next((name for name in array.dtype.names or () if name.lower() == "name"), None)
    names = [text_of(entry[key]) for entry in entries_of(array)] if key else []
    series = [signal for signal in signals if signal.is_series]
    if len(set(names) - {""}) < 2 or len(set(names)) != len(series) or len(names) != len(series):
        return signals
    if any(signal.values.size != max(signal.values.shape) for signal in series):
        return signals
    caution = (
        f"The entries of {series[0].place.family!r} have the names {', '.join(names[:6])}, and "
        "were taken for experiments. If they are channels, pick each by its name."
    )
    channels = dict(zip(series, names, strict=True))
    return [
        replace(s, aliases=(*s.aliases, f"{s.place.parent}{channels[s]}"), caution=caution)
        if s in channels
        else s
        for s in signals
    ]
