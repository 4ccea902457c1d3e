"""Resample: fit a model's sizes again from new starts, each time without a quarter of the data.

The refits do not start from the model, which has seen all the data. So what each of them left out
is new to it, but for a projection that is kept, and shows how much error they all share.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pyrolpv.data.arrays import Array, Indices
from pyrolpv.data.dataset import Dataset, counted
from pyrolpv.errors import DataError
from pyrolpv.model.affine import half_range
from pyrolpv.model.model import Model
from pyrolpv.model.record import ALL_DATA
from pyrolpv.training.auto import assembling, drift, predictors, scoring, search, settings
from pyrolpv.training.auto.candidate import Candidate
from pyrolpv.training.auto.improving import Trial, improve
from pyrolpv.training.auto.reduction import reduce
from pyrolpv.training.auto.scaling import Mask
from pyrolpv.training.auto.soap import STEPS_A_REPORT
from pyrolpv.training.auto.training_set import TrainingSet, rows_of, stretches
from pyrolpv.training.auto.workers import Workers, workers
from pyrolpv.training.fitting import task_for
from pyrolpv.training.options import Layers, Search, Weights
from pyrolpv.training.samples import thinned
from pyrolpv.training.task import Task

#: The data is cut into _BLOCKS. In each of _ROUNDS they are dealt into _FOLDS, one for each refit.
_FOLDS, _ROUNDS, _BLOCKS = 4, 2, 16
#: With fewer steps, a block is too short to show an error.
_FEWEST_STEPS = 100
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
        data: As they were fitted to it: without wild samples and drift, if the model was.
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
        views = _views(model, task, team)

        def refit(held: Mask, worker: Workers) -> Trial:
            parts = [replace(v, held=held, trained=(v.trained | v.held) & ~held) for v in views]
            return _trained_like(model, parts, worker)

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
    effort = re.search(r"effort=([^)]+)", texts.get("optimizer", ""))
    options: dict[str, Any] = {
        "order": model.order,
        "n_scheduling": model.n_scheduling,
        "lags": model.lags,
        "offsets": texts.get("offsets") != "False",
        "structure": model.structure,
        "network": Layers(widths=network.sizes[1:-1], activation=network.activations[0]),
        "optimizer": Search(effort=float(effort[1]) if effort else 1.0),
        "seed": seed,
        "progress": progress,
    }
    if texts.get("projection", "linear") != "linear" or "state_weight" in texts:
        # The user has shaped this projection, so it stays as it is.
        options["projection"] = model.projection
    weight = re.fullmatch(r"\[([\d\s.e+-]+)\]", texts.get("dynamics_weight", ""))
    if weight and "..." not in weight[1]:
        options["weights"] = Weights(dynamics=[float(entry) for entry in weight[1].split()])
    task = task_for(data, **options)
    if task.faults and not set(task.faults) & set(model.training.notes):
        # The fit was told to take the records as they are.
        task = task_for(data, **options, noise="white")
    return task


def _check_data(model: Model, task: Task) -> None:
    steps, u = len(task.samples.steps), task.samples.u
    needed = max(_FEWEST_STEPS, 4 * (model.order + model.n_inputs + 1))
    if steps < needed:
        raise DataError(
            f"The data is too little to resample: it holds {counted(steps, 'step')}, and a model "
            f"of order {model.order} needs {needed}. Record more."
        )
    remedy = "Give the very data that it was fitted to, without any validation or test data."
    recorded = re.match(r"[\d,]+", model.training.settings.get("data", ""))
    if recorded and recorded[0] != f"{task.data.n_samples:,}":
        raise DataError(
            f"This is not the model's data: it has {task.data.n_samples:,} samples, and the "
            f"model was fitted to {recorded[0]}. {remedy}"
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


def _views(model: Model, task: Task, team: Workers) -> list[TrainingSet]:
    """The samples under the model's kind of noise, and without a drift if its fit found one."""
    views = reduce(task, model.order)
    if any(note.startswith(drift.FOUND) for note in model.training.notes):
        found = drift.without_drift([_trained_like(model, views, team).candidate])
        if found is not None:
            views = reduce(found, model.order)
    task = replace(views[0].task, noise=model.training.settings.get("noise", "white"))
    return [replace(view, task=task) for view in views]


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


def _trained_like(model: Model, views: Sequence[TrainingSet], worker: Workers) -> Trial:
    """With the start, the horizons and the ridge that the model's search chose."""
    kept = [s.name for s in model.training.stages if s.kept and "horizon" in s.name]
    winner = next((name for name in reversed(kept) if not name.startswith(ALL_DATA)), "")
    initial = search.least_squares(views, model.order)
    first = next((first for first in initial if f" {first.candidate.name}," in winner), initial[0])
    trial = search.with_random_network(first, model.n_scheduling, worker.rng)
    opening, main, *longer = _within_budget(model, _plan(trial, winner, kept))
    for stage in (opening, main):
        trial = improve(replace(stage, candidate=trial.candidate), worker)
    for stage in longer:
        found = improve(replace(stage, candidate=trial.candidate), worker)
        # A long horizon can throw a trained model off.
        if found.training_error < trial.training_error:
            trial = found
    return trial


def _plan(start: Trial, winner: str, kept: Sequence[str]) -> list[Trial]:
    """A short opening, the main training, and a little at each longer horizon of the model's."""
    samples = start.candidate.samples
    effort, short = (
        max(samples.task.effort, settings.LEAST_EFFORT),
        search.horizons_for(samples)[:2],
    )
    chosen = start.as_in(winner) if winner else replace(start, horizon=short[-1])
    main = min(chosen.horizon, short[-1])
    plan = [
        replace(start, horizon=short[0], effort=settings.REFIT_OPENING * effort),
        replace(chosen, horizon=main, effort=settings.REFIT * effort * samples.effort_factor),
    ]
    for horizon in sorted({start.as_in(name).horizon for name in kept}):
        if horizon > main:
            share = settings.REFIT_LONG * effort * samples.effort_factor
            plan.append(
                replace(chosen, horizon=horizon, effort=share, rate_share=settings.FINAL_RATE)
            )
    return plan


def _within_budget(model: Model, plan: list[Trial]) -> list[Trial]:
    """The plan, cut so that all refits together take under twice the work of the model's fit."""
    stages = (stage for stage in model.training.stages if "horizon" in stage.name)
    fitted: float = sum(
        STEPS_A_REPORT * len(s.loss) * plan[0].as_in(s.name).work_a_step for s in stages
    )
    if any(note.startswith(("Chose order", "Chose n_sch")) for note in model.training.notes):
        fitted *= settings.WITH_PROBES
    planned = _FOLDS * _ROUNDS * sum(trial.budget[0] * trial.work_a_step for trial in plan)
    share = min(settings.REFIT_BUDGET * fitted / planned, 1) if fitted else 1
    return [replace(trial, effort=share * trial.effort) for trial in plan]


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
    explained = np.mean(np.square(settings.EXPLAINED_BY_SPREAD * scatter))
    return total - noise - chance - explained, min(noise / (total + 1e-300), 1)
