"""A controller's loop, closed around the fitted model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, repeat
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pyrolpv import plotting
from pyrolpv.data.arrays import Array, Indices, as_rows
from pyrolpv.data.dataset import counted
from pyrolpv.data.parameters import by_name
from pyrolpv.design.controllers.frozen import DURATION
from pyrolpv.design.controllers.loop import ControlLaw, started
from pyrolpv.errors import DataError, DivergenceWarning, warn
from pyrolpv.model import systems
from pyrolpv.model.model import Model
from pyrolpv.model.parameters import Named, exogenous
from pyrolpv.model.signals import Signals
from pyrolpv.model.trim import TrimProblem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHORT_TEST = 40
#: The long test goes on until an input has moved by this share of its range, or for so many steps.
_MOVED, _LONGEST_TEST = 0.02, 20_000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ClosedLoop:
    """N samples of a controller around its model or a simulator, in the units of the data.

    Attributes:
        outputs: The names of the n_e tracked outputs.
        reference, u, y: (N, n_e), and all the model's inputs (N, n_u) and outputs (N, n_y).
        parameters: (N, n_w) the operating parameters.
        limits: (n_u, 2) those of the controller.
        plant: What the loop was closed around: "fitted model" or "simulator".
    """

    model: Model
    outputs: Sequence[str]
    reference: Array
    u: Array
    y: Array
    parameters: Array
    limits: Array
    plant: str = "fitted model"

    @property
    def t(self) -> Array:
        """(N,) in seconds."""
        return np.arange(len(self.u)) * self.model.dt

    def plot(self) -> "Figure":
        """The tracked outputs beside their references, and the inputs within their limits."""
        model = self.model
        y = self.y[:, [model.y_names.index(name) for name in self.outputs]]
        return plotting.closed_loop(
            self.t, model.time_unit, y, self.reference, self.outputs, self.u, self.limits,
            model.u_names, self.plant,
        )  # fmt: skip

    def __repr__(self) -> str:
        lines = [f"Closed loop on the {self.plant}, {counted(len(self.u), 'sample')}"]
        for name, wanted in zip(self.outputs, self.reference[-1], strict=True):
            found = self.y[-1, self.model.y_names.index(name)]
            lines.append(f"  {name} ends at {found:.6g}, for a reference of {wanted:.6g}")
        return "\n".join(lines)


class Demands(NamedTuple):
    """The references (N, n_e), and the disturbances and then the parameters (N, any).

    `is_step` if they came as one row, which is a step from wherever the plant rests.
    """

    wanted: Array
    given: Array
    is_step: bool


def simulated(controller: ControlLaw, demands: Demands) -> ClosedLoop:
    """As `Controller.simulate`."""
    wanted, given, is_step = demands
    start = _rest(controller, None if is_step else wanted[0], given[0])
    return recorded(controller, demands, samples(controller, start, iter(wanted), iter(given)))


def demands(
    controller: ControlLaw,
    bandwidth: float,
    reference: ArrayLike,
    disturbances: ArrayLike | None,
    parameters: Named,
) -> Demands:
    """From the arguments of `Controller.simulate`."""
    model, names, outputs = controller.form.model, controller.disturbances, controller.outputs
    wanted = as_rows("reference", reference, len(outputs), outputs)[0]
    if disturbances is None:
        given = model.u_range.mean(axis=1)[None, controller._disturbed]
    elif names:
        given = as_rows("disturbances", disturbances, len(names), names)[0]
    else:
        raise DataError("This controller takes no disturbances.")
    count = max(len(wanted), len(given), *map(np.size, by_name(parameters).values()))
    if not {len(wanted), len(given)} <= {1, max(count, 1)}:
        raise DataError(
            f"reference has {len(wanted)} rows and disturbances has {len(given)}: each needs one "
            "row, or as many as the other and any parameters."
        )
    values = exogenous(model, np.zeros((count, model.n_inputs)), parameters)[:, model.n_inputs :]
    given = np.hstack([np.broadcast_to(given, (count, given.shape[1])), values])
    rows = count if count > 1 else round(DURATION / bandwidth / model.dt)
    wanted, given = (np.array(np.broadcast_to(v, (rows, v.shape[1]))) for v in (wanted, given))
    return Demands(wanted, given, count <= 1)


def recorded(
    controller: ControlLaw, demands: Demands, rows: Iterator[tuple[Array, Array]]
) -> ClosedLoop:
    """From the u and y of each sample, until the loop diverges."""
    model, (wanted, given, _), count = controller.form.model, demands, len(demands.wanted)
    u, y = np.full((count, model.n_inputs), np.nan), np.full((count, model.n_outputs), np.nan)
    for k, sample in enumerate(rows):
        u[k], y[k] = sample
    if np.isnan(y).any():
        warn("The loop diverged. From there on its signals are NaN.", DivergenceWarning)
    return ClosedLoop(
        model=model,
        outputs=controller.outputs,
        reference=wanted,
        u=u,
        y=y,
        limits=controller.limits,
        parameters=given[:, len(controller.disturbances) :],
    )


def measured_places(controller: ControlLaw) -> Indices:
    """Where the disturbances and then the parameters stand, among the inputs and parameters."""
    form = controller.form
    return np.r_[controller._disturbed, np.arange(form.n_inputs, len(form._exogenous_range))]


def _rest(controller: ControlLaw, levels: Array | None, measured: Array) -> Array:
    """[z; u; w] at rest with the tracked outputs at `levels`, or else in the data's middle."""
    model, places = controller.form.model, measured_places(controller)
    middle = model._exogenous_range.mean(axis=1)
    middle[: model.n_inputs] = model.u_range.clip(*controller.limits.T[:, :, None]).mean(axis=1)
    free, signals = np.full(len(middle), np.nan), Signals.of(model, controller.outputs)
    free[places] = middle[places] = measured
    guess = np.r_[controller.observer.z_mean, middle]
    demands = [
        TrimProblem(model, middle[None]),
        TrimProblem(model, free[None], signals, _tracked(controller, guess)[None]),
    ]
    if levels is not None:
        demands.insert(0, TrimProblem(model, free[None], signals, levels[None]))
    for problem in demands:
        if (found := problem.solve(guess)) is not None:
            u = found[model.order :][: model.n_inputs]
            if (u == u.clip(*controller.limits.T)).all():
                return found
    return guess


