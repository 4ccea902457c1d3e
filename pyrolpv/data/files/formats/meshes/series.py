"""A signal for each field of a series that VTK reads, and one for each block's part of it."""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from pathlib import Path

import numpy as np

from pyrolpv.data import fields
from pyrolpv.data.arrays import Array
from pyrolpv.data.files.formats.meshes import markup, numbering, readers
from pyrolpv.data.files.formats.meshes.readers import EXODUS, FOAM, LEGACY, VTKHDF, XML, Source
from pyrolpv.data.files.formats.meshes.snapshots import Block, Key, Piece, snapshot
from pyrolpv.data.files.signals import Place, Signal
from pyrolpv.data.files.stored import Watched
from pyrolpv.errors import DataError, blaming

_BY_SUFFIX = {".vtk": LEGACY, ".vtkhdf": VTKHDF, ".hdf": VTKHDF}
_ONE_STEP = {
    FOAM: "has only its first time. Run the case, or run reconstructPar if it is collated",
    XML: "has a single step. Give a .pvd or .series file, or a pattern such as flow_*.vtu for "
    "files whose names differ only in the number of the step",
}


def read(files: Sequence[Path], kind: str, root: Place) -> list[Signal]:
    """Each array as "point.name" or "cell.name", and again under the name of each block."""
    steps, clock = _steps(files[:1] if kind == EXODUS else files, kind, root.child("time"))
    signals: dict[object, Signal] = {}
    # What a solver derives is often missing from its initial conditions.
    for first in range(min(len(steps), 2)):
        found, mesh = snapshot(steps[first], None)
        own = replace(clock, values=clock.values[first:])
        for key, arrays in found.items():
            place = reduce(Place.child, (*key[0], *key[1:]), root)
            shape = len(steps) - first, sum(map(len, arrays)), *arrays[0].shape[1:]
            signal = Signal(
                place, fields.Series(partial(_field, steps[first:], key, mesh), shape), time_axis=0,
                problem="" if steps[1:] else _ONE_STEP.get(kind, "has a single step"),
                aliases=(".".join((*key[0], key[2])),),
                is_field=True, is_part=bool(key[0]), clock=own,
                mesh=mesh[0] if kind == FOAM else None,
            )  # fmt: skip
            signals.setdefault(key, signal)
    if not signals:
        raise DataError(f"This {kind} holds no field on any block of a mesh.")
    return sorted(signals.values(), key=lambda signal: signal.is_part)


def _field(steps: Sequence[Sequence[Piece]], key: Key, usual: list, number: int) -> Array:
    found, mesh = snapshot(steps[number], key[2])
    if mesh != usual:
        raise fields.changed_mesh(number)
    if key not in found:
        path = steps[number][0].source.path
        raise DataError(f"{path} lacks the field {key[2]!r} at step {number}.")
    return np.concatenate(found[key])


def _steps(files: Sequence[Path], kind: str, place: Place) -> tuple[list[list[Piece]], Signal]:
    """The pieces of each step, and their clock."""
    run, files = numbering.numbered_runs(files)[0], [file.resolve() for file in files]
    if kind == XML and (listed := _listed(files[0])):
        markup.check_present(file for own in listed.values() for file in own)
        steps = [[p for file in own for p in _pieces(file, own[file])] for own in listed.values()]
        return steps, Signal(place, np.array(list(listed)))
    if len(files) == 1 and len(times := (source := Source(files[0], kind)).times()) > 1:
        holders = zip(_holders(source, times), times, strict=True)
        return [[Piece(source, own, time)] for own, time in holders], Signal(place, np.array(times))
    steps = [list(_pieces(file, (), kind)) for file in files]
    stamps = np.array([[*step[0].source.times(), np.nan][0] for step in steps])
    if len(stamps) > 1 and stamps[0] and not np.ptp(stamps):
        raise DataError(
            f"It and {files[1].name} are both of the time {stamps[0]:g}, but the last number that "
            "varies was taken to count steps. Give a list with a pattern for each experiment."
        )
    if np.isnan(stamps).any() or not np.ptp(stamps):
        numbers = np.array([*run.values()])
        return steps, Signal(place, numbers, counts_rows=True, caution=numbering.doubt(run))
    return steps, Signal(place, stamps)


def _holders(source: Source, times: Sequence[float]) -> list[list[Watched]]:
    """The files in which VTK will look for each step."""
    path = source.path
    if source.kind == FOAM:
        found: dict[float, list[Watched]] = defaultdict(list)
        for owner in (path, *path.glob("processor*")):
            for folder in readers.time_folders(owner):
                found[float(folder.name)] += [Watched(f) for f in folder.glob("*") if f.is_file()]
        return [found[time] for time in times]
    beside = path.parent.iterdir() if source.kind == EXODUS else [path]
    parts = [Watched(f) for f in beside if numbering.whole_of(f) == numbering.whole_of(path)]
    return [parts] * len(times)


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
    if files and form.startswith("P"):
        yield from (Piece(Source(file, kind), [Watched(file)], block=block) for file in files)
    else:
        yield Piece(Source(path, kind), list(map(Watched, [path, *files])), block=block)
