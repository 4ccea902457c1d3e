"""How well a model reproduces data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pyrolpv import plotting
from pyrolpv.data.arrays import Array
from pyrolpv.data.compatibility import check_matches
from pyrolpv.data.dataset import Dataset, counted
from pyrolpv.data.lags import Stacked, states_label
from pyrolpv.errors import DataError, DataWarning, OptionError, warn, whole_number
from pyrolpv.model import encoding, replay, simulation, streaming, systems
from pyrolpv.model.coefficients import Coefficients

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LINES = 12
_STEPS_AT_ONCE = 2**15
#: A sample is wild if it misses by so many times the error that nine in ten samples stay under.
_WILD = 10.0
#: Wild samples are told of if they cost so many points of an output's BFR.
_DECISIVE = 5.0


@dataclass(frozen=True, eq=False, repr=False)
class Errors:
    """The errors in one signal, x or y.

    BFR = max(0, 1 - ‖v - v̂‖ / ‖v - mean(v)‖) · 100%. A constant channel has no spread to compare
    with: it gets 100 if it is matched up to rounding, and else 0. Missing samples do not count.

    Attributes:
        rmse: Root of the mean square over all samples and channels, in the signal's units.
        bfr: Pooled over the channels, in percent. The channels with the largest spread decide it.
        channel_rmse, channel_bfr: (channels,) the same for each channel.
        names: The channels' names.
    """

    rmse: float
    bfr: float
    channel_rmse: Array
    channel_bfr: Array
    names: Sequence[str]

    def _lines(self, title: str) -> list[tuple[str, float, float]]:
        shown = np.arange(min(len(self.names), _MOST_LINES))
        if len(self.names) > _MOST_LINES:
            shown = np.sort(np.argsort(-self.channel_rmse, kind="stable")[: _MOST_LINES // 2])
            title += f" ({len(self.names):,} channels; the largest errors follow)"
        rows = [
            (f"  {self.names[i]}", self.channel_rmse[i], self.channel_bfr[i])
            for i in shown.tolist()
        ]
        return [(title, self.rmse, self.bfr), *rows]

    def __repr__(self) -> str:
        return _table(self._lines("pooled"))


@dataclass(frozen=True, eq=False, repr=False)
class Score:
    """The result of `Model.score`.

    Attributes:
        x, y: The errors in the states and outputs; None where model or data has none.
        runs: The free run through each experiment; none for unordered transitions. With a finite
            `steps` their rows are the predictions, and NaN where a gap in y allowed none.
        data: What was scored.
        start: The sample of each experiment at which its run starts. Where gaps in y delay some
            runs it is the earliest; every run ends with its experiment.
        steps: How many samples ahead the predictions are; `math.inf` for a free run.
    """

    x: Errors | None
    y: Errors | None
    runs: tuple[simulation.Simulation, ...]
    data: Dataset
    start: int
    steps: float = math.inf

    @property
    def diverged(self) -> bool:
        """Whether any run diverged. Then every BFR is 0 and every RMSE infinite."""
        return any(run.diverged for run in self.runs)

    def plot(self, experiment: int = 0) -> "Figure":
        """One experiment's run against its data: the outputs, or else the first states."""
        if not self.runs:
            raise DataError("Unordered transitions have no run to draw.")
        if whole_number("experiment", experiment, 0) >= len(self.runs):
            raise OptionError(f"experiment must be below {len(self.runs)}, not {experiment}.")
        run, record = self.runs[experiment], self.data.experiments[experiment]
        model, rows = run.model, slice(len(record) - len(run.u), len(record))
        if self.y is not None:
            names, shown, measured = model.y_names, run.y, record.y[rows]
        else:
            names = model.x_names[: plotting.MOST_PANELS]
            shown = model.projection.decode(run.z[:-1], slice(len(names)))
            measured = Stacked([record.x], 1).read(rows, slice(len(names)))
        t, inputs = run.t + rows.start * model.dt, (run.u, model.u_names)
        return plotting.time_series(
            t, shown, measured, names, *inputs, time_unit=model.time_unit, legend=run._legend
        )

    def _left_out(self) -> str:
        """A sentence on what gaps in y kept out of the score, if anything."""
        if self.y is None or not any(np.isnan(e.y).any() for e in self.data.experiments):
            return ""
        count = np.count_nonzero(~np.isnan(_measured_outputs(self.data, self.runs)))
        total = self.data.n_samples * self.data.n_outputs
        return f"y has gaps, so {count:,} of its {total:,} values were scored"

    def __repr__(self) -> str:
        title = "Free run"
        if not self.runs:
            title = "One step ahead (the data is unordered)"
        elif self.steps < math.inf:
            title = f"Predicted {replay.in_words(self.steps)}, not a free run"
        if left_out := self._left_out():
            title += f"\n{left_out}"
        for index, run in enumerate(self.runs):
            if run.diverged:
                title += f"\nDIVERGED in experiment {index} at step {run.diverged_at}"
            elif run.reach > simulation.FAR_BEYOND:
                title += (
                    f"\nExperiment {index} went {run.reach:.3g} times as far out as in training"
                )
        parts = (("state", self.x), ("output", self.y))
        rows = [row for name, errors in parts if errors for row in errors._lines(name)]
        return f"{title}\n{_table(rows)}"


