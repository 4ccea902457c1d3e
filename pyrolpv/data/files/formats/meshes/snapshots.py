"""The arrays of VTK's data objects, block by block and without ghosts."""

import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pyrolpv.data.arrays import Array
from pyrolpv.data.files.formats.meshes.readers import EXODUS, Source, vtk
from pyrolpv.data.files.stored import Watched

#: The bits of vtkGhostType for what another piece owns, or is hidden, or is covered by finer cells.
_LEFT_OUT = {"point": 1 | 2, "cell": 1 | 8 | 32}
#: OpenFOAM's volume, and the blocks beside it. A driven patch holds the input itself.
_VOLUME, _BESIDE = {"internal", "internalMesh"}, {"boundary", "Patches", "lagrangian"}
Block = tuple[str, ...]
#: An array's block, or () for the whole mesh; "point", "cell" or "global"; and its name.
Key = tuple[Block, str, str]


class Piece(NamedTuple):
    """A part of one step, and the files that hold it. Its time is None in a file of one step."""

    source: Source
    files: Sequence[Watched]
    time: float | None = None
    block: Block = ()


def snapshot(pieces: Sequence[Piece], only: str | None) -> tuple[dict[Key, list[Array]], list]:
    """The arrays of one step, and what tells its mesh from others: first, how cells are joined."""
    parts, mesh = list[tuple[Block, str, str, Array]](), list[object]()
    for source, files, time, block in pieces:
        for file in files:
            file.checked()
        data = source.data(time, only)
        if source.kind == EXODUS:
            parts += [((), "global", *array) for array in _arrays(data.GetFieldData())]
        for name, grid in _grids(data, block):
            mesh += [zlib.crc32(_numpy(array).data) for array in reversed(_mesh_arrays(grid))]
            mesh += [grid.GetNumberOfPoints(), grid.GetNumberOfCells(), grid.GetBounds()]
            for centre, owner in (("point", grid.GetPointData()), ("cell", grid.GetCellData())):
                arrays = dict(_arrays(owner))
                ghosts = np.flatnonzero(arrays.pop("vtkGhostType", 0) & _LEFT_OUT[centre])
                mesh.append(zlib.crc32(ghosts.data))
                parts += [(name, centre, n, np.delete(v, ghosts, 0)) for n, v in arrays.items()]
    found: dict[Key, list[Array]] = defaultdict(list)
    is_foam = any(_VOLUME & {*block} for block, *_ in parts)
    for block, centre, field, values in parts:
        if not (is_foam and _BESIDE & {*block}):
            found[(), centre, field].append(values)
        if block:
            found[block, centre, field].append(values)
    return found, mesh


def _grids(data: Any, block: Block) -> Iterator[tuple[Block, Any]]:
    if data is None or data.IsA("vtkDataSet"):
        yield from [(block, data)] if data is not None and data.GetNumberOfPoints() else []
        return
    children = data.NewIterator()
    if children.IsA("vtkDataObjectTreeIterator") and "AMR" not in data.GetClassName():
        children.VisitOnlyLeavesOff()
        children.TraverseSubTreeOff()
    children.InitTraversal()
    while not children.IsDoneWithTraversal():
        name = children.HasCurrentMetaData() and children.GetCurrentMetaData().Get(data.NAME())
        yield from _grids(children.GetCurrentDataObject(), (*block, name) if name else block)
        children.GoToNextItem()


def _arrays(owner: Any) -> Iterator[tuple[str, Any]]:
    for array in map(owner.GetArray, range(owner.GetNumberOfArrays())):
        if array is None or not array.GetName() or array.IsA("vtkBitArray"):
            continue
        # VTK adds arrays of its own that only number the points and the cells.
        if array.GetDataTypeAsString() != "idtype" or array.GetName() not in ("ids", "object_id"):
            yield array.GetName(), _numpy(array)


def _numpy(array: Any) -> np.ndarray:
    return vtk("util.numpy_support").vtk_to_numpy(array)


def _mesh_arrays(grid: Any) -> list[Any]:
    """The points and the cells, as far as a grid stores them."""
    if grid.IsA("vtkRectilinearGrid"):
        return [grid.GetXCoordinates(), grid.GetYCoordinates(), grid.GetZCoordinates()]
    arrays = [grid.GetPoints().GetData()] if grid.IsA("vtkPointSet") else []
    if grid.IsA("vtkUnstructuredGrid") and grid.GetNumberOfCells():
        arrays.append(grid.GetCells().GetConnectivityArray())
    return arrays
