"""The autoencoder's networks on a candidate's maps."""

from dataclasses import replace

import numpy as np

from pyrolpv.model.network import Network
from pyrolpv.model.projection import Projection
from pyrolpv.model.record import Stage
from pyrolpv.training.auto.candidate import Candidate
from pyrolpv.training.auto.maps import Map
from pyrolpv.training.auto.scaling import thinned
from pyrolpv.training.auto.table import Table
from pyrolpv.training.options import Autoencoder
from pyrolpv.training.task import Task


def with_silent_networks(
    candidate: Candidate, settings: Autoencoder, rng: np.random.Generator
) -> Candidate:
    """The same candidate, with networks whose last layers are zero if it has none yet."""
    encoder, decoder = candidate.encoder, candidate.decoder
    if encoder.network is not None:
        return candidate
    n_z, rank = encoder.matrix.shape
    inward = Network.plain(*settings.encoder._start(rank, n_z, rng, last_gain=0))
    # The coordinates have a total variance of one, where the start expects that of each.
    inward = replace(inward, input_scale=np.full(rank, rank**-0.5))
    outward = Network.plain(*settings.decoder._start(n_z, rank, rng, last_gain=0))
    encoder, decoder = replace(encoder, network=inward), replace(decoder, network=outward)
    return replace(candidate, encoder=encoder, decoder=decoder)


def with_trained_networks(
    encoder: Map, decoder: Map, table: Table, task: Task, settings: Autoencoder, steps: int
) -> tuple[Map, Map, Stage]:
    """The maps with networks that minimise the error of reconstruction, as in the paper."""
    from pyrolpv.training.paper.autoencoder import add_networks

    c, adam = table.c[thinned(table.trained_rows, 20_000)], settings.optimizer
    epochs = adam.epochs or max(1, steps // -(-len(c) // adam.batch_size))
    found, stage = add_networks(
        Projection(Q=decoder.matrix, W=encoder.matrix.T, x_offset=np.zeros(c.shape[1])),
        c,
        replace(settings, optimizer=replace(adam, epochs=epochs)),
        np.ones(c.shape[1]),
        offsets=task.offsets,
        rng=np.random.default_rng([task.seed, 1]),
        progress=task.progress,
    )
    return replace(encoder, network=found.encoder), replace(decoder, network=found.decoder), stage
