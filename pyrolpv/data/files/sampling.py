"""The sample time in a vector of times, and resampling for those that have none."""

import math
from typing import NamedTuple

import numpy as np

from pyrolpv.data.arrays import Array, Indices

#: The furthest that jitter may move a sample from an even grid, in steps.
_JITTER = 0.35
#: Steps this close to each other are even, however far their errors add up.
_WOBBLE = 0.03
_SAME_STEP = 1e-3


class Sampling(NamedTuple):
    """The step, and the rows that follow a gap, a repeated time or a jump back."""

    step: float
    breaks: Indices


def of(t: Array) -> Sampling | None:
    """How finite times `t` (N >= 2,) were sampled; None if not at one rate."""
    steps = np.diff(t)
    typical = float(np.sort(steps)[(len(steps) - 1) // 2])
    if typical <= 0:
        return None
    broken = (steps >= 1.5 * typical) | (steps <= 0)
    if (quantum := _rounding(steps)) and (found := _fit(t, steps > 2 * typical + quantum, quantum)):
        return found
    if broken.sum() > max(1, 0.2 * len(steps)) or (steps[~broken] <= 0.5 * typical).any():
        return None
    return _fit(t, broken)


def _rounding(steps: Array) -> float | None:
    """The last digit of coarsely rounded times, whose steps take two neighbouring values."""
    low, high = np.percentile(steps, [10, 90], method="nearest")
    quantum = float(high - low)
    if len(steps) < 20 or low <= 0 or quantum < 0.25 * low or steps.min() < 0.99 * low:
        return None
    return quantum if abs(low / quantum - round(low / quantum)) < 0.01 else None


def _fit(t: Array, broken: np.ndarray, quantum: float | None = None) -> Sampling | None:
    """One slope through all the stretches between breaks, if they all keep to it."""
    breaks = np.flatnonzero(broken) + 1
    pieces = [piece - piece[0] for piece in np.split(t, breaks)]
    k = np.concatenate([np.arange(len(piece)) - (len(piece) - 1) / 2 for piece in pieces])
    centred = np.concatenate([piece - piece.mean() for piece in pieces])
    step = float(k @ centred / (k @ k))
    residual = centred - step * k
    furthest = np.abs(residual).max()
    steady = np.abs(np.diff(t)[~broken] - step).max() <= _WOBBLE * step
    if not steady and furthest > (0.55 * quantum if quantum else _JITTER * step):
        return None
    # A clock that adds up its steps in floating point errs by the spacing of its large values.
    tolerance = 3 * residual.std() / np.sqrt(k @ k) + min(np.spacing(np.abs(t).max()), 1e-5 * step)
    return Sampling(_roundest(step, tolerance + 1e-12 * step), breaks)


def _roundest(value: float, tolerance: float) -> float:
    """The number with the fewest digits that is within `tolerance` of `value`."""
    candidates = (float(f"{value:.{digits}e}") for digits in range(17))
    return next(number for number in candidates if abs(number - value) <= tolerance)


def same_step(first: float, second: float) -> bool:
    """Whether two sample times differ by no more than the clocks of two loggers do."""
    return math.isclose(first, second, rel_tol=_SAME_STEP)


def without_events(t: Array) -> Indices:
    """The rows of a simulator's even output grid; all rows if there is none.

    Beside that grid a simulator writes two rows at each event. Of equal times the last counts.
    """
    rows = np.flatnonzero(np.diff(t, append=np.inf) > 0)
    times = np.asarray(t[rows], dtype=np.float64)
    if len(times) < 3 or (np.diff(times) <= 0).any():
        return np.arange(len(t))
    step, last = np.median(np.diff(times)), [0]
    slack = 1e-3 * step + 4 * float(np.spacing(np.abs(t).max()))
    while times[-1] >= (wanted := times[last[-1]] + step) - slack:
        after = min(int(np.searchsorted(times, wanted)), len(times) - 1)
        last.append(min(after, after - 1, key=lambda row: abs(times[row] - wanted)))
        if abs(times[last[-1]] - wanted) > slack or last[-1] == last[-2]:
            return np.arange(len(t))
    return rows[last] if 2 * len(last) > len(times) else np.arange(len(t))


def snapped(t: Array, grid: Array) -> Array:
    """Times of single precision, with those that only their rounding keeps off `grid` put on it."""
    nearest = np.clip(np.round((t - grid[0]) / (grid[1] - grid[0])), 0, len(grid) - 1).astype(int)
    rounding = min(np.finfo(np.float32).eps * np.abs(t).max(), 0.25 * np.median(np.diff(t)))
    return np.where(np.abs(t - grid[nearest]) <= rounding, grid[nearest], t)


def resampled(t: Array, values: Array, grid: Array, held: bool) -> Array:
    """`values` (N, channels) at times `grid`, held or along straight lines; NaN within a gap."""
    slack = 1e-6 * (grid[1] - grid[0]) + 2 * np.spacing(np.abs(grid).max())
    before = np.clip(np.searchsorted(t, grid + slack, side="right") - 1, 0, len(t) - 1)
    between = (grid - t[before] > slack) & (before < len(t) - 1)
    result = np.array(values[before], dtype=np.float64)
    if not held:
        left = before[between]
        share = (grid[between] - t[left]) / (t[left + 1] - t[left])
        with np.errstate(invalid="ignore"):
            result[between] += share[:, None] * (values[left + 1] - result[between])
    if even := of(t):
        result[between & np.isin(before + 1, even.breaks)] = np.nan
    return result


def resampled_with_gaps(t: Array, values: Array, grid: Array, held: bool) -> Array:
    """`resampled`, but a sample beside a NaN still gives a value to its nearest time of `grid`.

    Else a slow sensor, whose every sample lies between NaNs, would be lost.
    """
    result = resampled(t, values, grid, held)
    for channel in np.flatnonzero(np.isnan(values).any(axis=0)):
        seen = np.isfinite(values[:, channel])
        times, samples = t[seen], values[seen, channel]
        nearest = np.round((times - grid[0]) / (grid[1] - grid[0])).astype(np.int64)
        lost = np.isin(np.arange(len(grid)), nearest) & np.isnan(result[:, channel])
        if lost.any() and held:
            latest = np.searchsorted(nearest, np.flatnonzero(lost), side="right") - 1
            result[lost, channel] = samples[latest]
        elif lost.any():
            result[lost, channel] = np.interp(grid[lost], times, samples)
    return result
