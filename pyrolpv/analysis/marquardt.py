"""Levenberg and Marquardt's method, for the logarithm of a cost."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyrolpv.data.arrays import Array

_FIRST_DAMPING, _LEAST_DAMPING, _ATTEMPTS = 1e-3, 1e-9, 8


class Neighbourhood(NamedTuple):
    """A cost near a point. `gradient` and `hessian` may share one unknown factor.

    Attributes:
        change: What a step adds to the logarithm of the cost.
    """

    gradient: Array
    hessian: Array
    change: Callable[[Array], float]


def minimise(
    around: Callable[[Array], Neighbourhood],
    start: Array,
    *,
    steps: int,
    progress: float,
    floor: float,
    patience: int = 1,
    doublings: int = 0,
) -> Array:
    """The point (unknowns,) after so many `steps`, or once it gains less than `progress`.

    Args:
        floor: No unknown is damped as if it had less than this share of the largest curvature.
        patience: Over how many steps that gain is taken.
        doublings: How often to try a step twice as long, if the Hessian is known to be too large.
    """
    point, damping, changes = start, _FIRST_DAMPING, list[float]()
    for _ in range(steps):
        gradient, hessian, change_of = around(point)
        diagonal = np.diag(np.diag(hessian) + floor * np.diag(hessian).max() + 1e-300)
        for _ in range(_ATTEMPTS):
            step = -np.linalg.solve(hessian + damping * diagonal, gradient)
            if (change := change_of(step)) < 0:
                break
            damping *= 8
        else:
            break
        for _ in range(doublings):
            if not (further := change_of(2 * step)) < change:
                break
            change, step = further, 2 * step
        point, damping = point + step, max(damping / 4, _LEAST_DAMPING)
        changes.append(change)
        if len(changes) >= patience and sum(changes[-patience:]) > -progress:
            break
    return point


def summed(left: Array, right: Array, blocks: Array) -> Array:
    """Σ_s (left[s] right[s]ᵀ) ⊗ blocks[s]: from each sample's Hessian to that of affine terms."""
    sums = np.tensordot(left[:, :, None] * right[:, None], blocks, axes=(0, 0))
    a, b, rows, columns = sums.shape
    return sums.transpose(0, 2, 1, 3).reshape(a * rows, b * columns)
