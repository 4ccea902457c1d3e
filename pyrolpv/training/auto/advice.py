"""What the user should know about a search's result, and what to try."""

import numpy as np

from pyrolpv.training.auto import loop_detection, predictors, scoring, settings
from pyrolpv.training.auto.bottleneck import limit, worst_signal
from pyrolpv.training.auto.candidate import Candidate
from pyrolpv.training.auto.noise_choice import looks_unstable
from pyrolpv.training.auto.search import SearchLog

_POOR = 0.3
_MORE = "Try lags, a higher order, or richer data."
_NOISY = "That is one step ahead, so mostly noise. Record for longer, with a larger test signal."
_CAUSES = {
    "feedback": "Found signs of feedback, under which a free run would learn the controller.",
    "coloured": "Found coloured noise, as from an unmeasured load.",
}
_NO_PATH = " and no direct path from u to y"
_UNSTABLE = (
    'The plant looks unstable, and a long free run cannot judge such a model: try noise="feedback".'
)


def cautions(log: SearchLog, final: Candidate) -> list[str]:
    """The warnings to give with `final`, which came of the best trial in `log`."""
    trial, samples = log.best, log.best.candidate.samples
    task, found = samples.task, list(samples.cautions)
    uses = {"trained": task.samples, "chosen": task.validation or task.samples}
    single = " and ".join(verb for verb, part in uses.items() if part.spans[:, 1].max() == 1)
    if single:
        found.append(
            f"The data is single transitions, so the model was {single} by one-step error only, "
            "and may drift in free run. Records in time order give a better model."
        )
    if log.n_p and not trial.candidate.n_p:
        found.append(
            "The linear model did best on the held-out data, so M[1:] is zero. The plant may be "
            f"linear in this range. {_MORE}"
        )
    is_unstable = looks_unstable(log) and not task.predicts
    remedy = _UNSTABLE if is_unstable else _MORE
    name, error = worst_signal(trial.candidate)
    if not np.isfinite(trial.error):
        found.append(f"Every candidate diverged on the held-out data. {remedy}")
    elif error > _POOR:
        if task.predicts:
            remedy = _NOISY
        elif not is_unstable:
            remedy = limit(trial.candidate).next_step
        found.append(
            f"The fit is poor: on the held-out data, the error in {name} is {error:.0%} of its "
            f"spread. {remedy}"
        )
    elif not needs_feedback(final):
        name, error = worst_signal(scoring.in_whole_runs(predictors.plant(final)))
        fault = f"drifts, by {error:.0%} of the spread of {name}," if error < np.inf else "diverges"
        # Disturbances keep even the true plant from following its record.
        if not (error < np.inf if task.predicts else error <= _POOR):
            found.append(f"The model {fault} in a free run through its own training data. {remedy}")
    return found


def findings(final: Candidate) -> list[str]:
    """Notes on the noise model that was chosen, and on a plant that cannot run free."""
    task, found = final.samples.task, []
    if task.predicts and task.options["noise"] == "auto":
        no_path = _NO_PATH if task.noise == "feedback" and task.data.n_outputs else ""
        found.append(
            f"{_CAUSES[task.noise]} So the model was trained on its prediction errors, with a "
            f'noise model{no_path}. noise="white" trains it in free run.'
        )
    if needs_feedback(final):
        plant = predictors.plant(final)
        radius, steps = predictors.growth(plant), steps_ahead(final)
        pole = f"an unstable pole at |z| = {radius:.4g}"
        if task.data.dt:
            pole += f", or {np.log(radius) / task.data.dt:.3g} rad per unit of time"
        kind = pole if radius > loop_detection.UNSTABLE else "an integrator, or nearly one"
        found.append(
            f"Found {kind}. A free run cannot follow the record, "
            f"so scores look {steps} steps ahead."
        )
    return found


def on_the_limit(log: SearchLog) -> list[str]:
    """A note on what limits the fit, unless that is all but exact, or diverges."""
    found = limit(log.best.candidate)
    error = max(found.held_out, found.training)
    return [str(found)] if settings.GOOD_ENOUGH < error < np.inf else []


def steps_ahead(final: Candidate) -> int:
    """How far the plant alone predicts, before its growth or the disturbances have taken over."""
    plant = scoring.in_whole_runs(predictors.plant(final))
    steps = predictors.steps_ahead(plant)
    while steps > 1 and scoring.score(plant, steps) > _POOR:
        steps = 2 * steps // 3
    return steps


def needs_feedback(final: Candidate) -> bool:
    """Whether the plant is unstable or integrates, so that disturbances ruin any free run."""
    if not final.noise:
        return False
    plant = predictors.plant(final)
    is_lost = not worst_signal(scoring.in_whole_runs(plant))[1] <= _POOR
    return is_lost and predictors.growth(plant) > 1 / loop_detection.UNSTABLE


def of_certificate(before: float, after: float) -> list[str]:
    """The warning to give if `stable=True` has cost much."""
    if not after > max(2 * before, 0.05):
        return []
    return [
        f"The certificate raised the error from {before:.3g} to {after:.3g}. The plant may be "
        "unstable or hold an integrator."
    ]
