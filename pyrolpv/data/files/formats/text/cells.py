"""From the cells of a text table's columns to numbers, however they are spelled."""

import calendar
import datetime
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from itertools import accumulate

import numpy as np

from pyrolpv.data.arrays import Array
from pyrolpv.data.files.signals import ASK_FORMAT, EXACT_BELOW, SECONDS, Place, Signal, from_text

_OTHER = {".": ",", ",": "."}
_SPELLING = str.maketrans({"−": "-", "–": "-", "－": "-", "．": ".", "\n": " "})
_GAP = re.compile(r"(?<=\d)[\u00a0\u202f\u2009'’](?=\d{3}(?!\d))")
_MISSING = re.compile(r"|-+|\?|[+-]?nan|nat|n/?a|null|none|#n/a|#nv|#[\w/]+[!?]|##+", re.I)
_WORDS = {"true": 1.0, "false": 0.0}
_WORDS |= {s + w: float(s + w) for s in ("", "+", "-") for w in ("inf", "infinity")}
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_MOMENT = re.compile(
    r"(?:(\d{1,4})(?:[-/.]| (?=[a-z]))(\d{1,2}|[a-z]{3,9})(?:[-/.]|(?<=[a-z]) )(\d{1,4})[ T,/]*)?"
    r"(?:(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]m)? ?(?:Z|UTC|([+-]\d\d):?(\d\d))?)?",
    re.I,
)
_DURATION = re.compile(rf"([+-]?\d+\.?\d*(?:e[+-]?\d+)?) ({'|'.join(SECONDS)})")
_ENTRY = r"(?:[-+]?(?:\d[.\d]*(?:e[-+]?\d+)?|nan|inf)|true|false)"
# "1 204.5" is as likely one number.
ARRAY = re.compile(rf"(?!-?[1-9]\d?\d?(?: \d{{3}})+(?:\.\d+)?$){_ENTRY}(?: {_ENTRY})+", re.I)


def _number(mark: str, grouped: bool) -> re.Pattern[str]:
    groups = rf"[1-9]\d{{0,2}}(?:[{_OTHER[mark]}]\d{{3}})+(?:[{mark}]\d+)?|" if grouped else ""
    fraction = r"\.\d*" if mark == "." else r",\d+"
    plain = rf"(?:\d+(?:{fraction})?|[{mark}]\d+)(?:[eEdD][+-]?\d+)?"
    return re.compile(rf"^[+-]?(?:{groups}{plain})$", re.M)


_PLAIN = {mark: _number(mark, False) for mark in _OTHER}
_GROUPED = {mark: _number(mark, True) for mark in _OTHER}


def is_value(cell: str) -> bool:
    """Whether `cell` is a number or a time in any spelling."""
    text = _GAP.sub("", cell.translate(_SPELLING))
    if any(pattern.fullmatch(text) for pattern in (*_GROUPED.values(), _DURATION)):
        return True
    return text.lower() in _WORDS or bool(text and _MOMENT.fullmatch(text))


def is_missing(cell: str) -> bool:
    """Whether `cell` is one of the usual ways to say that there is no value."""
    return bool(_MISSING.fullmatch(cell))


