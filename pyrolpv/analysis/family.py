"""The model frozen at many scheduling values."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from pyrolpv.analysis import responses
from pyrolpv.analysis.arguments import require_lpv
from pyrolpv.analysis.box import MOST_VERTICES, scheduling_box
from pyrolpv.analysis.points import farthest_points
from pyrolpv.analysis.responses import FrequencyResponse, PoleMap, StepResponse
from pyrolpv.data.arrays import Array, as_rows, readonly
from pyrolpv.data.dataset import counted
from pyrolpv.errors import DataError, OptionError, one_of, whole_number
from pyrolpv.model.affine import half_range
from pyrolpv.model.model import Model
from pyrolpv.model.signals import Chosen, Signals
from pyrolpv.model.velocity import Place, VelocityForm

if TYPE_CHECKING:
    import control

_SOURCES = {
    "data": "on the training data",
    "grid": "on a grid over the box",
    "vertices": "at the vertices of the box",
}
COUNT = 30
_Result = TypeVar("_Result", FrequencyResponse, PoleMap, StepResponse)


@dataclass(frozen=True, eq=False, repr=False)
class FrozenFamily:
    """Linear systems A(p), B(p), C(p), D(p), each with p held.

    Those of a velocity form are the linearisations. Those of a fitted model are not.

    Attributes:
        model: What was frozen.
        p: (members, n_p) scheduling values.
        title: Says which members these are.
        outputs: The names of the signals that they put out; None for the model's outputs.
    """

    model: Model | VelocityForm
    p: Array
    title: str
    outputs: tuple[str, ...] | None = None
    #: For a form along signals, their values (members, signals), which label the results.
    _values: Array | None = None

    @cached_property
    def systems(self) -> tuple["control.StateSpace", ...]:
        """`model.frozen(p)` for each member."""
        return tuple(self.model.frozen(p, outputs=self.outputs) for p in self.p)

    def bode(self, omega: ArrayLike | None = None) -> FrequencyResponse:
        """The responses at `omega` (frequencies,) in rad/s, from 0 to the Nyquist frequency.

        By default they run from well below the slowest pole to Nyquist, through each resonance.
        """
        members = self.model, self.systems, self.outputs
        return self._named(responses.frequency_response(*members, omega, self.p, self.title))

    def poles(self) -> PoleMap:
        """The eigenvalues of each A(p)."""
        values = np.linalg.eigvals(self.model.matrices(self.p)[0]).astype(complex)
        return self._named(PoleMap(values=values, p=self.p, title=self.title))

    def step(self, duration: float | None = None) -> StepResponse:
        """The responses to a unit step on each input, over `duration` seconds.

        By default they last until the slowest stable pole has died away.
        """
        members = self.model, self.systems, self.outputs
        return self._named(responses.step_response(*members, duration, self.p, self.title))

    def _named(self, result: _Result) -> _Result:
        if self._values is None or not isinstance(self.model, VelocityForm):
            return result
        return replace(result, p=self._values, p_names=tuple(self.model.along))

    def __len__(self) -> int:
        return len(self.p)

    def __repr__(self) -> str:
        return f"<FrozenFamily: {self.title}>"


def frozen_family(
    model: Model | VelocityForm,
    p: str | Place = "data",
    *,
    count: int | None = None,
    outputs: Chosen = None,
) -> FrozenFamily:
    """The frozen models of a fitted model or a velocity form, at a choice of scheduling values.

    Args:
        p: "data" for values spread over the training data, "grid" for a regular grid over the
            box, "vertices" for its corners, one point (n_p,), or rows (samples, n_p) such as a
            simulation's `p`. A form along signals also takes a value or values for each of them,
            and gives their grid.
        count: For "data", how many values at most (default 30). For "grid", how many along each
            axis (default: about 30 in all, but at least 3 an axis). For rows, how many to keep,
            evenly spaced (default: all).
        outputs: The names of outputs or states, as in `Model.frozen`.
    """
    require_lpv(model)
    if isinstance(model, VelocityForm):
        model._check_kept(outputs)
    names = None if outputs is None else Signals.of(model, outputs).names
    if count is not None:
        count = whole_number("count", count, 1)
    form, values = model if isinstance(model, VelocityForm) else None, None
    if isinstance(p, Mapping):
        if form is None:
            raise OptionError("A fitted model has no named signals: use operating_points.")
        values, where = _grid(form, p), "at the given values"
        points = form._p_at(values)
    elif form and form.along and isinstance(p, str) and p == "data":
        values, where = form._along.values(form.points), "at rest points within the data"
        rows = farthest_points(values / half_range(form.along_range), count or COUNT)
        values, points = values[rows], form.p_samples[rows]
    elif isinstance(p, str):
        where = _SOURCES[one_of("p", p, _SOURCES)]
        points = _named_points(model, p, count)
    else:
        points, _ = as_rows("p", p, model.n_scheduling)
        if count is not None and count < len(points):
            points = points[np.linspace(0, len(points) - 1, count).round().astype(int)]
        where = "at the given scheduling values"
    if not len(points):
        raise DataError(f"There is no value of p {where}: try p='grid'.")
    if len(points) == 1 and values is None:
        where = f"at p = ({', '.join(f'{value:.3g}' for value in points[0])})"
    title = (
        f"{counted(len(points), 'frozen model')} {where}" if model.n_scheduling else "Linear model"
    )
    if form:
        title = f"Velocity form: {title.lower()}"
    return FrozenFamily(model, readonly(points), title, names, values)


def _grid(form: VelocityForm, given: Mapping[str, ArrayLike]) -> Array:
    """(members, signals) every combination of the given values."""
    axes = [as_rows(str(name), np.ravel(values), 1)[0][:, 0] for name, values in given.items()]
    if (count := math.prod(map(len, axes))) > MOST_VERTICES:
        raise OptionError(
            f"The grid has {count:,} points, and at most {MOST_VERTICES:,} are handled."
        )
    columns = (column.ravel() for column in np.meshgrid(*axes, indexing="ij"))
    return form._named(dict(zip(given, columns, strict=True)), count)


def _named_points(model: Model | VelocityForm, source: str, count: int | None) -> Array:
    n_p = model.n_scheduling
    if source == "vertices" and count is not None:
        raise OptionError("count does not apply to p='vertices': all of them are taken.")
    if source == "vertices" or not n_p:
        return scheduling_box(model).vertices
    if source == "data":
        return model.p_samples[
            farthest_points(model.p_samples / half_range(model.p_range), count or COUNT)
        ]
    count = count or max(3, round(COUNT ** (1 / n_p)))
    if count**n_p > MOST_VERTICES:
        raise OptionError(
            f"A grid of {count} values along {n_p} axes has {count**n_p:,} points, and at most "
            f"{MOST_VERTICES:,} are handled. Use a smaller count, or p='data'."
        )
    axes = [np.linspace(a, b, count) if count > 1 else [(a + b) / 2] for a, b in model.p_range]
    return np.array(list(itertools.product(*axes)))
