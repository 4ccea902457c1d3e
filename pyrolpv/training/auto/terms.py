"""The terms of the cost at one row of a batch, as compiled gradients. `cost` explains them."""

from typing import NamedTuple

import numpy as np

from pyrolpv.data.arrays import Array, Indices
from pyrolpv.model.compiling import at, compiled
from pyrolpv.training.auto.lanes import LANES, ONE, ZERO, Singles, single
from pyrolpv.training.auto.scaling import Mask

#: The samples' c, u and y. A missing y is NaN. Last, the rows that are not to be compared with.
Data = tuple[Array, Array, Array, Mask]


class Terms(NamedTuple):
    """A batch costs factor * (`of_errors` + `of_growth`) + `of_tie` + a ridge around `centre`.

    The errors of the first `burn_in` rows do not count.
    """

    weights: Singles
    burn_in: int
    fence: Singles
    fence_weight: float
    beyond: float
    tie_lag: int
    tie_weight: float
    tie_slack: float
    factor: float
    ridge: Array
    centre: Array


@compiled
def compare(
    data: Data, t: int, starts: Indices, lengths: Indices, gains: Singles,
    errors: Singles, counted: Singles,
) -> int:  # fmt: skip
    """From the predicted [c; y] at row t, in place, to its errors. Returns how many runs have any.

    `counted` gets 1 where there is a measurement to compare with. Elsewhere it and the error are 0.
    """
    c, _, y, hidden = data
    n_c, count = len(errors) - y.shape[1], 0
    wanted, in_run = np.empty((LANES, len(errors)), single), np.empty((2, LANES), single)
    for b in range(len(starts)):
        k = at(starts[b] + min(t, lengths[b] - 1))
        is_data = gains[b] == 1 and not hidden[k]
        # A run's last row has a state, but its output belongs to the next step.
        in_run[0, b], in_run[1, b] = is_data and t < lengths[b], is_data and t < lengths[b] - 1
        for i in range(n_c):
            wanted[b, i] = c[k, i]
        for i in range(y.shape[1]):
            wanted[b, at(n_c + i)] = y[k, i]
        count += is_data and t < lengths[b]
    for i in range(len(errors)):
        signal = int(i >= n_c)
        for b in range(len(starts)):
            is_missing = np.isnan(wanted[b, i])
            counted[i, b] = ZERO if is_missing else in_run[signal, b]
            errors[i, b] = ZERO if is_missing else (errors[i, b] - wanted[b, i]) * in_run[signal, b]
    return count


@compiled
def of_errors(weights: Singles, errors: Singles, tally: Array, has_knee: bool) -> None:
    """From the errors e at one row, in place, to the gradient of log(1 + Σ weights e²) / 2.

    Without the knee it is that of Σ weights e² / 2. `tally` gathers each e², as far as it counts.
    """
    sizes = np.ones(LANES, single)
    for i in range(len(errors) * has_knee):
        weight = weights[i]
        for b in range(errors.shape[1]):
            sizes[b] += weight * errors[i, b] * errors[i, b]
    for b in range(errors.shape[1]):
        sizes[b] = ONE / sizes[b]
    for i in range(len(errors)):
        total, weight = ZERO, weights[i]
        for b in range(errors.shape[1]):
            total += sizes[b] * errors[i, b] * errors[i, b]
            errors[i, b] *= sizes[b] * weight
        tally[i] += total


@compiled
def of_tie(z: Singles, simulated: Singles, counts: Mask, weight: float, slack: float) -> None:
    """From the encoded z, in place, to the gradient of weight * log(1 + s) / 2 a lane.

    s is the square of its distance from the simulated z, over `slack` plus the mean of that,
    which is held fixed. It is zero in the lanes that `counts` leaves out.
    """
    squares = np.zeros(LANES)
    for b in range(len(counts)):
        for i in range(len(z)):
            z[i, b] = (z[i, b] - simulated[i, b]) * counts[b]
            squares[b] += z[i, b] ** 2
    mean = squares.mean() + slack + 1e-12
    for b in range(len(counts)):
        for i in range(len(z)):
            z[i, b] *= weight / LANES / (mean + squares[b])


@compiled
def of_growth(
    result: Singles, t: int, lengths: Indices, gains: Singles,
    fence: Singles, weight: float, pull: Singles, tally: Array,
) -> None:  # fmt: skip
    """Add to `pull` the gradient of weight * (log s + 1/s - 1) / 2, for amplified runs with s > 1.

    s = Σ fence * result² is the square of z's speed. `tally` gathers each result² of the other
    runs, and then their largest s.
    """
    s = np.zeros(LANES, single)
    for i in range(len(fence)):
        total, factor = ZERO, fence[i]
        for b in range(len(gains)):
            square = result[i, b] * result[i, b] * single(t < lengths[b])
            s[b] += factor * square
            total += square * single(gains[b] == 1)
        tally[i] += total
    for b in range(len(gains)):
        if gains[b] == 1:
            tally[-1] = max(tally[-1], s[b])
        elif s[b] > 1:
            for i in range(len(fence)):
                pull[i, b] += weight * (1 - 1 / s[b]) / s[b] * fence[i] * result[i, b]


@compiled
def cut(results: Singles, lengths: Indices, gains: Singles, fence: Singles, beyond: float) -> None:
    """End each amplified run where its s passes `beyond`: later gradients would only be noise."""
    for b in range(len(gains)):
        for t in range(lengths[b] * (gains[b] != 1)):
            s = ZERO
            for i in range(len(fence)):
                s += fence[i] * results[t, i, b] * results[t, i, b]
            if s > beyond:
                lengths[b] = t + 1
                break
