"""Start: first models, each a projection with linear dynamics by least squares."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pyrolpv.data.arrays import Array, thinned
from pyrolpv.training.auto import settings
from pyrolpv.training.auto.core import predictors
from pyrolpv.training.auto.core.candidate import Candidate
from pyrolpv.training.auto.reducing.reduction import at_order
from pyrolpv.training.auto.reducing.sketch import n_coordinates
from pyrolpv.training.auto.reducing.training_set import TrainingSet
from pyrolpv.training.options import Layers
from pyrolpv.training.task import Task

_MOST_ROWS = 10_000
#: Keeps least squares on all but collinear past samples solvable.
_JITTER = 1e-6


def first_models(views: Sequence[TrainingSet], order: int) -> list[Candidate]:
    """A linear model for each weighting of the states and each way to choose z."""
    found = [
        least_squares(f"{name} {samples.coordinates.name} states", samples, *maps)
        for samples in at_order(views, order)
        for name, maps in _projections(samples, order)
    ]
    if views[0].task.predicts:
        return [predictors.with_noise_model(linear) for linear in found]
    return found


def mapped_coordinates(samples: TrainingSet, order: int) -> int:
    """n_c."""
    return min(samples.coordinates.rank, n_coordinates(samples.task, order))


def _projections(samples: TrainingSet, order: int) -> Iterator[tuple[str, tuple[Array, Array]]]:
    """Named choices of the encoder (n_z, n_c) and the decoder (n_c, n_z)."""
    n_c = mapped_coordinates(samples, order)
    if samples.task.given is not None or samples.coordinates.separate:
        yield "the", (np.eye(order), np.eye(order))
        return
    counts_states = samples.task.counts_states
    if order >= n_c:
        choices = []
    elif samples.task.predicts and not counts_states:
        choices = [predictor_based(samples, n_c)]
    else:
        ridges = settings.BALANCING_RIDGES[:1] if counts_states else settings.BALANCING_RIDGES
        choices = [balanced(samples, n_c, ridge) for ridge in ridges]
    found = [_maps(samples, directions[:, :order]) for directions in choices]
    if counts_states or not any(found):
        sizes = samples.coordinates.sizes[:order]
        factors = scale(samples, sizes) / sizes
        yield "principal", (np.eye(order, n_c) * factors[:, None], np.eye(n_c, order) / factors)
    for name, maps in zip(("balanced", "balanced, smoothed"), found, strict=False):
        if maps:
            yield name, maps


def balanced(samples: TrainingSet, n_c: int, ridge: float) -> Array:
    """The combinations of c that most affect the next steps, by falling importance.

    This is balanced truncation of the least-squares model in all of c, over a finite horizon and
    with the data's covariance for the controllability Gramian.
    """
    rows = thinned(samples.trained_rows, _MOST_ROWS)
    c = samples.c[rows, :n_c]
    regressors = np.hstack([c, samples.u[rows]])
    targets = np.hstack([samples.c[rows + 1, :n_c] - c, samples.y[rows] / samples.y_spread])
    gram = regressors.T @ regressors / len(rows)
    size = np.r_[np.full(n_c, 1 / n_c), np.ones(samples.u.shape[1])]
    found = np.linalg.solve(gram + ridge * np.diag(size), regressors.T @ targets / len(rows))
    A, C = np.eye(n_c) + found[:n_c, :n_c].T, found[:n_c, n_c:].T
    A /= max(1.0, np.abs(np.linalg.eigvals(A)).max())
    # Where only y counts, a trace of c orders the directions that y does not see.
    trace = 1.0 if samples.task.counts_states else 1e-6
    ahead = np.vstack([trace * np.eye(n_c), C / np.sqrt(max(len(C), 1))])
    observability = np.zeros((n_c, n_c))
    for _ in range(settings.BALANCING_HORIZON):
        observability, ahead = observability + ahead.T @ ahead, ahead @ A
    return _by_importance(observability, c)


def predictor_based(samples: TrainingSet, n_c: int) -> Array:
    """The combinations of past samples c that a long ARX model's predictor needs most (PBSID).

    A predictor is stable whatever the plant is, and feedback does not bias it.
    """
    rows = thinned(samples.trained_rows, _MOST_ROWS)
    c, u, y = samples.c[rows, :n_c], samples.u[rows], samples.y[rows] / samples.y_spread

    def slopes(others: list[Array], targets: Array) -> Array:
        regressors = np.hstack([c, *others])
        gram = regressors.T @ regressors / len(rows) + _JITTER / n_c * np.eye(regressors.shape[1])
        return np.linalg.solve(gram, regressors.T @ targets / len(rows))[:n_c].T

    shift = slopes([u, y], samples.c[rows + 1, :n_c])
    ahead = slopes([u] if samples.task.structure.feedthrough else [], y)
    ahead /= np.sqrt(np.mean((y - c @ ahead.T) ** 2, axis=0))[:, None] + 1e-6
    observability = np.zeros((n_c, n_c))
    for _ in range(samples.task.samples.lags):
        observability, ahead = observability + ahead.T @ ahead, ahead @ shift
    return _by_importance(observability, c)


def _by_importance(observability: Array, c: Array) -> Array:
    spread = np.sqrt(np.mean(c**2, axis=0)) + 1e-300
    axes = np.linalg.eigh(spread[:, None] * observability * spread)[1][:, ::-1]
    return axes / spread[:, None]


def _maps(samples: TrainingSet, directions: Array) -> tuple[Array, Array] | None:
    """An encoder onto uncorrelated states along `directions`, and the decoder that suits it best.

    None if the directions do not make independent states.
    """
    c = samples.c[thinned(samples.trained_rows, _MOST_ROWS), : len(directions)]
    directions = directions / (np.sqrt(np.mean((c @ directions) ** 2, axis=0)) + 1e-300)
    triangle = np.linalg.qr(c @ directions / np.sqrt(len(c))).R
    if len(triangle) < directions.shape[1] or np.abs(np.diag(triangle)).min() < 1e-8:
        return None
    encoder = np.linalg.solve(triangle.T * np.sign(np.diag(triangle)), directions.T)
    decoder = c.T @ (c @ encoder.T) / len(c)
    factors = scale(samples, np.linalg.norm(decoder, axis=0))
    return encoder * factors[:, None], decoder / factors


def scale(samples: TrainingSet, sizes: Array) -> Array:
    """The sizes to give the entries of z, from those of the motions that they stand for."""
    wanted = sizes ** (1 - settings.WHITENING if samples.task.counts_states else 0)
    return wanted / np.linalg.norm(wanted)


def typical_step(changes: Array) -> Array:
    """(n_z,) the unit of each entry's change, from the changes (rows, n_z) in the data.

    It lies between the entry's own size and that of all.
    """
    own = np.sqrt(changes.shape[1] * np.mean(changes**2, axis=0)) + 1e-9
    return np.sqrt(own * np.sqrt(np.mean(own**2)))


def least_squares(name: str, samples: TrainingSet, encoder: Array, decoder: Array) -> Candidate:
    """The best linear model one step ahead, for these maps."""
    rows, n_z = thinned(samples.trained_rows, _MOST_ROWS), len(encoder)
    z, ahead = (samples.c[rows + k, : len(decoder)] @ encoder.T for k in (0, 1))
    step = typical_step(ahead - z)
    regressors = np.hstack([z, samples.u[rows], np.ones((len(z), 1))])
    targets = np.hstack([(ahead - z) / step, samples.y[rows]])
    gram, moments = regressors.T @ regressors, regressors.T @ targets
    gram += 1e-13 * len(z) * np.eye(len(gram))
    M, free = np.zeros(moments.T.shape), free_entries(samples, n_z, 0)
    for row, used, moment in zip(M, free, moments.T, strict=True):
        row[used] = np.linalg.solve(gram[np.ix_(used, used)], moment[used])
    return Candidate(
        name=name, samples=samples, M=M, step=step, encoder=(encoder,), decoder=(decoder,)
    )


def free_entries(samples: TrainingSet, n_z: int, n_p: int) -> Array:
    """Which entries of a candidate's M may be other than zero."""
    n_u, n_y = samples.u.shape[1], samples.y.shape[1]
    free = np.hstack(list(samples.task.structure.free_entries(n_p, n_z, n_u, n_y)))
    return np.insert(free, n_z + n_u, samples.task.offsets, axis=1)


