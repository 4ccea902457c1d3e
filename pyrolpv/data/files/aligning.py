"""Align: from the tracks of one experiment to even stretches, in which only y may have holes.

This is the only place that compares clocks, for files and for pandas and xarray alike.
"""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pyrolpv.data import disk, fields
from pyrolpv.data.arrays import Array
from pyrolpv.data.files import sampling
from pyrolpv.data.files.clocks import guessed_unit, has_unknown_suffix, stated_unit, unit_problem
from pyrolpv.data.files.signals import SECONDS, SINCE_1970, Signal, Track, in_steps
from pyrolpv.errors import DataError, OptionError

Rows: TypeAlias = slice | str | Sequence[slice | str] | None

_MOST_FILLED = 50
_BLOCK_ENTRIES = 2**22
#: The years 1954 to 2119 as a spreadsheet counts days, and as MATLAB's datenum does.
_SERIAL_DAYS = (20_000, 80_000), (713_960, 773_960)
_SPLIT = "or pass split=True to cut the record into experiments there."
_RESAMPLE = "To interpolate on an even grid, pass resample=True and its step dt."
_IGNORE = "If it is not the time, pass time=False."


class Timing(NamedTuple):
    """The options of `read` that concern time."""

    dt: float | None
    rows: Rows
    resample: bool
    split: bool
    unit: float | None


class Stretch(NamedTuple):
    """One experiment of the result: its tracks, its sample time, and its rows in the file."""

    tracks: list[Track]
    dt: float | None
    rows: range

    def of(self, role: str) -> list[Track]:
        return [track for track in self.tracks if track.role == role]


def stretches(
    tracks: Sequence[Track], time: Signal | None, how: Timing, cautions: list[str]
) -> Iterator[Stretch]:
    """The experiments that `tracks` make. `time` is the user's, and goes before their clocks."""
    clocks = {track.signal.label: track.clock for track in tracks if track.clock}
    cautions += [clock.caution for clock in clocks.values()]
    if not (how.resample or how.unit) and any(clock.counts_rows for clock in clocks.values()):
        if time is None:
            cautions += index_faults(clocks)
        clocks = {label: clock for label, clock in clocks.items() if not clock.counts_rows}
    time = time or next(iter(clocks.values()), None)
    if how.unit and time is None:
        raise DataError("time_unit is given, but there are no times. Name them in time=.")
    seconds = _seconds([*filter(None, [time]), *clocks.values()], how, cautions)
    if how.resample:
        tracks, time = _resampled(tracks, seconds, how), None
    elif unlike := _first_unlike({label: seconds[clock] for label, clock in clocks.items()}):
        first, second = (f"{label} has {in_steps(seconds[clocks[label]])}" for label in unlike)
        raise DataError(
            f"The signals were logged at different times: {first}, and {second}. {_RESAMPLE}"
        )
    length = _common_length(tracks, time)
    checked = list(tracks)
    if time:
        stamps = time.values.reshape(-1, 1)
        checked.append(replace(tracks[0], role="time", values=stamps, signal=time))
    if not (parts := how.rows if isinstance(how.rows, list | tuple) else [how.rows]):
        raise OptionError("rows is empty.")
    for rows in [range(length) if part is None else _range(part, length) for part in parts]:
        for piece in _without_holes(checked, rows, length, how):
            if time and time.has_events and not how.split:
                whole = Stretch([_cut(track, piece, length) for track in tracks], how.dt, piece)
                if stretch := _without_events(whole, time, seconds[time], how, cautions):
                    yield stretch
                    continue
            for part, dt in _even(time, seconds[time], piece, how) if time else [(piece, how.dt)]:
                yield Stretch([_cut(track, part, length) for track in tracks], dt, part)


def _without_events(
    whole: Stretch, time: Signal, seconds: Array, how: Timing, cautions: list[str]
) -> Stretch | None:
    """The rows on a simulator's even grid, if it has one and wrote more rows at events."""
    t = seconds[whole.rows.start : whole.rows.stop]
    if np.diff(t[:-1]).all() or len(kept := sampling.without_events(t)) == len(t):
        return None
    cautions.append(
        f"{time.label} repeats, as at a simulator's events, so {len(t) - len(kept):,} rows beside "
        "its even grid were left out. Of equal times the last counts."
    )
    _, dt = next(_even(time, t[kept], range(len(kept)), how))
    return Stretch(
        [replace(k, values=np.asarray(k.values)[kept]) for k in whole.tracks], dt, whole.rows
    )


