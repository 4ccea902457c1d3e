"""Step tests, which tell the planner how fast the plant is and how far each input moves it."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from pyrolpv.data.arrays import Array
from pyrolpv.errors import OptionError
from pyrolpv.simulators.description import Call, Description
from pyrolpv.simulators.ranges import bounds, in_words
from pyrolpv.simulators.running import Request, Run, Start

#: Of half an input's range: the first step within an envelope, and the largest.
_SMALL_STEP, _LARGE_STEP = 0.05, 0.8
_SHORTEST, _FEWEST_INSIDE = 32, 4
#: A test that fails so many times more is taken to fail by its step.
_RETRIES = 2
#: A response that grows by more in the second half of its test is unstable. A double integrator
#: has 4.
_GROWTH = 6.0


class Pace(NamedTuple):
    """What the step tests show.

    Attributes:
        rise: The samples in which a typical response gets 63% of the way, apart from any drift.
        settling: The samples that the slowest one takes to end.
        reach: (samples, envelope, n_u) the step responses of the envelope's signals, to half an
            input's range, as shares of the way to the edge.
        is_unstable: Whether they grow exponentially.
    """

    rise: int
    settling: int
    reach: Array
    is_unstable: bool = False


def nominal_start(plant: Description) -> Start:
    """The middle of all ranges. An x0 that is given as numbers stays as it is."""
    ranges = {**plant.parameters, **(plant.conditions if isinstance(plant.start, Call) else {})}
    return Start({name: sum(ends) / 2 for name, ends in ranges.items()}, plant.first_input)


def pace(
    plant: Description, make: Callable[[Mapping[str, Request]], dict[str, Run]], longest: int
) -> Pace | None:
    """From tests that grow up to `longest` samples until the plant settles; None if they fail."""
    lengths = [n for n in (longest // 4**i for i in range(10)) if n >= _SHORTEST] or [_SHORTEST]
    length, step = lengths.pop(), _SMALL_STEP if plant.envelope else _LARGE_STEP / 2
    sizes, start = np.full(len(plant.inputs), step), nominal_start(plant)
    while True:
        # The first run has no step, so that the others show only what their steps cause.
        moves = np.vstack([0 * sizes, np.diag(sizes)])
        requests = {
            f"step{i}_{length}_{move.sum():g}": Request(
                start, partial(_stepped, bounds(plant.inputs), move, length), keeps_states=False
            )
            for i, move in enumerate(moves)
        }
        runs = make(requests)
        for _ in range(_RETRIES):
            runs |= make({name: each for name, each in requests.items() if name not in runs})
        if len(runs) < len(requests):
            if sizes.max() <= _SMALL_STEP / 4:
                return None
            sizes, lengths = sizes / 4, []
            continue
        still, *stepped = (runs[name] for name in requests)
        count = _samples_inside(plant, [still, *stepped])
        shown, watched = _responses(plant, still, stepped, count)
        is_silent = ~np.abs(shown).any(axis=(0, 1)) & (sizes < _LARGE_STEP)
        rise, settling, drifts = _times(shown)
        if count == length and lengths and (drifts or 3 * settling > length or is_silent.all()):
            length = lengths.pop()
        elif count == length and is_silent.any() and sizes.min() >= step:
            # Friction or a dead zone may hide a small step.
            sizes = np.where(is_silent, np.minimum(4 * sizes, _LARGE_STEP), sizes)
        else:
            break
    ends = np.abs(shown[[count // 2 - 1, -1]]).reshape(2, -1)
    is_unstable = count < length and (ends[1] > _GROWTH * ends[0])[ends[1] > 0].mean() > 0.5
    if count < length:
        rise = min(rise, count // 8)
    return Pace(rise, settling, watched / _room(plant, still)[:, None], bool(is_unstable))


def _stepped(ranges: Array, move: Array, length: int, u0: Array) -> Array:
    """A step at the first sample, of `move` times half the ranges, towards their middle."""
    towards = np.where(u0 > ranges.mean(axis=0), -1, 1)
    return np.tile(u0 + towards * move * np.ptp(ranges, axis=0) / 2, (length, 1))


def _samples_inside(plant: Description, runs: list[Run]) -> int:
    shortest = min(runs, key=lambda run: len(run.u))
    if not len(runs[0].u):
        name = next(iter(runs[0].outside))
        raise OptionError(
            f"The start is outside the envelope: {in_words(runs[0].outside)}, where {name} is to "
            f"be within {plant.envelope[name]}. Widen the envelope, start inside it, or give "
            "settle= the time that the plant needs to get there."
        )
    if len(shortest.u) < _FEWEST_INSIDE:
        raise OptionError(
            f"The plant leaves its envelope within {_FEWEST_INSIDE} samples of a small step: "
            f"{in_words(shortest.outside)}. Give u0, the input that holds the start, a shorter dt, "
            "narrower ranges of the inputs or a wider envelope."
        )
    return len(shortest.u)


def _responses(
    plant: Description, still: Run, stepped: list[Run], count: int
) -> tuple[Array, Array]:
    """(count, signals, n_u) of the outputs or else the states, and of the envelope's signals."""
    half = np.ptp(bounds(plant.inputs), axis=0) / 2
    steps = [((run.u[0] - still.u[0]) / half).sum() for run in stepped]

    def of(key: str) -> Array:
        changes = [getattr(run, key)[:count] - getattr(still, key)[:count] for run in stepped]
        return np.stack(changes, axis=2) / steps

    return of("y" if still.y.size else "x"), of("watched")


def _times(responses: Array) -> tuple[int, int, bool]:
    """The rise and the settling as in `Pace`, and whether any response is still on its way."""
    peaks = np.abs(responses).max(axis=0)
    # An input that hardly moves a signal says little of its speed.
    curves = (responses / (peaks + 1e-300))[:, peaks > 0.05 * peaks.max(axis=1, keepdims=True)]
    if not curves.size:
        return 1, 1, False
    t = np.linspace(0, 1, len(curves))
    slopes, levels = np.polyfit(t[len(t) // 2 :], curves[len(t) // 2 :], 1)
    energies = np.cumsum((curves - levels - np.outer(t, slopes)) ** 2, axis=0)
    # A lag has spent 95% of this energy after one and a half time constants.
    ends = 2 * (1 + (energies < 0.95 * energies[-1]).sum(axis=0))
    settling = ends.max(initial=1, where=energies[-1] > 1e-4 * len(t))
    steady = np.abs(curves - np.outer(t, slopes))
    rises = 1 + (steady >= 0.63 * steady.max(axis=0)).argmax(axis=0)
    return int(np.median(rises)), int(settling), bool(np.abs(slopes).max() > 0.2)


def _room(plant: Description, still: Run) -> Array:
    """(envelope,) half of each range, or the way from the start to its only end."""
    ends = bounds(plant.envelope)
    half = (ends[1] - ends[0]) / 2
    return np.where(np.isfinite(half), half, np.abs(ends - still.watched[0]).min(axis=0) + 1e-300)
