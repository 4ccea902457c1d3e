"""Sensitivities and margins of a controller's frozen loops."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from pyrolpv import plotting
from pyrolpv.analysis import transfer
from pyrolpv.analysis.confidence import Uncertainty, same_points
from pyrolpv.analysis.family import COUNT, frozen_family
from pyrolpv.analysis.points import farthest_points
from pyrolpv.data.arrays import Array
from pyrolpv.data.dataset import counted
from pyrolpv.errors import OptionError, whole_number
from pyrolpv.model.model import Model
from pyrolpv.model.velocity import VelocityForm

if TYPE_CHECKING:
    import control
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Margins:
    """The loops with p held, broken at the tracked outputs.

    Attributes:
        p: (loops, n_p) the velocity form's scheduling values.
        omega: (frequencies,) in rad/s.
        S, T: (loops, n_e, n_e, frequencies), complex: the share of a disturbance at the outputs
            that remains there, and the share that the loop takes away.
        gain, phase: (loops, n_e) the margins of each loop with the others closed. The gain's is
            the least factor, up or down, that makes it unstable, and the phase's is in degrees.
        stable: (loops,) whether each closed loop is. Margins mean nothing if it is not.
        stable_with: For each of an `Uncertainty`'s models, whether all its loops are stable; None
            if none was given. Each has as many loops as the fitted model, whose loops come first.
    """

    names: Sequence[str]
    bandwidth: float
    time_unit: str
    p: Array
    omega: Array
    S: Array
    T: Array
    gain: Array
    phase: Array
    stable: Array
    stable_with: Array | None = None

    def plot(self) -> "Figure":
        """Each loop's sensitivities, and its margins against the first scheduling variable."""
        S, T = (np.abs(np.einsum("miif->mif", each)) for each in (self.S, self.T))
        along = self.p[:, 0] if self.p.shape[1] else None
        return plotting.sensitivities(
            self.omega,
            self.time_unit,
            S,
            T,
            self.bandwidth,
            self.gain,
            self.phase,
            along,
            self.names,
        )

    def __repr__(self) -> str:
        peaks = np.abs(np.einsum("miif->mif", self.S)).max(axis=(0, 2))
        lines = [f"The worst of {counted(len(self.p), 'frozen loop')}"]
        if not self.stable.all():
            lines.append(f"  {np.count_nonzero(~self.stable)} are NOT STABLE")
        if self.stable_with is not None and self.stable_with.all():
            lines.append(f"  stable with all {len(self.stable_with)} members of the uncertainty")
        elif self.stable_with is not None:
            failed, count = np.count_nonzero(~self.stable_with), len(self.stable_with)
            lines.append(f"  NOT STABLE with {failed} of the uncertainty's {count} members")
        return "\n".join(
            lines
            + [
                f"  {name}: gain margin {self.gain[:, i].min():.3g}, phase margin "
                f"{self.phase[:, i].min():.0f}°, peak sensitivity {peaks[i]:.3g}"
                for i, name in enumerate(self.names)
            ]
        )


def frozen_plants(
    form: VelocityForm, p: str | ArrayLike, count: int | None, uncertainty: Uncertainty | None
) -> tuple[Array, Sequence["control.StateSpace"]]:
    """The frozen p (points, n_p), and the plant at each; then those of each uncertain model."""
    model, on_data = form.model, isinstance(p, str) and p == "data"
    if uncertainty is not None:
        if not isinstance(uncertainty, Uncertainty):
            raise OptionError("uncertainty must be what pyrolpv.uncertainty returned.")
        uncertainty._check_form(form)
        if not on_data:
            raise OptionError('The members have no p of the form, so they need p="data".')
    if uncertainty is None and not (on_data and model.n_scheduling):
        family = frozen_family(form, p, count=count)
        return family.p, family.systems
    coordinates = (
        form.p_samples if form.n_scheduling else form.points / form.points.std(axis=0).clip(1e-300)
    )
    rows = farthest_points(coordinates, COUNT if count is None else whole_number("count", count, 1))

    def linearised(plant: Model, points: Array) -> list["control.StateSpace"]:
        pairs = zip(*np.hsplit(points, [plant.order]), strict=True)
        return [plant.linearize(z, u, outputs=form.y_names) for z, u in pairs]

    plants = linearised(model, form.points[rows])
    for member in uncertainty.models if uncertainty else ():
        plants += linearised(member, same_points(model, member, form.points[rows]))
    return form.p_samples[rows], plants


