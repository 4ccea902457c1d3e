"""Which signal is a track's clock, and in what unit it counts."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from pyrolpv.data.files import sampling
from pyrolpv.data.files.signals import (
    SECONDS,
    SINCE_1970,
    Place,
    Signal,
    Track,
    folded,
    without_unit,
)
from pyrolpv.errors import DataError

_TIME = re.compile(
    r"(?:time|timestamp|datetime|tout|zeit|temps|tijd|tiempo|t)(?:[_/](?:in_)?(.+))?"
)
_WORD = re.compile(r"[^\W\d_][a-z]+|[^\W\d_a-z]+(?![a-z])")
_WALL = {"wall", "wallclock", "real", "realtime", "cpu", "clock", "host", "timestamp"}
_SIMULATED = {"sim", "simtime", "simulation", "simulated", "model"}
# Fewer values than this rise evenly by chance.
_FEWEST = 6


def words(signal: Signal) -> list[str]:
    names = (n.removeprefix(signal.place.parent) for n in (signal.place.name, *signal.aliases))
    return [folded(word) for name in names for word in _WORD.findall(name)]


def stated_unit(signal: Signal) -> float | None:
    """Seconds in its unit, if its type, the end of its name or a row of units says."""
    if signal.is_time:
        return 1.0
    name, bracketed = without_unit(signal.place.name)
    suffix = re.search(r"(?:[/ ]|(?<=[a-z])(?=[A-Z][a-z]*$))(\w+)$", name.replace("_", " "))
    units = (bracketed.removeprefix("in "), signal.unit, suffix[1] if suffix else "")
    return next((SECONDS[unit] for unit in map(folded, units) if unit in SECONDS), None)


def guessed_unit(signal: Signal) -> float | None:
    """That, or else a unit that is any word of its name, as in "millis" or "ms_elapsed"."""
    return stated_unit(signal) or next((SECONDS[word] for word in _unit_words(signal)), None)


def _unit_words(signal: Signal) -> list[str]:
    # As a word of a name, a letter or "min" is more often a d-axis, a stator or a minimum.
    return [word for word in words(signal) if word in SECONDS and len(word) > 1 and word != "min"]


def unit_problem(signal: Signal) -> str:
    """Why the values of `signal` cannot be taken for seconds; empty if they can be."""
    if stated_unit(signal):
        return ""
    for unit in (without_unit(signal.place.name)[1], signal.unit):
        if re.search(r"[^\W\d]", unit):
            return f"{signal.label} is in {unit!r}, which is not a known unit of time"
    # As seconds since 1970, this would be past the year 5000.
    if ((signal.values > 1e11) & (signal.values < np.inf)).any():
        return f"{signal.label} has no unit, and is too large to be in seconds"
    return ""


def has_time_name(signal: Signal) -> bool:
    """By its type or its name. A capital T is as often a temperature."""
    for spelling in (signal.place.name, *signal.aliases):
        name = without_unit(spelling.removeprefix(signal.place.parent))[0].strip()
        match = _TIME.fullmatch(folded(name.replace(" ", "_")))
        if match and (not match[1] or match[1] in SECONDS):
            return name[0] != "T" or name[1:2].isalpha() or stated_unit(signal) is not None
    return signal.is_time


def named_times(signals: Sequence[Signal]) -> list[Signal]:
    """Those that have the name of a time, unless it may as well be a temperature's, like "T_h"."""
    named = [signal for signal in signals if has_time_name(signal)]
    symbols = {s for s in named if re.match("[tT]_", s.place.name) and not _ticks(s)}
    if len(symbols) < len(named):
        return [signal for signal in named if signal not in symbols]
    return [signal for signal in named if signal.place.name[0] == "t" or _runs_one_way(signal)]


def looks_like_time(signal: Signal) -> bool:
    """Whether it runs one way, and its unit or a word of its name says that it is a time."""
    units = {folded(without_unit(signal.place.name)[1]), folded(signal.unit), *_unit_words(signal)}
    is_named = any(len(word) > 1 and _TIME.fullmatch(word) for word in words(signal))
    return bool(is_named or units & SECONDS.keys()) and _runs_one_way(signal)


def _runs_one_way(signal: Signal) -> bool:
    steps = np.diff(signal.counts()[1] if signal.is_vector else [])
    return len(steps) > 1 and bool(np.mean(steps > 0) > 0.7 or (steps < 0).all())


def has_unknown_suffix(signal: Signal) -> bool:
    """Whether its name goes on after the word for time, as "time_ps" does."""
    parts = [word.lower() for word in _WORD.findall(signal.place.name)]
    ends_in_time = any(_TIME.fullmatch("".join(parts[-count:])) for count in (1, 2))
    return looks_like_time(signal) and not has_time_name(signal) and not ends_in_time


def signals_near(chosen: Sequence[Signal], signals: Sequence[Signal], run: tuple) -> list[Signal]:
    """The other signals that lie beside or above the `chosen`, and so could be their time."""
    taken, families = set(chosen), {f"{signal.place.family}." for signal in chosen}
    parents = {signal.place.parent for signal in signals}
    homes = {parent for parent in parents if any(name.startswith(parent) for name in families)}
    near = (s for s in signals if s.place.parent in homes and s.place.run in (run, ()))
    return [s for s in near if s not in taken and (s.is_vector or s.column is not None)]


