"""Writing a table as CSV, in which text stays text."""

import csv
import sys
from collections.abc import Iterable, Sequence
from itertools import chain
from pathlib import Path
from typing import TextIO

from matlab_bridge.drafts import replacing


def write_csv(
    path: Path | None,
    header: Sequence[str],
    rows: Iterable[Sequence[object]],
    names: Iterable[str] = (),
) -> None:
    """A table, to standard output without a `path`. `names` are the user's names in the rows."""
    table = (map(_as_text, row) for row in chain([header], rows))
    if path is None:
        csv.writer(_LineFeeds(sys.stdout)).writerows(table)
        return
    # Excel reads UTF-8 only behind a byte-order mark, which other programs take for part of a name.
    encoding = "utf-8" if "".join([*header, *names]).isascii() else "utf-8-sig"
    with replacing(path) as draft, draft.open("w", newline="", encoding=encoding) as file:
        csv.writer(_LineFeeds(file)).writerows(table)


class _LineFeeds:
    """Ends each row with LF alone. Told to do that itself, `csv` leaves a CR in a cell unquoted."""

    def __init__(self, file: TextIO) -> None:
        self.file = file

    def write(self, row: str) -> int:
        return self.file.write(row.removesuffix("\r\n") + "\n")


def _as_text(cell: object) -> object:
    """A spreadsheet would run a name like "=cmd" or "-x" as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(tuple("=+-@")) else cell
