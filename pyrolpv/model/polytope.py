"""A polytope of few vertices round the scheduling values, without the box's empty corners."""

import itertools

import numpy as np
from scipy.optimize import minimize
from scipy.spatial import ConvexHull, QhullError

from pyrolpv.data.arrays import Array
from pyrolpv.model.box import outermost

_VERTICES_A_VARIABLE = 3
#: With more variables the facets are too many to list, and the first guess is kept.
_MOST_VARIABLES = 6
#: The powers of the norms that stand in for a maximum, which has no gradient.
_POWERS = (20, 100)
#: The cost of a vertex's square distance from the box, beside the logarithm of the volume.
_STRAYING = 1.0


def around(p: Array) -> Array:
    """(vertices, n_p) at most three for each variable. Their convex hull holds the rows of p."""
    n_p = p.shape[1]
    if not n_p:
        return np.empty((1, 0))
    low, high = p.min(axis=0), p.max(axis=0)
    if n_p == 1:
        return np.array([low, high])
    centre, half = p.mean(axis=0), np.where(high > low, high - low, 1) / 2
    unit = (p - centre) / half
    # The diamond is in the principal axes, so that it follows data that lies along a diagonal.
    _, sizes, axes = np.linalg.svd(np.linalg.qr(np.vstack([unit, np.zeros((n_p, n_p))]), "r"))
    is_flat = sizes[-1] < 1e-6 * sizes[0] or not sizes[0]
    reach = np.abs(unit @ axes.T).max(axis=0) + 1e-9
    radius = np.abs(unit @ axes.T / reach).sum(axis=1).max()
    diamond = radius * np.vstack([reach[:, None] * axes, -reach[:, None] * axes])
    if is_flat or n_p > _MOST_VARIABLES:
        return centre + half * diamond
    bounds = np.array([unit.min(axis=0), unit.max(axis=0)])
    found = [diamond]
    if 2**n_p <= _VERTICES_A_VARIABLE * n_p:
        found.append(np.array(list(itertools.product(*bounds.T))))
    for start in list(found):
        vertices = _shrunk(_with_more(start, outermost(unit)), outermost(unit), bounds)
        found.append(vertices * _gauges(vertices, unit)[0].max())
    best = min(found, key=lambda vertices: ConvexHull(vertices).volume)
    return centre + half * best[ConvexHull(best).vertices]


def _with_more(vertices: Array, points: Array) -> Array:
    """The vertices, and more of them in the directions of the points that are farthest from any."""
    while len(vertices) < _VERTICES_A_VARIABLE * points.shape[1]:
        gauges = np.maximum(_gauges(vertices, points)[0], 1e-9)
        distances = np.linalg.norm(points[:, None] - vertices, axis=2).min(axis=1)
        farthest = np.argmax(distances * gauges**4)
        vertices = np.vstack([vertices, 1.05 * points[farthest] / gauges[farthest]])
    return vertices


def _shrunk(vertices: Array, points: Array, bounds: Array) -> Array:
    """Vertices that hold `points` in less volume, once they are scaled about the origin."""
    for power in _POWERS:
        options = {"maxiter": 40, "maxls": 8}
        arguments = points, bounds, power
        best = minimize(_cost, vertices.ravel(), arguments, "L-BFGS-B", True, options=options)
        vertices = best.x.reshape(vertices.shape)
    return vertices


def _cost(entries: Array, points: Array, bounds: Array, power: float) -> tuple[float, Array]:
    """The logarithm of the volume, once the polytope is scaled to hold all points; its gradient."""
    n_p = points.shape[1]
    vertices = entries.reshape(-1, n_p)
    try:
        gauges, facets, hull = _gauges(vertices, points)
    except QhullError:
        return 1e9, np.zeros_like(entries)
    if not (hull.equations[:, -1] < 0).all():
        return 1e9, np.zeros_like(entries)
    # Each facet is the base of a cone from the origin, whose volume is its determinant.
    bases = vertices[hull.simplices]
    volumes, inverses = np.abs(np.linalg.det(bases)), np.linalg.pinv(bases)
    gradient = np.zeros_like(vertices)
    np.add.at(gradient, hull.simplices, volumes[:, None, None] / volumes.sum() * inverses.mT)

    shares = (gauges / gauges.max()) ** power
    scale = gauges.max() * shares.sum() ** (1 / power)
    mixtures = np.einsum("pi,pij->pj", points, inverses[facets])
    normals = inverses[facets].sum(axis=2) * (shares / shares.sum() / (gauges + 1e-300))[:, None]
    by_scale = np.zeros_like(vertices)
    np.add.at(by_scale, hull.simplices[facets], -mixtures[:, :, None] * normals[:, None])

    scaled = scale * vertices
    outside = scaled - scaled.clip(*bounds)
    gradient += n_p * by_scale + 2 * _STRAYING * (
        scale * outside + np.vdot(outside, scaled) * by_scale
    )
    cost = np.log(volumes.sum()) + n_p * np.log(scale) + _STRAYING * np.vdot(outside, outside)
    return float(cost), gradient.ravel()


def _gauges(vertices: Array, points: Array) -> tuple[Array, Array, ConvexHull]:
    """The factor by which the hull has to grow to reach each point, that facet, and the hull."""
    hull = ConvexHull(vertices)
    factors = points @ (hull.equations[:, :-1] / -hull.equations[:, -1:]).T
    return factors.max(axis=1), factors.argmax(axis=1), hull
