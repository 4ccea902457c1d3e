"""Whether the bands of `uncertainty` hold the true plant, and how wide they are."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import cases
import control
import numpy as np
import rigs
import textbook
from measuring import header, row, timed
from real_records import PLANTS

import pyrolpv
from pyrolpv import Dataset
from pyrolpv.analysis import Uncertainty
from pyrolpv.data.arrays import Array

#: Earlier draws of the data than FIRST_DRAW served to set the bands' factors.
NOISE, FIRST_DRAW, TEST_SEED = 0.01, 200, 1000
#: In rad a sample.
ANGLES = np.geomspace(0.01, 1, 20)
#: An unstable plant is run in open loop for so many samples.
SHORT_RUN = 15


class Trial(NamedTuple):
    """A record, noiseless runs, and the true response at some points (x, u)."""

    data: Dataset
    test: Dataset
    points: list[tuple[Array, Array, control.StateSpace]]


def record(plant: textbook.Textbook, count: int, seed: int, noise: float = NOISE) -> Dataset:
    """One run under random levels, with noise on every sensor."""
    rng = np.random.default_rng([seed, count])
    levels = [
        rng.uniform(low, high, count).repeat(rng.integers(*plant.holds, count))[:count]
        for low, high in plant.bounds
    ]
    u = np.column_stack(levels)
    run = plant.simulate(u, textbook.rest(plant, np.mean(plant.bounds, axis=1)))
    x, y = (v + noise * v.std(axis=0) * rng.normal(size=v.shape) for v in (run.x, run.y))
    return Dataset(x=x, u=u, y=y, dt=plant.dt)


def open_loop(plant: textbook.Textbook, count: int, seed: int) -> Trial:
    inputs = np.linspace(*np.transpose(plant.bounds), 7)[1:-1]
    points = [(textbook.rest(plant, u), u, textbook.linearised(plant, u)) for u in inputs]
    return Trial(record(plant, count, seed), plant.training_data(TEST_SEED + seed), points)


def under_feedback(seed: int) -> Trial:
    rig = rigs.UprightPendulum()
    other = rig.training_data(TEST_SEED + seed)
    starts = range(0, len(other.u) - SHORT_RUN, 40)
    runs = [rig.simulate(other.u[k : k + SHORT_RUN], other.x[k]) for k in starts]
    test = Dataset(**{key: [getattr(run, key) for run in runs] for key in "xuy"}, dt=rig.dt)
    points = [(*rig.rest(y), rig.linearised(y)) for y in np.linspace(*rig.bounds, 7)[1:-1]]
    return Trial(rig.training_data(seed), test, points)


def large(case: cases.Case, seed: int) -> Trial:
    return Trial(case.train, case.tests[0], [])


def in_runs(result: Uncertainty, test: Dataset) -> tuple[Array, Array]:
    """The errors and the half-widths, (samples, n_y)."""
    runs = [result.simulate(record.u, record.x[0]) for record in test.experiments]
    true = np.vstack([record.y for record in test.experiments])
    y, high = (np.vstack([getattr(run, name) for run in runs]) for name in ("y", "y_high"))
    return np.abs(y - true), high - y


def in_responses(result: Uncertainty, trial: Trial) -> tuple[Array, Array]:
    """The like for the response to small signals, relative to its size, (values, 1)."""
    x, u, systems = zip(*trial.points, strict=True)
    found = result.bode(result.model.encode(x), u, omega=ANGLES / result.model.dt)
    true = np.array([system(np.exp(1j * ANGLES), squeeze=False) for system in systems])
    pair = np.abs(found.response - true), found.radius
    return tuple((values / np.abs(true)).reshape(-1, 1) for values in pair)


def cells(draws: list[tuple[Array, Array]]) -> Iterator[str]:
    """The share that the band holds, in all draws and in each, and its width in errors."""
    held = [100 * np.mean(errors <= half) for errors, half in draws]
    widths = [
        np.mean(np.median(half, axis=0) / np.median(errors, axis=0)) for errors, half in draws
    ]
    yield f"{np.mean(held):.1f}" + (f" ({min(held):.0f} to {max(held):.0f})" if draws[1:] else "")
    yield f"{np.median(widths):.1f}"


def measured(name: str, draw: Callable[[int], Trial], seeds: range) -> None:
    runs, responses, ratios, sizes = [], [], [], []
    for seed in seeds:
        trial = draw(FIRST_DRAW + seed)
        model, fitting = timed(pyrolpv.fit, trial.data, seed=seed, progress=False)
        result, seconds = timed(pyrolpv.uncertainty, model, trial.data, progress=False)
        ratios.append(seconds / fitting)
        runs.append(in_runs(result, trial.test))
        sizes.append(100 * np.median(runs[-1][1] / result.y_spread))
        if trial.points:
            responses.append(in_responses(result, trial))
    of_responses = cells(responses) if responses else ["", ""]
    times = f"{np.median(ratios):.1f}, {max(ratios):.1f}"
    row(name, *cells(runs), f"{np.median(sizes):.2g}", *of_responses, times)


def main(folder: Path, seeds: range) -> None:
    titles = "Run: held, %", "Width", "Half-width, % of spread", "Response: held, %", "Width"
    header(["Plant", *titles, "Time over the fit's: median, most"])
    for name, plant in PLANTS.items():
        for count in (400, 4_000):
            measured(f"{name}, {count:,} samples", partial(open_loop, plant, count), seeds)
    measured("Upright pendulum, under feedback", under_feedback, seeds)
    measured("Burgers", partial(large, cases.burgers(folder)), seeds[:1])
