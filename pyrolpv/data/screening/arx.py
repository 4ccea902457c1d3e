"""A small linear model of one channel, which tells what its neighbours and the inputs explain."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from pyrolpv.data.arrays import Array, Indices, thinned
from pyrolpv.data.screening.channel import Channel, Mask, largest_near

#: Enough for two resonances, and short enough that most windows miss 1% of wild samples.
LAGS = 4
_MOST_ROWS = 2_000
#: With fewer rows for each coefficient, a fit would explain anything.
_ROWS_PER_COEFFICIENT = 4
#: Keeps the coefficients small where smooth signals make the lags all but equal.
_RIDGE = 1e-6
_FORWARDS, _BACKWARDS = 1, -1


@dataclass(frozen=True, eq=False)
class _Equation:
    """error(k) = Σ_j own[j] v(k - j direction) - inputs[j] u(k - j direction), less an offset.

    Attributes:
        own: (LAGS + 1,), of which the first is 1.
        inputs: (LAGS + 1, n_u)
        used: (n,) the samples that this equation predicts.
    """

    own: Array
    inputs: Array
    offset: float
    direction: int
    used: Mask

    def errors(self, values: Array, rows: Indices, u: Array) -> Array:
        """(n,) the errors, which mean something only where they are `used`."""
        driven = np.full(len(u), self.offset)
        for column, taps in zip(u.T, self.inputs.T, strict=True):
            driven += self._filtered(column, taps)
        return self._filtered(values, self.own) - driven[rows]

    def _filtered(self, signal: Array, taps: Array) -> Array:
        if self.direction == _FORWARDS:
            return np.convolve(signal, taps)[:-LAGS]
        return np.convolve(signal, taps[::-1])[LAGS:]


class Predictor:
    """An ARX model. The first samples of an experiment are predicted from those that follow.

    Args:
        channel: n samples, from experiments that have 2 LAGS or more each.
        u: (R, n_u) the inputs at each row of the table.
        doubtful: (n,) samples to keep out of the fit.
    """

    def __init__(self, channel: Channel, u: Array, doubtful: Mask) -> None:
        self._rows = channel.rows
        has_past, has_future = channel.before >= LAGS, channel.after >= LAGS
        #: (n,) the samples whose prediction from the past meets nothing doubtful.
        self.trusted = has_past & ~largest_near(doubtful, LAGS, 0)
        backwards = has_future & ~largest_near(doubtful, 0, LAGS)
        self._equations = [
            _fitted(channel, u, self.trusted, _FORWARDS, has_past),
            _fitted(channel, u, backwards, _BACKWARDS, ~has_past),
        ]

    def errors(self, values: Array, u: Array) -> Array:
        """(n,) the prediction errors, if the channel had these values (n,) under u (R, n_u)."""
        forwards, backwards = (each.errors(values, self._rows, u) for each in self._equations)
        return np.where(self._equations[0].used, forwards, backwards)

    def interpolated(self, values: Array, u: Array, free: Mask) -> tuple[Array, Array]:
        """The values (n,) with the `free` ones set to make the errors least, and those errors."""
        errors = self.errors(values, u)
        if not free.any():
            return values, errors
        effect = self._effect(np.flatnonzero(free))
        normal = effect.T @ effect + _RIDGE * scipy.sparse.eye_array(effect.shape[1])
        change = scipy.sparse.linalg.spsolve(normal.tocsc(), effect.T @ errors)
        result = values.copy()
        result[free] -= change
        return result, errors - effect @ change

    def _effect(self, samples: Indices) -> scipy.sparse.csc_array:
        """(n, m) the derivative of the errors by m of the values."""
        count, parts = len(self._rows), []
        for equation in self._equations:
            k = samples[:, None] + equation.direction * np.arange(LAGS + 1)
            column, lag = np.nonzero((k >= 0) & (k < count) & equation.used.take(k, mode="clip"))
            parts.append((equation.own[lag], k[column, lag], column))
        entries, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return scipy.sparse.csc_array((entries, (rows, columns)), shape=(count, len(samples)))


def _fitted(channel: Channel, u: Array, trusted: Mask, direction: int, used: Mask) -> _Equation:
    k = thinned(np.flatnonzero(trusted), _MOST_ROWS)
    shifts, n_u = direction * np.arange(LAGS + 1)[:, None], u.shape[1]
    if len(k) < _ROWS_PER_COEFFICIENT * (LAGS + 1) * (1 + n_u):
        like_the_neighbour = np.r_[1.0, -1.0, np.zeros(LAGS - 1)]
        return _Equation(like_the_neighbour, np.zeros((LAGS + 1, n_u)), 0.0, direction, used)
    inputs = u.take(channel.rows[k] - shifts, axis=0).transpose(0, 2, 1).reshape(-1, len(k))
    table = np.vstack([channel.values[k - shifts], inputs])
    # The mean of a constant is not exact, and would leave rounding errors to be fitted.
    origin = table[:, 0] + (table - table[:, :1]).mean(axis=1)
    table -= origin[:, None]
    gram = table @ table.T
    sizes = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))
    gram /= np.outer(sizes, sizes)
    scaled = np.linalg.solve(gram[1:, 1:] + _RIDGE * np.eye(len(gram) - 1), gram[1:, 0])
    weights = scaled * sizes[0] / sizes[1:]
    return _Equation(
        own=np.r_[1.0, -weights[:LAGS]],
        inputs=weights[LAGS:].reshape(LAGS + 1, n_u),
        offset=origin[0] - weights @ origin[1:],
        direction=direction,
        used=used,
    )
