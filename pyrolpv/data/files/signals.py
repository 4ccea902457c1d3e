"""What a data file holds, in one form for every format: a flat list of named signals."""

import math
import re
import unicodedata
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np

from pyrolpv.data.arrays import Array, Indices
from pyrolpv.data.fields import Field

#: Seconds in each unit of time, by its spelling in lower case.
SECONDS = {
    spelling: seconds
    for seconds, spellings in {
        1e-9: "ns nsec nsecs nanosecond nanoseconds",
        1e-6: "us μs usec usecs μsec micros microsecond microseconds",
        1e-3: "ms msec msecs millis millisecond milliseconds",
        1.0: "s sec secs second seconds sek sekunden",
        60.0: "min mins minute minutes",
        3600.0: "h hr hrs hour hours",
        86400.0: "d day days",
        604800.0: "week weeks",
    }.items()
    for spelling in spellings.split()
}
ASK_FORMAT = "with strptime's codes, as in time_format='%d.%m.%Y %H:%M:%S'"
_UNIT = re.compile(r"(.+?)\s*(?:\((.*)\)|\[(.*)\])")
#: From here on a double does not hold every whole number.
EXACT_BELOW = 2**53
#: More seconds than these are no duration, but count from 1970.
SINCE_1970 = 1e9


@dataclass(frozen=True)
class Place:
    """Where a value lies in its file.

    Attributes:
        path: In full, such as "runs[2].u".
        family: Without the indices that count experiments: "runs.u".
        name: The last part: "u".
        run: Those indices: (2,).
    """

    path: str = ""
    family: str = ""
    name: str = ""
    run: tuple[int, ...] = ()

    @property
    def parent(self) -> str:
        """The family up to the name: "runs."."""
        return self.family.removesuffix(self.name)

    @property
    def spellings(self) -> tuple[str, str]:
        return self.path, self.family

    def child(self, name: str) -> "Place":
        dot = "." if self.path else ""
        return Place(self.path + dot + name, self.family + dot + name, name, self.run)

    def descendant(self, path: str) -> "Place":
        """Along a path whose parts are joined by slashes."""
        return reduce(Place.child, filter(None, path.split("/")), self)

    def item(self, index: int, count: int) -> "Place":
        """Entry `index` of a cell or struct array of `count`."""
        if count == 1:
            return self
        return Place(f"{self.path}[{index}]", self.family, self.name, (*self.run, index))


