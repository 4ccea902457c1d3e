"""`read`: from files to a `Dataset`."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from pyrolpv.data.dataset import Dataset
from pyrolpv.data.files.clocks import time_unit, unit_doubt
from pyrolpv.data.files.formats import contents
from pyrolpv.data.files.paths import Paths, file_groups
from pyrolpv.data.files.picking import Choice, Picks, as_texts, choose
from pyrolpv.data.files.records import Rows, Stretch, Treatment, stretches
from pyrolpv.data.files.signals import Signal, folded, listing
from pyrolpv.data.files.timekeeping import timed_tracks
from pyrolpv.data.files.timing import same_step
from pyrolpv.data.files.tracks import Track
from pyrolpv.errors import DataError, DataWarning, OptionError, flag, one_of, positive_number, warn

_MOST_NAMES = 10_000
_RATE = re.compile(r"^f_?s$|freq|hz\b", re.I)


class Origin(NamedTuple):
    """Where an experiment comes from: its files, its entry in a cell array, and its rows."""

    files: tuple[Path, ...]
    run: tuple[int, ...]
    rows: range


@dataclass(frozen=True, eq=False)
class _Record:
    stretch: Stretch
    names: dict[str, Sequence[str] | None]
    origin: Origin


def read(
    paths: Paths,
    *,
    x: Picks = None,
    u: Picks = None,
    y: Picks = None,
    time: str | int | Literal[False] | None = None,
    dt: float | str | None = None,
    rows: Rows = None,
    resample: bool = False,
    split: bool = False,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Dataset:
    """Read records from text tables, spreadsheets, MAT, HDF5, NumPy, Parquet or TDMS files.

    What was read but is in doubt, such as a time without a unit, gives a `DataWarning`. So do NaN
    and empty cells in y, which are kept as missing measurements. In x and u they are refused.

    Args:
        paths: A file, a pattern like "run*.csv", or a list; each file is an experiment. Signals in
            separate files are given by label: {"x": "states*.csv", "u": "inputs*.csv"}.
        x, u, y: States, inputs and outputs. Each is a name, a dotted path, a pattern with * or ?,
            a column number from 0, a slice, columns of a matrix ("X[:, 0:3]"), or a list of these.
            A cell or struct array gives an experiment an entry. A large x stays on disk.
        time: The times, in seconds unless the file gives a unit. By default those of a timeseries
            or the like, or else a signal that its name or unit shows to be one. False ignores all.
        dt: The sample time in seconds, or the name of the variable that holds it. By default it
            comes from the times, and without any it is None.
        rows: The samples to keep, counted from 0: a slice, text like "100:70%", or a list of
            these, each an experiment. With `resample` they are samples of the new grid.
        resample: Interpolate variable-step or mixed-rate signals on a grid of step `dt`.
        split: Cut a record into experiments at gaps in time and at missing values, in y too.
        decimal, encoding: The decimal mark ("." or ",") and the code page of a text table, where
            the file does not show them.

    Raises:
        DataError: The file cannot be read or is ambiguous, or a name is not in it. The message
            gives the remedy or lists what the file holds.
    """
    how = Treatment(None, rows, flag("resample", resample), flag("split", split))
    picks = {"x": x, "u": u, "y": y}
    return read_with_origins(paths, picks, time, dt, how, decimal, encoding)[0]


def read_with_origins(
    paths: Paths,
    picks: dict[str, Picks],
    time: str | int | None,
    dt: float | str | None,
    how: Treatment,
    decimal: str | None,
    encoding: str | None,
) -> tuple[Dataset, list[Origin]]:
    """`read`, and where each experiment came from."""
    texts = {role: as_texts(role, pick) for role, pick in picks.items()}
    times = None if time is None else [] if time is False else as_texts("time", time)
    if dt is not None and not isinstance(dt, str):
        how = replace(how, dt=positive_number("dt", dt))
    if decimal is not None:
        one_of("decimal", decimal, (".", ","))

    def attempt(guesses: list[str] | None) -> tuple[Dataset, list[Origin]]:
        records: list[_Record] = []
        doubts = []
        for group in file_groups(paths):
            signals = [s for key, at in group.items() for s in contents(at, key, decimal, encoding)]
            if time is False or guesses is None:
                signals = [_unclocked(s) if time is False or s.tentative else s for s in signals]
            source, own = " and ".join(map(str, group.values())), replace(how, doubts=[])
            try:
                wanted = texts if any(texts.values()) else _evident(signals, list(group))
                own = replace(own, dt=_stated_step(signals, dt)) if isinstance(dt, str) else own
                records += _records(signals, wanted, times, own, tuple(group.values()), guesses)
            except DataError as error:
                raise DataError(f"{source}: {error}") from None
            doubts += [(doubt, source) for doubt in own.doubts]
        data = _dataset(records)
        data._inferred = bool(guesses) and dt is None
        for doubt, source in dict(reversed(doubts)).items():
            warn(f"{source}: {doubt}", DataWarning)
        return data, [record.origin for record in records]

    # A time that was only inferred must not stand between the user and the data.
    guesses: list[str] = []
    try:
        return attempt(guesses)
    except DataError as error:
        if not guesses:
            raise
        obstacle = error
    try:
        result = attempt(None)
    except DataError:
        raise obstacle from None
    warn(
        f"{guesses[-1]} seems to be the time, but does not suit, so it was ignored and the rows "
        f"were taken as evenly spaced. {obstacle}",
        DataWarning,
    )
    return result


def _unclocked(signal: Signal) -> Signal:
    return replace(signal, clock=None)


def _evident(signals: list[Signal], labels: list[str]) -> dict[str, list[str]]:
    """The picks that go without saying: files labelled x, u and y, or a lone iddata."""
    if set(labels) <= {"x", "u", "y"}:
        return {label: [label] for label in labels}
    marked = {(s.role, s.place.family) for s in signals if s.role in ("u", "y")}
    if len({family.rpartition(".")[0] for _, family in marked}) == 1:
        return {role: [family] for role, family in marked}
    raise DataError(f"Say which signals are x, u and y. There is:\n{listing(signals, 30)}")


def _stated_step(signals: list[Signal], name: str) -> float:
    found = [choice.signal for choice in choose(signals, name)]
    for signal in found:
        if _RATE.search(signal.place.name):
            raise DataError(f"{signal.label} seems to be a rate. For dt, give 1 / that number.")
        if doubt := unit_doubt(signal):
            raise DataError(f"{doubt}. For dt, give a number of seconds.")
    values = np.concatenate(
        [np.ravel(s.values).astype(np.float64) * (time_unit(s) or 1.0) for s in found]
    )
    distinct = np.unique(values[np.isfinite(values)])
    if len(distinct) != 1 or distinct[0] <= 0:
        raise DataError(f"For dt, {name!r} must hold one positive number. Did you mean time=?")
    return float(distinct[0])


def _records(
    signals: list[Signal],
    picks: dict[str, list[str]],
    times: list[str] | None,
    how: Treatment,
    files: tuple[Path, ...],
    guesses: list[str] | None,
) -> Iterator[_Record]:
    if not picks.get("x") and not picks.get("y"):
        raise DataError(f"Say which signals are x or y. There is:\n{listing(signals, 30)}")
    found = [(role, pick, choose(signals, pick)) for role in picks for pick in picks[role]]
    found += [("time", pick, choose(signals, pick)) for pick in times or []]
    how.doubts.extend(c.signal.caution for *_, own in found for c in own[1:] if c.signal.caution)
    for run, choices in _by_experiment(found):
        if len(choices.get("time", ())) > 1:
            raise OptionError("time must be a single signal.")
        try:
            tracks = timed_tracks(choices, signals if times is None else [], run, how, guesses)
            names = {role: _names([t for t in tracks if t.role == role]) for role in picks}
            parts = list(stretches(tracks, how))
            if not parts:
                raise DataError("No two successive samples are without a missing value.")
        except DataError as error:
            raise DataError(f"In experiment {list(run)}: {error}" if run else error) from None
        yield from (_Record(part, names, Origin(files, run, part.rows)) for part in parts)


def _by_experiment(
    found: list[tuple[str, str, list[Choice]]],
) -> Iterator[tuple[tuple[int, ...], dict[str, list[Choice]]]]:
    """Pair the entries of cell and struct arrays. One time vector may serve them all."""
    runs = [sorted({choice.signal.place.run for choice in choices}) for _, _, choices in found]
    count = max(map(len, runs))
    several = {tuple(own) for own in runs if len(own) > 1}
    lone = any(len(own) < count and f[0] != "time" for f, own in zip(found, runs, strict=True))
    if lone or len(several) > 1:
        counts = (f"{f[1]!r} has {len(own)}" for f, own in zip(found, runs, strict=True))
        raise DataError(f"The signals differ in their experiments: {', '.join(counts)}.")
    for index in range(count):
        choices: dict[str, list[Choice]] = {}
        for (role, _, options), own in zip(found, runs, strict=True):
            run = own[index % len(own)]
            choices.setdefault(role, []).extend(c for c in options if c.signal.place.run == run)
        yield runs[0][index], choices


def _names(tracks: list[Track]) -> Sequence[str] | None:
    """The channels' names, or None for the default ones."""
    if not tracks or sum(len(track.names) for track in tracks) > _MOST_NAMES:
        return None
    counts = Counter(name for track in tracks for name in track.names)
    if not any(counts):
        return None
    names = []
    for track in tracks:
        parent = track.signal.place.path.removesuffix(track.signal.place.name)
        for name in track.names:
            own = name or f"column {track.signal.column}"
            names.append(parent + own if counts[name] > 1 else own)
    for name, times in Counter(names).items():
        if times > 1:
            raise DataError(f"{tracks[0].role} has two channels called {name!r}.")
    return names


