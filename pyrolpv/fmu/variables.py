"""What an FMU shows to its importer. A variable's value reference is its place in the list."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pyrolpv import c_code
from pyrolpv.c_code.constants import Fields

#: A full state with more entries is left out, since each would be a port of the importer's block.
MOST_STATES = 100
# XML 1.0 cannot hold these at all, but for tabs and line ends, which FMI forbids in a name.
_UNWRITABLE = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Variable:
    """A real scalar.

    Attributes:
        group: The C finds the first of a group at AT_ and this.
        role: "input", "output", or for a parameter "tunable" or "fixed".
        start: None for an output.
        direct: Of an output, the places in [u; w] that act on it within the same sample.
    """

    group: str
    name: str
    role: str
    description: str
    start: float | None = None
    direct: tuple[int, ...] = ()


def of(fields: Fields, rest: Fields) -> list[Variable]:
    """Those of a model, an observer or a controller. [u; w] comes first where it is given."""
    kinds = {"model": _of_model, "observer": _of_observer, "controller": _of_controller}
    found = kinds[fields.get("form", "model")](fields, rest)
    return _named_apart([*found, Variable("TIME", "time", "time", "The importer's time")])


def moved_inputs(controller: Fields) -> list[int]:
    """The places of the inputs that are no disturbances."""
    names = controller["model"]["u_names"]
    return [i for i, name in enumerate(names) if name not in controller["disturbances"]]


def _of_model(model: Fields, rest: Fields) -> list[Variable]:
    return [
        *_given("U", model["u_names"], "input", "Input", rest["u"], model["u_range"]),
        *_parameters(model, rest, "tunable"),
        *_first_state(model, rest),
        *_signals(model, "{}"),
    ]


def _of_observer(fields: Fields, rest: Fields) -> list[Variable]:
    model = fields["model"]
    loads = [f"{model['u_names'][i]}_load" for i in np.flatnonzero(fields["load_noise"])]
    return [
        *_given("U", model["u_names"], "input", "The plant's input", rest["u"], model["u_range"]),
        *_parameters(model, rest, "input"),
        *_measurements(model, rest),
        *_first_state(model, rest),
        *_signals(model, "{}_estimate"),
        *(Variable("LOAD", name, "output", "What adds to that input") for name in loads),
    ]


def _of_controller(fields: Fields, rest: Fields) -> list[Variable]:
    model = fields["model"]
    tracked = fields["velocity"]["y_names"][: fields["K"].shape[1] - len(fields["correction"])]
    levels = rest["y"][[model["y_names"].index(name) for name in tracked]]
    measured, moved = [*map(model["u_names"].index, fields["disturbances"])], moved_inputs(fields)
    u_names = [model["u_names"][i] for i in moved]
    references, starts = [f"{n}_reference" for n in tracked], [f"{n}_start" for n in u_names]
    return [
        *_given("REFERENCE", references, "input", "Reference", levels),
        *_measurements(model, rest),
        *_given("D", fields["disturbances"], "input", "Measured disturbance", rest["u"][measured]),
        *_parameters(model, rest, "input"),
        *_given("START", starts, "fixed", "The input of the resting plant", rest["u"][moved]),
        *(Variable("U", name, "output", "The plant's input") for name in u_names),
    ]


def _given(
    group: str,
    names: Sequence[str],
    role: str,
    meaning: str,
    starts: Iterable[float],
    bounds: NDArray[np.float64] | None = None,
) -> list[Variable]:
    """The bounds are only told: as `min` and `max`, importers would stop a run at them."""
    texts = [meaning] * len(names)
    if bounds is not None:
        texts = [f"{meaning}, from {low:.6g} to {high:.6g} in the data" for low, high in bounds]
    rows = zip(names, texts, starts, strict=True)
    return [Variable(group, name, role, text, float(start)) for name, text, start in rows]


def _parameters(model: Fields, rest: Fields, role: str) -> list[Variable]:
    names, bounds = model["parameter_names"], model["parameter_range"]
    return _given("W", names, role, "Operating parameter", rest["parameters"], bounds)


def _measurements(model: Fields, rest: Fields) -> list[Variable]:
    return _given("MEASURED", model["y_names"], "input", "Measured output", rest["y"])


def _first_state(model: Fields, rest: Fields) -> list[Variable]:
    names = [f"{name}_start" for name in _numbered("z", model["n_z"])]
    return _given("START", names, "fixed", "Initial reduced state", rest["z"], model["z_range"])


def _signals(model: Fields, pattern: str) -> list[Variable]:
    """y, x and z."""
    is_shown = model["n_x"] <= MOST_STATES and c_code.has_projection(model)
    x_names = (model["x_names"] or _numbered("x", model["n_x"])) if is_shown else ()
    outputs = zip(model["y_names"], _feedthrough(model), strict=True)
    return [
        *(
            Variable("Y", pattern.format(name), "output", "Output", direct=direct)
            for name, direct in outputs
        ),
        *(Variable("X", pattern.format(name), "output", "State") for name in x_names),
        *(Variable("Z", name, "output", "Reduced state") for name in _numbered("z", model["n_z"])),
    ]


def _numbered(prefix: str, count: int) -> list[str]:
    return [f"{prefix}{i + 1}" for i in range(count)]


def _feedthrough(model: Fields) -> list[tuple[int, ...]]:
    """For each output, the places in [u; w] that reach it through D(p), or through p itself."""
    n_z = model["n_z"]
    terms = np.concatenate([model["M"], model["parameter_terms"]], axis=1)[n_z:]
    moves_p = model["scheduling_map"]["weights"][0][:, n_z:].any(axis=0)
    reached = terms[:, n_z:].any(axis=2) | np.outer(terms[:, :, 1:].any(axis=(1, 2)), moves_p)
    return [tuple(np.flatnonzero(row).tolist()) for row in reached]


def _named_apart(variables: list[Variable]) -> list[Variable]:
    """A name that is taken gets a "_" at its end. The time and the starts give way to signals."""
    names: dict[int, str] = {}
    taken: set[str] = set()
    for place in sorted(range(len(variables)), key=lambda i: variables[i].role == "fixed"):
        name = _UNWRITABLE.sub(" ", variables[place].name)
        while name in taken:
            name += "_"
        names[place] = name
        taken.add(name)
    return [replace(variable, name=names[place]) for place, variable in enumerate(variables)]
