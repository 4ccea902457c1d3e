"""Plants whose small-signal response moves far with the operating point."""

import numpy as np
import scipy.optimize
from textbook import Textbook, rest

from pyrolpv import Dataset
from pyrolpv.data.arrays import Array

#: On every state and output, as a share of its spread.
NOISE = 0.003


class Moving(Textbook):
    """Recorded in one noisy run of 4,000 samples."""

    def training_data(self, seed: int = 0) -> Dataset:
        rng = np.random.default_rng(seed)
        levels = [
            rng.uniform(*pair, 4000).repeat(rng.integers(*self.holds, 4000)) for pair in self.bounds
        ]
        u = np.column_stack([level[:4000] for level in levels])
        record = self.simulate(u, rest(self, np.mean(self.bounds, axis=1)))
        x, y = (v + NOISE * v.std(axis=0) * rng.normal(size=v.shape) for v in (record.x, record.y))
        names = {f"{key}_names": getattr(record, f"{key}_names") for key in "xuy"}
        return Dataset(x=x, u=u, y=y, dt=self.dt, **names)

    def settled(self, u: Array) -> Array:
        """The state at which it comes to rest under u."""
        near = self._states(np.tile(u, (300, 1)), rest(self, np.mean(self.bounds, axis=1)))[-1]
        return scipy.optimize.fsolve(self.derivative, near, args=(u,))


class Car(Moving):
    """A single-track car with saturating tyres, whose speed is an input; in SI units."""

    dt, bounds, guess, holds = 0.02, [(-0.06, 0.06), (8.0, 30.0)], (0.0, 0.0), (3, 80)
    x_names, u_names, y_names = ("sideways", "yaw_rate"), ("steering", "speed"), ("yaw_rate",)

    def derivative(self, x: Array, u: Array) -> Array:
        slips = np.array([u[0], 0]) - (x[0] + np.array([1.1, -1.6]) * x[1]) / u[1]
        forces = np.array([7500, 7000]) * np.sin(1.4 * np.arctan(9 * slips))
        return np.array([forces.sum() / 1500 - u[1] * x[1], forces @ [1.1, -1.6] / 2500])

    def output(self, x: Array) -> Array:
        return x[..., 1:]


class Stage(Moving):
    """A sprung carriage with three flexible modes, whose shapes follow its position."""

    dt, bounds, guess, holds, _substeps = 0.004, [(-1.0, 1.0)], (0.0,) * 8, (1, 40), 8
    x_names = ("position", "speed", "mode1", "mode2", "mode3", "rate1", "rate2", "rate3")
    u_names, y_names = ("force",), ("tip",)

    def derivative(self, x: Array, u: Array) -> Array:
        omega, modes, rates = np.array([90.0, 230, 420]), x[2:5], x[5:]
        bending = 900 * self._shapes(x) * u[0] - omega * (omega * modes + 0.04 * rates)
        return np.r_[x[1], 100 * (u[0] - x[0]) - 10 * x[1], rates, bending]

    def output(self, x: Array) -> Array:
        return x[..., :1] + (self._shapes(x) * x[..., 2:5]).sum(axis=-1, keepdims=True)

    def _shapes(self, x: Array) -> Array:
        return np.cos(np.arange(1, 4) * (0.9 * x[..., :1] + 0.7))


class Boost(Moving):
    """An averaged boost converter from 12 V, in A and V."""

    dt, bounds, guess, holds = 2e-4, [(0.25, 0.7), (0.0, 1.0)], (2.0, 24.0), (3, 80)
    x_names, u_names, y_names = ("current", "voltage"), ("duty", "load"), ("voltage",)

    def derivative(self, x: Array, u: Array) -> Array:
        off = 1 - u[0]
        return np.array([12 - 0.1 * x[0] - off * x[1], off * x[0] - x[1] / 20 - u[1]]) / [
            1e-3,
            2.2e-4,
        ]

    def output(self, x: Array) -> Array:
        return x[..., 1:]


