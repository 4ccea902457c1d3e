"""Confidence bands from an ensemble of models: round a run, and round a frequency response."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from pyrolpv import plotting
from pyrolpv.analysis import multiplicative_weight, transfer
from pyrolpv.analysis.points import farthest_points
from pyrolpv.analysis.responses import FrequencyResponse, frequency_response
from pyrolpv.data.arrays import Array
from pyrolpv.errors import (
    DataError,
    DataWarning,
    DivergenceWarning,
    OptionError,
    warn,
    whole_number,
)
from pyrolpv.model import simulation, systems
from pyrolpv.model.affine import half_range
from pyrolpv.model.immutable import Immutable
from pyrolpv.model.model import Model
from pyrolpv.model.parameters import Named
from pyrolpv.model.velocity import VelocityForm, jacobians

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The half-width of a band, in the members' mean distance from the model. Without noise that
#: distance is of the size of the error. Noise is mostly the same for all, since they share most of
#: their data, so it shows less. Both were set on simulated plants.
_FACTOR_WITHOUT_NOISE, _FACTOR_WITH_NOISE = 2.2, 3.5
#: The half-width in the bias.
_BIAS_FACTOR = 2.0
_POINTS_DRAWN, _ENTRIES_AT_ONCE = 5, 2**22
#: In halves of their ranges, a smaller change of the inputs is none.
_MOVED = 0.01


@dataclass(frozen=True, eq=False, repr=False)
class BandedSimulation(simulation.Simulation):
    """The model's own run, with a 95% band for the plant's noiseless output.

    Attributes:
        y_low, y_high: (N, n_y). They are infinite from where the model or a refit diverged.
    """

    y_low: Array
    y_high: Array

    @property
    def _band(self) -> tuple[Array, Array]:
        return self.y_low, self.y_high

    def __repr__(self) -> str:
        widths = np.median(self.y_high - self.y_low, axis=0) / 2
        pairs = ", ".join(f"{n} ± {w:.3g}" for n, w in zip(self.model.y_names, widths, strict=True))
        return f"{super().__repr__()[:-1]}, median band {pairs}>"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BandedResponse(FrequencyResponse):
    """The model's linearisations at some points, each with a 95% band for the plant's.

    Attributes:
        radius: In the shape of `response`: how far from it the plant's response may lie in the
            complex plane. Where it exceeds the magnitude, nothing is known of the phase.
        p: (points, n_y) the outputs at each point, which tell the curves apart.
    """

    radius: Array

    def _limits(self) -> plotting.Limits:
        size, phase = np.abs(self.response), self.phase_deg
        with np.errstate(divide="ignore", invalid="ignore"):
            low, high = 20 * np.log10([np.maximum(size - self.radius, 0), size + self.radius])
            half = np.where(self.radius < size, np.degrees(np.arcsin(self.radius / size)), 180)
        return plotting.Limits(low, high, phase - half, phase + half)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Uncertainty(Immutable):
    """How far a model can be trusted. `pyrolpv.uncertainty` makes one.

    Attributes:
        model: The fitted model, round which the bands lie.
        models: The refits, which messages call members. Each has its own z and p.
        bias: (n_y,) the error that the refits share on data that they did not see, in the
            outputs' units. It widens every band. It is None for a model with coloured noise or
            feedback and for unordered transitions, where no free run can show it.
        noise_share: (n_y,) how much of their mean square error on that data is sensor noise.
        y_spread: (n_y,) the outputs' standard deviations in the data.
        points: (samples, n_z+n_u+n_w) some of the data, as the model's z, u and parameters.
    """

    model: Model
    models: tuple[Model, ...]
    bias: Array | None
    noise_share: Array
    y_spread: Array
    points: Array
    #: Each row gives a combination of the inputs and parameters that the data never moves.
    _unmoved: Array = field(default_factory=lambda: np.empty((0, 0)))

    def __post_init__(self) -> None:
        self._set(
            _unmoved=self._unmoved.reshape(len(self._unmoved), len(self.model._exogenous_range))
        )
        self._freeze("bias", "noise_share", "y_spread", "points", "_unmoved")

    def simulate(
        self,
        u: ArrayLike | None = None,
        x0: ArrayLike | None = None,
        *,
        past: tuple[ArrayLike | None, ArrayLike] | None = None,
        z0: ArrayLike | None = None,
        steps: int | None = None,
        parameters: Named = None,
    ) -> BandedSimulation:
        """`model.simulate`, with `y_low` and `y_high`. `z0` is the model's own z.

        The start is taken as known exactly, so a run that is continued in pieces gets too narrow a
        band. Give its whole input at once.
        """
        run = self.model.simulate(u, x0, past=past, z0=z0, steps=steps, parameters=parameters)
        # The model's own run has warned of any gaps in `past`.
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            u, state = simulation.with_full_state(self.model, u, steps, x0, past, parameters)
        if z0 is not None:
            state = self.model.projection.decode(run.z[0])
        runs = [simulation.run(each, u, each.projection.encode(state)) for each in self.models]
        if ends := [other.diverged_at for other in runs if other.diverged_at is not None]:
            warn(
                f"{len(ends)} of the {len(runs)} members diverged, so the band is unbounded from "
                f"step {min(ends)} on. The data does not settle what the plant does in this run.",
                DivergenceWarning,
            )
        half = _half_width(np.array([other.y for other in runs]) - run.y, self._factor, self._bias)
        half[self._first_unknown(u) :] = np.inf
        low = np.where(np.isfinite(half), run.y - half, -np.inf)
        high = np.where(np.isfinite(half), run.y + half, np.inf)
        return BandedSimulation(**vars(run), y_low=low, y_high=high)

    def bode(
        self,
        z: ArrayLike | None = None,
        u: ArrayLike | None = None,
        *,
        omega: ArrayLike | None = None,
        parameters: Named = None,
    ) -> BandedResponse:
        """The response of the outputs to small signals, with bands.

        Each refit is linearised at the state x and the input u that the model's point stands for.

        Args:
            z, u: The model's (n_z,) and (n_u,), as of an `Equilibrium`, or rows of each. Left out,
                five points of the data that lie far apart.
            omega: (frequencies,) in rad/s; by default they suit the model's poles.
            parameters: With z, the operating parameters by name.
        """
        model = self.model
        if (z is None) != (u is None) and model.n_inputs:
            raise DataError("Give both z and u, or neither for some points of the data.")
        if z is None and parameters is not None:
            raise DataError("parameters belong to a point: give z and u too.")
        if z is None:
            sizes = half_range(model._point_range)
            points, title = (
                self.points[farthest_points(self.points / sizes, _POINTS_DRAWN)],
                "over the data",
            )
        else:
            points = systems.points(model, z, u, parameters)[0]
            title = "at an operating point" if len(points) == 1 else "at operating points"
        z, u = np.hsplit(points, [model.order])
        y = systems.advance(model, z, u)[:, model.order :]
        linear = [systems.linearized(model, point, None) for point in points]
        nominal = frequency_response(model, linear, None, omega, y, f"95% bands {title}")
        others = [
            transfer.responses(J, model.order, np.exp(1j * nominal.omega * model.dt))
            for J in self._jacobians(model.y_names, points)
        ]
        deviations = np.moveaxis(np.array(others), 2, -1) - nominal.response
        bias = (self._bias / self.y_spread)[:, None, None] * np.abs(nominal.response)
        nominal = replace(nominal, p_names=tuple(model.y_names))
        radius = _half_width(deviations, self._factor[:, None, None], bias)
        radius[:, :, self._is_unmoved[: model.n_inputs]] = np.inf
        self._warn_of_unmoved(self._is_unmoved[: model.n_inputs], "the band of its response")
        return BandedResponse(**vars(nominal), radius=radius)

    def cover(self, form: VelocityForm, *, order: int = 3) -> VelocityForm:
        """The velocity form with an `error_weight` W of that order, which its file keeps.

        At each of `form.points`, the linearisations of the model and of every refit are
        (I + W Δ) G, with G the frozen form and a Δ of gain at most one. If the form has more
        inputs than outputs, they are G (I + W Δ). W allows for `bias` too.

        That holds from 1e-4 rad a sample upwards. Near the Nyquist frequency the response is tiny
        and the data says little, so W is large there and a robust loop has to roll off.
        """
        self._check_form(form)
        if (is_unmoved := self._is_unmoved[: self.model.n_inputs]).any():
            raise DataError(
                f"No weight covers the response to {self.model.u_names[int(is_unmoved.argmax())]}, "
                "which the data never moves on its own. Record it, or fit without that input."
            )
        exact = jacobians(self.model, form.y_names, form.points)
        members = self._jacobians(form.y_names, form.points)
        bias = _BIAS_FACTOR * float(np.max(self._bias / self.y_spread))
        terms = multiplicative_weight.fit_weight(
            form, [exact, *members], bias, whole_number("order", order, 0)
        )
        return replace(form, weight_terms=terms)

    def plot(self) -> "Figure":
        """`bode().plot()`."""
        return self.bode().plot()

    @property
    def _is_unmoved(self) -> Array:
        """(n_u+n_w,) whether each input or parameter has a part in `_unmoved`."""
        return (
            np.abs(self._unmoved * half_range(self.model._exogenous_range)).max(axis=0, initial=0)
            > _MOVED
        )

    def _first_unknown(self, u: Array) -> int:
        """The first row of inputs and parameters that leaves the data in such a direction."""
        moves = np.abs((u - self.points[0, self.model.order :]) @ self._unmoved.T)
        is_beyond = (moves > _MOVED).any(axis=1)
        if not is_beyond.any():
            return len(u)
        self._warn_of_unmoved(self._is_unmoved, f"the band from step {is_beyond.argmax()} on")
        return int(is_beyond.argmax())

    def _warn_of_unmoved(self, is_unmoved: Array, band: str) -> None:
        names = [*self.model.u_names, *self.model.parameter_names]
        if is_unmoved.any():
            listed = ", ".join(names[i] for i in np.flatnonzero(is_unmoved).tolist())
            warn(
                f"The data never moves {listed} on its own, so nothing is known of its effect, and "
                f"{band} is unbounded.",
                DataWarning,
            )

    @property
    def _bias(self) -> Array:
        return np.zeros(self.model.n_outputs) if self.bias is None else self.bias

    @property
    def _factor(self) -> Array:
        return _FACTOR_WITHOUT_NOISE + self.noise_share * (
            _FACTOR_WITH_NOISE - _FACTOR_WITHOUT_NOISE
        )

    def _jacobians(self, y_names: Sequence[str], points: Array) -> list[Array]:
        """Each member's (samples, n_z+outputs, n_z+n_u) at the model's `points`."""
        return [jacobians(m, y_names, same_points(self.model, m, points)) for m in self.models]

    def _check_form(self, form: object) -> None:
        if not isinstance(form, VelocityForm):
            raise OptionError(
                f"This takes what analysis.velocity_form returned, not {type(form).__name__}."
            )
        if not np.array_equal(form.model.M, self.model.M):
            raise OptionError("The form and this uncertainty are of different fitted models.")
        for name in form.y_names:
            if name not in self.model.y_names and name not in self.model.x_names:
                raise OptionError(
                    f"The form has the output {name}, but each member has a z of its own. Name "
                    "outputs or states in velocity_form(..., outputs=)."
                )

    def __repr__(self) -> str:
        shared = "not measured: no free run can show it on this data"
        if self.bias is not None:
            shares = zip(self.model.y_names, self.bias / self.y_spread, strict=True)
            shared = ", ".join(f"{name} {share:.1%}" for name, share in shares) + " of the spread"
        return (
            f"Uncertainty of a model of order {self.model.order}, from {len(self.models)} refits\n"
            f"  shared error  {shared}"
        )


def same_points(source: Model, target: Model, points: Array) -> Array:
    """The rows [z, u] of `source` as those of `target` that stand for the same full states."""
    z, u = np.hsplit(points, [source.order])
    count = 1 + len(z) * len(source.projection.Q) // _ENTRIES_AT_ONCE
    parts = (source.projection.decode(part) for part in np.array_split(z, count))
    return np.hstack([np.vstack([target.projection.encode(part) for part in parts]), u])


def _half_width(deviations: Array, factor: Array, bias: Array) -> Array:
    """From each member's difference to the model, along the first axis. NaN gives infinity."""
    half = np.hypot(factor * np.abs(deviations).mean(axis=0), _BIAS_FACTOR * bias)
    return np.where(np.isnan(half), np.inf, half)
