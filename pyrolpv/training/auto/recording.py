"""A trial as a `Model`, with the record of how it was trained."""

from collections.abc import Sequence
from dataclasses import replace

from pyrolpv.model.model import Model
from pyrolpv.model.record import CHOSEN_LAGS, RECIPE, SENSOR_NOISE, Stage, Training
from pyrolpv.model.simulation import STEPS_AHEAD
from pyrolpv.training.auto.choosing.trial import Trial
from pyrolpv.training.auto.core import assembling, scoring, starts
from pyrolpv.training.auto.diagnosing import advice


def as_model(trial: Trial, error: float, stages: Sequence[Stage], notes: Sequence[str]) -> Model:
    """`error` is the held-out one, from before any training on all the data."""
    candidate, task = trial.candidate, trial.task
    n_p, lags = task.n_scheduling or candidate.n_p, task.samples.lags
    texts = task.settings() | {RECIPE: trial.recipe.as_json(), "held_out_error": f"{error:.6g}"}
    widths = [len(layer) for layer in candidate.scheduling[:-1]]
    network = starts.network(task, candidate.n_z, n_p)
    texts["network"] = str(replace(network, widths=widths) if widths else network)
    if (sizes_of_noise := scoring.sensor_noise(candidate)).any():
        texts[SENSOR_NOISE] = " ".join(f"{size:.4g}" for size in sizes_of_noise)
    if lags > 1 and task.options["lags"] is None and task.given is None:
        texts[CHOSEN_LAGS] = str(lags)
    if advice.needs_feedback(candidate):
        texts[STEPS_AHEAD] = str(advice.steps_ahead(candidate))
    said = (*candidate.samples.notes, *notes)
    training = Training(method="auto", settings=texts, stages=tuple(stages), notes=said)
    return assembling.assemble(candidate, n_p, training)
