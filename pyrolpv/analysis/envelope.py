"""Where a model can rest within the data, and which signals say where it does."""

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree
from scipy.stats import qmc

from pyrolpv.analysis.points import farthest_points
from pyrolpv.data.arrays import Array
from pyrolpv.data.dataset import counted
from pyrolpv.errors import OptionError
from pyrolpv.model import systems, trim
from pyrolpv.model.affine import bounds_of, half_range, inside
from pyrolpv.model.along import Along
from pyrolpv.model.coefficients import Coefficients
from pyrolpv.model.model import Model
from pyrolpv.model.signals import Signals

#: Rest points are sought from so many samples. The data's outline is taken in so many directions.
_STARTS, _DIRECTIONS, _MOST_SAMPLES = 250, 200, 20_000
#: Only the first so many outputs and states are looked at.
_MOST_SIGNALS = 12
#: Signals fix a rest point if that moves at most so many times as far as they do, in their ranges,
#: and if under this share of the rest points lies beyond a fold.
_MOST_SENSITIVE, _MOST_FOLDED = 30.0, 0.15
#: A fold is sought at this rate a sample, since the spare slow modes of a model cross zero anyhow.
_SLOW = 1e-3
#: A preferred signal is taken if it is at most so many times worse than the best.
_PREFERENCE = 3.0
#: How well signals fill their box is tried at so many points. The inputs may do this much worse.
_PROBES, _FULL = 64, 0.7
#: Points reach this share beyond a box and are moved onto its faces, where a map is least certain.
_OVERHANG = 0.04


