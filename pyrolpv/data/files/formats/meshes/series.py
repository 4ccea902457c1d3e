"""ParaView's time series: a .pvd or .series file, or numbered files such as .vtu, read by VTK."""

import json
import re
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pyrolpv.data import fields
from pyrolpv.data.arrays import Array
from pyrolpv.data.files.formats import markup
from pyrolpv.data.files.signals import Place, Signal
from pyrolpv.errors import DataError, blaming, require

_GRIDS = "UnstructuredGrid", "PolyData", "ImageData", "RectilinearGrid", "StructuredGrid"
_LAST_NUMBER = re.compile(r"\d+(?:\.\d+)?(?=\D*$)")
_PURPOSE = "Reading ParaView's files"


class _Key(NamedTuple):
    """An array's name, and whether it has a value for each "point" or each "cell"."""

    centre: str
    name: str


class _Content(NamedTuple):
    """Of one step: its arrays, and what tells its mesh from others."""

    arrays: dict[_Key, Array]
    mesh: tuple[object, ...]


@dataclass(frozen=True, eq=False)
class _Reader:
    """Reads one field from the files of each step."""

    steps: Sequence[Sequence[Path]]
    key: _Key
    mesh: tuple[object, ...]

    def __call__(self, number: int) -> Array:
        content = _content(self.steps[number], self.key)
        if content.mesh != self.mesh:
            raise fields.changed_mesh(number)
        if self.key not in content.arrays:
            raise DataError(f"{self.steps[number][0]} lacks the field {self.key.name!r}.")
        return content.arrays[self.key]


def in_series(paths: list[Path]) -> list[list[Path]]:
    """VTK files hold one step each, and make a series if only their last number differs."""
    series: dict[object, list[Path]] = {}
    for index, path in enumerate(paths):
        is_step = re.fullmatch(r"\.p?vt[uiprsm]", path.suffix.lower())
        series.setdefault(_LAST_NUMBER.sub("", str(path)) if is_step else index, []).append(path)
    return [list(run) for files in series.values() for run in _numbered_runs(files)]


def _numbered_runs(files: Sequence[Path]) -> list[dict[Path, float]]:
    """The files of each run in order, with their numbers.

    In "t0.25" the number is a time, but in "run1.0025" a step follows the number of a run. It is
    a step if it counts evenly in each run, unless the times are even as well.
    """
    texts = {file: ["0", *_LAST_NUMBER.findall(str(file))][-1] for file in files}
    runs: dict[str, dict[Path, float]] = defaultdict(dict)
    for file, text in texts.items():
        whole, _, fraction = text.partition(".")
        runs[whole][file] = float(fraction or 0)
    found, times = list(runs.values()), {file: float(text) for file, text in texts.items()}
    if not all(map(_is_even, found)) or (len(found) > 1 and _is_even(times)):
        found = [times]
    return [{file: run[file] for file in sorted(run, key=run.__getitem__)} for run in found]


def _is_even(numbers: dict[Path, float]) -> bool:
    steps = np.diff(sorted(numbers.values()))
    return len(steps) > 1 and np.ptp(steps) < 0.01 * steps.min()


def read(files: Sequence[Path], root: Place) -> list[Signal]:
    """Each array of the first step, as "point.name" or "cell.name"."""
    numbers = np.array(list(_numbered_runs(files)[0].values()))
    files = [file.resolve() for file in files]
    listed = _listed(files[0])
    markup.check_present(file for own in listed.values() for file in own)
    groups = list(listed.values()) or [[file] for file in files]
    steps = [[piece for file in group for piece in _pieces(file)] for group in groups]
    clock = Signal(root.child("time"), np.array(list(listed) or [_time(s[0]) for s in steps]))
    if not listed and (np.isnan(clock.values).any() or not np.ptp(clock.values)):
        clock = Signal(clock.place, numbers, counts_rows=True)
    first, signals = _content(steps[0], None), []
    for key, values in first.arrays.items():
        series = fields.Series(_Reader(steps, key, first.mesh), (len(steps), *values.shape))
        place = root.child(key.centre).child(key.name)
        signals.append(Signal(place, series, time_axis=0, is_field=True, clock=clock))
    if not signals:
        raise DataError("This VTK file holds a mesh, but no field on it.")
    return signals


