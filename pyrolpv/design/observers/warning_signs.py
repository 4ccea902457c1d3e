"""What a filter's run shows to be wrong, as warnings."""

import numpy as np
from numpy.typing import NDArray

from pyrolpv.data.arrays import Array
from pyrolpv.data.dataset import counted
from pyrolpv.design.observers.estimate import Estimate
from pyrolpv.errors import DataWarning, DivergenceWarning, warn
from pyrolpv.model import simulation
from pyrolpv.model.model import Model

#: A bias has one sign in each of so many blocks of the record's second half, each of some samples.
_BLOCKS, _SHORTEST_BLOCK = 8, 5
#: It matters from this share of the expected miss, and this share of the output's spread.
_OF_EXPECTED, _OF_SPREAD = 0.5, 0.002


def of_straying(model: Model, z: Array) -> None:
    low, high = model.z_range.T
    if not np.abs(z - (low + high) / 2).max() <= simulation.FAR_BEYOND * (high - low).max() / 2:
        warn(
            "The estimate went far beyond the training data, where the model cannot be "
            "trusted. Check that u and y are in the range and the units of that data.",
            DivergenceWarning,
        )


def of_wild_samples(model: Model, measured: Array, wild: NDArray[np.bool_]) -> None:
    if not wild.any():
        return
    k, r = np.argwhere(wild)[0]
    if len(wild) == 1:
        # In a loop the words stay the same, so that Python shows them once.
        found = f"a wild measurement of {model.y_names[r]}"
    else:
        first = f"{model.y_names[r]} = {measured[k, r]:.6g} at sample {k}"
        found = f"{counted(int(wild.sum()), 'wild measurement')}, starting with {first}"
    warn(
        f"The observer skipped {found}. If there are many, check that u and y are in the range "
        "and the units of the training data.",
        DataWarning,
    )


def of_bias(found: Estimate, y_spread: Array, *, has_loads: bool) -> None:
    half = len(found.z) // 2
    for r, name in enumerate(found.model.y_names):
        misses = found.innovations[half:, r]
        misses = misses[np.isfinite(misses)]
        if len(misses) < _BLOCKS * _SHORTEST_BLOCK:
            continue
        means = np.array([block.mean() for block in np.array_split(misses, _BLOCKS)])
        least = _OF_EXPECTED * np.median(found.innovation_std[half:, r]), _OF_SPREAD * y_spread[r]
        if (means * np.sign(means.mean())).min() > max(least):
            remedy = (
                "The loads that are estimated do not explain it: check that sensor's zero."
                if has_loads
                else "If an unmeasured load acts on the plant, use observer(..., loads=True)."
            )
            warn(
                f"The errors in {name} have a steady bias of {means.mean():.3g}, so the estimate "
                f"is biased too, by more than its standard deviations say. {remedy}",
                DataWarning,
            )
