"""HDF5 files, whose large arrays stay on disk."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from pyrolpv.data import disk
from pyrolpv.data.files.formats import hdf5_steps, netcdf
from pyrolpv.data.files.signals import Place, Signal, columns_of, from_array
from pyrolpv.errors import blaming, require


@dataclass(frozen=True, eq=False)
class _Stored:
    """A dataset, unread. It holds no open file, so it locks nobody out.

    Attributes:
        packing: The attributes by which its numbers are unpacked.
        by_columns: Whether its axes count in reverse, as MATLAB's do.
    """

    file: Path
    key: str
    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: tuple[int, ...] | None
    packing: Mapping[str, Any]
    by_columns: bool = False

    @property
    def T(self) -> "_Stored":
        shape, chunks = self.shape[::-1], self.chunks and self.chunks[::-1]
        return replace(self, shape=shape, chunks=chunks, by_columns=not self.by_columns)

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        h5py = require("h5py", "files", "Reading HDF5")
        with blaming(self.file), h5py.File(self.file, "r") as file:
            block = file[self.key][index[::-1]].T if self.by_columns else file[self.key][index]
        return netcdf.unpacked(block, self.packing)


def values_of(node: Any) -> Any:
    """A dataset's values, which stay on disk if they are many and have several axes."""
    if node.ndim < 2 or node.dtype.kind not in "biuf" or not disk.is_large(node):
        return netcdf.unpacked(np.asarray(node[()]), netcdf.packing_of(node.attrs))
    return _unread(node)


def _unread(node: Any) -> _Stored:
    packing = netcdf.packing_of(node.attrs)
    file, dtype = Path(node.file.filename).resolve(), np.dtype(float) if packing else node.dtype
    return _Stored(file, node.name, node.shape, dtype, node.chunks, packing)


def read(path: Path, root: Place) -> list[Signal]:
    """Every dataset, every series with a dataset for each step, and every numeric attribute."""
    h5py = require("h5py", "files", "Reading HDF5")

    def walk(node: Any, place: Place, above: tuple[Any, ...]) -> Iterator[Signal]:
        if isinstance(node, h5py.Group) and node not in above:
            series, left_on_disk = hdf5_steps.series_in(node, place)
            yield from series
            for name in node:
                child, at = node.get(name), place.child(name)
                if child is not None and name not in left_on_disk:
                    yield from walk(child, at, (*above, node))
                elif isinstance(child, h5py.Dataset):
                    yield from_array(at, _unread(child))
        elif isinstance(node, h5py.Dataset):
            yield from _dataset(node, place)
        for name in node.attrs:
            attribute = node.attrs.get_id(name)
            if attribute.dtype.kind in "iuf" and attribute.shape in ((), (1,)):
                yield from_array(place.child(name), np.asarray(node.attrs[name]))

    with h5py.File(path, "r") as file:
        return list(walk(file, root, ()))


def _dataset(node: Any, place: Place) -> list[Signal]:
    if node.shape is None:
        return [Signal(place, problem="is empty")]
    try:
        signals = columns_of(place, values_of(node))
    except ImportError as error:
        return [Signal(place, problem=f"is packed, or has a fill value. {error}")]
    return [netcdf.with_unit(signal, node.attrs) for signal in signals]
