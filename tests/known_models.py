"""Models whose answers are known by hand, and the same model in other units."""

from dataclasses import replace
from functools import cache

import control
import numpy as np
from factories import random_model
from scipy.optimize import linprog

from pyrolpv import Dataset, Projection
from pyrolpv.model.network import Network
from pyrolpv.model.record import Training


def affine_model(A, B=None, C=None, D=None, **changes):
    """A model without offsets from the terms (n_p+1, rows, columns) of each of its matrices."""
    A = np.array(A, dtype=float)
    terms, n_z, _ = A.shape

    def padded(matrix):
        given = np.array(matrix, dtype=float)
        return given if given.ndim == 3 else np.array([given] + [0 * given] * (terms - 1))

    B = padded(np.ones((n_z, 1)) if B is None else B)
    C = padded(np.ones((1, n_z)) if C is None else C)
    n_u, n_y = B.shape[2], C.shape[1]
    D = padded(np.zeros((n_y, n_u)) if D is None else D)
    blank = random_model(n_x=n_z, n_z=n_z, n_u=n_u, n_y=n_y, n_p=terms - 1, offsets=False)
    return replace(blank, M=np.block([[A, B], [C, D]]), **changes)


def logistic_model(a=0.5, b=-0.1):
    """z(k+1) = (a + b p) z + u and y = z, with p = z."""
    mu = Network.plain((np.array([[1.0, 0.0]]),), (np.zeros(1),), ("linear",))
    return affine_model([[[a]], [[b]]], scheduling_map=mu, p_range=[[-3.0, 3.0]])


def pendulum(from_past=False, steps_ahead=None):
    """The unstable y(k) = 2.01 y(k-1) - y(k-2) + 0.01 u(k-1), with the state [y(k), y(k-1)]."""
    model = affine_model([[[2.01, -1], [1, 0]]], [[0.01], [0]], [[1, 0]], z_range=[[-1.0, 1.0]] * 2)
    W = np.array([[2.01, 1], [-1, 0], [0.01, 0], [0, 0]]) if from_past else np.eye(2)
    projection = Projection(
        Q=np.linalg.pinv(W).T, W=W, x_offset=0 * W[:, 0], lags=1 + from_past, from_past=from_past
    )
    return replace(
        model,
        projection=projection,
        x_names=() if from_past else model.x_names,
        training=Training(settings={"steps_ahead": str(steps_ahead)} if steps_ahead else {}),
    )


def balanced(count=400, noise=0.0):
    """A record of `pendulum` under a PD controller, with `noise` on x and y."""
    rng = np.random.default_rng(0)
    reference = rng.uniform(-0.5, 0.5, count).repeat(25)
    x, u = np.zeros((count + 1, 2)), np.zeros(count)
    for k in range(count):
        u[k] = 6 * (reference[k] - x[k, 0]) - 30 * (x[k, 0] - x[k, 1])
        x[k + 1] = 2.01 * x[k, 0] - x[k, 1] + 0.01 * u[k], x[k, 0]
    x += noise * rng.normal(size=x.shape)
    return Dataset(x=x, u=u, y=x[:-1, 0], dt=0.1)


def cart_and_pole():
    """A linear pole on a cart, whose input is the cart's acceleration, and a record under LQ."""
    rates = [[0, 1, 0, 0], [0, 0, 0, 0], [0, 0, 0, 1], [0, 0, 4, 0]]
    plant = control.c2d(control.ss(rates, [[0], [1], [0], [-1]], np.eye(4)[::2], 0), 0.1)
    gain, rng = control.dlqr(plant.A, plant.B, np.eye(4), 1)[0], np.random.default_rng(0)
    x, u = np.zeros((301, 4)), 0.3 * rng.normal(size=(300, 1))
    for k in range(300):
        u[k] -= gain @ x[k]
        x[k + 1] = plant.A @ x[k] + plant.B @ u[k]
    ranges = {name: np.c_[v.min(0), v.max(0)] for name, v in (("z_range", x), ("u_range", u))}
    model = affine_model([plant.A], plant.B, plant.C, y_names=("cart", "pole"), **ranges)
    y = x[:-1, ::2] + 1e-3 * rng.normal(size=(300, 2))
    return model, Dataset(x=model.decode(x), u=u, y=y, dt=0.1, y_names=model.y_names)


