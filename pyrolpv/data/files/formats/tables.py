"""Tables in binary files: spreadsheets and Parquet."""

import datetime
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from pyrolpv.data.files.formats.text.cells import is_value
from pyrolpv.data.files.formats.text.columns import read_table
from pyrolpv.data.files.signals import Place, Signal, from_array, from_frame
from pyrolpv.errors import DataError, require


def read_sheets(file: BinaryIO, root: Place, decimal: str | None) -> list[Signal]:
    """Each sheet, read like a text table. If several hold one, their names come first."""
    calamine = require("python_calamine", "files", "Reading a spreadsheet")
    book = calamine.CalamineWorkbook.from_filelike(file)
    sheets = {}
    for name in book.sheet_names:
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        if sum(any(cell != "" and not _is_word(cell) for cell in row) for row in rows) > 1:
            sheets[name] = ["\t".join(_written(cell, decimal) for cell in row) for row in rows]
    if len(sheets) < 2:
        return read_table(next(iter(sheets.values()), []), root, decimal, "\t")
    signals = []
    for name, lines in sheets.items():
        try:
            signals += read_table(lines, root.child(name), decimal, "\t")
        except DataError as error:
            signals.append(Signal(root.child(name), problem=f"cannot be read. {error}"))
    return signals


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
    frame = require("pyarrow.parquet", "files", "Reading Parquet").read_table(file).to_pandas()
    if frame.empty:
        raise DataError("It has no rows.")
    count, index = frame.shape[1], frame.index
    # Row numbers that pandas has stored show where rows were dropped.
    if any(index.names) or not isinstance(index, pandas.RangeIndex):
        frame = frame.reset_index(allow_duplicates=True)
        frame = frame.iloc[:, np.roll(np.arange(frame.shape[1]), count)]
    signals = from_frame(frame, root)
    for number, (_, column) in enumerate(frame.items()):
        cells = column.to_numpy()
        if isinstance(cells[0], np.ndarray) and len(set(map(np.shape, cells))) == 1:
            signals[number] = from_array(signals[number].place, np.stack(cells), time_axis=0)
    if len(signals) > count and not any(index.names) and index.dtype.kind in "iu":
        signals[-1] = replace(signals[-1], counts_rows=True)
    return [replace(signal, column=number) for number, signal in enumerate(signals)]
