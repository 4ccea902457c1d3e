"""A gain-scheduled state feedback with integral action, designed by LMIs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pyrolpv.analysis import certificates
from pyrolpv.analysis.arguments import require_model
from pyrolpv.analysis.box import scheduling_box
from pyrolpv.analysis.points import farthest_points
from pyrolpv.data.arrays import Array
from pyrolpv.design.controllers.tracking import tracked
from pyrolpv.errors import OptionError, one_of, positive_number
from pyrolpv.model.affine import at, half_range
from pyrolpv.model.model import Model
from pyrolpv.model.signals import Chosen
from pyrolpv.model.structure import split
from pyrolpv.model.systems import one_sample, with_constants_held

_REGIONS = {"box": "the scheduling box", "data": "the convex hull of the training values of p"}
# The LMIs start with this many points, and take in half as many again in each further round.
_FIRST_POINTS, _ROUNDS = 32, 8
# Keeps every state's variance in the cost, so that the LMIs have a bounded solution.
_STATE_WEIGHT = 1e-3


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StateFeedback:
    """u(k+1) = u(k) + K(p(k)) ξ(k), with ξ = [z; u - u_offset; integral of reference - y].

    The input is a state of the controller, so there is no algebraic loop even if p depends on u.

    Attributes:
        model: What it was designed on.
        outputs: The names of the n_e outputs that it makes follow a reference.
        region: Where p may move, "box" or "data".
        K: (n_p+1, n_u, n_z+n_u+n_e), with K(p) = K[0] + p_1 K[1] + ..., in the data's units.
        lyapunov: P > 0, a row for each entry of ξ, that proves the model's loop stable there.
        decay: The factor below 1 by which √(ξᵀPξ) shrinks each sample at least, without
            references and offsets, and with any constant state at zero.
    """

    model: Model
    outputs: Sequence[str]
    region: str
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
            scale = half_range(model.u_range)
            weighted = K_e / scale[:, None]
            size = np.linalg.norm(weighted, axis=0)
            integral = np.linalg.lstsq(weighted / size, -change / scale)[0] / size
        total = one_sample("integral", integral, n_e)
        return now + change + K_e @ total, total + model.dt * one_sample("error", error, n_e)

    def __repr__(self) -> str:
        tracked = ", ".join(self.outputs)
        return f"<StateFeedback: tracks {tracked}, certified on {_REGIONS[self.region]}>"


def state_feedback(
    model: Model, *, time_scale: float, outputs: Chosen = None, region: str = "box"
) -> StateFeedback:
    """A controller that is proven to stabilise the model however p moves in a region.

    With T = `time_scale`, and signals scaled by their ranges in training, it minimises a bound on
    the variance of y, of the error's integral / T and of T du/dt under noise on every state.
    It needs cvxpy. Limits on u are not handled, and the loop can settle much more slowly than T.
    Run it with `step`, at z = `model.encode(x)` and p = `model.schedule(z, u)`.

    Args:
        time_scale: In seconds. A smaller one gives a faster loop that moves u harder.
        outputs: The names of the outputs to track, no more than there are inputs. Default: all.
        region: "box", or "data" for the convex hull of `model.p_samples`. That leaves out the
            box's empty corners, where the frozen models can rule out any design.

    Raises:
        OptionError: If no such controller is found, as when the frozen steady-state gain changes
            sign in the region.
    """
    require_model(model)
    box = scheduling_box(model)
    on_data = one_of("region", region, _REGIONS) == "data" and model.n_scheduling
    vertices = box.samples if on_data else box.vertices
    if not len(vertices):
        raise OptionError("This model keeps no training values of p: use region='box'.")
    period = positive_number("time_scale", time_scale)
    names = tracked(model, outputs, model.n_inputs)
    rows = [model.y_names.index(name) for name in names]
    n_z, n_u, h = model.order, model.n_inputs, model.dt / period
    A, B = _augmented(model, vertices, rows)
    scale = np.concatenate([half_range(model.z_range), half_range(model.u_range)])
    y_scale = np.linalg.norm(A[:, n_z + n_u :, : n_z + n_u] * scale, axis=2).max(axis=0) / model.dt
    scale = np.concatenate([scale, period * np.where(y_scale > 0, y_scale, 1)])
    A = A * scale / scale[:, None]
    # Centred and of size one, whatever the coordinates of p.
    centre, width = model.p_range.mean(axis=1), half_range(model.p_range)
    terms = np.column_stack([np.ones(len(vertices)), (vertices - centre) / width])

    design = _certified(A, B, terms, h, len(rows))
    if design is None:
        raise OptionError(
            f"No feedback was found that is certain to stabilise the model on {_REGIONS[region]}. "
            "There is none if the frozen steady-state gain is zero or changes sign there. Try "
            + ("region='data' or " if region == "box" and model.n_scheduling else "")
            + "another time_scale."
        )
    K, P, decay = design
    K = K * scale[n_z : n_z + n_u, None] / scale
    K[1:] /= width[:, None, None]
    K[0] -= np.tensordot(centre, K[1:], axes=1)
    P = P / np.outer(scale, scale)
    return StateFeedback(model=model, outputs=names, region=region, K=K, lyapunov=P, decay=decay)


def _augmented(model: Model, vertices: Array, rows: list[int]) -> tuple[Array, Array]:
    """ξ(k+1) = A ξ(k) + B (u(k+1) - u(k)). B is constant, which keeps the loop affine in p."""
    n_z, n = model.order, model.order + model.n_inputs
    A, B, C, D = split(with_constants_held(model, at(model.M, vertices)), n_z)
    whole = np.tile(np.eye(n + len(rows)), (len(vertices), 1, 1))
    whole[:, :n_z, :n] = np.concatenate([A, B], axis=2)
    whole[:, n:, :n] = -model.dt * np.concatenate([C, D], axis=2)[:, rows]
    return whole, np.eye(n + len(rows))[:, n_z:n]


def _certified(
    A: Array, B: Array, terms: Array, h: float, n_e: int
) -> tuple[Array, Array, float] | None:
    """K, P and the decay, verified at every point. The LMIs hold only the points that matter."""
    rates = (A - np.eye(len(B))) / h
    chosen = farthest_points(terms, _FIRST_POINTS)
    for _ in range(_ROUNDS):
        if (design := _synthesis(rates[chosen], B, terms[chosen], h, n_e)) is None:
            break
        K, P = h * design[0], design[1]
        loop = A + B @ np.tensordot(terms, K, axes=1)
        if (decay := certificates.contraction(loop, P)) is not None:
            return K, P, decay
        stretches = certificates.stretches(loop, P)
        if stretches.argmax() in chosen:
            break
        chosen = np.union1d(chosen, np.argsort(stretches)[-_FIRST_POINTS // 2 :])
    return None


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
        Y = cp.sum([weight * term for weight, term in zip(weights, Ys, strict=True)])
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
    if not certificates.definite(P):
        return None
    return np.array([Y.value for Y in Ys]) @ P, (P + P.T) / 2
