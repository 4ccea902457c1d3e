"""Filling in the templates."""

import os
import re
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from string import Template

import numpy as np

from matlab_bridge.drafts import replacing_all
from pyrolpv.c_code import constants, literals
from pyrolpv.c_code.constants import Fields
from pyrolpv.c_code.literals import Numbers
from pyrolpv.errors import OptionError, one_of

#: The templates of each kind, in the order in which they need each other.
_PARTS = {
    "model": ("model",),
    "observer": ("model", "observer"),
    "controller": ("model", "observer", "controller"),
}
#: Beyond this many entries of the basis, the projection is left out.
MOST_BASIS_ENTRIES = 100_000
_TOLERANCES = {"double": "1e-10", "float": "1e-3f"}
_MARK = "/* Written by pyrolpv"


def write(folder: str | os.PathLike[str], name: str, precision: str, fields: Fields) -> Path:
    """Write name.h, name.c and name_selftest.c, and return the first's path."""
    if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,30}", name)):
        raise OptionError(f"name must be a letter and up to 30 letters, digits or _, not {name!r}.")
    found = sources(name, precision, fields, with_selftest=True)
    texts = {Path(folder, file): text for file, text in found.items()}
    for path in texts:
        if path.exists() and not (path.is_file() and path.read_bytes().startswith(_MARK.encode())):
            raise OptionError(f"{path} is there, and not an export. Choose another name or folder.")
    with replacing_all(list(texts)) as drafts:
        for draft, text in zip(drafts, texts.values(), strict=True):
            draft.write_text(text, encoding="ascii")
    return next(iter(texts))


def has_projection(model: Fields) -> bool:
    """Whether the C can encode and decode."""
    return model["Q"].size <= MOST_BASIS_ENTRIES


def sources(name: str, precision: str, fields: Fields, *, with_selftest: bool) -> dict[str, str]:
    """The text of each file by its name, the header first."""
    numbers = Numbers(one_of("precision", precision, _TOLERANCES))
    kind, model = fields.get("form", "model"), fields.get("model", fields)
    with_projection = has_projection(model)
    parts = [*_PARTS[kind], "projection"] if with_projection else _PARTS[kind]
    words = _sizes(fields, model) | _disturbance_words(name, fields) | _parameter_words(name, model)
    words |= {
        "name": name,
        "NAME": name.upper(),
        "precision": precision,
        "f": "f" if precision == "float" else "",
        "dt": numbers.one(model["dt"]),
        "constants": "\n".join(constants.own(name, fields, model, with_projection, numbers)),
    }
    if kind == "controller":
        words["form_p"] = _filled("form_along.c" if words["n_along"] else "form_jacobian.c", words)
    declared = ["parameters", *parts] if words["n_w"] else parts
    tail = ["selftest.h", "tail.h"] if with_selftest else ["tail.h"]
    templates = {
        f"{name}.h": ["head.h", *(f"{part}.h" for part in declared), *tail],
        f"{name}.c": ["head.c", *(f"{part}.c" for part in parts)],
    }
    if with_selftest:
        checked = _checked(kind, with_projection)
        words |= {
            "tolerance": _TOLERANCES[precision],
            "expected": "\n".join(constants.expected(fields, model, with_projection, numbers)),
            "checks": "".join(f"    passed &= check_{part}();\n" for part in checked),
        }
        tests = (f"{part}_test.c" for part in checked)
        templates[f"{name}_selftest.c"] = ["head_test.c", *tests, "tail_test.c"]
    head = f"{_MARK}. Export it again instead of editing it. */\n"
    return {
        file: head + "\n".join(_filled(template, words) for template in its_own)
        for file, its_own in templates.items()
    }


def _checked(kind: str, with_projection: bool) -> list[str]:
    parts = list(dict.fromkeys(["model", kind]))
    return [*parts, "projection"] if with_projection else parts


def _filled(template: str, words: Mapping[str, object]) -> str:
    return Template((files(__package__) / "templates" / template).read_text("ascii")).substitute(
        words
    )


def _sizes(fields: Fields, model: Fields) -> dict[str, object]:
    networks = [
        *constants.networks(model, True).values(),
        fields.get("velocity", {}).get("along_map"),
    ]
    hidden = [len(b) for net in networks if net for b in net["biases"][:-1]]
    sizes = {name: model[name] for name in ("n_z", "n_u", "n_y", "n_p")}
    sizes |= {
        "n_s": len(model["Q"]),
        "n_w": len(model["parameter_names"]),
        "width": max([model["n_z"] + model["n_u"], model["n_p"], *hidden]),
    }
    if "velocity" in fields:
        form = fields["velocity"]
        sizes |= {"n_f": form["n_y"], "n_q": form["n_p"], "n_k": len(fields["correction"])}
        sizes |= {"n_e": len(fields["selftest"]["reference"]), "n_d": len(fields["disturbances"])}
        sizes |= {"n_along": len(form["along"])}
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


def _parameter_words(name: str, model: Fields) -> dict[str, str]:
    """Likewise for the parameters, in every function that evaluates the model."""
    places = literals.identifiers(f"{name.upper()}_PARAMETER_", model["parameter_names"])
    words = {
        "parameter_places": ",\n".join(f"    {place} = {i}" for i, place in enumerate(places)),
        "parameters_argument": f"const {name}_real *parameters, ",
        "last_parameters_argument": f",\n    const {name}_real *parameters",
        "passed_parameters": "parameters, ",
        "model_parameters": "MODEL_PARAMETERS + k * N_W, ",
        "replayed_parameters": "TEST_PARAMETERS + k * N_W, ",
        "held_parameters": "TEST_PARAMETERS, ",
        "first_parameters": ", TEST_PARAMETERS",
    }
    if places:
        return words | {"parameters_value": "parameters"}
    return dict.fromkeys(words, "") | {"parameters_value": "0"}
