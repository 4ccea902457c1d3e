"""The tables in OpenFOAM's folder postProcessing. A cell "(x y z)" is one column."""

import re
from dataclasses import replace

from pyrolpv.data.files.formats.text.cells import as_matrix
from pyrolpv.data.files.formats.text.columns import read_table
from pyrolpv.data.files.formats.text.dialect import Dialect
from pyrolpv.data.files.signals import Place, Signal
from pyrolpv.errors import DataError

_TITLE = re.compile(r"# (?:Probe \d+ \(|Force|Moment|Residuals|Solver info|Region|Field minima)")
_VECTOR = re.compile(r"\s\(+[-+.\de]+(?: [-+.\de]+){2,}\)")
_CELL = re.compile(r"\(([^()]*)\)|([a-zA-Z]\S*|[^\s()]+)")
_GROUP = r"(\w*)\(([^()\t]+ [^()\t]+)\)"
# What a probe outside the mesh reads.
_NOT_FOUND = re.compile(r"-1[.\d]*e\+30\d")
_ENTRIES = {3: "x y z", 6: "xx xy xz yy yz zz", 9: "xx xy xz yx yy yz zx zy zz"}


def read(texts: list[str], root: Place, dialect: Dialect) -> list[Signal] | None:
    """The signals, or None if this is no such file."""
    first = next((i for i, text in enumerate(texts) if text.strip()[:1] not in "#"), 0)
    header = [text.strip() for text in texts[:first] if text.strip()]
    if not header or not re.match(r"#\s+Time(?:\s+[^\s,;]|$)", header[-1]):
        return None
    # Any table may have a comment for its names. OpenFOAM pads them, and most have a title.
    is_padded = re.match(r"#\s+Time(?:\s\s|$)", header[-1]) and any(map(_TITLE.match, header))
    if not (is_padded or _VECTOR.search(texts[first]) or re.match(r"#\s\s+Time$", header[-1])):
        return None
    names, count = _names(header[-1]), len(_CELL.findall(texts[first]))
    probes = next((text.split()[1:] for text in header if re.match(r"#\s+Probe[\s\d]+$", text)), [])
    if len(names) == 1:
        names += probes[1:] or map(str, range(count - 1))
    if len(names) != count:
        raise DataError(
            f"OpenFOAM's header names {len(names)} columns, but line {first + 1} has {count}."
        )
    rows = [_with_tabs(_NOT_FOUND.sub("nan", text)) for text in texts]
    signals = read_table(rows, root, dialect, "\t", lambda above, shape: (names, [], [probes[:1]]))
    if names[1:2] == ["field"] and len(set(signals[1].cells)) > 1:
        raise DataError("It has a row for each of OpenFOAM's fields. Write it with location false.")
    return [_with_channels(as_matrix(signal)) for signal in signals]


def _names(line: str) -> list[str]:
    """One for "(total_x total_y total_z)", and two for "forces(pressure viscous)"."""
    names: list[str] = []
    single = r"(\S[^\t]*)" if "\t" in line else r"(\S+)"
    for owner, parts, name in re.findall(f"{_GROUP}|{single}", line[1:]):
        words = parts.replace(",", " ").split()
        own = words[0].removesuffix("_x") if words else name.strip()
        names += [f"{owner}_{word}" for word in words] if owner else [own]
    return names


def _with_tabs(row: str) -> str:
    return "\t".join(vector or single for vector, single in _CELL.findall(row))


def _with_channels(signal: Signal) -> Signal:
    entries = "" if signal.problem else _ENTRIES.get(signal.values[0].size, "")
    return replace(signal, channels=tuple(f"{signal.place.name}_{e}" for e in entries.split()))
