"""Where each run starts, and what its inputs are.

Each input steps between random levels. A run draws one time scale for each, from a few samples up
to the plant's settling time. Its levels then lie as far apart as the envelope allows at that speed.
"""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from scipy.signal import fftconvolve
from scipy.stats import qmc

from pyrolpv.data.arrays import Array
from pyrolpv.simulators.description import Description
from pyrolpv.simulators.pilot import Pace
from pyrolpv.simulators.ranges import Ranges, bounds
from pyrolpv.simulators.running import Request, Start

#: In samples: the budget if nothing is asked, and the least.
USUAL_BUDGET, LEAST_BUDGET = 10_000, 400
#: In samples: the shortest time scale, the least of the longest, and the shortest planned run.
_FASTEST, _LEAST_SLOWEST, _SHORTEST_RUN = 3, 12, 100
#: Starts keep to this share of the envelope, since one on its edge would end at once.
_INNER = 0.9
#: The share of the way to the envelope's edge that a run's steps are to cover.
_EXCURSION = 0.7
#: In halves of a range: from anywhere in it, this reaches all of it.
_WHOLE = 2.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Planner:
    """An endless sequence of runs, of which every stretch is spread evenly.

    Attributes:
        conditions: The part of the envelope in which a start can be placed.
        first_input: (n_u,) the input of the step tests, unless a trim takes its place.
        rests_at_any_input: Whether a run may begin at its own mean input, or has to move there.
        budget: The samples that there will roughly be.
        largest_sizes: In halves of its range, the farthest that a level may lie from its mean.
    """

    inputs: Ranges
    parameters: Ranges
    conditions: Ranges
    first_input: Array
    rests_at_any_input: bool
    pace: Pace
    budget: int
    seed: int
    largest_sizes: Array | float = _WHOLE

    @classmethod
    def of(cls, plant: Description, pace: Pace, budget: int, seed: int) -> Self:
        names = "inputs", "parameters", "conditions", "first_input", "rests_at_any_input"
        own = {name: getattr(plant, name) for name in names}
        return cls(**own, pace=pace, budget=budget, seed=seed)

    @property
    def length(self) -> int:
        """The samples in a run: enough to settle often, and few enough to spread many runs."""
        runs = 12 * (2 + len(self.parameters) + len(self.conditions))
        wanted = max(min(8 * self.pace.settling, self.budget // runs), _SHORTEST_RUN)
        return min(wanted, self.budget // 8)

    def start(self, index: int, inner: float = _INNER) -> Start:
        """A place in the envelope, and a mean input within `inner` of what the envelope allows."""
        ranges = {**self.parameters, **self.conditions}
        sequence = qmc.Halton(len(ranges) + len(self.inputs), seed=self.seed)
        shares, on_u = np.split(sequence.fast_forward(index).random()[0], [len(ranges)])
        shares[len(self.parameters) :] = 0.5 + inner * (shares[len(self.parameters) :] - 0.5)
        low, high = bounds(ranges)
        values = dict(zip(ranges, (low + (high - low) * shares).tolist(), strict=True))
        low, high = _window(bounds(self.inputs), self.first_input, self._lasting_sizes)
        return Start(values, low + (high - low) * (0.5 + inner * (on_u - 0.5)))

    def request(self, index: int) -> Request:
        rng, (values, mean) = np.random.default_rng([self.seed, index]), self.start(index)
        levels = np.column_stack([self._levels(rng) for _ in self.inputs])
        first = mean if self.rests_at_any_input else self.first_input
        sizes = np.minimum(self._sizes(levels), self.largest_sizes)
        inputs = partial(_inputs, bounds(self.inputs), mean - first, levels, sizes)
        return Request(Start(values, first), inputs)

    def _levels(self, rng: np.random.Generator) -> Array:
        """(length,) from 0 to 1. Most runs are slow, since only those take the plant far."""
        slowest = min(max(self.pace.settling, _LEAST_SLOWEST), self.length / 4)
        scale = slowest * (_FASTEST / slowest) ** (rng.random() ** 2)
        holds = np.ceil(scale * rng.uniform(0.2, 1.8, self.length)).astype(int)
        count = np.searchsorted(holds.cumsum(), self.length) + 1
        return rng.random(count).repeat(holds[:count])[: self.length]

    def _sizes(self, levels: Array) -> Array:
        """(n_u,) how far the levels may lie from their mean, by the step responses."""
        reach, count = self.pace.reach, self.length
        if self.pace.is_unstable:
            # It leaves in any case, so the inputs only must not hasten that much.
            count = min(max(len(reach) // 3, 2), count)
        changes = np.diff(2 * levels[:count] - 1, axis=0, prepend=0)
        if not reach.size:
            return np.full(len(self.inputs), _WHOLE)
        path = fftconvolve(_extended(reach, count), changes[:, None], axes=0)[:count]
        return self._allowed(np.abs(path).max(axis=(0, 1)) / _EXCURSION)

    @property
    def _lasting_sizes(self) -> Array:
        """(n_u,) how far a mean input may lie from the first, by the ends of those responses."""
        if not self.pace.reach.size:
            return np.full(len(self.inputs), _WHOLE)
        ends = _extended(self.pace.reach, max(self.length, len(self.pace.reach)))[-1]
        return self._allowed(np.abs(ends).max(axis=0))

    def _allowed(self, shares: Array) -> Array:
        """The inputs that matter to the envelope share its room, as independent errors add up."""
        count = max(np.minimum(shares, 1).sum(), 1)
        return np.minimum(1 / (np.sqrt(count) * shares + 1e-300), _WHOLE)


def _extended(responses: Array, count: int) -> Array:
    """To `count` samples, with the slope of their last quarter."""
    span = max(len(responses) // 4, 1)
    slopes = (responses[-1] - responses[-1 - span]) / span
    more = responses[-1] + np.multiply.outer(np.arange(1, count - len(responses) + 1), slopes)
    return np.concatenate([responses, more])[:count]


def _window(ranges: Array, middle: Array, sizes: Array) -> tuple[Array, Array]:
    """The part of the ranges that is within `sizes` times half of them from `middle`."""
    reach = sizes * np.ptp(ranges, axis=0) / 2
    return (middle - reach).clip(*ranges), (middle + reach).clip(*ranges)


def _inputs(ranges: Array, shift: Array, levels: Array, sizes: Array, u0: Array) -> Array:
    """(N, n_u). The mean moves by `shift` over the first third, so that no large step is needed."""
    means = u0 + np.outer(np.minimum(np.linspace(0, 3, len(levels)), 1), shift)
    low, high = _window(ranges, means, sizes)
    return low + (high - low) * levels
