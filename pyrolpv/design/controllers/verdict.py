"""What the user has to know of the controller that was chosen."""

import numpy as np

from pyrolpv.design.controllers import stability
from pyrolpv.design.controllers.choice import POOR_BOUND, Choice
from pyrolpv.design.controllers.controller import Controller
from pyrolpv.errors import FitWarning, OptionError, warn

#: From this lag on, the plant is said not to allow the bandwidth.
_SLOW_LAG = 4.0
#: A lasting error is told from this share of a step on.
_OFFSET = 0.05
#: With fewer stable loops than this share, a controller is not returned.
_FEWEST_STABLE = 0.25


def warn_or_refuse(found: Choice, controller: Controller) -> None:
    """Say what is known of it, unless it is scheduled as asked and has a good certificate."""
    spec, best, form = found.tests.spec, found.candidate, controller.form
    rates, slowest = controller._growth_on_data, float(spec.bandwidths.min())
    stable, sentences = stability.is_stable(rates, slowest), []
    where = "its rest points within the data" if spec.is_at_rest else "samples of the data"
    loops = (
        f"{stable.sum()} of {len(stable)} at {where} are stable, and "
        f"{stability.in_words(rates, slowest, form.dt, form.time_unit)}."
    )
    if found.fell_back:
        sentences.append(
            "This is a fixed controller, since no scheduled one did as well on the model."
        )
    if found.why or best.certified is None:
        if best.metrics.stable[~spec.obstacles.excluded].mean() < _FEWEST_STABLE:
            raise OptionError(
                f"No controller was found: the best one holds only {stable.mean():.0%} of the "
                "data's frozen loops. A mode that the inputs cannot move, or the outputs do not "
                "show, must be stable. If the plant changes greatly over the data, give data from "
                "a narrower range."
            )
        sentences += [
            f"This controller has no certificate, since {found.why}. It was checked on the model's "
            f"frozen loops instead: {loops}",
            *_of_steps(found),
        ]
    elif best.certified.bound > POOR_BOUND:
        sentences.append(
            f"The bound is {best.certified.bound:.3g}, where about 1 would meet the weights. Of "
            f"the model's frozen loops, {loops} Leave the weights out, and a better controller is "
            "sought."
        )
    elif not stable.all():
        sentences.append(
            f"The bound is about the velocity form, which misses the model by {form.error:.0%}. "
            f"Of the model's own frozen loops, only {loops}"
        )
    if sentences:
        warn(" ".join(sentences), FitWarning)


def _of_steps(found: Choice) -> list[str]:
    tests, (lag, overshoot, offset) = found.tests, found.tests.figures(found.candidate)
    if not np.isfinite(lag):
        sentences = ["In large steps on the model it diverges."]
    else:
        steps = "those and in large steps on the model" if tests.has_steps else "those loops"
        sentences = [
            f"In {steps} its integrated error is {lag:.1f}, and it overshoots by {overshoot:.0%}."
        ]
    if offset > _OFFSET:
        sentences.append(
            f"It leaves a lasting offset of {offset:.0%} of a step: the inputs can hardly hold the "
            "outputs there, or the model has a slow mode that undoes their effect."
        )
    if tests.spec.obstacles.are_notable:
        sentences.append(str(tests.spec.obstacles))
    elif offset <= _OFFSET and min(lag, np.median(found.candidate.metrics.lag)) > _SLOW_LAG:
        sentences.append(
            "That is far slower than asked, as with a dead time or an inverse response: the plant "
            "allows only a lower bandwidth."
        )
    return sentences
