"""States built from successive samples. The newest sample always comes first."""

from collections.abc import Sequence

import numpy as np

from pyrolpv.data.arrays import Array, Snapshots


def stack(signal: Array, lags: int) -> Array:
    """Rows [s(k), s(k-1), ..., s(k-lags+1)] for k = lags-1, ..., N-1: (N-lags+1, lags*n)."""
    count = max(len(signal) - lags + 1, 0)
    return np.hstack([signal[start : start + count] for start in reversed(range(lags))])


def extended_state(u: Array, y: Array, lags: int) -> Array:
    """Rows [y(k-1), ..., y(k-lags), u(k-1), ..., u(k-lags)] for k = lags, ..., N."""
    return np.hstack([stack(y, lags), stack(u, lags)])


class Stacked:
    """`stack` of some signals side by side, computed only for the rows that are asked for."""

    def __init__(self, signals: Sequence[Snapshots], lags: int, rows: int | None = None) -> None:
        self.signals, self.lags = signals, lags
        count = signals[0].shape[0] - lags + 1 if rows is None else rows
        self.shape = (count, lags * sum(signal.shape[1] for signal in signals))

    def __getitem__(self, rows: slice) -> Array:
        start, stop, _ = rows.indices(self.shape[0])
        parts = [np.asarray(s[start : stop + self.lags - 1], np.float64) for s in self.signals]
        if self.lags == 1 and len(parts) == 1:
            return parts[0]
        return np.hstack([stack(part, self.lags) for part in parts])

    def head(self, rows: int) -> "Stacked":
        """The first `rows` rows."""
        return Stacked(self.signals, self.lags, rows)
