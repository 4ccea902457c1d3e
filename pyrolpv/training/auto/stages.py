"""One stage of training: a candidate improved at one horizon, and judged as it goes."""

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from pyrolpv.data.arrays import Array, Indices
from pyrolpv.training.auto import solvers
from pyrolpv.training.auto.candidate import Candidate
from pyrolpv.training.auto.frames import Frame
from pyrolpv.training.auto.judge import FLOOR, Judge
from pyrolpv.training.auto.maps import Map
from pyrolpv.training.auto.objective import Goal, Objective, Penalty, Point
from pyrolpv.training.auto.scaling import thinned
from pyrolpv.training.auto.table import Table, rows_of

# A segment whose state gets this many times as large as the data's has run away, and is cut.
_RUNAWAY = 3.0
_MOST_COUPLING_ENTRIES = 2**22
_ITERATIONS_A_CHECK = 4
_SAMPLE_ROWS = 10_000


@dataclass(frozen=True)
class Plan:
    """What a stage does.

    Attributes:
        prior: The ridge, relative to the mean square error of a step.
        most_steps: How much of the training data to use.
        joint: Whether the initial states, the encoder and the decoder move with the dynamics.
        patience: Checks without a better held-out error after which the stage stops.
    """

    horizon: int
    prior: float
    iterations: int
    most_steps: int
    joint: bool = False
    patience: int = 2


