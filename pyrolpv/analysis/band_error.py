"""The responses that a small velocity form has to match, and how far others are from them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyrolpv.data.arrays import Array
from pyrolpv.model.structure import split

Complex = NDArray[np.complex128]

#: The band, as multiples of the bandwidth.
_INSIDE = np.geomspace(0.3, 3, 7)
#: Frequencies beside it count this much in a fit, so that the form stays sensible there.
_BESIDE, _BESIDE_WEIGHT = np.array([0.02, 0.1, 7, 20]), 0.15
#: Without a bandwidth, these radians a sample are fitted.
_EVERYWHERE = np.geomspace(1e-3, np.pi, 24)
#: No response counts as less than this share of the usual one at its frequency.
_FLOOR = 0.02


class Responses(NamedTuple):
    """G (samples, frequencies, n_y, n_u). A change dM in [A B; C D] adds left @ dM @ right."""

    G: Complex
    left: Complex
    right: Complex


def responses(M: Array, order: int, points: Complex) -> Responses:
    """Of the systems M (samples, order+n_y, order+n_u), at `points` of the complex plane."""
    A, B, C, D = split(M[:, None], order)
    resolvent: Any = np.linalg.inv(points[:, None, None] * np.eye(order) - A)
    seen, driven, (n_y, n_u) = C @ resolvent, resolvent @ B, D.shape[2:]
    shape = seen.shape[:2]
    left = np.concatenate([seen, np.broadcast_to(np.eye(n_y), (*shape, n_y, n_y))], axis=3)
    right = np.concatenate([driven, np.broadcast_to(np.eye(n_u), (*shape, n_u, n_u))], axis=2)
    return Responses(seen @ B + D, left, right)


class Band:
    """The responses of systems whose states and inputs have size one, and a weight for each.

    With an `angle`, in radians a sample, a gap counts relative to the response at its own
    frequency, near that angle. Without one it counts relative to the response's peak, everywhere.

    Attributes:
        systems: (samples, order+n_y, order+n_u) with outputs that respond by about one.
        y_scale: (n_y,) what the outputs were divided by.
        points: (frequencies,) on the unit circle, with those of the band first.
        weights: (samples, frequencies).
    """

    def __init__(self, systems: Array, order: int, angle: float | None) -> None:
        angles = _EVERYWHERE if angle is None else angle * np.r_[_INSIDE, _BESIDE]
        self.order, self.inside = order, slice(None if angle is None else len(_INSIDE))
        # Just outside the circle, the response of an undamped mode is finite.
        self.points = np.exp((1e-4 + 1j) * np.minimum(angles, np.pi))
        G = responses(systems, order, self.points).G
        rows = np.median(np.linalg.norm(G[:, self.inside], axis=3).max(axis=1), axis=0)
        self.y_scale = np.where(rows > 0, rows, 1)
        self.systems = systems / np.r_[np.ones(order), self.y_scale][:, None]
        self.exact = responses(self.systems, order, self.points)
        sizes = np.linalg.norm(self.exact.G, axis=(2, 3))
        sizes = np.maximum(sizes, _FLOOR * np.median(sizes, axis=0) + 1e-12)
        if angle is None:
            sizes[:] = sizes.max(axis=1, keepdims=True)
        else:
            beside, at_bandwidth = sizes[:, len(_INSIDE) :], sizes[:, [len(_INSIDE) // 2]]
            beside[:] = np.maximum(beside, at_bandwidth) / _BESIDE_WEIGHT
        self.weights = 1 / sizes

    def gaps(self, others: Array, order: int, rows: slice) -> Array:
        """(samples,) the largest in the band, of `others` from the systems at `rows`."""
        misses = responses(others, order, self.points[self.inside]).G
        misses -= self.exact.G[rows, self.inside]
        return (np.linalg.norm(misses, axis=(2, 3)) * self.weights[rows, self.inside]).max(axis=1)

    def gramians(self) -> tuple[Array, Array]:
        """How strongly each row of a system shows in the outputs, and each column is driven.

        Their leading blocks are the Gramians of observability and controllability, limited to the
        band and averaged over the samples. An unstable system has them too.
        """
        roots = np.sqrt(self.weights)[:, :, None, None]
        found = []
        for factors in (roots * self.exact.left, roots * self.exact.right.mT):
            squares = np.array([np.tensordot(f.conj(), f, ([0, 1], [0, 1])).real for f in factors])
            # A sample with a pole on the circle must not stand for all.
            sizes = np.trace(squares, axis1=1, axis2=2)
            found.append(np.tensordot(1 / np.maximum(sizes, np.median(sizes)), squares, axes=1))
        return found[0], found[1]
