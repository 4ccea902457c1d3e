"""Numbers and text as C."""

import math
import re
import textwrap
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pyrolpv.errors import OptionError

_PLAIN = frozenset(
    b"abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789 _-+.,:;()[]<>=^"
)
# C99 promises string literals only up to this length.
_LONGEST_TEXT = 4095
# It tells identifiers apart by 63 characters, of which a number at the end may need some.
_LONGEST_IDENTIFIER = 56


def text(value: str) -> str:
    """A string literal of the UTF-8 bytes. Nothing in it can end it, or make a trigraph."""
    encoded = value.encode(errors="replace")
    if len(encoded) > _LONGEST_TEXT:
        raise OptionError(f"The name {value[:20]!r}... is too long for C: rename that signal.")
    return '"' + "".join(chr(b) if b in _PLAIN else f"\\{b:03o}" for b in encoded) + '"'


def names(declaration: str, values: Sequence[str]) -> str:
    """An array of names that ends in a null pointer, so that it is never empty."""
    return f"{declaration} = {{\n" + "".join(f"    {text(v)},\n" for v in values) + "    0\n};\n"


def identifiers(prefix: str, values: Sequence[str]) -> list[str]:
    """A distinct one in capitals for each text. Those that would be alike end in their index."""
    wanted = [(prefix + _spelled(value))[:_LONGEST_IDENTIFIER] for value in values]
    found: list[str] = []
    for index, identifier in enumerate(wanted):
        others = {prefix, *found, *wanted[:index], *wanted[index + 1 :]}
        while identifier in others:
            identifier = f"{identifier.rstrip('_')}_{index}"
        found.append(identifier)
    return found


def _spelled(value: str) -> str:
    """Its words, without accents and with Greek letters by name: "ω (1/s)" is OMEGA_1_S."""
    letters = [c for c in unicodedata.normalize("NFKD", value) if not unicodedata.combining(c)]
    greek = [re.match(r"GREEK \w+ LETTER (.+)", unicodedata.name(c, "")) for c in letters]
    plain = "".join(f" {name[1]} " if name else c for c, name in zip(letters, greek, strict=True))
    return "_".join(re.findall("[A-Z0-9]+", plain.upper()))


@dataclass(frozen=True)
class Numbers:
    """Writes numbers in `precision`, "double" or "float"."""

    precision: str

    def one(self, value: float) -> str:
        if not math.isfinite(value):
            return "NAN" if math.isnan(value) else "INFINITY" if value > 0 else "-INFINITY"
        if self.precision == "double":
            return repr(float(value))
        if abs(value) > float(np.finfo(np.float32).max):
            raise OptionError(f"{value:g} is too large for a float: use precision='double'.")
        return f"{np.float32(value)!s}f"

    def table(self, declaration: str, rows: ArrayLike) -> str:
        """An array with two axes."""
        lines = (", ".join(map(self.one, row)) for row in np.asarray(rows).tolist())
        return f"{declaration} = {{\n" + "".join(f"    {{{line}}},\n" for line in lines) + "};\n"

    def array(self, name: str, values: ArrayLike, remark: str = "") -> str:
        """A constant, row after row. C has no empty arrays, so one of those gets a zero."""
        entries = [self.one(value) for value in np.ravel(values).tolist() or [0.0]]
        lines = textwrap.wrap(", ".join(entries), 96, break_on_hyphens=False)
        body = "".join(f"    {line}\n" for line in lines)
        comment = f"/* {remark} */\n" if remark else ""
        return f"{comment}static const real {name}[] = {{\n{body}}};\n"
