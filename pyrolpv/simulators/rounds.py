"""An exploration's rounds: run, fit, test, and go on while that is worth it."""

import math
import warnings
from itertools import count
from typing import Any

from pyrolpv.data.dataset import counted
from pyrolpv.data.names import checked_names
from pyrolpv.errors import DataWarning, FitError, FitWarning, OptionError, warn
from pyrolpv.model.model import Model
from pyrolpv.model.record import INTERRUPTED, LIMIT
from pyrolpv.model.scoring import Score
from pyrolpv.simulators import pilot
from pyrolpv.simulators.campaign import Campaign
from pyrolpv.simulators.exploration import Exploration, Round
from pyrolpv.simulators.goal import Goal, worst_error
from pyrolpv.simulators.planner import Planner
from pyrolpv.simulators.ranges import in_words
from pyrolpv.simulators.running import Run, as_dataset
from pyrolpv.training.fitting import fit
from pyrolpv.training.options import Autoencoder

#: The test runs have this share of the samples that a model is trained on.
_TESTED = 0.25
#: The samples of a first round that aims at an error, and its share of them if none is asked.
_FIRST_ROUND, _FIRST_SHARE = 2_000, 0.25
#: The least and the most times the data of the round before. A fit's time grows slowly with its
#: data, so many small rounds would cost more than the last.
_GROWTH = 3, 16
#: A few runs may decide an error, so one above this share of the goal has to be met twice.
_NARROW = 0.5
#: More data is of no use once the error falls by less than this power of it.
_STALLED = 0.1
#: The fewest runs to learn from, and those to test on if the budget allows. An error varies much
#: from run to run.
_FEWEST_RUNS, _TEST_RUNS = 4, 8
#: A shorter run is dropped, without x and with it.
_SHORTEST_RUN = 16, 4


