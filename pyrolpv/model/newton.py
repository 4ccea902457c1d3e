"""Newton's method from many starts at once, for equations and unknowns of size one."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from pyrolpv.data.arrays import Array, Indices

#: From rows of unknowns, and which starts they came from: the misses (rows, m), their Jacobians
#: (rows, m, n), and how large each miss may stay.
Equations = Callable[[Array, Indices], tuple[Array, Array, Array | float]]

_SHORTEST_SHARE = 2.0**-24


def solve(
    equations: Equations, starts: Array, *, evaluations: int, longest: Array | float, cutoff: float
) -> tuple[Array, NDArray[np.bool_]]:
    """Where each row of `starts` ends, and whether the equations hold there.

    Each step is the shortest that solves the linearised equations, or comes nearest. It is halved
    until the misses shrink.

    Args:
        longest: The most that an unknown changes in a step, for all or for each.
        cutoff: A direction that moves the misses by less is left alone, as an integrator's is:
            dividing by rounding would throw it far away.
    """
    points, steps = starts.copy(), np.zeros_like(starts)
    sizes, shares = np.full(len(starts), np.inf), np.ones(len(starts))
    solved, rows = np.zeros(len(starts), dtype=bool), np.arange(len(starts))
    for _ in range(evaluations):
        if not len(rows):
            break
        trials = points[rows] - shares[rows, None] * steps[rows]
        with np.errstate(over="ignore", invalid="ignore"):
            misses, J, allowed = equations(trials, rows)
            norms = np.linalg.norm(misses, axis=1)
        holds = (np.abs(misses) <= allowed).all(axis=1) & np.isfinite(norms)
        is_better = (holds | (norms < sizes[rows])) & np.isfinite(J).all(axis=(1, 2))
        moved, goes_on = rows[is_better], is_better & ~holds
        points[moved], sizes[moved], solved[rows] = trials[is_better], norms[is_better], holds
        steps[rows[goes_on]] = _steps(J[goes_on], misses[goes_on], longest, cutoff)
        shares[rows] = np.where(is_better, np.minimum(4 * shares[rows], 1), shares[rows] / 2)
        rows = rows[~holds & (shares[rows] >= _SHORTEST_SHARE)]
    return points, solved


def _steps(J: Array, misses: Array, longest: Array | float, cutoff: float) -> Array:
    left, values, right = np.linalg.svd(J, full_matrices=False)
    values = np.where(values > cutoff * np.maximum(values[:, :1], 1), values, np.inf)
    steps = np.einsum("rkn,rk->rn", right, np.einsum("rmk,rm->rk", left, misses) / values)
    return steps / np.abs(steps / longest).max(axis=1, keepdims=True, initial=1)