def _table(rows: list[tuple[str, float, float]]) -> str:
    width = max(len(name) for name, _, _ in rows)
    lines = [f"{name:<{width}}  {rmse:>10.3g}  {bfr:>6.2f}%" for name, rmse, bfr in rows]
    return "\n".join([f"{'':<{width}}  {'RMSE':>10}  {'BFR':>7}", *lines])


def errors_of(
    measured: Array, predicted: Array, names: Sequence[str], *, diverged: bool = False
) -> Errors:
    """Of two arrays (samples, channels), with a channel or more. NaN in `measured` is skipped."""
    measured, predicted = np.asfortranarray(measured), np.asfortranarray(predicted)
    seen = ~np.isnan(measured)
    counts = seen.sum(axis=0)
    if not counts.all():
        raise DataError(
            f"The output {names[int(counts.argmin())]!r} has no sample to score: after the ones "
            "that only set the state, all are missing. Give a longer record, or less warmup."
        )
    low, high = np.nanmin(measured, axis=0), np.nanmax(measured, axis=0)
    total_squares = np.where(low == high, 0, counts * np.nanvar(measured, axis=0))
    error = np.full(len(names), np.inf)
    if not diverged and np.isfinite(predicted[seen]).all():
        error = np.square(measured - predicted).sum(axis=0, where=seen)
    return _errors(error, total_squares, counts, np.maximum(-low, high), names)


def _state_errors(
    model: Coefficients, pairs: Sequence[tuple[Stacked, Array]], diverged: bool = False
) -> Errors:
    """Of each x against its ψ†(z), of which only a block exists at a time."""
    parts = (streaming.compare(model.projection, x, z[: x.shape[0]]) for x, z in pairs)
    moments, error = next(parts)
    for more, squares in parts:
        moments, error = moments + more, error + squares
    total_squares = np.where(moments.low == moments.high, 0, moments.squares)
    error = np.full(len(error), np.inf) if diverged else error
    return _errors(
        error, total_squares, np.full(len(error), moments.count), moments.peak, model.x_names
    )


def _errors(
    error: Array, total_squares: Array, counts: Array, peak: Array, names: Sequence[str]
) -> Errors:
    """From each channel's sums of squares over its `counts` samples, and its largest magnitude."""
    rounding = counts * (1e-9 * np.where(peak > 0, peak, peak.max() or 1.0)) ** 2
    rmse, bfr = (
        np.sqrt(error.sum() / counts.sum()),
        _bfr(error.sum(), total_squares.sum(), rounding.sum()),
    )
    channels = np.sqrt(error / counts), _bfr(error, total_squares, rounding)
    return Errors(float(rmse), float(bfr), *channels, names)


