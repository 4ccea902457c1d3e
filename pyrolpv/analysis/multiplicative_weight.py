"""A multiplicative error weight of low order, whose gain lies above some models' errors.

It has nothing to do with the `error_weight` of `output_feedback`, which is on the tracking error.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np
import scipy.optimize

from pyrolpv.analysis.transfer import around_resonances, responses, zeros
from pyrolpv.data.arrays import Array
from pyrolpv.errors import DataError, FitWarning, OptionError, warn
from pyrolpv.model.affine import at
from pyrolpv.model.velocity import VelocityForm

#: In rad a sample. Sampling puts a zero near z = -1, where a relative error has a sharp peak.
_ANGLES = np.union1d(np.geomspace(1e-4, np.pi, 200), np.pi - np.geomspace(1e-3, 0.3, 10))
#: Slower motions take longer than most records, and a weight of low order cannot reach them.
_BELOW = np.geomspace(1e-8, 3e-5, 8)
#: Room for what lies between the frequencies that are looked at.
_SAFETY_FACTOR = 1.02
#: In the fit, a gain below the errors costs so many times what one as far above them does.
_TOO_LOW = 30.0
_ROUNDS, _LEAST_DAMPING = 4, 0.01


def fit_weight(
    form: VelocityForm, jacobians: Sequence[Array], bias: float, weight_order: int
) -> Array:
    """(2, weight_order+1) the numerator and the denominator in z of a stable weight.

    Args:
        jacobians: Linearisations of the order of `form.model`, each at all of `form.points`.
        bias: A relative error to allow for besides.
    """
    if not form.n_inputs:
        raise OptionError("This model has no inputs, so no response that could be in error.")
    G = responses(at(form.M, form.p_samples), form.order, np.exp(1j * _ANGLES[::10]))
    if (np.linalg.matrix_rank(G) < min(G.shape[2:])).all():
        raise OptionError(
            "The form's response has less than full rank, as when an input has no effect or an "
            "output repeats another. No multiplicative error covers that: leave those out."
        )
    angles, errors = _relative_errors(form, jacobians)
    errors, covered = _SAFETY_FACTOR * (errors + bias) + 1e-12, angles >= _ANGLES[0]
    if not np.isfinite(errors[covered]).all():
        raise DataError("No weight covers these members: they diverge on the data. Record more.")
    terms = _above_all(angles[covered], errors[covered], weight_order)
    gains = _gain_of(terms, angles)
    if gains.min() >= 1:
        warn(
            "The error weight is above 1 at every frequency, so no robust design can use it. Check "
            "form.error, the Bode plot's bands, order=, and that the signals have like sizes.",
            FitWarning,
        )
    elif (errors > _SAFETY_FACTOR * gains).any():
        warn(
            f"Below {_ANGLES[0]:g} rad a sample the error exceeds the weight: the data does not "
            "settle the gain at rest, as with an integrator. Check controller.margins("
            "uncertainty=) too.",
            FitWarning,
        )
    return terms


def _relative_errors(form: VelocityForm, jacobians: Sequence[Array]) -> tuple[Array, Array]:
    """Angles and the errors there: at each point on the grid, and across its own resonances."""
    n_z, all_angles, all_errors = form.model.order, [], []
    for frozen, *systems in zip(at(form.M, form.p_samples), *jacobians, strict=True):
        plants = np.array(systems)
        # A relative error peaks at the poles of a plant, and at the zeros of the form.
        roots = np.r_[np.linalg.eigvals(plants[:, :n_z, :n_z]).ravel(), zeros(frozen, form.order)]
        angles = np.r_[_BELOW, _ANGLES, around_resonances(roots)]
        G = responses(frozen[None], form.order, np.exp(1j * angles))
        miss, inverse = responses(plants, n_z, np.exp(1j * angles)) - G, np.linalg.pinv(G)
        relative = miss @ inverse if form.n_outputs >= form.n_inputs else inverse @ miss
        all_angles.append(angles)
        all_errors.append(_gains(relative).max(axis=0))
    return np.concatenate(all_angles), np.concatenate(all_errors)


def _above_all(angles: Array, errors: Array, order: int) -> Array:
    """`fit_upper_bound` for very many errors. Each round takes in those that stand out most."""
    cells = np.searchsorted(_ANGLES, angles, side="right")
    chosen, ratios = np.empty(0, dtype=int), errors
    for _ in range(_ROUNDS):
        ranked = np.argsort(-ratios)
        worst = ranked[np.unique(cells[ranked], return_index=True)[1]]
        chosen = np.r_[chosen, worst[ratios[worst] > 1]] if len(chosen) else worst
        terms = fit_upper_bound(angles[chosen], errors[chosen], order)
        ratios = errors / _gain_of(terms, angles)
        if ratios.max() < 1.05:
            break
    return terms * [[ratios.max()], [1]]


def fit_upper_bound(angles: Array, gains: Array, order: int) -> Array:
    """(2, order+1) a stable filter of minimum phase whose gain is close above `gains`.

    Under the bilinear map s = (z - 1) / (z + 1), its numerator and its denominator are products
    of factors s² + 2 ζ ω s + ω², and for an odd order of one s + ω.
    """
    s, wanted, n_pairs = 1j * np.tan(angles / 2), np.log(gains), order // 2

    def polynomial(logs: Array) -> Array:
        """From the logarithms of each ω, and then of each ζ."""
        corners, dampings = np.split(np.exp(logs), [order - n_pairs])
        factors = [[1, 2 * zeta * w, w**2] for w, zeta in zip(corners, dampings, strict=False)]
        return reduce(np.convolve, factors + [[1, w] for w in corners[n_pairs:]], np.ones(1))

    def excess(logs: Array) -> Array:
        """The log of the gain over `gains`, from those of a factor, the zeros and the poles."""
        top, bottom = (np.polyval(polynomial(part), s) for part in np.split(logs[1:], 2))
        return logs[0] + np.log(np.abs(top / bottom)) - wanted

    def costs(logs: Array) -> Array:
        found = excess(logs)
        return np.maximum(found, -_TOO_LOW * found)

    widest, rng = -np.log(_ANGLES[0] / 2), np.random.default_rng(0)
    limits = np.r_[np.full(order - n_pairs, widest), np.full(n_pairs, -np.log(_LEAST_DAMPING))]
    fits, bounds = list[Array](), np.r_[np.inf, limits, limits]
    for corners in rng.uniform(-widest / 2, widest / 2, (6, order - n_pairs)):
        if not fits:
            # One start is at the highest peak, which may be a resonance.
            corners[:1] = np.clip(np.log(np.abs(s[wanted.argmax()])), -widest / 2, widest / 2)
        start = np.r_[corners, np.zeros(n_pairs)]
        logs = scipy.optimize.least_squares(
            costs, np.r_[wanted.max(), start, start], bounds=(-bounds, bounds), max_nfev=60
        ).x
        logs[0] -= excess(logs).min()
        fits.append(logs)
    best = min(fits, key=lambda logs: excess(logs).mean())
    top, bottom = map(polynomial, np.split(best[1:], 2))
    gain = np.exp(best[0]) * top.sum() / bottom.sum()
    numerator, denominator = (np.poly((1 + r) / (1 - r)) for r in map(np.roots, (top, bottom)))
    return np.vstack([gain * numerator, denominator]).real


def _gain_of(terms: Array, angles: Array) -> Array:
    numerator, denominator = (np.polyval(row, np.exp(1j * angles)) for row in terms)
    return np.abs(numerator / denominator)


def _gains(matrices: Array) -> Array:
    """The largest singular value of each."""
    if matrices.shape[-1] == 1:
        return np.abs(matrices[..., 0, 0])
    return np.linalg.norm(matrices, 2, axis=(-2, -1))
