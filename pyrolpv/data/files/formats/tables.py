"""Tables in binary files: spreadsheets and Parquet."""

import datetime
import re
import zipfile
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from itertools import pairwise
from typing import Any, BinaryIO

import numpy as np

from pyrolpv.data.files.formats.text.cells import is_value
from pyrolpv.data.files.formats.text.columns import read_table
from pyrolpv.data.files.formats.text.dialect import Dialect
from pyrolpv.data.files.signals import Place, Signal, from_array, from_index, from_text, plain
from pyrolpv.errors import DataError, require

_MOST_HEADER_ROWS = 20


def read_sheets(file: BinaryIO, root: Place, dialect: Dialect) -> list[Signal]:
    """Each sheet, read like a text table. If several hold one, their names come first."""
    calamine = require("python_calamine", "files", "Reading a spreadsheet")
    book = calamine.CalamineWorkbook.from_filelike(file)
    sheets, failed = {}, _rows_with_errors(file)
    for name in book.sheet_names:
        sheet = book.get_sheet_by_name(name)
        rows = sheet.to_python(skip_empty_area=False)
        _join_headings(rows, getattr(sheet, "merged_cell_ranges", None) or [])
        for number, row in enumerate(rows, 1):
            if number in failed and set(row) == {""}:
                row[:] = ["#N/A"] * len(row)
        if sum(any(cell != "" and not _is_word(cell) for cell in row) for row in rows) > 1:
            sheets[name] = [
                "\t".join(_written(cell, dialect.decimal) for cell in row) for row in rows
            ]
    if len(sheets) < 2:
        return read_table(next(iter(sheets.values()), []), root, dialect, "\t")
    signals = []
    for name, lines in sheets.items():
        try:
            signals += read_table(lines, root.child(name), dialect, "\t")
        except DataError as error:
            signals.append(Signal(root.child(name), problem=f"cannot be read. {error}"))
    return signals


def _rows_with_errors(file: BinaryIO) -> set[int]:
    """The rows in any sheet of an .xlsx file with a cell like #DIV/0!, which calamine empties."""
    if not zipfile.is_zipfile(file):
        return set()
    archive, cell = zipfile.ZipFile(file), re.compile(rb'<c r="[A-Z]+(\d+)"[^>]* t="e"')
    sheets = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
    return {int(row) for name in sheets for row in cell.findall(archive.read(name))}


def _join_headings(rows: list[list[Any]], merges: list[Any]) -> None:
    """Names that repeat under merged headings get theirs in front: "Tank 1 level"."""
    for row, (headings, names) in enumerate(pairwise(rows[:_MOST_HEADER_ROWS])):
        groups = [slice(left, right + 1) for (top, left), (_, right) in merges if top == row]
        below = [tuple(names[group]) for group in groups if len(set(names[group]) - {""}) > 1]
        words = [name for group in below for name in set(group) if _is_word(name)]
        if len(set(words)) < len(words):
            for group in groups:
                names[group] = [f"{headings[group.start]} {name}".strip() for name in names[group]]
            names[:] = [name or heading for name, heading in zip(names, headings, strict=True)]


def _is_word(cell: object) -> bool:
    return isinstance(cell, str) and not is_value(cell)


def _written(cell: object, decimal: str | None) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0").replace(".", decimal or ".")
    if isinstance(cell, datetime.timedelta):
        return f"{cell.total_seconds()} s"
    return " ".join(str(cell).split()).replace('"', "")


def read_parquet(file: BinaryIO, root: Place) -> list[Signal]:
    """Each column, and an index that pandas has stored. A column of lists is a matrix."""
    pandas = require("pandas", "files", "Reading Parquet")
    parquet = require("pyarrow.parquet", "files", "Reading Parquet")
    # A thread of Arrow that still holds the file when Python ends aborts the process.
    frame = parquet.ParquetFile(file, pre_buffer=False).read(use_threads=False).to_pandas()
    if frame.empty:
        raise DataError("It has no rows.")
    signals = [_column(root.child(str(name)), column) for name, column in frame.items()]
    index = frame.index
    # Row numbers that pandas has stored show where rows were dropped.
    if any(index.names) or not isinstance(index, pandas.RangeIndex):
        for level, name in enumerate(index.names):
            usual = "index" if index.nlevels == 1 else f"level_{level}"
            signals.append(
                from_index(root.child(str(name or usual)), index.get_level_values(level))
            )
            if signals[-1].problem:
                signals[-1] = _column(signals[-1].place, index.to_frame().iloc[:, level])
        if not any(index.names) and index.dtype.kind in "iu":
            signals[-1] = replace(signals[-1], counts_rows=True)
    return [replace(signal, column=number) for number, signal in enumerate(signals)]


def _column(place: Place, column: Any) -> Signal:
    values = plain(column)
    if values.dtype == object and column.notna().any():
        if isinstance(column.dropna().iloc[0], str):
            return from_text(place, list(map(str, values)))
        values = _typed(column)
    return from_array(place, values, time_axis=0)


def _typed(column: Any) -> np.ndarray:
    """The numbers or times in a column that pandas keeps as objects, with NaN for each null."""
    known, first = column.notna().to_numpy(), column.dropna().iloc[0]
    if isinstance(first, datetime.time):
        column = column.map(str, na_action="ignore").astype("timedelta64[ns]")
    elif isinstance(first, datetime.date):
        column = column.astype("datetime64[ns]")
    elif isinstance(first, Decimal | bool | np.ndarray):
        with suppress(ValueError, TypeError):
            numbers = np.stack(column[known].tolist()).astype(np.float64)
            values = np.full((len(column), *numbers.shape[1:]), np.nan)
            values[known] = numbers
            return values
    return column.to_numpy()
