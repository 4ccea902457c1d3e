"""The one loop: propose recipes, train them, and keep the winner."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from pyrolpv.model.record import Stage
from pyrolpv.training.auto import settings
from pyrolpv.training.auto.choosing import trainings
from pyrolpv.training.auto.choosing.neighbours import Rounds, longer
from pyrolpv.training.auto.choosing.recipe import Recipe
from pyrolpv.training.auto.choosing.trial import Trial, loses_only_by_straying, winner
from pyrolpv.training.auto.reducing.training_set import TrainingSet
from pyrolpv.training.auto.workers import Workers


class Verdict(NamedTuple):
    """On another reading of the records: its trial, whether that wins, and any warning."""

    trial: Trial
    wins: bool
    doubts: tuple[str, ...] = ()


class Contest:
    """The best trial so far, which is valid whenever the fit is interrupted, and its history."""

    def __init__(self, first: Trial, team: Workers) -> None:
        self.best, self.team = first, team
        self.stages: list[Stage] = [first.stage(kept=True)]
        self.doubts: list[str] = []
        self.is_interrupted = False
        self._tried: set[tuple[Recipe, ...]] = set()

    def open(self, recipe: Recipe) -> None:
        """Train a recipe that replaces the first trial in any case: its best is yet to come."""
        self._tried.add((recipe,))
        is_probe = self.best.task.order is None or recipe.horizon
        share = settings.PROBE if is_probe else 1
        found = self._trained(recipe, self.team, share)
        self.record([found], found)

    def climb(
        self,
        neighbours: Callable[[Trial], Rounds],
        share: float = settings.PROBE,
        most: float = math.inf,
    ) -> None:
        """Hold up to `most` rounds, while the best trial has neighbours that were not tried."""
        while most > 0:
            recipes = next((r for r in neighbours(self.best) if r not in self._tried), None)
            if recipes is None:
                return
            self._tried.add(recipes)
            if len(recipes) == 1:
                found = [self._trained(recipes[0], self.team, share)]
            else:
                found = list(self.team.map(lambda r, one: self._trained(r, one, share), recipes))
            self.record(found, winner(self.best, found))
            most -= 1

    def test(self, guess: Callable[[Trial, Workers], Verdict | None]) -> bool:
        """Whether a guess about the records is made, and wins."""
        if (verdict := guess(self.best, self.team)) is None:
            return False
        self.record([verdict.trial], verdict.trial if verdict.wins else self.best)
        if verdict.wins and not verdict.trial.recipe.drift:
            # Any doubt so far was about a trend, which this reading explains.
            self.doubts.clear()
        self.doubts += verdict.doubts
        return verdict.wins

    def record(self, trials: Sequence[Trial], best: Trial, purpose: str = "") -> None:
        self.stages += [trial.stage(kept=trial is best, purpose=purpose) for trial in trials]
        self.best = best
        self.team.show(f"order {best.recipe.order}, held-out error {best.error:.3g}")

    def _trained(self, recipe: Recipe, team: Workers, share: float) -> Trial:
        best = self.best
        # From past samples a model converges more slowly, and a probe has to show what it can do.
        if not (best.task.counts_states or best.leaves_only_noise):
            share = max(share, 2 * settings.PROBE)
        share *= best.candidate.samples.effort_factor
        if not recipe.horizon:
            found = trainings.anew(self.best.views, recipe, team, share)
        else:
            found = trainings.onward(best, recipe, team, share)
        if recipe.horizon and math.isinf(found.error) and math.isfinite(best.error):
            # Large steps can throw a lightly damped mode off, which says nothing of the recipe.
            return trainings.onward(best, recipe, team, share, rate=settings.GENTLE_RATE)
        if loses_only_by_straying(found, best) and (rounds := longer(found)):
            return trainings.onward(found, rounds[0][0], team, share)
        return found


def opened(views: Sequence[TrainingSet], recipe: Recipe, team: Workers) -> Contest:
    """A contest of its own, for a recipe that asks for a new start."""
    contest = Contest(trainings.least_squares(views, recipe)[0], team)
    contest.open(recipe)
    return contest
