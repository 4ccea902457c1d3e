"""The arrays of VTK's data objects, block by block and without ghosts."""

import zlib
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pyrolpv.data.arrays import Array
from pyrolpv.data.files.formats.meshes.readers import EXODUS, Source, vtk

#: The bits of vtkGhostType for what another piece owns, or is hidden, or is covered by finer cells.
_LEFT_OUT = {"point": 1 | 2, "cell": 1 | 8 | 32}
Block = tuple[str, ...]


class Piece(NamedTuple):
    """A part of one step. Its time is None in a file of one step."""

    source: Source
    time: float | None = None
    block: Block = ()


class Part(NamedTuple):
    """An array of one block, with a row for each "point" or each "cell", or a "global" one."""

    block: Block
    centre: str
    name: str
    values: Array


def snapshot(pieces: Sequence[Piece], only: str | None) -> tuple[list[Part], list[object]]:
    """The arrays of one step, and what tells its mesh from others: first, how cells are joined."""
    parts, mesh = [], list[object]()
    for source, time, block in pieces:
        data = source.data(time, only)
        if source.kind == EXODUS:
            parts += [Part((), "global", *array) for array in _arrays(data.GetFieldData())]
        for name, grid in _grids(data, block):
            sums = [zlib.crc32(_numpy(array).data) for array in _mesh_arrays(grid)]
            mesh += [
                *sums[::-1],
                grid.GetNumberOfPoints(),
                grid.GetNumberOfCells(),
                grid.GetBounds(),
            ]
            for centre, owner in (("point", grid.GetPointData()), ("cell", grid.GetCellData())):
                arrays = dict(_arrays(owner))
                ghosts = np.flatnonzero(arrays.pop("vtkGhostType", 0) & _LEFT_OUT[centre])
                mesh.append(zlib.crc32(ghosts.data))
                parts += [Part(name, centre, n, np.delete(v, ghosts, 0)) for n, v in arrays.items()]
    return parts, mesh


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
        # VTK adds arrays of its own that only number the points and the cells.
        if (
            array is not None
            and array.GetName()
            and not (array.IsA("vtkBitArray") or _is_numbering(array))
        ):
            yield array.GetName(), _numpy(array)


def _is_numbering(array: Any) -> bool:
    return array.GetDataTypeAsString() == "idtype" and array.GetName() in ("ids", "object_id")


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
