"""The option `parameters` of `read`: measured signals, and values that a whole record has.

A measured one is a track like any other. A value takes no part in the aligning, and becomes a track
of each stretch afterwards.
"""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from pyrolpv.data.arrays import Array
from pyrolpv.data.fields import Field
from pyrolpv.data.files.aligning import Stretch
from pyrolpv.data.files.picking import Choice, Picks, as_texts, choose
from pyrolpv.data.files.signals import Place, Signal, Track
from pyrolpv.data.files.tracks import joined
from pyrolpv.data.names import checked_names, numbered
from pyrolpv.errors import DataError, OptionError

ROLE = "parameters"
_ByName: TypeAlias = Mapping[str, str | ArrayLike]
Parameters: TypeAlias = Picks | _ByName | Iterable[str | int | slice | _ByName]
Run: TypeAlias = tuple[int, ...]


class Pick(NamedTuple):
    """Something in the files, and the name to give it; empty for its own."""

    text: str
    name: str = ""


class Held(NamedTuple):
    """A value for all, or (count,) one for each file or experiment."""

    signal: Signal
    name: str
    values: Array


def asked(option: Parameters) -> list[Pick | Held]:
    """What the option asks for, in its order."""
    if isinstance(option, Mapping):
        checked_names("parameter", list(option), len(option))
        return [_named(name, value) for name, value in option.items()]
    if isinstance(option, list | tuple):
        return [each for item in option for each in asked(item)]
    return [Pick(text) for text in as_texts(ROLE, option)]  # type: ignore[arg-type]


def _named(name: str, value: Any) -> Pick | Held:
    if isinstance(value, str):
        return Pick(as_texts(f"The parameter {name}", value)[0], name)
    values = np.array(value, dtype=object)
    if values.ndim > 1 or not all(isinstance(each, numbers.Real) for each in values.flat):
        raise OptionError(
            f"The parameter {name} must be the name of a signal, a number, or a number for each "
            f"file or experiment, not {value!r:.60}."
        )
    return _held(Signal(Place().child(name)), name, values)


def _held(signal: Signal, name: str, values: ArrayLike) -> Held:
    found = np.asarray(values, dtype=np.float64)
    if signal.is_time:
        raise DataError(f"{signal.label} holds times, and cannot be part of parameters.")
    if not np.isfinite(found).all():
        raise DataError(f"The parameter {signal.label} must be a finite number, not {found}.")
    return Held(signal, name, found)


def chosen(
    signals: Sequence[Signal], wanted: Sequence[Pick | Held], runs: Sequence[Run]
) -> dict[Run, list[Choice | Held]]:
    """The parameters of each of a file's experiments."""
    found: dict[Run, list[Choice | Held]] = {run: [] for run in runs}
    for each in wanted:
        options = choose(signals, each.text, scalars=True) if isinstance(each, Pick) else []
        for run in runs:
            found[run] += [each] if isinstance(each, Held) else _of_run(options, each, run, runs)
    return found


def _of_run(
    options: Sequence[Choice], pick: Pick, run: Run, runs: Sequence[Run]
) -> list[Choice | Held]:
    """One number outside a cell array serves all its entries, and a vector has one for each."""
    own_runs = {choice.signal.place.run for choice in options}
    is_shared = len(own_runs) == 1 if len(runs) == 1 else own_runs == {()}
    mismatch = DataError(
        f"The parameter {pick.text!r} must have one value, or a value or a signal for each of the "
        f"{len(runs)} experiments."
    )
    if not (is_shared or run in own_runs):
        raise mismatch
    found: list[Choice | Held] = []
    for choice in (c for c in options if is_shared or c.signal.place.run == run):
        signal, name = choice.signal, pick.name or choice.name
        if not signal.is_series:
            found.append(_held(signal, name, np.asarray(signal.values).item()))
        elif len(runs) == 1 or not is_shared:
            found.append(replace(choice, given=pick.name))
        elif signal.is_vector and signal.values.size == len(runs) and choice.channels is None:
            found.append(_held(signal, name, signal.values.flat[runs.index(run)]))
        else:
            raise mismatch
    if pick.name and len(found) > 1:
        raise DataError(f"The parameter {pick.name} is one signal, but {pick.text!r} is several.")
    return found


def check_apart(tracks: Sequence[Track]) -> None:
    own, others = [t for t in tracks if t.role == ROLE], [t for t in tracks if t.role != ROLE]
    for track, other in product(own, others):
        if other.signal is track.signal and np.isin(track.field.cells, other.field.cells).any():
            raise DataError(
                f"{track.signal.label} is picked as a parameter and as {other.role}. Take it out "
                f"of {other.role}."
            )


def columns(
    stretches: Sequence[Stretch],
    parameters: Sequence[Sequence[Choice | Held]],
    origins: Sequence[object],
    counts: Mapping[str, Sequence[int]],
) -> dict[str, list[Array]]:
    """Each parameter's (N,) for each stretch, as `Dataset` takes them.

    `counts` has the things that values can be given for, each with its number in each stretch.
    """
    experiments = []
    for index, (stretch, own) in enumerate(zip(stretches, parameters, strict=True)):
        measured, tracks = iter(stretch.of(ROLE)), []
        count = min(len(track.values) for track in stretch.tracks)
        for each in own:
            if isinstance(each, Held):
                values = np.full((count, 1), _value(each, index, counts))
                field = Field(each.name, (), np.arange(1))
                tracks.append(Track(ROLE, values, (each.name,), each.signal, None, field))
            else:
                # One that was logged among the states has their extra row.
                track = next(measured)
                tracks.append(replace(track, values=track.values[:count]))
        experiments.append(tracks)
    tables, names = joined(ROLE, experiments, origins)
    if tables is None:
        return {}
    names = names or numbered("parameter", tables[0].shape[1])
    if any(table.shape[1] != len(names) for table in tables):
        raise DataError("The files differ in their number of parameters.")
    return {name: [table[:, i] for table in tables] for i, name in enumerate(names)}


def _value(held: Held, stretch: int, counts: Mapping[str, Sequence[int]]) -> float:
    if not held.values.ndim:
        return float(held.values)
    for places in counts.values():
        if places[-1] + 1 == len(held.values):
            return float(held.values[places[stretch]])
    sizes = {places[-1] + 1: noun for noun, places in reversed(list(counts.items()))}
    choices = " or ".join(f"{noun} ({size})" for size, noun in sorted(sizes.items()))
    raise DataError(
        f"The parameter {held.name} needs one value for all, or one for each {choices}, "
        f"but has {len(held.values)}."
    )
