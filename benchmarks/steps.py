"""The default controller on the true plants, through steps of the references."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import rigs
import textbook
from measuring import header, row, timed

import pyrolpv
from pyrolpv import Dataset, design
from pyrolpv.data.arrays import Array
from pyrolpv.plants import Burgers, Chain
from pyrolpv.plants.plant import Plant

#: On every sensor, as a share of its spread.
NOISE = 0.003
#: Where in the range of the steady inputs the loop rests at first, and each reference then lies.
SHARES = np.array([(0.5, 0.5), (0.9, 0.7), (0.1, 0.3), (0.7, 0.9), (0.3, 0.1), (0.8, 0.8)])


@dataclass(frozen=True)
class Job:
    """A plant with its records, `fit`'s options, and its rest points as pairs (x, u)."""

    plant: Any
    data: Dataset
    options: dict[str, Any]
    bandwidth: float
    rests: list[tuple[Array, Array]]
    #: How many of the first outputs follow references, if not all do.
    tracked: int | None = None

    @property
    def spread(self) -> Array:
        return np.vstack([record.y for record in self.data.experiments]).std(axis=0)


def sensed(data: Dataset, share: float, seed: int = 0) -> Dataset:
    """The data with noise on its outputs, of that share of their spread."""
    rng, records = np.random.default_rng(seed), data.experiments
    noise = share * np.vstack([record.y for record in records]).std(axis=0)
    names = {f"{key}_names": getattr(data, f"{key}_names") for key in "xuy"}
    y = [record.y + noise * rng.normal(size=record.y.shape) for record in records]
    return Dataset(x=[r.x for r in records], u=[r.u for r in records], y=y, dt=data.dt, **names)


def _within(bounds: list[tuple[float, float]]) -> Array:
    low, high = np.transpose(bounds)
    return low + (high - low) * SHARES[:, : len(low)]


def _job(plant: Plant, order: int, n_p: int, bandwidth: float, inputs: Any) -> Job:
    rests = [(textbook.rest(plant, u), u) for u in np.reshape(inputs, (len(inputs), -1))]
    data = sensed(plant.training_data(), NOISE)
    return Job(plant, data, dict(order=order, n_scheduling=n_p), bandwidth, rests)


def _textbook(plant: textbook.Textbook, order: int, n_p: int, bandwidth: float) -> Job:
    return _job(plant, order, n_p, bandwidth, _within(plant.bounds))


@cache
def pipe_data(seed: int) -> Dataset:
    """4,000 samples of Burgers' equation, under forces that drive the flow both ways."""
    rng = np.random.default_rng(seed)
    levels = [rng.uniform(-0.6, 0.6, 4000).repeat(rng.integers(3, 60, 4000)) for _ in range(2)]
    u = np.column_stack([level[:4000] for level in levels])
    return sensed(Burgers(n_points=200).simulate(u), NOISE, seed)


def pipe() -> Job:
    plant = Burgers(n_points=200)
    inputs = np.array([(0, 0), (0.4, 0.3), (-0.3, -0.4), (0.05, 0.05), (0.3, -0.3)])
    rests = [(plant.simulate(np.tile(u, (600, 1))).x[-1], u) for u in inputs]
    return Job(plant, pipe_data(0), dict(order=12, n_scheduling=4), 1.5, rests)


def upright() -> Job:
    plant = rigs.UprightPendulum()
    record = plant.training_data()
    data = Dataset(u=record.u, y=record.y, dt=record.dt)
    return Job(plant, data, {}, 4.0, [plant.rest(level) for level in (0, 0.5, -0.7, 0.8, 0.1)])


JOBS: dict[str, Callable[[], Job]] = {
    "pH tank": lambda: _job(textbook.PhTank(), 1, 2, 0.015, [15.6, 16.6, 13, 16.2, 18, 14.5]),
    "Pipe": pipe,
    "Pendulum": lambda: _textbook(textbook.Pendulum(), 2, 2, 1.5),
    "Reactor": lambda: _textbook(textbook.Reactor(), 2, 2, 0.015),
    "Four tanks": lambda: _textbook(textbook.FourTanks(), 4, 3, 0.015),
    "Chain": lambda: _job(Chain(), 5, 3, 0.7, _within([(0.0, 2.0)])),
    "Upright pendulum": upright,
}


def followed(job: Job, controller: design.Controller) -> tuple[float, float]:
    """The worst lag, which is 1 for a first-order loop of the bandwidth, and overshoot in %."""
    plant, rng, (x, u) = job.plant, np.random.default_rng(0), job.rests[0]
    loop, per_sample = controller.start(u=u, y=plant.output(x)), job.bandwidth * plant.dt
    levels = np.array([plant.output(state)[: job.tracked] for state, _ in job.rests])
    noise, lags, overshoots = NOISE * job.spread, [], [0.0]
    for reference, step in zip(levels[1:], np.diff(levels, axis=0), strict=True):
        errors = np.empty((round(12 / per_sample), len(step)))
        for error in errors:
            y = plant.output(x)
            error[:] = (y[: job.tracked] - reference) / np.linalg.norm(step)
            x = plant.step(x, loop.step(reference=reference, y=y + rng.normal(0, noise)))
        lags.append(per_sample * np.linalg.norm(errors, axis=1).sum())
        overshoots.append(100 * (errors @ step).max() / np.linalg.norm(step))
    return float(np.max(lags)), float(np.max(overshoots))


def cells(job: Job, model: pyrolpv.Model, fit_time: float) -> list[str]:
    """The bound, the scheduled and the fixed controller's figures, and the share of time."""
    options = dict(bandwidth=job.bandwidth, limits=model.u_range, progress=False)
    options |= dict(outputs=model.y_names[: job.tracked])
    scheduled, seconds = timed(design.output_feedback, model, job.data, **options)
    fixed = design.output_feedback(model, job.data, n_scheduling=0, **options)
    figures = ("{:.2f}, {:.0f}%".format(*followed(job, each)) for each in (scheduled, fixed))
    return [f"{scheduled.bound:.2f}", *figures, f"{seconds / fit_time:.2f}"]


def main(seeds: range) -> None:
    titles = "Bandwidth", "Bound", "Integrated error, overshoot", "Fixed", "Time over the fit's"
    header(["Plant", *titles])
    for name, load in JOBS.items():
        job = load()
        fits = (timed(pyrolpv.fit, job.data, **job.options, seed=s, progress=False) for s in seeds)
        columns = zip(*(cells(job, *fit) for fit in fits), strict=True)
        row(name, job.bandwidth, *map(" / ".join, columns))
