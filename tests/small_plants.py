"""Simulators whose answers are known, and a quick way to explore them."""

import numpy as np

import pyrolpv
from pyrolpv import Simulator
from pyrolpv.simulators.running import Request, Start, performed

U = np.random.default_rng(0).uniform(-1, 1, (30, 1))

#: A linear fit of one state, which takes next to no time.
QUICK = dict(order=1, n_scheduling=0, optimizer=pyrolpv.Search(effort=0.1), progress=False)


def lag(pole=0.8, **changes):
    """x(k+1) = pole x + (1 - pole) u and y = 2 x."""
    own = dict(
        step=lambda x, u: pole * x + (1 - pole) * u,
        output=lambda x: 2 * x,
        x0=[0.0],
        inputs={"u1": (-1, 1)},
        dt=0.1,
    )
    return Simulator(**own | changes)


def hidden(step, output, x0, **options):
    """The same plant as an object that can only be made and stepped."""

    def advance(box, u):
        box[0] = step(box[0], u)

    return Simulator(
        reset=lambda: [np.array(x0, dtype=float)],
        step=advance,
        output=lambda box, u: output(box[0], u),
        state=lambda box: box[0],
        **options,
    )


def run_of(simulator, u=U, **values):
    plant = simulator._describe()
    return performed(Request(Start(values, plant.first_input), lambda _: u), plant)


def explored(simulator, **options):
    return pyrolpv.explore(simulator, **QUICK | dict(samples=1_000, workers=0) | options)


def counting(calls, until=np.inf):
    def step(x, u):
        calls.append(u)
        if len(calls) > until:
            raise KeyboardInterrupt
        return 0.8 * x + 0.2 * u

    return lag(step=step)


def stacked(data, key="u"):
    return np.vstack([getattr(record, key) for record in data.experiments])
