"""The recipes to try next, given the best trial. A new idea is a new function here.

Each gives rounds, in the order in which to try them. The recipes of a round are trained side by
side. Where the best trial's own is among them, that is so that more training flatters none.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace

from pyrolpv.training import capacity
from pyrolpv.training.auto import settings
from pyrolpv.training.auto.choosing.recipe import Recipe
from pyrolpv.training.auto.choosing.trainings import horizons
from pyrolpv.training.auto.choosing.trial import Trial
from pyrolpv.training.auto.reducing import reduction
from pyrolpv.training.auto.reducing.training_set import TrainingSet
from pyrolpv.training.task import MOST_STABLE_SCHEDULING, Task

Rounds = list[tuple[Recipe, ...]]

#: The sizes that a model grows through, and is shrunk to. Near the top a smaller step would save
#: little, and a brief training does not show what it costs in the end.
_DOUBLED = 2, 4, 8, 16, 32
_ORDERS, _SCHEDULING = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20), (1, 2, 3, 4, 6, 12)


def largest_order(task: Task) -> int:
    """The task's order, or the highest that will be tried."""
    roomy = (n for n in range(capacity.OPEN_ORDER, _DOUBLED[-1] + 1) if capacity.has_room(task, n))
    return task.order or max(roomy, default=capacity.OPEN_ORDER)


def ladder(views: Sequence[TrainingSet]) -> list[tuple[int, int]]:
    """The growing (order, n_p) that the task leaves open and the samples can fill."""
    task = views[0].task
    rows = len(task.samples.steps) // 2 - task.data.n_inputs - 1
    most = min(reduction.rank(views), rows, largest_order(task))
    if task.order:
        return [(task.order, _ample(task, task.order))]
    # A plant is no less nonlinear for having few states, so the last size keeps its variables.
    orders = _DOUBLED[: bisect_left(_DOUBLED, most) + 1]
    return [(min(order, most), _ample(task, order)) for order in orders]


def _given_scheduling(task: Task) -> int | None:
    """The task's n_p, or 0 if its structure has nothing to schedule."""
    can_schedule = task.structure.free_entries(1, 1, task.data.n_inputs, task.data.n_outputs)[1]
    return task.n_scheduling if can_schedule.any() else 0


def _ample(task: Task, order: int) -> int:
    """The given n_p, or one that is seldom too few at this order."""
    # One step ahead, spare variables overfit by as much as a state gains.
    return _allowed(task, 3 + order // 5 if task.predicts else 1 + math.ceil(0.7 * order))


def _allowed(task: Task, count: int) -> int:
    """The given n_p, or as much of `count` as may be chosen."""
    if (given := _given_scheduling(task)) is not None:
        return given
    return min(count, MOST_STABLE_SCHEDULING if task.stable else _SCHEDULING[-1])


def larger(best: Trial) -> Rounds:
    """The next sizes. A free run's error can stay level and then fall, so it gets two tries."""
    recipe, task = best.recipe, best.task
    if best.is_good_enough:
        return []
    sizes = ladder(best.views)
    if task.order is None and not (task.predicts or best.leaves_only_noise):
        # A model that has run out of states may still gain from more variables.
        order, n_p = sizes[-1]
        sizes.append((order, _allowed(task, 2 * n_p)))
    sizes = sorted({size for size in sizes if size > (recipe.order, recipe.n_scheduling)})
    is_poor = best.error > settings.DISTURBED and not best.leaves_only_noise
    tries = 2 if is_poor and not task.predicts else 1
    rounds: Rounds = [(recipe.anew(*size),) for size in sizes[:tries]]
    # Modes can be added up to fit anything, so each has to beat the next new start too.
    return [sum(one_more_mode(best) + rounds[:1], ()), *rounds[1:]] if rounds else []


def same_again(best: Trial) -> Rounds:
    """Without x a small model converges slowly, and a larger one would win by that alone."""
    task = best.task
    is_slow = not (task.counts_states or task.predicts or best.leaves_only_noise)
    # A poor model lacks something, and more training would only fit it to any disturbances.
    is_near = best.error < settings.DISTURBED and not best.is_good_enough
    return [(best.recipe,)] if is_slow and is_near and task.order is None else []


def one_more_mode(best: Trial) -> Rounds:
    """A resonance that the errors show. At the highest order it takes the place of two states."""
    recipe = best.recipe
    if not best.missing_mode or (order := min(recipe.order + 2, ladder(best.views)[-1][0])) < 2:
        return []
    n_p = recipe.n_scheduling and max(recipe.n_scheduling, _ample(best.task, order))
    return [(recipe, replace(recipe, order=order, n_scheduling=n_p, modes=recipe.modes + 1))]


def fewer_states(best: Trial) -> Rounds:
    recipe, task = best.recipe, best.task
    if task.order is not None or recipe.order == 1:
        return []
    if best.candidate.samples.coordinates.separate:
        # A model that reduces nothing counts each entry for itself, and so cannot be cut.
        return [(recipe.anew(recipe.order - 1, _ample(task, recipe.order - 1)),)]
    orders = _below(recipe.order, _ORDERS)
    return [(recipe, *(replace(recipe, order=order) for order in orders))]


def fewer_variables(best: Trial) -> Rounds:
    recipe, task = best.recipe, best.task
    # Errors one step ahead cannot tell that one variable is too few for the slow response.
    counts = _below(recipe.n_scheduling, _SCHEDULING[task.predicts :])
    if task.n_scheduling is not None or not counts:
        return []
    return [(recipe, *(replace(recipe, n_scheduling=count) for count in counts))]


def _below(size: int, choices: Sequence[int]) -> list[int]:
    """The next smaller choice, and the one at half the size."""
    found = {max((n for n in choices if n <= most), default=0) for most in (size // 2, size - 1)}
    return sorted(found - {0})


def linear(best: Trial) -> Rounds:
    """Even a given n_p must earn its place."""
    recipe = best.recipe
    rival = replace(recipe.anew(recipe.order, 0), modes=recipe.modes)
    return [(rival,)] if recipe.n_scheduling else []


def no_direct_path(best: Trial) -> Rounds:
    """Noise in a D that should be zero is most of a Bode plot's error at high frequencies."""
    recipe, samples = best.recipe, best.candidate.samples
    has_path = recipe.direct_path and samples.u.size and samples.y.size
    if not has_path or best.is_exact or best.task.options["structure"] is not None:
        return []
    return [(recipe, replace(recipe, direct_path=False))]


def longer(best: Trial) -> Rounds:
    """Longer segments, for a model that strays in whole runs."""
    lengths = horizons(best.candidate.samples) if best.strays else []
    return [(replace(best.recipe, horizon=h),) for h in lengths if h > best.recipe.horizon]


def other_ridges(best: Trial) -> Rounds:
    """Less ridge where there is more to learn, and more where the model overfits."""
    factors = [] if best.leaves_only_noise else [1 / settings.RIDGE_FACTOR]
    if best.error > settings.NOTICEABLE * best.training_error:
        factors.append(settings.RIDGE_FACTOR)
    recipes = tuple(replace(best.recipe, ridge=best.recipe.ridge * factor) for factor in factors)
    return [recipes] if recipes and best.recipe.n_scheduling else []
