"""Figures of a fit: singular values, training loss, and a simulation against data."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from pyrolpv.errors import DataError
from pyrolpv.plotting.canvas import literal, panels, shade, time_label

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PANELS = 6
_MOST_OUTPUT_PANELS, _MOST_INPUT_PANELS = 12, 4


def singular_values(values: NDArray, order: int) -> "Figure":
    """`values` (count,) relative to the first, with the first `order` marked as kept."""
    if not len(values):
        raise DataError("This projection was given, not learned: it has no singular values.")
    figure, ((axes,),) = panels(1, size=(6.5, 3.2))
    shown = np.maximum(values[: max(30, 2 * order)] / values[0], 1e-17)
    index = np.arange(1, len(shown) + 1)
    axes.semilogy(index[:order], shown[:order], "o", label=f"kept (order {order})")
    if len(shown) > order:
        axes.semilogy(index[order:], shown[order:], "o", mfc="none", c="0.45", label="left out")
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.set(xlabel="mode", ylabel="singular value / largest")
    axes.legend()
    return figure


def scheduling_loss(errors: Mapping[int, NDArray], order: int, n_p: int, measure: str) -> "Figure":
    """For each order, a velocity form's errors with 0, 1, ... variables, as shares of `measure`."""
    figure, axes = panels(1, size=(6.0, 2.9))
    panel = axes[0, 0]
    for size, row in errors.items():
        counts = np.flatnonzero(np.isfinite(row))
        percent = np.maximum(100 * row[counts], 1e-6)
        panel.semilogy(counts, percent, "o-", mfc="w", label=f"order {size}")
    panel.semilogy(n_p, max(100 * errors[order][n_p], 1e-6), "ko", label="this form")
    panel.set_xticks(range(len(errors[order])))
    panel.set(xlabel="scheduling variables", ylabel="error (%)")
    panel.set_title(f"The error as a share of {measure}", fontsize="medium")
    panel.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def training_loss(
    names: Sequence[str],
    losses: Sequence[NDArray],
    validation: NDArray,
    kept: Sequence[bool],
    on_all_data: Sequence[bool] | bool = False,
) -> "Figure":
    """The stages' losses one after another and, where measured, their held-out errors."""
    if not names:
        raise DataError("This model has no record of its training.")
    judged = bool(np.isfinite(validation).any())
    figure, axes = panels(2 if judged else 1, size=(8.5, 2.8))
    ends = np.cumsum([len(loss) for loss in losses])
    kinds = [name.partition(",")[0] for name in names]
    colours = {kind: f"C{i}" for i, kind in enumerate(dict.fromkeys(kinds))}
    lines = {}
    for kind, loss, end in zip(kinds, losses, ends, strict=True):
        steps, marker = np.arange(end - len(loss), end) + 1, "." if len(loss) < 3 else ""
        if len(loss):
            (lines[kind],) = axes[0, 0].semilogy(steps, loss, c=colours[kind], marker=marker)
    axes[0, 0].set_ylabel("training loss (normalised)")
    if lines:
        axes[0, 0].legend(lines.values(), lines, loc="upper left", bbox_to_anchor=(1, 1))
    if judged:
        seen = np.logical_or.accumulate(np.broadcast_to(on_all_data, len(names)))
        best, rest = np.array(kept) & ~seen, ~np.array(kept) & ~seen
        axes[1, 0].semilogy(ends[best], validation[best], "o-", c="k", label="best so far")
        axes[1, 0].semilogy(ends[rest], validation[rest], "x", c="0.5", label="not kept")
        if seen.any():
            label = "no longer held out"
            axes[1, 0].semilogy(ends[seen], validation[seen], "o", c="0.5", mfc="w", label=label)
        axes[1, 0].set_ylabel("relative held-out error")
        axes[1, 0].legend(loc="upper left", bbox_to_anchor=(1, 1))
    axes[-1, 0].set_xlabel("checks of the loss, stage after stage")
    return figure


