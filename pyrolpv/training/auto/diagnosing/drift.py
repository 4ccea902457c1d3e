"""Drift: a slow trend in the measurements that the inputs do not explain.

It shows in the errors of a free run, unless the model has learned it as a false slow pole. So the
run is made with such poles damped. The experiments are taken to follow one another in time.
"""

from dataclasses import replace
from enum import Enum, auto

import numpy as np
import scipy.stats

from pyrolpv.data.arrays import Array
from pyrolpv.training.auto.core import predictors
from pyrolpv.training.auto.core.candidate import Candidate
from pyrolpv.training.auto.reducing.training_set import KNOTS, rows_of

#: The record is judged by its means over this many blocks, each of some samples at least.
_BLOCKS, _SHORTEST_BLOCK = 32, 20
#: Steps between the means of blocks, in variance, relative to those of independent means. Chance
#: gives 1 ± 0.2, and a trend far less.
_WANDERING = 0.4
#: A mode whose time constant fits fewer times into the record could be a trend.
_SLOW = 8
#: A trend that moves a signal by less than this share of its spread does no harm.
_LEAST = 0.03
#: From this error on, a model's own faults can pass for a trend, unless that is larger still.
_ROUGH = 0.15
_MOST_DRIVES, _SIGNIFICANCE = 6, 0.001


class Cause(Enum):
    """Of a trend."""

    DRIFT = auto()
    SLOW_MODE = auto()
    UNKNOWN = auto()


def is_suspected(model: Candidate) -> bool:
    """Whether the record is long enough to tell, and the errors have a trend."""
    task = model.samples.task
    if not task.data.ordered or len(task.samples.steps) < _BLOCKS * _SHORTEST_BLOCK:
        return False
    return bool(detrended(model).samples.trend.any())


def damped(model: Candidate) -> Candidate:
    """The model with each mode that is slow enough to pass for a trend held still."""
    poles, modes = np.linalg.eig(predictors.jacobians(model).mean(axis=0))
    is_slow = np.abs(poles - 1) < _SLOW / len(model.samples.task.samples.steps)
    if not is_slow.any():
        return model
    M, onto_slow = model.M.copy(), (modes * is_slow @ np.linalg.pinv(modes)).real
    M[: model.n_z, : model.n_z] -= onto_slow / model.step[:, None]
    return replace(model, M=M)


def detrended(model: Candidate) -> Candidate:
    """The same model, on samples without the trend that its errors show on the trained steps."""
    samples, (errors, hats) = model.samples, _errors(model)
    if not len(errors):
        return model
    trained = samples.trained[rows_of(samples.task.samples.spans)]
    trend = np.column_stack([_trend(error, hats[trained]) for error in errors[trained].T])
    return replace(model, samples=samples.with_trend(trend))


def cause(model: Candidate) -> Cause | None:
    """Of the largest trend in the samples of a model that was trained without it, if it has one.

    A slow mode's rate follows the inputs, and a drift's does not. It is surely a drift if they
    could not account for its mean rate even from one end of their range.
    """
    trend, (errors, hats) = model.samples.trend, _errors(model)
    if not (trend.any() and len(errors)):
        return None
    worst = np.ptp(trend, axis=0).argmax()
    left = np.nanvar(errors[:, worst] - hats @ trend[:, worst])
    if left > max(_ROUGH**2, trend[:, worst].var()):
        return None
    u = model.samples.u[rows_of(model.samples.task.samples.spans)]
    # Heat goes with the square of a current.
    drives = np.hstack([u, (u - u.mean(axis=0)) ** 2])[:, :_MOST_DRIVES]
    if not drives.size:
        return Cause.UNKNOWN
    seen, n = ~np.isnan(errors[:, worst]), drives.shape[1]
    table = np.column_stack([errors[:, worst], drives.cumsum(axis=0), drives])[seen]
    rates = np.diff(_block_means(table), axis=0)
    # The last two kinds of terms take up a wrong static gain, and the trend's own bend.
    terms = np.hstack([rates[:, 1:], np.vander(np.linspace(-1, 1, len(rates)), 3)])
    slopes, spare = np.linalg.lstsq(terms, rates[:, 0])[0], len(rates) - terms.shape[1]
    variance = np.square(rates[:, 0] - terms @ slopes).sum() / spare
    deviations = np.sqrt(variance * np.linalg.pinv(terms.T @ terms).diagonal()[:n])
    sizes, needed = np.abs(slopes[:n]), np.ptp(trend[:, worst]) / len(errors)
    if ((sizes + 2 * deviations) * np.ptp(drives, axis=0)).max() < needed:
        return Cause.DRIFT
    is_driven = sizes > scipy.stats.t.isf(_SIGNIFICANCE / 2, spare) * deviations
    is_enough = sizes * np.ptp(drives, axis=0) > needed
    return Cause.SLOW_MODE if (is_driven & is_enough).any() else Cause.UNKNOWN


def _errors(model: Candidate) -> tuple[Array, Array]:
    """The measurements as given less a free run (steps, r + n_y), and the steps' `hats`.

    A gap is NaN. There are no steps if the run diverges.
    """
    samples, spans = model.samples, model.samples.task.samples.spans
    found, rows = damped(replace(model, noise=())).simulate(*spans.T), rows_of(spans)
    if found is None:
        return np.empty((0, 0)), np.empty((0, KNOTS))
    in_c, hats = np.zeros_like(samples.c[rows]), samples.hats[rows]
    if not samples.task.samples.from_past:
        in_c = samples.c[rows + 1]
        in_c[:, : model.n_c] -= model.decode(found.z)
    errors = np.hstack([in_c, samples.data.y[rows] - found.y])
    return errors + hats @ samples.trend, hats


def _trend(error: Array, hats: Array) -> Array:
    """(knots,) the drift in one signal since its first sample: straight, cubic or of any shape."""
    seen, none = ~np.isnan(error), np.zeros(KNOTS)
    error, hats = error[seen], hats[seen]
    if len(error) < 2 * _BLOCKS or not _wanders(error):
        return none
    time = np.linspace(-1, 1, KNOTS)
    for shapes in (np.vander(time, 2), np.vander(time, 4), np.eye(KNOTS)):
        # A knot with no sample beside it stays on the line through its neighbours.
        rows = np.vstack([hats, np.diff(np.eye(KNOTS), 2, axis=0)]) @ shapes
        knots = shapes @ np.linalg.lstsq(rows, np.r_[error, none[2:]])[0]
        if not _wanders(error - hats @ knots):
            break
    return knots - knots[0] if np.ptp(knots) > _LEAST else none


def _wanders(error: Array) -> bool:
    """Von Neumann's test on the means of blocks."""
    means = _block_means(error)
    return bool(np.mean(np.diff(means) ** 2) < 2 * _WANDERING * means.var())


def _block_means(table: Array) -> Array:
    return np.array([block.mean(axis=0) for block in np.array_split(table, _BLOCKS)])
