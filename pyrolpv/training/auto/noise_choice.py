"""Choosing between a free run and a predictor with a noise model.

A predictor always has the smaller error, since it may use the latest measurements. So it is never
judged by that. It is taken where feedback rules out a free run, and else only if its plant alone
runs as well as one that was trained to.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyrolpv.model.structure import Structure
from pyrolpv.training.auto import loop_detection, predictors, scaling, settings, sizes
from pyrolpv.training.auto.candidate import Candidate
from pyrolpv.training.auto.reduction import reduce
from pyrolpv.training.auto.scoring import in_whole_runs, score
from pyrolpv.training.auto.search import SearchLog, search
from pyrolpv.training.auto.training_set import TrainingSet, rows_of
from pyrolpv.training.auto.workers import Workers
from pyrolpv.training.samples import thinned
from pyrolpv.training.task import Task, with_noise

#: Errors are compared with the inputs of so many steps before them.
_PAST = 8


def first_views(task: Task, order: int) -> list[TrainingSet]:
    """The samples for models of up to `order`, set up for feedback if that matters."""
    views = reduce(task, order)
    if task.noise == "feedback" or (task.noise == "auto" and loop_detection.loop(views[0]).matters):
        return _under("feedback", views, order)
    return views


def probe(
    views: Sequence[TrainingSet], free_run: SearchLog, workers: Workers
) -> tuple[list[TrainingSet], SearchLog]:
    """The samples set up for a noise model, and a short search near the sizes of `free_run`."""
    task = views[0].task
    is_closed = looks_unstable(free_run) or loop_detection.loop(views[0]).is_closed
    found = _under("feedback" if is_closed else "coloured", views, sizes.largest_order(task))
    # Disturbances hide what a larger model gains in free run, so open sizes may be too small.
    order = task.order or min(free_run.order + settings.SPARE_SIZE, sizes.highest_order(found))
    n_p = sizes.given_scheduling(found[0].task)
    log = SearchLog(order, max(free_run.n_p, settings.SPARE_SIZE) if n_p is None else n_p)
    effort = settings.NOISE_PROBE * task.effort
    return found, search(found, log, effort, workers)


def may_be_disturbed(free_run: SearchLog) -> bool:
    """Whether the choice is open, and a free run leaves enough for a noise model to explain."""
    task = free_run.best.candidate.samples.task
    if task.noise != "auto" or not task.samples.ordered:
        return False
    return (
        min(free_run.best.error, score(in_whole_runs(free_run.best.candidate)))
        >= settings.DISTURBED
    )


def as_good(predictor: SearchLog, free_run: SearchLog) -> bool:
    """Whether the noise model has something to predict, and has not cost the plant anything."""
    if not predictor.best.error < settings.COLOURED * free_run.best.error:
        return False
    plant, rival = predictors.plant(predictor.best.candidate), free_run.best.candidate
    growth, steps = predictors.growth(plant), predictors.steps_ahead(plant)
    is_closed = plant.samples.task.noise == "feedback"
    # In open loop a plant that does not settle would have shown that in the free run too.
    may_grow = is_closed or predictors.growth(rival) > settings.SETTLING
    is_unstable = may_grow and growth > loop_detection.UNSTABLE
    if is_unstable and score(plant, steps) < settings.CLEAR_GAIN_RATIO * score(rival, steps):
        return True
    ours, theirs = (score(in_whole_runs(model)) for model in (plant, rival))
    integrates = may_grow and predictors.slow_growth(plant) > 1 / loop_detection.UNSTABLE
    if (is_unstable or integrates) and theirs > settings.POOR_ERROR:
        # An integrator adds up its loads, so that the true plant does badly in long runs too.
        steps = settings.FIRST_HORIZON
        ours, theirs = (score(in_whole_runs(model), steps) for model in (plant, rival))
    explained = _explained(predictor.best.candidate, plant)
    if explained >= settings.EXPLAINED and not is_closed:
        return False
    slack = (
        settings.NOISE_FIT_RATIO if explained < settings.UNEXPLAINED else settings.PLANT_ERROR_RATIO
    )
    return ours < slack * theirs


def _explained(predictor: Candidate, plant: Candidate) -> float:
    """The share of the prediction errors' variance that the inputs explain.

    They are taken as they are, and as the states of the plant in free run, which nothing disturbs.
    """
    samples, spans = predictor.samples, predictor.samples.task.samples.spans
    found, rows = predictor.simulate(*spans.T), rows_of(spans)
    settled = np.flatnonzero(rows - np.repeat(*spans.T) > _PAST)
    run = plant.simulate(*spans.T)
    if found is None or run is None or not len(settled):
        return 0.0 if run is None else 1.0
    k = thinned(settled, 10_000)
    errors = np.where(samples.missing[rows[k]], 0, (found.y - samples.y[rows])[k])
    if samples.task.counts_states:
        expected = predictor.decode(found.z[k - 1]) + found.bias[k - 1]
        errors = (expected - samples.c[rows[k], : predictor.n_c])[:, : predictor.n_z]
    u = [samples.u[rows[k] - lag] for lag in range(1, _PAST)]
    known = np.hstack([scaling.with_products([run.z[k - 2], u[0]]), *u[1:]])
    return float(1 - np.mean(scaling.unexplained(known, errors) / (errors.var(axis=0) + 1e-300)))


def _under(noise: str, views: Sequence[TrainingSet], order: int) -> list[TrainingSet]:
    before = views[0].task
    task = with_noise(before, noise)
    if noise == "feedback":
        task = replace(task, structure=_strictly_proper(views[0]))
    if task.samples is not before.samples:
        return reduce(task, order)
    return [replace(view, task=task) for view in views]


def _strictly_proper(samples: TrainingSet) -> Structure:
    """The task's structure with no path from u(k) to y(k).

    Under feedback u(k) carries the noise in y(k), so such a path would learn the controller.
    """
    task, asked = samples.task, samples.task.structure
    if not samples.y.size:
        return asked
    on_z = [name for name in asked.schedule_on if name not in ("u", *task.data.u_names)]
    if on_z and "C" not in asked.constant and _has_curved_outputs(samples):
        return replace(asked, feedthrough=False, schedule_on=on_z)
    return replace(asked, feedthrough=False, constant=[*asked.constant, "C"])


def _has_curved_outputs(samples: TrainingSet) -> bool:
    """Whether y is nonlinear in x. Without x, the state is free to be one that y is linear in."""
    if samples.task.samples.from_past:
        return False
    rows = thinned(samples.trained_rows, 10_000)
    c, y = samples.c[rows], samples.y[rows]
    flat, curved = (scaling.unexplained(v, y) for v in (c, scaling.with_products([c])))
    return bool((curved + 1e-8 < settings.CLEAR_GAIN_RATIO * flat).any())


def looks_unstable(log: SearchLog) -> bool:
    """Whether every least-squares start is."""
    firsts = (trial.candidate for trial in log.trials if not trial.horizon)
    return all(predictors.growth(first) > 1.01 for first in firsts)
