"""Writing a table as CSV, in which text stays text."""

import csv
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from pyrolpv.drafts import replacing


def write_csv(path: Path | None, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A table, to standard output without a `path`."""
    table = ([_as_text(cell) for cell in row] for part in ([header], rows) for row in part)
    if path is None:
        csv.writer(sys.stdout, lineterminator="\n").writerows(table)
        return
    # Excel reads a file as UTF-8 only if it starts with a byte-order mark.
    encoding = "utf-8" if "".join(header).isascii() else "utf-8-sig"
    with replacing(path) as draft, draft.open("w", newline="", encoding=encoding) as file:
        csv.writer(file, lineterminator="\n").writerows(table)


def _as_text(cell: object) -> object:
    """A spreadsheet would run a name like "=cmd" or "-x" as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(tuple("=+-@")) else cell
