"""The controllers that `output_feedback` chooses among, each checked on the same frozen loops."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pyrolpv.analysis.forms import Forms
from pyrolpv.analysis.linearisations import Linearisations
from pyrolpv.analysis.points import farthest_points
from pyrolpv.analysis.velocity import MOST_CHOSEN, check_scheduling
from pyrolpv.data.arrays import Array, Indices
from pyrolpv.design.controllers import hinf, stability, tuning
from pyrolpv.design.controllers.frozen import (
    ControllerGains,
    FrozenPlants,
    LoopMetrics,
    Loops,
    evaluate_loops,
)
from pyrolpv.design.controllers.obstacles import Obstacles, obstacles
from pyrolpv.errors import OptionError
from pyrolpv.model.affine import Affine, at
from pyrolpv.model.velocity import VelocityForm

#: A model up to this order keeps it. A larger one's form is tried at these.
_KEPT_ORDER, _ORDERS = 6, (2, 4, 6, 8)
#: A form with this error is good enough. A larger one has to cut the error to this share.
_GOOD_ENOUGH, _WORTH_IT = 0.05, 0.8
#: How many frozen loops are checked. Of those, some at random and some far apart are tuned on.
_CHECKED, _TYPICAL, _EXTREME = 200, 40, 16


class Candidate(NamedTuple):
    """A controller for scaled signals, with its form, its H∞ design if it is one, and its check."""

    form: VelocityForm
    law: ControllerGains
    metrics: LoopMetrics
    certified: hinf.Certified | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Specification:
    """What is asked for, on which linearisations.

    Attributes:
        y_scale: Half the range of each of `source`'s outputs. The first `n_e` are tracked.
        moved: The places of the inputs that the controller may move.
        bandwidths: (n_e,) in rad/s.
        report_progress: Is called now and then with what is being done.
    """

    source: Linearisations
    y_scale: Array
    n_e: int
    moved: Indices
    bandwidths: Array
    report_progress: Callable[[str], object]

    @property
    def is_at_rest(self) -> bool:
        """Whether `source` is at the model's rest points, and not at the data's samples."""
        return self.source.rests is not None

    @cached_property
    def _linearised(self) -> FrozenPlants:
        """The model's own linearisations, on which controllers are checked."""
        return self._plants(self.source.model, self.source.systems(self.source.some[:_CHECKED]))

    @cached_property
    def obstacles(self) -> Obstacles:
        model = self.source.model
        inputs = [model.u_names[i] for i in self.moved]
        return obstacles(self._linearised, self.source.y_names[: self.n_e], inputs)

    @property
    def is_unstable(self) -> bool:
        """Whether the plant usually grows, at a rate that matters beside the bandwidth."""
        plants = self._linearised
        rates = stability.growth(plants.systems[:_TYPICAL, : plants.order, : plants.order])
        return bool(np.median(rates) > 0.05 * plants.bandwidths.min())

    @cached_property
    def forms(self) -> Forms:
        return Forms(self.source, (float(self.bandwidths.min()), float(self.bandwidths.max())))

    @cached_property
    def order(self) -> int:
        """The lowest at which the form is about as good as it gets."""
        whole, n_p = self.source.model.order, min(MOST_CHOSEN, self.forms.most_variables)
        if whole <= _KEPT_ORDER:
            return whole
        errors: dict[int, float] = {}
        for order in (min(order, whole) for order in _ORDERS):
            self.report_progress(f"a form of order {order}")
            errors[order] = self.forms.errors(order, n_p).error
            if errors[order] <= _GOOD_ENOUGH:
                break
        return _first_good(errors)

    @property
    def least_error(self) -> float:
        """That of the form at `order`, with as many variables as are ever chosen."""
        return self.forms.errors(self.order, min(MOST_CHOSEN, self.forms.most_variables)).error

    def n_scheduling(self, given: int | None) -> int:
        """Likewise the fewest variables, unless their number is given."""
        check_scheduling(given, self.forms.most_variables)
        if given is not None:
            return given
        counts = range(min(MOST_CHOSEN, self.forms.most_variables) + 1)
        return _first_good({count: self.forms.errors(self.order, count).error for count in counts})

    def gains_at(self, points: Array) -> Array:
        """(samples, n_e, moved) the scaled response at the bandwidth, at each row of [z; u; w]."""
        return self._plants(self.source.model, self.source.systems(points)).gains()

    def form(self, n_p: int) -> VelocityForm:
        return self.forms.form(self.order, n_p)

    def problem(self, form: VelocityForm, weights: Mapping[str, Any]) -> hinf.Problem:
        """The H∞ design on that form."""
        frozen = self._plants(form, at(form.M, form.p_samples))
        M = self._plants(form, form.M).systems
        return hinf.Problem(M, form.p_vertices, frozen, form.dt, weights)

    def certified(self, form: VelocityForm, problem: hinf.Problem) -> Candidate | None:
        found = problem.solve(lambda: self.report_progress("solving the LMIs"))
        if found is None:
            return None
        law = found.law
        if len(self.moved) < form.n_inputs:
            # What the disturbances' changes add to s and v. It leaves the feedback as it is.
            free, n = np.zeros(law.gains.shape, dtype=bool), law.gains.shape[1] - form.n_inputs
            is_measured = ~np.isin(np.arange(form.n_inputs), self.moved)
            free[:, np.r_[np.arange(n), n + self.moved], -form.n_inputs :] = is_measured
            law = self._tuned(form, law, tuning.entries(free), tuning.DAMPING)
        return Candidate(form, law, self.metrics(form, law), found)

    def tuned(self, form: VelocityForm, damping: float) -> Candidate:
        """The controller that is tuned on the frozen loops, with an estimator on that form."""
        centre = self._plants(form, at(form.M, form.p_samples.mean(axis=0))[None])
        try:
            gains, directions = tuning.lqg(self._plants(form, form.M).systems, centre, damping)
        except (np.linalg.LinAlgError, ValueError) as error:
            raise OptionError(
                "No controller was found: the Riccati solver broke down. A mode that the inputs "
                "cannot move, or the outputs do not show, must be stable. Else the bandwidth is "
                "too far from the plant's own for the numbers."
            ) from error
        law = self._tuned(form, ControllerGains(gains), directions, damping)
        return Candidate(form, law, self.metrics(form, law))

    def _tuned(
        self, form: VelocityForm, law: ControllerGains, directions: Array, damping: float
    ) -> ControllerGains:
        plants, n = self._checked(form), law.gains.shape[1] - form.n_inputs
        included = np.flatnonzero(~self.obstacles.excluded)
        features = self.forms.leading(self.source.some[included])[:, :MOST_CHOSEN]
        rows = np.union1d(included[:_TYPICAL], included[farthest_points(features, _EXTREME)])
        rows = rows if features.size else rows[:1]
        chosen = replace(plants, systems=plants.systems[rows], p=plants.p[rows])
        loops = Loops(chosen, n, law.smoothing)
        gains = tuning.tuned(
            loops, law.gains, directions, damping, lambda: self.report_progress("tuning")
        )
        return law._replace(gains=gains)

    def metrics(self, form: VelocityForm, law: ControllerGains) -> LoopMetrics:
        """Of the frozen loops here, for a controller on any form."""
        return evaluate_loops(self._checked(form), law)

    def _checked(self, form: VelocityForm) -> FrozenPlants:
        """The model's own linearisations, with the form's p."""
        return replace(self._linearised, p=form._schedule(self.source.some[:_CHECKED]).clip(-1, 1))

    def _plants(self, owner: Affine, systems: Array) -> FrozenPlants:
        scaled = owner._scaled(systems, self.y_scale)
        p, h = np.empty((len(systems), 0)), self.bandwidths * owner.dt
        mean = float(np.exp(np.log(h).mean()))
        return FrozenPlants(scaled, p, owner.order, self.moved, self.n_e, mean, h / mean)


def _first_good(errors: dict[int, float]) -> int:
    enough = max(min(errors.values()) / _WORTH_IT, _GOOD_ENOUGH)
    return next(size for size, error in errors.items() if error <= enough)
