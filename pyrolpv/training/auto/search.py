"""Search: from the first models to the one with the least held-out error."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, cycle, islice, repeat

import numpy as np

from pyrolpv.model.record import Stage
from pyrolpv.training.auto import settings
from pyrolpv.training.auto.improving import Trial, improve
from pyrolpv.training.auto.scoring import equivalent_ratio, has_blocks, persistence, score
from pyrolpv.training.auto.starts import first_models, widened
from pyrolpv.training.auto.training_set import TrainingSet, stretches
from pyrolpv.training.auto.truncation import shrunk
from pyrolpv.training.auto.workers import Workers

#: Single precision cannot tell a smaller error from none.
_EXACT = 1e-5


@dataclass(eq=False)
class SearchLog:
    """The trials of one search at these sizes. It is valid whenever the search is interrupted."""

    order: int
    n_p: int
    trials: list[Trial] = field(default_factory=list)
    stages: list[Stage] = field(default_factory=list)

    @property
    def sizes(self) -> tuple[int, int]:
        return self.order, self.n_p

    @property
    def best(self) -> Trial:
        return min(self.trials, key=lambda trial: trial.selection_error / _margin(trial))

    @property
    def scheduled(self) -> Trial | None:
        """The best trial that is not linear."""
        return min((t for t in self.trials if t.candidate.n_p), key=_selection_error, default=None)

    def add(self, trials: Iterable[Trial]) -> list[Trial]:
        before = len(self.trials)
        for trial in trials:
            self.trials.append(trial)
            self.stages.append(trial.stage(kept=self.best is trial))
        return self.trials[before:]


def search(
    views: Sequence[TrainingSet],
    log: SearchLog,
    effort: float,
    workers: Workers,
    parent: Trial | None = None,
) -> SearchLog:
    """Fill `log`: successive halving at ever longer horizons, and then other ridges for its winner.

    `parent` is a trained model, at least as large, to shrink and go on from.
    """
    rounds = round(settings.RIDGE_ROUNDS * effort)
    if _is_trained(log, parent):
        effort *= settings.WARM_START_EFFORT
    _successive_halving(views, log, horizons_for(views[0]), effort, workers, parent)
    _vary_ridge(views[0], log, rounds, effort, workers)
    return log


def probe(
    views: Sequence[TrainingSet], log: SearchLog, workers: Workers, parent: Trial | None = None
) -> SearchLog:
    """A brief `search`, which is enough to compare sizes."""
    effort = settings.PROBE * views[0].task.effort * views[0].effort_factor
    _successive_halving(views, log, horizons_for(views[0])[:2], effort, workers, parent)
    return log


def _successive_halving(
    views: Sequence[TrainingSet],
    log: SearchLog,
    horizons: list[int],
    effort: float,
    workers: Workers,
    parent: Trial | None,
) -> None:
    """Least squares, then rounds that ever fewer models survive. A linear model goes along."""
    initial = log.add(least_squares(views, log.order))
    if initial[0].error < _EXACT:
        return
    counts, survivors = [math.ceil(count * effort) for count in settings.SURVIVORS], []
    warm_start = parent if log.n_p else None
    is_trained = _is_trained(log, parent)
    if is_trained:
        horizons = horizons[1:] or horizons
    else:
        starts = islice(cycle(initial), max(len(initial), counts[0]))
        survivors = [with_random_network(first, log.n_p, workers.rng) for first in starts]
    if warm_start is not None:
        model = shrunk(warm_start, log.order, log.n_p, workers.rng)
        survivors.append(replace(initial[0], candidate=model, rate_share=settings.WARM_START_RATE))
    linear = [with_random_network(initial[0], 0, workers.rng)] if log.n_p else []
    # Each survivor goes on from its last model, which may be worse for a while.
    level = 0
    for count in islice(chain(counts, repeat(counts[-1])), len(horizons)):
        found = _train(log, survivors + linear, horizons[level], effort, workers)
        linear = [t for t in found[len(survivors) :] if t.error < 3 * log.best.error]
        ranked = sorted(found[: len(survivors)], key=_selection_error)
        if level == 0 and views[0].task.effort < 1 and ranked[0].error > initial[0].error:
            # Models that are all worse than least squares rank by luck: no place to save effort.
            count = settings.SURVIVORS[0]
        survivors = ranked[:count]
        if _needs_longer_runs(survivors[0]):
            level += 1
        elif is_trained:
            break


def with_random_network(first: Trial, n_p: int, rng: np.random.Generator) -> Trial:
    """A least-squares model, ready to be trained with `n_p` scheduling variables."""
    return replace(first, candidate=widened(first.candidate, n_p, rng))


def _is_trained(log: SearchLog, parent: Trial | None) -> bool:
    """Whether the model that comes of `parent` is so far ahead that new starts cannot catch up."""
    return parent is not None and log.order * log.n_p > settings.SMALL_MODEL


def _vary_ridge(
    samples: TrainingSet, log: SearchLog, rounds: int, effort: float, workers: Workers
) -> None:
    """Try a closer and a looser fit, and go on in the better direction while that helps."""
    if (best := log.scheduled) is None:
        return
    factors = [1 / settings.RIDGE_FACTOR]
    # Errors one step ahead hardly show the bias that more ridge gives the slow response.
    if best.error > settings.OVERFITTED * best.training_error and not samples.task.predicts:
        factors.append(settings.RIDGE_FACTOR)
    for _ in range(rounds):
        jobs = [replace(best, ridge=best.ridge * factor, close=factor < 1) for factor in factors]
        found = _train(log, jobs, best.horizon, effort * samples.effort_factor, workers)
        winner = min(found, key=_selection_error)
        if (
            not winner.selection_error
            < equivalent_ratio(samples, settings.PROGRESS) * best.selection_error
        ):
            break
        best, factors = winner, [factors[found.index(winner)]]


def _needs_longer_runs(trial: Trial) -> bool:
    # Without x, the error in short runs is mostly that of their first states, and tells nothing.
    task = trial.candidate.samples.task
    if task.predicts or not task.counts_states:
        return True
    return drifts(trial.training_error, trial.error_at_its_horizon, trial)


def least_squares(views: Sequence[TrainingSet], order: int) -> list[Trial]:
    """The first models, from the best on, with the ridge to train them with."""
    initial = sorted((Trial(m, score(m), 0.0) for m in first_models(views, order)), key=_error)
    ridge = settings.PREDICTOR_RIDGE
    if not views[0].task.predicts:
        # Errors that last are fewer pieces of evidence than there are samples.
        ridge = max(settings.RIDGE, persistence(initial[0].candidate) / settings.STEPS_PER_RIDGE)
    return [replace(first, ridge=ridge) for first in initial]


def _train(
    log: SearchLog, trials: Iterable[Trial], horizon: int, effort: float, workers: Workers
) -> list[Trial]:
    jobs = (replace(trial, horizon=horizon, effort=effort) for trial in trials)
    found = log.add(workers.map(improve, jobs))
    workers.show(f"held-out error {log.best.error:.3g}")
    return found


def drifts(whole: float, pieces: float, judged: Trial) -> bool:
    """Whether whole runs add an error that matters to that of shorter runs, on the training data.

    It is held against the `size_error` of `judged` too. Where that is much larger anyway,
    long segments only help to overfit the training data.
    """
    usual = max(pieces, judged.size_error) if judged.horizon > settings.FIRST_HORIZON else pieces
    return not whole**2 - pieces**2 < (settings.DRIFT**2 - 1) * usual**2


def _margin(trial: Trial) -> float:
    """The factor by which the trial has to beat a linear one.

    Held-out blocks share their slow disturbances with the steps beside them, so a model with many
    parameters for its data can fit them by memory. Its margin is that of Akaike's final
    prediction error.
    """
    candidate, samples = trial.candidate, trial.candidate.samples
    if not candidate.n_p:
        return 1.0
    if samples.task.predicts:
        for_ridge = (trial.ridge / settings.PREDICTOR_RIDGE) ** settings.LESS_RIDGE_MARGIN
        return equivalent_ratio(samples, settings.MARGIN) * for_ridge
    if not has_blocks(samples):
        return settings.MARGIN
    count = candidate.M[:, candidate.n_v + 1 :].size + sum(m.size for m in candidate.scheduling)
    return min(settings.MARGIN, 1 / (1 + count / len(samples.trained_rows)))


def _selection_error(trial: Trial) -> float:
    return trial.selection_error


def _error(trial: Trial) -> float:
    return trial.error


def horizons_for(samples: TrainingSet) -> list[int]:
    """Growing numbers of steps in a simulated segment, up to the longest unbroken stretch."""
    longest = min(int(stretches(samples.trained)[:, 1].max()), settings.LONGEST_HORIZON)
    if samples.task.predicts:
        return sorted({min(horizon, longest) for horizon in settings.PREDICTOR_HORIZONS})
    # Past samples give the first state only roughly, and a segment has to outlast that.
    first = settings.FIRST_HORIZON * (1 if samples.task.counts_states else settings.HORIZON_GROWTH)
    return growing(first, longest) if 2 * first <= longest else [longest]


def growing(first: int, longest: int) -> list[int]:
    """From `first` on. Each horizon is twice the one before it at least."""
    later = (first * settings.HORIZON_GROWTH**i for i in range(1, 10))
    between = [horizon for horizon in later if 2 * horizon <= longest]
    return [first, *between, longest] if 2 * first <= longest else [first]
