"""Finish: the model that won the search learns from the held-out part too."""

from collections.abc import Iterator
from dataclasses import replace

from pyrolpv.model.record import ALL_DATA
from pyrolpv.training.auto import settings
from pyrolpv.training.auto.bottleneck import limit
from pyrolpv.training.auto.improving import Trial, improve
from pyrolpv.training.auto.scoring import equivalent_ratio
from pyrolpv.training.auto.search import SearchLog, drifts, growing
from pyrolpv.training.auto.training_set import stretches
from pyrolpv.training.auto.workers import Workers


def finish(log: SearchLog, workers: Workers) -> Iterator[Trial]:
    """The best trial so far, after each training on all but `validation`. The stages join `log`.

    Its segments grow for as long as it does worse in whole runs than in runs of their length.
    """
    best, samples = log.best, log.best.candidate.samples
    if samples.task.validation is not None or not best.horizon:
        return
    samples = samples.with_nothing_held_out()
    chosen = last = replace(best, candidate=replace(best.candidate, samples=samples))
    effort = max(samples.task.effort, settings.LEAST_EFFORT)
    if samples.effort_factor > 1 and not _leaves_only_noise(best):
        effort *= samples.effort_factor
    rate_share = _rate_share(best)
    # A predictor that was chosen is partly a lucky one, and more data is worth more than that.
    slack = equivalent_ratio(samples, settings.CLEAR_GAIN_RATIO) if samples.task.predicts else 1.0

    def train(horizon: int, effort: float) -> Trial:
        nonlocal chosen, last
        (last,) = workers.map(
            improve, [replace(last, horizon=horizon, effort=effort, rate_share=rate_share)]
        )
        chosen = last if last.training_error * slack < chosen.training_error else chosen
        log.stages.append(last.stage(kept=chosen is last, purpose=ALL_DATA))
        return chosen

    yield train(best.horizon, effort * settings.FINAL_LENGTH)
    if samples.task.predicts:
        return
    longest = min(int(stretches(samples.trained)[:, 1].max()), settings.FINAL_HORIZON)
    for horizon in growing(best.horizon, longest)[1:]:
        if not drifts(chosen.training_error, last.error_at_its_horizon, best):
            break
        yield train(horizon, effort)


def _leaves_only_noise(trial: Trial) -> bool:
    """Whether the worst signal's error is all but white, so that more steps cannot lessen it."""
    # A predictor's errors are white long before its plant is right.
    if trial.candidate.samples.task.predicts:
        return False
    worst = limit(trial.candidate)
    return worst.noise > settings.PROGRESS * worst.held_out


def _rate_share(trial: Trial) -> float:
    """The share of the held-out error that is news to the model: so far must it move."""
    if not trial.candidate.n_p:
        return 1.0
    if not trial.training_error < trial.error:
        return settings.FINAL_RATE
    return max(settings.FINAL_RATE, 1 - trial.training_error / trial.error)
