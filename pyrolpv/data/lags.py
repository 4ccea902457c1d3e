"""States built from successive samples. The newest sample always comes first."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pyrolpv.data.arrays import Array, Indices, Snapshots, check_finite
from pyrolpv.errors import DataError


def stack(signal: Array, lags: int) -> Array:
    """Rows [s(k), s(k-1), ..., s(k-lags+1)] for k = lags-1, ..., N-1: (N-lags+1, lags*n)."""
    count = max(len(signal) - lags + 1, 0)
    return np.hstack([signal[start : start + count] for start in reversed(range(lags))])


def extended_state(u: Array, y: Array, lags: int) -> Array:
    """Rows [y(k-1), ..., y(k-lags), u(k-1), ..., u(k-lags)] for k = lags, ..., N."""
    return np.hstack([stack(y, lags), stack(u, lags)])


@dataclass(frozen=True, eq=False, repr=False)
class Stacked:
    """`stack` of some signals side by side, read and checked only where it is asked for.

    A channel is a column of the signals. It gives `lags` entries of the stacked row.

    Attributes:
        rows: How many rows the view has; by default all.
        first: The signals' row at which it starts.
        name: What an error calls the signals.
    """

    signals: Sequence[Snapshots]
    lags: int
    rows: int | None = None
    first: int = 0
    name: str = "x"

    def __post_init__(self) -> None:
        if not all(getattr(getattr(signal, "id", None), "valid", True) for signal in self.signals):
            raise DataError(
                f"The HDF5 file that holds {self.name} is closed. The states are read when they "
                "are needed, so fit, score and plot while the file is open."
            )

    @property
    def channels(self) -> int:
        return sum(signal.shape[1] for signal in self.signals)

    @property
    def shape(self) -> tuple[int, int]:
        whole = self.signals[0].shape[0] - self.first - self.lags + 1
        return whole if self.rows is None else self.rows, self.lags * self.channels

    def head(self, rows: int) -> "Stacked":
        """The first `rows` rows."""
        return self.window(0, rows)

    def window(self, start: int, stop: int) -> "Stacked":
        """The rows from `start` up to `stop`, still unread."""
        return replace(self, rows=stop - start, first=self.first + start)

    def __getitem__(self, rows: slice) -> Array:
        return self.read(rows, slice(None))

    def read(self, rows: slice, channels: slice) -> Array:
        """Some rows' `entries(channels)` as finite float64; it may be a view of the signal."""
        start, stop, _ = rows.indices(self.shape[0])
        samples = slice(self.first + start, self.first + stop + self.lags - 1)
        parts = []
        for signal, _, columns in self._shares(channels):
            part = np.asarray(signal[samples, columns], dtype=np.float64)
            check_finite(self.name, part, samples.start, columns.start)
            parts.append(part if self.lags == 1 else stack(part, self.lags))
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def entries(self, channels: slice) -> slice | Indices:
        """Where in the stacked row these channels stand."""
        if self.lags == 1:
            return channels
        if channels.indices(self.channels)[:2] == (0, self.channels):
            return slice(None)
        runs = [
            self.lags * before + lag * signal.shape[1] + np.arange(columns.start, columns.stop)
            for signal, before, columns in self._shares(channels)
            for lag in range(self.lags)
        ]
        return np.concatenate(runs)

    def _shares(self, channels: slice) -> list[tuple[Snapshots, int, slice]]:
        """Each signal that has some of `channels`, the channels before it, and its own columns."""
        start, stop, _ = channels.indices(self.channels)
        shares, before = [], 0
        for signal in self.signals:
            columns = slice(max(start - before, 0), min(stop - before, signal.shape[1]))
            if columns.start < columns.stop:
                shares.append((signal, before, columns))
            before += signal.shape[1]
        return shares


def as_stacked(x: Snapshots) -> Stacked:
    """`x` itself, or a plain array as a view without lags."""
    return x if isinstance(x, Stacked) else Stacked([x], 1)


def states_label(index: int, count: int) -> str:
    """What an error calls the states of experiment `index` out of `count`."""
    return f"x of experiment {index}" if count > 1 else "x"
