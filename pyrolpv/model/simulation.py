"""Free runs: where they start, and what they give."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from loky import cpu_count
from numpy.typing import ArrayLike

from pyrolpv import plotting
from pyrolpv.data.arrays import Array, as_rows
from pyrolpv.data.dataset import Dataset, counted
from pyrolpv.data.gaps import filled
from pyrolpv.data.lags import extended_state, stack
from pyrolpv.data.parameters import by_name, entries
from pyrolpv.errors import (
    DataError,
    DataWarning,
    DivergenceWarning,
    OptionError,
    warn,
    whole_number,
)
from pyrolpv.model.affine import half_range
from pyrolpv.model.coefficients import Coefficients
from pyrolpv.model.parameters import exogenous
from pyrolpv.model.record import CHOSEN_LAGS
from pyrolpv.model.systems import one_sample

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: A run has diverged when z is this many times as large as in training and at its start.
DIVERGENCE_FACTOR = 1e6
#: A run gets a warning when z is this many times as far out as in training.
FAR_BEYOND = 5.0
#: So does a default start with any entry this many times as far out.
FAR_START = 2.0
#: How far, as a share of the box's width, p may be outside and still count as inside.
BOX_TOLERANCE = 1e-9
#: The key in `training.settings` of a model that is not to be judged by a free run.
STEPS_AHEAD = "steps_ahead"


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """A free run of N steps, in the units of the data.

    Attributes:
        model: What was simulated.
        u: (N, n_u) inputs.
        y: (N, n_y) outputs.
        z: (N+1, n_z) reduced states.
        p: (N, n_p) scheduling values.
        diverged_at: The step from which everything is NaN, or None.
        parameters: (N, n_w) operating parameters.
    """

    model: Coefficients
    u: Array
    y: Array
    z: Array
    p: Array
    diverged_at: int | None
    parameters: Array = field(kw_only=True)

    @property
    def _exogenous(self) -> Array:
        return np.hstack([self.u, self.parameters])

    @cached_property
    def x(self) -> Array:
        """(N+1, n_x) decoded states, computed when first asked for."""
        projection = self.model.projection
        with np.errstate(invalid="ignore"):
            return projection.decode(self.z, slice(projection.n_columns))

    @property
    def t(self) -> Array:
        """(N,) times of u, y and p, in `model.time_unit`."""
        return np.arange(len(self.u), dtype=np.float64) * self.model.dt

    @property
    def diverged(self) -> bool:
        return self.diverged_at is not None

    @property
    def outside_box(self) -> float:
        """The share of the steps, from 0 to 1, at which p was not inside `model.p_range`."""
        low, high = self.model.p_range.T
        slack = BOX_TOLERANCE * (high - low)
        inside = ((self.p >= low - slack) & (self.p <= high + slack)).all(axis=1)
        return float(1 - inside[~self._skipped].mean())

    @property
    def reach(self) -> float:
        """The largest distance of z from the middle of `model.z_range`, whose edge is at 1.

        All entries count on the scale of the one with the widest range.
        """
        low, high = self.model.z_range.T
        z, middle = self.z[: self.diverged_at], (low + high) / 2
        farthest = np.nanmax(np.abs(z - middle))
        return float(farthest / ((high - middle).max() or np.inf))

    @property
    def _legend(self) -> str:
        return "model"

    @property
    def _band(self) -> tuple[Array, Array] | None:
        return None

    @property
    def _skipped(self) -> np.ndarray:
        """(N,) the steps that were never tried, unlike those after a divergence."""
        return np.zeros(len(self.u), dtype=bool)

    def plot(self, data: Dataset | None = None) -> "Figure":
        """The outputs (without any, the first states), inputs and scheduling against time.

        Args:
            data: The single experiment that this run imitates, to draw beside it.
        """
        model, count = self.model, len(self.u)
        names = model.y_names or model.x_names[: plotting.MOST_PANELS]
        shown = self.y
        if not model.n_outputs:
            shown = model.projection.decode(self.z[:count], slice(len(names)))
        measured = None
        if data is not None:
            if not isinstance(data, Dataset) or len(data.experiments) > 1 or not data.ordered:
                raise DataError("A run is drawn beside a Dataset of one experiment.")
            source, width = (
                (data.y, model.n_outputs) if model.n_outputs else (data.x, model.n_states)
            )
            if source is None or source.shape not in ((count, width), (count + 1, width)):
                raise DataError(f"The data must have this run's {count} rows and {width} channels.")
            measured = np.asarray(source[:count, : len(names)], dtype=np.float64)
        inputs = self.u, model.u_names, self.p
        style: dict[str, Any] = dict(
            time_unit=model.time_unit, legend=self._legend, band=self._band
        )
        return plotting.time_series(self.t, shown, measured, names, *inputs, **style)

    def __repr__(self) -> str:
        end = "" if self.diverged_at is None else f", diverged at step {self.diverged_at}"
        if not end and self.reach > FAR_BEYOND:
            end = f", {self.reach:.3g} times as far out as the training data"
        box = f"{self.outside_box:.1%} outside the scheduling box"
        return f"<Simulation: {counted(len(self.u), 'step')}, {box}{end}>"


def warn_if_astray(run: Simulation, *, from_zero: bool = False) -> None:
    """Warn of a run that diverged, went far beyond the training data, or began there by default."""
    model = run.model
    distance = (np.abs(run.z[0] - model.z_range.mean(axis=1)) / half_range(model.z_range)).max()
    misplaced = from_zero and distance > FAR_START
    if misplaced:
        start = "past=(u_past, y_past)" if model.projection.from_past else "x0"
        warn(
            f"No start was given, so the run began at a full state of zero, {distance:.3g} times "
            f"as far out as the training data. Give {start} from where the plant really is.",
            DivergenceWarning,
        )
    strayed = run.diverged or (run.reach > FAR_BEYOND and not misplaced)
    if strayed and STEPS_AHEAD in model.training.settings:
        fate = f"went {run.reach:.3g} times as far out as the training data"
        if run.diverged:
            fate = f"diverged at step {run.diverged_at} and holds NaN from there"
        warn(
            f"The free run {fate}. The fit found the plant unstable or integrating, so even a "
            "good model strays without feedback. Simulate it under a controller, or predict some "
            f"steps ahead with score(data, steps={model.training.settings[STEPS_AHEAD]}).",
            DivergenceWarning,
        )
    elif run.diverged_at is not None:
        time = f" (t = {run.diverged_at * model.dt:g} s)" if model.time_unit == "s" else ""
        warn(
            f"The simulation diverged at step {run.diverged_at}{time} and holds NaN from there. "
            "Check that u and the initial state are in the range and units of the training data. "
            "Else fit again with the default method, lags, a higher order, richer data or "
            "stable=True.",
            DivergenceWarning,
        )
    elif run.reach > FAR_BEYOND and not misplaced:
        warn(
            f"The simulated state went {run.reach:.3g} times as far out as the training data, "
            "where the model cannot be trusted. Check that u and the initial state are in the "
            "range and units of that data, or fit to data that covers this run.",
            DivergenceWarning,
        )


def inputs(model: Coefficients, u: ArrayLike | None, steps: int | None) -> Array:
    """The checked (N, n_u) input."""
    if u is None:
        if model.n_inputs:
            raise DataError(f"This model has {counted(model.n_inputs, 'input')}: give u.")
        if steps is None:
            raise OptionError("This model has no inputs: give the length of the run as steps=.")
        return np.empty((whole_number("steps", steps, 1), 0))
    if steps is not None:
        raise OptionError("Give u or steps, not both: the run has a step for each row of u.")
    if not model.n_inputs and np.size(u):
        raise DataError("This model has no inputs: give the length of the run as steps=.")
    rows, _ = as_rows("u", u, model.n_inputs, model.u_names)
    if not len(rows):
        raise DataError("u has no samples.")
    return rows


def prepared(
    model: Coefficients, u: Any, steps: int | None, x0: Any, past: Any, z0: Any, parameters: Any
) -> tuple[Array, Array]:
    """The checked exogenous signals (N, n_u+n_w) and z(0), from `Model.simulate`'s arguments."""
    if sum(start is not None for start in (x0, past, z0)) > 1:
        raise OptionError("Give only one of x0, past and z0.")
    if z0 is not None:
        start = one_sample("z0", z0, model.order)
        return exogenous(model, inputs(model, u, steps), parameters), start
    rows, state = with_full_state(model, u, steps, x0, past, parameters)
    return rows, model.projection.encode(state)


