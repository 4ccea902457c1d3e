"""LabVIEW's measurement files, .lvm.

A file is one or more segments, each a header and rows. There is one column of times, one before
each channel, or an empty one, and then the header gives the start and the step. A lone column of
times is that of the first channel with the most samples, and others may have their own steps.
"""

import re
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from pyrolpv.data.arrays import Array
from pyrolpv.data.files.formats.text.cells import convert, is_missing, is_value
from pyrolpv.data.files.formats.text.columns import read_rows
from pyrolpv.data.files.formats.text.dialect import Dialect
from pyrolpv.data.files.formats.text.shape import extent_of
from pyrolpv.data.files.signals import SECONDS, Place, Signal, folded
from pyrolpv.errors import DataError

_TIMES, _UNITS = "X_Value", "Y_Unit_Label"
_OTHERS = _TIMES, "Comment"
# Half of the last digit with which a step is written.
_ROUNDING = 5e-7


@dataclass
class _Segment:
    header: dict[str, list[str]]
    rows: dict[int, list[str]] = field(default_factory=dict)

    def setting(self, key: str, column: int) -> str:
        return "".join(self.header.get(key, [])[column : column + 1])

    def number(self, key: str, column: int) -> float:
        return float(self.setting(key, column).replace(",", ".") or "nan")


def read(texts: list[str], root: Place, dialect: Dialect) -> list[Signal] | None:
    """The signals, numbered as their columns are, or None if this is no such file."""
    first = re.match(r"LabVIEW Measurement(.?)", next(filter(str.strip, texts), ""))
    if not first:
        return None
    segments = _segments(texts, first[1] if first[1] in (",", ";") else "\t")
    names = segments[0].header.get(_TIMES, [])
    if not names:
        raise DataError(f"It has no line that starts with {_TIMES} and names the channels.")
    for before, segment in pairwise(segments):
        if any(before.header.get(key) != segment.header.get(key) for key in (_TIMES, _UNITS)):
            raise DataError(f"Its channels or their units change at line {min(segment.rows)}.")
    rows = {number: row for segment in segments for number, row in segment.rows.items()}
    if "Comment" not in names:
        names = names + [""] * (max(map(len, rows.values()), default=0) - len(names))
    mark = dialect.decimal or segments[0].setting("Decimal_Separator", 1) or None
    signals = read_rows(names, rows, root, mark if mark in (".", ",") else None)
    channels = [i for i, s in enumerate(signals) if not s.problem and names[i] not in _OTHERS]
    leader = max(channels, key=lambda index: segments[0].number("Samples", index), default=0)
    for index in channels:
        times = signals[0] if _keeps_pace(segments[0], index, leader) else None
        if names[index - 1] == _TIMES and names.count(_TIMES) > 1:
            times = signals[index - 1]
        own = None if times is None or times.problem else times.values
        signals[index] = _channel(signals[index], index, own, segments, leader)
    return signals


def _segments(texts: list[str], separator: str) -> list[_Segment]:
    segments, is_special = [_Segment({})], False
    for number, text in enumerate(texts, 1):
        cells, last = [cell.strip() for cell in text.split(separator)], segments[-1]
        is_special = cells[0] == "***Start_Special***" or is_special
        if is_special or not any(cells):
            is_special &= cells[0] != "***End_Special***"
            continue
        if _TIMES in last.header and (is_value(cells[0]) or is_missing(cells[0])):
            last.rows[number] = cells
        elif last.rows and re.match(r"[-+.\d]", cells[0]):
            raise DataError(f"Line {number} is neither a header nor a row: {text.strip()[:80]!r}.")
        elif last.rows:
            segments.append(_Segment(last.header | {cells[0]: cells[: extent_of(cells)]}))
        else:
            last.header[cells[0]] = cells[: extent_of(cells)]
    return [segment for segment in segments if segment.rows] or segments


def _keeps_pace(segment: _Segment, index: int, leader: int) -> bool:
    """Whether a channel has the times of the `leader`. Single values have no step of their own."""
    apart = (abs(segment.number(k, index) - segment.number(k, leader)) for k in ("X0", "Delta_X"))
    return segment.number("Samples", index) == 1 or not any(each > 0 for each in apart)


def _channel(
    signal: Signal, index: int, clock: Array | None, segments: list[_Segment], leader: int
) -> Signal:
    """The channel with its clock, and without the empty cells that pad it if others are longer."""
    first, kept = segments[0], np.ones(len(signal.values), dtype=bool)
    kept[[row for row, cell in signal.faults.items() if not cell]] = False
    if clock is not None:
        kept |= np.isfinite(clock)
    elif not any(s.number("Samples", index) < s.number("Samples", leader) for s in segments):
        kept[: np.flatnonzero(kept)[-1]] = True
    rows, lines = np.cumsum(kept) - 1, np.asarray(signal.lines)[kept]
    faults = {int(rows[row]): cell for row, cell in signal.faults.items() if kept[row]}
    unit, time_unit = first.setting(_UNITS, index), first.setting("X_Unit_Label", index)
    signal = replace(signal, values=signal.values[kept], unit=unit, lines=lines, faults=faults)
    if first.setting("X_Dimension", index) not in ("Time", ""):
        return signal
    scale = SECONDS.get(folded(time_unit), 1.0)
    clock = _from_headers(index, segments, lines, scale) if clock is None else clock[kept]
    if not np.isfinite(clock[0]):
        return signal
    # LabVIEW writes a step of 1 for data that came without any.
    if len(clock) > 1 and np.median(np.diff(clock)) == 1 and not time_unit:
        return signal.timed(clock, counts_rows=True)
    # Times count from each channel's own date. Within a step, the rows are still paired rightly.
    delay = _starts([(first, leader), (first, index)], scale)[1] - first.number("X0", index)
    if first.number("Samples", leader) > 1 and abs(delay) >= first.number("Delta_X", leader):
        clock = clock + delay
    times = Signal(Place().child(_TIMES), clock, unit=time_unit or "s", tentative=True, lines=lines)
    return replace(signal, clock=times)


def _starts(waveforms: list[tuple[_Segment, int]], scale: float) -> Array:
    """Their X0, unless all have the same. Then only their dates tell them apart."""
    starts = np.array([segment.number("X0", index) for segment, index in waveforms])
    moments = [f"{s.setting('Date', i)} {s.setting('Time', i)}" for s, i in waveforms]
    dates = convert([moments], None, "\t")[0].values
    return starts if dates is None or np.ptp(starts) else starts + (dates - dates[0]) / scale


def _from_headers(index: int, segments: list[_Segment], lines: Array, scale: float) -> Array:
    """The times of a channel. A segment that starts where the last one ended continues its grid."""
    starts = _starts([(segment, index) for segment in segments], scale)
    counts = np.diff(np.searchsorted(lines, [max(s.rows) + 1 for s in segments]), prepend=0)
    parts, begin, length, slack = list[Array](), starts[0], 0.0, 0.0
    for segment, shift, count in zip(
        segments, np.diff(starts, prepend=starts[0]), counts, strict=True
    ):
        step = segment.number("Delta_X", index)
        begin += shift if abs(shift - length) > slack else length
        parts.append(begin + step * np.arange(count))
        length, slack = step * count, step / 2 + count * _ROUNDING
    return np.concatenate(parts)
