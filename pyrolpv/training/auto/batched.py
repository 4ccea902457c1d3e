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
from pyrolpv.model.compiling import at, compiled

Singles = NDArray[np.float32]

BATCH = 32
#: The parts of a model.
DYNAMICS, SCHEDULING, NOISE, ENCODER, DECODER = range(5)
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
    """The activation at place `kind` of `network.ACTIVATIONS`, in place."""
    if kind == 1:
        for i in range(len(values)):
            values[i] = _tanh(values[i])
    elif kind == 3:
        for i in range(len(values)):
            values[i] = HALF + HALF * _tanh(HALF * values[i])
    elif kind:
        for i in range(len(values)):
            a = values[i]
            values[i] = max(a, ZERO) + (math.log1p(math.exp(-abs(a))) if kind == 4 else ZERO)


@compiled
def _slope(kind: int, h: float) -> float:
    """The derivative of an activation, from its value h."""
    if kind == 1:
        return ONE - h * h
    if kind == 2:
        return single(h > 0)
    if kind == 3:
        return h * (ONE - h)
    return single(-math.expm1(-h)) if kind == 4 else ONE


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
    layers: list[Singles], kind: int, neurons: Singles, pull: Singles,
    gradients: list[Singles], scratch: Singles,
) -> None:  # fmt: skip
    """Carry `pull` from a network's output to its input, adding to `gradients`."""
    last = len(neurons) - len(layers[-1])
    for index in range(len(layers) - 1, -1, -1):
        layer = layers[index]
        first, amounts = last - layer.shape[1], pull[last : last + len(layer)]
        if index < len(layers) - 1:
            for i in range(len(layer)):
                for b in range(pull.shape[1]):
                    amounts[i, b] *= _slope(kind, neurons[at(last + i), b])
        add_product(gradients[index], amounts, neurons[first:last], scratch)
        np.dot(layer.T, amounts, pull[first:last])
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
    by_linear: Singles, layers: list[Singles], kind: int, v: Singles, neurons: Singles,
    amounts: Singles, by_layers: list[Singles], pull: Singles, scratch: Singles,
) -> None:  # fmt: skip
    """Add the gradients of Σ amounts * `mapped`. `pull` gets that by the network's neurons."""
    add_product(by_linear, amounts, v, scratch)
    if len(layers):
        copy(pull[len(pull) - len(amounts) :], amounts, len(amounts))
        backward(layers, kind, neurons, pull, by_layers, scratch)


@compiled
def evaluate(
    theta: Singles, layout: Indices, kind: int, v: Singles, amounts: Singles
) -> tuple[Singles, Singles]:
    """The output at v of the layers in `layout`, and the gradient of Σ amounts * output."""
    total = np.zeros_like(theta)
    part = layout[0, PART]
    layers, gradients = matrices(theta, layout, part), matrices(total, layout, part)
    neurons, pull = new_neurons(layers), new_neurons(layers)
    copy(neurons, v, len(v))
    forward(layers, kind, neurons)
    copy(pull[len(pull) - len(amounts) :], amounts, len(amounts))
    backward(layers, kind, neurons, pull, gradients, np.empty_like(theta))
    return neurons[len(pull) - len(amounts) :], total
