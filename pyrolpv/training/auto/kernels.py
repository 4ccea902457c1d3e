"""The normalised model and its derivatives, compiled.

    [(z(k+1) - z(k)) / step; y(k)] = M(μ(z, u)) [z; u] + offset

The parameters `theta` are M, the offset and the packed network, in a row. A block of data is some
segments, one after another: `lengths` has their numbers of steps, and `z0` their initial states.
"""

import math

import numpy as np
from numpy.typing import NDArray

from pyrolpv.data.arrays import Array, Indices
from pyrolpv.model.kernel import at, compiled, forward

#: States are clipped here, so that a diverging segment has a huge cost and not a NaN.
Z_LIMIT = 1e4


@compiled
def _slope(kind: int, h: float) -> float:
    """The derivative of `kernel.activate`, from its value h."""
    if kind == 1:
        return 1.0 - h * h
    if kind == 2:
        return 1.0 if h > 0 else 0.0
    if kind == 3:
        return h * (1.0 - h)
    if kind == 4:
        return -math.expm1(-h)
    return 1.0


@compiled
def _backward(
    values: Array, sizes: Indices, kinds: Indices, neurons: Array, pull: Array, gradient: Array
) -> None:
    """Carry `pull` from the last layer of a network to its input, adding to `gradient`."""
    first, target = len(values), len(neurons)
    for layer in range(len(kinds) - 1, -1, -1):
        n_in, n_out = sizes[layer], sizes[layer + 1]
        first -= n_out * (n_in + 1)
        target -= n_out
        source = target - n_in
        for j in range(n_in):
            pull[at(source + j)] = 0.0
        for i in range(n_out):
            amount = pull[at(target + i)] * _slope(kinds[layer], neurons[at(target + i)])
            if amount != 0.0:
                gradient[at(first + n_out * n_in + i)] += amount
                for j in range(n_in):
                    gradient[at(first + i * n_in + j)] += amount * neurons[at(source + j)]
                    pull[at(source + j)] += amount * values[at(first + i * n_in + j)]


@compiled
def _by_row(theta: Array, n_p: int, n_out: int, n_v: int) -> Array:
    """[M_0, ..., M_np] side by side, so that the sums over a row are long enough to vectorise."""
    rows = np.empty((n_out, (n_p + 1) * n_v))
    for i in range(n_p + 1):
        for row in range(n_out):
            for j in range(n_v):
                rows[row, i * n_v + j] = theta[at((i * n_out + row) * n_v + j)]
    return rows


@compiled
def simulate(
    theta: Array, sizes: Indices, kinds: Indices, step: Array, n_y: int,
    u: Array, lengths: Indices, z0: Array,
) -> tuple[Array, Array]:  # fmt: skip
    """For each step all neurons, [z, u, ..., p], and the result [z(k+1), y(k)]."""
    n_z, n_v, n_p = len(step), sizes[0], sizes[-1]
    n_out = n_z + n_y
    n_m = (n_p + 1) * n_out * n_v
    values = theta[n_m + n_out :]
    all_neurons, result = np.empty((len(u), sizes.sum())), np.empty((len(u), n_out))
    neurons, features = np.empty(sizes.sum()), np.empty((n_p + 1) * n_v)
    rows = _by_row(theta, n_p, n_out, n_v)
    k = 0
    for segment in range(len(lengths)):
        for j in range(n_z):
            neurons[j] = z0[segment, j]
        for _ in range(lengths[segment]):
            for j in range(n_v - n_z):
                neurons[at(n_z + j)] = u[k, j]
            forward(values, sizes, kinds, neurons)
            for j in range(len(neurons)):
                all_neurons[k, j] = neurons[j]
            for i in range(n_p + 1):
                p = neurons[at(len(neurons) - n_p + i - 1)] if i else 1.0
                for j in range(n_v):
                    features[at(i * n_v + j)] = p * neurons[j]
            for row in range(n_out):
                total = theta[at(n_m + row)]
                for j in range(len(features)):
                    total += rows[row, j] * features[j]
                if row < n_z:
                    total = neurons[row] + step[row] * total
                    total = total if abs(total) < Z_LIMIT else math.copysign(Z_LIMIT, total)
                    neurons[row] = total
                result[k, row] = total
            k += 1
    return all_neurons, result


