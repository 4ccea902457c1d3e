"""Frequency responses of many systems [A B; C D], at points of the complex plane."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy.linalg

from pyrolpv.data.arrays import Array
from pyrolpv.model.structure import split

if TYPE_CHECKING:
    import control

_ENTRIES_AT_ONCE = 2**21


class Factors(NamedTuple):
    """G (systems, points, n_y, n_u). A change dM in [A B; C D] adds left @ dM @ right to it."""

    G: Array
    left: Array
    right: Array
    poles: Array


def whole(system: "control.StateSpace") -> Array:
    """[A B; C D]."""
    return np.block([[system.A, system.B], [system.C, system.D]])


def responses(M: Array, order: int, points: Array) -> Array:
    """(systems, points, n_y, n_u) of M (systems, order+n_y, order+n_u).

    `points` is (points,) for all systems, or (systems, points).
    """
    q, found = np.broadcast_to(points, (len(M), np.shape(points)[-1])), []
    count = 1 + q.size * order * (M.shape[2] - order) // _ENTRIES_AT_ONCE
    for rows in np.array_split(np.arange(len(M)), min(count, max(len(M), 1))):
        A, B, C, D = split(M[rows], order)
        T, outward, inward = _triangular(A)
        found.append(_times(C @ outward, _solved(T, inward @ B, q[rows])) + D[:, None])
    return np.concatenate(found)


def factors(M: Array, order: int, points: Array) -> Factors:
    """As `responses`, with left = [C (qI - A)⁻¹, I] and right = [(qI - A)⁻¹ B; I]."""
    (A, B, C, D), q = split(M, order), np.broadcast_to(points, (len(M), np.shape(points)[-1]))
    T, outward, inward = _triangular(A)
    states = _solved(T, inward @ B, q)
    # With its rows and columns reversed, the transpose is upper triangular too.
    seen = _solved(T.mT[:, ::-1, ::-1], (C @ outward).mT[:, ::-1], q)
    y, u = (np.broadcast_to(np.eye(n), (*q.shape, n, n)) for n in D.shape[1:])
    left = np.concatenate([_times(inward.mT[:, :, ::-1], seen).mT, y], axis=3)
    right = np.concatenate([_times(outward, states), u], axis=2)
    return Factors(_times(C @ outward, states) + D[:, None], left, right, np.diagonal(T, 0, 1, 2))


def _triangular(A: Array) -> tuple[Array, Array, Array]:
    """A = outward T inward, with T upper triangular. Then a point costs one back substitution."""
    T, turn, scales = np.empty(A.shape), np.empty(A.shape), np.empty(A.shape[:2])
    # LAPACK is called directly, since scipy's checks take longer than a small matrix does.
    for i, matrix in enumerate(A if A.size else ()):
        balanced, _, _, scales[i], _ = scipy.linalg.lapack.dgebal(matrix, scale=1)
        T[i], _, _, _, turn[i], _, _ = scipy.linalg.lapack.dgees(max, balanced)
    # The real Schur form is three times as quick. It leaves a block of two for each complex pair.
    s, k = np.nonzero(np.diagonal(T, -1, 1, 2))
    below, above = T[s, k + 1, k], T[s, k, k + 1]
    size = np.sqrt(np.abs(below) + np.abs(above))
    cosine, sine = np.sqrt(np.abs(above)) / size, 1j * np.sqrt(np.abs(below)) / size
    rotation = np.tile(np.eye(A.shape[1], dtype=complex), (len(A), 1, 1))
    rotation[s, k, k] = rotation[s, k + 1, k + 1] = cosine
    rotation[s, k, k + 1] = rotation[s, k + 1, k] = sine
    both, triangle = turn @ rotation, rotation.conj().mT @ T @ rotation
    return triangle, scales[:, :, None] * both, both.conj().mT / scales[:, None]


def _solved(T: Array, B: Array, q: Array) -> Array:
    """(systems, order, points, columns) (qI - T)⁻¹ B."""
    (count, order, n), T = B.shape, np.ascontiguousarray(T)
    states = np.zeros((count, order, q.shape[1], n), complex)
    flat = states.reshape(count, order, q.shape[1] * n)
    for i in reversed(range(order)):
        fed = (T[:, i, None, i + 1 :] @ flat[:, i + 1 :]).reshape(states[:, i].shape)
        states[:, i] = (fed + B[:, i, None]) / (q - T[:, i, i, None])[:, :, None]
    return states


def _times(matrices: Array, states: Array) -> Array:
    """(systems, points, rows, columns) from what `_solved` gives."""
    count, order, n_points, n = states.shape
    products = np.ascontiguousarray(matrices) @ states.reshape(count, order, n_points * n)
    return products.reshape(count, matrices.shape[1], n_points, n).swapaxes(1, 2)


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
