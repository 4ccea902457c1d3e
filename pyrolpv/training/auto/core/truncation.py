"""A trained model with fewer states or scheduling variables, by balanced truncation.

A direction of z or of p matters if the data moves along it and the cost responds to it. The first
is its covariance, and the second that of the cost's gradients, which stands in for the
observability Gramian of a model that is not linear.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from pyrolpv.data.arrays import Array, thinned
from pyrolpv.training.auto.core import starts
from pyrolpv.training.auto.core.batched import SCHEDULING
from pyrolpv.training.auto.core.candidate import Candidate
from pyrolpv.training.auto.core.cost import Cost

#: The first batches only set the cost's weights.
_SETTLING, _BATCHES = 8, 32
_MOST_ROWS = 4_000


def shrunk(
    model: Candidate, order: int, n_p: int, horizon: int, rng: np.random.Generator
) -> Candidate:
    """The model at these sizes, which are no larger than its own."""
    if order == model.n_z and n_p >= model.n_p:
        return model
    on_z, on_p = _responses(model, horizon, rng)
    rows = thinned(model.samples.trained_rows, _MOST_ROWS)
    z = model.encode(model.samples.c[rows])
    network = model.network(SCHEDULING)
    if network and n_p < model.n_p:
        p = network(np.hstack([z, model.samples.u[rows]]))
        mean = p.mean(axis=0)
        model = with_variables(model, mean, *truncation(p - mean, on_p, n_p))
    return model if order == model.n_z else with_states(model, *truncation(z, on_z, order))


def _responses(model: Candidate, horizon: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """How strongly the cost responds to z (n_z, n_z) and to p (n_p, n_p)."""
    cost = Cost(model, horizon, 0.0, rng)
    # Amplified runs are no data, and their gradients can dwarf the others.
    cost.n_amplified = 0
    found = [model.with_theta(cost.gradient(model.theta)) for _ in range(_SETTLING + _BATCHES)]
    on_z = [g.M[: model.n_z] / model.step[:, None] for g in found[_SETTLING:]]
    on_p = [g.scheduling[-1] if model.n_p else np.empty((0, 0)) for g in found[_SETTLING:]]
    return _gram(on_z), _gram(on_p)


def _gram(gradients: list[Array]) -> Array:
    """Σ G Gᵀ, with each batch at the same size."""
    side_by_side = np.hstack([G / (np.linalg.norm(G) or 1.0) for G in np.nan_to_num(gradients)])
    return side_by_side @ side_by_side.T


def truncation(values: Array, response: Array, count: int) -> tuple[Array, Array]:
    """The maps (count, n) to the leading combinations of `values` (rows, n), and back (n, count).

    The combinations are uncorrelated and of size one.
    """
    squares, axes = np.linalg.eigh(values.T @ values / len(values))
    sizes = np.sqrt(np.maximum(squares, 1e-12 * squares.max() + 1e-300))
    root = axes * sizes
    leading = np.linalg.eigh(root.T @ response @ root)[1][:, ::-1][:, :count]
    return leading.T @ (axes / sizes).T, root @ leading


def with_variables(model: Candidate, mean: Array, inward: Array, outward: Array) -> Candidate:
    """The model in the variables q = inward (p - mean), where p becomes mean + outward q."""
    constant, varying = model.terms[0], model.terms[1:]
    constant = constant + np.tensordot(mean, varying, axes=1)
    varying = np.tensordot(outward.T, varying, axes=1)
    *hidden, last = model.scheduling
    last = inward @ np.column_stack([last[:, :-1], last[:, -1] - mean])
    # Only their product counts, and the ridge is least where both are of one size.
    ratios = np.linalg.norm(varying, axis=(1, 2)) / (np.linalg.norm(last, axis=1) + 1e-300)
    factors = np.sqrt(np.clip(ratios, 1e-6, 1e6))[:, None]
    M = np.hstack([constant, model.M[:, [model.n_v]], *(varying / factors[:, None])])
    return replace(model, M=M, scheduling=(*hidden, last * factors) if len(last) else ())


def with_states(model: Candidate, inward: Array, outward: Array) -> Candidate:
    """The model in states along inward z, of the sizes that a start would give them."""
    samples, n_z = model.samples, len(inward)
    scale = starts.scale(samples, np.linalg.norm(model.decoder[-1] @ outward, axis=0) + 1e-12)
    inward, outward = inward * scale[:, None], outward / scale
    rows = thinned(samples.trained_rows, _MOST_ROWS)
    changes = model.encode(samples.c[rows + 1]) - model.encode(samples.c[rows])
    step = starts.typical_step(changes @ inward.T)
    n_u, n_y = samples.u.shape[1], samples.y.shape[1]
    left = block_diag(inward * model.step / step[:, None], np.eye(n_y))
    right = block_diag(outward, np.eye(n_u))
    constant, *varying = left @ model.terms @ right

    # A network's first layer takes z, and the encoder's last ones give it.
    scheduling, encoder, decoder = map(list, (model.scheduling, model.encoder, model.decoder))
    if scheduling:
        scheduling[0] = scheduling[0] @ block_diag(right, 1)
        scheduling[0][:, :-1] *= starts.feeds(samples, n_z)
    encoder[-2:] = [inward @ matrix for matrix in encoder[-2:]]
    decoder[-1] = decoder[-1] @ outward
    if len(decoder) > 1:
        decoder[0] = decoder[0] @ block_diag(outward, 1)
    noise = model.noise
    if noise:
        K, rates = noise
        noise = block_diag(inward, np.eye(n_u)) @ K, rates
    return replace(
        model,
        M=np.hstack([constant, left @ model.M[:, [model.n_v]], *varying]),
        step=step,
        scheduling=tuple(scheduling),
        noise=noise,
        encoder=tuple(encoder),
        decoder=tuple(decoder),
    )
