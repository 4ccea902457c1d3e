"""A python-control system as the arguments of a `Simulator`."""

import math
from collections.abc import Mapping
from typing import Any

import control
import numpy as np
from scipy.integrate import solve_ivp

from pyrolpv.data.arrays import Array
from pyrolpv.errors import OptionError, one_of, positive_number
from pyrolpv.simulators.ranges import checked_ranges


def arguments(
    system: Any, inputs: Any, dt: float | None, x0: Any, options: Mapping[str, Any]
) -> dict[str, Any]:
    if isinstance(system, control.TransferFunction):
        system = control.ss(system)
    if not isinstance(system, control.NonlinearIOSystem) or not system.nstates:
        raise OptionError("system must be a python-control system that has states.")
    for name in options:
        one_of("option", name, ("parameters", "envelope", "u0", "settle"))
    for name in options.get("parameters") or ():
        one_of("parameter", name, _parameter_names(system))
    for name in checked_ranges("inputs", inputs):
        one_of("input", name, system.input_labels)
    if options.get("u0") is not None and list(inputs) != system.input_labels:
        raise OptionError(f"With u0, list inputs in its order: {', '.join(system.input_labels)}.")
    dt, is_discrete = _sample_time(system, dt), system.isdtime(strict=True)
    if isinstance(system, control.StateSpace) and not is_discrete:
        system, is_discrete = system.sample(dt), True

    def step(x: Array, u: Array, **params: float) -> Array:
        if is_discrete:
            return system.dynamics(0, x, u, params or None)
        rate = lambda t, x: system.dynamics(t, x, u, params or None)  # noqa: E731
        found = solve_ivp(rate, (0, dt), x, "LSODA", rtol=1e-9, atol=1e-12)
        if not found.success:
            raise ArithmeticError(found.message)
        return found.y[:, -1]

    return {
        "step": step,
        "output": lambda x, u, **params: system.output(0, x, u, params or None),
        "x0": np.zeros(system.nstates) if x0 is None else x0,
        "inputs": {name: inputs.get(name) for name in system.input_labels},
        "dt": dt,
        "x_names": system.state_labels,
        "y_names": system.output_labels,
        **options,
    }


def _parameter_names(system: Any) -> list[str]:
    parts = getattr(system, "syslist", ())
    return [*system.params, *(name for part in parts for name in _parameter_names(part))]


def _sample_time(system: Any, dt: float | None) -> float:
    if not system.dt or system.dt is True:
        if dt is None:
            raise OptionError("The system has no sample time: give dt, in seconds.")
        return positive_number("dt", dt)
    if dt is not None and not math.isclose(positive_number("dt", dt), system.dt):
        raise OptionError(f"dt is {dt:g} s, but the system has {system.dt:g} s. Leave dt out.")
    return system.dt
