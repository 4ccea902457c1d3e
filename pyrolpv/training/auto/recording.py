"""A trial as a `Model`, with the record of how it was trained."""

import sys
from collections.abc import Sequence
from dataclasses import replace

from tqdm.auto import tqdm

from pyrolpv.model.model import Model
from pyrolpv.model.record import (
    CHOSEN_LAGS,
    CHOSEN_NETWORK,
    INTERRUPTED,
    LIMIT,
    RECIPE,
    SENSOR_NOISE,
    Stage,
    Training,
)
from pyrolpv.model.simulation import STEPS_AHEAD
from pyrolpv.training.auto.choosing.contest import Contest
from pyrolpv.training.auto.choosing.trial import Trial
from pyrolpv.training.auto.core import assembling, scoring, starts
from pyrolpv.training.auto.diagnosing import advice
from pyrolpv.training.task import Task


def result(contest: Contest, chosen: Trial) -> tuple[Model, list[str]]:
    """The best trial's model and its warnings. `chosen` is that trial before the finish."""
    final = contest.best
    cautions = [*contest.doubts, *advice.cautions(chosen.candidate, final.candidate)]
    notes = shown(final.task, [*advice.findings(final.candidate), *on_sizes(final)])
    limits = advice.on_the_limit(chosen.candidate)
    facts = {LIMIT: limits[0]} if limits else {}
    if contest.is_interrupted:
        missing = " It has no stability certificate." if final.task.stable else ""
        cautions.insert(0, f"Training was interrupted: this is the best model so far.{missing}")
        facts[INTERRUPTED] = "yes"
    model = as_model(final, chosen.error, contest.stages, [*notes, *limits, *cautions])
    training = replace(model.training, settings={**model.training.settings, **facts})
    return replace(model, training=training), cautions


def on_sizes(trial: Trial) -> list[str]:
    task, recipe = trial.task, trial.recipe
    sizes = {
        "order": (task.order, recipe.order),
        "n_scheduling": (task.n_scheduling, recipe.n_scheduling),
    }
    text = " and ".join(f"{name}={size}" for name, (given, size) in sizes.items() if given is None)
    chose = [f"Chose {text} from the data; pyrolpv.sweep shows the alternatives."] if text else []
    return [*task.notes, *chose]


def shown(task: Task, notes: list[str]) -> list[str]:
    if task.progress:
        for note in notes:
            tqdm.write(note, file=sys.stderr)
    return notes


def as_model(trial: Trial, error: float, stages: Sequence[Stage], notes: Sequence[str]) -> Model:
    """`error` is the held-out one, from before any training on all the data."""
    candidate, task = trial.candidate, trial.task
    n_p, lags = task.n_scheduling or candidate.n_p, task.samples.lags
    texts = task.settings() | {RECIPE: trial.recipe.as_json(), "held_out_error": f"{error:.6g}"}
    widths = [len(layer) for layer in candidate.scheduling[:-1]]
    network = starts.network(task, candidate.n_z, n_p)
    texts["network"] = str(replace(network, widths=widths) if widths else network)
    if widths and task.options["network"] is None:
        texts[CHOSEN_NETWORK] = "yes"
    if (sizes_of_noise := scoring.sensor_noise(candidate)).any():
        texts[SENSOR_NOISE] = " ".join(f"{size:.4g}" for size in sizes_of_noise)
    if lags > 1 and task.options["lags"] is None and task.given is None:
        texts[CHOSEN_LAGS] = str(lags)
    if advice.needs_feedback(candidate):
        texts[STEPS_AHEAD] = str(advice.steps_ahead(candidate))
    said = (*candidate.samples.notes, *notes)
    training = Training(method="auto", settings=texts, stages=tuple(stages), notes=said)
    return assembling.assemble(candidate, n_p, training)
