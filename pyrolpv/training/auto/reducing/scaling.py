"""Centring and scaling that make a fit independent of units, without amplifying rounding noise.

Size alone cannot tell rounding noise from a signal in small units. So a channel that is tiny
beside its siblings is only a suspect, and is kept if it shows a relation to the dynamics.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pyrolpv.data.arrays import Array, Indices, thinned
from pyrolpv.data.blocks import Moments

Mask = NDArray[np.bool_]

_TINY = 1e-8
# An input this close to a combination of others differs from it by little more than rounding.
REPEATED = 1e-3
_MOST_FACTORS = 8
_LAST_DIGITS = 32 * np.finfo(np.float64).eps
#: The share of its variance that must be predictable in a suspect state or output.
PREDICTABLE = 0.2


@dataclass(frozen=True, eq=False)
class Scaling:
    """v = centre + scale * normalised, for the `live` channels; the others stay at `centre`."""

    centre: Array
    scale: Array
    live: Mask
    suspect: Mask

    @classmethod
    def of(cls, moments: Moments, offsets: bool) -> Self:
        varies = moments.high - moments.low > _LAST_DIGITS * moments.peak
        size = np.where(varies, moments.std, 0) if offsets else np.hypot(moments.std, moments.mean)
        live = size > 0
        suspect = live & (size < _TINY * size.max(initial=0))
        centre = np.where(moments.low == moments.high, moments.low, moments.mean)
        if not offsets:
            centre = np.zeros_like(centre)
        return cls(centre, np.where(live, size, 1.0), live, suspect)

    def without(self, channels: Mask) -> Self:
        return replace(self, live=self.live & ~channels, suspect=self.suspect & ~channels)

    def trusting(self, channels: Mask) -> Self:
        return replace(self, suspect=self.suspect & ~channels)

    def __call__(self, values: Array) -> Array:
        """The live channels, normalised: (N, live)."""
        return (values[:, self.live] - self.centre[self.live]) / self.scale[self.live]

    def in_units(self, changes: Array) -> Array:
        """From normalised changes (N, live) to those of all channels, in the user's units."""
        return changes @ np.diag(self.scale)[self.live]


def basis(regressors: Array) -> Array:
    """An orthonormal basis of the regressors' span, with the mean taken out."""
    centred = regressors - regressors.mean(axis=0)
    centred /= np.maximum(np.linalg.norm(centred, axis=0), 1e-300)
    axes, values, _ = np.linalg.svd(centred, full_matrices=False)
    return axes[:, values > 1e-9 * values.max(initial=0)]


def unexplained(regressors: Array, targets: Array) -> Array:
    """The variance of each target that least squares leaves, corrected for chance."""
    axes, centred = basis(regressors), targets - targets.mean(axis=0)
    squares = np.square(centred - axes @ (axes.T @ centred)).sum(axis=0)
    return squares / max(len(targets) - axes.shape[1] - 1, 1)


def with_products(signals: list[Array]) -> Array:
    """The signals side by side, and the products of their leading channels."""
    factors = np.hstack([signal[:, : _MOST_FACTORS // len(signals)] for signal in signals])
    first, second = np.triu_indices(factors.shape[1])
    return np.hstack([*signals, factors[:, first] * factors[:, second]])


def clean_outputs(y: Scaling, values: Array, known: list[Array], steps: Indices) -> Scaling:
    """Drop the suspects that neither the `known` signals nor earlier outputs predict."""
    if not y.suspect.any():
        return y
    rows, normalised = thinned(steps), y(values)
    regressors = np.hstack(
        [
            with_products([normalised[rows]]),
            *(with_products([v[rows + k] for v in known]) for k in (0, 1)),
        ]
    )
    left = unexplained(regressors, normalised[rows + 1]) / (normalised.var(axis=0) + 1e-300)
    noise = np.zeros_like(y.live)
    noise[y.live] = left > 1 - PREDICTABLE
    return y.without(noise & y.suspect)


def clean_inputs(
    u: Scaling, values: Array, signals: list[Array], steps: Indices, lags: int
) -> Scaling:
    """Drop the suspects that do not help to predict `signals`, each (R, any), one step ahead."""
    if not u.suspect.any():
        return u
    rows, observed = thinned(steps), np.hstack(signals)
    history = [np.maximum(rows - lag, 0) for lag in range(-1, max(lags, 4))]
    factors = observed[rows, :_MOST_FACTORS]

    def left(inputs: Scaling) -> Array:
        normalised = inputs(values)
        regressors = [normalised[k] for k in history] + [observed[k] for k in history[1:3]]
        regressors += [
            factors * channel[:, None] for k in history[:2] for channel in normalised[k].T
        ]
        return unexplained(np.hstack(regressors), observed[rows + 1]) + 1e-20

    baseline, noise = left(u.without(u.suspect)), u.suspect.copy()
    for channel in np.flatnonzero(u.suspect):
        others = u.suspect & (np.arange(len(noise)) != channel)
        gain = 1 - left(u.without(others)) / baseline
        noise[channel] = gain.max(initial=0) < 0.01 + 25 / len(rows)
    return u.without(noise)


def redundant(u: Scaling, values: Array, steps: Indices, needed: Mask) -> Mask:
    """The live inputs that are combinations of earlier ones, except those `needed`."""
    table, result = u(values[thinned(steps)]), np.zeros_like(u.live)
    axes = np.empty((len(table), 0))
    for column, channel in zip(table.T, np.flatnonzero(u.live), strict=True):
        rest = column - axes @ (axes.T @ column)
        least = max(
            REPEATED * np.linalg.norm(column - column.mean()), 1e-9 * np.linalg.norm(column)
        )
        if np.linalg.norm(rest) > least:
            axes = np.column_stack([axes, rest / np.linalg.norm(rest)])
        else:
            result[channel] = not needed[channel]
    return result
