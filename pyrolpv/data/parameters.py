"""Operating parameters, such as a mass: from values by name to columns with a row a sample."""

from collections.abc import Mapping, Sequence, Set
from typing import Any

import numpy as np

from pyrolpv.data.arrays import Array, as_numbers, as_signal, readonly
from pyrolpv.data.names import checked_names
from pyrolpv.errors import DataError


def by_name(given: object) -> Mapping[str, Any]:
    """The option `parameters`, which may be None."""
    if given is not None and not hasattr(given, "keys"):
        raise DataError('parameters must map names to values, such as {"mass": 2.5}.')
    found: Mapping[str, Any] = {} if given is None else given  # type: ignore[assignment]
    return {name: found[name] for name in found.keys()}  # noqa: SIM118 (a Series iterates values)


def in_order(given: object, names: Sequence[str], owner: str = "the model") -> list[Any]:
    """What `given` holds for each of `names`. A missing or an unknown one is refused."""
    values = by_name(given)
    for name in values:
        if name not in names:
            known = f"those of {owner} are {', '.join(names)}" if names else f"{owner} has none"
            raise DataError(f"Unknown parameter {name!r}: {known}.")
    for name in names:
        if name not in values:
            raise DataError(f"The parameter {name} is missing: give parameters={{{name!r}: ...}}.")
    return [values[name] for name in names]


def column(name: str, values: Any, count: int) -> Array:
    """(count,) from a value that is held, or from a signal."""
    signal = as_signal(name, values if _ndim(name, values) else [values])
    if signal.shape[1] != 1 or len(signal) not in (1, count):
        more = f", or one for each of the {count:,} samples" if count > 1 else ""
        raise DataError(f"{name} has shape {np.shape(values)}, but must be one value{more}.")
    return np.broadcast_to(signal[:, 0], count)


def _ndim(name: str, values: Any) -> int:
    return as_numbers(name, values).ndim if isinstance(values, list | tuple) else np.ndim(values)


def of_experiments(given: object, lengths: Sequence[int]) -> tuple[Sequence[str], list[Array]]:
    """The names, and (N, n_w) for each experiment of those `lengths`."""
    values = by_name(given)
    names = checked_names("parameter", list(values), len(values))
    tables = [np.empty((count, len(names))) for count in lengths]
    for i, name in enumerate(names):
        each = entries(name, values[name], len(lengths))
        for index, (table, entry) in enumerate(zip(tables, each, strict=True)):
            where = f" in experiment {index}" if len(lengths) > 1 else ""
            # A parameter that was logged among the states has their extra row.
            if _ndim(f"the parameter {name}", entry) and len(entry) == len(table) + 1:
                entry = entry[:-1]
            table[:, i] = column(f"The parameter {name}{where}", entry, len(table))
    return names, [readonly(table) for table in tables]


def entries(name: str, values: Any, count: int) -> list[Any]:
    """A value or a signal for each of `count` experiments."""
    if isinstance(values, Mapping | Set):
        raise DataError(
            f"The parameter {name} is a {type(values).__name__}. Give a list or an array, in the "
            "order of the experiments."
        )
    if isinstance(values, str) or not hasattr(values, "__len__") or getattr(values, "ndim", 1) == 0:
        return [values] * count
    if count == 1:
        return [values] if len(values) != 1 else list(values)
    if len(values) != count:
        raise DataError(
            f"The parameter {name} has {len(values):,} entries, but there are {count} experiments. "
            "Give a value or a signal for each."
        )
    return list(values)
