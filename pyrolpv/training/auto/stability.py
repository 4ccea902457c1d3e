"""Training towards a quadratic Lyapunov function that holds on the whole scheduling box.

With P = TᵀT, the condition A(p)ᵀ P A(p) < P says that T A(p) T⁻¹ has all singular values below
one. It is convex in p, so the box's vertices suffice, and T is learned along with the model.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, product

import numpy as np
from scipy.linalg import solve_discrete_lyapunov
from scipy.special import expit

from pyrolpv.data.arrays import Array
from pyrolpv.training import box
from pyrolpv.training.auto import maps, solvers
from pyrolpv.training.auto.candidate import Candidate, Form
from pyrolpv.training.auto.stages import Plan, Trainer

_MOST_ROUNDS, _ROUNDS_ONCE_CERTIFIED = 16, 3
#: The decay asked of every vertex, as a share of the average model's slowest decay.
_MARGIN = 0.1
_BOX_SLACK = 0.02
_MOST_POINTS = 400
_PROOF = 1e-9


def _state_matrices(form: Form, theta: Array, p: Array) -> Array:
    """A at each row of p, (rows, n_z, n_z)."""
    terms = form.split(theta)[0][:, : form.n_z, : form.n_z]
    return np.eye(form.n_z) + form.step[:, None] * (terms[0] + np.tensordot(p, terms[1:], axes=1))


def _vertices(to_box: Array, centre: Array) -> Array:
    corners = np.array(list(product((-1.0, 1.0), repeat=len(centre))))
    return centre + corners @ np.linalg.inv(to_box).T


def _hinge(excess: Array) -> tuple[Array, Array]:
    """A smooth max(excess, 0) and its slope, so that a limit is felt before it is crossed."""
    return np.logaddexp(4 * excess, 0) / 4, expit(4 * excess)


class Contraction:
    """Residuals for vertices that do not contract, and for data whose p leaves the box.

    The box stays fixed. That loses nothing, since the network can rescale p at will.

    Args:
        inputs: (N, n_z+n_u) the scheduling map's input on the training data.
    """

    def __init__(self, candidate: Candidate, inputs: Array) -> None:
        self.form, self.inputs, self.weight = candidate.form, inputs, 1.0
        p = self.form.scheduling_map(candidate.theta)(inputs)
        self.axes = box.tight_axes(p)
        self.to_box, self.centre = box.to_unit_box(p, self.axes)
        self.to_box /= 1 + _BOX_SLACK
        self.vertices = _vertices(self.to_box, self.centre)
        A = _state_matrices(self.form, candidate.theta, p.mean(axis=0, keepdims=True))[0]
        radius = np.abs(np.linalg.eigvals(A)).max()
        decay = max(1 - radius, 1e-3 * self.form.step.min())
        self.margin = _MARGIN * decay
        P = solve_discrete_lyapunov((A * min(1, (1 - decay) / (radius + 1e-300))).T, np.eye(len(A)))
        values, axes = np.linalg.eigh(P + P.T)
        self.start = (axes * np.sqrt(np.clip(values / values.max(), 1e-6, 1))).T.ravel()
        self.watch(candidate.theta)

    def watch(self, theta: Array) -> None:
        """Choose the samples nearest to the box's sides as the ones to keep inside."""
        q = (self.form.scheduling_map(theta)(self.inputs) - self.centre) @ self.to_box.T
        count = _MOST_POINTS // max(2 * q.shape[1], 1)
        order = np.argsort(q, axis=0)[:: 1 + len(q) // 5_000]
        extremes = [order[:count].ravel(), order[-count:].ravel(), q.argmax(axis=0)]
        self.points = self.inputs[np.unique(np.concatenate(extremes))]

    def __call__(self, theta: Array, own: Array, derive: bool) -> tuple[Array, Array]:
        form, n_z = self.form, self.form.n_z
        T, A = own.reshape(n_z, n_z), _state_matrices(form, theta, self.vertices)
        inverse, network = np.linalg.pinv(T, rcond=0), form.scheduling_map(theta)
        left, gains, right = np.linalg.svd(T @ A @ inverse)
        too_large, gain_slope = _hinge((gains - 1) / self.margin + 1)
        q = (network(self.points) - self.centre) @ self.to_box.T
        outside, box_slope = _hinge((np.abs(q) - 1) / _BOX_SLACK)
        residuals = self.weight * np.concatenate([too_large.ravel(), outside.ravel()])
        if not derive:
            return residuals, np.empty(0)

        jacobian = np.zeros((len(residuals), len(theta) + len(own)))
        places, _, value_places = form.split(np.arange(len(theta)))
        a, b = left.swapaxes(1, 2), right @ inverse.T
        by_A = ((a @ T) * form.step)[..., None] * b[..., None, :]
        by_T = a[..., None] * (b @ A.swapaxes(1, 2))[..., None, :]
        by_T -= (gains[..., None] * right)[..., None] * b[..., None, :]
        factors = np.hstack([np.ones((len(A), 1)), self.vertices])
        of_gains, of_box = jacobian[: gains.size], jacobian[gains.size :]
        by_terms = np.einsum("vi,vjrc->vjirc", factors, by_A)
        of_gains[:, places[:, :n_z, :n_z].ravel()] = by_terms.reshape(gains.size, -1)
        of_gains[:, len(theta) :] = by_T.reshape(gains.size, -1)
        of_gains *= gain_slope.reshape(-1, 1) / self.margin
        if q.size:
            by_values = (self.to_box @ maps.derivatives(network, self.points)[1]).reshape(
                q.size, -1
            )
            of_box[:, value_places] = (
                by_values * (box_slope * np.sign(q)).reshape(-1, 1) / _BOX_SLACK
            )
        return residuals, self.weight * jacobian

    def certified(self, candidate: Candidate, own: Array) -> Candidate | None:
        """`candidate` with its certificate, if that holds on the tight box of its own p."""
        p = self.form.scheduling_map(candidate.theta)(self.inputs)
        A = _state_matrices(self.form, candidate.theta, _vertices(*box.to_unit_box(p, self.axes)))
        T = own.reshape(A.shape[1:])
        P = T.T @ T / np.square(T).sum()
        P = (P + P.T) / 2
        if (
            min(np.linalg.eigvalsh(P).min(), np.linalg.eigvalsh(P - A.swapaxes(1, 2) @ P @ A).min())
            < _PROOF
        ):
            return None
        return replace(candidate, lyapunov=P, box_axes=self.axes)


def stabilise(
    trainer: Trainer, start: Candidate, inputs: Array, plan: Plan, rng: np.random.Generator
) -> Iterator[tuple[Candidate | None, list[float]]]:
    """Rounds with a growing penalty. Each gives its candidate, if certified, and its losses."""
    penalty, current, successes = Contraction(start, inputs), start, 0
    yield penalty.certified(start, penalty.start), []
    for index in range(_MOST_ROUNDS):
        objective = trainer.objective(current, plan, rng, penalty)
        point = objective.evaluate(objective.start(current.theta))
        if not index:
            penalty.weight = np.sqrt((point.error + 1e-8 * objective.n_steps) / (point.penalty + 1))
            point = objective.evaluate(point.x)
        losses = []
        for point in islice(solvers.iterate(objective, point, plan.prior), plan.iterations):  # noqa: B020
            losses.append(point.error / objective.n_steps)
        theta, _, penalty.start, _ = objective.split(point.x)
        current = replace(current, theta=theta.copy())
        penalty.watch(theta)
        found = penalty.certified(current, penalty.start)
        yield found, losses
        successes += found is not None
        if successes > _ROUNDS_ONCE_CERTIFIED:
            return
        penalty.weight *= 1 if found else 4
