"""COMSOL's text and CSV exports: tables, and fields with a row a node and a column a step."""

import re
from dataclasses import replace
from itertools import takewhile

import numpy as np

from pyrolpv.data.files.clocks import has_time_name
from pyrolpv.data.files.formats.text.columns import read_table
from pyrolpv.data.files.formats.text.decoding import Line, split
from pyrolpv.data.files.formats.text.dialect import Dialect
from pyrolpv.data.files.formats.text.shape import Header, Shape, are_units, as_header
from pyrolpv.data.files.signals import Place, Signal
from pyrolpv.errors import DataError

_WIDTH = 25
_TITLE = re.compile(r'[\s"]*% (?:Version\W+COMSOL |Model\W.*\.mph\b)')
_PROPERTY = re.compile(r"% (?:Model|Version|Date|Table|Description|Length unit)[:,]")
_SECTION = re.compile(r"% (?:Grid|Coordinates|Data(?: \(.*)?)\W*$")
# Like "t=0.5" or "Time=10 s". A word before a bracket or an @ is the next name, and no unit.
_SETTING = r'([\w.]+)=([-+.\d]+(?:E[-+]?\d+)?)(?: ([^\s,;"@]+)(?=[,;"]|\s*$|\s+[^\s(@]))?'
_SOLUTION = re.compile(rf" @ (?:\d+: )?{_SETTING}(?:[,;] {_SETTING})*")
# A name that fills its column ends with a bracket, or where the next starts with a capital.
_LONG_NAME = re.compile(r"\S.{22,}?(?:\)(?= ?[\w])|[a-z](?=[A-Z][a-z])|\d(?= ?[A-Z][a-z]))|\S.*")
_COORDINATE = re.compile(r'(\w+(?: \(\w+\))?)"?(?:\s\s| ?[,;\t])[\s"]*')
_NODES = "Its rows are COMSOL's nodes, but were taken for samples. If they are, name their time=."


def read(texts: list[str], root: Place, dialect: Dialect) -> list[Signal] | None:
    """The signals, or None if this is no such file."""
    if not any(map(_TITLE.match, texts[:10])):
        return None
    if any(map(_SECTION.match, texts)):
        raise DataError("It is COMSOL's grid or sectionwise format. Export it as Spreadsheet.")
    signals = read_table(texts, root, dialect, header_of=_header_of)
    nodes = re.search(r"% Nodes\W+(\d+)", "\n".join(texts[:20]))
    rows = signals[0].lines
    if not nodes or rows is None:
        return signals
    if not (fields := _fields(signals, root)):
        # A plot's curve is exported in this layout too, and then a column may be the time.
        return [s.timed(np.arange(len(rows)), counts_rows=True, caution=_NODES) for s in signals]
    if len(rows) != int(nodes[1]):
        raise DataError(f"COMSOL wrote {nodes[1]} nodes, but {len(rows)} end at line {rows[-1]}.")
    return fields


def _header_of(above: list[Line], shape: Shape) -> Header:
    """Only the last line has names. Those that cannot be told apart are left out."""
    units = shape.cells(above[-1]) if len(above) > 1 and "% " not in above[-1].text[:4] else []
    if are_units(units):
        return _header_of(above[:-1], shape)[0], units, []
    if not above or _PROPERTY.match(above[-1].text):
        return [], [], []
    line = above[-1].text
    text, count = re.sub(r'^\s*("?)%\s*', r"\1", line).strip(), shape.extent
    if solutions := list(_SOLUTION.finditer(text)):
        ends = [solution.end() for solution in solutions]
        first, *others = (text[a:b].strip(' \t,;"') for a, b in zip([0, *ends], ends, strict=False))
        names = []
        while coordinate := _COORDINATE.match(first):
            names.append(coordinate[1])
            first = first[coordinate.end() :]
        names += [first, *others]
        if not count <= len(names) <= shape.fields:
            raise DataError(
                f"COMSOL's header at line {above[-1].number} names {len(solutions)} steps or "
                f"solutions, which does not suit rows of {count} numbers."
            )
        return names, [], []
    padded = re.split(r"\s{2,}|\t", text)
    long = [name for part in padded for name in _LONG_NAME.findall(part)]
    long = long if all("(" in name or name in padded for name in long) else []
    for names in (split(text, shape.separator), re.split(r",(?! )", text), padded, long):
        if len(names) == count:
            return names, [], []
    short = list(takewhile(lambda name: len(name) < _WIDTH, padded))
    return (short if 0 < len(short) < len(padded) < count else as_header(line, shape)), [], []


def _fields(columns: list[Signal], root: Place) -> list[Signal]:
    """Each expression as (steps, nodes). Each case of a sweep is an experiment, with its values."""
    cases: dict[tuple[tuple[str, str], ...], dict[str, list[tuple[float, Signal]]]] = {}
    clock, is_time = Signal(root), dict[str, bool]()
    for column in columns:
        name, _, solution = column.place.name.partition(" @ ")
        settings = {key: (value, unit) for key, value, unit in re.findall(_SETTING, solution)}
        is_time |= {k: has_time_name(Signal(root.child(k))) for k in settings.keys() - is_time}
        if key := next(filter(is_time.get, settings), None):
            time, unit = settings.pop(key)
            clock = Signal(root.child(key), unit=unit)
            case = tuple((key, value) for key, (value, _) in settings.items())
            cases.setdefault(case, {}).setdefault(name, []).append((float(time), column))
    signals = []
    for run, (case, expressions) in enumerate(cases.items()):
        signals += [
            Signal(root.child(k).item(run, len(cases)), np.array(float(v))) for k, v in case
        ]
        for name, steps in expressions.items():
            times = replace(clock, values=np.array([time for time, _ in steps]))
            signals.append(
                _field(root.child(name).item(run, len(cases)), [s for _, s in steps], times)
            )
    return signals


def _field(place: Place, steps: list[Signal], clock: Signal) -> Signal:
    if len(steps) == 1:
        return Signal(place, problem="has only one step. Export it for all times")
    for step in steps:
        if step.problem:
            return Signal(place, problem=f"{step.problem} in column {step.column}")
        for row, cell in step.faults.items():
            if np.isinf(step.values[row]):
                return Signal(place, problem=f"has {cell!r}, not a number, at {step.where(row)}")
    values = np.stack([step.values for step in steps])
    return Signal(place, values, time_axis=0, is_field=True, clock=clock)
