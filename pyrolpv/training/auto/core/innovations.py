"""The noise model, compiled: one step of a predictor in innovation form, and its gradient.

    e(k) = [decoded z(k); y(k)] + bias(k) - measured(k)
    [z(k+1); load(k+1)] = [f(z(k), u(k) + load(k)); (1 - leak) load(k)] - K e(k)
    bias(k+1) = (1 - leak) bias(k) - gain e(k)

Each input has a load and each measurement a bias, so that slow disturbances need no state of the
plant. With K and the gains at zero this is the free run. Each leak and gain is the logistic
function of a parameter, which keeps it between 0 and 1 and lets it range over decades.
"""

import numpy as np

from pyrolpv.model.compiling import compiled, unsigned
from pyrolpv.training.auto.core.batched import BATCH, ONE, ZERO, Singles, add_product, single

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
    K: Singles, filter_rates: Singles, errors: Singles, now: Singles, after: Singles, z: Singles
) -> None:
    """Fill the loads and biases `after` from those of `now`, and correct the next z in place."""
    corrections, n_z = np.dot(K, errors), len(z)
    n_u = len(K) - n_z
    for i in range(n_z):
        for b in range(z.shape[1]):
            z[i, b] -= corrections[i, b]
    for i in range(len(now)):
        kept = ONE - filter_rates[i, LEAK]
        if i < n_u:
            source, gain = corrections[n_z + i], ONE
        else:
            source, gain = errors[i - n_u], filter_rates[i, GAIN]
        for b in range(z.shape[1]):
            after[i, b] = kept * now[i, b] - gain * source[b]


@compiled
def correct_back(
    K: Singles, filter_rates: Singles, errors: Singles, counted: Singles, now: Singles,
    grad_state: Singles, grad_errors: Singles, grad_noise: list[Singles], scratch: Singles,
) -> None:  # fmt: skip
    """Carry the gradient by [z; loads; biases] back through `correct`, to the `counted` errors."""
    n_z, grad_corrections = len(grad_state) - len(now), np.empty((len(K), BATCH), single)
    n_u = len(K) - n_z
    for i in range(len(K)):
        for b in range(errors.shape[1]):
            grad_corrections[i, b] = -grad_state[i, b]
    add_product(grad_noise[0], grad_corrections, errors, scratch)
    np.dot(K.T, grad_corrections, grad_errors)
    for i in range(len(errors)):
        adjoint, gain, total = grad_state[len(K) + i], filter_rates[n_u + i, GAIN], ZERO
        for b in range(errors.shape[1]):
            total += adjoint[b] * errors[i, b]
            grad_errors[i, b] = (grad_errors[i, b] - gain * adjoint[b]) * counted[i, b]
        grad_noise[1][unsigned(n_u + i), GAIN] -= gain * (ONE - gain) * total
    for i in range(len(now)):
        adjoint, leak, total = grad_state[n_z + i], filter_rates[i, LEAK], ZERO
        for b in range(errors.shape[1]):
            total += adjoint[b] * now[i, b]
            adjoint[b] *= ONE - leak
        grad_noise[1][i, LEAK] -= leak * (ONE - leak) * total
