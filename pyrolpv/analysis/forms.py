"""The velocity forms of one model, at any sizes: a truncation, and then a fit to the responses."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from pyrolpv.analysis import band_error, peak_error, transfer
from pyrolpv.analysis.band_error import Band, RelativeGaps
from pyrolpv.analysis.features import OfJacobian, OfSignals
from pyrolpv.analysis.linearisations import SHARE_OF_SAMPLES, Linearisations
from pyrolpv.analysis.response_fit import Entries, Match, Problem, matched
from pyrolpv.data.arrays import Array
from pyrolpv.model import box, polytope, systems
from pyrolpv.model.affine import at, bounds_of, half_range, nearest_terms, scaled
from pyrolpv.model.network import Network
from pyrolpv.model.signals import Signals
from pyrolpv.model.velocity import VelocityForm, jacobians

#: How many samples are fitted, and how many of those are at rest. How many measure an error.
_FITTED, _AT_REST, _MEASURED = 240, 100, 200
#: Only so many entries are fitted, of each term and in all: a fit's cost grows with their square.
_MOST_ENTRIES, _MOST_IN_ALL = 150, 1200
#: The steps of a fit: to show what a size gives, to choose among sizes, and for the one chosen.
ROUGH, FAIR, FULL = 3, 9, 30
#: A change in each state's motion by its own size costs like a miss of about 10% in the responses.
_STRAY = 0.3
#: Where a steady gain is taken, so that an integrator's is finite.
_STEADY = np.array([1 + 1e-5])
#: An entry that varies by less than this share of the largest is constant.
_ROUNDING = 1e-12


class Errors(NamedTuple):
    """`VelocityForm.error` and `bode_error`, and up to 1 for poles that grow beyond the model's."""

    error: float
    bode_error: float | None
    instability: float

    @property
    def worst(self) -> float:
        return max(self.error, self.bode_error or 0, self.instability)


