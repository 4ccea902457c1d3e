"""Missing measurements: a NaN in y."""

import numpy as np

from pyrolpv.data.arrays import Array, Indices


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


def neighbours(y: Array) -> tuple[Indices, Indices]:
    """For each entry of y (N, n_y), the row of its channel's latest sample and of its next one.

    A measured entry is both itself. Where there is none, the rows are -1 and N.

    >>> [rows.ravel().tolist() for rows in neighbours(np.array([[np.nan], [1.0], [np.nan]]))]
    [[-1, 1, 1], [1, 1, 3]]
    """
    missing, rows = np.isnan(y), np.arange(len(y))[:, None]
    latest = np.maximum.accumulate(np.where(missing, -1, rows))
    following = np.minimum.accumulate(np.where(missing, len(y), rows)[::-1])[::-1]
    return latest, following


def bridgeable(y: Array, rows: int) -> np.ndarray:
    """For each `rows` successive samples of y (N, n_y), whether all their gaps are usual ones.

    The gaps of a slow sensor are usual. A channel's longest gaps are not: as many of them as leave
    about half of the windows. So where few samples are missing, only complete windows pass.

    >>> bridgeable(np.array([[1.0], [2], [3], [np.nan], [5], [6], [7], [8]]), 2).astype(int)
    array([1, 1, 0, 0, 1, 1, 1])
    """
    missing, faulty = np.isnan(y), np.zeros(len(y), dtype=bool)
    share = 1 - 0.5 / (rows * y.shape[1])
    for channel in np.flatnonzero(missing.any(axis=0)):
        spans = np.diff(np.flatnonzero(~missing[:, channel]))
        usual = np.quantile(spans, share, method="lower") if len(spans) else 1
        latest, following = neighbours(y[:, channel : channel + 1])
        faulty |= ((latest < 0) | (following - latest > usual))[:, 0]
    counts = np.concatenate([[0], np.cumsum(faulty)])
    return counts[rows:] == counts[:-rows]