@dataclass(frozen=True, eq=False)
class Trainer:
    """Runs stages on the data in one frame.

    Attributes:
        lost: The error in the state that the frame itself leaves; None if only y counts.
        z_weight, y_weight: Factors on the one-step error in z (n_z,), and on the errors in y.
    """

    frame: Frame
    table: Table
    judge: Judge
    lost: float | None
    z_weight: Array
    y_weight: Array
    pool: Executor

    def run(
        self, start: Candidate, plan: Plan, rng: np.random.Generator
    ) -> Iterator[tuple[Candidate, float, list[float]]]:
        """Every few iterations the candidate, its held-out error and the training losses."""
        objective = self.objective(start, plan, rng)
        point = objective.evaluate(objective.start(start.theta))
        path = solvers.iterate(objective, point, plan.prior)
        best, failures = np.inf, 0
        for done in range(0, plan.iterations, _ITERATIONS_A_CHECK):
            before, losses = point.error, []
            for point in islice(path, min(_ITERATIONS_A_CHECK, plan.iterations - done)):
                losses.append(point.error / objective.n_steps)
            if not losses:
                return
            options = self.settled(start, objective, point)
            errors = [self.judge(option) for option in options]
            yield options[np.argmin(errors)], min(errors), losses
            failures = 0 if min(errors) < 0.997 * best else failures + 1
            best = min(best, *errors)
            if failures == plan.patience or abs(point.error - before) < 1e-3 * before:
                return

    def objective(
        self, start: Candidate, plan: Plan, rng: np.random.Generator, penalty: Penalty | None = None
    ) -> Objective:
        """The stage's sum of squares."""
        segments = self._segments(start, plan, rng)
        z0 = start.encoder(self.table.c[segments[:, 0]])
        if plan.horizon == 1:
            goal = self._one_step_goal(start)
        else:
            goal = self._simulation_goal(start, plan, segments, z0)
        return Objective(self.table, start.form, goal, segments, z0, self.pool, penalty)

    def _one_step_goal(self, start: Candidate) -> Goal:
        weight = np.diag(self.z_weight / start.form.step / np.sqrt(start.form.n_z))
        readout = Map(weight, np.zeros(len(weight)))
        return Goal(start.encoder.then(weight), readout, self.y_weight)

    def _simulation_goal(self, start: Candidate, plan: Plan, segments: Indices, z0: Array) -> Goal:
        """The errors in the state (or each of its entries) and in each output, over their sizes.

        That is how likelihood weighs them: what cannot be fitted does not spoil what can.
        """
        table, rows, n_z = self.table, rows_of(segments), start.form.n_z
        _, result = start.form.simulate(start.theta, table.u[rows], segments[:, 1].copy(), z0)
        kept = thinned(np.flatnonzero(table.trained[rows]), _SAMPLE_ROWS)
        rows, z, y = rows[kept], result[kept, :n_z], result[kept, n_z:]
        in_y = np.mean(np.square((y - table.y[rows]) / table.y_spread), axis=0)
        in_x, axes = np.empty(0), np.empty((0, self.frame.rank))
        if self.lost is not None:
            c, entries = table.c[rows + 1], self.judge.entries
            misses = start.decoder(z) - c
            if entries is None:
                in_x = np.array([np.square(misses).sum() / len(c) + self.lost])
                axes = _reach(start.decoder, c).T
            else:
                in_x = np.mean(np.square(misses @ entries.T), axis=0)
                axes = entries / np.sqrt(len(entries))
        worst = np.r_[in_x, in_y].max() + 1e-300
        on_x, on_y = (np.sqrt(worst / (squares + FLOOR * worst)) for squares in (in_x, in_y))
        target = Map(on_x[:, None] * axes, np.zeros(len(axes)))
        return Goal(
            target=target,
            readout=start.decoder.then(target.matrix),
            y_weight=self.y_weight * on_y,
            moves_readout=plan.joint and start.decoder.network is not None and bool(axes.size),
            pull=np.sqrt(worst) * self._encoder_precision(start, rows) if plan.joint else None,
        )

    def _encoder_precision(self, start: Candidate, rows: Indices) -> Array:
        """Σ^(-1/2) of the one-step errors in z, which bound the noise in an encoded state.

        Under process noise they are small beside the simulation's errors, and the segments'
        initial states then stay put: left free, they would let an unstable model fit.
        """
        table, encoded = self.table, start.encoder(self.table.c[rows])
        _, ahead = start.form.simulate(start.theta, table.u[rows], np.ones_like(rows), encoded)
        misses = ahead[:, : start.form.n_z] - start.encoder(table.c[rows + 1])
        values, axes = np.linalg.eigh(misses.T @ misses / len(rows))
        return (axes / np.sqrt(np.maximum(values, 1e-4 * values.max()) + 1e-30)).T

    def _segments(self, start: Candidate, plan: Plan, rng: np.random.Generator) -> Indices:
        table, form = self.table, start.form
        segments = table.segments(plan.horizon)
        count = plan.most_steps * len(segments) // segments[:, 1].sum()
        if plan.joint:
            count = min(count, _MOST_COUPLING_ENTRIES // (form.n_z * len(form.free)))
        if count < len(segments):
            segments = segments[np.sort(rng.choice(len(segments), max(count, 1), replace=False))]
        sample = table.c[thinned(table.trained_rows, _SAMPLE_ROWS)]
        bound = _RUNAWAY * np.abs(start.encoder(sample)).max()
        while plan.horizon > 1:
            z0, lengths = start.encoder(table.c[segments[:, 0]]), segments[:, 1].copy()
            _, result = form.simulate(start.theta, table.u[rows_of(segments)], lengths, z0)
            sizes = np.abs(result[:, : form.n_z]).max(axis=1)
            reach = np.maximum.reduceat(sizes, np.cumsum(lengths) - lengths)
            cut = (reach > bound) & (lengths > 4)
            if not cut.any():
                break
            first, length = segments[cut].T
            halves = [np.c_[first, length // 2], np.c_[first + length // 2, length - length // 2]]
            segments = np.vstack([segments[~cut], *halves])
            segments = segments[
                table.trained[segments[:, 0]] | table.trained[segments.sum(axis=1) - 1]
            ]
        return segments

    def settled(self, start: Candidate, objective: Objective, point: Point) -> list[Candidate]:
        """The candidate at `point`; in a joint stage with its maps fitted to the simulated z."""
        theta, readout, _, _ = objective.split(point.x)
        moved = replace(start, theta=theta.copy(), lyapunov=None, box_axes=None)
        if objective.goal.pull is None:
            return [moved]
        kept = thinned(np.flatnonzero(self.table.trained[objective.rows]), _SAMPLE_ROWS)
        z = np.vstack([run.neurons[:, : start.form.n_z] for run in point.runs])[kept]
        c, decoder = self.table.c[objective.rows[kept]], start.decoder
        if objective.goal.moves_readout:
            decoder = readout.then(np.linalg.pinv(objective.goal.target.matrix))
        moved = replace(moved, decoder=decoder.refitted(z, c, 1e-9))
        if self.lost is None:
            noise = 0.01 * np.square(start.encoder(c) - z).mean() / c.shape[1]
        else:
            noise = np.square(moved.decoder(z) - c).mean()
        options = [moved, replace(moved, encoder=start.encoder.refitted(c, z, float(noise)))]
        return [self._with_one_offset(option) for option in options]

    def _with_one_offset(self, candidate: Candidate) -> Candidate:
        """A linear projection has one offset for both ways. The map that counts less gives way."""
        encoder, decoder = candidate.encoder, candidate.decoder
        if encoder.network is not None:
            return candidate
        if self.lost is not None:
            return replace(candidate, encoder=replace(encoder, bias=-encoder.matrix @ decoder.bias))
        shift = np.linalg.lstsq(encoder.matrix, encoder(decoder.bias))[0]
        return replace(candidate, decoder=replace(decoder, bias=decoder.bias - shift))


def _reach(decoder: Map, c: Array) -> Array:
    """Orthonormal axes of the part of c that z can affect; the error in the rest is fixed."""
    axes = np.linalg.qr(decoder.matrix)[0]
    if decoder.network is None:
        return axes
    rest = c - c @ axes @ axes.T
    others = np.linalg.eigh(rest.T @ rest)[1][:, ::-1][:, : max(3, axes.shape[1] // 2)]
    return np.linalg.qr(np.hstack([axes, others]))[0]
