"""LabVIEW's measurement files, .lvm.

A file is one or more segments, each a header and rows. There is one column of times, one before
each channel, or an empty one, and then the header gives the start and the step.
"""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from pyrolpv.data.arrays import Array
from pyrolpv.data.files.formats.text.cells import convert, is_missing, is_value
from pyrolpv.data.files.formats.text.columns import read_rows
from pyrolpv.data.files.signals import Place, Signal
from pyrolpv.errors import DataError

_TIMES = "X_Value"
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


def read(texts: list[str], root: Place, decimal: str | None) -> list[Signal] | None:
    """The signals, numbered as their columns are, or None if this is no such file."""
    first = re.match(r"LabVIEW Measurement(.?)", next(filter(str.strip, texts), ""))
    if not first:
        return None
    segments = _segments(texts, first[1] if first[1] in (",", ";") else "\t")
    header = segments[0].header
    names = header.get(_TIMES, [])
    if not names:
        raise DataError(f"It has no line that starts with {_TIMES} and names the channels.")
    if any(segment.header[_TIMES] != names for segment in segments):
        raise DataError("Its segments have different channels. Save each as a file of its own.")
    rows = {number: row for segment in segments for number, row in segment.rows.items()}
    if "Comment" not in names:
        names = names + [""] * (max(map(len, rows.values()), default=0) - len(names))
    mark = decimal or segments[0].setting("Decimal_Separator", 1) or None
    signals = read_rows(names, rows, root, mark if mark in (".", ",") else None)
    times = signals[0]
    for index, signal in enumerate(signals):
        if names[index] == _TIMES:
            times = signal
        elif not signal.problem and names[index] != "Comment":
            signals[index] = _channel(signal, index, times, segments)
    return signals


def _segments(texts: list[str], separator: str) -> list[_Segment]:
    segments = [_Segment({})]
    for number, text in enumerate(texts, 1):
        cells, last = [cell.strip() for cell in text.split(separator)], segments[-1]
        if not any(cells):
            continue
        if _TIMES in last.header and (is_value(cells[0]) or is_missing(cells[0])):
            last.rows[number] = cells
        elif last.rows and re.match(r"[-+.\d]", cells[0]):
            raise DataError(f"Line {number} is neither a header nor a row: {text.strip()[:80]!r}.")
        elif last.rows:
            segments.append(_Segment(last.header | {cells[0]: _trimmed(cells)}))
        else:
            last.header[cells[0]] = _trimmed(cells)
    return [segment for segment in segments if segment.rows] or segments


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max(index for index, cell in enumerate(cells) if cell) + 1]


def _channel(signal: Signal, index: int, times: Signal, segments: list[_Segment]) -> Signal:
    """The channel with its clock, and without the empty cells below it if others are longer."""
    first, empty = segments[0], {row for row, cell in signal.faults.items() if not cell}
    count = len(signal.values)
    while count - 1 in empty and (times.problem or count - 1 in times.faults):
        count -= 1
    signal = replace(
        signal, values=signal.values[:count], unit=first.setting("Y_Unit_Label", index)
    )
    if first.setting("X_Dimension", index) not in ("Time", ""):
        return signal
    clock = _from_headers(index, segments) if times.problem else times.values
    if not np.isfinite(clock[0]):
        return signal
    # LabVIEW writes a step of 1 for data that came without any.
    if len(clock) > 1 and np.median(np.diff(clock)) == 1:
        return signal.timed(clock[:count], counts_rows=True)
    return signal.timed(clock[:count], tentative=True, lines=signal.lines)


def _from_headers(index: int, segments: list[_Segment]) -> Array:
    """The times of a channel. A segment that starts where the last one ended continues its grid."""
    starts = np.array([segment.number("X0", index) for segment in segments])
    if len(segments) > 1 and not np.ptp(starts):
        moments = [f"{s.setting('Date', index)} {s.setting('Time', index)}" for s in segments]
        dates = convert([moments], None, "\t")[0].values
        starts = starts if dates is None else starts + dates - dates[0]
    parts, end, slack = list[Array](), starts[0], 0.0
    for segment, start, before in zip(segments, starts, np.r_[starts[0], starts], strict=False):
        step, count = segment.number("Delta_X", index), len(segment.rows)
        if parts and abs(start - before - len(parts[-1]) * step) > slack:
            end = parts[-1][0] + start - before
        parts.append(end + step * np.arange(count))
        end, slack = end + step * count, step / 2 + count * _ROUNDING
    return np.concatenate(parts)
