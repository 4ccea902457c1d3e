"""The terms of the cost at one row of a batch, as compiled gradients. `cost` explains them."""

from typing import NamedTuple

import numpy as np

from pyrolpv.data.arrays import Array, Indices
from pyrolpv.model.compiling import compiled, unsigned
from pyrolpv.training.auto.core.batched import BATCH, ONE, ZERO, Singles, single
from pyrolpv.training.auto.reducing.scaling import Mask
from pyrolpv.training.auto.reducing.training_set import KernelArrays


class Terms(NamedTuple):
    """A batch costs factor * (errors + growth) + consistency + a ridge at `centre`.

    `per_speed` weighs the squares of z's changes so that their sum is one at the data's top speed.
    """

    weights: Singles
    per_speed: Singles
    growth_weight: float
    beyond: float
    consistency_lag: int
    consistency_weight: float
    consistency_slack: float
    factor: float
    ridge: Array
    centre: Array


@compiled
def compare(
    data: KernelArrays, t: int, starts: Indices, lengths: Indices, gains: Singles,
    errors: Singles, counted: Singles,
) -> None:  # fmt: skip
    """From the predicted [c; y] at row t, in place, to its errors.

    `counted` gets 1 where there is a measurement to compare with. Elsewhere it and the error are 0.
    """
    c, _, y, hidden = data
    n_c = len(errors) - y.shape[1]
    wanted, in_run = np.empty((BATCH, len(errors)), single), np.empty((2, BATCH), single)
    for b in range(len(starts)):
        k = unsigned(starts[b] + min(t, lengths[b] - 1))
        is_data = gains[b] == 1 and not hidden[k]
        # A run's last row has a state, but its output belongs to the next step.
        in_run[0, b], in_run[1, b] = is_data and t < lengths[b], is_data and t < lengths[b] - 1
        for i in range(n_c):
            wanted[b, i] = c[k, i]
        for i in range(y.shape[1]):
            wanted[b, unsigned(n_c + i)] = y[k, i]
    for i in range(len(errors)):
        signal = int(i >= n_c)
        for b in range(len(starts)):
            is_missing = np.isnan(wanted[b, i])
            counted[i, b] = ZERO if is_missing else in_run[signal, b]
            errors[i, b] = ZERO if is_missing else (errors[i, b] - wanted[b, i]) * in_run[signal, b]


@compiled
def error_gradient(weights: Singles, errors: Singles, tally: Array, is_robust: bool) -> None:
    """From the errors e at one row, in place, to the gradient of log(1 + Σ weights e²) / 2.

    Unless `is_robust` it is that of Σ weights e² / 2. `tally` gathers each e², as far as it counts.
    """
    sizes = np.ones(BATCH, single)
    for i in range(len(errors) if is_robust else 0):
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
def consistency_gradient(
    z: Singles, simulated: Singles, counts: Mask, weight: float, slack: float
) -> None:
    """From the encoded z, in place, to the gradient of weight * log(1 + s) / 2 a run.

    s is the square of its distance from the simulated z, over `slack` plus the mean of that,
    which is held fixed. It is zero in the runs that `counts` leaves out.
    """
    squares = np.zeros(BATCH)
    for b in range(len(counts)):
        for i in range(len(z)):
            z[i, b] = (z[i, b] - simulated[i, b]) * counts[b]
            squares[b] += z[i, b] ** 2
    mean = squares.mean() + slack + 1e-12
    for b in range(len(counts)):
        for i in range(len(z)):
            z[i, b] *= weight / BATCH / (mean + squares[b])


@compiled
def growth_gradient(
    result: Singles, t: int, lengths: Indices, gains: Singles,
    per_speed: Singles, weight: float, adjoint: Singles, tally: Array,
) -> None:  # fmt: skip
    """Add to `adjoint` the gradient of weight * (log s + 1/s - 1) / 2 of amplified runs' s > 1.

    s = Σ per_speed * result² is the square of z's speed. `tally` gathers each result² of the other
    runs, and then their largest s.
    """
    s = np.zeros(BATCH, single)
    for i in range(len(per_speed)):
        total, factor = ZERO, per_speed[i]
        for b in range(len(gains)):
            square = result[i, b] * result[i, b] * single(t < lengths[b])
            s[b] += factor * square
            total += square * single(gains[b] == 1)
        tally[i] += total
    for b in range(len(gains)):
        if gains[b] == 1:
            tally[-1] = max(tally[-1], s[b])
        elif s[b] > 1:
            for i in range(len(per_speed)):
                adjoint[i, b] += weight * (1 - 1 / s[b]) / s[b] * per_speed[i] * result[i, b]


@compiled
def cut(
    results: Singles, lengths: Indices, gains: Singles, per_speed: Singles, beyond: float
) -> None:
    """End each amplified run where its s passes `beyond`: later gradients would only be noise."""
    for b in range(len(gains)):
        for t in range(lengths[b] if gains[b] != 1 else 0):
            s = ZERO
            for i in range(len(per_speed)):
                s += per_speed[i] * results[t, i, b] * results[t, i, b]
            if s > beyond:
                lengths[b] = t + 1
                break
