"""What the user should know about a search's result, and what to try."""

import numpy as np

from pyrolpv.training.auto import settings
from pyrolpv.training.auto.core import predictors, scoring, starts
from pyrolpv.training.auto.core.candidate import Candidate
from pyrolpv.training.auto.diagnosing import loop_detection
from pyrolpv.training.auto.diagnosing.bottleneck import limit, worst_signal
from pyrolpv.training.auto.reducing.training_set import TrainingSet

_POOR, _MOST_NAMES = 0.3, 5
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


def cautions(chosen: Candidate, final: Candidate) -> list[str]:
    """The warnings to give with `final`, which came of `chosen` and the held-out data."""
    samples = chosen.samples
    task, found = samples.task, list(samples.cautions)
    uses = {"trained": task.samples, "chosen": task.validation or task.samples}
    single = " and ".join(verb for verb, part in uses.items() if part.spans[:, 1].max() == 1)
    if single:
        found.append(
            f"The data is single transitions, so the model was {single} by one-step error only, "
            "and may stray in free run. Records in time order give a better model."
        )
    if task.n_scheduling and not chosen.n_p:
        found.append(
            "The linear model did best on the held-out data, so M[1:] is zero. The plant may be "
            f"linear in this range. {_MORE}"
        )
    is_unstable = not task.predicts and looks_unstable(chosen)
    remedy = _UNSTABLE if is_unstable else _MORE
    name, error = worst_signal(chosen)
    if not np.isfinite(error):
        found.append(f"Every candidate diverged on the held-out data. {remedy}")
    elif error > _POOR:
        if task.predicts:
            remedy = _NOISY
        elif not is_unstable:
            remedy = limit(chosen).next_step
        found.append(
            f"The fit is poor: on the held-out data, the error in {name} is {error:.0%} of its "
            f"spread. {remedy}"
        )
    elif not needs_feedback(final):
        name, error = worst_signal(scoring.in_whole_runs(predictors.plant(final)))
        fault = f"strays, by {error:.0%} of the spread of {name}," if error < np.inf else "diverges"
        # Disturbances keep even the true plant from following its record.
        if not (error < np.inf if task.predicts else error <= _POOR):
            found.append(f"The model {fault} in a free run through its own training data. {remedy}")
    return found


def looks_unstable(model: Candidate) -> bool:
    """Whether every least-squares model of its order is."""
    firsts = starts.first_models([model.samples], model.n_z)
    return all(predictors.growth(first) > 1 / settings.SETTLING for first in firsts)


def drift_or_slow_mode(as_drift: float, as_given: float, is_drift: bool) -> str:
    """The warning if the records cannot tell, with the error of each reading."""
    return (
        "The records leave open whether their slow trend is a drift, or a slow mode that the "
        f"inputs drive, as in a rig that warms up: the errors are {as_drift:.2%} and "
        f"{as_given:.2%}. It was taken for {'a drift' if is_drift else 'a slow mode'}. Pass "
        'noise="drift" for the one and noise="white" for the other. To decide it, hold the inputs '
        "low for long, and then high."
    )


def loop_or_plant(as_loop: float, as_given: float, is_loop: bool) -> str:
    """Likewise, where the inputs seem to answer to the measurements."""
    return (
        "The inputs seem to answer to the measurements, but the records leave open whether that "
        f"is feedback: the error is {as_loop:.2%} one step ahead under feedback, and "
        f"{as_given:.2%} in free run. They were taken to be in {'closed' if is_loop else 'open'} "
        'loop. Pass noise="feedback" if a controller was acting, and noise="white" if not.'
    )


def _of_drift(samples: TrainingSet) -> str:
    data, (in_c, in_y) = samples.task.data, np.hsplit(samples.trend, [samples.c.shape[1]])
    trends = samples.y_scaling.in_units(in_y)
    sizes = trends[np.abs(trends).argmax(axis=0), np.arange(data.n_outputs)]
    moved = [
        f"{name} by {size:.3g}" for name, size in zip(data.y_names, sizes, strict=True) if size
    ]
    if data.n_states and in_c.any():
        moved.insert(0, f"the state by {np.linalg.norm(in_c, axis=1).max():.0%} of its spread")
    listed = ", ".join(moved[:_MOST_NAMES]) + " and more" * (len(moved) > _MOST_NAMES)
    return (
        f"Found a drift that the inputs do not explain, which moves {listed}. It was taken out, so "
        'the model describes the plant as it was at the first sample. noise="white" leaves it in.'
    )


def findings(final: Candidate) -> list[str]:
    """Notes on a drift, on the noise model that was chosen, and on a plant that cannot run free."""
    task, found = (
        final.samples.task,
        [_of_drift(final.samples)] if final.samples.trend.any() else [],
    )
    if task.predicts and task.options["noise"] == "auto":
        no_path = (
            _NO_PATH
            if task.noise == "feedback" and task.data.n_outputs and not task.structure.feedthrough
            else ""
        )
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


def on_the_limit(chosen: Candidate) -> list[str]:
    """A note on what limits the fit, unless that is all but exact, or diverges."""
    found = limit(chosen)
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
