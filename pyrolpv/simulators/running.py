"""One run of a simulator: started, stepped, watched and recorded."""

import traceback
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from pyrolpv.data.arrays import Array
from pyrolpv.data.dataset import Dataset
from pyrolpv.data.names import checked_names
from pyrolpv.errors import DataError, OptionError
from pyrolpv.simulators.description import Call, Description
from pyrolpv.simulators.ranges import bounds, in_words


class Start(NamedTuple):
    """The parameters and the place in the envelope, by name, and the first input (n_u,)."""

    values: Mapping[str, float]
    u: Array


class Sample(NamedTuple):
    """x (n_x,), y (n_y,), and the signals of the envelope. Any may be empty."""

    x: Array
    y: Array
    watched: Array


class Running:
    """A simulator that has been started. Use it in a `with`.

    Attributes:
        held: The state, or the user's own object.
        u0: (n_u,) the input that holds the start.
    """

    def __init__(self, plant: Description, start: Start) -> None:
        self.plant, self.values = plant, dict(start.values)
        self.held: Any
        if isinstance(plant.start, Call):
            made = plant.start(self.values | {"u": start.u.copy()})
            self.held = made if plant.is_object else _row("x0", made)
        else:
            self.held = plant.start.copy()
            for name in plant.conditions.keys() & self.values.keys():
                self.held[(plant.x_names or ()).index(name)] = self.values[name]
        self.u0 = start.u
        with ExitStack() as if_it_fails:
            if_it_fails.push(self)
            if isinstance(plant.u0, Call):
                self.u0 = _row("u0", plant.u0(self.values, self.held), len(start.u))
            for _ in range(plant.settling):
                self.step(self.u0)
            if_it_fails.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self.plant.is_object and hasattr(self.held, "close"):
            self.held.close()

    def step(self, u: Array) -> None:
        after = self.plant.step(self.values, self.held, u.copy())
        if not self.plant.is_object:
            self.held = _row("step", after, len(self.held))
        elif isinstance(self.held, np.ndarray) and isinstance(after, np.ndarray):
            raise OptionError(
                "With reset, step has to change the object. One that returns the next state goes "
                "with x0, which may be a function too."
            )

    def sample(self, u: Array) -> Sample:
        """What it shows now, with u about to act."""
        plant, values = self.plant, self.values | {"u": u.copy()}
        x = np.empty(0) if plant.is_object else self.held.copy()
        if plant.state:
            x = _row("state", plant.state(values, self.held))
        y = _row("output", plant.output(values, self.held)) if plant.output else np.empty(0)
        self._widths = len(x), len(y)
        gauged = [_row(name, gauge(values, self.held), 1) for name, gauge in plant.gauges.items()]
        return Sample(x, y, np.concatenate([*gauged, y, x])[self._places])

    def outside(self, sample: Sample) -> dict[str, float]:
        """The signals that are outside the envelope."""
        triples = zip(self.plant.envelope.items(), sample.watched.tolist(), strict=True)
        return {name: v for (name, (low, high)), v in triples if not low <= v <= high}

    @cached_property
    def _places(self) -> list[int]:
        plant, (n_x, n_y) = self.plant, self._widths
        try:
            outputs = checked_names("y", plant.y_names, n_y)
            signals = [*outputs, *checked_names("x", plant.x_names, n_x)]
        except DataError as error:
            raise OptionError(str(error)) from None
        for name in plant.envelope.keys() - {*plant.gauges, *signals}:
            shown = ", ".join(signals[:12]) + ", ..." * (len(signals) > 12)
            raise OptionError(
                f"The envelope names {name}, which is no output or state: those are {shown}. "
                "Name them in y_names or x_names, or give (low, high, function)."
            )
        return [[*plant.gauges, *signals].index(name) for name in plant.envelope]


def _row(source: str, values: Any, count: int | None = None) -> Array:
    if values is None:
        raise TypeError(f"{source} returned nothing.")
    row = np.asarray(values).astype(float, casting="same_kind").ravel()
    if count not in (None, len(row)):
        raise ValueError(f"{source} gave {len(row)} values, where {count} are needed.")
    if not np.isfinite(row).all():
        raise FloatingPointError(f"{source} gave NaN or infinity.")
    return row


class Request(NamedTuple):
    """A run to make. `inputs` gives u (N, n_u) from the input that holds the start."""

    start: Start
    inputs: Callable[[Array], Array]
    keeps_states: bool = True


class Run(NamedTuple):
    """N rows of each signal, up to where it left the envelope; `outside` says how it did."""

    values: Mapping[str, float]
    u: Array
    x: Array
    y: Array
    watched: Array
    outside: Mapping[str, float]


@dataclass(frozen=True, eq=False, repr=False)
class Failure:
    """A run that gave no record.

    Attributes:
        reason: What happened, in a line.
        u: (N, n_u) its planned inputs. If its process was lost, they lack any trim.
        start: Its parameters and its place in the envelope, by name.
        details: The traceback, if there is one.
    """

    reason: str
    u: Array
    start: Mapping[str, float]
    details: str = ""

    def __repr__(self) -> str:
        return f"<Failed run{' from ' * bool(self.start)}{in_words(self.start)}: {self.reason}>"


def performed(request: Request, plant: Description) -> Run | Failure:
    """The run, which ends early if it leaves the envelope."""
    u, rows, outside = request.inputs(request.start.u), list[Sample](), dict[str, float]()
    try:
        with Running(plant, request.start) as running:
            u = request.inputs(running.u0).clip(*bounds(plant.inputs))
            for k, row in enumerate(u):
                if k:
                    running.step(u[k - 1])
                sample = running.sample(row)
                if outside := running.outside(sample):
                    break
                keeps = request.keeps_states or not len(sample.y)
                rows.append(sample if keeps else sample._replace(x=np.empty(0)))
        x, y, watched = (np.array([row[i] for row in rows], ndmin=2)[: len(rows)] for i in range(3))
    except OptionError:
        raise
    except (Exception, SystemExit) as error:
        reason = f"{type(error).__name__} at sample {len(rows)}: {error}"
        return Failure(reason, u, request.start.values, traceback.format_exc())
    return Run(request.start.values, u[: len(rows)], x, y, watched, outside)


def as_dataset(plant: Description, runs: Sequence[Run]) -> Dataset:
    has_x, has_y = runs[0].x.shape[1] > 0, runs[0].y.size > 0
    return Dataset(
        x=[run.x for run in runs] if has_x else None,
        u=[run.u for run in runs],
        y=[run.y for run in runs] if has_y else None,
        dt=plant.dt,
        x_names=plant.x_names if has_x else None,
        u_names=list(plant.inputs),
        y_names=plant.y_names if has_y else None,
        parameters={name: [run.values[name] for run in runs] for name in plant.parameters},
    )
