"""The scheduling values inside their box."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import ConvexHull

from pyrolpv.plotting.canvas import panels
from pyrolpv.plotting.fitting import MOST_PANELS

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def scheduling_box(
    bounds: NDArray, samples: NDArray, run: NDArray | None, vertices: NDArray | None
) -> "Figure":
    """`samples`, `run` and a polytope, each (rows, n_p), in `bounds` (n_p, 2), for every pair."""
    count = min(len(bounds), MOST_PANELS)
    if count == 1:
        figure, axes = panels(1, size=(6.5, 3.0))
        _histogram(axes[0, 0], bounds[0], samples[:, 0], None if run is None else run[:, 0])
    else:
        pairs = [(i, j) for j in range(count) for i in range(j)]
        columns = min(len(pairs), 3 if count < 5 else 5)
        side = 3.2 if columns > 1 else 5.0
        figure, axes = panels(len(pairs) // columns, columns, size=(side, side - 0.2), sharex=False)
        for panel, (i, j) in zip(axes.flat, pairs, strict=True):
            panel.plot(bounds[i, [0, 1, 1, 0, 0]], bounds[j, [0, 0, 1, 1, 0]], "k", label="box")
            panel.plot(samples[:, i], samples[:, j], ".", c="C0", ms=4, label="training data")
            if vertices is not None:
                # The joggle lets a flat polytope have an outline too.
                corners = ConvexHull(vertices[:, [i, j]], qhull_options="QJ").vertices
                outline = vertices[np.r_[corners, corners[0]]]
                panel.plot(outline[:, i], outline[:, j], c="C2", lw=1, label="polytope")
            if run is not None:
                panel.plot(run[:, i], run[:, j], c="C1", lw=1, label="simulation")
            panel.set(xlabel=f"p{i + 1}", ylabel=f"p{j + 1}")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    shown = f" (the first {count} of {len(bounds)} variables)" if count < len(bounds) else ""
    figure.suptitle(f"Scheduling box{shown}")
    return figure


def _histogram(panel: Any, bounds: NDArray, samples: NDArray, run: NDArray | None) -> None:
    groups = {"training data": samples} | (
        {} if run is None else {"simulation": run[~np.isnan(run)]}
    )
    edges = np.histogram_bin_edges(np.concatenate([bounds, *groups.values()]), 30)
    panel.vlines(bounds, 0, 1, "k", transform=panel.get_xaxis_transform(), label="box")
    for label, values in groups.items():
        share = np.histogram(values, edges)[0] / max(len(values), 1)
        panel.stairs(100 * share, edges, fill=values is samples, lw=1.5, label=label)
    panel.set(xlabel="p1", ylabel="share of samples (%)")
