"""Judging a model with an observer: predictions some steps ahead, and patterns in their errors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import scipy.special

from pyrolpv import plotting
from pyrolpv.data.arrays import Array
from pyrolpv.data.compatibility import check_matches
from pyrolpv.data.dataset import Dataset, Experiment
from pyrolpv.design.observers.estimate import Estimate
from pyrolpv.errors import DataError, OptionError, whole_number
from pyrolpv.model import systems
from pyrolpv.model.affine import bounds_of, half_range
from pyrolpv.model.model import Model
from pyrolpv.model.replay import in_words
from pyrolpv.model.scoring import Errors, errors_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pyrolpv.design.observers.kernels import Filter

_LAGS = 25
# An output is wild at this many times as far out as the model reaches.
_FAR = 10
# The chance that pure noise crosses a curve's limit at any of its lags.
_FALSE_ALARM = 0.01


def records(model: Model, data: Dataset) -> list[Experiment]:
    """The experiments, which must have the model's inputs, outputs and sample time."""
    layout = model._layout._replace(x_names=())
    check_matches(data, layout, "the model", needs_y=True, strict=True)
    if not data.ordered:
        raise DataError("An observer needs records in time order, not unordered transitions.")
    return list(data.experiments)


def plausible(model: Model, data: Dataset) -> list[Experiment]:
    """The `records`, with NaN for the outputs that are far beyond any that the model gives."""
    found, ranges = records(model, data), model._point_range
    points = np.random.default_rng(0).uniform(ranges[:, 0], ranges[:, 1], (20, len(ranges)))
    slopes = systems.jacobian(model, *np.hsplit(points, [model.order]))[:, model.order :]
    y = np.vstack([record.y for record in found])
    middle, reach = (
        np.nanmedian(y, axis=0),
        (np.abs(slopes) @ half_range(ranges)[: slopes.shape[2]]).max(axis=0),
    )
    far = _FAR * np.maximum(reach, np.nanmedian(np.abs(y - middle), axis=0))
    return [replace(r, y=np.where(np.abs(r.y - middle) > far, np.nan, r.y)) for r in found]


def y_spread(experiments: Sequence[Experiment]) -> Array:
    """(n_y,) half of each output's range."""
    return half_range(bounds_of(np.vstack([record.y for record in experiments])))


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """The outputs, predicted `steps` samples ahead with the true inputs.

    Attributes:
        y: The errors, as in `Score.y`.
        predicted: For each experiment (N, n_y), with NaN before sample `start`.
    """

    steps: int
    start: int
    y: Errors
    predicted: tuple[Array, ...]
    _runs: Sequence[Estimate]

    def plot(self, experiment: int = 0) -> "Figure":
        """One experiment's predictions against its data."""
        if whole_number("experiment", experiment, 0) >= len(self._runs):
            raise OptionError(f"experiment must be below {len(self._runs)}, not {experiment}.")
        run, shown = self._runs[experiment], self.predicted[experiment]
        names = run.model.y_names, run.u, run.model.u_names
        legend = f"model, {in_words(self.steps)}"
        return plotting.time_series(
            run.t, shown, run.measured, *names, time_unit=run.model.time_unit, legend=legend
        )

    def __repr__(self) -> str:
        return f"Predicted {in_words(self.steps)}\n{self.y}"


