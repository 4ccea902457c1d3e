"""Text tables: their encoding, their separator, and which lines are names and which are data.

The csv module and NumPy do the splitting; this works out what to tell them.
"""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pyrolpv.data.files.cells import Column, convert, is_missing, is_value
from pyrolpv.data.files.signals import SECONDS, Place, Signal
from pyrolpv.errors import DataError, OptionError

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# A spreadsheet's "#N/A" in the first column starts a row of data, not a comment.
_CELL_ERROR = r"(?:NV|\w/\w|[^\sa-z,;#]+[!?])(?:[,;|\s]|$)|#+[,;\t]"
_COMMENT = re.compile(rf"\s*(?:#(?!{_CELL_ERROR})+|%+|//|```)")
_EMPTY = re.compile(r'[\s,;|"\x1a]*')
_RULE = re.compile(r"[-=_+*:|\s]{4,}")
_NUMERALS = re.compile(r"""(?=.*\d)(?:[\d\s.,;|"'+-]|(?<=[\d.])[eEdD](?=[+-]?\d))+""")
_TOTAL = re.compile(r"(?:total|sum|summe|mean|average|avg|mittelwert):?", re.I)
_UNITS = re.compile(
    r"[(\[].*[)\]]|.*[/°%^²³·*].*|-|1|deg[CF]?|rpm|psi|units?|"
    r"[kMmcuµμ]?(?:m|g|N|Nm|V|A|W|J|K|Pa|bar|Hz|rad|l|L)|" + "|".join(SECONDS)
)
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t])"(?:[^"]|"")*$')
_LONGEST_CELL = 10
_SAMPLE = 60


class Line(NamedTuple):
    number: int
    text: str


@dataclass(frozen=True)
class Shape:
    """What the rows of data look like.

    Attributes:
        separator: A space stands for any run of spaces and tabs.
        fields: How many fields a row has.
        extent: How many without the empty ones at its end.
        numeric: The columns that hold values.
    """

    separator: str
    fields: int
    extent: int
    numeric: frozenset[int]

    def fits(self, row: Sequence[str]) -> bool:
        return len(row) == self.fields or _extent(row) == self.extent

    def census(self, row: Sequence[str]) -> tuple[int, int]:
        """How many values and how many words `row` has where values belong."""
        cells = [cell for i, cell in enumerate(row) if i in self.numeric and not is_missing(cell)]
        values = sum(map(is_value, cells))
        return values, len(cells) - values

    def is_clean(self, row: Sequence[str]) -> bool:
        values, words = self.census(row)
        return values > 0 and words == 0 and self.fits(row)

    def unquoted(self, text: str) -> list[str]:
        """The cells of a line, were its quotation marks slips."""
        return _split(text.replace('"', ""), self.separator)


def lines_of(path: Path, encoding: str | None) -> list[str]:
    """The text of each line."""
    return re.split(r"\r\n|\r|\n", _decode(path.read_bytes(), encoding))


def read_table(
    texts: list[str], root: Place, decimal: str | None, separator: str | None = None
) -> list[Signal]:
    """A signal for each column of the table in these lines."""
    filled = [line for line in _rows(texts) if not _EMPTY.fullmatch(line.text)]
    lines = [line for line in filled if not _RULE.fullmatch(line.text)]
    content = [line for line in lines if not _COMMENT.match(line.text)]
    shape = _shape([line.text for line in content], decimal, separator)
    _check_joins(content, texts, shape)
    body = _body(content, shape)
    names, units, others = _header([x for x in lines if x.number < body[0].number], shape)
    _check_doubts(body, shape, names, decimal)
    if shape.fields == 1:
        body = _with_blanks(body, texts)
    elif len(lines) < len(filled):
        body = _with_placeholders(body, filled, shape)
    columns = _columns(body, shape, names, decimal)
    numbers = np.array([line.number for line in body])
    signals = []
    for index, column in enumerate(columns):
        name, unit, *aliases = (
            row[index] if index < len(row) else "" for row in (names, units, *others)
        )
        place = root.child(name) if name else Place(root.path, root.family)
        signals.append(
            Signal(
                place,
                **vars(column),
                upright=True,
                aliases=tuple(root.child(alias).path for alias in aliases if alias),
                column=index,
                unit=unit.strip("()[] "),
                lines=numbers,
            )
        )
    while signals[-1].problem and not signals[-1].place.name and len(signals) > shape.extent:
        signals.pop()
    return signals


