"""Figures of observers and controllers."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from pyrolpv.plotting.canvas import frequency_label, literal, panels, time_label
from pyrolpv.plotting.fitting import MOST_PANELS

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def estimates(
    t: NDArray,
    time_unit: str,
    values: NDArray,
    std: NDArray,
    measured: Sequence[NDArray | None],
    names: Sequence[str],
) -> "Figure":
    """A panel for each column of `values` (N, signals), with its band and any measurement."""
    figure, axes = panels(len(names), size=(8.5, 1.9))
    for i, (panel, name) in enumerate(zip(axes[:, 0], names, strict=True)):
        if measured[i] is not None:
            panel.plot(t, measured[i], ".", c="0.6", ms=3, label="measured")
        low, high = values[:, i] - 2 * std[:, i], values[:, i] + 2 * std[:, i]
        panel.fill_between(t, low, high, alpha=0.25, lw=0, label="±2 std")
        panel.plot(t, values[:, i], c="C0", lw=1.2, label="estimate")
        panel.set_ylabel(literal(name))
    axes[0, 0].legend(loc="upper left", bbox_to_anchor=(1, 1))
    axes[-1, 0].set_xlabel(time_label(time_unit))
    figure.align_ylabels()
    return figure


def closed_loop(
    t: NDArray, time_unit: str, y: NDArray, reference: NDArray, outputs: Sequence[str],
    u: NDArray, limits: NDArray, inputs: Sequence[str], plant: str,
) -> "Figure":  # fmt: skip
    """A panel for each column of y beside its `reference`, and of u with the limits it meets."""
    outputs, inputs = outputs[:MOST_PANELS], inputs[:MOST_PANELS]
    figure, axes = panels(len(outputs) + len(inputs), size=(8.5, 1.7))
    for i, name in enumerate(outputs):
        axes[i, 0].plot(t, reference[:, i], "k--", lw=1, drawstyle="steps-post", label="reference")
        axes[i, 0].plot(t, y[:, i], c="C0", label=plant)
        axes[i, 0].set_ylabel(literal(name))
    for i, (panel, name) in enumerate(zip(axes[len(outputs) :, 0], inputs, strict=True)):
        panel.plot(t, u[:, i], c="C1", drawstyle="steps-post")
        for limit in limits[i, np.isin(limits[i], u[:, i])]:
            panel.axhline(limit, c="0.4", ls=":")
        panel.set_ylabel(literal(name))
    axes[0, 0].legend(loc="upper left", bbox_to_anchor=(1, 1))
    axes[-1, 0].set_xlabel(time_label(time_unit))
    figure.align_ylabels()
    return figure


def correlations(
    lags: NDArray, curves: NDArray, limits: NDArray, outputs: Sequence[str], inputs: Sequence[str]
) -> "Figure":
    """`curves` (outputs, 1 + inputs, lags) of each error with its own past and with each input."""
    titles = ["its own past", *map(literal, inputs)][:MOST_PANELS]
    figure, axes = panels(min(len(outputs), MOST_PANELS), len(titles), size=(4.0, 2.0))
    for (i, j), panel in np.ndenumerate(axes):
        shown = slice(0 if j else 1, None)
        panel.axhspan(-limits[i, j], limits[i, j], color="C0", alpha=0.15, lw=0)
        panel.vlines(lags[shown], 0, curves[i, j, shown], lw=1)
        panel.plot(lags[shown], curves[i, j, shown], "o", ms=3)
        panel.set_title(f"error in {literal(outputs[i])}, with {titles[j]}", fontsize="medium")
    for panel in axes[:, 0]:
        panel.set_ylabel("correlation")
    for panel in axes[-1]:
        panel.set_xlabel("lag (samples)")
    figure.suptitle("Pure noise stays inside the bands")
    return figure


def sensitivities(
    omega: NDArray, time_unit: str, S: NDArray, T: NDArray, bandwidths: NDArray, gain: NDArray,
    phase: NDArray, along: tuple[str, NDArray] | None, names: Sequence[str],
) -> "Figure":  # fmt: skip
    """For each loop the magnitudes (members, loops, frequencies), and margins (members, loops)."""
    figure, axes = panels(min(len(names), MOST_PANELS), 3, size=(3.6, 2.6), sharex=False)
    name, places = along or ("", np.zeros(len(S)))
    for i, (curves, gains, phases) in enumerate(axes):
        for magnitudes, colour, label in (
            (S, "C0", "S, sensitivity"),
            (T, "C1", "T, complementary"),
        ):
            decibels = 20 * np.log10(np.maximum(magnitudes[:, i].T, 1e-9))
            curves.semilogx(omega, decibels, c=colour, lw=0.8, alpha=0.6)[0].set_label(label)
        curves.axvline(bandwidths[i], c="0.3", ls=":", label="bandwidth")
        curves.set(
            xlabel=frequency_label(time_unit),
            ylabel=f"{literal(names[i])}\nmagnitude (dB)",
        )
        curves.set(xlim=omega[[0, -1]], ylim=(-45, None))
        gains.plot(places, 20 * np.log10(gain[:, i]), "o", ms=4)
        phases.plot(places, phase[:, i], "o", ms=4)
        for panel, label in ((gains, "gain margin (dB)"), (phases, "phase margin (deg)")):
            panel.set(xlabel=literal(name), ylabel=label)
            panel.set_ylim(0, 1.1 * panel.get_ylim()[1])
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.suptitle("Frozen loops")
    return figure