def _dataset(records: list[_Record]) -> Dataset:
    first = records[0]
    arrays: dict[str, Any] = {role: [] for role in first.stretch.arrays}
    timed = [(record.stretch.dt, record) for record in records if record.stretch.dt]
    dt, longest = max(timed, key=lambda pair: len(pair[1].origin.rows), default=(None, first))
    for step, record in timed:
        # Jitter blurs the step of a short stretch, so it is judged by its drift over its length.
        allowed = 1 if record.origin[:2] == longest.origin[:2] else 0.25
        if (
            dt
            and not same_step(step, dt)
            and abs(step / dt - 1) * len(record.origin.rows) > allowed
        ):
            raise DataError(
                f"The sample time is {dt:g} s in {_source(longest)} but {step:g} s in "
                f"{_source(record)}. To interpolate, pass resample=True and the step dt."
            )
    for record in records:
        if record.stretch.arrays.keys() != arrays.keys():
            raise DataError(f"{_source(first)} and {_source(record)} hold different signals.")
        for role, values in record.stretch.arrays.items():
            arrays[role].append(_in_order(values, role, record, first))
    names: dict[str, Any] = {f"{role}_names": first.names[role] for role in arrays}
    return Dataset(**arrays, **names, dt=dt)


def _source(record: _Record) -> str:
    files, run, rows = record.origin
    entry = f", experiment {list(run)}" if run else ""
    return f"{files[0]}{entry} (rows {rows.start}:{rows.stop})"


def _in_order(values: Any, role: str, record: _Record, first: _Record) -> Any:
    """`values` with its columns in the order that the first file has them in."""
    found, wanted = ([folded(name) for name in r.names[role] or ()] for r in (record, first))
    if found == wanted or not found or not wanted:
        return values
    if sorted(found) != sorted(wanted):
        raise DataError(
            f"{role} is {', '.join(first.names[role] or ())} in {_source(first)}, but "
            f"{', '.join(record.names[role] or ())} in {_source(record)}."
        )
    return values[:, [found.index(name) for name in wanted]]
