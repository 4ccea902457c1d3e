"""Making an observer: the noise levels from the data, and whether the outputs show the state."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyrolpv.analysis.arguments import require_model
from pyrolpv.analysis.responses import places
from pyrolpv.data.arrays import Array, as_numbers
from pyrolpv.data.dataset import Dataset, Experiment, counted
from pyrolpv.design.observers import validation
from pyrolpv.design.observers.kalman import Observer
from pyrolpv.errors import DataError, FitWarning, OptionError, warn
from pyrolpv.model import encoding, simulation, systems
from pyrolpv.model.affine import half_range
from pyrolpv.model.model import Model
from pyrolpv.model.record import SENSOR_NOISE

_MOST_SAMPLES, _SETTLING, _ROUNDS = 5_000, 20, 5
# The process noise is tried at these multiples of the encoded states' one-step errors, which
# also hold the noise on x.
_FACTORS = np.geomspace(1e-6, 10, 15)
# A load's change in a step is tried at these shares of half its input's range.
_LOAD_CHANGES = np.geomspace(1e-5, 0.1, 9)
# With fewer measurements of an output, the levels are not tuned.
_FEWEST_SAMPLES = 30
# A wild sample counts as a miss of this square, over its variance.
_WILD_SQUARE = 36.0
# The search for a level ends once its cost is this far above the best.
_HOPELESS = 0.2
# A model is worse on new data than on its own. So it is trusted as little as costs this share of
# the innovations' size.
_DISTRUST = 0.01
# No noise is under this share of a signal's spread, which keeps the filter's sums well scaled.
_FLOOR = 1e-4
# A direction is hidden if a motion along it as large as the data's changes the outputs by under
# this share of their spread, summed over `_WINDOW` samples.
_HIDDEN, _WINDOW = 1e-3, 500
# It does not matter if it dies away, and is under this share of the motion of x.
_WEAK = 0.05


def observer(
    model: Model,
    data: Dataset,
    *,
    process_noise: ArrayLike | None = None,
    sensor_noise: ArrayLike | None = None,
    loads: bool | str | Sequence[str] | None = None,
) -> Observer:
    """An extended Kalman filter on the model. It warns if the outputs cannot reveal the state.

    Args:
        data: Records like those that the model was fitted to, with their outputs. They need no
            x, and y may have gaps. The noise levels are those under which the filter predicts
            them best, in up to 5,000 samples. Data that the fit has not seen gives a more
            realistic process noise.
        process_noise: Instead, the covariance (n_z, n_z) of z's error in a step, or its diagonal.
        sensor_noise: Instead, each output's variance (n_y,), or one for all. Give it if the real
            sensors are noisier than the data, as when that is from a simulation.
        loads: The inputs on which to estimate an unmeasured load that is constant or slow, no
            more than there are outputs. True is all of them. By default they are estimated if the
            fit took a noise model and there are outputs enough.
    """
    require_model(model)
    if not model.n_outputs:
        raise OptionError("This model has no outputs, so nothing shows its state. Fit it with y.")
    records, loaded = validation.plausible(model, data), _loaded(model, loads)
    runs, misses = _states_and_residuals(model, data)
    z = np.vstack(runs)[:, : model.order]
    floor = np.diag((_FLOOR * half_range(model.z_range)) ** 2)
    y_spread = validation.y_spread(records)
    load_squares = np.where(loaded, half_range(model.u_range) ** 2, 0)
    found = Observer(
        model=model,
        process_noise=_second_moment(misses) + floor,
        sensor_noise=_learned_noise(model, y_spread),
        z_mean=z.mean(axis=0),
        z_covariance=_second_moment(z - z.mean(axis=0)) + floor,
        load_noise=np.median(_LOAD_CHANGES) ** 2 * load_squares,
        y_spread=y_spread,
    )
    if process_noise is not None:
        found = replace(found, process_noise=_covariance(process_noise, model.order))
    if sensor_noise is not None:
        found = replace(found, sensor_noise=_variances(sensor_noise, model.n_outputs))
    if process_noise is None or sensor_noise is None or loaded.any():
        tuned = _tuning(_tuning_records(records, model), with_sensors=sensor_noise is None)
        factors = _FACTORS if process_noise is None else np.ones(1)
        levels = [factor * found.process_noise for factor in factors]
        found = tuned(found, "process_noise", levels)
        if loaded.any():
            found = tuned(found, "load_noise", [s**2 * load_squares for s in _LOAD_CHANGES])
            found = tuned(found, "process_noise", levels)
    _warn_if_hidden(found, max(runs, key=len)[:_WINDOW], y_spread)
    return found


def _loaded(model: Model, loads: bool | str | Sequence[str] | None) -> Array:
    """(n_u,) 1 for each input whose load is estimated, and else 0."""
    if loads is None:
        has_noise_model = model.training.settings.get("noise", "white") != "white"
        loads = has_noise_model and model.n_inputs <= model.n_outputs
    if isinstance(loads, bool | np.bool_):
        found = np.full(model.n_inputs, loads)
    else:
        found = np.isin(np.arange(model.n_inputs), places("input", model.u_names, loads))
    if found.sum() > model.n_outputs:
        raise OptionError(
            f"{counted(model.n_outputs, 'output')} cannot tell {int(found.sum())} loads apart. "
            f"Name at most {model.n_outputs} of the inputs, as in loads={model.u_names[0]!r}."
        )
    return found


def _learned_noise(model: Model, y_spread: Array) -> Array:
    """(n_y,) the variance of the white errors that the fit found, or else that of 1%."""
    words = model.training.settings.get(SENSOR_NOISE, "").split()
    sizes = np.array(words, dtype=float) if len(words) == len(y_spread) else 0.01 * y_spread
    return np.fmax(sizes, _FLOOR * y_spread) ** 2


def _states_and_residuals(model: Model, data: Dataset) -> tuple[list[Array], Array]:
    """The rows [z, u] of each stretch, and rows of z's errors in a step, up to a factor."""
    n_z = model.order
    if data.n_states or not model.n_states:
        runs = encoding.encoded(model, data)
        steps = [(run[:-1], run[1:, :n_z]) for run in (run[: _MOST_SAMPLES + 1] for run in runs)]
        after = (systems.advance(model, *np.hsplit(v, [n_z]))[:, :n_z] - z for v, z in steps)
        return runs, np.vstack(list(after))
    # Without x, the model's own runs show where z goes, and its errors are taken to be alike.
    free = [
        simulation.run(model, e._exogenous, model.z_range.mean(axis=1)) for e in data.experiments
    ]
    if any(run.diverged or run.reach > simulation.FAR_BEYOND for run in free):
        raise DataError("The model leaves its range under these inputs. Give data with x.")
    changes = np.vstack([np.diff(run.z, axis=0) for run in free])
    return [np.hstack([run.z[:-1], run._exogenous]) for run in free], changes


