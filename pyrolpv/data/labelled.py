"""What pandas' and xarray's objects say of their rows: the step, gaps and order."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from pyrolpv.data.files import aligning, clocks
from pyrolpv.data.files.sampling import same_step
from pyrolpv.data.files.signals import Place, Signal, Track, from_index
from pyrolpv.errors import DataWarning, warn

#: For each role that was given as xarray's objects, the tracks of each experiment.
Tracks = Mapping[str, Sequence[Sequence[Track]]]


def sample_time(
    records: Sequence[Mapping[str, Any]], tracks: Tracks, dt: float | None
) -> float | None:
    """`dt`, or else the step of the indexes in seconds. What speaks against either is a warning."""
    steps, cautions = list[float](), list[str]()
    for number, record in enumerate(records):
        found = {
            key: tracks[key][number][0].clock if key in tracks else _index(record[key])
            for key in record
        }
        where = f" of experiment {number}" if len(records) > 1 else ""
        indexes = {key + where: index for key, index in found.items() if index}
        if any(index.counts_rows for index in indexes.values()):
            # Tables that only number their rows may be shifted on purpose.
            indexes = {key: _from_zero(index) for key, index in indexes.items()}
        if indexes:
            cautions += aligning.index_faults(indexes)
            steps += filter(None, [aligning.index_step(next(iter(indexes.values())))])
    expected = dt or next(iter(steps), None)
    if other := [step for step in steps if not same_step(step, expected or step)]:
        against = f"dt is {dt:g} s, which was kept" if dt else f"another has {steps[0]:g} s"
        cautions.append(
            f"An index has a step of {other[0]:g} s, but {against}. Resample the tables."
        )
        expected = dt
    for caution in cautions[:3]:
        warn(caution, DataWarning)
    return expected


def _index(table: Any) -> Signal | None:
    """A pandas object's index, if that is numbers or times."""
    if not hasattr(table, "iloc"):
        return None
    levels = (table.index.get_level_values(level) for level in range(table.index.nlevels))
    signals = [from_index(Place().child(str(level.name or "")), level) for level in levels]
    series = [s for s in signals if s.is_series and s.values.dtype.kind != "b"]
    times = [*clocks.named_times(series), *(s for s in series if s.values.dtype.kind == "f")]
    signal = next(iter(times), signals[-1])
    if signal not in series:
        return None
    is_clock = clocks.has_time_name(signal) or clocks.looks_like_time(signal)
    return replace(signal, counts_rows=not is_clock)


def _from_zero(index: Signal) -> Signal:
    times = index.counts()[1]
    return replace(index, values=times - times[0], epoch=0, start=None)
