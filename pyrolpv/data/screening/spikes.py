"""Wild samples in a state or an output.

A sample is wild if putting another value in its place leaves the record around it predictable. A
true disturbance fails this test, since the samples after it still show the plant's response.
"""

import numpy as np
import scipy.ndimage

from pyrolpv.data.arrays import Array, Indices, thinned
from pyrolpv.data.screening.arx import LAGS, Predictor
from pyrolpv.data.screening.channel import LONGEST_BURST, Channel, Mask, largest_near

#: Fewer samples do not show what is usual.
_FEWEST = 30
#: In spreads of the signal. A smaller fault does a fit little harm.
_SMALLEST = 0.5
#: The first change of a fast transient is at most this many times the second.
_FASTEST_DECAY = 1_000
#: In ranges of all other values: one that is this far off, however often, stands for "no reading".
_PLACEHOLDER = 100
#: An encoder at rest flickers by a count or two.
_FLICKER = 3.5
#: In medians of a magnitude: four standard deviations of normal noise.
_UNUSUAL = 6.0
#: A wild sample is this many times any error that is left near it,
_ABOVE_NEIGHBOURS = 5.0
#: and this many times the error that one sample in a hundred has, which heavy tails raise.
_ABOVE_TAIL, _TAIL = 3.0, 0.99
#: If a larger share stands out, that is the nature of the signal.
_MOST_WILD = 0.1
#: The longest dead time, in samples, after which a spike is put down to an input.
LONGEST_DELAY = 30
#: With fewer steps or pulses in an input than this, a spike may follow them by chance.
_FEWEST_MOVES = 3
_MOST_MOVES, _MOST_SORTED = 300, 20_000
#: How far a nonlinear plant's response to a move may exceed the usual one.
_GAIN_RANGE = 4.0


def predictable(channel: Channel) -> Mask:
    """(n,) the samples whose experiment is long enough for a `Predictor`."""
    kept = channel.before + channel.after + 1 >= 2 * LAGS
    return kept & (np.count_nonzero(kept) >= _FEWEST)


def wild_samples(channel: Channel, u: Array, spread: float | None = None) -> Mask:
    """(n,) which samples are wild, under the inputs u (R, n_u).

    Their size is judged against `spread`, by default the channel's own.
    """
    wild = placeholders(channel)
    kept = ~wild
    kept[kept] = predictable(channel.only(kept))
    if kept.any():
        wild[kept] = _wild(channel.only(kept), u, spread)
    return wild


def placeholders(channel: Channel) -> Mask:
    """(n,) a code such as -9999 that a logger writes for as long as a sensor fails."""
    values = channel.values
    for extreme in (values.min(initial=np.inf), values.max(initial=-np.inf)):
        same = values == extreme
        lasts = (same & (channel.median == extreme)).any()
        if lasts and same.mean() < _MOST_WILD:
            others = values[~same]
            far = np.abs(others - extreme).min() > _PLACEHOLDER * np.ptp(others)
            if far and len(np.unique(others)) >= _FEWEST:
                return same
    return np.zeros(len(values), dtype=bool)


def _wild(channel: Channel, u: Array, spread: float | None) -> Mask:
    steps = np.abs(channel.changes)
    smallest = max(
        _SMALLEST * (channel.median.std() if spread is None else spread),
        _FLICKER * steps.min(where=steps > 0, initial=np.inf),
    )
    off = channel.excursions > smallest
    if off.any():
        off[_plausible_ends(channel, smallest)] = False
    if not off.any():
        return off
    gross = off & (channel.excursions > _UNUSUAL * _typical(channel.excursions))
    wild = _confirmed(channel, u, Predictor(channel, u, gross), off, smallest)
    if wild.any():
        # The first model has missed true peaks, and may have learnt from the smaller spikes.
        wild = _confirmed(channel, u, Predictor(channel, u, wild), off, smallest)
    if wild.any():
        wild[wild] = channel.excursions[wild] > _provoked(channel, u, wild)
        # The input before a record is unknown, so it may open with a jump like its true ones.
        largest = channel.excursions.max(where=~wild, initial=0)
        wild &= (channel.before > 0) | (channel.excursions > _GAIN_RANGE / 2 * largest)
    return wild & (wild.mean() <= _MOST_WILD)


