"""The model file: its versions and kinds. `model_fields` and `design_fields` check each field.

A fitted model is written as version 1, unless it has operating parameters. Version 4 is such a
model, or a velocity form, an observer or a controller with its model inside. Versions 2 and 3 are
the latter with fewer fields, which `upgraded` adds.
docs/model-file.md says what they mean. `+pyrolpv/+internal/check_file.m` is the MATLAB twin.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from matlab_bridge.design_fields import controller_in, observer_in, velocity_form_in
from matlab_bridge.errors import ModelFileError
from matlab_bridge.model_fields import OF_PARAMETERS, blocks, model_in
from matlab_bridge.structs import Fields, Struct, stored

FILE_FORMAT = "pyrolpv"
NEWEST_VERSION = 4


def to_variables(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The file's variables, from fields like those of `from_variables`."""
    version = NEWEST_VERSION if "form" in fields or fields["parameter_names"] else 1
    if version == 1:
        fields = {name: value for name, value in fields.items() if name not in OF_PARAMETERS}
        test = {name: value for name, value in fields["selftest"].items() if name != "parameters"}
        fields["selftest"] = test
    variables: Fields = {"file_format": FILE_FORMAT, "format_version": version}
    for name, value in fields.items():
        variables[name] = value
        if name == "M":
            variables |= blocks(value, fields["n_z"])
        elif name == "training":
            settings = np.array([*value["settings"].items()], dtype=object).reshape(-1, 2)
            variables[name] = value | {"settings": settings}
        elif name in ("model", "velocity"):
            variables[name] = to_variables(value)
    return {name: stored(value) for name, value in variables.items()}


def from_variables(variables: Mapping[str, Any]) -> Fields:
    """The checked fields, less the format's own and A, B, C and D.

    Columns come as vectors, cells as tuples, sizes as int, flags as bool, and [] as None where
    it stands for something absent. M keeps its terms on the third axis. A form, an observer or a
    controller has its model's fields under "model".
    """
    file = _model_struct(variables)
    version = file.whole("format_version", 1)
    if version == 1 or (version > 3 and "form" not in file.values):
        return model_in(file)
    readers = {"velocity": velocity_form_in, "observer": observer_in, "controller": controller_in}
    if (form := file.text("form")) not in readers:
        raise file.fault(
            "form", "must be velocity, observer or controller. Save the form in discrete time"
        )
    model = model_in(file.struct("model"))
    return {"form": form, "model": model} | readers[form](file, model)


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
