"""Where the loop begins: the first trial, and the first recipe to train."""

from collections.abc import Sequence
from dataclasses import replace

from pyrolpv.training.auto import settings
from pyrolpv.training.auto.choosing import neighbours, noise_choice, trainings
from pyrolpv.training.auto.choosing.contest import Contest
from pyrolpv.training.auto.choosing.recipe import Recipe
from pyrolpv.training.auto.choosing.trial import Trial
from pyrolpv.training.auto.core.transplanting import transplanted
from pyrolpv.training.auto.reducing.training_set import TrainingSet
from pyrolpv.training.task import Task


def smallest(task: Task) -> tuple[list[TrainingSet], Recipe]:
    """The task's samples, and the recipe for a new model of the least sizes that it allows."""
    views = noise_choice.as_asked(task, neighbours.largest_order(task))
    return views, first_recipe(views, *neighbours.ladder(views)[0])


def first_recipe(views: Sequence[TrainingSet], order: int, n_p: int) -> Recipe:
    task = views[0].task
    return Recipe(
        order=order,
        n_scheduling=n_p,
        lags=task.samples.lags,
        noise=task.noise if task.predicts else "white",
        screened=task.noise != "white",
        drift=task.noise == "drift",
        direct_path=task.structure.feedthrough,
        effort=max(task.effort, settings.LEAST_EFFORT),
    )


def first_trial(task: Task) -> tuple[Trial, Recipe]:
    """The task's `start` or else a least-squares model, and the first recipe to train."""
    views, recipe = smallest(task)
    if task.start is None:
        return trainings.least_squares(views, recipe)[0], recipe
    recipe = recipe.anew(task.start.order, task.start.n_scheduling)
    earlier = Recipe.of(task.start.training) or trainings.least_squares(views, recipe)[0].recipe
    recipe = replace(
        recipe,
        start=earlier.start,
        modes=earlier.modes,
        ridge=earlier.ridge,
        horizon=trainings.usual_horizon(views[0]),
    )
    return Trial(recipe, transplanted(task.start, views, earlier.start), views), recipe


def tried_start_suffices(contest: Contest) -> bool:
    """Train any `start` by its own recipe, and say whether that leaves nothing to search for."""
    first, start = contest.best, contest.best.task.start
    if start is None or (earlier := Recipe.of(start.training)) is None:
        return False
    has_path = first.recipe.direct_path and (
        earlier.direct_path or first.task.options["structure"] is not None
    )
    contest.open(replace(first.recipe, direct_path=has_path))
    best, before = contest.best, float(start.training.settings["held_out_error"])
    # A predictor leaves white errors even of a wrong plant, so it has to match its earlier ones.
    is_done = best.is_good_enough or (best.leaves_only_noise and not best.task.predicts)
    if is_done or (best.task.predicts and best.error < settings.NOTICEABLE * before):
        return True
    surplus = best.candidate.samples.surplus
    if surplus > 1 and best.task.noise == "white" and not neighbours.larger(first):
        # The search's trainings are too short for so much data, and spoil a model as often as they
        # improve it. Their time goes to the last training.
        contest.climb(neighbours.longer, share=1)
        recipe = contest.best.recipe
        contest.best = replace(contest.best, recipe=replace(recipe, effort=surplus * recipe.effort))
        return True
    contest.best = first
    return False
