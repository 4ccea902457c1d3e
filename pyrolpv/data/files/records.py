"""From the tracks of one experiment to evenly sampled stretches, in which only y may have holes."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from pyrolpv.data.arrays import Array
from pyrolpv.data.files import hdf5, timing
from pyrolpv.data.files.cells import is_missing
from pyrolpv.data.files.clocks import may_hide_a_unit, spelled_unit, time_unit, unit_doubt
from pyrolpv.data.files.tracks import Track, side_by_side
from pyrolpv.errors import DataError, OptionError

Rows: TypeAlias = slice | str | Sequence[slice | str] | None

_MOST_FILLED = 50
_BLOCK_ENTRIES = 2**22
_SPLIT = "or pass split=True to cut the record into experiments there."
_RESAMPLE = "To interpolate on an even grid, pass resample=True and its step dt."


@dataclass(frozen=True)
class Treatment:
    """The options of `read` that concern time, and the warnings that come of them.

    Attributes:
        whole_y: Whether a missing value is a fault in y too, as when that stands in for u.
    """

    dt: float | None
    rows: Rows
    resample: bool
    split: bool
    doubts: list[str] = field(default_factory=list)
    whole_y: bool = False

    def keeps_gaps(self, role: str) -> bool:
        """Whether a signal's missing values stay in the result, as NaN."""
        return role == "y" and not self.split and not self.whole_y


@dataclass(frozen=True, eq=False)
class Stretch:
    """One experiment of the result: its x, u and y, its sample time, and its rows in the file."""

    arrays: dict[str, Any]
    dt: float | None
    rows: range


def stretches(tracks: list[Track], how: Treatment) -> Iterator[Stretch]:
    """The experiments that `tracks` make."""
    time = next((track for track in tracks if track.role == "time"), None)
    tracks = [track for track in tracks if track is not time]
    if time is not None:
        time = replace(time, clock=seconds(time, how))
    if how.resample:
        tracks, time = _resample(tracks, time, how), None
    length = _common_length(tracks, time)
    time = time or next((track for track in tracks if track.clock is not None), None)
    if time is not None and time.clock is not None:
        time = replace(time, values=time.clock[:, None])
    for rows in _ranges(how.rows, length):
        pieces = _without_holes([*tracks, *filter(None, [time])], rows, length, how)
        for piece in pieces:
            for part, dt in _even(time, piece, how):
                yield Stretch(_arrays(tracks, part, length), dt, part)


def seconds(time: Track, how: Treatment) -> Array:
    """The values of a track that is a time, (samples,). With `dt` their unit may be unknown."""
    if time.values.shape[1] > 1:
        raise DataError(f"The time, {time.signal.label}, has {time.values.shape[1]} columns.")
    t, unit = np.asarray(time.values, dtype=np.float64)[:, 0], time_unit(time.signal)
    needs_unit = how.resample or not how.dt
    unit = unit or (spelled_unit(time.signal) if needs_unit else None)
    doubt = "" if unit else unit_doubt(time.signal)
    if how.resample and how.dt and not (unit or doubt) and (t == t.round()).all():
        steps = np.ptp(t) / how.dt
        if steps > _MOST_FILLED * len(t):
            doubt = (
                f"{time.signal.label} has no unit, and as seconds its {len(t):,} whole numbers "
                f"would be resampled to {steps:,.0f}"
            )
    remedy = "Put the unit in its name, as in time_s or time_ms"
    remedy += "." if how.resample else ", give the step dt in seconds, or pass time=False."
    if doubt and needs_unit:
        raise DataError(f"{doubt}. {remedy}")
    # Simulink's tout is always in seconds.
    if needs_unit and not unit and time.signal.place.name != "tout" and len(t) > 1:
        step = np.median(np.diff(t))
        if step >= 1 or may_hide_a_unit(time.signal):
            how.doubts.append(
                f"{time.signal.label} has no unit, so its step of {step:g} was taken for seconds. "
                f"It could as well count samples, or be in another unit. {remedy}"
            )
    return t * (unit or 1.0)


def _common_length(tracks: list[Track], time: Track | None) -> int:
    timed = [(track.signal.label, track.clock) for track in tracks if track.clock is not None]
    for (name, first), (other, second) in pairwise(timed):
        shared, slack = min(len(first), len(second)), 0.1 * np.nanmedian(np.diff(first))
        apart = np.abs(first[:shared] - second[:shared]) > slack
        if abs(len(first) - len(second)) > 1 or apart.any():
            raise DataError(
                f"The signals were logged at different times: {name} has {_steps(first)}, and "
                f"{other} has {_steps(second)}. {_RESAMPLE}"
            )
    everything = [*tracks, *filter(None, [time])]
    exact = {len(track.values) for track in tracks if track.role != "x"}
    states = {len(track.values) for track in tracks if track.role == "x"}
    length = min(exact or states)
    if (
        len(exact) > 1
        or len(states) > 1
        or any(len(t.values) - length not in (0, 1) for t in everything)
    ):
        sizes = dict.fromkeys(f"{t.signal.label} has {len(t.values):,}" for t in everything)
        raise DataError(
            f"The signals differ in their number of samples: {', '.join(list(sizes)[:12])}. "
            "Only x may have one more than u and y."
        )
    return length


