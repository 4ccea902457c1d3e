"""Drift: a slow trend in the measurements that the inputs do not explain.

It shows in the errors of a free run, unless the model has learned it as a false slow pole. So the
run is made with such poles damped. A true integrator then leaves errors that follow the inputs.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.signal

from pyrolpv.data.arrays import Array, Indices, readonly
from pyrolpv.training.auto import predictors, settings
from pyrolpv.training.auto.candidate import Candidate
from pyrolpv.training.auto.scoring import in_whole_runs, score
from pyrolpv.training.auto.training_set import TrainingSet, rows_of
from pyrolpv.training.task import Task, checked_task

#: The record is judged by its means over this many blocks, each of some samples at least.
_BLOCKS, _SHORTEST_BLOCK = 32, 20
#: Steps between the means of blocks, in variance, relative to those of independent means. Chance
#: gives 1 ± 0.2, and a trend far less.
_WANDERING = 0.4
#: A trend is straight, or has this many straight pieces.
_PIECES = 16
#: A trend that moves a signal by less than this share of its spread does no harm.
_LEAST = 0.03
#: A bent trend is the plant's if the inputs' long past explains this share of it.
_EXPLAINED = 0.85
#: From this error on, a model's own faults can pass for a trend, unless that is larger still.
_ROUGH = 0.15
#: The factor on the error of a model that shows no trend, beside one that does.
_BY_HEART = 2.0
#: With the trend taken out, damping the slow poles may raise the error by this factor.
_DAMPED = 3.0
_MOST_NAMES = 5
#: How the note on a drift begins.
FOUND = "Found a drift"


def without_drift(models: Sequence[Candidate]) -> Task | None:
    """The task on its data less any drift since the first sample; None if there is none.

    The experiments are taken to follow one another in time. Of `models`, the one with the least
    error beside its trend is believed, since each may have learned a part of that trend.
    """
    task = models[0].samples.task
    is_short = len(task.samples.steps) < _BLOCKS * _SHORTEST_BLOCK
    if task.noise != "auto" or not task.data.ordered or is_short:
        return None
    in_memory = all(type(record.x) is np.ndarray for record in task.data.experiments)
    with_states = in_memory and task.given is None
    if not (with_states or models[0].samples.y.size):
        return None
    found = [(_drift(model, with_states), model) for model in models]
    (left, trends), model = min(found, key=lambda pair: _doubt(*pair[0]))
    samples, n_c = model.samples, trends.shape[1] - model.samples.y.shape[1]
    signals = samples.y.shape[1] + 1 if n_c else samples.y.shape[1]
    if not trends.any() or left > max(_ROUGH**2 * signals, trends.var(axis=0).sum()):
        return None
    # A true integrator leaves far more once it is damped.
    if left > _DAMPED**2 * _size(_errors(models[0], with_states)):
        return None
    in_y, live = np.zeros((_PIECES + 1, task.data.n_outputs)), samples.y_scaling.live
    in_y[:, live] = trends[:, n_c:] * samples.y_scaling.scale[live]
    in_x = trends[:, :n_c] @ samples.coordinates.synthesis(slice(task.data.n_states))[:, :n_c].T
    return _less(task, in_x if n_c else None, in_y)


def _doubt(left: float, trends: Array) -> float:
    """A larger model that shows no trend may have learned it by heart, so it must do far better."""
    return left if trends.any() else left * _BY_HEART**2


def _drift(model: Candidate, with_states: bool) -> tuple[float, Array]:
    """The variance of the errors beside their trends, and those trends (pieces + 1, signals)."""
    errors = _errors(_damped(model), with_states)
    if errors is None:
        return np.inf, np.empty((_PIECES + 1, 0))
    time = np.linspace(0, 1, len(errors))
    slow = _long_past(model.samples, model.samples.task.samples.spans)
    trends = np.column_stack([_trend(error, time, slow) for error in errors.T])
    return float(np.nanvar(errors - _hats(time) @ trends, axis=0).sum()), trends


def verdict(steady: Candidate, drifting: Candidate) -> tuple[bool, tuple[str, ...]]:
    """Whether the model of the data without drift wins, and a warning if the records leave doubt.

    It may use no slow pole. `drifting` is the model of the records as they were given.
    """
    before, after = (score(in_whole_runs(model)) for model in (drifting, _damped(steady)))
    wins, ties = (
        after < settings.CLEAR_GAIN_RATIO * before,
        settings.CLEAR_GAIN_RATIO * after < before,
    )
    if _damped(drifting) is drifting:
        # Doing as well with fewer states is a gain too: the others were there for the drift.
        return wins or (ties and steady.n_z < drifting.n_z), ()
    if wins or not after < _DAMPED * before:
        return wins, ()
    taken = 'a drift. For the slow mode pass noise="white"'
    if not ties:
        taken = 'a slow mode, as with noise="white". If it is a drift, take it out of the data'
    return ties, (
        "The records leave open whether their slow trend is a drift, or a slow mode that the "
        f"inputs drive, as in a rig that warms up: the errors are {after:.2%} and {before:.2%}. It "
        f"was taken for {taken}. To decide it, hold the inputs low for long, and then high.",
    )


def _damped(model: Candidate) -> Candidate:
    """The model with each mode that outlasts a block held still; itself if it has none."""
    poles, modes = np.linalg.eig(predictors.jacobians(model).mean(axis=0))
    is_slow = np.abs(poles - 1) < _BLOCKS / len(model.samples.task.samples.steps)
    if not is_slow.any():
        return model
    M, onto_slow = model.M.copy(), (modes * is_slow @ np.linalg.pinv(modes)).real
    M[: model.n_z, : model.n_z] -= onto_slow / model.step[:, None]
    return replace(model, M=M)


def _errors(model: Candidate, with_states: bool) -> Array | None:
    """(steps, n_c + n_y) the measurements less a free run, with NaN in the gaps."""
    samples, spans = model.samples, model.samples.task.samples.spans
    found, rows = model.simulate(*spans.T), rows_of(spans)
    if found is None:
        return None
    in_c, in_y = samples.c[rows + 1], samples.data.y[rows] - found.y
    if not with_states:
        return in_y
    in_c[:, : model.n_c] -= model.decode(found.z)
    return np.hstack([in_c, in_y])


def _size(errors: Array | None) -> float:
    return np.inf if errors is None else float(np.nanmean(errors**2, axis=0).sum())


def _long_past(samples: TrainingSet, spans: Indices) -> Array:
    """(steps, any) the inputs as slow modes and an integrator would answer them."""
    poles = 1 - np.array([_BLOCKS / 2, _BLOCKS / 8, 0]) / spans[:, 1].sum()
    parts = [samples.u[first : first + count] for first, count in spans]
    return np.hstack(
        [
            np.vstack([scipy.signal.lfilter([1], [1, -pole], u, axis=0) for u in parts])
            for pole in poles
        ]
    )


def _trend(error: Array, time: Array, slow: Array) -> Array:
    """(pieces + 1,) the drift in one signal at the knots; zero if it has none."""
    seen, none = ~np.isnan(error), np.zeros(_PIECES + 1)
    error, time, slow = error[seen], time[seen], slow[seen]
    if len(error) < 2 * _BLOCKS or not _wanders(error):
        return none
    line = np.polynomial.Polynomial.fit(time, error, 1)
    knots = line(np.linspace(0, 1, _PIECES + 1))
    if _wanders(error - line(time)):
        knots = np.linalg.lstsq(_hats(time), error)[0]
        bends = np.interp(time, np.linspace(0, 1, _PIECES + 1), knots) - line(time)
        terms = np.column_stack([np.ones(len(time)), time, slow])
        if (
            np.var(bends - terms @ np.linalg.lstsq(terms, bends)[0])
            < (1 - _EXPLAINED) * bends.var()
        ):
            return none
    return knots - knots[0] if np.ptp(knots) > _LEAST else none


def _wanders(error: Array) -> bool:
    """Von Neumann's test on the means of blocks."""
    means = np.array([block.mean() for block in np.array_split(error, _BLOCKS)])
    return bool(np.mean(np.diff(means) ** 2) < 2 * _WANDERING * means.var())


