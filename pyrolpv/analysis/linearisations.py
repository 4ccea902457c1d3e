"""A model's Jacobians on the data, and the velocity form that some weights on them give."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyrolpv.analysis import trim
from pyrolpv.data.arrays import Array
from pyrolpv.data.dataset import Dataset
from pyrolpv.model import box, encoding, polytope
from pyrolpv.model.model import Model
from pyrolpv.model.velocity import VelocityForm, jacobians, weighted_jacobians

#: A form's `error` holds at this share of the samples.
SHARE_OF_SAMPLES = 0.9
_SAMPLES, _FEWEST = 1000, 20
# A direction this much smaller than the Jacobian itself is rounding.
_ROUNDING = 1e-11


class Linearisations:
    """Of `model` at `points`, which are rows of [z; u], for the outputs `y_names`.

    Attributes:
        successive: For each point but the last, whether the next one followed it in time.
        some, J: Up to 1,000 of the points in random order, and the Jacobian at each.
    """

    def __init__(
        self, model: Model, y_names: tuple[str, ...], points: Array, successive: NDArray[np.bool_]
    ) -> None:
        self.model, self.y_names, self.points, self.successive = model, y_names, points, successive
        self.some = points[np.random.default_rng(0).permutation(len(points))[:_SAMPLES]]
        self.J = jacobians(model, y_names, self.some)

    @classmethod
    def on(cls, model: Model, y_names: tuple[str, ...], data: Dataset) -> "Linearisations":
        runs = encoding.encoded(model, data)
        ends = np.cumsum([len(run) for run in runs])
        successive = np.isin(np.arange(1, ends[-1]), ends, invert=True) & data.ordered
        return cls(model, y_names, np.vstack(runs), successive)

    def within(self, limits: Array) -> "Linearisations | None":
        """At the points whose inputs are within `limits` (n_u, 2); None if those are too few."""
        u = self.points[:, self.model.order :]
        rows = np.flatnonzero((u == u.clip(*limits.T)).all(axis=1))
        if len(rows) < _FEWEST:
            return None
        successive = (np.diff(rows) == 1) & self.successive[rows[:-1]]
        return Linearisations(self.model, self.y_names, self.points[rows], successive)

    def at_rest(self) -> "Linearisations | None":
        """At the model's rest points near some of the points; None if too few are found."""
        points = trim.rests_near(self.model, self.some[: _SAMPLES // 2])
        if len(points) < _FEWEST:
            return None
        return Linearisations(self.model, self.y_names, points, np.zeros(len(points) - 1, bool))

    def form(self, M: Array, weights: Array, **own: Any) -> VelocityForm:
        """The form with the terms M in p_i = Σ weights[i] * J, with p moved into the unit box."""
        p = weighted_jacobians(self.model, self.y_names, self.points, weights)
        T, centre = box.to_unit_box(p, box.tight_axes(p))
        p = (p - centre) @ T.T
        kept = box.kept_samples(p, seed=0)
        return VelocityForm._of(
            self.model,
            M=box.rescheduled(M, T, centre),
            y_names=self.y_names,
            p_range=np.tile([-1.0, 1.0], (len(weights), 1)),
            p_rate=box.rates(p, self.successive),
            p_samples=p[kept].clip(-1, 1),
            p_vertices=polytope.around(p.clip(-1, 1)),
            points=self.points[kept],
            p_weights=np.tensordot(T, weights, axes=1),
            p_offset=-T @ centre,
            **own,
        )


def components(J: Array, L: Array, R: Array) -> Array:
    """(directions, *J.shape[1:]) weights on J that give the principal components of L J R."""
    weighted = (L @ J @ R).reshape(len(J), -1)
    _, values, axes = np.linalg.svd(weighted - weighted.mean(axis=0), full_matrices=False)
    live = values > _ROUNDING * np.linalg.norm(weighted)
    return L.T @ (axes[live] / values[live, None]).reshape(-1, *J.shape[1:]) @ R.T


def root(square: Array) -> Array:
    """The symmetric square root of a Gramian."""
    values, vectors = np.linalg.eigh(square)
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
