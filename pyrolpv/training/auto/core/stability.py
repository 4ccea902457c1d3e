"""Training towards a quadratic Lyapunov function that holds on the whole scheduling box.

With P = TᵀT, the condition A(p)ᵀ P A(p) < P says that T A(p) T⁻¹ has all singular values below
one. It is convex in p, so the box's vertices suffice, and T is learned along with the model.
"""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy.linalg import solve_discrete_lyapunov
from scipy.special import expit

from pyrolpv.data.arrays import Array
from pyrolpv.model import box
from pyrolpv.training.auto.core import batched
from pyrolpv.training.auto.core.batched import BATCH, COLUMNS, FIRST, PART, ROWS, SCHEDULING, single
from pyrolpv.training.auto.core.candidate import Candidate
from pyrolpv.training.auto.core.cost import Cost
from pyrolpv.training.auto.core.improving import budget
from pyrolpv.training.auto.core.soap import STEPS_A_REPORT, descend
from pyrolpv.training.auto.workers import Workers

_MOST_ROUNDS, _ROUNDS_ONCE_CERTIFIED, _FEWEST_STEPS = 16, 2, 200
#: The decay asked of every vertex, as a share of the average model's slowest decay.
_MARGIN = 0.1
_FIRST_WEIGHT = 0.25
#: A step heeds only so many vertices, since each costs a singular value decomposition.
_MOST_VERTICES = 16
_BOX_SLACK, _WATCHED, _PROOF = 0.02, 4 * BATCH, 1e-9


def _vertices(to_box: Array, centre: Array) -> Array:
    corners = np.array(list(product((-1.0, 1.0), repeat=len(centre))))
    return centre + corners @ np.linalg.inv(to_box).T


def _hinge(excess: Array) -> tuple[float, Array]:
    """Half the sum of squares of a smooth max(excess, 0), and its slopes."""
    size = np.logaddexp(4 * excess, 0) / 4
    return float(np.vdot(size, size)) / 2, size * expit(4 * excess)


class Contraction:
    """A penalty on vertices that do not contract, and on data whose p leaves the box.

    The box stays fixed. That loses nothing, since the network can rescale p at will. The variables
    are the candidate's and then S, in T = S T_0.
    """

    def __init__(self, start: Candidate) -> None:
        samples, self.start = start.samples, start
        rows = np.flatnonzero(samples.task.samples.measured)
        self.inputs = np.hstack([start.encode(samples.c[rows]), samples.u[rows]])
        p = self._schedule(start)
        self.axes = box.tight_axes(p)
        self.to_box, self.centre = box.to_unit_box(p, self.axes)
        self.to_box /= 1 + _BOX_SLACK
        self.vertices = self.all_vertices = _vertices(self.to_box, self.centre)
        A = start.state_matrices(p.mean(axis=0, keepdims=True))[0]
        radius = np.abs(np.linalg.eigvals(A)).max()
        decay = max(1 - radius, 1e-3 * start.step.min())
        self.margin = _MARGIN * decay
        P = solve_discrete_lyapunov((A * min(1, (1 - decay) / (radius + 1e-300))).T, np.eye(len(A)))
        values, axes = np.linalg.eigh(P + P.T)
        self.first_T = (axes * np.sqrt(np.clip(values / values.max(), 1e-6, 1))).T

    def _schedule(self, candidate: Candidate) -> Array:
        network = candidate.network(SCHEDULING)
        return network(self.inputs) if network else self.inputs[:, :0]

    def split(self, x: Array) -> tuple[Candidate, Array]:
        """The candidate and T."""
        theta, S = np.split(x, [len(self.start.theta)])
        return self.start.with_theta(theta), S.reshape(self.first_T.shape) @ self.first_T

    def outermost(self, x: Array) -> Array:
        """The network's inputs (few, n_v) whose p is nearest to each side of the box."""
        q = (self._schedule(self.split(x)[0]) - self.centre) @ self.to_box.T
        ranks, count = np.argsort(q, axis=0), _WATCHED // max(2 * q.shape[1], 1)
        near = np.minimum(np.arange(count) ** 2, len(q) - 1)
        return self.inputs[np.r_[ranks[near].ravel(), ranks[-1 - near].ravel()]]

    def take_worst_vertices(self, x: Array) -> None:
        """From now on, penalise those that stretch most."""
        if len(self.all_vertices) > _MOST_VERTICES:
            model, T = self.split(x)
            turned = T @ model.state_matrices(self.all_vertices) @ np.linalg.inv(T)
            gains = np.linalg.norm(turned, 2, axis=(1, 2))
            self.vertices = self.all_vertices[np.argsort(gains)[-_MOST_VERTICES:]]

    def __call__(self, x: Array, points: Array) -> tuple[float, Array]:
        """The penalty and its gradient. `points` (BATCH, n_v) are to stay inside the box."""
        model, T = self.split(x)
        n_z, inverse = model.n_z, np.linalg.inv(T)
        turned = T @ model.state_matrices(self.vertices) @ inverse
        left, gains, right = np.linalg.svd(turned)
        penalty, slopes = _hinge((gains - 1) / self.margin + 1)
        by_turned = left * (slopes / self.margin)[:, None] @ right
        by_A = model.step[:, None] * (T.T @ by_turned @ inverse.T)
        mirrored = turned.swapaxes(1, 2)
        by_T = (by_turned @ mirrored - mirrored @ by_turned).sum(axis=0) @ inverse.T

        gradient = np.r_[np.zeros_like(model.theta), (by_T @ self.first_T.T).ravel()]
        by_M = gradient[: model.M.size].reshape(model.M.shape)
        by_M[:n_z, :n_z] = by_A.sum(axis=0)
        for i, by_term in enumerate(np.tensordot(self.vertices.T, by_A, axes=1), 1):
            by_M[:n_z, i * model.n_v + 1 :][:, :n_z] = by_term
        if model.n_p:
            layout, kinds, _ = self.start.form
            network = (
                model.theta.astype(single),
                layout[layout[:, PART] == SCHEDULING],
                kinds[SCHEDULING],
            )
            v, pull = points.T.astype(single, order="C"), np.zeros((model.n_p, BATCH), single)
            q = self.to_box @ (batched.evaluate(*network, v, pull)[0] - self.centre[:, None])
            outside, slopes = _hinge((np.abs(q) - 1) / _BOX_SLACK)
            pull[:] = self.to_box.T @ (slopes * np.sign(q)) / _BOX_SLACK
            gradient[: len(model.theta)] += batched.evaluate(*network, v, pull)[1]
            penalty += outside
        return penalty, gradient

    def certified(self, x: Array) -> Candidate | None:
        """The candidate with its certificate, if that holds on the tight box of its own p."""
        candidate, T = self.split(x)
        tight = box.to_unit_box(self._schedule(candidate), self.axes)
        A, P = candidate.state_matrices(_vertices(*tight)), T.T @ T / np.square(T).sum()
        P = (P + P.T) / 2
        least = np.linalg.eigvalsh([P, *(P - A.swapaxes(1, 2) @ P @ A)]).min()
        return replace(candidate, lyapunov=P, box_axes=self.axes) if least >= _PROOF else None


