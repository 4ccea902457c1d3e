"""The model in training and its gradient, compiled, for `BATCH` runs side by side.

    [(z(k+1) - z(k)) / step; y(k)] = M [v; 1; p_1 v; ...; p_np v],    v = [z; u],    p = μ(v)

A model with a noise model also corrects z by its errors: see `innovations`. `batched` explains
the layout of the arrays. `grad_x` is the gradient of the cost by x.
"""

from typing import NamedTuple

import numpy as np

from pyrolpv.data.arrays import Array, Indices
from pyrolpv.model.compiling import compiled, unsigned
from pyrolpv.training.auto.core.batched import (
    BATCH,
    DECODER,
    ENCODER,
    NOISE,
    ONE,
    SCHEDULING,
    ZERO,
    Singles,
    add,
    add_product,
    backward,
    copy,
    forward,
    mapped,
    mapped_back,
    matrices,
    matrix,
    new_neurons,
    single,
)  # fmt: skip
from pyrolpv.training.auto.core.innovations import correct, correct_back, rates
from pyrolpv.training.auto.core.terms import (
    Terms,
    compare,
    consistency_gradient,
    cut,
    error_gradient,
    growth_gradient,
)
from pyrolpv.training.auto.reducing.training_set import KernelArrays


class Form(NamedTuple):
    """Where the matrices lie in theta, the number of each part's activation, and z's step sizes."""

    layout: Indices
    activations: Indices
    step: Singles


class Runs(NamedTuple):
    """What `simulate` fills.

    Attributes:
        neurons: (rows + 1, neurons of μ, BATCH), which begin with z.
        results: (rows, n_z + n_y, BATCH) the model's left-hand side.
        disturbances: (rows + 1, n_u + n_c + n_y, BATCH) the noise model's states, if there is one.
    """

    neurons: Singles
    results: Singles
    disturbances: Singles


#: A run ends when its state gets this large, where the data's has a size of one.
RUNAWAY = 1e3
# Along a chaotic run the gradient grows without bound, and would overflow.
_STEEPEST = single(1e9)


@compiled
def _encoded(
    linear: Singles, layers: list[Singles], kind: int, c: Array, rows: Indices
) -> tuple[Singles, Singles, Singles]:
    """The coordinates at `rows`, their z, and the encoder's neurons."""
    v, z = np.empty((linear.shape[1], BATCH), single), np.empty((len(linear), BATCH), single)
    for b in range(len(rows)):
        for i in range(len(v)):
            v[i, b] = c[rows[b], i]
    neurons = new_neurons(layers)
    mapped(linear, layers, kind, v, neurons, z)
    return v, z, neurons


@compiled
def _regressors(neurons: Singles, n_v: int, n_p: int, out: Singles) -> None:
    """out = [v; 1; p_1 v; ...; p_np v]."""
    copy(out, neurons, n_v + 1)
    for i in range(n_p):
        for j in range(n_v):
            for b in range(out.shape[1]):
                p = neurons[unsigned(len(neurons) - n_p + i), b]
                out[unsigned((i + 1) * n_v + 1 + j), b] = p * neurons[j, b]


