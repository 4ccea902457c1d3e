"""The noise model, compiled: one step of a predictor in innovation form, and its gradient.

    e(k) = [decoded z(k); y(k)] + bias(k) - measured(k)
    [z(k+1); load(k+1)] = [f(z(k), u(k) + load(k)); (1 - leak) load(k)] - K e(k)
    bias(k+1) = (1 - leak) bias(k) - gain e(k)

Each input has a load and each measurement a bias, so that slow disturbances need no state of the
plant. With K and the gains at zero this is the free run. Each leak and gain is the logistic
function of a parameter, which keeps it between 0 and 1 and lets it range over decades.
"""

import numpy as np

from pyrolpv.model.compiling import at, compiled
from pyrolpv.training.auto.batched import BATCH, ONE, ZERO, Singles, add_product, single

#: The columns of the noise model's second matrix, which has a row for each load and each bias.
LEAK, GAIN = 0, 1


@compiled
def rates(noise: list[Singles]) -> Singles:
    """(loads + biases, 2) each one's leak and gain. A load has no use for the gain."""
    if not len(noise):
        return np.empty((0, 2), single)
    return ONE / (ONE + np.exp(-noise[1]))


@compiled
def correct(
    K: Singles, speeds: Singles, errors: Singles, now: Singles, after: Singles, z: Singles
) -> None:
    """Fill the loads and biases `after` from those of `now`, and correct the next z in place."""
    corrections, n_z = np.dot(K, errors), len(z)
    n_u = len(K) - n_z
    for i in range(n_z):
        for b in range(z.shape[1]):
            z[i, b] -= corrections[i, b]
    for i in range(len(now)):
        kept = ONE - speeds[i, LEAK]
        if i < n_u:
            source, gain = corrections[n_z + i], ONE
        else:
            source, gain = errors[i - n_u], speeds[i, GAIN]
        for b in range(z.shape[1]):
            after[i, b] = kept * now[i, b] - gain * source[b]


@compiled
def correct_back(
    K: Singles, speeds: Singles, errors: Singles, counted: Singles, now: Singles,
    by_state: Singles, by_errors: Singles, by_noise: list[Singles], scratch: Singles,
) -> None:  # fmt: skip
    """Carry the pull on [z; loads; biases] back through `correct`, and to the `counted` errors."""
    n_z, by_corrections = len(by_state) - len(now), np.empty((len(K), BATCH), single)
    n_u = len(K) - n_z
    for i in range(len(K)):
        for b in range(errors.shape[1]):
            by_corrections[i, b] = -by_state[i, b]
    add_product(by_noise[0], by_corrections, errors, scratch)
    np.dot(K.T, by_corrections, by_errors)
    for i in range(len(errors)):
        pull, gain, total = by_state[len(K) + i], speeds[n_u + i, GAIN], ZERO
        for b in range(errors.shape[1]):
            total += pull[b] * errors[i, b]
            by_errors[i, b] = (by_errors[i, b] - gain * pull[b]) * counted[i, b]
        by_noise[1][at(n_u + i), GAIN] -= gain * (ONE - gain) * total
    for i in range(len(now)):
        pull, leak, total = by_state[n_z + i], speeds[i, LEAK], ZERO
        for b in range(errors.shape[1]):
            total += pull[b] * now[i, b]
            pull[b] *= ONE - leak
        by_noise[1][i, LEAK] -= leak * (ONE - leak) * total
