"""What the example plants share: sampling a differential equation under a held input."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from types import MappingProxyType

import numpy as np
from numpy.typing import ArrayLike

from pyrolpv.data.arrays import Array, as_rows
from pyrolpv.data.dataset import Dataset
from pyrolpv.simulators.description import Description
from pyrolpv.simulators.simulator import Simulator


class Plant(Simulator, ABC):
    """A `Simulator` of dx/dt = f(x, u), y = some of the states, sampled every `dt` seconds."""

    dt: float
    x_names: Sequence[str]
    u_names: Sequence[str]
    y_names: Sequence[str]
    _substeps = 1
    #: The range of each input, and the state that `explore` starts from; by default zero.
    _ranges: Sequence[tuple[float, float]] = ()
    _start: Sequence[float] = ()
    _limits: Mapping[str, tuple[float, float]] = MappingProxyType({})

    def __init__(self) -> None:
        """It takes no arguments: a subclass describes itself."""

    def _describe(self) -> Description:
        return Simulator(
            step=self.step,
            output=self.output,
            x0=self._start or np.zeros(len(self.x_names)),
            inputs=dict(zip(self.u_names, self._ranges, strict=False)),
            envelope=self._limits,
            dt=self.dt,
            x_names=self.x_names,
            y_names=self.y_names,
        )._describe()

    @abstractmethod
    def derivative(self, x: Array, u: Array) -> Array:
        """dx/dt, (n_x,), at x (n_x,) and u (n_u,)."""

    def output(self, x: Array) -> Array:
        """y, (..., n_y), from x (..., n_x)."""
        return x[..., [self.x_names.index(name) for name in self.y_names]]

    def step(self, x: Array, u: Array) -> Array:
        """The state one sample later, by the classical Runge-Kutta method."""
        h = self.dt / self._substeps
        for _ in range(self._substeps):
            k1 = self.derivative(x, u)
            k2 = self.derivative(x + h / 2 * k1, u)
            k3 = self.derivative(x + h / 2 * k2, u)
            k4 = self.derivative(x + h * k3, u)
            x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        return x

    def simulate(self, u: ArrayLike, x0: ArrayLike | None = None) -> Dataset:
        """The experiment with input u (N, n_u), from x0 (n_x,) or from rest."""
        inputs, _ = as_rows("u", u, len(self.u_names))
        return self._record([inputs], [self._states(inputs, x0)])

    def _states(self, u: Array, x0: ArrayLike | None = None, noise: Array | None = None) -> Array:
        x = np.zeros((len(u) + 1, len(self.x_names)))
        if x0 is not None:
            x[:1] = as_rows("x0", x0, x.shape[1])[0]
        for k in range(len(u)):
            x[k + 1] = self.step(x[k], u[k]) + (0 if noise is None else noise[k])
        return x

    def _record(self, u: list[Array], x: list[Array], noise: Array | float = 0.0) -> Dataset:
        return Dataset(
            x=x,
            u=u,
            y=[self.output(states[:-1]) + noise for states in x],
            dt=self.dt,
            x_names=self.x_names,
            u_names=self.u_names,
            y_names=self.y_names,
        )
