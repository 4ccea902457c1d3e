"""Whether the inputs answer to the measurements, from a linear autoregression of both.

This is Granger's test: in open loop, past measurements say nothing of the next input that its own
past does not.
"""

from typing import NamedTuple

import numpy as np
import scipy.signal

from pyrolpv.data.arrays import Array, Indices, standardised, thinned
from pyrolpv.data.gaps import neighbours
from pyrolpv.training.auto.reducing.training_set import TrainingSet, rows_of

_MOST_SIGNALS, _MOST_ROWS, _ROWS_A_TERM, _RESPONSE = 6, 10_000, 10, 400
#: The input gets the longer past, or the plant's memory of a periodic input passes for feedback.
_LAGS, _OWN_LAGS = 10, 80
#: An input repeats itself if its changes correlate by this much with those of some time before.
_REPEATS = 0.4
#: Of an input that its own past predicts to this share of its variance, the test says nothing.
_SMOOTH = 1e-4
#: The share of an input's surprises that feedback explains if it is there, and if it is strong.
_SOME, _STRONG = 0.02, 0.1
#: From this share of an input's variance on, the noise that returns through it biases a free run.
_RETURNED = 0.05
#: A jump is this many times the median surprise, which normal noise reaches once in 1,000 samples.
_JUMP, _FEWEST_JUMPS = 5.0, 5
#: The correlation that links two signals' surprises, and the share of a jump that may pass.
_LINKED, _PASSED_ON = 0.7, 0.4
#: Least squares puts the pole of an integrator up to this far out.
UNSTABLE = 1.003


class Loop(NamedTuple):
    """Whether there is feedback, and whether it rules out training in free run.

    The inputs' jumps are no noise, so they show a direct path in the plant even under feedback.
    """

    is_closed: bool = False
    matters: bool = False
    has_direct_path: bool = False


