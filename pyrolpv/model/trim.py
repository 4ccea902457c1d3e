"""Solving for rest points, with some inputs and some other signals given."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag, null_space

from pyrolpv.data.arrays import Array, Indices
from pyrolpv.errors import FitWarning, OptionError, warn
from pyrolpv.model import newton, simulation, systems
from pyrolpv.model.affine import half_range, inside
from pyrolpv.model.along import Along
from pyrolpv.model.coefficients import Coefficients
from pyrolpv.model.signals import OUTPUT, STATE, Signals

#: A change per sample this small, relative to the terms that make it up, is rounding.
TOLERANCE = 1e-13
#: How far beyond the training range a point may lie, as a share of half that range.
SLACK = 0.1
_SETTLING_STEPS = 5000
#: A search from near the answer takes few evaluations, and steps of at most this share of half a
#: range. One from anywhere takes more.
_NEAR, _ANYWHERE = (30, 0.3), (200, np.inf)
#: In `rests_near`, a change in u counts as one in z that is so many times as large. The second
#: is for where the first fails.
_INPUT_COSTS = (50.0, 0.5)


@dataclass(frozen=True, eq=False)
class TrimProblem:
    """What is given of some rest points, with a row for each.

    The states that the model keeps constant stay as they are at the start, unless they are given.

    Attributes:
        u: (rows, n_u+n_w) inputs and parameters. The columns that are to be found hold NaN.
        signals, targets: Other signals, and their values (rows, signals).
        drift: (n_z, count) the directions in which z may go on moving.
    """

    model: Coefficients
    u: Array
    signals: Signals | None = None
    targets: Array | None = None
    drift: Array | None = None

    @classmethod
    def of(cls, along: Along, values: Array, drift: Array | None = None) -> Self:
        """With `values` (rows, signals) for those signals, which name all parameters."""
        u, is_other = (
            np.full((len(values), len(along.model._exogenous_range)), np.nan),
            along.places < 0,
        )
        u[:, along.places[~is_other]] = values[:, ~is_other]
        return cls(along.model, u, along.others, values[:, is_other], drift)

    def row(self, index: int) -> Self:
        targets = None if self.targets is None else self.targets[[index]]
        return replace(self, u=self.u[[index]], targets=targets)

    def near(self, starts: Array, input_cost: float = 1.0) -> tuple[Array, NDArray[np.bool_]]:
        """Where short steps from the rows [z; u; w] of `starts` end, and whether at rest."""
        return self._newton(self._given(starts), *_NEAR, input_cost)

    def solve(self, guess: Array | None, *, only_from_guess: bool = False) -> Array | None:
        """The one row's [z; u; w], within the training range if possible; None if none is found.

        It tries `guess` first, and with `only_from_guess` takes whatever that leads to.
        """
        bounds, best = self.model._point_range, None
        free = np.r_[np.ones(self.model.order, dtype=bool), np.isnan(self.u[0])]
        for start in self._starts(guess, only_from_guess):
            (found,), (is_solved,) = self._newton(start[None], *_ANYWHERE, 1.0)
            if is_solved and (only_from_guess or inside(found[free], bounds[free], SLACK)):
                return found
            best = found if is_solved and best is None else best
        return best

    def _starts(self, guess: Array | None, only_from_guess: bool) -> Iterator[Array]:
        model, n_z, (low, high) = self.model, self.model.order, self.model._point_range.T
        middle = self._given((low + high)[None] / 2)[0]
        known = middle if guess is None else self._given(guess[None])[0]
        if guess is not None:
            yield known
        first = known if only_from_guess else middle
        run = simulation.run(model, np.tile(first[n_z:], (_SETTLING_STEPS, 1)), first[:n_z])
        if not run.diverged:
            yield np.r_[run.z[-1], first[n_z:]]
        if not only_from_guess:
            yield middle
            basis = self._basis(1.0)
            yield from (
                middle + np.random.default_rng(0).uniform(-1, 1, (10, basis.shape[1])) @ basis.T
            )

    def _given(self, starts: Array) -> Array:
        """`starts` with the given inputs, parameters and constant states."""
        model, signals = self.model, self.signals
        z, u = np.hsplit(starts, [model.order])
        if signals is not None and self.targets is not None and len(model._constant):
            now = model.projection.decode(z, model._constant)
            wanted = now.copy()
            for i in np.flatnonzero(signals.kinds == STATE):
                wanted[:, model._constant == signals.places[i]] = self.targets[:, [i]]
            scale = half_range(model.z_range)
            z = (
                z
                + (wanted - now)
                @ np.linalg.pinv(model.projection.Q[model._constant] * scale).T
                * scale
            )
        return np.hstack([z, np.where(np.isnan(self.u), u, self.u)])

    def _basis(self, input_cost: float) -> Array:
        """(n_z+n_u+n_w, unknowns) how a point moves with each unknown, which has a size of one."""
        model, scale = self.model, half_range(self.model._point_range)
        of_z = _complement(model._conserved * scale[: model.order])
        of_u = np.eye(self.u.shape[1])[:, np.isnan(self.u).any(axis=0)] / input_cost
        return scale[:, None] * block_diag(of_z, of_u)

    def _newton(
        self, starts: Array, evaluations: int, longest: float, input_cost: float
    ) -> tuple[Array, NDArray[np.bool_]]:
        n_z, n_v, basis = self.model.order, self.model.M.shape[2], self._basis(input_cost)
        scale = half_range(self.model._point_range)[:n_v]
        _, slopes, _ = self._equations(starts, np.arange(len(starts)))
        units = np.abs(slopes) @ scale + 1e-300
        units[:, :n_z] = scale[:n_z]
        # Only what is left of the motion beside the drift has to vanish.
        drift = np.empty((n_z, 0)) if self.drift is None else self.drift / scale[:n_z, None]
        counted = block_diag(_complement(drift.T), np.eye(units.shape[1] - n_z))

        def equations(unknowns: Array, rows: Indices) -> tuple[Array, Array, Array]:
            misses, J, terms = self._equations(starts[rows] + unknowns @ basis.T, rows)
            J = counted.T @ (J @ basis[:n_v] / units[rows, :, None])
            allowed = TOLERANCE * (1 + terms / units[rows]) @ np.abs(counted)
            return misses / units[rows] @ counted, J, allowed

        # A costly input has a smaller unit, but may move as far as any other unknown.
        reach = longest / np.linalg.norm(
            basis / half_range(self.model._point_range)[:, None], axis=0
        )
        none = np.zeros((len(starts), basis.shape[1]))
        found, solved = newton.solve(
            equations, none, evaluations=evaluations, longest=reach, cutoff=10 * TOLERANCE
        )
        return starts + found @ basis.T, solved

    def _equations(self, points: Array, rows: Indices) -> tuple[Array, Array, Array]:
        """z(k+1) - z(k) and the signals' misses, their Jacobian, and the sizes of their terms."""
        model, n_z, (z, u) = self.model, self.model.order, np.hsplit(points, [self.model.order])
        after, J = systems.advance(model, z, u), systems.jacobian(model, z, u)
        misses, levels = after[:, :n_z] - z, np.abs(z) + np.abs(model.z_offset)
        if self.signals is None or self.targets is None:
            J = J[:, :n_z]
        else:
            J = self.signals.system(J, z)
            misses = np.hstack(
                [misses, self.signals.values(z, after[:, n_z:]) - self.targets[rows]]
            )
            levels = np.hstack([levels, np.abs(self.targets[rows])])
        terms = np.einsum("rij,rj->ri", np.abs(J), np.abs(points[:, : J.shape[2]])) + levels
        J[:, :n_z, :n_z] -= np.eye(n_z)
        return misses, J, terms


