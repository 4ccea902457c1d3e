"""The frozen loops of the data: a controller around the model's linearisation at each sample.

All signals are increments of size one. A controller is one affine matrix, [K F] of `Controller`:

    [s(k+1); v(k)] = gains(p) [s(k); e(k-1); e(k); Δy(k); Δu(k)]

A loop's state holds what excites it too, as impulses that are gone after a step. So every
response of interest is a free motion, and its cost a Lyapunov equation.
"""

from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from pyrolpv.analysis import transfer
from pyrolpv.data.arrays import Array, Indices
from pyrolpv.design.controllers import stability
from pyrolpv.model.affine import at
from pyrolpv.model.structure import split

#: A step response lasts for so many times 1 / bandwidth, and is looked at in so many places.
DURATION, _PLACES = 12, 120
#: An error lasts if it keeps this share of itself over the last third of a step.
_LASTING = 0.85


@dataclass(frozen=True, eq=False)
class FrozenPlants:
    """Linear systems [A B; C D] (samples, order+n_y, order+n_u), and the form's p at each.

    Attributes:
        moved: The places of the inputs that the controller may move.
        n_e: How many of the first outputs follow references.
        h: The bandwidth, in radians a sample; of several, their geometric mean.
        speeds: (n_e,) each tracked output's bandwidth over that.
    """

    systems: Array
    p: Array
    order: int
    moved: Indices
    n_e: int
    h: float
    speeds: Array = field(default_factory=lambda: np.ones(1))

    @property
    def bandwidths(self) -> Array:
        """(n_e,) in radians a sample."""
        return self.h * self.speeds * np.ones(self.n_e)

    def gains(self, share: float = 1.0) -> Array:
        """(samples, n_e, moved) complex, to each tracked output at that share of its bandwidth."""
        G = transfer.responses(self.systems, self.order, np.exp(1j * share * self.bandwidths))
        return G[:, np.arange(self.n_e), np.arange(self.n_e)][:, :, self.moved]


class ControllerGains(NamedTuple):
    """A controller: `gains` (n_p+1, n+n_u, n+2n_e+n_y+n_u), and `Controller.smoothing`."""

    gains: Array
    smoothing: float = 1.0


class Places(NamedTuple):
    """The parts of a loop's state. The last four are impulses: each is a step or a spike."""

    z: slice
    u: slice
    last_error: slice
    s: slice
    reference: slice
    load: slice
    noise: slice
    last_noise: slice


class Loops:
    """ξ(k+1) = (opened + steered gains(p) sensed) ξ(k), for controllers with `n` states.

    Attributes:
        error, output, change: Give e, the true Δy of the tracked outputs, and the moved Δu from ξ.
    """

    def __init__(self, plants: FrozenPlants, n: int, smoothing: float = 1.0) -> None:
        A, B, C, D = split(plants.systems, plants.order)
        (count, n_y, n_u), n_e, moved = D.shape, plants.n_e, plants.moved
        ends = accumulate([0, plants.order, n_u, n_e, n, n_e, len(moved), n_y, n_y])
        self.plants, self.places = plants, Places(*(slice(*pair) for pair in pairwise(ends)))
        places, size = self.places, self.places.last_noise.stop
        whole = np.tile(np.eye(size), (count, 1, 1))
        z, u, last_error, s, reference, load, noise, last_noise = (
            whole[:, part] for part in places
        )

        applied = u + np.eye(n_u)[:, moved] @ load
        output = C @ z + D @ applied
        measured = output + noise - last_noise
        self.error = last_error + reference - measured[:, :n_e]
        self.output, self.change = output[:, :n_e], u[:, moved]
        self.sensed = np.concatenate([s, last_error, self.error, measured, u], axis=1)

        is_moved = np.isin(np.arange(n_u), moved)[:, None]
        self.opened = np.zeros_like(whole)
        self.opened[:, places.z] = A @ z + B @ applied
        self.opened[:, places.u] = (1 - smoothing) * is_moved * u
        self.opened[:, places.last_error] = self.error
        self.opened[:, places.last_noise] = noise
        self.steered = np.vstack([s[0], smoothing * is_moved * u[0]]).T

    def closed(self, gains: Array) -> Array:
        """(samples, size, size) each loop's state matrix."""
        own = at(gains, self.plants.p[:, : len(gains) - 1])
        return self.opened + self.steered @ own @ self.sensed


class LoopMetrics(NamedTuple):
    """For each frozen loop, in its worst reference.

    Attributes:
        growth: In a sample, of the loop's largest pole.
        stable: By the verdict of `stability`.
        lag: The integrated error, bandwidth · ∫|e| dt after a unit step. A first-order loop
            has 1. It is at most `DURATION`, and has that value where the loop is not stable.
        overshoot, offset: As shares of the step. The offset is the error that lasts.
    """

    growth: Array
    stable: Array
    lag: Array
    overshoot: Array
    offset: Array


def closed_loops(plants: FrozenPlants, law: ControllerGains) -> tuple[Loops, Array]:
    """The loops, and each one's state matrix."""
    n_u = plants.systems.shape[2] - plants.order
    loops = Loops(plants, law.gains.shape[1] - n_u, law.smoothing)
    return loops, loops.closed(law.gains)


def evaluate_loops(plants: FrozenPlants, law: ControllerGains) -> LoopMetrics:
    """How the loops follow a step of each reference."""
    (loops, closed), h = closed_loops(plants, law), plants.bandwidths
    growth = stability.growth(closed)
    stable = stability.is_stable(growth, h.min())
    stride = max(round(DURATION / min(h.max(), 10 * h.min()) / _PLACES), 1)
    leap = np.linalg.matrix_power(np.where(stable[:, None, None], closed, 0), stride)
    motion, errors = np.eye(closed.shape[1])[:, loops.places.reference], []
    for _ in range(round(DURATION / h.min() / stride)):
        errors.append(loops.error @ motion)
        motion = leap @ motion
    # What a step leaves in another output counts at that output's own pace.
    sizes = np.linalg.norm(h[:, None] * np.array(errors), axis=2)
    # The trapezoid rule, and half a sample for the hold.
    areas = stride * sizes.sum(axis=0) - h * (stride - 1) / 2
    lag = np.where(stable, np.minimum(areas.max(axis=1), DURATION), DURATION)
    overshoot = -np.diagonal(errors, axis1=2, axis2=3).min(axis=(0, 2), initial=0)
    offset = lasting(np.linalg.norm(errors, axis=2)).max(axis=1)
    return LoopMetrics(growth, stable, lag, overshoot, offset)


def lasting(errors: Array) -> Array:
    """What stays of the sizes `errors` (times, ...) after unit steps; zero while they still shrink.

    A loop that has hardly begun to follow is slow, and has no offset.
    """
    early, late, last = errors[len(errors) // 3], errors[2 * len(errors) // 3], errors[-1]
    return np.where(
        (last > _LASTING * late) & (1 - early > 3 * (early - last)) & (last < 0.9), last, 0
    )
