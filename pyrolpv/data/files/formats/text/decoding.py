"""Decoding: from the bytes of a text file to numbered lines, and from a line to its cells."""

import csv
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import chardet

from pyrolpv.errors import DataError, OptionError

# Among all code pages, a few letters in a table of digits are too little to tell the right one.
_ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
# A spreadsheet's "#N/A" in the first column starts a row of data, not a comment.
_CELL_ERROR = r"(?:NV|\w/\w|[^\sa-z,;#]+[!?])(?:[,;|\s]|$)|#+[,;\t]"
COMMENT = re.compile(rf"\s*(?:#(?!{_CELL_ERROR})+|%+|//|```)")
EMPTY = re.compile(r'[\s,;|"\x1a]*')
RULE = re.compile(r"[-=_+*:|\s]{4,}")
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t])"(?:[^"]|"")*$')
_LONGEST_CELL = 10


class Line(NamedTuple):
    number: int
    text: str


def lines_of(content: bytes, code_page: str | None) -> list[str]:
    """The text of each line. A wrong code page can only garble a name, as digits are the same."""
    found = chardet.detect(content, max_bytes=len(content), include_encodings=_ENCODINGS)
    name = str(found["encoding"]).lower()
    encoding = name if name.startswith("utf") else code_page or "cp1252"
    try:
        lines = re.split(r"\r\n|\r|\n", content.decode(encoding, errors="replace"))
    except LookupError:
        raise OptionError(f"Unknown encoding {encoding!r}: use a name like 'cp1251'.") from None
    if number := next((n for n, line in enumerate(lines, 1) if "\0" in line), None):
        raise DataError(f"Line {number} has a NUL byte, so it is damaged or not a text table.")
    return lines


def numbered_lines(texts: list[str]) -> Iterator[Line]:
    """The lines, with those of a quoted cell that spans a few made one."""
    done = 0
    for index, text in enumerate(texts):
        if index < done:
            continue
        if text.count('"') % 2 and _OPEN_QUOTE.search(text) and not COMMENT.match(text):
            later = range(index + 1, min(index + _LONGEST_CELL, len(texts)))
            done = next((i + 1 for i in later if texts[i].count('"') % 2), index + 1)
            text = " ".join(texts[index:done])
        yield Line(index + 1, text)


def open_quote(number: int) -> DataError:
    return DataError(f"Line {number} opens a quotation mark that it does not close.")


def cell_reader(texts: Iterable[str], separator: str) -> Any:
    if separator == " ":
        texts = (text.replace("\t", " ").strip(" ") for text in texts)
    return csv.reader(texts, delimiter=separator, skipinitialspace=True)


def split(text: str, separator: str) -> list[str]:
    return [cell.strip() for cell in next(cell_reader([text], separator), [])]