def _hats(time: Array) -> Array:
    """(rows, pieces + 1) the weights that join values at the knots by straight lines."""
    return np.maximum(1 - np.abs(_PIECES * time[:, None] - np.arange(_PIECES + 1)), 0)


def _less(task: Task, in_x: Array | None, in_y: Array) -> Task:
    """The task with trends (pieces + 1, channels) taken from its data, and a note on them."""
    data, first, records = task.data, 0, []
    for record in data.experiments:
        weights = _hats(np.minimum((first + np.arange(len(record) + 1)) / data.n_samples, 1))
        record = replace(record, y=readonly(record.y - weights[:-1] @ in_y))
        if in_x is not None:
            x = np.asarray(record.x)
            record = replace(record, x=readonly(x - weights[: len(x)] @ in_x))
        records.append(record)
        first += len(record)
    names = [*data.y_names, *(data.x_names if in_x is not None else ())]
    trends = in_y if in_x is None else np.hstack([in_y, in_x])
    sizes = trends[np.abs(trends).argmax(axis=0), np.arange(len(names))]
    moved = [f"{name} by {size:.3g}" for name, size in zip(names, sizes, strict=True) if size]
    listed = ", ".join(moved[:_MOST_NAMES])
    if len(moved) > _MOST_NAMES:
        listed += " and more"
    note = (
        f"{FOUND} that the inputs do not explain, which moves {listed}. It was taken out, so "
        'the model describes the plant as it was at the first sample. noise="white" leaves it in.'
    )
    found = checked_task(data._with(records), {**task.options, "lags": task.samples.lags})
    return replace(
        found, options=task.options, notes=task.notes, findings=(note,), faults=task.faults
    )
