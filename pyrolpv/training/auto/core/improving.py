"""Improve: a model, a horizon and a budget give a better model."""

import numpy as np

from pyrolpv.data.arrays import Indices
from pyrolpv.training.auto import settings
from pyrolpv.training.auto.core.batched import COLUMNS, ENCODER, FIRST, PART, ROWS
from pyrolpv.training.auto.core.candidate import Candidate
from pyrolpv.training.auto.core.cost import Cost
from pyrolpv.training.auto.core.soap import STEPS_A_REPORT, descend
from pyrolpv.training.auto.workers import Workers

_FEWEST_STEPS = 40


def budget(model: Candidate, horizon: int, effort: float) -> tuple[int, float]:
    """The optimiser's number of steps and its rate."""
    length = max(horizon / settings.FIRST_HORIZON, 1)
    steps = settings.STEPS * effort / length**settings.STEP_FALL
    if not model.n_p and len(model.encoder) == 1:
        steps *= settings.LINEAR_SHARE
    steps = min(steps, settings.MOST_WORK * effort / horizon / model.M.size)
    return max(round(steps), _FEWEST_STEPS), settings.RATE / length**settings.RATE_FALL


def improve(
    start: Candidate,
    horizon: int,
    ridge: float,
    effort: float,
    rate_share: float,
    is_new: bool,
    worker: Workers,
) -> tuple[Candidate, tuple[float, ...]]:
    """The trained model, and its cost as the training went."""
    (steps, rate), costs = budget(start, horizon, effort), list[float]()
    cost, blocks = (
        Cost(start, horizon, ridge, worker.rng),
        _blocks(start, effort >= 1 and not is_new),
    )
    for theta in descend(cost.gradient, start.theta, blocks, cost.scales, steps, rate * rate_share):  # noqa: B007
        worker.report_progress(STEPS_A_REPORT)
        costs.append(cost.loss)
    return start.with_theta(cost.anchored(theta)), tuple(costs)


def _blocks(model: Candidate, may_join: bool) -> Indices:
    """(blocks, 3) the first entry, the rows and the columns of the optimiser's matrices.

    A small model's M and network are one, which nearly gives Gauss and Newton's steps. That pays
    only over many steps, and leads a new model astray.
    """
    layout = model.form.layout
    blocks = layout[:, [FIRST, ROWS, COLUMNS]]
    maps = blocks[layout[:, PART] >= ENCODER]
    if may_join and maps[0, FIRST] <= settings.MOST_JOINT:
        return np.vstack([[0, maps[0, FIRST], 1], maps])
    return blocks
