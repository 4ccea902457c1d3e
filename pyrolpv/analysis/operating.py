"""A grid of operating points: equilibria, each with its linearisation."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pyrolpv.analysis import responses
from pyrolpv.analysis.arguments import require_model
from pyrolpv.analysis.box import MOST_VERTICES
from pyrolpv.analysis.envelope import Envelope, held_names, wrong_count
from pyrolpv.analysis.equilibria import Equilibrium
from pyrolpv.analysis.informative_band import informative_band
from pyrolpv.analysis.responses import FrequencyResponse
from pyrolpv.data.arrays import Array, as_numbers, readonly
from pyrolpv.data.dataset import Dataset, counted
from pyrolpv.errors import DataError, FitWarning, OptionError, warn
from pyrolpv.model import encoding, parameters, systems, trim
from pyrolpv.model.affine import bounds_of
from pyrolpv.model.along import Along
from pyrolpv.model.model import Model
from pyrolpv.model.signals import Chosen, Signals

if TYPE_CHECKING:
    import control
    from matplotlib.figure import Figure

#: Names, or names with values. None asks for values within the data.
Grid = str | Sequence[str] | Mapping[str, ArrayLike | None]
#: How many values a chosen axis has, with one such axis, with two, and so on. Any more are held.
_COUNTS = (9, 6, 4, 3, 3)


@dataclass(frozen=True, eq=False, repr=False)
class OperatingPoints:
    """Equilibria on a rectangular grid. Near each, with its z̄, ū and ȳ for offsets,

        z(k+1) - z̄ = A (z(k) - z̄) + B (u(k) - ū),    y(k) - ȳ = C (z(k) - z̄) + D (u(k) - ū)

    Attributes:
        names, axes: The signals along the grid, and each one's values.
        points: Each `Equilibrium` that was kept, with the last axis changing fastest.
        kept: (*shape,) False where there is none, or where it lies outside the `data` that was
            given. There `z`, `u` and `y`, which have the grid's `shape` in front, hold NaN.
        extrapolated: (*shape,) whether the point lies outside the data, kept or not.
        drifting: The names of the signals that go on changing at these points.
    """

    names: tuple[str, ...]
    axes: tuple[Array, ...]
    points: tuple[Equilibrium, ...]
    kept: NDArray[np.bool_]
    extrapolated: NDArray[np.bool_]
    drifting: tuple[str, ...] = ()
    _data: Dataset | None = None
    _is_chosen: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    def _gathered(self, name: str, missing: float | bool = np.nan) -> Array:
        values = np.array([getattr(point, name) for point in self.points])
        found = np.full((self.kept.size, *values.shape[1:]), missing)
        found[self.kept.ravel()] = values
        return found.reshape((*self.shape, *values.shape[1:]))

    z = property(lambda self: self._gathered("z"), doc="(*shape, n_z)")
    u = property(lambda self: self._gathered("u"), doc="(*shape, n_u)")
    y = property(lambda self: self._gathered("y"), doc="(*shape, n_y)")
    stable = property(lambda self: self._gathered("stable", False), doc="As in `Equilibrium`.")

    @cached_property
    def systems(self) -> tuple["control.StateSpace", ...]:
        """The linearisation at each of `points`."""
        return tuple(point.linearized for point in self.points)

    def bode(self, omega: ArrayLike | None = None, *, outputs: Chosen = None) -> FrequencyResponse:
        """The linearised responses. `outputs` is as in `Model.frozen`, `omega` as in a family.

        With `data`, the default frequencies are those of which the records tell anything. The
        plot shades those at which one output no longer does.
        """
        model, lowest, highest = self.points[0].model, 0.0, dict[str, float]()
        linear = [systems.linearized(model, point._point, outputs) for point in self.points]
        values = _rows(self.axes)[self.kept.ravel()]
        title = f"Linearised at {counted(len(self), 'operating point')}"
        if self.drifting:
            title += f", with {', '.join(self.drifting)} drifting"
        if omega is None and self._data is not None:
            lowest, highest = informative_band(model, self._data)
        # Of a state, the records tell as much as of the best output.
        best = max(highest.values(), default=np.pi)
        ends = np.array([highest.get(name, best) for name in Signals.of(model, outputs).names])
        found = responses.frequency_response(
            model, linear, outputs, omega, values, title, band=(lowest, ends.max())
        )
        found = replace(found, p_names=self.names, _seen_up_to=ends / model.dt)
        return replace(found, _color_by=found._most_telling()) if self._is_chosen else found

    def plot(self) -> "Figure":
        """The Bode plot, coloured along the first axis; on a chosen grid, the one that matters."""
        return self.bode().plot()

    def __len__(self) -> int:
        return len(self.points)

    def __repr__(self) -> str:
        lines = [counted(len(self), "operating point")]
        lines += [
            f"  {name}: {len(axis)} values from {axis[0]:.6g} to {axis[-1]:.6g}"
            for name, axis in zip(self.names, self.axes, strict=True)
        ]
        counts = {
            "not stable": self.kept & ~self.stable,
            "outside the training data": self.kept & self.extrapolated,
            "left out, being outside the data": ~self.kept & self.extrapolated,
            "left out, having no equilibrium": ~self.kept & ~self.extrapolated,
        }
        return "\n".join(lines + [f"  {v.sum()} {key}" for key, v in counts.items() if v.any()])


def operating_points(
    model: Model,
    data: Dataset | Grid | None = None,
    along: Grid | None = None,
    *,
    drifting: Chosen = None,
) -> OperatingPoints:
    """The model's equilibria on a grid, each with its linearisation: its true Bode plots.

    Grid points without an equilibrium are left out, and counted. If the data has two equilibria
    for the same values, the grid follows one branch, with a warning. An integrator's fitted pole
    may lie just outside the unit circle, and then `stable` is False.

    Args:
        data: Where the grid is to lie, usually the training data. Points outside it are left out.
            Without it, `along` may take its place, and such points are only marked.
        along: As many inputs, outputs or states as the model has inputs, and all its parameters.
            By default they are chosen. Names alone get values within the data. In a mapping such as
            {"speed": [10, 20], "height": None, "mass": 3}, rising values make an axis of the grid,
            None a chosen axis, and a number is held.
        drifting: States that go on changing, as the height does in a steady climb. Each needs a
            value in `along`, and leaves room for one more signal there. Without x, name outputs.

    Raises:
        OptionError: If no point is left.
    """
    require_model(model)
    if along is None and not isinstance(data, Dataset):
        data, along = None, data
    if data is None and along is None:
        raise OptionError("Give the data, or in along the signals of the grid.")
    records = cast(Dataset | None, data)
    envelope = Envelope.of_ranges(model)
    if records is not None:
        envelope = Envelope(model, np.vstack(encoding.encoded(model, records)))
    moving = Signals.of(model, drifting) if drifting is not None else None
    drift = None if moving is None else trim.drift_directions(model, moving)
    names = () if moving is None else moving.names
    if along is None and names:
        raise OptionError("With drifting, name the signals of the grid in along.")
    given = _checked(envelope.natural() if along is None else along)
    is_chosen = any(value is None for value in given.values())
    signals = _signals(envelope, list(given), names, is_chosen)
    anchors = envelope.anchors(signals, drift) if records is not None or is_chosen else None
    values = _with_chosen(given, signals, anchors)
    rows = _rows([np.atleast_1d(value) for value in values.values()])
    problem = trim.TrimProblem.of(signals, rows, drift)
    parameters.warn_if_outside(model, problem.u)
    is_folded = anchors is not None and not names and envelope.folds(signals)
    if is_folded:
        warn(
            f"The data has two rest points with the same {', '.join(signals.movable)}, and the "
            "grid follows one branch. To see both, name other signals, such as the inputs.",
            FitWarning,
        )
    if anchors is None or is_folded:
        points, solved = _outwards(problem, [value.size for value in values.values()])
    else:
        points, solved = envelope.trimmed(signals, anchors, rows, drift)

    found = {i: Equilibrium._at(model, points[i]) for i in np.flatnonzero(solved).tolist()}
    outside = np.array([i in found and found[i].extrapolated for i in range(len(rows))])
    if records is not None:
        outside |= solved & ~envelope.contains(points)
    kept = solved if anchors is None else solved & ~outside
    if not kept.any() or not (is_chosen or solved.all()):
        _tell_of_missing(signals.names, rows, solved, kept)
    axes = {name: readonly(value) for name, value in values.items() if value.ndim}
    shape = tuple(map(len, axes.values()))
    return OperatingPoints(
        tuple(axes),
        tuple(axes.values()),
        tuple(point for i, point in found.items() if kept[i]),
        kept.reshape(shape),
        outside.reshape(shape),
        names,
        records,
        is_chosen,
    )


def _rows(axes: Sequence[Array]) -> Array:
    """(points, axes) with the last axis changing fastest."""
    return np.array(list(product(*axes)), dtype=np.float64)


def _checked(along: object) -> dict[str, Array | None]:
    if isinstance(along, str):
        return {along: None}
    if isinstance(along, list | tuple) and all(isinstance(name, str) for name in along):
        if len(set(along)) < len(along):
            raise OptionError(f"along holds a name more than once: {along}.")
        return dict.fromkeys(along)
    if not isinstance(along, Mapping):
        raise OptionError(
            'along must map names to values, such as {"force": [0, 1, 2]}, or be a list of names.'
        )
    values = {name: None if v is None else as_numbers(str(name), v) for name, v in along.items()}
    for name, value in values.items():
        if value is not None:
            rises = value.ndim == 1 and len(value) and (np.diff(value) > 0).all()
            if not (np.isfinite(value).all() and (rises or not value.ndim)):
                raise DataError(f"{name} must be a finite number, or a row of them that rises.")
    return values


def _signals(
    envelope: Envelope, names: list[str], drifting: Sequence[str], is_chosen: bool
) -> Along:
    """Those that are named, if they are enough."""
    model = envelope.model
    if is_chosen and not drifting:
        return envelope.checked(names, needed=model.parameter_names)
    signals = Along.of(model, names)
    for name in (*model.parameter_names, *drifting):
        if name not in names:
            raise OptionError(f"along lacks {name}, on which the rest points depend: add it.")
    if len(signals.movable) != model.n_inputs + len(drifting):
        count = wrong_count(model, len(signals.movable), len(drifting))
        raise OptionError(f"{count}. A single number holds one.")
    return signals


def _with_chosen(
    given: dict[str, Array | None], signals: Along, anchors: Array | None
) -> dict[str, Array]:
    """With values between those of the `anchors` for each signal that has none."""
    values = {name: value for name, value in given.items() if value is not None}
    if anchors is not None:
        bounds = dict(zip(given, bounds_of(signals.values(anchors)), strict=True))
        varied = [name for name in given if name not in values and np.ptp(bounds[name])]
        # The parameters are what the user has said to matter.
        varied = sorted(varied, key=lambda name: name not in held_names(signals.model))
        for name in given.keys() - values.keys():
            values[name] = np.array(bounds[name].mean())
            if name in varied[: len(_COUNTS)]:
                values[name] = _spread(bounds[name], _COUNTS[: len(varied)][-1])
    if (count := math.prod(value.size for value in values.values())) > MOST_VERTICES:
        raise OptionError(
            f"The grid has {count:,} points, and at most {MOST_VERTICES:,} are handled."
        )
    return {name: values[name] for name in given}


def _spread(bounds: Array, count: int) -> Array:
    """Even values a little inside the bounds, since the data's corners are seldom reached."""
    return bounds[0] + np.ptp(bounds) * (np.arange(count) + 0.25) / (count - 0.5)


