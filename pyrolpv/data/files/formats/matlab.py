"""MAT-files: arrays, structs and cells, and the objects that MATLAB and Simulink log data in."""

import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import scipy.io
import scipy.sparse

from pyrolpv.data import disk
from pyrolpv.data.files.formats import dspace, hdf5, modelica, simulink
from pyrolpv.data.files.formats.matlab_values import (
    IS_HELD,
    fields_of,
    is_filled,
    text_of,
    time_first,
    vector_of,
)
from pyrolpv.data.files.signals import SECONDS, Place, Signal, from_array, from_frame
from pyrolpv.errors import require

_NUMERIC = {b"double", b"single", b"logical"}
_NUMERIC |= {f"{sign}int{bits}".encode() for sign in ("", "u") for bits in (8, 16, 32, 64)}


def read_v5(file: BinaryIO, root: Place) -> list[Signal]:
    """A file of version 4 to 7. Only one with objects in it needs mat-io."""
    header = file.read(128)
    obstacle = "is a MATLAB object: save its numbers as plain arrays"
    with warnings.catch_warnings(action="ignore"):
        # These bytes point to the data of objects such as timeseries and tables.
        if header.startswith(b"MATLAB") and header[116:124].strip(b"\0 "):
            try:
                matio = require("matio", "files", "Reading it")
                return _variables(matio.load_from_mat(file.name), root)
            except Exception as error:
                obstacle = f"is a MATLAB object, which could not be read. {error}"
        # Modelica's results start with this name, and hold their texts as matrices of letters.
        variables = scipy.io.loadmat(file, chars_as_strings=b"Aclass" not in header)
        if b"Aclass" in header and (signals := modelica.read(variables, root)):
            # Its matrices stay within reach, under their own names.
            matrices = {name: value for name, value in variables.items() if name[:4] == "data"}
            return signals + _variables(matrices, root)
    hidden = {k: v for k, v in variables.items() if isinstance(v, scipy.io.matlab.MatlabOpaque)}
    names = [value[0][0].decode() if key == "None" else key for key, value in hidden.items()]
    plain = {key: value for key, value in variables.items() if key not in hidden}
    return _variables(plain, root) + [Signal(root.child(name), problem=obstacle) for name in names]


def read_v73(path: Path, root: Place) -> list[Signal]:
    """A file of version 7.3. Of a variable with a large array, only the arrays are taken."""
    signals, others = [], []
    with require("h5py", "files", "Reading a v7.3 MAT-file").File(path, "r") as file:
        for name in (name for name in file if not name.startswith("#")):
            nodes = list(_numeric_nodes(file[name], root.child(name)))
            if any(disk.is_large(node) for _, node in nodes):
                # HDF5 lists MATLAB's axes in reverse.
                signals += [from_array(at, hdf5.values_of(node).T) for at, node in nodes]
            else:
                others.append(name)
        return signals + simulink.with_streams(_loaded(path, others, root) if others else [], file)


def _loaded(path: Path, names: list[str], root: Place) -> list[Signal]:
    """The variables `names`. One that cannot be read does not hide the others."""
    matio = require("matio", "files", "Reading a v7.3 MAT-file")
    try:
        with warnings.catch_warnings(action="ignore"):
            return _variables(matio.load_from_mat(str(path), variable_names=list(names)), root)
    except MemoryError:
        raise
    except Exception as error:
        if len(names) > 1:
            return [signal for name in names for signal in _loaded(path, [name], root)]
        problem = f"could not be read ({error}): save its numbers as plain arrays"
        return [Signal(root.child(names[0]), problem=problem)]


def _numeric_nodes(node: Any, place: Place) -> Iterator[tuple[Place, Any]]:
    """The real arrays in a v7.3 variable of structs and cells, none of them read."""
    kind = node.attrs.get("MATLAB_class")
    if "MATLAB_empty" in node.attrs or "MATLAB_sparse" in node.attrs:
        return
    if kind in _NUMERIC and node.dtype.kind in "biuf":
        yield place, node
    elif kind == b"cell":
        for index, reference in enumerate(node[()].flat):
            yield from _numeric_nodes(node.file[reference], place.item(index, node.size))
    elif kind == b"struct":
        for name, child in node.items():
            if "MATLAB_class" in child.attrs:
                yield from _numeric_nodes(child, place.child(name))
                continue
            for index, reference in enumerate(child[()].flat):
                at = place.item(index, child.size).child(name)
                yield from _numeric_nodes(node.file[reference], at)


def _variables(variables: Mapping[str, Any], root: Place) -> list[Signal]:
    named = {name: value for name, value in variables.items() if not name.startswith("__")}
    return [signal for name, value in named.items() for signal in _walk(value, root.child(name))]