def convert(columns: Sequence[Sequence[str]], decimal: str | None, separator: str) -> list[Signal]:
    """The numbers in each column. The decimal mark is `decimal`, or what the cells show."""
    texts = [_GAP.sub("", "\n".join(c.translate(_SPELLING) for c in cells)) for cells in columns]
    shown = [decimal or _shown_mark(text) for text in texts]
    # A column like "1.234" says nothing of itself, so the rest of the file decides.
    marks = set(filter(None, shown)) or ({"."} if separator != ";" else set())
    results = []
    for text, mark in zip(texts, shown, strict=True):
        cells = text.split("\n")
        filled = [cell for cell in cells if not is_missing(cell)]
        sample = filled[:: len(filled) // 20 + 1]
        ambiguous = None if mark else _ambiguous(filled, marks)
        if not filled:
            results.append(Signal(Place(), problem="is empty"))
        elif 2 * sum(map(_is_time, sample)) > len(sample):
            results.append(_times(cells))
        elif ambiguous:
            problem = (
                f"holds {ambiguous!r}, whose mark could be decimal or could group thousands. "
                'Say which is the decimal mark: decimal="." or decimal=","'
            )
            results.append(Signal(Place(), problem=problem))
        else:
            results.append(_numbers(cells, mark or max(marks, default="."), decimal is not None))
    return results


def as_matrix(column: Signal) -> Signal:
    """A `column` whose cells are like "1 2 3" as (rows, entries); any other as it is."""
    start = column.cells[:10]
    if 2 * sum(bool(ARRAY.fullmatch(cell)) for cell in start) <= len(start):
        return column
    rows = [cell.split() for cell in column.cells]
    for row, entries in enumerate(rows):
        if len(entries) != len(rows[0]):
            counts = f"{len(rows[0])} entries at {column.where(0)}, but {len(entries)}"
            return replace(column, problem=f"is an array of {counts} at {column.where(row)}")
    parts = convert(list(zip(*rows, strict=True)), ".", ",")
    if problem := next((part.problem for part in parts if part.problem), ""):
        return replace(column, problem=problem)
    faults = {row: cell for part in parts for row, cell in part.faults.items()}
    values = np.column_stack([part.values for part in parts])
    return replace(column, values=values, problem="", faults=faults, cells=())


def _shown_mark(text: str) -> str | None:
    """The decimal mark under which more of the lines of `text` are numbers."""
    point, comma = (len(_GROUPED[mark].findall(text)) for mark in ".,")
    return None if point == comma else "." if point > comma else ","


def _ambiguous(cells: list[str], marks: set[str]) -> str | None:
    """A cell like "1,234" whose mark is not the one decimal mark that the file shows."""
    unsettled = set(_OTHER) - marks if len(marks) == 1 else set(_OTHER)
    marked = (cell for cell in cells if not unsettled.isdisjoint(cell))
    return next((c for c in marked if _GROUPED["."].match(c) and _GROUPED[","].match(c)), None)


def _numbers(cells: list[str], mark: str, stated: bool) -> Signal:
    other = _OTHER[mark]
    # One stray "1,234" among decimal points is a slip, not a thousand.
    grouped = stated or any(
        (mark in cell or cell.count(other) > 1) and _GROUPED[mark].match(cell)
        for cell in cells
        if other in cell
    )
    pattern = (_GROUPED if grouped else _PLAIN)[mark]
    table = str.maketrans({other: None, mark: ".", "d": "e", "D": "e"})
    values, faults = np.full(len(cells), np.nan), {}
    for row, cell in enumerate(cells):
        if pattern.match(cell):
            values[row] = float(cell.translate(table))
        elif cell.lower() in _WORDS:
            values[row] = _WORDS[cell.lower()]
        else:
            values[row], faults[row] = np.nan if is_missing(cell) else np.inf, cell
    if len(faults) == len(cells):
        return from_text(Place(), cells)
    if EXACT_BELOW < values.max() < 2**63 and all(cell.isdecimal() for cell in cells):
        values = np.array([int(cell) for cell in cells])
    return Signal(Place(), values, faults=faults, cells=cells if np.isinf(values).any() else ())


def _is_time(cell: str) -> bool:
    return bool(_MOMENT.fullmatch(cell) or _DURATION.fullmatch(cell))


def _times(cells: list[str]) -> Signal:
    """Seconds. The order of day and month matters only if it changes the steps."""
    readings = []
    for day_first in (True, False):
        with suppress(ValueError):
            readings.append(_since_first([_moment(cell, day_first) for cell in cells], cells))
    # In a record that passes midnight in steps of under a day, the other order skips a month.
    readings = [times for times in readings if _is_unbroken(times.values)] or readings
    if readings and not (np.abs(readings[0].values - readings[-1].values) > 1).any():
        return readings[0]
    doubt = "day and month could be either way round" if readings else "the form is unknown"
    problem = f"holds times such as {cells[-1]!r}, in which {doubt}. Give their form {ASK_FORMAT}"
    return Signal(Place(), problem=problem, cells=cells)


def _is_unbroken(times: Array) -> bool:
    steps = np.abs(np.diff(times))
    return len(steps) > 1 and bool(steps.max() < min(2 * np.median(steps), SECONDS["day"]))


def _since_first(moments: Sequence[tuple[int, float]], cells: Sequence[str]) -> Signal:
    whole, seconds = np.array(moments).T
    faults = {row: cells[row] for row in np.flatnonzero(np.isnan(seconds)).tolist()}
    epoch = int(next(iter(whole[~np.isnan(seconds)]), 0))
    return Signal(Place(), whole - epoch + seconds, is_time=True, epoch=epoch, faults=faults)


def with_dates(signals: list[Signal], columns: Sequence[Sequence[str]]) -> list[Signal]:
    """The `signals`, of which a time of day that stands beside a date counts on past midnight."""
    result = list(signals)
    for index, times in enumerate(columns):
        dates = [cells for cells in beside(columns, index) if _parts(cells[0]) == (True, False)]
        if dates and _parts(times[0]) == (False, True):
            result[index] = _dated(signals[index], dates[0], times)
    return result


def _parts(cell: str) -> tuple[bool, bool]:
    """Whether it has a date, and whether it has a time of day."""
    match = _MOMENT.fullmatch(cell)
    return (bool(match[1]), bool(match[4])) if match else (False, False)


def beside(columns: Sequence[Sequence[str]], index: int) -> list[Sequence[str]]:
    return [columns[other] for other in (index - 1, index + 1) if 0 <= other < len(columns)]


def joined(dates: Sequence[str], times: Sequence[str]) -> list[str]:
    """Some loggers write the date only when it changes."""
    filled: Iterable[str] = accumulate(dates, lambda last, date: date or last)
    return [t if is_missing(t) else f"{date} {t}" for date, t in zip(filled, times, strict=True)]


def _dated(alone: Signal, dates: Sequence[str], times: Sequence[str]) -> Signal:
    both = _times(joined(dates, times))
    if not alone.problem:
        if both.problem or not alone.is_time or len(both.faults) > len(alone.faults):
            return alone
        # A time that goes on rising where the date changes is one that has elapsed.
        is_new_day = np.abs(np.diff(both.values - alone.values)) > 1
        if is_new_day.any() and (np.diff(alone.values)[is_new_day] > 0).all():
            return alone
    # As a start, the date leaves it on one clock with another file's bare times of day.
    return replace(both, epoch=0, start=Fraction(both.epoch))


def formatted(signal: Signal, form: str, table: Sequence[Signal]) -> Signal | None:
    """The `signal` as times, if most of its cells have that `form`, alone or after a date."""
    own = [each for each in table if len(each.cells) == len(signal.cells)]
    dates = beside([each.cells for each in own], own.index(signal))
    for cells in (signal.cells, *(joined(each, signal.cells) for each in dates)):
        sample = cells[:: len(cells) // 20 + 1]
        if 2 * sum(np.isfinite(_in_form(cell, form)[1]) for cell in sample) > len(sample):
            times = _since_first([_in_form(cell, form) for cell in cells], cells)
            found = {key: getattr(times, key) for key in ("values", "is_time", "epoch", "faults")}
            return replace(signal, problem="", **found)
    return None


def _in_form(cell: str, form: str) -> tuple[int, float]:
    try:
        moment = datetime.datetime.strptime(cell, form)
    except ValueError:
        return 0, np.nan
    # A time without a date is given the year 1900, but other clocks count it from midnight.
    moment = moment.replace(year=1970) if moment.year == 1900 else moment
    return calendar.timegm(moment.utctimetuple()), moment.microsecond / 1e6


def _moment(cell: str, day_first: bool) -> tuple[int, float]:
    """The seconds from 1970 to any date's midnight, and those from there or in a duration."""
    if duration := _DURATION.fullmatch(cell):
        return 0, float(duration[1]) * SECONDS[duration[2]]
    match = _MOMENT.fullmatch(cell)
    if not cell or not match:
        return 0, np.nan
    first, middle, last, hour, minute, second, half, zone, zone_minutes = match.groups("")
    if not first and not second and not half:
        raise ValueError("12:30 could be hours and minutes, or minutes and seconds")
    hours = int(hour) % 12 + {"am": 0, "pm": 12}[half.lower()] if half else int(hour or 0)
    minutes = 60 * (hours - int(zone or 0)) + int(minute or 0) - int(zone[:1] + zone_minutes or 0)
    midnight = 0
    if first:
        month = int(middle) if middle.isdigit() else _MONTHS.split().index(middle[:3].lower()) + 1
        year, day = (int(first), int(last)) if len(first) == 4 else (int(last), int(first))
        if not day_first and len(first) < 4 and middle.isdigit():
            month, day = day, month
        date = datetime.date(year if year >= 100 else 2000 + year, month, day)
        midnight = calendar.timegm(date.timetuple())
    return midnight, 60.0 * minutes + float(second.replace(",", ".") or 0)
