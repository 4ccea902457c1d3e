"""The extended Kalman filter, compiled. `+pyrolpv/observe.m` and the exported C are its twins."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyrolpv.data.arrays import Array, Indices
from pyrolpv.model.compiling import compiled, unsigned

#: An innovation is an outlier beyond so many of its usual sizes and this share of y's spread.
_OUTLIER, _LEAST_OUTLIER = 6.0, 0.05
#: So many outliers in a row, and one more for each spread that they miss by, are a jump.
_OUTLIERS_BEFORE_JUMP = 2.0
#: A filter starts as if after so many, so that it believes an unusual first state at once.
FIRST_OUTLIER_COUNT = 7.0
#: How fast the usual size follows the innovations.
_FORGETTING = 0.05


class Filter(NamedTuple):
    """A model, with its network as `Network.packed` gives it, and the variances of the noise.

    The filter's state is z and then the loads. `columns` has the place of each in [z; u].
    """

    M: Array
    origin: Array
    offset: Array
    values: Array
    sizes: Indices
    kinds: Indices
    input_offset: Array
    input_scale: Array
    output_offset: Array
    output_scale: Array
    columns: Indices
    process_noise: Array
    sensor_noise: Array
    first_covariance: Array
    y_spread: Array


class Memory(NamedTuple):
    """What a filter carries from one sample to the next.

    Attributes:
        state, covariance: As predicted for the next sample.
        mean_nis: (n_y,) the mean square of the latest innovations, over their expected variance.
        outlier_count: (n_y,) how many outliers there have been in a row.
    """

    state: Array
    covariance: Array
    mean_nis: Array
    outlier_count: Array


class Filtered(NamedTuple):
    """For each sample the state and its covariance after the measurement, and before it the outputs
    that were expected and their variances, the sensor's included.
    """

    states: Array
    covariances: Array
    expected: Array
    variances: Array
    wild: NDArray[np.bool_]


@compiled
def _activate(kind: int, a: float) -> tuple[float, float]:
    """The activation at place `kind` of `network.ACTIVATIONS`, and its slope."""
    if kind == 1:
        h = 1.0 - 2.0 / (math.exp(2.0 * a) + 1.0) if abs(a) > 0.01 else math.tanh(a)
        return h, 1.0 - h * h
    if kind == 2:
        return max(a, 0.0), 1.0 if a > 0 else 0.0
    if kind == 3:
        h = 0.5 + 0.5 * math.tanh(0.5 * a)
        return h, h * (1.0 - h)
    if kind == 4:
        return max(a, 0.0) + math.log1p(math.exp(-abs(a))), 0.5 + 0.5 * math.tanh(0.5 * a)
    return a, 1.0


@compiled
def _workspace(f: Filter) -> tuple[Array, Array, Array]:
    """The neurons, their derivatives by the state (states, neurons), and [z; u] - origin."""
    return np.zeros(f.sizes.sum()), np.zeros((len(f.process_noise), f.sizes.sum())), f.origin.copy()


@compiled
def _linearise(
    f: Filter, state: Array, u: Array, first: int, after: Array, J: Array,
    work: tuple[Array, Array, Array],
) -> None:  # fmt: skip
    """The rows of [z(k+1); y] from `first` on into `after`, and their slopes into J."""
    neurons, slopes, v = work
    n_z, n, n_p = len(v) - len(u), len(state), len(f.M) - 1
    for j in range(len(v)):
        v[j] = 0.0 if j < n_z else u[j - n_z]
    for c in range(n):
        v[f.columns[c]] += state[c]
    for j in range(len(v)):
        v[j], neurons[j] = v[j] - f.origin[j], (v[j] - f.input_offset[j]) / f.input_scale[j]
    start, source = 0, 0
    for layer in range(len(f.kinds)):
        n_in, n_out = f.sizes[layer], f.sizes[layer + 1]
        for i in range(n_out):
            row, target = start + i * n_in, unsigned(source + n_in + i)
            total = f.values[unsigned(start + n_out * n_in + i)]
            for j in range(n_in):
                total += f.values[unsigned(row + j)] * neurons[unsigned(source + j)]
            neurons[target], slope = _activate(f.kinds[layer], total)
            for c in range(n):
                column = unsigned(f.columns[c])
                total = 0.0 if layer else f.values[unsigned(row) + column] / f.input_scale[column]
                for j in range(n_in if layer else 0):
                    total += f.values[unsigned(row + j)] * slopes[c, unsigned(source + j)]
                slopes[c, target] = slope * total
        start += n_out * (n_in + 1)
        source += n_in
    for r in range(len(after)):
        row = unsigned(first + r)
        total = 0.0
        for j in range(len(v)):
            total += f.M[0, row, j] * v[j]
        for c in range(n):
            J[r, c] = f.M[0, row, unsigned(f.columns[c])]
        for i in range(n_p):
            place, term = unsigned(source + i), 0.0
            p = f.output_offset[i] + f.output_scale[i] * neurons[place]
            for j in range(len(v)):
                term += f.M[unsigned(i + 1), row, j] * v[j]
            total += p * term
            for c in range(n):
                J[r, c] += p * f.M[unsigned(i + 1), row, unsigned(f.columns[c])]
                J[r, c] += term * f.output_scale[i] * slopes[c, place]
        after[r] = total + f.offset[row]


@compiled
def _propagate(A: Array, P: Array, noise: Array, scratch: Array) -> None:
    """P = A P Aᵀ + noise."""
    n = len(A)
    for i in range(n):
        for j in range(n):
            total = 0.0
            for k in range(n):
                total += A[i, k] * P[j, k]
            scratch[i, j] = total
    for i in range(n):
        for j in range(i + 1):
            total = noise[i, j]
            for k in range(n):
                total += scratch[i, k] * A[j, k]
            P[i, j] = P[j, i] = total


@compiled
def _variance(C: Array, P: Array) -> float:
    """C P Cᵀ, for one row C."""
    total = 0.0
    for i in range(len(C)):
        for j in range(len(C)):
            total += C[i] * P[i, j] * C[j]
    return total


@compiled
def _is_outlier(
    f: Filter, memory: Memory, r: int, innovation: float, variance: float, C: Array
) -> bool:
    """Whether to skip output r. After a jump, the covariance grows until it explains it."""
    limit = _OUTLIER * math.sqrt(max(memory.mean_nis[r], 1.0) * variance)
    if abs(innovation) > max(limit, _LEAST_OUTLIER * f.y_spread[r]):
        if memory.outlier_count[r] < _OUTLIERS_BEFORE_JUMP + abs(innovation) / f.y_spread[r]:
            memory.outlier_count[r] += 1
            return True
        factor = (
            innovation * innovation / (_variance(C, f.first_covariance) + innovation * innovation)
        )
        memory.covariance[:] += factor * f.first_covariance
    memory.outlier_count[r] = 0
    memory.mean_nis[r] += _FORGETTING * (innovation * innovation / variance - memory.mean_nis[r])
    return False


@compiled
def run(f: Filter, u: Array, y: Array, memory: Memory) -> Filtered:
    """Filter from `memory`, which ends as that for the sample after the last."""
    state, P = memory.state, memory.covariance
    (count, n_y), n, n_z = y.shape, len(state), len(f.origin) - u.shape[1]
    states, covariances = np.empty((count, n)), np.empty((count, n, n))
    expected, variances = np.empty((count, n_y)), np.empty((count, n_y))
    wild = np.zeros((count, n_y), np.bool_)
    work, C, A, scratch = _workspace(f), np.empty((n_y, n)), np.eye(n), np.empty((n, n))
    outputs, inputs, gain, now = np.empty(n_y), np.empty(u.shape[1]), np.empty(n), np.empty(n)
    for k in range(count):
        for j in range(len(inputs)):
            inputs[j] = u[k, j]
        _linearise(f, state, inputs, n_z, outputs, C, work)
        for r in range(n_y):
            expected[k, r], variances[k, r] = outputs[r], f.sensor_noise[r] + _variance(C[r], P)
        for r in range(n_y):
            if math.isfinite(y[k, r]):
                wild[k, r] = _is_outlier(f, memory, r, y[k, r] - outputs[r], variances[k, r], C[r])
        for i in range(n):
            now[i] = state[i]
        # The sensors' noises are independent, so they are taken one by one, with no inverse.
        for r in range(n_y):
            if wild[k, r] or not math.isfinite(y[k, r]):
                continue
            innovation, variance = y[k, r] - outputs[r], f.sensor_noise[r]
            for i in range(n):
                total = 0.0
                for j in range(n):
                    total += P[i, j] * C[r, j]
                gain[i] = total
                innovation -= C[r, i] * (now[i] - state[i])
                variance += C[r, i] * total
            for i in range(n):
                share = gain[i] / variance
                now[i] += share * innovation
                for j in range(i + 1):
                    P[i, j] = P[j, i] = P[i, j] - share * gain[j]
        for i in range(n):
            states[k, i] = state[i] = now[i]
            for j in range(n):
                covariances[k, i, j] = P[i, j]
        _linearise(f, now, inputs, 0, state[:n_z], A, work)
        _propagate(A, P, f.process_noise, scratch)
    return Filtered(states, covariances, expected, variances, wild)


@compiled
def advance(f: Filter, states: Array, u: Array) -> tuple[Array, Array]:
    """[z(k+1), y] for each row of `states` and u, and its derivative by the state."""
    count, n = states.shape
    after, J = np.empty((count, len(f.offset))), np.empty((count, len(f.offset), n))
    work = _workspace(f)
    for k in range(count):
        _linearise(f, states[k], u[k], 0, after[k], J[k], work)
    return after, J
