"""MAT-files: arrays, structs and cells, and the objects that MATLAB and Simulink log data in."""

import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from pyrolpv.data.arrays import Array
from pyrolpv.data.files import hdf5
from pyrolpv.data.files.signals import SECONDS, Place, Signal, from_array
from pyrolpv.errors import require

_NUMERIC = {b"double", b"single", b"logical"}
_NUMERIC |= {f"{sign}int{bits}".encode() for sign in ("", "u") for bits in (8, 16, 32, 64)}
_DATASET = (
    "is a Simulink Dataset, which only MATLAB can unpack. Save its timeseries instead: "
    "y = {name}{{1}}.Values; save data.mat y. Or log in the format 'Structure with time'"
)


def read_v5(path: Path, root: Place) -> list[Signal]:
    """A file of version 4 to 7. Only one with objects in it needs mat-io."""
    with path.open("rb") as file:
        header = file.read(128)
    obstacle = "is a MATLAB object: save its numbers as plain arrays"
    with warnings.catch_warnings(action="ignore"):
        # These bytes point to the data of objects such as timeseries and tables.
        if header.startswith(b"MATLAB") and header[116:124].strip(b"\0 "):
            try:
                matio = require("matio", "files", "Reading it")
                return _variables(matio.load_from_mat(str(path)), root)
            except Exception as error:
                obstacle = f"is a MATLAB object, which could not be read. {error}"
        variables = scipy.io.loadmat(path, appendmat=False)
    hidden = {k: v for k, v in variables.items() if isinstance(v, scipy.io.matlab.MatlabOpaque)}
    names = [value[0][0].decode() if key == "None" else key for key, value in hidden.items()]
    plain = {key: value for key, value in variables.items() if key not in hidden}
    return _variables(plain, root) + [Signal(root.child(name), problem=obstacle) for name in names]


def read_v73(path: Path, root: Place) -> list[Signal]:
    """A file of version 7.3. Of a variable with a large array, only the arrays are taken."""
    h5py = require("h5py", "files", "Reading a v7.3 MAT-file")
    signals, others = [], []
    with h5py.File(path, "r") as file:
        for name in (name for name in file if not name.startswith("#")):
            nodes = list(_numeric_nodes(file[name], root.child(name)))
            if any(node.nbytes > hdf5.LARGE_BYTES for _, node in nodes):
                signals += [_array_signal(path, node, at) for at, node in nodes]
            else:
                others.append(name)
    return signals + (_loaded(path, others, root) if others else [])


def _array_signal(path: Path, node: Any, place: Place) -> Signal:
    """HDF5 lists MATLAB's axes in reverse."""
    if sum(side > 1 for side in node.shape) > 2:
        return hdf5.too_many_axes(place, node.shape[::-1])
    return from_array(place, hdf5.stored_array(path, node).T)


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
        yield from _table(value, place)
    elif isinstance(value, scipy.io.matlab.MatlabOpaque):
        yield Signal(place, problem="is a MATLAB object, which needs mat-io (the extra 'files')")
    elif isinstance(value, np.ndarray) and value.size and value.dtype.kind in "OV":
        items = np.asarray(value).ravel(order="F")
        for index, item in enumerate(items):
            at = place.item(index, len(items))
            if not value.dtype.names:
                yield from _walk(item, at)
            else:
                yield from (_iddata if kind == "iddata" else _struct)(_fields(item), at)
    elif isinstance(value, np.ndarray):
        yield from_array(place, value)
    elif kind == "timeseries":
        yield _timeseries(value.properties, place)
    elif kind == "iddata":
        yield from _iddata(value.properties, place)
    elif kind == "Simulink.SimulationOutput":
        yield from _walk(value.properties["Data"], place)
    elif kind == "Simulink.SimulationData.Dataset":
        yield Signal(place, problem=_DATASET.format(name=place.path))
    elif kind:
        yield Signal(place, problem=f"is a MATLAB {kind} object, not an array of samples")
    else:
        yield Signal(place, problem="holds no numbers")


def _fields(value: Any) -> dict[str, Any]:
    """The fields of one struct, or the properties of one object."""
    if hasattr(value, "properties"):
        return dict(value.properties)
    item = np.asarray(value).ravel()[0]
    return {name: item[name] for name in item.dtype.names}