@cache
def rod():
    """Eight cells that conduct heat, of which the first radiates: z1 loses 0.1 z1²."""
    A = np.array([0.7 * np.eye(8) + 0.14 * (np.eye(8, k=1) + np.eye(8, k=-1)), np.zeros((8, 8))])
    A[1, 0, 0] = -0.1
    mu = Network.plain((np.eye(1, 9),), (np.zeros(1),), ("linear",))
    model = affine_model(A, 0.2 * np.eye(8, 1), np.eye(8)[[0, 2]], scheduling_map=mu)
    run = model.simulate(np.random.default_rng(0).uniform(0, 1, 20).repeat(15), z0=np.zeros(8))
    return model, Dataset(x=run.x, u=run.u, y=run.y, dt=0.1), run


def holds(vertices, point):
    equations = np.vstack([vertices.T, np.ones(len(vertices))])
    return linprog(np.zeros(len(vertices)), A_eq=equations, b_eq=np.r_[point, 1]).success


def with_parameters(model, *names):
    """The same equations, with operating parameters of these names in place of the last inputs."""
    n_u = model.n_inputs - len(names)
    M, terms = np.split(model.M, [model.order + n_u], axis=2)
    kept = {key: getattr(model, key)[:n_u] for key in ("u_names", "u_range", "u_offset")}
    own = {"parameter_range": model.u_range[n_u:], "parameter_offset": model.u_offset[n_u:]}
    return replace(model, M=M, parameter_terms=terms, parameter_names=names, **kept, **own)


def loaded_lag():
    """z(k+1) = (0.9 - 0.04 z - 0.05 load) z + 0.2 u + 0.05 load with y = z, and records of it."""
    mu = Network.plain((np.array([[-0.04, 0, -0.05]]),), (np.zeros(1),), ("linear",))
    ranges = {"z_range": [[0.0, 1.8]], "u_range": [[0.0, 1.0], [0.0, 1.0]]}
    whole = affine_model([[[0.9]], [[1.0]]], [[0.2, 0.05]], scheduling_map=mu, **ranges)
    model, loads = with_parameters(whole, "load"), np.linspace(0, 1, 5)
    u = np.random.default_rng(0).permuted(np.tile(np.linspace(0, 1, 4), (5, 1)), axis=1)
    runs = model.simulate_batch(list(u.repeat(30, axis=1)), z0=[1] * 5, parameters={"load": loads})
    signals = {key: [getattr(run, key) for run in runs] for key in "xuy"}
    return model, Dataset(**signals, dt=0.1, parameters={"load": loads})


def in_units(model, z=1.0, u=1.0, y=1.0, u_zero=0.0):
    """The same model with each signal multiplied by a factor, and `u_zero` added to its input."""
    z, u, y = z * np.ones(model.order), u * np.ones(model.n_inputs), y * np.ones(model.n_outputs)
    columns, mu = np.concatenate([z, u]), model.scheduling_map
    shift = np.concatenate([0 * z, 0 * u + u_zero])
    return replace(
        model,
        M=np.concatenate([z, y])[:, None] * model.M / columns,
        z_offset=z * model.z_offset,
        y_offset=y * model.y_offset,
        u_offset=u * model.u_offset + u_zero,
        z_range=z[:, None] * model.z_range,
        u_range=u[:, None] * model.u_range + shift[model.order :, None],
        scheduling_map=replace(
            mu, input_offset=columns * mu.input_offset + shift, input_scale=columns * mu.input_scale
        ),
        lyapunov=None if model.lyapunov is None else model.lyapunov / np.outer(z, z),
    )
