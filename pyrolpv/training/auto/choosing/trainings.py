"""The two ways to train a recipe: from new starts, or onward from another trial."""

import math
from collections.abc import Sequence
from dataclasses import replace

from pyrolpv.training.auto import settings
from pyrolpv.training.auto.choosing.recipe import Recipe
from pyrolpv.training.auto.choosing.trial import Trial
from pyrolpv.training.auto.core import resonances, scoring, starts
from pyrolpv.training.auto.core.improving import improve
from pyrolpv.training.auto.core.truncation import shrunk
from pyrolpv.training.auto.diagnosing import drift
from pyrolpv.training.auto.reducing.training_set import TrainingSet
from pyrolpv.training.auto.workers import Workers


def least_squares(views: Sequence[TrainingSet], recipe: Recipe) -> list[Trial]:
    """The first models from the best on, each with the ridge and the horizon to begin with."""
    parts = [view if recipe.direct_path else view.without_direct_path() for view in views]
    models = starts.first_models(parts, recipe.order)
    named = [model for model in models if model.name == recipe.start] or models
    task, firsts = views[0].task, sorted(named, key=scoring.score)
    ridge, horizon = settings.LIGHT_RIDGE, horizons(views[0])[0]
    if not task.predicts:
        # Errors that last are fewer pieces of evidence than there are samples.
        ridge = max(settings.RIDGE, scoring.persistence(firsts[0]) / settings.STEPS_PER_RIDGE)
    linear = replace(recipe, n_scheduling=0, modes=0, ridge=ridge, horizon=horizon)
    return [Trial(replace(linear, start=first.name), first, views) for first in firsts]


def anew(views: Sequence[TrainingSet], recipe: Recipe, team: Workers, share: float) -> Trial:
    """Train every first model with that share of the effort, and that share of them again."""
    firsts, n_p = least_squares(views, recipe), recipe.n_scheduling
    if firsts[0].is_exact:
        return firsts[0]

    def opened(first: Trial, worker: Workers) -> Trial:
        start = replace(first, candidate=starts.widened(first.candidate, n_p, worker.rng))
        return onward(start, replace(first.recipe, n_scheduling=n_p), worker, share, is_new=True)

    def continued(trial: Trial, worker: Workers) -> Trial:
        second = replace(trial.recipe, horizon=usual_horizon(views[0]))
        return onward(trial, second, worker, share, is_new=True)

    count = math.ceil(len(firsts) * min(share * recipe.effort, 1))
    survivors = _ranked(list(team.map(opened, firsts)))[:count]
    found = _ranked(list(team.map(continued, survivors)))[0]
    if recipe.modes and found.missing_mode:
        with_modes = onward(found, replace(found.recipe, modes=recipe.modes), team, share)
        found = min(found, with_modes, key=lambda trial: trial.loss)
    # Without noise, least squares can be better than the optimiser's single precision.
    return found if n_p or found.loss < firsts[0].loss else firsts[0]


def _ranked(trials: list[Trial]) -> list[Trial]:
    return sorted(trials, key=lambda t: t.steadied_losses.mean()) if trials[1:] else trials


def onward(
    parent: Trial,
    recipe: Recipe,
    team: Workers,
    share: float,
    *,
    rate: float = 1.0,
    is_new: bool = False,
) -> Trial:
    """Train a recipe from the model of one that is at least as large, or that lacks a mode.

    Args:
        share: Of the recipe's effort.
        rate: Scales the size of the optimiser's steps.
        is_new: Whether the model has only just been started.
    """
    # A first model from past samples has far to go, which a short training needs large steps for.
    if (
        is_new
        and share * recipe.effort < 1
        and not (parent.task.counts_states or parent.task.predicts)
    ):
        rate *= 2

    while parent.recipe.modes < recipe.modes and parent.missing_mode:
        order, modes = parent.recipe.order + 2, parent.recipe.modes + 1
        model = resonances.with_resonance(parent.candidate, parent.missing_mode)
        model = starts.widened(model, recipe.n_scheduling, team.rng)
        parent = Trial(replace(recipe, order=order, modes=modes), model, parent.views)
        if order > recipe.order:
            # Only training shows which states the mode makes needless.
            parent = onward(parent, parent.recipe, team, share)

    def trained(parent: Trial, worker: Workers) -> Trial:
        model = shrunk(
            parent.candidate, recipe.order, recipe.n_scheduling, recipe.horizon, worker.rng
        )
        if not recipe.direct_path:
            model = model.without_direct_path()
        # A least-squares model is too rough to improve on a trend.
        if recipe.drift and (parent.costs or not model.samples.trend.any()):
            model = drift.detrended(model)
        model, costs = improve(
            model, recipe.horizon, recipe.ridge, share * recipe.effort, rate, is_new, worker
        )
        views = [
            view.with_trend_of(model.samples) if recipe.drift else view for view in parent.views
        ]
        return Trial(recipe, model, views, costs)

    return next(team.map(trained, [parent]))


def usual_horizon(samples: TrainingSet) -> int:
    """The second, at which recipes are compared unless their models stray."""
    return horizons(samples)[:2][-1]


def horizons(samples: TrainingSet, most: int = settings.LONGEST_HORIZON) -> list[int]:
    """Growing lengths of segments, up to the longest stretch."""
    task, longest = samples.task, min(samples.longest_stretch, most)
    first = settings.FIRST_HORIZON * (1 if task.counts_states and not task.predicts else 2)
    # Past samples give the first state only roughly, and a free run has to outlast their memory.
    while first < task.samples.lags and not (task.counts_states or task.predicts):
        first *= 2
    return [*(first * 4**i for i in range(10) if 1.5 * first * 4**i <= longest), longest]