def _filled(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.size > 0


def _text(value: Any) -> str:
    return str(value.ravel()[0]).strip() if _filled(value) and value.dtype.kind in "UT" else ""


def _vector(value: Any) -> Array:
    return np.asarray(value, dtype=np.float64).ravel()


def _time_first(values: np.ndarray, time_is_last: bool) -> np.ndarray:
    """(time, channels), with the entries of a matrix signal in MATLAB's order."""
    values = np.moveaxis(values, -1, 0) if time_is_last else values
    return values.reshape(len(values), -1, order="F")


def _struct(fields: dict[str, Any], place: Place) -> Iterator[Signal]:
    logs = fields.get("signals")
    if not (isinstance(logs, np.ndarray) and "values" in (logs.dtype.names or ())):
        for name, value in fields.items():
            yield from _walk(value, place.child(name))
        return
    # Simulink's structure with time: its signals lie side by side, and are not experiments.
    clock = _vector(fields["time"]) if _filled(fields.get("time")) else None
    if clock is not None:
        yield from_array(place.child("time"), clock, role="time")
    for index, log in enumerate(map(_fields, logs.ravel())):
        names = [f"signals[{index}]", "signals"][: 1 + (logs.size == 1)]
        names += [f"{name}.values" for name in names]
        label = _text(log.get("label")).strip("<>")
        at, *others = map(place.child, [label] * bool(label) + names)
        at = Place(at.path, at.family, label or (place.name if logs.size == 1 else at.name), at.run)
        values = _time_first(log["values"], log["values"].ndim > 2)
        aliases = tuple(name for other in others for name in (other.path, other.family))
        yield from_array(at, values, upright=True, clock=clock, aliases=aliases)


def _timeseries(properties: dict[str, Any], place: Place) -> Signal:
    info, data = _fields(properties["TimeInfo"]), properties.get("Data_")
    stored = _stored(properties.get("Storage_"))
    data = data if _filled(data) else stored.get("Data_", stored.get("Data"))
    times = [source.get("Time_") for source in (info, properties, stored)] + [stored.get("Time")]
    if data is None or not _filled(data):
        remedy = f"y = {place.path}.Data; t = {place.path}.Time; save data.mat y t"
        return Signal(place, problem=f"is a timeseries without its samples. In MATLAB: {remedy}")
    clock = next((_vector(t) for t in times if _filled(t)), None)
    if clock is None:
        start, step, length = (_vector(info[k])[0] for k in ("Start_", "Increment_", "Length"))
        clock = start + step * np.arange(int(length))
    first = properties.get("IsTimeFirst_")
    last = not _vector(first)[0] if _filled(first) else len(data) != len(clock)
    return from_array(
        place,
        _time_first(data, last),
        upright=True,
        clock=clock * SECONDS[_text(info.get("Units")) or "seconds"],
        held=_is_held(properties),
        aliases=(place.child("Data").path, place.child("Data").family),
    )


def _stored(storage: Any) -> dict[str, Any]:
    return _fields(storage) if hasattr(storage, "properties") else {}


def _is_held(properties: dict[str, Any]) -> bool | None:
    method = _stored(_stored(properties.get("DataInfo")).get("Interpolation"))
    return {"zoh": True, "linear": False}.get(_text(method.get("Name")))


def _iddata(fields: dict[str, Any], place: Place) -> Iterator[Signal]:
    if _text(fields.get("Domain")).lower() == "frequency":
        yield Signal(place, problem="holds frequency-domain data: save ifft of it")
        return
    unit = SECONDS[_text(fields.get("TimeUnit")).lower() or "seconds"]
    steps, instants = fields["Ts"].ravel(), np.ravel(fields.get("SamplingInstants", []))
    for index, step in enumerate(steps):
        for role, side in (("u", "Input"), ("y", "Output")):
            values = fields[f"{side}Data"].ravel()[index]
            if not _filled(values):
                continue
            if _filled(step):
                clock = _vector(step)[0] * np.arange(len(values))
            else:
                clock = _vector(instants[index])
            run = place.item(index, len(steps))
            other = run.child(f"{side}Data")
            names = tuple(map(_text, fields[f"{side}Name"].ravel()))
            yield from_array(
                run.child(role),
                values,
                upright=True,
                clock=unit * clock,
                role=role,
                channels=names if all(names) and len(names) == values.shape[1] else (),
                aliases=(other.path, other.family),
            )


def _table(table: Any, place: Place) -> Iterator[Signal]:
    clock = None
    if table.index.dtype.kind in "mM" and len(table):
        times = from_array(place.child(table.index.name or "Time"), table.index.to_numpy())
        clock = times.values
        yield times
    if table.empty:
        yield Signal(place, problem="is empty")
    for name, column in table.items():
        yield from_array(place.child(str(name)), column.to_numpy(), upright=True, clock=clock)
