"""`read`: from files to a `Dataset`, in three steps: open, pick and align."""

import datetime
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from pyrolpv.data.dataset import Dataset
from pyrolpv.data.files import aligning, clocks
from pyrolpv.data.files import parameters as operating
from pyrolpv.data.files.aligning import Rows, Stretch, Timing
from pyrolpv.data.files.formats.text.cells import formatted
from pyrolpv.data.files.formats.text.dialect import Dialect
from pyrolpv.data.files.opening import Paths, file_groups, opened
from pyrolpv.data.files.parameters import Held, Parameters, Pick
from pyrolpv.data.files.picking import (
    Choice,
    Picks,
    as_texts,
    choices_by_run,
    choose,
    evident,
    matches,
)
from pyrolpv.data.files.sampling import same_step
from pyrolpv.data.files.signals import SECONDS, Signal, Track, folded
from pyrolpv.data.files.tracks import joined, tracks_of
from pyrolpv.errors import DataError, DataWarning, OptionError, flag, one_of, positive_number, warn

_RATE = re.compile(r"^f_?s$|freq|hz\b", re.I)
_USUAL_UNITS = "ns", "us", "ms", "s", "min", "h", "days", "weeks"


class Origin(NamedTuple):
    """Where an experiment comes from: its files, its entry in a cell array, and its rows."""

    files: tuple[Path, ...]
    run: tuple[int, ...]
    rows: range = range(0)

    def __str__(self) -> str:
        text = " and ".join(map(str, self.files))
        if self.run:
            text += f", experiment {list(self.run)}"
        return f"{text} (rows {self.rows.start}:{self.rows.stop})" if self.rows else text


class _Picked(NamedTuple):
    """One experiment in a file. Its clock is the user's `time`, or is sought in what is `near`."""

    origin: Origin
    file: int
    tracks: list[Track]
    time: Signal | None
    near: list[Signal] | None
    how: Timing
    cautions: list[str]
    parameters: list[Choice | Held]