@dataclass(frozen=True, eq=False)
class Signal:
    """One variable or column.

    Attributes:
        values: An array as the file's author saw it, perhaps still on disk. None with a `problem`.
        problem: Why it is no signal, as the rest of a sentence that starts with its name.
        time_axis: Its axis of time, if the file says.
        is_field: Whether it holds snapshots of a field, in which NaN marks a masked cell.
        mesh: What must be equal in all experiments for their cells to be in one order.
        is_part: Whether it is a block of a mesh, which only its own name picks.
        aliases: Other names that it goes by.
        channels: The names of its columns, if the file gives them.
        axes: The names of its other axes, each with its coordinates, if the file gives them.
        unit: As the file spells it.
        role: "u" or "y" if the file says which it is.
        clock: The signal that holds its own times.
        is_held: Whether it is constant between samples, if the file says.
        caution: The warning to give if it is used in a way that its reader doubts.
        is_time: Whether it holds dates or durations, in seconds.
        counts_rows: As a clock, whether it may only number the samples.
        tentative: As a clock, whether it is dropped with a warning if it is in the way.
        has_events: As a clock, whether a time that repeats may be a simulator's event.
        epoch: Of dates, the seconds since 1970 that were taken off them to keep their digits.
        start: Of durations, the date of their zero in seconds since 1970, if the file says.
        column, lines: In a text table its number, and (samples,) the line of each row.
        faults: By row, the text of the cells without a number: NaN if missing, else infinity.
        cells: The text of each row, if it may be times in an unknown form, or arrays.
    """

    place: Place
    values: Any = None
    problem: str = ""
    time_axis: int | None = None
    is_field: bool = False
    mesh: object = None
    is_part: bool = False
    aliases: tuple[str, ...] = ()
    channels: tuple[str, ...] = ()
    axes: Mapping[str, list] = field(default_factory=dict)
    unit: str = ""
    role: str = ""
    clock: "Signal | None" = None
    is_held: bool | None = None
    caution: str = ""
    is_time: bool = False
    counts_rows: bool = False
    tentative: bool = False
    has_events: bool = False
    epoch: int = 0
    start: Fraction | None = None
    column: int | None = None
    lines: Indices | None = None
    faults: Mapping[int, str] = field(default_factory=dict)
    cells: Sequence[str] = ()

    @property
    def label(self) -> str:
        """What messages call it."""
        return repr(self.place.path) if self.place.name else f"column {self.column}"

    @property
    def is_series(self) -> bool:
        """Whether it holds more than one number."""
        return not self.problem and math.prod(self.values.shape) > 1

    @property
    def is_vector(self) -> bool:
        """Whether it is one channel, in memory."""
        values = self.values
        return self.is_series and isinstance(values, np.ndarray) and values.size in values.shape

    def where(self, row: int) -> str:
        return f"row {row} (counted from 0)" if self.lines is None else f"line {self.lines[row]}"

    def timed(self, seconds: Array | None, **details: Any) -> "Signal":
        """The same with a clock of its own, if there are any `seconds`."""
        if seconds is None or self.problem:
            return self
        clock = Signal(self.place, seconds, is_time=not details.get("counts_rows"), **details)
        return replace(self, clock=clock)

    def counts(self, unit: float = 1.0) -> tuple[Fraction, Array]:
        """As a clock whose `unit` has so many seconds: its epoch, and the times from there."""
        values, first = np.ravel(self.values), 0
        if values.dtype.kind in "iu" and values.max() > EXACT_BELOW:
            first = int(values.min())
            values = values - values.min()
        times = np.where(np.isinf(values), np.nan, unit * values.astype(np.float64))
        return self.epoch + first * Fraction(str(unit)), times


@dataclass(frozen=True, eq=False)
class Track:
    """Channels that share a time axis.

    Attributes:
        role: "x", "u", "y", "parameters" or "time".
        values: (samples, channels); a large x is still on disk.
        names: One for each channel; an empty one where the file has none.
        signal: Where they come from.
        clock: The signal that holds their times, if one is known.
        field: How the channels lie on their grid.
    """

    role: str
    values: Any
    names: Sequence[str]
    signal: Signal
    clock: Signal | None
    field: Field


def from_array(place: Place, values: Any, **details: Any) -> Signal:
    """The signal that an array of any type is, or the reason why it is none."""
    kind = values.dtype.kind
    if kind in "mM":
        # Dates count from a whole second among them, so that they keep their digits.
        times, epoch = np.asarray(values), 0
        if kind == "M":
            known = times[~np.isnat(times)].astype("datetime64[s]")
            epoch = int(known.min().astype(np.int64)) if known.size else 0
            times = times - np.datetime64(epoch, "s")
        seconds = times.astype("timedelta64[ns]") / np.timedelta64(1, "s")
        return replace(Signal(place, np.asarray(seconds), **details), is_time=True, epoch=epoch)
    if kind == "c":
        return Signal(place, problem="holds complex numbers: save its real and imaginary parts")
    if kind not in "biuf":
        return Signal(place, problem="holds text" if kind in "UST" else "holds no numbers")
    if not math.prod(values.shape):
        return Signal(place, problem="is empty")
    return Signal(place, values, **details)


def from_text(place: Place, cells: Sequence[str]) -> Signal:
    """A column of words, which is no signal unless `time_format` makes it one."""
    example = max(cells[:20], key=len)
    problem = f"holds text, such as {example!r}"
    if re.search(r"\d[-:/]\w|\b20\d\d\b", example):
        problem += f". If they are times, give their form {ASK_FORMAT}"
    return Signal(place, problem=problem, cells=cells)


def from_index(place: Place, index: Any) -> Signal:
    """A level of a pandas index, whose dates may be text or Python's own."""
    values = plain(index)
    if values.dtype == object and re.match(r"\d{4}-\d\d-\d\d", str(next(iter(values), ""))):
        with suppress(ValueError, TypeError), warnings.catch_warnings(action="ignore"):
            values = values.astype("datetime64[ns]")
    return from_array(place, values, time_axis=0)