class Forms:
    """Each is fitted when it is first asked for. Within, all signals have a size of one.

    Args:
        bandwidths: The lowest and the highest that the forms are for, in rad/s; None for all.
        n_p: The most variables that will be asked for, if those are many.
    """

    def __init__(
        self, source: Linearisations, bandwidths: tuple[float, float] | None, n_p: int = 0
    ) -> None:
        model, n_z = source.model, source.model.order
        self.source, self.bandwidths = source, bandwidths
        self._found: dict[tuple[int, int], tuple[Match, Errors]] = {}
        self._steps: dict[tuple[int, int], int] = {}
        angles = bandwidths and (bandwidths[0] * model.dt, bandwidths[1] * model.dt)
        resting = source.resting[: _FITTED if source.rests is not None else _AT_REST]
        moving = source.some[: _FITTED - len(resting) if source.rests is None else 0]
        self._points = np.vstack([resting, moving])
        sample = peak_error.normalised(model, source.systems(self._points))
        self._y_scale = band_error.output_sizes(sample, n_z, angles)
        self._systems = self._normalised(self._points)
        self._band = Band(self._systems, n_z, angles, np.arange(len(sample)) < len(resting))
        self._gramians = self._band.gramians()
        self._features = self._chosen_features(n_p)
        self._mean = self._features(self._points).mean(axis=0)
        self._fitted = self.features(self._points)

        measured, rests = source.some[-_MEASURED:], source.resting[-_MEASURED // 2 :]
        exact = self._normalised(measured)
        gaps = RelativeGaps(exact, n_z, angles) if angles else peak_error.Gaps(exact, n_z)
        self._measures = [(gaps, self.features(measured))]
        if not angles and len(rests):
            bode = RelativeGaps(self._normalised(rests), n_z, None)
            self._measures.append((bode, self.features(rests)))

    @property
    def most_variables(self) -> int:
        """In how many directions the Jacobian varies."""
        spread = self._systems - self._systems.mean(axis=0)
        is_constant = np.abs(spread).max() <= _ROUNDING * np.abs(self._systems).max()
        return 0 if is_constant else len(self._mean)

    def features(self, points: Array) -> Array:
        """(samples, features) at rows of [z; u; w]. Any form's p is a mixture of them."""
        return self._features(points) - self._mean

    def leading(self, points: Array) -> Array:
        """(samples, some) coordinates in which far points have unlike responses, the best first."""
        along = self.source.along
        if along is None:
            return self.features(points)
        return along.values(points) / half_range(bounds_of(along.values(self._points)))

    def errors(self, order: int, n_p: int, steps: int = FULL) -> Errors:
        """At these sizes, after at least so many steps. After few, they may be too large."""
        if self._steps.get((order, n_p), 0) < steps:
            match, self._steps[order, n_p] = self._match(order, n_p, steps), steps
            found = [
                float(np.quantile(gaps(at(match.M, rows @ match.mixing), order), SHARE_OF_SAMPLES))
                for gaps, rows in self._measures
            ]
            poles = np.linalg.eigvals(at(match.M, self._fitted @ match.mixing)[:, :order, :order])
            growth = min(float(np.quantile(self._band.instabilities(poles), SHARE_OF_SAMPLES)), 1)
            errors = Errors(found[0], found[1] if found[1:] else None, growth)
            self._found[order, n_p] = match, errors
        return self._found[order, n_p][1]

    def form(self, order: int, n_p: int) -> VelocityForm:
        """In the user's units. Its tables of errors hold all the sizes that have been asked for."""
        source, model, errors = self.source, self.source.model, self.errors(order, n_p)
        match = self._found[order, n_p][0]
        table = np.full((model.order, 1 + max(count for _, count in self._found)), np.nan)
        for (size, count), (_, each) in self._found.items():
            table[size - 1, count] = each.error
        z = half_range(model.z_range) if order == model.order else np.ones(order)
        n_y, n_u = len(source.y_names), model.n_inputs
        M = match.M[:, : order + n_y, : order + n_u]
        M = scaled(M, 1 / z, 1 / half_range(model.u_range), 1 / self._y_scale[:n_y])
        if order == model.order:
            # What is constant stays so to the last digit, as some syntheses demand.
            exact = source.systems(self._points)
            is_constant = ~np.ptp(exact, axis=0).astype(bool) & ~M[1:].any(axis=0)
            is_constant &= np.isclose(M[0], exact[0], rtol=_ROUNDING, atol=0)
            M[0, is_constant] = exact[0, is_constant]

        p = self.features(source.points) @ match.mixing
        T, centre = box.to_unit_box(p, box.tight_axes(p))
        p, mixing = (p - centre) @ T.T, match.mixing @ T.T
        own = self._features.fields(mixing, -self._mean @ mixing - T @ centre)
        path = p if source.rests is None else self.features(source.data) @ mixing
        kept, is_plain = box.kept_samples(p, seed=0), order == model.order and not self.bandwidths
        return VelocityForm._of(
            model,
            M=box.rescheduled(M, T, centre),
            y_names=source.y_names,
            p_range=np.tile([-1.0, 1.0], (n_p, 1)),
            p_rate=box.rates(path, source.successive),
            p_samples=p[kept].clip(-1, 1),
            p_vertices=polytope.around(p.clip(-1, 1)),
            points=source.points[kept],
            errors=table[order - 1],
            bode_error=errors.bode_error,
            order_errors=None if is_plain else table,
            bandwidth=self.bandwidths and float(np.sqrt(np.prod(self.bandwidths))),
            trim_map=self._trims(match, order),
            **own,
        )

    def _normalised(self, points: Array) -> Array:
        model = self.source.model
        found = peak_error.normalised(model, self.source.systems(points))
        return found / np.r_[np.ones(model.order), self._y_scale][:, None]

    def _chosen_features(self, n_p: int) -> OfJacobian | OfSignals:
        source, model, (L, R) = self.source, self.source.model, map(_root, self._gramians)
        J = jacobians(model, source.y_names, self._points)
        if source.along is None:
            rows = np.r_[half_range(model.z_range), self._y_scale][: J.shape[1]]
            columns = half_range(model._point_range)[: J.shape[2], None]
            left, right = L[:, : J.shape[1]] / rows, columns * R[: J.shape[2]]
            return OfJacobian(model, source.y_names, J, (left, right), n_p)
        # The trims are to be a smooth map of the same neurons.
        points = source.some
        parts = (L @ self._normalised(points) @ R).reshape(len(points), -1)
        parts = [parts, points / half_range(model._point_range)]
        targets = np.hstack([part / (np.linalg.norm(part) or 1) for part in parts])
        return OfSignals(source.along, points, targets, J.shape[1:])

    def _match(self, order: int, n_p: int, steps: int) -> Match:
        n_z, small = self.source.model.order, self._systems
        observability, controllability = self._gramians
        if order < n_z:
            inward, outward = _balanced(
                observability[:n_z, :n_z], controllability[:n_z, :n_z], order
            )
            y, u = (np.eye(count - n_z) for count in small.shape[1:])
            small = block_diag(inward, y) @ small @ block_diag(outward, u)
            left, right = block_diag(outward, y), block_diag(inward, u)
            observability = left.T @ observability @ left
            controllability = right @ controllability @ right.T
        # The first variables are the mixtures that explain most of the weighted systems.
        weighted = (_root(observability) @ small @ _root(controllability)).reshape(len(small), -1)
        mixing = np.linalg.svd(self._fitted.T @ weighted)[0][:, :n_p]
        start = Match(nearest_terms(small, self._fitted @ mixing), mixing)
        if not n_p and order == n_z:
            # A fit of relative misses would lean to the weakest responses, which is a poor centre.
            return start
        entries = _entries(small, order, observability, controllability, all_free=order < n_z)
        starts, most = [start], _MOST_IN_ALL // (n_p + 1)
        entries = Entries(entries.rows[:most], entries.columns[:most])
        if (order, n_p) in self._found:
            starts, steps = [self._found[order, n_p][0]], steps - self._steps[order, n_p]
        elif n_p > 1 and (order, n_p - 1) in self._found:
            extended = _extended(self._found[order, n_p - 1][0], mixing)
            starts = [start, extended] if steps > ROUGH else [extended]
        motions = small[:, :order] - np.eye(order, small.shape[2])
        sizes = (motions @ controllability * motions).sum(axis=2, keepdims=True).mean(axis=0)
        holds = (order == n_z) * _STRAY**2 / order / (sizes + _ROUNDING * sizes.max() + 1e-300)
        problem = Problem(order, self._fitted, self._band, entries, small, holds, controllability)
        return matched(starts, problem, steps)

    def _trims(self, match: Match, order: int) -> Network | None:
        """From the named signals to the form's state, the inputs and the outputs at rest."""
        source, model = self.source, self.source.model
        if source.along is None or not isinstance(self._features, OfSignals):
            return None
        z, u = np.hsplit(source.points, [model.order])
        y = systems.advance(model, z, u)[:, model.order :]
        if source.y_names:
            y = Signals.of(model, source.y_names).values(z, y)
        # A signal that the form does not show can only be read from its state, as if that were z.
        is_shown = {*source.along.movable} <= {*model.u_names, *source.y_names}
        if order < model.order or (is_shown and source.y_names and model.n_inputs):
            mean, sizes = z.mean(axis=0), half_range(model.z_range)
            z = (z - mean) / sizes @ self._inward(match, order).T
            z = mean + sizes * z if order == model.order else z
        return self._features.fitted(source.points, np.hstack([z, u[:, : model.n_inputs], y]))

    def _inward(self, match: Match, order: int) -> Array:
        """(order, n_z) the form's state from the model's, by where steady inputs drive them both.

        With offsets, a form answers a change of its signals through the change of its trims. That
        is right only if they move as the rest points of its own frozen models do.
        """
        n_z, frozen = self.source.model.order, at(match.M, self._fitted @ match.mixing)
        pairs = (self._systems, n_z), (frozen, order)
        both = np.hstack([transfer.factors(M, n, _STEADY).right[:, 0, :n].real for M, n in pairs])
        both /= np.abs(both[:, :n_z]).max(axis=(1, 2), keepdims=True) + 1e-300
        squares = np.tensordot(both, both, ([0, 2], [0, 2]))
        # A state that they do not drive is taken as the truncation took it.
        seen, driven = (gramian[:n_z, :n_z] for gramian in self._gramians)
        first = _balanced(seen, driven, order)[0] if order < n_z else np.eye(n_z)
        ridge = 1e-8 * np.trace(squares) + 1e-300
        whole = squares[:n_z, :n_z] + ridge * np.eye(n_z)
        return np.linalg.solve(whole, squares[:n_z, n_z:] + ridge * first.T).T


def _extended(match: Match, mixing: Array) -> Match:
    """With one more variable, which has no effect yet: what `mixing` has and `match` lacks."""
    known = np.linalg.qr(match.mixing)[0]
    new = np.linalg.svd(mixing - known @ (known.T @ mixing))[0][:, :1]
    return Match(np.concatenate([match.M, 0 * match.M[:1]]), np.hstack([match.mixing, new]))


def _entries(
    systems: Array, order: int, observability: Array, controllability: Array, *, all_free: bool
) -> Entries:
    """What a fit may change, the weightiest first. Unless `all_free`, constant entries stay.

    In a large system they are entries in the axes of its Gramians.
    """
    axes = [np.eye(len(gramian)) for gramian in (observability, controllability)]
    if systems[0].size > _MOST_ENTRIES:
        for turn, gramian in zip(axes, (observability, controllability), strict=True):
            turn[:order, :order] = np.linalg.eigh(gramian[:order, :order])[1]
    U, V = axes
    sizes = np.outer(np.diag(U.T @ observability @ U), np.diag(V.T @ controllability @ V))
    varies = np.ptp(U.T @ systems @ V, axis=0) > _ROUNDING * np.abs(systems).max()
    free = np.flatnonzero(varies | all_free)
    chosen = free[np.argsort(-sizes.flat[free], kind="stable")[:_MOST_ENTRIES]]
    rows, columns = np.unravel_index(chosen, sizes.shape)
    return Entries(U.T[rows], V.T[columns])


def _balanced(observability: Array, controllability: Array, order: int) -> tuple[Array, Array]:
    """The maps to the leading balanced states (order, n_z), and back (n_z, order)."""
    # A trace of every state keeps the maps finite where the model has states that do nothing.
    L, R = (
        _root(G + 1e-10 * np.trace(G) * np.eye(len(G)) + 1e-300)
        for G in (observability, controllability)
    )
    left, values, right = np.linalg.svd(L @ R)
    sizes = np.sqrt(values[:order])
    inward, outward = (L @ left[:, :order] / sizes).T, R @ right[:order].T / sizes
    # The inputs then drive the first state to a size of about one, as they do the model's.
    size = np.linalg.norm(outward[:, 0])
    return inward * size, outward / size


def _root(square: Array) -> Array:
    """The symmetric square root of a Gramian."""
    values, vectors = np.linalg.eigh(square)
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
