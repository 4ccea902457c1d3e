"""Search: from the first models to the one with the least held-out error."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, cycle, islice, repeat

from pyrolpv.model.record import Stage
from pyrolpv.training.auto import settings
from pyrolpv.training.auto.improving import Trial, improve
from pyrolpv.training.auto.reduced import Reduced, stretches
from pyrolpv.training.auto.scoring import has_blocks, persistence, score, share, training_error
from pyrolpv.training.auto.starts import first_models, tamed, widened
from pyrolpv.training.auto.workers import Workers

#: Single precision cannot tell a smaller error from none.
_EXACT = 1e-5


@dataclass(eq=False)
class Record:
    """The trials of one search at these sizes. It is valid whenever the search is interrupted."""

    order: int
    n_p: int
    trials: list[Trial] = field(default_factory=list)
    stages: list[Stage] = field(default_factory=list)

    @property
    def best(self) -> Trial:
        return min(self.trials, key=lambda trial: trial.error / _margin(trial))

    def add(self, trials: Iterable[Trial]) -> list[Trial]:
        before = len(self.trials)
        for trial in trials:
            self.trials.append(trial)
            self.stages.append(trial.stage(kept=self.best is trial))
        return self.trials[before:]


def search(views: Sequence[Reduced], record: Record, effort: float, workers: Workers) -> Record:
    """Fill `record`: least squares, then ever fewer lines of training at ever longer horizons."""

    def train(trials: Iterable[Trial], horizon: int) -> list[Trial]:
        jobs = (replace(trial, horizon=horizon, effort=effort) for trial in trials)
        found = record.add(workers.map(improve, jobs))
        workers.show(f"held-out error {record.best.error:.3g}")
        return found

    def opened(first: Trial, n_p: int) -> Trial:
        return replace(first, candidate=widened(tamed(first.candidate), n_p, workers.rng))

    firsts = [Trial(m, score(m), settings.RIDGE) for m in first_models(views, record.order)]
    firsts = sorted(firsts, key=_error)
    # Errors that last are fewer pieces of evidence than there are samples, and need more ridge.
    predicts = views[0].task.predicts
    ridge = settings.PREDICTOR_RIDGE
    if not predicts:
        ridge = max(settings.RIDGE, persistence(tamed(firsts[0].candidate)) / settings.LASTING)
    firsts = record.add(replace(first, ridge=ridge) for first in firsts)
    if record.best.error < _EXACT:
        return record

    # Each line goes on from its last model, which may be worse for a while.
    counts = [math.ceil(count * effort) for count in settings.LINES]
    lines = [opened(t, record.n_p) for t in islice(cycle(firsts), max(len(firsts), counts[0]))]
    linear = [opened(firsts[0], 0)] if record.n_p else []
    horizons = _horizons(views[0])
    for count in islice(chain(counts, repeat(counts[-1])), len(horizons)):
        horizon = horizons[0]
        found = train(lines + linear, horizon)
        reach = settings.FORESIGHT * horizon
        lines = sorted(found[: len(lines)], key=lambda t: score(t.candidate, reach))[:count]
        linear = [t for t in found[-1:] * len(linear) if t.error < 3 * record.best.error]
        if predicts or not _is_long_enough(lines[0]):
            horizons.pop(0)

    # Whether a looser or a closer fit does better shows how much the data can bear.
    for _ in range(round(settings.RIDGE_ROUNDS * effort) * bool(record.n_p)):
        best = min((trial for trial in record.trials if trial.candidate.n_p), key=_error)
        wary = replace(best, ridge=best.ridge * settings.RIDGE_FACTOR, close=False)
        bold = replace(best, ridge=best.ridge / settings.RIDGE_FACTOR, close=True)
        # Errors one step ahead hardly show the bias that more ridge gives the slow response.
        found = train([bold] if predicts else [wary, bold], best.horizon)
        if min(map(_error, found)) >= share(views[0], settings.PROGRESS) * best.error:
            break
    return record


def finish(record: Record, workers: Workers) -> Trial:
    """The best trial, trained on the held-out part too. `validation` stays apart.

    Its segments grow for as long as it does worse in whole runs than in runs of their length.
    """
    best, samples = record.best, record.best.candidate.samples
    if samples.task.validation is not None or not best.horizon:
        return best
    samples = samples.with_nothing_held_out()
    chosen = last = replace(best, candidate=replace(best.candidate, samples=samples))
    # On a long record, steps are better spent on this one model than on the search's many.
    effort, least = best.effort * last.wealth, training_error(last.candidate)
    longest = min(int(stretches(samples.trained)[:, 1].max()), settings.FINAL_HORIZON)
    # A predictor that was chosen is partly a lucky one, and more data is worth more than that.
    slack = share(samples, settings.WORTH_IT) if samples.task.predicts else 1.0
    pace = settings.FINAL_PACE if best.candidate.n_p else 1.0
    for horizon in [best.horizon] if samples.task.predicts else _growing(best.horizon, longest):
        (last,) = workers.map(improve, [replace(last, horizon=horizon, effort=effort, pace=pace)])
        if (error := training_error(last.candidate)) * slack < least:
            chosen, least = last, error
        record.stages.append(last.stage(kept=chosen is last, purpose="all data"))
        effort = best.effort
        if least <= settings.DRIFT * training_error(last.candidate, horizon):
            break
    return chosen


def _is_long_enough(trial: Trial) -> bool:
    """Whether runs of the trial's horizon show the error that whole runs do."""
    whole, pieces = training_error(trial.candidate), training_error(trial.candidate, trial.horizon)
    return max(whole, pieces) < settings.DRIFT * min(whole, pieces)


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
        boldness = (trial.ridge / settings.PREDICTOR_RIDGE) ** settings.WARY
        return share(samples, settings.MARGIN) * boldness
    if not has_blocks(samples):
        return settings.MARGIN
    count = candidate.M[:, candidate.n_v + 1 :].size + sum(m.size for m in candidate.scheduling)
    return min(settings.MARGIN, 1 / (1 + count / len(samples.trained_rows)))


def _error(trial: Trial) -> float:
    return trial.error


def _horizons(samples: Reduced) -> list[int]:
    """Growing numbers of steps in a simulated segment, up to the longest unbroken stretch."""
    longest = min(int(stretches(samples.trained)[:, 1].max()), settings.LONGEST_HORIZON)
    if samples.task.predicts:
        return sorted({min(horizon, longest) for horizon in settings.PREDICTOR_HORIZONS})
    # Past samples give the first state only roughly, and a segment has to outlast that.
    first = settings.FIRST_HORIZON * (1 if samples.task.counts_states else settings.HORIZON_GROWTH)
    return _growing(first, longest) if 2 * first <= longest else [longest]


def _growing(first: int, longest: int) -> list[int]:
    """From `first` on. Each horizon is twice the one before it at least."""
    later = (first * settings.HORIZON_GROWTH**i for i in range(1, 10))
    between = [horizon for horizon in later if 2 * horizon <= longest]
    return [first, *between, *[longest] * (2 * first <= longest)]
