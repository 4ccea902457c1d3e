"""The paper's normalisation by largest magnitudes."""

import numpy as np
from numpy.typing import NDArray

from pyrolpv.data.arrays import Array

# A channel this much smaller than the largest of its signal is zero up to rounding.
_NEGLIGIBLE = 1e-9


def peaks(values: Array, reference: float = 0.0) -> tuple[Array, NDArray[np.bool_]]:
    """N⁻¹, the largest magnitude in each column, and which columns are more than rounding error.

    The others get the signal's largest scale (or `reference`), so they stay negligible.
    """
    peak = np.abs(values).max(axis=0)
    largest = max(peak.max(initial=0), reference)
    live = peak > _NEGLIGIBLE * largest
    return np.where(live, peak, largest or 1.0), live
