"""The C between the functions of FMI and the exported C."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from importlib.resources import files
from pathlib import Path
from string import Template

import numpy as np

from pyrolpv.c_code import literals
from pyrolpv.c_code.constants import Fields
from pyrolpv.fmu.variables import Variable, moved_inputs

_GROUPS = ("U", "W", "D", "REFERENCE", "MEASURED", "START", "Y", "X", "Z", "LOAD", "TIME")
_SPELLINGS = {
    2: {"fmi": "fmi2", "FMUState": "FMUstate", "Deserialize": "DeSerialize"},
    3: {"fmi": "fmi3", "FMUState": "FMUState", "Deserialize": "Deserialize"},
}
_PARTS = {
    "model": ("signals.c", "model.c"),
    "observer": ("signals.c", "observer.c"),
    "controller": ("controller.c",),
}


def source(
    version: int,
    identifier: str,
    name: str,
    token: str,
    fields: Fields,
    variables: Sequence[Variable],
    headers: Path,
) -> str:
    """Around the exported C that is called `name`. `headers` is the folder of FMI's."""
    kind, groups = fields.get("form", "model"), [variable.group for variable in variables]
    counts = Counter(groups)
    # FMI 2's log reads a single # as the start of a reference to a variable.
    names = [v.name.replace("#", "##") if version == 2 else v.name for v in variables]
    words = {
        "identifier": identifier,
        "name": name,
        "NAME": name.upper(),
        "token": token,
        "places": ",\n".join(
            f"    AT_{group} = {groups.index(group) if counts[group] else 0}, "
            f"N_{group} = {counts[group]}"
            for group in _GROUPS
        ),
        "n_given": sum(variable.start is not None for variable in variables),
        "names": literals.names("static const char *const NAMES[]", names),
        "defaults": literals.Numbers("double").array(
            "DEFAULTS", [variable.start or 0.0 for variable in variables]
        ),
        "parameters": "v + AT_W, " if counts["W"] else "",
        "last_parameters": ", v + AT_W" if counts["W"] else "",
        "disturbances": "v + AT_D, " if counts["D"] else "",
        "n_x": counts["X"],
    }
    if kind == "observer":
        words["loaded"] = _listed(np.flatnonzero(fields["load_noise"]))
    if kind == "controller":
        words["moved"] = _listed(moved_inputs(fields))
        words["disturbed"] = _listed(map(fields["model"]["u_names"].index, fields["disturbances"]))
    templates = "head.c", *_PARTS[kind], "instance.c", f"fmi{version}.c", "fmi.c"
    joined = "\n".join((files(__package__) / "templates" / t).read_text("ascii") for t in templates)
    text = Template(joined).substitute(words | _SPELLINGS[version])
    types = (headers / f"fmi{version}FunctionTypes.h").read_text("utf-8")
    return text + _refusals(version, types, text)


def _listed(places: Iterable[int]) -> str:
    return ", ".join(map(str, places)) or "0"


def _refusals(version: int, types: str, defined: str) -> str:
    """Importers look up every function, so each that the templates lack gives an error.

    Only an empty list of variables is no error: some importers pass one for each type.
    """
    status, texts = f"fmi{version}Status", []
    for function, listed in re.findall(rf"typedef\s+{status}\s+(\w+)TYPE\s*\(([^)]*)\)", types):
        if f" {function}(" in defined:
            continue
        arguments = [" ".join(argument.split()) for argument in listed.split(",")]
        names = [re.findall(r"\w+", argument)[-1] for argument in arguments]
        answer = f'outcome({names[0]}, failure("This FMU does not offer {function}.", 0))'
        for count in {"nvr", "nValueReferences"}.intersection(names):
            answer = f"{count} == 0 ? fmi{version}OK : {answer}"
        unused = "".join(f"    (void){name};\n" for name in names[1:])
        head = f"{status} {function}({', '.join(arguments)})"
        texts.append(f"\n{head}\n{{\n{unused}    return {answer};\n}}\n")
    return "".join(texts)
