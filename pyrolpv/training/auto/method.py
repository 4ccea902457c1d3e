"""The default method from start to end. `fit` is its outline, and each step has a module."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from tqdm.auto import tqdm

from pyrolpv.errors import FitError
from pyrolpv.model.model import Model
from pyrolpv.model.projection import Projection
from pyrolpv.model.record import CHOSEN_LAGS, SENSOR_NOISE, Training
from pyrolpv.model.simulation import STEPS_AHEAD
from pyrolpv.training import capacity
from pyrolpv.training.auto import (
    advice,
    assembling,
    drift,
    noise_choice,
    predictors,
    scoring,
    settings,
    sizes,
    starts,
)
from pyrolpv.training.auto.candidate import Candidate
from pyrolpv.training.auto.finishing import finish
from pyrolpv.training.auto.improving import Trial
from pyrolpv.training.auto.reduction import rank, reduce
from pyrolpv.training.auto.search import SearchLog, search
from pyrolpv.training.auto.stability import stabilise
from pyrolpv.training.auto.training_set import TrainingSet
from pyrolpv.training.auto.workers import Workers, workers
from pyrolpv.training.samples import thinned
from pyrolpv.training.task import Task, rank_error


class _Best(NamedTuple):
    """One reading of the records: its samples, its search, the trial to return, and warnings."""

    views: list[TrainingSet]
    log: SearchLog
    trial: Trial
    cautions: tuple[str, ...] = ()


def fit(task: Task) -> tuple[Model, list[str]]:
    """The model, and the warnings to give with it."""
    best, first_logs = None, list[SearchLog]()
    try:
        with workers(task.seed, task.progress) as team:
            for better in _ever_better(task, team, first_logs):
                best = better
    except KeyboardInterrupt:
        if best is None and not any(log.trials for log in first_logs):
            raise
        missing = " It has no stability certificate." if task.stable else ""
        interrupted = f"Training was interrupted: this is the best model so far.{missing}"
        best = best or _best_of(first_logs)
        best = best._replace(cautions=(interrupted, *best.cautions))
    _, log, trial, doubts = best or _best_of(first_logs)
    cautions = [*doubts, *advice.cautions(log, trial.candidate)]
    task = trial.candidate.samples.task
    notes = _choices(task, log.order, log.n_p, advice.findings(trial.candidate))
    notes += advice.on_the_limit(log)
    return _model(log, trial.candidate, [*notes, *cautions]), cautions


def _ever_better(task: Task, team: Workers, first_logs: list[SearchLog]) -> Iterator[_Best]:
    """The best model so far, whenever that changes. The first searches join `first_logs`."""
    views = noise_choice.first_views(task, sizes.largest_order(task))
    log = _learn(views, team, first_logs)
    yield (best := _Best(views, log, log.best))
    # Each guess is learned anew, and is taken only if it beats what is known.
    for guess in (_with_lags, _without_drift, _with_noise_model):
        yield (best := guess(best, team, first_logs) or best)
    for trial in finish(best.log, team):
        yield (best := best._replace(trial=trial))
    if task.stable:
        trial = _certified(best.log, best.trial, team)
        cost = advice.of_certificate(best.trial.error, trial.error)
        yield best._replace(trial=trial, cautions=(*best.cautions, *cost))


def _best_of(logs: Sequence[SearchLog]) -> _Best:
    log = min((log for log in logs if log.trials), key=lambda log: log.best.error)
    return _Best([], log, log.best)


def _with_lags(best: _Best, team: Workers, logs: list[SearchLog]) -> _Best | None:
    if (stacked := _stacked(best.log)) is None:
        return None
    views = reduce(stacked, sizes.largest_order(stacked))
    log = _learn(views, team, logs)
    is_better = _pooled_error(log) < settings.CLEAR_GAIN_RATIO * _pooled_error(best.log)
    return _Best(views, log, log.best) if is_better else None


def _without_drift(best: _Best, team: Workers, logs: list[SearchLog]) -> _Best | None:
    peers = _peers(best.log, logs)
    if drift.without_drift(peers) is None:
        return None
    # A noise model takes up the drift, so its plant shows that more truly.
    _, probe = noise_choice.probe(best.views, best.log, team)
    if (steady := drift.without_drift([*peers, predictors.plant(probe.best.candidate)])) is None:
        return None
    views = reduce(steady, sizes.largest_order(steady))
    log = _learn(views, team, [])
    is_drift, doubts = drift.verdict(log.best.candidate, best.trial.candidate)
    return _Best(views, log, log.best, doubts) if is_drift else best._replace(cautions=doubts)


def _with_noise_model(best: _Best, team: Workers, _: list[SearchLog]) -> _Best | None:
    if not noise_choice.may_be_disturbed(best.log):
        return None
    views, probe = noise_choice.probe(best.views, best.log, team)
    if not noise_choice.as_good(probe, best.log):
        return None
    log = _learn(views, team, [])
    is_better = noise_choice.as_good(log, best.log)
    return _Best(views, log, log.best, best.cautions) if is_better else None


def _learn(views: Sequence[TrainingSet], team: Workers, logs: list[SearchLog]) -> SearchLog:
    """Choose any sizes that are left out, and search. Each search joins `logs`."""
    chosen = sizes.choose(views, team, logs)
    logs.append(SearchLog(chosen.order, chosen.n_p))
    effort = max(views[0].task.effort, settings.LEAST_EFFORT)
    return search(views, logs[-1], effort, team, chosen.scheduled)


def _peers(log: SearchLog, logs: Sequence[SearchLog]) -> list[Candidate]:
    """The record's best model, and then the best of each smaller order on the same samples."""
    best, by_order = log.best.candidate, dict[int, Candidate]()
    for other in sorted(filter(lambda r: r.trials, logs), key=lambda r: -r.best.error):
        found = other.best.candidate
        if found.samples.coordinates is best.samples.coordinates and found.n_z < best.n_z:
            by_order[found.n_z] = found
    return [best, *by_order.values()]


