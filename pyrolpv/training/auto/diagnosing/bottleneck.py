"""What limits a fit: noise, the projection, the model's size or the amount of data.

The square of the held-out error is split into four. Noise is its white part. The projection has
what it leaves under exact dynamics, beyond that. The model's size has the rest of the error on the
training data, and the amount of data has what the held-out error adds.
"""

from dataclasses import dataclass

import numpy as np

from pyrolpv.data.arrays import Array
from pyrolpv.model.projection import Projection
from pyrolpv.training.auto.core import scoring
from pyrolpv.training.auto.core.candidate import Candidate
from pyrolpv.training.samples import Samples

_STATE = "the state"
_CAUSES = "noise", "the projection", "the model's size", "the amount of data"


@dataclass(frozen=True)
class Limit:
    """One signal's errors, relative to its spread. Only a reduced state has a `projection`."""

    candidate: Candidate
    signal: str
    held_out: float
    training: float
    noise: float
    projection: float | None

    @property
    def cause(self) -> str:
        """That of the largest part."""
        floors = np.maximum.accumulate([0, self.noise, self.projection or 0, self.training])
        return _CAUSES[np.diff(np.r_[floors, self.held_out] ** 2).argmax()]

    @property
    def next_step(self) -> str:
        samples, task = self.candidate.samples, self.candidate.samples.task
        if self.cause == "noise":
            return "No model removes that: use a larger test signal, or better sensors."
        if self.cause == "the amount of data":
            return "Record more, over the same range."
        if self.cause == "the projection" and task.given is not None:
            return "Give a projection of a higher order."
        if self.cause == "the projection":
            return f"Try order={min(2 * self.candidate.n_z, samples.coordinates.rank)}."
        first = ""
        if task.effort < 1:
            first = f"At effort={task.effort:g} it may stop short: try the full effort first. "
        can_grow = task.given is None and not samples.coordinates.separate
        sizes = {"order": task.order if can_grow else None, "n_scheduling": task.n_scheduling}
        if given := [name for name, size in sizes.items() if size is not None]:
            return f"{first}Leave out {' and '.join(given)}, to allow a larger model."
        more = f"optimizer=Search(effort={3 * task.effort:g})"
        return first.strip() or f"A larger model needs more training: try {more}."

    def __str__(self) -> str:
        ahead = " one step ahead" if self.candidate.samples.task.predicts else ""
        alone = ""
        if self.projection:
            alone = f"the projection alone leaves {_percent(self.projection)}, and "
        return (
            f"Limited by {self.cause}. The error in {self.signal}{ahead} is "
            f"{_percent(self.held_out)} on held-out data and {_percent(self.training)} on training "
            f"data; {alone or ''}{_percent(self.noise)} is white noise. {self.next_step}"
        )


def worst_signal(candidate: Candidate) -> tuple[str, float]:
    """The name and the held-out error of the state or output that is fitted worst."""
    return max(_by_signal(candidate, *scoring.errors(candidate)).items(), key=lambda pair: pair[1])


def limit(candidate: Candidate) -> Limit:
    """Of the signal that is fitted worst."""
    samples, (name, held_out) = candidate.samples, worst_signal(candidate)
    trained = scoring.on_training_data(candidate)
    training = _by_signal(candidate, *scoring.errors(trained))[name]
    noise, in_y = scoring.white_errors(trained)
    projection = None
    if name != _STATE:
        noise = _by_signal(candidate, noise, in_y)[name]
    elif not (samples.coordinates.separate or samples.task.predicts):
        projection = _by_signal(candidate, scoring.projection_error(candidate), in_y)[name]
    return Limit(candidate, name, held_out, training, min(noise, training), projection)


def _by_signal(candidate: Candidate, in_x: float, in_y: Array) -> dict[str, float]:
    task, live = candidate.samples.task, candidate.samples.y_scaling.live
    if task.given is not None and not task.samples.from_past:
        in_x = float(np.hypot(in_x, _reconstruction(task.given, task.samples)))
    names = [name for name, is_live in zip(task.data.y_names, live, strict=True) if is_live]
    return {_STATE: in_x} | dict(zip(names, in_y.tolist(), strict=True))


def _reconstruction(projection: Projection, samples: Samples) -> float:
    """The error that a projection alone leaves in a few of the states, relative to their spread."""
    squares = []
    for states in samples.states[:: 1 + len(samples.states) // 5]:
        for row in np.linspace(0, states.shape[0] - 1, 10).astype(int).tolist():
            s = states[row : row + 1]
            squares.append(np.square(projection.decode(projection.encode(s)) - s).sum())
    return float(np.sqrt(np.mean(squares)) / np.linalg.norm(samples.moments.std))


def _percent(error: float) -> str:
    return f"{100 * error:.2g}%" if error < 0.99 else f"{error:.0%}"
