"""Wild samples in a state or an output.

A sample is wild if putting another value in its place leaves the record around it predictable. A
true disturbance fails this test, since the samples after it still show the plant's response.
"""

import numpy as np

from pyrolpv.data.arrays import Array
from pyrolpv.training.screening.channel import LONGEST_BURST, Channel, Mask, largest_near, some
from pyrolpv.training.screening.predictor import LAGS, Predictor

#: Fewer samples do not show what is usual.
_FEWEST = 30
#: In spreads of the signal. A smaller fault does a fit little harm.
_SMALLEST = 0.5
#: At an end only one side speaks against a sample, and fast transients are common there.
_SMALLEST_AT_ENDS = 2.0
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
#: With fewer moves of an input than this, a late spike may follow one by chance.
_FEWEST_MOVES, _MOST_MOVES = 3, 300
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
    kept, wild = predictable(channel), np.zeros(len(channel), dtype=bool)
    if kept.any():
        wild[kept] = _wild(channel.only(kept), u, spread)
    return wild


def _wild(channel: Channel, u: Array, spread: float | None) -> Mask:
    smallest = _smallest(channel, channel.median.std() if spread is None else spread)
    off = channel.excursions > smallest
    if not off.any():
        return off
    gross = off & (channel.excursions > _UNUSUAL * _typical(channel.excursions))
    wild = _confirmed(channel, u, Predictor(channel, u, gross), off, smallest)
    if wild.any():
        # The first model has missed true peaks, and may have learnt from the smaller spikes.
        wild = _confirmed(channel, u, Predictor(channel, u, wild), off, smallest)
    if wild.any():
        wild[wild] = channel.excursions[wild] > _provoked(channel, u, wild)
    return wild & (wild.mean() <= _MOST_WILD)


def _typical(sizes: Array) -> float:
    return float(np.median(sizes))


def _smallest(channel: Channel, spread: float) -> Array:
    """(n,) the least fault that counts at each sample."""
    steps = np.abs(channel.changes)
    resolution = steps.min(where=steps > 0, initial=np.inf)
    at_end = (channel.before == 0) | (channel.after == 0)
    return np.maximum(spread * np.where(at_end, _SMALLEST_AT_ENDS, _SMALLEST), _FLICKER * resolution)


def _confirmed(channel: Channel, u: Array, model: Predictor, off: Mask, smallest: Array) -> Mask:
    """(n,) those of the samples that are `off` their neighbours which the model calls wild."""
    errors = np.abs(model.errors(channel.values, u))
    # Within a burst one wild sample may predict the next.
    reach = LONGEST_BURST - 1
    wild = off & largest_near(errors > _UNUSUAL * _typical(errors), reach, reach)
    while wild.any():
        # Starting from the median keeps the precision beside a value such as 1e30.
        values, left = model.interpolated(np.where(wild, channel.median, channel.values), u, wild)
        left = np.abs(left)
        nearby = _ABOVE_NEIGHBOURS * largest_near(left, LAGS, LAGS)
        limit = np.maximum(np.maximum(nearby, smallest), _ABOVE_TAIL * np.quantile(left, _TAIL))
        cleared = wild & (np.abs(channel.values - values) <= limit)
        if not cleared.any():
            break
        wild &= ~cleared
    return wild


def _provoked(channel: Channel, u: Array, asked: Mask) -> Array:
    """The excursion that a step or pulse of an input may cause, at each of the `asked` samples.

    This needs no linear model, only that the channel usually jumps after such a move.
    """
    excursions, rows = np.zeros(len(u) + LONGEST_DELAY), channel.rows[asked]
    excursions[:] = np.nan
    excursions[channel.rows] = channel.excursions
    largest = np.zeros(len(rows))
    for column in u.T:
        source = Channel.of(column, np.zeros(len(u), dtype=np.int64))
        for sizes in (np.abs(source.changes), source.excursions):
            moves = np.where(sizes > _UNUSUAL * _typical(sizes), sizes, 0)
            k = some(np.flatnonzero(moves), _MOST_MOVES)
            if not len(k):
                continue
            delays = np.arange(1 + (LONGEST_DELAY if len(k) >= _FEWEST_MOVES else LAGS))
            ratios = np.ma.masked_invalid(excursions[k[:, None] + delays] / moves[k, None])
            gains = np.ma.median(ratios, axis=0).filled(0)
            causes = moves.take(rows[:, None] - delays, mode="clip")
            largest = np.maximum(largest, (causes * gains).max(axis=1))
    return _GAIN_RANGE * largest