@compiled
def simulate(
    theta: Singles, form: Form, data: KernelArrays, starts: Indices, lengths: Indices,
    gains: Singles, runs: Runs,
) -> None:  # fmt: skip
    """Run from the states in runs.neurons[0], on the rows of u from `starts` on, times `gains`.

    Args:
        lengths: (BATCH,) the rows of each run. That of one which runs away is cut short.
    """
    (layout, kinds, step), (_, u, y, _), (neurons, results, disturbances) = form, data, runs
    noise, outward = matrices(theta, layout, NOISE), matrices(theta, layout, DECODER)
    Q, decoding = outward.pop(), new_neurons(outward)
    n_u, n_y, filter_rates = u.shape[1], y.shape[1], rates(noise)
    errors = np.empty((noise[0].shape[1] if len(noise) else n_y, BATCH), single)
    counted, n_c = np.empty_like(errors), len(errors) - n_y
    M, layers = matrix(theta, layout[0]), matrices(theta, layout, SCHEDULING)
    n_z, n_v = len(step), len(step) + u.shape[1]
    n_p, limit = (M.shape[1] - 1) // n_v - 1, single(RUNAWAY)
    regressors, size = np.empty((M.shape[1], BATCH), single), np.zeros(BATCH, single)
    for t in range(len(results)):
        now = neurons[t]
        for b in range(len(starts)):
            if not size[b] < limit:
                lengths[b] = min(lengths[b], t)
            for j in range(n_v - n_z):
                now[unsigned(n_z + j), b] = gains[b] * u[starts[b] + min(t, lengths[b] - 1), j]
            now[n_v, b] = ONE
        if len(noise):
            add(now[n_z:], disturbances[t], n_u)
        forward(layers, kinds[SCHEDULING], now)
        _regressors(now, n_v, n_p, regressors)
        np.dot(M, regressors, results[t])
        for i in range(n_z):
            factor = step[i]
            for b in range(len(starts)):
                z = min(max(now[i, b] + factor * results[t, i, b], -limit), limit)
                neurons[unsigned(t + 1), i, b], size[b] = z, max(size[b], abs(z))
        if len(noise):
            if n_c:
                mapped(Q, outward, kinds[DECODER], now[:n_z], decoding, errors[:n_c])
            copy(errors[n_c:], results[t, n_z:], n_y)
            add(errors, disturbances[t, n_u:], len(errors))
            compare(data, t, starts, lengths, gains, errors, counted)
            after = disturbances[t + 1]
            correct(noise[0], filter_rates, errors, disturbances[t], after, neurons[t + 1, :n_z])


@compiled
def _step_back(
    adjoint: Singles, neurons: Singles, n_v: int, n_p: int, grad_neurons: Singles, grad_z: Singles
) -> None:
    """Carry `adjoint` from the regressors to p, which ends `grad_neurons`, and add to `grad_z`."""
    add(grad_z, adjoint, len(grad_z))
    for i in range(n_p):
        p, first = unsigned(len(neurons) - n_p + i), (i + 1) * n_v + 1
        grad_neurons[p].fill(ZERO)
        for j in range(n_v):
            for b in range(adjoint.shape[1]):
                grad_neurons[p, b] += adjoint[unsigned(first + j), b] * neurons[j, b]
        for j in range(len(grad_z)):
            for b in range(adjoint.shape[1]):
                grad_z[j, b] += adjoint[unsigned(first + j), b] * neurons[p, b]


