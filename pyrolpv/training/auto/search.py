"""Search: from the first models to the one with the least held-out error."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, cycle, islice, repeat

from pyrolpv.model.record import Stage
from pyrolpv.training.auto import settings
from pyrolpv.training.auto.improving import Trial, improve
from pyrolpv.training.auto.reduced import Reduced, stretches
from pyrolpv.training.auto.scoring import score, share, training_error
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
        margin = share(self.trials[0].candidate.samples, settings.MARGIN)
        return min(self.trials, key=lambda t: t.error / margin if t.candidate.n_p else t.error)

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

    ridge = settings.PREDICTOR_RIDGE if views[0].task.predicts else settings.RIDGE
    firsts = [Trial(m, score(m), ridge) for m in first_models(views, record.order)]
    firsts = record.add(sorted(firsts, key=_error))
    if record.best.error < _EXACT:
        return record

    # Each line goes on from its last model, which may be worse for a while.
    counts = [math.ceil(count * effort) for count in settings.LINES]
    lines = [opened(t, record.n_p) for t in islice(cycle(firsts), max(len(firsts), counts[0]))]
    linear = [opened(firsts[0], 0)] if record.n_p else []
    for horizon, count in zip(_horizons(views[0]), chain(counts, repeat(counts[-1])), strict=False):
        found = train(lines + linear, horizon)
        reach = settings.FORESIGHT * horizon
        lines = sorted(found[: len(lines)], key=lambda t: score(t.candidate, reach))[:count]
        linear = [t for t in found[-1:] * len(linear) if t.error < 3 * record.best.error]

    # Whether a looser or a closer fit does better shows how much the data can bear.
    for _ in range(round(settings.RIDGE_ROUNDS * effort) * bool(record.n_p)):
        best = min((trial for trial in record.trials if trial.candidate.n_p), key=_error)
        wary = replace(best, ridge=best.ridge * settings.RIDGE_FACTOR, close=False)
        bold = replace(best, ridge=best.ridge / settings.RIDGE_FACTOR, close=True)
        found = train([wary, bold], best.horizon)
        if min(map(_error, found)) >= share(views[0], settings.PROGRESS) * best.error:
            break
    return record


def finish(record: Record, workers: Workers) -> Trial:
    """The best trial, trained on the held-out part too. `validation` stays apart."""
    best, samples = record.best, record.best.candidate.samples
    if samples.task.validation is not None or not best.horizon:
        return best
    samples = samples.with_nothing_held_out()
    chosen = last = replace(best, candidate=replace(best.candidate, samples=samples))
    for horizon in [best.horizon, *(h for h in _horizons(samples) if h > best.horizon)]:
        # On a long record, steps are better spent on this one model than on the search's many.
        job = replace(last, horizon=horizon, effort=samples.task.effort * last.wealth)
        (last,) = workers.map(improve, [job])
        # Held-out blocks are too short to show a slow drift, which only longer horizons remove.
        drifts = training_error(chosen.candidate) > settings.DRIFT * best.error
        chosen = min(
            chosen, last, key=(lambda t: training_error(t.candidate)) if drifts else _error
        )
        record.stages.append(last.stage(kept=chosen is last, purpose="all data"))
        if training_error(chosen.candidate) <= settings.DRIFT * best.error:
            break
    return chosen


def _error(trial: Trial) -> float:
    return trial.error


def _horizons(samples: Reduced) -> list[int]:
    """Growing numbers of steps in a simulated segment, up to the longest unbroken stretch."""
    longest = min(int(stretches(samples.trained)[:, 1].max()), settings.LONGEST_HORIZON)
    if samples.task.predicts:
        return sorted({min(horizon, longest) for horizon in settings.PREDICTOR_HORIZONS})
    # Past samples give the first state only roughly, and a segment has to outlast that.
    first = settings.FIRST_HORIZON * (1 if samples.task.counts_states else settings.HORIZON_GROWTH)
    growing = (first * settings.HORIZON_GROWTH**i for i in range(10))
    return [*(horizon for horizon in growing if 2 * horizon <= longest), longest]
