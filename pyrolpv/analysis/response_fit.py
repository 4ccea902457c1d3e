"""Fitting an affine system, and the mixture of features that schedules it, to responses."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pyrolpv.analysis import marquardt, transfer
from pyrolpv.analysis.band_error import Band
from pyrolpv.analysis.marquardt import Neighbourhood, summed
from pyrolpv.data.arrays import Array, Indices
from pyrolpv.model.affine import at

_PROGRESS, _PATIENCE, _FLOOR, _TRIAL_STEPS = 0.015, 3, 1e-9, 3
#: A sample whose gap is beyond this counts only by its logarithm. One below the second is none.
_OUTLYING, _EXACT = 0.3, 1e-8
#: What the root mean fourth power of the misses counts, beside their mean square.
_STRESS = 1.0
#: Of each sample's frequencies and channels, so many stand for all in the Hessian.
_MOST_RESPONSES = 100


class Match(NamedTuple):
    """The terms M (n_p+1, order+n_y, order+n_u), with p = features @ mixing."""

    M: Array
    mixing: Array


class Entries(NamedTuple):
    """The changes of a term that are allowed: one outer product of each row of these.

    Attributes:
        rows, columns: (entries, order+n_y) and (entries, order+n_u).
    """

    rows: Array
    columns: Array


class Problem(NamedTuple):
    """`features` (samples, k) has a row for each system of `band`.

    Attributes:
        systems: Those systems, at the `order` of the match.
        holds, drive: (order, 1) and (order+n_u, order+n_u). A change d in a state's row costs
            its hold times d drive dᵀ. Responses leave the states open, and this keeps them near
            those of `systems`.
    """

    order: int
    features: Array
    band: Band
    entries: Entries
    systems: Array
    holds: Array
    drive: Array


def matched(starts: Sequence[Match], problem: Problem, steps: int) -> Match:
    """Nearer to the responses. Of several `starts`, the best after a few steps goes on."""
    if len(starts) > 1:
        tried = [_improved(start, problem, _TRIAL_STEPS) for start in starts]
        starts, steps = [min(tried, key=lambda pair: pair[1])[0]], steps - _TRIAL_STEPS
    return _improved(starts[0], problem, steps)[0]


def _improved(start: Match, problem: Problem, steps: int) -> tuple[Match, float]:
    """The match after so many steps, and its cost."""
    order, features, band, entries, systems, holds, drive = problem
    n_entries = len(start.M) * len(entries.rows)
    knee = _OUTLYING**2 * band.points.shape[1]

    def match_at(unknowns: Array) -> Match:
        amounts = unknowns[:n_entries].reshape(len(start.M), 1, -1)
        change = (entries.rows.T * amounts) @ entries.columns
        return Match(
            start.M + change, start.mixing + unknowns[n_entries:].reshape(start.mixing.shape)
        )

    # The step that is taken has been judged already.
    @lru_cache(maxsize=1)
    def judged(unknowns: bytes) -> tuple[float, transfer.Factors, Array]:
        match = match_at(np.frombuffer(unknowns))
        frozen = at(match.M, features @ match.mixing)
        found, strays = transfer.factors(frozen, order, band.points), (frozen - systems)[:, :order]
        each = np.square(np.abs(band.weights * (found.G - band.exact.G)))
        # A form is judged by its largest miss, so large ones count beyond their squares.
        large = np.sqrt(np.square(each).mean(axis=(1, 2, 3), keepdims=True)) + 1e-300
        stresses = 1 + _STRESS * each / large
        squares = (stresses * each).sum(axis=(1, 2, 3), keepdims=True) / (1 + _STRESS)
        costs = np.log1p(squares.ravel() / knee + band.instabilities(found.poles) ** 2)
        costs += (holds * strays @ drive * strays).sum(axis=(1, 2))
        return float(costs.mean()), found, (stresses / (knee + squares)) ** 0.5

    def around(unknowns: Array) -> Neighbourhood:
        cost, found, trust = judged(unknowns.tobytes())
        weights = trust * band.weights / np.sqrt(1 + _STRESS / 2)
        gradient, hessian = _normal_equations(match_at(unknowns), problem, found, weights)
        return Neighbourhood(
            gradient, hessian, lambda step: np.log(judged((unknowns + step).tobytes())[0] / cost)
        )

    best = np.zeros(n_entries + start.mixing.size)
    if n_entries and judged(best.tobytes())[0] > (_EXACT / _OUTLYING) ** 2:
        best = marquardt.minimise(
            around, best, steps=steps, progress=_PROGRESS, patience=_PATIENCE, floor=_FLOOR
        )
    return match_at(best), judged(best.tobytes())[0]


def _normal_equations(
    match: Match, problem: Problem, found: transfer.Factors, weights: Array
) -> tuple[Array, Array]:
    """Jᵀe and JᵀJ of the weighted misses e, by the entries of each term and then by the mixing."""
    order, features, band, entries, systems, holds, drive = problem
    count, varying = len(features), match.M[1:]
    # First for each sample's own matrix, and then through M(p) and p to the unknowns.
    pulled = (weights**2 * (found.G - band.exact.G).conj()) @ found.right.mT
    by_matrix = (_by_sample(found.left).mT @ _by_sample(pulled)).real
    by_matrix[:, :order] += (
        holds * (at(match.M, features @ match.mixing) - systems)[:, :order] @ drive
    )
    pull = ((by_matrix @ entries.columns.T) * entries.rows.T).sum(axis=1)
    pull_p = np.tensordot(by_matrix, varying, axes=([1, 2], [1, 2]))

    sample, (picked, shares) = np.arange(count)[:, None], _picked(found, weights)
    f, y, u = np.unravel_index(picked, weights.shape[1:])
    left = (shares * weights[sample, f, y, u])[..., None] * found.left[sample, f, y]
    right = found.right[sample, f, :, u]
    by_entry = (left @ entries.rows.T) * (right @ entries.columns.T)
    by_p = (np.tensordot(left, varying, axes=(2, 1)) * right[:, :, None]).sum(axis=3)
    slopes = np.concatenate([by_entry, by_p], axis=2)
    slopes = np.concatenate([slopes.real, slopes.imag], axis=1)
    own, n = slopes.mT @ slopes, len(entries.rows)
    changes = np.concatenate([entries.rows[:, :, None] * entries.columns[:, None], varying])
    own += np.tensordot(
        holds * changes[:, :order] @ drive, changes[:, :order], axes=([1, 2], [1, 2])
    )

    terms = np.column_stack([np.ones(count), features @ match.mixing])
    cross = summed(terms, features, own[:, :n, n:])
    hessian = np.block(
        [
            [summed(terms, terms, own[:, :n, :n]), cross],
            [cross.T, summed(features, features, own[:, n:, n:])],
        ]
    )
    return np.r_[(terms.T @ pull).ravel(), (features.T @ pull_p).ravel()], hessian


def _picked(found: transfer.Factors, weights: Array) -> tuple[Indices, Array]:
    """(samples, some) the responses that stand for all in JᵀJ, and a factor for each.

    The more one moves with the system's entries, the likelier it is to be taken.
    """
    count = weights[0].size
    if count <= _MOST_RESPONSES:
        return np.tile(np.arange(count), (len(weights), 1)), np.ones((len(weights), count))
    left, right = np.linalg.norm(found.left, axis=3), np.linalg.norm(found.right, axis=2)
    sizes = (weights * left[..., None] * right[:, :, None]).reshape(len(weights), count)
    chances = (sizes / sizes.sum(axis=1, keepdims=True) + 1 / count) / 2
    draws = np.arange(_MOST_RESPONSES) + np.random.default_rng(0).random((len(weights), 1))
    pairs = zip(_MOST_RESPONSES * chances.cumsum(axis=1), draws, strict=True)
    picked = np.array([np.searchsorted(*pair) for pair in pairs]).clip(max=count - 1)
    return picked, (_MOST_RESPONSES * np.take_along_axis(chances, picked, axis=1)) ** -0.5


def _by_sample(factors: Array) -> Array:
    """(samples, frequencies * rows, columns)."""
    return factors.reshape(len(factors), -1, factors.shape[3])
