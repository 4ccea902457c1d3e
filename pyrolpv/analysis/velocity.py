"""Making a velocity form: its options, the choice of its size, and what to do about a poor one."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from threadpoolctl import threadpool_limits

from pyrolpv.analysis.arguments import require_model
from pyrolpv.analysis.forms import FAIR, FULL, ROUGH, Errors, Forms
from pyrolpv.analysis.linearisations import Linearisations
from pyrolpv.data.dataset import Dataset, counted
from pyrolpv.errors import FitWarning, OptionError, positive_number, warn, whole_number
from pyrolpv.model.model import Model
from pyrolpv.model.signals import Chosen, Signals
from pyrolpv.model.velocity import VelocityForm

# Each variable adds vertices to a design, so the choice stops here.
_GOOD_ENOUGH, MOST_CHOSEN = 0.01, 3
#: Errors are shown for up to so many variables; for fewer if the form is small or for a bandwidth.
_MOST_SHOWN, _MOST_SHOWN_OF_SMALL = 6, 4
#: From this error on, a form is not to be trusted. Advice has to cut the error to this share.
POOR_FORM, _HELPS = 0.2, 0.7


def velocity_form(
    model: Model,
    data: Dataset,
    n_scheduling: int | None = None,
    *,
    outputs: Chosen = None,
    order: int | None = None,
    bandwidth: float | None = None,
    along: str | Sequence[str] | None = None,
) -> VelocityForm:
    """An LPV model of the increments, whose frozen models are the model's linearisations.

    The form is fitted to their frequency responses. It warns if `error` or `bode_error` is over
    20%. The errors that it lists for other sizes come from short fits, and may be too large.

    Args:
        data: Where the form is to hold, usually the training data. It sets the scheduling box.
        n_scheduling: n_p. By default the fewest that bring both errors below 1%, but at most 3.
        outputs: Names of outputs or states, as in `Model.frozen`. By default the model's outputs.
        order: A lower one than the model's. The form then has states of its own, and keeps only
            the response from the inputs to `outputs`.
        bandwidth: In rad/s. The form is then made for the frequencies from 0.3 to 3 times this,
            and `error` is relative to the response at each of them.
        along: Names of inputs, outputs or states that fix a rest point, as many as the model has
            inputs, and of all its parameters. The form is then made on the rest points within
            `data`, and scheduled on these signals.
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
    if (order < model.order or bandwidth) and not (model.n_inputs and y_names):
        raise OptionError(
            "order and bandwidth keep the response from inputs to outputs, so the form needs "
            "both. If the model has no outputs, name some of its states in outputs=."
        )
    # The matrices are too small for BLAS's own threads.
    with threadpool_limits(1, user_api="blas"):
        source = Linearisations.on(model, y_names, data)
        if along is not None:
            source = source.at_rest_along(source.envelope.checked(along))
        forms = Forms(
            source, None if bandwidth is None else (bandwidth, bandwidth), n_scheduling or 0
        )
        form = _chosen(forms, order, n_scheduling)
        if (errors := forms.errors(order, form.n_scheduling)).worst > POOR_FORM:
            warn(f"{_miss(form, errors)} {_advice(forms, form)}", FitWarning)
    return form


def check_scheduling(n_p: int | None, directions: int) -> None:
    """Refuse more variables than the Jacobian has `directions`."""
    if (n_p or 0) > directions:
        raise OptionError(
            f"On this data the Jacobian varies in only {counted(directions, 'direction')}, "
            f"too few for n_scheduling={n_p}."
        )


def _chosen(forms: Forms, order: int, n_p: int | None) -> VelocityForm:
    """The form of that order, with the errors of the sizes around it."""
    check_scheduling(n_p, forms.most_variables)
    whole = forms.source.model.order
    tried: list[Errors] = []
    for count in range(
        1 + min(MOST_CHOSEN if n_p is None else min(n_p, _MOST_SHOWN), forms.most_variables)
    ):
        tried.append(forms.errors(order, count, FAIR))
        if n_p is None and tried[-1].worst <= _GOOD_ENOUGH:
            n_p = count
            break
    if n_p is None:
        n_p = int(np.argmin([e.error + (e.bode_error or 0) + e.instability for e in tried]))
    forms.errors(order, n_p, FULL)
    most = _MOST_SHOWN if order == whole and not forms.bandwidths else _MOST_SHOWN_OF_SMALL
    orders = {order, max(order - 2, 1), min(order + 2, whole), whole} if order < whole else {order}
    for other, count in product(orders, range(min(most, forms.most_variables) + 1)):
        forms.errors(other, count, ROUGH)
    return forms.form(order, n_p)


def _miss(form: VelocityForm, errors: Errors) -> str:
    if errors.instability > POOR_FORM:
        return "The velocity form has unstable poles that the model lacks, so do not design on it."
    if form.error <= POOR_FORM:
        return (
            f"The velocity form misses the model's Bode plots by {form.bode_error:.0%} below their "
            "peaks, as where a weak mode is lost, so a design that reaches there is in doubt."
        )
    if form.along or form.bode_error is None or form.bode_error > POOR_FORM:
        return (
            f"The velocity form misses the model's responses by {form.error:.0%}, so its Bode "
            "plots and any design on it are in doubt."
        )
    return (
        f"The velocity form misses the model's responses by {form.error:.0%} in the data's "
        f"motions, so a design on it is in doubt. At rest it misses by {form.bode_error:.0%}."
    )


def _advice(forms: Forms, form: VelocityForm) -> str:
    """Options that have been tried, with the error that they gave."""
    order, n_p = form.order, form.n_scheduling
    enough, tried = _HELPS * forms.errors(order, n_p).worst, dict[str, float]()
    orders = sorted({order, min(order + 2, form.model.order), form.model.order})
    for other, count in product(orders, range(n_p, len(form.errors))):
        sizes = f"order={other}, n_scheduling={count}" if other > order else f"n_scheduling={count}"
        tried[sizes] = forms.errors(other, count, ROUGH).worst
    if not form.along and min(tried.values()) > POOR_FORM:
        try:
            along = forms.source.envelope.checked(forms.source.envelope.natural())
            resting = Forms(forms.source.at_rest_along(along), forms.bandwidths)
        except OptionError:
            pass
        else:
            count = min(max(n_p, MOST_CHOSEN), resting.most_variables)
            options = f"along={list(along.names)}, n_scheduling={count}"
            tried[options] = resting.errors(order, count).worst
    good = [options for options, error in tried.items() if error <= min(POOR_FORM, enough)]
    best = good[0] if good else min(tried, key=tried.__getitem__)
    if tried[best] > enough:
        return "More variables hardly help: give data from a narrower range, or a bandwidth."
    return f"With {best} that falls to about {tried[best]:.0%}."
