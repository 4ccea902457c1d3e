"""The compiled derivatives, against torch's of the same cost written plainly."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import torch
from factories import random_network

from pyrolpv import Layers
from pyrolpv.model.network import Network
from pyrolpv.training.auto import objective as objective_module
from pyrolpv.training.auto.candidate import Candidate, Form
from pyrolpv.training.auto.maps import Map
from pyrolpv.training.auto.objective import Goal, Objective
from pyrolpv.training.auto.stability import Contraction
from pyrolpv.training.auto.table import Table

N_Z, N_U, N_Y, N_P, RANK = 2, 1, 2, 2, 3
FUNCTIONS = {
    "linear": lambda a: a,
    "tanh": torch.tanh,
    "relu": torch.relu,
    "sigmoid": torch.sigmoid,
    "softplus": torch.nn.functional.softplus,
}
SEGMENTS = np.array([[0, 4], [4, 1], [5, 3], [9, 2], [11, 3], [14, 2]])


def layers(network, values, h):
    h, at = (h - torch.tensor(network.input_offset)) / torch.tensor(network.input_scale), 0
    for weight, name in zip(network.weights, network.activations, strict=True):
        W, b = values[at : at + weight.size], values[at + weight.size :][: len(weight)]
        h, at = FUNCTIONS[name](W.reshape(weight.shape) @ h + b), at + weight.size + len(weight)
    return torch.tensor(network.output_offset) + torch.tensor(network.output_scale) * h


def make(rng, activation, widths):
    network = Network.plain(
        *Layers(widths=widths, activation=activation)._start(N_Z + N_U, N_P, rng)
    )
    entries = np.ones((N_P + 1, N_Z + N_Y, N_Z + N_U), dtype=bool)
    form = Form(entries, True, np.ones(N_Z + N_U, dtype=bool), network, np.array([0.3, 0.1]))
    return form, 0.5 * rng.normal(size=len(form.free))


def residuals(x, form, table, goal, encoded):
    n_theta, readout, net = len(form.free), goal.readout, goal.readout.network
    M, offset, values = form.split(x[:n_theta])
    own = x[n_theta:][: len(readout.values)] if goal.moves_readout else torch.tensor(readout.values)
    encoded, parts = torch.tensor(encoded), []
    starts = encoded if goal.pull is None else x[-encoded.numel() :].reshape(encoded.shape)

    def decode(z):
        out = own[: readout.matrix.size].reshape(-1, N_Z) @ z
        if net is not None:
            out = out + layers(net, own[readout.n_affine :], z)
        if not readout.anchored:
            return out + own[readout.matrix.size : readout.n_affine]
        return out - layers(net, own[readout.n_affine :], 0 * z)

    for (first, length), z in zip(SEGMENTS, starts, strict=True):
        for k in range(first, first + length):
            v = torch.cat([z, torch.tensor(table.u[k])])
            out = (M[0] + torch.tensordot(layers(form.network, values, v), M[1:], 1)) @ v + offset
            z = z + torch.tensor(form.step) * out[:N_Z]
            in_x = decode(z) - torch.tensor(goal.target(table.c[k + 1]))
            in_y = (out[N_Z:] - torch.tensor(table.y[k])) * torch.tensor(goal.y_weight)
            parts.append(torch.cat([in_x, in_y]) * float(table.trained[k]))
    if goal.pull is not None:
        parts.append(((starts - encoded) @ torch.tensor(goal.pull).T).ravel())
    return torch.cat(parts)


@pytest.mark.parametrize(
    ("activation", "widths", "curved", "anchored", "joint"),
    [
        ("tanh", (3,), False, False, False),
        ("relu", (3, 2), False, False, True),
        ("sigmoid", (2, 3), True, False, False),
        ("softplus", (3,), True, False, True),
        ("tanh", (), True, True, True),
    ],
)
def test_cost_gradient_and_gauss_newton_step(
    monkeypatch, activation, widths, curved, anchored, joint
):
    monkeypatch.setattr(objective_module, "_LANES", 2)
    monkeypatch.setattr(objective_module, "_BLOCK_ENTRIES", 1)
    rng = np.random.default_rng(0)
    form, theta = make(rng, activation, widths)
    trained = np.arange(17) % 5 != 2
    signals = (rng.normal(size=(17, width)) for width in (RANK, N_U, N_Y))
    table = Table(*signals, np.ones(N_Y), np.array([[0, 16]]), trained, ~trained)
    network = random_network(rng, (N_Z, 3, RANK), activation) if curved else None
    goal = Goal(
        target=Map(rng.normal(size=(RANK, RANK)), np.zeros(RANK)),
        readout=Map(rng.normal(size=(RANK, N_Z)), rng.normal(size=RANK), network, anchored),
        y_weight=np.array([0.5, 2.0]),
        moves_readout=curved and joint,
        pull=rng.normal(size=(N_Z, N_Z)) if joint else None,
    )
    encoded = rng.normal(size=(len(SEGMENTS), N_Z))
    with ThreadPoolExecutor(2) as pool:
        objective = Objective(table, form, goal, SEGMENTS, encoded, pool)
        x = objective.start(theta)
        x = x + 0.05 * rng.normal(size=len(x))
        point = objective.evaluate(x)
        gradient, equations = objective.pullback(point, point), objective.normal_equations(point)

    def function(x):
        return residuals(x, form, table, goal, encoded)

    r = function(torch.tensor(x)).numpy()
    J = torch.autograd.functional.jacobian(function, torch.tensor(x), vectorize=True).numpy()
    assert point.error == pytest.approx(r @ r, rel=1e-10)
    np.testing.assert_allclose(gradient, J.T @ r, rtol=1e-8, atol=1e-9)
    step = equations.solver(np.zeros((objective.n_shared,) * 2), 0.1)(gradient)
    expected = np.linalg.solve(J.T @ J + 0.1 * np.eye(len(x)), J.T @ r)
    np.testing.assert_allclose(step, expected, rtol=1e-6, atol=1e-8)


def test_the_stability_penalty_has_the_right_jacobian():
    rng = np.random.default_rng(1)
    form, theta = make(rng, "tanh", (3,))
    form.split(theta)[0][0, :N_Z, :N_Z] -= np.eye(N_Z)
    identity = Map(np.eye(N_Z), np.zeros(N_Z))
    penalty = Contraction(
        Candidate(replace(form), theta, identity, identity), rng.normal(size=(9, 3))
    )
    theta[: form.entries.size] *= 4
    x = np.r_[theta, penalty.start] + 0.01 * rng.normal(size=len(theta) + N_Z**2)

    def at(x, derive=False):
        return penalty(x[: len(theta)], x[len(theta) :], derive)

    differences = [(at(x + h)[0] - at(x - h)[0]) / 2e-7 for h in 1e-7 * np.eye(len(x))]
    jacobian = at(x, True)[1]
    assert np.abs(jacobian[:8]).max() > 1
    assert np.abs(jacobian[8:]).max() > 1
    np.testing.assert_allclose(jacobian, np.transpose(differences), rtol=1e-5, atol=1e-5)
