"""HDF5 with a dataset, or a group of them, for each time step: /u/0_25, or /step_10/u."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pyrolpv.data import disk, fields
from pyrolpv.data.arrays import Array
from pyrolpv.data.files.clocks import is_named_time
from pyrolpv.data.files.formats import netcdf
from pyrolpv.data.files.signals import Place, Signal
from pyrolpv.errors import blaming, require

# FEniCS writes a time's decimal point as an underscore.
_NUMBERED = re.compile(r"(|.*?[^\W\d_][ _=:#]*)(-?\d+(?:[._]\d+)?(?:e[-+]?\d+)?)")
_STEP_WORD = re.compile(
    r"(?:.*[ _])?(?:(?:time_?)?step|snap(?:shot)?|frame|iter(?:ation)?|cycle|vector)[ _=:#]*",
    re.I,
)
_TIME_WORD, _T = re.compile(r"time[ _=:]*|t=", re.I), re.compile(r"|t[ _:]*", re.I)
_STAMPS, _MARKS = ("t", "time", "timestamp", "timevalue"), " _=:#"
#: Fewer vectors with plain numbers for names are channels.
_FEWEST_STEPS = 8


class _Step(NamedTuple):
    number: float
    name: str
    is_fraction: bool


def series_in(group: Any, place: Place) -> tuple[list[Signal], set[str]]:
    """The series among a group's members, and the members that are too many to load one by one."""
    steps_of: dict[str, list[_Step]] = defaultdict(list)
    for name in group:
        if match := _NUMBERED.fullmatch(name):
            number = float(match[2].replace("_", "."))
            steps_of[match[1]].append(_Step(number, name, not match[2].isdecimal()))
    signals, large = [], set[str]()
    for prefix, steps in steps_of.items():
        if len(steps) > 1:
            found = _series(group, place, prefix, sorted(steps), is_alone=len(steps_of) == 1)
            signals += found
            if any(not signal.problem and disk.is_large(signal.values) for signal in found):
                large |= {step.name for step in steps}
    return signals, large


def _series(
    group: Any, place: Place, prefix: str, steps: Sequence[_Step], *, is_alone: bool
) -> list[Signal]:
    """The signals that members with one `prefix` make, unless they are channels or runs."""
    members = [group.get(step.name) for step in steps]
    if any(member is None or type(member) is not type(members[0]) for member in members):
        return []
    has_fractions = any(step.is_fraction for step in steps)
    names_times = bool(_TIME_WORD.fullmatch(prefix) or (has_fractions and _T.fullmatch(prefix)))
    # FEniCS names the steps of a checkpoint after their group.
    is_evident = names_times or bool(_STEP_WORD.fullmatch(prefix)) or prefix == f"{place.name}_"
    if prefix and not is_evident:
        return []
    is_evident |= _stamps(members) is not None
    if hasattr(members[0], "shape"):
        is_evident |= len(members[0].shape or ()) > 1
        if not is_evident and len(steps) < _FEWEST_STEPS:
            return []
        own_place = (
            place if is_alone and place.path else place.child(prefix.strip(_MARKS) or "data")
        )
        found = {own_place: members}
    else:
        found = _members_by_path(members, place) if is_evident else {}
    signals = []
    for at, nodes in found.items():
        if all(_is_numeric(node) for node in nodes):
            times = _stamps(members) or _stamps(nodes)
            role = "" if times or names_times else "rows"
            numbers = np.array(times or [step.number for step in steps])
            clock = Signal(at.child("time"), numbers, role=role) if is_evident else None
            signals.append(replace(_signal(at, nodes, is_evident), clock=clock))
    return signals


def _members_by_path(groups: Sequence[Any], place: Place) -> dict[Place, list[Any]]:
    """What the first group holds, in each group. None if it is a record with times of its own."""
    paths: list[str] = []
    groups[0].visit(paths.append)
    for path in paths:
        if is_named_time(Signal(Place().child(path))) and getattr(groups[0][path], "size", 1) > 1:
            return {}
    return {place.descendant(path): [group.get(path) for group in groups] for path in paths}


def _signal(place: Place, nodes: Sequence[Any], is_evident: bool) -> Signal:
    shape = nodes[0].shape
    for step, node in enumerate(nodes):
        if node.shape != shape:
            return Signal(place, problem=f"holds snapshots. {fields.changed_mesh(step)}")
    if len(shape) > 1 and shape[-1] == 1:
        shape = shape[:-1]
    file = Path(nodes[0].file.filename).resolve()
    snapshot = partial(_snapshot, file, [node.name for node in nodes])
    series = fields.Series(snapshot, (len(nodes), *shape))
    if is_evident:
        return Signal(place, series, time_axis=0, is_field=True)
    caution = (
        f"{place.family!r} could hold snapshots or channels. Its longer side was taken for time. "
        f"Pick '{place.family}[:, :]' if each dataset is a snapshot, or else '{place.family}.T'."
    )
    return Signal(place, series, is_field=True, caution=caution)


def _is_numeric(node: Any) -> bool:
    return getattr(node, "shape", None) is not None and node.dtype.kind in "biuf" and node.size > 0


def _stamps(nodes: Sequence[Any]) -> list[float] | None:
    """The time of each step, if an attribute or a lone number in its group gives one."""
    times = []
    for node in nodes:
        holders = [node.attrs] if hasattr(node, "shape") else [node.attrs, node]
        found = (own[name] for own in holders for name in own if name.lower() in _STAMPS)
        value = np.asarray(next((value for value in found if np.size(value) == 1), None))
        if value.dtype.kind not in "iuf":
            return None
        times.append(float(value.item()))
    return times if len(set(times)) > 1 else None


def _snapshot(path: Path, keys: Sequence[str], step: int) -> Array:
    with blaming(path), require("h5py", "files", "Reading HDF5").File(path, "r") as file:
        node = file[keys[step]]
        return netcdf.unpacked(np.asarray(node[()]), netcdf.packing_of(node.attrs))