@compiled
def gradient(
    values: Array, form: Form, data: KernelArrays,
    batch: tuple[Indices, Indices, Singles, Indices, Indices],
    terms: Terms,
    work: tuple[Runs, Array, Array],
) -> Array:  # fmt: skip
    """The gradient by `values`, which is theta, of the cost of a batch.

    Args:
        batch: For each run its first row, its number of rows, the gain on its first state and
            its input, whether it goes on from its last state in `work` instead, and how many of its
            first rows do not count.
        work: Room for the runs, and the tallies of the errors and of the speeds.
    """
    (layout, kinds, step), (c, u, y, hidden) = form, data
    starts, lengths, gains, resumes, burn_ins = batch
    weights, per_speed, factor = terms.weights, terms.per_speed, terms.factor
    lag, slack = terms.consistency_lag, terms.consistency_slack
    runs, error_sums, speed_sums = work
    neurons, results, disturbances = runs
    theta = values.astype(single)
    total, scratch = np.zeros_like(theta), np.empty_like(theta)
    M, grad_M = matrix(theta, layout[0]), matrix(total, layout[0])
    mu, grad_mu = matrices(theta, layout, SCHEDULING), matrices(total, layout, SCHEDULING)
    noise, grad_noise = matrices(theta, layout, NOISE), matrices(total, layout, NOISE)
    inward, grad_inward = matrices(theta, layout, ENCODER), matrices(total, layout, ENCODER)
    outward, grad_outward = matrices(theta, layout, DECODER), matrices(total, layout, DECODER)
    W, grad_W, Q, grad_Q = inward.pop(), grad_inward.pop(), outward.pop(), grad_outward.pop()
    n_z, n_y, n_v = len(step), y.shape[1], len(step) + u.shape[1]
    n_c, n_p = len(weights) - n_y, (M.shape[1] - 1) // n_v - 1

    first_c, z, encoding = _encoded(W, inward, kinds[ENCODER], c, starts)
    for b in range(len(starts)):
        for i in range(n_z):
            neurons[0, i, b] = neurons[-1, i, b] if resumes[b] else gains[b] * z[i, b]
    simulate(theta, form, data, starts, lengths, gains, runs)
    cut(results, lengths, gains, per_speed, terms.beyond)
    later_rows, is_compared = starts.copy(), np.zeros(BATCH, np.bool_)
    for b in range(len(starts)):
        later_rows[b] += min(lengths[b] - 1, lag)
        is_compared[b] = lag < lengths[b] and gains[b] == 1 and not hidden[later_rows[b]]
    later_c, encoded, later = _encoded(W, inward, kinds[ENCODER], c, later_rows)
    consistency_gradient(
        encoded, neurons[lag], is_compared, terms.consistency_weight / factor, slack
    )

    errors, grad_result = np.empty((n_c + n_y, BATCH), single), np.empty((len(M), BATCH), single)
    counted, grad_errors, filter_rates = np.empty_like(errors), np.empty_like(errors), rates(noise)
    # The gradient by z, and then by the loads and the biases, of which the loads join u in v.
    grad_state = np.zeros((n_z + disturbances.shape[1], BATCH), single)
    grad_z, grad_v, grad_biases = grad_state[:n_z], grad_state[:n_v], grad_state[n_v:]
    regressors, decoding = np.empty((M.shape[1], BATCH), single), new_neurons(outward)
    grad_neurons, grad_decoding = np.empty_like(neurons[0]), np.empty_like(decoding)
    for t in range(len(results) - 1, -1, -1):
        now, result = neurons[t], results[t]
        if n_c:
            mapped(Q, outward, kinds[DECODER], now[:n_z], decoding, errors[:n_c])
        copy(errors[n_c:], result[n_z:], n_y)
        if len(noise):
            add(errors, disturbances[t, n_v - n_z :], len(errors))
        compare(data, t, starts, lengths, gains, errors, counted)
        for i in range(len(grad_state)):
            for b in range(len(starts)):
                grad_state[i, b] = min(max(grad_state[i, b], -_STEEPEST), _STEEPEST)
        for i in range(n_z):
            for b in range(len(starts)):
                grad_result[i, b] = step[i] * grad_z[i, b]
        if len(noise):
            correct_back(noise[0], filter_rates, errors, counted, disturbances[t], grad_state,
                         grad_errors, grad_noise, scratch)  # fmt: skip
        for b in range(len(starts)):
            if t < burn_ins[b]:
                errors[:, b] = ZERO
            elif gains[b] == 1 and t < lengths[b] and not hidden[starts[b] + t]:
                error_sums[-1] += 1
        # A run from a known state cannot have gone astray in its first row.
        error_gradient(weights, errors, error_sums, t > 0 or not n_c)
        if len(noise):
            add(errors, grad_errors, len(errors))
            add(grad_biases, errors, len(errors))
        copy(grad_result[n_z:], errors[n_c:], n_y)
        growth_gradient(
            result, t, lengths, gains, per_speed, terms.growth_weight, grad_result, speed_sums
        )

        _regressors(now, n_v, n_p, regressors)
        add_product(grad_M, grad_result, regressors, scratch)
        # From here on that array holds the gradient by the regressors.
        np.dot(M.T, grad_result, regressors)
        _step_back(regressors, now, n_v, n_p, grad_neurons, grad_v)
        if n_p:
            backward(mu, kinds[SCHEDULING], now, grad_neurons, grad_mu, scratch)
            add(grad_v, grad_neurons, len(grad_v))
        if n_c:
            mapped_back(grad_Q, outward, kinds[DECODER], now[:n_z], decoding, errors[:n_c],
                        grad_outward, grad_decoding, scratch)  # fmt: skip
            np.dot(Q.T, errors[:n_c], z)
            add(grad_z, z, n_z)
            add(grad_z, grad_decoding, min(n_z, len(decoding)))
        if t == lag and slack:
            grad_z -= encoded

    # The encoder is not to learn from amplified runs, which are no data.
    for b in range(len(starts)):
        for i in range(n_z):
            grad_z[i, b] *= single(gains[b] == 1)
            if lengths[b] < len(results):
                neurons[-1, i, b] = neurons[0, i, b] * single(0.9)
    adjoint = np.empty_like(encoding)
    mapped_back(
        grad_W, inward, kinds[ENCODER], first_c, encoding, grad_z, grad_inward, adjoint, scratch
    )
    mapped_back(
        grad_W, inward, kinds[ENCODER], later_c, later, encoded, grad_inward, adjoint, scratch
    )
    return factor * total + terms.ridge * (values - terms.centre)
