"""Trying candidates in large steps on the fitted model, where p moves and the limits act."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import repeat
from typing import NamedTuple

import numpy as np

from pyrolpv.analysis.linearisations import SHARE_OF_SAMPLES
from pyrolpv.analysis.points import farthest_points
from pyrolpv.data.arrays import Array
from pyrolpv.design.controllers import hinf, simulation
from pyrolpv.design.controllers.candidates import Candidate, Specification
from pyrolpv.design.controllers.controller import Controller
from pyrolpv.design.controllers.frozen import lasting
from pyrolpv.design.observers.kalman import Observer
from pyrolpv.model import systems, trim
from pyrolpv.model.affine import half_range

#: The steps go between so many rest points, out of those near so many samples.
_LEVELS, _SAMPLES = 8, 200
#: Their inputs keep this far from the limits and the data's edge, in halves of that range.
_RESERVE = 0.15
#: Each step lasts for so many times 1 / bandwidth. A loop that needs more samples for that is so
#: slow that its frozen loops tell enough.
_DURATION, _MOST_SAMPLES = 8, 250
#: Steps too large to end in time are cut down. Each may then ask for this share of half an input's
#: range, or for so many times the move between its rest points. More would lead outside the data.
_LEAST_DEMAND, _OVER_STATIC = 0.5, 2.0
#: A rate limit may add so many samples to a step.
_LONGEST_SLEW = 500


class Figures(NamedTuple):
    """As in `LoopMetrics`. `lag` is halfway between the usual and the slow steps' lags."""

    lag: float
    overshoot: float
    offset: float