def _steps(t: Array) -> str:
    steps = np.diff(t)
    low, high = f"{steps.min():.4g}", f"{steps.max():.4g}"
    size = low if low == high else f"{low} to {high}"
    return f"{len(t):,} samples from {t[0]:.14g} s in steps of {size} s"


def _ranges(rows: Rows, length: int) -> list[range]:
    parts = rows if isinstance(rows, list | tuple) else [rows]
    if not parts:
        raise OptionError("rows is empty.")
    return [range(length) if part is None else _range(part, length) for part in parts]


def _range(part: Any, length: int) -> range:
    text = part
    if isinstance(part, slice | range) and part.step in (None, 1):
        text = ":".join("" if end is None else str(end) for end in (part.start, part.stop))
    end = r"\s*(-?\d+|\d+\.?\d*%|)\s*"
    match = re.fullmatch(f"{end}:{end}", text) if isinstance(text, str) else None
    if not match:
        raise OptionError(f"rows must be a range such as 100:2000 or 70%:, not {part!r}.")
    ends = [
        round(length * float(end[:-1]) / 100) if end.endswith("%") else int(end) if end else None
        for end in match.groups()
    ]
    chosen = range(length)[ends[0] : ends[1]]
    if len(chosen) < 2 or any(abs(end or 0) > length for end in ends):
        raise DataError(f"The rows {text} must be two or more of the {length:,} that there are.")
    return chosen


def _where(track: Track, row: int) -> str:
    lines = track.signal.lines
    return f"row {row} (counted from 0)" if lines is None else f"line {lines[row]}"