def _decode(content: bytes, encoding: str | None) -> str:
    marked = next((name for m, name in _BYTE_ORDER_MARKS.items() if content.startswith(m)), None)
    start = content[:200]
    if not marked and start.count(0) > len(start) // 3:
        marked = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(marked or encoding or "utf-8")
    except LookupError:
        raise OptionError(f"Unknown encoding {encoding!r}: use a name like 'cp1251'.") from None
    except UnicodeDecodeError as error:
        if marked or encoding:
            raise DataError(f"It is not {marked or encoding} text: {error}.") from error
        # Digits are the same in every code page, so a wrong one can only garble a name.
        text = content.decode("cp1252", errors="replace")
    if "\0" in text:
        raise DataError(
            "It is not a text table, or in another format that can be read. Save it as CSV."
        )
    return text


def _rows(texts: list[str]) -> Iterator[Line]:
    """The lines, with those of a quoted cell that spans a few made one."""
    done = 0
    for index, text in enumerate(texts):
        if index < done:
            continue
        if text.count('"') % 2 and _OPEN_QUOTE.search(text) and not _COMMENT.match(text):
            later = range(index + 1, min(index + _LONGEST_CELL, len(texts)))
            done = next((i + 1 for i in later if texts[i].count('"') % 2), index + 1)
            text = " ".join(texts[index:done])
        yield Line(index + 1, text)


def _check_joins(content: list[Line], texts: list[str], shape: Shape) -> None:
    """Refuse whole rows that two stray quotation marks have made into one."""
    for number, text in content:
        if text != texts[number - 1]:
            first, second = map(shape.unquoted, texts[number - 1 : number + 1])
            if shape.fits(first) and shape.is_clean(second):
                raise _open_quote(number)


def _open_quote(number: int) -> DataError:
    return DataError(f"Line {number} opens a quotation mark that it does not close.")


def _reader(texts: Iterable[str], separator: str) -> Any:
    if separator == " ":
        texts = (text.replace("\t", " ").strip(" ") for text in texts)
    return csv.reader(texts, delimiter=separator, skipinitialspace=True)


def _split(text: str, separator: str) -> list[str]:
    return [cell.strip() for cell in next(_reader([text], separator), [])]


def _extent(row: Sequence[str]) -> int:
    return next((i + 1 for i in reversed(range(len(row))) if row[i]), 0)


