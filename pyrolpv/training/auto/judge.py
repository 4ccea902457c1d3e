"""The error of a candidate in free run on the held-out data."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyrolpv.data.arrays import Array, Indices
from pyrolpv.training.auto.candidate import Candidate
from pyrolpv.training.auto.kernels import Z_LIMIT
from pyrolpv.training.auto.scaling import thinned
from pyrolpv.training.auto.table import Table, rows_of, stretches

#: No part of an error counts as less than this share of the worst part's mean square.
FLOOR = 1e-3
_MOST_STEPS, _LONGEST_RUN = 24_000, 10_000
_STRESS_STEPS, _STRESS_LENGTH, _STRESS_RUNS, _STRESS_GAIN = 4_000, 1_000, 40, 1.25
# Under stress, a state may get this many times as large as in the data without being marked down.
_TOLERATED = 2.0
_OTHER_UNITS = 0.25**2


class _Run(NamedTuple):
    starts: Array
    lengths: Indices
    u: Array
    judged: Indices
    c_next: Array
    y: Array


class Judge:
    """Relative errors: 0 is exact, and 1 is as far off as the signal's mean.

    The state and each output count by their geometric mean, which is free of units. Each held-out
    stretch is simulated from its own start. Two more runs can only add to that error:

    - A stretch inside an experiment is also reached from the experiment's start, which shows
      drift. It must not earn credit, since training saw the samples on either side.
    - Pieces of the training input, shuffled and amplified, show whether the state runs away on a
      path that training never took.

    Args:
        metrics: Each a `Frame.metric` of the state's error; none to judge only y. The last one
            counts, but only to within a factor of four of the first, which is free of units.
        y_shares: (n_y,) how much each output counts.
        entries: (n_s, r) from c to the standardised entries of the state. Where nothing is reduced,
            they do not compete for the order, and each counts for itself as an output does.
    """

    def __init__(
        self,
        table: Table,
        metrics: Sequence[tuple[Array, float]],
        y_shares: Array,
        entries: Array | None,
    ) -> None:
        self.table, self.metrics, self.y_shares, self.entries = table, metrics, y_shares, entries
        held = stretches(table.held)
        held[:, 1] = np.minimum(held[:, 1], _LONGEST_RUN)
        held = held[:: 1 + held[:, 1].sum() // _MOST_STEPS]
        origins = table.spans[np.searchsorted(table.spans[:, 0], held[:, 0], "right") - 1, 0]
        self.runs = [self._run(held)]
        if (origins < held[:, 0]).any():
            # In a long record, drift is looked for over the way to a few of the stretches.
            early, ends = np.maximum(origins, held[:, 0] - _LONGEST_RUN), held.sum(axis=1)
            paths = np.column_stack([early, ends - early])[np.r_[early[1:] != early[:-1], True]]
            self.runs.append(self._run(paths[:: 1 + paths[:, 1].sum() // _MOST_STEPS]))
        self.stress = _shuffled(table)
        # Many whole experiments are paths enough that training never took.
        self.stress_weight = min(1, 2 / max(int((origins == held[:, 0]).sum()), 1))
        self.typical = table.c[thinned(table.trained_rows, 2_000)]

    def _run(self, segments: Indices) -> _Run:
        table, rows = self.table, rows_of(segments)
        judged = np.flatnonzero(table.held[rows])
        c_next = table.c[rows[judged] + 1] if self.metrics else np.empty((0, 0))
        starts, lengths = table.c[segments[:, 0]], segments[:, 1].copy()
        return _Run(starts, lengths, table.u[rows], judged, c_next, table.y[rows[judged]])

    def __call__(self, candidate: Candidate) -> float:
        """The error by which candidates are compared; infinite if a held-out run diverges."""
        parts = []
        for run in self.runs:
            squares = self._squares(candidate, run)
            if squares is None:
                return np.inf
            in_x, in_y = squares
            both = [_of_state(in_x)] if len(in_x) else []
            both += [_geometric_mean(in_y, self.y_shares)] if self.y_shares.any() else []
            parts.append(np.sqrt(_geometric_mean(np.array(both))))
        error = np.sqrt(parts[0] * max(parts))
        excess = max(self._excursion(candidate) / _TOLERATED, 1)
        return float(error * (1 + self.stress_weight * np.log10(excess)))

    def ceiling(self, candidate: Candidate) -> float:
        """The error in the state that the candidate's projection leaves under exact dynamics."""
        if not self.metrics:
            return 0.0
        errors = candidate.decoder(candidate.encoder(self.typical)) - self.typical
        return float(np.sqrt(_of_state(self._in_metrics(errors))))

    def by_signal(self, candidate: Candidate) -> tuple[float, Array]:
        """The state's error, and each output's (n_y,), from the stretches' own starts."""
        squares = self._squares(candidate, self.runs[0])
        if squares is None:
            return np.inf, np.full(len(self.y_shares), np.inf)
        return float(np.sqrt(min(squares[0], default=0))), np.sqrt(squares[1])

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
        if self.entries is not None:
            return np.array([_geometric_mean(np.mean(np.square(errors @ self.entries.T), axis=0))])
        covariance = errors.T @ errors / len(errors)
        return np.array([abs(np.vdot(G, covariance)) + lost for G, lost in self.metrics])

    def _excursion(self, candidate: Candidate) -> float:
        """How many times as large as in the data some state gets under stress."""
        starts, lengths, u = self.stress
        _, result = candidate.form.simulate(candidate.theta, u, lengths, candidate.encoder(starts))
        usual = np.abs(candidate.encoder(self.typical)).max(axis=0) + 1e-9
        return float((np.abs(result[:, : len(usual)]).max(axis=0) / usual).max())


def _shuffled(table: Table) -> tuple[Array, Indices, Array]:
    """Starts, lengths and inputs of runs that are made of random pieces of the training data."""
    rng, trained = np.random.default_rng(0), table.trained_rows
    length = min(int(table.spans[:, 1].max()), _STRESS_LENGTH)
    count, piece = min(_STRESS_STEPS // length, _STRESS_RUNS), max(length // 4, 1)
    firsts = rng.integers(len(trained), size=(count, length // piece + 1, 1))
    rows = trained[(firsts + np.arange(piece)).reshape(count, -1)[:, :length] % len(trained)]
    u = table.u[rows.ravel()]
    amplified = u + (_STRESS_GAIN - 1) * (u - u.mean(axis=0))
    return table.c[rows[:, 0]], np.full(count, length), amplified


def _of_state(squares: Array) -> float:
    return float(np.clip(squares[-1], _OTHER_UNITS * squares[0], squares[0] / _OTHER_UNITS))


def _geometric_mean(squares: Array, shares: Array | None = None) -> float:
    raised = squares + FLOOR * squares.max() + 1e-300
    return float(np.exp(np.average(np.log(raised), weights=shares)))
