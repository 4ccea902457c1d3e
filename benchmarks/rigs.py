"""Plants that are recorded under a controller, and how far a model's response is from theirs."""

import control
import numpy as np
import scipy.optimize
import scipy.signal

from pyrolpv import Dataset, Model
from pyrolpv.data.arrays import Array
from pyrolpv.plants.plant import Plant

#: In rad a sample.
ANGLES = np.geomspace(0.02, 0.3, 30)


class Rig(Plant):
    """One input and one output under a PID, with steps in the reference and a test signal.

    Every sensor has 1% of noise, and a slow load of a tenth of the test signal acts on the input.
    """

    u_names, y_names = ("u",), ("y",)
    #: The proportional, integral and derivative gains.
    gains: tuple[float, float, float]
    #: The range of the reference, and the fewest and most samples for which it is held.
    bounds: tuple[float, float]
    holds: tuple[int, int]
    test_signal: float
    #: Near a rest point: the state, and then the input.
    guess: tuple[float, ...]
    _substeps = 2

    def rest(self, level: float) -> tuple[Array, Array]:
        """The state and the input that hold the output at `level`."""

        def imbalance(v: Array) -> Array:
            return np.r_[self.derivative(v[:-1], v[-1:]), self.output(v[:-1]) - level]

        found = scipy.optimize.fsolve(imbalance, self.guess)
        return found[:-1], found[-1:]

    def training_data(self, seed: int = 0, count: int = 4_000) -> Dataset:
        rng, (low, high), size = np.random.default_rng(seed), self.bounds, self.test_signal
        middle = (low + high) / 2
        levels = rng.uniform(low, high, count).repeat(rng.integers(*self.holds, count))[:count]
        reference = middle + scipy.signal.lfilter([0.15], [1, -0.85], levels - middle)
        added = rng.uniform(-size, size, count).repeat(rng.integers(1, 8, count))
        load = scipy.signal.lfilter([0.031 * size], [1, -0.95], rng.normal(size=count))
        noise = 0.01 * levels.std() * rng.normal(size=count)
        state, base = self.rest(middle)
        x, u, y = np.empty((count, len(state))), np.empty((count, 1)), np.empty((count, 1))
        area = rate = 0.0
        for k in range(count):
            x[k], y[k] = state, self.output(state) + noise[k]
            error = reference[k] - y[k, 0]
            area += self.dt * error
            rate = 0.3 * rate + 0.7 * (y[k, 0] - y[max(k - 1, 0), 0]) / self.dt
            u[k] = base + np.dot(self.gains, [error, area, -rate]) + added[k]
            state = self.step(state, u[k] + load[k])
        x += 0.01 * x.std(axis=0) * rng.normal(size=x.shape)
        return Dataset(x=x, u=u, y=y, dt=self.dt)

    def test_data(self) -> Dataset:
        return self.training_data(seed=1)

    def linearised(self, level: float) -> control.StateSpace:
        point = np.concatenate(self.rest(level))
        sizes = 1e-6 * np.maximum(np.abs(point), 1)

        def advance(v: Array) -> Array:
            return np.r_[self.step(v[:-1], v[-1:]), self.output(v[:-1])]

        J = np.array([advance(point + d) - advance(point - d) for d in np.diag(sizes)]).T
        J /= 2 * sizes
        return control.ss(J[:-1, :-1], J[:-1, -1:], J[-1:, :-1], 0, self.dt)

    def gap(self, model: Model) -> float:
        """The worst relative error of the small-signal response, at `ANGLES` and three levels."""
        gaps, points = [], np.exp(1j * ANGLES)
        for level in np.linspace(*self.bounds, 5)[1:4]:
            x, u = self.rest(level)
            if model.n_states:
                z = model.encode(x)
            else:
                z = model.encode(np.repeat([level, u[0]], model.lags))
            ratio = model.linearize(z, u)(points) / self.linearised(level)(points)
            gaps.append(np.abs(ratio - 1).max())
        return float(max(gaps))


class UprightPendulum(Rig):
    """Held at up to a radian from the top."""

    dt, x_names, guess = 0.02, ("angle", "speed"), (0.0, 0.0, 0.0)
    gains, bounds, holds, test_signal = (80.0, 60.0, 14.0), (-1.0, 1.0), (20, 120), 3.0

    def derivative(self, x: Array, u: Array) -> Array:
        return np.array([x[1], u[0] + 20 * np.sin(x[0]) - 0.3 * x[1]])

    def output(self, x: Array) -> Array:
        return x[..., :1]


class UnstableReactor(Rig):
    """The stirred tank of Seborg, Edgar and Mellichamp on its middle branch; time in minutes."""

    dt, x_names, guess = 0.02, ("concentration", "temperature"), (0.5, 350.0, 300.0)
    gains, bounds, holds, test_signal = (8.0, 8.0, 0.1), (335.0, 365.0), (30, 200), 3.0
    _substeps = 6

    def derivative(self, x: Array, u: Array) -> Array:
        burnt = 7.2e10 * x[0] * np.exp(-8750 / x[1])
        return np.array([1 - x[0] - burnt, 350 + 209.2 * burnt + 2.092 * u[0] - 3.092 * x[1]])

    def output(self, x: Array) -> Array:
        return x[..., 1:]


class Servo(Rig):
    """A position drive, so an integrator, with a cubic drag and a linkage whose leverage varies."""

    dt, x_names, guess = 0.02, ("position", "speed"), (0.0, 0.0, 0.0)
    gains, bounds, holds, test_signal = (30.0, 20.0, 7.0), (-1.0, 1.0), (30, 150), 4.0

    def derivative(self, x: Array, u: Array) -> Array:
        return np.array([x[1], (1 + 0.4 * np.sin(x[0])) * u[0] - 2 * x[1] - 0.1 * x[1] ** 3])

    def output(self, x: Array) -> Array:
        return x[..., :1]


class HeatedRod(Rig):
    """40 temperatures along a rod with a reaction that makes it unstable, and one broad heater."""

    dt, x_names, guess = 0.05, tuple(f"T{i}" for i in range(1, 41)), (0.0,) * 41
    gains, bounds, holds, test_signal = (4.0, 2.0, 0.0), (-1.0, 1.0), (30, 150), 1.0
    _substeps = 40
    _heater = 2 * np.exp(-(((np.linspace(0, 1, 40) - 0.3) / 0.25) ** 2))

    def derivative(self, x: Array, u: Array) -> Array:
        conducted = 0.3 * 40**2 * np.diff(np.concatenate([x[:1], x, x[-1:]]), 2)
        return conducted + x - 0.8 * x**3 + self._heater * u[0]

    def output(self, x: Array) -> Array:
        return x[..., 20:21]


RIGS = {
    "Upright pendulum": UprightPendulum(),
    "Unstable reactor": UnstableReactor(),
    "Servo": Servo(),
    "Heated rod, 40 states": HeatedRod(),
}
