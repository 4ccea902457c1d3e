"""Choosing between a free run and a predictor with a noise model.

A predictor always has the smaller error, since it may use the latest measurements. So it is never
judged by that. It is taken where feedback rules out a free run, and else only if its plant alone
runs as well as one that was trained to.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyrolpv.data.arrays import thinned
from pyrolpv.model.structure import Structure
from pyrolpv.training.auto import settings
from pyrolpv.training.auto.choosing import neighbours
from pyrolpv.training.auto.choosing.contest import Verdict, opened
from pyrolpv.training.auto.choosing.trial import Trial
from pyrolpv.training.auto.core import predictors
from pyrolpv.training.auto.core.candidate import Candidate
from pyrolpv.training.auto.core.scoring import in_whole_runs, score
from pyrolpv.training.auto.diagnosing import advice, loop_detection
from pyrolpv.training.auto.reducing import scaling
from pyrolpv.training.auto.reducing.reduction import reduce
from pyrolpv.training.auto.reducing.training_set import TrainingSet, rows_of
from pyrolpv.training.auto.workers import Workers
from pyrolpv.training.task import Task, with_noise

#: Errors are compared with the inputs of so many steps before them.
_PAST = 8


def as_asked(task: Task, order: int) -> list[TrainingSet]:
    """The samples for models of up to `order`, under the task's own noise model or its start's."""
    views, noise = reduce(task, order), task.noise
    if noise == "auto" and task.start is not None:
        noise = task.start.training.settings.get("noise", "white").replace("white", noise)
    return _under(noise, views, order)


def suspects_feedback(samples: TrainingSet) -> bool:
    """Whether the choice is open, and a loop would rule out the free run."""
    return samples.task.noise == "auto" and loop_detection.loop(samples).matters


def noise_model(best: Trial, team: Workers) -> Verdict | None:
    """The guess that loads or a controller move the measurements."""
    task, model = best.task, best.candidate
    if task.noise != "auto" or not task.samples.ordered:
        return None
    loop = loop_detection.loop(best.views[0])
    error = min(best.error, score(in_whole_runs(model)))
    if not loop.matters and (best.leaves_only_noise or error < settings.DISTURBED):
        return None
    noise = "feedback" if loop.is_closed or advice.looks_unstable(model) else "coloured"
    views = _under(noise, best.views, neighbours.largest_order(task))
    ladder, task = neighbours.ladder(views), views[0].task
    # Disturbances hide what a larger model gains in free run. In a loop its order says nothing.
    sizes = next((s for s in ladder if loop.matters or s[0] > model.n_z), ladder[-1])
    recipe = replace(
        best.recipe.anew(*sizes),
        noise=noise,
        lags=task.samples.lags,
        direct_path=task.structure.feedthrough,
    )
    contest, wanted = opened(views, recipe, team), settings.COLOURED * best.error
    if loop.matters:
        # With too few states for an unstable plant, even a predictor can diverge.
        contest.climb(lambda trial: [] if trial.error < wanted else neighbours.larger(trial))
    found = contest.best
    if found.error < wanted:
        return Verdict(found, loop.matters or keeps_the_plant(found.candidate, model))
    if not loop.matters:
        return Verdict(found, False)
    # The noise model has little to predict, so the errors cannot tell whether the loop is real.
    wins = found.error * settings.CLEAR_GAIN < best.error
    return Verdict(found, wins, (advice.loop_or_plant(found.error, best.error, wins),))


def keeps_the_plant(predictor: Candidate, rival: Candidate) -> bool:
    """Whether the noise model has not cost the plant anything, beside one trained in free run."""
    plant = predictors.plant(predictor)
    growth, steps = predictors.growth(plant), predictors.steps_ahead(plant)
    is_closed = plant.samples.task.noise == "feedback"
    explained = _explained(predictor, plant)
    is_noise = explained < settings.UNEXPLAINED
    # In open loop a plant that does not settle would have shown that in the free run too.
    may_grow = is_closed or is_noise or predictors.growth(rival) > settings.SETTLING
    is_unstable = growth > loop_detection.UNSTABLE
    if is_unstable and not may_grow:
        return False
    if is_unstable and score(plant, steps) < settings.CLEAR_GAIN * score(rival, steps):
        return True
    if explained >= settings.EXPLAINED and not is_closed:
        return False
    integrates = may_grow and predictors.slow_growth(plant) > 1 / loop_detection.UNSTABLE
    ours, theirs = score(plant), score(rival)
    if (is_unstable or integrates) and score(in_whole_runs(rival)) > settings.POOR_ERROR:
        # An integrator adds up its loads, so that the true plant does badly in long runs too.
        ours, theirs = (score(model, settings.FIRST_HORIZON) for model in (plant, rival))
    if score(predictor) < settings.GOOD_ENOUGH:
        # Errors so small may be the record's rounding, which says nothing of disturbances.
        return ours < settings.CLEAR_GAIN * theirs
    return ours < (settings.NOISE_FIT_RATIO if is_noise else settings.NOTICEABLE) * theirs


def _explained(predictor: Candidate, plant: Candidate) -> float:
    """The share of the prediction errors' variance that the inputs explain.

    They are taken as they are, and as the states of the plant in free run, which nothing disturbs.
    It is NaN if that run diverges.
    """
    samples, spans = predictor.samples, predictor.samples.task.samples.spans
    found, rows = predictor.simulate(*spans.T), rows_of(spans)
    settled = np.flatnonzero(rows - np.repeat(*spans.T) > _PAST)
    run = plant.simulate(*spans.T)
    if found is None or run is None or not len(settled):
        return np.nan if run is None else 1.0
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
    if noise == "feedback" and not loop_detection.loop(views[0]).has_direct_path:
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
    return bool((curved + 1e-8 < settings.CLEAR_GAIN * flat).any())
