"""The entry points of training."""

from typing import Any

from pyrolpv.training.task import checked_task


def fit(data: Any, **options: Any) -> Any:
    from pyrolpv.training.paper import recipe

    task = checked_task(data, **options)
    return recipe.fit(task, task.order, task.n_scheduling, task.optimizer, [])
