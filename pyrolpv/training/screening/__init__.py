"""Faults of sensors and loggers, found before training: wild samples, held values and wraps."""

from pyrolpv.training.screening.screen import screened, screens_states, without_wild_rows

__all__ = ["screened", "screens_states", "without_wild_rows"]
