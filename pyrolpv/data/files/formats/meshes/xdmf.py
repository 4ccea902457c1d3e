"""XDMF time series: XML that points to arrays in HDF5.

VTK's reader is not used. It rounds FEniCS's numbers to single precision, skips its checkpoints,
and gives meshio's fields twice.
"""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from pyrolpv.data import fields
from pyrolpv.data.arrays import Array
from pyrolpv.data.files.formats.meshes import markup
from pyrolpv.data.files.signals import Place, Signal
from pyrolpv.data.files.stored import Watched
from pyrolpv.errors import DataError, blaming, require

_MESH = "Topology", "Geometry"
_TYPES = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}
#: For each step its time, or NaN, and the plain grids that make up its mesh.
_TimedGrids = Iterator[tuple[float, list[Element]]]


class _Step(NamedTuple):
    """The data items of a field at one time, one for each part of the mesh, and the mesh's own."""

    time: float
    parts: list[Element]
    mesh: list[Element]


class _Document:
    """The XML, once all the files and datasets that it points to have proved to be there."""

    def __init__(self, path: Path) -> None:
        self.path, self.root = path.resolve(), markup.parsed(path)
        keys: dict[Path, set[str]] = defaultdict(set)
        for element in self.root.iter():
            if element.tag.endswith("include") and (other := element.get("href")):
                raise DataError(
                    f"This XDMF file includes {other!r}, and nothing is fetched for it. Join the "
                    "files first, as with: xmllint --xinclude --nonet"
                )
            is_stored = element.tag == "DataItem" and not element.get("Reference")
            if is_stored and (location := self._location(element)):
                keys[location[0]].add(location[1])
        try:
            markup.check_present(keys)
            for part in (part for part in keys if keys[part] != {""}):
                with _hdf5(part) as file:
                    markup.refuse_missing(
                        [f"{part}:{k}" for k in sorted(keys[part]) if k not in file]
                    )
        except DataError as error:
            raise DataError(f"It is XDMF, whose numbers lie in other files. {error}") from None
        self._files = {part: Watched(part) for part in keys}

    def find(self, pointer: str) -> Element:
        """What a simple XPath or an element(/1/2) points to, or whose mesh it selects."""
        if numbers := re.fullmatch(r"element\(/1((?:/\d+)*)\)", pointer):
            found = self.root
            for number in numbers[1].split("/")[1:]:
                found = found[int(number) - 1]
            return found
        path = re.sub(r"^xpointer\((.*)\)$", r"\1", pointer.strip()).partition("/*[self::")[0]
        path = re.sub(r"(?<=\])\[1\]", "", "." + path.removeprefix("/Xdmf"))
        if (target := self.root.find(path)) is None:
            raise DataError(f"It refers to {pointer!r}, which it does not hold.")
        return target

    def resolved(self, item: Element) -> Element:
        reference = item.get("Reference")
        if reference is None:
            return item
        return self.find(item.text or "" if reference == "XML" else reference)

    def _location(self, item: Element) -> tuple[Path, str] | None:
        """The file that holds an item's numbers, and for HDF5 their dataset."""
        kind, text = item.get("Format", "XML").upper(), (item.text or "").strip()
        if kind == "XML" or len(item):
            return None
        name, _, key = text.rpartition(":") if kind == "HDF" else (text, "", "")
        return self.path.parent / name, key

    def values(self, item: Element, index: tuple[slice, ...] = ()) -> Array:
        item = self.resolved(item)
        kind, location = item.get("ItemType", "Uniform"), self._location(item)
        if index and location is None:
            return self.values(item).reshape(_shape(item))[index]
        if kind == "HyperSlab":
            start, stride, count = self.values(item[0]).astype(np.int64).reshape(3, -1)
            return self.values(item[1], tuple(map(slice, start, start + stride * count, stride)))
        if kind != "Uniform":
            raise DataError(f"It has a data item of the type {kind}. Save it as .pvd in ParaView.")
        if location is None:
            return np.array((item.text or "").split(), dtype=np.float64)
        path, key = self._files[location[0]].checked(), location[1]
        if key:
            with _hdf5(path) as file:
                return np.asarray(file[key][index])
        name = item.get("NumberType", item.get("DataType", "Float")).lower()
        size = "1" if "char" in name else item.get("Precision", "4")
        order = {"Big": ">", "Little": "<"}.get(item.get("Endian", ""), "=")
        dtype, offset = np.dtype(order + _TYPES[name] + size), int(item.get("Seek", 0))
        return np.array(np.memmap(path, dtype, "r", offset, _shape(item))[index])


@dataclass(frozen=True, eq=False)
class _Reader:
    """Reads a field's steps, and checks the mesh of each once."""

    document: _Document
    steps: Sequence[_Step]
    checked: set[int] = field(default_factory=set)

    def __call__(self, number: int) -> Array:
        step, first, values = self.steps[number], self.steps[0], self.document.values
        with blaming(self.document.path):
            if number not in self.checked:
                if len(step.mesh) != len(first.mesh):
                    raise fields.changed_mesh(number)
                for own, usual in zip(step.mesh, first.mesh, strict=True):
                    is_same = (own.text, own.attrib) == (usual.text, usual.attrib) and not len(own)
                    if not is_same and not np.array_equal(values(own), values(usual)):
                        raise fields.changed_mesh(number)
                self.checked.add(number)
            parts = [np.ravel(values(part)) for part in step.parts]
            for part, item in zip(parts, step.parts, strict=True):
                if part.size != math.prod(shape := _shape(self.document.resolved(item))):
                    raise DataError(f"Step {number} has {part.size} numbers for the shape {shape}.")
            return np.concatenate(parts)


