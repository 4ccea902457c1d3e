"""A model's Bode plots against the simulator's own."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pyrolpv import plotting
from pyrolpv.analysis import transfer
from pyrolpv.analysis.arguments import require_model
from pyrolpv.analysis.responses import FrequencyResponse
from pyrolpv.data.arrays import Array, as_rows
from pyrolpv.data.dataset import counted
from pyrolpv.errors import OptionError, whole_number
from pyrolpv.model.affine import half_range
from pyrolpv.model.model import Model
from pyrolpv.simulators import rests
from pyrolpv.simulators.description import Description
from pyrolpv.simulators.ranges import in_words
from pyrolpv.simulators.small_signals import Rest, Scales, at_rest
from pyrolpv.simulators.workers import Lost, Workers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: In rad a sample, the widest default band. Runs of some hundred samples tell of nothing slower.
_LOWEST, _HIGHEST, _FREQUENCIES = 0.002, 2.0, 200
#: An error counts where the response is within 30 dB of its peak.
_DEEPEST = 0.03
#: So many starts are tried for each rest point that is wanted.
_TRIES = 3


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison:
    """Small-signal responses at a simulator's rest points.

    Attributes:
        omega: (frequencies,) in rad/s.
        true, response: (points, n_y, n_u, frequencies) the simulator's and the model's, complex.
        u, y, parameters: (points, n_u), (points, n_y) and (points, n_w) where it rests.
        errors: (points,) the largest relative error wherever the response is within 30 dB of its
            peak, over all channels at once. Each signal counts by how far it moves in the data.
        gaps: (points, n_y, n_u) each channel's largest error, over that channel's peak.
        left_out: Why each other start gave no rest point.
    """

    model: Model
    omega: Array
    true: NDArray[np.complex128]
    response: NDArray[np.complex128]
    u: Array
    y: Array
    parameters: Array
    errors: Array
    left_out: tuple[str, ...]

    @property
    def gaps(self) -> Array:
        peaks = np.abs(self.true).max(axis=3)
        return np.abs(self.response - self.true).max(axis=3) / np.where(peaks > 0, peaks, np.nan)

    def plot(self) -> "Figure":
        """Both Bode plots, with a colour for each rest point."""
        model, most = self.model, plotting.MOST_PANELS
        both = FrequencyResponse(
            omega=self.omega,
            response=np.vstack([self.true, self.response])[:, :most, :most],
            p=np.empty((2 * len(self.u), 0)),
            title=f"At {counted(len(self.u), 'rest point')} of the simulator",
            u_names=model.u_names[:most],
            y_names=model.y_names[:most],
            time_unit="s",
        )
        return plotting.bode(
            self.omega, "rad/s", both.magnitude_db, both.phase_deg, both.y_names, both.u_names,
            plotting.Pairs("simulator", "model"), both.title,
        )  # fmt: skip

    def __repr__(self) -> str:
        names = [*self.model.u_names, *self.model.parameter_names, *self.model.y_names]
        lines = [f"Bode error at {counted(len(self.u), 'rest point')} of the simulator"]
        for error, row in zip(
            self.errors, np.hstack([self.u, self.parameters, self.y]), strict=True
        ):
            values = ", ".join(f"{name} = {v:.4g}" for name, v in zip(names[:6], row, strict=False))
            lines.append(f"  {error:6.1%}  {values}")
        if self.left_out:
            lines.append(f"{counted(len(self.left_out), 'start')} left out. {self.left_out[0]}")
        return "\n".join(lines)


def compared(
    plant: Description, model: Model, points: int, omega: ArrayLike | None,
    workers: int | Executor | None, timeout: float | None,
) -> Comparison:  # fmt: skip
    """As `Simulator.compare`."""
    require_model(model)
    rests.check_inputs(plant, model)
    sizes = rests.output_sizes(model)
    angles = None if omega is None else as_rows("omega", omega, 1)[0][:, 0] * plant.dt
    if angles is not None and not (angles.size and 0 < angles.min() <= angles.max() <= np.pi):
        raise OptionError(
            f"omega must hold frequencies above 0, up to {np.pi / plant.dt:.6g} rad/s."
        )
    scales = Scales(sizes, _state_sizes(plant, model), _LOWEST if angles is None else angles.min())
    with Workers(plant, workers, timeout) as team:
        found, left_out = _rest_points(team, model, scales, whole_number("points", points, 1))
    rests.check_signals(plant, model, found[0].start, found[0].sample)
    if angles is None:
        lowest = max(min(rest.lowest for rest in found), _LOWEST)
        angles = np.geomspace(lowest, _HIGHEST, _FREQUENCIES)
    true = np.array([rest.response(angles) for rest in found])
    M = np.array([_linearised(model, rest) for rest in found])
    response = transfer.responses(M, model.order, np.exp(1j * angles))
    units = half_range(model.u_range) / sizes[:, None]
    misses, gains = np.linalg.norm([units * (response - true), units * true], axis=(3, 4))
    counts = gains > _DEEPEST * gains.max(axis=1, keepdims=True)
    return Comparison(
        model=model,
        omega=angles / plant.dt,
        true=np.moveaxis(true, 1, 3),
        response=np.moveaxis(response, 1, 3),
        u=np.array([rest.start.u for rest in found]),
        y=np.array([rest.sample.y for rest in found]),
        parameters=np.array([list(_parameters(model, rest).values()) for rest in found]),
        errors=(misses / (gains + 1e-300)).max(axis=1, where=counts, initial=0),
        left_out=tuple(left_out),
    )


def _rest_points(
    team: Workers, model: Model, scales: Scales, count: int
) -> tuple[list[Rest], Sequence[str]]:
    starts = rests.starts(team.plant, model)
    found, left_out = list[Rest](), list[str]()
    while len(found) < count and len(found) + len(left_out) < _TRIES * count:
        batch = list(islice(starts, count - len(found)))
        results = dict(team.results([partial(at_rest, start, scales) for start in batch]))
        for place, (values, u) in enumerate(batch):
            if isinstance(result := results[place], Rest):
                found.append(result)
                continue
            inputs = dict(zip(team.plant.inputs, u.tolist(), strict=True))
            where = (
                in_words({**values, **({} if callable(team.plant.u0) else inputs)}) or "its trim"
            )
            why = result.reason.rstrip(".") if isinstance(result, Lost) else result
            left_out.append(f"From {where}: {why}.")
    if not found:
        raise OptionError(
            f"The simulator has no rest point to compare at. {left_out[0]} An integrating plant "
            "needs u0, the input that holds its start. An unstable one needs x0, and not reset."
        )
    return found, left_out


def _state_sizes(plant: Description, model: Model) -> Array | None:
    """(n_x,) how far each state moves in the model's data, if that has them."""
    if plant.is_object or not model.n_states:
        return None
    middle, moves = model.z_range.mean(axis=1), np.diag(half_range(model.z_range))
    return np.linalg.norm(model.decode(middle + moves) - model.decode(middle), axis=0)


def _parameters(model: Model, rest: Rest) -> Mapping[str, float]:
    return {name: rest.start.values[name] for name in model.parameter_names}


def _linearised(model: Model, rest: Rest) -> Array:
    """[A B; C D] at the state that the model sees in the resting plant."""
    (_, u), (x, y, _), parameters = rest.start, rest.sample, _parameters(model, rest)
    if model.n_states:
        z = model.encode(x)
    else:
        # Past samples give the state only roughly, and a few steps bring it to the model's own.
        past = np.tile(u, (model.lags, 1)), np.tile(y, (model.lags, 1))
        z = model.simulate(past[0], past=past, parameters=parameters).z[-1]
    return transfer.whole(model.linearize(z, u, parameters=parameters))
