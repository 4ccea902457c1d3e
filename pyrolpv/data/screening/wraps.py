"""An angle that is logged within one turn, and so jumps from one end of its range to the other."""

from dataclasses import dataclass

import numpy as np

from pyrolpv.data.arrays import Array, Indices
from pyrolpv.data.screening.channel import Channel, Mask

#: Periods that need less proof, and how near to one the range must come.
_TURNS, _TOLERANCE = (2 * np.pi, 360.0), 0.03
#: An angle moves by less than this share of a turn in a sample, but for a few wild ones.
_FASTEST, _FEW = 0.25, 0.25
#: The share of the range by which a wrap may overshoot the running median's range.
_MARGIN = 0.1
#: The samples over which the speed before and after a jump is taken, to average out noise.
_SPAN = 5
#: Fewer samples do not show whether a signal is smooth.
_FEWEST = 30


@dataclass(frozen=True, eq=False)
class Wrap:
    """How a channel of n samples wraps.

    Attributes:
        rows: The rows after the jumps.
        unwrapped: (n,) the values without the jumps.
        at_edge: (n,) the samples near an end of the range, which may be just over it.
    """

    period: float
    rows: Indices
    unwrapped: Array
    at_edge: Mask


def wrap(channel: Channel) -> Wrap | None:
    """How the channel wraps, if it does."""
    if len(channel) < _FEWEST:
        return None
    values = channel.values
    # Wild samples would hide the ends of the range.
    margin = _MARGIN * np.ptp(channel.median)
    inside = (values >= channel.median.min() - margin) & (values <= channel.median.max() + margin)
    for part in (channel,) if inside.all() else (channel, channel.only(inside)):
        if found := _jumps(part):
            period, k = found
            turns = np.zeros(len(channel))
            turns[np.searchsorted(channel.rows, part.rows[k])] = np.sign(part.changes[k])
            middle = (part.values.min() + part.values.max()) / 2
            at_edge = np.abs(np.abs(values - middle) / period - 0.5) < _MARGIN
            return Wrap(period, part.rows[k], values - period * turns.cumsum(), at_edge)
    return None


def _jumps(channel: Channel) -> tuple[float, Indices] | None:
    """The period and the samples after the jumps, if they are wraps."""
    values, changes, extent = channel.values, channel.changes, float(np.ptp(channel.values))
    sizes = np.abs(changes)
    k = np.flatnonzero(sizes > (1 - _FASTEST) * extent)
    if not len(k) or np.count_nonzero(sizes > _FASTEST * extent) > len(k) / (1 - _FEW):
        return None
    depths = np.minimum(values - values.min(), values.max() - values)
    # A square wave sits exactly on its levels.
    if np.median(depths) == 0:
        return None
    gap = np.median(extent - sizes[k])
    for turn in _TURNS:
        if (1 - _TOLERANCE) * turn < extent <= turn * (1 + 1e-6) and gap < _TOLERANCE * turn:
            return turn, k
    # A spike returns at once.
    if np.abs(np.diff(channel.median))[channel.before[1:] > 0].max() < _FASTEST * extent:
        return None
    # An angle is nearer to the ends of its range when it jumps than it usually is, on both sides.
    upper = values > values.min() + extent / 2
    if gap >= min(np.median(depths[upper]), np.median(depths[~upper])):
        return None
    speeds = np.where(sizes > _FASTEST * extent, 0, changes)
    beside = speeds.take([k - 1, k + 1], mode="clip").mean(axis=0)
    period = float(np.median(np.abs(changes[k] - beside)))
    if not _keeps_its_speed(speeds, k):
        return None
    nearest = min(_TURNS, key=lambda turn: abs(period / turn - 1))
    return nearest if abs(period / nearest - 1) < _TOLERANCE else period, k


def _keeps_its_speed(speeds: Array, jumps: Indices) -> bool:
    """Whether the signal goes on after most jumps as before, unlike a response to a kick."""
    offsets = 1 + np.arange(_SPAN)
    before, after = (
        speeds.take(jumps[:, None] + side * offsets, mode="clip").sum(axis=1) for side in (-1, 1)
    )
    noise = 2 * np.median(np.abs(np.diff(speeds)))
    alike = np.abs(after - before) <= (np.abs(after) + np.abs(before)) / 2 + noise
    return bool(alike.mean() > 0.5)
