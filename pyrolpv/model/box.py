"""Coordinates in which the scheduling values fill a small box."""

from itertools import permutations

import numpy as np
from scipy.optimize import minimize_scalar

from pyrolpv.data.arrays import Array, Indices

_KEPT_SAMPLES = 500


def tight_axes(p: Array) -> Array:
    """A matrix T (n_p, n_p) for which the box around the rows of p Tᵀ has a small volume.

    The principal axes are the start. Adding a multiple of one row of T to another keeps the
    determinant, so any such shear that narrows a side shrinks the box.
    """
    if p.shape[1] < 2:
        return np.eye(p.shape[1])
    centred = p - p.mean(axis=0)
    _, singular_values, axes = np.linalg.svd(np.linalg.qr(centred, mode="r"))
    live = np.flatnonzero(singular_values > _thinnest(p) * np.sqrt(len(p)))
    if len(live) < 2:
        return axes
    points = outermost(centred @ axes[live].T / singular_values[live])
    shear = np.eye(len(live))
    for _ in range(3):
        for i, j in permutations(range(len(live)), 2):
            side, other = points @ shear[i], points @ shear[j]
            reach = 2 * np.ptp(side) / np.ptp(other)
            best = minimize_scalar(_width, bounds=(-reach, reach), args=(side, other))
            if best.fun < np.ptp(side):
                shear[i] += best.x * shear[j]
    sheared = axes.copy()
    sheared[live] = shear @ (axes[live] / singular_values[live, None])
    sheared /= np.linalg.norm(sheared, axis=1, keepdims=True)
    return min(sheared, axes, key=lambda T: _log_volume(centred, T))


def to_unit_box(p: Array, axes: Array) -> tuple[Array, Array]:
    """(T, c) such that the rows of (p - c) Tᵀ fill [-1, 1] along each row of `axes`."""
    along = p @ axes.T
    half = np.maximum(np.ptp(along, axis=0) / 2, _thinnest(p))
    middle = (along.min(axis=0) + along.max(axis=0)) / 2
    return axes / half[:, None], np.linalg.solve(axes, middle)


def rescheduled(M: Array, T: Array, centre: Array) -> Array:
    """The terms M' for which M'(T (p - centre)) = M(p)."""
    constant = M[0] + np.tensordot(centre, M[1:], axes=1)
    return np.concatenate([constant[None], np.tensordot(np.linalg.inv(T).T, M[1:], axes=1)])


def rates(p: Array, successive: Array) -> Array:
    """(n_p, 2) bounds of p(k+1) - p(k) in the unit box, over the `successive` pairs of rows."""
    # Unordered data shows no rates, so p may cross the whole box in a step.
    steps = (
        np.diff(p, axis=0)[successive]
        if successive.any()
        else np.outer([-2, 2], np.ones(p.shape[1]))
    )
    return np.column_stack([steps.min(axis=0, initial=0), steps.max(axis=0, initial=0)])


def kept_samples(p: Array, seed: int) -> Indices:
    """The rows of p that a model keeps: some at random, and the extremes."""
    drawn = np.random.default_rng(seed).permutation(len(p))[:_KEPT_SAMPLES]
    return np.unique(np.concatenate([drawn, p.argmin(axis=0), p.argmax(axis=0)]))


def _thinnest(p: Array) -> float:
    """A direction thinner than this holds rounding error, and is not stretched."""
    return 1e-7 * max(float(np.abs(p).max(initial=0)), 1e-20)


def _width(amount: float, side: Array, other: Array) -> float:
    return float(np.ptp(side + amount * other))


def _log_volume(p: Array, T: Array) -> float:
    widths = np.maximum(np.ptp(p @ T.T, axis=0), _thinnest(p))
    return float(np.log(widths).sum() - np.linalg.slogdet(T)[1])


def outermost(points: Array) -> Array:
    """The points that lie farthest out in many directions: they alone decide a box."""
    points = points[np.argsort(-np.square(points).sum(axis=1))[:20_000]]
    directions = np.random.default_rng(0).normal(size=(points.shape[1], 300))
    reach = points @ directions
    return points[np.union1d(reach.argmin(axis=0), reach.argmax(axis=0))]
