"""The paper's two steps: the projection, and then the LPV model on the reduced state."""

from dataclasses import replace

import numpy as np

from pyrolpv.data.arrays import Array
from pyrolpv.data.dataset import Dataset
from pyrolpv.model import simulation
from pyrolpv.model.model import Model
from pyrolpv.model.projection import Projection
from pyrolpv.model.record import Stage, Training
from pyrolpv.training.final_model import assemble
from pyrolpv.training.lifting import lifted
from pyrolpv.training.options import Adam
from pyrolpv.training.paper.adam import gradients_on
from pyrolpv.training.paper.autoencoder import add_networks
from pyrolpv.training.paper.lpv_network import LpvNetwork
from pyrolpv.training.pca import principal_axes
from pyrolpv.training.task import Task, rank_error

# Beyond these sizes the autoencoder works on the leading principal coordinates.
_WIDEST_STATE, _MOST_ENTRIES, _EXTRA_COORDINATES = 1_000, 2**25, 20


@gradients_on()
def fit(
    task: Task, order: int, n_p: int, notes: list[str], validation: Dataset | None
) -> tuple[Model, list[str]]:
    """The model, and the warnings to give with it."""
    adam = task.optimizer if isinstance(task.optimizer, Adam) else Adam()
    rng = np.random.default_rng([task.seed, 2])

    # Step 1: the state projection, and with it the reduced data.
    projection, stages = (task.given, []) if task.given else learn_projection(task, order)
    z = task.samples.encode(projection)

    # Step 2: the LPV-NN on the normalised state difference, and the way back to physical units.
    network = LpvNetwork(task, z, n_p, adam, rng)
    gamma = task.weights._sized("dynamics", order + task.data.n_outputs)
    stages.append(network.train(gamma, rng, task.progress))
    model = assemble(task, projection, z, network.physical(), Training())

    cautions = [*network.cautions, *_divergence(model, task, z)]
    if validation is not None:
        score = model.score(validation)
        fits = [f"{e.bfr:.1f}% on {name}" for name, e in (("x", score.x), ("y", score.y)) if e]
        notes = [*notes, f"BFR on the validation data: {', '.join(fits)}."]
    training = Training(
        method="paper", settings=task.settings(), stages=tuple(stages), notes=(*notes, *cautions)
    )
    return replace(model, training=training), cautions


def _divergence(model: Model, task: Task, z: Array) -> list[str]:
    """One-step training never simulates, so see whether the model survives its own data."""
    samples = task.samples
    for first, length in samples.spans if samples.ordered else ():
        if simulation.run(model, samples.u[first : first + length], z[first]).diverged:
            return ["The model diverges on its own training data. Try the default method."]
    return []


def learn_projection(task: Task, order: int) -> tuple[Projection, list[Stage]]:
    """PCA of the states as they are, neither centred nor scaled, and then any networks."""
    samples, n_s = task.samples, task.samples.width
    zero, one = np.zeros(n_s), np.ones(n_s)
    large = n_s > _WIDEST_STATE or n_s * len(samples.steps) > _MOST_ENTRIES
    extra = _EXTRA_COORDINATES if task.autoencoder and large else 0
    axes, values = principal_axes(samples.heads, zero, one, order + extra)
    if axes.shape[1] < order:
        raise rank_error(order, axes.shape[1], samples)

    def pca(Q: Array) -> Projection:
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
