"""The first noise model of a candidate, the plant within it, and how far that can predict."""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_discrete_are
from scipy.special import logit

from pyrolpv.data.arrays import Array, thinned
from pyrolpv.training.auto import settings
from pyrolpv.training.auto.core.candidate import Candidate
from pyrolpv.training.auto.core.rests import rests
from pyrolpv.training.auto.reducing.training_set import rows_of, stretches

_MOST_ROWS, _RESTS = 10_000, 100
#: Scores of a plant that cannot run free look no further ahead than this.
_MOST_STEPS_AHEAD = 50
#: In rad a sample. It is above zero, since noise can split a double integrator into a slow pair.
_SLOW = 0.03


def with_noise_model(linear: Candidate) -> Candidate:
    """The linear model with a Kalman gain, which makes its predictor stable even if it is not."""
    samples, n_z = linear.samples, linear.n_z
    A, C = linear.state_matrices(np.zeros((1, linear.n_p)))[0], linear.M[n_z:, :n_z]
    in_z, in_y = _misses(linear)
    if samples.task.counts_states:
        # The encoder measures z itself. The estimate moves half way to that, and ignores y.
        K = np.hstack([A @ linear.encoder[-1] / 2, np.zeros_like(C.T)])
    else:
        K = _kalman_gain(A, C, in_z, in_y)
    n_u = samples.u.shape[1]
    first_rates = np.tile(logit([settings.FIRST_LEAK, settings.FIRST_GAIN]), (n_u + K.shape[1], 1))
    return replace(linear, noise=(np.pad(K, [(0, n_u), (0, 0)]), first_rates))


def _kalman_gain(A: Array, C: Array, in_z: Array, in_y: Array) -> Array:
    both = np.hstack([in_z, in_y])
    covariance, n_z = both.T @ both / len(both), len(A)
    covariance += np.diag(settings.SPARE_NOISE * np.diag(covariance) + 1e-12)
    Q, S, R = covariance[:n_z, :n_z], covariance[:n_z, n_z:], covariance[n_z:, n_z:]
    try:
        P = solve_discrete_are(A.T, C.T, Q, R, s=S)
    except (np.linalg.LinAlgError, ValueError):
        P = np.zeros_like(A)
    return np.linalg.solve(C @ P @ C.T + R, (A @ P @ C.T + S).T).T


def _misses(model: Candidate) -> tuple[Array, Array]:
    """The errors one step ahead of encoded states: in z (rows, n_z) and in y (rows, n_y)."""
    samples, rows = model.samples, thinned(model.samples.trained_rows, _MOST_ROWS)
    z, y = model.advance(model.encode(samples.c[rows]), samples.u[rows])
    return model.encode(samples.c[rows + 1]) - z, samples.y[rows] - y


def scales(model: Candidate) -> tuple[Array, Array]:
    """The size of a sensible change in each entry of the noise model's two matrices."""
    samples, n_z = model.samples, model.n_z
    in_z, in_y = (np.sqrt(np.mean(misses**2, axis=0)) + 1e-6 for misses in _misses(model))
    # A load is of the size at which its input would explain the errors in z.
    B = model.step[:, None] * model.M[:n_z, n_z : model.n_v]
    loads = np.minimum(1 / (np.linalg.norm(B / in_z[:, None], axis=0) + 1e-9), settings.INPUT_SIZE)
    in_c = np.empty(0)
    if samples.task.counts_states:
        # The coordinates beyond the order move with u. Through K they would stand in for the plant.
        in_c = np.full(model.n_c, np.inf)
        in_c[:n_z] = np.sqrt(np.square(model.decoder[-1][:n_z]) @ in_z**2) + 1e-6
    of_K = settings.GAIN_SCALE * np.outer(
        np.r_[in_z, settings.GAIN_SCALE * loads], 1 / np.r_[in_c, in_y]
    )
    return of_K, np.full_like(model.noise[1], settings.RATE_SCALE)


def burn_in(model: Candidate, horizon: int) -> int:
    """How many steps of a run do not count: its noise model, or its first state, settles.

    The state of a nonlinear plant is not linear in past samples. A model that had to be right from
    the first step would buy spare states to make up for its encoder.
    """
    if not model.noise and model.samples.task.counts_states:
        return 0
    usual = int(np.median(stretches(model.samples.trained)[:, 1]))
    return min(min(horizon, usual) // 4, settings.LONGEST_BURN_IN)


def plant(model: Candidate) -> Candidate:
    """The model as the user gets it, without its noise model."""
    return replace(with_fitted_encoder(model), noise=())


def jacobians(model: Candidate) -> Array:
    """(rows, n_z, n_z) the plant's state matrix, linearised at some of the samples."""
    rows = thinned(model.samples.trained_rows, 200)
    z, u = model.encode(model.samples.c[rows]), model.samples.u[rows]
    nudges = 1e-5 * np.eye(model.n_z)
    changes = [model.advance(z + d, u)[0] - model.advance(z - d, u)[0] for d in nudges]
    return np.nan_to_num(np.stack(changes, axis=2) / 2e-5)


def growth(model: Candidate) -> float:
    """The largest size of a pole of the plant, at a typical sample."""
    return float(np.median(np.abs(np.linalg.eigvals(jacobians(model))).max(axis=1)))


def slow_growth(model: Candidate) -> float:
    """The like among the poles that hardly oscillate, where an integrator's would be."""
    poles = np.linalg.eigvals(jacobians(model))
    sizes = np.abs(poles).max(axis=1, where=np.abs(np.angle(poles)) < _SLOW, initial=0)
    return float(np.median(sizes))


def steps_ahead(model: Candidate) -> int:
    """How far the plant can predict before an error in its state has grown fourfold."""
    rate = np.log(max(growth(model), 1 + 1e-9))
    return int(np.clip(np.log(4) / rate, 1, _MOST_STEPS_AHEAD))


def forgets_its_start(model: Candidate) -> bool:
    """A predictor from past samples does, so only the consistency term says what z means."""
    return bool(model.noise) and not model.samples.task.counts_states


def with_fitted_encoder(model: Candidate) -> Candidate:
    """The model with the encoder of past samples that comes nearest to its predictor's states.

    A predictor soon forgets its first state, so training tells the encoder little.
    """
    samples, runs = model.samples, stretches(model.samples.trained)
    if not forgets_its_start(model) or len(model.encoder) > 1:
        return model
    found = model.simulate(*runs.T)
    if found is None:
        return model
    rows = rows_of(runs)
    settled = rows - np.repeat(runs[:, 0], runs[:, 1]) >= burn_in(model, runs[:, 1].max())
    c, z = samples.c[rows[settled] + 1, : model.n_c], found.z[settled]
    some = thinned(np.arange(len(z) - 1), _RESTS)
    c_rest, z_rest = rests(model, z[some], samples.u[rows[settled][some + 1]])
    weights = np.r_[np.ones(len(z)), np.full(len(z_rest), settings.REST_SHARE * len(z) / len(some))]
    c, z = np.vstack([c, c_rest]), np.vstack([z, z_rest])
    moved, encoder = samples.with_encoder_of(c, z, weights)
    return replace(model, samples=moved, encoder=(encoder,))
