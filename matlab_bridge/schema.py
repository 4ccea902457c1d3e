"""The model file: each field, its shape, and what must hold between them.

A fitted model is written as version 1, unless it has operating parameters. Version 4 is such a
model, or a velocity form, an observer or a controller with its model inside. Versions 2 and 3 are
the latter with fewer fields, which `_upgraded` adds.
docs/model-file.md says what they mean. `+pyrolpv/+internal/check_file.m` is the MATLAB twin.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from matlab_bridge.errors import ModelFileError
from matlab_bridge.structs import Struct

FILE_FORMAT = "pyrolpv"
NEWEST_VERSION = 4
ACTIVATIONS = ("linear", "tanh", "relu", "sigmoid", "softplus")

_OF_PARAMETERS = ("parameter_names", "parameter_range", "parameter_terms", "parameter_offset")

Fields = dict[str, Any]


def to_variables(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The file's variables, from fields like those of `from_variables`."""
    version = NEWEST_VERSION if "form" in fields or fields["parameter_names"] else 1
    if version == 1:
        fields = {name: value for name, value in fields.items() if name not in _OF_PARAMETERS}
        test = {name: value for name, value in fields["selftest"].items() if name != "parameters"}
        fields["selftest"] = test
    variables: Fields = {"file_format": FILE_FORMAT, "format_version": version}
    for name, value in fields.items():
        variables[name] = value
        if name == "M":
            variables |= _blocks(value, fields["n_z"])
        elif name == "training":
            settings = np.array([*value["settings"].items()], dtype=object).reshape(-1, 2)
            variables[name] = value | {"settings": settings}
        elif name in ("model", "velocity"):
            variables[name] = to_variables(value)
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
    it stands for something absent. M keeps its terms on the third axis. A form, an observer or a
    controller has its model's fields under "model".
    """
    file = _model_struct(variables)
    version = file.whole("format_version", 1)
    if version == 1 or (version > 3 and "form" not in file.values):
        return _model(file)
    readers = {"velocity": _velocity_form, "observer": _observer, "controller": _controller}
    if (form := file.text("form")) not in readers:
        raise file.fault(
            "form", "must be velocity, observer or controller. Save the form in discrete time"
        )
    model = _model(file.struct("model"))
    return {"form": form, "model": model} | readers[form](file, model)


def _upgraded(file: Struct, since: int, **added: Any) -> Struct:
    """With the fields that came with version `since`, at values that leave it working as it did."""
    if file.whole("format_version", 1) >= since:
        return file
    return Struct(file.values | _stored(added), file.prefix.removesuffix("."))


def _noise(file: Struct, model: Fields) -> Fields:
    n_u, n_y = model["n_u"], model["n_y"]
    file = _upgraded(file, 3, load_noise=np.zeros(n_u), y_spread=np.full(n_y, np.inf))
    loads, spread = file.array("load_noise", n_u), file.array("y_spread", n_y, finite=False)
    if (loads < 0).any():
        raise file.fault("load_noise", "must not be negative")
    if not (spread > 0).all():
        raise file.fault("y_spread", "must be positive")
    n_z, variances = model["n_z"], file.array("sensor_noise", model["n_y"])
    if not (variances.size and (variances > 0).all()):
        raise file.fault("sensor_noise", "must be positive, for at least one output")
    return {
        "process_noise": file.covariance("process_noise", n_z),
        "sensor_noise": variances,
        "z_mean": file.array("z_mean", n_z),
        "z_covariance": file.covariance("z_covariance", n_z),
        "load_noise": loads,
        "y_spread": spread,
    }


def _observer(file: Struct, model: Fields) -> Fields:
    test = file.struct("selftest")
    z = test.array("z", None, model["n_z"], finite=False)
    u, y = (
        test.array("u", len(z), model["n_u"]),
        test.array("y", len(z), model["n_y"], finite=False),
    )
    parameters = _replayed_parameters(test, len(z), model)
    return _noise(file, model) | {"selftest": {"u": u, "y": y, "z": z, "parameters": parameters}}


def _controller(file: Struct, model: Fields) -> Fields:
    form, test = _velocity_form(file.struct("velocity"), model), file.struct("selftest")
    n_u, n_y, n_f = model["n_u"], model["n_y"], len(form["y_names"])
    if not set(form["y_names"]) <= set(model["y_names"]):
        raise file.fault("velocity.y_names", "must be outputs of the model")
    correction, limits = file.array("correction", None, n_u), file.bounds("limits", n_u, False)
    if np.isnan(limits).any():
        raise file.fault("limits", "holds NaN")
    n, u, weights = len(correction), test.array("u", None, n_u), Struct({})
    if not file.absent("weights"):
        weights = file.struct("weights")
    n_e, n_terms = len(test.array("reference", None)), len(form["p_offset"]) + 1
    if not 0 < n_e <= n_f:
        raise test.fault("reference", f"must have from 1 to {n_f} entries")
    shape = n + n_u, n_e + n_f + n_u, n_terms
    file = _upgraded(file, 3, F=np.zeros(shape), disturbances=(), looks_ahead=False)
    file = _upgraded(file, 4, rate_limits=np.tile([-np.inf, np.inf], (n_u, 1)))
    rates, bandwidth = file.bounds("rate_limits", n_u, False), file.array("bandwidth", None)
    if not ((rates[:, 0] < 0) & (rates[:, 1] > 0)).all():
        raise file.fault("rate_limits", "must have a negative and a positive bound for each input")
    if len(bandwidth) not in (1, n_e):
        raise file.fault("bandwidth", f"must have one entry, or {n_e}")
    disturbances, bound = file.texts("disturbances"), float(file.array("bound", finite=False))
    if len(set(disturbances) & set(model["u_names"])) < len(disturbances):
        raise file.fault("disturbances", "must be distinct inputs of the model")
    if np.isnan(bound):
        raise file.fault("bound", "holds NaN")
    return _noise(file, model) | {
        "bandwidth": bandwidth if len(bandwidth) > 1 else float(bandwidth[0]),
        "smoothing": float(file.array("smoothing")),
        "rate_limits": rates,
        "bound": bound,
        "velocity": form,
        "K": file.array("K", n + n_u, n + n_e, n_terms),
        "F": file.array("F", *shape),
        "disturbances": disturbances,
        "looks_ahead": file.flag("looks_ahead"),
        "correction": correction,
        "limits": limits,
        "weights": {name: float(weights.array(name)) for name in weights.values},
        "selftest": {
            "u0": test.array("u0", n_u),
            "y0": test.array("y0", n_y),
            "reference": test.array("reference", n_e),
            "y": test.array("y", len(u), n_y, finite=False),
            "u": u,
            "parameters": _replayed_parameters(test, len(u), model),
        },
    }


def _replayed_parameters(test: Struct, count: int, model: Fields) -> Any:
    n_w = len(model["parameter_names"])
    return test.array("parameters", count, n_w) if n_w else np.empty((count, 0))


def _velocity_form(file: Struct, model: Fields) -> Fields:
    file = _upgraded(file, 3, p_vertices=None, order_errors=None, bandwidth=None)
    file = _upgraded(file, 4, bode_error=None, along=(), along_range=None)
    n_z, n_u, n_p, n_y = model["n_z"], model["n_u"], file.whole("n_p", 0), file.whole("n_y", 0)
    order = file.whole("n_z", 1)
    if order > n_z:
        raise file.fault("n_z", "is above model.n_z")
    file.bounds("z_range", order)
    shared = ["dt", "n_u", "u_range"] if order < n_z else ["dt", "n_u", "u_range", "z_range"]
    for name in shared:
        if not np.array_equal(file.array(name, *np.shape(model[name])), model[name]):
            raise file.fault(name, f"differs from model.{name}")
    if file.texts("u_names") != model["u_names"]:
        raise file.fault("u_names", "differs from model.u_names")
    points = file.array("points", None, n_z + n_u + len(model["parameter_names"]))
    errors, along = file.array("errors", None, finite=False), file.texts("along")
    if along and (missing := [name for name in model["parameter_names"] if name not in along]):
        raise file.fault("along", f"lacks the parameter {missing[0]}")
    if not len(points):
        raise file.fault("points", "is empty")
    if len(errors) <= n_p:
        raise file.fault("errors", f"must have at least {n_p + 1} entries")
    if not np.isfinite(errors[n_p]):
        raise file.fault("errors", "holds NaN or infinity")
    bandwidth = None if file.absent("bandwidth") else float(file.array("bandwidth"))
    table = None
    if not file.absent("order_errors"):
        table = file.array("order_errors", n_z, len(errors), finite=False)
    weight = None
    if "weight_terms" in file.values and not file.absent("weight_terms"):
        weight = file.array("weight_terms", 2, None)
        if weight[1, 0] != 1:
            raise file.fault("weight_terms", "must have a denominator that starts with 1")
    if model["n_y"] and not n_y:
        raise file.fault("n_y", "is 0, but the model has outputs")
    return {
        "y_names": _names(file, "y_names", n_y),
        "M": _matrices(file, order, n_p, n_u, n_y),
        "p_weights": file.array("p_weights", n_z + n_y, n_z + n_u, n_p),
        "p_offset": file.array("p_offset", n_p),
        "p_range": file.bounds("p_range", n_p),
        "p_rate": file.bounds("p_rate", n_p, finite=False),
        "p_samples": file.array("p_samples", len(points), n_p),
        "points": points,
        "p_vertices": file.array("p_vertices", None, n_p),
        "errors": errors,
        "order_errors": table,
        "bandwidth": bandwidth,
        "weight_terms": weight,
        "bode_error": None if file.absent("bode_error") else float(file.array("bode_error")),
        "along": along,
        "along_range": file.bounds("along_range", len(along)),
        "along_map": _network(file, "along_map", len(along), n_p) if along else None,
        "trim_map": _network(file, "trim_map", len(along), order + n_u + n_y) if along else None,
        "selftest": _run(file.struct("selftest"), order, n_p, n_u, n_y),
    }


def _model(file: Struct) -> Fields:
    fields: Fields = {"written_by": file.text("written_by")} | _sizes(file)
    n_z, n_p, n_u, n_y, n_x = (fields[f"n_{letter}"] for letter in "zpuyx")
    file = _upgraded(file, 4, **dict.fromkeys(_OF_PARAMETERS) | {"parameter_names": ()})
    n_w = len(file.texts("parameter_names"))
    n_s = fields["lags"] * (n_x or n_y + n_u + n_w)
    fields |= {
        "parameter_names": _names(file, "parameter_names", n_w),
        "parameter_range": file.bounds("parameter_range", n_w),
        "parameter_terms": file.array("parameter_terms", n_z + n_y, n_w, n_p + 1),
        "parameter_offset": file.array("parameter_offset", n_w),
        "u_names": _names(file, "u_names", n_u),
        "y_names": _names(file, "y_names", n_y),
        "x_names": () if file.absent("x_names") else _names(file, "x_names", n_x),
        "M": _matrices(file, n_z, n_p, n_u, n_y),
        "z_offset": file.array("z_offset", n_z),
        "y_offset": file.array("y_offset", n_y),
        "u_offset": file.array("u_offset", n_u),
        "scheduling_map": _network(file, "scheduling_map", n_z + n_u + n_w, n_p),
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
    if set(fields["parameter_names"]) & set(fields["u_names"]):
        raise file.fault("parameter_names", "must differ from u_names")
    test = fields["selftest"]
    test["parameters"] = _replayed_parameters(file.struct("selftest"), len(test["u"]), fields)
    return fields


def _is_model(value: Any) -> bool:
    mark = value.get("file_format") if isinstance(value, dict) else None
    return isinstance(mark, str) and mark == FILE_FORMAT


def _model_struct(variables: Mapping[str, Any]) -> Struct:
    """The variables themselves, or the one struct that MATLAB's save(file, 'm') has left."""
    inner = [name for name, value in variables.items() if _is_model(value)]
    if _is_model(dict(variables)):
        file = Struct(dict(variables))
    elif len(inner) == 1:
        file = Struct(variables[inner[0]], inner[0])
    elif inner:
        raise ModelFileError(f"it holds several models ({', '.join(inner)}). Save each by itself")
    else:
        held = ", ".join(list(variables)[:8]) or "nothing"
        raise ModelFileError(f"it is not a pyrolpv model. It holds {held}")
    version = file.whole("format_version", 1)
    if version > NEWEST_VERSION:
        raise ModelFileError(
            f"it has format version {version}, and this pyrolpv reads up to version "
            f"{NEWEST_VERSION}. Upgrade pyrolpv"
        )
    return file


