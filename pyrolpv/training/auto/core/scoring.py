"""Score: the error of a candidate in free run on the held-out data.

Errors are relative: 0 is exact, and 1 is as far off as the signal's mean.
"""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pyrolpv.data.arrays import Array, Indices, thinned
from pyrolpv.training.auto import settings
from pyrolpv.training.auto.core import predictors
from pyrolpv.training.auto.core.candidate import Candidate
from pyrolpv.training.auto.reducing.training_set import TrainingSet, rows_of, stretches

LONGEST_RUN, _MOST_STEPS, _MOST_RUNS = 10_000, 100_000, 2_048
#: Beyond this error it does not matter how far a run has strayed.
_LOST = 2.0
#: An error is white if so many before it do not predict it.
_PAST = 16


def score(candidate: Candidate, horizon: int = LONGEST_RUN, lead: int = 0) -> float:
    """One number, infinite if a run diverges: the geometric mean of the state's and the outputs'.

    That mean is free of units. A run has at most `horizon` steps, after `lead` that do not count.
    """
    if horizon == LONGEST_RUN:
        return float(scores(candidate, 0)[0])
    return float(_by_block(candidate, _held_runs(candidate.samples, horizon), lead, 0)[0])


def scores(candidate: Candidate, blocks: int) -> Array:
    """(1 + blocks,) the `score` in whole runs, and that of each part of the held-out steps.

    A held-out stretch is too short to show that a model strays, so it is also reached by a free run
    from its experiment's start.
    """
    samples, lead = candidate.samples, predictors.burn_in(candidate, LONGEST_RUN)
    own = _by_block(candidate, _held_runs(samples, LONGEST_RUN), lead, blocks)
    if candidate.noise or not has_blocks(samples):
        return own
    reached = _by_block(candidate, _approaches(samples), 0, blocks)
    if not samples.task.counts_states:
        # What the longer run is spared is the encoder's error, which says nothing of the plant.
        own = np.minimum(own, reached)
    return np.sqrt(own * np.maximum(own, np.minimum(reached, _LOST)))


def in_pieces_by_block(candidate: Candidate, blocks: int) -> Array:
    """(blocks,) the `score` of each part of the held-out steps, in short runs."""
    return _by_block(
        candidate, _held_runs(candidate.samples, 4 * settings.FIRST_HORIZON), 0, blocks
    )[1:]


