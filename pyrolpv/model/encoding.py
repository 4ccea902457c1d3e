"""Reduced states from measurements: from x, or from past y and u, where y may have gaps."""

from functools import partial

import numpy as np

from pyrolpv.data import blocks, gaps
from pyrolpv.data.arrays import Array, Indices
from pyrolpv.data.compatibility import check_matches
from pyrolpv.data.dataset import Dataset
from pyrolpv.data.lags import Stacked, extended_state, states_label
from pyrolpv.errors import DataError, DataWarning, warn
from pyrolpv.model import streaming
from pyrolpv.model.coefficients import Coefficients
from pyrolpv.model.projection import Projection

_BLOCK_ENTRIES = 2**20


def first_sample(model: Coefficients) -> int:
    """The first sample of a record that has enough before it to make up a state."""
    return model.lags if model.projection.from_past else model.lags - 1


def encode(projection: Projection, states: Stacked) -> Array:
    """ψ, (rows, n_z), in one pass over the states."""
    return streaming.encode(projection, partial(blocks.project, states))


def known_samples(
    model: Coefficients, data: Dataset, index: int, start: int, *, causal: bool = False
) -> Indices:
    """The samples of experiment `index`, from `start` on, at which the measurements give a state.

    If gaps in y leave none, it warns and gives them all. `causal` is as in `states`.
    """
    y, lags = data.experiments[index].y, model.lags
    samples = np.arange(start, len(y))
    if not model.projection.from_past or not np.isnan(y).any():
        return samples
    known = gaps.bridgeable(y, lags)[samples - lags]
    if causal:
        known &= gaps.bridgeable(y, 1)[samples - 1]
    if known.any():
        return samples[known]
    sparsest = data.y_names[int(np.isnan(y).sum(axis=0).argmax())]
    warn(
        f"Experiment {index} has too few samples of {sparsest} to set a state from, so the "
        "missing ones were guessed and the result is in doubt. Leave that experiment out.",
        DataWarning,
    )
    return samples


def states(
    model: Coefficients, data: Dataset, index: int, samples: Indices, *, causal: bool = False
) -> Array:
    """z (samples, n_z) at some rising `samples` of experiment `index`.

    A gap in y is bridged by a straight line. With `causal`, a state takes nothing from later
    measurements: in a gap that has not ended yet, the latest value is held.
    """
    record, lags, projection = data.experiments[index], model.lags, model.projection
    first, count = int(samples[0]), int(samples[-1] - samples[0]) + 1
    signals = [record.x]
    if projection.from_past:
        u, y = record._exogenous, gaps.filled(record.y, projection.x_offset[: model.n_outputs])
        if causal and np.isnan(record.y).any():
            return _held_states(projection, u, y, gaps.neighbours(record.y)[0], samples)
        if count == 1:
            past = slice(first - lags, first)
            return projection.encode(extended_state(u[past], y[past], lags))
        signals = [signal for signal in (y, u) if signal.shape[1]]
    name = states_label(index, len(data.experiments))
    view = Stacked(signals, lags, count, first - first_sample(model), name)
    return encode(projection, view)[samples - first]


def _held_states(
    projection: Projection, u: Array, y: Array, latest: Indices, samples: Indices
) -> Array:
    """`y` has no gaps left, and `latest` (N, n_y) are the rows of its latest measurements."""
    size, found = max(1, _BLOCK_ENTRIES // len(projection.Q)), []
    for block in np.split(samples, range(size, len(samples), size)):
        rows = block[:, None] - np.arange(1, projection.lags + 1)
        held = np.minimum(rows[:, :, None], latest[block - 1, None]).clip(min=0)
        parts = y[held, np.arange(y.shape[1])], u[rows]
        found.append(projection.encode(np.hstack([v.reshape(len(block), -1) for v in parts])))
    return np.vstack(found)


def encoded(model: Coefficients, data: Dataset) -> list[Array]:
    """The rows [z, u, parameters] of each unbroken stretch, with z encoded and not simulated."""
    check_matches(data, model._layout, "the model")
    first, found = first_sample(model), []
    if first and not data.ordered:
        raise DataError("Unordered transitions have no past samples for lags.")
    for index, record in enumerate(data.experiments):
        if len(record) > first:
            samples = known_samples(model, data, index, first)
            rows = np.hstack([states(model, data, index, samples), record._exogenous[samples]])
            found += np.split(rows, np.flatnonzero(np.diff(samples) > 1) + 1)
    if not found:
        raise DataError(f"No experiment is longer than the {first} samples that set a first state.")
    return found
