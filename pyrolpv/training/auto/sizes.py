"""Choosing n_z and n_p: the smallest that a short search cannot clearly beat with larger ones."""

import math
from collections.abc import Iterator, Sequence
from typing import TypeVar

from pyrolpv.training import capacity
from pyrolpv.training.auto import reduction, settings
from pyrolpv.training.auto.reduced import Reduced
from pyrolpv.training.auto.scoring import share, training_error
from pyrolpv.training.auto.search import Record, search
from pyrolpv.training.auto.workers import Workers
from pyrolpv.training.task import Task

_ORDERS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 26, 32)
_SCHEDULING = (0, 1, 2, 3, 4, 6)
_Size = TypeVar("_Size")


def largest_order(task: Task) -> int:
    """The task's order, or the highest that will be tried."""
    roomy = (n for n in _ORDERS if n <= capacity.OPEN_ORDER or capacity.has_room(task, n))
    return task.order or max(roomy)


def highest_order(views: Sequence[Reduced]) -> int:
    """The highest order that will be tried, and that the samples can fill."""
    task = views[0].task
    rows = len(task.samples.steps) // 2 - task.data.n_inputs - 1
    return min(reduction.rank(views), rows, largest_order(task))


def given_scheduling(task: Task) -> int | None:
    """The task's n_p, or 0 if its structure has nothing to schedule."""
    can_schedule = task.structure.free_entries(1, 1, task.data.n_inputs, task.data.n_outputs)[1]
    return task.n_scheduling if can_schedule.any() else 0


def smallest_good(errors: dict[_Size, float], predicts: bool) -> _Size:
    """The first key whose error, one step ahead or in free run, is practically the least."""
    worth_it = settings.WORTH_IT**settings.RESOLUTION if predicts else settings.WORTH_IT
    least = max(min(errors.values()), 0 if predicts else settings.GOOD_ENOUGH * worth_it)
    return next(size for size, error in errors.items() if error * worth_it <= least)


def searches(
    views: Sequence[Reduced], records: Sequence[Record], effort: float, workers: Workers
) -> Iterator[Record]:
    """A search for each of `records`, side by side."""
    return workers.map(lambda record, worker: search(views, record, effort, worker), records)


def choose(views: Sequence[Reduced], workers: Workers, records: list[Record]) -> tuple[int, int]:
    """The task's order and n_p, with any that it leaves out chosen. The searches join `records`.

    Every size is tried, since errors stay level and then fall again, as where modes come in pairs.
    """
    task = views[0].task

    def price(record: Record) -> float:
        is_free = task.predicts and not task.counts_states
        return settings.STATE_COST**record.order if is_free else 1.0

    def error(record: Record) -> float:
        return record.best.error * price(record)

    def best_of(sizes: list[tuple[int, int]]) -> tuple[int, int]:
        done, probes = [], [Record(*size) for size in sizes]
        records.extend(probes)
        for record in searches(views, probes, settings.PROBE * task.effort, workers):
            done.append(record)
            workers.show(f"tried order {record.order}, n_scheduling {record.n_p}")
            errors = {index: error(record) for index, record in enumerate(done)}
            if task.predicts and len(done) > smallest_good(errors, True) + settings.PATIENCE:
                break
            if not task.predicts and record.best.error <= settings.GOOD_ENOUGH:
                break
        # One held-out run at the edge of the data can hide what a larger model gains. So among
        # the sizes that do well there, the error on the training data has a say too.
        bound = min(map(error, done)) / share(views[0], settings.WORTH_IT)
        means = {
            (r.order, r.n_p): math.sqrt(error(r) * training_error(r.best.candidate) * price(r))
            for r in done
            if error(r) <= bound
        }
        return smallest_good(means, task.predicts)

    order, n_p = task.order, given_scheduling(task)
    if order is None:
        most = highest_order(views)
        orders = sorted({min(size, most) for size in _ORDERS})
        order, _ = best_of([(n, min(2 + n // 5, 6) if n_p is None else n_p) for n in orders])
    # Errors one step ahead cannot tell that one variable is too few for the slow response.
    counts = [n for n in _SCHEDULING if n != 1 or not task.predicts]
    return (order, n_p) if n_p is not None else best_of([(order, n) for n in counts])
