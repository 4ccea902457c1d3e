"""A controller's loop, closed around a simulator."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import islice, repeat, takewhile
from typing import TYPE_CHECKING

import numpy as np

from pyrolpv import plotting
from pyrolpv.data.arrays import Array
from pyrolpv.data.dataset import counted
from pyrolpv.design.controllers.controller import Controller
from pyrolpv.design.controllers.frozen import DURATION
from pyrolpv.design.controllers.simulation import ClosedLoop, Demands, recorded
from pyrolpv.errors import DataError, DivergenceWarning, warn
from pyrolpv.model import systems
from pyrolpv.simulators import rests
from pyrolpv.simulators.description import Description
from pyrolpv.simulators.pilot import nominal_start
from pyrolpv.simulators.ranges import in_words
from pyrolpv.simulators.running import Running, Start

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: At so many places each output steps by this share of its standard deviation in the data.
_PLACES, _STEP = 6, 0.3


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LoopSteps:
    """Steps of each tracked output in turn, at places over a simulator's envelope.

    Attributes:
        lag: (places, n_e) the integral of the error, over the step and times the bandwidth. A
            first-order lag has 1. The other outputs' errors count too. It is infinite where the
            loop diverged, or left the envelope.
        overshoot: (places, n_e) as a share of the step; infinite likewise.
        loops: For each place the `ClosedLoop` of each step, from the sample before it.
        places: The parameters and the first inputs and outputs of each place, by name.
    """

    lag: Array
    overshoot: Array
    loops: tuple[tuple[ClosedLoop, ...], ...]
    places: tuple[Mapping[str, float], ...]

    def plot(self) -> "Figure":
        """Each output's answers to its own steps, scaled to go from 0 to 1."""
        first = self.loops[0][0]
        curves = [[_progress(loop, i) for i, loop in enumerate(row)] for row in self.loops]
        return plotting.loop_steps(first.t - first.model.dt, np.array(curves), first.outputs)

    def __repr__(self) -> str:
        lines = [f"Steps on the simulator at {counted(len(self.places), 'place')}"]
        for name, lags, overshoots in zip(
            self.loops[0][0].outputs, self.lag.T, self.overshoot.T, strict=True
        ):
            held, parts = np.isfinite(lags), []
            if held.any():
                parts.append(
                    f"has an integrated error of {lags.min():.2f} to {lags[held].max():.2f}, and "
                    f"overshoots by up to {overshoots[held].max():.0%}"
                )
            if not held.all():
                where = in_words(self.places[int(held.argmin())])
                parts.append(f"is LOST at {(~held).sum()}, as at {where}")
            lines.append(f"  {name} {'; it '.join(parts)}")
        return "\n".join(lines)


class _Rig:
    """A running simulator that the controller has taken over."""

    def __init__(self, running: Running, controller: Controller) -> None:
        self.running, self.controller, model = running, controller, controller.form.model
        self.parameters = {name: running.values[name] for name in running.plant.parameters}
        u, sample = running.u0.clip(*controller.limits.T), running.sample(running.u0)
        rests.check_signals(running.plant, model, Start(running.values, u), sample)
        self.loop = controller.start(u=u, y=sample.y, parameters=self.parameters)
        self.first = sample.y[controller._sensed[: len(controller.outputs)]]
        self.disturbances, self.has_left = u[controller._disturbed], False

    def samples(
        self, references: Iterable[Array], disturbances: Iterable[Array]
    ) -> Iterator[tuple[Array, Array]]:
        """u and y, until the simulator fails."""
        try:
            for reference, given in zip(references, disturbances, strict=False):
                u = self.loop.u.copy()
                u[self.controller._disturbed] = given
                sample = self.running.sample(u)
                self.has_left |= bool(self.running.outside(sample))
                u = self.loop.step(
                    reference=reference, y=sample.y, disturbances=given, parameters=self.parameters
                )
                yield u, sample.y
                self.running.step(u)
        except Exception as error:
            warn(f"The simulator failed in the loop: {error!r}", DivergenceWarning)


def _duration(controller: Controller) -> int:
    return round(DURATION / np.min(controller.bandwidth) / controller.form.dt)


