"""Records of small plants whose equations are known."""

from functools import cache

import numpy as np

import pyrolpv

QUICK = dict(optimizer=pyrolpv.Search(effort=0.1), progress=False)
A0, A1, B = (
    np.array([[0.8, 0.2], [-0.3, 0.7]]),
    np.array([[0, 0], [-0.25, 0.1]]),
    np.array([0, 0.5]),
)


@cache
def lpv(seed=0, count=600, gain=1.0):
    """x(k+1) = (A0 + gain tanh(x1) A1) x + B u and y = x1, as x, u and y."""
    u = np.random.default_rng(seed).uniform(-2, 2, count).repeat(4)[:count, None]
    x = np.zeros((count + 1, 2))
    for k in range(count):
        x[k + 1] = (A0 + gain * np.tanh(x[k, 0]) * A1) @ x[k] + B * u[k]
    return x, u, x[:-1, :1]


def lpv_data(seed=0, count=600, gain=1.0, **changes):
    signals = dict(zip("xuy", lpv(seed, count, gain), strict=True))
    return pyrolpv.Dataset(**(signals | changes))


def arc(seed=0):
    """A state of order one that moves along a parabola in the plane."""
    u, s = np.random.default_rng(seed).uniform(-1, 1, 100).repeat(6), np.zeros(601)
    for k in range(600):
        s[k + 1] = 0.7 * s[k] + 0.3 * u[k]
    return pyrolpv.Dataset(x=np.c_[s, 0.7 * s**2], u=u)


def findings(model):
    """The notes of a fit, but for the one on what limits it."""
    return [note for note in model.training.notes if not note.startswith("Limited by")]
