"""States built from successive samples. The newest sample always comes first."""

import numpy as np

from pyrolpv.data.arrays import Array


def stack(signal: Array, lags: int) -> Array:
    """Rows [s(k), s(k-1), ..., s(k-lags+1)] for k = lags-1, ..., N-1: (N-lags+1, lags*n)."""
    count = max(len(signal) - lags + 1, 0)
    return np.hstack([signal[start : start + count] for start in reversed(range(lags))])


def extended_state(u: Array, y: Array, lags: int) -> Array:
    """Rows [y(k-1), ..., y(k-lags), u(k-1), ..., u(k-lags)] for k = lags, ..., N."""
    return np.hstack([stack(y, lags), stack(u, lags)])
