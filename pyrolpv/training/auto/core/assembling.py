"""Assemble: a candidate as a `Model`, in the user's units."""

from dataclasses import replace

import numpy as np

from pyrolpv.data.arrays import Array, thinned
from pyrolpv.model.model import Model
from pyrolpv.model.projection import Projection
from pyrolpv.model.record import Training
from pyrolpv.training import final_model
from pyrolpv.training.auto.core import predictors, starts
from pyrolpv.training.auto.core.batched import DECODER, ENCODER, SCHEDULING
from pyrolpv.training.auto.core.candidate import Candidate


def assemble(candidate: Candidate, n_p: int, training: Training) -> Model:
    """A linear candidate gets `n_p` scheduling variables, and any networks, that have no effect."""
    candidate = predictors.plant(candidate)
    candidate = starts.widened(candidate, n_p, np.random.default_rng(candidate.samples.task.seed))
    task, coordinates = candidate.samples.task, candidate.samples.coordinates
    projection = task.given or coordinates.lifted(small_projection(candidate))
    scale = z_scale(candidate)
    z = candidate.encode(candidate.samples.c[: len(task.samples.u)]) * scale
    return final_model.assemble(task, projection, z, _dynamics(candidate, scale), training)


def z_scale(candidate: Candidate) -> Array:
    """(n_z,) the model's z over the candidate's."""
    if candidate.samples.task.given is None:
        return np.ones(candidate.n_z)
    return 1 / candidate.samples.coordinates.weights


def small_projection(candidate: Candidate) -> Projection:
    """The candidate's maps, between z and the coordinates c."""
    samples, Q = candidate.samples, candidate.decoder[-1]
    if not samples.task.counts_states:
        # Training had no use for the decoder, so it has not followed the encoder.
        c = samples.c[thinned(samples.trained_rows, 10_000), : candidate.n_c]
        Q = np.linalg.lstsq(candidate.encode(c), c)[0].T
    networks = {"encoder": candidate.network(ENCODER), "decoder": candidate.network(DECODER)}
    for name, net in networks.items():
        if net is not None and not samples.task.offsets:
            # Training kept the origin in place only to single precision.
            networks[name] = replace(net, output_offset=-net(np.zeros(net.sizes[0])))
    return Projection(
        Q=Q,
        W=candidate.encoder[-1].T,
        x_offset=np.zeros(candidate.n_c),
        lags=samples.task.samples.lags,
        from_past=samples.task.samples.from_past,
        singular_values=samples.coordinates.singular_values,
        **networks,
    )


def _dynamics(candidate: Candidate, z_scale: Array) -> final_model.Dynamics:
    """The candidate's LPV part, for z = z_scale * its own state."""
    u, y, n_z = candidate.samples.u_scaling, candidate.samples.y_scaling, candidate.n_z
    rows, columns = (np.r_[np.ones(n_z, dtype=bool), signal.live] for signal in (y, u))
    out_scale, in_scale = np.r_[z_scale * candidate.step, y.scale], np.r_[z_scale, u.scale]
    M, offset = np.zeros((candidate.n_p + 1, len(rows), len(columns))), np.zeros(len(rows))
    M[np.ix_(np.arange(len(M)), rows, columns)] = candidate.terms
    offset[rows] = candidate.M[:, candidate.n_v]
    M = out_scale[:, None] * M / in_scale
    M[0, :n_z, :n_z] += np.eye(n_z)
    zeros, P = np.zeros(n_z), candidate.lyapunov
    network = candidate.network(SCHEDULING) or final_model.no_scheduling(candidate.n_v)
    return final_model.Dynamics(
        M=M,
        offset=out_scale * offset + np.r_[zeros, y.centre],
        u_offset=u.centre,
        scheduling_map=network.after(
            np.eye(len(columns))[columns], np.r_[zeros, u.centre], in_scale
        ),
        box_axes=candidate.box_axes,
        lyapunov=None if P is None else P / np.outer(z_scale, z_scale),
    )
