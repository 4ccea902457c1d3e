"""The CSV files of FMI tools: "time" first, an array in a cell, and an instant twice at events."""

import re
from dataclasses import replace

from pyrolpv.data.files.formats.text.cells import ARRAY, as_matrix
from pyrolpv.data.files.formats.text.columns import read_table
from pyrolpv.data.files.formats.text.decoding import split
from pyrolpv.data.files.formats.text.dialect import Dialect
from pyrolpv.data.files.signals import Place, Signal

_HEADER = re.compile(r'[ "]*time[ "]*([,;\t])', re.I)


def read(texts: list[str], root: Place, dialect: Dialect) -> list[Signal] | None:
    """The signals, or None if this is no such file."""
    headers = ((index, _HEADER.match(text)) for index, text in enumerate(texts[:10]))
    start, separator = next(((index, found[1]) for index, found in headers if found), (0, ""))
    if not separator:
        return None
    rows = (split(text, separator)[1:] for text in texts[start + 1 : start + 10])
    has_arrays = any(ARRAY.fullmatch(cell) for row in rows for cell in row)
    if not has_arrays and not texts[start].startswith('"time",'):
        return None
    time, *others = read_table(texts, root, dialect, separator if has_arrays else None)
    return [replace(time, has_events=True), *map(as_matrix, others)]