def _shape(texts: list[str], decimal: str | None, separator: str | None) -> Shape:
    """From the lines with digits in the later half of the file, well clear of any title."""
    some = [text for text in texts[:: len(texts) // 2000 + 1] if re.search(r"\d", text)]
    sample = some[len(some) // 2 :]
    sample = sample[:: len(sample) // _SAMPLE + 1]
    tables = {mark: [_split(text, mark) for text in sample] for mark in ";\t|, "}

    def splits(mark: str) -> bool:
        if 2 * sum(_extent(row) > 1 for row in tables[mark]) > len(sample):
            return True
        # Beside a slow sensor, most rows are one value and a separator with nothing after it.
        if 2 * sum(len(row) > 1 and is_value(row[0]) for row in tables[mark]) <= len(sample):
            return False
        return any(sum(map(is_value, text.split(mark))) > 1 for text in texts)

    def share_of_values(mark: str) -> float:
        cells = [cell for row in tables[mark] for cell in row[:50] if cell]
        return sum(map(is_value, cells)) / max(len(cells), 1)

    separator = separator or next(filter(splits, ";\t|"), None)
    separator = separator or max(" ," if decimal == "," else ", ", key=share_of_values)
    rows = [row for row in tables[separator] if any(map(is_value, row))]
    if not rows:
        raise DataError("It has no rows of numbers.")
    fields, extent = (Counter(map(size, rows)).most_common(1)[0][0] for size in (len, _extent))
    numeric = set()
    for index in range(fields):
        cells = [row[index] for row in rows[-9:] if index < len(row) and not is_missing(row[index])]
        if cells and 2 * sum(map(is_value, cells)) >= len(cells):
            numeric.add(index)
    return Shape(separator, fields, extent, frozenset(numeric))


def _body(content: list[Line], shape: Shape) -> list[Line]:
    """The lines of data. In doubt a line counts as data, where a fault in it will show."""

    def row(index: int) -> list[str]:
        bare = shape.unquoted(content[index].text)
        return bare if shape.is_clean(bare) else _split(content[index].text, shape.separator)

    def is_clean(index: int) -> bool:
        return shape.is_clean(row(index))

    def is_numerals(index: int) -> bool:
        return bool(_NUMERALS.fullmatch(content[index].text))

    def is_words(index: int) -> bool:
        values, words = shape.census(cells := row(index))
        wordy = values == 0 and (words > 0 or not shape.fits(cells))
        return (wordy and not is_numerals(index)) or _are_units(cells)

    def is_faulty(index: int) -> bool:
        return not is_words(index) and (is_numerals(index) or _is_faulty_data(row(index), shape))

    def is_header(index: int) -> bool:
        cells = row(index)
        return is_words(index) and shape.fits(cells) and _extent(cells) >= shape.extent - 1

    first = next(filter(is_clean, range(len(content))), None)
    if first is None:
        raise DataError("It has no row in which every number can be read.")
    above = next(filter(is_words, reversed(range(first))), None)
    if above is None or not is_header(above):
        # A line or two of settings, all numbers, may come before the names.
        early = range(first + 1, min(first + 4, len(content) // 2))
        # A row like "ERR,ERR" is a failed sample, not names.
        varied = (i for i in early if len(set(row(i)) - {""}) > 1 or shape.extent == 1)
        above = max(filter(is_header, varied), default=None)
    if above is not None:
        first = above + 1
    else:
        while first and is_faulty(first - 1):
            first -= 1
    last = len(content) - 1
    while last > first and is_words(last):
        last -= 1
    label = row(last)[0]
    is_word = label[:1].isalpha() and not is_value(label) and not is_missing(label)
    if is_word and (0 in shape.numeric or (_TOTAL.fullmatch(label) and label != row(last - 1)[0])):
        raise DataError(
            f"Line {content[last].number}, the last, starts with {label!r}, unlike the rows "
            "above it. If it is a total or a note, delete it."
        )
    return content[first : last + 1]


def _is_faulty_data(row: Sequence[str], shape: Shape) -> bool:
    """Whether a first row is numbers with a slip, and not names like "time, 0.5, 1.0"."""
    values, words = shape.census(row)
    is_name = 0 in shape.numeric and not is_missing(row[0]) and not re.search(r"\d", row[0])
    return not words or (shape.fits(row) and values >= words and not is_name)


def _are_units(row: Sequence[str]) -> bool:
    cells = [cell for cell in row if cell]
    units = [
        cell for cell in cells if _UNITS.fullmatch(cell) and not re.search(r"\w\s*[(\[]", cell)
    ]
    plain = set(cells) == {"-"} or any(not is_value(c) and not is_missing(c) for c in units)
    return plain and 2 * len(units) > len(cells) and all(c == "1" or not is_value(c) for c in cells)


def _spells_units(row: Sequence[str]) -> bool:
    """Like "Second,Volt,Volt", which may also be the only names there are."""
    return row[0].lower() in SECONDS and len(row[0]) > 2


def _header(above: list[Line], shape: Shape) -> tuple[list[str], list[str], list[list[str]]]:
    """The row of names, the row of units, and any other rows that may be names."""
    rows = [row for line in above[-4:] if (row := _as_header(line.text, shape))]
    units = rows.pop() if len(rows) > 1 and _are_units(rows[-1]) else []
    if rows:
        # An instrument's settings, such as "Scale,0.1,2", may be as wide as its table.
        wordy = [row for row in rows if not any(map(is_value, row))]
        rows = wordy if wordy and wordy[-1] is rows[-1] else rows
        names = max(reversed(rows), key=lambda row: (not _spells_units(row), len(set(row) - {""})))
        return names, units, [row for row in rows if row is not names]
    if above and shape.separator != " " and not _COMMENT.match(above[-1].text):
        count = _extent(_split(above[-1].text, shape.separator))
        if count > 1:
            raise DataError(
                f"Line {above[-1].number} has {count} names, but the rows below it have "
                f"{shape.extent} fields. Give each column a name, or start the line with # if it "
                "is a title. Numbers with a decimal comma need semicolons between them."
            )
    return [], [], []


def _as_header(text: str, shape: Shape) -> list[str]:
    comment = _COMMENT.match(text)
    text = text[comment.end() :].lstrip("# ") if comment else text
    readings = [_split(text, shape.separator)]
    if comment or shape.separator in " \t":
        readings.append(re.split(r"\s{2,}|\t", text.strip()))
        readings.append(re.findall(r"[^\s,;]+(?: [(\[][^)\]]*[)\]])?", text))
    for row in readings:
        wide_enough = len(row) == shape.fields or shape.extent <= _extent(row) <= shape.fields
        if wide_enough and not all(is_value(cell) or not cell for cell in row):
            return [cell.removeprefix("# ") for cell in row]
    return []


def _check_doubts(body: list[Line], shape: Shape, names: list[str], decimal: str | None) -> None:
    """Refuse the tables without names that could as well be read another way."""
    if names or len(body) < 2:
        return
    first, second = (_split(line.text, shape.separator) for line in body[:2])
    counted = first[first[0] == "" :]
    numbering = len(counted) > 1 and counted == [str(i) for i in range(len(counted))]
    if numbering and not any(cell.lstrip("-").isdigit() for cell in second[first[0] == "" :]):
        raise DataError(
            f"Line {body[0].number} reads 0, 1, ..., which could be column numbers or data. "
            "Delete the line, or, if it is data, write its 0 as 0.0."
        )
    pairs = all(re.fullmatch(r"\s*-?\d+,\d+\s*", line.text) for line in body)
    if decimal is None and shape.separator == "," and pairs:
        raise DataError(
            f"Line {body[0].number}, {body[0].text.strip()!r}, could be two columns or one number "
            'with a decimal comma. Say which is the decimal mark: decimal="." or decimal=",".'
        )


def _with_blanks(body: list[Line], texts: list[str]) -> list[Line]:
    """In a table of one column, an empty line is all that is left of a missing value."""
    numbers = range(body[0].number, body[-1].number + 1)
    return [Line(n, texts[n - 1]) for n in numbers if not _COMMENT.match(texts[n - 1])]


def _with_placeholders(body: list[Line], lines: list[Line], shape: Shape) -> list[Line]:
    """Among the data, "-- --" or Fortran's "**** ****" is a sample without values, not a rule."""
    inside = (line for line in lines if body[0].number < line.number < body[-1].number)
    rules = (line for line in inside if _RULE.fullmatch(line.text))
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
    return table if table.shape == (len(texts), shape.extent) else None


def _columns(body: list[Line], shape: Shape, names: list[str], decimal: str | None) -> list[Column]:
    texts = [line.text for line in body]
    if (table := _plain_table(texts, shape, decimal)) is not None:
        unfilled = [Column(problem="is empty")] * (_extent(names) - shape.extent)
        return [Column(values) for values in table.T] + unfilled
    rows: list[list[str]] = []
    reader = _reader(texts, shape.separator)
    width = max(_extent(names), shape.extent) if names else shape.fields
    for cells in reader:
        row, line = [cell.strip() for cell in cells] or [""], body[len(rows)]
        if reader.line_num != len(rows) + 1 or (line.text.count('"') % 2 and not shape.fits(row)):
            raise _open_quote(line.number)
        if not shape.fits(row) or _extent(row) > width:
            raise DataError(
                f"Line {line.number} has {len(row)} fields, but the other rows have "
                f"{shape.fields}: {line.text.strip()[:80]!r}. Repair or delete the line."
            )
        rows.append((row + [""] * width)[:width])
    return convert(list(zip(*rows, strict=True)), decimal, shape.separator)
