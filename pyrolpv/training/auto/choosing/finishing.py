"""What is done with the winner: it learns from the held-out part too, and may get a certificate."""

import math
from dataclasses import replace

from pyrolpv.errors import FitError
from pyrolpv.model.record import ALL_DATA
from pyrolpv.training.auto import settings
from pyrolpv.training.auto.choosing import trainings
from pyrolpv.training.auto.choosing.contest import Contest
from pyrolpv.training.auto.choosing.trial import Trial
from pyrolpv.training.auto.core.stability import stabilise
from pyrolpv.training.auto.diagnosing import advice


def finish(contest: Contest) -> None:
    """Train on all but `validation`, with segments that grow while the model strays."""
    best, samples = contest.best, contest.best.candidate.samples
    if best.is_exact:
        return
    if best.task.validation is None:
        samples = samples.with_nothing_held_out()
    chosen = last = replace(best, candidate=replace(best.candidate, samples=samples))
    # More steps cannot lessen white errors. A predictor's are white long before its plant is right.
    factor = 1 if best.leaves_only_noise and not best.task.predicts else samples.effort_factor
    share: float = settings.FINAL_LENGTH + (not best.leaves_only_noise)
    lengths = trainings.horizons(samples, 4 * settings.LONGEST_HORIZON)
    first = best.recipe.horizon
    if best.leaves_only_noise:
        # All that is left to gain is the noise in the first states, which long segments dilute.
        first = max(first, min(lengths[-1], 16 * settings.FIRST_HORIZON))
    # The model that was chosen is partly a lucky one, and more data is worth more than that.
    slack, rate = settings.NOTICEABLE, _rate(best)
    for horizon in [first, *(h for h in lengths if h >= 2 * first)]:
        recipe = replace(best.recipe, horizon=horizon)
        found = trainings.onward(last, recipe, contest.team, share * factor, rate=rate)
        chosen = found if _is_better(found, chosen, slack) else chosen
        contest.record([found], chosen, ALL_DATA)
        if not found.strays:
            return
        if math.isfinite(found.training_error):
            last = found
        else:
            rate *= settings.GENTLE_RATE
        share = slack = 1


def _is_better(trial: Trial, before: Trial, slack: float) -> bool:
    if trial.task.validation is not None:
        return trial.loss < before.loss
    return trial.training_error < slack * before.training_error


def _rate(trial: Trial) -> float:
    """The share of the held-out error that is news to the model: so far must it move."""
    if not trial.candidate.n_p:
        return 1.0
    if not trial.training_error < trial.error:
        return settings.GENTLE_RATE
    return max(settings.GENTLE_RATE, 1 - trial.training_error / trial.error)


def certify(contest: Contest) -> None:
    """Take the best certified model that the best one, or else a linear one, leads to."""
    best, team, found = contest.best, contest.team, list[Trial]()

    def add(trial: Trial) -> None:
        recipe = trial.recipe
        rounds = team.map(
            lambda model, one: stabilise(
                model, recipe.horizon, recipe.ridge, max(recipe.effort, 1), one
            ),
            [trial.candidate],
        )
        found.extend(replace(trial, candidate=model, costs=costs) for model, costs in next(rounds))

    add(best)
    if best.recipe.n_scheduling:
        linear = trainings.anew(
            best.views, best.recipe.anew(best.recipe.order, 0), team, settings.PROBE
        )
        if all(linear.error < other.error for other in found):
            add(linear)
    if not found:
        raise FitError(
            "stable=True found no model with a certificate. The plant may be unstable or hold "
            "an integrator. Try a lower n_scheduling or order, or leave stable out."
        )
    contest.record(found, min(found, key=lambda trial: trial.error), "stability")
    contest.doubts += advice.of_certificate(best.error, contest.best.error)
