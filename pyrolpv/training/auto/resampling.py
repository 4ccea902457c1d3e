"""Resample: fit a model's sizes again from new starts, each time without a quarter of the data.

The refits do not start from the model, which has seen all the data. So what each of them left out
is new to it, but for a projection that is kept, and shows how much error they all share.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pyrolpv.data.arrays import Array, Indices, thinned
from pyrolpv.data.dataset import Dataset, counted
from pyrolpv.errors import DataError
from pyrolpv.model.affine import half_range
from pyrolpv.model.model import Model
from pyrolpv.training.auto import method, settings
from pyrolpv.training.auto.choosing import guesses, neighbours, opening, trainings
from pyrolpv.training.auto.choosing.contest import opened
from pyrolpv.training.auto.choosing.recipe import Recipe
from pyrolpv.training.auto.choosing.trial import Trial
from pyrolpv.training.auto.core import assembling, predictors, scoring
from pyrolpv.training.auto.core.candidate import Candidate
from pyrolpv.training.auto.reducing.reduction import reduce
from pyrolpv.training.auto.reducing.scaling import Mask
from pyrolpv.training.auto.reducing.training_set import TrainingSet, rows_of, stretches
from pyrolpv.training.auto.workers import Workers, workers
from pyrolpv.training.fitting import task_for
from pyrolpv.training.options import Layers, Weights
from pyrolpv.training.task import Task

#: The data is cut into _BLOCKS. In each of _ROUNDS they are dealt into _FOLDS, one for each refit.
_FOLDS, _ROUNDS, _BLOCKS = 4, 2, 16
#: With fewer steps, a block is too short to show an error.
_FEWEST_STEPS = 100
#: An error of this many times the refits' distance from each other is within a band anyway.
_EXPLAINED_BY_SPREAD = 1.2
#: So many samples stand for the data in Bode plots.
_POINTS = 500


class Refits(NamedTuple):
    """The models, and what they show of the data.

    Attributes:
        bias: (n_y,) the error that they share on new data, in the outputs' units; None where free
            runs cannot show it.
        noise_share: (n_y,) the share of their mean square error there that is white; else one.
        points: (samples, n_z+n_u) some of the data as [z, u] of the first model.
        outputs: (samples, n_y) what was measured at those points.
        data: As they were fitted to it: without wild samples, if the model was.
    """

    models: tuple[Model, ...]
    bias: Array | None
    noise_share: Array
    points: Array
    outputs: Array
    data: Dataset


def refits(model: Model, data: Dataset, seed: int, progress: bool) -> Refits:
    """`data` is what `model` was fitted to."""
    task = _task(model, data, seed, progress)
    _check_data(model, task)
    with workers(task.seed, task.progress) as team:
        recipe = Recipe.of(model.training) or _found_again(task, team)
        views = [
            replace(view, task=replace(task, noise=recipe.noise))
            for view in reduce(task, model.order)
        ]

        def refit(held: Mask, worker: Workers) -> Trial:
            parts = [replace(v, held=held, trained=(v.trained | v.held) & ~held) for v in views]
            return _followed(recipe, parts, worker)

        trials = list(team.map(refit, _left_out(views[0], team.rng)))
    candidates = [trial.candidate for trial in trials]
    models = tuple(_assembled(model, trial) for trial in trials)
    first = predictors.plant(candidates[0])
    task = first.samples.task
    rows = thinned(np.flatnonzero(task.samples.measured), _POINTS)
    z = first.encode(first.samples.c[rows]) * assembling.z_scale(first)
    points = np.hstack([z, task.samples.u[rows]])
    y = np.where(task.samples.missing[rows], np.nan, task.samples.y[rows])
    return Refits(models, *_on_new_data(candidates), points, y, task.data)


def _task(model: Model, data: Dataset, seed: int, progress: bool) -> Task:
    """The options of the model's fit, as far as the model shows them."""
    texts, network = model.training.settings, model.scheduling_map
    options: dict[str, Any] = {
        "order": model.order,
        "n_scheduling": model.n_scheduling,
        "lags": model.lags,
        "offsets": texts.get("offsets") != "False",
        "structure": model.structure,
        "network": Layers(widths=network.sizes[1:-1], activation=network.activations[0]),
        "seed": seed,
        "progress": progress,
    }
    if texts.get("projection", "linear") != "linear" or "state_weight" in texts:
        # The user has shaped this projection, so it stays as it is.
        options["projection"] = model.projection
    if "..." not in (weight := texts.get("dynamics_weight", "...")) and weight.count("[") == 1:
        options["weights"] = Weights(dynamics=np.array(weight.strip("[]").split(), dtype=float))
    task, recipe = task_for(data, **options), Recipe.of(model.training)
    # A model without a recipe took its records as they were unless it has these very warnings.
    screened = recipe.screened if recipe else set(task.faults) <= set(model.training.notes)
    if not screened:
        return task_for(data, **options, noise="white")
    return replace(task, noise=texts.get("noise", "white").replace("white", "auto"))


def _check_data(model: Model, task: Task) -> None:
    steps, u = len(task.samples.steps), task.samples.u
    needed = max(_FEWEST_STEPS, 4 * (model.order + model.n_inputs + 1))
    if steps < needed:
        raise DataError(
            f"The data is too little to resample: it holds {counted(steps, 'step')}, and a model "
            f"of order {model.order} needs {needed}. Record more."
        )
    remedy = "Give the very data that it was fitted to, without any validation or test data."
    recorded = model.training.settings.get("data", "")
    if recorded and not recorded.startswith(f"{task.data.n_samples:,} "):
        raise DataError(
            f"This is not the model's data: it has {task.data.n_samples:,} samples, and the "
            f"model was fitted to {recorded}. {remedy}"
        )
    bounds = np.column_stack([u.min(axis=0), u.max(axis=0)])
    known = model._exogenous_range
    differs = np.abs(bounds - known).max(axis=1) > 1e-3 * half_range(known)
    if differs.any():
        i = int(differs.argmax())
        found, wanted = ("{:.4g} to {:.4g}".format(*each[i]) for each in (bounds, known))
        raise DataError(
            f"This is not the model's data: {task.data.u_names[i]} goes from {found} in it, and "
            f"from {wanted} in the model's. {remedy}"
        )


