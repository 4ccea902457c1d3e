"""A signal for each field of a series that VTK reads, and one for each block's part of it."""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from pathlib import Path

import numpy as np

from pyrolpv.data import fields
from pyrolpv.data.arrays import Array
from pyrolpv.data.files.formats.meshes import markup
from pyrolpv.data.files.formats.meshes.numbering import numbered_runs
from pyrolpv.data.files.formats.meshes.readers import EXODUS, FOAM, LEGACY, VTKHDF, XML, Source
from pyrolpv.data.files.formats.meshes.snapshots import Block, Part, Piece, snapshot
from pyrolpv.data.files.signals import Place, Signal
from pyrolpv.errors import DataError, blaming

_BY_SUFFIX = {".vtk": LEGACY, ".vtkhdf": VTKHDF, ".hdf": VTKHDF}
#: OpenFOAM's volume, and the blocks beside it. A driven patch holds the input itself.
_VOLUME, _BESIDE = {"internal", "internalMesh"}, {"boundary", "Patches", "lagrangian"}
_ONE_STEP = {
    FOAM: "has only its first time. Run the case, or run reconstructPar if it is collated",
    XML: "has a single step. Give a .pvd or .series file, or a pattern such as flow_*.vtu for "
    "files whose names differ only in the number of the step",
}


@dataclass(frozen=True, eq=False)
class _Field:
    """Reads one array from each step: that of a `block`, or for () that of the whole mesh."""

    steps: Sequence[Sequence[Piece]]
    key: tuple[Block, str, str]
    mesh: list[object]

    def __call__(self, number: int) -> Array:
        parts, mesh = snapshot(self.steps[number], self.key[2])
        if mesh != self.mesh:
            raise fields.changed_mesh(number)
        if not (own := _by_key(parts).get(self.key)):
            path = self.steps[number][0].source.path
            raise DataError(f"{path} lacks the field {self.key[2]!r} at step {number}.")
        return np.concatenate(own)


def read(files: Sequence[Path], kind: str, root: Place) -> list[Signal]:
    """Each array as "point.name" or "cell.name", and again under the name of each block."""
    steps, clock = _steps(files[:1] if kind == EXODUS else files, kind, root.child("time"))
    signals: dict[object, Signal] = {}
    # What a solver derives is often missing from its initial conditions.
    for first in range(min(len(steps), 2)):
        parts, mesh = snapshot(steps[first], None)
        own = Signal(clock.place, clock.values[first:], counts_rows=clock.counts_rows)
        for key, arrays in _by_key(parts).items():
            place = reduce(Place.child, (*key[0], *key[1:]), root)
            shape = len(steps) - first, sum(map(len, arrays)), *arrays[0].shape[1:]
            signal = Signal(
                place, fields.Series(_Field(steps[first:], key, mesh), shape), time_axis=0,
                problem="" if steps[1:] else _ONE_STEP.get(kind, "has a single step"),
                aliases=(".".join((*key[0], key[2])),),
                is_field=True, is_part=bool(key[0]), clock=own,
                mesh=mesh[0] if kind == FOAM else None,
            )  # fmt: skip
            signals.setdefault(key, signal)
    if not signals:
        raise DataError(f"This {kind} holds no field on any block of a mesh.")
    return sorted(signals.values(), key=lambda signal: signal.is_part)


def _by_key(parts: Sequence[Part]) -> dict[tuple[Block, str, str], list[Array]]:
    found: dict[tuple[Block, str, str], list[Array]] = defaultdict(list)
    is_foam = any(_VOLUME & {*part.block} for part in parts)
    for block, centre, name, values in parts:
        if not (is_foam and _BESIDE & {*block}):
            found[(), centre, name].append(values)
        if block:
            found[block, centre, name].append(values)
    return found


def _steps(files: Sequence[Path], kind: str, place: Place) -> tuple[list[list[Piece]], Signal]:
    """The pieces of each step, and their clock."""
    numbers, files = numbered_runs(files)[0].values(), [file.resolve() for file in files]
    if kind == XML and (listed := _listed(files[0])):
        markup.check_present(file for own in listed.values() for file in own)
        steps = [[p for file in own for p in _pieces(file, own[file])] for own in listed.values()]
        return steps, Signal(place, np.array(list(listed)))
    if len(files) == 1 and len(times := (source := Source(files[0], kind)).times()) > 1:
        return [[Piece(source, time)] for time in times], Signal(place, np.array(times))
    steps = [list(_pieces(file, (), kind)) for file in files]
    stamps = np.array([[*step[0].source.times(), np.nan][0] for step in steps])
    if len(stamps) > 1 and stamps[0] and not np.ptp(stamps):
        raise DataError(
            f"It and {files[1].name} are both of the time {stamps[0]:g}, but the last number that "
            "varies was taken to count steps. Give a list with a pattern for each experiment."
        )
    if np.isnan(stamps).any() or not np.ptp(stamps):
        return steps, Signal(place, np.array([*numbers]), counts_rows=True)
    return steps, Signal(place, stamps)


def _listed(path: Path) -> dict[float, dict[Path, Block]]:
    """What a .pvd or .series file lists for each time. Only ParaView has readers for these."""
    if path.suffix == ".series":
        listed = json.loads(path.read_bytes())["files"]
        entries = [{"timestep": each["time"], "file": each["name"], "part": 0} for each in listed]
    elif markup.root_attributes(path).get("type") == "Collection":
        entries = [dict(each.attrib) for each in markup.parsed(path).iter("DataSet")]
    else:
        return {}
    if not entries:
        raise DataError("It lists no time step.")
    owners, found = dict[object, Path](), defaultdict[float, dict[Path, Block]](dict)
    for entry in entries:
        time, file = float(entry.get("timestep", 0)), path.parent / entry["file"].replace("\\", "/")
        block = tuple(entry[key] for key in ("group", "name") if entry.get(key))
        # A simulation that was restarted lists some steps again.
        if (earlier := owners.setdefault((time, block, entry.get("part", file)), file)) != file:
            raise DataError(
                f"It lists both {earlier.name} and {file.name} for the time {time:g}. Delete one "
                "entry; or, if they are pieces of one mesh, give each its own number as part."
            )
        found[time][file] = block
    return dict(sorted(found.items()))


def _pieces(path: Path, block: Block, kind: str = XML) -> Iterator[Piece]:
    """The file itself, or the pieces of a parallel file, which so keep their order."""
    kind, names = _BY_SUFFIX.get(path.suffix.lower(), kind), []
    with blaming(path):
        form = markup.root_attributes(path).get("type", "") if kind == XML else ""
        if form.startswith(("vtk", "P")) and form != "PolyData":
            names = [each.get("Source") or each.get("file") for each in markup.parsed(path).iter()]
        files = [path.parent / name for name in dict.fromkeys(names) if name]
        markup.check_present(files)
    for file in files if files and form.startswith("P") else [path]:
        yield Piece(Source(file, kind), block=block)
