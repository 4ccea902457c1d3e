"""Version 1 of the model file: each field, its shape, and what must hold between them.

docs/model-file.md says what they mean. `+pyrolpv/+internal/check_file.m` is the MATLAB twin.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from matlab_bridge.errors import ModelFileError

FILE_FORMAT = "pyrolpv"
FORMAT_VERSION = 1
ACTIVATIONS = ("linear", "tanh", "relu", "sigmoid", "softplus")

Fields = dict[str, Any]


class _Struct:
    """Takes checked values out of a struct as `matfile` gives it, and names faults by path."""

    def __init__(self, values: Any, path: str = "") -> None:
        if not isinstance(values, dict):
            raise ModelFileError(f"{path} must be a struct")
        self.values, self.prefix = values, path and f"{path}."

    def fault(self, name: str, text: str) -> ModelFileError:
        return ModelFileError(f"{self.prefix}{name} {text}")

    def get(self, name: str) -> Any:
        if name not in self.values:
            raise self.fault(name, "is missing: the file is cut off, or was saved without it")
        return self.values[name]

    def absent(self, name: str) -> bool:
        value = self.get(name)
        return isinstance(value, np.ndarray) and not value.size

    def struct(self, name: str) -> "_Struct":
        return _Struct(self.get(name), self.prefix + name)

    def array(self, name: str, *shape: int | None, finite: bool = True) -> Any:
        """An array of that shape, where None is any length. One axis means a column."""
        value = self.get(name)
        if type(value) is not np.ndarray or value.dtype != np.float64:
            raise self.fault(name, "must be a full array of real doubles")
        axes = max(len(shape), 2)
        wanted = (*shape, 1, 1)[:axes]
        # MATLAB drops trailing axes of length one.
        found = value.shape + (1,) * (axes - value.ndim)
        wanted = tuple(f if w is None else w for w, f in zip(wanted, found, strict=False))
        if found != wanted and (value.size or 0 not in wanted):
            sizes = [" x ".join(map(str, s)) for s in (value.shape, wanted)]
            raise self.fault(name, f"is {sizes[0]}, but must be {sizes[1]}")
        if finite and not np.isfinite(value).all():
            raise self.fault(name, "holds NaN or infinity")
        return value.reshape(wanted[: len(shape)])

    def whole(self, name: str, least: int) -> int:
        value = float(self.array(name))
        if value < least or not value.is_integer():
            raise self.fault(name, f"is {value:g}, but must be a whole number of at least {least}")
        return int(value)

    def flag(self, name: str) -> bool:
        if self.whole(name, 0) > 1:
            raise self.fault(name, "must be 0 or 1")
        return bool(self.array(name))

    def bounds(self, name: str, count: int, finite: bool = True) -> Any:
        value = self.array(name, count, 2, finite=finite)
        if (value[:, 0] > value[:, 1]).any():
            raise self.fault(name, "has a lower bound above its upper bound")
        return value

    def text(self, name: str) -> str:
        if not isinstance(self.get(name), str):
            raise self.fault(name, "must be a row of characters")
        return str(self.values[name])

    def cell(self, name: str, count: int | None = None) -> "_Struct":
        """A cell's entries, row after row, under the names that MATLAB gives a vector's."""
        value = self.get(name)
        if type(value) is not np.ndarray or value.dtype != object:
            raise self.fault(name, "must be a cell array")
        if count not in (None, value.size):
            raise self.fault(name, f"has {value.size} entries, but must have {count}")
        entries = {f"{self.prefix}{name}{{{i}}}": item for i, item in enumerate(value.flat, 1)}
        return _Struct(entries)

    def texts(self, name: str, count: int | None = None) -> tuple[str, ...]:
        cell = self.cell(name, count)
        return tuple(map(cell.text, cell.values))


def to_variables(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The file's variables, from fields like those of `from_variables`."""
    head = {"file_format": FILE_FORMAT, "format_version": FORMAT_VERSION}
    settings = np.array([*fields["training"]["settings"].items()], dtype=object).reshape(-1, 2)
    variables: Fields = head.copy()
    for name, value in fields.items():
        variables[name] = value | {"settings": settings} if name == "training" else value
        if name == "M":
            variables |= _blocks(value, fields["n_z"])
    return {name: _stored(value) for name, value in variables.items()}


