"""Observers on the true plants, whose sensors have noise of 2% of their spread, and their speed."""

import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path

import cases
import numpy as np
from accuracy import fit_rate
from measuring import header, row, timed
from responses import PLANTS
from steps import sensed

import pyrolpv
from pyrolpv import Dataset, design
from pyrolpv.data.arrays import Array
from pyrolpv.model import systems

NOISE, SETTLING = 0.02, 100


def observed(observer: design.Observer, test: Dataset) -> tuple[float, float]:
    """The whole state's BFR after `SETTLING` samples, and that of its worst entry."""
    runs = [(record, observer.run(record.u, record.y)) for record in test.experiments]
    true = np.vstack([record.x[SETTLING : len(record)] for record, _ in runs])
    found = np.vstack([estimate.x[SETTLING:] for _, estimate in runs])
    worst = min(fit_rate(a, b) for a, b in zip(true.T, found.T, strict=True))
    return fit_rate(true, found), worst


def observers_table(folder: Path, seeds: range) -> None:
    header(["Plant", "State BFR %", "Its worst state"])
    chosen = {
        name: (plant.training_data(), plant.test_data(), dict(order=order, n_scheduling=n_p))
        for name, (plant, order, n_p, _) in PLANTS.items()
    }
    battery = cases.battery(folder)
    chosen["Battery"] = battery.train, battery.tests[0], battery.options
    for name, (train, test, options) in chosen.items():
        data, test = sensed(train, NOISE), sensed(test, NOISE, seed=1)
        models = (pyrolpv.fit(data, seed=seed, progress=False, **options) for seed in seeds)
        found = np.transpose([observed(design.observer(model, data), test) for model in models])
        row(name, *(" / ".join(f"{value:.1f}" for value in column) for column in found))


def plain_filter(observer: design.Observer, u: Array, y: Array) -> Array:
    """The same extended Kalman filter, in a NumPy loop."""
    model, n, z, P, states = (
        observer.model,
        observer.model.order,
        observer.z_mean,
        observer.z_covariance,
        [],
    )
    for inputs, measured in zip(u, y, strict=True):
        C = systems.jacobian(model, z, inputs)[n:, :n]
        gain = np.linalg.solve(C @ P @ C.T + np.diag(observer.sensor_noise), C @ P).T
        z, P = z + gain @ (measured - systems.advance(model, z, inputs)[n:]), P - gain @ C @ P
        states.append(z)
        A = systems.jacobian(model, z, inputs)[:n, :n]
        z, P = systems.advance(model, z, inputs)[:n], A @ P @ A.T + observer.process_noise
        P = (P + P.T) / 2
    return np.array(states)


TIMER = """
#include <stdio.h>
#include <time.h>
#include "controller.h"

int main(void)
{
    controller_real u[1] = {0}, y[1] = {0}, reference[1] = {0.5}, z[CONTROLLER_N_Z] = {0};
    controller_loop loop;
    controller_start(&loop, u, y);
    for (int kind = 0; kind < 3; kind++) {
        const clock_t start = clock();
        for (int k = 0; k < 200000; k++) {
            if (kind == 2) controller_step(&loop, reference, y, u);
            if (kind == 1) controller_observe(&loop.tracker, u, y, z);
            if (kind == 0) controller_simulate(z, reference, y);
            if (kind == 2) controller_simulate(z, u, y);
        }
        printf("%g\\n", (double)(clock() - start) / CLOCKS_PER_SEC / 200000);
    }
    return 0;
}
"""


def speed_table() -> None:
    plant, order, n_p, _ = PLANTS["Chain"]
    data, test = plant.training_data(), plant.test_data()
    data = sensed(data, NOISE)
    model = pyrolpv.fit(data, order=order, n_scheduling=n_p, progress=False)
    controller = design.output_feedback(model, data, bandwidth=0.7)
    # The plain filter believes every sample, even where the copies of the record meet.
    observer = replace(controller.observer, y_spread=[np.inf])
    u, y = (np.tile(v, (20, 1)) for v in (test.u, test.y))
    expected, plain = timed(plain_filter, observer, u, y)
    np.testing.assert_allclose(observer.run(u, y).z, expected, atol=1e-8)
    times = {"Filter in a NumPy loop": plain / len(u)}
    times["`observer.run`"] = min(timed(observer.run, u, y)[1] for _ in range(5)) / len(u)
    for precision in ("double", "float"):
        with tempfile.TemporaryDirectory() as folder:
            controller.export_c(folder, precision=precision)
            Path(folder, "timer.c").write_text(TIMER)
            subprocess.run(["cc", "-O2", "timer.c", "controller.c", "-lm"], cwd=folder, check=True)
            plain_step, observing, both = map(
                float, subprocess.check_output(["./a.out"], cwd=folder).split()
            )
        times[f"C, {precision}: model"], times[f"C, {precision}: observer"] = plain_step, observing
        times[f"C, {precision}: controller"] = both - plain_step
    header(["The chain, order 5", "µs a step", "Speed-up"])
    for name, seconds in times.items():
        row(name, f"{1e6 * seconds:.3g}", f"{plain / len(u) / seconds:.0f}")


def main(folder: Path, seeds: range) -> None:
    observers_table(folder, seeds)
    speed_table()
