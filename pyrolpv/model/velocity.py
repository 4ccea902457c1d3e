"""The velocity form: an LPV model of a fitted model's increments."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from pyrolpv import plotting
from pyrolpv.data.arrays import Array
from pyrolpv.data.dataset import counted
from pyrolpv.data.parameters import column
from pyrolpv.errors import DataError, DataWarning, OptionError, one_of, warn
from pyrolpv.model import polytope, storage, systems
from pyrolpv.model.affine import Affine
from pyrolpv.model.along import Along
from pyrolpv.model.model import Model
from pyrolpv.model.network import Network
from pyrolpv.model.parameters import Named, outside
from pyrolpv.model.signals import Chosen, Signals

if TYPE_CHECKING:
    import control
    from matplotlib.figure import Figure

#: Where a form is frozen: at p, or at values for its named signals.
Place = ArrayLike | Mapping[str, ArrayLike]

_ENTRIES_AT_ONCE = 2**20


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class VelocityForm(Affine):
    """An LPV model whose frozen models are the linearisations of a fitted one.

        [Δz(k+1); Δy(k)] = M(p(k)) [Δz(k); Δu(k)],    p(k) = schedule(z(k), u(k))

    Δ is the change from one sample to the next, or the difference between two runs. M(p) follows
    the model's Jacobian J(z, u). `analysis.velocity_form` and `load` make one.

    A form of a lower `order` has states of its own in place of Δz, which have no units. It is
    still scheduled from the model's z.

    A form `along` some signals is made on the model's rest points, and its p is a function of those
    signals alone. It also knows the *trims*, the values at rest that its increments are from.

    Attributes:
        model: The fitted model, of order n_z. `dt` and the inputs are as there.
        M: (n_p+1, order+n_y, order+n_u), in the units of the data.
        y_names: The outputs, which may be states of the model.
        p_range, p_rate, p_samples: As in `Model`, but of this form's own p.
        p_vertices: (vertices, n_p) a polytope round p on the data, without the box's empty corners.
        points: (samples, n_z+n_u+n_w) the values of z, u and the parameters that give `p_samples`.
        p_weights, p_offset: (n_p, n_z+n_y, n_z+n_u) and (n_p,); p_i = Σ p_weights[i] * J + offset.
            They are zero for a form along signals.
        along, along_range: The names of those signals, or none; and (signals, 2) their bounds.
        along_map, trim_map: From those signals to p; and to the trims of the form's state, the
            inputs and the outputs, in a row. Without `along` they are None.
        bode_error: The largest relative error of the frequency response, as the 90th percentile
            over the rest points. It is taken from 0.005 to 2 rad a sample, wherever the response
            is within 30 dB of its peak. None with a `bandwidth`, or without rest points.
        errors: (counts,) what `error` would be with 0, 1, 2, ... scheduling variables.
        order_errors: (n_z, counts) the same at the orders 1, 2, ...; None if the form was made
            without `order` and `bandwidth`. In both, NaN marks the sizes that were not tried.
        bandwidth: In rad/s, near which `error` is measured; None for all frequencies.
        weight_terms: Two rows, the numerator and the denominator of `error_weight`; or None.
    """

    model: Model
    points: Array
    p_weights: Array
    p_offset: Array
    errors: Array
    p_vertices: Array = field(default_factory=lambda: np.empty((0, 0)))
    order_errors: Array | None = None
    bandwidth: float | None = None
    weight_terms: Array | None = None
    bode_error: float | None = None
    along: Sequence[str] = ()
    along_range: Array = field(default_factory=lambda: np.empty((0, 2)))
    along_map: Network | None = None
    trim_map: Network | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not len(self.p_vertices):
            self._set(p_vertices=polytope.around(self.p_samples))
        self._freeze("points", "p_weights", "p_offset", "errors", "p_vertices", "order_errors")
        self._freeze("weight_terms", "along_range")
        self._set(along=tuple(self.along))

    @classmethod
    def _of(cls, model: Model, **own: Any) -> Self:
        names = "projection", "dt", "x_names", "u_names", "z_range", "u_range"
        shared = {
            name: getattr(model, name) for name in (*names, "parameter_names", "parameter_range")
        }
        order = own["M"].shape[2] - model.n_inputs
        if order < model.order:
            shared |= {"x_names": (), "z_range": np.tile([-1.0, 1.0], (order, 1))}
        return cls(model=model, **shared, **own)

    @property
    def time_unit(self) -> str:
        """As in `Model`."""
        return self.model.time_unit

    @property
    def error(self) -> float:
        """What is lost by having few scheduling variables, and a low order.

        It is the largest difference between the frozen and the linearised frequency response,
        divided by the peak of that response. With a `bandwidth` it is the largest relative
        difference from 0.3 to 3 times that frequency. The figure is the 90th percentile over the
        samples of the data, or with `along` over the rest points.
        """
        return float(self.errors[self.n_scheduling])

    @property
    def error_weight(self) -> "control.TransferFunction | None":
        """The multiplicative error weight that `Uncertainty.cover` gave it; else None."""
        import control

        return None if self.weight_terms is None else control.tf(*self.weight_terms, self.dt)

    def schedule(
        self, z: ArrayLike, u: ArrayLike | None = None, *, parameters: Named = None
    ) -> Array:
        """p at the model's own z and u, not their increments. Shapes are as in `Model.schedule`.

        Named signals that are beyond `along_range` count as at its edge.
        """
        if u is None and self.n_inputs:
            raise DataError("The velocity form's scheduling depends on the input: give u.")
        points, lone = systems.points(self.model, z, u, parameters)
        p = self._schedule(points)
        return p[0] if lone else p

    def frozen(self, p: Place = (), *, outputs: Chosen = None) -> "control.StateSpace":
        """A(p), B(p), C(p), D(p) with p (n_p,) held: the response to small signals there.

        In place of p, a form along signals takes their values, such as {"speed": 20, "mass": 3}.
        `outputs` is as in `Model.frozen`.
        """
        self._check_kept(outputs)
        if Signals.of(self, outputs).is_curved:
            raise OptionError(
                "The decoder's slope changes with z, so the form has to follow it too: name those "
                "states in velocity_form(..., outputs=)."
            )
        return systems.frozen(self, self._p(p), outputs)

    def plot(self) -> "Figure":
        """The error against the scheduling variables and the order, with this form's marked."""
        table = self.order_errors
        curves = {self.order: self.errors} if table is None else dict(enumerate(table, 1))
        tried = {order: row for order, row in curves.items() if np.isfinite(row).any()}
        return plotting.scheduling_loss(tried, self.order, self.n_scheduling, self._measure)

    def _schedule(self, points: Array) -> Array:
        """(samples, n_p) at rows of [z; u; w]."""
        if self.along_map is not None:
            return self.along_map(self._along.values(points).clip(*self.along_range.T))
        if not self.n_scheduling:
            return np.empty((len(points), 0))
        J = weighted_jacobians(self.model, self._outputs, points, self.p_weights)
        return J + self.p_offset

    @cached_property
    def _along(self) -> Along:
        return Along.of(self.model, self.along)

    @property
    def _outputs(self) -> Chosen:
        """`y_names`, or None if they are just the model's, which saves looking them up."""
        return None if tuple(self.y_names) == tuple(self.model.y_names) else self.y_names

    def _p(self, place: Place) -> ArrayLike:
        """p as it is given, or at the values of the named signals."""
        return self._p_at(self._named(place, 1))[0] if isinstance(place, Mapping) else place

    def _named(self, given: Mapping[str, ArrayLike], count: int) -> Array:
        """(count, signals) from the values of each."""
        if not self.along:
            raise OptionError(
                "This form has no named signals: give p, or use velocity_form(..., along=)."
            )
        for name in given:
            one_of("signal", name, self.along)
        for name in self.along:
            if name not in given:
                raise OptionError(f"{name} is missing: give a value for {', '.join(self.along)}.")
        return np.column_stack([column(name, given[name], count) for name in self.along])

    def _p_at(self, values: Array) -> Array:
        """(samples, n_p) at rows of the named signals."""
        for name, low, high in outside(self.along, self.along_range, values):
            warn(
                f"{name} is outside the range of this form, {low:.6g} to {high:.6g}, so the edge "
                "of that range was taken.",
                DataWarning,
            )
        return cast(Network, self.along_map)(values.clip(*self.along_range.T))

    def _check_kept(self, outputs: Chosen) -> None:
        """Refuse the signals of the model that a form of a lower order has lost."""
        if outputs is None or self.order == self.model.order:
            return
        if lost := [n for n in Signals.of(self.model, outputs).names if n not in self.y_names]:
            raise OptionError(
                f"A form of a lower order keeps only its own outputs, and {lost[0]!r} is none of "
                "them: name it in velocity_form(..., outputs=)."
            )

    @property
    def _measure(self) -> str:
        if self.bandwidth is None:
            return "the linearised response's peak"
        return f"the response near {self.bandwidth:g} rad/{self.time_unit}"

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write it, with its model, to a .mat file as `Model.save` does."""
        fields = storage.form_fields(self, storage.model_fields(self.model))
        return storage.write(path, self.model, fields)

    def export(self, path: str | os.PathLike[str]) -> Path:
        """`save`, and put the +pyrolpv folder beside the file."""
        return storage.with_package(self.save(path))

    def __repr__(self) -> str:
        sizes = counted(self.n_scheduling, "scheduling variable")
        tried = {n: error for n, error in enumerate(self.errors) if np.isfinite(error)}
        others = (f"{n}: {error:.1%}" for n, error in tried.items() if n != self.n_scheduling)
        ranges = zip(self.along, self.along_range, strict=True)
        places = "rest points" if self.along else "samples"
        rows = {
            "inputs": ", ".join(self.u_names) or "none",
            "outputs": ", ".join(self.y_names) or "none",
            "along": ", ".join(f"{name} from {a:.4g} to {b:.4g}" for name, (a, b) in ranges),
            "error": f"{self.error:.1%} of {self._measure}, at nine in ten {places}",
            "with others": ", ".join(others),
        }
        if self.bode_error is not None:
            rows["Bode error"] = (
                f"{self.bode_error:.1%} of the response, at nine in ten rest points"
            )
        if (weight := self.error_weight) is not None:
            rows["weight"] = f"{abs(weight(1)):.1%} at rest, {abs(weight(-1)):.1%} at Nyquist"
        lines = [
            f"Velocity form of order {self.order} with {sizes}, dt = {self.dt:g} {self.time_unit}"
        ]
        return "\n".join(lines + [f"  {key:<11} {value}" for key, value in rows.items() if value])


def jacobians(model: Model, y_names: Chosen, points: Array) -> Array:
    """J (samples, n_z+n_y, n_z+n_u) for those outputs, at rows of [z; u; w]."""
    z, u = np.hsplit(points, [model.order])
    J = systems.jacobian(model, z, u)
    return Signals.of(model, y_names).system(J, z) if y_names else J


def linearisations(model: Model, y_names: Chosen, points: Array) -> Array:
    """As `jacobians`, but with the constant states held: what a form or a controller is to meet."""
    return systems.with_constants_held(model, jacobians(model, y_names, points))


def weighted_jacobians(model: Model, y_names: Chosen, points: Array, weights: Array) -> Array:
    """(samples, len(weights)) the sums of each weight times J, of which a few exist at a time."""
    count = 1 + len(points) * model.M[0].size // _ENTRIES_AT_ONCE
    parts = (jacobians(model, y_names, part) for part in np.array_split(points, count))
    return np.vstack([np.tensordot(J, weights, axes=([1, 2], [1, 2])) for J in parts])