def feeds(samples: TrainingSet, n_z: int) -> Array:
    """(n_v,) which inputs the scheduling network has."""
    used = samples.task.scheduling_inputs(n_z)
    return used[np.r_[np.ones(n_z, dtype=bool), samples.u_scaling.live]]


def widened(linear: Candidate, n_p: int, rng: np.random.Generator) -> Candidate:
    """The same linear model, with new random networks that as yet have no effect."""
    task, n_z, n_c = linear.samples.task, linear.n_z, linear.n_c
    changes: dict[str, Any] = {}
    if n_p and not linear.scheduling:
        first, *rest = _layers(network(task, n_z, n_p), linear.n_v, n_p, rng, 1.0)
        first[:, :-1] *= feeds(linear.samples, n_z) * settings.FIRST_WEIGHTS * np.sqrt(linear.n_v)
        M = np.pad(linear.M, [(0, 0), (0, n_p * linear.n_v)])
        changes |= {"M": M, "scheduling": (first, *rest), "box_axes": None}
    elif n_p > linear.n_p:
        *hidden, last = linear.scheduling
        more = _layers(Layers(widths=()), last.shape[1] - 1, n_p - linear.n_p, rng, 1.0)
        M = np.pad(linear.M, [(0, 0), (0, len(more[0]) * linear.n_v)])
        changes |= {"M": M, "scheduling": (*hidden, np.vstack([last, *more]))}
    curved = task.autoencoder
    # The state of a nonlinear plant is not linear in its past samples.
    needs_encoder = n_p and not task.counts_states and not task.predicts
    if (curved or needs_encoder) and len(linear.encoder) == 1:
        shape = curved.encoder if curved else Layers(widths=(settings.NARROW,))
        first, *rest = _layers(shape, n_c, n_z, rng, 0.0)
        # The coordinates have a total variance of one, where the start expects that of each.
        first[:, :-1] *= np.sqrt(n_c) * (1 if curved else settings.FIRST_WEIGHTS)
        changes["encoder"] = (first, *rest, *linear.encoder)
    if curved and len(linear.decoder) == 1:
        changes["decoder"] = (*_layers(curved.decoder, n_z, n_c, rng, 0.0), *linear.decoder)
    return replace(linear, **changes)


def with_more_neurons(model: Candidate, rng: np.random.Generator) -> Candidate:
    """The same model, with a network as wide as a new one's. New neurons as yet have no effect."""
    if len(model.scheduling) != 2:
        return model
    first, last = model.scheduling
    more = widened(replace(model, scheduling=()), model.n_p, rng).scheduling[0][len(first) :]
    last = np.column_stack([last[:, :-1], np.zeros((len(last), len(more))), last[:, -1]])
    return replace(model, scheduling=(np.vstack([first, more]), last))


def network(task: Task, n_z: int, n_p: int) -> Layers:
    """The user's scheduling network, or else one that is as wide as its sizes and data ask."""
    if task.options["network"] is not None:
        return task.network
    share = min(len(task.samples.steps) / settings.WIDE_SAMPLES, 1)
    return Layers(widths=(max(settings.NARROW, round(share * n_z * n_p)),))


def _layers(
    shape: Layers, n_in: int, n_out: int, rng: np.random.Generator, last_gain: float
) -> list[Array]:
    weights, biases, _ = shape._start(n_in, n_out, rng, last_gain)
    return [np.column_stack(layer) for layer in zip(weights, biases, strict=True)]