def with_full_state(
    model: Coefficients, u: Any, steps: int | None, x0: Any, past: Any, parameters: Any
) -> tuple[Array, Array]:
    """As `prepared`, but with s(0), (n_s,), from whichever of x0 and past is given; else zero."""
    if past is None:
        state = np.zeros(len(model.projection.Q)) if x0 is None else _given_state(model, x0)
        return exogenous(model, inputs(model, u, steps), parameters), state
    u_past, y_past = _checked_past(model, past)
    now, values = inputs(model, u, steps), dict(by_name(parameters))
    for name, signal in values.items():
        # A signal that does not cover the past had its first value there.
        if np.shape(signal)[:1] == (len(now),):
            values[name] = np.asarray(signal)[np.arange(-len(u_past), len(now)).clip(min=0)]
    before, rows = np.split(exogenous(model, np.vstack([u_past, now]), values), [len(u_past)])
    return rows, extended_state(before[-model.lags :], y_past[-model.lags :], model.lags)[0]


def _given_state(model: Coefficients, x0: ArrayLike) -> Array:
    width = len(model.projection.Q)
    if model.projection.from_past:
        if np.size(x0) != width:
            raise DataError(
                "This model was fitted without x: give past=(u_past, y_past), or as x0 its "
                f"extended state of {width} values."
            )
        return one_sample("x0", np.ravel(x0), width)
    if model.lags == 1:
        return one_sample(
            "x0", np.ravel(x0) if np.shape(x0) == (width, 1) else x0, width, model.x_names
        )
    rows, _ = as_rows("x0", x0, model.n_states, model.x_names)
    if len(rows) == 1:
        if CHOSEN_LAGS in model.training.settings:
            warn(
                f"fit chose lags={model.lags}, so one row of x0 means at rest there. For a plant "
                f"in motion give its latest {model.lags} states, oldest first; at rest, repeat it.",
                DataWarning,
            )
        return np.tile(rows[0], model.lags)
    if len(rows) != model.lags:
        raise DataError(
            f"x0 has {len(rows)} rows. Give one, for a start at rest, or the latest "
            f"{model.lags} states, oldest first."
        )
    return stack(rows, model.lags)[0]


