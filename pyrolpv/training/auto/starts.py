"""First guesses: which n_z combinations of the coordinates make the state, and a linear model."""

from collections.abc import Iterator
from itertools import combinations
from math import comb

import numpy as np

from pyrolpv.data.arrays import Array
from pyrolpv.training.auto.candidate import Candidate, Form
from pyrolpv.training.auto.frames import Frame
from pyrolpv.training.auto.maps import Map
from pyrolpv.training.auto.scaling import thinned
from pyrolpv.training.auto.table import Table

_MOST_ROWS = 10_000
_MOST_SUBSETS = 40
_BALANCING = ((10, 1e-3), (100, 1e-3), (30, 1e-9))


def directions(
    table: Table, frame: Frame, order: int, counts_states: bool
) -> Iterator[tuple[str, Array]]:
    """Named choices (r, order) of z = directionsᵀ c. Those of one name compete with each other."""
    yield "principal", np.eye(frame.rank, order)
    if order == frame.rank:
        return
    for horizon, ridge in _BALANCING:
        yield "balanced", balanced(table, counts_states, horizon, ridge)[:, :order]
    width = len(frame.synthesis)
    if counts_states and comb(width, order) <= _MOST_SUBSETS:
        for chosen in combinations(range(width), order):
            yield "selected", frame.synthesis[list(chosen)].T


def balanced(table: Table, counts_states: bool, horizon: int, ridge: float) -> Array:
    """The combinations of c that most affect the next steps, by falling importance.

    This is balanced truncation of the least-squares model in all of c, over a finite horizon and
    with the data's covariance for the controllability Gramian.
    """
    rows, rank = thinned(table.trained_rows, _MOST_ROWS), table.c.shape[1]
    c = table.c[rows]
    regressors = np.hstack([c, table.u[rows]])
    targets = np.hstack([table.c[rows + 1] - c, table.y[rows] / table.y_spread])
    gram = regressors.T @ regressors / len(rows)
    size = np.r_[np.full(rank, 1 / rank), np.ones(table.u.shape[1])]
    found = np.linalg.solve(gram + ridge * np.diag(size), regressors.T @ targets / len(rows))
    A, C = np.eye(rank) + found[:rank, :rank].T, found[:rank, rank:].T
    A /= max(1.0, np.abs(np.linalg.eigvals(A)).max())
    # Where only y counts, a trace of c orders the directions that y does not see.
    ahead = np.vstack(
        [np.eye(rank) * (1.0 if counts_states else 1e-6), C / np.sqrt(max(len(C), 1))]
    )
    observability = np.zeros((rank, rank))
    for _ in range(horizon):
        observability, ahead = observability + ahead.T @ ahead, ahead @ A
    spread = np.sqrt(np.diag(gram)[:rank]) + 1e-300
    axes = np.linalg.eigh(spread[:, None] * observability * spread)[1][:, ::-1]
    return axes / spread[:, None]


def linear_maps(table: Table, directions: Array, offsets: bool) -> tuple[Map, Map] | None:
    """The encoder z = whitened directionsᵀ c, and the decoder that best gives c back.

    None if the directions do not make independent states.
    """
    c = table.c[thinned(table.trained_rows, _MOST_ROWS)]
    directions = directions / (np.sqrt(np.mean((c @ directions) ** 2, axis=0)) + 1e-300)
    triangle = np.linalg.qr(c @ directions / np.sqrt(len(c))).R
    if len(triangle) < directions.shape[1] or np.abs(np.diag(triangle)).min() < 1e-8:
        return None
    encoder = np.linalg.solve(triangle.T * np.sign(np.diag(triangle)), directions.T)
    decoder = c.T @ (c @ encoder.T) / len(c)
    return (
        Map(encoder, np.zeros(len(encoder)), anchored=not offsets),
        Map(decoder, np.zeros(len(decoder)), anchored=not offsets),
    )


def step_sizes(table: Table, encoder: Map) -> Array:
    """(n_z,) the root mean square of z(k+1) - z(k)."""
    rows = thinned(table.trained_rows, _MOST_ROWS)
    steps = encoder(table.c[rows + 1]) - encoder(table.c[rows])
    return np.maximum(np.sqrt(np.mean(steps**2, axis=0)), 1e-6)


def least_squares(table: Table, form: Form, encoder: Map, decoder: Map) -> Candidate:
    """The best M one step ahead, for the network that `form` has."""
    rows, theta = thinned(table.trained_rows, _MOST_ROWS), np.zeros(len(form.free))
    M, offset, values = form.split(theta)
    values[:] = form.network.packed()[0]
    z, one = encoder(table.c[rows]), np.ones((len(rows), 1))
    v = np.hstack([z, table.u[rows]])
    products = np.hstack([one, form.network(v)])[:, :, None] * v[:, None, :]
    regressors = np.hstack([products.reshape(len(v), -1), one])
    targets = np.hstack([(encoder(table.c[rows + 1]) - z) / form.step, table.y[rows]])
    gram, moments = regressors.T @ regressors / len(v), regressors.T @ targets / len(v)
    scheduled = np.r_[np.repeat(np.arange(len(M)) > 0, v.shape[1]), False]
    gram += np.diag(np.where(scheduled, 1e-4, 1e-13))
    for part in (slice(form.n_z), slice(form.n_z, None)):
        free = np.r_[form.entries[:, part].any(axis=1).ravel(), form.offsets]
        found = np.zeros_like(moments[:, part])
        found[free] = np.linalg.solve(gram[np.ix_(free, free)], moments[free, part])
        M[:, part] = found[:-1].reshape(len(M), v.shape[1], found.shape[1]).swapaxes(1, 2)
        offset[part] = found[-1]
    return Candidate(form, theta, encoder, decoder)
