"""Whether the inputs move enough to identify the plant, and what experiment to run if not.

A model can reproduce a poor record perfectly and still have the wrong gain, so no score shows this.
"""

import math
from collections.abc import Iterator
from typing import Any, cast

import numpy as np

from pyrolpv.data.arrays import Array, Indices, standardised
from pyrolpv.data.dataset import counted
from pyrolpv.training.auto.reducing.scaling import REPEATED
from pyrolpv.training.lag_choice import HELD, last_change
from pyrolpv.training.pid_detection import unexcited_loop
from pyrolpv.training.samples import without_gaps
from pyrolpv.training.task import Task

#: A part of a signal below this share of its largest part counts as noise.
_FAINT = 0.02
#: Data with no order given is judged as if for this one.
_USUAL_ORDER = 4
_TAPS, _MOST_ROWS, _FEWEST_ROWS, _MOST_STATES = 48, 4_000, 30, 100
_RICHER = "Record steps of random size and length, a multisine or a chirp"


def cautions(task: Task) -> list[str]:
    """The warnings to give before training."""
    if not task.data.ordered:
        return []
    records, found = task.data.experiments, []
    inputs = {name: [r.u[:, i] for r in records] for i, name in enumerate(task.data.u_names)}
    moving = {name: u for name, u in inputs.items() if _is_signal(u, task.samples.u)}
    n_u = task.data.n_inputs - task.data._parameters_in_u
    for name, u in moving.items():
        # A parameter need not move within a record, since it has no response.
        if name not in task.data.u_names[:n_u]:
            continue
        fault = _timing(task, u) or _poverty(task, u, len(moving))
        if fault := fault or _state_feedback(task, u) or unexcited_loop(task, u):
            found.append(f"The input {name} {fault}")
    return [*found, *_twins(moving)]


def _is_signal(u: list[Array], everything: Array) -> bool:
    """Constant inputs and rounding noise are left out of the model, with a note of their own."""
    return bool(np.ptp(np.concatenate(u)) > 1e-9 * np.abs(everything).max())


