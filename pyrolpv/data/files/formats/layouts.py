"""A text file is read by the layout that it names, and otherwise as a plain table."""

from pyrolpv.data.files.formats import comsol, fmi, labview, openfoam, oscilloscopes
from pyrolpv.data.files.formats.text.columns import read_table
from pyrolpv.data.files.formats.text.decoding import lines_of
from pyrolpv.data.files.formats.text.dialect import Dialect
from pyrolpv.data.files.signals import Place, Signal


def read(content: bytes, root: Place, dialect: Dialect) -> list[Signal]:
    """Each layout's `read` gives None for another's file, and raises if its own is faulty."""
    lines = lines_of(content, dialect.encoding)
    for layout in (labview, comsol, openfoam, fmi, oscilloscopes):
        if (signals := layout.read(lines, root, dialect)) is not None:
            return signals
    return read_table(lines, root, dialect)
