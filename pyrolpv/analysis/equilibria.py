"""Steady states of the model, where the frozen and the linearised response can be compared."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from pyrolpv.analysis.box import inside, require_model, spread
from pyrolpv.analysis.responses import FrequencyResponse, frequency_response
from pyrolpv.data.arrays import Array
from pyrolpv.errors import DataError, OptionError
from pyrolpv.model import simulation, systems
from pyrolpv.model.model import Model

if TYPE_CHECKING:
    import control

# A change per sample this small, relative to the terms that make it up, is rounding.
_TOLERANCE = 1e-13
_SETTLING_STEPS = 5000
# How far beyond the training range a point may lie, as a share of half that range.
_SLACK = 0.1


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium:
    """A state at which the model stays under a constant input, in the units of the data.

    Attributes:
        model: Whose equilibrium it is.
        z, u, y, p: (n_z,), (n_u,), (n_y,) and (n_p,).
    """

    model: Model
    z: Array
    u: Array
    y: Array
    p: Array

    @property
    def frozen(self) -> "control.StateSpace":
        """The model with p held at its value here: what LPV synthesis sees."""
        return self.model.frozen(self.p)

    @property
    def linearized(self) -> "control.StateSpace":
        """The Jacobian here, in which p moves with z and u: the response to small signals."""
        return self.model.linearize(self.z, self.u)

    @property
    def stable(self) -> bool:
        """Whether the linearisation's poles are all inside the unit circle."""
        A = systems.jacobian(self.model, self.z, self.u)[: len(self.z), : len(self.z)]
        return bool(np.abs(np.linalg.eigvals(A)).max() < 1 - _TOLERANCE)

    @property
    def extrapolated(self) -> bool:
        """Whether z, u or p is outside its training range, by over 5% of that range."""
        bounds = np.vstack([self.model.z_range, self.model.u_range, self.model.p_range])
        return not inside(np.concatenate([self.z, self.u, self.p]), bounds, _SLACK)

    def bode(self, omega: ArrayLike | None = None) -> FrequencyResponse:
        """The frozen response and then the linearised one, at `omega` as in `FrozenFamily.bode`."""
        labels = ("frozen (p held)", "linearised (small signals)")
        pair, p = (self.frozen, self.linearized), np.array([self.p, self.p])
        return frequency_response(self.model, pair, omega, p, self._title(), labels)

    def _title(self) -> str:
        kind = "Equilibrium" if self.stable else "Equilibrium (not stable)"
        pairs = zip(self.model.u_names, self.u, strict=True)
        held = ", ".join(f"{name} = {value:.6g}" for name, value in pairs)
        return kind + f" at {held}" * bool(held) + ", outside the training data" * self.extrapolated

    def __repr__(self) -> str:
        rows = {"y": self.y, "z": self.z, "p": self.p}
        texts = {name: "  ".join(f"{value:.6g}" for value in row) for name, row in rows.items()}
        return "\n".join([self._title(), *(f"  {k}  {text}" for k, text in texts.items() if text)])


def equilibrium(
    model: Model, u: ArrayLike | None = None, *, z0: ArrayLike | None = None
) -> Equilibrium:
    """The model's steady state under the constant input `u` (n_u,).

    Of several, it prefers one within the training range, and among those the one at which the
    model settles from the middle of that range.

    Args:
        z0: (n_z,) to search from here instead: for another equilibrium, or to say where an
            integrator stands.

    Raises:
        OptionError: If none is found, as when `u` makes an integrator drift.
    """
    require_model(model)
    if u is None and model.n_inputs:
        raise DataError(f"Give u, the constant value of {', '.join(model.u_names)}.")
    held = systems.one_sample("u", () if u is None else u, model.n_inputs)
    guess = None if z0 is None else systems.one_sample("z0", z0, model.order)
    best = None
    for start in _starts(model, held, guess):
        z = _newton(model, held, start)
        if z is not None and (guess is not None or inside(z, model.z_range, _SLACK)):
            best = z
            break
        best = z if best is None else best
    if best is None:
        raise OptionError(
            f"No equilibrium was found for u = {held}. A model with an integrator has one only "
            "for an input that does not make it drift. Else check u against model.u_range, or "
            "give z0 near the state that you expect."
        )
    y = systems.advance(model, best, held)[model.order :]
    return Equilibrium(model, best, held, y, model.schedule(best, held))


def _starts(model: Model, u: Array, guess: Array | None) -> Iterator[Array]:
    if guess is not None:
        yield guess
    first = model.z_range.mean(axis=1) if guess is None else guess
    run = simulation.run(model, np.tile(u, (_SETTLING_STEPS, 1)), first)
    if not run.diverged:
        yield run.z[-1]
    if guess is None:
        yield first
        low, high = model.z_range.T
        yield from np.random.default_rng(0).uniform(low, high, (10, model.order))


def _newton(model: Model, u: Array, z: Array) -> Array | None:
    """Damped Newton steps on z(k+1) - z(k), with z scaled to size one; None if they stall."""
    n_z, scale = model.order, spread(model.z_range)

    def change(z: Array) -> Array:
        return (systems.advance(model, z, u)[:n_z] - z) / scale

    for _ in range(60):
        residual, J = change(z), systems.jacobian(model, z, u)[:n_z]
        terms = np.abs(J) @ np.abs(np.concatenate([z, u])) + np.abs(z) + np.abs(model.z_offset)
        if (np.abs(residual) <= _TOLERANCE * (1 + terms / scale)).all():
            return z
        left, values, right = np.linalg.svd(J[:, :n_z] * scale / scale[:, None] - np.eye(n_z))
        # An integrator's direction is left alone: dividing by rounding would throw z far away.
        kept = values > 10 * _TOLERANCE * max(1.0, values[0])
        step = -scale * (right[kept].T @ (left[:, kept].T @ residual / values[kept]))
        trials = (z + length * step for length in 0.5 ** np.arange(25))
        size = np.linalg.norm(residual)
        better = next((trial for trial in trials if np.linalg.norm(change(trial)) < size), None)
        if better is None:
            break
        z = better
    return None
