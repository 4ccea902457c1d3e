"""The model's equations, compiled."""

import math

import numpy as np

from pyrolpv.data.arrays import Array, Indices
from pyrolpv.model.compiling import compiled, unsigned


@compiled
def activate(kind: int, a: float) -> float:
    """The activation at place `kind` of `network.ACTIVATIONS`."""
    if kind == 1:
        # exp is several times as fast as tanh, but this form loses digits near zero.
        return 1.0 - 2.0 / (math.exp(2.0 * a) + 1.0) if abs(a) > 0.01 else math.tanh(a)
    if kind == 2:
        return max(a, 0.0)
    if kind == 3:
        return 0.5 + 0.5 * math.tanh(0.5 * a)
    if kind == 4:
        return max(a, 0.0) + math.log1p(math.exp(-abs(a)))
    return a


@compiled
def forward(values: Array, sizes: Indices, kinds: Indices, neurons: Array) -> None:
    """Run a packed network. `neurons` holds all layers in a row, the input already in place."""
    first, source = 0, 0
    for layer in range(len(kinds)):
        n_in, n_out = sizes[layer], sizes[layer + 1]
        for i in range(n_out):
            total = values[unsigned(first + n_out * n_in + i)]
            for j in range(n_in):
                total += values[unsigned(first + i * n_in + j)] * neurons[unsigned(source + j)]
            neurons[unsigned(source + n_in + i)] = total
        for i in range(source + n_in, source + n_in + n_out):
            neurons[unsigned(i)] = activate(kinds[layer], neurons[unsigned(i)])
        first += n_out * (n_in + 1)
        source += n_in


@compiled
def free_run(
    M: Array,
    offset: Array,
    u_offset: Array,
    network: tuple[Array, Indices, Indices],
    scaling: tuple[Array, Array, Array, Array],
    limit: float,
    u: Array,
    z: Array,
    y: Array,
    p: Array,
) -> int:
    """Fill z[1:], y and p from z[0] and u. Returns the first k with |z(k)| > limit, or -1."""
    values, sizes, kinds = network
    in_offset, in_scale, out_offset, out_scale = scaling
    n_z, n_u, n_p = z.shape[1], u.shape[1], p.shape[1]
    neurons, v = np.empty(sizes.sum()), np.empty(n_z + n_u)
    for k in range(len(u)):
        for j in range(n_z):
            v[j] = z[k, j]
            neurons[j] = (z[k, j] - in_offset[j]) / in_scale[j]
        for j in range(n_u):
            v[n_z + j] = u[k, j] - u_offset[j]
            neurons[n_z + j] = (u[k, j] - in_offset[n_z + j]) / in_scale[n_z + j]
        forward(values, sizes, kinds, neurons)
        for i in range(n_p):
            p[k, i] = out_offset[i] + out_scale[i] * neurons[len(neurons) - n_p + i]
        bounded = True
        for row in range(len(offset)):
            total = 0.0
            for i in range(n_p + 1):
                term = 0.0
                for j in range(n_z + n_u):
                    term += M[i, row, j] * v[j]
                total += term * p[k, i - 1] if i else term
            total += offset[row]
            if row < n_z:
                z[k + 1, row] = total
                bounded &= abs(total) <= limit
            else:
                y[k, row - n_z] = total
        if not bounded:
            return k + 1
    return -1


@compiled
def run_ahead(
    M: Array, offset: Array, u_offset: Array, network: tuple[Array, Indices, Indices],
    scaling: tuple[Array, Array, Array, Array], limit: float, u: Array, origins: Indices,
    states: Array, lead: int, z: Array, y: Array, p: Array,
) -> int:  # fmt: skip
    """Fill the row `lead` after each origin, by a free run from that origin's state.

    Returns the first row whose run passed the limit, or -1.
    """
    own_z = np.empty((lead + 2, z.shape[1]))
    own_y, own_p = np.empty((lead + 1, y.shape[1])), np.empty((lead + 1, p.shape[1]))
    for i in range(len(states)):
        row = origins[i] + lead
        for j in range(z.shape[1]):
            own_z[0, j] = states[i, j]
        inputs = u[origins[i] : row + 1]
        step = free_run(M, offset, u_offset, network, scaling, limit, inputs, own_z, own_y, own_p)
        if 0 <= step <= lead:
            return row
        for j in range(z.shape[1]):
            z[row, j] = own_z[lead, j]
        if row < len(u):
            for j in range(y.shape[1]):
                y[row, j] = own_y[lead, j]
            for j in range(p.shape[1]):
                p[row, j] = own_p[lead, j]
    return -1
