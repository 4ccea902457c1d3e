"""The optimiser: Adam, along the principal axes of each matrix's gradients.

The regressors of an LPV model are nearly collinear, and its modes differ widely in how long they
remember. Plain Adam crawls along the valleys that this makes. Turning each matrix's rows and
columns onto the eigenvectors of G Gᵀ and Gᵀ G straightens them. This is SOAP (Vyas and others,
2024), with one addition: a step is smaller in a direction whose gradients are large, as a
natural-gradient step would be, so that one rate suits lightly and heavily damped plants.

Another optimiser is another function like `descend`, named in `improving.py`.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from pyrolpv.data.arrays import Array, Indices
from pyrolpv.model.compiling import compiled
from pyrolpv.training.auto import settings
from pyrolpv.training.auto.core.batched import (
    COLUMNS,
    FIRST,
    ROWS,
    Singles,
    add_product,
    matrix,
    single,
)

_MOMENTUM, _MEMORY, _LONG_MEMORY = 0.9, 0.98, 0.998
_WARM_UP, _STEPS_A_TURN, _CLIP = 30, 40, 2.0
# The squares of a larger gradient could overflow in single precision.
_LARGEST = 1e8
STEPS_A_REPORT = 16


def descend(
    gradient: Callable[[Array], Array],
    theta: Array,
    layout: Indices,
    scales: Array,
    steps: int,
    rate: float,
) -> Iterator[Array]:
    """Take `steps` steps at a rate that falls to zero, and give `theta` now and then, and last.

    Args:
        layout: (matrices, 3) the first entry, the rows and the columns of each matrix.
        scales: For each entry the size of a sensible change; zero keeps it fixed.
    """
    theta = theta.copy()
    moved = np.array(
        [place for place in layout if scales[place[FIRST] :][: place[ROWS] * place[COLUMNS]].any()]
    )
    sides = moved[:, 1:].ravel()
    squares = np.column_stack([np.cumsum(sides**2) - sides**2, sides, sides])
    axes = np.concatenate([np.eye(side, dtype=single).ravel() for side in sides])
    (mean, power), sums = np.zeros((2, len(theta)), single), np.zeros_like(axes)
    usual = np.full(1, _LARGEST)
    for step in range(1, steps + 1):
        g = _gathered(gradient(theta), scales, usual, moved, squares, sums)
        if step % _STEPS_A_TURN == 0 or step in (1, 4, 16):
            _turn(moved, squares, mean, power, axes, sums)
        now = rate * min(step / _WARM_UP, 1) * (1 - (step - 1) / steps)
        _adam(theta, g, scales, moved, squares, mean, power, axes, step, now, settings.STIFFNESS)
        if step % STEPS_A_REPORT == 0 or step == steps:
            yield theta


@compiled
def _gathered(
    gradient: Array, scales: Array, usual: Array, layout: Indices, squares: Indices, sums: Singles
) -> Singles:
    """The scaled gradient, clipped by its `usual` size. Each G Gᵀ and Gᵀ G is added to `sums`."""
    g = gradient * scales
    size = math.sqrt(np.dot(g, g))
    if not 0 < size < math.inf:
        return np.zeros(len(g), single)
    clipped = min(size, _CLIP * usual[0], _LARGEST)
    usual[0] = usual[0] ** 0.95 * clipped**0.05 if usual[0] < _LARGEST else clipped
    result, scratch = (g * (clipped / size)).astype(single), np.empty_like(sums)
    for i in range(len(layout)):
        G = matrix(result, layout[i])
        turned = np.ascontiguousarray(G.T)
        add_product(matrix(sums, squares[2 * i]), G, G, scratch)
        add_product(matrix(sums, squares[2 * i + 1]), turned, turned, scratch)
    return result


def _turn(
    layout: Indices, squares: Indices, mean: Singles, power: Singles, axes: Singles, sums: Singles
) -> None:
    """Take the new principal axes, and carry Adam's averages over to them."""
    for place, sides in zip(layout, squares.reshape(-1, 2, 3), strict=True):
        # A column's G Gᵀ has rank one, so its axes take many more steps to show.
        changes, memory = [], _MEMORY if place[COLUMNS] > 1 else _LONG_MEMORY
        for side in sides:
            new = np.linalg.eigh(matrix(sums, side))[1]
            matrix(sums, side)[:] *= memory**_STEPS_A_TURN
            changes.append(new.T @ matrix(axes, side))
            matrix(axes, side)[:] = new
        left, right = changes
        matrix(mean, place)[:] = left @ matrix(mean, place) @ right.T
        matrix(power, place)[:] = left**2 @ matrix(power, place) @ (right**2).T


@compiled
def _adam(
    theta: Array, g: Singles, scales: Array, layout: Indices, squares: Indices,
    mean: Singles, power: Singles, axes: Singles, step: int, rate: float, stiffness: float,
) -> None:  # fmt: skip
    """Move `theta`. `mean` and `power` are Adam's averages, along the axes."""
    of_mean, of_power = rate / (1 - _MOMENTUM**step), 1 / (1 - _MEMORY**step)
    for i in range(len(layout)):
        left, right = matrix(axes, squares[2 * i]), matrix(axes, squares[2 * i + 1])
        turned, first = left.T @ matrix(g, layout[i]) @ right, layout[i, FIRST]
        flat, means, powers = turned.reshape(-1), mean[first:], power[first:]
        for j in range(len(flat)):
            means[j] += (1 - _MOMENTUM) * (flat[j] - means[j])
            powers[j] += (1 - _MEMORY) * (flat[j] * flat[j] - powers[j])
            size = math.sqrt(powers[j] * of_power)
            flat[j] = means[j] * of_mean / (size * (1 + stiffness * size) + 1e-9)
        for j, change in enumerate((left @ turned @ right.T).reshape(-1)):
            theta[first + j] -= scales[first + j] * change