def _walk(value: Any, place: Place) -> list[Signal]:
    try:
        return list(_unpack(value, place))
    except (KeyError, IndexError, TypeError, ValueError, AttributeError):
        return [Signal(place, problem="has an unknown layout: save its numbers as plain arrays")]


def _unpack(value: Any, place: Place) -> Iterator[Signal]:
    kind = getattr(value, "classname", None)
    if scipy.sparse.issparse(value):
        yield from_array(place, value.toarray())
    elif hasattr(value, "iloc"):
        yield from from_frame(value, place)
    elif isinstance(value, scipy.io.matlab.MatlabOpaque):
        yield Signal(place, problem="is a MATLAB object, which needs mat-io (the extra 'files')")
    elif isinstance(value, np.ndarray) and value.size and value.dtype.kind in "OV":
        yield from dspace.named_entries(value, list(_items(value, place, kind)))
    elif isinstance(value, np.ndarray):
        yield from_array(place, value)
    elif kind == "timeseries":
        yield _timeseries(value.properties, place)
    elif kind == "iddata":
        yield from _iddata(value.properties, place)
    elif kind in simulink.CLASSES:
        yield from simulink.read_object(value, place, _walk)
    elif kind:
        yield Signal(place, problem=f"is a MATLAB {kind} object, not an array of samples")
    else:
        yield Signal(place, problem="holds no numbers")


def _items(array: np.ndarray, place: Place, kind: str | None) -> Iterator[Signal]:
    """The signals in each entry of a cell or struct array."""
    items = np.asarray(array).ravel(order="F")
    for index, item in enumerate(items):
        at = place.item(index, len(items))
        if not array.dtype.names:
            yield from _walk(item, at)
        else:
            yield from (_iddata if kind == "iddata" else _struct)(fields_of(item), at)


def _struct(fields: dict[str, Any], place: Place) -> list[Signal]:
    for layout in (simulink.read_struct, dspace.read_struct):
        if (signals := layout(fields, place, _walk)) is not None:
            return signals
    return [signal for name, value in fields.items() for signal in _walk(value, place.child(name))]


def _timeseries(properties: dict[str, Any], place: Place) -> Signal:
    info, data = fields_of(properties["TimeInfo"]), properties.get("Data_")
    stored, first = fields_of(properties.get("Storage_")), properties.get("IsTimeFirst_")
    if not is_filled(data):
        # Streamed samples have an order of their own.
        data = stored.get("Data_", stored.get("Data"))
        first = stored.get("IsTimeStorageFirst", first)
    times = [source.get("Time_") for source in (info, properties, stored)] + [stored.get("Time")]
    if data is None or not is_filled(data):
        remedy = f"y = {place.path}.Data; t = {place.path}.Time; save data.mat y t"
        return Signal(place, problem=f"is a timeseries without its samples. In MATLAB: {remedy}")
    clock = next((vector_of(t) for t in times if is_filled(t)), None)
    if clock is None:
        start, step, length = (vector_of(info[k])[0] for k in ("Start_", "Increment_", "Length"))
        clock = start + step * np.arange(int(length))
    method = fields_of(fields_of(properties.get("DataInfo")).get("Interpolation"))
    last = not vector_of(first)[0] if is_filled(first) else len(data) != len(clock)
    return from_array(
        place,
        time_first(data, last),
        time_axis=0,
        is_held=IS_HELD.get(text_of(method.get("Name"))),
        aliases=place.child("Data").spellings,
    ).timed(clock * SECONDS[text_of(info.get("Units")) or "seconds"])


def _iddata(fields: dict[str, Any], place: Place) -> Iterator[Signal]:
    if text_of(fields.get("Domain")).lower() == "frequency":
        yield Signal(place, problem="holds frequency-domain data: save ifft of it")
        return
    unit = SECONDS[text_of(fields.get("TimeUnit")).lower() or "seconds"]
    steps, instants = fields["Ts"].ravel(), np.ravel(fields.get("SamplingInstants", []))
    for index, step in enumerate(steps):
        for role, side in (("u", "Input"), ("y", "Output")):
            values = fields[f"{side}Data"].ravel()[index]
            if not is_filled(values):
                continue
            if is_filled(step):
                clock = vector_of(step)[0] * np.arange(len(values))
            else:
                clock = vector_of(instants[index])
            run = place.item(index, len(steps))
            names = tuple(map(text_of, fields[f"{side}Name"].ravel()))
            yield from_array(
                run.child(role),
                values,
                time_axis=0,
                role=role,
                channels=names if all(names) and len(names) == values.shape[1] else (),
                aliases=run.child(f"{side}Data").spellings,
            ).timed(unit * clock)
