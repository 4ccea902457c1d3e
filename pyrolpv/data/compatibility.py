"""Whether a second data set describes the same signals as a first."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from pyrolpv.data.dataset import Dataset, counted
from pyrolpv.data.names import numbered
from pyrolpv.errors import DataError, DataWarning, warn


class Layout(NamedTuple):
    """The channels and the sample time that data has to match."""

    x_names: Sequence[str]
    u_names: Sequence[str]
    y_names: Sequence[str]
    dt: float | None
    counts_samples: bool = False
    parameter_names: Sequence[str] = ()

    @classmethod
    def of(cls, data: Dataset) -> "Layout":
        return cls(data.x_names, data.u_names, data.y_names, data.dt, False, data.parameter_names)


def _are_others(found: Sequence[str], wanted: Sequence[str]) -> bool:
    """Whether both sides have names of their own, and not the same ones."""
    unnamed = [numbered(prefix, len(found)) for prefix in "uy"]
    return found != wanted and found not in unnamed and wanted not in unnamed


def _check_parameters(found: Sequence[str], wanted: Sequence[str], owner: str) -> None:
    for name in wanted:
        if name not in found:
            raise DataError(f"The data lacks the parameter {name}, which {owner} has.")
    for name in found:
        if name not in wanted:
            raise DataError(f"The data has the parameter {name}, which {owner} does not know.")
    if tuple(found) != tuple(wanted):
        raise DataError(f"The data has its parameters in the order {found}, but {owner} {wanted}.")


def check_matches(
    data: object, layout: Layout, owner: str, *, needs_y: bool = False, strict: bool = False
) -> None:
    """Refuse `data` unless it has the channels and sample time of `owner`.

    Signals that the owner lacks are ignored, and so is a missing y where there are states.
    Inputs and outputs with other names get a warning, or if `strict` are refused.
    """
    if not isinstance(data, Dataset):
        raise DataError(f"Expected a pyrolpv.Dataset, not {type(data).__name__}.")
    _check_parameters(data.parameter_names, layout.parameter_names, owner)
    pairs = {"input": (data.u_names, layout.u_names)}
    if layout.x_names:
        pairs["state"] = (data.x_names, layout.x_names)
    if layout.y_names and (data.y_names or needs_y or not layout.x_names):
        pairs["output"] = (data.y_names, layout.y_names)
    for noun, (found, wanted) in pairs.items():
        if len(found) != len(wanted):
            raise DataError(
                f"The data has {counted(len(found), noun)}, but {owner} has {len(wanted)}."
            )
        if found != wanted and set(found) == set(wanted):
            raise DataError(f"The data has its {noun}s in the order {found}, but {owner} {wanted}.")
        if noun != "state" and _are_others(found, wanted):
            message = (
                f"The data's {noun}s are {', '.join(found)}, but {owner} has {', '.join(wanted)}."
            )
            if strict:
                raise DataError(f"{message} If they are the same, give them the same {noun} names.")
            warn(f"{message} They were paired by position.", DataWarning)
    if data.dt and layout.dt and not math.isclose(data.dt, layout.dt, rel_tol=1e-3):
        has = f"has {layout.dt:g} s"
        if layout.counts_samples:
            has = "was fitted without a sample time"
        message = f"The data has dt = {data.dt:g} s, but {owner} {has}."
        if not (layout.counts_samples or data._inferred):
            raise DataError(message)
        warn(f"{message} Make sure that both were sampled at the same rate.", DataWarning)
