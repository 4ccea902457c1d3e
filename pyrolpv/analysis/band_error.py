"""The responses that a velocity form has to match, and what a miss at each of them counts."""

import numpy as np
from numpy.typing import NDArray

from pyrolpv.analysis import transfer
from pyrolpv.data.arrays import Array

#: With a bandwidth: the band, as multiples of it.
_BELOW, _ABOVE, _INSIDE = 0.3, 3.0, 7
#: Frequencies beside it count this much in a fit, so that the form stays sensible there.
_BESIDE, _BESIDE_WEIGHT = np.array([0.02, 0.1, 7, 20]), 0.15
#: No response counts as less than this share of the usual one at its frequency.
_FLOOR = 0.02
#: Without a bandwidth these radians a sample are fitted, and those of so many resonances.
_EVERYWHERE, _RESONANCES = np.r_[1e-4, 5e-4, np.geomspace(2e-3, np.pi, 26)], 4
#: The Bode error is of these radians a sample, wherever the response is within 30 dB of its peak.
_BODE_ANGLES, _BODE_RANGE = np.geomspace(0.005, 2, 80), 0.03
#: Just outside the unit circle, the response of an undamped mode is finite.
_OUTSIDE = 1e-4 + 1j


def inside_band(low: float, high: float) -> Array:
    """The angles at which a form for the bandwidths from `low` to `high` is measured."""
    count = _INSIDE + round((_INSIDE - 1) * np.log10(high / low))
    return np.geomspace(_BELOW * low, _ABOVE * high, count).clip(max=np.pi)


