"""Whether an input is all but wholly what a PID controller makes of the outputs.

A well excited record can be explained by the plant's inverse. So the controller is fitted to the
input's surprises, which come of the noise, and must then explain its slow motion too.
"""

import numpy as np
import scipy.stats
from numpy.lib.stride_tricks import sliding_window_view

from pyrolpv.data.arrays import Array, standardised
from pyrolpv.training.samples import without_gaps
from pyrolpv.training.task import Task

#: The taps that stand for a controller, and the lags from which an input predicts itself.
_TAPS, _LAGS = 5, 12
_MOST_OUTPUTS, _MOST_ROWS, _ROWS_A_TERM = 6, 20_000, 10
#: A test signal counts from these shares of the size of the surprises, or of the input, on.
_IN_SURPRISES, _IN_ALL = 0.4, 0.6
#: By the size of its surprises an input is smooth, coloured or white.
_SMOOTH, _WHITE = 0.02, 0.9
_ADVICE = (
    "as under feedback with little or no outside excitation. Such a record shows the controller, "
    "and the model may be its inverse in place of the plant. Record again with a test signal "
    "added to the input or to the reference, larger than the disturbances."
)


def unexcited_loop(task: Task, u: list[Array]) -> str:
    """What to say of one input, given for each experiment; nothing if it is not such an input."""
    if task.noise == "white" or not task.data.n_outputs:
        return ""
    windows, integrals = _windows(task, u)
    if len(windows) < _ROWS_A_TERM * (_LAGS + _TAPS * windows.shape[1]):
        return ""
    now = windows[:, 0, 0]
    whitening = np.r_[1, -np.linalg.lstsq(windows[:, 0, 1 : _LAGS + 1], now)[0]]
    white = sliding_window_view(windows, _LAGS + 1, axis=2) @ whitening
    surprises = white[:, 0, 0]
    if not surprises.std() > _SMOOTH * now.std():
        return ""

    def follows(first: int) -> bool:
        taps, raw = (v[:, 1:, first:_TAPS].reshape(len(v), -1) for v in (white, windows))
        gains = np.linalg.lstsq(taps, surprises)[0]
        rest = now - raw @ gains
        # The surprises say little of the gains at low frequencies, where an integral acts.
        rest -= integrals @ np.linalg.lstsq(integrals, rest)[0]
        is_quiet = np.std(surprises - taps @ gains) < _IN_SURPRISES * surprises.std()
        return bool(is_quiet and rest.std() < _IN_ALL * now.std())

    if follows(1):
        return f"is a linear function of earlier outputs, {_ADVICE}"
    # A plant with a direct path looks the same, but steps or white noise are plainly test signals.
    is_noise = surprises.std() < _WHITE * now.std() and abs(scipy.stats.kurtosis(surprises)) < 1
    if is_noise and follows(0):
        return (
            f"is a linear function of the outputs, {_ADVICE} If the record is in open loop, and "
            'the plant has a direct path from u to y, pass noise="white".'
        )
    return ""


def _windows(task: Task, u: list[Array]) -> tuple[Array, Array]:
    """[u, y] from a sample backwards (rows, signals, lags), and the time and the integrals of y."""
    n_y, width = min(task.data.n_outputs, _MOST_OUTPUTS), _LAGS + _TAPS
    windows, integrals = [np.empty((0, 1 + n_y, width))], [np.empty((0, 1 + n_y))]
    stride = 1 + task.data.n_samples // _MOST_ROWS
    for record, part in zip(without_gaps(task.data).experiments, u, strict=True):
        if len(part) > 2 * width:
            table = np.column_stack([part, record.y[:, :n_y]])
            table = table - table.mean(axis=0)
            sums = np.column_stack([np.arange(len(part)), table[:, 1:].cumsum(axis=0)])
            windows.append(sliding_window_view(table, width, axis=0)[::stride, :, ::-1])
            integrals.append((sums - sums.mean(axis=0))[width - 1 :: stride])
    found, slow = np.vstack(windows), np.vstack(integrals)
    if not len(found):
        return found, slow
    return found / (found[:, :, :1].std(axis=0) + 1e-300), standardised(slow)
