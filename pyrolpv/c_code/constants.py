"""The constants of an export: its own, and those that its self-test expects."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from pyrolpv.c_code import literals
from pyrolpv.c_code.literals import Numbers
from pyrolpv.errors import OptionError

Fields = Mapping[str, Any]

#: How far the inputs may be off after the long test, as a share of how far they have moved.
_OF_THE_MOVE = 0.05


def networks(model: Fields, with_projection: bool) -> dict[str, Fields]:
    names = ["scheduling_map", "encoder", "decoder"] if with_projection else ["scheduling_map"]
    return {name: model[name] for name in names if model[name]}


def _places(name: str, chosen: Iterable[int], remark: str) -> str:
    entries = ", ".join(map(str, chosen)) or "0"
    return f"/* {remark} */\nstatic const int {name}[] = {{{entries}}};\n"


def own(
    name: str, fields: Fields, model: Fields, with_projection: bool, numbers: Numbers
) -> Iterator[str]:
    """What the functions compute with, and the lists that the header declares."""
    array = numbers.array
    yield literals.names(f"const char *const {name}_input_names[]", model["u_names"])
    yield literals.names(f"const char *const {name}_output_names[]", model["y_names"])
    if names := model["parameter_names"]:
        yield literals.names(f"const char *const {name}_parameter_names[]", names)
        yield numbers.table(f"const real {name}_parameter_range[N_W][2]", model["parameter_range"])
    terms = np.concatenate([model["M"], model["parameter_terms"]], axis=1)
    origin = np.r_[np.zeros(model["n_z"]), model["u_offset"], model["parameter_offset"]]
    yield array("M", np.moveaxis(terms, 2, 0), "(1 + N_P) x (N_Z + N_Y) x N_POINT")
    yield array("ORIGIN", origin, "Taken off [z; u; w]")
    yield array("OFFSET", np.r_[model["z_offset"], model["y_offset"]], "Added to [z(k+1); y]")
    for key, net in networks(model, with_projection).items():
        yield _network(key.upper(), net, numbers)
    if with_projection:
        yield array("Q", model["Q"], "N_S x N_Z, of the decoder")
        yield array("W", model["W"], "N_S x N_Z, of the encoder")
        yield array("X_OFFSET", model["x_offset"])
        for key in ("encoder", "decoder"):
            yield f"static const network *const {key} = {f'&{key.upper()}' if model[key] else 0};\n"
    if "form" in fields:
        yield from _observer_constants(fields, model["n_z"], numbers)
    if "velocity" in fields:
        yield from _controller_constants(name, fields, model, numbers)


def _observer_constants(fields: Fields, n_z: int, numbers: Numbers) -> Iterator[str]:
    loaded = np.flatnonzero(fields["load_noise"])
    yield _places("COLUMNS", [*range(n_z), *(n_z + loaded)], "The filter's states, in [z; u]")
    changes = np.diag(fields["load_noise"][loaded])
    yield numbers.array("PROCESS_NOISE", block_diag(fields["process_noise"], changes))
    for key in ("first_covariance", "sensor_noise", "z_mean", "y_spread"):
        yield numbers.array(key.upper(), fields[key])


def _controller_constants(
    name: str, fields: Fields, model: Fields, numbers: Numbers
) -> Iterator[str]:
    form, array, n = fields["velocity"], numbers.array, len(fields["correction"])
    tracked, measured = form["y_names"][: fields["K"].shape[1] - n], fields["disturbances"]
    yield literals.names(f"const char *const {name}_reference_names[]", tracked)
    yield literals.names(f"const char *const {name}_disturbance_names[]", measured)
    yield _places("SENSED", map(model["y_names"].index, form["y_names"]), "The outputs fed back")
    yield _places("DISTURBED", map(model["u_names"].index, measured), "The inputs not moved")
    if form["along"]:
        yield from _along_constants(form, model, numbers)
    else:
        weights = np.moveaxis(form["p_weights"], 2, 0)
        yield array("P_WEIGHTS", weights, "N_Q x (N_Z + N_F) x (N_Z + N_U)")
        yield array("P_OFFSET", form["p_offset"])
    yield array("P_RANGE", form["p_range"], "N_Q x 2")
    K, F = (np.moveaxis(fields[key], 2, 0).copy() for key in "KF")
    K[0, :n, :n] -= np.eye(n)
    yield array("K", K, "(1 + N_Q) x (N_K + N_U) x (N_K + N_E), for the state's increment")
    yield array("F", F, "(1 + N_Q) x (N_K + N_U) x (N_E + N_F + N_U)")
    yield array("CORRECTION", fields["correction"], "N_K x N_U")
    yield array("LIMITS", fields["limits"], "N_U x 2")
    yield array("CHANGE_LIMITS", model["dt"] * fields["rate_limits"], "N_U x 2, in one sample")
    yield f"static const real SMOOTHING = {numbers.one(fields['smoothing'])};\n"
    yield f"static const int LOOKS_AHEAD = {int(fields['looks_ahead'])};\n"


def _along_constants(form: Fields, model: Fields, numbers: Numbers) -> Iterator[str]:
    """A state brings its own row of the projection, since the whole may be left out."""
    n_z, given = model["n_z"], (*model["u_names"], *model["parameter_names"])
    x_names = model["x_names"] or [f"x{i + 1}" for i in range(model["n_x"])]
    places, rows = [], np.zeros((len(form["along"]), n_z + 1))
    for name, row in zip(form["along"], rows, strict=True):
        if name in given:
            places.append(n_z + given.index(name))
        elif name in model["y_names"]:
            places.append(2 * n_z + len(given) + model["y_names"].index(name))
        elif name not in x_names:
            places.append(int(name.removeprefix("z")) - 1)
        elif model["decoder"]:
            raise OptionError(
                f"The controller is scheduled on the state {name}, which C cannot take from an "
                "autoencoder. Fit with that state as an output."
            )
        else:
            state = x_names.index(name)
            places.append(-1)
            row[:] = *model["Q"][state], model["x_offset"][state]
    yield _places("ALONG_PLACES", places, "In [z; u; w; z(k+1); y], or -1 for a state of x")
    yield numbers.array("ALONG_BASIS", rows[:, :n_z], "N_ALONG x N_Z, which decodes those states")
    yield numbers.array("ALONG_OFFSET", rows[:, n_z])
    yield numbers.array("ALONG_RANGE", form["along_range"], "N_ALONG x 2")
    yield _network("ALONG_MAP", form["along_map"], numbers)


def _network(name: str, net: Fields, numbers: Numbers) -> str:
    layers = zip(net["weights"], net["biases"], strict=True)
    rows = np.concatenate([np.column_stack(layer).ravel() for layer in layers])
    scalings = ("input_offset", "input_scale", "output_offset", "output_scale")
    sizes = ", ".join(str(len(part)) for part in (net["input_offset"], *net["biases"]))
    kinds = ", ".join(kind.upper() for kind in net["activations"])
    members = ", ".join(f"{name}_{key.upper()}" for key in ("sizes", "kinds", "rows", *scalings))
    return "".join(
        [
            f"static const int {name}_SIZES[] = {{{sizes}}};\n",
            f"static const activation {name}_KINDS[] = {{{kinds}}};\n",
            numbers.array(f"{name}_ROWS", rows),
            *(numbers.array(f"{name}_{key.upper()}", net[key]) for key in scalings),
            f"static const network {name} = {{\n    {len(net['biases'])}, ",
            members.replace(f" {name}_INPUT_OFFSET", f"\n    {name}_INPUT_OFFSET").replace(
                f" {name}_OUTPUT_OFFSET", f"\n    {name}_OUTPUT_OFFSET"
            ),
            "\n};\n",
        ]
    )


def expected(
    fields: Fields, model: Fields, with_projection: bool, numbers: Numbers
) -> Iterator[str]:
    """What Python computed, and the scales that the errors are measured on."""
    test = model["selftest"]
    y_scale = np.nan_to_num(np.ptp(test["y"], axis=0) + 1e-3 * np.abs(test["y"]).max(axis=0))
    arrays = {f"MODEL_{key.upper()}": test[key] for key in ("u", "y", "z", "parameters")}
    arrays |= {"Z_SCALE": _scale(model["z_range"]), "Y_SCALE": y_scale}
    yield f"#define MODEL_STEPS {len(test['u'])}\n"
    if with_projection:
        arrays |= {"Z_ENCODED": test["z_encoded"]}
    if "form" in fields:
        arrays |= {f"TEST_{key.upper()}": value for key, value in fields["selftest"].items()}
        yield f"#define TEST_STEPS {len(fields['selftest']['u'])}\n"
    if "velocity" in fields:
        scale, long = _scale(model["u_range"]), fields["long_test"]
        moved = np.abs((long["u"] - fields["selftest"]["u0"]) / scale).max()
        arrays |= {"U_SCALE": scale, "LONG_Z0": long["z0"], "LONG_U": long["u"]}
        arrays |= {"LONG_TOLERANCE": max(_OF_THE_MOVE * moved, 1e-9) * scale}
        if fields["disturbances"]:
            places = [model["u_names"].index(each) for each in fields["disturbances"]]
            arrays |= {"TEST_D": fields["selftest"]["u"][:, places]}
        yield f"#define LONG_STEPS {int(long['steps'])}L\n"
    if not model["parameter_names"]:
        arrays = {key: values for key, values in arrays.items() if "PARAMETERS" not in key}
    yield from (numbers.array(name, values) for name, values in arrays.items())


def _scale(bounds: Any) -> Any:
    return np.ptp(bounds, axis=1) + 1e-3 * np.abs(bounds).max(axis=1)