def _started(plant: Description, controller: Controller, start: Start) -> Running:
    """At rest if it comes to one by itself. Else the controller has to catch it at its start."""
    running, sizes = Running(plant, start), rests.output_sizes(controller.form.model)
    try:
        rests.wait_for_rest(running, sizes)
    except Exception:
        running.__exit__()
        return Running(plant, start)
    return running


def following(plant: Description, controller: Controller, demands: Demands) -> ClosedLoop:
    """As `Controller.simulate` with a reference."""
    rests.check_inputs(plant, controller.form.model)
    disturbances, parameters = np.hsplit(demands.given, [len(controller.disturbances)])
    if np.ptp(parameters, axis=0).any():
        raise DataError("A simulator holds its parameters during a run: give one value for each.")
    values, u = nominal_start(plant)
    given = dict(zip(plant.parameters, parameters[0].tolist(), strict=True))
    with _started(plant, controller, Start({**values, **given}, u)) as running:
        rig = _Rig(running, controller)
        first = rig.first if demands.is_step else demands.wanted[0]
        # The run-in, which is not recorded, brings the loop to rest at its first reference.
        list(rig.samples(repeat(first, 2 * _duration(controller)), repeat(disturbances[0])))
        found = recorded(controller, demands, rig.samples(demands.wanted, disturbances))
    if rig.has_left:
        warn("The loop left the simulator's envelope.", DivergenceWarning)
    return replace(found, plant="simulator")


def over_the_envelope(plant: Description, controller: Controller) -> LoopSteps:
    """As `Controller.simulate` without a reference."""
    model, n_e = controller.form.model, len(controller.outputs)
    rests.check_inputs(plant, model)
    z, u = np.hsplit(controller.form.points, [model.order])
    seen = systems.advance(model, z, u)[:, model.order + controller._sensed[:n_e]]
    sizes, loops, places = _STEP * seen.std(axis=0), [], []
    for start in islice(rests.starts(plant, model), _PLACES):
        steps = [
            _step(plant, controller, start, seen.mean(axis=0), move) for move in np.diag(sizes)
        ]
        loops.append(tuple(steps))
        at = zip([*model.u_names, *model.y_names], np.r_[steps[0].u[0], steps[0].y[0]], strict=True)
        places.append({**start.values, **{n: float(v) for n, v in at if np.isfinite(v)}})
    h = np.broadcast_to(controller.bandwidth, n_e) * model.dt
    lag = [
        [np.linalg.norm(h * _errors(loop) / sizes, axis=1).sum() for loop in row] for row in loops
    ]
    peaks = [[_progress(loop, i).max() for i, loop in enumerate(row)] for row in loops]
    # A loop that ends further from its reference than it began has not held the plant.
    ends = [[np.linalg.norm(_errors(loop)[-1] / sizes) for loop in row] for row in loops]
    is_held = np.less(ends, 1)
    return LoopSteps(
        lag=np.where(is_held, lag, np.inf),
        overshoot=np.where(is_held, np.maximum(np.subtract(peaks, 1), 0), np.inf),
        loops=tuple(loops),
        places=tuple(places),
    )


def _step(
    plant: Description, controller: Controller, start: Start, middle: Array, move: Array
) -> ClosedLoop:
    """From the rest that the loop finds at `start`, by `move` towards the middle of the data."""
    count = _duration(controller)
    with _started(plant, controller, start) as running:
        rig = _Rig(running, controller)
        wanted = np.tile(rig.first + np.where(rig.first > middle, -move, move), (count + 1, 1))
        wanted[0], given = rig.first, repeat(rig.disturbances)
        list(rig.samples(repeat(rig.first, count), given))
        rows = takewhile(lambda _: not rig.has_left, rig.samples(wanted, given))
        values = np.tile([*rig.disturbances, *rig.parameters.values()], (count + 1, 1))
        return replace(recorded(controller, Demands(wanted, values, True), rows), plant="simulator")


def _errors(loop: ClosedLoop) -> Array:
    """(N, n_e)."""
    return loop.reference - loop.y[:, [loop.model.y_names.index(name) for name in loop.outputs]]


def _progress(loop: ClosedLoop, output: int) -> Array:
    """(N,) the output that takes the step, from 0 before it to 1 at its reference."""
    before, after = loop.reference[[0, -1], output]
    return ((loop.reference - _errors(loop))[:, output] - before) / (after - before)