def _stored(value: Any) -> Any:
    if isinstance(value, str):
        return value
    if isinstance(value, dict):
        return {name: _stored(item) for name, item in value.items()}
    if isinstance(value, tuple | list):
        return np.fromiter(map(_stored, value), dtype=object, count=len(value)).reshape(-1, 1)
    if value is None:
        return np.empty((0, 0))
    array = np.asarray(value)
    if array.dtype != object:
        array = array.astype(np.float64, copy=False)
    return array if array.ndim > 1 else array.reshape(-1, 1)


def _blocks(M: Any, n_z: int) -> Fields:
    return {"A": M[:n_z, :n_z], "B": M[:n_z, n_z:], "C": M[n_z:, :n_z], "D": M[n_z:, n_z:]}


def from_variables(variables: Mapping[str, Any]) -> Fields:
    """The checked fields, less the format's own and A, B, C and D.

    Columns come as vectors, cells as tuples, sizes as int, flags as bool, and [] as None where
    it stands for something absent. M keeps its terms on the third axis.
    """
    file = _model_struct(variables)
    fields: Fields = {"written_by": file.text("written_by")} | _sizes(file)
    n_z, n_p, n_u, n_y, n_x = (fields[f"n_{letter}"] for letter in "zpuyx")
    n_s = fields["lags"] * (n_x or n_y + n_u)
    return fields | {
        "u_names": _names(file, "u_names", n_u),
        "y_names": _names(file, "y_names", n_y),
        "x_names": () if file.absent("x_names") else _names(file, "x_names", n_x),
        "M": _matrices(file, n_z, n_p, n_u, n_y),
        "z_offset": file.array("z_offset", n_z),
        "y_offset": file.array("y_offset", n_y),
        "u_offset": file.array("u_offset", n_u),
        "scheduling_map": _network(file, "scheduling_map", n_z + n_u, n_p),
        "p_range": file.bounds("p_range", n_p),
        "p_rate": file.bounds("p_rate", n_p, finite=False),
        "p_samples": file.array("p_samples", None, n_p),
        "z_range": file.bounds("z_range", n_z),
        "u_range": file.bounds("u_range", n_u),
        "Q": file.array("Q", n_s, n_z),
        "W": file.array("W", n_s, n_z),
        "x_offset": file.array("x_offset", n_s),
        "encoder": None if file.absent("encoder") else _network(file, "encoder", n_s, n_z),
        "decoder": None if file.absent("decoder") else _network(file, "decoder", n_z, n_s),
        "singular_values": file.array("singular_values", None),
        "structure": _structure(file.struct("structure")),
        "lyapunov": None if file.absent("lyapunov") else file.array("lyapunov", n_z, n_z),
        "training": _training(file.struct("training")),
        "selftest": _selftest(file.struct("selftest"), n_z, n_p, n_u, n_y, n_s),
    }


def _is_model(value: Any) -> bool:
    mark = value.get("file_format") if isinstance(value, dict) else None
    return isinstance(mark, str) and mark == FILE_FORMAT


def _model_struct(variables: Mapping[str, Any]) -> _Struct:
    """The variables themselves, or the one struct that MATLAB's save(file, 'm') has left."""
    inner = [name for name, value in variables.items() if _is_model(value)]
    if _is_model(dict(variables)):
        file = _Struct(dict(variables))
    elif len(inner) == 1:
        file = _Struct(variables[inner[0]], inner[0])
    elif inner:
        raise ModelFileError(f"it holds several models ({', '.join(inner)}). Save each by itself")
    else:
        held = ", ".join(list(variables)[:8]) or "nothing"
        raise ModelFileError(f"it is not a pyrolpv model. It holds {held}")
    version = file.whole("format_version", 1)
    if version > FORMAT_VERSION:
        raise ModelFileError(
            f"it has format version {version}, and this pyrolpv reads up to version "
            f"{FORMAT_VERSION}. Upgrade pyrolpv"
        )
    return file


