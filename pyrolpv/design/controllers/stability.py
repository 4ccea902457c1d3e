"""The one verdict on whether a frozen loop is stable, for the design and for its margins."""

import numpy as np

from pyrolpv.data.arrays import Array

#: A mode may grow at this share of the bandwidth. A large model has such spare modes, and so has a
#: plant with a state that ramps while the references are held.
_CREEP = 0.01
#: In a sample, less growth than this is rounding.
_ROUNDING = 1e-9


def growth(closed: Array) -> Array:
    """(loops,) the logarithm of the size of the largest pole of each state matrix."""
    return np.log(np.abs(np.linalg.eigvals(closed)).max(axis=1).clip(1e-300))


def is_stable(rates: Array, bandwidth: float) -> Array:
    """For rates of growth, and the lowest bandwidth, in the same unit of time."""
    return rates < _CREEP * bandwidth


def creeps(rates: Array, bandwidth: float, dt: float) -> Array:
    """Whether each counts as stable though it grows."""
    return is_stable(rates, bandwidth) & (rates * dt > _ROUNDING)


def in_words(rates: Array, bandwidth: float, dt: float, time_unit: str) -> str:
    """How the worst of some loops moves; `rates` and `bandwidth` are per `time_unit`."""
    worst, unit = float(rates.max()), f"/{time_unit}"
    if not is_stable(rates, bandwidth).all():
        return f"the worst grows at {worst:.2g} {unit}"
    if creeps(rates, bandwidth, dt).any():
        return (
            f"{np.count_nonzero(creeps(rates, bandwidth, dt))} have a mode that grows, at up to "
            f"{worst:.2g} {unit}, which is under 1% of the bandwidth"
        )
    if worst * dt > -_ROUNDING:
        return "the slowest mode neither grows nor decays"
    return f"the slowest mode decays at {-worst:.2g} {unit}"
