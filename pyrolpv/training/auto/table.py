"""The normalised data, and which of it is trained on and which is held out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pyrolpv.data.arrays import Array, Indices
from pyrolpv.training.samples import Samples

_HELD_SHARE = 5
_MOST_HELD_BLOCKS, _SHORTEST_HELD_BLOCK = 8, 20


@dataclass(frozen=True, eq=False)
class Table:
    """R rows: those of the training data, and then those of any validation data.

    Attributes:
        c: (R, r) coordinates of the full state.
        u, y: (R, n_u) and (R, n_y), normalised.
        y_spread: (n_y,) the outputs' standard deviations.
        spans: (experiments, 2) first rows and numbers of steps.
        trained, held: (R,) whether the step from a row is for training, or for judging.
    """

    c: Array
    u: Array
    y: Array
    y_spread: Array
    spans: Indices
    trained: NDArray[np.bool_]
    held: NDArray[np.bool_]

    @cached_property
    def trained_rows(self) -> Indices:
        return np.flatnonzero(self.trained)

    @cached_property
    def longest(self) -> int:
        """The most steps that a training segment can have."""
        return int(self.segments(len(self.c))[:, 1].max())

    def segments(self, horizon: int) -> Indices:
        """(segments, 2) first rows and lengths, at most `horizon`, that cover the trained steps.

        A segment may run through held-out steps, whose errors then do not count.
        """
        counts = -(-self.spans[:, 1] // horizon)
        first, length, count = (np.repeat(v, counts) for v in (*self.spans.T, counts))
        index = rows_of(np.column_stack([np.zeros_like(counts), counts]))
        edges = [first + (index + end) * length // count for end in (0, 1)]
        low, high = (np.searchsorted(self.trained_rows, edge) for edge in edges)
        start, stop = (
            self.trained_rows[low[low < high]],
            self.trained_rows[high[low < high] - 1] + 1,
        )
        return np.column_stack([start, stop - start])


def rows_of(segments: Indices) -> Indices:
    """The row of each step of `segments` (segments, 2), one after another."""
    starts, lengths = segments.T
    return np.repeat(starts - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())


def stretches(mask: NDArray[np.bool_]) -> Indices:
    """(stretches, 2) the first row and the length of each unbroken run of True."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
    return np.column_stack([edges[:, 0], edges[:, 1] - edges[:, 0]])


def hold_out(samples: Samples) -> NDArray[np.bool_]:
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
