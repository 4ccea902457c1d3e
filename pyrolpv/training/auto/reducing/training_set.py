"""The samples that the default method learns from, and which of them are held out."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from pyrolpv.data.arrays import Array, Indices
from pyrolpv.training.auto import settings
from pyrolpv.training.auto.reducing.coordinates import Coordinates
from pyrolpv.training.auto.reducing.scaling import Mask, Scaling
from pyrolpv.training.samples import Samples
from pyrolpv.training.task import Task

_HELD_SHARE, _MOST_HELD_BLOCKS, _SHORTEST_HELD_BLOCK = 5, 8, 20
#: A trend is straight between so many times, from the first sample to the last.
KNOTS = 17
#: Past samples are all but collinear, so an encoder that is fitted leaves out their weakest parts.
ENCODER_RCOND = 1e-6


class KernelArrays(NamedTuple):
    """The samples. A missing y is NaN, and runs pass the `hidden` rows without comparing."""

    c: Array
    u: Array
    y: Array
    hidden: Mask


@dataclass(frozen=True, eq=False, kw_only=True)
class TrainingSet:
    """R rows: those of the training data, and then those of any validation data.

    Attributes:
        c: (R, r) coordinates of the full state.
        u, y: (R, n_u) and (R, n_y), the live channels, normalised. Gaps in y are filled.
        y_spread: (n_y,) the standard deviations of y as it was given.
        trend: (KNOTS, r + n_y) the drift that has been taken out of c and y.
        missing: (R, n_y) where y was not measured.
        spans: (experiments, 2) first rows and numbers of steps.
        trained, held: (R,) whether the step from a row is for training, or for scoring.
        coordinates, u_scaling, y_scaling: What turns c, u and y into the user's units.
        notes, cautions: What to tell the user of the channels, and what to warn of.
    """

    task: Task
    c: Array
    u: Array
    y: Array
    y_spread: Array
    trend: Array
    missing: Mask
    spans: Indices
    trained: Mask
    held: Mask
    coordinates: Coordinates
    u_scaling: Scaling
    y_scaling: Scaling
    notes: tuple[str, ...]
    cautions: tuple[str, ...]

    @cached_property
    def trained_rows(self) -> Indices:
        return np.flatnonzero(self.trained)

    @property
    def effort_factor(self) -> float:
        """How many times as much training these samples can use as a short record."""
        count = np.clip(len(self.trained_rows), settings.FEW_SAMPLES, settings.MANY_SAMPLES)
        return float((count / settings.FEW_SAMPLES) ** settings.STEP_GROWTH)

    @property
    def surplus(self) -> float:
        """How many times more they could use than `effort_factor` gives, which has a limit."""
        return float(max(len(self.trained_rows) / settings.MANY_SAMPLES, 1) ** settings.STEP_GROWTH)

    @cached_property
    def data(self) -> KernelArrays:
        """As the compiled code takes them."""
        y = np.where(self.missing, np.nan, self.y) if self.missing.any() else self.y
        return KernelArrays(self.c, self.u, y, self.passable & ~self.trained)

    @cached_property
    def passable(self) -> Mask:
        """(R,) the steps that a training segment may run through.

        A free run takes only u from a held-out step. A predictor would learn of its y.
        """
        return self.trained if self.task.predicts else self.trained | self.held

    @property
    def longest_stretch(self) -> int:
        """The most steps that a training segment can have."""
        return int(stretches(self.trained)[:, 1].max())

    @property
    def hats(self) -> Array:
        """(R, KNOTS) the weights that join a trend's knots by lines; none in validation."""
        time = np.linspace(0, KNOTS - 1, len(self.task.samples.u))
        weights = np.maximum(1 - np.abs(time[:, None] - np.arange(KNOTS)), 0)
        return np.pad(weights, [(0, len(self.u) - len(time)), (0, 0)])

    @cached_property
    def y_shares(self) -> Array:
        """(n_y,) how much each output counts; by default they add up to one."""
        gamma, live = self.task.weights._sized("dynamics", None), self.y_scaling.live
        shares = np.ones(len(live)) if gamma is None else gamma[self.task.order :] / gamma.mean()
        return shares[live] / max(live.sum(), 1)

    def with_nothing_held_out(self) -> Self:
        """The same, with the held-out steps trained on as well."""
        return replace(self, trained=self.trained | self.held)

    def without_direct_path(self) -> Self:
        structure = replace(self.task.structure, feedthrough=False)
        return replace(self, task=replace(self.task, structure=structure))

    def with_trend(self, trend: Array) -> Self:
        """With this `trend` taken out, in place of any earlier one. Past samples follow y's."""
        in_c, in_y = np.hsplit(trend, [self.c.shape[1]])
        if self.task.samples.from_past:
            past = np.tile(self.y_scaling.in_units(in_y), self.task.samples.lags)
            in_c = past @ self.coordinates.analysis(slice(past.shape[1]))
        trend = np.hstack([in_c, in_y])
        change = self.hats @ (trend - self.trend)
        # The origins move along with the means, so that a model's offsets still hold.
        mean = change.mean(axis=0) * self.task.offsets
        (in_c, in_y), (of_c, of_y) = (
            np.hsplit(v, [self.c.shape[1]]) for v in (change - mean, mean)
        )
        centre = self.y_scaling.centre - self.y_scaling.in_units(of_y)
        return replace(
            self,
            c=self.c - in_c,
            y=self.y - in_y,
            trend=trend,
            coordinates=self.coordinates.moved(-of_c),
            y_scaling=replace(self.y_scaling, centre=centre),
        )

    def with_trend_of(self, other: "TrainingSet") -> Self:
        """Likewise, from the same samples under any weighting of the states."""
        in_c, in_y = np.hsplit(other.trend, [other.c.shape[1]])
        theirs, ours = (v.c + v.hats @ v.trend[:, : v.c.shape[1]] for v in (other, self))
        return self.with_trend(
            np.hstack([in_c @ np.linalg.lstsq(theirs - theirs.mean(axis=0), ours)[0], in_y])
        )

    def with_input_centre(self, centre: Array) -> Self:
        """With u normalised about `centre` (all inputs,), in the user's units."""
        shift = self.u_scaling(centre[None])
        return replace(self, u=self.u - shift, u_scaling=replace(self.u_scaling, centre=centre))

    def with_encoder_of(self, c: Array, z: Array, weights: Array) -> tuple[Self, Array]:
        """The linear map from rows of the leading c to z, and the samples that it is for.

        An encoder has no bias, so the coordinates' origin moves to where z is zero.
        """
        centre, middle = (np.average(v, 0, weights) * self.task.offsets for v in (c, z))
        c, z = (np.sqrt(weights)[:, None] * v for v in (c - centre, z - middle))
        encoder, origin = (
            np.linalg.lstsq(c, z, rcond=ENCODER_RCOND)[0].T,
            np.zeros(self.c.shape[1]),
        )
        origin[: len(centre)] = centre - middle @ np.linalg.lstsq(c @ encoder.T, c)[0]
        return replace(self, c=self.c - origin, coordinates=self.coordinates.moved(origin)), encoder