def _checked_past(model: Coefficients, past: Any) -> tuple[Array, Array]:
    """u_past, and y_past without its gaps."""
    if not model.projection.from_past:
        raise OptionError("This model was fitted with x: start it with x0, not with past.")
    if not isinstance(past, tuple | list) or len(past) != 2:
        raise DataError("past must be a pair, (u_past, y_past).")
    y, _ = as_rows("y_past", past[1], model.n_outputs, model.y_names, gaps=True)
    no_inputs = past[0] is None and not model.n_inputs
    u = (
        np.empty((len(y), 0))
        if no_inputs
        else as_rows("u_past", past[0], model.n_inputs, model.u_names)[0]
    )
    if len(u) != len(y) or len(y) < model.lags:
        raise DataError(
            f"u_past has {len(u)} rows and y_past has {len(y)}, but they need the same number, "
            f"at least {model.lags}."
        )
    if (empty := np.isnan(y).all(axis=0)).any():
        name = model.y_names[int(empty.argmax())]
        raise DataError(f"y_past has no sample of {name}: all are NaN. Give a longer past.")
    if missing := int(np.isnan(y[-model.lags :]).sum()):
        warn(
            f"The last {counted(model.lags, 'row')} of y_past, which set the state, lack "
            f"{counted(missing, 'measurement')}. Gaps were bridged, and last values held. For a "
            "better start, use an observer's initial_state.",
            DataWarning,
        )
    return u, filled(y)


def run(model: Coefficients, u: Array, z0: Array) -> Simulation:
    """The free run from checked arguments. `u` has the parameters behind the inputs."""
    from pyrolpv.model.kernel import free_run  # numba is slow to import

    u, (z, y, p) = np.array(u, order="C"), blank_results(model, len(u))
    z[0] = z0
    step = free_run(*equations(model, z0), u, z, y, p)
    if step >= 0:
        z[step] = np.nan
    u, values = np.hsplit(u, [model.n_inputs])
    return Simulation(model, u, y, z, p, step if step >= 0 else None, parameters=values)


def blank_results(model: Coefficients, count: int) -> tuple[Array, Array, Array]:
    """z, y and p for `count` steps, all NaN."""
    z = np.full((count + 1, model.order), np.nan)
    y = np.full((count, model.n_outputs), np.nan)
    p = np.full((count, model.n_scheduling), np.nan)
    return z, y, p


def equations(model: Coefficients, starts: Array) -> tuple[Any, ...]:
    """The kernels' arguments from M to the limit, for runs from the states `starts`."""
    net = model.scheduling_map
    scaling = net.input_offset, net.input_scale, net.output_offset, net.output_scale
    offset = np.concatenate([model.z_offset, model.y_offset])
    limit = DIVERGENCE_FACTOR * max(np.abs(model.z_range).max(), np.abs(starts).max())
    return model._terms, offset, model._exogenous_offset, net.packed(), scaling, limit


def run_batch(
    model: Coefficients, arguments: dict[str, Any], steps: int | None, parameters: Any
) -> list[Simulation]:
    """A run for each entry of the `arguments` that are not None."""
    given = {name: value for name, value in arguments.items() if value is not None}
    if getattr(given.get("u"), "ndim", 3) != 3:
        raise DataError(
            "u must be a list of runs, or (runs, time, inputs). For one run, use simulate."
        )
    counts = {name: len(value) if hasattr(value, "__len__") else 0 for name, value in given.items()}
    if len(set(counts.values())) != 1 or 0 in counts.values():
        found = ", ".join(f"{name} has {count}" for name, count in counts.items()) or "none given"
        raise DataError(f"Each argument needs one entry for each run: {found}.")
    rows = [dict(zip(given, row, strict=True)) for row in zip(*given.values(), strict=True)]
    values = {name: entries(name, each, len(rows)) for name, each in by_name(parameters).items()}
    pairs = [
        prepared(
            model, row.get("u"), steps, row.get("x0"), row.get("past"), row.get("z0"),
            {name: each[i] for name, each in values.items()},
        )
        for i, row in enumerate(rows)
    ]  # fmt: skip
    with ThreadPoolExecutor(cpu_count()) as pool:
        return list(pool.map(run, [model] * len(rows), *zip(*pairs, strict=True)))