def _stacked(log: SearchLog) -> Task | None:
    """The task with two successive states, if the fit is poor and the projection is not why."""
    candidate, task = log.best.candidate, log.best.candidate.samples.task
    # A given order that only just holds x has no room for its past.
    if task.stacked is None or (task.order and candidate.samples.coordinates.separate):
        return None
    # An order that was left open is low only because a higher one did not help.
    excused = 0 if task.order is None else 2 * scoring.projection_error(candidate)
    plant, horizon = _unaided(candidate)
    # A missing state shows on the training data too, which a lack of data does not.
    if scoring.errors(scoring.on_training_data(plant), horizon)[0] < max(
        settings.POOR_ERROR, excused
    ):
        return None
    note = "Chose lags=2, since x alone does not seem to be the whole state."
    samples, validation = task.stacked
    task = replace(task, samples=samples, validation=validation, stacked=None, notes=(note,))
    return task if capacity.has_room(task, task.order or capacity.OPEN_ORDER) else None


def _pooled_error(log: SearchLog) -> float:
    """The best trial's score with all states taken together, as they are once stacked."""
    (best, horizon), samples = _unaided(log.best.candidate), log.best.candidate.samples
    pooled = replace(samples, coordinates=replace(samples.coordinates, separate=False))
    return scoring.score(replace(best, samples=pooled), horizon)


def _unaided(candidate: Candidate) -> tuple[Candidate, int]:
    """The plant, and for how long to run it. A noise model could stand in for missing states."""
    if candidate.noise:
        return predictors.plant(candidate), settings.FIRST_HORIZON
    return candidate, scoring.LONGEST_RUN


def _certified(log: SearchLog, best: Trial, team: Workers) -> Trial:
    """The best certified model that the best one, or else the best linear one, leads to."""
    linear = min((t for t in log.trials if not t.candidate.n_p), key=lambda t: t.error)
    found: list[Trial] = []
    for trial in dict.fromkeys([best, linear]):
        if all(trial.error < other.error for other in found):
            horizon = trial.horizon or settings.FIRST_HORIZON
            found += next(team.map(stabilise, [replace(trial, horizon=horizon)]))
    if not found:
        raise FitError(
            "stable=True found no model with a certificate. The plant may be unstable or hold "
            "an integrator. Try a lower n_scheduling or order, or leave stable out."
        )
    chosen = min(found, key=lambda trial: trial.error)
    log.stages += [t.stage(kept=t is chosen, purpose="stability") for t in found]
    return chosen