def _bfr(error: Array, total_squares: Array, rounding: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        fit = np.maximum(1 - np.sqrt(error / total_squares), 0)
    return 100.0 * np.where(total_squares > 0, fit, error <= rounding)


def score(model: Coefficients, data: Dataset, steps: float | None, warmup: int) -> Score:
    """See `Model.score`."""
    check_matches(data, model._layout, "the model")
    ahead = replay.checked_steps(model, steps)
    if not data.ordered:
        if whole_number("warmup", warmup, 0) or encoding.first_sample(model):
            raise DataError("Unordered transitions have no past samples for lags or warmup.")
        if steps is not None and 1 < ahead < math.inf:
            raise DataError(f"Unordered transitions reach one step ahead, not {ahead}.")
        return _one_step(model, data)
    runs = replay.runs(model, data, warmup, ahead)
    starts = [len(record) - len(run.u) for record, run in zip(data.experiments, runs, strict=True)]
    diverged, x, y = any(run.diverged for run in runs), None, None
    if model.n_outputs and data.n_outputs:
        predicted = np.vstack([run.y for run in runs])
        y = errors_of(_measured_outputs(data, runs), predicted, model.y_names, diverged=diverged)
    if not model.projection.from_past:
        pairs = [
            (Stacked([record.x], 1, first=starts[i], name=states_label(i, len(runs))), runs[i].z)
            for i, record in enumerate(data.experiments)
        ]
        x = _state_errors(model, pairs, diverged)
    return Score(x, y, runs, data, min(starts), ahead)


def warn_if_wild(result: Score) -> None:
    """Tell of a few measurements, far beyond all that the model gives, that decide the score."""
    if result.y is None or result.diverged or not result.runs:
        return
    measured = _measured_outputs(result.data, result.runs)
    predicted, names = np.vstack([run.y for run in result.runs]), result.y.names
    misses = np.abs(measured - predicted)
    usual = _WILD * np.nanquantile(misses, 0.9, axis=0, method="lower")
    is_wild = misses > np.maximum(usual, np.nanstd(predicted, axis=0) + result.y.channel_rmse)
    if not is_wild.any():
        return
    without = errors_of(np.where(is_wild, np.nan, measured), predicted, names)
    if (gains := without.channel_bfr - result.y.channel_bfr).max() > _DECISIVE:
        i = int(gains.argmax())
        warn(
            f"The score of {names[i]} hangs on {counted(int(is_wild[:, i].sum()), 'sample')}, such "
            f"as the value {measured[np.nanargmax(misses[:, i]), i]:.6g}. Without them its BFR "
            f"would be {without.channel_bfr[i]:.2f}%. If they are wild, and no events that the "
            "model misses, set them to NaN.",
            DataWarning,
        )


def _measured_outputs(data: Dataset, runs: Sequence[simulation.Simulation]) -> Array:
    """y along all the runs, with NaN too where they have no prediction."""
    if not data.ordered:
        return data.y
    pairs = zip(data.experiments, runs, strict=True)
    return np.vstack(
        [np.where(run._skipped[:, None], np.nan, record.y[-len(run.u) :]) for record, run in pairs]
    )


def _one_step(model: Coefficients, data: Dataset) -> Score:
    record, y = data.experiments[0], None
    states = encoding.encode(model.projection, Stacked([record.x], 1))
    parts = (slice(k, k + _STEPS_AT_ONCE) for k in range(0, len(record), _STEPS_AT_ONCE))
    u = record._exogenous
    out = np.vstack([systems.advance(model, states[rows], u[rows]) for rows in parts])
    x = _state_errors(model, [(Stacked([record.x_next], 1, name="x_next"), out[:, : model.order])])
    if model.n_outputs and data.n_outputs:
        y = errors_of(record.y, out[:, model.order :], model.y_names)
    return Score(x, y, (), data, 0, 1)
