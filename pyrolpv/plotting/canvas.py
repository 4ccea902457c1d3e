"""What all figures share."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def panels(
    rows: int, columns: int = 1, *, size: tuple[float, float] = (7.5, 2.0), sharex: bool = True
) -> tuple["Figure", Any]:
    """A figure with a (rows, columns) array of axes, each about `size` inches."""
    from matplotlib import pyplot

    inches = (size[0] * columns, size[1] * rows + 0.8)
    figure, axes = pyplot.subplots(
        rows, columns, figsize=inches, sharex=sharex, squeeze=False, layout="constrained"
    )
    for panel in axes.flat:
        panel.grid(alpha=0.3)
    return figure, axes


def shade(
    panel: Any, x: NDArray, lows: NDArray, highs: NDArray, colours: list[Any], label: str = ""
) -> None:
    """Fill bands (bands, points). One far wider than the curves runs off the panel."""
    bottom, top = panel.get_ylim()
    floor, ceiling = bottom - (top - bottom) / 4, top + (top - bottom) / 4
    lows, highs = np.maximum(lows, floor), np.minimum(highs, ceiling)
    for low, high, colour in zip(lows, highs, colours, strict=True):
        panel.fill_between(x, low, high, color=colour, alpha=0.25, lw=0, label=label)
    panel.set_ylim(np.nanmin(lows, initial=bottom), np.nanmax(highs, initial=top))


def time_label(time_unit: str) -> str:
    """The title of a time axis that counts "s" or "sample"."""
    return "time (s)" if time_unit == "s" else "time (samples)"


def frequency_label(time_unit: str, hertz: bool = False) -> str:
    """The title of a frequency axis, in radians or cycles per "s" or "sample"."""
    cycles = "Hz" if time_unit == "s" else "1/sample"
    return f"frequency ({cycles if hertz else f'rad/{time_unit}'})"


def literal(name: str) -> str:
    """A signal's name such that matplotlib neither typesets it nor hides it from a legend."""
    text = name.replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text