class Envelope:
    """The part of [z; u; w] that the rows of `points` cover."""

    def __init__(self, model: Model, points: Array, *, is_box: bool = False) -> None:
        order = np.random.default_rng(0).permutation(len(points))
        self.model, self.points, self.is_box = model, points[order[:_MOST_SAMPLES]], is_box

    @classmethod
    def of_ranges(cls, model: Model) -> Self:
        """For want of data: the ranges that the model keeps."""
        low, high = model._point_range.T
        points = np.random.default_rng(0).uniform(low, high, (_STARTS, len(low)))
        return cls(model, points, is_box=True)

    @cached_property
    def rests(self) -> Array:
        """Rows of [z; u; w] at rest near some of the points. There may be none."""
        found = trim.rests_near(self.model, self.points[:_STARTS])
        return found[self.contains(found)]

    def contains(self, points: Array) -> NDArray[np.bool_]:
        """Whether each is within the ranges of z, and the convex outline of the data's signals."""
        is_inside = inside(points, self.model._point_range, trim.SLACK)
        if self.is_box:
            return is_inside
        directions, bounds = self._outline
        return is_inside & inside(self._signals(points) @ directions, bounds, trim.SLACK)

    @cached_property
    def _outline(self) -> tuple[Array, Array]:
        """Directions among the signals, and how far the data gets along each."""
        signals = self._signals(self.points)
        count, sizes = signals.shape[1], half_range(bounds_of(signals))
        random = np.random.default_rng(0).normal(size=(count, _DIRECTIONS))
        directions = np.hstack([np.eye(count), random]) / sizes[:, None]
        return directions, bounds_of(signals @ directions)

    def _signals(self, points: Array) -> Array:
        """The inputs, the parameters and the first outputs; without any, the first entries of z."""
        z, u = np.hsplit(points, [self.model.order])
        y = systems.advance(self.model, z, u)[:, self.model.order :]
        return np.hstack([u, (y if self.model.n_outputs else z)[:, :_MOST_SIGNALS]])

    def anchors(self, along: Along, drift: Array | None = None) -> Array:
        """Rest points within the data, at the values that those signals have in some samples."""
        values = along.values(self.points)
        spread = farthest_points(values / half_range(bounds_of(values)), _STARTS // 5)
        rows = np.union1d(np.arange(min(_STARTS, len(values))), spread)
        found, solved = trim.TrimProblem.of(along, values[rows], drift).near(self.points[rows])
        found = np.vstack([found[solved & self.contains(found)], self.rests])
        if not len(found):
            raise OptionError(_NO_RESTS)
        return found

    def trimmed(
        self, along: Along, anchors: Array, values: Array, drift: Array | None = None
    ) -> tuple[Array, NDArray[np.bool_]]:
        """[z; u; w] at each row of `values`, from the nearest anchor; and whether it is at rest."""
        known = along.values(anchors)
        sizes = half_range(bounds_of(known))
        nearest = np.zeros(len(values), dtype=np.int64)
        if along.names:
            nearest = KDTree(known / sizes).query(values / sizes)[1]
        return trim.TrimProblem.of(along, values, drift).near(anchors[nearest])

    def choice(self, preferred: Sequence[str] = (), *, with_states: bool = True) -> list[str]:
        """Signals that fix a rest point: the `preferred` ones, unless others do far better."""
        model = self.model
        if not len(self.rests):
            raise OptionError(_NO_RESTS)
        known = [*model.u_names, *model.y_names[:_MOST_SIGNALS]]
        known += model.x_names[:_MOST_SIGNALS] if with_states else []
        shared = set(model.u_names) & set(model.y_names)
        names = Along.of(model, [n for n in dict.fromkeys(known) if n not in shared]).movable
        slopes, chosen = self._slopes(names), list[int]()
        while len(chosen) < min(model.n_inputs, len(names)):
            # What is new in each signal, beside those that are chosen already.
            others = [i for i in range(len(names)) if i not in chosen]
            gains = np.array([_least_gain(slopes[:, [*chosen, i]]) for i in others])
            gains *= [_PREFERENCE if names[i] in preferred else 1 for i in others]
            chosen.append(others[int(np.argmax(gains >= 0.99 * gains.max()))])
        return [*(names[i] for i in sorted(chosen)), *held_names(model)]

    def natural(self) -> list[str]:
        """The signals for a grid: the inputs, unless outputs fill their box far better."""
        choices = self._sound_choices(self.model.u_names, self.model.y_names)
        if len(choices) < 2:
            return choices[0] if choices else self.choice(self.model.u_names)
        inputs, outputs = (len(self.filled(Along.of(self.model, c), _PROBES)[0]) for c in choices)
        return choices[inputs < _FULL * outputs]

    def filled(self, along: Along, count: int) -> tuple[Array, Array]:
        """Of `count` points spread over the signals' box, the rests in the data; anchors."""
        anchors = self.anchors(along)
        low, high = bounds_of(along.values(anchors)).T
        shares = qmc.Halton(len(low), scramble=False).random(count)
        values = low + (high - low) * ((1 + 2 * _OVERHANG) * shares - _OVERHANG).clip(0, 1)
        found, solved = self.trimmed(along, anchors, values)
        return found[solved & self.contains(found)], anchors

    def checked(self, names: str | Sequence[str], needed: Sequence[str] | None = None) -> Along:
        """The signals, unless they leave the rest point open or lack one that is `needed`.

        By default those are all that no input moves.
        """
        model, along = self.model, Along.of(self.model, names)
        if not along.names:
            raise OptionError("along names no signal, or the model has none that can vary.")
        for name in held_names(model) if needed is None else needed:
            if name not in along.names:
                raise OptionError(f"along lacks {name}, on which the rest points depend: add it.")
        if len(along.movable) != model.n_inputs:
            fault = f"{wrong_count(model, len(along.movable))}."
        elif not len(self.rests):
            raise OptionError(_NO_RESTS)
        elif not (fault := self._fault(along.movable)):
            return along
        if not (model.n_inputs or held_names(model)):
            raise OptionError("The model has no inputs or parameters to move its rest point by.")
        if choices := self._sound_choices(along.names, model.u_names, model.y_names):
            raise OptionError(f"{fault} Try along={choices[0]}.")
        raise OptionError(f"{fault} No other signals do better: give data from one branch.")

    def folds(self, along: Along) -> bool:
        """Whether the data has two rest points with the same values of these signals."""
        return bool(len(self.rests)) and self._fault(along.movable).endswith(_FOLDED)

    def _sound_choices(self, *preferences: Sequence[str]) -> list[list[str]]:
        """The `choice` for each of them, or else the inputs; but none that has a fault."""
        model = self.model
        for choices in (map(self.choice, preferences), [[*model.u_names, *held_names(model)]]):
            distinct = map(list, dict.fromkeys(map(tuple, choices)))
            if sound := [c for c in distinct if not self._fault(Along.of(model, c).movable)]:
                break
        return sound

    def _fault(self, names: Sequence[str]) -> str:
        if not names:
            return ""
        listed = ", ".join(names)
        if _least_gain(self._slopes(names)) * _MOST_SENSITIVE < 1:
            return (
                f"{listed} cannot fix a rest point: the model rests at many with the same values."
            )
        n_z = self.model.order
        slow = np.diag(np.r_[np.full(n_z, 1 + _SLOW), np.zeros(len(names))])
        share = np.mean(np.linalg.slogdet(self._system(names) - slow).sign > 0)
        if min(share, 1 - share) > _MOST_FOLDED:
            return f"{listed} cannot fix a rest point: {_FOLDED}"
        return ""

    def _slopes(self, names: Sequence[str]) -> Array:
        """(rests, signals, n_u) how far each moves as the rest point does, all in their ranges."""
        model, n_z = self.model, self.model.order
        shown = Signals.of(model, None).names[:_MOST_SIGNALS]
        moving = self._system(names)
        tangents = np.linalg.svd(moving[:, :n_z] - np.eye(n_z, moving.shape[2]))[2][:, n_z:].mT
        # A unit step is one in the inputs and outputs, since z has weak entries that mean little.
        steps = np.hstack([tangents[:, n_z:], self._system(shown)[:, n_z:] @ tangents])
        _, triangle = np.linalg.qr(steps)
        return moving[:, n_z:] @ tangents @ np.linalg.pinv(triangle)

    def _system(self, names: Sequence[str]) -> Array:
        """[A B; C D] at the rests, with those signals for outputs and all in their ranges."""
        model, n_z, n_u = self.model, self.model.order, self.model.n_inputs
        z, u = np.hsplit(self.rests, [n_z])
        J = systems.with_constants_held(model, systems.jacobian(model, z, u))
        found = np.zeros((len(J), n_z + len(names), n_z + n_u))
        found[:, :n_z], sizes = J[:, :n_z], np.empty(len(names))
        for i, name in enumerate(names):
            if name in model.u_names:
                place = model.u_names.index(name)
                found[:, n_z + i, n_z + place], sizes[i] = 1, half_range(model.u_range)[place]
            else:
                signal, (states, y) = Signals.of(model, name), self._sampled
                found[:, n_z + i] = signal.system(J, z)[:, n_z]
                sizes[i] = half_range(bounds_of(signal.values(states, y)))[0]
        return model._scaled(found, sizes)

    @cached_property
    def _sampled(self) -> tuple[Array, Array]:
        z, u = np.hsplit(self.points[: 8 * _STARTS], [self.model.order])
        return z, systems.advance(self.model, z, u)[:, self.model.order :]


_FOLDED = "the data has two with the same values."
_NO_RESTS = (
    "The model has no rest point within the data. Record where the plant comes near to rest, or "
    "use velocity_form(model, data), which follows the plant in motion."
)


def held_names(model: Coefficients) -> list[str]:
    """The parameters, and the states that the model keeps constant."""
    states = (model.x_names[i] for i in model._constant[:_MOST_SIGNALS].tolist())
    return [*model.parameter_names, *(name for name in states if name not in model.y_names)]


def wrong_count(model: Model, count: int, n_drifting: int = 0) -> str:
    """The start of a sentence on `count` signals, beside the held ones."""
    inputs = f"{counted(model.n_inputs, 'input')} ({', '.join(model.u_names)})"
    drifting = f" and {counted(n_drifting, 'drifting signal')}" if n_drifting else ""
    beside = f", beside {', '.join(held_names(model))}" if held_names(model) else ""
    return (
        f"The model has {inputs}{drifting}, so that many signals fix an equilibrium{beside}, "
        f"not {count}"
    )


def _least_gain(slopes: Array) -> float:
    """How far some signals move at least, at three in four rest points."""
    return float(np.quantile(np.linalg.svd(slopes, compute_uv=False)[:, -1], 0.25))
