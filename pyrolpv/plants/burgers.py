"""The viscous Burgers equation on a fine grid, forced at two places."""

import math

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs

from pyrolpv.data.arrays import Array
from pyrolpv.data.dataset import Dataset
from pyrolpv.data.names import numbered
from pyrolpv.errors import DataError, whole_number
from pyrolpv.plants.plant import Plant

_VISCOSITY = 0.02
_ACTUATORS, _ACTUATOR_WIDTH, _SENSORS = (0.25, 0.6), 0.08, (0.4, 0.8)
# The two-stage implicit-explicit Runge-Kutta method of Ascher, Ruuth and Spiteri (1997).
_GAMMA = 1 - math.sqrt(0.5)
_DELTA = 1 - 0.5 / _GAMMA


class Burgers(Plant):
    """∂v/∂t + v ∂v/∂ξ = 0.02 ∂²v/∂ξ² + b1(ξ) u1 + b2(ξ) u2 on 0 < ξ < 1 m, with v = 0 at the ends.

    The state is the speed v (m/s) at `n_points` equally spaced points. The inputs are the peak
    accelerations (m/s²) of two bell-shaped forces around 0.25 and 0.6 m, and the outputs are the
    speeds at 0.4 and 0.8 m.

    Attributes:
        grid: (n_points,) the positions ξ, in m.
    """

    dt = 0.05
    u_names = ("force1", "force2")
    y_names = ("speed1", "speed2")
    _substeps, _ranges = 3, ((0.0, 0.7), (0.0, 0.7))

    def __init__(self, *, n_points: int = 10_000) -> None:
        # On a coarser grid, central differences make a front oscillate.
        self.n_points = whole_number("n_points", n_points, 50)
        self.x_names = numbered("x", self.n_points)
        self._spacing = 1 / (self.n_points + 1)
        self.grid = self._spacing * np.arange(1, self.n_points + 1)
        self._forces = np.exp(
            -0.5 * (np.subtract.outer(_ACTUATORS, self.grid) / _ACTUATOR_WIDTH) ** 2
        )
        coupling = np.full(
            self.n_points, _GAMMA * self.dt / self._substeps * _VISCOSITY / self._spacing**2
        )
        self._implicit = dpttrf(1 + 2 * coupling, -coupling[1:])[:2]

    def derivative(self, x: Array, u: Array) -> Array:
        diffusion = _VISCOSITY * np.diff(x, 2, prepend=0, append=0) / self._spacing**2
        return diffusion + self._transport(x, u @ self._forces)

    def output(self, x: Array) -> Array:
        left, share = np.divmod(np.array(_SENSORS) / self._spacing - 1, 1)
        index = left.astype(int)
        return (1 - share) * x[..., index] + share * x[..., index + 1]

    def step(self, x: Array, u: Array) -> Array:
        """The state one sample later. Diffusion is implicit: the fine grid makes it stiff."""
        h, force = self.dt / self._substeps, u @ self._forces
        with np.errstate(over="ignore", invalid="ignore"):
            for _ in range(self._substeps):
                first = self._transport(x, force)
                known = x + h * _GAMMA * first
                middle = self._diffused(known)
                explicit = _DELTA * first + (1 - _DELTA) * self._transport(middle, force)
                x = self._diffused(x + h * explicit + (1 / _GAMMA - 1) * (middle - known))
        fastest = math.sqrt(2 * _VISCOSITY / h)
        if not np.abs(x).max() < fastest:
            raise DataError(
                f"The speed passed {fastest:.2f} m/s, beyond which this solver is not reliable. "
                "Use a smaller input or initial state."
            )
        return x

    def training_data(self) -> Dataset:
        """Ten runs of 10 s from rest, each force a random sum of sines on a bias."""
        inputs = [self._input(200, seed) for seed in range(10)]
        return self._record(inputs, [self._states(u) for u in inputs])

    def test_data(self) -> Dataset:
        """One run of 20 s from rest, with other forces of the same kind."""
        return self.simulate(self._input(400, 10))

    def _input(self, steps: int, seed: int) -> Array:
        rng, t = np.random.default_rng(seed), self.dt * np.arange(steps)[:, None, None]
        frequency, phase = rng.uniform(0.3, 4, (2, 5)), rng.uniform(0, 2 * np.pi, (2, 5))
        return rng.uniform(-0.4, 0.4, 2) + 0.25 * np.sin(frequency * t + phase).sum(axis=2)

    def _transport(self, x: Array, force: Array) -> Array:
        flux, rate = x * x / (4 * self._spacing), force.copy()
        rate[:-1] -= flux[1:]
        rate[1:] += flux[:-1]
        return rate

    def _diffused(self, x: Array) -> Array:
        return dpttrs(*self._implicit, x)[0]
