"""Figures of a family of linear systems: Bode plots, pole maps and step responses."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyrolpv.plotting.canvas import frequency_label, literal, panels, shade, time_label

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A zero on the unit circle would otherwise flatten the rest of a magnitude plot.
_DEEPEST_DB = 160


@dataclass(frozen=True)
class Shades:
    """Tells a family's members apart by a colour scale of `values` (members,)."""

    name: str
    values: NDArray


class Limits(NamedTuple):
    """The edges of a Bode plot's bands, each in the shape of its curves."""

    lowest_db: NDArray
    highest_db: NDArray
    lowest_deg: NDArray
    highest_deg: NDArray


@dataclass(frozen=True)
class Pairs:
    """The first half of the members is drawn solid, and the second dashed in the same colours."""

    first: str
    second: str


#: A colour scale, two halves, a legend entry for each member, or nothing.
Key = Shades | Pairs | Sequence[str] | None


def bode(
    frequency: NDArray,
    unit: str,
    decibels: NDArray,
    degrees: NDArray,
    outputs: Sequence[str],
    inputs: Sequence[str],
    key: Key,
    title: str,
    *,
    time_unit: str = "s",
    limits: Limits | None = None,
    ends: NDArray | None = None,
) -> "Figure":
    """Magnitude above phase, each (members, outputs, inputs, frequencies), for every channel.

    Each output's panels are shaded beyond its entry of `ends` (outputs,).
    """
    single = len(outputs) == len(inputs) == 1
    figure, axes = panels(2 * len(outputs), len(inputs), size=_size(inputs, 2.4 if single else 1.5))
    styles = _styles(key, len(decibels))
    for i, j in np.ndindex(len(outputs), len(inputs)):
        upper, lower = axes[2 * i, j], axes[2 * i + 1, j]
        _curves(upper, frequency, decibels[:, i, j], styles)
        _curves(lower, frequency, degrees[:, i, j], styles)
        upper.set_title(_channel(inputs[j], outputs[i]), fontsize="medium")
        upper.set_xscale("log")
        lower.yaxis.get_major_locator().set_params(steps=[1, 1.5, 3, 4.5, 9, 10])
        # A pendulum's phase stays near -180°, which would be drawn as an offset from that.
        lower.ticklabel_format(axis="y", useOffset=False)
        finite = decibels[:, i, j][np.isfinite(decibels[:, i, j])]
        if not finite.size:
            upper.text(0.5, 0.5, "no response", ha="center", va="center", transform=upper.transAxes)
        elif np.ptp(finite) > _DEEPEST_DB:
            upper.set_ylim(finite.max() - _DEEPEST_DB, finite.max() + 10)
        if ends is not None and ends[i] < 0.99 * frequency[-1]:
            for panel in (upper, lower):
                panel.axvspan(ends[i], frequency[-1], color="0.85", alpha=0.7, lw=0, zorder=3)
        if limits is not None:
            edges, colours = Limits(*(v[:, i, j] for v in limits)), [s["color"] for s in styles]
            shade(upper, frequency, edges.lowest_db, edges.highest_db, colours)
            shade(lower, frequency, edges.lowest_deg, edges.highest_deg, colours)
    for row, panel in enumerate(axes[:, 0]):
        panel.set_ylabel("phase (deg)" if row % 2 else "magnitude (dB)")
    for panel in axes[-1]:
        panel.set_xlabel(frequency_label(time_unit, unit == "Hz"))
    if ends is not None and ends.min() < 0.99 * frequency[-1]:
        title += " (grey: beyond what the records tell)"
    return _finish(figure, axes, key, title)


