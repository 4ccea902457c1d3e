"""Choosing n_z and n_p: double a model while that helps, then shrink it while that does no harm."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from pyrolpv.training import capacity
from pyrolpv.training.auto import reduction, scoring, settings
from pyrolpv.training.auto.improving import Trial
from pyrolpv.training.auto.search import SearchLog, probe
from pyrolpv.training.auto.training_set import TrainingSet
from pyrolpv.training.auto.workers import Workers
from pyrolpv.training.task import MOST_STABLE_SCHEDULING, Task

_ORDERS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 26, 32)
_DOUBLED = (1, 2, 4, 8, 16, 32)
#: What a model is shrunk to. Near the top a smaller step would save little, and a brief training
#: does not show what it costs in the end.
_SMALLER_ORDERS, _SCHEDULING = _ORDERS[:-2], (0, 1, 2, 3, 4, 6, 12)
_Size = TypeVar("_Size")


def largest_order(task: Task) -> int:
    """The task's order, or the highest that will be tried."""
    roomy = (n for n in _ORDERS if n <= capacity.OPEN_ORDER or capacity.has_room(task, n))
    return task.order or max(roomy)


def highest_order(views: Sequence[TrainingSet]) -> int:
    """The highest order that will be tried, and that the samples can fill."""
    task = views[0].task
    rows = len(task.samples.steps) // 2 - task.data.n_inputs - 1
    return min(reduction.rank(views), rows, largest_order(task))


def given_scheduling(task: Task) -> int | None:
    """The task's n_p, or 0 if its structure has nothing to schedule."""
    can_schedule = task.structure.free_entries(1, 1, task.data.n_inputs, task.data.n_outputs)[1]
    return task.n_scheduling if can_schedule.any() else 0


def smallest_good(errors: dict[_Size, float], predicts: bool, of_free_run: float) -> _Size:
    """The first key whose error no other cuts to that share, or one step ahead to 99.5%."""
    ratio = settings.CLEAR_GAIN_RATIO**settings.RESOLUTION if predicts else of_free_run
    least = max(min(errors.values()), 0 if predicts else settings.GOOD_ENOUGH * ratio)
    return next(size for size, error in errors.items() if error * ratio <= least)


def choose(views: Sequence[TrainingSet], workers: Workers, logs: list[SearchLog]) -> SearchLog:
    """The probe at the sizes to take, or an empty record if the task gives both.

    All probes join `logs`.
    """
    task, n_p = views[0].task, given_scheduling(views[0].task)
    if task.order is not None and n_p is not None:
        return SearchLog(task.order, n_p)

    def tried(sizes: Sequence[tuple[int, int]], parent: Trial | None) -> list[SearchLog]:
        probes = [SearchLog(*size) for size in sizes]
        logs.extend(probes)
        return list(workers.map(lambda r, worker: probe(views, r, worker, parent), probes))

    def shrink(done: list[SearchLog], sizes: list[tuple[int, int]]) -> SearchLog:
        """Go down through `sizes`, two at a time, for as long as that does as well."""
        chosen = _chosen(done)
        while smaller := [s for s in sizes if s < chosen.sizes and s[1] <= chosen.n_p][-2:]:
            workers.show(f"trying less than order {chosen.order}, n_scheduling {chosen.n_p}")
            # The model itself goes along, so that more training does not flatter the others.
            done = done + tried([*smaller, chosen.sizes], chosen.scheduled)
            before, chosen = chosen, _chosen(done)
            if chosen.sizes >= before.sizes:
                break
        return chosen

    done: list[SearchLog] = []
    for order in [task.order] if task.order else _ladder(views):
        logs.append(SearchLog(order, _ample(task, order) if n_p is None else n_p))
        done.append(probe(views, logs[-1], workers))
        if _is_enough(done):
            break
    chosen = _chosen(done)
    if task.order is None and not chosen.best.candidate.samples.coordinates.separate:
        chosen = shrink(done, [(order, chosen.n_p) for order in _SMALLER_ORDERS])
    if n_p is None:
        # Errors one step ahead cannot tell that one variable is too few for the slow response.
        counts = [count for count in _SCHEDULING if count != 1 or not task.predicts]
        chosen = shrink([chosen], [(chosen.order, count) for count in counts])
    return chosen


def _ladder(views: Sequence[TrainingSet]) -> list[int]:
    """The orders to grow through."""
    most = highest_order(views)
    # One step ahead a state gains little more than its price, which a doubling would overpay.
    orders = {min(order, most) for order in (_ORDERS if views[0].task.predicts else _DOUBLED)}
    if reduction.at_order(views, most)[0].coordinates.separate:
        # A model that reduces nothing counts each entry for itself, and so cannot be shrunk.
        orders.add(max(most - 1, 1))
    return sorted(orders)


def _ample(task: Task, order: int) -> int:
    """A number of scheduling variables that is seldom too few at this order."""
    # One step ahead, spare variables overfit by as much as a state gains.
    count = 3 + order // 5 if task.predicts else order + 2
    return min(count, MOST_STABLE_SCHEDULING if task.stable else _SCHEDULING[-1])


def _is_enough(done: Sequence[SearchLog]) -> bool:
    """Errors in free run can stay level and then fall again, but not those one step ahead."""
    last = done[-1]
    if last.best.candidate.noise:
        return len(done) > done.index(_chosen(done)) + settings.PATIENCE
    return last.best.size_error <= settings.GOOD_ENOUGH


def _chosen(done: Sequence[SearchLog]) -> SearchLog:
    """The smallest that does practically as well as any."""
    task = done[0].best.candidate.samples.task
    price = settings.STATE_COST if task.predicts and not task.counts_states else 1.0
    by_size = sorted(done, key=lambda log: (log.sizes, log.best.size_error))
    errors = {log: log.best.size_error * price**log.order for log in by_size}
    if not task.predicts:
        # Sensor noise adds the same to each, and would hide what a larger model gains.
        best = min(errors, key=errors.__getitem__)
        noise = min(scoring.white_error(best.best.candidate), errors[best])
        shared = settings.NOISE_LEFT_OUT * noise**2 if np.isfinite(noise) else 0
        errors = {log: np.sqrt(error**2 - shared) for log, error in errors.items()}
    return smallest_good(errors, task.predicts, settings.SIZE_GAIN_RATIO)
