"""Solving for a steady state, with some inputs and some other signals given."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyrolpv.analysis.points import inside
from pyrolpv.data.arrays import Array
from pyrolpv.model import simulation, systems
from pyrolpv.model.affine import half_range
from pyrolpv.model.model import Model
from pyrolpv.model.signals import Signals

#: A change per sample this small, relative to the terms that make it up, is rounding.
TOLERANCE = 1e-13
#: How far beyond the training range a point may lie, as a share of half that range.
SLACK = 0.1
_SETTLING_STEPS = 5000
#: In `rests_near`: the longest step and the unit of a change in u, in halves of the ranges.
_NEWTON_STEPS, _LONGEST_STEP, _INPUT_SHARE = 20, 0.3, 0.02


@dataclass(frozen=True, eq=False)
class TrimProblem:
    """What is given of a steady state.

    Attributes:
        u: (n_u,) inputs; NaN for those that are to be found.
        signals, targets: As many other signals as those, and their values.
    """

    model: Model
    u: Array
    signals: Signals | None = None
    targets: Array | None = None

    def solve(self, guess: Array | None, *, only_from_guess: bool = False) -> Array | None:
        """[z; u], within the training range if possible; None if no steady state is found.

        It tries `guess` (n_z+n_u,) first, and with `only_from_guess` takes whatever that leads to.
        """
        model, best = self.model, None
        bounds, free = np.vstack([model.z_range, model.u_range]), self._free
        for start in self._starts(guess, only_from_guess):
            found = self._newton(start)
            if found is not None and (only_from_guess or inside(found[free], bounds[free], SLACK)):
                return found
            best = found if best is None else best
        return best

    @property
    def _free(self) -> Array:
        return np.r_[np.ones(self.model.order, dtype=bool), np.isnan(self.u)]

    def _starts(self, guess: Array | None, only_from_guess: bool) -> Iterator[Array]:
        model, n_z = self.model, self.model.order
        low, high = np.vstack([model.z_range, model.u_range]).T

        def given(v: Array) -> Array:
            return np.where(self._free, v, np.r_[v[:n_z], self.u])

        middle = given((low + high) / 2)
        if guess is not None:
            yield given(guess)
        first = given(guess) if guess is not None and only_from_guess else middle
        run = simulation.run(model, np.tile(first[n_z:], (_SETTLING_STEPS, 1)), first[:n_z])
        if not run.diverged:
            yield np.r_[run.z[-1], first[n_z:]]
        if not only_from_guess:
            yield middle
            yield from map(given, np.random.default_rng(0).uniform(low, high, (10, len(low))))

    def _equations(self, v: Array) -> tuple[Array, Array, Array]:
        """z(k+1) - z(k) and the signals' misses, their Jacobian, and the sizes of their terms."""
        model, (z, u) = self.model, np.split(v, [self.model.order])
        after, J = systems.advance(model, z, u), systems.jacobian(model, z, u)
        misses, levels = after[: len(z)] - z, np.abs(z) + np.abs(model.z_offset)
        if self.signals is None or self.targets is None:
            J = J[: len(z)]
        else:
            J = self.signals.system(J, z)
            misses = np.r_[misses, self.signals.values(z, after[len(z) :]) - self.targets]
            levels = np.r_[levels, np.abs(self.targets)]
        terms = np.abs(J) @ np.abs(v) + levels
        J[: len(z), : len(z)] -= np.eye(len(z))
        return misses, J, terms

    def _newton(self, v: Array) -> Array | None:
        """Damped Newton steps, with all signals scaled to size one; None if they stall."""
        n_z, free = self.model.order, self._free
        scale = half_range(np.vstack([self.model.z_range, self.model.u_range]))
        misses, J, terms = self._equations(v)
        units = np.r_[scale[:n_z], np.abs(J[n_z:]) @ scale + 1e-300]
        for _ in range(60):
            if (np.abs(misses) <= TOLERANCE * (units + terms)).all():
                return v
            left, values, right = np.linalg.svd((J * scale / units[:, None])[:, free])
            # An integrator's direction is left alone: dividing by rounding would throw z far away.
            kept = values > 10 * TOLERANCE * max(1.0, values[0])
            step, size = np.zeros_like(v), np.linalg.norm(misses / units)
            step[free] = right[kept].T @ (left[:, kept].T @ (misses / units) / values[kept])
            for length in 0.5 ** np.arange(25):
                trial = v - length * scale * step
                misses, J, terms = self._equations(trial)
                if np.linalg.norm(misses / units) < size:
                    v = trial
                    break
            else:
                break
        return None


def rests_near(model: Model, points: Array) -> Array:
    """The rest points [z; u] within the training range that Newton's steps reach from `points`.

    The steps are short, and change u only where z alone cannot come to rest, as with an integrator.
    """
    n_z, bounds = model.order, np.vstack([model.z_range, model.u_range])
    scale, points, moving = half_range(bounds), points.copy(), np.arange(len(points))
    units = scale * np.r_[np.ones(n_z), np.full(model.n_inputs, _INPUT_SHARE)]
    for _ in range(_NEWTON_STEPS):
        z, u = np.hsplit(points[moving], [n_z])
        J = (
            (systems.jacobian(model, z, u)[:, :n_z] - np.eye(n_z, len(scale)))
            * units
            / scale[:n_z, None]
        )
        misses = (systems.advance(model, z, u)[:, :n_z] - z) / scale[:n_z]
        gram = J @ J.mT + TOLERANCE * np.eye(n_z)
        steps = (J.mT @ np.linalg.solve(gram, misses[..., None]))[..., 0] * units / scale
        lengths = np.abs(steps).max(axis=1, initial=0)
        points[moving] -= scale * steps / np.maximum(lengths / _LONGEST_STEP, 1)[:, None]
        moving = moving[lengths > 1e-6]
        if not len(moving):
            break
    return np.array([v for v in np.delete(points, moving, axis=0) if inside(v, bounds, SLACK)])
