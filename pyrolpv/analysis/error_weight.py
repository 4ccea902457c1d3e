"""A multiplicative error weight of low order, whose gain lies above some models' errors."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg
import scipy.optimize

from pyrolpv.data.arrays import Array
from pyrolpv.errors import FitWarning, OptionError, warn
from pyrolpv.model.affine import at
from pyrolpv.model.structure import split
from pyrolpv.model.velocity import VelocityForm

#: In rad a sample. Sampling puts a zero near z = -1, where a relative error has a sharp peak.
_ANGLES = np.union1d(np.geomspace(1e-4, np.pi, 200), np.pi - np.geomspace(1e-3, 0.3, 10))
_MOST_RESONANCES = 200
#: Room for what lies between the frequencies that are looked at.
_SPARE = 1.02
#: In the fit, a gain below the errors costs so many times what one as far above them does.
_TOO_LOW = 30.0


def responses(M: Array, order: int, angles: Array) -> Array:
    """(systems, angles, n_y, n_u) of M (systems, order+n_y, order+n_u), at rad a sample.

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


def covering(form: VelocityForm, others: Sequence[Array], extra: float, order: int) -> Array:
    """(2, order+1) the numerator and the denominator in z of a stable weight.

    Args:
        others: Linearisations of the order of `form.model`, each at all of `form.points`.
        extra: A relative error to allow for besides.
    """
    if not form.n_inputs:
        raise OptionError("This model has no inputs, so no response that could be in error.")
    frozen = at(form.M, form.p_samples)
    angles = np.union1d(_ANGLES, _resonances(frozen[:, : form.order, : form.order]))
    G = responses(frozen, form.order, angles)
    if (np.linalg.matrix_rank(G) < min(G.shape[2:])).all():
        raise OptionError(
            "The form's response has less than full rank, as when an input has no effect or an "
            "output repeats another. No multiplicative error covers that: leave those out."
        )
    inverse, errors = np.linalg.pinv(G), np.zeros(len(angles))
    for J in others:
        miss = responses(J, form.model.order, angles) - G
        relative = miss @ inverse if form.n_outputs >= form.n_inputs else inverse @ miss
        errors = np.maximum(errors, _gains(relative).max(axis=0))
    errors = _SPARE * (errors + extra) + 1e-12
    if errors.min() >= 1:
        warn(
            "The error weight is above 1 at every frequency, so no robust design can use it. "
            "Check form.error and the Bode plot's bands, and that the signals have like sizes.",
            FitWarning,
        )
    return above(angles, errors, order)


def above(angles: Array, gains: Array, order: int) -> Array:
    """(2, order+1) a filter with real poles and zeros whose gain is close above `gains`.

    It is k Π (s + zero) / (s + pole) under the bilinear map s = (z - 1) / (z + 1).
    """
    frequency, wanted = np.tan(angles / 2)[:, None], np.log(gains)

    def excess(logs: Array) -> Array:
        """The log of the gain over `gains`, from those of k, the zeros and the poles."""
        zeros, poles = np.split(np.log(np.hypot(frequency, np.exp(logs[1:]))), 2, axis=1)
        return logs[0] + zeros.sum(axis=1) - poles.sum(axis=1) - wanted

    def costs(logs: Array) -> Array:
        return np.maximum(excess(logs), -_TOO_LOW * excess(logs))

    low, high = np.log(frequency[0, 0]), -np.log(frequency[0, 0])
    bounds = np.r_[-np.inf, [low] * 2 * order], np.r_[np.inf, [high] * 2 * order]
    fits = []
    for corners in np.random.default_rng(0).uniform(low / 2, high / 2, (6, order)):
        logs = scipy.optimize.least_squares(
            costs, np.r_[wanted.max(), corners, corners], bounds=bounds, max_nfev=60
        ).x
        logs[0] -= excess(logs).min()
        fits.append(logs)
    best = np.exp(min(fits, key=lambda logs: excess(logs).mean()))
    zeros, poles = np.split(best[1:], 2)
    gain = best[0] * np.prod((1 + zeros) / (1 + poles))
    numerator, denominator = (np.atleast_1d(np.poly((1 - c) / (1 + c))) for c in (zeros, poles))
    return np.array([gain * numerator, denominator])


def _resonances(A: Array) -> Array:
    """The angles of the poles that are too lightly damped for the grid, evenly thinned."""
    poles = np.linalg.eigvals(A).ravel()
    angles = np.angle(poles)
    sharp = np.unique(angles[(angles > _ANGLES[0]) & (np.abs(np.abs(poles) - 1) < 0.1 * angles)])
    return sharp[:: 1 + len(sharp) // _MOST_RESONANCES]


def _gains(matrices: Array) -> Array:
    """The largest singular value of each."""
    if matrices.shape[-1] == 1:
        return np.abs(matrices[..., 0, 0])
    return np.linalg.norm(matrices, 2, axis=(-2, -1))