def _outwards(problem: trim.TrimProblem, shape: Sequence[int]) -> tuple[Array, NDArray[np.bool_]]:
    """From the grid's middle, each from its nearest neighbour, so that all lie on one branch."""
    places = np.array(list(np.ndindex(*shape)))
    points = np.zeros((len(places), len(problem.model._point_range)))
    solved = np.zeros(len(places), dtype=bool)
    for i in np.argsort(np.abs(places - places.mean(axis=0)).sum(axis=1), kind="stable"):
        distances = np.abs(places[solved] - places[i]).sum(axis=1)
        guess = points[solved][distances.argmin()] if solved.any() else None
        if (found := problem.row(i).solve(guess)) is not None:
            points[i], solved[i] = found, True
    return points, solved


def _tell_of_missing(names: Sequence[str], rows: Array, solved: Array, kept: Array) -> None:
    if solved.all():
        raise OptionError(
            "All the grid's equilibria lie outside the data. Give other values, or leave the data "
            "out to get them anyway."
        )
    first, others = rows[solved.argmin()], int(np.count_nonzero(~solved)) - 1
    where = ", ".join(f"{name} = {value:.6g}" for name, value in zip(names, first, strict=True))
    more = f", nor at {counted(others, 'other point')}" if others else ""
    message = (
        f"No equilibrium was found at {where}{more}. Check that the training data gets there, and "
        "that the free inputs can set those signals. With an integrator, give its output and not "
        "its input, or name it in drifting."
    )
    if not kept.any():
        raise OptionError(message)
    warn(message, FitWarning)
