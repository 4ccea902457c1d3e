"""The shape of a text table: its separator, and which lines are names and which are data."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from pyrolpv.data.files.formats.text.cells import convert, is_missing, is_value
from pyrolpv.data.files.formats.text.decoding import COMMENT, Line, open_quote, split
from pyrolpv.data.files.signals import SECONDS
from pyrolpv.errors import DataError

_NUMERALS = re.compile(r"""(?=.*\d)(?:[\d\s.,;|"'+-]|(?<=[\d.])[eEdD](?=[+-]?\d))+""")
_TOTAL = re.compile(r"(?:total|sum|summe|mean|average|avg|mittelwert):?", re.I)
_UNITS = re.compile(
    r"[(\[].*[)\]]|.*[/°%^²³·*].*|-|1|deg[CF]?|rpm|psi|units?|"
    r"[kMmcuµμ]?(?:m|g|N|Nm|V|A|W|J|K|Pa|bar|Hz|rad|l|L)|" + "|".join(SECONDS)
)
_SAMPLE = 60
#: The row of names, the row of units, and any other rows that may be names.
Header = tuple[list[str], list[str], list[list[str]]]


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
        return len(row) == self.fields or extent_of(row) == self.extent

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
        return split(text.replace('"', ""), self.separator)

    def cells(self, line: Line) -> list[str]:
        bare = self.unquoted(line.text)
        return bare if self.is_clean(bare) else split(line.text, self.separator)


def extent_of(row: Sequence[str]) -> int:
    return next((i + 1 for i in reversed(range(len(row))) if row[i]), 0)


def shape_of(texts: list[str], decimal: str | None, separator: str | None) -> Shape:
    """From the lines with digits in the later half of the file, well clear of any title."""
    some = [text for text in texts[:: len(texts) // 2000 + 1] if re.search(r"\d", text)]
    sample = some[len(some) // 2 :]
    sample = sample[:: len(sample) // _SAMPLE + 1]
    tables = {mark: [split(text, mark) for text in sample] for mark in ";\t|, "}

    def splits(mark: str) -> bool:
        if 2 * sum(extent_of(row) > 1 for row in tables[mark]) > len(sample):
            return True
        # Beside a slow sensor, most rows are one value and a separator with nothing after it.
        if 2 * sum(len(row) > 1 and is_value(row[0]) for row in tables[mark]) <= len(sample):
            return False
        return any(sum(map(is_value, text.split(mark))) > 1 for text in texts)

    def share_of_values(mark: str) -> float:
        cells = [cell for row in tables[mark] for cell in row[:50] if cell]
        return sum(map(is_value, cells)) / max(len(cells), 1)

    # A tab may be mere padding, or part of a note. Another mark then gives far more values.
    shares = {mark: share_of_values(mark) for mark in ";\t|,"}
    least = max(shares.values()) / 2 if max(shares.values()) > 0.7 else 0
    separator = separator or next((m for m in ";\t|" if shares[m] > least and splits(m)), None)
    separator = separator or max(" ," if decimal == "," else ", ", key=share_of_values)
    rows = [row for row in tables[separator] if any(map(is_value, row))]
    if not rows:
        raise DataError("It has no rows of numbers.")
    fields, extent = (Counter(map(size, rows)).most_common(1)[0][0] for size in (len, extent_of))
    numeric = set()
    for index in range(fields):
        cells = [row[index] for row in rows[-9:] if index < len(row) and not is_missing(row[index])]
        if cells and 2 * sum(map(is_value, cells)) >= len(cells):
            numeric.add(index)
    return Shape(separator, fields, extent, frozenset(numeric))


def body_of(content: list[Line], shape: Shape) -> list[Line]:
    """The lines of data. In doubt a line counts as data, where a fault in it will show."""
    first, last = _first_data(content, shape), len(content) - 1
    while last > first and (_is_words(content[last], shape) or _is_total(content, last, shape)):
        last -= 1
    return content[first : last + 1]


def _is_total(content: list[Line], index: int, shape: Shape) -> bool:
    label, above = (shape.cells(content[row])[0] for row in (index, index - 1))
    is_word = label[:1].isalpha() and not (is_value(label) or is_missing(label))
    return is_word and label != above and (0 in shape.numeric or bool(_TOTAL.fullmatch(label)))


def _first_data(content: list[Line], shape: Shape) -> int:
    """The data starts below a header. Without one it starts where the lines stop being words."""
    clean = next((i for i, line in enumerate(content) if shape.is_clean(shape.cells(line))), None)
    if clean is None:
        raise DataError("It has no row in which every number can be read.")
    above = next((i for i in reversed(range(clean)) if _is_words(content[i], shape)), None)
    if above is not None and _is_header(content[above], shape):
        return above + 1
    # A line or two of settings, all numbers, may come before the names.
    for index in reversed(range(clean + 1, min(clean + 4, len(content) // 2))):
        # A row like "ERR,ERR" is a failed sample, not names.
        is_varied = len(set(shape.cells(content[index])) - {""}) > 1 or shape.extent == 1
        if is_varied and _is_header(content[index], shape):
            return index + 1
    while clean and _is_faulty_data(content[clean - 1], shape):
        clean -= 1
    return clean


def _is_words(line: Line, shape: Shape) -> bool:
    values, words = shape.census(cells := shape.cells(line))
    has_no_values = values == 0 and (words > 0 or not shape.fits(cells))
    return (has_no_values and not _NUMERALS.fullmatch(line.text)) or are_units(cells)


def _is_header(line: Line, shape: Shape) -> bool:
    cells = shape.cells(line)
    return _is_words(line, shape) and shape.fits(cells) and extent_of(cells) >= shape.extent - 1


def _is_faulty_data(line: Line, shape: Shape) -> bool:
    """Whether a first row is numbers with a slip, and not names like "time, 0.5, 1.0"."""
    if _is_words(line, shape):
        return False
    values, words = shape.census(row := shape.cells(line))
    is_name = 0 in shape.numeric and not is_missing(row[0]) and not re.search(r"\d", row[0])
    is_mostly_values = shape.fits(row) and values >= words and not is_name
    return bool(_NUMERALS.fullmatch(line.text)) or not words or is_mostly_values


def are_units(row: Sequence[str]) -> bool:
    cells = [cell for cell in row if cell]
    units = [
        cell for cell in cells if _UNITS.fullmatch(cell) and not re.search(r"\w\s*[(\[]", cell)
    ]
    plain = set(cells) == {"-"} or any(not is_value(c) and not is_missing(c) for c in units)
    return plain and 2 * len(units) > len(cells) and all(c == "1" or not is_value(c) for c in cells)


def _spells_units(row: Sequence[str]) -> bool:
    """Like "Second,Volt,Volt", which may also be the only names there are."""
    return row[0].lower() in SECONDS and len(row[0]) > 2


def header_of(above: list[Line], shape: Shape) -> Header:
    rows = [row for line in above[-4:] if (row := as_header(line.text, shape))]
    units = rows.pop() if len(rows) > 1 and are_units(rows[-1]) else []
    if rows:
        # An instrument's settings, such as "Scale,0.1,2", may be as wide as its table.
        wordy = [row for row in rows if not any(map(is_value, row))]
        rows = wordy if wordy and wordy[-1] is rows[-1] else rows
        names = max(reversed(rows), key=lambda row: (not _spells_units(row), len(set(row) - {""})))
        return names, units, [row for row in rows if row is not names]
    if above and shape.separator != " " and not COMMENT.match(above[-1].text):
        count = extent_of(split(above[-1].text, shape.separator))
        if count > 1:
            raise DataError(
                f"Line {above[-1].number} has {count} names, but the rows below it have "
                f"{shape.extent} fields. Numbers with a decimal comma need semicolons between them."
            )
    return [], [], []


def as_header(text: str, shape: Shape) -> list[str]:
    comment = COMMENT.match(text)
    text = text[comment.end() :].lstrip("# ") if comment else text
    readings = [split(text, shape.separator)]
    if comment or shape.separator in " \t":
        readings.append(re.split(r"\s{2,}|\t", text.strip()))
        readings.append(re.findall(r"[^\s,;]+(?: [(\[][^)\]]*[)\]])?", text))
    for row in readings:
        wide_enough = len(row) == shape.fields or shape.extent <= extent_of(row) <= shape.fields
        if wide_enough and not all(is_value(cell) or not cell for cell in row):
            return [cell.removeprefix("# ") for cell in row]
    return []


def check_joins(content: list[Line], texts: list[str], shape: Shape) -> None:
    """Refuse whole rows that two stray quotation marks have made into one."""
    for number, text in content:
        if text != texts[number - 1]:
            first, second = map(shape.unquoted, texts[number - 1 : number + 1])
            if shape.fits(first) and shape.is_clean(second):
                raise open_quote(number)


def column_numbers(body: list[Line], shape: Shape) -> tuple[list[str], str]:
    """The names in a first row 0, 1, ..., as pandas writes it, and any warning of a doubt."""
    first, second, third, *_ = [split(line.text, shape.separator) for line in body[:3]] + [[], []]
    # pandas leaves the name of its index empty.
    start = 1 if first[0] == "" else 0
    if (
        not second
        or len(first) < start + 2
        or first[start:] != [*map(str, range(len(first) - start))]
    ):
        return [], ""
    whole = [cell.lstrip("-").isdigit() for cell in second[start:]]
    if start and (second[0] == "0" or not any(whole)):
        return first, ""
    doubt = f"Line {body[0].number} reads 0, 1, ..., which could be column numbers or data."
    # A time that starts at 0 goes on as 0.1 and 0.2.
    t = convert([[row[0] for row in (second, third) if row]], None, shape.separator)[0]
    if any(whole) or (t.is_vector and t.values[1] == 2 * t.values[0] > 0):
        remedy = "It was taken for data. If it is not, keep the rows 1: only."
        return [], "" if all(whole) else f"{doubt} {remedy}"
    return first, f"{doubt} It was taken for names, as the next line has no whole number."


def refuse_pairs(body: list[Line], shape: Shape) -> None:
    """Refuse a table that could as well be one column with decimal commas."""
    if shape.separator == "," and all(re.fullmatch(r"\s*-?\d+,\d+\s*", line.text) for line in body):
        raise DataError(
            f"Line {body[0].number}, {body[0].text.strip()!r}, could be two columns or one number "
            'with a decimal comma. Say which is the decimal mark: decimal="." or decimal=",".'
        )
