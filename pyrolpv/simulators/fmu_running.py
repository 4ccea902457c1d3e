"""An FMU at work, one sample at a time, through FMPy."""

import atexit
import functools
import math
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from pyrolpv.data.arrays import Array

_TOLERANCE, _MOST_SOLVER_STEPS = 1e-7, 100_000


class Channel(NamedTuple):
    """A real number: its variable's type, value reference and size, and its place in that."""

    kind: str
    reference: int
    size: int
    place: int


class Setup(NamedTuple):
    """How to run an FMU. `late` has the places of the inputs whose last values count as states."""

    file: Path
    dt: float
    integrates: bool
    inputs: Sequence[Channel]
    starts: Mapping[Channel, float]
    parameters: Mapping[str, Channel]
    outputs: Sequence[Channel]
    states: Sequence[Channel]
    late: Sequence[int]
    first_input: Sequence[float]


@functools.cache
def _unpacked(file: Path, _written: int) -> tuple[str, Any]:
    """Its folder and its description, once for each process."""
    import fmpy

    folder = tempfile.mkdtemp(prefix="pyrolpv-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    fmpy.extract(str(file), folder)
    return folder, fmpy.read_model_description(folder, validate=False)


class Instance:
    """One run, from the FMU's own first state at time zero."""

    def __init__(self, setup: Setup, /, **parameters: float) -> None:
        from fmpy.simulation import instantiate_fmu

        folder, self.about = _unpacked(setup.file, setup.file.stat().st_mtime_ns)
        kind = "ModelExchange" if setup.integrates else "CoSimulation"
        self.setup, self.fmu = setup, instantiate_fmu(folder, self.about, kind)
        self.is_version_2, self.count = self.about.fmiVersion.startswith("2"), 0
        self.u = np.array(setup.first_input, dtype=float).ravel()
        tolerance = None if setup.integrates else _TOLERANCE
        if self.is_version_2:
            self.fmu.setupExperiment(tolerance, 0)
        values = {**setup.starts, **{setup.parameters[n]: v for n, v in parameters.items()}}
        self.set([*values, *setup.inputs], [*values.values(), *self.u])
        self.fmu.enterInitializationMode(*() if self.is_version_2 else (tolerance, 0))
        self.fmu.exitInitializationMode()
        if setup.integrates:
            self.solver = _Solver(self.fmu, self.about)

    def get(self, channels: Sequence[Channel]) -> Array:
        if all(each.size == 1 and each.kind == channels[0].kind for each in channels):
            getter = getattr(self.fmu, f"get{channels[0].kind}")
            return np.array(getter([each.reference for each in channels]))
        return np.array([self._whole(each)[each.place] for each in channels])

    def _whole(self, channel: Channel) -> list[float]:
        return getattr(self.fmu, f"get{channel.kind}")([channel.reference], channel.size)

    def set(self, channels: Sequence[Channel], values: Sequence[float] | Array) -> None:
        for channel, value in zip(channels, values, strict=True):
            whole = self._whole(channel) if channel.size > 1 else [0.0]
            whole[channel.place] = value
            getattr(self.fmu, f"set{channel.kind}")([channel.reference], whole)

    def output(self, u: Array) -> Array:
        if self.setup.integrates:
            self._apply(u)
        return self.get(self.setup.outputs)

    def state(self) -> Array:
        return np.r_[self.get(self.setup.states), self.u[list(self.setup.late)]]

    def step(self, u: Array) -> None:
        self._apply(u)
        now, self.count = self.count * self.setup.dt, self.count + 1
        if self.setup.integrates:
            self.solver.advance(self.count * self.setup.dt)
        elif self.is_version_2:
            self._step_2(now)
        elif self.fmu.doStep(now, self.setup.dt)[1]:
            raise RuntimeError("The FMU ended its simulation.")

    def _step_2(self, now: float) -> None:
        # FMPy's doStep would let a discarded step pass.
        if self.fmu.fmi2DoStep(self.fmu.component, now, self.setup.dt, True) > 1:
            raise RuntimeError("The FMU discarded a step.")

    def _apply(self, u: Array) -> None:
        if np.array_equal(u, self.u):
            return
        self.u = u
        if self.setup.integrates:
            self.fmu.enterEventMode()
        self.set(self.setup.inputs, u)
        if self.setup.integrates:
            self.solver.leave_event()

    def close(self) -> None:
        self.fmu.freeInstance()


class _Solver:
    """CVODE and the event loop, for Model Exchange. The FMU has just been initialised."""

    def __init__(self, fmu: Any, about: Any) -> None:
        from fmpy.sundials import CVodeSolver

        is_version_2 = about.fmiVersion.startswith("2")
        self.fmu, self.time = fmu, 0.0
        self.update = fmu.newDiscreteStates if is_version_2 else fmu.updateDiscreteStates
        self._settle_events()
        self.cvode = CVodeSolver(
            nx=about.numberOfContinuousStates,
            nz=about.numberOfEventIndicators,
            get_x=fmu.getContinuousStates,
            set_x=fmu.setContinuousStates,
            get_dx=fmu.getDerivatives if is_version_2 else fmu.getContinuousStateDerivatives,
            get_z=fmu.getEventIndicators,
            get_nominals=fmu.getNominalsOfContinuousStates,
            set_time=fmu.setTime,
            input=SimpleNamespace(apply=lambda time: None),
            startTime=0.0,
            relativeTolerance=_TOLERANCE,
            maxNumSteps=_MOST_SOLVER_STEPS,
        )

    def advance(self, end: float) -> None:
        while self.time < end and not math.isclose(self.time, end, rel_tol=1e-12):
            has_crossed, _, self.time = self.cvode.step(self.time, min(end, self.next_event))
            self.fmu.setTime(self.time)
            asks_for_event, has_ended = self.fmu.completedIntegratorStep()
            if has_ended:
                raise RuntimeError("The FMU ended its simulation.")
            if has_crossed or asks_for_event or self.next_event <= self.time * (1 + 1e-12):
                self.fmu.enterEventMode()
                self.leave_event()

    def leave_event(self) -> None:
        self._settle_events()
        self.cvode.reset(self.time)

    def _settle_events(self) -> None:
        is_changing = True
        while is_changing:
            is_changing, has_ended, _, _, has_next, time = self.update()
            if has_ended:
                raise RuntimeError("The FMU ended its simulation.")
        self.next_event = time if has_next else math.inf
        self.fmu.enterContinuousTimeMode()
