"""What speaks for a sample that looks wild: another signal explains it, or the plant answers it."""

import numpy as np
import scipy.ndimage
import scipy.signal

from pyrolpv.data.arrays import Array
from pyrolpv.data.screening.channel import LONGEST_BURST, Channel, Mask

#: A sample as logged has to leave at most this share of what it would leave if it were dropped.
_SHARE = 0.5
#: An explanation has to stand out by so many deviations of what chance gives.
_DEVIATIONS = 4.0
#: The late response is a sum of lags, with these time constants in samples, once and twice over.
_TIME_CONSTANTS = (2, 6, 18, 54)


def explained(channel: Channel, asked: Mask, other: Array) -> Mask:
    """(n,) the `asked` samples that are usual for the value that another signal has there.

    So is the force at an end stop, for the position. `other` (R,) is NaN where it is not trusted.
    """
    known = np.flatnonzero(~np.isnan(other[channel.rows]))
    order, found = known[np.argsort(other[channel.rows[known]])], np.zeros_like(asked)
    if asked[order].all():
        return found
    usual = scipy.ndimage.median_filter(channel.values[order], 2 * LONGEST_BURST + 1)
    misses = np.abs(channel.values[order] - usual)
    # A signal that says nothing of this one would explain any sample that falls to the mean.
    chance = _DEVIATIONS * np.sqrt(np.mean(misses[~asked[order]] ** 2))
    found[order] = np.maximum(misses, chance) < _SHARE * channel.excursions[order]
    return found & asked


def answered(output: Channel, cleaned_u: Array, column: int, pulses: Array) -> Mask:
    """(R,) the `pulses` (R,) of one input that the output answers as it does the rest of that.

    A slow plant's answer is lost in the noise of any one step, and shows only over many.

    Args:
        cleaned_u: (R, n_u) the inputs without the pulses.
    """
    # The pulses get a response of their own, so that they cannot bias the rest's.
    signals = np.column_stack([cleaned_u - cleaned_u.mean(axis=0), pulses])
    scales = np.abs(signals).max(axis=0) + 1e-300
    lagged = _lagged(signals / scales)[output.rows]
    terms = np.column_stack([lagged.reshape(len(output), -1), np.ones(len(output))])
    slopes, left = np.linalg.lstsq(terms, output.median)[0], np.zeros(len(pulses))
    left[output.rows] = output.median - terms @ slopes
    impulses = _lagged(np.eye(5 * max(_TIME_CONSTANTS), 1))[:, 0]
    responses = slopes[:-1].reshape(lagged.shape[1:]) @ impulses.T
    usual, own = responses[column], responses[-1]
    energy, pulses = usual @ usual + 1e-300, pulses / scales[column]
    # For each row, the pulse there that would best explain what is left.
    misses = scipy.signal.correlate(left, usual)[len(usual) - 1 :] / energy
    sizes = misses + signals[:, -1] / scales[-1] * (own @ usual) / energy
    chance = _DEVIATIONS * np.median(np.abs(misses)) / 0.6745
    return (np.abs(sizes - pulses) < _SHARE * np.abs(pulses)) & (np.abs(sizes) > chance)


def _lagged(signals: Array) -> Array:
    """(R, signals, lags) each through every lag."""
    found = []
    for pole in np.exp(-1 / np.array(_TIME_CONSTANTS)):
        found.append(scipy.signal.lfilter([0, 1 - pole], [1, -pole], signals, axis=0))
        found.append(scipy.signal.lfilter([1 - pole], [1, -pole], found[-1], axis=0))
    return np.stack(found, axis=2)
