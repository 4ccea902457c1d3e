"""A resonance that a model's errors show, as two more states.

Training only moves the poles that a start has. A start from past samples misses a weak mode, or
takes two close ones for one, and no small step leads from there to the plant.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.optimize
import scipy.signal

from pyrolpv.data.arrays import Array, Indices, thinned
from pyrolpv.training.auto.core import scoring, starts, truncation
from pyrolpv.training.auto.core.candidate import Candidate
from pyrolpv.training.auto.reducing.training_set import ENCODER_RCOND, rows_of

_MOST_ROWS = 20_000
#: The frequencies that are searched, in rad a sample, and the damping ratios.
_ANGLES, _DAMPINGS = (0.05, 3.1), (0.002, 0.5)
#: The scan's damping ratio. Any misfit passes for a mode that has more than _RINGING.
_SHARP, _RINGING = 0.02, 0.1


class Resonance(NamedTuple):
    """The complex mode w(k+1) = pole w(k) + B u(k), which adds Re(C w) to y.

    Attributes:
        gain: By how much it lowers the logarithm of the error on the training data.
    """

    pole: complex
    B: Array
    C: Array
    gain: float


def strongest(model: Candidate) -> Resonance | None:
    """The mode whose answer to the inputs explains most of the errors in free run, if it rings."""
    samples = model.samples
    runs = scoring.in_pieces(samples.task.samples.spans, scoring.LONGEST_RUN)
    runs = runs[:: 1 + runs[:, 1].sum() // (2 * _MOST_ROWS)]
    run, rows = model.simulate(*runs.T), rows_of(runs)
    used = samples.trained[rows] & ~samples.missing[rows].any(axis=1)
    if run is None or not samples.u.size or used.sum() < 10 * model.n_v:
        return None
    u, errors = samples.u[rows], (samples.y[rows] - run.y)[used]
    # What the model's own gains can take up is no reason for a mode.
    own = np.linalg.qr(np.column_stack([np.roll(run.z, 1, axis=0), u, np.ones(len(u))])[used]).Q
    errors -= own @ (own.T @ errors)
    sizes = errors.std(axis=0) + 1e-300

    def at(place: Array) -> Resonance:
        angle, damping = np.exp(place)
        pole = np.exp(angle * (1j - damping))
        w = _answer(pole, u, runs[:, 1])[used]
        table = np.hstack([w.real, -w.imag])
        table -= own @ (own.T @ table)
        moments = table.T @ errors / sizes
        slopes = np.linalg.lstsq(table.T @ table, moments)[0]
        real, imaginary = np.split(slopes, 2)
        left, values, right = np.linalg.svd((real + 1j * imaginary).T, full_matrices=False)
        rest = max(1 - np.vdot(slopes, moments) / errors.size, 1e-12)
        return Resonance(pole, right[0], sizes * left[:, 0] * values[0], -np.log(rest) / 2)

    # Each step of the scan is as wide as a peak.
    low, high = np.log(_ANGLES)
    places = [np.array([angle, np.log(_SHARP)]) for angle in np.arange(low, high, _SHARP)]
    first = max(places, key=lambda place: at(place).gain)
    best = scipy.optimize.minimize(
        lambda place: -at(place).gain,
        first,
        method="Nelder-Mead",
        bounds=np.log([_ANGLES, _DAMPINGS]),
        options={"initial_simplex": first + np.array([[0, 0], [_SHARP, 0], [0, 1]]), "maxfev": 40},
    ).x
    return at(best) if np.exp(best[1]) < _RINGING else None


def _answer(pole: complex, u: Array, lengths: Indices) -> Array:
    """w (rows, inputs), for runs of these lengths that each start at rest."""
    w = scipy.signal.lfilter([0, 1], [1, -pole], u, axis=0)
    firsts = np.repeat(np.cumsum(lengths) - lengths, lengths)
    ages = np.arange(len(w)) - firsts
    return w - (pole ** np.arange(lengths.max()))[ages, None] * w[firsts]


def with_resonance(model: Candidate, mode: Resonance) -> Candidate:
    """The model with the real and the imaginary part of the mode as its last two states."""
    samples, n_z = model.samples, model.n_z
    rows = thinned(samples.trained_rows, _MOST_ROWS)
    w = _answer(mode.pole, samples.u @ mode.B[:, None], samples.spans[:, 1] + 1)[rows, 0]
    c = samples.c[rows, : model.n_c]
    z, parts = model.encode(c), np.column_stack([w.real, w.imag])

    places, new, rest = [n_z, n_z], slice(n_z, n_z + 2), slice(n_z + 2, None)
    constant, *varying = np.insert(np.insert(model.terms, places, 0, axis=1), places, 0, axis=2)
    change = mode.pole - 1
    constant[new, new] = [[change.real, -change.imag], [change.imag, change.real]]
    constant[new, rest] = mode.B.real, mode.B.imag
    constant[rest, new] = np.column_stack([mode.C.real, -mode.C.imag])
    M = np.column_stack([constant, np.insert(model.M[:, model.n_v], places, 0), *varying])
    # The part of the mode that moves with z and u is in the model's outputs already.
    own = np.column_stack([z, samples.u[rows], np.ones(len(z))])
    twice = np.linalg.lstsq(own, np.outer(w, mode.C).real)[0].T
    M[rest, np.r_[:n_z, n_z + 2 : model.n_v + 3]] -= twice

    scheduling, encoder = list(model.scheduling), list(model.encoder)
    if scheduling:
        scheduling[0] = np.insert(scheduling[0], places, 0, axis=1)
    encoder[-2:] = [np.pad(matrix, [(0, 2), (0, 0)]) for matrix in encoder[-2:]]
    encoder[-1][new] = np.linalg.lstsq(c, parts, rcond=ENCODER_RCOND)[0].T
    decoder = list(model.decoder)
    decoder[-1] = np.pad(decoder[-1], [(0, 0), (0, 2)])
    if len(decoder) > 1:
        decoder[0] = np.insert(decoder[0], places, 0, axis=1)
    grown = replace(
        model,
        M=M * starts.free_entries(samples, n_z + 2, model.n_p),
        step=np.r_[model.step, 1, 1],
        scheduling=tuple(scheduling),
        encoder=tuple(encoder),
        decoder=tuple(decoder),
    )
    sizes = np.sqrt(np.mean(np.hstack([z, parts]) ** 2, axis=0)) + 1e-300
    return truncation.with_states(grown, np.diag(1 / sizes), np.diag(sizes))