def _timing(task: Task, u: list[Array]) -> str:
    """A change that the model's start hides, or that the record ends too soon to answer."""
    samples, longest = task.samples, max(map(len, u))
    hidden = samples.lags if samples.from_past else samples.lags - 1
    margin, latest = max(3, hidden // 2), last_change(u)
    # In a short record every change is near an end, so only one that is wholly hidden counts.
    if longest < hidden + 6 * margin and not 0 < latest <= hidden:
        return ""
    levels = np.ptp([part[-1] for part in u]) > HELD * np.ptp(np.concatenate(u))
    # With measured states, runs at different levels show the input's effect without any change.
    rest = max(margin, _rise(task, latest))
    if latest < hidden + rest and (samples.from_past or (task.offsets and not levels)):
        when = f"last changes at sample {latest}" if latest else "never changes within a record"
        where = f"in or just after the first {hidden} (lags), which only set the initial state"
        cause = f", {where}" if hidden and latest else ", so the plant is hardly seen before that"
        most = min(latest // 2, latest - _rise(task, latest))
        fewer = f", or use lags={most} or fewer" if hidden and most >= 2 else ""
        return (
            f"{when}{cause if latest else ''}. Its effect cannot be told from that of the start, "
            f"so the model's gain may be wrong however well it fits. Record {hidden + 4 * rest} "
            f"samples or more at rest before a step{fewer}."
        )
    remaining = last_change([part[::-1] for part in u])
    if 0 < remaining <= 2 * margin and not levels:
        return (
            f"changes only in the last {counted(remaining, 'sample')}, so the model's gain may be "
            "wrong however well it fits. Go on recording until the outputs have settled."
        )
    return ""


def _rise(task: Task, step: int) -> int:
    """How long the outputs take for a quarter of their move after `step`, if there is no x.

    Only a rest of that length shows that a slow plant was at rest, and not on its way.
    """
    y = max(without_gaps(task.data).experiments, key=len).y
    if not (task.samples.from_past and 0 < step < len(y) // 4):
        return 0
    moves = np.abs(y[step:] - y[step - 1])
    return int(np.argmax(moves >= moves.max(axis=0) / 4, axis=0).min())


def _poverty(task: Task, u: list[Array], n_inputs: int) -> str:
    """Too few frequencies. Each gives two numbers of each output, and the model needs enough."""
    data = task.data
    order = task.order or min(_USUAL_ORDER, data.n_states or _USUAL_ORDER)
    unknowns = order + 1 + (0 if data.n_states else order / data.n_outputs)
    needed = max(math.ceil(unknowns / n_inputs), 2 if data.n_states else 3)
    strengths = _strengths(u)
    rank = int(np.count_nonzero(strengths > _FAINT))
    if rank >= min(needed, len(strengths)):
        return ""
    # Many parts that fade slowly are a smooth signal, which is fine for a slow plant.
    if rank > 4 and strengths[rank - 1] < 10 * strengths[rank]:
        return ""
    # Measured states tell more, such as after different starts, unless they just follow the input.
    if data.n_states and not last_change(u):
        return ""
    if data.n_states and _unexplained(_leading_states(task, order), _at_rows(task, u)) > 5 * _FAINT:
        return ""
    sines = counted(math.ceil(rank / 2), "sine")
    return (
        f"is not rich enough to identify the plant: it holds no more than {sines} would. The model "
        f"may fit this record and be wrong for any other input. {_RICHER}, with at least "
        f"{max(math.ceil(needed / 2), 2 * order)} frequencies across the plant's band."
    )


def _strengths(u: list[Array]) -> Array:
    """The singular values of shifted copies of one input, relative to the largest."""
    # The span suits the records that hold nine tenths of the samples.
    lengths = np.sort([len(part) for part in u])
    span = int(lengths[np.searchsorted(lengths.cumsum(), 0.1 * lengths.sum())]) // 3
    # Uneven shifts resolve slow and fast sines alike, and no period hides between them.
    shifts = np.unique(np.geomspace(1, span + 1, _TAPS).astype(int)) - 1
    parts = [part for part in u if len(part) > 2 * span]
    windows = [part[_some(len(part) - span, len(parts))[:, None] + shifts] for part in parts]
    table = np.vstack(windows)
    values = np.linalg.svd(table - table.mean(axis=0), compute_uv=False)
    return values / values[0] if len(table) >= _FEWEST_ROWS and values[0] else np.empty(0)


def _some(count: int, shared_by: int = 1) -> Indices:
    """Numbers below `count`, at random if there are many, since a stride could match a period."""
    most = 1 + _MOST_ROWS // shared_by
    return np.random.default_rng(0).choice(count, min(count, most), replace=False)


def _state_feedback(task: Task, u: list[Array]) -> str:
    """An input that is a linear function of the state, and not just a smooth signal."""
    data = task.data
    in_memory = all(type(record.x) is np.ndarray for record in data.experiments)
    if not in_memory or data.n_states > _MOST_STATES:
        return ""
    now = _at_rows(task, u)
    miss = _unexplained(_leading_states(task, task.order or _USUAL_ORDER), now)
    own_past = np.column_stack([_at_rows(task, [np.roll(p, k) for p in u]) for k in range(1, 9)])
    if not miss < _FAINT / 2 * _unexplained(own_past, now):
        return ""
    return (
        "is a linear function of the state, as under feedback with a fixed reference. Its effect "
        "cannot be told from the state's, so the model describes the closed loop and not the "
        "plant. Record again with a test signal added to the input or to the reference."
    )


def _rows(task: Task) -> list[slice]:
    """A sample of each experiment's rows, clear of its first few."""
    stride = 1 + task.data.n_samples // _MOST_ROWS
    return [slice(min(8, len(r) // 4), len(r), stride) for r in task.data.experiments]


def _at_rows(task: Task, u: list[Array]) -> Array:
    return np.concatenate([part[rows] for part, rows in zip(u, _rows(task), strict=True)])


def _leading_states(task: Task, count: int) -> Array:
    """The first principal components of up to `_MOST_STATES` of the states, at `_rows`."""
    columns = slice(None, None, math.ceil(task.data.n_states / _MOST_STATES))
    pairs = zip(task.data.experiments, _rows(task), strict=True)
    x = np.vstack([np.asarray(cast(Any, r.x)[rows, columns]) for r, rows in pairs])
    # The first pass over x reports any NaN, with its place.
    left, values, _ = np.linalg.svd(standardised(np.nan_to_num(x, posinf=0, neginf=0)), False)
    return (left * values)[:, :count]


def _unexplained(regressors: Array, target: Array) -> float:
    """The share of the target's spread that least squares leaves; 1 if there are too few rows."""
    if len(target) < 3 * regressors.shape[1] or not np.ptp(target):
        return 1.0
    table, wanted = standardised(regressors), standardised(target)
    return float((wanted - table @ np.linalg.lstsq(table, wanted, rcond=1e-6)[0]).std())


def _twins(inputs: dict[str, list[Array]]) -> Iterator[str]:
    """Inputs that all but repeat earlier ones. Exact copies are left out of the model."""
    columns = [np.concatenate(u) for u in inputs.values()][:_MOST_STATES]
    table = np.column_stack(columns)[_some(len(columns[0]))] if columns else np.empty((0, 0))
    for i, name in enumerate(list(inputs)[1 : len(columns)], 1):
        if REPEATED < _unexplained(table[:, :i], table[:, i]) < _FAINT:
            yield (
                f"The input {name} moves together with {', '.join(list(inputs)[:i])}, so their "
                "effects cannot be told apart. Record again with an independent signal on each."
            )