def _found_again(task: Task, team: Workers) -> Recipe:
    """The recipe for a model that has none, by the fit's own loop at the model's sizes."""
    contest = opened(*opening.smallest(task), team)
    contest.climb(neighbours.one_more_mode)
    contest.climb(neighbours.longer)
    contest.test(guesses.sensor_drift)
    method.tune(contest)
    return contest.best.recipe


def _left_out(samples: TrainingSet, rng: np.random.Generator) -> list[Mask]:
    """For each refit the rows that it does not see: one of every four successive blocks.

    A block is a whole experiment, or a part of one that is long.
    """
    spans = samples.spans
    counts = np.maximum(_BLOCKS * spans[:, 1] // spans[:, 1].sum(), 1)
    block = np.full(len(samples.u), -1)
    for (first, steps), count, end in zip(spans, counts, np.cumsum(counts), strict=True):
        block[first : first + steps] = end - count + np.arange(steps) * count // steps
    masks = []
    for _ in range(_ROUNDS):
        groups = np.tile(np.arange(_FOLDS), (counts.sum() // _FOLDS + 1, 1))
        fold = rng.permuted(groups, axis=1).ravel()[block]
        masks += [(fold == k) & (block >= 0) for k in range(_FOLDS)]
    return masks


def _followed(recipe: Recipe, views: Sequence[TrainingSet], worker: Workers) -> Trial:
    """From the recipe's own start to its ridge and its horizon."""
    share, lengths = views[0].effort_factor, trainings.horizons(views[0], recipe.horizon)
    trial = trainings.anew(views, recipe, worker, settings.PROBE * share)
    if not trial.costs:
        return trial
    usual = trial.recipe.horizon
    trial = trainings.onward(trial, replace(recipe, horizon=usual), worker, share)
    for horizon in (h for h in lengths if h > usual):
        longer = replace(recipe, horizon=horizon)
        found = trainings.onward(
            trial, longer, worker, settings.PROBE * share, rate=settings.GENTLE_RATE
        )
        # A long horizon can throw a trained model off.
        if found.training_error < trial.training_error:
            trial = found
    return trial


def _assembled(model: Model, trial: Trial) -> Model:
    texts = {**model.training.settings, "stable": "False", "held_out_error": f"{trial.error:.6g}"}
    record = replace(
        model.training,
        method="auto",
        settings=texts,
        stages=(trial.stage(kept=True),),
        notes=("This is a refit by pyrolpv.uncertainty, to three quarters of the data.",),
    )
    return assembling.assemble(trial.candidate, model.n_scheduling, record)


def _on_new_data(candidates: Sequence[Candidate]) -> tuple[Array | None, Array]:
    """The `bias` and the `noise_share` of `Refits`, from runs through what each left out."""
    samples = candidates[0].samples
    live = samples.y_scaling.live
    bias, noise_share = np.zeros(len(live)), np.ones(len(live))
    # Under loads or feedback a free run misses by far more than the model is wrong.
    if samples.task.predicts or not samples.task.samples.ordered:
        return None, noise_share
    runs = scoring.in_pieces(stretches(samples.passable), scoring.LONGEST_RUN)
    rows = rows_of(runs)
    outputs = {c: run.y for c in candidates if (run := c.simulate(*runs.T)) is not None}
    if not outputs:
        return np.full(len(live), np.inf), noise_share
    middle, measured = np.median(list(outputs.values()), axis=0), samples.data.y[rows]
    # A step is skipped between two runs, so that no difference is taken across their ends.
    steps = np.arange(len(rows)) + np.repeat(np.arange(len(runs)), runs[:, 1])
    for i, channel in enumerate(np.flatnonzero(live)):
        parts = []
        for candidate, y in outputs.items():
            new = candidate.samples.held[rows] & ~np.isnan(measured[:, i])
            if np.count_nonzero(new) > 2:
                errors, scatter = (y - measured)[new, i], (y - middle)[new, i]
                parts.append(_bias_and_noise(errors, scatter, steps[new]))
        if parts:
            excess, noise_share[channel] = np.median(parts, axis=0)
            bias[channel] = np.sqrt(max(excess, 0)) * samples.y_scaling.scale[channel]
    return bias, noise_share


def _bias_and_noise(errors: Array, scatter: Array, steps: Indices) -> tuple[float, float]:
    """The mean square that neither white noise nor `scatter` explains, and the noise's share.

    The noise shows in second differences, whose variance is six times its own. Across a gap in
    `steps` the model's error would show in them too.
    """
    bends = np.diff(errors, 2)[steps[2:] - steps[:-2] == 2]
    total, noise, chance = np.mean(errors**2), 0.0, 0.0
    if len(bends):
        noise = np.mean(bends**2) / 6
        # That estimate is off by so much at most, nineteen times in twenty.
        chance = 3 * noise / np.sqrt(len(bends))
    explained = np.mean(np.square(_EXPLAINED_BY_SPREAD * scatter))
    return total - noise - chance - explained, min(noise / (total + 1e-300), 1)