def step_responses(
    t: NDArray,
    y: NDArray,
    outputs: Sequence[str],
    inputs: Sequence[str],
    key: Key,
    title: str,
    *,
    time_unit: str = "s",
) -> "Figure":
    """`y` (members, outputs, inputs, times) against `t`."""
    figure, axes = panels(len(outputs), len(inputs), size=_size(inputs, 1.4 + 1.8 / len(outputs)))
    styles = _styles(key, len(y))
    for (i, j), panel in np.ndenumerate(axes):
        _curves(panel, t, y[:, i, j], styles)
        panel.set_title(_channel(inputs[j], outputs[i]), fontsize="medium")
    for name, panel in zip(outputs, axes[:, 0], strict=True):
        panel.set_ylabel(literal(name))
    for panel in axes[-1]:
        panel.set_xlabel(time_label(time_unit))
    return _finish(figure, axes, key, title)


def pole_map(poles: NDArray, key: Shades | None, title: str) -> "Figure":
    """`poles` (members, order) in the whole unit disc, and enlarged beside it."""
    figure, axes = panels(1, 2, size=(4.6, 3.7), sharex=False)
    circle = np.exp(1j * np.linspace(-np.pi, np.pi, 4001))
    colours = np.repeat([style["color"] for style in _styles(key, len(poles))], poles.shape[1], 0)
    for panel in axes[0]:
        panel.plot(circle.real, circle.imag, c="0.3", lw=1)
        panel.scatter(poles.real, poles.imag, c=colours, marker="x", s=22, lw=1, zorder=3)
        panel.set(xlabel="real part", ylabel="imaginary part", aspect="equal")
    reach = 1.1 * max(1.0, np.abs(poles).max())
    axes[0, 0].set(xlim=(-reach, reach), ylim=(-reach, reach))
    axes[0, 0].set_title("with the unit circle", fontsize="medium")
    left, right = poles.real.min(), max(poles.real.max(), 1.0)
    centre, half = (left + right) / 2, 1.1 * max((right - left) / 2, poles.imag.max(), 1e-6)
    axes[0, 1].set(xlim=(centre - half, centre + half), ylim=(-half, half))
    axes[0, 1].set_title("enlarged", fontsize="medium")
    axes[0, 1].locator_params(nbins=5)
    return _finish(figure, axes, key, title)


def _size(inputs: Sequence[str], height: float) -> tuple[float, float]:
    return 3.0 + 4.5 / len(inputs), height


def _channel(source: str, target: str) -> str:
    return f"{literal(source)} → {literal(target)}"


def _scale(key: Shades) -> Any:
    from matplotlib import cm, colors

    return cm.ScalarMappable(colors.Normalize(key.values.min(), key.values.max()), "viridis")


def _styles(key: Key, count: int) -> list[dict[str, Any]]:
    if isinstance(key, Shades):
        return [{"color": colour, "lw": 1} for colour in _scale(key).to_rgba(key.values)]
    if isinstance(key, Pairs):
        looks = {"lw": 2.4, "alpha": 0.45}, {"lw": 1.2, "ls": "--"}
        return [{"color": f"C{i}", **look} for look in looks for i in range(count // 2)]
    if key is None:
        return [{"color": "C0"}] * count
    return [{"color": f"C{i}", "ls": "--" if i % 2 else "-"} for i in range(count)]


def _curves(panel: Any, x: NDArray, rows: NDArray, styles: list[dict[str, Any]]) -> None:
    for row, style in zip(rows, styles, strict=True):
        panel.plot(x, row, marker="o" if len(x) == 1 else "", **style)
    panel.margins(x=0)


def _finish(figure: "Figure", axes: Any, key: Key, title: str) -> "Figure":
    if isinstance(key, Shades):
        slimness = 5 * figure.get_figheight()
        figure.colorbar(_scale(key), ax=axes, label=literal(key.name), aspect=slimness, pad=0.02)
    elif isinstance(key, Pairs):
        lines = axes[0, 0].lines
        examples, labels = [lines[0], lines[len(lines) // 2]], [key.first, key.second]
        figure.legend(examples, labels, loc="outside lower center", ncols=2)
    elif key is not None:
        figure.legend(axes[0, 0].lines, key, loc="outside lower center", ncols=len(key))
    figure.suptitle(literal(title), wrap=True)
    figure.align_ylabels()
    return figure
