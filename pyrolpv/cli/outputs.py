"""Writing files: never over an input, and never half."""

import csv
import os
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from pyrolpv.drafts import replacing
from pyrolpv.errors import OptionError


def check_outputs(outputs: Iterable[Path | None], inputs: Sequence[Path]) -> None:
    """Refuse, before any work is done, what would destroy an input or could not be written."""
    taken: list[Path] = []
    for output in filter(None, outputs):
        target = output.resolve()
        if target.is_dir():
            raise OptionError(f"{output} is a folder. Give the name of a file.")
        if target.exists() and any(target.samefile(path) for path in inputs):
            raise OptionError(
                f"{output} is an input, and would be overwritten. Choose another name."
            )
        if target in taken:
            raise OptionError(f"Two outputs are both called {output}.")
        folder = next(parent for parent in target.parents if parent.exists())
        if not folder.is_dir() or not os.access(target if target.exists() else folder, os.W_OK):
            raise OptionError(f"{output} cannot be written: check its folder and permissions.")
        taken.append(target)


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
