"""A projection that was learned on a few coordinates of the state, carried back to the state."""

from dataclasses import replace

import numpy as np

from pyrolpv.data.arrays import Array
from pyrolpv.model.projection import Projection


def lifted(small: Projection, offset: Array, analysis: Array, synthesis: Array) -> Projection:
    """`small` acts on c = analysisᵀ (s - offset), from which s ≈ offset + synthesis c.

    Both matrices are (n_s, r), with analysisᵀ synthesis = I.
    """
    encoder, decoder = small.encoder, small.decoder
    return replace(
        small,
        Q=synthesis @ small.Q,
        W=analysis @ small.W,
        x_offset=offset + synthesis @ small.x_offset,
        encoder=encoder and encoder.after(analysis.T, offset, np.ones(len(offset))),
        decoder=decoder and decoder.then(synthesis, np.zeros(len(offset))),
    )
