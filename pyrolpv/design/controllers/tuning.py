"""A controller that is tuned on the frozen loops of the data: an H2 design for many plants.

Each loop is excited by steps of the references, of loads at the inputs, of the outputs and of the
measured disturbances, and by sensor noise. With h the bandwidth in radians a sample, it costs

    J = Σ_k h |e|² + (damping |Δy|² + effort |G Δu|²) / h,

where G is that plant's response at the bandwidth. Each output counts with its own h. With a
damping of 1 and no effort, the best answer to a step would be a first-order lag of that bandwidth.
The mean of log J is minimised, so that no single bad loop takes over. It starts from the LQG
controller of the central plant.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from pyrolpv.analysis import marquardt
from pyrolpv.data.arrays import Array
from pyrolpv.design.controllers import stability
from pyrolpv.design.controllers.frozen import FrozenPlants, Loops
from pyrolpv.model.structure import split

#: The cost of moving the inputs. With less the lag is nearer to 1, and the margins are smaller.
_EFFORT = 0.03
#: The first weight on Δy. Less than 1 makes up for the loop's delay and for the effort.
DAMPING = 0.7
#: The sizes of a load, in its effect at the bandwidth, and of a step in a measurement.
_LOAD, _OFFSET = 0.5, 1.0
#: The noise is as large as a reference's step at the bandwidth over this.
_NOISE = 0.3
#: No plant's gain counts as less than this share of the usual one.
_FLOOR = 0.15
#: A loop that is not stable is discounted until it decays at this share of the bandwidth.
_DECAY = 0.05
_STEPS, _PROGRESS, _PATIENCE, _DOUBLINGS = 40, 1e-3, 2, 3


class _Costs(NamedTuple):
    """For each plant the weight on the moved Δu, and the covariance of the loads."""

    effort: Array
    load: Array


def _costs(plants: FrozenPlants) -> _Costs:
    G = plants.gains()
    values, identity = np.linalg.svd(G, compute_uv=False), np.eye(G.shape[2])
    greatest, least = (
        np.hypot(v, _FLOOR * np.median(v))[:, None, None] for v in (values[:, 0], values[:, -1])
    )
    # Spare inputs, and those that only work against each other, cost too.
    effort = _EFFORT * ((G.conj().mT / plants.speeds @ G).real + 0.3 * least**2 * identity) / 1.3
    return _Costs(effort, (_LOAD / greatest) ** 2 * identity)


def _noise(plants: FrozenPlants) -> Array:
    """(n_y,) the variance on each measurement."""
    others = np.full(plants.systems.shape[1] - plants.order - plants.n_e, plants.h)
    return _NOISE**2 / np.r_[plants.bandwidths, others]


def lqg(M: Array, centre: FrozenPlants, damping: float) -> tuple[Array, Array]:
    """First gains for the terms M, from the LQG design on the lone plant `centre`.

    s estimates Δz and the last noise, by the scheduled M. So it keeps its meaning while p moves.

    Returns:
        The gains, and the directions (count, *gains.shape) in which to tune them: the Kalman
        gain's entries, and all that gives v.
    """
    n, n_e = centre.order, centre.n_e
    n_y, n_u = centre.systems.shape[1] - n, centre.systems.shape[2] - n
    moved = np.eye(n_u)[:, centre.moved]

    L, K = _kalman_gain(centre), _regulator_gain(centre, damping)

    # Each of these gives a signal from the controller's inputs, as terms in p.
    ends = np.cumsum([n, n_y, n_e, n_e, n_y, n_u])
    constant = np.zeros((len(M), ends[-1], ends[-1]))
    constant[0] = np.eye(ends[-1])
    state, last_noise, _, this_error, measured, applied = np.split(constant, ends[:-1], axis=1)
    predicted = M @ np.vstack([state[0], applied[0]])
    innovation = measured - predicted[:, n:] + last_noise
    estimate = np.hstack([predicted[:, :n], np.zeros_like(last_noise)]) + L @ innovation
    gains = np.hstack([estimate, -moved @ K @ np.hstack([estimate[:, :n], this_error])])

    of_L = np.einsum("ar,tjc->ajtrc", np.eye(n + n_y, gains.shape[1]), innovation)
    free = np.zeros(gains.shape, dtype=bool)
    free[:, n + n_y + centre.moved] = True
    last_error = slice(n + n_y, n + n_y + n_e)
    free[..., last_error] = False
    return gains, np.concatenate([of_L.reshape(-1, *gains.shape), entries(free)])


def _kalman_gain(centre: FrozenPlants) -> Array:
    """For the state [Δz; last noise]."""
    (A, B, C, D), n, h = split(centre.systems[0], centre.order), centre.order, centre.h
    n_y, moved = len(C), np.eye(B.shape[1])[:, centre.moved]
    loads, noise = moved @ _costs(centre).load[0] @ moved.T, np.diag(_noise(centre))
    ahead, seen = scipy.linalg.block_diag(A, np.zeros_like(noise)), np.hstack([C, -np.eye(n_y)])
    # A trace of noise on every state lets the equation be solved for any plant.
    process = scipy.linalg.block_diag(B @ loads @ B.T + 1e-8 * h * np.eye(n), noise)
    sensor, cross = (
        noise + _OFFSET**2 * np.eye(n_y) + D @ loads @ D.T,
        np.vstack([B @ loads @ D.T, noise]),
    )
    return _riccati_gain(ahead.T, seen.T, process, sensor, cross).T


def _regulator_gain(centre: FrozenPlants, damping: float) -> Array:
    """For the state [Δz(k+1); e(k)] and the moved Δu(k+1). `damping` is the weight on Δy."""
    (A, B, C, D), n, h = split(centre.systems[0], centre.order), centre.order, centre.h
    n_e, moved, costs = centre.n_e, np.eye(B.shape[1])[:, centre.moved], _costs(centre)
    z, error, change = np.split(np.eye(n + n_e + len(centre.moved)), [n, n + n_e])
    output = (C @ z + D @ moved @ change)[:n_e]
    after = np.vstack([A @ z + B @ moved @ change, error - output])
    # A trace of cost on every state lets the equation be solved for any plant.
    cost = centre.bandwidths * after[n:].T @ after[n:] + 1e-8 * z.T @ z / h
    cost += (damping / centre.speeds * output.T @ output + change.T @ costs.effort[0] @ change) / h
    Q, S, _, R = split(cost, n + n_e)
    A, B = np.hsplit(after, [n + n_e])
    bandwidth, gain = centre.bandwidths.min(), None
    slowest = 1 - _DECAY * bandwidth
    with suppress(ValueError, np.linalg.LinAlgError):
        gain = _riccati_gain(A, B, Q, R, S)
        if stability.growth((A - B @ gain)[None]) < np.log(slowest):
            return gain
    # An output that no constant input holds, such as a rate of climb, is still worth following for
    # a long time. Without the tuning's discount, the regulator gives it up from the start.
    discounted = _riccati_gain(slowest * A, slowest * B, Q, R, S)
    holds = stability.is_stable(stability.growth((A - B @ discounted)[None]), bandwidth)
    return discounted if gain is None or holds else gain


def entries(free: NDArray[np.bool_]) -> Array:
    """(count, *free.shape) a direction for each entry that is marked."""
    places = np.flatnonzero(free)
    return (np.arange(free.size) == places[:, None]).reshape(-1, *free.shape).astype(float)


def _riccati_gain(A: Array, B: Array, Q: Array, R: Array, S: Array) -> Array:
    P = scipy.linalg.solve_discrete_are(A, B, (Q + Q.T) / 2, (R + R.T) / 2, s=S)
    return np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A + S.T)


def tuned(
    loops: Loops,
    gains: Array,
    directions: Array,
    damping: float,
    report_progress: Callable[[], object],
) -> Array:
    """`gains` after tuning along `directions` (count, *gains.shape).

    The steps are those of Anderson and Moore for static output feedback, kept short as
    Levenberg and Marquardt's are.
    """
    weight, excitation = _weights(loops, damping)
    basis = directions.reshape(len(directions), -1)

    def gains_at(amounts: Array) -> Array:
        return gains + (amounts @ basis).reshape(gains.shape)

    def around(amounts: Array) -> marquardt.Neighbourhood:
        report_progress()
        here = _Neighbourhood(loops, gains_at(amounts), weight, excitation)
        gradient, hessian = basis @ here.gradient, basis @ here.hessian @ basis.T
        return marquardt.Neighbourhood(gradient, hessian, lambda step: here.change(step @ basis))

    # These steps leave out how the loop's own motion changes, and are often too short.
    limits: dict[str, Any] = {"steps": _STEPS, "progress": _PROGRESS, "patience": _PATIENCE}
    return gains_at(
        marquardt.minimise(
            around, np.zeros(len(basis)), floor=1e-12, doublings=_DOUBLINGS, **limits
        )
    )


class _Neighbourhood:
    """The mean of log J around `gains`. Its `gradient` and `hessian` share one unknown factor."""

    def __init__(self, loops: Loops, gains: Array, weight: Array, excitation: Array) -> None:
        self.loops, self.gains, self.weight, self.excitation = loops, gains, weight, excitation
        closed = loops.closed(gains)
        slowest = 1 - _DECAY * loops.plants.bandwidths.min()
        self.discount = np.minimum(slowest / np.exp(stability.growth(closed)), 1)[:, None, None]
        A = self.discount * closed
        P, covariance = _lyapunov(A.mT, weight), _lyapunov(A, excitation)
        self.costs = (P * excitation).sum(axis=(1, 2))
        left = self.discount * loops.steered.T @ P / self.costs[:, None, None]
        right = covariance @ loops.sensed.mT
        terms = np.column_stack([np.ones(len(A)), loops.plants.p[:, : len(gains) - 1]])
        self.gradient = np.tensordot(terms.T, left @ A @ right, axes=1).ravel()
        rows, columns = self.discount * left @ loops.steered, loops.sensed @ right
        blocks = np.einsum("sab,scd->sacbd", rows, columns).reshape(-1, *[gains[0].size] * 2)
        self.hessian = marquardt.summed(terms, terms, blocks)

    def change(self, step: Array) -> float:
        """What that step in the entries of the gains adds to the cost."""
        A = self.discount * self.loops.closed(self.gains + step.reshape(self.gains.shape))
        costs = (_lyapunov(A.mT, self.weight) * self.excitation).sum(axis=(1, 2))
        return float(np.log(costs / self.costs).mean()) if (costs > 0).all() else np.inf


def _weights(loops: Loops, damping: float) -> tuple[Array, Array]:
    """(samples, size, size) the cost of a loop's state, and the covariance of its first one."""
    plants, places, costs = loops.plants, loops.places, _costs(loops.plants)
    moving = damping / plants.speeds * loops.output.mT @ loops.output
    moving += loops.change.mT @ costs.effort @ loops.change
    weight = plants.bandwidths * loops.error.mT @ loops.error + moving / plants.h
    variances = np.zeros(weight.shape[1])
    variances[places.reference], variances[places.last_noise] = 1, _OFFSET**2
    variances[places.noise] = _noise(plants)
    variances[places.u] = 1
    variances[places.u][plants.moved] = 0
    excitation = np.tile(np.diag(variances), (len(weight), 1, 1))
    excitation[:, places.load, places.load] = costs.load
    return weight, excitation


def _lyapunov(A: Array, Q: Array) -> Array:
    """Σ_k Aᵏ Q Aᵏᵀ for a stack of matrices, by doubling. It is NaN if one is not stable."""
    for _ in range(60):
        size = np.abs(A).max()
        if size < 1e-5:
            return Q
        if not size < 1e12:
            break
        Q, A = Q + A @ Q @ A.mT, A @ A
    return np.full_like(Q, np.nan)
