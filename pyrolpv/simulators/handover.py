"""Planned inputs in files, for a plant that we cannot call."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

import matlab_bridge
from matlab_bridge.drafts import replacing_all
from pyrolpv import plotting
from pyrolpv.csv_writing import write_csv
from pyrolpv.data.arrays import Array
from pyrolpv.data.dataset import counted
from pyrolpv.errors import FitWarning, OptionError, one_of, positive_number, warn, whole_number
from pyrolpv.simulators.pilot import Pace
from pyrolpv.simulators.planner import LEAST_BUDGET, USUAL_BUDGET, Planner
from pyrolpv.simulators.ranges import Ranges, bounds, checked_ranges

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SAMPLES = 10_000_000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Plan:
    """Runs to make by hand.

    Attributes:
        u: (runs, N, n_u) the inputs, each row held for `dt` seconds.
        parameters: The value (runs,) of each operating parameter, by name.
    """

    u: Array
    parameters: Mapping[str, Array]
    u_names: Sequence[str]
    dt: float

    @property
    def t(self) -> Array:
        """(N,) in seconds."""
        return np.arange(self.u.shape[1]) * self.dt

    def save(self, path: str | os.PathLike[str]) -> list[Path]:
        """Write a .mat or .csv file for each run, as input01.mat, ... for "input.mat".

        It returns their paths. Other files stay, also those of an earlier plan.

        A CSV file has the columns time, the inputs and the parameters. A MAT-file has `time`
        (N, 1), `u` (N, n_u), `u_names`, `parameters` (1, n_w) and `parameter_names`.
        """
        path = Path(path)
        is_table = one_of("extension", path.suffix.lower(), (".mat", ".csv")) == ".csv"
        digits = len(str(len(self.u)))
        files = [path.with_stem(f"{path.stem}{k + 1:0{digits}d}") for k in range(len(self.u))]
        with replacing_all(files) as drafts:
            for index, (draft, u) in enumerate(zip(drafts, self.u, strict=True)):
                values = {name: float(each[index]) for name, each in self.parameters.items()}
                if is_table:
                    table = np.column_stack([self.t, u, np.tile([*values.values()], (len(u), 1))])
                    write_csv(draft, ["time", *self.u_names, *values], table.tolist())
                else:
                    matlab_bridge.write_inputs(draft, self.t, u, self.u_names, values)
        return files

    def plot(self) -> "Figure":
        """The inputs of the first runs."""
        return plotting.planned_inputs(self.t, self.u[:3], self.u_names)

    def __repr__(self) -> str:
        runs, count, _ = self.u.shape
        return f"<Plan: {counted(runs, 'run')} of {count:,} samples, {count * self.dt:g} s each>"


def plan(
    *,
    inputs: Ranges,
    dt: float,
    settling_time: float,
    samples: int = USUAL_BUDGET,
    parameters: Ranges | None = None,
    largest_step: Mapping[str, float] | None = None,
    seed: int = 0,
) -> Plan:
    """The runs that `explore` would make, for Simulink or a rig. The result has `save`.

    Args:
        inputs, parameters: The range of each, by name, as in `Simulator`.
        dt: Sample time in seconds.
        settling_time: In seconds, roughly how long the plant takes to answer a step to 95%.
        samples: The most in all runs together.
        largest_step: For an input that must not cross its whole range at once, by name. A run then
            begins in the middle of that range, and moves slowly to its own part of it.
    """
    inputs, dt = checked_ranges("inputs", inputs), positive_number("dt", dt)
    parameters = checked_ranges("parameters", {} if parameters is None else parameters)
    if not inputs or {"time", *inputs} & set(parameters) or "time" in inputs:
        raise OptionError("There must be an input, and all names must differ, also from 'time'.")
    if whole_number("samples", samples, LEAST_BUDGET) > _MOST_SAMPLES:
        raise OptionError(f"samples is {samples:,}, but a plan has at most {_MOST_SAMPLES:,}.")
    steps = dict.fromkeys(inputs, np.inf)
    if not isinstance(largest_step, Mapping | None):
        raise OptionError('largest_step must map names to steps, as in {"valve": 0.1}.')
    for name, step in (largest_step or {}).items():
        steps[one_of("input", name, inputs)] = positive_number(f"The largest step of {name}", step)
    largest = np.array([*steps.values()])
    settling = positive_number("settling_time", settling_time) / dt
    planner = Planner(
        inputs=inputs,
        parameters=parameters,
        conditions={},
        first_input=bounds(inputs).mean(axis=0),
        rests_at_any_input=False,
        has_trim=False,
        pace=Pace(round(settling / 3), round(settling), np.empty((0, 0, len(inputs)))),
        budget=samples,
        seed=whole_number("seed", seed, 0),
        largest_sizes=largest / np.ptp(bounds(inputs), axis=0),
    )
    requests = [planner.request(index) for index in range(samples // planner.length)]
    u, last = np.array([each.inputs(each.start.u) for each in requests]), planner.first_input
    # The mean moves too, which would add to the largest steps.
    for rows in u.swapaxes(0, 1):
        last = rows[:] = rows.clip(last - largest, last + largest)
    if planner.length < settling:
        warn(
            f"Each run lasts {planner.length * dt:g} s, which is less than the settling time. Give "
            "more samples, or a longer dt.",
            FitWarning,
        )
    return Plan(
        u=u,
        parameters={n: np.array([each.start.values[n] for each in requests]) for n in parameters},
        u_names=tuple(inputs),
        dt=dt,
    )
