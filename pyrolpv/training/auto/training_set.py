"""The samples that the default method learns from, and which of them are held out."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pyrolpv.data.arrays import Array, Indices
from pyrolpv.training.auto import settings
from pyrolpv.training.auto.coordinates import Coordinates
from pyrolpv.training.auto.scaling import Mask, Scaling
from pyrolpv.training.auto.terms import KernelArrays
from pyrolpv.training.samples import Samples
from pyrolpv.training.task import Task

_HELD_SHARE, _MOST_HELD_BLOCKS, _SHORTEST_HELD_BLOCK = 5, 8, 20


@dataclass(frozen=True, eq=False, kw_only=True)
class TrainingSet:
    """R rows: those of the training data, and then those of any validation data.

    Attributes:
        c: (R, r) coordinates of the full state.
        u, y: (R, n_u) and (R, n_y), the live channels, normalised. Gaps in y are filled.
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
        return float(np.clip(len(self.trained_rows) / 4_000, 1, 25) ** settings.STEP_GROWTH)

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

    @cached_property
    def y_spread(self) -> Array:
        """(n_y,) the outputs' standard deviations."""
        spread = self.y[: len(self.task.samples.u)].std(axis=0)
        return np.where(spread > 1e-9, spread, 1)

    @cached_property
    def y_shares(self) -> Array:
        """(n_y,) how much each output counts; by default they add up to one."""
        gamma, live = self.task.weights._sized("dynamics", None), self.y_scaling.live
        shares = np.ones(len(live)) if gamma is None else gamma[self.task.order :] / gamma.mean()
        return shares[live] / max(live.sum(), 1)

    def with_nothing_held_out(self) -> Self:
        """The same, with the held-out steps trained on as well."""
        return replace(self, trained=self.trained | self.held)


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