def _sizes(file: Struct) -> Fields:
    sizes: Fields = {"dt": float(file.array("dt")), "n_z": file.whole("n_z", 1)}
    sizes |= {name: file.whole(name, 0) for name in ("n_p", "n_u", "n_y", "n_x")}
    sizes |= {"lags": file.whole("lags", 1), "from_past": file.flag("from_past")}
    if sizes["dt"] <= 0:
        raise file.fault("dt", "must be positive")
    if sizes["from_past"] != (sizes["n_x"] == 0):
        raise file.fault("from_past", "must be 1 if n_x is 0, and else 0")
    return sizes


def _names(file: Struct, name: str, count: int) -> tuple[str, ...]:
    names = file.texts(name, count)
    if len(set(names)) < count or not all(entry.strip() for entry in names):
        raise file.fault(name, "must be distinct and not blank")
    return names


def _matrices(file: Struct, n_z: int, n_p: int, n_u: int, n_y: int) -> Any:
    M = file.array("M", n_z + n_y, n_z + n_u, n_p + 1)
    for name, block in _blocks(M, n_z).items():
        if not np.array_equal(file.array(name, *block.shape), block):
            raise file.fault(
                name, "differs from its block of M. Edit both, so that M = [A, B; C, D]"
            )
    return M


def _network(parent: Struct, name: str, n_in: int, n_out: int) -> Fields:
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


