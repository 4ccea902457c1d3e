"""Choosing among points of the data."""

import numpy as np

from pyrolpv.data.arrays import Array, Indices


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
