"""From the cells of a text table's columns to numbers, however they are spelled."""

import calendar
import datetime
import re
from collections.abc import Sequence

import numpy as np

from pyrolpv.data.files.signals import EXACT_BELOW, SECONDS, Place, Signal

_OTHER = {".": ",", ",": "."}
_SPELLING = str.maketrans({"−": "-", "–": "-", "－": "-", "．": ".", "\n": " "})
_GAP = re.compile(r"(?<=\d)[\u00a0\u202f\u2009'’](?=\d{3}(?!\d))")
_MISSING = re.compile(r"|-+|\?|[+-]?nan|nat|n/?a|null|none|#n/a|#nv|#[\w/]+[!?]|##+", re.I)
_WORDS = {"true": 1.0, "false": 0.0}
_WORDS |= {s + w: float(s + w) for s in ("", "+", "-") for w in ("inf", "infinity")}
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_MOMENT = re.compile(
    r"(?:(\d{1,4})(?:[-/.]| (?=[a-z]))(\d{1,2}|[a-z]{3,9})(?:[-/.]|(?<=[a-z]) )(\d{1,4})[ T,]*)?"
    r"(?:(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]m)? ?(?:Z|UTC|([+-]\d\d):?(\d\d))?)?",
    re.I,
)
_DURATION = re.compile(rf"([+-]?\d+\.?\d*(?:e[+-]?\d+)?) ({'|'.join(SECONDS)})")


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
        return Signal(Place(), problem=f"holds text, such as {max(cells[:20], key=len)!r}")
    if EXACT_BELOW < values.max() < 2**63 and all(cell.isdecimal() for cell in cells):
        values = np.array([int(cell) for cell in cells])
    return Signal(Place(), values, faults=faults)


def _is_time(cell: str) -> bool:
    return bool(_MOMENT.fullmatch(cell) or _DURATION.fullmatch(cell))


def _times(cells: list[str]) -> Signal:
    """Seconds. The order of day and month matters only if it changes the steps."""
    readings = []
    for day_first in (True, False):
        try:
            readings.append(np.array([_moment(cell, day_first) for cell in cells]).T)
        except ValueError:
            continue
    if not readings:
        return Signal(
            Place(), problem="holds dates of an unknown form: write them as 2031-12-24 18:30:00"
        )
    if (np.abs(np.diff(readings[0][0] - readings[-1][0])) > 1).any():
        return Signal(
            Place(),
            problem=f"holds dates such as {cells[-1]!r}, in which day and month could be either "
            "way round: write them as 2031-12-24 18:30:00",
        )
    midnights, seconds = readings[0]
    faults = {row: cells[row] for row in np.flatnonzero(np.isnan(seconds)).tolist()}
    epoch = int(midnights[~np.isnan(seconds)][0])
    return Signal(Place(), midnights - epoch + seconds, is_time=True, epoch=epoch, faults=faults)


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
