"""ψ and ψ† against states that are not loaded, each in one pass."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyrolpv.data import blocks
from pyrolpv.data.arrays import Array
from pyrolpv.data.lags import Stacked
from pyrolpv.model.projection import Projection


def encode(projection: Projection, project: Callable[[Array, Array], Array]) -> Array:
    """ψ(s), (rows, n_z), given the pass `project(offset, matrix)` = (s - offset) @ matrix."""
    net, n_z = projection.encoder, projection.order
    if net is None:
        return project(projection.x_offset, projection.W)
    # The first layer is linear too, so one pass over the states serves both parts.
    first = net.weights[0] / net.input_scale
    both = project(projection.x_offset, np.hstack([projection.W, first.T]))
    inner = both[:, n_z:] + first @ (projection.x_offset - net.input_offset)
    return both[:, :n_z] + net.from_first_sums(inner)


def compare(projection: Projection, x: Stacked, z: Array) -> tuple[blocks.Moments, Array]:
    """The statistics of x (rows, n_x), and each channel's Σ (x - ψ†(z))²."""
    own = slice(x.shape[1])
    offset, basis, net = projection.x_offset[own], projection.Q[own], projection.decoder
    if net is None:
        return blocks.compare(x, offset, z, basis)
    # The last layer is linear, so the neurons before it are just more coordinates.
    last, scale = net.weights[-1][own], net.output_scale[own]
    zero = np.zeros(last.shape[1])
    neurons = replace(
        net,
        weights=(*net.weights[:-1], np.eye(len(zero))),
        biases=(*net.biases[:-1], zero),
        output_offset=zero,
        output_scale=zero + 1,
    )
    with np.errstate(invalid="ignore"):
        coordinates = np.hstack([z, neurons(z)])
    offset = offset + net.output_offset[own] + scale * net.biases[-1][own]
    return blocks.compare(x, offset, coordinates, np.hstack([basis, scale[:, None] * last]))