def read(
    paths: Paths,
    *,
    x: Picks = None,
    u: Picks = None,
    y: Picks = None,
    parameters: Parameters = None,
    time: str | int | Literal[False] | None = None,
    time_unit: str | float | None = None,
    time_format: str | None = None,
    dt: float | str | None = None,
    rows: Rows = None,
    resample: bool = False,
    split: bool = False,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Dataset:
    """Read records from tables, MAT, HDF5, NumPy, TDMS or MDF files, or from fields' snapshots.

    What was read but is in doubt, such as a time without a unit, gives a `DataWarning`. So do NaN
    and empty cells in y, which are kept as missing measurements. Elsewhere they are refused.

    Args:
        paths: A file, a pattern like "run*.csv", or a list; each file is an experiment. Signals in
            separate files are given by label: {"x": "states*.csv", "u": "inputs*.csv"}.
            Numbered VTK files, such as `flow_*.vtu`, are the steps of one experiment.
        x, u, y: States, inputs and outputs. Each is a name, a dotted path, a pattern with * or ?,
            a column number from 0, a slice, columns of a matrix ("X[:, 0:3]"), or a list of these.
            A cell or struct array gives an experiment an entry. A field in netCDF, XDMF or
            ParaView's files is picked by its name. A large x stays on disk.
        parameters: Operating parameters: picks of signals, which are aligned as inputs are, or of
            single numbers in each file. A mapping gives names to picks, which are then text, or to
            values: {"speed": "v_kmh", "load": 2.5, "mass": [1.0, 1.5]}. Several values are one for
            each file or experiment, and a record that is cut in pieces keeps its value.
        time: The times, in seconds unless the file gives a unit. By default those of a timeseries
            or the like, or else a signal that its name or unit shows to be one. False ignores all.
        time_unit: The unit of times that state none: "ms", "us", "min", ..., or a tick's seconds.
        time_format: The form of dates or times in a table, in the codes of `datetime.strptime`.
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
    how = Timing(None, rows, flag("resample", resample), flag("split", split), _unit(time_unit))
    texts = {role: as_texts(role, pick) for role, pick in {"x": x, "u": u, "y": y}.items()}
    if time is not None:
        texts["time"] = [] if time is False else as_texts("time", time)
    if dt is not None and not isinstance(dt, str):
        how = how._replace(dt=positive_number("dt", dt))
    if decimal is not None:
        one_of("decimal", decimal, (".", ","))
    if time_format is not None:
        _check_format(time_format)

    asked, dialect = operating.asked(parameters), Dialect(decimal, encoding, time_format)

    picked: list[_Picked] = []
    for number, group in enumerate(file_groups(paths)):
        signals = [s for key, files in group.items() for s in opened(files, key, dialect)]
        origin = Origin(tuple(files[0] for files in group.values()), ())
        with _blaming(origin):
            if time_format:
                signals = _with_format(signals, time_format, texts.get("time", []))
            wanted = texts if any(map(texts.get, "xuy")) else texts | evident(signals, list(group))
            own = how._replace(dt=_stated_step(signals, dt)) if isinstance(dt, str) else how
            labelled = [Pick(operating.ROLE)] * (operating.ROLE in group and wanted is not texts)
            picked += _picked(origin, number, signals, wanted, asked or labelled, own)

    timed = [_with_clocks(each, guess=True) for each in picked]
    guessed = [t.clock for each in timed for t in each.tracks if t.clock and t.clock.tentative]
    try:
        data = _aligned(timed)
        data._inferred = bool(guessed) and dt is None
    except DataError as obstacle:
        if not guessed:
            raise
        # A time that was only guessed must not stand between the user and the data.
        try:
            data = _aligned([_with_clocks(each, guess=False) for each in picked])
        except DataError:
            raise obstacle from None
        warn(
            f"{guessed[0].label} seems to be the time, but does not suit, so it was ignored and "
            f"the rows were taken as evenly spaced. {obstacle}",
            DataWarning,
        )
    return data


@contextmanager
def _blaming(origin: Origin) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        raise DataError(f"{origin}: {error}") from None


def _unit(option: str | float | None) -> float | None:
    if isinstance(option, str):
        return SECONDS.get(folded(option)) or SECONDS[one_of("time_unit", option, _USUAL_UNITS)]
    return None if option is None else positive_number("time_unit", option)


def _check_format(form: str) -> None:
    try:
        datetime.datetime.strptime(datetime.datetime.now(datetime.UTC).strftime(form), form)
    except (TypeError, ValueError, re.error) as error:
        raise OptionError(f"time_format {form!r} is not in strptime's codes: {error}.") from None


def _with_format(signals: list[Signal], form: str, picks: list[str]) -> list[Signal]:
    """Any number may look like "%H%M%S", so numbers are read as times only if named as such."""
    named = {choice.signal for pick in picks for choice in matches(signals, pick)}
    asked = [s for s in signals if s.cells and (s.problem or s in named or clocks.has_time_name(s))]
    times = {signal: found for signal in asked if (found := formatted(signal, form, signals))}
    if not times:
        seen = "".join(f" {signal.label} starts with {signal.cells[0]!r}." for signal in asked[:3])
        raise DataError(f"No times have the form {form!r}.{seen} Check time_format= and time=.")
    return [times.get(signal, signal) for signal in signals]


def _stated_step(signals: list[Signal], name: str) -> float:
    found = [choice.signal for choice in choose(signals, name)]
    for signal in found:
        if _RATE.search(signal.place.name):
            raise DataError(f"{signal.label} seems to be a rate. For dt, give 1 / that number.")
        if clocks.unit_problem(signal):
            raise DataError(f"{clocks.unit_problem(signal)}. For dt, give a number of seconds.")
    values = np.concatenate([s.counts(clocks.stated_unit(s) or 1.0)[1] for s in found])
    distinct = np.unique(values[np.isfinite(values)])
    if len(distinct) != 1 or distinct[0] <= 0:
        raise DataError(f"For dt, {name!r} must hold one positive number. Did you mean time=?")
    return float(distinct[0])


def _picked(
    origin: Origin,
    file: int,
    signals: list[Signal],
    picks: dict[str, list[str]],
    asked: Sequence[Pick | Held],
    how: Timing,
) -> Iterator[_Picked]:
    cautions: list[str] = []
    by_run = dict(choices_by_run(signals, picks, cautions))
    for run, parameters in operating.chosen(signals, asked, list(by_run)).items():
        choices = by_run[run] | {operating.ROLE: [p for p in parameters if isinstance(p, Choice)]}
        chosen = [choice.signal for own in choices.values() for choice in own]
        near = None if "time" in picks else clocks.signals_near(chosen, signals, run)
        lengths = [s.values.size for s in clocks.named_times(near or ()) if s.is_vector]
        tracks = tracks_of(choices, lengths, cautions)
        operating.check_apart(tracks)
        time = _given_time([track for track in tracks if track.role == "time"])
        tracks = [track for track in tracks if track.role != "time"]
        if picks.get("time") == []:
            tracks = [replace(track, clock=None) for track in tracks]
        yield _Picked(origin._replace(run=run), file, tracks, time, near, how, cautions, parameters)


def _given_time(times: list[Track]) -> Signal | None:
    if len(times) > 1:
        raise OptionError("time must be a single signal.")
    for time in times:
        if time.values.shape[1] > 1:
            raise DataError(f"The time, {time.signal.label}, has {time.values.shape[1]} columns.")
        return replace(time.signal, values=time.values[:, 0], tentative=False)
    return None


def _with_clocks(picked: _Picked, *, guess: bool) -> _Picked:
    """With each track's clock. Only with `guess` may that be a tentative one."""
    origin, _, tracks, time, near, how, cautions, _ = picked
    cautions = list(cautions)
    with _blaming(origin):
        tracks = clocks.with_clocks(tracks, near or [], cautions, guess=guess)
    if near is not None and guess and not any(track.clock for track in tracks):
        cautions += clocks.unused_clock(tracks, near, bool(how.dt), how.rows is not None)
    if time:
        tracks = [
            t if t.clock and not t.clock.counts_rows else replace(t, clock=time) for t in tracks
        ]
    return picked._replace(tracks=tracks, cautions=cautions)


def _aligned(picked: list[_Picked]) -> Dataset:
    """The even stretches of all that was picked, as experiments."""
    parts, sources = list[tuple[Origin, Stretch]](), dict[str, Origin]()
    owners: list[int] = []
    for index, (origin, _, tracks, time, _, how, cautions, _) in enumerate(picked):
        with _blaming(origin):
            found = list(aligning.stretches(tracks, time, how, cautions))
            if not found:
                raise DataError("No two successive samples are without a missing value.")
        parts += [(origin._replace(rows=each.rows), each) for each in found]
        owners += [index] * len(found)
        sources = dict.fromkeys(filter(None, cautions), origin) | sources
    origins, arguments = [origin for origin, _ in parts], dict[str, Any]()
    for role in "xuy":
        tracks_by_run = [stretch.of(role) for _, stretch in parts]
        arguments[role], arguments[f"{role}_names"] = joined(role, tracks_by_run, origins)
    counts = {"file": [picked[index].file for index in owners], "experiment": owners}
    if not picked[0].how.split:
        # How many pieces `split` makes is chance, so a count that matches them proves nothing.
        counts["range of rows"] = list(range(len(parts)))
    arguments["parameters"] = operating.columns(
        [stretch for _, stretch in parts], [picked[i].parameters for i in owners], origins, counts
    )
    data = Dataset(**arguments, dt=_common_step(parts))
    data._fields, data._origins = [track.field for track in parts[0][1].of("x")], origins
    for caution, origin in sources.items():
        warn(f"{origin}: {caution}", DataWarning)
    return data


def _common_step(parts: list[tuple[Origin, Stretch]]) -> float | None:
    timed = [(stretch.dt, origin) for origin, stretch in parts if stretch.dt]
    if not timed:
        return None
    dt, longest = max(timed, key=lambda pair: len(pair[1].rows))
    for step, origin in timed:
        # Jitter blurs the step of a short stretch, so it is judged by its drift over its length.
        allowed = 1 if (origin.files, origin.run) == (longest.files, longest.run) else 0.25
        if not same_step(step, dt) and abs(step / dt - 1) * len(origin.rows) > allowed:
            raise DataError(
                f"The sample time is {dt:g} s in {longest} but {step:g} s in {origin}. "
                "To interpolate, pass resample=True and the step dt."
            )
    return dt
