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
_PURPOSE = "Reading ParaView's files"


class _Content(NamedTuple):
    """Of one step: its arrays by ("point" or "cell", name), and what tells its mesh from others."""

    arrays: dict[tuple[str, str], Array]
    mesh: tuple[object, ...]


@dataclass(frozen=True, eq=False)
class _Reader:
    """Reads one field from the files of each step."""

    steps: Sequence[Sequence[Path]]
    key: tuple[str, str]
    mesh: tuple[object, ...]

    def __call__(self, number: int) -> Array:
        content = _content(self.steps[number], self.key)
        if content.mesh != self.mesh:
            raise fields.changed_mesh(number)
        if self.key not in content.arrays:
            raise DataError(f"{self.steps[number][0]} lacks the field {self.key[1]!r}.")
        return content.arrays[self.key]


def in_series(paths: list[Path]) -> list[list[Path]]:
    """VTK files hold one step each, and make a series if only their last number differs."""
    series: dict[object, list[Path]] = {}
    for index, path in enumerate(paths):
        is_step = re.fullmatch(r"\.p?vt[uiprsm]", path.suffix.lower())
        key = re.sub(r"\d+(?:\.\d+)?(?=\D*$)", "", str(path)) if is_step else index
        series.setdefault(key, []).append(path)
    return [sorted(files, key=_last_number) for files in series.values()]


def _last_number(path: Path) -> float:
    return float(["0", *re.findall(r"\d+(?:\.\d+)?", str(path))][-1])


def read(files: Sequence[Path], root: Place) -> list[Signal]:
    """Each array of the first step, as "point.name" or "cell.name"."""
    files = [file.resolve() for file in files]
    listed = _listed(files[0])
    markup.check_present(file for own in listed.values() for file in own)
    groups = list(listed.values()) or [[file] for file in files]
    steps = [[piece for file in group for piece in _pieces(file)] for group in groups]
    clock = Signal(root.child("time"), np.array(list(listed) or [_time(s[0]) for s in steps]))
    if not listed and (np.isnan(clock.values).any() or not np.ptp(clock.values)):
        clock = Signal(clock.place, np.array([_last_number(file) for file in files]), role="rows")
    first, signals = _content(steps[0], None), []
    for key, values in first.arrays.items():
        series = fields.Series(_Reader(steps, key, first.mesh), (len(steps), *values.shape))
        place = root.child(key[0]).child(key[1])
        signals.append(Signal(place, series, time_axis=0, is_field=True, clock=clock))
    if not signals:
        raise DataError("This VTK file holds a mesh, but no field on it.")
    return signals


def _listed(path: Path) -> dict[float, list[Path]]:
    """The files that a .pvd or .series file lists for each time; none for any other file."""
    if path.suffix == ".series":
        entries = [(each["time"], each["name"]) for each in json.loads(path.read_bytes())["files"]]
    elif markup.root_attributes(path).get("type") == "Collection":
        sets = markup.parsed(path).iter("DataSet")
        entries = [(each.get("timestep", 0), each.attrib["file"]) for each in sets]
    else:
        return {}
    if not entries:
        raise DataError("It lists no time step.")
    files = defaultdict(list)
    for time, name in entries:
        files[float(time)].append(path.parent / name.replace("\\", "/"))
    return dict(sorted(files.items()))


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


def _opened(path: Path, only: tuple[str, str] | None, *, header: bool = False) -> Any:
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
                    if selection.ArrayExists(only[1]):
                        selection.EnableArray(only[1])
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


def _content(pieces: Sequence[Path], only: tuple[str, str] | None) -> _Content:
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
                    arrays[centre, array.GetName()].append(as_numpy(array))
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
