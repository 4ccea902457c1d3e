"""How many past samples make up the state of a plant that has only inputs and outputs."""

import math

import numpy as np

from pyrolpv.data.arrays import Array, standardised
from pyrolpv.data.dataset import Dataset

_CHOICES = (2, 4, 6, 10, 14, 20, 30, 50)
_AHEAD, _LONG_PAST, _MOST_ROWS, _MOST_ENTRIES = 20, 30, 10_000, 400
# More lags must cut the error to this share. No error counts as below _EXACT of the spread.
_WORTH_IT, _EXACT = 0.9, 1e-3
#: The largest share of its range by which an input that is held may stray.
HELD = 0.1


def choose_lags(
    data: Dataset, order: int | None, validation: Dataset | None, predicts: bool = False
) -> int:
    """The fewest lags from which least squares predicts the next outputs as well as from more.

    They also leave room for the order, and take at most a quarter of the shortest experiment.
    In a step test they end well before the step, which they would otherwise hide.
    A model that `predicts` with a noise model needs a long past to start from, so it gets that.
    """
    others = validation.experiments if validation else ()
    lengths = [len(record) for record in data.experiments]
    width, room = data.n_inputs + data.n_outputs, min(*lengths, *map(len, others), math.inf) // 4
    most = min(room, sum(lengths) // (10 * width), _MOST_ENTRIES // width)
    changes = (last_change([r.u[:, i] for r in data.experiments]) for i in range(data.n_inputs))
    most = min([most, *(change // 2 for change in changes if change >= 4)])
    needed = math.ceil((order or 1) / data.n_outputs)
    wanted = math.ceil(2 * (order or 4) / data.n_outputs)
    choices = [lags for lags in _CHOICES if wanted <= lags <= most]
    if len(choices) < 2:
        return choices[0] if choices else int(max(needed, min(wanted, most)))
    if predicts:
        return max(lags for lags in choices if lags <= max(_LONG_PAST, choices[0]))
    past, inputs, outputs = _windows(data, choices[-1], int(min(_AHEAD, room)))
    errors = [
        _error(np.hstack([past[:, -lags:].reshape(len(past), -1), inputs]), outputs)
        for lags in choices
    ]
    return next(n for n, e in zip(choices, errors, strict=True) if _WORTH_IT * e <= min(errors))


def last_change(u: list[Array]) -> int:
    """The latest sample, in any experiment, from which one input keeps its final level."""
    span, jitter = np.ptp(np.concatenate(u)), np.median(np.abs(np.diff(np.concatenate(u))))
    # A measured input is noisy even while it is held.
    width, latest = np.clip(6 * jitter, HELD / 10 * span, HELD * span), 0
    for part in u:
        away = np.flatnonzero(np.abs(part - np.median(part[-5:])) > width)
        latest = max(latest, int(away.max(initial=-1)) + 1)
    return latest


def _windows(data: Dataset, lags: int, ahead: int) -> tuple[Array, Array, Array]:
    """Standardised: [y, u] before a sample (rows, lags, channels), and u and y from it on."""
    table = standardised(np.vstack([np.hstack([r.y, r.u]) for r in data.experiments]))
    edges = np.cumsum([0, *map(len, data.experiments)])
    rows = np.concatenate([np.arange(a + lags, b - ahead) for a, b in zip(edges, edges[1:])])  # noqa: B905, RUF007
    rows = np.random.default_rng(0).permutation(rows)[:_MOST_ROWS, None]
    y, u = np.split(table[rows + np.arange(ahead)], [data.n_outputs], axis=2)
    return table[rows + np.arange(-lags, 0)], u.reshape(len(u), -1), y.reshape(len(y), -1)


def _error(regressors: Array, targets: Array) -> float:
    """The error that least squares would have on new data, by generalised cross-validation."""
    gram = regressors.T @ regressors + 1e-9 * len(targets) * np.eye(regressors.shape[1])
    misses = targets - regressors @ np.linalg.solve(gram, regressors.T @ targets)
    return max(misses.std() / max(1 - len(gram) / len(targets), 1e-9), _EXACT)
