"""The leading singular vectors of the state snapshots."""

from collections.abc import Sequence

import numpy as np

from pyrolpv.data.arrays import Array, Snapshots
from pyrolpv.data.blocks import row_blocks

#: Singular values below this share of the largest are taken for rounding error.
RANK_TOLERANCE = 1e-12


def principal_axes(
    arrays: Sequence[Snapshots], offset: Array, weights: Array, count: int
) -> tuple[Array, Array]:
    """The SVD of the rows (s - offset) * weights of all `arrays`.

    Returns:
        Orthonormal axes (n_s, r), where r is `count` or the rank if that is less, and at least
        r singular values.
    """
    triangle = np.empty((0, len(offset)))
    for x in arrays:
        for _, block in row_blocks(x):
            triangle = np.linalg.qr(np.vstack([triangle, (block - offset) * weights]), mode="r")
    _, values, axes = np.linalg.svd(triangle, full_matrices=False)
    axes = axes[: min(count, int((values > RANK_TOLERANCE * values[0]).sum()))]
    signs = np.sign(axes[np.arange(len(axes)), np.abs(axes).argmax(axis=1)])
    return axes.T * signs, values