def with_clocks(
    tracks: Sequence[Track], near: Sequence[Signal], cautions: list[str], *, guess: bool
) -> list[Track]:
    """The tracks, of which those without times of their own get the best that is `near`.

    That is a signal that is named like a time, then a guess, which only claims to be one and is
    marked as tentative, and last some stored row numbers.
    """
    named = [signal for signal in named_times(near) if guess or not signal.tentative]
    # Of a date and a time of day in two columns, the second is the one that moves.
    ranked = sorted(named, key=lambda s: (-len(s.place.parent), -len(np.unique(s.values))))
    if guess:
        ranked += [
            replace(s, tentative=True) for s in near if s not in named and looks_like_time(s)
        ]
        ranked += [signal for signal in near if signal.counts_rows]
    best = cache(lambda fitting: _best(fitting, cautions))

    def clock_of(track: Track) -> Signal | None:
        own = track.clock if track.clock and (guess or not track.clock.tentative) else None
        if own and not own.counts_rows:
            return own
        return best(tuple(signal for signal in ranked if _serves(signal, track))) or own

    return [replace(track, clock=clock_of(track)) for track in tracks]


def _serves(time: Signal, track: Track) -> bool:
    if not f"{track.signal.place.family}.".startswith(time.place.parent):
        return False
    if time.problem:
        raise DataError(f"{time.label} {time.problem}. To ignore it, pass time=False.")
    return time.is_vector and time.values.size - len(track.values) in (0, 1)


def _best(fitting: Sequence[Signal], cautions: list[str]) -> Signal | None:
    """The first, unless another beside it runs at a different rate."""
    if not fitting:
        return None
    first = fitting[0]
    beside = (s for s in fitting[1:] if s.place.parent == first.place.parent and not s.counts_rows)
    rivals = [s for s in beside if _step(s) and abs(_step(first) / _step(s) - 1) > 0.03]
    if not rivals:
        return first
    simulated = [signal for signal in (first, *rivals) if _SIMULATED & set(words(signal))]
    others_are_walls = all(s in simulated[:1] or _is_wall_clock(s) for s in (first, *rivals))
    # Without a unit, large steps may as well be ticks at the wall clock's own rate.
    if simulated and others_are_walls and (guessed_unit(simulated[0]) or _step(simulated[0]) < 1):
        return replace(simulated[0], tentative=False)
    both = f"Both {first.label} and {rivals[0].label} could be the time, and they differ"
    remedy = "Name the right one in time=, or pass time=False."
    if first.tentative:
        cautions.append(f"{both}, so neither was used. {remedy}")
        return None
    if simulated or _is_wall_clock(first):
        cautions.append(f"{both}. The first was used. {remedy}")
    return first


def _is_wall_clock(signal: Signal) -> bool:
    """Whether it tells when a row was written: by dates, by seconds since 1970, or by its name."""
    is_date = signal.is_time or np.nanmax(signal.values) > SINCE_1970
    return is_date or bool(_WALL & set(words(signal)))


def _step(signal: Signal) -> float:
    return (guessed_unit(signal) or 1.0) * float(np.nanmedian(np.diff(signal.counts()[1])))


def unused_clock(
    tracks: Sequence[Track], near: Sequence[Signal], has_dt: bool, has_rows: bool
) -> list[str]:
    """For tracks without a clock, warnings of what acts like one, beside them or among them."""
    lengths = {len(track.values) + extra for track in tracks for extra in (0, 1)}
    # Rival times have had their warning.
    near = [signal for signal in near if not looks_like_time(signal)]
    jumps, others = [], []
    for signal in (*near, *_first_columns(tracks)):
        if not ((found := _ticks(signal)) and signal.values.size in lengths):
            continue
        pick = repr(signal.place.family) if signal.place.name else signal.column
        acts = f"{signal.label} rises in steps of {found.step:g}, like a clock"
        remedy = f"If it is the time, pass time={pick}; if not, time=False."
        if len(found.breaks) and not has_rows:
            jump = f"but jumps at row {found.breaks[0]}, where the record was joined as if whole"
            jumps.append(f"{acts}, {jump}. {remedy}")
        elif len(found.breaks):
            others.append(f"{acts}, and has gaps, but was not used. {remedy}")
        elif not has_dt and found.step != 1:
            others.append(f"{acts}, but was not used. {remedy}")
    return (jumps + others)[:1] + [
        f"{track.signal.label} seems to be the time, but was picked as a signal. Pick the others, "
        "and name it in time=."
        for track in tracks
        if track.role in ("x", "y") and looks_like_time(track.signal)
    ]


def _first_columns(tracks: Sequence[Track]) -> Iterator[Signal]:
    """The first channel of each matrix of which only others were picked."""
    used = {track.signal for track in tracks if 0 in track.field.cells[:1]}
    for track in tracks:
        values, family = track.signal.values, track.signal.place.family
        if track.signal not in used and isinstance(values, np.ndarray) and values.ndim == 2:
            if len(values) == len(track.values):
                yield Signal(Place().child(f"{family}[:, 0]"), values[:, 0])
            else:
                yield Signal(Place().child(f"{family}[0, :]"), values[0])


def _ticks(signal: Signal) -> sampling.Sampling | None:
    """How it rises, if that is like a clock and it has no unit that says otherwise."""
    has_unit = signal.unit or without_unit(signal.place.name)[1]
    if not signal.is_vector or (has_unit and unit_problem(signal)):
        return None
    t = signal.counts()[1]
    if len(t) < _FEWEST or not np.isfinite(t).all() or np.mean(np.diff(t) > 0) < 0.9:
        return None
    # A sawtooth is a signal. A clock starts again seldom, if at all.
    return sampling.of(t) if np.count_nonzero(np.diff(t) < 0) <= 1 else None
