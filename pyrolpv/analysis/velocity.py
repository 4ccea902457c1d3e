"""Making a velocity form: the few directions in which a model's Jacobian varies that matter."""

import numpy as np
from scipy.linalg import block_diag

from pyrolpv.analysis import gaps
from pyrolpv.analysis.box import require_model
from pyrolpv.data.arrays import Array
from pyrolpv.data.dataset import Dataset, counted
from pyrolpv.errors import FitWarning, OptionError, warn, whole_number
from pyrolpv.model import box, encoding
from pyrolpv.model.affine import at, nearest_terms, spread
from pyrolpv.model.model import Model
from pyrolpv.model.signals import Chosen, Signals
from pyrolpv.model.structure import split
from pyrolpv.model.velocity import VelocityForm, jacobians, weighted_jacobians

# How many samples give the directions, and how many of those measure the error.
_SAMPLES, _MEASURED = 1000, 200
_SHARE_OF_SAMPLES = 0.9
# Each variable doubles the vertices of a design, so the choice stops here.
_GOOD_ENOUGH, _MOST_CHOSEN, _MOST_SHOWN = 0.01, 3, 6
_HORIZON = 1000
#: From this `error` on, a form is not to be trusted.
POOR_FORM = 0.2
# A direction this much smaller than the Jacobian itself is rounding.
_ROUNDING = 1e-11


def velocity_form(
    model: Model, data: Dataset, n_scheduling: int | None = None, *, outputs: Chosen = None
) -> VelocityForm:
    """An LPV model of the increments, whose frozen models are the model's linearisations.

    It warns if it misses them by over 20%.

    Args:
        data: Where the form is to hold, usually the training data. It sets the scheduling box.
        n_scheduling: n_p. By default the fewest that bring `error` below 1%, but at most three.
        outputs: Names of outputs or states, as in `Model.frozen`. By default the model's outputs.
    """
    require_model(model)
    y_names = tuple(model.y_names) if outputs is None else Signals.of(model, outputs).names
    if n_scheduling is not None:
        n_scheduling = whole_number("n_scheduling", n_scheduling, 0)
    runs = encoding.encoded(model, data)
    points = np.vstack(runs)
    some = points[np.random.default_rng(0).permutation(len(points))[:_SAMPLES]]
    J = jacobians(model, y_names, some)
    weights = _directions(model, J, some)
    if (n_scheduling or 0) > len(weights):
        raise OptionError(
            f"On this data the Jacobian varies in only {counted(len(weights), 'direction')}, "
            f"too few for n_scheduling={n_scheduling}."
        )
    weights = weights[: max(n_scheduling or 0, _MOST_SHOWN)]
    errors = _errors(model, J, np.tensordot(J, weights, axes=([1, 2], [1, 2])))
    if n_scheduling is None:
        n_scheduling = int(np.argmin(np.maximum(errors[: _MOST_CHOSEN + 1], _GOOD_ENOUGH)))
    if errors[n_scheduling] > POOR_FORM:
        warn(
            f"The velocity form misses the model's responses by {errors[n_scheduling]:.0%}, so its "
            "Bode plots and any design on it are in doubt. Try a higher n_scheduling, or data from "
            "a narrower range.",
            FitWarning,
        )

    weights = weights[:n_scheduling]
    p = weighted_jacobians(model, y_names, points, weights)
    T, centre = box.to_unit_box(p, box.tight_axes(p))
    weights, offset, p = np.tensordot(T, weights, axes=1), -T @ centre, (p - centre) @ T.T
    ends = np.cumsum([len(run) for run in runs])
    successive = np.isin(np.arange(1, len(p)), ends, invert=True) & data.ordered
    kept = box.kept_samples(p, seed=0)
    return VelocityForm._of(
        model,
        M=nearest_terms(J, np.tensordot(J, weights, axes=([1, 2], [1, 2])) + offset),
        y_names=y_names,
        p_range=np.tile([-1.0, 1.0], (n_scheduling, 1)),
        p_rate=box.rates(p, successive),
        p_samples=p[kept].clip(-1, 1),
        points=points[kept],
        p_weights=weights,
        p_offset=offset,
        errors=errors,
    )


def _directions(model: Model, J: Array, points: Array) -> Array:
    """(directions, *J.shape[1:]) weights that give the principal components of L J R, in order.

    R is how far [z; u] moves in the data, and L how strongly each row shows in the outputs.
    """
    n_z, scale = model.order, spread(np.vstack([model.z_range, model.u_range]))
    A, _, C, D = split(gaps.normalised(model, J.mean(axis=0)), n_z)
    sizes = np.linalg.norm(np.hstack([C, D]), axis=1)
    sizes[sizes == 0] = 1
    # The observability Gramian over a finite horizon, which an unstable mean model has too.
    A, ahead = A / max(1.0, np.abs(np.linalg.eigvals(A)).max()), C / sizes[:, None]
    gramian = np.zeros((n_z, n_z))
    for _ in range(_HORIZON):
        gramian, ahead = gramian + ahead.T @ ahead, ahead @ A
    L = block_diag(_root(gramian) / scale[:n_z], np.diag(1 / sizes[: J.shape[1] - n_z]))
    centred = (points - points.mean(axis=0)) / scale
    R = scale[:, None] * _root(centred.T @ centred / len(points))
    weighted = (L @ J @ R).reshape(len(J), -1)
    _, values, axes = np.linalg.svd(weighted - weighted.mean(axis=0), full_matrices=False)
    live = values > _ROUNDING * np.linalg.norm(weighted)
    return L.T @ (axes[live] / values[live, None]).reshape(-1, *J.shape[1:]) @ R.T


def _root(square: Array) -> Array:
    values, vectors = np.linalg.eigh(square)
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T


def _errors(model: Model, J: Array, p: Array) -> Array:
    """`VelocityForm.error` with none of the columns of p, with the first, and so on."""
    measure = gaps.Gaps(model, J[:_MEASURED])
    fits = (at(nearest_terms(J, p[:, :n]), p[:_MEASURED, :n]) for n in range(p.shape[1] + 1))
    return np.array([np.quantile(measure(fit), _SHARE_OF_SAMPLES) for fit in fits])
