"""Records of the textbook plants, with the faults that measured ones have."""

from collections.abc import Callable

import numpy as np
import scipy.signal
from textbook import Textbook, rest

from pyrolpv import Dataset
from pyrolpv.data.arrays import Array

SAMPLES, NOISE = 4_000, 0.01


def _levels(plant: Textbook, rng: np.random.Generator) -> Array:
    levels = [
        rng.uniform(low, high, SAMPLES).repeat(rng.integers(*plant.holds, SAMPLES))[:SAMPLES]
        for low, high in plant.bounds
    ]
    return np.column_stack(levels)


def _load(u: Array, rng: np.random.Generator) -> Array:
    """Coloured noise of a fifth of each input's spread."""
    load = scipy.signal.lfilter([1], [1, -0.95], rng.normal(size=u.shape), axis=0)
    return 0.2 * u.std(axis=0) * load / load.std(axis=0)


def _wild(v: Array, rng: np.random.Generator) -> Array:
    """One sample in a hundred is off by three to ten spreads."""
    sizes = rng.uniform(3, 10, v.shape) * rng.choice([-1, 1], v.shape)
    return v + np.where(rng.random(v.shape) < 0.01, sizes * v.std(axis=0), 0)


def _ramp(v: Array, rng: np.random.Generator) -> Array:
    """Each sensor starts right, and ends off by 15% of its spread."""
    ends = 0.15 * v.std(axis=0) * rng.choice([-1, 1], v.shape[1])
    return v + np.linspace(0, ends, len(v))


def _walk(v: Array, rng: np.random.Generator) -> Array:
    """Each sensor wanders at random, by up to 15% of its spread."""
    walk = rng.normal(size=v.shape).cumsum(axis=0)
    return v + 0.15 * v.std(axis=0) * walk / np.abs(walk).max(axis=0)


#: What a fault does to the sensors of x and y.
_SENSORS: dict[str, Callable[[Array, np.random.Generator], Array]] = {
    "wild": _wild,
    "drift": _ramp,
    "walk": _walk,
}
FAULTS = {
    "none": "None",
    "wild": "1% wild samples",
    "drift": "A drift of 15%",
    "walk": "A random walk of 15%",
    "load": "A coloured load of 20%",
    "missing": "5% of y missing, and a gap of 100",
}


def record(plant: Textbook, fault: str, seed: int = 0) -> Dataset:
    """One run under random levels, with 1% of sensor noise and one of `FAULTS`."""
    rng = np.random.default_rng([seed, 16])
    u = _levels(plant, rng)
    felt = u + _load(u, rng) if fault == "load" else u
    run = plant.simulate(felt, rest(plant, np.mean(plant.bounds, axis=1)))
    x, y = (v + NOISE * v.std(axis=0) * rng.normal(size=v.shape) for v in (run.x, run.y))
    if fault in _SENSORS:
        x, y = _SENSORS[fault](x, rng), _SENSORS[fault](y, rng)
    if fault == "missing":
        y[rng.random(y.shape) < 0.05] = np.nan
        y[rng.integers(SAMPLES - 100) + np.arange(100)] = np.nan
    return Dataset(x=x, u=u, y=y, dt=plant.dt)


def mean_load(plant: Textbook, seed: int = 0) -> Array:
    """(n_u,) the mean of the load in that record, which no fit can tell from the plant."""
    rng = np.random.default_rng([seed, 16])
    return _load(_levels(plant, rng), rng).mean(axis=0)