def first_rest(controller: ControlLaw) -> Array:
    """[z; u; w] at rest in the middle of the data, within the limits."""
    middle = controller.form.model._exogenous_range.mean(axis=1)
    return _rest(controller, None, middle[measured_places(controller)])


def _outputs(model: Model, point: Array) -> Array:
    return systems.advance(model, *np.split(point, [model.order]))[model.order :]


def _tracked(controller: ControlLaw, point: Array) -> Array:
    return _outputs(controller.form.model, point)[controller._sensed[: len(controller.outputs)]]


def samples(
    controller: ControlLaw,
    start: Array,
    references: Iterator[Array],
    measured: Iterator[Array],
    missing: int | None = None,
) -> Iterator[tuple[Array, Array]]:
    """u and y from [z; u; w] at `start`, until the model diverges. Sample `missing` gets no y.

    Each of `measured` is the disturbances and then the parameters.
    """
    model, places = controller.form.model, measured_places(controller)
    (z, given), n_u = np.split(start.copy(), [model.order]), model.n_inputs

    def named() -> Named:
        return dict(zip(model.parameter_names, given[n_u:], strict=True))

    loop = started(controller, given[:n_u], _outputs(model, start), named())
    for k, (reference, values) in enumerate(zip(references, measured, strict=False)):
        given[:n_u] = loop.u
        given[places] = values
        with np.errstate(all="ignore"):
            z, y = np.split(systems.advance(model, z, given), [model.order])
        if not np.isfinite(np.r_[z, y]).all():
            return
        y, disturbances = y * np.nan if k == missing else y, given[controller._disturbed]
        yield loop.step(reference=reference, y=y, disturbances=disturbances, parameters=named()), y


def _test_step(controller: ControlLaw) -> tuple[Array, dict[str, Array]]:
    """A rest point, and the start and the reference of a step from there."""
    model, start = controller.form.model, first_rest(controller)
    now = _tracked(controller, start)
    seen = np.array([_tracked(controller, point) for point in controller.form.points[:100]])
    ends = {"u0": start[model.order :][: model.n_inputs], "y0": _outputs(model, start)}
    return start, ends | {"reference": now + seen.std(axis=0) / 2}


def short_test(controller: ControlLaw) -> dict[str, Array]:
    """A step of the references, and then of any disturbances and parameters. A sample is lost."""
    (start, test), model = _test_step(controller), controller.form.model
    places, is_late = (
        measured_places(controller),
        np.arange(_SHORT_TEST)[:, None] >= _SHORT_TEST / 2,
    )
    steps = np.where(is_late, np.ptp(model._exogenous_range, axis=1)[places] / 10, 0)
    given = start[model.order + places] + steps
    u, y = zip(*samples(controller, start, repeat(test["reference"]), iter(given), 7), strict=True)
    values = given[: len(u), len(controller.disturbances) :]
    return test | {"y": np.array(y), "u": np.array(u), "parameters": values}


def long_test(controller: ControlLaw) -> dict[str, Array]:
    """That step of the references, until the inputs have clearly moved: how far, and when."""
    (start, test), model = _test_step(controller), controller.form.model
    given, enough = (
        start[model.order + measured_places(controller)],
        _MOVED * np.ptp(model.u_range, axis=1),
    )
    run = samples(controller, start, repeat(test["reference"]), repeat(given))
    count, u = 0, test["u0"]
    for u, _ in islice(run, _LONGEST_TEST):
        count += 1
        if (np.abs(u - test["u0"]) > enough).any():
            break
    return {"z0": start[: model.order], "u": u, "steps": np.array(count)}