def _choices(task: Task, order: int, n_p: int, findings: Sequence[str] = ()) -> list[str]:
    """Notes on what was chosen for the user, which are also shown."""
    picked = {"order": (task.order, order), "n_scheduling": (task.n_scheduling, n_p)}
    text = " and ".join(f"{name}={size}" for name, (given, size) in picked.items() if given is None)
    notes = [*task.findings, *findings, *task.notes]
    if text:
        notes.append(f"Chose {text} from the data; pyrolpv.sweep shows the alternatives.")
    if task.progress:
        for note in notes:
            tqdm.write(note, file=sys.stderr)
    return notes


def _model(log: SearchLog, candidate: Candidate, notes: list[str]) -> Model:
    samples = candidate.samples
    texts = samples.task.settings() | {"held_out_error": f"{log.best.error:.6g}"}
    widths = [len(layer) for layer in candidate.scheduling[:-1]]
    network = starts.network(samples.task, *log.sizes)
    texts["network"] = str(replace(network, widths=widths) if widths else network)
    if (sizes_of_noise := scoring.sensor_noise(candidate)).any():
        texts[SENSOR_NOISE] = " ".join(f"{size:.4g}" for size in sizes_of_noise)
    task, lags = samples.task, samples.task.samples.lags
    if lags > 1 and task.options["lags"] is None and task.given is None:
        texts[CHOSEN_LAGS] = str(lags)
    if advice.needs_feedback(candidate):
        texts[STEPS_AHEAD] = str(advice.steps_ahead(candidate))
    training = Training(
        method="auto",
        settings=texts,
        stages=tuple(log.stages),
        notes=(*samples.notes, *notes),
    )
    return assembling.assemble(candidate, log.n_p, training)


def fit_each(task: Task, pairs: Sequence[tuple[int, int]]) -> Iterator[tuple[Model, float]]:
    """The model and its held-out error for each (order, n_p) that the data can fill."""
    with workers(task.seed, task.progress) as team:
        views = noise_choice.first_views(task, pairs[-1][0])
        task = views[0].task
        if pairs[0][0] > rank(views):
            raise rank_error(pairs[0][0], rank(views), task.samples)
        possible = [SearchLog(*pair) for pair in pairs if pair[0] <= rank(views)]
        for log in team.map(lambda r, worker: search(views, r, task.effort, worker), possible):
            best = log.best.candidate
            notes = [*task.findings, *advice.findings(best), *task.notes]
            yield _model(log, best, notes + advice.cautions(log, best)), log.best.error


def chosen_sizes(task: Task) -> tuple[int, int, list[str]]:
    """The order and n_p that this method would take, and the notes on them."""
    with workers(task.seed, task.progress) as team:
        chosen = sizes.choose(reduce(task, sizes.largest_order(task)), team, [])
    return chosen.order, chosen.n_p, _choices(task, chosen.order, chosen.n_p)


def projection(task: Task, order: int) -> Projection:
    """The start whose linear model does best, and then any networks as the paper trains them."""
    with workers(task.seed, progress=False) as team:
        firsts = starts.first_models(noise_choice.first_views(task, order), order)
        principal = [first for first in firsts if not first.name.startswith("balanced")]
        best = min(principal or firsts, key=scoring.score)
    small, samples = assembling.small_projection(best), best.samples
    if task.autoencoder is not None:
        from pyrolpv.training.paper.autoencoder import add_networks

        c = samples.c[thinned(samples.trained_rows, 20_000), : best.n_c]
        options = {"offsets": task.offsets, "progress": task.progress}
        small, _ = add_networks(
            small, c, task.autoencoder, np.ones(best.n_c), rng=team.rng, **options
        )
    return samples.coordinates.lifted(small)