def _complement(rows: Array) -> Array:
    """An orthonormal basis of what is orthogonal to the `rows`."""
    return null_space(rows) if len(rows) else np.eye(rows.shape[1])


def rests_near(model: Coefficients, points: Array, held: Indices | None = None) -> Array:
    """The rest points within the training range that short steps reach from the rows [z; u; w].

    The inputs change only where z alone finds no rest in range, as with an integrator, and those
    at the places `held` never do.
    """
    u = points[:, model.order :].copy()
    u[:, np.setdiff1d(np.arange(model.n_inputs), () if held is None else held)] = np.nan
    found, is_rest = points.copy(), np.zeros(len(points), dtype=bool)
    for cost in _INPUT_COSTS:
        if (left := ~is_rest).any():
            found[left], solved = TrimProblem(model, u[left]).near(points[left], cost)
            is_rest[left] = solved & inside(found[left], model._point_range, SLACK)
    return found[is_rest]


def middle_rest(model: Coefficients) -> Array:
    """[z; u; w] at rest within the training range, with u and w in its middle if possible.

    An integrator rests only at other inputs. With no rest at all, it warns and gives the middle.
    """
    middle, bounds = model._point_range.mean(axis=1), model._point_range
    free = np.r_[np.full(model.n_inputs, np.nan), model.parameter_range.mean(axis=1)]
    for given in (middle[model.order :], free):
        found = TrimProblem(model, given[None]).solve(None)
        if found is not None and inside(found, bounds, SLACK):
            return found
    warn(
        "The model has no rest within the range of its data, so it starts in the middle of that "
        "range, and moves from there.",
        FitWarning,
    )
    return middle


def point_fields(model: Coefficients, point: Array) -> dict[str, Array]:
    """The point [z; u; w] and its outputs, as plain arrays."""
    z, u, parameters = np.split(point, [model.order, model.M.shape[2]])
    y = systems.advance(model, z, point[len(z) :])[len(z) :]
    return {"z": z, "u": u, "y": y, "parameters": parameters}


def drift_directions(model: Coefficients, signals: Signals) -> Array:
    """(n_z, signals) how z moves while each of these changes steadily, and no other state does."""
    projection, columns = model.projection, []
    for name, kind, place in zip(signals.names, signals.kinds, signals.places, strict=True):
        if projection.from_past and kind == OUTPUT:
            entries = place + model.n_outputs * np.arange(model.lags)
        elif name in model.x_names and projection.encoder is None:
            entries = model.x_names.index(name) + model.n_states * np.arange(model.lags)
        else:
            kinds = "an output" if projection.from_past else "a state, under a linear projection"
            raise OptionError(f"drifting must name {kinds}, and {name!r} is none.")
        columns.append(projection.W[entries].sum(axis=0))
    return np.transpose(columns)
