"""The choice among the certified, the tuned and the fixed controller, and what to say of it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pyrolpv.analysis import certificates
from pyrolpv.analysis.linearisations import SHARE_OF_SAMPLES
from pyrolpv.analysis.velocity import POOR_FORM
from pyrolpv.design.controllers import hinf, tuning
from pyrolpv.design.controllers.candidates import Candidate
from pyrolpv.design.controllers.step_tests import StepTests
from pyrolpv.errors import FitWarning, OptionError, warn
from pyrolpv.model.velocity import VelocityForm

#: A certified design is good up to this bound, lag and overshoot.
_POOR_BOUND, _POOR_LAG, _POOR_OVERSHOOT = 3.0, 2.0, 0.1
#: Up to this overshoot is free. Beyond it, and for unstable frozen loops, a share costs so many
#: times that share of the lag.
_FREE_OVERSHOOT, _PENALTY = 0.05, 10.0
#: Costs that differ by less than this factor are as good as each other.
_AS_GOOD = 1.03
#: The damping is changed by this factor, at most so many times, but not to cut a lag below _BRISK.
_DAMPING_FACTOR, _RETUNINGS, _BRISK = 1.8, 3, 1.3
#: From this lag on, the plant is said not to allow the bandwidth.
_SLOW_LAG = 4.0
#: Beyond this `hinf.Problem.work`, the LMIs take more than some ten seconds.
_MOST_WORK = 5e9
#: With fewer stable loops than this share, a controller is not returned.
_FEWEST_STABLE = 0.25
_DEFAULTS = {"error_weight": hinf.ERROR_WEIGHT, "noise_weight": hinf.NOISE_WEIGHT}


def best(
    tests: StepTests, n_scheduling: int | None, weights: Mapping[str, Any]
) -> tuple[Candidate, str]:
    """The controller to return, and if it has no certificate, why."""
    spec = tests.spec
    form = spec.form(spec.n_scheduling(n_scheduling))
    certified, why = _certified(tests, form, weights)
    if certified is not None and (are_given(weights) or not form.n_scheduling):
        return certified, ""
    if not form.n_scheduling:
        return _tuned(tests, form), why

    mean = spec.form(0)
    fixed = _certified(tests, mean, _DEFAULTS)[0] or _tuned(tests, mean)
    enough = _AS_GOOD * _cost(tests, fixed)
    if certified is not None and _cost(tests, certified) <= enough:
        return certified, ""
    why = why or "the H∞ design follows steps less well than a fixed controller"
    scheduled = _tuned(tests, form)
    if _cost(tests, scheduled) <= enough:
        return scheduled, why
    if n_scheduling is None and not are_given(weights):
        return fixed, "" if fixed.certified else why
    # The form that was asked for stays. The fixed controller's certificate is not about that one.
    gains = np.pad(fixed.law.gains, [(0, form.n_scheduling), (0, 0), (0, 0)])
    same = None if fixed.certified is None else fixed.certified._replace(bound=np.inf)
    return fixed._replace(form=form, law=fixed.law._replace(gains=gains), certified=same), why


def are_given(weights: Mapping[str, Any]) -> bool:
    """Whether any is not its default. A system compares unequal to a number."""
    return any(
        weight is not None and weight != _DEFAULTS.get(name) for name, weight in weights.items()
    )


def _cost(tests: StepTests, candidate: Candidate) -> float:
    """What controllers are compared by. One that is faster than asked gains nothing by that."""
    lag, overshoot = tests.figures(candidate)
    faults = max(overshoot - _FREE_OVERSHOOT, 0) + float(np.mean(~candidate.metrics.stable))
    return max(lag, 1) * (1 + _PENALTY * faults)


def _tuned(tests: StepTests, form: VelocityForm) -> Candidate:
    """Tuned again with more damping while it overshoots, or else with less while it is slow."""
    damping = tuning.DAMPING
    tried = [tests.spec.tuned(form, damping)]
    overshoots = tests.figures(tried[0]).overshoot > _FREE_OVERSHOOT
    for _ in range(_RETUNINGS):
        lag, overshoot = tests.figures(tried[-1])
        if overshoots and overshoot > _FREE_OVERSHOOT:
            damping *= _DAMPING_FACTOR
        elif not overshoots and lag > _BRISK and overshoot <= _FREE_OVERSHOOT:
            damping /= _DAMPING_FACTOR
        else:
            break
        tried.append(tests.spec.tuned(form, damping))
        # Less damping costs margin, so it has to gain.
        if not overshoots and _AS_GOOD * tests.figures(tried[-1]).lag > lag:
            tried.pop()
            break
    return min(tried, key=lambda candidate: _cost(tests, candidate))


def _certified(
    tests: StepTests, form: VelocityForm, weights: Mapping[str, Any]
) -> tuple[Candidate | None, str]:
    """The H∞ design if it is good, or if weights ask for it. Else None, and why."""
    spec = tests.spec
    if form.n_outputs > spec.n_e:
        return None, "the H∞ design takes only the tracked outputs"
    problem, is_asked_for = spec.problem(form, weights), are_given(weights)
    if not is_asked_for:
        if spec.is_at_rest:
            return None, "no small form follows the model through the data"
        if form.error > POOR_FORM:
            return None, f"the velocity form misses the model by {form.error:.0%}"
        if problem.work > _MOST_WORK:
            return None, f"the LMIs would be slow at order {form.order}"
        try:
            certificates.solver()
        except ImportError as missing:
            return None, str(missing).rstrip(".").replace("Solving", "solving")
    found = spec.certified(form, problem)
    if found is None or found.certified is None:
        unused = ", so the weights are not used" if is_asked_for else ""
        return None, f"the LMI solver found none, or broke down{unused}"
    if is_asked_for:
        return found, ""
    if found.certified.bound > _POOR_BOUND:
        return None, f"the H∞ design's bound is {found.certified.bound:.3g}"
    lag = float(np.quantile(found.metrics.lag, SHARE_OF_SAMPLES))
    overshoot = tests.figures(found).overshoot
    is_stable = found.metrics.stable.all() and not found.metrics.creeps.any()
    if lag > _POOR_LAG or overshoot > _POOR_OVERSHOOT or not is_stable:
        return None, f"the H∞ design has a lag of {lag:.1f} and overshoots by {overshoot:.0%}"
    return found, ""


def warn_or_refuse(tests: StepTests, best: Candidate, why: str) -> None:
    """Say what is known of the controller, unless it has a good certificate."""
    spec, stable = tests.spec, best.metrics.stable
    if not why and best.certified is not None:
        if best.certified.bound > _POOR_BOUND or not stable.all():
            warn(
                f"The bound is {best.certified.bound:.3g}, where about 1 would meet the weights, "
                f"and {stable.mean():.0%} of the data's frozen loops are stable. Leave the weights "
                "out, and a better controller is sought.",
                FitWarning,
            )
        return
    if stable[~spec.obstacles.excluded].mean() < _FEWEST_STABLE:
        raise OptionError(
            f"No controller was found: the best one holds only {stable.mean():.0%} of the data's "
            "frozen loops. A mode that the inputs cannot move, or the outputs do not show, must be "
            "stable. If the plant changes greatly over the data, give data from a narrower range."
        )
    where = "its rest points near the data" if spec.is_at_rest else "samples of the data"
    sentences = [
        f"This controller has no certificate, since {why}. It was checked on the model's frozen "
        f"loops instead: {stable.sum()} of {len(stable)} at {where} are stable."
    ]
    if best.metrics.creeps.any():
        sentences.append(
            "That is but for a mode that grows at under 1% of the bandwidth, in "
            f"{best.metrics.creeps.sum()} of them."
        )
    lag, overshoot = tests.figures(best)
    if np.isfinite(lag):
        steps = "those and in large steps on the model" if tests.has_steps else "those loops"
        sentences.append(
            f"In {steps} it lags by {lag:.1f} / bandwidth, and overshoots by {overshoot:.0%}."
        )
    else:
        sentences.append("In large steps on the model it diverges.")
    if spec.obstacles.are_notable:
        sentences.append(str(spec.obstacles))
    elif min(lag, np.median(best.metrics.lag)) > _SLOW_LAG:
        sentences.append(
            "That is far slower than asked, as with a dead time or an inverse response: the plant "
            "allows only a lower bandwidth."
        )
    warn(" ".join(sentences), FitWarning)
