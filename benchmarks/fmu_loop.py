"""An exported controller round the FMU of a heat exchanger, with the one in Python beside it.

    python benchmarks/fmu_loop.py Exchanger.fmu

The exchanger is an FMI 2 Co-Simulation FMU with the variables below, in kg/s and K. The controller
holds the cold outlet by the hot flow, and measures the other two inputs.
"""

import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import fmpy
import numpy as np
from fmpy.simulation import instantiate_fmu

import pyrolpv
from pyrolpv.data.arrays import Array

INPUTS, OUTPUTS = ["m_hot", "m_cold", "T_hot"], ["T_cold_out", "T_hot_out"]
LOW, HIGH, FIRST = [0.05, 0.05, 320], [0.4, 0.4, 365], [0.2, 0.2, 350]
DT, SETTLING, HOLD = 2.0, 200, 200
#: The reference's change from the first rest in K, and then m_cold and T_hot.
STAGES = [
    (0, 0.2, 350),
    (2, 0.2, 350),
    (-3, 0.2, 350),
    (-3, 0.27, 350),
    (-3, 0.27, 343),
    (-3, 0.27, 355),
]


class Instance:
    def __init__(self, folder: str, starts: dict[str, float]) -> None:
        description = fmpy.read_model_description(folder)
        self.places = {v.name: v.valueReference for v in description.modelVariables}
        self.fmu, self.time = instantiate_fmu(folder, description, "CoSimulation"), 0.0
        self.fmu.setupExperiment(startTime=0)
        self.fmu.setReal([self.places[name] for name in starts], list(starts.values()))
        self.fmu.enterInitializationMode()
        self.fmu.exitInitializationMode()

    def get(self, names: list[str]) -> Array:
        return np.array(self.fmu.getReal([self.places[name] for name in names]))

    def step(self, names: list[str], values: Iterable[float]) -> None:
        self.fmu.setReal([self.places[name] for name in names], list(values))
        self.fmu.doStep(self.time, DT)
        self.time += DT


@contextmanager
def instance(path: Path, **starts: float) -> Iterator[Instance]:
    with tempfile.TemporaryDirectory() as folder:
        found = Instance(fmpy.extract(path, folder), starts)
        yield found
        found.fmu.freeInstance()


@contextmanager
def resting(path: Path) -> Iterator[Instance]:
    with instance(path) as plant:
        for _ in range(SETTLING):
            plant.step(INPUTS, FIRST)
        yield plant


def experiment(path: Path) -> pyrolpv.Dataset:
    rng, y = np.random.default_rng(0), []
    u = rng.uniform(LOW, HIGH, (150, 3)).repeat(rng.integers(3, 40, 150), axis=0)
    with resting(path) as plant:
        for row in u:
            y.append(plant.get(OUTPUTS))
            plant.step(INPUTS, row)
    return pyrolpv.Dataset(u=u, y=np.array(y), dt=DT, u_names=INPUTS, y_names=OUTPUTS)


def closed(path: Path, controller: pyrolpv.design.Controller, exported: Instance) -> Array:
    """At each sample the error, the hot flow, and the flow that Python gives on those signals."""
    log = []
    with resting(path) as plant:
        first = plant.get(OUTPUTS)
        loop = controller.start(u=FIRST, y=first)
        for change, *measured in np.repeat(STAGES, HOLD, axis=0):
            reference, y, (flow,) = first[0] + change, plant.get(OUTPUTS), exported.get(INPUTS[:1])
            exported.step(
                ["T_cold_out_reference", *OUTPUTS, *INPUTS[1:]], [reference, *y, *measured]
            )
            plant.step(INPUTS, [flow, *measured])
            in_python = loop.step(reference=[reference], y=y, disturbances=measured)[0]
            log.append((reference - y[0], flow, in_python))
    return np.array(log)


def main(path: Path) -> None:
    data = experiment(path)
    model = pyrolpv.fit(data, order=4, n_scheduling=2, optimizer=pyrolpv.Search(effort=0.3))
    controller = pyrolpv.design.output_feedback(
        model,
        data,
        bandwidth=0.04,
        outputs=OUTPUTS[0],
        disturbances=INPUTS[1:],
        limits=np.transpose([LOW, HIGH]),
    )
    with tempfile.TemporaryDirectory() as folder:
        file = controller.export_fmu(Path(folder, "controller.fmu"))
        with instance(file, m_hot_start=FIRST[0]) as exported:
            found = closed(path, controller, exported)
    for stage, (errors, flows, _) in zip(STAGES, found.reshape(-1, HOLD, 3).mT, strict=True):
        peak, end = abs(errors).max(), errors[-1]
        print(f"{stage}: error {peak:.2g} K at most, last {end:.2g} K at {flows[-1]:.3g} kg/s")
    print(f"The flow is Python's to {abs(found[:, 1] - found[:, 2]).max():.2g} kg/s")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
