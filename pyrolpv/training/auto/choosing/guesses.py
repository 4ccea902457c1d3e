"""Other readings of the records. Each has to beat the records as they were given."""

from collections.abc import Sequence
from dataclasses import replace

from pyrolpv.training import capacity
from pyrolpv.training.auto import settings
from pyrolpv.training.auto.choosing import neighbours, trainings
from pyrolpv.training.auto.choosing.contest import Verdict, opened
from pyrolpv.training.auto.choosing.recipe import Recipe
from pyrolpv.training.auto.choosing.trial import Trial, does_as_well
from pyrolpv.training.auto.core import predictors, scoring
from pyrolpv.training.auto.core.candidate import Candidate
from pyrolpv.training.auto.diagnosing import advice, drift
from pyrolpv.training.auto.reducing.reduction import reduce
from pyrolpv.training.auto.reducing.training_set import TrainingSet
from pyrolpv.training.auto.workers import Workers


def missing_states(best: Trial, team: Workers) -> Verdict | None:
    """That x is not the whole state, but two successive ones are."""
    if best.task.stacked is None or not _may_lack_states(best):
        return None
    samples, validation = best.task.stacked
    note = "Chose lags=2, since x alone does not seem to be the whole state."
    task = replace(best.task, samples=samples, validation=validation, stacked=None, notes=(note,))
    if not capacity.has_room(task, task.order or capacity.OPEN_ORDER):
        return None
    views = reduce(task, neighbours.largest_order(task))
    found = _grown(views, replace(best.recipe, lags=2), team)
    return Verdict(
        found, _unaided(found.candidate) < settings.CLEAR_GAIN * _unaided(best.candidate)
    )


def _grown(views: Sequence[TrainingSet], recipe: Recipe, team: Workers) -> Trial:
    contest = opened(views, recipe.anew(*neighbours.ladder(views)[0]), team)
    contest.climb(neighbours.larger)
    return contest.best


def _may_lack_states(best: Trial) -> bool:
    """Whether the state is fitted poorly, and the projection is not why."""
    model, order = best.candidate, best.task.order
    # A given order that only just holds x has no room for its past.
    if not best.task.counts_states or (order and model.samples.coordinates.separate):
        return False
    # An order that was left open is low only because a higher one did not help.
    excused = 0 if order is None else 2 * scoring.projection_error(model)
    # A missing state shows on the training data too, which a lack of data does not.
    fitted = scoring.on_training_data(model)
    error = _unaided(fitted) if model.noise else scoring.errors(fitted)[0]
    return error >= max(settings.POOR_ERROR, excused)


def _unaided(model: Candidate) -> float:
    """Its score with all states pooled, as stacked ones are, and with no noise model's help."""
    plant = predictors.plant(model)
    pooled = replace(plant.samples, coordinates=replace(plant.samples.coordinates, separate=False))
    # The plant within a predictor may be unstable, so it runs only briefly.
    horizon = settings.FIRST_HORIZON if model.noise else scoring.LONGEST_RUN
    return scoring.score(replace(plant, samples=pooled), horizon)


def sensor_drift(best: Trial, team: Workers) -> Verdict | None:
    """That the measurements have a trend, which the model can only take for a slow mode."""
    if best.task.noise != "auto" or not drift.is_suspected(best.candidate):
        return None
    recipe = replace(best.recipe, drift=True, horizon=trainings.usual_horizon(best.views[0]))
    rough = replace(best, candidate=drift.damped(best.candidate))
    # The model and the trend are found in turns.
    for _ in range(2):
        rough = trainings.onward(rough, recipe, team, settings.PROBE)
    rough = replace(rough, candidate=drift.detrended(rough.candidate))
    if _cause(rough, best) in (None, drift.Cause.SLOW_MODE):
        return Verdict(rough, False)
    found = _grown(
        [view.with_trend_of(rough.candidate.samples) for view in best.views], recipe, team
    )
    found = replace(found, candidate=drift.detrended(drift.damped(found.candidate)))
    cause = _cause(found, best)
    if not found.error < settings.DAMPED * best.error:
        return Verdict(found, False)
    if cause is drift.Cause.UNKNOWN:
        wins = does_as_well(found, best)
        return Verdict(found, wins, (advice.drift_or_slow_mode(found.error, best.error, wins),))
    return Verdict(found, cause is drift.Cause.DRIFT)


def _cause(steady: Trial, as_given: Trial) -> drift.Cause | None:
    """A slow mode is in doubt if the model of the records as given has not found it."""
    cause = drift.cause(steady.candidate)
    is_missed = settings.DAMPED * steady.error < as_given.error
    return drift.Cause.UNKNOWN if cause is drift.Cause.SLOW_MODE and is_missed else cause
