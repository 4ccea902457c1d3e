"""What Simulink logs: a structure with time, a SimulationOutput, and a Dataset such as logsout."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from pyrolpv.data.files.formats.matlab_values import (
    IS_HELD,
    Walk,
    entries_of,
    fields_of,
    is_filled,
    text_of,
    time_first,
    vector_of,
)
from pyrolpv.data.files.signals import SECONDS, Place, Signal, from_array

_OUTPUT, _DATASET = "Simulink.SimulationOutput", "Simulink.SimulationData.Dataset"
_ELEMENTS = tuple(f"Simulink.SimulationData.{kind}" for kind in ("Signal", "State"))
CLASSES = (_OUTPUT, _DATASET, *_ELEMENTS)

_DTYPES = {"double": "<f8", "single": "<f4", "logical": "u1"}
_REMEDY = "Save its timeseries instead: y = {}{{1}}.Values; save data.mat y"
_UNKNOWN = "is a streamed signal of a kind that cannot be read. Save its Values as a timeseries"


def read_object(value: Any, place: Place, walk: Walk) -> list[Signal]:
    """The signals of an object of one of `CLASSES`."""
    if value.classname == _OUTPUT:
        return walk(value.properties["Data"], place)
    if value.classname in _ELEMENTS:
        return walk(_saved(value)["Values"], place)
    try:
        stored = _saved(_saved(value).get("Storage", _saved(value).get("Storage_")))
        elements = stored["Elements"] if is_filled(stored.get("Elements")) else stored["Elements_"]
    except (KeyError, TypeError, AttributeError):
        problem = f"is a Simulink Dataset of an unknown layout. {_REMEDY.format(place.path)}"
        return [Signal(place, problem=problem)]
    elements = list(np.ravel(elements, order="F"))
    names = [_name(_saved(element)) for element in elements]
    uses, signals = Counter(names), []
    for number, (element, name) in enumerate(zip(elements, names, strict=True)):
        at = place.child(name if name and uses[name] == 1 else f"{name or 'element'}_{number + 1}")
        signals += walk(element if hasattr(element, "classname") else _saved(element)["Values"], at)
    return signals or [Signal(place, problem="is empty")]


def _saved(value: Any) -> dict[str, Any]:
    """An object's properties, with those that it saved in a struct of its own."""
    fields = fields_of(value)
    return fields | fields_of(fields.get("any"))


def _name(element: dict[str, Any]) -> str:
    """The signal's label, or else the name of the block that it leaves."""
    path: Any = element.get("BlockPath")
    if hasattr(path, "properties"):
        path = _saved(path).get("path")
    block = text_of(path.ravel()[-1]) if is_filled(path) and path.dtype == object else text_of(path)
    labels = (text_of(element.get(key)).strip("<>") for key in ("Name", "PropagatedName"))
    return " ".join(next(filter(None, labels), block.rpartition("/")[2]).split())


def read_struct(fields: dict[str, Any], place: Place, walk: Walk) -> list[Signal] | None:
    """The signals of a structure with time or of a streamed timeseries; else None."""
    if "LeafMarker" in fields and "DataR2" in fields:
        return [_streamed(fields, place)]
    logs = entries_of(fields.get("signals"))
    return list(_with_time(fields, logs, place)) if logs and "values" in logs[0] else None


def _with_time(
    fields: dict[str, Any], logs: list[dict[str, Any]], place: Place
) -> Iterator[Signal]:
    """Its signals lie side by side, and are not experiments."""
    clock = vector_of(fields["time"]) if is_filled(fields.get("time")) else None
    if clock is not None:
        yield from_array(place.child("time"), clock, is_time=True)
    for index, log in enumerate(logs):
        names = ["signals[0]", "signals"] if len(logs) == 1 else [f"signals[{index}]"]
        names += [f"{name}.values" for name in names]
        label = text_of(log.get("label")).strip("<>")
        at, *others = map(place.child, [label, *names] if label else names)
        at = replace(at, name=label or (place.name if len(logs) == 1 else at.name))
        values = time_first(log["values"], log["values"].ndim > 2)
        aliases = tuple(name for other in others for name in other.spellings)
        yield from_array(at, values, time_axis=0, aliases=aliases).timed(clock)


def _streamed(fields: dict[str, Any], place: Place) -> Signal:
    """It has a problem, and a function for its values, until `with_streams` gives that the file."""
    attributes = fields_of(fields["SignalAttributes"])
    dtype = _DTYPES.get(text_of(attributes["ClassName"]))
    if not dtype or np.any(attributes["Complexity"]):
        return Signal(place, problem=_UNKNOWN)

    def filled(file: Any) -> Signal:
        try:
            values, t = _samples(file, fields["DataR2"], dtype), _samples(file, fields["TimeR2"])
            unit = SECONDS[text_of(fields_of(fields["TimeUnits"])["Value"]) or "seconds"]
            clock = unit * t.reshape(len(values))
        except (KeyError, IndexError, ValueError):
            return Signal(place, problem=_UNKNOWN)
        held = IS_HELD.get(text_of(fields.get("InterpMethod")))
        return from_array(place, values, time_axis=0, is_held=held).timed(clock)

    return Signal(place, filled, problem=_UNKNOWN)


def with_streams(signals: list[Signal], file: Any) -> list[Signal]:
    """The signals of an open v7.3 file, with the samples that were streamed to their own place."""
    return [signal.values(file) if callable(signal.values) else signal for signal in signals]


def _samples(file: Any, number: Any, dtype: str = "<f8") -> np.ndarray:
    group = file[f"#sigstream#/{int(vector_of(number)[0])}"]
    count, size = (int(group[key][0]) for key in ("#length#", "#sampleSize#"))
    return group["#data#"][: count * size].reshape(count, size).view(dtype)
