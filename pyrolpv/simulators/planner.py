"""Where each run starts, and what its inputs are.

Each input steps between random levels, which it holds for up to a few of the plant's rise times.
The levels lie as far apart as the envelope allows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy.signal import fftconvolve
from scipy.stats import qmc

from pyrolpv.data.arrays import Array
from pyrolpv.simulators.description import Description
from pyrolpv.simulators.pilot import Pace
from pyrolpv.simulators.ranges import Ranges, bounds
from pyrolpv.simulators.running import Request, Run, Start

#: In samples: the budget if nothing is asked, and the least.
USUAL_BUDGET, LEAST_BUDGET = 10_000, 400
#: The longest hold in rise times, and how many times shorter the shortest is.
_LONGEST_HOLD, _SPAN = 4, 16
#: In samples: the least of the longest hold, and the shortest planned run.
_LEAST_LONGEST, _SHORTEST_RUN = 32, 100
#: Starts keep to this share of the envelope, since one on its edge would end at once.
_INNER = 0.9
#: The least and the most of the way to the envelope's edge that a run's steps are to cover. The
#: step tests tell that only roughly, and a run that is too bold ends early and so costs little.
_EXCURSIONS = 0.4, 1.5
#: The share of the runs that are to end at the edge, and the most that steps grow for that.
_ENDED, _BOLDEST = 0.4, 4.0
#: They have at least so many settling times for that.
_SETTLINGS = 4
#: In halves of a range: from anywhere in it, this reaches all of it.
_WHOLE = 2.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Planner:
    """An endless sequence of runs, of which every stretch is spread evenly.

    Attributes:
        conditions: The part of the envelope in which a start can be placed.
        first_input: (n_u,) the input of the step tests, unless a trim takes its place.
        rests_at_any_input: Whether a run may begin at its own mean input, or has to move there.
        has_trim: Whether the user has said which input holds the start.
        budget: The samples that there will roughly be.
        largest_sizes: In halves of its range, the farthest that a level may lie from its mean.
        boldness: How many times larger the steps may be than the step tests say.
    """

    inputs: Ranges
    parameters: Ranges
    conditions: Ranges
    first_input: Array
    rests_at_any_input: bool
    has_trim: bool
    pace: Pace
    budget: int
    seed: int
    largest_sizes: Array | float = _WHOLE
    boldness: float = 1.0

    @classmethod
    def of(cls, plant: Description, pace: Pace, budget: int, seed: int) -> Self:
        names = "inputs", "parameters", "conditions", "first_input", "rests_at_any_input"
        own = {name: getattr(plant, name) for name in names}
        return cls(**own, has_trim=plant.u0 is not None, pace=pace, budget=budget, seed=seed)

    @property
    def length(self) -> int:
        """The samples in a run: enough to settle often, and few enough to spread many runs."""
        # Within an envelope a run may cover only a part of the inputs' ranges.
        means = len(self.inputs) if self.pace.reach.size and not self.has_trim else 0
        runs = 12 * (2 + len(self.parameters) + len(self.conditions) + means)
        wanted = max(min(8 * self.pace.settling, self.budget // runs), _SHORTEST_RUN)
        return min(wanted, self.budget // 16)

    def after(self, runs: Sequence[Run], envelope: Ranges) -> Self:
        """Bolder, if too few of these runs came to the envelope's edge."""
        reached = [1.0 if run.outside else _share_of_room(run.watched, envelope) for run in runs]
        return replace(self, boldness=1 / max(np.quantile(reached, 1 - _ENDED), 1 / _BOLDEST))

    def start(self, index: int) -> Start:
        """A place in the envelope, and a mean input that it allows."""
        ranges = {**self.parameters, **self.conditions}
        sequence = qmc.Halton(len(ranges) + len(self.inputs), seed=self.seed)
        shares, on_u = np.split(sequence.fast_forward(index).random()[0], [len(ranges)])
        shares[len(self.parameters) :] = 0.5 + _INNER * (shares[len(self.parameters) :] - 0.5)
        low, high = bounds(ranges)
        values = dict(zip(ranges, (low + (high - low) * shares).tolist(), strict=True))
        low, high = _window(bounds(self.inputs), self.first_input, self._lasting_sizes)
        return Start(values, low + (high - low) * on_u)

    def request(self, index: int) -> Request:
        rng, (values, mean) = np.random.default_rng([self.seed, index]), self.start(index)
        levels = np.column_stack([self._levels(rng) for _ in self.inputs])
        least, most = np.log(_EXCURSIONS)
        # Each input has its own, so that some runs move one input far and the others little.
        excursions = self.boldness * np.exp(rng.uniform(least, most, len(self.inputs)))
        sizes = np.minimum(self._sizes(levels, excursions), self.largest_sizes)
        # At the end of a range half of the levels' span would be cut off.
        low, high = bounds(self.inputs)
        margin = np.minimum(sizes * (high - low) / 4, np.abs(mean - self.first_input))
        mean = mean.clip(low + margin, high - margin)
        first = mean if self.rests_at_any_input else self.first_input
        inputs = partial(_inputs, bounds(self.inputs), mean - first, levels[: self.length], sizes)
        return Request(Start(values, first), inputs)

    def _levels(self, rng: np.random.Generator) -> Array:
        """From 0 to 1, for a run or longer. A short run must not be violent to get as far."""
        total = max(self.length, _SETTLINGS * self.pace.settling if self.pace.reach.size else 0)
        longest = min(max(_LONGEST_HOLD * self.pace.rise, _LEAST_LONGEST), self.length / 4)
        holds = np.ceil(longest / _SPAN ** rng.random(total)).astype(int)
        count = np.searchsorted(holds.cumsum(), total) + 1
        return rng.random(count).repeat(holds[:count])[:total]

    def _sizes(self, levels: Array, excursions: Array) -> Array:
        """(n_u,) how far the levels may lie from their mean, by the step responses."""
        reach, count = self.pace.reach, len(levels)
        if not reach.size:
            return np.full(len(self.inputs), _WHOLE)
        if self.pace.is_unstable:
            # It leaves in any case, so the inputs only must not hasten that much.
            count = min(max(len(reach) // 3, 2), count)
        changes = np.diff(2 * levels[:count] - 1, axis=0, prepend=0)
        path = fftconvolve(_extended(reach, count), changes[:, None], axes=0)[:count]
        return self._allowed(np.abs(path).max(axis=(0, 1)) / excursions)

    @cached_property
    def _lasting_sizes(self) -> Array:
        """(n_u,) how far a mean input may lie from the first, by the ends of those responses."""
        if not self.pace.reach.size:
            return np.full(len(self.inputs), _WHOLE)
        ends = _extended(self.pace.reach, max(self.length, len(self.pace.reach) + 1))[-1]
        return self._allowed(np.abs(ends).max(axis=0))

    def _allowed(self, shares: Array) -> Array:
        """The inputs that matter to the envelope share its room, as independent errors add up."""
        count = max(np.minimum(shares, 1).sum(), 1)
        return np.minimum(1 / (np.sqrt(count) * shares + 1e-300), _WHOLE)


def _share_of_room(watched: Array, envelope: Ranges) -> float:
    """The most of its way from the start to an edge that a signal has gone."""
    gone = np.abs([watched.min(axis=0), watched.max(axis=0)] - watched[0])
    return float(np.max(gone / (np.abs(bounds(envelope) - watched[0]) + 1e-300)))


def _extended(responses: Array, count: int) -> Array:
    """To `count` samples, along the line through their second half."""
    half = responses[len(responses) // 2 :].reshape(-1, responses[0].size)
    t = np.arange(len(half)) - (len(half) - 1) / 2
    slopes = t @ half / (t @ t)
    # A line through what still rings has a slope too, which is no drift.
    slopes *= np.abs(slopes) * t.std() > 0.7 * half.std(axis=0)
    more = half.mean(axis=0) + np.outer(t[-1] + 1 + np.arange(count), slopes)
    return np.concatenate([responses, more.reshape(count, *responses.shape[1:])])[:count]


def _window(ranges: Array, middle: Array, sizes: Array) -> tuple[Array, Array]:
    """The part of the ranges that is within `sizes` times half of them from `middle`."""
    reach = sizes * np.ptp(ranges, axis=0) / 2
    return (middle - reach).clip(*ranges), (middle + reach).clip(*ranges)


def _inputs(ranges: Array, shift: Array, levels: Array, sizes: Array, u0: Array) -> Array:
    """(N, n_u). The mean moves by `shift` over the first third, so that no large step is needed."""
    means = u0 + np.outer(np.minimum(np.linspace(0, 3, len(levels)), 1), shift)
    low, high = _window(ranges, means, sizes)
    # Some simulators finish their start in the first step, and jump to that step's input. So it
    # is the one that holds the start.
    return np.vstack([u0, (low + (high - low) * levels)[1:]])
