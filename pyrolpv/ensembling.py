"""`uncertainty`: refits from `training`, handed to the result in `analysis`."""

import math

import numpy as np

from pyrolpv.analysis.box import require_model
from pyrolpv.analysis.confidence import Uncertainty, same_points
from pyrolpv.data.compatibility import check_matches
from pyrolpv.data.dataset import Dataset
from pyrolpv.errors import DataError, OptionError
from pyrolpv.model import replay
from pyrolpv.model.model import Model
from pyrolpv.model.simulation import STEPS_AHEAD
from pyrolpv.training.auto.resampling import refits

#: A model is not of this data if it misses by so many times what the refits do, and this share.
_FOREIGN, _SLIGHT = 3.0, 0.1


def uncertainty(
    model: Model, data: Dataset, *, seed: int = 0, progress: bool = True
) -> Uncertainty:
    """How far a model can be trusted: bands for its runs and Bode plots, and an error weight.

    It fits eight models of the same sizes, each without a quarter of the data, and checks their
    spread on what they left out. That takes about as long as the fit did.

    Args:
        model: From `fit` or `load`. It needs outputs y.
        data: What it was fitted to.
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
    models, bias, noise_share, points = refits(model, data, seed, progress)
    y_spread = np.nanstd(np.vstack([record.y for record in data.experiments]), axis=0)
    y_spread[y_spread == 0] = 1
    if data.ordered and STEPS_AHEAD not in model.training.settings:
        own, *others = (_error(each, data, y_spread) for each in (model, *models))
        if own > _FOREIGN * np.median(others) + _SLIGHT:
            raise DataError(
                f"This does not seem to be the model's data: the model misses its outputs by "
                f"{own:.0%} of their spread, and refits to it by {np.median(others):.1%}. Give "
                "the data that it was fitted to, or fit again with the default method."
            )
    points = same_points(models[0], model, points)
    return Uncertainty(
        model=model,
        models=models,
        bias=bias,
        noise_share=noise_share,
        y_spread=y_spread,
        points=points,
    )


def _error(model: Model, data: Dataset, y_spread: np.ndarray) -> float:
    """In free run, relative to the outputs' spread. It reads only the first state of each run."""
    records = [record for record in data.experiments if len(record) > model.lags]
    runs = replay.runs(model, data._with(records), 0, math.inf)
    if any(run.diverged for run in runs):
        return math.inf
    misses = [run.y - record.y[-len(run.y) :] for run, record in zip(runs, records, strict=True)]
    return float(np.sqrt(np.nanmean(np.square(np.vstack(misses) / y_spread))))