def index_faults(indexes: Mapping[str, Signal]) -> list[str]:
    """Warnings about the clocks of rows that are paired by position, whatever those say."""
    (name, first), *_ = indexes.items()
    seconds = _on_one_epoch({clock: guessed_unit(clock) or 1.0 for clock in indexes.values()})
    shortest, faults = min(map(len, seconds.values())), []
    if unlike := _first_unlike({key: seconds[clock][:shortest] for key, clock in indexes.items()}):
        faults.append(
            f"{unlike[0]} and {unlike[1]} differ in their index or their times, but their rows "
            "were paired by position. To pair them by time, join or resample them first."
        )
    found, fault = _sampled(seconds[first], first)
    if fault and (not first.counts_rows or np.ptp(seconds[first])):
        jump = f"jumps at row {found.breaks[0]}: it " if found else ""
        faults.append(
            f"For {name}, the index {jump}{fault}. The rows were taken as evenly spaced and in "
            "order. Sort, resample or cut the record first."
        )
    return faults


def index_step(index: Signal) -> float | None:
    """In seconds, if it has one. Whole ticks without a unit could count anything."""
    found, _ = _sampled(index.counts(guessed_unit(index) or 1.0)[1], index)
    if not found or index.counts_rows:
        return None
    return (
        found.step if guessed_unit(index) or (found.step < 1 and not unit_problem(index)) else None
    )


def _sampled(t: Array, time: Signal, first: int = 0) -> tuple[sampling.Sampling | None, str]:
    """How the times `t` from row `first` on were sampled, and what is wrong with them."""
    if not np.isfinite(t).all() or np.mean(np.diff(t) < 0) > 0.2:
        row = first + int(np.argmin(np.diff(t) >= 0)) + 1
        return None, f"jumps at {time.where(row)} and is not in rising order"
    if (found := sampling.of(t)) is None:
        return None, f"has uneven steps: {in_steps(t)}"
    if not len(found.breaks):
        return found, ""
    row, count = int(found.breaks[0]), len(found.breaks)
    jump = f"goes from {t[row - 1]:.14g} to {t[row]:.14g} at {time.where(first + row)}"
    more = f", and again in {count - 1} places" if count > 1 else ""
    return found, f"{jump}{more}, where its step is {found.step:g}"


def _first_unlike(times: Mapping[str, Array]) -> tuple[str, str] | None:
    """The names of two that are not the same times, but for one more at the end."""
    for (name, first), (other, second) in pairwise(times.items()):
        shared, slack = min(len(first), len(second)), 0.1 * abs(np.nanmedian(np.diff(first)))
        apart = np.abs(first[:shared] - second[:shared]) > slack
        if abs(len(first) - len(second)) > 1 or apart.any():
            return name, other
    return None


def _seconds(clocks: Sequence[Signal], how: Timing, cautions: list[str]) -> dict[Signal, Array]:
    """The times of each clock. With `dt`, a unit need not be known if all clocks read the same."""
    clocks = list(dict.fromkeys(clocks))
    alike = all(np.array_equal(clock.values, clocks[0].values) for clock in clocks[1:])
    if how.dt and alike and not (how.resample or how.unit):
        return _on_one_epoch({clock: stated_unit(clock) or 1.0 for clock in clocks})
    return _on_one_epoch({clock: _unit(clock, how, cautions) for clock in clocks})


def _on_one_epoch(units: Mapping[Signal, float]) -> dict[Signal, Array]:
    """Seconds since the first clock's zero, so that large stamps keep their digits."""
    # A clock that tells no date is taken to start with the first that tells its start.
    usual = next((clock.start for clock in units if clock.start is not None), 0)
    zeros, seconds = {}, {}
    for clock, unit in units.items():
        epoch, seconds[clock] = clock.counts(unit)
        start = 0 if epoch or (seconds[clock] > SINCE_1970).any() else usual
        zeros[clock] = epoch + (start if clock.start is None else clock.start)
    first = next(iter(zeros.values()), 0)
    return {clock: seconds[clock] + float(zero - first) for clock, zero in zeros.items()}


