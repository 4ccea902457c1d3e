"""HDF5 files, whose large arrays stay on disk. One that names its layout is not read as plain."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pyrolpv.data import disk
from pyrolpv.data.files.formats import hdf5_steps, netcdf
from pyrolpv.data.files.signals import Place, Signal, columns_of, from_array
from pyrolpv.data.files.stored import Unread, Watched
from pyrolpv.errors import DataError, require

#: By a member of the root group. Their datasets hold ghost cells and components one after another.
_MESHES = {"CGNSLibraryVersion": "CGNS", "INFOS_GENERALES": "MED"}
#: Attributes that only netCDF writes. Files from before its version 4.4.1 lack the first.
_NETCDF = {"_NCProperties", "_Netcdf4Dimid", "_Netcdf4Coordinates", "_nc3_strict"}


def values_of(node: Any, *, unread: bool = False) -> Any:
    """A dataset's values, which stay on disk if they are many and have several axes."""
    if not unread and (node.ndim < 2 or node.dtype.kind not in "biuf" or not disk.is_large(node)):
        return netcdf.unpacked(np.asarray(node[()]), node.attrs, {})
    dtype = netcdf.unpacked(np.zeros(1, node.dtype), node.attrs, {}).dtype
    block = partial(hdf5_steps.block, Watched(node.file.filename), node.name)
    return Unread(block, node.shape, dtype, node.chunks)


def read(path: Path, root: Place) -> list[Signal]:
    """A netCDF-4 file's variables; else each dataset, series of steps and numeric attribute."""
    h5py = require("h5py", "files", "Reading HDF5")
    with h5py.File(path, "r") as file:
        for member, name in _MESHES.items():
            if member in file:
                raise DataError(
                    f"It is a {name} file. Open it in ParaView, and save its time steps as .pvd."
                )
        # Records and ragged rows have no conventions in netCDF, and xarray fails on them.
        apart, attributes = {"": list[str]()}, set(file.attrs)

        def note(name: str, node: Any) -> None:
            attributes.update(node.attrs)
            if isinstance(node, h5py.Group):
                apart[name] = []
            elif isinstance(node, h5py.Dataset) and node.dtype.kind in "VO":
                group, _, own = name.rpartition("/")
                apart[group] += [] if h5py.check_string_dtype(node.dtype) else [own]

        file.visititems(note)
        # The oldest netCDF-4 files have nothing but HDF5's dimension scales.
        is_old = "DIMENSION_LIST" in attributes and path.suffix.lower() in (".nc", ".nc4", ".cdf")
        if not (attributes & _NETCDF or is_old):
            return list(_walk(file, root, ()))
        signals = []
        for group, names in apart.items():
            signals += netcdf.read_group(path, root.descendant(group), f"/{group}", without=names)
            for key in (f"{group}/{name}" for name in names):
                signals += _dataset(file[key], root.descendant(key))
        return signals


def _walk(node: Any, place: Place, above: tuple[Any, ...]) -> Iterator[Signal]:
    if "pandas_type" in node.attrs and not _is_plain_table(node):
        remedy = "Read it with pandas.read_hdf, and give its columns to pyrolpv.Dataset"
        yield Signal(place, problem=f"is in the layout of pandas' HDFStore. {remedy}")
        return
    if hasattr(node, "shape"):
        yield from _dataset(node, place)
    elif hasattr(node, "keys") and node not in above:
        series, left_on_disk = hdf5_steps.series_in(node, place)
        yield from series
        for name, child in node.items():
            if child is not None and name not in left_on_disk:
                yield from _walk(child, place.child(name), (*above, node))
            elif hasattr(child, "shape"):
                yield from_array(place.child(name), values_of(child, unread=True))
    numeric = (name for name in node.attrs if node.attrs.get_id(name).dtype.kind in "iuf")
    yield from netcdf.numbers_in({name: node.attrs[name] for name in numeric}, place)


def _is_plain_table(group: Any) -> bool:
    """Whether pandas has kept each column under its name, and no times in the index."""
    table = group.get("table")
    is_numbered = table is not None and table.attrs.get("index_kind") == b"integer"
    return is_numbered and "values_block_0" not in table.dtype.names


def _dataset(node: Any, place: Place) -> list[Signal]:
    if node.shape is None:
        return [Signal(place, problem="is empty")]
    is_nexus = "NX_class" in node.parent.attrs
    if is_nexus and _is_scaled(node):
        return [Signal(place, problem="has a NeXus scaling, which is not applied. Save it scaled")]
    date = node.attrs.get("start", "") if is_nexus else ""
    try:
        signals = [
            netcdf.with_unit(s, node.attrs, date) for s in columns_of(place, values_of(node))
        ]
    except ImportError as error:
        return [Signal(place, problem=f"follows netCDF's conventions. {error}")]
    for axis, scales in enumerate(node.dims if "DIMENSION_LIST" in node.attrs else ()):
        # netCDF's dimensions without a coordinate are scales to which nothing was written.
        written = (scale for scale in scales.values() if scale.id.get_storage_size())
        for scale in (s for s in written if s.shape == (node.shape[axis],) and s != node):
            clock = from_array(Place().descendant(scale.name), values_of(scale))
            if netcdf.is_time(clock, scale.attrs) and not clock.problem:
                clock = netcdf.with_unit(clock, scale.attrs)
                return [replace(signal, time_axis=axis, clock=clock) for signal in signals]
    return signals


def _is_scaled(node: Any) -> bool:
    """Whether NeXus gives it a factor or an offset."""
    name = node.name.rpartition("/")[2]
    prefixes = (f"{name}_", "") if name == "data" else (f"{name}_",)
    beside = (prefix + key for prefix in prefixes for key in ("scaling_factor", "offset"))
    return "scaling_factor" in node.attrs or any(other in node.parent for other in beside)
