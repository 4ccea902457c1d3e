"""A gain-scheduled state feedback with integral action, designed by LMIs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pyrolpv.analysis import certificates
from pyrolpv.analysis.box import scheduling_box, spread
from pyrolpv.analysis.responses import Chosen, places
from pyrolpv.data.arrays import Array
from pyrolpv.data.dataset import counted
from pyrolpv.errors import OptionError, positive_number
from pyrolpv.model.model import Model
from pyrolpv.model.systems import one_sample

_MOST_VERTICES = 256
# Keeps every state's variance in the cost, so that the LMIs have a bounded solution.
_STATE_WEIGHT = 1e-3


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StateFeedback:
    """u(k+1) = u(k) + K(p(k)) ξ(k), with ξ = [z; u - u_offset; integral of reference - y].

    The input is a state of the controller, so there is no algebraic loop even if p depends on u.

    Attributes:
        model: What it was designed on.
        outputs: The names of the n_e outputs that it makes follow a reference.
        K: (n_p+1, n_u, n_z+n_u+n_e), with K(p) = K[0] + p_1 K[1] + ..., in the data's units.
        lyapunov: P > 0, a row for each entry of ξ, that proves the model's loop stable on the box.
        decay: The factor below 1 by which √(ξᵀPξ) shrinks each sample at least, without
            references and offsets.
    """

    model: Model
    outputs: Sequence[str]
    K: Array
    lyapunov: Array
    decay: float

    def gain(self, p: ArrayLike = ()) -> Array:
        """K(p), (n_u, n_z+n_u+n_e). A p (n_p,) outside the box is moved onto its edge."""
        low, high = self.model.p_range.T
        point = np.clip(one_sample("p", p, self.model.n_scheduling), low, high)
        return self.K[0] + np.tensordot(point, self.K[1:], axes=1)

    def step(
        self,
        *,
        z: ArrayLike,
        u: ArrayLike,
        p: ArrayLike,
        error: ArrayLike,
        integral: ArrayLike | None,
    ) -> tuple[Array, Array]:
        """The next sample's input (n_u,) and integral (n_e,).

        Args:
            z, u, p: This sample's (n_z,), (n_u,) and (n_p,).
            error: (n_e,) reference minus measured output.
            integral: (n_e,) from the last call. None at the start, to take over without a jump.
        """
        model, n_e, K = self.model, len(self.outputs), self.gain(p)
        now = one_sample("u", u, model.n_inputs)
        state = np.concatenate([one_sample("z", z, model.order), now - model.u_offset])
        change, K_e = K[:, :-n_e] @ state, K[:, -n_e:]
        if integral is None:
            scale = spread(model.u_range)
            weighted = K_e / scale[:, None]
            size = np.linalg.norm(weighted, axis=0)
            integral = np.linalg.lstsq(weighted / size, -change / scale)[0] / size
        total = one_sample("integral", integral, n_e)
        return now + change + K_e @ total, total + model.dt * one_sample("error", error, n_e)

    def __repr__(self) -> str:
        return f"<StateFeedback: tracks {', '.join(self.outputs)}, certified on the scheduling box>"


def state_feedback(model: Model, *, time_scale: float, outputs: Chosen = None) -> StateFeedback:
    """A controller that is proven to stabilise the model wherever p moves in its box.

    With T = `time_scale`, and signals scaled by their ranges in training, it minimises a bound on
    the variance of y, of the error's integral / T and of T du/dt under noise on every state.
    It needs cvxpy.

    Args:
        time_scale: In seconds. A smaller one gives a faster loop that moves u harder.
        outputs: The names of the outputs to track, no more than there are inputs. Default: all.

    Raises:
        OptionError: If no such controller is found.
    """
    vertices = scheduling_box(model).vertices
    period = positive_number("time_scale", time_scale)
    rows = places("output", model.y_names, model.y_names if outputs is None else outputs)
    if not 0 < len(rows) <= model.n_inputs:
        raise OptionError(
            f"{counted(model.n_inputs, 'input')} cannot make {counted(len(rows), 'output')} follow "
            "a reference: name at least one in outputs=, and no more than there are inputs."
        )
    if len(vertices) > _MOST_VERTICES:
        raise OptionError(
            f"The box has {len(vertices):,} vertices, and a design handles {_MOST_VERTICES}. "
            "Fit with a smaller n_scheduling."
        )
    n_z, n_u, h = model.order, model.n_inputs, model.dt / period
    A, B = _augmented(model, vertices, rows)
    scale = np.concatenate([spread(model.z_range), spread(model.u_range)])
    y_scale = np.linalg.norm(A[:, n_z + n_u :, : n_z + n_u] * scale, axis=2).max(axis=0) / model.dt
    scale = np.concatenate([scale, period * np.where(y_scale > 0, y_scale, 1)])
    A = A * scale / scale[:, None]
    # Centred and of size one, whatever the coordinates of p.
    centre, width = model.p_range.mean(axis=1), spread(model.p_range)
    terms = np.column_stack([np.ones(len(vertices)), (vertices - centre) / width])

    design = _synthesis((A - np.eye(len(scale))) / h, B, terms, h, len(rows))
    decay = None
    if design is not None:
        K, P = h * design[0], design[1]
        decay = certificates.contraction(A + B @ np.tensordot(terms, K, axes=1), P)
    if decay is None:
        raise OptionError(
            "No feedback was found that is certain to stabilise the model on its whole box. Try "
            "another time_scale. If the frozen steady-state gain is zero or changes sign in the "
            "box, there is none: look at frozen_family(model, 'vertices').step()."
        )
    K = K * scale[n_z : n_z + n_u, None] / scale
    K[1:] /= width[:, None, None]
    K[0] -= np.tensordot(centre, K[1:], axes=1)
    names = tuple(model.y_names[row] for row in rows)
    P = P / np.outer(scale, scale)
    return StateFeedback(model=model, outputs=names, K=K, lyapunov=P, decay=decay)


def _augmented(model: Model, vertices: Array, rows: list[int]) -> tuple[Array, Array]:
    """ξ(k+1) = A ξ(k) + B (u(k+1) - u(k)). B is constant, which keeps the loop affine in p."""
    n_z, n = model.order, model.order + model.n_inputs
    A, B, C, D = model.matrices(vertices)
    whole = np.tile(np.eye(n + len(rows)), (len(vertices), 1, 1))
    whole[:, :n_z, :n] = np.concatenate([A, B], axis=2)
    whole[:, n:, :n] = -model.dt * np.concatenate([C, D], axis=2)[:, rows]
    return whole, np.eye(n + len(rows))[:, n_z:n]


def _synthesis(
    rates: Array, B: Array, terms: Array, h: float, n_e: int
) -> tuple[Array, Array] | None:
    """The solver's gains and P for ξ(k+1) = ξ + h (rates ξ + B v), an H2 design in X = P⁻¹.

    Written in differences, the LMIs stay well scaled however short the sample time is.
    """
    cp, (n, n_u) = certificates.solver(), B.shape
    X, effort = cp.Variable((n, n), symmetric=True), cp.Variable((n_u, n_u), symmetric=True)
    Ys, cost = [cp.Variable((n_u, n)) for _ in terms.T], cp.Variable()
    constraints = []
    for F, weights in zip(rates, terms, strict=True):
        Y = sum(weight * term for weight, term in zip(weights, Ys, strict=True))
        S = F @ X + B @ Y
        Q = F[-n_e:].T @ F[-n_e:] + np.diag([_STATE_WEIGHT] * (n - n_e) + [1.0] * n_e)
        constraints += [
            cp.bmat([[-S - S.T - np.eye(n), h**0.5 * S], [h**0.5 * S.T, X]]) >> 0,
            cp.bmat([[effort, Y], [Y.T, X]]) >> 0,
            cp.trace(Q @ X) + cp.trace(effort) <= cost,
        ]
    if not certificates.solve(cp.Minimize(cost), constraints) or not certificates.definite(X.value):
        return None
    P = np.linalg.inv(X.value)
    return np.array([Y.value for Y in Ys]) @ P, (P + P.T) / 2
