"""The checks in their order, and the data that is left to train on."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyrolpv.data.arrays import Array, Indices, readonly
from pyrolpv.data.dataset import Dataset
from pyrolpv.data.screening import messages
from pyrolpv.data.screening.arx import LAGS
from pyrolpv.data.screening.channel import Channel, Mask, largest_near
from pyrolpv.data.screening.explanations import explained
from pyrolpv.data.screening.holds import hold
from pyrolpv.data.screening.messages import Finding
from pyrolpv.data.screening.pulses import wild_pulses
from pyrolpv.data.screening.spikes import wild_samples
from pyrolpv.data.screening.wraps import wrap

#: Of a large state, twice this many entries are looked at first. They are chosen on a few rows.
_SAMPLED, _SAMPLED_ROWS = 16, 50
#: How many of the outputs, and of the states, are asked whether they felt an event.
_WITNESSES = 4
#: A plant with this many states has modes that die within a sample. So it may start this many
#: spreads from where it goes on.
_MANY_STATES, _FAR_START = 10, 100


def screened(data: Dataset) -> tuple[Dataset, list[str]]:
    """The data to train on, which is `data` itself if nothing needs mending, and the warnings.

    Wild samples and the repeats of a slow sensor become NaN in y, and are interpolated in x. A wild
    sample in u is interpolated if the plant did not feel it. An angle that wraps stays as it is.
    """
    if not data.ordered:
        return data, []
    table = _Table(data, slice(None) if _screens_states(data) else None)
    sensors = [signal for signal in "xy" if signal in table.signals]
    # A wild value that is held becomes a single sample only once the repeats are gone.
    notes = [note for signal in sensors for note in _drop_repeats(table, signal)]
    notes += _mend_inputs(table, sensors)
    notes += [note for signal in sensors for note in _drop_wild(table, signal)]
    return table.dataset(), notes


def _screens_states(data: Dataset) -> bool:
    """Whether x is in memory, and is either small or faulty in a sample of its entries.

    That sample is spread over x, and has the entries that stray furthest from their usual range.
    """
    states = [np.asarray(r.x) for r in data.experiments if type(r.x) is np.ndarray]
    if len(states) < len(data.experiments):
        return False
    if data.n_states <= 2 * _SAMPLED:
        return True
    ranges = np.max([np.ptp(x, axis=0) for x in states], axis=0)
    thinned = np.vstack([x[:: 1 + data.n_samples // _SAMPLED_ROWS] for x in states])
    usual = np.ptp(np.quantile(thinned, [0.1, 0.9], axis=0), axis=0)
    reach = ranges / (usual + 1e-3 * ranges + 1e-300)
    evenly = np.linspace(0, data.n_states - 1, _SAMPLED).astype(int)
    table = _Table(data, np.union1d(evenly, np.argsort(reach)[-_SAMPLED:]))
    return bool(_drop_repeats(table, "x") or _drop_wild(table, "x"))


class _Table:
    """Copies of the signals, (R, channels) each, with NaN for what is missing or dropped.

    The experiments follow one another. Beside a last state, u is repeated and y is missing.
    Of x it has the given `entries`.
    """

    def __init__(self, data: Dataset, entries: Indices | slice | None) -> None:
        self._data, records = data, data.experiments
        self._changed: set[str] = set()
        self.names: dict[str, Sequence[str]] = dict(x=data.x_names, u=data.u_names, y=data.y_names)
        self.signals: dict[str, Array] = {}
        lengths = counts = np.array([len(record) for record in records])
        if entries is not None:
            states = [np.asarray(record.x)[:, entries] for record in records]
            counts = np.array([len(x) for x in states])
            self.signals["x"] = np.asfortranarray(np.concatenate(states))
            self.names["x"] = data.x_names[: states[0].shape[1]]
        self._starts = counts.cumsum() - counts
        self.experiments = np.repeat(np.arange(len(records)), counts)
        #: (R,) the rows just after a large input, where no response is too large to be true.
        self.after_pulses = np.zeros(counts.sum(), dtype=bool)
        extra = lengths.cumsum()[counts > lengths]
        u, y = np.concatenate([r.u for r in records]), np.concatenate([r.y for r in records])
        self.signals["u"] = np.asfortranarray(np.insert(u, extra, u[extra - 1], axis=0))
        self.signals["y"] = np.insert(y, extra, np.nan, axis=0)

    def channel(self, signal: str, column: int) -> Channel:
        return Channel.of(self.signals[signal][:, column], self.experiments)

    def put(self, signal: str, column: int, rows: Indices, values: Array | float) -> None:
        self.signals[signal][rows, column] = values
        self._changed.add(signal)

    def dataset(self) -> Dataset:
        """The data with the changes, and with straight lines across the gaps in x."""
        if not self._changed:
            return self._data
        if "x" in self._changed:
            for column in self.signals["x"].T:
                whole = Channel(column, np.arange(len(column)), self.experiments)
                column[:] = whole.bridged(np.isnan(column))
        changed = {signal: readonly(self.signals[signal]) for signal in self._changed}
        return self._data._with(
            replace(record, **{s: v[k : k + len(getattr(record, s))] for s, v in changed.items()})
            for record, k in zip(self._data.experiments, self._starts, strict=True)
        )


def _drop_repeats(table: _Table, signal: str) -> list[str]:
    found = []
    for column, name in enumerate(table.names[signal]):
        channel = table.channel(signal, column)
        if held := hold(channel, table.signals["u"]):
            found.append(Finding(name, channel.rows[held.stale], held.ratio))
            table.put(signal, column, found[-1].rows, np.nan)
    return [messages.held(signal, found)] if found else []


def _mend_inputs(table: _Table, sensors: list[str]) -> list[str]:
    inputs = [table.channel("u", column) for column in range(len(table.names["u"]))]
    witnesses = [table.channel(s, column) for s in sensors for column in _witnesses(table, s)]
    wild, doubtful, angles = [], [], []
    for column, pulses in enumerate(wild_pulses(inputs, witnesses)):
        channel, name = inputs[column], table.names["u"][column]
        unfelt, kept = pulses.unfelt, pulses.doubtful
        if angle := wrap(channel):
            angles.append(Finding(name, angle.rows, angle.period))
            unfelt, kept = unfelt & ~angle.at_edge, kept & ~angle.at_edge
        table.after_pulses |= largest_near(pulses.kept, LAGS, 0)
        if unfelt.any():
            wild.append(Finding(name, channel.rows[unfelt]))
            table.put("u", column, wild[-1].rows, channel.bridged(unfelt)[unfelt])
        if kept.any():
            doubtful.append(Finding(name, channel.rows[kept]))
    notes = _notes(table, "u", wild, angles)
    return [*notes, messages.doubtful(doubtful, table.experiments)] if doubtful else notes


def _drop_wild(table: _Table, signal: str) -> list[str]:
    suspects, angles = {}, []
    for column, name in enumerate(table.names[signal]):
        channel = table.channel(signal, column)
        smooth = channel
        if angle := wrap(channel):
            angles.append(Finding(name, angle.rows, angle.period))
            smooth = replace(channel, values=angle.unwrapped)
        spikes = wild_samples(smooth, table.signals["u"], channel.median.std() if angle else None)
        k = np.flatnonzero(spikes & table.after_pulses[channel.rows])
        # The very same number in an input is no response, but the logger's code for a bad row.
        spikes[k] = (table.signals["u"][channel.rows[k]] == channel.values[k, None]).any(axis=1)
        if signal == "x" and len(table.names["x"]) >= _MANY_STATES and spikes.any():
            near = channel.excursions < _FAR_START * channel.median.std()
            spikes &= ~(near & (channel.before == 0))
        if spikes.any():
            suspects[column] = channel, spikes
    wild = []
    for column, rows in _unexplained(table, signal, suspects).items():
        wild.append(Finding(table.names[signal][column], rows))
        table.put(signal, column, rows, np.nan)
    return _notes(table, signal, wild, angles)


def _unexplained(
    table: _Table, signal: str, suspects: dict[int, tuple[Channel, Mask]]
) -> dict[int, Indices]:
    """By column, the rows of the suspect samples that no other signal's sound samples explain."""
    if not suspects:
        return {}
    columns = _witnesses(table, signal)
    others = table.signals[signal][:, columns].T
    for other, column in zip(others, columns.tolist(), strict=True):
        if column in suspects:
            other[suspects[column][0].rows[suspects[column][1]]] = np.nan
    if signal == "y" and "x" in table.signals:
        others = np.vstack([others, table.signals["x"][:, _witnesses(table, "x")].T])
    found = {}
    for column, (channel, spikes) in suspects.items():
        kept = np.any([explained(channel, spikes, other) for other in others], axis=0)
        if (spikes & ~kept).any():
            found[column] = channel.rows[spikes & ~kept]
    return found


def _witnesses(table: _Table, signal: str) -> Indices:
    count = len(table.names[signal])
    return np.linspace(0, count - 1, min(count, _WITNESSES)).astype(int)


def _notes(table: _Table, signal: str, wild: list[Finding], angles: list[Finding]) -> list[str]:
    by_period = defaultdict(list)
    for angle in angles:
        by_period[f"{angle.number:.2g}"].append(angle)
    notes = [messages.wrapped(signal, group, table.experiments) for group in by_period.values()]
    return [*notes, messages.wild(signal, wild, table.experiments)] if wild else notes