def loop(samples: TrainingSet) -> Loop:
    """What the training data shows. Records that are too short to tell count as open loop."""
    spans, u = samples.task.samples.spans, standardised(samples.u)
    measured, usual = _measured(samples), int(np.median(np.repeat(spans[:, 1], spans[:, 1])))
    own = min(_OWN_LAGS, usual // 4, spans[:, 1].sum() // (3 * _ROWS_A_TERM * max(u.shape[1], 1)))
    lags = min(_LAGS, own, spans[:, 1].sum() // (3 * _ROWS_A_TERM * max(measured.shape[1], 1)))
    if not (lags and u.size and measured.size):
        return Loop()
    rows = thinned(rows_of(spans[spans[:, 1] > own] + [own, -own]), _MOST_ROWS)
    before = _past(u, rows, min(own, 3 * _OWN_LAGS // u.shape[1] + lags))
    before = np.hstack([before, *(_last_period(v, rows, own, lags) for v in u.T)])
    alone = _regression(before, u[rows])[1].diagonal()
    helped = _regression(np.hstack([before, _past(measured, rows, lags)]), u[rows])[1].diagonal()
    explained = np.where(alone > _SMOOTH, 1 - helped / (alone + 1e-300), 0)
    # Chance explains this much, give or take.
    chance = np.sqrt(2 * lags * measured.shape[1]) / len(rows)
    answers = explained > _SOME + 5 * chance
    both, n_m = np.hstack([measured, u]), measured.shape[1]
    past = _past(both, rows, lags)
    slopes, surprises = _regression(past, both[rows])
    at_once, passes = np.transpose([_within_a_sample(past, v, measured[rows]) for v in u[rows].T])
    at_once &= alone > _SMOOTH
    if not (answers | at_once).any():
        return Loop(has_direct_path=bool(passes.any()))
    terms = slopes.reshape(len(slopes), lags, -1)
    radius = np.abs(np.linalg.eigvals(_companion(terms[:n_m, :, :n_m]))).max()
    returned = _shares(terms, surprises)[n_m:, :n_m].sum(axis=1)
    is_biased = ((at_once | answers & (explained > _STRONG)) & (returned > _RETURNED)).any()
    return Loop(True, bool(is_biased or radius > UNSTABLE), bool(passes.any()))


def _last_period(u: Array, rows: Indices, shortest: int, lags: int) -> Array:
    """(rows, some) one input around a period earlier; no columns unless it repeats itself.

    Without it, the plant's memory of a schedule's last round passes for feedback.
    """
    changes = np.diff(u)
    products = scipy.signal.correlate(changes, changes, method="fft")[len(changes) - 1 :]
    likeness = products[shortest : len(u) // 2]
    if not likeness.max(initial=0) > _REPEATS * products[0]:
        return np.empty((len(rows), 0))
    period = shortest + int(likeness.argmax())
    # The first round has none before it, and takes the next.
    earlier = np.where(rows >= period + lags, rows - period, rows + period)
    return u.take(earlier[:, None] - np.arange(lags + 1), mode="clip")


def _within_a_sample(past: Array, u: Array, measured: Array) -> tuple[bool, bool]:
    """Whether one input's surprises follow the measurements', and whether its jumps reach them.

    A direct path in the plant links the surprises as well, but passes on the jumps too.
    """
    now, is_jump = np.column_stack([u, measured]), np.zeros(len(u), dtype=bool)
    for _ in range(2):
        left = now - past @ _regression(past[~is_jump], now[~is_jump])[0].T
        left -= left[~is_jump].mean(axis=0)
        u, measured = left[:, 0], left[:, 1:]
        is_jump = np.abs(u) > _JUMP * np.median(np.abs(u))
        if np.count_nonzero(is_jump) < _FEWEST_JUMPS:
            return False, False
    jumps, usual = (u[k] @ measured[k] / (u[k] @ u[k] + 1e-300) for k in (is_jump, ~is_jump))
    is_linked = np.abs(usual) * u[~is_jump].std() > _LINKED * measured[~is_jump].std(axis=0)
    felt = np.median(measured[is_jump] * np.sign(u[is_jump, None]), axis=0)
    passes = np.abs(felt) > _JUMP * np.median(np.abs(measured), axis=0)
    return bool((is_linked & (np.abs(jumps) < _PASSED_ON * np.abs(usual))).any()), passes.any()


def _measured(samples: TrainingSet) -> Array:
    """The first outputs and coordinates. A gap keeps the latest value, which cannot see ahead."""
    latest = np.maximum(neighbours(samples.data.y[:, :_MOST_SIGNALS])[0], 0)
    y = np.take_along_axis(samples.y[:, :_MOST_SIGNALS], latest, axis=0)
    n_c = 0 if samples.task.samples.from_past else _MOST_SIGNALS
    return standardised(np.hstack([y, samples.c[:, :n_c]]))


def _past(signals: Array, rows: Indices, lags: int) -> Array:
    return np.hstack([signals[rows - lag] for lag in range(1, lags + 1)])


def _regression(regressors: Array, targets: Array) -> tuple[Array, Array]:
    """The slopes (targets, regressors), and the covariance of what they leave."""
    regressors, targets = regressors - regressors.mean(axis=0), targets - targets.mean(axis=0)
    gram = regressors.T @ regressors + 1e-8 * len(targets) * np.eye(regressors.shape[1])
    slopes = np.linalg.solve(gram, regressors.T @ targets)
    left = targets - regressors @ slopes
    return slopes.T, left.T @ left / max(len(left) - len(gram), 1)


def _companion(terms: Array) -> Array:
    """The state matrix of the autoregression with these `terms` (signals, lags, signals)."""
    count, lags, _ = terms.shape
    return np.vstack([terms.reshape(count, -1), np.eye(count * (lags - 1), count * lags)])


def _shares(terms: Array, surprises: Array) -> Array:
    """The share of each signal's variance (rows) that comes from each one's surprises (columns).

    What two signals share within one sample is put down to the earlier of them.
    """
    count, step = len(terms), _companion(terms)
    step /= max(1.0, np.abs(np.linalg.eigvals(step)).max())
    response = np.eye(len(step), count) @ np.linalg.cholesky(surprises + 1e-12 * np.eye(count))
    variances = np.zeros((count, count))
    for _ in range(_RESPONSE):
        variances, response = variances + response[:count] ** 2, step @ response
    return variances / variances.sum(axis=1, keepdims=True)
