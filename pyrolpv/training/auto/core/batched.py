"""Networks on `BATCH` inputs side by side, compiled, in single precision.

The batch is the last axis of each array, so that every loop is a matrix product or fills the
processor's vector registers. `theta` holds all matrices of a model in a row, and `layout` has a row
(first, rows, columns, part) for each. A network's `neurons` are all its layers in a column, each
followed by a one for the next layer's bias.

Loops take the batch's size from an array. Given the constant, the compiler unrolls them instead
of vectorising them.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyrolpv.data.arrays import Indices
from pyrolpv.model.compiling import compiled, unsigned

Singles = NDArray[np.float32]

BATCH = 32
#: The parts of a model.
DYNAMICS, SCHEDULING, NOISE, ENCODER, DECODER = range(5)
#: The activations, in the order of `network.ACTIVATIONS`.
LINEAR, TANH, RELU, SIGMOID, SOFTPLUS = range(5)
#: The columns of a layout.
FIRST, ROWS, COLUMNS, PART = range(4)

single: Any = np.float32
# A plain number would turn the arithmetic around it into double precision.
ZERO, HALF, ONE, TWO = single(0), single(0.5), single(1), single(2)


@compiled
def matrix(values: Singles, place: Indices) -> Singles:
    """The view of `values` that a row of a layout describes."""
    return values[place[FIRST] :][: place[ROWS] * place[COLUMNS]].reshape(
        place[ROWS], place[COLUMNS]
    )


@compiled
def matrices(theta: Singles, layout: Indices, part: int) -> list[Singles]:
    return [matrix(theta, place) for place in layout if place[PART] == part]


@compiled
def new_neurons(layers: list[Singles]) -> Singles:
    count = len(layers[-1]) if len(layers) else 0
    for layer in layers:
        count += layer.shape[1]
    return np.zeros((count, BATCH), single)


@compiled
def _tanh(a: float) -> float:
    """The library's tanh does not vectorise. This sums exp(a / 16) - 1, and squares it 5 times."""
    x, e = min(max(a, single(-9)), single(9)) / single(16), ZERO
    for term in range(6, 0, -1):
        e = (ONE + e) * x * single(1 / term)
    for _ in range(5):
        e *= e + TWO
    return e / (e + TWO)


@compiled
def _activate(kind: int, values: Singles) -> None:
    """The activation `kind`, in place."""
    if kind == TANH:
        for i in range(len(values)):
            values[i] = _tanh(values[i])
    elif kind == SIGMOID:
        for i in range(len(values)):
            values[i] = HALF + HALF * _tanh(HALF * values[i])
    elif kind != LINEAR:
        for i in range(len(values)):
            a = values[i]
            values[i] = max(a, ZERO) + (math.log1p(math.exp(-abs(a))) if kind == SOFTPLUS else ZERO)


@compiled
def _slope(kind: int, h: float) -> float:
    """The derivative of an activation, from its value h."""
    if kind == TANH:
        return ONE - h * h
    if kind == RELU:
        return single(h > 0)
    if kind == SIGMOID:
        return h * (ONE - h)
    return single(-math.expm1(-h)) if kind == SOFTPLUS else ONE


@compiled
def copy(target: Singles, source: Singles, count: int) -> None:
    for i in range(count):
        for b in range(target.shape[1]):
            target[i, b] = source[i, b]


@compiled
def add(target: Singles, source: Singles, count: int) -> None:
    for i in range(count):
        for b in range(target.shape[1]):
            target[i, b] += source[i, b]


@compiled
def add_product(target: Singles, left: Singles, right: Singles, scratch: Singles) -> None:
    """target += left @ rightᵀ."""
    np.dot(left, right.T, scratch[: target.size].reshape(target.shape))
    flat = target.reshape(-1)
    for i in range(len(flat)):
        flat[i] += scratch[i]


@compiled
def forward(layers: list[Singles], kind: int, neurons: Singles) -> None:
    """Run a network whose input is in place."""
    first = 0
    for index, layer in enumerate(layers):
        last = first + layer.shape[1]
        neurons[last - 1].fill(ONE)
        np.dot(layer, neurons[first:last], neurons[last : last + len(layer)])
        if index < len(layers) - 1:
            _activate(kind, neurons[last : last + len(layer)].reshape(-1))
        first = last


@compiled
def backward(
    layers: list[Singles], kind: int, neurons: Singles, adjoint: Singles,
    gradients: list[Singles], scratch: Singles,
) -> None:  # fmt: skip
    """Carry `adjoint` from a network's output to its input, adding to `gradients`."""
    last = len(neurons) - len(layers[-1])
    for index in range(len(layers) - 1, -1, -1):
        layer = layers[index]
        first, grad_out = last - layer.shape[1], adjoint[last : last + len(layer)]
        if index < len(layers) - 1:
            for i in range(len(layer)):
                for b in range(adjoint.shape[1]):
                    grad_out[i, b] *= _slope(kind, neurons[unsigned(last + i), b])
        add_product(gradients[index], grad_out, neurons[first:last], scratch)
        np.dot(layer.T, grad_out, adjoint[first:last])
        last = first


@compiled
def mapped(
    linear: Singles, layers: list[Singles], kind: int, v: Singles, neurons: Singles, out: Singles
) -> None:
    """out = linear v + network(v): the encoder or the decoder."""
    np.dot(linear, v, out)
    if len(layers):
        copy(neurons, v, len(v))
        forward(layers, kind, neurons)
        add(out, neurons[len(neurons) - len(out) :], len(out))


@compiled
def mapped_back(
    grad_linear: Singles, layers: list[Singles], kind: int, v: Singles, neurons: Singles,
    grad_out: Singles, grad_layers: list[Singles], adjoint: Singles, scratch: Singles,
) -> None:  # fmt: skip
    """Add the gradients of Σ grad_out * `mapped`. `adjoint` gets that by the network's neurons."""
    add_product(grad_linear, grad_out, v, scratch)
    if len(layers):
        copy(adjoint[len(adjoint) - len(grad_out) :], grad_out, len(grad_out))
        backward(layers, kind, neurons, adjoint, grad_layers, scratch)


@compiled
def evaluate(
    theta: Singles, layout: Indices, kind: int, v: Singles, grad_out: Singles
) -> tuple[Singles, Singles]:
    """The output at v of the layers in `layout`, and the gradient of Σ grad_out * output."""
    total = np.zeros_like(theta)
    part = layout[0, PART]
    layers, gradients = matrices(theta, layout, part), matrices(total, layout, part)
    neurons, adjoint = new_neurons(layers), new_neurons(layers)
    copy(neurons, v, len(v))
    forward(layers, kind, neurons)
    copy(adjoint[len(adjoint) - len(grad_out) :], grad_out, len(grad_out))
    backward(layers, kind, neurons, adjoint, gradients, np.empty_like(theta))
    return neurons[len(adjoint) - len(grad_out) :], total
