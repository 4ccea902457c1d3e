"""The error of a candidate in free run on the held-out data."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyrolpv.data.arrays import Array, Indices
from pyrolpv.training.auto.candidate import Candidate
from pyrolpv.training.auto.kernels import Z_LIMIT
from pyrolpv.training.auto.table import Table, rows_of, stretches

_MOST_STEPS, _LONGEST_RUN = 30_000, 10_000
#: No part of an error counts as less than this share of the worst part's mean square.
FLOOR = 1e-3


class _Run(NamedTuple):
    starts: Array
    lengths: Indices
    u: Array
    judged: Indices
    c_next: Array
    y: Array


class Judge:
    """Relative errors: 0 is exact, and 1 is as far off as the signal's mean.

    Each held-out stretch is simulated from its own start. One that lies inside an experiment is
    also reached by a run from the experiment's start, which shows slow drift and instability.
    The runs, the state and the outputs count by their geometric mean, which is free of units.

    Args:
        metrics: Each a `Frame.metric` in which the state's error counts; none to judge only y.
        y_shares: (n_y,) how much each output counts.
    """

    def __init__(self, table: Table, metrics: Sequence[tuple[Array, float]], y_shares: Array):
        self.table, self.metrics, self.y_shares = table, metrics, y_shares
        held = stretches(table.held)
        held[:, 1] = np.minimum(held[:, 1], _LONGEST_RUN)
        held = held[:: 1 + held[:, 1].sum() // _MOST_STEPS]
        origins = table.spans[np.searchsorted(table.spans[:, 0], held[:, 0], "right") - 1, 0]
        self.runs = [self._run(held)]
        if (origins < held[:, 0]).any():
            early, ends = np.maximum(origins, held[:, 0] - _LONGEST_RUN), held.sum(axis=1)
            last = np.r_[early[1:] != early[:-1], True]
            self.runs.append(self._run(np.column_stack([early, ends - early])[last]))

    def _run(self, segments: Indices) -> _Run:
        table, rows = self.table, rows_of(segments)
        judged = np.flatnonzero(table.held[rows])
        c_next = table.c[rows[judged] + 1] if self.metrics else np.empty((0, 0))
        starts, lengths = table.c[segments[:, 0]], segments[:, 1].copy()
        return _Run(starts, lengths, table.u[rows], judged, c_next, table.y[rows[judged]])

    def _squares(self, candidate: Candidate, run: _Run) -> tuple[Array, Array] | None:
        """The mean square errors in each metric and each output; None if the run diverges."""
        n_z, z0 = candidate.form.n_z, candidate.encoder(run.starts)
        _, result = candidate.form.simulate(candidate.theta, run.u, run.lengths, z0)
        if not np.abs(result[:, :n_z]).max() < Z_LIMIT or not np.isfinite(result).all():
            return None
        z, y = result[run.judged, :n_z], result[run.judged, n_z:]
        in_x = self._in_metrics(candidate.decoder(z) - run.c_next) if self.metrics else np.empty(0)
        return in_x, np.mean(np.square((y - run.y) / self.table.y_spread), axis=0)

    def _in_metrics(self, errors: Array) -> Array:
        covariance = errors.T @ errors / len(errors)
        return np.array([abs(np.vdot(G, covariance)) + lost for G, lost in self.metrics])

    def ceiling(self, candidate: Candidate) -> float:
        """The error in the state that the candidate's projection leaves under exact dynamics."""
        if not self.metrics:
            return 0.0
        c = self.runs[0].c_next
        errors = candidate.decoder(candidate.encoder(c)) - c
        return float(np.sqrt(_geometric_mean(self._in_metrics(errors))))

    def __call__(self, candidate: Candidate) -> float:
        parts = []
        for run in self.runs:
            squares = self._squares(candidate, run)
            if squares is None:
                return np.inf
            in_x, in_y = squares
            both = [_geometric_mean(in_x)] if len(in_x) else []
            both += [_geometric_mean(in_y, self.y_shares)] if self.y_shares.any() else []
            parts.append(_geometric_mean(np.array(both)))
        return float(np.sqrt(_geometric_mean(np.array(parts))))

    def worst(self, candidate: Candidate) -> float:
        """The larger of the state's and the outputs' pooled error, from the stretches' starts."""
        squares = self._squares(candidate, self.runs[0])
        if squares is None:
            return np.inf
        in_x, in_y = squares
        return float(np.sqrt(max(min(in_x, default=0), in_y.sum() / max(len(in_y), 1))))


def _geometric_mean(squares: Array, shares: Array | None = None) -> float:
    raised = squares + FLOOR * squares.max() + 1e-300
    return float(np.exp(np.average(np.log(raised), weights=shares)))
