"""A grid of operating points: equilibria, each with its linearisation."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from pyrolpv.analysis import responses
from pyrolpv.analysis.arguments import require_model
from pyrolpv.analysis.box import MOST_VERTICES
from pyrolpv.analysis.equilibria import Equilibrium
from pyrolpv.analysis.responses import FrequencyResponse
from pyrolpv.analysis.trim import TrimProblem
from pyrolpv.data.arrays import Array, as_numbers, readonly
from pyrolpv.data.dataset import counted
from pyrolpv.errors import DataError, OptionError
from pyrolpv.model.model import Model
from pyrolpv.model.signals import Chosen, Signals

if TYPE_CHECKING:
    import control
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class OperatingPoints:
    """Equilibria on a rectangular grid. Near each, with its z̄, ū and ȳ for offsets,

        z(k+1) - z̄ = A (z(k) - z̄) + B (u(k) - ū),    y(k) - ȳ = C (z(k) - z̄) + D (u(k) - ū)

    Attributes:
        names, axes: The signals along the grid, and each one's values.
        points: Each `Equilibrium`, with the last axis changing fastest. The arrays `z`, `u`, `y`,
            `stable` and `extrapolated` have the grid's `shape` in front.
    """

    names: tuple[str, ...]
    axes: tuple[Array, ...]
    points: tuple[Equilibrium, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    def _gathered(self, name: str) -> Array:
        values = np.array([getattr(point, name) for point in self.points])
        return values.reshape(*self.shape, *values.shape[1:])

    z = property(lambda self: self._gathered("z"), doc="(*shape, n_z)")
    u = property(lambda self: self._gathered("u"), doc="(*shape, n_u)")
    y = property(lambda self: self._gathered("y"), doc="(*shape, n_y)")
    stable = property(lambda self: self._gathered("stable"), doc="As in `Equilibrium`.")
    extrapolated = property(lambda self: self._gathered("extrapolated"), doc="As in `Equilibrium`.")

    @cached_property
    def systems(self) -> tuple["control.StateSpace", ...]:
        """The linearisation at each of `points`."""
        return tuple(point.linearized for point in self.points)

    def bode(self, omega: ArrayLike | None = None, *, outputs: Chosen = None) -> FrequencyResponse:
        """The linearised responses. `outputs` is as in `Model.frozen`, `omega` as in a family."""
        model = self.points[0].model
        systems = [model.linearize(point.z, point.u, outputs=outputs) for point in self.points]
        places = np.array(list(np.ndindex(self.shape)))
        values = np.array([[a[i] for a, i in zip(self.axes, row, strict=True)] for row in places])
        title = f"Linearised at {counted(len(self), 'operating point')}"
        found = responses.frequency_response(model, systems, outputs, omega, values, title)
        return replace(found, p_names=self.names)

    def plot(self) -> "Figure":
        """The Bode plot, coloured along the first axis."""
        return self.bode().plot()

    def __len__(self) -> int:
        return len(self.points)

    def __repr__(self) -> str:
        lines = [counted(len(self), "operating point")]
        lines += [
            f"  {name}: {len(axis)} values from {axis[0]:.6g} to {axis[-1]:.6g}"
            for name, axis in zip(self.names, self.axes, strict=True)
        ]
        counts = {"not stable": ~self.stable, "outside the training data": self.extrapolated}
        return "\n".join(lines + [f"  {v.sum()} {key}" for key, v in counts.items() if v.any()])


def operating_points(model: Model, along: Mapping[str, ArrayLike]) -> OperatingPoints:
    """The model's equilibria on a grid, such as {"force": [0, 1, 2]} or {"speed": [10, 20]}.

    Args:
        along: Values for as many signals as the model has inputs. Each is an input, an output or
            a state. Rising values (count,) make an axis of the grid, and a number is held.

    Raises:
        OptionError: If no equilibrium is found at one of the points.
    """
    require_model(model)
    values = _checked(model, along)
    names = tuple(name for name, value in values.items() if value.ndim)
    shape = tuple(len(values[name]) for name in names)
    others = [name for name in values if name not in model.u_names]
    try:
        signals = Signals.of(model, others) if others else None
    except OptionError as error:
        raise OptionError(f"{error} The inputs are {', '.join(model.u_names)}.") from None

    # Outwards from the middle, each from its nearest neighbour, so that all lie on one branch.
    places = np.array(list(np.ndindex(shape)))
    solved: dict[int, Array] = {}
    for index in np.argsort(np.abs(places - places.mean(axis=0)).sum(axis=1), kind="stable"):
        here = values | {
            name: values[name][i] for name, i in zip(names, places[index], strict=True)
        }
        u = np.array([here.get(name, np.nan) for name in model.u_names], dtype=np.float64)
        done = list(solved)
        distances = np.abs(places[done] - places[index]).sum(axis=1)
        guess = solved[done[distances.argmin()]] if done else None
        found = TrimProblem(model, u, signals, np.array([here[name] for name in others])).solve(
            guess
        )
        if found is None:
            where = ", ".join(f"{name} = {value:.6g}" for name, value in here.items())
            raise OptionError(
                f"No equilibrium was found at {where}. Check that the training data gets there, "
                "and that the free inputs can set those signals. With an integrator, give its "
                "output and not its input."
            )
        solved[int(index)] = found
    points = tuple(Equilibrium._at(model, solved[index]) for index in range(len(places)))
    return OperatingPoints(names, tuple(readonly(values[name]) for name in names), points)


def _checked(model: Model, along: Mapping[str, ArrayLike]) -> dict[str, Array]:
    if not isinstance(along, Mapping):
        raise OptionError('along must map names to values, such as {"force": [0, 1, 2]}.')
    if len(along) != model.n_inputs:
        raise OptionError(
            f"The model has {counted(model.n_inputs, 'input')} ({', '.join(model.u_names)}), so "
            f"that many signals fix an equilibrium, not {len(along)}. A single number holds one."
        )
    values = {name: as_numbers(str(name), value) for name, value in along.items()}
    for name, value in values.items():
        if name in model.u_names and name in model.y_names:
            raise OptionError(f"{name!r} is both an input and an output: rename one in the data.")
        rises = value.ndim == 1 and len(value) and (np.diff(value) > 0).all()
        if not (np.isfinite(value).all() and (rises or not value.ndim)):
            raise DataError(f"{name} must be a finite number, or a row of them that rises.")
    if (count := np.prod([value.size for value in values.values()])) > MOST_VERTICES:
        raise OptionError(
            f"The grid has {count:,} points, and at most {MOST_VERTICES:,} are handled."
        )
    return values
