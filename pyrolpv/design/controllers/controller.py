"""A gain-scheduled controller that schedules itself through an observer."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pyrolpv import c_code, fmu
from pyrolpv.analysis.confidence import Uncertainty
from pyrolpv.data.arrays import Array
from pyrolpv.data.dataset import counted
from pyrolpv.design.controllers import simulation
from pyrolpv.design.controllers.loop import ControlLaw, Loop, resumed, started
from pyrolpv.design.controllers.margins import Margins, frozen_plants, margins
from pyrolpv.errors import DataWarning, OptionError
from pyrolpv.model import storage, systems, trim
from pyrolpv.model.affine import at
from pyrolpv.model.parameters import Named
from pyrolpv.model.velocity import Place

if TYPE_CHECKING:
    import control
    from matplotlib.figure import Figure

_OWN = (
    "bandwidth", "bound", "smoothing", "correction", "limits", "rate_limits", "disturbances",
    "looks_ahead",
)  # fmt: skip


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Controller(ControlLaw):
    """Makes outputs follow references. `design.output_feedback` makes one. Within the limits,

        [s(k+1); v(k)] = K(p(k)) [s(k); e(k-1)] + F(p(k)) [e(k); Δy(k); Δu(k)]
        Δu(k+1) = Δu(k) + smoothing (v(k) - Δu(k)),    u(k) = u(k-1) + Δu(k)

    with e = reference - y. A disturbance has no v: its Δu is measured.

    Attributes:
        form: The velocity form that schedules it. Its n_f `y_names` are the tracked outputs, and
            then any others that help to hold an unstable plant. Δy is of these.
        observer: What gives the z for `form.schedule`.
        bandwidth: In rad/s; (n_e,) if the tracked outputs differ in it.
        bound: On the ℓ2 gain of the weighted loop's increments around `form`, however p moves
            among `form.p_vertices`. Up to about 1 the weights are met. It is infinite if the
            controller was tuned on the frozen loops of the data instead.
        K: (n_p+1, n+n_u, n+n_e) terms, for a state s of n entries.
        F: (n_p+1, n+n_u, n_e+n_f+n_u) terms.
        correction: (n, n_u) what s gains from a change of u that the limits have cut off.
        limits: (n_u, 2) the least and the greatest value of each input.
        rate_limits: (n_u, 2) its fastest fall, which is negative, and rise; per second.
        disturbances: The names of the inputs that it measures and does not move.
        looks_ahead: Whether p is taken at the z that the observer predicts for the next sample,
            when v acts, and not at the present one.
        weights: Those of the H∞ design's weights that were numbers, by their names.
    """

    bandwidth: float | Array
    bound: float
    weights: Mapping[str, float] = field(default_factory=dict)

    def start(self, *, u: ArrayLike, y: ArrayLike, parameters: Named = None) -> Loop:
        """Take over, without a jump, a plant that rests at the input u (n_u,) and outputs y (n_y,).

        They are all the model's inputs and outputs: disturbances too, and tracked or not.
        `parameters` has the value of each of the model's, by name.
        """
        return started(self, u, y, parameters)

    def simulate(
        self,
        reference: ArrayLike | None = None,
        *,
        plant: Any = None,
        disturbances: ArrayLike | None = None,
        parameters: Named = None,
    ) -> Any:
        """Close the loop around the fitted model, or a simulator. The result has a `plot`.

        Args:
            reference: (N, n_e), from rest at its first row if the limits allow. One row alone is
                a step from the middle of the data, for 12 / bandwidth. This gives a `ClosedLoop`.
            plant: A `pyrolpv.Simulator`. Without a `reference`, each output then takes a step at
                rest points over its envelope. The result has the `overshoot` of each step, and in
                `lag` its integrated error: bandwidth · ∫|e| dt / step.
            disturbances: (N, disturbances), or one row to hold. By default the middle of their
                ranges.
            parameters: A value or a signal (N,) for each of the model's, by name. A simulator
                takes only values.
        """
        if plant is not None and not hasattr(plant, "_under_control"):
            raise OptionError(f"plant must be a pyrolpv.Simulator, not {type(plant).__name__}.")
        if reference is not None:
            bandwidth = float(np.min(self.bandwidth))
            demands = simulation.demands(self, bandwidth, reference, disturbances, parameters)
            if plant is None:
                return simulation.simulated(self, demands)
            return plant._under_control(self, demands)
        if plant is None or disturbances is not None or parameters is not None:
            raise OptionError("Give a reference, or plant= alone for steps over its envelope.")
        return plant._under_control(self, None)

    def frozen(self, p: Place = ()) -> "control.StateSpace":
        """From the errors (reference - y) to u, with the form's p (n_p,) held and no limits.

        This is the feedback: the references and the disturbances are held too. If the form is
        along signals, their values by name can take the place of p.
        """
        import control

        (n, n_u), n_e, n_f = self.correction.shape, len(self.outputs), self.form.n_outputs
        point, share = (
            systems.one_sample("p", self.form._p(p), self.form.n_scheduling),
            self.smoothing,
        )
        # Each of these picks a signal out of the states and the input, which comes last.
        ends = np.cumsum([n, n_f, n_u, n_u, n_f])
        n_states = ends[-1] - n_f
        s, last_error, change, u, error = np.split(np.eye(ends[-1]), ends[:-1])
        after = at(self.K, point) @ np.vstack([s, last_error[:n_e]])
        after += at(self.F, point) @ np.vstack([error[:n_e], last_error - error, change])
        next_change = (1 - share) * change + share * after[n:]
        # A disturbance's entry of u would be a pole at 1 that nothing moves.
        is_moved = ~np.isin(np.arange(n_u), self._disturbed)[:, None]
        rows = np.vstack([after[:n], error, next_change, is_moved * u + next_change])
        return control.ss(
            *np.hsplit(rows, [n_states]),
            u[:, :n_states],
            0,
            self.form.dt,
            inputs=[f"{name}_error" for name in systems.signal_labels(self.form.y_names)],
            outputs=systems.signal_labels(self.form.u_names),
        )

    def to_nlsys(self, *, name: str | None = None) -> "control.NonlinearIOSystem":
        """The whole controller for python-control, with its observer and its limits.

        Its inputs are the references, named like "level_reference", then all the model's outputs,
        and then any disturbances. Its outputs are the inputs that it moves. Start it from
        `start(u=, y=).state`. It has no feedthrough. Operating parameters are python-control's
        `params`.
        """
        import control

        model, n_e = self.form.model, len(self.outputs)
        moved = np.setdiff1d(np.arange(model.n_inputs), self._disturbed)

        def update(t: float, state: Array, inputs: Array, params: Mapping[str, Any]) -> Array:
            loop, (reference, y, given) = (
                resumed(self, state),
                np.split(inputs, [n_e, n_e + model.n_outputs]),
            )
            loop.step(
                reference=reference,
                y=y,
                disturbances=given,
                parameters=systems.own_params(model, params),
            )
            return loop.state

        def output(t: float, state: Array, inputs: Array, params: object) -> Array:
            return resumed(self, state).u[moved]

        references = [f"{label}_reference" for label in self.outputs]
        return control.nlsys(
            update,
            output,
            states=len(resumed(self).state),
            inputs=systems.signal_labels([*references, *model.y_names, *self.disturbances]),
            outputs=systems.signal_labels([model.u_names[i] for i in moved]),
            dt=model.dt,
            name=name,
        )

    def margins(
        self,
        p: str | Place = "data",
        *,
        count: int | None = None,
        uncertainty: Uncertainty | None = None,
    ) -> Margins:
        """The frozen loops' sensitivities and margins. `p` and `count` are as in a family.

        On the data the plants are the model's own linearisations, among them the least stable
        one. Elsewhere they are the form's.
        With the result of `pyrolpv.uncertainty`, the loop is closed round each of its models too.
        """
        loops = frozen_plants(self, p, count, uncertainty)
        controllers = [self.frozen(point) for point in loops.p]
        return margins(self, self.bandwidth, loops, controllers)

    def plot(self) -> "Figure":
        """`margins().plot()`."""
        return self.margins().plot()

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write it, with its observer and its models, to a .mat file as `Model.save` does."""
        return storage.write(path, self.form.model, self._fields())

    def export(self, path: str | os.PathLike[str]) -> Path:
        """`save`, and put the +pyrolpv folder beside the file."""
        return storage.with_package(self.save(path))

    def export_c(
        self, folder: str | os.PathLike[str], *, name: str = "controller", precision: str = "double"
    ) -> Path:
        """Write it as C99, as `Model.export_c` does, and return the header's path."""
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            more = self.observer._for_c | {"long_test": simulation.long_test(self)}
        return c_code.write(folder, name, precision, self._fields() | more)

    def export_fmu(
        self,
        path: str | os.PathLike[str],
        *,
        fmi_version: int = 2,
        platforms: str | Sequence[str] = (),
    ) -> Path:
        """Write it as an FMU, as `Model.export_fmu` does, and return the path.

        Its inputs are the references, named like "level_reference", all the model's outputs, and
        any disturbances and parameters. Its outputs are the inputs that it moves. It takes over a
        plant that rests at the first measurements, and at parameters named like "valve_start".
        """
        rest = trim.point_fields(self.form.model, simulation.first_rest(self))
        return fmu.write(path, fmi_version, platforms, self._fields() | self.observer._for_c, rest)

    def _fields(self) -> dict[str, Any]:
        """Its file's fields."""
        fields = self.observer._fields()
        velocity = storage.form_fields(self.form, fields["model"])
        del velocity["model"]
        own = {name: getattr(self, name) for name in _OWN}
        own |= {name: np.moveaxis(getattr(self, name), 0, 2) for name in "KF"}
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            parts = {"velocity": velocity, "selftest": simulation.short_test(self)}
        return fields | own | parts | {"form": "controller", "weights": dict(self.weights) or None}

    def __repr__(self) -> str:
        ranges = zip(self.form.u_names, self.limits, strict=True)
        limited = [
            f"{n} from {a:.6g} to {b:.6g}" for n, (a, b) in ranges if np.isfinite([a, b]).any()
        ]
        rates = zip(self.form.u_names, self.rate_limits, strict=True)
        unit, bandwidths = (
            self.form.time_unit,
            ", ".join(f"{w:g}" for w in np.ravel(self.bandwidth)),
        )
        slewed = [
            f"{n} from {a:.6g} to {b:.6g} /{unit}"
            for n, (a, b) in rates
            if np.isfinite([a, b]).any()
        ]
        kind, bound = "Tuned", "none: it was checked on the frozen loops"
        if np.isfinite(self.bound):
            kind, bound = "H∞", f"{np.ceil(1e3 * self.bound) / 1e3:g}, on the velocity form"
        rows = {
            "tracks": ", ".join(self.outputs),
            "measures": ", ".join(self.disturbances),
            "along": ", ".join(self.form.along),
            "bandwidth": f"{bandwidths} rad/{self.form.time_unit}",
            "bound": bound,
            "form's error": f"{self.form.error:.1%}, at order {self.form.order}",
            "limits": ", ".join(limited) or "none",
            "rate limits": ", ".join(slewed),
        }
        sizes = counted(self.form.n_scheduling, "scheduling variable")
        lines = [f"{kind} controller with {sizes}, dt = {self.form.dt:g} {self.form.time_unit}"]
        return "\n".join(lines + [f"  {key:<12} {value}" for key, value in rows.items() if value])
