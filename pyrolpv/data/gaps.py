"""Missing measurements: a NaN in y."""

import numpy as np

from pyrolpv.data.arrays import Array


def filled(y: Array, fallback: Array | float = 0.0) -> Array:
    """y (N, n_y) with a straight line across each gap, and the nearest value at either end.

    A channel with no sample at all takes its entry of `fallback`.

    >>> filled(np.array([[np.nan], [1.0], [np.nan], [3.0]])).ravel()
    array([1., 1., 2., 3.])
    """
    missing = np.isnan(y)
    if not missing.any():
        return y
    result, rows = np.where(missing, fallback, y), np.arange(len(y))
    for channel in np.flatnonzero(missing.any(axis=0) & ~missing.all(axis=0)):
        seen = ~missing[:, channel]
        result[:, channel] = np.interp(rows, rows[seen], y[seen, channel])
    return result
