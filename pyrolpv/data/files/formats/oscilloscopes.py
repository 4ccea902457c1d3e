"""Oscilloscopes' CSV files that are not plain tables. Most makers' are, and need nothing here."""

import csv
import re
from dataclasses import replace

import numpy as np

from pyrolpv.data.files.formats.text.cells import is_value
from pyrolpv.data.files.formats.text.columns import read_rows
from pyrolpv.data.files.formats.text.dialect import Dialect
from pyrolpv.data.files.signals import Place, Signal
from pyrolpv.errors import DataError

_Rows = dict[int, list[str]]
_SETTINGS_WIDTH, _MOST_TITLE_LINES = 3, 10
_HEADER = re.compile(r'(?:\bincrement|\btinc *=|^[\s"]*record length)', re.I)


def read(texts: list[str], root: Place, dialect: Dialect) -> list[Signal] | None:
    """The signals, or None if the file is of no such kind."""
    first = next(
        (i for i, text in enumerate(texts[:_MOST_TITLE_LINES]) if _HEADER.search(text)), None
    )
    if first is None:
        return None
    # A spreadsheet may have saved the file again, with its own separator.
    separator = next((mark for mark in "\t;" if mark in texts[first]), ",")
    cells = (
        [cell.strip() for cell in row] for row in csv.reader(texts[first:], delimiter=separator)
    )
    rows = {n: row for n, row in enumerate(cells, first + 1) if any(row)}
    top = [cell.lower() for cell in rows[first + 1]]
    has_units = any(not is_value(row[0]) for row in list(rows.values())[1:2])
    if has_units and top[0] == "x" and {"start", "increment"} <= set(top):
        return _rigol_sequence(rows, root, dialect.decimal)
    if any(re.match("tinc *=", cell) for cell in top[1:]):
        return _rigol_memory(rows, root, dialect.decimal)
    if top[0] == "record length" and len(top) > 4 and is_value(top[3]):
        return _tektronix(rows, root, dialect.decimal)
    return None


def _number(cell: str) -> float:
    if not is_value(cell.strip()):
        raise DataError(f"Its header should give the start and the step, but has {cell!r}.")
    return float(cell.replace(",", "."))


def _rigol_sequence(rows: _Rows, root: Place, decimal: str | None) -> list[Signal]:
    """X counts samples. The second line has the start and the step, after the channels' units."""
    names, settings = (rows.pop(number) for number in list(rows)[:2])
    keys = [name.lower() for name in names]
    values = dict(zip(keys, settings, strict=False))
    start, step = (_number(values.get(key, "")) for key in ("start", "increment"))
    signals = read_rows(names[: keys.index("start")], rows, root, decimal)
    if signals[0].problem:
        raise DataError(f"Its first column, which should count the samples, {signals[0].problem}.")
    return [
        signal.timed(start + step * signals[0].values, lines=signal.lines) for signal in signals
    ]


def _rigol_memory(rows: _Rows, root: Place, decimal: str | None) -> list[Signal]:
    """No column has the time. The header ends in "t0 = ..., tInc = ..."."""
    top = rows.pop(next(iter(rows)))
    settings = {k.strip().lower(): v for k, mark, v in (c.partition("=") for c in top) if mark}
    clock = _number(settings.get("t0", "0")) + _number(settings["tinc"]) * np.arange(len(rows))
    names = [cell for cell in top if cell and "=" not in cell]
    return [signal.timed(clock) for signal in read_rows(names, rows, root, decimal)]


def _tektronix(rows: _Rows, root: Place, decimal: str | None) -> list[Signal]:
    """Each channel has three columns of settings beside its first samples, its time and itself."""
    top, names = next(iter(rows.values())), list[str]()
    starts = [index for index, cell in enumerate(top) if cell.lower() == "record length"]
    for count, start in enumerate(starts, 1):
        sources = (row[start + 1] for row in rows.values() if row[start : start + 1] == ["Source"])
        names += [""] * (start + _SETTINGS_WIDTH - len(names))
        names += ["time (s)", next(sources, f"CH{count}")]
    signals = read_rows(names, rows, root, decimal)
    for index, name in enumerate(names):
        if not name:
            signals[index] = Signal(signals[index].place, problem="holds settings", column=index)
        else:
            clock = None if name == "time (s)" or signals[index - 1].problem else signals[index - 1]
            signals[index] = replace(signals[index], clock=clock, tentative=True)
    return signals