def _unit(clock: Signal, how: Timing, cautions: list[str]) -> float:
    """Seconds in a unit of a clock. One that does not say is taken to count seconds."""
    unit = stated_unit(clock) or how.unit or guessed_unit(clock)
    if how.unit and unit != how.unit:
        cautions.append(f"{clock.label} states its own unit, so time_unit was not used for it.")
    if unit:
        return unit
    remedy = "Give its unit, as in time_unit='s' or time_unit='ms'."
    if unit_problem(clock):
        raise DataError(f"{unit_problem(clock)}. {remedy} For dates in digits, give time_format=.")
    t, start = clock.counts()[1], f"{clock.label} has no unit"
    step = np.nanmedian(np.diff(t))
    count = np.ptp(t) / how.dt if how.resample and how.dt else 0
    if count > _MOST_FILLED * len(t) and (t == t.round()).all():
        raise DataError(
            f"{start}, and as seconds its {len(t):,} whole numbers would be resampled to "
            f"{count:,.0f}. {remedy}"
        )
    # Simulink's tout is always in seconds.
    if clock.place.name != "tout" and (step >= 1 or has_unknown_suffix(clock)):
        cautions.append(
            f"{start}, so its step of {step:g} was taken for seconds. It could as well count "
            f"samples, or be in another unit. {remedy}"
        )
    elif any(low < t[0] < high for low, high in _SERIAL_DAYS):
        # Seconds since midnight are of the same size, but their step is short and round.
        mean = (t[-1] - t[0]) / (len(t) - 1)
        if not (mean < 0.25 and sampling.same_step(mean, float(f"{mean:.2g}")) and mean >= 1e-4):
            cautions.append(
                f"{start}, and was taken for seconds, but it looks like a spreadsheet's serial "
                f"days, with a step of {86400 * mean:.4g} s. If so, pass time_unit='days', and "
                "else time_unit='s'."
            )
    return 1.0


def _common_length(tracks: Sequence[Track], time: Signal | None) -> int:
    sizes = {track.signal.label: len(track.values) for track in tracks}
    exact = {len(track.values) for track in tracks if track.role in ("u", "y")}
    states = {len(track.values) for track in tracks if track.role == "x"}
    length = min(exact or states)
    if time is not None:
        sizes.setdefault(time.label, time.values.size)
    if len(exact) > 1 or len(states) > 1 or not set(sizes.values()) <= {length, length + 1}:
        listed = ", ".join([f"{label} has {size:,}" for label, size in sizes.items()][:12])
        raise DataError(
            f"The signals differ in their number of samples: {listed}. "
            "Only x and parameters may have one more than u and y."
        )
    return length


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


