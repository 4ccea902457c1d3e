"""Families of plants with random constants, for the scoreboard. Time and signals have no units."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.optimize
from numpy.typing import NDArray

Array = NDArray[np.float64]
#: Gives a random number between two others.
Draw = Callable[[float, float], float]


@dataclass(frozen=True)
class Plant:
    """dx/dt = f(x, u) and y = h(x, u), whose inputs are meant to lie between 0 and 1.

    Attributes:
        guess: A state near rest.
        holds: The fewest and the most samples for which a level is held.
        pid: The gains of the controller that it is recorded under, whose reference then lies
            between 0 and 1; or None.
    """

    f: Callable[[Array, Array], Array]
    h: Callable[[Array, Array], Array]
    guess: Array
    dt: float
    n_u: int = 1
    holds: tuple[int, int] = (3, 60)
    substeps: int = 2
    pid: tuple[float, float, float] | None = None

    def step(self, x: Array, u: Array) -> Array:
        h = self.dt / self.substeps
        for _ in range(self.substeps):
            a = self.f(x, u)
            b = self.f(x + h / 2 * a, u)
            c = self.f(x + h / 2 * b, u)
            x = x + h / 6 * (a + 2 * b + 2 * c + self.f(x + h * c, u))
        return x

    def rest(self, level: float) -> tuple[Array, Array]:
        """x and u with all inputs at `level`; under a controller, with the output there."""
        if self.pid is not None:
            v = scipy.optimize.fsolve(
                lambda v: np.r_[self.f(v[:-1], v[-1:]), self.h(v[:-1], v[-1:])[0] - level],
                np.r_[self.guess, 1],
            )
            return v[:-1], v[-1:]
        x, u = self.guess, np.full(self.n_u, level)
        for _ in range(300):
            x = self.step(x, u)
        return scipy.optimize.fsolve(self.f, x, args=(u,)), u

    def response(self, x: Array, u: Array, points: Array) -> Array:
        """(points, n_y, n_u) to small signals, at those points of the complex plane."""
        n, at = len(x), np.r_[x, u]

        def after(v: Array) -> Array:
            return np.r_[self.step(v[:n], v[n:]), self.h(v[:n], v[n:])]

        J = np.transpose([after(at + d) - after(at - d) for d in 1e-6 * np.eye(len(at))]) / 2e-6
        states = np.linalg.solve(points[:, None, None] * np.eye(n) - J[:n, :n], J[None, :n, n:])
        return J[n:, :n] @ states + J[n:, n:]


def first(x: Array, u: Array) -> Array:
    return x[:1]


def last(x: Array, u: Array) -> Array:
    return x[-1:]


def valve(r: Draw) -> Plant:
    """A valve with an exponential characteristic feeds two lags."""
    bend, fast, slow = r(0.8, 2), r(1.5, 4), r(0.3, 0.9)

    def f(x: Array, u: Array) -> Array:
        return np.array([fast * (np.exp(bend * np.tanh(u[0])) - x[0]), slow * (x[0] - x[1])])

    return Plant(f, last, np.ones(2), 0.15)


def spring(r: Draw) -> Plant:
    """A lightly damped mass on a hardening spring."""
    hardening, damping = r(0.3, 1.5), r(0.25, 0.6)

    def f(x: Array, u: Array) -> Array:
        return np.array([x[1], u[0] - x[0] - hardening * x[0] ** 3 - damping * x[1]])

    return Plant(f, first, np.zeros(2), 0.25, holds=(2, 40))


def flexible(r: Draw) -> Plant:
    """A damped carriage, with a weak and sharp mode whose shape follows its position."""
    omega, share, turn = r(6, 12), r(0.03, 0.1), r(0.4, 1)

    def f(x: Array, u: Array) -> Array:
        bending = omega**2 * (share * np.cos(turn * x[0]) * u[0] - x[2]) - 0.06 * omega * x[3]
        return np.array([x[1], u[0] - x[0] - 1.2 * x[1], x[3], bending])

    return Plant(f, lambda x, u: x[:1] + x[2], np.zeros(4), 0.1, holds=(1, 50), substeps=4)


def stiff(r: Draw) -> Plant:
    """An enzyme binds quickly, and its product builds up a hundred times as slowly."""
    binding, release, decay = r(5, 10), r(4, 8), r(0.05, 0.12)

    def f(x: Array, u: Array) -> Array:
        bound = binding * x[0] * (1 - x[1]) - release * x[1]
        return np.array([0.1 + u[0] - x[0] - bound, bound - 0.5 * x[1], decay * (x[1] - x[2])])

    return Plant(f, lambda x, u: x[[0, 2]], np.full(3, 0.3), 0.25, holds=(3, 100), substeps=8)


def pipe(r: Draw) -> Plant:
    """Heat is carried through 20 cells, with a delay that the flow sets."""
    least, more, loss = r(0.5, 0.8), r(0.2, 0.5), r(0.1, 0.4)

    def f(x: Array, u: Array) -> Array:
        return 20 * (least + more * u[1]) * (np.r_[u[0], x[:-1]] - x) - loss * x

    return Plant(f, last, np.zeros(20), 0.15, n_u=2, holds=(5, 70), substeps=6)


def friction(r: Draw) -> Plant:
    """A motor that turns both ways, against Coulomb and viscous friction."""
    dry, sharpness, winding = r(0.1, 0.3), r(4, 12), r(3, 6)

    def f(x: Array, u: Array) -> Array:
        torque = x[0] - 0.5 * x[1] - dry * np.tanh(sharpness * x[1])
        return np.array([winding * (2 * u[0] - 1 - x[0] - 0.3 * x[1]), torque])

    return Plant(f, last, np.zeros(2), 0.12)


def rod(r: Draw) -> Plant:
    """40 temperatures along a radiating rod, with a heater at each end."""
    conduction, radiation, place = r(60, 150), r(0.5, 2), np.linspace(0, 1, 40)
    heaters = 3 * np.exp(-(((place[:, None] - [0, 1]) / r(0.15, 0.3)) ** 2))

    def f(x: Array, u: Array) -> Array:
        conducted = conduction * np.diff(np.concatenate([x[:1], x, x[-1:]]), 2)
        return conducted - 0.4 * x - radiation * x**4 + heaters @ u

    return Plant(f, lambda x, u: x[[10, 25]], np.ones(40), 0.05, n_u=2, substeps=16)


def tanks(r: Draw) -> Plant:
    """Three tanks in a row, of which the first and the last are fed."""
    outlets = np.array([r(0.6, 1), r(0.6, 1), r(1, 1.5)])

    def f(x: Array, u: Array) -> Array:
        flows = outlets * np.sqrt(np.abs(x))
        return np.r_[0.3 + 0.7 * u[0], flows[0], flows[1] + 0.5 * u[1]] - flows

    return Plant(f, lambda x, u: x[1:], np.ones(3), 0.3, n_u=2, holds=(5, 90))


def converter(r: Draw) -> Plant:
    """An averaged buck-boost converter, whose resonance and unstable zero follow its duty."""
    resistance, load, most = r(0.05, 0.15), r(0.15, 0.35), r(0.3, 0.45)

    def f(x: Array, u: Array) -> Array:
        on = 0.25 + most * np.tanh(u[0])
        return np.array([on - resistance * x[0] - (1 - on) * x[1], (1 - on) * x[0] - load * x[1]])

    return Plant(f, last, np.ones(2), 0.5)


def boat(r: Draw) -> Plant:
    """A boat's sway and yaw, with a quadratic drag and a rudder that bites with the speed."""
    drag, coupling, slowest = r(0.3, 1), r(0.2, 0.6), r(0.4, 0.7)

    def f(x: Array, u: Array) -> Array:
        speed = slowest + u[1]
        rudder = speed**2 * np.tanh(2 * u[0] - 1)
        sway = 0.3 * rudder - speed * (x[0] + coupling * x[1])
        return np.array([sway, rudder + speed * (0.5 * x[0] - x[1]) - drag * x[1] * abs(x[1])])

    return Plant(f, last, np.zeros(2), 0.15, n_u=2)