def _second_moment(rows: Array) -> Array:
    return rows.T @ rows / len(rows)


def _settling(count: int) -> int:
    """How many of a record's `count` samples only let the filter find the state."""
    return min(_SETTLING, count // 4)


def _tuning_records(records: list[Experiment], model: Model) -> list[tuple[Array, Array]]:
    """u and y of about `_MOST_SAMPLES`, from experiments all over the data."""
    longest = max(map(len, records))
    long = [record for record in records if len(record) >= min(longest / 2, 2 * _SETTLING)]
    chosen = long[:: 1 + len(long) // max(20, _MOST_SAMPLES // longest)]
    count, found = _MOST_SAMPLES // len(chosen), []
    for record in chosen:
        # From where the last sensor to be switched on has begun.
        begun = np.isnan(record.y).argmin(axis=0).max()
        first = max(min(begun - _SETTLING, len(record) - count), 0)
        rows = slice(first, first + count)
        found.append((np.array(record._exogenous[rows]), np.array(record.y[rows])))
    unseen = np.isnan(np.vstack([y[_settling(len(y)) :] for _, y in found])).all(axis=0)
    if unseen.any():
        raise DataError(
            f"The output {model.y_names[int(unseen.argmax())]!r} has no sample in the part of the "
            "data from which the noise is estimated. Give records in which it is measured "
            "throughout."
        )
    return found


def _tuning(
    records: list[tuple[Array, Array]], *, with_sensors: bool
) -> Callable[[Observer, str, list[Array]], Observer]:
    """A function that gives an observer the likeliest of some rising levels of one attribute."""

    def tuned(trial: Observer, name: str, levels: list[Array]) -> Observer:
        if sum(len(y) - _settling(len(y)) for _, y in records) < _FEWEST_SAMPLES:
            return trial
        tried, costs, least = list[Observer](), list[float](), (_FLOOR * trial.y_spread) ** 2
        for level in levels[::-1]:
            change: dict[str, Any] = {name: level}
            for _ in range(_ROUNDS * (1 if tried else 3)):
                trial = replace(trial, **change)
                cost, sensors = _negative_log_likelihood(trial, records)
                sensors = np.clip(sensors, least, (10 * trial.y_spread) ** 2)
                is_settled = np.allclose(sensors, trial.sensor_noise, rtol=0.02, atol=0)
                if not with_sensors or cost == np.inf or is_settled:
                    break
                change = {"sensor_noise": sensors}
            tried.append(trial)
            costs.append(cost)
            if cost > min(costs) + _HOPELESS:
                break
        if min(costs) == np.inf:
            raise DataError("The filter diverges on this data. Is it what the model was fitted to?")
        return tried[int(np.argmax(np.array(costs) <= min(costs) + _DISTRUST))]

    return tuned


def _negative_log_likelihood(
    trial: Observer, records: list[tuple[Array, Array]]
) -> tuple[float, Array]:
    """Minus its logarithm, a sample, and the sensors' variances that would explain the misses."""
    parts = []
    with np.errstate(all="ignore"):
        for u, y in records:
            found = trial.start()._filtered(u, y)
            squares = np.where(
                found.wild, _WILD_SQUARE, (y - found.expected) ** 2 / found.variances
            )
            parts.append(np.array([y, squares, found.variances])[:, _settling(len(y)) :])
        y, squares, variances = np.concatenate(parts, axis=1)
        cost = np.mean(squares + np.log(variances), where=~np.isnan(y)) / 2
        ratios = squares.mean(axis=0, where=~np.isnan(y))
        # A factor alone would take many rounds to raise a variance that is far too small.
        raised = trial.sensor_noise + (ratios - 1) * np.median(variances, axis=0)
        return cost if np.isfinite(cost) else np.inf, np.fmax(ratios * trial.sensor_noise, raised)


def _warn_if_hidden(found: Observer, run: Array, y_spread: Array) -> None:
    """By the observability Gramian along `run`, of [z, u], in units of the data's own motion."""
    n_z = found.model.order
    root = np.linalg.cholesky(found.z_covariance)
    shown, motion = [], root
    for J in systems.jacobian(found.model, *np.hsplit(run, [n_z]))[..., :n_z]:
        shown.append(J[n_z:] @ motion / y_spread[:, None])
        motion = J[:n_z] @ motion
        if np.abs(np.linalg.solve(root, motion)).max() > 1e6:
            break
    _, values, axes = np.linalg.svd(np.linalg.qr(np.vstack([*shown, 0 * root]), mode="r"))
    hidden = axes[values < _HIDDEN].T
    if not hidden.size:
        return
    lasts = np.linalg.norm(np.linalg.solve(root, motion @ hidden), 2) > 0.1
    # A reduced model's weakest modes are often hidden, but hardly move x and soon die away.
    states = found.model.projection.Q @ root
    is_weak = np.linalg.norm(states @ hidden) < _WEAK * np.linalg.norm(states) and len(states) > n_z
    if lasts or not is_weak:
        fate = "does not die away" if lasts else "dies away only as the plant forgets its start"
        warn(
            f"The outputs cannot reveal {counted(hidden.shape[1], 'direction')} of the state, of "
            f"{n_z}. There the estimate only follows the inputs, and its error {fate}. Measure "
            "more outputs, or fit a lower order.",
            FitWarning,
        )


def _variances(values: ArrayLike, count: int) -> Array:
    given = as_numbers("sensor_noise", values)
    if given.shape not in ((), (count,)) or not (np.isfinite(given) & (given > 0)).all():
        raise OptionError(f"sensor_noise must be one positive variance, or {count} of them.")
    return given * np.ones(count)


def _covariance(values: ArrayLike, n: int) -> Array:
    given = as_numbers("process_noise", values)
    if given.shape not in ((), (n,), (n, n)) or not np.isfinite(given).all():
        raise OptionError(f"process_noise must be a finite ({n}, {n}) covariance, or its diagonal.")
    square = given if given.ndim == 2 else given * np.eye(n)
    size = np.sqrt(np.abs(np.diag(square))) + 1e-150
    unit = square / np.outer(size, size)
    if not np.allclose(unit, unit.T) or np.linalg.eigvalsh(unit)[0] < -1e-9:
        raise OptionError("process_noise must be symmetric, with no negative eigenvalue.")
    return (square + square.T) / 2