def predict(runs: Sequence[Estimate], f: "Filter", steps: int, warmup: int) -> Prediction:
    from pyrolpv.design.observers import kernels

    steps, n_z = whole_number("steps", steps, 1), runs[0].model.order
    start, predicted = steps + whole_number("warmup", warmup, 0), []
    _check_lengths(runs, start + 1)
    for run in runs:
        z, count = run.z[warmup:-steps], len(run.z) - start
        loads = run.load[warmup:-steps, f.columns[n_z:] - n_z]
        u = np.hstack([run.u, run.parameters])
        for k in range(warmup, start + 1):
            after = kernels.advance(
                f, np.ascontiguousarray(np.hstack([z, loads])), u[k : k + count]
            )[0]
            z = after[:, :n_z]
        predicted.append(np.vstack([np.full_like(run.measured[:start], np.nan), after[:, n_z:]]))
    measured = np.vstack([run.measured[start:] for run in runs])
    errors = errors_of(measured, np.vstack([y[start:] for y in predicted]), runs[0].model.y_names)
    return Prediction(steps, start, errors, tuple(predicted), runs)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Residuals:
    """Correlations of the errors one step ahead. Those of a complete model are pure noise.

    Attributes:
        lags: (lags,) the shifts of the correlations, from 0 to 25 samples. So `is_white` says
            nothing of a sensor that is slower than that.
        auto: (n_y, lags) with each error's own past.
        cross: (n_y, n_u, lags) with each input's past.
        auto_limit, cross_limit: (n_y,) and (n_y, n_u). Pure noise crosses each, at any of the
            lags, once in a hundred records.
        share: (n_y,) each error's size over its output's spread. A pattern in a tiny error does
            no harm.
    """

    y_names: Sequence[str]
    u_names: Sequence[str]
    lags: Array
    auto: Array
    cross: Array
    auto_limit: Array
    cross_limit: Array
    share: Array

    @property
    def is_white(self) -> Array:
        """(n_y,) whether the errors are unrelated to their own past."""
        return np.abs(self.auto[:, 1:]).max(axis=1) <= self.auto_limit

    @property
    def is_independent(self) -> Array:
        """(n_y, n_u) whether they are unrelated to each input."""
        return np.abs(self.cross).max(axis=2) <= self.cross_limit

    def plot(self) -> "Figure":
        """The correlations within their limits, for the first six outputs and five inputs."""
        curves = np.concatenate([self.auto[:, None], self.cross], axis=1)
        limits = np.column_stack([self.auto_limit, self.cross_limit])
        return plotting.correlations(self.lags, curves, limits, self.y_names, self.u_names)

    def __repr__(self) -> str:
        lines = ["Errors one step ahead"]
        for i, name in enumerate(self.y_names):
            related = [
                u for u, ok in zip(self.u_names, self.is_independent[i], strict=True) if not ok
            ]
            patterns = related if self.is_white[i] else [*related, "their own past"]
            verdict = f"follow {' and '.join(patterns)}" if patterns else "look like pure noise"
            lines.append(f"  {name}: {self.share[i]:.2%} of its spread. They {verdict}.")
        return "\n".join(lines)


def residuals(runs: Sequence[Estimate], warmup: int) -> Residuals:
    _check_lengths(runs, whole_number("warmup", warmup, 0) + 2 * _LAGS)
    model, sizes = runs[0].model, [len(run.z) - warmup for run in runs]
    raw = np.vstack([run.innovations[warmup:] for run in runs])
    measured = np.vstack([np.where(run.wild, np.nan, run.measured)[warmup:] for run in runs])
    seen = ~np.isnan(measured)
    counts = seen.sum(axis=0)
    if counts.min() < 2 * _LAGS:
        raise DataError(
            f"The output {model.y_names[int(counts.argmin())]!r} has {counts.min()} samples after "
            f"the warmup, but its correlations need {2 * _LAGS}."
        )
    if not np.isfinite(raw[seen]).all():
        raise DataError("The filter diverges on this data, so it has no residuals.")
    errors = _standardised(raw / np.vstack([run.innovation_std[warmup:] for run in runs]))
    both = np.hstack([errors, _standardised(np.vstack([run.u[warmup:] for run in runs]))])
    # Zeros between the experiments keep a lag from reaching from one into another.
    both = np.insert(both, np.repeat(np.cumsum(sizes), _LAGS), 0, axis=0)
    # A missing error is a zero, so an output's sums have only as many terms as it has samples.
    n_y, terms = model.n_outputs, np.r_[counts, np.full(model.n_inputs, sum(sizes))][:, None]
    shifted = np.array([both[k:].T @ both[: len(both) - k] / terms for k in range(_LAGS + 1)])
    own = np.diagonal(shifted, axis1=1, axis2=2).T
    # Bartlett's formula: two slow signals correlate more by chance than two white ones.
    widening = np.sqrt(np.maximum(2 * own[:n_y] @ own[n_y:].T - 1, 1))
    limit = -scipy.special.ndtri(_FALSE_ALARM / 2 / _LAGS) / np.sqrt(counts)
    std = np.nanstd(measured, axis=0)
    return Residuals(
        y_names=model.y_names,
        u_names=model.u_names,
        lags=np.arange(_LAGS + 1),
        auto=own[:n_y],
        cross=np.moveaxis(shifted, 0, 2)[:n_y, n_y:],
        auto_limit=limit,
        cross_limit=limit[:, None] * widening,
        share=np.sqrt(np.nanmean(raw**2, axis=0)) / np.where(std > 0, std, 1),
    )


def _standardised(rows: Array) -> Array:
    """Each column with a mean of 0 and a spread of 1, and with 0 for NaN."""
    size = np.where(np.ptp(bounds_of(rows), axis=1) > 0, np.nanstd(rows, axis=0), np.inf)
    return np.nan_to_num((rows - np.nanmean(rows, axis=0)) / size)


def _check_lengths(runs: Sequence[Estimate], least: int) -> None:
    for index, run in enumerate(runs):
        if len(run.z) < least:
            raise DataError(
                f"Experiment {index} has {len(run.z)} samples, but with warmup needs {least}."
            )