def _without_holes(tracks: Sequence[Track], rows: range, length: int, how: Timing) -> list[range]:
    """The parts of `rows` in which every value is finite, or a missing measurement."""
    good = np.ones(len(rows), dtype=bool)
    for track in tracks:
        # The first pass over a large x checks it anyway, so it is not read just for that.
        if track.role == "x" and disk.is_large(track.values) and not how.split:
            continue
        values = _cut(track, rows, length if track.role == "x" else len(track.values)).values
        step = max(1, _BLOCK_ENTRIES // values.shape[1])
        blocks = (values[first : first + step] for first in range(0, len(values), step))
        bad = np.concatenate([_is_hole(block, track.role, how).any(axis=1) for block in blocks])
        if bad.any() and not how.split:
            raise DataError(_hole(track, rows.start + np.flatnonzero(bad), how))
        # An x with one more sample brings its next row along, so that must be sound too.
        good &= ~bad[: len(rows)] & ~bad[-len(rows) :]
    edges = np.flatnonzero(np.diff(good, prepend=False, append=False)) + rows.start
    return [range(a, b) for a, b in edges.reshape(-1, 2).tolist() if b - a > 1]


def _is_hole(values: Array, role: str, how: Timing) -> Array:
    return np.isinf(values) if role == "y" and not how.split else ~np.isfinite(values)


def _hole(track: Track, rows: np.ndarray, how: Timing) -> str:
    signal, values = track.signal, np.asarray(track.values[rows[0]])
    column = int(np.argmax(_is_hole(values, track.role, how)))
    name = f"{signal.label}, column {column}," if len(values) > 1 else signal.label
    cell = signal.faults.get(rows[0], str(values[column]))
    usual = {"": "an empty cell", "nan": "NaN", "inf": "inf", "-inf": "-inf"}
    found = usual.get(cell.lower(), f"{cell!r}, which is not a number,")
    if how.resample:
        found = "infinity or a word" if track.role == "y" else "a gap or NaN"
        found += ", after resampling,"
    more = f", and {len(rows) - 1:,} more up to {signal.where(rows[-1])}" if len(rows) > 1 else ""
    remedy = "Repair that, mark it as missing with NaN" if track.role == "y" else "Repair that"
    return f"{name} has {found} at {signal.where(rows[0])}{more}. {remedy}, {_SPLIT}"


def _even(
    time: Signal, seconds: Array, rows: range, how: Timing
) -> Iterator[tuple[range, float | None]]:
    """The parts of `rows` between gaps in time, each with its sample time."""
    t, name = seconds[rows.start : rows.stop], time.label
    if len(t) > 2 and t[-1] == t[-2] > t[-3]:
        # Simulators write their last instant twice.
        t, rows = t[:-1], rows[:-1]
    found, fault = _sampled(t, time, rows.start)
    if found is None and np.median(np.diff(t)) <= 0:
        raise DataError(
            f"The times of {name} do not increase. Sort the rows by time; or, if the times are "
            "rounded too coarsely to tell samples apart, pass time=False and dt."
        )
    if found is None:
        raise DataError(f"The step varies: {name} {fault}. {_RESAMPLE} {_IGNORE}")
    if fault and not how.split:
        raise DataError(f"The time of {name} {fault}. Choose rows without a gap, {_SPLIT}")
    if how.dt and not _agrees(found.step, how.dt, time, how.unit):
        raise DataError(
            f"dt is {how.dt:g} s, but {name} has a step of {found.step:g} s. Leave dt out to use "
            f"that, or pass resample=True to interpolate. {_IGNORE}"
            + " If it is not in seconds, give time_unit=."
            * (not stated_unit(time))
        )
    for start, stop in pairwise([0, *found.breaks.tolist(), len(rows)]):
        if stop - start > 1:
            yield rows[start:stop], how.dt or found.step


def _agrees(step: float, dt: float, time: Signal, unit: float | None) -> bool:
    """Whether `dt` is `step`, which may count samples or be in a unit that nobody has stated."""
    if unit or stated_unit(time):
        return sampling.same_step(step, dt)
    steps = [1, *(dt / seconds for seconds in set(SECONDS.values()))]
    return bool(unit_problem(time)) or any(sampling.same_step(step, other) for other in steps)


def _resampled(
    tracks: Sequence[Track], seconds: Mapping[Signal, Array], how: Timing
) -> list[Track]:
    if how.dt is None:
        raise OptionError("resample=True needs dt, the step of the new grid.")
    times = []
    for track in tracks:
        if track.clock is None or len(seconds[track.clock]) < len(track.values):
            raise DataError(
                f"To resample {track.signal.label}, name a time for each sample: time=."
            )
        times.append(t := seconds[track.clock][: len(track.values)])
        if (wrong := ~np.isfinite(t) | (np.diff(t, prepend=-np.inf) < 0)).any():
            raise DataError(
                f"The time of {track.clock.label} is missing, infinite or goes back at "
                f"{track.clock.where(int(wrong.argmax()))}, so it cannot be resampled."
            )
    start, end = max(t[0] for t in times), min(t[-1] for t in times)
    count = math.floor((end - start) / how.dt + 1e-6) + 1
    if not 2 <= count <= 1000 * max(map(len, times)):
        raise DataError(
            f"dt = {how.dt:g} s does not suit signals that share {max(end - start, 0):g} s. "
            "If their times are not in seconds, give time_unit=."
        )
    grid, results = start + how.dt * np.arange(count), []
    for track, t in zip(tracks, times, strict=True):
        if track.clock and track.clock.values.dtype == np.float32:
            t = sampling.snapped(t, grid)
        is_given = track.role in ("u", "parameters")
        held = is_given if track.signal.is_held is None else track.signal.is_held
        if track.role == "x" and (rows := fields.rows_at(t, grid)):
            values = disk.window(track.values, rows)
        elif track.role == "y" and not how.split:
            values = sampling.resampled_with_gaps(t, track.values, grid, held)
            # A fault must not pass for a missing measurement, as NaN would.
            faults = np.isinf(track.values).astype(float)
            values[sampling.resampled(t, faults, grid, held) > 0] = np.inf
        else:
            values = sampling.resampled(t, np.asarray(track.values), grid, held)
        signal = replace(track.signal, lines=None, faults={})
        results.append(replace(track, values=values, signal=signal))
    return results


def _cut(track: Track, rows: range, length: int) -> Track:
    """An x with one more sample than `length` keeps that lead."""
    stop = rows.stop + len(track.values) - length
    return replace(track, values=disk.window(track.values, slice(rows.start, stop)))
