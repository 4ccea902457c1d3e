"""The model frozen at many scheduling values."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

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
from pyrolpv.model.velocity import VelocityForm

if TYPE_CHECKING:
    import control

_SOURCES = {
    "data": "on the training data",
    "grid": "on a grid over the box",
    "vertices": "at the vertices of the box",
}
COUNT = 30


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

    @cached_property
    def systems(self) -> tuple["control.StateSpace", ...]:
        """`model.frozen(p)` for each member."""
        return tuple(self.model.frozen(p, outputs=self.outputs) for p in self.p)

    def bode(self, omega: ArrayLike | None = None) -> FrequencyResponse:
        """The responses at `omega` (frequencies,) in rad/s, from 0 to the Nyquist frequency.

        By default they run from well below the slowest pole to Nyquist, through each resonance.
        """
        return responses.frequency_response(
            self.model, self.systems, self.outputs, omega, self.p, self.title
        )

    def poles(self) -> PoleMap:
        """The eigenvalues of each A(p)."""
        values = np.linalg.eigvals(self.model.matrices(self.p)[0]).astype(complex)
        return PoleMap(values=values, p=self.p, title=self.title)

    def step(self, duration: float | None = None) -> StepResponse:
        """The responses to a unit step on each input, over `duration` seconds.

        By default they last until the slowest stable pole has died away.
        """
        return responses.step_response(
            self.model, self.systems, self.outputs, duration, self.p, self.title
        )

    def __len__(self) -> int:
        return len(self.p)

    def __repr__(self) -> str:
        return f"<FrozenFamily: {self.title}>"


def frozen_family(
    model: Model | VelocityForm,
    p: str | ArrayLike = "data",
    *,
    count: int | None = None,
    outputs: Chosen = None,
) -> FrozenFamily:
    """The frozen models of a fitted model or a velocity form, at a choice of scheduling values.

    Args:
        p: "data" for values spread over the training data, "grid" for a regular grid over the
            box, "vertices" for its corners, one point (n_p,), or rows (samples, n_p) such as a
            simulation's `p`.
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
    if isinstance(p, str):
        where = _SOURCES[one_of("p", p, _SOURCES)]
        points = _named_points(model, p, count)
    else:
        points, _ = as_rows("p", p, model.n_scheduling)
        if count is not None and count < len(points):
            points = points[np.linspace(0, len(points) - 1, count).round().astype(int)]
        where = "at the given scheduling values"
    if not len(points):
        raise DataError(f"There is no value of p {where}: try p='grid'.")
    if len(points) == 1:
        where = f"at p = ({', '.join(f'{value:.3g}' for value in points[0])})"
    title = (
        f"{counted(len(points), 'frozen model')} {where}" if model.n_scheduling else "Linear model"
    )
    if isinstance(model, VelocityForm):
        title = f"Velocity form: {title.lower()}"
    return FrozenFamily(model, readonly(points), title, names)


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
