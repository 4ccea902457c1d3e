"""A text file is read by the layout that it names, and otherwise as a plain table."""

from pyrolpv.data.files.formats import labview, oscilloscopes
from pyrolpv.data.files.formats.text.columns import read_table
from pyrolpv.data.files.formats.text.decoding import lines_of
from pyrolpv.data.files.formats.text.dialect import Dialect
from pyrolpv.data.files.signals import Place, Signal


def read(content: bytes, root: Place, dialect: Dialect) -> list[Signal]:
    lines = lines_of(content, dialect.encoding)
    for layout in (labview.read, oscilloscopes.read):
        if (signals := layout(lines, root, dialect.decimal)) is not None:
            return signals
    return read_table(lines, root, dialect)
