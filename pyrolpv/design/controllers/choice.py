"""The choice among the certified, the tuned and the fixed controller, and among their forms."""

from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from pyrolpv.analysis import certificates
from pyrolpv.analysis.linearisations import SHARE_OF_SAMPLES
from pyrolpv.analysis.velocity import POOR_FORM
from pyrolpv.design.controllers import hinf, tuning
from pyrolpv.design.controllers.candidates import Candidate, Specification
from pyrolpv.design.controllers.step_tests import StepTests
from pyrolpv.errors import OptionError
from pyrolpv.model.velocity import VelocityForm

#: A certified design is good up to this bound, lag and overshoot.
POOR_BOUND, _POOR_LAG, _POOR_OVERSHOOT = 3.0, 2.0, 0.1
#: Up to this overshoot is free. Beyond it, and for unstable frozen loops, a share costs so many
#: times that share of the lag.
_FREE_OVERSHOOT, _PENALTY = 0.05, 10.0
#: Costs that differ by less than this factor are as good as each other.
_AS_GOOD = 1.03
#: For less damping, each share of overshoot that it adds has to cut the lag by so many.
_OVERSHOOT_PRICE = 2.0
#: The damping is changed by this factor, at most so many times, but not to cut a lag below _BRISK.
_DAMPING_FACTOR, _RETUNINGS, _BRISK = 1.8, 3, 1.3
#: Beyond this `hinf.Problem.work`, the LMIs take more than some ten seconds.
_MOST_WORK = 5e9
_DEFAULTS = {"error_weight": hinf.ERROR_WEIGHT, "noise_weight": hinf.NOISE_WEIGHT}


class Choice(NamedTuple):
    """A controller, and what it was designed for and tried on.

    Attributes:
        why: Why it has no certificate; else empty.
        fell_back: Whether it is the fixed one, though scheduling was tried.
    """

    tests: StepTests
    candidate: Candidate
    why: str
    fell_back: bool = False


def on_the_best_form(
    first: StepTests,
    others: Iterable[Specification],
    n_scheduling: int | None,
    weights: Mapping[str, Any],
) -> Choice:
    """The best controller for `first.spec`. If that is poor, a clearly better one for the next."""
    found = _best(first, n_scheduling, weights)
    if are_given(weights) or n_scheduling == 0 or _cost(first, found.candidate) <= _POOR_LAG:
        return found
    for spec in islice(others, 1):
        try:
            spec.obstacles.refuse()
            # A fixed controller has been tried already, and gains nothing by another form.
            tests, form = first.for_designs_of(spec), spec.form(spec.n_scheduling(n_scheduling))
            certified, why = _certified(tests, form, weights)
            other = Choice(tests, certified or _tuned(tests, form), why)
        except OptionError:
            break
        # Both meet the same steps, and the same frozen loops, which are at rest.
        own, new = (
            _cost(first, each._replace(metrics=spec.metrics(each.form, each.law)))
            for each in (found.candidate, other.candidate)
        )
        if _AS_GOOD * new < own:
            return other
    return found


def _best(tests: StepTests, n_scheduling: int | None, weights: Mapping[str, Any]) -> Choice:
    spec = tests.spec
    form = spec.form(spec.n_scheduling(n_scheduling))
    certified, why = _certified(tests, form, weights)
    if certified is not None and (are_given(weights) or not form.n_scheduling):
        return Choice(tests, certified, "")
    if not form.n_scheduling:
        return Choice(tests, _tuned(tests, form), why)

    mean = spec.form(0)
    fixed = _certified(tests, mean, _DEFAULTS)[0] or _tuned(tests, mean)
    enough = _AS_GOOD * _cost(tests, fixed)
    if certified is not None and _cost(tests, certified) <= enough:
        return Choice(tests, certified, "")
    why = why or "the H∞ design follows steps less well than a fixed controller"
    scheduled = _tuned(tests, form)
    if _cost(tests, scheduled) <= enough:
        return Choice(tests, scheduled, why)
    if n_scheduling is None and not are_given(weights):
        return Choice(tests, fixed, "" if fixed.certified else why, fell_back=True)
    # The form that was asked for stays. The fixed controller's certificate is not about that one.
    gains = np.pad(fixed.law.gains, [(0, form.n_scheduling), (0, 0), (0, 0)])
    same = None if fixed.certified is None else fixed.certified._replace(bound=np.inf)
    padded = fixed._replace(form=form, law=fixed.law._replace(gains=gains), certified=same)
    return Choice(tests, padded, why, fell_back=True)


def are_given(weights: Mapping[str, Any]) -> bool:
    """Whether any is not its default. A system compares unequal to a number."""
    return any(
        weight is not None and weight != _DEFAULTS.get(name) for name, weight in weights.items()
    )


def _cost(tests: StepTests, candidate: Candidate) -> float:
    """What controllers are compared by. One that is faster than asked gains nothing by that."""
    lag, overshoot, _ = tests.figures(candidate)
    faults = max(overshoot - _FREE_OVERSHOOT, 0) + float(np.mean(~candidate.metrics.stable))
    return max(lag, 1) * (1 + _PENALTY * faults)


def _tuned(tests: StepTests, form: VelocityForm) -> Candidate:
    """Tuned again with more damping while it overshoots, or else with less while it is slow."""
    damping = tuning.DAMPING
    tried = [tests.spec.tuned(form, damping)]
    overshoots = tests.figures(tried[0]).overshoot > _FREE_OVERSHOOT
    for _ in range(_RETUNINGS):
        lag, overshoot, _ = tests.figures(tried[-1])
        # Small steps where the gain is low can be slower than any large one.
        is_slow = max(lag, np.quantile(tried[-1].metrics.lag, SHARE_OF_SAMPLES)) > _BRISK
        if overshoots and overshoot > _FREE_OVERSHOOT:
            damping *= _DAMPING_FACTOR
        elif not overshoots and is_slow and overshoot <= _FREE_OVERSHOOT:
            damping /= _DAMPING_FACTOR
        else:
            break
        tried.append(tests.spec.tuned(form, damping))
        # Less damping costs margin, so it has to gain more than it adds in overshoot.
        after = tests.figures(tried[-1])
        price = _AS_GOOD + _OVERSHOOT_PRICE * max(after.overshoot - overshoot, 0)
        if not overshoots and price * after.lag > lag:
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
        if spec.is_at_rest and spec.source.along is None:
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
    if found.certified.bound > POOR_BOUND:
        return None, f"the H∞ design's bound is {found.certified.bound:.3g}"
    lag = float(np.quantile(found.metrics.lag, SHARE_OF_SAMPLES))
    overshoot = tests.figures(found).overshoot
    if lag > _POOR_LAG or overshoot > _POOR_OVERSHOOT or not (found.metrics.growth < 0).all():
        figures = f"an integrated error of {lag:.1f} and overshoots by {overshoot:.0%}"
        return None, f"the H∞ design has {figures}"
    return found, ""
