"""Filling in the templates."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from pyrolpv.c_code import literals
from pyrolpv.c_code.literals import Numbers
from pyrolpv.errors import OptionError, one_of

Fields = Mapping[str, Any]

#: The templates of each kind, in the order in which they need each other.
_PARTS = {
    "model": ("model",),
    "observer": ("model", "observer"),
    "controller": ("model", "observer", "controller"),
}
#: Beyond this many entries of the basis, the projection is left out.
MOST_BASIS_ENTRIES = 100_000
_TOLERANCES = {"double": "1e-10", "float": "1e-3f"}
#: How far the inputs may be off after the long test, as a share of how far they have moved.
_OF_THE_MOVE = 0.05
_MARK = "/* Written by pyrolpv"


def write(folder: str | os.PathLike[str], name: str, precision: str, fields: Fields) -> Path:
    """Write name.h, name.c and name_selftest.c, and return the first's path."""
    if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,30}", name)):
        raise OptionError(f"name must be a letter and up to 30 letters, digits or _, not {name!r}.")
    numbers = Numbers(one_of("precision", precision, _TOLERANCES))
    kind, model = fields.get("form", "model"), fields.get("model", fields)
    with_projection = model["Q"].size <= MOST_BASIS_ENTRIES
    parts = [*_PARTS[kind], "projection"] if with_projection else _PARTS[kind]
    words = _sizes(fields, model) | _disturbance_words(name, fields)
    words |= {
        "name": name,
        "NAME": name.upper(),
        "precision": precision,
        "f": "f" if precision == "float" else "",
        "tolerance": _TOLERANCES[precision],
        "dt": numbers.one(model["dt"]),
        "constants": "\n".join(_constants(name, fields, model, with_projection, numbers)),
        "expected": "\n".join(_expected(fields, model, with_projection, numbers)),
        "checks": "".join(
            f"    passed &= check_{part}();\n" for part in _checked(kind, with_projection)
        ),
    }
    head = f"{_MARK}. Export it again instead of editing it. */\n"
    sources = {
        f"{name}.h": ["head.h", *(f"{part}.h" for part in parts), "tail.h"],
        f"{name}.c": ["head.c", *(f"{part}.c" for part in parts)],
        f"{name}_selftest.c": [
            "head_test.c",
            *(f"{part}_test.c" for part in _checked(kind, with_projection)),
            "tail_test.c",
        ],
    }
    texts = {
        Path(folder, file): head + "\n".join(_filled(template, words) for template in templates)
        for file, templates in sources.items()
    }
    for path in texts:
        if path.exists() and not (path.is_file() and path.read_bytes().startswith(_MARK.encode())):
            raise OptionError(f"{path} is there, and not an export. Choose another name or folder.")
    Path(folder).mkdir(parents=True, exist_ok=True)
    for path, text in texts.items():
        path.write_text(text, encoding="ascii")
    return next(iter(texts))


def _checked(kind: str, with_projection: bool) -> list[str]:
    parts = list(dict.fromkeys(["model", kind]))
    return [*parts, "projection"] if with_projection else parts


def _filled(template: str, words: Mapping[str, object]) -> str:
    return Template((files(__package__) / "templates" / template).read_text("ascii")).substitute(
        words
    )


def _networks(model: Fields, with_projection: bool) -> dict[str, Fields]:
    names = ["scheduling_map", "encoder", "decoder"] if with_projection else ["scheduling_map"]
    return {name: model[name] for name in names if model[name]}


def _sizes(fields: Fields, model: Fields) -> dict[str, object]:
    hidden = [len(b) for net in _networks(model, True).values() for b in net["biases"][:-1]]
    sizes = {name: model[name] for name in ("n_z", "n_u", "n_y", "n_p")}
    sizes |= {
        "n_s": len(model["Q"]),
        "width": max([model["n_z"] + model["n_u"], model["n_p"], *hidden]),
    }
    if "velocity" in fields:
        form = fields["velocity"]
        sizes |= {"n_f": form["n_y"], "n_q": form["n_p"], "n_k": len(fields["correction"])}
        sizes |= {"n_e": len(fields["selftest"]["reference"]), "n_d": len(fields["disturbances"])}
    if "form" in fields:
        sizes |= {"n_l": np.count_nonzero(fields["load_noise"])}
    return dict(sizes)


def _disturbance_words(name: str, fields: Fields) -> dict[str, str]:
    """The step function has an argument for the disturbances only if there are some."""
    words = {
        "disturbances_argument": f"const {name}_real *disturbances, ",
        "replayed_disturbances": f"TEST_D + k * {name.upper()}_N_D, ",
        "held_disturbances": "TEST_D, ",
    }
    if fields.get("disturbances"):
        return words | {"disturbances_value": "disturbances"}
    return dict.fromkeys(words, "") | {"disturbances_value": "0"}


def _places(name: str, chosen: Iterable[int], remark: str) -> str:
    entries = ", ".join(map(str, chosen)) or "0"
    return f"/* {remark} */\nstatic const int {name}[] = {{{entries}}};\n"


def _constants(
    name: str, fields: Fields, model: Fields, with_projection: bool, numbers: Numbers
) -> Iterator[str]:
    array = numbers.array
    yield literals.names(f"const char *const {name}_input_names[]", model["u_names"])
    yield literals.names(f"const char *const {name}_output_names[]", model["y_names"])
    yield array("M", np.moveaxis(model["M"], 2, 0), "(1 + N_P) x (N_Z + N_Y) x (N_Z + N_U)")
    yield array("ORIGIN", np.r_[np.zeros(model["n_z"]), model["u_offset"]], "Taken off [z; u]")
    yield array("OFFSET", np.r_[model["z_offset"], model["y_offset"]], "Added to [z(k+1); y]")
    for key, net in _networks(model, with_projection).items():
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
    weights, K, F = (
        np.moveaxis(v, 2, 0).copy() for v in (form["p_weights"], fields["K"], fields["F"])
    )
    yield array("P_WEIGHTS", weights, "N_Q x (N_Z + N_F) x (N_Z + N_U)")
    yield array("P_OFFSET", form["p_offset"])
    yield array("P_RANGE", form["p_range"], "N_Q x 2")
    K[0, :n, :n] -= np.eye(n)
    yield array("K", K, "(1 + N_Q) x (N_K + N_U) x (N_K + N_E), for the state's increment")
    yield array("F", F, "(1 + N_Q) x (N_K + N_U) x (N_E + N_F + N_U)")
    yield array("CORRECTION", fields["correction"], "N_K x N_U")
    yield array("LIMITS", fields["limits"], "N_U x 2")
    yield f"static const real SMOOTHING = {numbers.one(fields['smoothing'])};\n"
    yield f"static const int LOOKS_AHEAD = {int(fields['looks_ahead'])};\n"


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


def _expected(
    fields: Fields, model: Fields, with_projection: bool, numbers: Numbers
) -> Iterator[str]:
    """What Python computed, and the scales that the errors are measured on."""
    test = model["selftest"]
    y_scale = np.nan_to_num(np.ptp(test["y"], axis=0) + 1e-3 * np.abs(test["y"]).max(axis=0))
    arrays = {f"MODEL_{key.upper()}": test[key] for key in "uyz"}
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
    yield from (numbers.array(name, values) for name, values in arrays.items())


def _scale(bounds: Any) -> Any:
    return np.ptp(bounds, axis=1) + 1e-3 * np.abs(bounds).max(axis=1)
