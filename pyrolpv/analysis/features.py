"""What a form's p is a mixture of: parts of the Jacobian, or smooth functions of named signals."""

from typing import Any

import numpy as np

from pyrolpv.data.arrays import Array
from pyrolpv.model.affine import bounds_of, half_range
from pyrolpv.model.along import Along
from pyrolpv.model.model import Model
from pyrolpv.model.network import Network
from pyrolpv.model.velocity import weighted_jacobians

#: p is a mixture of at most so many principal components of the Jacobian, unless it is longer.
_COMPONENTS, _FEW = 24, 8
#: A direction this much smaller than the Jacobian itself is rounding.
_ROUNDING = 1e-11
#: Of the signals there are so many neurons each, whose slopes are tried at these sizes.
_NEURONS, _SLOPES = 20, (0.5, 1.0, 2.0, 4.0, 8.0)
#: A mixture this much weaker than the strongest would need weights that swamp a float.
_WEAKEST = 1e-4


class OfJacobian:
    """The principal components of L J R, of the `roots` L, R and the Jacobians J (samples, ...)."""

    def __init__(
        self, model: Model, y_names: tuple[str, ...], J: Array, roots: tuple[Array, Array], n_p: int
    ) -> None:
        L, R = roots
        weighted = (L @ J @ R).reshape(len(J), -1)
        _, values, axes = np.linalg.svd(weighted - weighted.mean(axis=0), full_matrices=False)
        live = np.flatnonzero(values > _ROUNDING * np.linalg.norm(weighted))[
            : max(_COMPONENTS, n_p)
        ]
        # Beyond the first few, a faint one would only let p magnify rounding.
        live = live[(live < max(_FEW, n_p)) | (values[live] > _WEAKEST * values[0])]
        components = (axes[live] / values[live, None]).reshape(-1, len(L), R.shape[1])
        self.model, self.y_names, self.weights = model, y_names, L.T @ components @ R.T

    def __call__(self, points: Array) -> Array:
        """(samples, features) at rows of [z; u; w]."""
        return weighted_jacobians(self.model, self.y_names, points, self.weights)

    def fields(self, mixing: Array, offset: Array) -> dict[str, Any]:
        """A form's attributes for p = features @ mixing + offset."""
        return {"p_weights": np.tensordot(mixing.T, self.weights, axes=1), "p_offset": offset}


class OfSignals:
    """Uncorrelated mixtures of tanh neurons of the signals `along`, which fix the `rests`.

    The neurons are fixed, and as steep as suits the `targets` (rests, any).
    """

    def __init__(self, along: Along, rests: Array, targets: Array, shape: tuple[int, ...]) -> None:
        self.along, self.shape, values = along, shape, along.values(rests)
        self.bounds = bounds_of(values)
        misses = [_held_out_miss(self._neurons(slope)(values), targets) for slope in _SLOPES]
        neurons = self._neurons(_SLOPES[int(np.argmin(misses))])
        self.network = neurons.then(*_whitening(neurons(values)))

    def __call__(self, points: Array) -> Array:
        """(samples, features) at rows of [z; u; w]."""
        return self.network(self.along.values(points).clip(*self.bounds.T))

    def fields(self, mixing: Array, offset: Array) -> dict[str, Any]:
        """A form's attributes for p = features @ mixing + offset."""
        return {
            "p_weights": np.zeros((len(offset), *self.shape)),
            "p_offset": np.zeros(len(offset)),
            "along": self.along.names,
            "along_range": self.bounds,
            "along_map": self.network.then(mixing.T, offset),
        }

    def fitted(self, points: Array, targets: Array) -> Network:
        """The map from the signals that comes nearest to `targets` at those points."""
        mean = targets.mean(axis=0)
        regressors = np.column_stack([self(points), np.ones(len(points))])
        solution = np.linalg.lstsq(regressors, targets - mean)[0]
        return self.network.then(solution[:-1].T, solution[-1] + mean)

    def _neurons(self, slope: float) -> Network:
        """Each bends across a plane through the signals' box. A third follow one signal alone."""
        count, rng = len(self.bounds), np.random.default_rng(0)
        normals = rng.normal(size=(_NEURONS * count, count))
        normals[::3] = np.eye(count)[np.arange(len(normals[::3])) % count]
        normals /= np.abs(normals).sum(axis=1, keepdims=True)
        places = rng.permutation(np.linspace(-1.1, 1.1, len(normals)))
        layers = (slope * normals, np.eye(len(normals))), (slope * places, 0 * places)
        scalings = self.bounds.mean(axis=1), half_range(self.bounds), 0 * places, 1 + 0 * places
        return Network(*layers, ("tanh", "linear"), *scalings)


def _whitening(table: Array) -> tuple[Array, Array]:
    """The matrix and the offset that make the columns of `table` orthonormal."""
    mean = table.mean(axis=0)
    _, values, axes = np.linalg.svd(table - mean, full_matrices=False)
    live = values > _WEAKEST * values[0]
    matrix = axes[live] / values[live, None]
    return matrix, -matrix @ mean


def _held_out_miss(table: Array, targets: Array) -> float:
    """The square error of least squares on `table`, with each row left out in turn."""
    matrix, offset = _whitening(table)
    basis, centred = table @ matrix.T + offset, targets - targets.mean(axis=0)
    leverages = np.minimum(np.square(basis).sum(axis=1) + 1 / len(basis), 1 - 1e-9)
    return float(
        np.square((centred - basis @ (basis.T @ centred)) / (1 - leverages[:, None])).sum()
    )
