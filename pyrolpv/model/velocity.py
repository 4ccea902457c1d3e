"""The velocity form: an LPV model of a fitted model's increments."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from pyrolpv import plotting
from pyrolpv.data.arrays import Array
from pyrolpv.data.dataset import counted
from pyrolpv.errors import DataError, OptionError
from pyrolpv.model import polytope, storage, systems
from pyrolpv.model.affine import Affine
from pyrolpv.model.model import Model
from pyrolpv.model.signals import Chosen, Signals

if TYPE_CHECKING:
    import control
    from matplotlib.figure import Figure

_ENTRIES_AT_ONCE = 2**20


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class VelocityForm(Affine):
    """An LPV model whose frozen models are the linearisations of a fitted one.

        [Δz(k+1); Δy(k)] = M(p(k)) [Δz(k); Δu(k)],    p(k) = schedule(z(k), u(k))

    Δ is the change from one sample to the next, or the difference between two runs. M(p) follows
    the model's Jacobian J(z, u). `analysis.velocity_form` and `load` make one.

    A form of a lower `order` has states of its own in place of Δz, which have no units. It is
    still scheduled from the model's z.

    Attributes:
        model: The fitted model, of order n_z. `dt` and the inputs are as there.
        M: (n_p+1, order+n_y, order+n_u), in the units of the data.
        y_names: The outputs, which may be states of the model.
        p_range, p_rate, p_samples: As in `Model`, but of this form's own p.
        p_vertices: (vertices, n_p) a polytope round p on the data, without the box's empty corners.
        points: (samples, n_z+n_u) the values of [z; u] that give `p_samples`.
        p_weights, p_offset: (n_p, n_z+n_y, n_z+n_u) and (n_p,); p_i = Σ p_weights[i] * J + offset.
        errors: (counts,) what `error` would be with 0, 1, 2, ... scheduling variables.
        order_errors: (n_z, counts) the like at the orders 1, 2, ...; None if the form was made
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

    def __post_init__(self) -> None:
        super().__post_init__()
        if not len(self.p_vertices):
            self._set(p_vertices=polytope.around(self.p_samples))
        self._freeze("points", "p_weights", "p_offset", "errors", "p_vertices", "order_errors")
        self._freeze("weight_terms")

    @classmethod
    def _of(cls, model: Model, **own: Any) -> Self:
        names = "projection", "dt", "x_names", "u_names", "z_range", "u_range"
        shared = {name: getattr(model, name) for name in names}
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

        It is the largest gap between the frozen and the linearised frequency response, at nine in
        ten samples of the data. It is a share of that response's peak, or with a `bandwidth`, of
        the response at each frequency from 0.3 to 3 times that.
        """
        return float(self.errors[self.n_scheduling])

    @property
    def error_weight(self) -> "control.TransferFunction | None":
        """The multiplicative error weight that `Uncertainty.cover` gave it; else None."""
        import control

        return None if self.weight_terms is None else control.tf(*self.weight_terms, self.dt)

    def schedule(self, z: ArrayLike, u: ArrayLike | None = None) -> Array:
        """p at the model's own z and u, not their increments. Shapes are as in `Model.schedule`."""
        if u is None and self.n_inputs:
            raise DataError("The velocity form's scheduling depends on the input: give u.")
        points, lone = systems.points(self.model, z, u)
        p = weighted_jacobians(self.model, self.y_names, points, self.p_weights) + self.p_offset
        return p[0] if lone else p

    def frozen(self, p: ArrayLike = (), *, outputs: Chosen = None) -> "control.StateSpace":
        """A(p), B(p), C(p), D(p) with p (n_p,) held: the response to small signals there.

        `outputs` is as in `Model.frozen`.
        """
        self._check_kept(outputs)
        if Signals.of(self, outputs).is_curved:
            raise OptionError(
                "The decoder's slope changes with z, so the form has to follow it too: name those "
                "states in velocity_form(..., outputs=)."
            )
        return systems.frozen(self, p, outputs)

    def plot(self) -> "Figure":
        """The error against the scheduling variables and the order, with this form's marked."""
        table = self.order_errors
        curves = {self.order: self.errors} if table is None else dict(enumerate(table, 1))
        tried = {order: row for order, row in curves.items() if np.isfinite(row).any()}
        return plotting.scheduling_loss(tried, self.order, self.n_scheduling, self._measure)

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
        rows = {
            "inputs": ", ".join(self.u_names) or "none",
            "outputs": ", ".join(self.y_names) or "none",
            "error": f"{self.error:.1%} of {self._measure}, at nine in ten samples",
            "with others": ", ".join(others),
        }
        if (weight := self.error_weight) is not None:
            rows["weight"] = f"{abs(weight(1)):.1%} at rest, {abs(weight(-1)):.1%} at Nyquist"
        lines = [
            f"Velocity form of order {self.order} with {sizes}, dt = {self.dt:g} {self.time_unit}"
        ]
        return "\n".join(lines + [f"  {key:<11} {value}" for key, value in rows.items() if value])


def jacobians(model: Model, y_names: Chosen, points: Array) -> Array:
    """J (samples, n_z+n_y, n_z+n_u) for those outputs, at `points` (samples, n_z+n_u)."""
    z, u = np.hsplit(points, [model.order])
    J = systems.jacobian(model, z, u)
    return Signals.of(model, y_names).system(J, z) if y_names else J


def weighted_jacobians(model: Model, y_names: Chosen, points: Array, weights: Array) -> Array:
    """(samples, len(weights)) the sums of each weight times J, of which a few exist at a time."""
    count = 1 + len(points) * model.M[0].size // _ENTRIES_AT_ONCE
    parts = (jacobians(model, y_names, part) for part in np.array_split(points, count))
    return np.vstack([np.tensordot(J, weights, axes=([1, 2], [1, 2])) for J in parts])