def _sizes(file: _Struct) -> Fields:
    sizes: Fields = {"dt": float(file.array("dt")), "n_z": file.whole("n_z", 1)}
    sizes |= {name: file.whole(name, 0) for name in ("n_p", "n_u", "n_y", "n_x")}
    sizes |= {"lags": file.whole("lags", 1), "from_past": file.flag("from_past")}
    if sizes["dt"] <= 0:
        raise file.fault("dt", "must be positive")
    if sizes["from_past"] != (sizes["n_x"] == 0):
        raise file.fault("from_past", "must be 1 if n_x is 0, and else 0")
    return sizes


def _names(file: _Struct, name: str, count: int) -> tuple[str, ...]:
    names = file.texts(name, count)
    if len(set(names)) < count or not all(entry.strip() for entry in names):
        raise file.fault(name, "must be distinct and not blank")
    return names


def _matrices(file: _Struct, n_z: int, n_p: int, n_u: int, n_y: int) -> Any:
    M = file.array("M", n_z + n_y, n_z + n_u, n_p + 1)
    for name, block in _blocks(M, n_z).items():
        if not np.array_equal(file.array(name, *block.shape), block):
            raise file.fault(
                name, "differs from its block of M. Edit both, so that M = [A, B; C, D]"
            )
    return M


def _network(parent: _Struct, name: str, n_in: int, n_out: int) -> Fields:
    net = parent.struct(name)
    activations = net.texts("activations")
    if activations[-1:] != ("linear",) or not set(activations) <= set(ACTIVATIONS):
        raise net.fault("activations", f"must be among {', '.join(ACTIVATIONS)}, and end in linear")
    weights, biases = net.cell("weights", len(activations)), net.cell("biases", len(activations))
    widths = [n_in, *(len(biases.array(key, None)) for key in list(biases.values)[:-1]), n_out]
    fields = {
        "weights": tuple(map(weights.array, weights.values, widths[1:], widths)),
        "biases": tuple(map(biases.array, biases.values, widths[1:])),
        "activations": activations,
        "input_offset": net.array("input_offset", n_in),
        "input_scale": net.array("input_scale", n_in),
        "output_offset": net.array("output_offset", n_out),
        "output_scale": net.array("output_scale", n_out),
    }
    if not np.all(fields["input_scale"]):
        raise net.fault("input_scale", "holds a zero")
    return fields


def _structure(structure: _Struct) -> Fields:
    return {
        "constant": structure.text("constant"),
        "feedthrough": structure.flag("feedthrough"),
        "schedule_on": structure.texts("schedule_on"),
    }


def _training(training: _Struct) -> Fields:
    settings, stages = training.texts("settings"), training.cell("stages")
    if settings and training.get("settings").shape[1:] != (2,):
        raise training.fault("settings", "must have two columns")
    return {
        "method": training.text("method"),
        "settings": dict(zip(settings[::2], settings[1::2], strict=True)),
        "stages": tuple(
            {
                "name": stage.text("name"),
                "loss": stage.array("loss", None, finite=False),
                "validation": float(stage.array("validation", finite=False)),
                "kept": stage.flag("kept"),
            }
            for stage in map(stages.struct, stages.values)
        ),
        "notes": training.texts("notes"),
    }


def _selftest(test: _Struct, n_z: int, n_p: int, n_u: int, n_y: int, n_s: int) -> Fields:
    z, entries = test.array("z", None, n_z, finite=False), test.array("s_entries", None)
    if len(z) < 2:
        raise test.fault("z", "must have at least two rows")
    if ((entries < 1) | (entries > n_s) | (entries % 1 != 0)).any():
        raise test.fault("s_entries", f"must be whole numbers from 1 to {n_s}")
    return {
        "u": test.array("u", len(z) - 1, n_u),
        "y": test.array("y", len(z) - 1, n_y, finite=False),
        "z": z,
        "p": test.array("p", len(z) - 1, n_p, finite=False),
        "s_entries": entries,
        "s_decoded": test.array("s_decoded", len(entries)),
        "z_encoded": test.array("z_encoded", n_z),
    }
