"""Decoding: from the bytes of a text file to numbered lines, and from a line to its cells."""

import codecs
import csv
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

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
COMMENT = re.compile(rf"\s*(?:#(?!{_CELL_ERROR})+|%+|//|```)")
EMPTY = re.compile(r'[\s,;|"\x1a]*')
RULE = re.compile(r"[-=_+*:|\s]{4,}")
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t])"(?:[^"]|"")*$')
_LONGEST_CELL = 10


class Line(NamedTuple):
    number: int
    text: str


def lines_of(content: bytes, encoding: str | None) -> list[str]:
    """The text of each line."""
    return re.split(r"\r\n|\r|\n", _decode(content, encoding))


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
