"""The words for what screening found."""

import math
from dataclasses import dataclass

import numpy as np

from pyrolpv.data.arrays import Indices
from pyrolpv.data.dataset import counted

_MOST_NAMES, _MOST_PLACES = 5, 3
_SIGNALS = {"x": "state", "u": "input", "y": "output"}


@dataclass(frozen=True, eq=False)
class Finding:
    """The rows of the table at which a channel has a fault, and its ratio or period if any."""

    name: str
    rows: Indices
    number: float = 0.0


def wild(signal: str, found: list[Finding], experiments: Indices) -> str:
    """`signal` is "x", "u" or "y", and `experiments` (R,) has each row's experiment."""
    remedy = {
        "x": "Such samples are interpolated for training.",
        "u": "The plant shows no response, so such samples are interpolated for training.",
        "y": "Such samples are left out of training.",
    }[signal]
    return (
        f"{_subject(signal, found, 'has', 'have')} {counted(_total(found), 'wild sample')}, at "
        f"{_places(found, experiments)}. {remedy} Check the sensor and the logger. If these are "
        "real events, sample faster, so that each lasts for more than three samples."
    )


def doubtful(found: list[Finding], experiments: Indices) -> str:
    return (
        f"{_subject('u', found, 'has', 'have')} {counted(_total(found), 'sample')} outside "
        f"the usual range, at {_places(found, experiments)}. The plant may have felt such a spike, "
        "so it is kept, and may dominate the fit. If it is a wild value of the logger, put the "
        "true one in its place; if not, split the record there into experiments."
    )


def held(signal: str, found: list[Finding]) -> str:
    ratios = " or ".join(list(dict.fromkeys(f"{f.number:.3g}" for f in found))[:_MOST_NAMES])
    remedy = {
        "x": "interpolated for training, which hides what happens between updates. If you can, "
        "log the state as fast as the inputs, or give the slow sensor in y instead of x",
        "y": "left out of training as missing. To say so yourself, put NaN between the updates",
    }[signal]
    return (
        f"{_subject(signal, found, 'is', 'are')} held between the updates of a slower sensor, "
        f"which come about every {ratios} samples. That would look like a delay in the plant, so "
        f"the {counted(_total(found), 'repeat')} are {remedy}."
    )


def wrapped(signal: str, found: list[Finding], experiments: Indices) -> str:
    period = found[0].number
    text = "2 * numpy.pi" if period == 2 * math.pi else f"{period:.4g}"
    return (
        f"{_subject(signal, found, 'jumps', 'jump')} from one end of the range to the other, like "
        f"an angle that wraps, at {_places(found, experiments)}. No smooth model can follow that. "
        f"If it is an angle, pass numpy.unwrap(angle, period={text}) in its place, with the exact "
        "size of one turn as the period."
    )


def _total(found: list[Finding]) -> int:
    return sum(len(finding.rows) for finding in found)


def _subject(signal: str, found: list[Finding], singular: str, plural: str) -> str:
    names = _first([finding.name for finding in found[:_MOST_NAMES]], len(found))
    if len(found) == 1:
        return f"The {_SIGNALS[signal]} {names} {singular}"
    return f"The {_SIGNALS[signal]}s {names} {plural}"


def _places(found: list[Finding], experiments: Indices) -> str:
    earliest = sorted((row, i) for i, f in enumerate(found) for row in f.rows[:_MOST_PLACES])
    places = []
    for row, i in earliest[:_MOST_PLACES]:
        place = f"sample {row - np.searchsorted(experiments, experiments[row])}"
        if experiments[-1] > 0:
            place += f" of experiment {experiments[row]}"
        places.append(f"{place} in {found[i].name}" if len(found) > 1 else place)
    return f"{_first(places, _total(found))} (counted from 0)"


def _first(items: list[str], total: int) -> str:
    text = ", ".join(items)
    return f"{text} and {total - len(items):,} more" if total > len(items) else text
