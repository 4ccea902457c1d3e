"""A model through recorded experiments: in free run, or some steps ahead of the measurements."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from loky import cpu_count

from pyrolpv.data.arrays import Array, Indices
from pyrolpv.data.dataset import Dataset, counted
from pyrolpv.errors import DataError, DivergenceWarning, OptionError, warn, whole_number
from pyrolpv.model import encoding, parameters, simulation, systems
from pyrolpv.model.coefficients import Coefficients

# Ctrl-C is not heard within a compiled call, so each is kept short.
_STEPS_AT_ONCE = 2**18


@dataclass(frozen=True, eq=False, repr=False)
class Predictions(simulation.Simulation):
    """Each row is predicted `steps` samples ahead, or NaN if a gap in y hid its start."""

    steps: int

    @property
    def _legend(self) -> str:
        return f"model, {in_words(self.steps)}"

    @property
    def _skipped(self) -> np.ndarray:
        skipped = np.isnan(self.z[:-1, 0])
        if self.diverged_at is not None:
            skipped[self.diverged_at :] = False
        return skipped

    def __repr__(self) -> str:
        return super().__repr__().replace("Simulation", f"Predictions {in_words(self.steps)}")


def in_words(steps: float) -> str:
    """For example "10 steps ahead"."""
    return f"{counted(int(steps), 'step')} ahead"


def checked_steps(model: Coefficients, steps: object) -> float:
    """A whole number, or infinity for a free run. None is the model's own choice."""
    if steps is None:
        text = model.training.settings.get(simulation.STEPS_AHEAD)
        if text is None:
            return math.inf
        number = int(text) if text.isdecimal() else text
        return whole_number(f"The model's setting {simulation.STEPS_AHEAD}", number, 1)
    if isinstance(steps, float) and steps == math.inf:
        return math.inf
    try:
        return whole_number("steps", steps, 1)
    except OptionError:
        raise OptionError(
            f"steps must be a whole number from 1, or math.inf for a free run, not {steps!r}."
        ) from None


def runs(
    model: Coefficients, data: Dataset, warmup: int, steps: float
) -> tuple[simulation.Simulation, ...]:
    """One for each experiment of ordered data that matches the model. Each ends with its record."""
    start, found = max(whole_number("warmup", warmup, 0), encoding.first_sample(model)), []
    for index, record in enumerate(data.experiments):
        if len(record) <= start:
            raise DataError(
                f"Experiment {index} has {len(record)} samples, too few to score: the first "
                f"{start} only set the initial state."
            )
        parameters.warn_if_outside(model, record._exogenous)
        if steps == math.inf:
            first = encoding.known_samples(model, data, index, start)[:1]
            z0 = encoding.states(model, data, index, first)[0]
            found.append(simulation.run(model, record._exogenous[first[0] :], z0))
        else:
            samples = encoding.known_samples(model, data, index, start, causal=True)
            states = encoding.states(model, data, index, samples, causal=True)
            u = record._exogenous[samples[0] :]
            found.append(_predictions(model, u, samples - samples[0], states, int(steps)))
    return tuple(found)


def warn_if_astray(run: simulation.Simulation) -> None:
    """As for a simulation, but predictions need other advice."""
    if not isinstance(run, Predictions):
        simulation.warn_if_astray(run)
    elif run.diverged or run.reach > simulation.FAR_BEYOND:
        fate = f"went {run.reach:.3g} times as far out as the training data"
        if run.diverged:
            fate = f"diverged at step {run.diverged_at}, and hold NaN from there"
        warn(
            f"The predictions {in_words(run.steps)} {fate}. Check that the data is in the range "
            "and units of the training data. For an unstable plant, take fewer steps.",
            DivergenceWarning,
        )


def _predictions(
    model: Coefficients, u: Array, origins: Indices, states: Array, steps: int
) -> Predictions:
    """From the `states` at the rows `origins` of u, of which the first is 0."""
    from pyrolpv.model.kernel import run_ahead  # numba is slow to import

    # A state made of past samples is already one step ahead of the latest of them.
    lead = min(steps - 1 if model.projection.from_past else steps, len(u))
    u, (z, y, p) = np.array(u, order="C"), simulation.blank_results(model, len(u))
    # Until a start is far enough behind, the first one serves.
    head = simulation.run(model, u[:lead], states[0])
    z[: lead + 1], y[:lead], p[:lead] = head.z, head.y, head.p
    failures = [head.diverged_at]

    equations = simulation.equations(model, states)
    count = np.count_nonzero(origins + lead <= len(u))
    states, size = np.ascontiguousarray(states[:count]), max(1, _STEPS_AT_ONCE // (lead + 1))

    def predict(first: int) -> int | None:
        block = slice(first, first + size)
        row = run_ahead(*equations, u, origins[block], states[block], lead, z, y, p)
        return row if row >= 0 else None

    with ThreadPoolExecutor(cpu_count()) as pool:
        failures += pool.map(predict, range(0, count, size))
    if not lead:
        # The state after the last sample is no origin, so nothing has filled it.
        z[-1] = systems.advance(model, z[-2], u[-1])[: model.order]
    diverged_at = min((row for row in failures if row is not None), default=None)
    if diverged_at is not None:
        z[diverged_at:], y[diverged_at:], p[diverged_at:] = np.nan, np.nan, np.nan
    inputs, values = np.hsplit(u, [model.n_inputs])
    return Predictions(model, inputs, y, z, p, diverged_at, steps, parameters=values)
