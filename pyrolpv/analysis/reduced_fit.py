"""Fitting a small affine system to the responses of large ones, by Levenberg and Marquardt."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from pyrolpv.analysis.band_error import Band, Complex, Responses, responses
from pyrolpv.data.arrays import Array
from pyrolpv.model.affine import at

_STEPS, _FIRST_DAMPING, _PROGRESS = 25, 1e-2, 0.99
#: A sample whose gap is beyond this counts only by its logarithm.
_OUTLYING = 0.3


class Match(NamedTuple):
    """The terms M (n_p+1, order+n_y, order+n_u), with p = features @ mixing."""

    M: Array
    mixing: Array


def matched(start: Match, order: int, features: Array, band: Band) -> Match:
    """Nearer to the first systems of `band`: those that `features` (samples, k) has rows for."""
    rows = slice(len(features))
    exact, weights = band.exact.G[rows], band.weights[rows, :, None, None]
    knee = _OUTLYING**2 * len(band.points)

    def judged(match: Match) -> tuple[float, Responses, Array]:
        found = responses(at(match.M, features @ match.mixing), order, band.points)
        squares = np.square(np.abs(weights * (found.G - exact))).sum(axis=(1, 2, 3))
        return float(np.log1p(squares / knee).sum()), found, (1 + squares / knee) ** -0.5

    best, damping, (cost, found, trust) = start, _FIRST_DAMPING, judged(start)
    for _ in range(_STEPS):
        factors = trust[:, None, None, None] * weights
        weighted = found._replace(left=factors * found.left)
        hessian, gradient = _normal_equations(best, features, weighted, factors * (found.G - exact))
        diagonal = np.diag(np.diag(hessian) + 1e-6 * np.diag(hessian).mean() + 1e-300)
        for _ in range(8):
            step = scipy.linalg.cho_solve(
                scipy.linalg.cho_factor(hessian + damping * diagonal), gradient
            )
            by_M, by_mixing = np.split(step, [best.M.size])
            trial = Match(
                best.M - by_M.reshape(best.M.shape),
                best.mixing - by_mixing.reshape(best.mixing.shape),
            )
            outcome = judged(trial)
            if outcome[0] < cost:
                break
            damping *= 6
        else:
            break
        before, best, (cost, found, trust) = cost, trial, outcome
        damping = max(damping / 5, 1e-7)
        if cost > _PROGRESS * before:
            break
    return best


def _normal_equations(
    match: Match, features: Array, found: Responses, misses: Complex
) -> tuple[Array, Array]:
    """JᵀJ and Jᵀe of the misses e, by the entries of M and then by those of the mixing."""
    count, (n_terms, *shape) = len(features), match.M.shape
    slopes = np.einsum("sfyr,sfcu->sfyurc", found.left, found.right)
    pair = slopes.reshape(count, -1, shape[0] * shape[1]), misses.reshape(count, -1, 1)
    slopes, errors = (np.concatenate([v.real, v.imag], axis=1) for v in pair)
    # First for each sample's own matrix, and then through M(p) and p to the unknowns.
    own, pull = slopes.mT @ slopes, (slopes.mT @ errors)[..., 0]
    terms = np.column_stack([np.ones(count), features @ match.mixing])
    varying = match.M[1:].reshape(n_terms - 1, own.shape[1])
    mixed = own @ varying.T
    cross = summed(terms, features, mixed)
    hessian = np.block(
        [
            [summed(terms, terms, own), cross],
            [cross.T, summed(features, features, varying @ mixed)],
        ]
    )
    return hessian, np.r_[(terms.T @ pull).ravel(), (features.T @ pull @ varying.T).ravel()]


def summed(left: Array, right: Array, blocks: Array) -> Array:
    """Σ_s (left[s] right[s]ᵀ) ⊗ blocks[s]."""
    sums = np.tensordot(left[:, :, None] * right[:, None], blocks, axes=(0, 0))
    a, b, rows, columns = sums.shape
    return sums.transpose(0, 2, 1, 3).reshape(a * rows, b * columns)
