"""Figures from plain arrays. matplotlib is imported only when one is drawn."""

from pyrolpv.plotting.fitting import MOST_PANELS, singular_values, time_series, training_loss

__all__ = ["MOST_PANELS", "singular_values", "time_series", "training_loss"]
