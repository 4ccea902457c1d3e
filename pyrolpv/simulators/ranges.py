"""Named ranges, as users give them for inputs, parameters and an envelope."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pyrolpv.data.arrays import Array
from pyrolpv.data.names import checked_names
from pyrolpv.errors import OptionError

Ranges = Mapping[str, tuple[float, float]]


def checked_ranges(option: str, given: Any, *, open_ended: bool = False) -> Ranges:
    """`given` with pairs of floats. If `open_ended`, None or an infinity leaves a side open."""
    if not isinstance(given, Mapping):
        raise OptionError(
            f'{option} must map each name to its range, as in {option}={{"valve": (0, 1)}}.'
        )
    checked_names(option, list(given), len(given))
    found = {}
    for name, pair in given.items():
        remedy = f"give {option}={{{name!r}: (low, high)}}"
        try:
            low, high = pair
            low, high = (
                float(-np.inf if low is None else low),
                float(np.inf if high is None else high),
            )
        except (TypeError, ValueError):
            raise OptionError(f"{name} has no range, but {pair!r}: {remedy}.") from None
        if not low < high:
            raise OptionError(f"The range of {name} is {pair!r}: {remedy}, with low below high.")
        if not open_ended and np.isinf([low, high]).any():
            raise OptionError(f"The range of {name} is {pair!r}: {remedy}, with finite ends.")
        found[name] = low, high
    return found


def bounds(ranges: Ranges) -> Array:
    """(2, signals) the lows and the highs."""
    return np.reshape(list(ranges.values()), (-1, 2)).T


def in_words(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in values.items())
