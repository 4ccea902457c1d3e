"""The frequencies of which some records tell anything."""

import numpy as np
import scipy.signal

from pyrolpv.data.arrays import Array
from pyrolpv.data.dataset import Dataset
from pyrolpv.model import encoding, replay
from pyrolpv.model.model import Model

#: A frequency is seen while the model explains so many times the power that it leaves there.
_SIGNAL_TO_NOISE = 3.0
#: The spectra are means over segments of up to so many samples, and then over so many bands.
_SEGMENT, _SHORTEST, _BANDS = 256, 16, 24


def informative_band(model: Model, data: Dataset) -> tuple[float, dict[str, float]]:
    """In radians a sample: the lowest, and by name the highest for each output that can tell.

    The lowest has a quarter period in the longest record. Beyond the highest, an output is mostly
    what the model does not explain, whether that is noise or not.
    """
    longest, first = max(map(len, data.experiments)), encoding.first_sample(model)
    if not data.ordered:
        return 0.0, {}
    lowest, length = np.pi / 2 / longest, min(_SEGMENT, longest - first - 1)
    if not (model.n_outputs and data.n_outputs) or length < _SHORTEST:
        return lowest, {}
    records = [record for record in data.experiments if len(record) > first + length]
    runs = replay.runs(model, data._with(records), 0, replay.checked_steps(model, None))
    explained, left = np.zeros((2, length // 2, model.n_outputs))
    for record, run in zip(records, runs, strict=True):
        if len(run.y) > length and not run.diverged:
            explained += _power(run.y, length)
            left += _power(record.y[-len(run.y) :] - run.y, length)
    edges = np.unique(np.geomspace(1, length // 2 + 1, _BANDS + 1).round().astype(int)) - 1
    explained, left = (np.add.reduceat(each, edges[:-1]) for each in (explained, left))
    is_seen = explained > _SIGNAL_TO_NOISE * left
    highest = (is_seen * edges[1:, None]).max(axis=0) / (length // 2) * np.pi
    pairs = zip(model.y_names, highest.clip(min(10 * lowest, np.pi)).tolist(), strict=True)
    return lowest, dict(pairs) if is_seen.any() else {}


def _power(signal: Array, length: int) -> Array:
    """(length // 2, channels) of the changes, whose flatter spectrum leaks less. A gap is none."""
    changes = np.nan_to_num(np.diff(signal, axis=0))
    return len(changes) * scipy.signal.welch(changes, nperseg=length, axis=0)[1][1:]
