"""What the user should know about a search's result, and what to try."""

import numpy as np

from pyrolpv.model.projection import Projection
from pyrolpv.training.auto.search import Selection, Trial
from pyrolpv.training.samples import Samples

_POOR = 0.3
_MORE = "Try lags, a higher order, or richer data."
_UNSTABLE = (
    "The plant looks unstable, and a long free run cannot judge such a model: cut the data into "
    "many short experiments."
)


def cautions(search: Selection, trial: Trial) -> list[str]:
    """The warnings to give with `trial`, the result of `search`."""
    task, found = search.task, list(search.problem.cautions)
    uses = {"trained": task.samples, "chosen": task.validation or task.samples}
    single = " and ".join(verb for verb, part in uses.items() if part.spans[:, 1].max() == 1)
    if single:
        found.append(
            f"The data is single transitions, so the model was {single} by one-step error only, "
            "and may drift in free run. Records in time order give a better model."
        )
    if search.n_p and trial.candidate.is_linear:
        found.append(
            "The linear model did best on the held-out data, so M[1:] is zero. The plant may be "
            f"linear in this range. {_MORE}"
        )
    remedy = _UNSTABLE if search.looks_unstable else _MORE
    name, error = _worst_signal(search, trial)
    if not np.isfinite(trial.error):
        found.append(f"Every candidate diverged on the held-out data. {remedy}")
    elif error > _POOR:
        found.append(
            f"The fit is poor: on the held-out data, the error in {name} is {error:.0%} of its "
            f"spread. {remedy}"
        )
    if search.certified is not None and trial.error > max(2 * search.error, 0.05):
        found.append(
            f"The certificate raised the held-out error from {search.error:.3g} to "
            f"{trial.error:.3g}. The plant may be unstable or hold an integrator."
        )
    return found


def _worst_signal(search: Selection, trial: Trial) -> tuple[str, float]:
    task, live = search.task, search.problem.y.live
    in_x, in_y = trial.trainer.judge.by_signal(trial.candidate)
    if task.given is not None and not task.samples.from_past:
        in_x = float(np.hypot(in_x, _reconstruction(task.given, task.samples)))
    names = [name for name, is_live in zip(task.data.y_names, live, strict=True) if is_live]
    errors = [("the state", in_x), *zip(names, in_y.tolist(), strict=True)]
    return max(errors, key=lambda pair: pair[1])


def _reconstruction(projection: Projection, samples: Samples) -> float:
    """The error that a projection alone leaves in a few of the states, relative to their spread."""
    squares = []
    for states in samples.states[:: 1 + len(samples.states) // 5]:
        for row in np.linspace(0, states.shape[0] - 1, 10).astype(int).tolist():
            s = states[row : row + 1]
            squares.append(np.square(projection.decode(projection.encode(s)) - s).sum())
    return float(np.sqrt(np.mean(squares)) / np.linalg.norm(samples.moments.std))