@compiled
def adjoint(
    theta: Array, sizes: Indices, kinds: Indices, step: Array,
    all_neurons: Array, lengths: Indices, weights: Array,
) -> tuple[Array, Array]:  # fmt: skip
    """The gradient of Σ weights * result with respect to `theta` and to `z0`."""
    n_z, n_v, n_p, n_out = len(step), sizes[0], sizes[-1], weights.shape[1]
    n_m, n_f, first_p = (n_p + 1) * n_out * n_v, (n_p + 1) * n_v, sizes.sum() - n_p
    gradient, by_z0 = np.zeros(len(theta)), np.empty((len(lengths), n_z))
    values, by_values = theta[n_m + n_out :], gradient[n_m + n_out :]
    rows, by_rows = _by_row(theta, n_p, n_out, n_v), np.zeros((n_out, n_f))
    neurons, pull, later = np.empty(sizes.sum()), np.empty(sizes.sum()), np.empty(n_z)
    features, by_features = np.empty(n_f), np.empty(n_f)
    k = len(weights)
    for segment in range(len(lengths) - 1, -1, -1):
        later[:] = 0.0
        for _ in range(lengths[segment]):
            k -= 1
            for j in range(len(neurons)):
                neurons[j] = all_neurons[k, j]
            for i in range(n_p + 1):
                p = neurons[at(first_p + i - 1)] if i else 1.0
                for j in range(n_v):
                    features[at(i * n_v + j)] = p * neurons[j]
                    by_features[at(i * n_v + j)] = 0.0
            for row in range(n_out):
                amount = weights[k, row]
                if row < n_z:
                    later[row] += amount
                    amount = later[row] * step[row]
                gradient[at(n_m + row)] += amount
                for j in range(n_f):
                    by_rows[row, j] += amount * features[j]
                    by_features[j] += amount * rows[row, j]
            for i in range(n_p + 1):
                p = neurons[at(first_p + i - 1)] if i else 1.0
                for j in range(n_z):
                    later[j] += p * by_features[at(i * n_v + j)]
                if i:
                    total = 0.0
                    for j in range(n_v):
                        total += by_features[at(i * n_v + j)] * neurons[j]
                    pull[at(first_p + i - 1)] = total
            _backward(values, sizes, kinds, neurons, pull, by_values)
            for j in range(n_z):
                later[j] += pull[j]
        for j in range(n_z):
            by_z0[segment, j] = later[j]
    for i in range(n_p + 1):
        for row in range(n_out):
            for j in range(n_v):
                gradient[at((i * n_out + row) * n_v + j)] = by_rows[row, i * n_v + j]
    return gradient, by_z0


@compiled
def _add_product(out: Array, first: int, factors: Array, sources: Array) -> None:
    """out[:, first:] += factors @ sources. At these sizes a call to BLAS costs more."""
    inner = len(sources)
    for row in range(len(factors)):
        for j in range(0, inner - 1, 2):
            one, two = factors[row, j], factors[row, j + 1]
            for c in range(sources.shape[1]):
                out[row, at(first + c)] += one * sources[j, c] + two * sources[at(j + 1), c]
        if inner % 2:
            one = factors[row, inner - 1]
            for c in range(sources.shape[1]):
                out[row, at(first + c)] += one * sources[at(inner - 1), c]


