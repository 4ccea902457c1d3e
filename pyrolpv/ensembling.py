"""`uncertainty`: refits from `training`, handed to the result in `analysis`."""

import math

import numpy as np

from pyrolpv.analysis.arguments import require_model
from pyrolpv.analysis.confidence import Uncertainty, same_points
from pyrolpv.data.arrays import Array
from pyrolpv.data.compatibility import check_matches
from pyrolpv.data.dataset import Dataset
from pyrolpv.errors import DataError, DataWarning, FitWarning, OptionError, warn
from pyrolpv.model import replay, systems
from pyrolpv.model.affine import half_range
from pyrolpv.model.encoding import first_sample
from pyrolpv.model.model import Model
from pyrolpv.model.simulation import STEPS_AHEAD
from pyrolpv.training.auto.reducing.scaling import REPEATED
from pyrolpv.training.auto.resampling import Refits, refits

#: A model is not of this data if it misses by so many times what the refits do, and this share.
_MOST_RATIO, _SLACK = 3.0, 0.1


def uncertainty(
    model: Model, data: Dataset, *, seed: int = 0, progress: bool = True
) -> Uncertainty:
    """How far a model can be trusted: bands for its runs and Bode plots, and an error weight.

    It fits eight models of the same sizes, each without a quarter of the data, and checks their
    spread on what they left out. These refits have no stability certificate. The noise of a slow
    sensor cannot be told from the model's error, and widens the bands.

    Args:
        model: From `fit` or `load`. It needs outputs y.
        data: What it was fitted to: 100 samples at least, and more for a high order.
        seed, progress: As in `fit`.

    Raises:
        DataError: If `data` is not the model's, or too little to resample.
    """
    require_model(model)
    if not model.n_outputs:
        raise OptionError("Bands are for outputs: fit again with the states of interest as y.")
    check_matches(data, model._layout, "the model", needs_y=True, strict=True)
    if data.n_states and not model.n_states:
        raise DataError("This is not the model's data: it has x, and the model was fitted without.")
    found = refits(model, data, seed, progress)
    y_spread = np.nanstd(np.vstack([record.y for record in found.data.experiments]), axis=0)
    y_spread[y_spread == 0] = 1
    _check_outputs(model, found, y_spread)
    if found.bias is None:
        warn(
            "With coloured noise, feedback or unordered transitions, an error that all refits "
            "share cannot be measured. If the model is too small, its bands are too narrow.",
            FitWarning,
        )
    return Uncertainty(
        model=model,
        models=found.models,
        bias=found.bias,
        noise_share=found.noise_share,
        y_spread=y_spread,
        points=same_points(found.models[0], model, found.points),
        _unmoved=_unmoved(model, found.data),
    )


def _unmoved(model: Model, data: Dataset) -> Array:
    """Rows that give the combinations of inputs which `data` keeps still, in halves of ranges."""
    sizes = half_range(model._exogenous_range)
    u = np.vstack([record.u for record in data.experiments]) / sizes
    centred = u - u.mean(axis=0)
    values, axes = np.linalg.eigh(centred.T @ centred / len(u))
    return axes.T[values <= REPEATED**2 * values.max(initial=0) + 1e-24] / sizes


def _check_outputs(model: Model, found: Refits, y_spread: Array) -> None:
    """Refuse data whose outputs the model misses by far more than the refits do."""
    remedy, models = "Give the data that it was fitted to.", (model, *found.models)
    if gap := _gap([_miss_at_points(m, found) / y_spread for m in models], model):
        raise DataError(f"This does not seem to be the model's data: {gap}. {remedy}")
    if not found.data.ordered or STEPS_AHEAD in model.training.settings:
        return
    if gap := _gap([_miss_in_free_run(m, found.data) / y_spread for m in models], model):
        if model.training.method == "auto" and model.training.settings.get("stable") != "True":
            raise DataError(f"This does not seem to be the model's data: {gap}. {remedy}")
        warn(
            f"In free run {gap}, so the bands are wide. Either this is not its data, or "
            'stable=True or method="paper" has cost that much: the refits have neither.',
            DataWarning,
        )


def _gap(errors: list[Array], model: Model) -> str:
    """From each output's relative errors of the model and the refits; empty if they are alike."""
    own, usual = errors[0], np.median(errors[1:], axis=0)
    for i in np.flatnonzero(own > _MOST_RATIO * usual + _SLACK).tolist():
        return (
            f"the model misses {model.y_names[i]} by {own[i]:.0%} of its spread, and refits to "
            f"the data by {usual[i]:.1%}"
        )
    return ""


def _miss_at_points(model: Model, found: Refits) -> Array:
    """(n_y,) the error in y where the state is known."""
    z, u = np.hsplit(same_points(found.models[0], model, found.points), [model.order])
    return _root_mean_square(systems.advance(model, z, u)[:, model.order :] - found.outputs)


def _miss_in_free_run(model: Model, data: Dataset) -> Array:
    """(n_y,). It reads only the first state of each run."""
    records = [record for record in data.experiments if len(record) > first_sample(model)]
    runs = replay.runs(model, data._with(records), 0, math.inf)
    if any(run.diverged for run in runs):
        return np.full(model.n_outputs, np.inf)
    misses = [run.y - record.y[-len(run.y) :] for run, record in zip(runs, records, strict=True)]
    return _root_mean_square(np.vstack(misses))


def _root_mean_square(misses: Array) -> Array:
    counts = np.count_nonzero(~np.isnan(misses), axis=0)
    return np.sqrt(np.nansum(misses**2, axis=0) / np.maximum(counts, 1))
