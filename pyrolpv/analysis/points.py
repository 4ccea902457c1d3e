"""Choosing among points of the data, and telling whether one is within its range."""

from typing import Any

import numpy as np

from pyrolpv.data.arrays import Array, Indices
from pyrolpv.model.affine import half_range


def farthest_points(points: Array, count: int) -> Indices:
    """Up to `count` rows, each the farthest from those picked before, so extremes are kept."""
    if len(points) <= count:
        return np.arange(len(points))
    chosen = [np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()]
    distance = np.full(len(points), np.inf)
    for _ in range(count - 1):
        distance = np.minimum(distance, np.linalg.norm(points - points[chosen[-1]], axis=1))
        chosen.append(distance.argmax())
    return np.unique(chosen)


def inside(values: Array, bounds: Array, slack: float) -> Any:
    """Whether `values` (..., n) lie in `bounds` (n, 2), widened by `slack` times their spread."""
    extra = slack * half_range(bounds)
    return ((values >= bounds[:, 0] - extra) & (values <= bounds[:, 1] + extra)).all(axis=-1)
