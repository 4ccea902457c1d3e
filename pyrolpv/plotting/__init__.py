"""Figures from plain arrays. matplotlib is imported only when one is drawn."""

from pyrolpv.plotting.box import scheduling_box
from pyrolpv.plotting.canvas import frequency_label
from pyrolpv.plotting.design import closed_loop, correlations, estimates, sensitivities
from pyrolpv.plotting.exploring import exploration, loop_steps, planned_inputs
from pyrolpv.plotting.fitting import (
    MOST_PANELS,
    scheduling_loss,
    singular_values,
    size_sweep,
    time_series,
    training_loss,
)
from pyrolpv.plotting.frozen import Limits, Pairs, Shades, bode, pole_map, step_responses

__all__ = [
    "MOST_PANELS",
    "Limits",
    "Pairs",
    "Shades",
    "bode",
    "closed_loop",
    "correlations",
    "estimates",
    "exploration",
    "frequency_label",
    "loop_steps",
    "planned_inputs",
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
