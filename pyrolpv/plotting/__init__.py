"""Figures from plain arrays. matplotlib is imported only when one is drawn."""

from pyrolpv.plotting.box import scheduling_box
from pyrolpv.plotting.canvas import frequency_label
from pyrolpv.plotting.design import closed_loop, correlations, estimates, sensitivities
from pyrolpv.plotting.fitting import (
    MOST_PANELS,
    scheduling_loss,
    singular_values,
    size_sweep,
    time_series,
    training_loss,
)
from pyrolpv.plotting.frozen import Limits, Shades, bode, pole_map, step_responses

__all__ = [
    "MOST_PANELS",
    "Limits",
    "Shades",
    "bode",
    "closed_loop",
    "correlations",
    "estimates",
    "frequency_label",
    "pole_map",
    "scheduling_box",
    "scheduling_loss",
    "sensitivities",
    "singular_values",
    "size_sweep",
    "step_responses",
    "time_series",
    "training_loss",
]
