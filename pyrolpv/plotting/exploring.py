"""Figures of experiments on a simulator."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from pyrolpv.plotting.canvas import literal, panels, time_label
from pyrolpv.plotting.fitting import MOST_PANELS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS, _MOST_SIGNALS = 3, 11


def exploration(
    samples: NDArray, errors: NDArray, covered: Mapping[str, tuple[tuple[float, float], NDArray]]
) -> "Figure":
    """`errors` against `samples` (rounds,), and for each signal its samples within its range."""
    shown = list(covered.items())[:_MOST_SIGNALS]
    columns = len(shown) + 1 if len(shown) <= _COLUMNS else _COLUMNS
    figure, axes = panels(
        math.ceil((len(shown) + 1) / columns), columns, size=(2.7, 2.2), sharex=False
    )
    first, *others = axes.flat
    first.set(xlabel="samples learned from", ylabel="error on new runs (%)")
    if len(samples):
        first.loglog(samples, 100 * np.maximum(errors, 1e-12), "o-")
        first.set_xticks(samples, [f"{count:,}" for count in samples])
        first.set_yticks(100 * errors, [f"{100 * error:.2g}" for error in errors])
        first.minorticks_off()
        first.margins(0.15)
    for panel, (name, (ends, values)) in zip(others, shown, strict=False):
        panel.hist(values, 20, weights=np.full(len(values), 100 / len(values)), color="C1")
        for end in filter(math.isfinite, ends):
            panel.axvline(end, c="0.3", ls=":")
        panel.set(xlabel=literal(name), ylabel="samples (%)")
    for panel in others[len(shown) :]:
        panel.remove()
    figure.suptitle("The error, and what the runs cover of each range (dotted)")
    return figure


def loop_steps(t: NDArray, curves: NDArray, outputs: Sequence[str]) -> "Figure":
    """`curves` (places, outputs, N), which go from 0 to 1."""
    figure, axes = panels(min(len(outputs), MOST_PANELS), size=(7.5, 2.2))
    for i, panel in enumerate(axes[:, 0]):
        panel.plot(t, curves[:, i].T, lw=1.2)
        panel.axhline(1, c="k", ls="--", lw=1)
        panel.set_ylabel(f"{literal(outputs[i])} / step")
    axes[-1, 0].set_xlabel(time_label("s"))
    figure.suptitle("Steps of the references, at places over the simulator's envelope")
    return figure


def planned_inputs(t: NDArray, u: NDArray, names: Sequence[str]) -> "Figure":
    """u (runs, N, n_u)."""
    figure, axes = panels(min(len(names), MOST_PANELS))
    for i, panel in enumerate(axes[:, 0]):
        panel.plot(t, u[:, :, i].T, drawstyle="steps-post", lw=1)
        panel.set_ylabel(literal(names[i]))
    labels = [f"run {number + 1}" for number in range(len(u))]
    axes[0, 0].legend(labels, loc="upper left", bbox_to_anchor=(1, 1))
    axes[-1, 0].set_xlabel(time_label("s"))
    return figure
