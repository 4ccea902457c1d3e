"""The choice among the certified, the tuned and the fixed controller, and what to say of it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pyrolpv.analysis import certificates
from pyrolpv.analysis.linearisations import SHARE_OF_SAMPLES
from pyrolpv.analysis.velocity import POOR_FORM
from pyrolpv.design.controllers import hinf
from pyrolpv.design.controllers.candidates import Brief, Candidate
from pyrolpv.design.controllers.frozen import Verdict
from pyrolpv.errors import FitWarning, OptionError, warn
from pyrolpv.model.velocity import VelocityForm

#: A certified design is good up to this bound, and this lag and overshoot in the frozen loops.
_POOR_BOUND, _POOR_LAG, _POOR_OVERSHOOT = 3.0, 2.0, 0.1
#: From this lag on, the plant is said not to allow the bandwidth.
_SLOW_LAG = 4.0
#: Lags that differ by less than this factor are as good as each other.
_AS_GOOD = 1.03
#: Beyond this `hinf.Problem.work`, the LMIs take more than some ten seconds.
_MOST_WORK = 5e9
#: With fewer stable loops than this share, a controller is not returned.
_FEWEST_STABLE = 0.25
_DEFAULTS = {"error_weight": hinf.ERROR_WEIGHT, "noise_weight": hinf.NOISE_WEIGHT}


def best(
    brief: Brief, n_scheduling: int | None, weights: Mapping[str, Any]
) -> tuple[Candidate, str]:
    """The controller to return, and if it has no certificate, why."""
    form = brief.form(brief.n_scheduling(n_scheduling))
    certified, why = _certified(brief, form, weights)
    if certified is not None and (are_given(weights) or not form.n_scheduling):
        return certified, ""
    if not form.n_scheduling:
        return brief.tuned(form), why

    mean = brief.form(0)
    fixed = _certified(brief, mean, _DEFAULTS)[0] or brief.tuned(mean)
    if certified is not None and _lag(certified.verdict) <= _AS_GOOD * _lag(fixed.verdict):
        return certified, ""
    why = why or "the H∞ design follows steps more slowly than a fixed controller"
    scheduled = brief.tuned(form)
    if _lag(scheduled.verdict) <= _AS_GOOD * _lag(fixed.verdict):
        return scheduled, why
    if n_scheduling is None and not are_given(weights):
        return fixed, "" if fixed.certified else why
    # The form that was asked for stays. The fixed controller's certificate is not about that one.
    gains = np.pad(fixed.law.gains, [(0, form.n_scheduling), (0, 0), (0, 0)])
    same = fixed.certified and fixed.certified._replace(bound=np.inf)
    return fixed._replace(form=form, law=fixed.law._replace(gains=gains), certified=same), why


def are_given(weights: Mapping[str, Any]) -> bool:
    """Whether any is not its default. A system compares unequal to a number."""
    return any(
        weight is not None and weight != _DEFAULTS.get(name) for name, weight in weights.items()
    )


def _certified(
    brief: Brief, form: VelocityForm, weights: Mapping[str, Any]
) -> tuple[Candidate | None, str]:
    """The H∞ design if it is good, or if weights ask for it. Else None, and why."""
    if form.n_outputs > brief.n_e:
        return None, "the H∞ design takes only the tracked outputs"
    problem, is_asked_for = brief.problem(form, weights), are_given(weights)
    if not is_asked_for:
        if brief.is_at_rest:
            return None, "no small form follows the model through the data"
        if form.error > POOR_FORM:
            return None, f"the velocity form misses the model by {form.error:.0%}"
        if problem.work > _MOST_WORK:
            return None, f"the LMIs would be slow at order {form.order}"
        try:
            certificates.solver()
        except ImportError as missing:
            return None, str(missing).rstrip(".").replace("Solving", "solving")
    found = brief.certified(form, problem)
    if found is None or found.certified is None:
        unused = ", so the weights are not used" if is_asked_for else ""
        return None, f"the LMI solver found none, or broke down{unused}"
    if is_asked_for:
        return found, ""
    if found.certified.bound > _POOR_BOUND:
        return None, f"the H∞ design's bound is {found.certified.bound:.3g}"
    lag, overshoot = _figures(found.verdict)
    if lag > _POOR_LAG or overshoot > _POOR_OVERSHOOT or not found.verdict.stable.all():
        return None, f"the H∞ design has a lag of {lag:.1f} and overshoots by {overshoot:.0%}"
    return found, ""


def _figures(verdict: Verdict) -> tuple[float, float]:
    """The lag and the overshoot that nine in ten loops stay within."""
    lag, overshoot = np.quantile([verdict.lag, verdict.overshoot], SHARE_OF_SAMPLES, axis=1)
    return float(lag), float(overshoot)


def _lag(verdict: Verdict) -> float:
    """What controllers are compared by: the slow loops count most, but all do."""
    return (_figures(verdict)[0] + float(verdict.lag.mean())) / 2


def warn_or_refuse(brief: Brief, best: Candidate, why: str) -> None:
    """Say what is known of the controller, unless it has a good certificate."""
    stable, (lag, overshoot) = best.verdict.stable, _figures(best.verdict)
    if not why and best.certified is not None:
        if best.certified.bound > _POOR_BOUND or not stable.all():
            warn(
                f"The bound is {best.certified.bound:.3g}, where about 1 would meet the weights, "
                f"and {stable.mean():.0%} of the data's frozen loops are stable. Leave the weights "
                "out, and a better controller is sought.",
                FitWarning,
            )
        return
    if stable[~brief.obstacles.hopeless].mean() < _FEWEST_STABLE:
        raise OptionError(
            f"No controller was found: the best one holds only {stable.mean():.0%} of the data's "
            "frozen loops. A mode that the inputs cannot move, or the outputs do not show, must be "
            "stable. If the plant changes greatly over the data, give data from a narrower range."
        )
    where = "its rest points near the data" if brief.is_at_rest else "samples of the data"
    text = (
        f"This controller has no certificate, since {why}. It was checked on the model's "
        f"frozen loops instead: {stable.sum()} of {len(stable)} at {where} are stable. "
    )
    if stable.mean() > SHARE_OF_SAMPLES:
        text += (
            f"Nine in ten overshoot by at most {overshoot:.0%}, and lag by at most {lag:.1f} / "
            "bandwidth. "
        )
    if brief.obstacles.are_notable:
        text += f"{brief.obstacles} "
    elif np.median(best.verdict.lag) > _SLOW_LAG:
        text += (
            "That is far slower than asked, as with a dead time or an inverse response: the plant "
            "allows only a lower bandwidth. "
        )
    warn(f"{text}A p that moves was not checked: try controller.simulate.", FitWarning)