def _listed(path: Path) -> dict[float, list[Path]]:
    """The files that a .pvd or .series file lists for each time; none for any other file."""
    if path.suffix == ".series":
        listed = json.loads(path.read_bytes())["files"]
        entries = [{"timestep": each["time"], "file": each["name"], "part": 0} for each in listed]
    elif markup.root_attributes(path).get("type") == "Collection":
        entries = [dict(each.attrib) for each in markup.parsed(path).iter("DataSet")]
    else:
        return {}
    if not entries:
        raise DataError("It lists no time step.")
    parts: dict[float, dict[object, Path]] = defaultdict(dict)
    for entry in entries:
        time, file = float(entry.get("timestep", 0)), path.parent / entry["file"].replace("\\", "/")
        # A simulation that was restarted lists some steps again.
        part = entry.get("group"), entry.get("name"), entry.get("part", file)
        if (earlier := parts[time].setdefault(part, file)) != file:
            raise DataError(
                f"It lists both {earlier.name} and {file.name} for the time {time:g}. Delete one "
                "entry; or, if they are pieces of one mesh, give each its own number as part."
            )
    return {time: list(dict.fromkeys(parts[time].values())) for time in sorted(parts)}


def _pieces(path: Path) -> Iterator[Path]:
    """The file itself, or the pieces that it lists, as a .pvtu or .vtm file does."""
    with blaming(path):
        if markup.root_attributes(path).get("type") in _GRIDS:
            yield path
            return
        names = (each.get("Source") or each.get("file") for each in markup.parsed(path).iter())
        pieces = [path.parent / name for name in names if name]
        if not pieces:
            raise DataError("It holds no grid.")
        markup.check_present(pieces)
    for piece in pieces:
        yield from _pieces(piece)


def _opened(path: Path, only: _Key | None, *, header: bool = False) -> Any:
    """VTK's reader, once it has read the array `only` or else all, or just the `header`."""
    core = require("vtkmodules.vtkCommonCore", "fields", _PURPOSE)
    readers = require("vtkmodules.vtkIOXML", "fields", _PURPOSE)
    # VTK reports a damaged file only in its window, and goes on with what it has.
    window, before = core.vtkStringOutputWindow(), core.vtkOutputWindow.GetInstance()
    with blaming(path):
        reader = getattr(readers, f"vtkXML{markup.root_attributes(path)['type']}Reader")()
        reader.SetFileName(str(path))
        core.vtkOutputWindow.SetInstance(window)
        try:
            reader.UpdateInformation()
            if only is not None:
                for selection in (
                    reader.GetPointDataArraySelection(),
                    reader.GetCellDataArraySelection(),
                ):
                    selection.DisableAllArrays()
                    if selection.ArrayExists(only.name):
                        selection.EnableArray(only.name)
            if not header and "ERROR" not in window.GetOutput():
                reader.Update()
        finally:
            core.vtkOutputWindow.SetInstance(before)
        if "ERROR" in window.GetOutput() or reader.GetErrorCode():
            raise ValueError(window.GetOutput().partition("): ")[2].partition("\n")[0])
    return reader


def _time(path: Path) -> float:
    """The TimeValue that ParaView and OpenFOAM put in each file; else NaN."""
    model = require("vtkmodules.vtkCommonExecutionModel", "fields", _PURPOSE)
    reader = _opened(path, None, header=True)
    times = reader.GetOutputInformation(0).Get(model.vtkStreamingDemandDrivenPipeline.TIME_STEPS())
    return float(times[0]) if times and len(times) == 1 else np.nan


def _content(pieces: Sequence[Path], only: _Key | None) -> _Content:
    as_numpy = require("vtkmodules.util.numpy_support", "fields", _PURPOSE).vtk_to_numpy
    arrays, mesh = defaultdict(list), list[object]()
    for piece in pieces:
        grid = _opened(piece, only).GetOutput()
        mesh += [grid.GetNumberOfPoints(), grid.GetNumberOfCells(), grid.GetBounds()]
        for part in _mesh_arrays(grid):
            mesh.append(zlib.crc32(as_numpy(part).data))
        for centre, data in (("point", grid.GetPointData()), ("cell", grid.GetCellData())):
            for array in map(data.GetArray, range(data.GetNumberOfArrays())):
                if array is not None and array.GetName() and not array.IsA("vtkBitArray"):
                    arrays[_Key(centre, array.GetName())].append(as_numpy(array))
    return _Content({key: np.concatenate(parts) for key, parts in arrays.items()}, tuple(mesh))


def _mesh_arrays(grid: Any) -> list[Any]:
    """The points and the cells, as far as a grid stores them."""
    if grid.IsA("vtkRectilinearGrid"):
        return [grid.GetXCoordinates(), grid.GetYCoordinates(), grid.GetZCoordinates()]
    if not grid.IsA("vtkPointSet") or not grid.GetNumberOfPoints():
        return []
    arrays = [grid.GetPoints().GetData()]
    if grid.IsA("vtkUnstructuredGrid") and grid.GetNumberOfCells():
        arrays.append(grid.GetCells().GetConnectivityArray())
    return arrays
