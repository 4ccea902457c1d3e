"""A data set as one table of full states, inputs and outputs."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pyrolpv.data import blocks, tiles
from pyrolpv.data.arrays import Array, Indices
from pyrolpv.data.dataset import Dataset, Experiment
from pyrolpv.data.gaps import filled
from pyrolpv.data.lags import Stacked, states_label
from pyrolpv.model import streaming
from pyrolpv.model.projection import Projection


@dataclass(frozen=True, eq=False)
class Samples:
    """R rows, the experiments one after another. A transition is an experiment of two rows.

    Attributes:
        states: The full states, not yet read, in a few arrays.
        places: The rows of the table that each of those arrays fills.
        u, y: (R, n_u) and (R, n_y). Where a last state has none, the row before is repeated.
        missing: (R, n_y) where y was not measured. It is filled there, in the states too.
        measured: (R,) False at those repeated rows.
        spans: (experiments, 2) the first row and the number of steps.
    """

    states: list[Stacked]
    places: list[slice]
    u: Array
    y: Array
    missing: NDArray[np.bool_]
    measured: NDArray[np.bool_]
    spans: Indices
    lags: int
    from_past: bool
    ordered: bool

    @classmethod
    def of(cls, data: Dataset, lags: int) -> "Samples":
        """The table of `data`, without the experiments that are too short for one step."""
        if not data.ordered:
            return cls._of_transitions(data.experiments[0])
        first = lags - 1 if data.n_states else lags
        records, whole = data.experiments, without_gaps(data).experiments
        views = [_full_states(r, lags, states_label(i, len(whole))) for i, r in enumerate(whole)]
        used = [i for i, states in enumerate(views) if states.shape[0] > 1]
        counts = np.array([views[i].shape[0] for i in used], dtype=np.int64)
        starts = np.cumsum(counts) - counts
        places = [slice(start, start + count) for start, count in zip(starts, counts, strict=True)]
        u, y = np.empty((counts.sum(), data.n_inputs)), np.empty((counts.sum(), data.n_outputs))
        missing, measured = np.empty(y.shape, dtype=bool), np.empty(counts.sum(), dtype=bool)
        for i, place in zip(used, places, strict=True):
            k = first + np.arange(views[i].shape[0])
            measured[place] = k < len(records[i])
            k = np.minimum(k, len(records[i]) - 1)
            u[place], y[place] = whole[i].u[k], whole[i].y[k]
            missing[place] = np.isnan(records[i].y[k])
        spans = np.column_stack([starts, counts - 1])
        arrays = [views[i] for i in used]
        return cls(arrays, places, u, y, missing, measured, spans, lags, not data.n_states, True)

    @classmethod
    def _of_transitions(cls, record: Experiment) -> "Samples":
        count = len(record)
        return cls(
            states=[Stacked([record.x], 1), Stacked([record.x_next], 1, name="x_next")],
            places=[slice(0, None, 2), slice(1, None, 2)],
            u=np.repeat(record.u, 2, axis=0),
            y=np.repeat(filled(record.y), 2, axis=0),
            missing=np.repeat(np.isnan(record.y), 2, axis=0),
            measured=np.tile([True, False], count),
            spans=np.column_stack([2 * np.arange(count), np.ones(count, dtype=np.int64)]),
            lags=1,
            from_past=False,
            ordered=False,
        )

    @property
    def width(self) -> int:
        """n_s, the size of the full state."""
        return self.states[0].shape[1]

    @cached_property
    def steps(self) -> Indices:
        """The rows whose successor is the next row."""
        return np.delete(np.arange(len(self.u)), self.spans.sum(axis=1))

    @property
    def heads(self) -> list[Stacked]:
        """The paper's X: the states at `steps`."""
        return [s.head(s.shape[0] - 1) for s in self.states] if self.ordered else self.states[:1]

    @cached_property
    def moments(self) -> blocks.Moments:
        """Statistics of each entry of the full state."""
        return blocks.moments(self.states)

    def survey(self, table: Array) -> tuple[blocks.Moments, Array]:
        """`moments` and Σ s tableᵀ over the rows, (n_s, columns), in one pass."""
        moments, sums = blocks.survey(self.states[0], table[self.places[0]])
        for states, place in zip(self.states[1:], self.places[1:], strict=True):
            more, part = blocks.survey(states, table[place])
            moments += more
            sums += part
            del more, part
        return moments, sums

    def project(self, offset: Array, matrix: tiles.Basis) -> Array:
        """(s - offset) @ matrix for every row, (R, columns)."""
        result = np.empty((len(self.u), matrix.shape[1]))
        for states, place in zip(self.states, self.places, strict=True):
            result[place] = blocks.project(states, offset, matrix)
        return result

    def cross(self, offset: Array, table: Array) -> Array:
        """Σ (s - offset) tableᵀ over the rows, (n_s, columns)."""
        result = np.zeros((self.width, table.shape[1]))
        for states, place in zip(self.states, self.places, strict=True):
            result += blocks.cross(states, offset, table[place])
        return result

    def encode(self, projection: Projection) -> Array:
        """ψ(s) for every row, (R, n_z)."""
        return streaming.encode(projection, self.project)


def without_gaps(data: Dataset) -> Dataset:
    """The data with the gaps in y filled."""
    if not any(np.isnan(record.y).any() for record in data.experiments):
        return data
    mean = np.nanmean(np.vstack([record.y for record in data.experiments]), axis=0)
    return data._with(replace(record, y=filled(record.y, mean)) for record in data.experiments)


def _full_states(record: Experiment, lags: int, name: str) -> Stacked:
    return Stacked([record.y, record.u] if record.x is None else [record.x], lags, name=name)