def rows_of(segments: Indices) -> Indices:
    """The rows of `segments` (segments, 2), given by first rows and lengths, one after another."""
    starts, lengths = segments.T
    return np.repeat(starts - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())


def stretches(mask: Mask) -> Indices:
    """(stretches, 2) the first row and the length of each unbroken run of True."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
    return np.column_stack([edges[:, 0], edges[:, 1] - edges[:, 0]])


def hold_out(samples: Samples) -> Mask:
    """A fifth of the steps: whole experiments if there are enough alike, else contiguous blocks.

    They are spread evenly and keep off the ends, where a sweep has its extremes.
    """
    held, spans, steps = np.zeros(len(samples.u), dtype=bool), samples.spans, samples.steps
    count = len(spans) // _HELD_SHARE
    if count:
        chosen = spans[((np.arange(count) + 0.5) * len(spans) / count).astype(np.int64)]
        if 0.1 <= chosen[:, 1].sum() / len(steps) <= 0.3:
            held[rows_of(chosen)] = True
            return held
    count = int(np.clip(len(steps) // (_HELD_SHARE * _SHORTEST_HELD_BLOCK), 1, _MOST_HELD_BLOCKS))
    block = np.arange(len(steps)) * (_HELD_SHARE * count) // len(steps)
    held[steps[block % _HELD_SHARE == _HELD_SHARE // 2]] = True
    return held
