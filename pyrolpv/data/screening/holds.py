"""A sensor that is slower than the log, whose value is repeated until the next update.

Its changes come by the clock and have any size. Those of an encoder have one size and come at any
time, and a saturated sensor or a plant at rest repeats itself for long and now and then.
"""

from dataclasses import dataclass

import numpy as np

from pyrolpv.data.arrays import Array, Indices, standardised, thinned
from pyrolpv.data.screening.channel import Channel, Mask
from pyrolpv.data.screening.spikes import LONGEST_DELAY

#: Fewer intervals between updates, or fewer different values, may be regular by chance.
_FEWEST = 8
#: Intervals this many times the median are pauses, and at least this share must not be.
_PAUSE, _STEADY_SHARE = 3, 0.8
#: The intervals of a clock scatter by less than this share of what those of random events do,
_RANDOMNESS = 0.5
#: and by little more than a sample at either end, or this share of their length.
_JITTER = 0.3
#: A change of less than this many of the smallest ones is one count.
_ONE_COUNT = 1.5
#: The share of changes by several counts, or of changes of rate, that no encoder would show.
_TELLING = 0.2
#: How well intervals must agree with multiples of a period (1 is exactly), and up to which one.
_COHERENCE, _MOST_MULTIPLES = 0.7, 6
#: A channel has dynamics if its last value removes this share of what the inputs leave.
_MEMORY, _ROUNDING = 0.5, 1e-12
#: An input that stands still after fewer of the updates than this is not held with them.
_RESTING = 0.05
_MOST_UPDATES = 1_000


@dataclass(frozen=True, eq=False)
class Hold:
    """The samples from one update to the next, on average, and (n,) which are mere repeats."""

    ratio: float
    stale: Mask


def hold(channel: Channel, u: Array) -> Hold | None:
    """How the channel is held, if it is. u is (R, n_u)."""
    fresh = (channel.changes != 0) | (channel.before == 0)
    if np.count_nonzero(~fresh) < _FEWEST:
        return None
    starts = np.flatnonzero(fresh)
    lengths = np.diff(starts, append=len(channel))
    # The ends of an experiment cut its first and last run short.
    whole = (channel.before[starts] > 0) & (channel.after[starts] >= lengths)
    updates, runs = starts[whole], lengths[whole]
    if len(np.unique(channel.values[updates[runs > 1]])) < _FEWEST:
        return None
    ratio = _common_period(runs)
    if ratio is None and np.mean(_several_counts(channel, starts)[whole][runs > 1]) > _TELLING:
        ratio = _steady_ratio(channel, updates, runs)
    if ratio is None or _follows_inputs(channel, u, updates):
        return None
    # In a run that spans several updates the sensor did measure the same value again.
    age = np.arange(len(channel)) - np.repeat(starts, lengths)
    remaining = np.repeat(lengths, lengths) - age
    due = np.round(np.round(age / ratio) * ratio) == age
    return Hold(ratio, ~fresh & ~(due & (remaining > max(ratio / 2, 1))))


def _several_counts(channel: Channel, starts: Indices) -> Mask:
    """Whether the change at each of `starts` is more than an encoder's step to its next level."""
    sizes = np.abs(channel.changes[starts])
    _, level, visits = np.unique(channel.values[starts], return_inverse=True, return_counts=True)
    # The levels of a calibrated sensor are not evenly spaced, but it comes back to them.
    next_level = (np.abs(np.diff(level, prepend=0)) == 1) & (visits[level] > 1)
    return ~next_level & (sizes > _ONE_COUNT * sizes[sizes > 0].min())


def _steady_ratio(channel: Channel, updates: Indices, runs: Indices) -> float | None:
    """The mean length of the `runs` that begin at `updates`, if a clock sets them."""
    if np.median(runs) >= 2 and (ratio := _steady_interval(runs)):
        return ratio
    # Below a ratio of two it is the repeats that come at intervals.
    if np.median(runs[runs > 1]) > 2:
        return None
    repeats = updates[runs > 1]
    interval = _steady_interval(np.diff(repeats)[np.diff(channel.experiments[repeats]) == 0])
    return None if interval is None else interval / (interval - 1)


def _steady_interval(intervals: Indices) -> float | None:
    if len(intervals) < _FEWEST:
        return None
    usual = intervals[intervals < _PAUSE * np.median(intervals)]
    mean = float(usual.mean())
    steady = usual.var() < min(_RANDOMNESS**2 * mean * (mean - 1), 2 + (_JITTER * mean) ** 2)
    if not steady or len(usual) < _STEADY_SHARE * len(intervals):
        return None
    return mean


def _common_period(runs: Indices) -> float | None:
    """The period of a sensor that is slow and coarse too, so that many updates change nothing."""
    period = float(runs[runs <= 1.5 * np.quantile(runs, 0.05)].mean())
    short = runs[runs < (_MOST_MULTIPLES + 0.5) * period]
    multiples = np.maximum(np.round(short / period), 1)
    # An encoder at a few steady speeds has such multiples too, but each for a long while.
    mixed = np.count_nonzero(np.diff(multiples)) > _TELLING * np.count_nonzero(multiples > 1)
    if period < 2 or len(short) < 4 * _FEWEST or len(np.unique(multiples)) < 3 or not mixed:
        return None
    period = float(short.sum() / multiples.sum())
    skipped = short[multiples > 1]
    coherent = min(np.cos(2 * np.pi * v / period).mean() for v in (short, skipped)) > _COHERENCE
    return period if coherent and len(skipped) >= _FEWEST else None


def _follows_inputs(channel: Channel, u: Array, updates: Indices) -> bool:
    """Whether the channel stands still because the inputs do: it sums pulses, or is static."""
    k = thinned(updates, _MOST_UPDATES)
    values, last = channel.values[k], channel.values[k - 1]
    static = dynamic = np.inf
    for delay in range(LONGEST_DELAY + 1):
        rows = channel.rows[k] - delay
        earlier, now, later = u[np.clip([rows - 1, rows, rows + 1], 0, len(u) - 1)]
        if ((now != earlier) & (later == earlier)).any(axis=1).all():
            return True
        stepping = (now == later).mean(axis=0) > _RESTING
        if (now != earlier)[:, stepping].any(axis=1)[rows > 0].all():
            static = min(static, _unexplained(np.hstack([earlier, now]), values))
            dynamic = min(dynamic, _unexplained(np.column_stack([earlier, now, last]), values))
    return static < np.inf and dynamic > (1 - _MEMORY) * static - _ROUNDING


def _unexplained(regressors: Array, target: Array) -> float:
    table, wanted = standardised(regressors), standardised(target)
    return float((wanted - table @ np.linalg.lstsq(table, wanted)[0]).var())
