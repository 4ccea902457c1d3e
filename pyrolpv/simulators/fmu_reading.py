"""An FMU's description as the arguments of a `Simulator`. Nothing here runs the FMU."""

import difflib
import numbers
import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pyrolpv.errors import DataError, OptionError, blaming, flag, positive_number, require
from pyrolpv.simulators.fmu_running import Channel, Instance, Setup
from pyrolpv.simulators.ranges import Ranges, bounds, checked_ranges

#: Tools write a bound beyond this where they mean none.
_NO_BOUND = 1e30
_REALS = "Real", "Float64", "Float32"


def arguments(
    path: str | os.PathLike[str], dt: float | None, inputs: Mapping[str, Any],
    parameters: Mapping[str, Any], outputs: Sequence[str] | None, states: Sequence[str] | None,
    envelope: Mapping[str, tuple], u0: Any, model_exchange: bool | None,
) -> dict[str, Any]:  # fmt: skip
    """From those of `Simulator.from_fmu`."""
    file = Path(path).resolve(strict=True)
    about = _description(file)
    variables = _variables(about)

    def with_causality(*kinds: str) -> dict[str, Any]:
        found = {name: v for name, (v, _) in variables.items() if v.causality in kinds}
        # Of the names of one variable, the first stands for all.
        firsts = {variables[name][1]: name for name in reversed(found)}
        return {name: v for name, v in found.items() if name in firsts.values()}

    def channels(noun: str, names: Sequence[str]) -> dict[str, Channel]:
        names = [names] if isinstance(names, str) else names
        return {name: variables[_known(noun, name, variables)][1] for name in names}

    own_inputs = with_causality("input")
    settable = {n: v for n, (v, _) in variables.items() if v.initial in ("exact", "approx")}
    settable |= {n: v for n, (v, _) in variables.items() if v.causality == "parameter"}
    for noun, given, known in ("input", inputs, own_inputs), ("parameter", parameters, settable):
        if not isinstance(given, Mapping):
            raise OptionError(f"{noun}s must map names to ranges, as in {{'valve': (0, 1)}}.")
        for name in given:
            _known(noun, name, known)
    held = {n: float(v) for n, v in {**inputs, **parameters}.items() if isinstance(v, numbers.Real)}
    # Those that the user lists come first, so that u0 is in the user's order.
    moved = _ranges("inputs", {**inputs, **dict.fromkeys(own_inputs), **inputs}, own_inputs)
    varied = _ranges("parameters", parameters, settable)
    if not moved:
        raise OptionError(f"{file.name} has no real input to move. Export it with some.")

    y = channels("output", list(with_causality("output")) if outputs is None else outputs)
    x = channels("state", _states(about, variables) if states is None else states)
    integrates = _uses_model_exchange(about, model_exchange)
    # In Co-Simulation y is read before u is set, so a direct path makes the last u a state.
    is_late = bool(x) and not integrates
    late = [n for n in moved if is_late and _has_direct_path(about, own_inputs[n], y)]
    envelope = checked_ranges("envelope", envelope, open_ended=True)
    others = channels("signal of the envelope", [n for n in envelope if n not in {*x, *y}])
    setup = Setup(
        file=file,
        dt=_sample_time(about, dt),
        integrates=integrates,
        inputs=tuple(channels("input", list(moved)).values()),
        starts={variables[name][1]: value for name, value in held.items()},
        parameters=channels("parameter", list(varied)),
        outputs=tuple(y.values()),
        states=tuple(x.values()),
        first_input=bounds(moved).mean(axis=0) if u0 is None else u0,
        late=tuple(list(moved).index(name) for name in late),
    )
    gauges = {n: (*envelope[n], partial(_gauge, channel)) for n, channel in others.items()}
    return {
        "reset": partial(Instance, setup),
        "step": Instance.step,
        "output": Instance.output if y else None,
        "state": Instance.state if x else None,
        "inputs": moved,
        "parameters": varied,
        "envelope": {**envelope, **gauges},
        "dt": setup.dt,
        "u0": u0,
        "x_names": [*x, *(f"last {name}" for name in late)] if x else None,
        "y_names": list(y) or None,
    }


