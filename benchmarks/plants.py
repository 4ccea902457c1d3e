"""Large plants of our own, each driven by random levels. None is part of the package."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyrolpv import Dataset

Array = np.ndarray


@dataclass(frozen=True)
class Simulated:
    """dx/dt = slope(x, u) and y = output(x), with a row for each run.

    Attributes:
        bounds: (n_u, 2) the range of the input's levels, which are held for 3 to 24 samples.
        start: From a number in [0, 1] for each run, (runs, 1), to the first states.
        noise: On x and y in the training data, as a share of each channel's spread.
    """

    slope: Callable[[Array, Array], Array]
    output: Callable[[Array], Array]
    start: Callable[[Array], Array]
    bounds: list[tuple[float, float]]
    dt: float
    substeps: int
    noise: float = 0.0

    def runs(self, count: int, steps: int, seed: int, *, noisy: bool = False) -> Dataset:
        rng, h = np.random.default_rng(seed), self.dt / self.substeps

        def levels(low: float, high: float) -> Array:
            return rng.uniform(low, high, steps).repeat(rng.integers(3, 25, steps))[:steps]

        u = np.array([np.column_stack([levels(*b) for b in self.bounds]) for _ in range(count)])
        states = [self.start(rng.random((count, 1)))]
        for k in range(steps):
            x = states[-1]
            for _ in range(self.substeps):
                x = x + h * self.slope(x + h / 2 * self.slope(x, u[:, k]), u[:, k])
            states.append(x)
        x = np.stack(states, axis=1)
        y = self.output(x[:, :-1])
        x, y = (v + noisy * self.noise * v.std((0, 1)) * rng.normal(size=v.shape) for v in (x, y))
        return Dataset(x=list(x), u=list(u), y=list(y), dt=self.dt)


def _curvature(v: Array, left: Array | None = None) -> Array:
    """The second derivative on [0, 1], with insulated ends unless the left value is given."""
    padded = np.hstack([v[:, :1] if left is None else left, v, v[:, -1:]])
    return np.diff(padded, 2) * v.shape[1] ** 2


def _bump(count: int, centre: float, width: float = 0.1) -> Array:
    return np.exp(-(((np.linspace(0, 1, count) - centre) / width) ** 2))


def _tubular_reactor(x: Array, u: Array) -> Array:
    amount, kelvin = np.hsplit(x, 2)
    rate = 0.9 * amount * np.exp(12 * (1 - 400 / kelvin))

    def carried(v: Array, inlet: Array) -> Array:
        return 0.02 * _curvature(v, inlet) - u[:, :1] * 50 * np.diff(np.hstack([inlet, v]))

    heat = 0.07 * rate + 1.5 * (u[:, 1:] - kelvin)
    feed = np.ones((len(x), 1))
    return np.hstack([carried(amount, 1000 * feed) - rate, carried(kelvin, 400 * feed) + heat])


def _bistable(x: Array, u: Array) -> Array:
    push = u[:, :1] * _bump(100, 0.2, 0.2) + u[:, 1:] * _bump(100, 0.75, 0.2)
    return 0.01 * _curvature(x) + 0.3 * x - x**3 + push


def _string(x: Array, u: Array) -> Array:
    height, speed = np.hsplit(x, 2)
    slope, rate = (np.diff(np.pad(v, [(0, 0), (1, 1)])) * 41 for v in (height, speed))
    tension = 1 + 2 * np.mean(slope**2, axis=1, keepdims=True)
    force = np.diff(tension * slope + 0.01 * rate) * 41 - 0.3 * speed + u * _bump(40, 0.3)
    return np.hstack([speed, force])


def _pendulums(x: Array, u: Array) -> Array:
    angle, speed = np.hsplit(x, 2)
    torque = 0.05 * _curvature(angle) + 0.002 * _curvature(speed) + u * _bump(40, 0.1, 0.2)
    return np.hstack([speed, torque - 2 * np.sin(angle) - 0.5 * speed])


def _radiating_plate(x: Array, u: Array) -> Array:
    kelvin = x.reshape(len(x), 12, 12)
    potential = np.pad(kelvin**2 / 1000, [(0, 0), (1, 1), (1, 1)], mode="edge")
    spread = np.diff(potential, 2, axis=1)[:, :, 1:-1] + np.diff(potential, 2, axis=2)[:, 1:-1]
    heaters = [np.outer(_bump(12, a, 0.2), _bump(12, b, 0.2)) for a, b in [(0.2, 0.3), (0.8, 0.6)]]
    heat = np.tensordot(u, heaters, 1) - 1e-9 * (kelvin**4 - 300.0**4)
    return (1.5 * spread + heat).reshape(len(x), -1)


def _column(x: Array, u: Array) -> Array:
    """32 trays from the condenser down, with the feed on the 17th. The input is the reflux."""
    vapour, boiled = 1.6 * x / (1 + 0.6 * x), u + 0.2
    liquid = np.hstack([u.repeat(16, axis=1), (u + 0.4).repeat(15, axis=1)])
    down = liquid * x[:, :-1] - boiled * vapour[:, 1:]
    net = np.hstack([-0.2 * x[:, :1], down]) - np.hstack([down, 0.2 * x[:, -1:]])
    net[:, 16] += 0.4 * 0.5
    return net / np.r_[0.5, np.full(30, 0.25), 1.0]


def _level(value: float, count: int) -> Callable[[Array], Array]:
    return lambda draw: np.full((len(draw), count), float(value))


#: The plants on which the defaults were developed.
REACTOR = Simulated(
    _tubular_reactor,
    lambda x: x[..., [49, 75]],
    lambda draw: np.hstack([_level(500, 50)(draw), 390 + 20 * draw * np.ones(50)]),
    [(0.5, 1.2), (370, 420)],
    dt=0.1,
    substeps=25,
)
BISTABLE = Simulated(
    _bistable,
    lambda x: x[..., [50]],
    lambda draw: (2 * draw - 1) * np.cos(np.linspace(0, 3, 100)),
    [(-2, 2), (-2, 2)],
    dt=0.1,
    substeps=30,
    noise=0.02,
)
STRING = Simulated(_string, lambda x: x[..., [28]], _level(0, 80), [(-8, 8)], 0.1, 30)

#: Plants that were written afterwards, to try the defaults on.
OWN = {
    "Coupled pendulums, 80 states": Simulated(
        _pendulums, lambda x: x[..., [30]], _level(0, 80), [(-6, 6)], 0.15, 20
    ),
    "Radiating plate, 144 states, 1% noise": Simulated(
        _radiating_plate,
        lambda x: x[..., [40, 100]],
        lambda draw: 300 + 300 * draw * np.ones(144),
        [(0, 900), (0, 900)],
        dt=0.3,
        substeps=10,
        noise=0.01,
    ),
    "Distillation column, 32 states": Simulated(
        _column,
        lambda x: x[..., [0]],
        lambda draw: 0.5 + (0.2 + 0.25 * draw) * np.linspace(1, -1, 32),
        [(0.1, 1.2)],
        dt=2.0,
        substeps=40,
    ),
}