def _sample(values: Array) -> Array:
    # An odd stride is less likely to match a period.
    return values[:: len(values) // _MOST_SORTED | 1]


def _typical(sizes: Array) -> float:
    return float(np.median(_sample(sizes)))


def _plausible_ends(channel: Channel, smallest: float) -> Indices:
    """The first and last samples that get the benefit of the doubt, having only one neighbour."""
    values, changes = channel.values, channel.changes
    first, last = np.flatnonzero(channel.before == 0), np.flatnonzero(channel.after == 0)
    usual = (values > channel.median.min() - smallest) & (values < channel.median.max() + smallest)
    # A plant may start anywhere, and then settle within a few samples.
    jump, second = (changes[first + k] * np.sign(changes[first + 1]) for k in (1, 2))
    settles = second > np.maximum(_UNUSUAL * _typical(np.abs(changes)), jump / _FASTEST_DECAY)
    strange = ~usual[first]
    always = np.count_nonzero(strange) > max(1, len(first) / 2)
    return np.r_[first[~strange | settles | always], last[usual[last]]]


def _confirmed(channel: Channel, u: Array, model: Predictor, off: Mask, smallest: float) -> Mask:
    """(n,) those of the samples that are `off` their neighbours which the model calls wild."""
    errors = np.abs(model.errors(channel.values, u))
    # Within a burst one wild sample may predict the next.
    reach = LONGEST_BURST - 1
    wild = off & largest_near(errors > _UNUSUAL * _typical(errors), reach, reach)
    while wild.any():
        # Starting from the median keeps the precision beside a value such as 1e30.
        values, left = model.interpolated(np.where(wild, channel.median, channel.values), u, wild)
        left = np.abs(left)
        k = np.flatnonzero(wild)
        nearby = left.take(k + np.arange(-LAGS, LAGS + 1)[:, None], mode="clip").max(axis=0)
        least = max(smallest, _ABOVE_TAIL * np.quantile(_sample(left), _TAIL))
        cleared = np.abs(channel.values - values)[k] <= np.maximum(
            _ABOVE_NEIGHBOURS * nearby, least
        )
        if not cleared.any():
            break
        wild[k[cleared]] = False
    return wild


def _provoked(channel: Channel, u: Array, asked: Mask) -> Array:
    """The excursion that a step or pulse of an input may cause, at each of the `asked` samples.

    This needs no linear model, only that the channel usually jumps after such a move.
    """
    excursions, rows = np.full(len(u) + LONGEST_DELAY, np.nan), channel.rows[asked]
    excursions[channel.rows] = channel.excursions
    largest = np.zeros(len(rows))
    for column in u.T:
        source = Channel.of(column, np.zeros(len(u), dtype=np.int64))
        steps, pulses = _rare(np.abs(source.changes)), _rare(source.excursions)
        delay = LONGEST_DELAY if np.count_nonzero(steps) >= _FEWEST_MOVES else LAGS
        after_pulses = _response(excursions, pulses, rows, LONGEST_DELAY)
        count = scipy.ndimage.label(pulses)[1]
        if count < _FEWEST_MOVES and pulses.max() <= np.ptp(source.median):
            # A pulse within the input's range cannot take the channel far beyond its own.
            after_pulses = np.minimum(after_pulses, np.ptp(channel.median))
        largest = np.max([largest, after_pulses, _response(excursions, steps, rows, delay)], axis=0)
    return largest


def _rare(sizes: Array) -> Array:
    """The sizes that stand out from the others, and zeros elsewhere."""
    usual = min(_UNUSUAL * _typical(sizes), np.quantile(_sample(sizes), _TAIL))
    return np.where(sizes > usual, sizes, 0)


def _response(excursions: Array, moves: Array, rows: Indices, delay: int) -> Array:
    """The most that `moves` (R,) of up to `delay` rows earlier may cause at each of `rows`."""
    k, delays = thinned(np.flatnonzero(moves), _MOST_MOVES), np.arange(delay + 1)
    if not len(k):
        return np.zeros(len(rows))
    ratios = np.ma.masked_invalid(excursions[k[:, None] + delays] / moves[k, None])
    gains = _GAIN_RANGE * np.ma.median(ratios, axis=0).filled(0)
    return (gains * moves.take(rows[:, None] - delays, mode="clip")).max(axis=1)
