"""A chain of masses with hardening springs and dampers, after Annoni and Seiler (2017)."""

import numpy as np

from pyrolpv.data.arrays import Array
from pyrolpv.data.dataset import Dataset
from pyrolpv.errors import whole_number
from pyrolpv.plants.plant import Plant


class Chain(Plant):
    """Unit masses, each tied to the wall and to its neighbours.

    The state is all positions (m) and then all velocities (m/s). The input is a force on the first
    mass (N), and the output is that mass's position.
    """

    dt = 0.1
    u_names = ("force",)
    y_names = ("position1",)
    _substeps, _ranges = 4, ((-0.5, 2.5),)

    def __init__(self, *, n_masses: int = 100) -> None:
        self.n_masses = whole_number("n_masses", n_masses, 1)
        numbers = range(1, self.n_masses + 1)
        self.x_names = tuple(f"{kind}{i}" for kind in ("position", "velocity") for i in numbers)

    def derivative(self, x: Array, u: Array) -> Array:
        position, velocity = x[: self.n_masses], x[self.n_masses :]
        link = _element(position[:-1] - position[1:], velocity[:-1] - velocity[1:])
        force = -_element(position, velocity)
        force[:-1] -= link
        force[1:] += link
        force[0] += u[0]
        return np.concatenate([velocity, force])

    def training_data(self) -> Dataset:
        """Eleven runs of 20 s from rest: a chirp of 0.5 N on biases from 0 to 2 N."""
        t = self.dt * np.arange(200)[:, None]
        chirp = 0.5 * np.sin(0.1 * t + 2.9 * t**2 / 40)
        inputs = [bias + chirp for bias in np.linspace(0, 2, 11)]
        return self._record(inputs, [self._states(u) for u in inputs])

    def test_data(self) -> Dataset:
        """One run of 50 s from rest: 1 - cos(0.5 t) N, and 0.1 N more from 25 s on."""
        k = np.arange(500)
        return self.simulate(1 - np.cos(0.5 * self.dt * k) + np.where(k >= 250, 0.1, 0))


def _element(stretch: Array, speed: Array) -> Array:
    return stretch * (0.5 + stretch * stretch) + speed * (1 + 0.2 * speed * speed)