def stabilise(
    start: Candidate, horizon: int, ridge: float, effort: float, worker: Workers
) -> list[tuple[Candidate, tuple[float, ...]]]:
    """The certified models that `start` leads to under a growing penalty, each with its costs."""
    penalty, found = Contraction(start), []
    x, size = np.r_[start.theta, np.eye(start.n_z).ravel()], len(start.theta)
    if (model := penalty.certified(x)) is not None:
        return [(model, ())]
    cost, (steps, rate) = Cost(start, horizon, ridge, worker.rng), budget(start, horizon, effort)
    layout = np.vstack([start.form.layout[:, [FIRST, ROWS, COLUMNS]], [size, start.n_z, start.n_z]])
    # The box is that of the encoded data, so the projection stays as it is.
    scales = np.r_[cost.scales, np.ones(start.n_z**2)]
    scales[size - sum(m.size for m in (*start.encoder, *start.decoder)) : size] = 0
    points = penalty.outermost(x)
    penalty.take_worst_vertices(x)

    def drawn() -> Array:
        return points[worker.rng.integers(len(points), size=BATCH)] if len(points) else points

    def gradient(x: Array) -> Array:
        # The logarithm and the division keep the gradient at the size that the optimiser expects.
        value, total = penalty(x, drawn())
        total *= weight / (1 + value)
        total[:size] += cost.gradient(x[:size])
        return total / max(weight, 1)

    weight = _FIRST_WEIGHT
    for _ in range(_MOST_ROUNDS):
        losses = []
        for x in descend(gradient, x, layout, scales, max(steps, _FEWEST_STEPS), rate):  # noqa: B020
            worker.report_progress(STEPS_A_REPORT)
            losses.append(cost.loss)
            penalty.take_worst_vertices(x)
            points = penalty.outermost(x) if len(losses) % 4 == 0 else points
        if (model := penalty.certified(x)) is None:
            weight *= 4
            continue
        found.append((model, tuple(losses)))
        if len(found) > _ROUNDS_ONCE_CERTIFIED:
            break
    return found