def hoist(r: Draw) -> Plant:
    """An integrator: a winch whose drum grows as it winds. It is under a controller."""
    growth, damping = r(0.2, 0.7), r(0.8, 2)

    def f(x: Array, u: Array) -> Array:
        return np.array([(1 + growth * x[0]) * x[1], u[0] - damping * x[1] - 0.3 * x[1] ** 3])

    return Plant(f, first, np.zeros(2), 0.08, holds=(30, 120), pid=(3, 0.7, 1.5))


def upright(r: Draw) -> Plant:
    """An unstable pendulum. It is under a controller."""
    gravity, damping = r(0.7, 1.5), r(0.05, 0.3)

    def f(x: Array, u: Array) -> Array:
        return np.array([x[1], u[0] + gravity * np.sin(1.3 * x[0]) - damping * x[1]])

    return Plant(f, first, np.zeros(2), 0.07, holds=(30, 120), pid=(6, 1.5, 3.5))


def fermenter(r: Draw) -> Plant:
    """Cells grow by Monod's law, and are washed out at the rate that the input sets."""
    saturation, fastest = r(0.15, 0.4), r(0.25, 0.4)

    def f(x: Array, u: Array) -> Array:
        washed, grown = 0.15 + fastest * np.tanh(u[0]), x[0] * x[1] / (saturation + abs(x[1]))
        return np.array([grown - washed * x[0], washed * (1 - x[1]) - grown])

    return Plant(f, first, np.array([0.8, 0.2]), 0.4)


