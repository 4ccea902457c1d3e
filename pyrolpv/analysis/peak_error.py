"""How far the frequency responses of some linear systems lie from those of others."""

import numpy as np

from pyrolpv.analysis import transfer
from pyrolpv.data.arrays import Array
from pyrolpv.model.affine import Affine

# In radians a sample. Responses are taken this far outside the unit circle, where an integrator's
# is finite.
_SLOWEST = 1e-4
_ANGLES = np.geomspace(_SLOWEST, np.pi, 60)


class Gaps:
    """Measures against the systems `exact` (samples, order+n_y, order+n_u), once `normalised`.

    A gap is the largest difference in an output's response to any input, as a share of the peak of
    that output's responses. Each input has the size of its range. `+pyrolpv` has a twin of this.
    """

    def __init__(self, exact: Array, order: int) -> None:
        poles = np.linalg.eigvals(exact[:, :order, :order])
        # The poles' own angles catch the resonances that are too sharp for the grid.
        angles = np.hstack([np.tile(_ANGLES, (len(exact), 1)), np.abs(np.angle(poles))])
        self.points = (1 + _SLOWEST) * np.exp(1j * angles)
        self.responses = transfer.responses(exact, order, self.points)
        self.peaks = np.abs(self.responses).max(axis=(1, 3))

    def __call__(self, others: Array, order: int) -> Array:
        """(samples,) the gap of each of `others`, which have that order, in its worst output."""
        gaps = np.abs(transfer.responses(others, order, self.points) - self.responses).max(
            axis=(1, 3)
        )
        return (gaps / np.where(self.peaks > 0, self.peaks, 1)).max(axis=1)


def normalised(model: Affine, M: Array) -> Array:
    """M with z and u of size one. z stands in for missing outputs, and its rows for inputs."""
    M = model._scaled(M)
    if M.shape[-2] == model.order:
        M = np.concatenate([M, np.broadcast_to(np.eye(*M.shape[-2:]), M.shape)], axis=-2)
    if M.shape[-1] == model.order:
        M = np.concatenate([M, np.broadcast_to(np.eye(*M.shape[-2:]), M.shape)], axis=-1)
    return M