def _by_block(candidate: Candidate, runs: Indices, lead: int, blocks: int) -> Array:
    found, samples = _misses(candidate, runs, lead), candidate.samples
    if found is None:
        return np.full(1 + blocks, np.inf)
    # With fewer rows than blocks, some are taken twice.
    parts = (
        [
            table,
            *(
                table[i * len(table) // blocks :][: max(len(table) // blocks, 1)]
                for i in range(blocks)
            ),
        ]
        for table in found
    )
    return np.array(
        [
            _combined(samples, _state_error(candidate, in_c), _output_errors(samples, in_y))
            for in_c, in_y in zip(*parts, strict=True)
        ]
    )


def has_blocks(samples: TrainingSet) -> bool:
    """Whether the held-out steps lie within experiments that are trained on."""
    begins = samples.held[1:] & samples.trained[:-1]
    return bool(begins.any() and not (samples.held & samples.trained).any())


def _approaches(samples: TrainingSet) -> Indices:
    """(runs, 2) runs that set out long before the held-out blocks, and end with them."""
    held = stretches(samples.held)
    firsts = np.maximum(_origins(samples, held[:, 0]), held[:, 0] - LONGEST_RUN)
    runs = np.column_stack([firsts, np.minimum(held.sum(axis=1) - firsts, 2 * LONGEST_RUN)])
    # Of the runs with one start, the last holds the others.
    return runs[np.r_[firsts[1:] != firsts[:-1], True]]


def _combined(samples: TrainingSet, in_x: float, in_y: Array) -> float:
    if not samples.y_shares.any():
        return in_x
    if not samples.task.counts_states:
        return _geometric_mean(in_y, samples.y_shares)
    outputs = _geometric_mean(in_y * output_emphasis(in_x, in_y), samples.y_shares)
    return _geometric_mean(np.array([in_x, outputs]))


def output_emphasis(in_x: float, in_y: Array) -> Array:
    """(n_y,) how many times each output counts: more where it is fitted worse than the state."""
    return np.maximum(np.minimum(in_y, 1) / max(in_x, settings.EMPHASIS_FROM), 1)


def training_error(candidate: Candidate) -> float:
    """The `score` of runs through the data that the candidate is trained on."""
    return score(on_training_data(candidate))


def on_training_data(candidate: Candidate) -> Candidate:
    """The candidate, to be scored on the data that it is trained on."""
    return replace(candidate, samples=replace(candidate.samples, held=candidate.samples.trained))


def in_whole_runs(candidate: Candidate) -> Candidate:
    """The candidate, to be scored on whole experiments. Training sees only pieces of long ones."""
    samples, steps = candidate.samples, np.zeros_like(candidate.samples.held)
    steps[samples.task.samples.steps] = True
    return replace(candidate, samples=replace(samples, held=steps))


def errors(candidate: Candidate) -> tuple[float, Array]:
    """The state's error (0 if it does not count) and each output's (n_y,), in whole runs."""
    samples, lead = candidate.samples, predictors.burn_in(candidate, LONGEST_RUN)
    found = _misses(candidate, _held_runs(samples, LONGEST_RUN), lead)
    if found is None:
        return np.inf, np.full(samples.y.shape[1], np.inf)
    return _state_error(candidate, found[0]), _output_errors(samples, found[1])


def white_errors(candidate: Candidate) -> tuple[float, Array]:
    """The part of `errors` that is unrelated from one step to the next."""
    samples, runs = candidate.samples, _held_runs(candidate.samples, LONGEST_RUN)
    found = _misses(candidate, runs, predictors.burn_in(candidate, LONGEST_RUN))
    if found is None or np.median(runs[:, 1]) < settings.FIRST_HORIZON:
        return 0.0, np.zeros(samples.y.shape[1])
    in_c, in_y = (np.diff(misses, 2, axis=0) / np.sqrt(6) for misses in found)
    # What the coordinates leave out is taken to be as white as the last of them.
    coloured = max(1 - np.mean(in_c[:, -1] ** 2) / (np.mean(found[0][:, -1] ** 2) + 1e-300), 0)
    whole, lost = _state_error(candidate, in_c), _state_error(candidate, np.zeros_like(in_c[:1]))
    # A fast resonance passes for white in differences, but its own past predicts it.
    in_y = np.minimum(_output_errors(samples, in_y), _output_errors(samples, _surprises(found[1])))
    return float(np.sqrt(max(whole**2 - coloured * lost**2, 0))), in_y


def _surprises(misses: Array) -> Array:
    """(rows, n_y) what each output's errors before it leave of an error; a gap stays NaN."""
    lags, found = min(_PAST, len(misses) // 200), misses.copy()
    for column in found.T:
        windows = sliding_window_view(column, lags + 1)
        whole = windows[~np.isnan(windows).any(axis=1)]
        if len(whole) >= 100 * lags > 0:
            slopes = np.linalg.lstsq(whole[:, :-1], whole[:, -1])[0]
            column[lags:] = windows[:, -1] - windows[:, :-1] @ slopes
    return found


def white_error(candidate: Candidate) -> float:
    """The part of the `score` that is unrelated from one step to the next."""
    return _combined(candidate.samples, *white_errors(candidate))


def sensor_noise(candidate: Candidate) -> Array:
    """The size of the white errors in each of the user's outputs, in their units; else zero."""
    samples, scaling = candidate.samples, candidate.samples.y_scaling
    found = np.zeros(len(scaling.live))
    found[scaling.live] = white_errors(on_training_data(candidate))[1] * samples.y_spread
    return found * scaling.scale


def _misses(candidate: Candidate, runs: Indices, lead: int) -> tuple[Array, Array] | None:
    """The errors in c and in y at the held-out rows of `runs`; None if one diverges.

    Each run sets out `lead` steps early, as far as its experiment allows.
    """
    samples = candidate.samples
    leads = np.minimum(runs[:, 0] - _origins(samples, runs[:, 0]), lead)
    runs = runs + np.outer(leads, [-1, 1])
    found = candidate.simulate(*runs.T)
    if found is None:
        return None
    rows, lengths = rows_of(runs), runs[:, 1]
    skipped = np.minimum(lead, lengths // 2) if candidate.noise else 0
    kept = rows >= np.repeat(runs[:, 0] + np.maximum(leads, skipped), lengths)
    kept &= samples.held[rows]
    (z, y, bias), rows = (part[kept] for part in found), rows[kept]
    in_y = y - samples.data.y[rows]
    if not samples.task.counts_states:
        return np.zeros((len(rows), 1)), in_y
    if candidate.noise:
        # A bias could follow a motion that the order leaves out, and so hide its loss.
        bias = bias @ np.linalg.pinv(candidate.decoder[-1]).T @ candidate.decoder[-1].T
        return _in_c(candidate, z, rows + 1, bias), in_y
    # A first state can be unlike all later ones, and hold most of a run's error.
    firsts = runs[samples.held[runs[:, 0]], 0]
    places = np.searchsorted(rows, firsts)
    z = np.insert(z, places, candidate.encode(samples.c[firsts]), axis=0)
    return _in_c(candidate, z, np.insert(rows + 1, places, firsts)), in_y


def _origins(samples: TrainingSet, rows: Indices) -> Indices:
    """The first row of each row's experiment."""
    return samples.spans[np.searchsorted(samples.spans[:, 0], rows, "right") - 1, 0]


def persistence(candidate: Candidate) -> float:
    """For how many steps an error lasts, by the means of long runs. White noise gives one."""
    samples = candidate.samples
    runs = _held_runs(replace(samples, held=samples.trained), settings.LONGEST_HORIZON)
    found, rows = candidate.simulate(*runs.T), rows_of(runs)
    if found is None:
        return 1.0
    misses = found.y - samples.y[rows]
    if samples.task.counts_states:
        misses = candidate.decode(found.z) - samples.c[rows + 1, : candidate.n_c]
    sums = np.add.reduceat(misses, np.cumsum(runs[:, 1]) - runs[:, 1])
    return float(np.square(sums).sum() / (np.square(misses).sum() + 1e-300))


def projection_error(candidate: Candidate) -> float:
    """The error in the state that the candidate's projection leaves under exact dynamics."""
    rows = thinned(candidate.samples.trained_rows, 2_000)
    z = candidate.encode(candidate.samples.c[rows])
    return _state_error(candidate, _in_c(candidate, z, rows))


def _in_c(candidate: Candidate, z: Array, rows: Indices, bias: Array | float = 0) -> Array:
    """(rows, r) the errors of the decoded z against the coordinates at `rows`."""
    misses = candidate.samples.c[rows]
    misses[:, : candidate.n_c] -= candidate.decode(z) + bias
    return misses


def _state_error(candidate: Candidate, in_c: Array) -> float:
    samples = candidate.samples
    if not samples.task.counts_states:
        return 0.0
    if samples.coordinates.separate:
        return _geometric_mean(np.sqrt(candidate.n_c * np.mean(in_c**2, axis=0)))
    return float(np.sqrt(samples.coordinates.error(in_c)))


def _output_errors(samples: TrainingSet, in_y: Array) -> Array:
    seen = ~np.isnan(in_y)
    squares = np.sum(in_y**2, axis=0, where=seen)
    return np.sqrt(squares / np.maximum(seen.sum(axis=0), 1)) / samples.y_spread


def _held_runs(samples: TrainingSet, horizon: int) -> Indices:
    """(runs, 2) the unbroken stretches of held-out steps, in pieces of at most `horizon`."""
    return in_pieces(stretches(samples.held), horizon)


def in_pieces(whole: Indices, horizon: int) -> Indices:
    """The runs `whole` (runs, 2) in pieces of at most `horizon` steps; of very many, only some."""
    whole = whole[:: 1 + len(whole) // _MOST_RUNS]
    runs = np.array([(a + k, min(horizon, n - k)) for a, n in whole for k in range(0, n, horizon)])
    return runs[:: 1 + max(runs[:, 1].sum() // _MOST_STEPS, len(runs) // _MOST_RUNS)]


def _geometric_mean(errors: Array, shares: Array | None = None) -> float:
    if not np.isfinite(errors).all():
        return np.inf
    raised = errors**2 + settings.ERROR_FLOOR * errors.max() ** 2 + 1e-300
    return float(np.exp(np.average(np.log(raised), weights=shares) / 2))