def cable(r: Draw) -> Plant:
    """Twelve masses on springs that stiffen, pulled at one end."""
    stiffness, hardening, damping = r(40, 80), r(20, 60), r(0.4, 0.8)

    def f(x: Array, u: Array) -> Array:
        stretches, rates = np.diff(x.reshape(2, 12), prepend=0)
        tensions = stiffness * stretches * (1 + hardening * stretches**2) + 0.4 * rates
        return np.r_[x[12:], np.diff(tensions, append=8 * u[0]) - damping * x[12:]]

    return Plant(f, lambda x, u: x[[5, 11]], np.zeros(24), 0.15, holds=(2, 50), substeps=8)


def exchanger(r: Draw) -> Plant:
    """Two streams pass each other in eight cells each, and the inputs are their flows."""
    transfer, least = r(0.8, 2), r(0.3, 0.6)

    def f(x: Array, u: Array) -> Array:
        hot, cold = x.reshape(2, 8)
        speeds, passed = 4 * (least + u), transfer * (hot - cold)
        cooled = speeds[0] * (np.r_[1, hot[:-1]] - hot) - passed
        return np.r_[cooled, speeds[1] * (np.r_[cold[1:], 0] - cold) + passed]

    return Plant(f, lambda x, u: x[7:9], np.full(16, 0.5), 0.2, n_u=2, substeps=6)


def levitator(r: Draw) -> Plant:
    """A ball hangs from a magnet, whose pull grows as it nears. It is under a controller."""
    gap, damping = r(2.5, 4), r(0.05, 0.3)

    def f(x: Array, u: Array) -> Array:
        return np.array([x[1], u[0] * ((gap - 0.5) / (gap - x[0])) ** 2 - 1 - damping * x[1]])

    return Plant(f, first, np.array([0.5, 0]), 0.07, holds=(30, 120), pid=(5, 1.2, 3.5))


#: For daily work, and those that stay unrun until a change is finished.
FAMILIES = (
    valve,
    spring,
    flexible,
    stiff,
    pipe,
    friction,
    rod,
    tanks,
    converter,
    boat,
    hoist,
    upright,
)
SET_ASIDE = (fermenter, cable, exchanger, levitator)
