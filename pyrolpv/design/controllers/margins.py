"""Sensitivities and margins of a controller's frozen loops."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pyrolpv import plotting
from pyrolpv.analysis import transfer
from pyrolpv.analysis.confidence import Uncertainty, same_points
from pyrolpv.analysis.family import COUNT, frozen_family
from pyrolpv.analysis.points import farthest_points
from pyrolpv.data.arrays import Array
from pyrolpv.data.dataset import counted
from pyrolpv.design.controllers import stability
from pyrolpv.design.controllers.loop import ControlLaw
from pyrolpv.errors import OptionError, whole_number
from pyrolpv.model.affine import at
from pyrolpv.model.structure import split
from pyrolpv.model.velocity import Place, linearisations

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
        growth: (loops,) the rate at which each one's least stable mode grows, in 1/s. It is
            negative if all decay.
        stable: (loops,) whether that is below 1% of the bandwidth, as `output_feedback` judges too.
            Margins mean nothing if it is not.
        stable_with: For each of an `Uncertainty`'s models, whether all its loops are stable; None
            if none was given. Each has as many loops as the fitted model, whose loops come first.
    """

    names: Sequence[str]
    bandwidth: float | Array
    time_unit: str
    dt: float
    p: Array
    omega: Array
    S: Array
    T: Array
    gain: Array
    phase: Array
    growth: Array
    stable: Array
    stable_with: Array | None = None
    #: The name and the values (loops,) of what the margins are drawn against.
    _axis: tuple[str, Array] | None = None

    def plot(self) -> "Figure":
        """Each loop's sensitivities, and its margins against the first named signal, or p1."""
        S, T = (np.abs(np.einsum("miif->mif", each)) for each in (self.S, self.T))
        return plotting.sensitivities(
            self.omega,
            self.time_unit,
            S,
            T,
            np.broadcast_to(self.bandwidth, len(self.names)),
            self.gain,
            self.phase,
            self._axis,
            self.names,
        )

    def __repr__(self) -> str:
        peaks = np.abs(np.einsum("miif->mif", self.S)).max(axis=(0, 2))
        lines = [f"The worst of {counted(len(self.p), 'frozen loop')}"]
        verdict = (
            "all are stable"
            if self.stable.all()
            else f"{np.count_nonzero(~self.stable)} are NOT STABLE"
        )
        rates = self.growth, float(np.min(self.bandwidth)), self.dt, self.time_unit
        lines.append(f"  {verdict}: {stability.in_words(*rates)}")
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


class Frozen(NamedTuple):
    """The form's p (points, n_p), and the plant [A B; C D] of that order at each.

    Those of any uncertain models follow. `values` are those of the form's named signals, if known.
    """

    p: Array
    plants: Array
    order: int
    values: Array | None = None


def frozen_plants(
    controller: ControlLaw, p: str | Place, count: int | None, uncertainty: Uncertainty | None
) -> Frozen:
    """As `Controller.margins` describes them."""
    form = controller.form
    model, on_data = form.model, isinstance(p, str) and p == "data"
    if uncertainty is not None:
        if not isinstance(uncertainty, Uncertainty):
            raise OptionError("uncertainty must be what pyrolpv.uncertainty returned.")
        uncertainty._check_form(form)
        if not on_data:
            raise OptionError('The members have no p of the form, so they need p="data".')
    if not on_data:
        family = frozen_family(form, p, count=count)
        return Frozen(family.p, at(form.M, family.p), form.order, family._values)
    coordinates = (
        form.p_samples if form.n_scheduling else form.points / form.points.std(axis=0).clip(1e-300)
    )
    count = COUNT if count is None else whole_number("count", count, 1)
    rows = farthest_points(coordinates, count if model.n_scheduling or uncertainty else 1)
    if (worst := controller._growth_on_data.argmax()) not in rows:
        rows[np.linalg.norm(coordinates[rows] - coordinates[worst], axis=1).argmin()] = worst
    points = form.points[rows]
    plants = [linearisations(model, form.y_names, points)]
    for member in uncertainty.models if uncertainty else ():
        plants.append(linearisations(member, form.y_names, same_points(model, member, points)))
    values = form._along.values(points) if form.along else None
    return Frozen(form.p_samples[rows], np.vstack(plants), model.order, values)


def margins(
    law: ControlLaw,
    bandwidth: float | Array,
    frozen: Frozen,
    controllers: Sequence["control.StateSpace"],
) -> Margins:
    """Of the loops through the tracked outputs, with a controller for each row of `frozen.p`."""
    import control

    form, names, lowest = law.form, law.outputs, float(np.min(bandwidth))
    dt, identity, n_models = form.dt, np.eye(form.n_outputs), len(frozen.plants) // len(frozen.p)
    p = np.tile(frozen.p, (n_models, 1))
    plants = [control.ss(*split(M, frozen.order), dt) for M in frozen.plants]
    loops = [control.series(K, G) for G, K in zip(plants, cycle(controllers))]
    closed = [control.feedback(loop, identity) for loop in loops]
    poles = np.array([system.poles() for system in closed])
    # The poles' own frequencies catch the resonances that are too sharp for the grid.
    sharp = np.abs(np.angle(poles[(np.abs(poles) > 0.95) & (poles.imag > 0)]))[:400] / dt
    grid = np.geomspace(lowest / 100, np.pi / dt, 600)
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
    growth = law._growth(frozen.plants, frozen.order, p)
    stable, axis = stability.is_stable(growth, lowest), ("p1", p[:, 0]) if p.shape[1] else None
    if frozen.values is not None:
        axis = form.along[0], np.tile(frozen.values[:, 0], n_models)
    return Margins(
        names=names,
        bandwidth=bandwidth,
        time_unit=form.time_unit,
        dt=dt,
        p=p,
        growth=growth,
        _axis=axis,
        omega=omega,
        S=S,
        T=T,
        gain=gain,
        phase=phase,
        stable=stable,
        stable_with=np.array(stable.reshape(n_models, -1)[1:].all(axis=1))
        if n_models > 1
        else None,
    )


def _response(system: "control.StateSpace", angles: Array) -> Array:
    """(angles, outputs, inputs)."""
    return transfer.responses(transfer.whole(system)[None], system.nstates, np.exp(1j * angles))[0]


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
