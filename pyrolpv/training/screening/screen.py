"""The checks in their order, and the data that is left to train on."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyrolpv.data.arrays import Array, Indices, readonly
from pyrolpv.data.dataset import Dataset
from pyrolpv.training.screening import messages
from pyrolpv.training.screening.channel import Channel, largest_near
from pyrolpv.training.screening.holds import hold
from pyrolpv.training.screening.messages import Finding
from pyrolpv.training.screening.predictor import LAGS
from pyrolpv.training.screening.pulses import wild_pulses
from pyrolpv.training.screening.spikes import wild_samples
from pyrolpv.training.screening.wraps import wrap

#: Up to this size, going through x a channel at a time costs a few per cent of a fit.
_MOST_STATES, _MOST_ENTRIES = 300, 2**22
#: How many of the outputs, and of the states, are asked whether they felt an input.
_WITNESSES = 4
#: A plant with this many states has modes that die within a sample. So it may start this many
#: spreads from where it goes on, and its first step may be this many times its second.
_MANY_STATES, _FAR_START, _SUDDEN = 10, 100, 30


def screens_states(data: Dataset) -> bool:
    """Whether `screened` looks at x. If x is too large for that, use `without_wild_rows`."""
    in_memory = all(type(record.x) is np.ndarray for record in data.experiments)
    small = data.n_states <= _MOST_STATES and data.n_states * data.n_samples <= _MOST_ENTRIES
    return data.ordered and in_memory and small


def screened(data: Dataset) -> tuple[Dataset, list[str]]:
    """The data to train on, which is `data` itself if nothing needs mending, and the warnings.

    Wild samples and the repeats of a slow sensor become NaN in y, and are interpolated in x. A wild
    sample in u is interpolated if the plant did not feel it. An angle that wraps stays as it is.
    """
    if not data.ordered:
        return data, []
    table = _Table(data)
    sensors = [signal for signal in "xy" if signal in table.signals]
    # A wild value that is held becomes a single sample only once the repeats are gone.
    notes = [note for signal in sensors for note in _drop_repeats(table, signal)]
    notes += _mend_inputs(table, sensors)
    notes += [note for signal in sensors for note in _drop_wild(table, signal)]
    return table.dataset(), notes


def without_wild_rows(c: Array, spans: Indices, u: Array | None = None) -> tuple[Array, Indices]:
    """`c` with its wild rows interpolated, or itself if it has none, and those rows.

    Args:
        c: (R, r) the leading coordinates of the state, on one scale.
        spans: (experiments, 2) the first row and the number of steps.
        u: (R, n_u) the inputs. Without them a state that follows a short pulse at once, and
            forgets it at once, is taken for wild.
    """
    experiments = np.searchsorted(np.sort(spans[:, 0]), np.arange(len(c)), side="right")
    channels = [Channel.of(column, experiments) for column in c.T]
    spread = max((channel.median.std() for channel in channels), default=0.0)
    inputs, wild = np.empty((len(c), 0)) if u is None else u, np.zeros(len(c), dtype=bool)
    for channel in channels:
        wild[channel.rows] |= wild_samples(channel, inputs, spread)
    first = spans[spans[:, 1] >= 2, 0]
    jump, second = (np.linalg.norm(c[first + k] - c[first + k - 1], axis=1) for k in (1, 2))
    wild[first[jump < _SUDDEN * second]] = False
    if wild.any():
        c = np.column_stack([channel.bridged(wild) for channel in channels])
    return c, np.flatnonzero(wild)


class _Table:
    """Copies of the signals, (R, channels) each, with NaN for what is missing or dropped.

    The experiments follow one another. Beside a last state, u is repeated and y is missing.
    """

    def __init__(self, data: Dataset) -> None:
        self._data, records = data, data.experiments
        self._changed: set[str] = set()
        self.names: dict[str, Sequence[str]] = dict(x=data.x_names, u=data.u_names, y=data.y_names)
        self.signals: dict[str, Array] = {}
        lengths = counts = np.array([len(record) for record in records])
        if screens_states(data):
            states = [np.asarray(record.x) for record in records]
            counts = np.array([len(x) for x in states])
            self.signals["x"] = np.asfortranarray(np.concatenate(states))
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
    witnesses = []
    for signal in sensors:
        count = len(table.names[signal])
        columns = np.linspace(0, count - 1, min(count, _WITNESSES)).astype(int)
        witnesses += [table.channel(signal, column) for column in columns]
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
    wild, angles = [], []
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
            wild.append(Finding(name, channel.rows[spikes]))
            table.put(signal, column, wild[-1].rows, np.nan)
    return _notes(table, signal, wild, angles)


def _notes(table: _Table, signal: str, wild: list[Finding], angles: list[Finding]) -> list[str]:
    by_period = defaultdict(list)
    for angle in angles:
        by_period[f"{angle.number:.2g}"].append(angle)
    notes = [messages.wrapped(signal, group, table.experiments) for group in by_period.values()]
    return [*notes, messages.wild(signal, wild, table.experiments)] if wild else notes