def _structure(structure: Struct) -> Fields:
    return {
        "constant": structure.text("constant"),
        "feedthrough": structure.flag("feedthrough"),
        "schedule_on": structure.texts("schedule_on"),
    }


def _training(training: Struct) -> Fields:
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


def _run(test: Struct, n_z: int, n_p: int, n_u: int, n_y: int) -> Fields:
    z = test.array("z", None, n_z, finite=False)
    if len(z) < 2:
        raise test.fault("z", "must have at least two rows")
    return {
        "u": test.array("u", len(z) - 1, n_u),
        "y": test.array("y", len(z) - 1, n_y, finite=False),
        "z": z,
        "p": test.array("p", len(z) - 1, n_p, finite=False),
    }


def _selftest(test: Struct, n_z: int, n_p: int, n_u: int, n_y: int, n_s: int) -> Fields:
    run, entries = _run(test, n_z, n_p, n_u, n_y), test.array("s_entries", None)
    if ((entries < 1) | (entries > n_s) | (entries % 1 != 0)).any():
        raise test.fault("s_entries", f"must be whole numbers from 1 to {n_s}")
    return run | {
        "s_entries": entries,
        "s_decoded": test.array("s_decoded", len(entries)),
        "z_encoded": test.array("z_encoded", n_z),
    }
