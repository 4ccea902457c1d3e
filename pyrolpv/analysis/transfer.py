"""Frequency responses of many systems [A B; C D] in discrete time, at angles in rad a sample."""

import numpy as np
import scipy.linalg

from pyrolpv.data.arrays import Array
from pyrolpv.model.structure import split


def responses(M: Array, order: int, angles: Array) -> Array:
    """(systems, angles, n_y, n_u) of M (systems, order+n_y, order+n_u).

    With A made triangular once, a frequency costs only a back substitution.
    """
    q, found = np.exp(1j * angles), []
    for system in M:
        A, B, C, D = split(system, order)
        T, turn = scipy.linalg.schur(A, output="complex")
        driven, states = turn.conj().T @ B, np.zeros((order, len(q), B.shape[1]), complex)
        for i in reversed(range(order)):
            fed = driven[i] + np.tensordot(T[i, i + 1 :], states[i + 1 :], axes=1)
            states[i] = fed / (q - T[i, i])[:, None]
        found.append(np.moveaxis(np.tensordot(C @ turn, states, axes=1), 0, 1) + D)
    return np.array(found)


def zeros(system: Array, order: int) -> Array:
    """The transmission zeros of one system; none unless it is square."""
    if system.shape[0] != system.shape[1]:
        return np.empty(0)
    found = scipy.linalg.eigvals(system, np.diag(np.arange(len(system)) < order).astype(float))
    return found[np.isfinite(found)]


def around_resonances(roots: Array) -> Array:
    """Angles across the peaks of those poles or zeros that are too sharp for a usual grid."""
    angles, widths = np.angle(roots), np.abs(np.abs(roots) - 1) + 1e-12
    is_sharp = widths < 0.2 * angles
    # Each is a like step round the circle that a resonance draws in the complex plane.
    offsets = np.tan(np.linspace(-1.4, 1.4, 12))
    found = angles[is_sharp, None] + widths[is_sharp, None] * offsets
    return found[(found > 0) & (found < np.pi)]