class Driveline(Moving):
    """A motor turns a fan through a hardening coupling, whose resonance rises with the torque."""

    dt, bounds, guess, holds = 0.02, [(0.5, 6.0)], (5.0, 0.2, 5.0), (3, 80)
    x_names, u_names, y_names = ("motor", "twist", "fan"), ("torque",), ("motor",)

    def derivative(self, x: Array, u: Array) -> Array:
        shaft = 8 * x[1] + 120 * x[1] ** 3 + 0.06 * (x[0] - x[2])
        drag = 0.3 * x[2] + 0.03 * x[2] * abs(x[2])
        return np.array([(u[0] - shaft) / 0.05, x[0] - x[2], (shaft - drag) / 0.2])

    def output(self, x: Array) -> Array:
        return x[..., :1]


class HeatedPipe(Moving):
    """Water is heated at the inlet of 40 cells. Its flow sets the delay, from 12 to 30 samples."""

    dt, bounds, guess, holds = 0.1, [(0.5, 1.5), (1 / 3, 5 / 6)], (1.0,) * 40, (5, 100)
    x_names = tuple(f"cell{i}" for i in range(1, 41))
    u_names, y_names, _substeps = ("heat", "flow"), ("outlet",), 6

    def derivative(self, x: Array, u: Array) -> Array:
        return 40 * u[1] * (np.r_[u[0], x[:-1]] - x) - 0.2 * x

    def output(self, x: Array) -> Array:
        return x[..., -1:]


class VanDeVusse(Moving):
    """The isothermal reactor A → B → C, 2A → D, whose zero is unstable; in mol/l and minutes."""

    dt, bounds, guess, holds = 0.05, [(0.15, 0.8)], (3.0, 1.0), (5, 80)
    x_names, u_names, y_names = ("a", "b"), ("dilution",), ("b",)

    def derivative(self, x: Array, u: Array) -> Array:
        reactions = np.array([-5 / 6 * x[0] - x[0] ** 2 / 6, 5 / 6 * x[0] - 5 / 3 * x[1]])
        return reactions + u[0] * (np.array([10, 0]) - x)

    def output(self, x: Array) -> Array:
        return x[..., 1:]


class SeriesMotor(Moving):
    """A series-wound motor, whose torque goes with the square of its current; in SI units."""

    dt, bounds, guess, holds = 0.01, [(40.0, 200.0), (1.0, 6.0)], (10.0, 100.0), (3, 80)
    x_names, u_names, y_names = ("current", "speed"), ("voltage", "load"), ("current", "speed")

    def derivative(self, x: Array, u: Array) -> Array:
        electrical = (u[0] - 1.5 * x[0] - 0.07 * x[0] * x[1]) / 0.25
        return np.array([electrical, (0.07 * x[0] ** 2 - 0.02 * x[1] - u[1]) / 0.02])

    def output(self, x: Array) -> Array:
        return x


class AirSpring(Moving):
    """A mass on a heated gas spring, which gets stiffer as it is pressed; without units."""

    dt, bounds, guess, holds = 0.1, [(0.6, 2.5), (0.7, 1.5)], (0.7, 0.0, 1.1), (3, 80)
    x_names, u_names = ("height", "speed", "temperature"), ("weight", "wall")
    y_names = ("height",)

    def derivative(self, x: Array, u: Array) -> Array:
        pressure = x[2] / x[0]
        warming = 0.5 * (u[1] - x[2]) - 0.4 * pressure * x[1]
        return np.array([x[1], 2 * (pressure - u[0]) - 1.2 * x[1], warming])

    def output(self, x: Array) -> Array:
        return x[..., :1]


PLANTS: dict[str, Moving] = {
    "Car": Car(),
    "Flexible stage": Stage(),
    "Boost converter": Boost(),
    "Driveline": Driveline(),
    "Heated pipe": HeatedPipe(),
    "Van de Vusse": VanDeVusse(),
    "Series motor": SeriesMotor(),
    "Air spring": AirSpring(),
}
