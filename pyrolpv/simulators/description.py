"""A simulator as checked data, which is what a worker process gets."""

import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pyrolpv.data.arrays import Array, as_numbers
from pyrolpv.data.names import checked_names
from pyrolpv.errors import OptionError, positive_number
from pyrolpv.simulators.ranges import Ranges, bounds, checked_ranges


class Call(NamedTuple):
    """A user's function, and the names of the values that it takes by keyword."""

    function: Callable[..., Any]
    names: tuple[str, ...]

    def __call__(self, values: Mapping[str, Any], *first: Any) -> Any:
        return self.function(*first, **{name: values[name] for name in self.names})


@dataclass(frozen=True, eq=False, kw_only=True)
class Description:
    """`Simulator` describes most of these.

    Attributes:
        start: The first state, or what makes it.
        is_object: Whether that is the user's own object, which `step` changes, and not an array.
        gauges: For each name in the envelope that is no state or output, what measures it.
        settling: The samples that pass before a run is recorded.
    """

    start: Call | Array
    is_object: bool
    step: Call
    output: Call | None
    state: Call | None
    u0: Call | Array | None
    inputs: Ranges
    parameters: Ranges
    envelope: Ranges
    gauges: Mapping[str, Call]
    dt: float
    settling: int
    x_names: Sequence[str] | None
    y_names: Sequence[str] | None

    @property
    def conditions(self) -> Ranges:
        """The part of the envelope in which a start can be placed."""
        is_made = isinstance(self.start, Call)
        names = self.start.names if isinstance(self.start, Call) else self.x_names or ()
        return {
            name: ends
            for name, ends in self.envelope.items()
            if name in names and (is_made or np.isfinite(ends).all())
        }

    @property
    def first_input(self) -> Array:
        """(n_u,) `u0` if that is given as numbers, or else the middle of the ranges."""
        return self.u0 if isinstance(self.u0, np.ndarray) else bounds(self.inputs).mean(axis=0)

    @property
    def rests_at_any_input(self) -> bool:
        """Whether the start follows the first input, so that the planner may choose that."""
        follows = self.settling > 0 or (isinstance(self.start, Call) and "u" in self.start.names)
        return follows and not isinstance(self.u0, Call)


def described(
    *, step: Any, output: Any, x0: Any, reset: Any, state: Any, u0: Any, inputs: Any,
    parameters: Any, envelope: Any, dt: Any, settle: Any, x_names: Any, y_names: Any,
) -> Description:  # fmt: skip
    """From `Simulator`'s arguments."""
    if (x0 is None) == (reset is None):
        raise OptionError(
            "Give x0, the first state, or else reset, which makes a simulator that keeps its own."
        )
    if state is not None and reset is None:
        raise OptionError("state goes with reset. With x0, what step returns is the state.")
    if reset is not None and output is None and state is None:
        raise OptionError("There is nothing to record: give output, state, or both.")
    inputs, parameters = checked_ranges("inputs", inputs), checked_ranges("parameters", parameters)
    if not inputs:
        raise OptionError('inputs is empty: give a range for each, as in {"valve": (0, 1)}.')
    limits, gauges = _envelope(envelope, parameters)
    for name in parameters:
        if name == "u" or name in inputs or name in limits:
            raise OptionError(f"{name!r} names a parameter and something else. Rename one.")
    for name in limits.keys() & inputs.keys():
        raise OptionError(f"{name} is an input: narrow its range in inputs, not in envelope.")

    start: Call | Array
    if reset is not None or callable(x0):
        option = "x0" if reset is None else "reset"
        start = _call(option, x0 if reset is None else reset, 0, parameters, ["u", *limits])
    else:
        start = _vector("x0", x0)
        x_names = checked_names("x", x_names, len(start))
    found = Description(
        start=start,
        is_object=reset is not None,
        step=_call("step", step, 2, parameters),
        output=None if output is None else _call("output", output, 1, parameters, ["u"]),
        state=None if state is None else _call("state", state, 1, parameters),
        u0=_call("u0", u0, 1, parameters) if callable(u0) else _held_input(u0, inputs),
        inputs=inputs,
        parameters=parameters,
        envelope=limits,
        gauges=gauges,
        dt=positive_number("dt", dt),
        settling=round(positive_number("settle", settle) / dt) if settle else 0,
        x_names=x_names,
        y_names=y_names,
    )
    _check_use(found)
    return found


def _envelope(given: Any, parameters: Ranges) -> tuple[Ranges, dict[str, Call]]:
    gauges = {}
    if isinstance(given, Mapping):
        given = dict(given)
        for name, entry in given.items():
            if isinstance(entry, tuple | list) and len(entry) == 3 and callable(entry[2]):
                gauges[name] = _call(f"The envelope's {name}", entry[2], 1, parameters, ["u"])
                given[name] = entry[:2]
    return checked_ranges("envelope", given, open_ended=True), gauges


def _call(
    option: str, function: Any, count: int, parameters: Ranges, others: Collection[str] = ()
) -> Call:
    """`function` gets `count` arguments by position, and then by name those that it asks for."""
    if not callable(function):
        raise OptionError(f"{option} must be a function, not {type(function).__name__}.")
    try:
        signature = inspect.signature(function)
    except ValueError:  # A compiled function may not tell.
        return Call(function, ())
    listed = list(signature.parameters.values())
    takes_any = any(each.kind is each.VAR_KEYWORD for each in listed)
    asked = [each.name for each in listed[count:]]
    names = [name for name in parameters if takes_any or name in asked]
    names += [name for name in others if name in asked]
    try:
        signature.bind(*[None] * count, **dict.fromkeys(names))
    except TypeError as error:
        first = ["", "the state, and then ", "the state and u, and then "][count]
        known = ", ".join([*others, *parameters]) or "nothing"
        raise OptionError(
            f"{option} cannot be called: {error}. It gets {first}by name any of: {known}."
        ) from None
    return Call(function, tuple(names))


def _vector(option: str, values: Any) -> Array:
    found = np.atleast_1d(as_numbers(option, values).squeeze())
    if found.ndim != 1 or not found.size or not np.isfinite(found).all():
        raise OptionError(
            f"{option} must be a row of finite numbers, or a function that gives one."
        )
    return found


def _held_input(u0: Any, inputs: Ranges) -> Array | None:
    if u0 is None:
        return None
    found = _vector("u0", u0)
    if len(found) != len(inputs) or (found != found.clip(*bounds(inputs))).any():
        raise OptionError(f"u0 must have a value within the range of each of {', '.join(inputs)}.")
    return found


def _check_use(plant: Description) -> None:
    calls = plant.start, plant.step, plant.output, plant.state
    used = {name for call in calls if isinstance(call, Call) for name in call.names}
    for name in plant.parameters.keys() - used:
        raise OptionError(
            f"The parameter {name} would have no effect: step, output or the start needs an "
            "argument of that name."
        )
    for name, ends in plant.conditions.items():
        if np.isinf(ends).any():
            raise OptionError(f"The start takes {name}, so its envelope needs two finite ends.")