class Rounds:
    """The state of an exploration, which is valid whenever it is interrupted."""

    def __init__(
        self, campaign: Campaign, budget: int, goal: Goal | None, options: dict[str, Any]
    ) -> None:
        self.campaign, self.budget, self.goal, self.options = campaign, budget, goal, options
        self.plant, self.indices = campaign.workers.plant, count()
        self.done: list[Round] = []
        self.notes: list[str] = []
        self.limit = ""

    def run(self, planned: int, seed: int) -> None:
        campaign = self.campaign
        pace = pilot.pace(self.plant, campaign.make, planned // (24 * (len(self.plant.inputs) + 1)))
        if pace is None:
            raise campaign.why_runs_fail()
        if self.goal:
            width = next(iter(campaign.runs.values())).y.shape[1]
            self.goal.check(checked_names("y", self.plant.y_names, width))
        self.planner = Planner.of(self.plant, pace, planned, seed)
        most = (self.budget - campaign.samples) / (1 + _TESTED)
        if most < _FEWEST_RUNS * self.planner.length:
            least = campaign.samples + math.ceil((1 + _TESTED) * _FEWEST_RUNS * self.planner.length)
            raise OptionError(
                f"samples is {self.budget:,}, but the step tests and a few runs take {least:,}."
            )
        if self.plant.envelope:
            # The step tests are small, and tell only roughly how far large steps go.
            first = self._more(0, fewest=min(_TEST_RUNS, int(most) // (2 * self.planner.length)))
            self.planner = self.planner.after(first, self.plant.envelope) if first else self.planner
        if self.goal:
            self._pursue(self.goal, most)
            return
        if _FIRST_SHARE * most >= _FIRST_ROUND / 2:
            self._round(_FIRST_SHARE * most)
        self._round(most)

    def _pursue(self, goal: Goal, most: float) -> None:
        """Hold rounds of up to `most` samples, until the goal is met or more data is of no use."""
        size, keeps_order = float(max(_FIRST_ROUND, 8 * self.planner.length)), False
        while size <= most / (1 + _TESTED):
            score = self._round(size, keeps_order)
            affords_two_tests = self.budget - self.campaign.samples >= 2 * _TESTED * size
            if _NARROW < goal.excess(score) <= 1 and affords_two_tests:
                score = self._tested()
            if goal.excess(score) <= 1:
                # Those runs have chosen where to stop, so the score needs others.
                why = "It was met on other runs, so a few runs may decide it"
                self._note_any_shortfall(goal, self._tested(), why)
                return
            is_stalled = self._is_stalled(goal, score)
            if is_stalled and not keeps_order:
                self._note_any_shortfall(goal, self._tested(), "More data hardly lowered it")
                return
            # What stalls at a kept order needs a higher one, not new runs.
            growth = 1 + _TESTED if is_stalled else _growth(goal.excess(score))
            # A larger model costs much time, so data alone gets one chance where it may well do.
            is_open = self.options.get("order") is None and not keeps_order
            size, keeps_order = size * growth, is_open and growth < _GROWTH[1]
        why = f"The budget of {self.budget:,} samples ended too soon"
        self._note_any_shortfall(goal, self._round(most), why)

    def _round(self, size: float, keeps_order: bool = False) -> Score:
        self._more(size - _size(self.usable_runs()))
        self._fit({"order": self.done[-1].model.order} if keeps_order else {})
        return self._tested()

    def usable_runs(self) -> list[Run]:
        """All but the step tests, in the order of their plan."""
        runs = self.campaign.runs
        return [runs[n] for n in sorted(runs) if n.startswith("run") and _is_usable(runs[n])]

    def _more(self, wanted: float, fewest: int = 0) -> list[Run]:
        """New runs of about so many samples, within the budget."""
        found, dropped, length = list[Run](), list[Run](), self.planner.length
        while True:
            needed = max(round((wanted - _size(found)) / length), fewest - len(found))
            needed = min(needed, (self.budget - self.campaign.samples) // length)
            if needed <= 0:
                return found
            indices = [next(self.indices) for _ in range(needed)]
            runs = self.campaign.make({f"run{i:06d}": self.planner.request(i) for i in indices})
            for run in runs.values():
                (found if _is_usable(run) else dropped).append(run)
            if len(dropped) > 20 + 10 * len(found):
                raise FitError(
                    f"{len(dropped)} of {len(dropped) + len(found)} runs left the envelope within "
                    f"a few samples, the last with {in_words(dropped[-1].outside)}. Give a shorter "
                    "dt, narrower ranges of the inputs or a wider envelope."
                )

    def _fit(self, sizes: dict[str, Any]) -> None:
        data, last = as_dataset(self.plant, self.usable_runs()), self.done[-1:]
        self.campaign.bar.set_postfix_str(f"fitting {data.n_samples:,} samples")
        # A start would bring its own projection, in place of one that is given.
        is_learned = isinstance(self.options.get("projection", ""), str | Autoencoder)
        start = last[0].model if last and is_learned else None
        with warnings.catch_warnings(record=True, action="always") as caught:
            model = fit(data, start=start, progress=False, **self.options | sizes)
        # At a kept order the advice would be to leave out an option that the user never gave.
        self.limit = "" if sizes else model.training.settings.get(LIMIT, "")
        is_whole = INTERRUPTED not in model.training.settings
        if last and is_whole and _is_worse(model, last[0].score):
            model, caught = last[0].model, list(last[0].cautions)
        # A model that was tested is worth more than one that is half trained.
        if is_whole or not last:
            self.done.append(Round(model, data.n_samples, caught or ()))
        if not is_whole:
            raise KeyboardInterrupt

    def _tested(self) -> Score:
        """The last model's score on new runs. A later round learns from them."""
        last = self.done[-1] = self.done[-1]._replace(score=None, tests=())
        left = (self.budget - self.campaign.samples) // self.planner.length
        runs = self._more(_TESTED * last.samples, fewest=min(_TEST_RUNS, left // 2))
        if not runs:
            raise FitError("The budget left no run to test on.")
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            # A parameter may well lie a little beyond those of the first runs.
            score = last.model.score(as_dataset(self.plant, runs), math.inf)
        self.done[-1] = last._replace(score=score, tests=runs)
        self.campaign.bar.set_postfix_str(f"error {worst_error(score):.2%}")
        return score

    def _is_stalled(self, goal: Goal, score: Score) -> bool:
        """Whether it is hardly better than the last model that had much less data."""
        samples = self.done[-1].samples
        smaller = [each for each in self.done if 2 * each.samples <= samples]
        if not smaller:
            return False
        # On the same runs, since some are much harder than others.
        earlier = goal.excess(_score_beside(smaller[-1].model, score))
        return goal.excess(score) * (samples / smaller[-1].samples) ** _STALLED > earlier

    def _note_any_shortfall(self, goal: Goal, score: Score, why: str) -> None:
        if goal.excess(score) > 1:
            note = f"The error was not reached: {goal.shortfall(score)}. {why}. {self.limit}"
            self.notes.append(note.rstrip())

    def result(self) -> Exploration:
        failures = self.campaign.failures
        if failures:
            self.notes.append(
                f"{counted(len(failures), 'run')} failed, and failures has their inputs. The "
                f"first: {failures[0]!r}"
            )
        # Those of earlier fits were about models that are gone.
        for caught in self.done[-1].cautions if self.done else ():
            warn(str(caught.message), caught.category)
        for note in self.notes:
            warn(note, FitWarning)
        return Exploration._of(self.plant, self.done, self.usable_runs(), failures, self.notes)


def _growth(excess: float) -> float:
    """An error usually falls with the root of the data. A little more is asked, to be sure."""
    return min(max(1.3 * excess**2, _GROWTH[0]), _GROWTH[1])


def _is_worse(model: Model, before: Score | None) -> bool:
    """Than the last one, even on runs that only this one has learned from."""
    return before is not None and worst_error(_score_beside(model, before)) > worst_error(before)


def _score_beside(model: Model, other: Score) -> Score:
    with warnings.catch_warnings(action="ignore"):
        return model.score(other.data, math.inf)


def _is_usable(run: Run) -> bool:
    return len(run.u) >= _SHORTEST_RUN[run.x.shape[1] > 0]


def _size(runs: list[Run]) -> int:
    return sum(len(run.u) for run in runs)
