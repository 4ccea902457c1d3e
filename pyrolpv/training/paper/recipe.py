"""The paper's two steps: the projection, and then the LPV model on the reduced state."""

import numpy as np

from pyrolpv.model.model import Model
from pyrolpv.model.projection import Projection
from pyrolpv.model.record import Stage, Training
from pyrolpv.training.assembly import assemble
from pyrolpv.training.coordinates import lifted
from pyrolpv.training.options import Adam
from pyrolpv.training.paper.adam import gradients_on
from pyrolpv.training.paper.autoencoder import add_networks
from pyrolpv.training.paper.lpv_network import LpvNetwork
from pyrolpv.training.pca import principal_axes
from pyrolpv.training.task import Task, rank_error

# Beyond these sizes the autoencoder works on the leading principal coordinates.
_WIDEST_STATE, _MOST_ENTRIES, _EXTRA_COORDINATES = 1_000, 2**25, 20


@gradients_on()
def fit(task: Task, order: int, n_p: int, adam: Adam, notes: list[str]) -> Model:
    """Learn ψ and ψ†, encode the data, train the LPV-NN, and return to physical units."""
    projection, stages = (task.given, []) if task.given else learn_projection(task, order)
    z = task.samples.encode(projection)
    rng = np.random.default_rng([task.seed, 2])
    network = LpvNetwork(task, z, n_p, adam, rng)
    stages.append(
        network.train(task.weights._sized("dynamics", len(network.out_peak)), rng, task.progress)
    )
    training = Training(
        method="paper", settings=task.settings(), stages=tuple(stages), notes=tuple(notes)
    )
    return assemble(task, projection, z, network.physical(), training)


def learn_projection(task: Task, order: int) -> tuple[Projection, list[Stage]]:
    """PCA of the states as they are, neither centred nor scaled, and then any networks."""
    samples, n_s = task.samples, task.samples.width
    zero, one = np.zeros(n_s), np.ones(n_s)
    large = n_s > _WIDEST_STATE or n_s * len(samples.steps) > _MOST_ENTRIES
    extra = _EXTRA_COORDINATES if task.autoencoder and large else 0
    axes, values = principal_axes(samples.heads, zero, one, order + extra)
    if axes.shape[1] < order:
        raise rank_error(order, axes.shape[1], samples)

    def pca(Q: np.ndarray) -> Projection:
        lags, past, offset = samples.lags, samples.from_past, np.zeros(len(Q))
        return Projection(
            Q=Q, W=Q, x_offset=offset, lags=lags, from_past=past, singular_values=values
        )

    if task.autoencoder is None:
        return pca(axes), []
    gamma = task.weights._sized("state", n_s)
    if large:
        x, linear = samples.project(zero, axes)[samples.steps], pca(np.eye(axes.shape[1], order))
        weighted = (
            axes if gamma is None else gamma @ axes if gamma.ndim == 2 else gamma[:, None] * axes
        )
        gamma = axes.T @ weighted
    else:
        x, linear = np.vstack([head[:] for head in samples.heads]), pca(axes)
    rng = np.random.default_rng([task.seed, 1])
    projection, stage = add_networks(
        linear, x, task.autoencoder, gamma, offsets=task.offsets, rng=rng, progress=task.progress
    )
    return (lifted(projection, zero, axes, axes) if large else projection), [stage]