@dataclass(frozen=True, eq=False, kw_only=True)
class StepTests:
    """Makes whole controllers of the candidates for `spec`, and runs them.

    `make_observer` gives the same one at every call.
    """

    spec: Specification
    make_observer: Callable[[], Observer]
    limits: Array
    rate_limits: Array
    disturbances: Sequence[str]
    _first: "StepTests | None" = None
    _known: dict[bytes, Figures] = field(default_factory=dict)

    def for_designs_of(self, spec: Specification) -> "StepTests":
        """The same steps, for the controllers of another form."""
        return replace(self, spec=spec, _first=self)

    def controller(self, candidate: Candidate) -> Controller:
        """For signals in the user's units."""
        law, n_e, bandwidths = candidate.law, self.spec.n_e, self.spec.bandwidths
        y, u = self.spec.y_scale, half_range(candidate.form.u_range)
        states = np.ones(law.gains.shape[1] - len(u))
        gains = law.gains * np.r_[states, u][:, None] / np.r_[states, y[:n_e], y[:n_e], y, u]
        design = candidate.certified or hinf.Certified(law, np.inf, np.outer(0 * states, u), {})
        return Controller(
            form=candidate.form,
            observer=self.make_observer(),
            bandwidth=bandwidths if np.ptp(bandwidths) else float(bandwidths[0]),
            bound=design.bound,
            K=gains[..., : len(states) + n_e],
            F=gains[..., len(states) + n_e :],
            smoothing=law.smoothing,
            correction=design.correction / u,
            limits=self.limits,
            rate_limits=self.rate_limits,
            disturbances=self.disturbances,
            looks_ahead=candidate.certified is None,
            weights=design.weights,
        )

    def figures(self, candidate: Candidate) -> Figures:
        """The lag of the large steps, or else of the frozen loops, and the overshoot of both."""
        metrics, key = candidate.metrics, candidate.law.gains.tobytes()
        each = metrics.lag, metrics.overshoot, metrics.offset
        lag, overshoot, offset = np.quantile(each, SHARE_OF_SAMPLES, axis=1).tolist()
        if not self.has_steps:
            return Figures(float(lag + metrics.lag.mean()) / 2, overshoot, offset)
        if key not in self._known:
            self.spec.report_progress("steps on the model")
            with warnings.catch_warnings(action="ignore"):
                self._known[key] = self._stepped(self.controller(candidate))
        found = self._known[key]
        # The limits soften a large step, so a small one can overshoot more.
        return Figures(found.lag, max(found.overshoot, overshoot), max(found.offset, offset))

    @property
    def has_steps(self) -> bool:
        return len(self._rests) > 1

    @property
    def _h(self) -> Array:
        """(n_e,) the bandwidths in radians a sample."""
        return self.spec.bandwidths * self.spec.source.model.dt

    @cached_property
    def _rests(self) -> Array:
        """Rows of [z; u; w] whose outputs and gains are far apart, under the same conditions."""
        if self._first is not None:
            return self._first._rests
        spec, model = self.spec, self.spec.source.model
        points, is_slow = (
            spec.source.some[:_SAMPLES].copy(),
            self._h.min() < _DURATION / _MOST_SAMPLES,
        )
        is_linear = not model.n_scheduling and np.isinf(self.rate_limits).all()
        if is_linear or is_slow or spec.obstacles.are_notable:
            return points[:0]
        measured = np.delete(np.arange(len(model._exogenous_range)), spec.moved)
        points[:, model.order + measured] = model._exogenous_range[measured].mean(axis=1)
        z, squares = points[:, : model.order], half_range(model.z_range) ** 2
        z -= (z - z.mean(axis=0)) @ model._conserved.T @ (model._conserved * squares)
        rests = trim.rests_near(model, points, held=measured)
        low, high = model.u_range.clip(*self.limits.T[:, :, None]).T
        offsets = np.abs(rests[:, model.order : model.M.shape[2]] - (low + high) / 2)
        rests = rests[(offsets <= (1 - _RESERVE) * (high - low) / 2).all(axis=1)]
        if len(rests) < _LEVELS:
            return points[:0]
        # A step overshoots most where it ends on a gain that few samples have.
        gains = np.linalg.norm(spec.gains_at(rests), axis=(1, 2)).clip(1e-300)
        rests = rests[farthest_points(np.c_[self._levels(rests), np.log(gains)], _LEVELS)]
        # The observer is made here, so that its own warnings are not lost among the steps'.
        self.make_observer()
        is_apart = np.linalg.norm(np.diff(self._levels(rests), axis=0), axis=1).min() > 1e-3
        return rests if is_apart else points[:0]

    def _levels(self, points: Array) -> Array:
        """The tracked outputs at rows of [z; u; w], over half their ranges."""
        model = self.spec.source.model
        return self._tracked(
            systems.advance(model, *np.hsplit(points, [model.order]))[:, model.order :]
        )

    def _tracked(self, y: Array) -> Array:
        source, n_e = self.spec.source, self.spec.n_e
        places = [source.model.y_names.index(name) for name in source.y_names[:n_e]]
        return y[:, places] / self.spec.y_scale[:n_e]

    @cached_property
    def _steps(self) -> Array:
        """(steps, n_e) from each rest point towards the next, as far as the inputs can follow."""
        steps = np.diff(self._levels(self._rests), axis=0)
        inverses = np.linalg.pinv(self.spec.gains_at(self._rests))
        # The usual gain, since some rest points are picked for being nearly singular.
        demands = np.median(np.abs(inverses @ steps.T), axis=0).T.clip(1e-300)
        moved, sizes = self.spec.moved, half_range(self.spec.source.model.u_range)
        allowed = np.maximum(_LEAST_DEMAND, _OVER_STATIC * (self._moves / sizes)[:, moved])
        # With half its range, an input needs about `demands` / bandwidth for the whole step.
        if np.median(demands.max(axis=1)) < _DURATION / 2:
            return steps
        return steps * np.minimum((allowed / demands).min(axis=1), 1)[:, None]

    @property
    def _moves(self) -> Array:
        """(steps, n_u) how far the inputs are apart between each rest point and the next."""
        model = self.spec.source.model
        return np.abs(np.diff(self._rests[:, model.order : model.M.shape[2]], axis=0))

    def _stepped(self, controller: Controller) -> Figures:
        model, y_scale = controller.form.model, self.spec.y_scale[: self.spec.n_e]
        slew = (self._moves / np.abs(self.rate_limits).min(axis=1)).max() / model.dt
        count = round(_DURATION / self._h.min() + min(2 * slew, _LONGEST_SLEW))
        lags, overshoots, offsets = [], [0.0], []
        levels = self._levels(self._rests)
        for start, level, step, whole in zip(
            self._rests, levels, self._steps, np.diff(levels, axis=0), strict=False
        ):
            held = start[model.order + simulation.measured_places(controller)]
            references = repeat((level + step) * y_scale, count)
            run = list(simulation.samples(controller, start, references, repeat(held)))
            if len(run) < count:
                return Figures(np.inf, np.inf, 0.0)
            u, y = map(np.array, zip(*run, strict=True))
            # Between two rest points there can be outputs that no input within the limits holds.
            is_stuck = (u[-count // 4 :, :, None] == self.limits).all(axis=0).any()
            if is_stuck and (step != whole).any():
                continue
            errors = (self._tracked(y) - level - step) / np.linalg.norm(step)
            lags.append(np.linalg.norm(self._h * errors, axis=1).sum())
            overshoots.append((errors @ step).max() / np.linalg.norm(step))
            offsets.append(float(lasting(np.linalg.norm(errors, axis=1))))
        if not lags:
            return Figures(np.inf, np.inf, 0.0)
        return Figures(float(max(lags) + np.mean(lags)) / 2, float(max(overshoots)), max(offsets))
