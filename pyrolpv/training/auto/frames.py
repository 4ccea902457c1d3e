"""Ways to weigh the entries of the full state, each with a few coordinates that stand for it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pyrolpv.data.arrays import Array
from pyrolpv.model.projection import Projection
from pyrolpv.training.auto.scaling import PREDICTABLE, Scaling, with_products
from pyrolpv.training.pca import principal_axes
from pyrolpv.training.samples import Samples

# Weights that differ by less than this factor give practically the same frame.
_ALIKE = 2.0


@dataclass(frozen=True, eq=False)
class Frame:
    """c = analysisᵀ (s - offset) and s ≈ offset + synthesis c.

    Distances in c are weighted distances in s, relative to the spread of all the data.

    Attributes:
        c: (R, r) for the training data, and then for any validation data.
        weights: (n_s,) on the entries of s.
        singular_values: Of the weighted states.
        missed: (n_s,) the mean square of each entry of s that c cannot give back.
        sizes: (r,) the mean square of each coordinate.
    """

    name: str
    offset: Array
    analysis: Array
    synthesis: Array
    c: Array
    weights: Array
    singular_values: Array
    missed: Array
    sizes: Array

    @property
    def rank(self) -> int:
        return self.c.shape[1]

    def leading(self, count: int) -> Self:
        """The frame of the first `count` coordinates."""
        missed = self.missed + np.square(self.synthesis[:, count:]) @ self.sizes[count:]
        kept = {name: getattr(self, name)[..., :count] for name in _BY_COORDINATE}
        return replace(self, missed=missed, **kept)

    def metric(self, weights: Array) -> tuple[Array, float]:
        """(G, lost): an error e in c is eᵀ G e + lost in the square of s * weights."""
        weighted = self.synthesis * weights[:, None]
        return weighted.T @ weighted, float(self.missed @ weights**2)


_BY_COORDINATE = ("analysis", "synthesis", "c", "sizes")


def n_coordinates(order: int) -> int:
    """How many coordinates a frame keeps, for the encoder and the decoder to move in."""
    return 3 * order + 10


def normalised(weights: Array, samples: Samples, x: Scaling) -> Array:
    """`weights` on the live entries, scaled so that the weighted states have a variance of one."""
    return weights * x.live / (np.linalg.norm(weights * x.live * samples.moments.std) or 1.0)


def alike(first: Array, second: Array, x: Scaling) -> bool:
    """Whether two weightings treat the entries in much the same proportions."""
    a, b = first[x.live], second[x.live]
    return bool((a <= _ALIKE * b).all() and (b <= _ALIKE * a).all())


def weighted_frame(name: str, samples: Samples, x: Scaling, weights: Array, count: int) -> Frame:
    """The leading `count` principal coordinates of (s - x.centre) * weights."""
    moments, weights = samples.moments, normalised(weights, samples, x)
    axes, values = principal_axes(samples.states, x.centre, weights, count)
    # What an offset far above the signal leaves in the last digits is no direction of the data.
    rounding = 2 * np.finfo(np.float64).eps * np.linalg.norm(weights * moments.peak)
    analysis = axes[:, values[: axes.shape[1]] > rounding * np.sqrt(len(samples.u))]
    analysis = analysis * weights[:, None]
    c = samples.project(x.centre, analysis)
    # By regression, so that entries with little or no weight are given back too.
    gram = c.T @ c
    size = np.sqrt(np.diag(gram))
    products = samples.cross(x.centre, c) * x.live[:, None] / size
    synthesis = np.linalg.solve(gram / np.outer(size, size), products.T).T
    total = (moments.std**2 + (moments.mean - x.centre) ** 2) * x.live
    missed = np.maximum(total - (synthesis * products).sum(axis=1) / len(c), 0)
    sizes = size**2 / len(c)
    return Frame(name, x.centre, analysis, synthesis / size, c, weights, values, missed, sizes)


def standard_frame(samples: Samples, x: Scaling, u: Array, count: int) -> tuple[Scaling, Frame]:
    """`x` without the suspects that are noise, and the frame with every entry at one size."""
    frame = weighted_frame("standardised", samples, x, 1 / x.scale, count)
    if not x.suspect.any():
        return x, frame
    regressors = with_products([frame.c, u])[_neighbours(samples)[0]]
    regressors[samples.spans[:, 0]] = regressors[samples.steps + 1].mean(axis=0)
    share = _explained(samples, x, regressors) * len(u) / len(samples.steps)
    # Older copies of a noisy entry are predictable, so the newest one decides for all.
    noise = x.suspect & np.tile(share[: samples.width // samples.lags] < PREDICTABLE, samples.lags)
    if not noise.any():
        return x, frame
    x = x.without(noise)
    return x, weighted_frame("standardised", samples, x, 1 / x.scale, count)


def relevance(samples: Samples, x: Scaling, u: Array, y: Array) -> Array:
    """Weights, free of units, that favour the entries which move with the inputs and outputs.

    In a spatial model the far-off entries barely move, and standardising would make them count
    as much as the near ones. Without outputs, the entry that follows the input best stands in.
    """
    before, after = _neighbours(samples)
    if not y.shape[1]:
        driven = np.zeros((samples.width, 1))
        driven[_explained(samples, x, np.hstack([u[before], u[before[before]]])).argmax()] = 1
        y = samples.project(x.centre, driven)
    share = _explained(samples, x, np.hstack([y[before], y, y[after], u[before]]))
    weights = share**2 / np.sqrt(1.01 - share)
    return np.where(weights > 0.01 * weights.max(), weights / x.scale, 0)


def given_frame(samples: Samples, given: Projection) -> Frame:
    """The frame of a projection that stays as it is: here s is its z, and c = analysisᵀ z."""
    z, n_z = samples.encode(given), given.order
    size = np.sqrt(np.mean(z**2, axis=0))
    size = np.where(size > 1e-12 * size.max(), size, size.max() or 1.0)
    metric = (given.Q * size).T @ (given.Q * size)
    # The floor keeps a mode in small units from being ignored.
    metric = metric / np.trace(metric) + 0.01 * np.eye(n_z) / n_z
    analysis = np.linalg.cholesky(metric) / size[:, None]
    analysis /= np.linalg.norm((z @ analysis).std(axis=0)) or 1.0
    c, zero = z @ analysis, np.zeros(n_z)
    sizes, synthesis = np.mean(c**2, axis=0), np.linalg.inv(analysis).T
    return Frame("given", zero, analysis, synthesis, c, 1 / size, np.empty(0), zero, sizes)


def _neighbours(samples: Samples) -> tuple[np.ndarray, np.ndarray]:
    """For each row the one before and the one after, or itself at the ends of an experiment."""
    before, after = np.arange(len(samples.u)), np.arange(len(samples.u))
    before[samples.steps + 1], after[samples.steps] = samples.steps, samples.steps + 1
    return before, after


def _explained(samples: Samples, x: Scaling, regressors: Array) -> Array:
    """(n_s,) the share of each entry's variance that `regressors` explain beyond chance."""
    count, moments = len(regressors), samples.moments
    regressors -= regressors.mean(axis=0)
    regressors /= np.sqrt(np.einsum("kr,kr->r", regressors, regressors)) + 1e-300
    values, axes = np.linalg.eigh(regressors.T @ regressors)
    whitening = axes[:, values > 1e-10] / np.sqrt(values[values > 1e-10])
    sums = samples.cross(moments.mean, regressors) @ whitening
    sums /= np.where(moments.std > 0, moments.std, np.inf)[:, None]
    left = (1 - np.square(sums).sum(axis=1) / count) * (count - 1)
    return np.clip(1 - left / max(count - 1 - whitening.shape[1], 1), 0, 1) * x.live
