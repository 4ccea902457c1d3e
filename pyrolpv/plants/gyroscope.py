"""A control moment gyroscope with its third gimbal locked, after Bloemers and Tóth (2019)."""

import math
from types import MappingProxyType

import numpy as np

from pyrolpv.data.arrays import Array
from pyrolpv.data.dataset import Dataset
from pyrolpv.plants.plant import Plant

# Inertias in kg m², viscous friction in N m s, motor constants in N m / A.
_J_DISC, _J_GIMBAL, _J_FRAME, _J_TILT = (
    5.495611485950656e-3,
    3.925890519e-3,
    6.2874113e-2,
    1.559028254e-3,
)
_FRICTION = (7.105027625396173e-5, 1.2419888590225492e-5, 3.2729747137304116e-2)
_MOTOR = (6.804164887582016e-2, 1.0059072112100458e-1)

_START = (0, 0, 40, 0, 0)
_PROCESS_VARIANCE = (0, 0, 9e-4, 0, 0)
_OUTPUT_VARIANCE = (8.2e-7, 2.1e-6, 1.5)


class Gyroscope(Plant):
    """Gimbal angles q2 and q4 (rad) and speeds w1 (the disc), w2 and w4 (rad/s).

    The inputs are the currents (A) of the motors on the disc and on gimbal 2.
    """

    dt = 1e-3
    x_names = ("q2", "q4", "w1", "w2", "w4")
    u_names = ("i1", "i2")
    y_names = ("q2", "q4", "w1")
    _ranges, _start = ((-1.0, 1.0), (-2.0, 2.0)), _START
    _limits = MappingProxyType({"q2": (-1.0, 1.0), "q4": (-3.0, 3.0), "w1": (30.0, 60.0)})

    def derivative(self, x: Array, u: Array) -> Array:
        q2, _, w1, w2, w4 = x.tolist()
        i1, i2 = u.tolist()
        s, c = math.sin(q2), math.cos(q2)
        disc = _MOTOR[0] * i1 - _FRICTION[0] * w1 - _J_DISC * c * w2 * w4
        gimbal = _MOTOR[1] * i2 - _FRICTION[1] * w2 + c * w4 * (_J_DISC * w1 + _J_TILT * s * w4)
        frame = -_FRICTION[2] * w4 - c * w2 * (_J_DISC * w1 + 2 * _J_TILT * s * w4)
        # The disc and the frame are coupled through their inertia; this eliminates the disc.
        dw4 = (frame - s * disc) / (_J_FRAME + (_J_TILT - _J_DISC) * s * s)
        return np.array([w2, w4, disc / _J_DISC - s * dw4, gimbal / _J_GIMBAL, dw4])

    def training_data(self, *, seed: int = 0) -> Dataset:
        """The paper's run of 10 s, with its process and measurement noise drawn from `seed`."""
        rng, u = np.random.default_rng(seed), self._input()
        process = rng.normal(size=(len(u), 5)) * np.sqrt(_PROCESS_VARIANCE)
        measurement = rng.normal(size=(len(u), 3)) * np.sqrt(_OUTPUT_VARIANCE)
        return self._record([u], [self._states(u, _START, process)], measurement)

    def test_data(self) -> Dataset:
        """The same run without noise, on which the paper scores its model."""
        return self.simulate(self._input(), _START)

    def _input(self) -> Array:
        t, pi = self.dt * np.arange(10_000), np.pi
        first = np.sin(0.1 * t - 0.3) + np.sin(t) + np.sin(10 * t - 2.1)
        second = np.sin(2 * pi * t - pi) + np.sin(0.2 * pi * t) + np.sin(20 * pi * t - 0.1)
        return np.column_stack([0.3 + 0.5 * first, second])
