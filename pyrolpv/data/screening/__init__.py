"""Faults of sensors and loggers, found before training: wild samples, held values and wraps."""

from pyrolpv.data.screening.screen import screened

__all__ = ["screened"]
