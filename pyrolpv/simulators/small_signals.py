"""A simulator's own response to small signals at a rest point.

A small state that can be set gives the Jacobian, which serves unstable plants too. Any other
simulator takes small steps in each input.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.optimize

from pyrolpv.analysis import transfer
from pyrolpv.data.arrays import Array
from pyrolpv.errors import OptionError
from pyrolpv.simulators.description import Description
from pyrolpv.simulators.ranges import bounds
from pyrolpv.simulators.rests import LONGEST_DEAD_TIME, LONGEST_WAIT, NoRest, inside, wait_for_rest
from pyrolpv.simulators.running import Running, Sample, Start

_MOST_STATES = 200
#: A plant does not answer if no input's range moves any output by this share of its size.
_SILENT = 1e-3
#: The first step, of half an input's range, and the most that it may move an output, of its size.
_STEP, _LINEAR, _SMALLEST_STEP = 0.02, 0.05, 1e-6
#: A step response has ended once its second half is a straight line to this share of its peak.
#: The longest test may end on the second share.
_STRAIGHT, _NEARLY_STRAIGHT = 0.002, 0.03
_SHORTEST_TEST = 64


class Rest(NamedTuple):
    """A rest point.

    Attributes:
        response: From angles (frequencies,) in rad a sample to (frequencies, n_y, n_u).
        lowest: The angle below which that changes little, or is not known.
    """

    start: Start
    sample: Sample
    response: Callable[[Array], Array]
    lowest: float


class Scales(NamedTuple):
    """How far y (n_y,) and any x (n_x,) move, and the lowest angle that will be asked for."""

    y: Array
    x: Array | None
    angle: float


def at_rest(start: Start, scales: Scales, plant: Description) -> Rest | str:
    """The rest point that `start` leads to, or why there is none."""
    half = np.ptp(bounds(plant.inputs), axis=0) / 2
    try:
        rest = _found(plant, start, half, scales)
    except OptionError:
        raise
    except Exception as why:
        return str(why) if isinstance(why, NoRest) else f"{type(why).__name__}: {why}"
    gains = np.abs(rest.response(np.geomspace(rest.lowest, 1, 20))) * half / scales.y[:, None]
    if gains.max() < _SILENT:
        return "it does not answer small signals, as with dry friction or at a limit"
    return rest


def _found(plant: Description, start: Start, half: Array, scales: Scales) -> Rest:
    with Running(plant, start) as running:
        if not plant.is_object and len(running.held) <= _MOST_STATES:
            return _by_jacobian(running, scales.y, scales.x)
        wait = wait_for_rest(running, scales.y)
        u, sample = running.u0, running.sample(running.u0)
    tests = [_step_response(plant, start, wait, move, scales) for move in np.diag(half)]
    response = partial(_of_steps, [test / size for test, size in zip(tests, half, strict=True)])
    return Rest(Start(start.values, u), sample, response, 1 / max(map(len, tests)))


def _by_jacobian(running: Running, y_sizes: Array, x_sizes: Array | None) -> Rest:
    first, u, n = running.held.copy(), running.u0, len(running.held)
    own = np.maximum(np.abs(first), 1)
    sizes = own if x_sizes is None else np.where(x_sizes > 1e-6 * own, x_sizes, own)

    def after(point: Array) -> Array:
        running.held = point[:n].copy()
        y = running.sample(point[n:]).y
        running.step(point[n:])
        return np.r_[running.held, y]

    def imbalance(x: Array) -> Array:
        return (after(np.r_[x, u])[:n] - x) / sizes

    try:
        wait_for_rest(running, y_sizes)
        x = running.held
    except (NoRest, ArithmeticError, ValueError) as why:
        # An unstable plant runs away from its rest point, which may still be near the start.
        x = scipy.optimize.least_squares(imbalance, first, x_scale=sizes, gtol=1e-14).x
        if np.abs(imbalance(x)).max() > 1e-8:
            raise NoRest(str(why)) from None
    running.held, point = x.copy(), np.r_[x, u]
    sample, half = inside(running, u), np.ptp(bounds(running.plant.inputs), axis=0) / 2
    steps = 1e-4 * np.r_[sizes, half]
    M = np.transpose([after(point + d) - after(point - d) for d in np.diag(steps)]) / (2 * steps)
    rates = np.abs(np.log(np.linalg.eigvals(M[:n, :n]).astype(complex) + 1e-300))
    slowest = rates.min(where=rates > 1e-6, initial=0.1)
    return Rest(Start(running.values, u), sample, partial(_of_matrices, M, n), slowest / 10)


def _of_matrices(M: Array, order: int, angles: Array) -> Array:
    return transfer.responses(M[None], order, np.exp(1j * angles))[0]


def _step_response(
    plant: Description, start: Start, wait: int, move: Array, scales: Scales
) -> Array:
    """(samples, n_y) for a step of `move`, scaled from small ones up and down."""
    share, count, sizes = _STEP, _SHORTEST_TEST, scales.y
    while count <= LONGEST_WAIT and share > _SMALLEST_STEP:
        up, down = (_stepped(plant, start, wait, sign * share * move, count) for sign in (1, -1))
        curves, t = (up - down) / 2 / sizes, np.arange(count // 2)
        peaks = np.abs(curves).max(axis=0)
        if not peaks.max() <= _LINEAR:
            share /= 8
            continue
        slopes, levels = np.polyfit(t, curves[count // 2 :], 1)
        bends = np.abs(curves[count // 2 :] - levels - np.outer(t, slopes)).max(axis=0)
        allowed = _STRAIGHT if count < LONGEST_WAIT else _NEARLY_STRAIGHT
        least = allowed * np.maximum(peaks, 0.03 * peaks.max())
        # A slope may be an integrator's or a slow mode's, which differ at low frequencies.
        is_clear = (np.abs(slopes) * len(t) <= least).all() or count * scales.angle >= 2
        if (bends <= least).all() and is_clear and (peaks.any() or count >= LONGEST_DEAD_TIME):
            return curves * sizes / share
        count *= 4
    raise NoRest(
        "its response to a small step does not settle: it is unstable, noisy, or too slow for the "
        "lowest omega"
    )


def _stepped(plant: Description, start: Start, wait: int, move: Array, count: int) -> Array:
    """y (count, n_y), which is NaN if the step is so large that it leaves the envelope."""
    rows = []
    with Running(plant, start) as running:
        for _ in range(wait):
            running.step(running.u0)
        for _ in range(count):
            sample = running.sample(running.u0 + move)
            if running.outside(sample):
                return np.full((count, len(sample.y)), np.nan)
            rows.append(sample.y)
            running.step(running.u0 + move)
    return np.array(rows)


def _of_steps(tests: list[Array], angles: Array) -> Array:
    """The transform of each impulse response, which goes on at its last level: an integrator's."""
    columns = []
    for curves in tests:
        count, span = len(curves), len(curves) // 4
        delays = np.exp(-1j * np.outer(angles, np.arange(count + 1)))
        tail = np.outer(delays[:, -1] / (1 - delays[:, 1]), (curves[-1] - curves[-1 - span]) / span)
        columns.append(delays[:, :-1] @ np.diff(curves, axis=0, prepend=0) + tail)
    return np.stack(columns, axis=2)