@compiled
def sensitivities(
    theta: Array, sizes: Indices, kinds: Indices, step: Array,
    all_neurons: Array, lengths: Indices,
    readout: Array, y_weight: Array, counts: NDArray[np.bool_], jacobian: Array,
) -> None:  # fmt: skip
    """Derivatives of [readout(k) z(k+1); y_weight y(k)], by forward sensitivities.

    Args:
        counts: (steps,). Whether a step gets its rows.
        readout: (counted steps or 1, rows, n_z).
        jacobian: (counted steps, rows+n_y, columns). Its first columns become the derivatives by
            z0 and then by `theta`; any others are left as they are.
    """
    n_z, n_v, n_p, n_y = len(step), sizes[0], sizes[-1], len(y_weight)
    n_out, n_rows, width = n_z + n_y, readout.shape[1], n_z + len(theta)
    n_m, first_p = (n_p + 1) * n_out * n_v, sizes.sum() - n_p
    values, first_value = theta[n_m + n_out :], n_z + n_m + n_out
    neurons, pull = np.empty(sizes.sum()), np.empty(sizes.sum())
    # of_a is the derivative of a by all the variables, and by_a that of the result by a.
    of_z, of_p = np.empty((n_z, width)), np.empty((n_p, len(values)))
    by_z, by_p = np.empty((n_out, n_z)), np.empty((n_out, n_p))
    of_result, of_readout = np.empty((n_out, width)), np.empty((n_rows, width))
    k, kept = 0, 0
    for segment in range(len(lengths)):
        for j in range(n_z):
            for c in range(width):
                of_z[j, c] = 1.0 if c == j else 0.0
        for _ in range(lengths[segment]):
            for j in range(len(neurons)):
                neurons[j] = all_neurons[k, j]
            for row in range(n_out):
                for j in range(n_z):
                    by_z[row, j] = theta[at(row * n_v + j)]
            of_p.fill(0.0)
            for i in range(n_p):
                for j in range(n_p):
                    pull[first_p + j] = 1.0 if i == j else 0.0
                _backward(values, sizes, kinds, neurons, pull, of_p[i])
                for row in range(n_out):
                    first, total, p = ((i + 1) * n_out + row) * n_v, 0.0, neurons[first_p + i]
                    for j in range(n_v):
                        total += theta[at(first + j)] * neurons[j]
                    by_p[row, i] = total
                    for j in range(n_z):
                        by_z[row, j] += p * theta[at(first + j)] + total * pull[j]
            of_result.fill(0.0)
            _add_product(of_result, 0, by_z, of_z)
            _add_product(of_result, first_value, by_p, of_p)
            for row in range(n_out):
                of_result[row, n_z + n_m + row] += 1.0
                for i in range(n_p + 1):
                    p, first = neurons[first_p + i - 1] if i else 1.0, (i * n_out + row) * n_v
                    for j in range(n_v):
                        of_result[row, at(n_z + first + j)] += p * neurons[j]
            for row in range(n_z):
                factor = step[row]
                for c in range(width):
                    of_z[row, c] += factor * of_result[row, c]
                for c in range(n_z):
                    # The memory of the start decays into subnormal numbers, which are slow.
                    of_z[row, c] *= abs(of_z[row, c]) > 1e-30
            k += 1
            if not counts[k - 1]:
                continue
            of_readout.fill(0.0)
            _add_product(of_readout, 0, readout[kept if len(readout) > 1 else 0], of_z)
            for row in range(n_rows):
                for c in range(width):
                    jacobian[kept, row, c] = of_readout[row, c]
            for row in range(n_y):
                factor = y_weight[row]
                for c in range(width):
                    jacobian[kept, at(n_rows + row), c] = factor * of_result[at(n_z + row), c]
            kept += 1


@compiled
def segment_products(jacobian: Array, lengths: Indices, n_z: int) -> Array:
    """For each segment (first n_z columns)ᵀ @ (all columns): (segments, n_z, columns)."""
    result = np.zeros((len(lengths), n_z, jacobian.shape[2]))
    k = 0
    for segment in range(len(lengths)):
        for _ in range(lengths[segment]):
            for row in range(jacobian.shape[1]):
                for j in range(n_z):
                    factor = jacobian[k, row, j]
                    if factor != 0.0:
                        for c in range(jacobian.shape[2]):
                            result[segment, j, c] += factor * jacobian[k, row, c]
            k += 1
    return result
