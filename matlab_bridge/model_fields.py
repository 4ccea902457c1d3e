"""The checked fields of a fitted model."""

from typing import Any

import numpy as np

from matlab_bridge.structs import Fields, Struct, upgraded

ACTIVATIONS = ("linear", "tanh", "relu", "sigmoid", "softplus")

OF_PARAMETERS = ("parameter_names", "parameter_range", "parameter_terms", "parameter_offset")


def model_in(file: Struct) -> Fields:
    fields: Fields = {"written_by": file.text("written_by")} | _sizes(file)
    n_z, n_p, n_u, n_y, n_x = (fields[f"n_{letter}"] for letter in "zpuyx")
    file = upgraded(file, 4, **dict.fromkeys(OF_PARAMETERS) | {"parameter_names": ()})
    n_w = len(file.texts("parameter_names"))
    n_s = fields["lags"] * (n_x or n_y + n_u + n_w)
    fields |= {
        "parameter_names": names_in(file, "parameter_names", n_w),
        "parameter_range": file.bounds("parameter_range", n_w),
        "parameter_terms": file.array("parameter_terms", n_z + n_y, n_w, n_p + 1),
        "parameter_offset": file.array("parameter_offset", n_w),
        "u_names": names_in(file, "u_names", n_u),
        "y_names": names_in(file, "y_names", n_y),
        "x_names": () if file.absent("x_names") else names_in(file, "x_names", n_x),
        "M": affine_terms(file, n_z, n_p, n_u, n_y),
        "z_offset": file.array("z_offset", n_z),
        "y_offset": file.array("y_offset", n_y),
        "u_offset": file.array("u_offset", n_u),
        "scheduling_map": network_in(file, "scheduling_map", n_z + n_u + n_w, n_p),
        "p_range": file.bounds("p_range", n_p),
        "p_rate": file.bounds("p_rate", n_p, finite=False),
        "p_samples": file.array("p_samples", None, n_p),
        "z_range": file.bounds("z_range", n_z),
        "u_range": file.bounds("u_range", n_u),
        "Q": file.array("Q", n_s, n_z),
        "W": file.array("W", n_s, n_z),
        "x_offset": file.array("x_offset", n_s),
        "encoder": None if file.absent("encoder") else network_in(file, "encoder", n_s, n_z),
        "decoder": None if file.absent("decoder") else network_in(file, "decoder", n_z, n_s),
        "singular_values": file.array("singular_values", None),
        "structure": _structure(file.struct("structure")),
        "lyapunov": None if file.absent("lyapunov") else file.array("lyapunov", n_z, n_z),
        "training": _training(file.struct("training")),
        "selftest": _selftest(file.struct("selftest"), n_z, n_p, n_u, n_y, n_s),
    }
    if set(fields["parameter_names"]) & set(fields["u_names"]):
        raise file.fault("parameter_names", "must differ from u_names")
    test = fields["selftest"]
    test["parameters"] = replayed_parameters(file.struct("selftest"), len(test["u"]), fields)
    return fields


def replayed_parameters(test: Struct, count: int, model: Fields) -> Any:
    n_w = len(model["parameter_names"])
    return test.array("parameters", count, n_w) if n_w else np.empty((count, 0))


def _sizes(file: Struct) -> Fields:
    sizes: Fields = {"dt": float(file.array("dt")), "n_z": file.whole("n_z", 1)}
    sizes |= {name: file.whole(name, 0) for name in ("n_p", "n_u", "n_y", "n_x")}
    sizes |= {"lags": file.whole("lags", 1), "from_past": file.flag("from_past")}
    if sizes["dt"] <= 0:
        raise file.fault("dt", "must be positive")
    if sizes["from_past"] != (sizes["n_x"] == 0):
        raise file.fault("from_past", "must be 1 if n_x is 0, and else 0")
    return sizes


def names_in(file: Struct, name: str, count: int) -> tuple[str, ...]:
    names = file.texts(name, count)
    if len(set(names)) < count or not all(entry.strip() for entry in names):
        raise file.fault(name, "must be distinct and not blank")
    return names


def blocks(M: Any, n_z: int) -> Fields:
    return {"A": M[:n_z, :n_z], "B": M[:n_z, n_z:], "C": M[n_z:, :n_z], "D": M[n_z:, n_z:]}


def affine_terms(file: Struct, n_z: int, n_p: int, n_u: int, n_y: int) -> Any:
    M = file.array("M", n_z + n_y, n_z + n_u, n_p + 1)
    for name, block in blocks(M, n_z).items():
        if not np.array_equal(file.array(name, *block.shape), block):
            raise file.fault(
                name, "differs from its block of M. Edit both, so that M = [A, B; C, D]"
            )
    return M


def network_in(parent: Struct, name: str, n_in: int, n_out: int) -> Fields:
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


def run_in(test: Struct, n_z: int, n_p: int, n_u: int, n_y: int) -> Fields:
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
    run, entries = run_in(test, n_z, n_p, n_u, n_y), test.array("s_entries", None)
    if ((entries < 1) | (entries > n_s) | (entries % 1 != 0)).any():
        raise test.fault("s_entries", f"must be whole numbers from 1 to {n_s}")
    return run | {
        "s_entries": entries,
        "s_decoded": test.array("s_decoded", len(entries)),
        "z_encoded": test.array("z_encoded", n_z),
    }
