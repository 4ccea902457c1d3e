"""HDF5 with a dataset, or a group of them, for each time step: /u/0_25, or /step_10/u."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pyrolpv.data import disk, fields
from pyrolpv.data.arrays import Array
from pyrolpv.data.files.clocks import has_time_name
from pyrolpv.data.files.formats import netcdf
from pyrolpv.data.files.signals import Place, Signal
from pyrolpv.data.files.stored import Watched
from pyrolpv.errors import blaming, require

# FEniCS writes a time's decimal point as an underscore.
_NUMBERED = re.compile(r"(|.*?[^\W\d_][ _=:#]*)(-?\d+(?:[._]\d+)?(?:e[-+]?\d+)?)")
_STEP_WORD = re.compile(
    r"(?:.*[ _])?(?:(?:time_?)?step|snap(?:shot)?|frame|iter(?:ation)?|cycle|vector)[ _=:#]*",
    re.I,
)
_TIME_WORD, _T = re.compile(r"time[ _=:]*|t=", re.I), re.compile(r"|t[ _:]*", re.I)
#: What a step's time is called, the surest first. A capital T is as often a temperature.
_STAMPS = [re.compile(name) for name in ("(?i)time(value)?", "(?i)timestamp", "t")]
_MARKS = " _=:#"
#: Fewer vectors with plain numbers for names are channels.
_FEWEST_STEPS = 8


def series_in(group: Any, place: Place) -> tuple[list[Signal], set[str]]:
    """The series among a group's members, and the members that are too many to load one by one."""
    numbers_of: dict[str, dict[str, str]] = defaultdict(dict)
    for match in filter(None, map(_NUMBERED.fullmatch, group)):
        numbers_of[match[1]][match[0]] = match[2].replace("_", ".")
    signals, large = [], set[str]()
    for prefix, texts in numbers_of.items():
        if len(texts) > 1:
            found = _series(group, place, prefix, texts, is_alone=len(numbers_of) == 1)
            signals += found
            if any(not signal.problem and disk.is_large(signal.values) for signal in found):
                large |= texts.keys()
    return signals, large


def _series(
    group: Any, place: Place, prefix: str, texts: dict[str, str], *, is_alone: bool
) -> list[Signal]:
    """The signals of the members named `prefix` and a number, unless they are channels or runs."""
    # In "step-12" that is a hyphen, and no minus sign.
    sign = -1 if prefix[-1:].isalpha() and all(t[0] == "-" for t in texts.values()) else 1
    steps = sorted((sign * float(text), name) for name, text in texts.items())
    members = [group.get(name) for _, name in steps]
    if any(member is None or type(member) is not type(members[0]) for member in members):
        return []
    has_fractions = not all(text.lstrip("-").isdecimal() for text in texts.values())
    names_times = bool(_TIME_WORD.fullmatch(prefix) or (has_fractions and _T.fullmatch(prefix)))
    # FEniCS names the steps of a checkpoint after their group.
    is_in_time = names_times or bool(_STEP_WORD.fullmatch(prefix)) or prefix == f"{place.name}_"
    if prefix.strip(_MARKS) in ("", "t"):
        is_grid = len(getattr(members[0], "shape", None) or ()) > 1
        is_in_time |= is_grid or _stamps(members, place) is not None
    if prefix and not is_in_time:
        return []
    if hasattr(members[0], "shape"):
        if not is_in_time and len(steps) < _FEWEST_STEPS:
            return []
        own = place.child(prefix.strip(_MARKS) or "data")
        found = {place if is_alone and place.path else own: members}
    else:
        found = _members_by_path(members, place) if is_in_time else {}
    signals = []
    for at, nodes in found.items():
        if all(_is_numeric(node) for node in nodes):
            numbers = np.array([number for number, _ in steps])
            named = Signal(at.child("time"), numbers, counts_rows=not names_times)
            clock = _stamps(members, at) or _stamps(nodes, at) or named
            signals.append(
                replace(_signal(at, nodes, is_in_time), clock=clock if is_in_time else None)
            )
    return signals


def _members_by_path(groups: Sequence[Any], place: Place) -> dict[Place, list[Any]]:
    """What the first group holds, in each group. None if it is a record with times of its own."""
    paths: list[str] = []
    groups[0].visit(paths.append)
    for path in paths:
        if has_time_name(Signal(Place().child(path))) and getattr(groups[0][path], "size", 1) > 1:
            return {}
    return {place.descendant(path): [group.get(path) for group in groups] for path in paths}


def _signal(place: Place, nodes: Sequence[Any], is_in_time: bool) -> Signal:
    shape = nodes[0].shape
    for step, node in enumerate(nodes):
        if node.shape != shape:
            return Signal(place, problem=f"holds snapshots. {fields.changed_mesh(step)}")
    if len(shape) > 1 and shape[-1] == 1:
        shape = shape[:-1]
    snapshot = partial(_snapshot, Watched(nodes[0].file.filename), [node.name for node in nodes])
    series = fields.Series(snapshot, (len(nodes), *shape))
    if is_in_time:
        return Signal(place, series, time_axis=0, is_field=True)
    caution = (
        f"{place.family!r} could hold snapshots or channels. Its longer side was taken for time. "
        f"Pick '{place.family}[:, :]' if each dataset is a snapshot, or else '{place.family}.T'."
    )
    return Signal(place, series, is_field=True, caution=caution)


def _is_numeric(node: Any) -> bool:
    return getattr(node, "shape", None) is not None and node.dtype.kind in "biuf" and node.size > 0


def _stamps(nodes: Sequence[Any], place: Place) -> Signal | None:
    """The time of each step, if an attribute or a lone number in its group gives one."""
    times, attributes = [], dict[str, Any]()
    for node in nodes:
        holders = [node.attrs] if hasattr(node, "shape") else [node.attrs, node]
        found = (own[n] for s in _STAMPS for own in holders for n in own if s.fullmatch(n))
        stamp = next((value for value in found if np.size(value) == 1), None)
        if np.asarray(stamp).dtype.kind not in "iuf":
            return None
        times.append(np.asarray(stamp).item())
        if not attributes:
            beside = {n.lower().removeprefix("time_"): v for n, v in node.attrs.items() if "_" in n}
            attributes = dict(getattr(stamp, "attrs", None) or beside)
    clock = Signal(place.child("time"), np.array(times))
    return netcdf.with_unit(clock, attributes) if len(set(times)) > 1 else None


def _snapshot(source: Watched, keys: Sequence[str], step: int) -> Array:
    return block(source, keys[step], ())


def block(source: Watched, key: str, index: tuple[slice, ...]) -> Array:
    """A part of the dataset `key`, unpacked. The file is not kept open, so it locks nobody out."""
    path = source.checked()
    with blaming(path), require("h5py", "files", "Reading HDF5").File(path, "r") as file:
        return netcdf.unpacked(np.asarray(file[key][index]), file[key].attrs, {})