def columns_of(place: Place, array: Any) -> list[Signal]:
    """One signal, or one for each field of an array of records."""
    if array.dtype.names:
        return [from_array(place.child(n), array[n], time_axis=0) for n in array.dtype.names]
    return [from_array(place, array)]


def from_frame(table: Any, place: Place) -> list[Signal]:
    """A signal for each column of a DataFrame. An index of dates or durations is their clock."""
    signals, clock = [], None
    if table.index.dtype.kind in "mM" and len(table):
        signals.append(from_array(place.child(table.index.name or "Time"), plain(table.index)))
        clock = signals[0]
    if table.empty:
        signals.append(Signal(place, problem="is empty"))
    for name, column in table.items():
        at = place.child(str(name))
        signals.append(from_array(at, plain(column), time_axis=0, clock=clock))
    return signals


def plain(column: Any) -> np.ndarray:
    """A pandas column or index as a NumPy array, with dates in UTC and NaN for missing numbers."""
    if column.dtype.name == "category" and column.dtype.categories.dtype.kind in "Mmf":
        column = column.astype(column.dtype.categories.dtype)
    if hasattr(column.array, "to_timestamp"):
        return column.array.to_timestamp().to_numpy()
    if isinstance(column.dtype, np.dtype) or column.dtype.kind not in "Mbiuf":
        return column.to_numpy()
    if column.dtype.kind == "M":
        return column.to_numpy(dtype="datetime64[ns]")
    if column.dtype.kind in "iu" and not column.isna().any():
        return column.to_numpy(dtype=column.dtype.numpy_dtype)
    return column.to_numpy(dtype=np.float64, na_value=np.nan)


def folded(name: str) -> str:
    """A name without its case and its spaces."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


def without_unit(name: str) -> tuple[str, str]:
    """("speed", "m/s") from "speed (m/s)" or "speed[m/s]"."""
    match = _UNIT.fullmatch(unicodedata.normalize("NFKC", name).strip())
    return (match[1], match[2] or match[3] or "") if match else (name, "")


def listing(signals: Sequence[Signal], most: int | None = None) -> str:
    """A line for each signal, or for each family of them."""
    families: dict[object, list[Signal]] = {}
    for signal in signals:
        families.setdefault((signal.place.family, signal.column), []).append(signal)
    rows = []
    for first, *others in list(families.values())[:most]:
        number = "" if first.column is None else f"{first.column:>3}  "
        text = _description(first) + (f"; the first of {len(others) + 1}" if others else "")
        rows.append((number + first.place.path, text))
    width = min(max((len(name) for name, _ in rows), default=0), 40)
    lines = [f"  {name:<{width}}  {text}" for name, text in rows]
    if len(families) > len(rows):
        lines.append(f"  and {len(families) - len(rows):,} more; `pyrolpv info` lists them all")
    return "\n".join(lines) or "  nothing"


def _description(signal: Signal) -> str:
    if signal.problem:
        return signal.problem
    if not signal.is_series:
        return f"= {float(np.asarray(signal.values).item()):g}"
    parts = [" x ".join(map(str, signal.values.shape))]
    if len(signal.values.shape) == 1:
        parts[0] += " times" if signal.is_time else " values"
    if signal.lines is not None and (missing := np.count_nonzero(~np.isfinite(signal.values))):
        parts.append(f"{missing} of them missing")
    if signal.channels:
        parts.append("channels " + ", ".join(signal.channels))
    if signal.clock and signal.clock.is_series and not signal.clock.counts_rows:
        parts.append(in_steps(signal.clock.counts()[1], signal.clock.unit or "s"))
    return ", ".join(parts)


def in_steps(t: Array, unit: str = "s") -> str:
    low, high = f"{np.diff(t).min():.4g}", f"{np.diff(t).max():.4g}"
    size = f"every {low}" if low == high else f"steps of {low} to {high}"
    return f"{size} {unit}, at {len(t):,} times from {t[0]:.14g}"