def read(path: Path, root: Place) -> list[Signal]:
    """Each attribute of the grids, with the times at which it was written."""
    document, steps_of = _Document(path), defaultdict(list)
    for domain in document.root.iter("Domain"):
        for time, grids in _timed_grids(document, domain):
            own: dict[tuple[str, str], _Step] = {}
            for grid in grids:
                for attribute in grid.findall("Attribute"):
                    items = attribute.findall("DataItem")
                    # A FEniCS checkpoint has its values second, among the numbering of them.
                    values = items.pop(1 if attribute.get("ItemType") and len(items) > 1 else 0)
                    key = attribute.get("Center", "Node").lower(), attribute.get("Name", "")
                    step = own.setdefault(key, _Step(time, [], []))
                    step.parts.append(values)
                    step.mesh.extend([*_mesh(document, grid), *items])
            for key, step in own.items():
                steps_of[key].append(step)
    if not steps_of:
        raise DataError("This XDMF file holds no time series of a field.")
    names = [name for _, name in steps_of]
    return [
        _signal(document, root.child(centre) if names.count(name) > 1 else root, name, steps)
        for (centre, name), steps in steps_of.items()
    ]


def _signal(document: _Document, parent: Place, name: str, steps: list[_Step]) -> Signal:
    place = parent.child(name)
    shapes = [[_shape(document.resolved(part)) for part in step.parts] for step in steps]
    if changed := [number for number, own in enumerate(shapes) if own != shapes[0]]:
        return Signal(place, problem=f"cannot be read. {fields.changed_mesh(changed[0])}")
    shape = (sum(own[0] for own in shapes[0]), *shapes[0][0][1:])
    if len({own[1:] for own in shapes[0]}) > 1:
        shape = (sum(map(math.prod, shapes[0])),)
    if len(shape) > 1 and shape[-1] == 1:
        shape = shape[:-1]
    series = fields.Series(_Reader(document, steps), (len(steps), *shape))
    times = np.array([step.time for step in steps])
    clock = None if np.isnan(times).all() else Signal(place.child("time"), times)
    return Signal(place, series, time_axis=0, is_field=True, clock=clock)


def _timed_grids(document: _Document, parent: Element) -> _TimedGrids:
    grids = parent.findall("Grid")
    if not _is_temporal(parent) and (
        holders := [g for g in grids if any(map(_is_temporal, g.iter()))]
    ):
        yield from _side_by_side([_timed_grids(document, each) for each in holders])
        grids = [grid for grid in grids if grid not in holders]
    for grid, time in zip(grids, _times(document, parent, len(grids)), strict=True):
        stamp = grid.find(".//Time[@Value]")
        if any(map(_is_temporal, grid.iter())):
            yield from _timed_grids(document, grid)
        elif stamp is not None or _is_temporal(parent):
            own = time if stamp is None else float(stamp.attrib["Value"])
            yield own, [part for part in grid.iter("Grid") if part.find("Grid") is None]


def _is_temporal(grid: Element) -> bool:
    return grid.get("CollectionType", "").lower() == "temporal"


def _side_by_side(parts: list[_TimedGrids]) -> _TimedGrids:
    """The steps of a mesh whose parts each have a series. Without times, their order pairs them."""
    if len(parts) == 1:
        return parts[0]
    steps: dict[object, tuple[float, list[Element]]] = {}
    for part in parts:
        repeats = Counter[str]()
        for time, grids in part:
            repeats[str(time)] += 1
            steps.setdefault((str(time), repeats[str(time)]), (time, []))[1].extend(grids)
    return iter(sorted(steps.values(), key=lambda step: step[0]))


def _times(document: _Document, collection: Element, count: int) -> Array:
    """The times that a collection lists for its grids; else NaN."""
    item, stamp = collection.find("Time/DataItem"), collection.find("Time")
    if item is None or stamp is None:
        return np.full(count, np.nan)
    times = np.ravel(document.values(item))
    if stamp.get("TimeType", stamp.get("Type")) == "HyperSlab":
        times = times[0] + times[1] * np.arange(count)
    if len(times) != count:
        raise DataError(f"It lists {len(times)} times for {count} steps.")
    return times


def _mesh(document: _Document, grid: Element) -> Iterator[Element]:
    """The data items of a grid's points and cells, which it may take from another grid."""
    for child in grid:
        owners = [child]
        if child.tag.endswith("include"):
            target = document.find(child.attrib["xpointer"])
            owners = [target] if target.tag in _MESH else list(target)
        for owner in (owner for owner in owners if owner.tag in _MESH):
            yield from map(document.resolved, document.resolved(owner).findall("DataItem"))


def _hdf5(path: Path) -> Any:
    return require("h5py", "fields", "Reading XDMF").File(path, "r")


def _shape(item: Any) -> tuple[int, ...]:
    return tuple(int(side) for side in item.attrib["Dimensions"].split())
