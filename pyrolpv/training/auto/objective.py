"""The error of simulated segments, and its Gauss-Newton equations, block by block."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve

from pyrolpv.data.arrays import Array, Indices
from pyrolpv.training.auto import kernels
from pyrolpv.training.auto.candidate import Form
from pyrolpv.training.auto.maps import Map
from pyrolpv.training.auto.table import Table, rows_of

_BLOCK_ENTRIES = 2**18
# The work is split the same way on any machine, so that the sums do not depend on its cores.
_LANES = 4
_T = TypeVar("_T")


class Penalty(Protocol):
    """More residuals, of `theta` and of parameters of its own."""

    start: Array

    def __call__(self, theta: Array, own: Array, derive: bool) -> tuple[Array, Array]:
        """The residuals and, if `derive`, their Jacobian by [theta, own]."""


@dataclass(frozen=True, eq=False)
class Goal:
    """What a simulation is compared with: readout(z) with target(c), and y with the table's.

    Attributes:
        moves_readout: Whether the readout's values are optimised too.
        y_weight: (n_y,) factors on the output errors.
        pull: (n_z, n_z) factor on the distance of each segment's initial state from its encoded
            one, or None to start exactly there.
    """

    target: Map
    readout: Map
    y_weight: Array
    moves_readout: bool = False
    pull: Array | None = None


class _Piece(NamedTuple):
    """Some consecutive segments, with the data at their steps."""

    segments: slice
    lengths: Indices
    u: Array
    counts: NDArray[np.bool_]
    wanted: Array


class _Run(NamedTuple):
    neurons: Array
    z_next: Array
    residuals: Array


@dataclass(frozen=True, eq=False)
class Point:
    """The variables, and the runs and sums of squares that they give."""

    x: Array
    runs: list[_Run]
    error: float
    penalty: float
    size: float

    def cost(self, ridge: float) -> float:
        return self.error + self.penalty + ridge * self.size


class Objective:
    """A sum of squares in x = [theta, the readout's values, the penalty's, each segment's z0].

    Args:
        segments: (segments, 2) first rows and lengths.
        z0: (segments, n_z) their encoded initial states.
    """

    def __init__(
        self,
        table: Table,
        form: Form,
        goal: Goal,
        segments: Indices,
        z0: Array,
        pool: Executor,
        penalty: Penalty | None = None,
    ) -> None:
        self.form, self.goal, self.z0, self.pool, self.penalty = form, goal, z0, pool, penalty
        self.n_rows = len(goal.target.matrix)
        self._readout = goal.readout.values if goal.moves_readout else np.empty(0)
        self._own = penalty.start if penalty else np.empty(0)
        self.n_model = len(form.free) + len(self._readout)
        self.n_shared = self.n_model + len(self._own)
        self.free = np.r_[form.free, np.ones(self.n_shared - len(form.free), dtype=bool)]
        in_network = np.arange(len(self._readout)) >= goal.readout.n_affine
        self.held_back = np.r_[form.nonlinear, in_network, np.zeros(len(self._own))]
        self.rows, self.horizon = rows_of(segments), int(segments[:, 1].max())
        self.n_steps = int(table.trained[self.rows].sum())
        self.pieces = [
            self._piece(table, segments, part) for part in _parts(segments[:, 1], _LANES)
        ]

    def _piece(self, table: Table, segments: Indices, part: slice) -> _Piece:
        rows, lengths = rows_of(segments[part]), segments[part, 1].copy()
        wanted = np.hstack(
            [self.goal.target(table.c[rows + 1]), self.goal.y_weight * table.y[rows]]
        )
        return _Piece(part, lengths, table.u[rows], table.trained[rows], wanted)

    def start(self, theta: Array) -> Array:
        starts = self.z0.ravel() if self.goal.pull is not None else np.empty(0)
        return np.concatenate([theta, self._readout, self._own, starts])

    def split(self, x: Array) -> tuple[Array, Map, Array, Array]:
        """theta, the readout, the penalty's parameters and z0."""
        n_theta, readout = len(self.form.free), self.goal.readout
        if self.goal.moves_readout:
            readout = readout.with_values(x[n_theta : self.n_model])
        z0 = self.z0 if self.goal.pull is None else x[self.n_shared :].reshape(self.z0.shape)
        return x[:n_theta], readout, x[self.n_model : self.n_shared], z0

    def _map(self, work: Callable[[int], _T], heavy: bool = False) -> Iterator[_T]:
        # Handing a small job to a thread costs more than the job.
        parallel = heavy or len(self.rows) * self.n_model > 2**20
        return (self.pool.map if parallel else map)(work, range(len(self.pieces)))

    def evaluate(self, x: Array) -> Point:
        theta, readout, own, z0 = self.split(x)

        def run(lane: int) -> _Run:
            piece = self.pieces[lane]
            neurons, result = self.form.simulate(theta, piece.u, piece.lengths, z0[piece.segments])
            z_next, y = result[:, : self.form.n_z], result[:, self.form.n_z :]
            predicted = np.hstack([readout(z_next), self.goal.y_weight * y])
            return _Run(neurons, z_next, (predicted - piece.wanted) * piece.counts[:, None])

        runs = list(self._map(run))
        error = sum(float(np.vdot(run.residuals, run.residuals)) for run in runs)
        if self.goal.pull is not None:
            error += float(np.square((z0 - self.z0) @ self.goal.pull.T).sum())
        penalty = (
            float(np.square(self.penalty(theta, own, False)[0]).sum()) if self.penalty else 0.0
        )
        return Point(x, runs, error, penalty, float(np.square(x[: self.n_shared]) @ self.held_back))

    def noise(self, point: Point) -> float:
        """The mean square of the errors, times the number of steps that an error persists.

        Errors that persist are fewer independent pieces of evidence than there are steps.
        """
        errors = [run.residuals for run in point.runs]
        now, ahead = (sum(float(np.vdot(r[k:], r[: len(r) - k])) for r in errors) for k in (0, 1))
        persistence = (now + ahead) / (now - ahead + 1e-300)
        return (
            point.error
            / self.n_steps
            / errors[0].shape[1]
            * float(np.clip(persistence, 1, self.horizon))
        )

    def pullback(self, base: Point, other: Point) -> Array:
        """Jᵀ r, with the Jacobian of the errors at `base` and the errors themselves at `other`."""
        theta, readout, _, _ = self.split(base.x)
        result = np.zeros(len(base.x))

        def pull(lane: int) -> tuple[Array, Array]:
            piece, run, residuals = self.pieces[lane], base.runs[lane], other.runs[lane].residuals
            on_x, on_y = residuals[:, : self.n_rows], residuals[:, self.n_rows :]
            on_z, by_readout = readout.pullback(run.z_next, on_x)
            weights = np.hstack([on_z, on_y * self.goal.y_weight])
            by_theta, by_z0 = kernels.adjoint(
                theta, *self.form.layout, run.neurons, piece.lengths, weights
            )
            return np.r_[by_theta, by_readout][: self.n_model], by_z0

        by_model, by_z0 = zip(*self._map(pull), strict=True)
        result[: self.n_model] = sum(by_model)
        if self.goal.pull is not None:
            moved = self.split(other.x)[3] - self.z0
            result[self.n_shared :] = (
                np.vstack(by_z0) + moved @ self.goal.pull.T @ self.goal.pull
            ).ravel()
        return result

    def penalty_terms(self, x: Array) -> tuple[Array, Array]:
        """The penalty's residuals, and their Jacobian by the shared variables."""
        theta, _, own, _ = self.split(x)
        if self.penalty is None:
            return np.empty(0), np.empty((0, self.n_shared))
        residuals, jacobian = self.penalty(theta, own, True)
        between = np.zeros((len(residuals), self.n_model - len(theta)))
        return residuals, np.hstack([jacobian[:, : len(theta)], between, jacobian[:, len(theta) :]])

    def _blocks(self, point: Point, lane: int) -> Iterator[tuple[Array, Indices]]:
        """The Jacobian (steps, rows, n_z + model), by z0 first, and the steps in each segment."""
        piece, run, n_z = self.pieces[lane], point.runs[lane], self.form.n_z
        theta, readout, _, _ = self.split(point.x)
        shape = (self.n_rows + self.form.n_y, n_z + self.n_model)
        edges = np.r_[0, np.cumsum(piece.lengths)]
        kept = np.add.reduceat(piece.counts, edges[:-1], dtype=np.int64)
        steps_a_block = max(_BLOCK_ENTRIES, 2 * shape[1] ** 2) // np.prod(shape) + 1
        parts = _parts(piece.lengths, 1 + kept.sum() // steps_a_block)
        buffer = np.empty((max(kept[part].sum() for part in parts), *shape))
        for part in parts:
            steps = slice(edges[part.start], edges[part.stop])
            counts, jacobian, slopes = (
                piece.counts[steps],
                buffer[: kept[part].sum()],
                readout.matrix[None],
            )
            if readout.network is not None and len(jacobian) and self.n_rows:
                slopes, by_values = readout.derivatives(run.z_next[steps][counts])
                if self.goal.moves_readout:
                    tail = jacobian[:, :, n_z + len(theta) :]
                    tail[:, : self.n_rows] = by_values
                    tail[:, self.n_rows :] = 0
            kernels.sensitivities(
                theta, *self.form.layout, run.neurons[steps], piece.lengths[part],
                np.array(slopes, order="C"), self.goal.y_weight, counts, jacobian,
            )  # fmt: skip
            yield jacobian, kept[part]

    def normal_equations(self, point: Point) -> "NormalEquations":
        """JᵀJ of the errors. The Jacobian only ever exists for one block of steps."""
        n_z, width = self.form.n_z, self.form.n_z + self.n_model

        def accumulate(lane: int) -> tuple[Array, list[Array]]:
            gram, products = np.zeros((width, width)), []
            for jacobian, lengths in self._blocks(point, lane):
                flat = jacobian.reshape(-1, width)
                gram += flat.T @ flat
                if self.goal.pull is not None:
                    products.append(kernels.segment_products(jacobian, lengths, n_z))
            return gram[n_z:, n_z:], products

        heavy = len(self.rows) * width * n_z > 2**17
        grams, products = zip(*self._map(accumulate, heavy), strict=True)
        gram = np.zeros((self.n_shared, self.n_shared))
        gram[: self.n_model, : self.n_model] = sum(grams)
        own, coupling = np.empty((0, n_z, n_z)), np.empty((0, n_z, self.n_shared))
        if self.goal.pull is not None:
            mixed = np.concatenate([part for lane in products for part in lane])
            own = mixed[:, :, :n_z] + self.goal.pull.T @ self.goal.pull
            coupling = np.pad(mixed[:, :, n_z:], [(0, 0), (0, 0), (0, len(self._own))])
        return NormalEquations(gram, own, coupling, self.free)


@dataclass(frozen=True, eq=False)
class NormalEquations:
    """JᵀJ, in which a segment's initial state meets only itself and the shared variables.

    Attributes:
        gram: (shared, shared).
        own: (segments, n_z, n_z).
        coupling: (segments, n_z, shared).
        free: Which shared variables may move.
    """

    gram: Array
    own: Array
    coupling: Array
    free: NDArray[np.bool_]

    def solver(self, curvature: Array, damping: float) -> Callable[[Array], Array]:
        """g ↦ (JᵀJ + curvature + damping I)⁻¹ g, with the initial states eliminated."""
        n_shared, n_z = len(self.gram), self.own.shape[1]
        whitening = np.linalg.inv(np.linalg.cholesky(self.own + damping * np.eye(n_z)))
        coupling = (whitening @ self.coupling).reshape(-1, n_shared)
        matrix = (self.gram + curvature - coupling.T @ coupling)[np.ix_(self.free, self.free)]
        matrix[np.diag_indices_from(matrix)] += damping
        factor = cho_factor(matrix.T, overwrite_a=True, check_finite=False)

        def solve(gradient: Array) -> Array:
            own = (whitening @ gradient[n_shared:].reshape(-1, n_z, 1)).ravel()
            reduced = gradient[:n_shared] - own @ coupling
            shared = np.zeros(n_shared)
            shared[self.free] = cho_solve(factor, reduced[self.free], check_finite=False)
            starts = (own - coupling @ shared).reshape(-1, 1, n_z) @ whitening
            return np.r_[shared, starts.ravel()]

        return solve


def _parts(lengths: Indices, count: int) -> list[slice]:
    """At most `count` runs of consecutive segments, with about equally many steps."""
    middles = np.cumsum(lengths) - lengths / 2
    cuts = np.unique(np.searchsorted(middles, np.linspace(0, lengths.sum(), count + 1)))
    return [slice(a, b) for a, b in pairwise(cuts)]
