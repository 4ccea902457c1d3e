"""VTK's reader for each format, set to give what the file stores and nothing that it derives."""

import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pyrolpv.data.files.formats.meshes import markup
from pyrolpv.errors import DataError, blaming, require

FOAM, EXODUS, VTKHDF, LEGACY = "OpenFOAM case", "Exodus file", "VTKHDF file", "legacy VTK file"
XML = "VTK file"
_CLASSES = {
    EXODUS: ("IOIOSS", "vtkIOSSReader"),
    VTKHDF: ("IOHDF", "vtkHDFReader"),
    LEGACY: ("IOLegacy", "vtkDataSetReader"),
}
_XML_NAMES = {"MultiBlockDataSet": "MultiBlockData", "OverlappingAMR": "UniformGridAMR"}
_SELECTIONS = dict.fromkeys((XML, VTKHDF), ("PointDataArray", "CellDataArray"))
_SELECTIONS[EXODUS] = "NodeBlockField", "ElementBlockField"
#: VTK has one window for the errors of all threads.
_LOCK = threading.RLock()


def vtk(module: str) -> Any:
    name = module if "." in module else f"vtk{module}"
    return require(f"vtkmodules.{name}", "fields", "Reading meshes")


class Source:
    """A file or a case. The reader of a whole series is kept, since it holds on to the mesh."""

    def __init__(self, path: Path, kind: str) -> None:
        self.path, self.kind, self._kept = path, kind, None

    def __reduce__(self) -> tuple[Any, ...]:
        return Source, (self.path, self.kind)

    def times(self) -> tuple[float, ...]:
        with self._reader() as reader:
            return _times(reader)

    def data(self, time: float | None, only: str | None) -> Any:
        """VTK's data object at a time, with at least the array `only`, or else with all."""
        with self._reader() as reader:
            _select(reader, self.kind, only)
            reader.Update() if time is None else reader.UpdateTimeStep(time)
            found = reader.GetOutputDataObject(0).NewInstance()
            found.ShallowCopy(reader.GetOutputDataObject(0))
        return found

    @contextmanager
    def _reader(self) -> Iterator[Any]:
        # VTK reports a damaged file only in its window, and goes on with what it has.
        windows, log = vtk("CommonCore").vtkOutputWindow, vtk("CommonCore").vtkLogger
        with _LOCK, blaming(self.path):
            window, before = vtk("CommonCore").vtkStringOutputWindow(), windows.GetInstance()
            windows.SetInstance(window)
            log.SetStderrVerbosity(log.VERBOSITY_OFF)
            try:
                reader = self._kept or _opened(self.path, self.kind)
                self._kept = reader if len(_times(reader)) > 1 else None
                _check(window.GetOutput())
                yield reader
                _check(window.GetOutput())
            finally:
                windows.SetInstance(before)
                log.SetStderrVerbosity(log.VERBOSITY_INFO)


def _check(said: str | bytes) -> None:
    text = said.decode(errors="replace") if isinstance(said, bytes) else said
    if error := re.search(r"(?:ERROR: .*|Warning: .*(?=\n.*Error))\n(?:vtk.*?\): )?(.*)", text):
        raise ValueError(error[1].strip())


def _opened(path: Path, kind: str) -> Any:
    if kind == FOAM:
        return _case(path)
    module, name = _CLASSES.get(kind) or ("IOXML", _xml_class(path))
    reader = getattr(vtk(module), name)()
    reader.SetFileName(str(path))
    if kind == EXODUS:
        reader.ApplyDisplacementsOff()
    if reader.IsA("vtkXMLUniformGridAMRReader"):
        reader.SetMaximumLevelsToReadByDefault(0)
    if kind == LEGACY:
        for arrays in ("Scalars", "Vectors", "Normals", "Tensors", "TCoords", "Fields"):
            getattr(reader, f"ReadAll{arrays}On")()
    reader.UpdateInformation()
    return reader


def _xml_class(path: Path) -> str:
    kind = markup.root_attributes(path).get("type", "").removeprefix("vtk")
    kind = _XML_NAMES.get(kind, kind)
    if kind in ("HyperTreeGrid", "Table") or not hasattr(vtk("IOXML"), f"vtkXML{kind}Reader"):
        raise DataError(f"It is a VTK file of the type {kind!r}, which holds no plain mesh.")
    return f"vtkXML{kind}Reader"


def _case(folder: Path) -> Any:
    reader = vtk("IOParallel").vtkPOpenFOAMReader()
    reader.SetFileName(str(folder / "system" / "controlDict"))
    # A case that ran in parallel has its results in pieces, until they are reconstructed.
    if len(time_folders(folder / "processor0")) > len(time_folders(folder)):
        reader.SetCaseType(reader.DECOMPOSED_CASE)
        # VTK goes on in silence without a piece. Each one names its neighbours.
        texts = (file.read_bytes() for file in folder.glob("processor*/constant/polyMesh/boundary"))
        ranks = {int(rank) for text in texts for rank in re.findall(rb"neighbProcNo +(\d+)", text)}
        pieces = [folder / f"processor{rank}" for rank in sorted(ranks)]
        markup.refuse_missing([str(piece) for piece in pieces if not piece.is_dir()])
    reader.CreateCellToPointOff()
    reader.UpdateInformation()
    for name in map(reader.GetPatchArrayName, range(reader.GetNumberOfPatchArrays())):
        reader.SetPatchArrayStatus(name, not re.search("(^|/)(group|lagrangian)/", name))
    return reader


def time_folders(case: Path) -> list[Path]:
    return [path for path in case.glob("*") if re.fullmatch(r"\d+\.?\d*(e[-+]?\d+)?", path.name)]


def _times(reader: Any) -> tuple[float, ...]:
    key = vtk("CommonExecutionModel").vtkStreamingDemandDrivenPipeline.TIME_STEPS()
    return reader.GetOutputInformation(0).Get(key) or ()


def _select(reader: Any, kind: str, only: str | None) -> None:
    """Spare the reading of the other arrays."""
    if kind == FOAM:
        for name in map(reader.GetCellArrayName, range(reader.GetNumberOfCellArrays())):
            reader.SetCellArrayStatus(name, only in (None, name))
    for getter in _SELECTIONS.get(kind, ()):
        arrays = getattr(reader, f"Get{getter}Selection")()
        for name in map(arrays.GetArrayName, range(arrays.GetNumberOfArrays())):
            arrays.SetArraySetting(name, only in (None, name) or name.startswith("vtkGhost"))
