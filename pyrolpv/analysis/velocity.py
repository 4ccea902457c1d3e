"""Making a velocity form: the few directions in which a model's Jacobian varies that matter."""

from itertools import product

import numpy as np
from scipy.linalg import block_diag

from pyrolpv.analysis import peak_error
from pyrolpv.analysis.arguments import require_model
from pyrolpv.analysis.linearisations import SHARE_OF_SAMPLES, Linearisations, components, root
from pyrolpv.analysis.small_form import SmallForms
from pyrolpv.data.arrays import Array
from pyrolpv.data.dataset import Dataset, counted
from pyrolpv.errors import FitWarning, OptionError, positive_number, warn, whole_number
from pyrolpv.model.affine import at, half_range, nearest_terms
from pyrolpv.model.model import Model
from pyrolpv.model.signals import Chosen, Signals
from pyrolpv.model.structure import split
from pyrolpv.model.velocity import VelocityForm

# How many samples measure the error.
_MEASURED = 200
# Each variable adds vertices to a design, so the choice stops here.
_GOOD_ENOUGH, MOST_CHOSEN = 0.01, 3
#: Errors are shown for up to so many variables. Those of a small form each take a fit.
_MOST_SHOWN, _MOST_FITTED = 6, 4
_HORIZON = 1000
#: From this `error` on, a form is not to be trusted.
POOR_FORM = 0.2


def velocity_form(
    model: Model,
    data: Dataset,
    n_scheduling: int | None = None,
    *,
    outputs: Chosen = None,
    order: int | None = None,
    bandwidth: float | None = None,
) -> VelocityForm:
    """An LPV model of the increments, whose frozen models are the model's linearisations.

    It warns if it misses them by over 20%.

    Args:
        data: Where the form is to hold, usually the training data. It sets the scheduling box.
        n_scheduling: n_p. By default the fewest that bring `error` below 1%, but at most three.
        outputs: Names of outputs or states, as in `Model.frozen`. By default the model's outputs.
        order: A lower one than the model's. The form then has states of its own, and keeps only
            the response from the inputs to `outputs`.
        bandwidth: In rad/s. The form is then made for the frequencies from 0.3 to 3 times this,
            and `error` is relative to the response at each of them.
    """
    require_model(model)
    y_names = tuple(model.y_names) if outputs is None else Signals.of(model, outputs).names
    if n_scheduling is not None:
        n_scheduling = whole_number("n_scheduling", n_scheduling, 0)
    order = model.order if order is None else whole_number("order", order, 1)
    if order > model.order:
        raise OptionError(f"order must be at most the model's, {model.order}, not {order}.")
    if bandwidth is not None and positive_number("bandwidth", bandwidth) * model.dt >= np.pi:
        raise OptionError(
            f"bandwidth must be below the Nyquist frequency, {np.pi / model.dt:.3g} "
            f"rad/{model.time_unit}, not {bandwidth:g}."
        )
    source = Linearisations.on(model, y_names, data)
    if order == model.order and bandwidth is None:
        form = _whole(source, n_scheduling)
    else:
        form = _small(SmallForms(source, bandwidth), order, n_scheduling)
    if form.error > POOR_FORM:
        sizes = "n_scheduling" if order == model.order else "order or n_scheduling"
        warn(
            f"The velocity form misses the model's responses by {form.error:.0%}, so its Bode "
            f"plots and any design on it are in doubt. Try a higher {sizes}, or data from a "
            "narrower range.",
            FitWarning,
        )
    return form


def check_scheduling(n_p: int | None, directions: int) -> None:
    """Refuse more variables than the Jacobian has `directions`."""
    if (n_p or 0) > directions:
        raise OptionError(
            f"On this data the Jacobian varies in only {counted(directions, 'direction')}, "
            f"too few for n_scheduling={n_p}."
        )


def _fewest(errors: Array | list[float]) -> int:
    return int(np.argmin(np.maximum(errors[: MOST_CHOSEN + 1], _GOOD_ENOUGH)))


def _whole(source: Linearisations, n_p: int | None) -> VelocityForm:
    """The form of the model's own order, for all frequencies."""
    weights = _directions(source.model, source.J, source.some)
    check_scheduling(n_p, len(weights))
    weights = weights[: max(n_p or 0, _MOST_SHOWN)]
    p = np.tensordot(source.J, weights, axes=([1, 2], [1, 2]))
    errors = _errors(source.model, source.J, p)
    n_p = _fewest(errors) if n_p is None else n_p
    return source.form(nearest_terms(source.J, p[:, :n_p]), weights[:n_p], errors=errors)


def _small(forms: SmallForms, order: int, n_p: int | None) -> VelocityForm:
    """The form of that order, with the errors of the sizes around it."""
    check_scheduling(n_p, forms.most_variables)
    counts = range(min(max(n_p or 0, _MOST_FITTED), forms.most_variables) + 1)
    errors, whole = [forms.error(order, count) for count in counts], forms.source.model.order
    if order < whole:
        for other, count in product({max(order - 2, 1), min(order + 2, whole), whole}, counts):
            forms.error(other, count)
    return forms.form(order, _fewest(errors) if n_p is None else n_p)


def _directions(model: Model, J: Array, points: Array) -> Array:
    """(directions, *J.shape[1:]) weights that give the principal components of L J R, in order.

    R is how far [z; u] moves in the data, and L how strongly each row shows in the outputs.
    """
    n_z, scale = model.order, half_range(np.vstack([model.z_range, model.u_range]))
    A, _, C, D = split(peak_error.normalised(model, J.mean(axis=0)), n_z)
    sizes = np.linalg.norm(np.hstack([C, D]), axis=1)
    sizes[sizes == 0] = 1
    # The observability Gramian over a finite horizon, which an unstable mean model has too.
    A, ahead = A / max(1.0, np.abs(np.linalg.eigvals(A)).max()), C / sizes[:, None]
    gramian = np.zeros((n_z, n_z))
    for _ in range(_HORIZON):
        gramian, ahead = gramian + ahead.T @ ahead, ahead @ A
    L = block_diag(root(gramian) / scale[:n_z], np.diag(1 / sizes[: J.shape[1] - n_z]))
    centred = (points - points.mean(axis=0)) / scale
    return components(J, L, scale[:, None] * root(centred.T @ centred / len(points)))


def _errors(model: Model, J: Array, p: Array) -> Array:
    """`VelocityForm.error` with none of the columns of p, with the first, and so on."""
    systems = peak_error.normalised(model, J)
    measure = peak_error.Gaps(systems[:_MEASURED], model.order)
    fits = (at(nearest_terms(systems, p[:, :n]), p[:_MEASURED, :n]) for n in range(p.shape[1] + 1))
    return np.array([np.quantile(measure(fit, model.order), SHARE_OF_SAMPLES) for fit in fits])
