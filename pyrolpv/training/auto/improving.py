"""Improve: a model, a horizon and a budget give a better model, and that is scored."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pyrolpv.data.arrays import Indices
from pyrolpv.model.record import Stage
from pyrolpv.training.auto import settings
from pyrolpv.training.auto.batched import COLUMNS, ENCODER, FIRST, PART, ROWS
from pyrolpv.training.auto.candidate import Candidate
from pyrolpv.training.auto.cost import Cost
from pyrolpv.training.auto.scoring import score, training_error
from pyrolpv.training.auto.soap import STEPS_A_REPORT, descend
from pyrolpv.training.auto.workers import Workers

_FEWEST_STEPS, _OVERHEAD = 40, 6


@dataclass(frozen=True, eq=False)
class Trial:
    """A candidate with its `score`, and how it was last trained or is to be trained.

    Attributes:
        horizon: The steps in a simulated segment; 0 for least squares.
        effort: Scales the optimiser's number of steps.
        rate_share: Scales its rate.
        close: Whether to fit closely, which gains on clean data and overfits poor data. Rare
            large errors then count more, and a small model's M and network are optimised as one.
    """

    candidate: Candidate
    error: float
    ridge: float
    horizon: int = 0
    effort: float = 1.0
    rate_share: float = 1.0
    close: bool = False
    losses: tuple[float, ...] = ()

    @cached_property
    def training_error(self) -> float:
        return training_error(self.candidate)

    @property
    def error_at_its_horizon(self) -> float:
        """On the training data, in runs as long as the segments that it was trained on."""
        return training_error(self.candidate, self.horizon)

    @cached_property
    def selection_error(self) -> float:
        """What trials of one size are compared by: less is better.

        `error` alone hangs on the one held-out run that is nearest to the edge of the data. Short
        pieces of those runs tell better how a model does on new ones, so they count twice. But
        they need x: from past samples, their error is mostly that of their first state.
        """
        task = self.candidate.samples.task
        if task.predicts or not task.counts_states:
            return self.error
        return float(np.cbrt(self.error * score(self.candidate, settings.PIECE) ** 2))

    @property
    def size_error(self) -> float:
        """What sizes are compared by. The training error steadies it, and shows spare capacity."""
        return float(np.cbrt(self.selection_error**2 * self.training_error))

    @property
    def budget(self) -> tuple[int, float]:
        """The optimiser's number of steps and its rate."""
        length = max(self.horizon / settings.FIRST_HORIZON, 1)
        steps = settings.STEPS * self.effort / length**settings.STEP_FALL
        steps *= (
            1 if self.candidate.n_p or len(self.candidate.encoder) > 1 else settings.LINEAR_SHARE
        )
        steps = min(steps, settings.MOST_WORK * self.effort / self.horizon / self.candidate.M.size)
        rate = self.rate_share * settings.RATE / length**settings.RATE_FALL
        return max(round(steps), _FEWEST_STEPS), rate

    @property
    def work_a_step(self) -> int:
        """The time of an optimiser's step, in that of simulating one sample."""
        return self.horizon + _OVERHEAD

    @property
    def layout(self) -> Indices:
        """(blocks, 3) the first entry, the rows and the columns of the optimiser's matrices."""
        layout = self.candidate.form.layout
        blocks = layout[:, [FIRST, ROWS, COLUMNS]]
        maps = blocks[layout[:, PART] >= ENCODER]
        n_others = maps[0, FIRST]
        if self.close and n_others <= settings.MOST_JOINT:
            return np.vstack([[0, n_others, 1], maps])
        return blocks

    def as_in(self, stage: str) -> Self:
        """With the horizon, the ridge and the closeness that the name of a `stage` gives."""
        words = dict(part.partition(" ")[::2] for part in stage.split(", "))
        ridge = float(words.get("ridge", self.ridge))
        return replace(self, horizon=int(words["horizon"]), ridge=ridge, close="close" in words)

    def stage(self, *, kept: bool, purpose: str = "") -> Stage:
        """What the model's record says of this trial."""
        kind = "linear" if self.horizon else "least squares"
        parts = [purpose, "scheduled" if self.candidate.n_p else kind, self.candidate.name]
        if self.horizon:
            parts.append(f"horizon {self.horizon}")
        if self.candidate.n_p:
            parts.append(f"ridge {self.ridge:.3g}")
        if self.close:
            parts.append("close")
        return Stage(", ".join(filter(None, parts)), np.array(self.losses), self.error, kept)


def improve(trial: Trial, worker: Workers) -> Trial:
    """Train as `trial` says."""
    start, (steps, rate), losses = trial.candidate, trial.budget, list[float]()
    cost = Cost(start, trial.horizon, trial.ridge, worker.rng, trial.close)
    for theta in descend(cost.gradient, start.theta, trial.layout, cost.scales, steps, rate):  # noqa: B007
        worker.report_progress(STEPS_A_REPORT)
        losses.append(cost.loss)
    found = start.with_theta(cost.anchored(theta))
    return replace(trial, candidate=found, error=score(found), losses=tuple(losses))
