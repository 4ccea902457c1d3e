"""Whether a fit has room, in memory and in its file, judged from the shapes alone."""

import math
import os
from bisect import bisect_left
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from matlab_bridge import exceeds_file_limit
from pyrolpv.data.dataset import counted
from pyrolpv.errors import OptionError
from pyrolpv.training.auto.reducing import sketch
from pyrolpv.training.pca import OVERSAMPLING, method_for
from pyrolpv.training.task import Task

#: An order that is left open must have room up to this, and goes higher only where there is more.
OPEN_ORDER = 20
#: The most rows or columns of a matrix that is trained. A step's time grows with their cube.
LARGEST_SIDE = 4096
_GROUPS, _OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def check(task: Task) -> None:
    """Refuse a job that could only fail, before any pass over the states."""
    samples, order = task.samples, task.order or OPEN_ORDER
    n_s, n_rows, neurons = samples.width, len(samples.u), _neurons(task)
    size = f"{n_s:,} states" + (f" (with lags={samples.lags})" if samples.lags > 1 else "")
    asked = f"order {order}" if task.order else f"an order left open (up to {order})"
    if exceeds_file_limit(n_s, order, neurons):
        remedies = _lower(order, lambda n: exceeds_file_limit(n_s, n, neurons), "an order of")
        remedies += _lower(
            neurons, lambda n: exceeds_file_limit(n_s, order, n), "autoencoder layers of width"
        )
        raise OptionError(
            f"A model of {size} and {asked} could not be saved: a .mat file holds at most "
            f"2 GiB a variable. {_advice(task, remedies)}."
        )
    _check_sides(task)
    limit = memory_limit()
    if limit is not None and (needed := bytes_needed(task, order)) > limit:
        remedies = _lower(order, lambda n: bytes_needed(task, n) > limit, "an order of")
        if n_rows > n_s:
            remedies.append("fewer samples")
        raise OptionError(
            f"Fitting {asked} to {size} and {n_rows:,} samples needs at least "
            f"{needed / 1e9:.3g} GB of memory beside the data, and this process can have "
            f"{limit / 1e9:.3g} GB. {_advice(task, remedies)}, or fit where there is more memory."
        )


def _check_sides(task: Task) -> None:
    data, order = task.data, task.order or 1
    columns = (order + data.n_inputs) * ((task.n_scheduling or 0) + 1)
    curved, n_p = task.autoencoder, task.n_scheduling
    widths = {"network": task.network.widths if n_p != 0 else ()}
    widths["projection"] = (*curved.encoder.widths, *curved.decoder.widths) if curved else ()
    # Adam's steps only grow with a matrix's entries, so the paper's method gets much further.
    largest = (
        LARGEST_SIDE if task.method == "auto" or None in (task.order, n_p) else 4 * LARGEST_SIDE
    )
    sides = {
        f"n_scheduling={n_p}, at order {order} with {counted(data.n_inputs, 'input')}, gives the "
        f"terms M_i {columns:,} columns together": columns,
        f"The data's {data.n_outputs:,} outputs, with order {order}, give M a row each. A field "
        "belongs in x, which is reduced": order + data.n_outputs,
    }
    for option, layers in widths.items():
        sides[f"{option} has a layer of {max(layers, default=0):,} neurons"] = max(
            layers, default=0
        )
    for cause, side in sides.items():
        if side > largest:
            raise OptionError(
                f"{cause}. No matrix that is trained may have over {largest:,} rows or columns, "
                "since the training would not end in reasonable time."
            )


def has_room(task: Task, order: int) -> bool:
    """Whether `order` fits the file, and the memory with a margin."""
    too_large = exceeds_file_limit(task.samples.width, order, _neurons(task))
    return not too_large and 1.5 * bytes_needed(task, order) <= (memory_limit() or math.inf)


def bytes_needed(task: Task, order: int) -> int:
    """A low estimate of the peak, from the arrays with a row for each state or each sample."""
    n_s, n_rows = task.samples.width, len(task.samples.u)
    if task.given is not None:
        by_state, by_sample = 0, 2 * order
    elif task.method == "paper" and None not in (task.order, task.n_scheduling):
        sketched = method_for(task.samples.states, order) == "randomised"
        followed = min(order + OVERSAMPLING, n_s, n_rows) if sketched else 0
        by_state, by_sample = max(followed + order, 3 * order + 2 * _neurons(task)), 2 * order
    else:  # The default method, which also chooses the sizes for the paper's.
        columns = sketch.n_columns(task, order)
        by_state, by_sample = columns + 4 * min(order, columns) + 5, columns
    return 8 * (n_s * by_state + n_rows * by_sample)


def memory_limit() -> int | None:
    """The machine's memory in bytes, or a container's or batch job's share; None if unknown."""
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for file in _limit_files():
        with suppress(OSError, ValueError):
            limits.append(int(file.read_text()))
    return min((limit for limit in limits if limit > 0), default=None)


def _limit_files() -> list[Path]:
    """Where Linux states the limits of this process's control group and of those above it."""
    kinds = {"": "memory.max", "memory": "memory.limit_in_bytes"}
    files = []
    with suppress(OSError, ValueError):
        for line in _OWN_GROUPS.read_text().splitlines():
            _, kind, path = line.split(":", 2)
            if kind in kinds:
                group = Path(path.lstrip("/"))
                files += [_GROUPS / kind / part / kinds[kind] for part in (group, *group.parents)]
    return files


def _neurons(task: Task) -> int:
    """The width of the autoencoder's widest layer next to the full state."""
    if task.autoencoder is None:
        return 0
    return max((*task.autoencoder.encoder.widths[:1], *task.autoencoder.decoder.widths[-1:], 0))


def _lower(value: int, too_much: Callable[[int], bool], what: str) -> list[str]:
    """The remedy of lowering `value`, if that is enough."""
    most = bisect_left(range(1, value + 1), True, key=too_much)
    return [f"{what} at most {most}"] if most else []


def _advice(task: Task, remedies: list[str]) -> str:
    lags = ["fewer lags"] if task.samples.lags > 1 else []
    return "Use " + " or ".join([*remedies, *lags, "fewer states (a coarser grid, fewer fields)"])