def _gauge(channel: Channel, instance: Instance) -> Any:
    return instance.get([channel])


def _description(file: Path) -> Any:
    fmpy = require("fmpy", "fmi", "Running an FMU")
    with blaming(file):
        # Validation refuses FMUs that work, such as some of Dymola's.
        about = fmpy.read_model_description(str(file), validate=False)
        platforms = fmpy.supported_platforms(str(file))
    if about.fmiVersion.startswith("1"):
        raise DataError(f"{file.name} is of FMI 1. Export it again as FMI 2 or 3.")
    if fmpy.platform not in platforms:
        others = ", ".join(name for name in platforms if name != "c-code") or "no platform"
        remedy = "Export it again for this machine"
        if "c-code" in platforms:
            remedy += f", or build its sources with: fmpy compile {file.name}"
        raise DataError(f"{file.name} has binaries for {others}, but not {fmpy.platform}. {remedy}")
    return about


def _variables(about: Any) -> dict[str, tuple[Any, Channel]]:
    """Each real number by name. The entries of an array are NAME[1], NAME[2], ..."""
    found = {}
    for variable in (v for v in about.modelVariables if v.type in _REALS):
        size = int(np.prod(variable.shape or ()))
        for place in range(size):
            name = f"{variable.name}[{place + 1}]" if variable.shape else variable.name
            found[name] = variable, Channel(variable.type, variable.valueReference, size, place)
    return found


def _known(noun: str, name: str, known: Mapping[str, Any]) -> str:
    """Among thousands of variables, a mistake lists only those of a like name."""
    if name in known:
        return name
    alike = difflib.get_close_matches(str(name), list(known), 5, 0 if len(known) <= 5 else 0.4)
    hint = f" The nearest are {', '.join(alike)}." if alike else ""
    raise OptionError(f"The FMU has no real {noun} called {name!r}.{hint}")


def _ranges(option: str, given: Mapping[str, Any], variables: Mapping[str, Any]) -> Ranges:
    """Of those that are not held. None takes the FMU's own."""
    free = {name: v for name, v in given.items() if not isinstance(v, numbers.Real)}
    own = {name: _range(option, name, variables[name]) for name, v in free.items() if v is None}
    return checked_ranges(option, free | own)


def _range(option: str, name: str, variable: Any) -> tuple[float, float]:
    low, high = (
        float(getattr(variable, end) or getattr(variable.declaredType, end, None) or "nan")
        for end in ("min", "max")
    )
    if not -_NO_BOUND < low < high < _NO_BOUND:
        raise OptionError(
            f"The FMU gives no range for {name}. Give {option}={{{name!r}: (low, high)}}, or a "
            "number to hold it."
        )
    return low, high


def _states(about: Any, variables: Mapping[str, tuple[Any, Channel]]) -> list[str]:
    states = {id(unknown.variable.derivative) for unknown in about.derivatives}
    return [name for name, (variable, _) in variables.items() if id(variable) in states]


def _has_direct_path(about: Any, source: Any, outputs: Mapping[str, Channel]) -> bool:
    """By what the FMU declares. One that is silent on an output may have any."""
    places = {channel.reference for channel in outputs.values()}
    return any(
        each.dependencies is None
        or source.valueReference in [other.valueReference for other in each.dependencies]
        for each in about.outputs
        if each.variable.valueReference in places
    )


def _uses_model_exchange(about: Any, asked: bool | None) -> bool:
    chosen = about.coSimulation is None if asked is None else flag("model_exchange", asked)
    if (about.modelExchange if chosen else about.coSimulation) is None:
        kind = "Model Exchange" if chosen else "Co-Simulation"
        raise OptionError(f"The FMU has no {kind}. Export it with that, or leave the choice open.")
    return chosen


def _sample_time(about: Any, dt: float | None) -> float:
    own = getattr(about.defaultExperiment, "stepSize", None)
    if dt is None and not own:
        raise OptionError("The FMU names no step size: give dt=, the sample time in seconds.")
    return positive_number("dt", float(own or 0) if dt is None else dt)
