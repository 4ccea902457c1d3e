"""The certified design: gain-scheduled H∞, on the generalised plant around a velocity form.

Signals are increments, over half their ranges in the data. With F a low-pass and e = r - y:

    plant input   Δu + disturbance_weight d,    Δu = F v
    measured      (bandwidth / s) Δe + noise_weight n
    errors        (bandwidth / s + error_weight) Δe,    effort_weight v

F and the integrator make the matrices from v and to the measurement constant, as the LMIs need.
"""

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from pyrolpv.data.arrays import Array
from pyrolpv.design.controllers.frozen import ControllerGains, FrozenPlants
from pyrolpv.design.controllers.lmis import Plant, synthesise
from pyrolpv.errors import OptionError, positive_number

# The input's low-pass is this many times as fast as the loop.
_ROLL_OFF = 10.0
# The default weights on the effort and the disturbance, beside the plant's gain at the bandwidth.
_EFFORT, _DISTURBANCE = 0.4, 0.3
ERROR_WEIGHT, NOISE_WEIGHT = 0.5, 0.2


class Certified(NamedTuple):
    """A controller with its bound, and the other attributes of `Controller`, for scaled signals."""

    law: ControllerGains
    bound: float
    correction: Array
    weights: dict[str, float]


class Problem:
    """The design for the terms M (n_p+1, order+n_e, order+n_u), with p among `vertices`.

    Args:
        frozen: M at the data's p.
        given: `output_feedback`'s weights; None for a default.
    """

    def __init__(
        self, M: Array, vertices: Array, frozen: FrozenPlants, dt: float, given: Mapping[str, Any]
    ) -> None:
        gains = np.linalg.svd(frozen.gains(), compute_uv=False).clip(1e-9)
        self.weights = {
            "effort_weight": _EFFORT * float(gains.min()),
            "disturbance_weight": _DISTURBANCE / float(gains.max()),
        } | {name: weight for name, weight in given.items() if weight is not None}
        self.frozen, self.vertices, order = frozen, vertices, frozen.order
        moved = M[:, :, np.r_[np.arange(order), order + frozen.moved]]
        self.plant = _generalised(moved, frozen, dt, self.weights)

    @property
    def work(self) -> float:
        """The solver factorises a block for each vertex, with a row for each entry of its LMI."""
        size = 4 * len(self.plant.B2) + sum(self.plant.D11.shape[1:])
        return len(self.vertices) * (size * (size + 1) / 2) ** 3

    def solve(self, report_progress: Callable[[], object]) -> Certified | None:
        """None if the LMIs have no solution that can be verified."""
        design, frozen = synthesise(self.plant, self.vertices, report_progress), self.frozen
        if design is None:
            return None
        n, n_e, n_u = len(self.plant.B2), frozen.n_e, frozen.systems.shape[2] - frozen.order
        # The design measures the error's integral in units of the bandwidth.
        K = design.K * np.r_[np.ones(n), frozen.bandwidths]
        gains = np.zeros((len(K), n + n_u, n + 3 * n_e + n_u))
        gains[:, np.r_[np.arange(n), n + frozen.moved], : n + n_e] = K
        correction = np.zeros((n, n_u))
        correction[frozen.order + np.arange(len(frozen.moved)), frozen.moved] = 1
        numbers = {name: float(w) for name, w in self.weights.items() if isinstance(w, Real)}
        return Certified(
            ControllerGains(gains, min(1.0, _ROLL_OFF * frozen.bandwidths.max())),
            design.bound,
            correction,
            numbers,
        )


def check_weights(given: Mapping[str, Any], n_e: int, n_moved: int, dt: float) -> None:
    """Refuse a bad weight before any work is done."""
    counts = {"error_weight": n_e, "effort_weight": n_moved}
    for name, weight in given.items():
        if weight is not None and name in counts:
            _weight(name, weight, counts[name], dt)
        elif weight is not None:
            positive_number(name, weight)


def _generalised(M: Array, frozen: FrozenPlants, dt: float, weights: Mapping[str, Any]) -> Plant:
    """The equations at the top of this file, with the states first, and then w and v.

    They are written out for one M. Since they are affine in it, that gives each term too.
    """
    n_z, h, speeds = frozen.order, frozen.h, frozen.speeds[:, None]
    n_e, n_u = M.shape[1] - n_z, M.shape[2] - n_z
    on_error = _weight("error_weight", weights["error_weight"], n_e, dt)
    on_effort = _weight("effort_weight", weights["effort_weight"], n_u, dt)
    states = [n_z, n_u, n_e, len(on_error) - n_e, len(on_effort) - n_u]
    n, ends = sum(states), np.cumsum([*states, n_e, n_u, n_e, n_u])
    # Each signal is a matrix, which gives it from all these.
    z, u, integral, error_state, effort_state, r, d, noise, v = np.split(
        np.eye(ends[-1]), ends[:-1]
    )

    def through(system: Array, state: Array, signal: Array) -> tuple[Array, Array]:
        """The change of the system's state over h, and its output."""
        after = system @ np.vstack([state, signal])
        return (after[: len(state)] - state) / h, after[len(state) :]

    def rates_and_errors(system: Array) -> Array:
        z_rate, y = through(system, z, u + weights["disturbance_weight"] * d)
        error_rate, weighted_error = through(on_error, error_state, r - y)
        effort_rate, effort = through(on_effort, effort_state, v)
        u_rate = min(1 / h, _ROLL_OFF * speeds.max()) * (v - u)
        rates = z_rate, u_rate, speeds * (r - y), error_rate, effort_rate
        return np.vstack([*rates, integral + weighted_error, effort])

    terms = np.array([rates_and_errors(term) for term in M])
    terms[1:] -= rates_and_errors(np.zeros_like(M[0]))
    columns = [n, ends[-2]]
    A, B1, B2 = np.split(terms[:, :n], columns, axis=2)
    C1, D11, D12 = np.split(terms[:, n:], columns, axis=2)
    C2, D21, _ = np.hsplit(integral + weights["noise_weight"] * noise, columns)
    return Plant(h, A, B1, B2[0], C1, D11, D12[0], C2, D21)


def _weight(name: str, weight: Any, count: int, dt: float) -> Array:
    """[A B; C D] of a weight on `count` channels, sampled by Tustin's rule."""
    import control

    if not isinstance(weight, control.StateSpace | control.TransferFunction):
        return positive_number(name, weight) * np.eye(count)
    try:
        system = control.ss(weight)
    except (ValueError, control.ControlMIMONotImplemented) as error:
        raise OptionError(
            f"{name} must be proper, and a StateSpace if it has several channels."
        ) from error
    if system.isdtime(strict=True) or (system.poles().real >= 0).any():
        raise OptionError(
            f"{name} must be stable and in continuous time. The integrator is there already."
        )
    if system.issiso():
        system = control.append(*[system] * count) if count > 1 else system
    if (system.noutputs, system.ninputs) != (count, count):
        raise OptionError(f"{name} must have one input and output, or {count} of each.")
    if not system.nstates:
        return system.D
    sampled = control.c2d(system, dt, "tustin")
    size = np.sqrt((np.linalg.norm(sampled.C) or 1) / (np.linalg.norm(sampled.B) / dt or 1))
    return np.block([[sampled.A, sampled.B * size], [sampled.C / size, sampled.D]])