class Band:
    """The responses of systems whose signals have size one, and a weight for each.

    With `angles`, the lowest and the highest bandwidth in radians a sample, a miss counts relative
    to the response at its own frequency, near those. Without, it counts relative to the output's
    peak. In the systems that are `at_rest` it then counts as in the Bode error too.

    Attributes:
        points: (samples, frequencies) near the unit circle.
        weights: (samples, frequencies, n_y, n_u).
    """

    def __init__(
        self,
        systems: Array,
        order: int,
        angles: tuple[float, float] | None,
        at_rest: NDArray[np.bool_],
    ) -> None:
        if angles is None:
            grid = np.hstack([np.tile(_EVERYWHERE, (len(systems), 1)), _resonances(systems, order)])
        else:
            beside = np.minimum(_BESIDE * np.repeat(angles, 2), np.pi)
            grid = np.tile(np.r_[inside_band(*angles), beside], (len(systems), 1))
        self.points = np.exp(_OUTSIDE * grid)
        self.exact = transfer.factors(systems, order, self.points)
        if angles is None:
            weights = _everywhere(self.exact.G, grid, at_rest)
        else:
            sizes = _sizes(self.exact.G)
            inside, beside = np.hsplit(sizes, [-len(_BESIDE)])
            beside[:] = np.maximum(beside, inside[:, [inside.shape[1] // 2]]) / _BESIDE_WEIGHT
            weights = 1 / sizes[:, :, None, None]
        self.weights = np.broadcast_to(weights, self.exact.G.shape)
        self._usual_angle = np.median(grid)

    def instabilities(self, poles: Array) -> Array:
        """(samples,) how much faster the systems with these poles grow than the exact ones do.

        It is 1 for a rate that equals the band's usual frequency. The responses do not show it.
        """
        own, exact = (np.abs(each).max(axis=1, initial=1) for each in (poles, self.exact.poles))
        return np.log(own / exact).clip(0) / self._usual_angle

    def gramians(self) -> tuple[Array, Array]:
        """How strongly each row of a system shows in the outputs, and each column is driven.

        Their leading blocks are the Gramians of observability and controllability, limited to the
        band and averaged over the samples. An unstable system has them too.
        """
        left = np.sqrt(self.weights.mean(axis=3))[..., None] * self.exact.left
        right = np.sqrt(self.weights.mean(axis=2))[..., None] * self.exact.right.mT
        found = []
        for factors in (left, right):
            squares = np.array([np.tensordot(f.conj(), f, ([0, 1], [0, 1])).real for f in factors])
            # A sample with a pole on the circle must not stand for all.
            sizes = np.trace(squares, axis1=1, axis2=2)
            found.append(np.tensordot(1 / np.maximum(sizes, np.median(sizes)), squares, axes=1))
        return found[0], found[1]


def output_sizes(systems: Array, order: int, angles: tuple[float, float] | None) -> Array:
    """(n_y,) how large each output's response usually gets, in the band if there is one."""
    grid = _EVERYWHERE[2:] if angles is None else inside_band(*angles)
    G = transfer.responses(systems, order, np.exp(_OUTSIDE * grid))
    sizes = np.median(np.linalg.norm(G, axis=3).max(axis=1), axis=0)
    return np.where(sizes > 0, sizes, 1)


class RelativeGaps:
    """Measures against the systems `exact`, relative to the response at each frequency.

    That is in the band round `angles`. Without those it is the Bode error.
    """

    def __init__(self, exact: Array, order: int, angles: tuple[float, float] | None) -> None:
        if angles is None:
            resonances = _resonances(exact, order).clip(*_BODE_ANGLES[[0, -1]])
            grid = np.hstack([np.tile(_BODE_ANGLES, (len(exact), 1)), resonances])
        else:
            grid = inside_band(*angles)
        self.points = np.exp(_OUTSIDE * grid)
        self.G = transfer.responses(exact, order, self.points)
        if angles is None:
            sizes = np.linalg.norm(self.G, axis=(2, 3))
            self.sizes = np.where(sizes > _BODE_RANGE * sizes.max(axis=1)[:, None], sizes, np.inf)
        else:
            self.sizes = _sizes(self.G)

    def __call__(self, others: Array, order: int) -> Array:
        """(samples,) the largest gap of each of `others`, which have that order."""
        misses = transfer.responses(others, order, self.points) - self.G
        return (np.linalg.norm(misses, axis=(2, 3)) / self.sizes).max(axis=1)


def _sizes(G: Array) -> Array:
    sizes = np.linalg.norm(G, axis=(2, 3))
    return np.maximum(sizes, _FLOOR * np.median(sizes, axis=0) + 1e-12)


def _everywhere(G: Array, angles: Array, at_rest: NDArray[np.bool_]) -> Array:
    magnitudes = np.abs(G)
    peaks = magnitudes.max(axis=1, keepdims=True)
    of_output = peaks.max(axis=3, keepdims=True)
    of_output = np.maximum(of_output, _FLOOR * np.median(of_output, axis=0) + 1e-12)
    # A Bode plot has a panel for each channel, and a weak one fills its panel too.
    of_channel = np.maximum(peaks, _BODE_RANGE * of_output)
    sizes = np.linalg.norm(G, axis=(2, 3), keepdims=True)
    shown = np.where(angles[:, :, None, None] >= _BODE_ANGLES[0], sizes, 0)
    sizes = np.maximum(sizes, _BODE_RANGE * shown.max(axis=1, keepdims=True) + 1e-12)
    return np.where(
        at_rest[:, None, None, None], np.hypot(1 / sizes, 1 / of_channel), 1 / of_output
    )


def _resonances(systems: Array, order: int) -> Array:
    """(systems, some) angles at both sides of the sharpest peaks, which a grid could miss."""
    rates = np.log(np.linalg.eigvals(systems[:, :order, :order]).astype(complex) + 1e-300)
    dampings = np.where(rates.imag > 0, np.abs(rates.real) / (np.abs(rates) + 1e-300), np.inf)
    count = min(int((dampings < 0.2).sum(axis=1).max()), _RESONANCES)
    sharpest = np.take_along_axis(rates, dampings.argsort(axis=1)[:, :count], axis=1)
    sides = [np.abs(sharpest.imag) + side * sharpest.real for side in (-0.6, 0.6)]
    return np.hstack(sides).clip(_EVERYWHERE[0], np.pi)
