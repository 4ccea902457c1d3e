"""One signal through all experiments, so that many short ones cost no more than one long one."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import scipy.ndimage
from numpy.typing import NDArray

from pyrolpv.data.arrays import Array, Indices

Mask: TypeAlias = NDArray[np.bool_]

#: The most wild samples in a row. A longer excursion is taken for something that happened.
LONGEST_BURST = 3


@dataclass(frozen=True, eq=False)
class Channel:
    """The n samples that one column of a table has, without the missing ones.

    Attributes:
        values: (n,)
        rows: (n,) their rows in the table, where the experiments follow one another.
        experiments: (n,) the experiment of each.
    """

    values: Array
    rows: Indices
    experiments: Indices

    @classmethod
    def of(cls, column: Array, experiments: Indices) -> "Channel":
        """From a column (R,) with NaN where it has no sample, and each row's experiment (R,)."""
        rows = np.flatnonzero(~np.isnan(column))
        return cls(column[rows], rows, experiments[rows])

    def __len__(self) -> int:
        return len(self.values)

    def only(self, kept: Mask) -> "Channel":
        if kept.all():
            return self
        return Channel(self.values[kept], self.rows[kept], self.experiments[kept])

    def within(self, wanted: Mask) -> "Channel":
        """The channel in a table of the `wanted` rows (R,) alone, each stretch an experiment."""
        part, skipped = self.only(wanted[self.rows]), np.cumsum(~wanted)
        shifts = skipped[part.rows]
        return Channel(part.values, part.rows - shifts, part.experiments + shifts)

    @cached_property
    def before(self) -> Indices:
        """(n,) how many samples of the same experiment come before each."""
        counts = np.bincount(self.experiments)
        return np.arange(len(self)) - np.repeat(counts.cumsum() - counts, counts)

    @cached_property
    def after(self) -> Indices:
        """(n,) how many come after each."""
        counts = np.bincount(self.experiments)
        return np.repeat(counts - 1, counts) - self.before

    @cached_property
    def changes(self) -> Array:
        """(n,) the change from the sample before; zero at the start of an experiment."""
        return np.where(self.before > 0, np.diff(self.values, prepend=0), 0)

    @cached_property
    def median(self) -> Array:
        """(n,) the running median that no burst moves. Near an end its window stops there."""
        reach = LONGEST_BURST
        inwards = np.maximum(reach - self.before, 0) - np.maximum(reach - self.after, 0)
        running = scipy.ndimage.median_filter(self.values, 2 * reach + 1)
        centred = running.take(np.arange(len(self)) + inwards, mode="clip")
        return np.where(self.before + self.after >= 2 * reach, centred, self.values)

    @cached_property
    def excursions(self) -> Array:
        """(n,) the distance from the running median."""
        return np.abs(self.values - self.median)

    def bridged(self, gaps: Mask) -> Array:
        """The values (n,) with a straight line across `gaps` (n,), within each experiment."""
        if gaps.all() or not gaps.any():
            return self.values
        known, lost = self.only(~gaps), self.only(gaps)
        ends = [np.searchsorted(known.experiments, lost.experiments, s) for s in ("left", "right")]
        first, last = known.rows.take([ends[0], ends[1] - 1], mode="clip")
        lines = np.interp(np.clip(lost.rows, first, last), known.rows, known.values)
        result = self.values.copy()
        result[gaps] = np.where(ends[0] < ends[1], lines, lost.values)
        return result


def largest_near(values: Array, before: int, after: int) -> Array:
    """(n,) the largest of `values` from `before` samples earlier to `after` samples later."""
    size = before + after + 1
    return scipy.ndimage.maximum_filter1d(values, size, mode="nearest", origin=before - size // 2)
