"""The columns of a text table, as signals."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from pyrolpv.data.files.formats.text import decoding
from pyrolpv.data.files.formats.text import shape as shapes
from pyrolpv.data.files.formats.text.cells import convert, with_dates
from pyrolpv.data.files.formats.text.decoding import COMMENT, EMPTY, RULE, Line
from pyrolpv.data.files.formats.text.dialect import Dialect
from pyrolpv.data.files.formats.text.shape import Header, Shape, extent_of
from pyrolpv.data.files.signals import EXACT_BELOW, Place, Signal, folded, without_unit
from pyrolpv.errors import DataError


def read_table(
    texts: list[str],
    root: Place,
    dialect: Dialect,
    separator: str | None = None,
    header_of: Callable[[list[Line], Shape], Header] = shapes.header_of,
) -> list[Signal]:
    """A signal for each column of the table in these lines. A layout brings its own `header_of`."""
    filled = [line for line in decoding.numbered_lines(texts) if not EMPTY.fullmatch(line.text)]
    lines = [line for line in filled if not RULE.fullmatch(line.text)]
    content = [line for line in lines if not COMMENT.match(line.text)]
    shape = shapes.shape_of([line.text for line in content], dialect.decimal, separator)
    shapes.check_joins(content, texts, shape)
    body = shapes.body_of(content, shape)
    names, units, others = header_of([x for x in lines if x.number < body[0].number], shape)
    doubt = ""
    if not names:
        names, doubt = shapes.column_numbers(body, shape)
        body = body[1:] if names else body
    if not (names or dialect.decimal) and len(body) > 1:
        shapes.refuse_pairs(body, shape)
    if shape.fields == 1:
        body = _with_blanks(body, texts)
    elif len(lines) < len(filled):
        body = _with_placeholders(body, filled, shape)
    numbers = [line.number for line in body]
    signals = _labelled(_columns(body, shape, names, dialect), numbers, root, names, units, *others)
    while signals[-1].problem and not signals[-1].place.name and len(signals) > shape.extent:
        signals.pop()
    return [replace(signal, caution=doubt) for signal in signals]


def read_rows(
    names: Sequence[str], rows: Mapping[int, Sequence[str]], root: Place, decimal: str | None
) -> list[Signal]:
    """A signal for each name, from the cells of each row of an instrument's file, by its line."""
    if not rows:
        raise DataError("It has no rows of numbers.")
    cells = [[_cell(row, index).strip() for row in rows.values()] for index in range(len(names))]
    return _labelled(convert(cells, decimal, "\t"), list(rows), root, names, [])


def _labelled(
    columns: list[Signal], numbers: list[int], root: Place, *header: Sequence[str]
) -> list[Signal]:
    """`header` is the row of names, that of units, and any rows of other names."""
    signals, lines = [], np.array(numbers)
    # A word in a title must not take a column's own name from it.
    taken = {"", *(folded(without_unit(name)[0]) for name in header[0])}
    for index, column in enumerate(columns):
        name, unit, *aliases = (_cell(row, index) for row in header)
        signals.append(
            replace(
                column,
                place=root.child(name) if name else Place(root.path, root.family),
                time_axis=0,
                aliases=tuple(
                    root.child(alias).path for alias in aliases if folded(alias) not in taken
                ),
                column=index,
                unit=unit.strip("()[] "),
                lines=lines,
            )
        )
    return signals


def _cell(row: Sequence[str], index: int) -> str:
    return row[index] if index < len(row) else ""


def _with_blanks(body: list[Line], texts: list[str]) -> list[Line]:
    """In a table of one column, an empty line is all that is left of a missing value."""
    numbers = range(body[0].number, body[-1].number + 1)
    return [Line(n, texts[n - 1]) for n in numbers if not COMMENT.match(texts[n - 1])]


def _with_placeholders(body: list[Line], lines: list[Line], shape: Shape) -> list[Line]:
    """Among the data, "-- --" or Fortran's "**** ****" is a sample without values, not a rule."""
    inside = (line for line in lines if body[0].number < line.number < body[-1].number)
    rules = (line for line in inside if RULE.fullmatch(line.text))
    return sorted(body + [line for line in rules if shape.fits(shape.unquoted(line.text))])


def _plain_table(texts: list[str], shape: Shape, decimal: str | None) -> np.ndarray | None:
    """The quick way, for a table of nothing but numbers with one evident decimal mark."""
    separator, whole = shape.separator, "\n".join(texts)
    marks = [mark for mark in ".," if mark != separator and mark in whole] or ["."]
    if len(marks) > 1 or decimal not in (None, *marks) or shape.fields == 1:
        return None
    mark = marks[0]
    # Unless something says otherwise, a comma, or a point between semicolons, may group thousands.
    unusual = decimal is None and (mark == "," or separator == ";")
    if unusual and not re.search(rf"[{mark}](?!\d{{3}}(?!\d))\d|(?<!\d)0[{mark}]", whole):
        return None
    rows = (text.replace(mark, ".").rstrip(separator) for text in texts)
    try:
        table = np.loadtxt(rows, delimiter=separator.strip(" ") or None, comments=None, ndmin=2)
    except ValueError:
        return None
    is_exact = not (np.abs(table[0]) > EXACT_BELOW).any()
    return table if is_exact and table.shape == (len(texts), shape.extent) else None


def _columns(body: list[Line], shape: Shape, names: list[str], dialect: Dialect) -> list[Signal]:
    texts = [line.text for line in body]
    table = None if dialect.time_format else _plain_table(texts, shape, dialect.decimal)
    if table is not None:
        unfilled = [Signal(Place(), problem="is empty")] * (extent_of(names) - shape.extent)
        return [Signal(Place(), values) for values in table.T] + unfilled
    rows: list[list[str]] = []
    reader = decoding.cell_reader(texts, shape.separator)
    width = max(extent_of(names), shape.extent) if names else shape.fields
    for cells in reader:
        row, line = [cell.strip() for cell in cells] or [""], body[len(rows)]
        if reader.line_num != len(rows) + 1 or (line.text.count('"') % 2 and not shape.fits(row)):
            raise decoding.open_quote(line.number)
        if not shape.fits(row) or extent_of(row) > width:
            raise DataError(
                f"Line {line.number} has {len(row)} fields, but the other rows have "
                f"{shape.fields}: {line.text.strip()[:80]!r}."
            )
        rows.append((row + [""] * width)[:width])
    columns = list(zip(*rows, strict=True))
    signals = convert(columns, dialect.decimal, shape.separator)
    if dialect.time_format:
        return [replace(s, cells=cells) for s, cells in zip(signals, columns, strict=True)]
    return with_dates(signals, columns)