def time_series(
    t: NDArray,
    simulated: NDArray,
    measured: NDArray | None,
    names: Sequence[str],
    inputs: NDArray,
    input_names: Sequence[str],
    p: NDArray | None = None,
    *,
    time_unit: str = "s",
    legend: str = "model",
    band: tuple[NDArray, NDArray] | None = None,
) -> "Figure":
    """A panel for each column of `simulated` (N, channels), then the inputs, and then p.

    `legend` is what to call `simulated`. It and `measured` may have gaps of NaN. `band` is a
    lower and an upper limit for it, which may be infinite.
    """
    groups: list[tuple[str, NDArray, Sequence[str]]] = []
    if p is not None and p.size:
        groups.append(("scheduling", p, [f"p{i + 1}" for i in range(p.shape[1])]))
    if 0 < inputs.shape[1] <= _MOST_INPUT_PANELS:
        # Inputs differ in units, and one would flatten another on a shared axis.
        groups[:0] = [(name, inputs[:, [i]], ()) for i, name in enumerate(input_names)]
    elif inputs.size:
        groups.insert(0, ("inputs", inputs, input_names))
    all_names, names = names, names[:_MOST_OUTPUT_PANELS]
    figure, axes = panels(len(names) + len(groups), size=(8.5, 1.8))
    for i, name in enumerate(names):
        panel = axes[i, 0]
        if measured is not None and not np.isnan(measured[:, i]).all():
            panel.plot(
                t, measured[:, i], c="0.65", lw=2.5, label="data", **_dots(measured[:, i], 4)
            )
            low, high = np.nanmin(measured[:, i]), np.nanmax(measured[:, i])
            # A run that explodes would otherwise flatten the data to a line.
            if high > low and (np.abs(simulated[:, i] - low) > 10 * (high - low)).any():
                panel.set_ylim(2 * low - high, 2 * high - low)
        panel.plot(t, simulated[:, i], c="C0", lw=1.2, label=legend, **_dots(simulated[:, i], 1.5))
        if band is not None:
            shade(panel, t, band[0].T[[i]], band[1].T[[i]], ["C0"], "95% band")
        panel.set_ylabel(literal(name))
    axes[0, 0].legend(loc="upper left", bbox_to_anchor=(1, 1))
    if len(names) < len(all_names):
        axes[0, 0].set_title(f"The first {len(names)} of {len(all_names)} outputs")
    for panel, (title, values, labels) in zip(axes[len(names) :, 0], groups, strict=True):
        lines = panel.plot(t, values, lw=1, drawstyle="steps-post")
        panel.set_ylabel(literal(title))
        if 0 < len(labels) <= 12:
            texts, columns = list(map(literal, labels)), 2 if len(labels) > 6 else 1
            panel.legend(lines, texts, loc="upper left", bbox_to_anchor=(1, 1), ncols=columns)
    axes[-1, 0].set_xlabel(time_label(time_unit))
    figure.align_ylabels()
    return figure


def _dots(values: NDArray, size: float) -> dict[str, Any]:
    """The style that marks the samples between two gaps, which a line does not show."""
    gaps = np.pad(np.isnan(values), 1, constant_values=True)
    lone = gaps[:-2] & ~gaps[1:-1] & gaps[2:]
    return {"marker": "o", "ms": size, "markevery": lone} if lone.any() else {}


def size_sweep(
    orders: Sequence[int], n_scheduling: Sequence[int], errors: NDArray, chosen: tuple[int, int]
) -> "Figure":
    """`errors` (orders, n_scheduling) against the order, with the `chosen` pair ringed."""
    figure, ((axes,),) = panels(1, size=(7.5, 3.4))
    for i, (n_p, column) in enumerate(zip(n_scheduling, errors.T, strict=True)):
        shown, diverged = np.where(np.isfinite(column), column, np.nan), np.isinf(column)
        axes.plot(orders, shown, "o-", c=f"C{i}", label=f"n_scheduling = {n_p}")
        top = np.full(diverged.sum(), 0.97)
        axes.plot(
            np.array(orders)[diverged], top, "x", c=f"C{i}", transform=axes.get_xaxis_transform()
        )
    if np.isinf(errors).any():
        axes.plot([], [], "kx", label="diverged")
    best = errors[list(orders).index(chosen[0]), list(n_scheduling).index(chosen[1])]
    axes.plot(chosen[0], best, "ko", ms=14, mfc="none", label="best for its size")
    axes.set(xlabel="order", ylabel="relative held-out error", xticks=orders)
    if np.isfinite(errors).any():
        axes.set_yscale("log")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure
