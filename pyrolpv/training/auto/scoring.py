"""Score: the error of a candidate in free run on the held-out data.

Errors are relative: 0 is exact, and 1 is as far off as the signal's mean.
"""

from dataclasses import replace

import numpy as np

from pyrolpv.data.arrays import Array, Indices
from pyrolpv.training.auto import predictors, settings
from pyrolpv.training.auto.candidate import Candidate
from pyrolpv.training.auto.reduced import Reduced, rows_of, stretches
from pyrolpv.training.auto.scaling import thinned

LONGEST_RUN, _MOST_STEPS, _MOST_RUNS = 10_000, 100_000, 2_048


def score(candidate: Candidate, horizon: int = LONGEST_RUN) -> float:
    """One number, infinite if a run diverges: the geometric mean of the state's and the outputs'.

    That mean is free of units, and the state counts for more in it.
    """
    samples, (in_x, in_y) = candidate.samples, errors(candidate, horizon)
    if not samples.y_shares.any():
        return in_x
    outputs = _geometric_mean(in_y, samples.y_shares)
    if not samples.task.counts_states:
        return outputs
    return _geometric_mean(np.array([in_x, outputs]), np.array([settings.STATE_VOTES, 1]))


def share(samples: Reduced, of_free_run: float) -> float:
    """The ratio of two scores that means as much as that ratio of errors in free run.

    Errors one step ahead are mostly noise that no model predicts, so they differ far less.
    """
    return of_free_run**settings.RESOLUTION if samples.task.predicts else of_free_run


def training_error(candidate: Candidate) -> float:
    """The `score` of free runs through the data that the candidate is trained on."""
    samples = candidate.samples
    return score(replace(candidate, samples=replace(samples, held=samples.trained)))


def in_whole_runs(candidate: Candidate) -> Candidate:
    """The candidate, to be scored on whole experiments. Training sees only pieces of long ones."""
    samples, steps = candidate.samples, np.zeros_like(candidate.samples.held)
    steps[samples.task.samples.steps] = True
    return replace(candidate, samples=replace(samples, held=steps))


def errors(candidate: Candidate, horizon: int = LONGEST_RUN) -> tuple[float, Array]:
    """The state's error (0 if it does not count) and each output's (n_y,), in runs of `horizon`."""
    samples, runs = candidate.samples, _held_runs(candidate.samples, horizon)
    found = candidate.simulate(*runs.T)
    if found is None:
        return np.inf, np.full(samples.y.shape[1], np.inf)
    rows, lengths = rows_of(runs), runs[:, 1]
    burn_in = predictors.burn_in(candidate, int(lengths.max()))
    kept = rows - np.repeat(runs[:, 0], lengths) >= burn_in
    (z, y, bias), rows = (part[kept] for part in found), rows[kept]
    seen = ~samples.missing[rows]
    squares = np.sum((y - samples.y[rows]) ** 2, axis=0, where=seen)
    in_y = np.sqrt(squares / np.maximum(seen.sum(axis=0), 1)) / samples.y_spread
    if candidate.noise and samples.task.counts_states:
        # A bias could follow a motion that the order leaves out, and so hide its loss.
        bias = bias @ np.linalg.pinv(candidate.decoder[-1]).T @ candidate.decoder[-1].T
    return _state_error(candidate, z, rows + 1, bias), in_y


def ceiling(candidate: Candidate) -> float:
    """The error in the state that the candidate's projection leaves under exact dynamics."""
    rows = thinned(candidate.samples.trained_rows, 2_000)
    return _state_error(candidate, candidate.encode(candidate.samples.c[rows]), rows)


def _state_error(candidate: Candidate, z: Array, rows: Indices, bias: Array | float = 0) -> float:
    """Of the decoded z against the states at `rows`."""
    samples = candidate.samples
    if not samples.task.counts_states:
        return 0.0
    misses = samples.c[rows]
    misses[:, : candidate.n_c] -= candidate.decode(z) + bias
    if samples.coordinates.separate:
        return _geometric_mean(np.sqrt(candidate.n_c * np.mean(misses**2, axis=0)))
    return float(np.sqrt(samples.coordinates.error(misses)))


def _held_runs(samples: Reduced, horizon: int) -> Indices:
    """(runs, 2) the unbroken stretches of held-out steps, in pieces of at most `horizon`."""
    held = stretches(samples.held)
    held = held[:: 1 + len(held) // _MOST_RUNS]
    runs = np.array([(a + k, min(horizon, n - k)) for a, n in held for k in range(0, n, horizon)])
    return runs[:: 1 + max(runs[:, 1].sum() // _MOST_STEPS, len(runs) // _MOST_RUNS)]


def _geometric_mean(errors: Array, shares: Array | None = None) -> float:
    if not np.isfinite(errors).all():
        return np.inf
    raised = errors**2 + settings.FLOOR * errors.max() ** 2 + 1e-300
    return float(np.exp(np.average(np.log(raised), weights=shares) / 2))