def _without_holes(tracks: list[Track], rows: range, length: int, how: Treatment) -> list[range]:
    """The parts of `rows` in which every value is finite, or a missing measurement."""
    good = np.ones(len(rows) + 1, dtype=bool)
    for track in tracks:
        # The first pass over a large x checks it anyway, so it is not read just for that.
        if track.role == "x" and track.values.nbytes > hdf5.LARGE_BYTES and not how.split:
            continue
        if how.keeps_gaps(track.role):
            _check_measurements(track, rows, how)
            continue
        stop = rows.stop + (track.role == "x" and len(track.values) > length)
        step = max(1, _BLOCK_ENTRIES // track.values.shape[1])
        blocks = (track.values[i : min(i + step, stop)] for i in range(rows.start, stop, step))
        finite = np.concatenate([np.isfinite(block).all(axis=1) for block in blocks])
        if not how.split and not finite.all():
            raise DataError(_hole(track, rows.start + np.flatnonzero(~finite), how))
        good[: len(finite)] &= finite
        if stop > rows.stop:
            # Such an x brings its next row along, so that one must be sound too.
            good[:-1] &= finite[1:]
    edges = np.flatnonzero(np.diff(np.concatenate([[False], good[:-1], [False]]))) + rows.start
    return [range(a, b) for a, b in edges.reshape(-1, 2).tolist() if b - a > 1]


def _spoilt(track: Track) -> Array:
    """Which values are infinite or a word: neither a measurement nor the mark of a missing one."""
    spoilt = np.isinf(np.asarray(track.values))
    words = (row for row, cell in track.signal.faults.items() if not is_missing(cell))
    spoilt[[row for row in words if row < len(spoilt)]] = True
    return spoilt


def _check_measurements(track: Track, rows: range, how: Treatment) -> None:
    faulty = np.flatnonzero(_spoilt(track)[rows.start : rows.stop].any(axis=1))
    if len(faulty):
        raise DataError(_hole(track, rows.start + faulty, how))


def _hole(track: Track, rows: np.ndarray, how: Treatment) -> str:
    row, keeps_gaps = int(rows[0]), how.keeps_gaps(track.role)
    values = np.asarray(track.values[row])
    column = int(np.argmax(np.isinf(values) if keeps_gaps else ~np.isfinite(values)))
    name = track.signal.label + (f", column {column}," if len(values) > 1 else "")
    what = {None: str(values[column]).replace("nan", "NaN"), "": "an empty cell"}
    what |= {"NaN": "NaN", "nan": "NaN"}
    cell = track.signal.faults.get(row)
    found = what.get(cell) or f"{cell!r}, which is not a number,"
    if how.resample:
        found = f"{'infinity or a word' if keeps_gaps else 'a gap or NaN'}, after resampling,"
    more = f", and {len(rows) - 1:,} more up to {_where(track, rows[-1])}" if len(rows) > 1 else ""
    remedy = "Repair that, mark it as missing with NaN" if keeps_gaps else "Repair that"
    return f"{name} has {found} at {_where(track, row)}{more}. {remedy}, {_SPLIT}"


def _even(time: Track | None, rows: range, how: Treatment) -> Iterator[tuple[range, float | None]]:
    """The parts of `rows` between gaps in time, each with its sample time."""
    if time is None:
        yield rows, how.dt
        return
    t, name = time.values[rows.start : rows.stop, 0], time.signal.label
    if len(t) > 2 and t[-1] == t[-2] > t[-3]:
        # Simulators write their last instant twice.
        t, rows = t[:-1], rows[:-1]
    found = timing.sampling(t)
    ignore = " If it is not the time, pass time=False." if time.role == "time" else ""
    if found is None and np.median(np.diff(t)) <= 0:
        raise DataError(
            f"The times of {name} do not increase. Sort the rows by time; or, if the times are "
            "rounded too coarsely to tell samples apart, pass time=False and dt."
        )
    if found is None:
        raise DataError(f"The step varies: {name} has {_steps(t)}. {_RESAMPLE}{ignore}")
    if len(found.breaks) and not how.split:
        row = int(found.breaks[0])
        more = f", and again in {len(found.breaks) - 1} places" if len(found.breaks) > 1 else ""
        raise DataError(
            f"The time of {name} goes from {t[row - 1]:.14g} to {t[row]:.14g} at "
            f"{_where(time, rows[row])}{more}, where its step is {found.step:g}. "
            f"Choose rows without a gap, {_SPLIT}"
        )
    if how.dt and not _agrees(found.step, how.dt, time):
        raise DataError(
            f"dt is {how.dt:g} s, but {name} has a step of {found.step:g} s. Leave dt out to use "
            f"that, or pass resample=True to interpolate.{ignore}"
        )
    for start, stop in pairwise([0, *found.breaks.tolist(), len(rows)]):
        if stop - start > 1:
            yield rows[start:stop], how.dt or found.step


def _agrees(step: float, dt: float, time: Track) -> bool:
    """Whether `dt` is `step`, which may count samples or be in a unit that the file omits."""
    steps = [dt]
    if time.role == "time" and time_unit(time.signal) is None:
        if unit_doubt(time.signal):
            return True
        steps += [1, *(dt / unit for unit in (1e-9, 1e-6, 1e-3, 60, 3600, 86400))]
    return any(timing.same_step(step, other) for other in steps)


def _resample(tracks: list[Track], time: Track | None, how: Treatment) -> list[Track]:
    dt = how.dt
    if dt is None:
        raise OptionError("resample=True needs dt, the step of the new grid.")
    clocks = []
    for track in tracks:
        owner = track if track.clock is not None else time
        if owner is None or owner.clock is None or len(owner.clock) != len(track.values):
            raise DataError(
                f"To resample {track.signal.label}, name a time for each sample: time=."
            )
        wrong = ~np.isfinite(owner.clock) | (np.diff(owner.clock, prepend=-np.inf) < 0)
        if wrong.any():
            raise DataError(
                f"The time of {owner.signal.label} is missing or goes back at "
                f"{_where(owner, int(wrong.argmax()))}, so it cannot be resampled."
            )
        clocks.append(owner.clock)
    start, end = max(t[0] for t in clocks), min(t[-1] for t in clocks)
    count = math.floor((end - start) / dt + 1e-6) + 1
    if not 2 <= count <= 1000 * max(map(len, clocks)):
        raise DataError(
            f"dt = {dt:g} s does not suit signals that share {max(end - start, 0):g} s."
        )
    grid, results = start + dt * np.arange(count), []
    for track, t in zip(tracks, clocks, strict=True):
        held = track.role == "u" if track.signal.held is None else track.signal.held
        if how.keeps_gaps(track.role):
            values = timing.resampled_with_gaps(t, np.asarray(track.values), grid, held)
            # A fault must not pass for a missing measurement, as NaN would.
            values[timing.resampled(t, 1.0 * _spoilt(track), grid, held) > 0] = np.inf
        else:
            values = timing.resampled(t, np.asarray(track.values), grid, held)
        signal = replace(track.signal, lines=None, faults={})
        results.append(replace(track, values=values, clock=None, signal=signal))
    return results


def _arrays(tracks: list[Track], rows: range, length: int) -> dict[str, Any]:
    arrays = {}
    for role in ("x", "u", "y"):
        if own := [track for track in tracks if track.role == role]:
            extra = len(own[0].values) - length
            arrays[role] = side_by_side(own, slice(rows.start, rows.stop + extra))
    return arrays