def margins(
    form: VelocityForm,
    names: Sequence[str],
    p: Array,
    plants: Sequence["control.StateSpace"],
    controllers: Sequence["control.StateSpace"],
    bandwidth: float,
) -> Margins:
    """Of the loops through the form's first outputs, which have those `names`.

    There is a controller for each row of `p`, and as many `plants` for each model.
    """
    import control

    dt, identity, n_models = form.dt, np.eye(form.n_outputs), len(plants) // len(p)
    loops = [control.series(K, G) for G, K in zip(plants, cycle(controllers))]
    closed = [control.feedback(loop, identity) for loop in loops]
    poles = np.array([system.poles() for system in closed])
    # The poles' own frequencies catch the resonances that are too sharp for the grid.
    sharp = np.abs(np.angle(poles[(np.abs(poles) > 0.95) & (poles.imag > 0)]))[:400] / dt
    grid = np.geomspace(bandwidth / 100, np.pi / dt, 600)
    omega = np.union1d(grid, sharp[sharp > grid[0]])
    T = np.array([np.moveaxis(_response(system, omega * dt), 0, 2) for system in closed])
    T = T[:, : len(names), : len(names)]
    S = np.eye(len(names))[:, :, None] - T
    gain, phase = np.empty((2, len(closed), len(names)))
    for k, (loop, system) in enumerate(zip(loops, closed, strict=True)):
        sharp = transfer.around_resonances(np.r_[loop.poles(), poles[k]])
        angles = np.union1d(grid * dt, sharp[sharp > grid[0] * dt])
        for i in range(len(names)):
            gain[k, i], phase[k, i] = _of_channel(system, i, angles)
    stable = np.abs(poles).max(axis=1) < 1
    return Margins(
        names=names,
        bandwidth=bandwidth,
        time_unit=form.time_unit,
        p=np.tile(p, (n_models, 1)),
        omega=omega,
        S=S,
        T=T,
        gain=gain,
        phase=phase,
        stable=stable,
        stable_with=stable.reshape(n_models, -1)[1:].all(axis=1) if n_models > 1 else None,
    )


def _response(system: "control.StateSpace", angles: Array) -> Array:
    """(angles, outputs, inputs)."""
    M = np.block([[system.A, system.B], [system.C, system.D]])
    return transfer.responses(M[None], system.nstates, angles)[0]


def _of_channel(closed: "control.StateSpace", channel: int, angles: Array) -> tuple[float, float]:
    """The gain and the phase margin of one channel's loop L = 1 / S - 1, with the others closed."""
    L = 1 / (1 - _response(closed, angles)[:, channel, channel]) - 1
    # A straight line is good only over a short way, so each crossing gets a closer look.
    crossings = np.flatnonzero(np.diff(np.signbit(L.imag)) | np.diff(np.abs(L) < 1))
    closer = np.linspace(angles[crossings], angles[crossings + 1], 32).ravel()
    L = 1 / (1 - _response(closed, np.union1d(angles, closer))[:, channel, channel]) - 1

    def where_zero(values: Array) -> Array:
        k = np.flatnonzero(np.signbit(values[:-1]) != np.signbit(values[1:]))
        return L[k] + (L[k + 1] - L[k]) * values[k] / (values[k] - values[k + 1])

    real = np.r_[where_zero(L.imag), L[-1]].real
    gains = np.exp(np.abs(np.log(-real[real < 0])))
    phases = np.abs(np.angle(-where_zero(np.abs(L) - 1), deg=True))
    return gains.min(initial=np.inf), phases.min(initial=np.inf)
