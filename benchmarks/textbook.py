"""Small plants from control textbooks, and the small-signal response of any example plant."""

import control
import numpy as np
import scipy.optimize

from pyrolpv import Dataset
from pyrolpv.data.arrays import Array
from pyrolpv.plants.plant import Plant


class Textbook(Plant):
    """Driven by random levels within `bounds` (n_u, 2), from rest under the middle ones."""

    bounds: list[tuple[float, float]]
    guess: tuple[float, ...]
    #: The fewest and the most samples for which a level is held.
    holds: tuple[int, int]
    _substeps = 4

    def training_data(self, seed: int = 0) -> Dataset:
        """Ten runs of 400 samples."""
        rng = np.random.default_rng(seed)

        def levels(low: float, high: float) -> Array:
            return rng.uniform(low, high, 400).repeat(rng.integers(*self.holds, 400))[:400]

        inputs = [np.column_stack([levels(*pair) for pair in self.bounds]) for _ in range(10)]
        start = rest(self, np.mean(self.bounds, axis=1))
        return self._record(inputs, [self._states(u, start) for u in inputs])

    def test_data(self) -> Dataset:
        return self.training_data(seed=1)


class Pendulum(Textbook):
    """A damped pendulum of 1 m and 1 kg under a torque (N m) that holds it at up to 55 degrees."""

    dt, bounds, guess, holds = 0.05, [(-8.0, 8.0)], (0.0, 0.0), (5, 60)
    x_names, u_names, y_names = ("angle", "speed"), ("torque",), ("angle",)

    def derivative(self, x: Array, u: Array) -> Array:
        return np.array([x[1], u[0] - 9.81 * np.sin(x[0]) - 2.5 * x[1]])


class Reactor(Textbook):
    """A stirred tank with an exothermic reaction, on its cool branch; in mol/l, K and seconds.

    The parameters are those of Henson and Seborg, "Nonlinear Process Control" (1997).
    """

    dt, bounds, guess, holds = 6.0, [(285.0, 302.0)], (0.9, 315.0), (5, 60)
    x_names, u_names, y_names = ("concentration", "temperature"), ("coolant",), ("temperature",)

    def derivative(self, x: Array, u: Array) -> Array:
        rate = 7.2e10 * np.exp(-8750 / x[1]) * x[0]
        heat = 5e4 / 239 * rate + 5e4 / 23_900 * (u[0] - x[1])
        return np.array([1 - x[0] - rate, 350 - x[1] + heat]) / 60


class FourTanks(Textbook):
    """Johansson's quadruple tank (2000) in its minimum-phase setting; levels in cm, pumps in V."""

    dt, bounds, guess, holds = 5.0, [(1.5, 4.5)] * 2, (12.0, 12.0, 2.0, 2.0), (5, 80)
    x_names, u_names = ("level1", "level2", "level3", "level4"), ("pump1", "pump2")
    y_names = ("level1", "level2")

    def derivative(self, x: Array, u: Array) -> Array:
        drained = np.array([0.071, 0.057, 0.071, 0.057]) * np.sqrt(2 * 981 * np.maximum(x, 0))
        first, second = 3.33 * u[0], 3.35 * u[1]
        fed = [0.7 * first + drained[2], 0.6 * second + drained[3], 0.4 * second, 0.3 * first]
        return (fed - drained) / np.array([28, 32, 28, 32])


class PhTank(Textbook):
    """Henson and Seborg's neutralisation (1994), whose gain changes eightfold; flows in ml/s.

    The states are the two reaction invariants, in mmol/l.
    """

    dt, bounds, guess, holds = 10.0, [(11.0, 19.0)], (-0.43, 0.53), (3, 50)
    x_names, u_names, y_names = ("charge", "carbonate"), ("base",), ("pH",)
    #: The invariants of the acid, the buffer and the base.
    _feeds = np.array([[3.0, 0.0], [-30.0, 30.0], [-3.05, 0.05]])

    def derivative(self, x: Array, u: Array) -> Array:
        return np.array([16.6, 0.55, u[0]]) @ (self._feeds - x) / 2900

    def output(self, x: Array) -> Array:
        """By bisection on the balance of charges, which rises with the pH."""
        charge, carbonate = np.split(1e-3 * x, 2, axis=-1)
        found = np.full_like(charge, 7.0)
        for width in 4 / 2.0 ** np.arange(30):
            protons = 10**-found
            first, second = 10**-6.35 / protons, 10**-10.25 / protons
            bound = first * (1 + 2 * second) / (1 + first * (1 + second))
            found -= width * np.sign(charge + 1e-14 / protons - protons + carbonate * bound)
        return found


def rest(plant: Plant, u: Array) -> Array:
    """The state (n_x,) at which the plant stays under u."""
    guess = getattr(plant, "guess", np.zeros(len(plant.x_names)))
    return scipy.optimize.fsolve(lambda x: plant.derivative(x, u), guess, xtol=1e-11)


def linearised(plant: Plant, u: Array) -> control.StateSpace:
    """The sampled plant's Jacobian at rest under u, by central differences."""
    point, n = np.append(rest(plant, u), u), len(plant.x_names)

    def step(v: Array) -> Array:
        return plant.step(v[:n], v[n:])

    J = np.array([step(point + d) - step(point - d) for d in 1e-5 * np.eye(len(point))]).T / 2e-5
    return control.ss(J[:, :n], J[:, n:], plant.output(np.eye(n)).T, 0, plant.dt)
