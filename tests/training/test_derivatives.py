"""The compiled gradient, against torch's of the same cost written plainly."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from records import lpv

from pyrolpv import Autoencoder, Dataset, DataWarning, Layers
from pyrolpv.training.auto.core import kernels, starts
from pyrolpv.training.auto.core.batched import BATCH
from pyrolpv.training.auto.core.cost import Cost
from pyrolpv.training.auto.core.soap import descend
from pyrolpv.training.auto.core.stability import Contraction
from pyrolpv.training.auto.core.terms import Terms
from pyrolpv.training.auto.reducing import reduction
from pyrolpv.training.fitting import task_for

HORIZON, LAG, CONSISTENCY, GROWTH_PENALTY, FACTOR = 5, 3, 0.7, 0.4, 0.01
FUNCTIONS = {
    "linear": lambda a: a,
    "tanh": torch.tanh,
    "relu": torch.relu,
    "sigmoid": torch.sigmoid,
    "softplus": torch.nn.functional.softplus,
}


def candidate(rng, layers, n_p=2, curved=False, offsets=True, states=True, noise="white"):
    x, u, y = lpv(count=60)
    y = np.c_[y, y**2]
    y[rng.random(y.shape) < 0.1] = np.nan
    with pytest.warns(DataWarning, match="missing"):
        data = Dataset(x=np.c_[x, x**2] if states else None, u=u, y=y)
    projection = Autoencoder(encoder=layers, decoder=layers) if curved else "linear"
    options = dict(network=layers, projection=projection, offsets=offsets, lags=2 - states)
    views = reduction.reduce(task_for(data, order=2, noise=noise, **options), 2)
    start = starts.widened(starts.first_models(views, 2)[0], n_p, rng)
    return start.with_theta(start.theta + 0.1 * rng.normal(size=len(start.theta)))


def plain_cost(theta, model, batch, weights, per_speed, slack):
    parts, samples, n_z = [[], [], [], [], []], model.samples, model.n_z
    for first, rows, columns, part in model.form.layout:
        parts[part].append(theta[first : first + rows * columns].reshape(rows, columns))
    (M,), mu, noise, encoder, decoder = parts
    c, u, y = (torch.tensor(v) for v in (samples.c[:, : model.n_c], *samples.data[1:3]))
    n_u = u.shape[1]
    one, n_c, total, gaps = torch.ones(1), len(weights) - y.shape[1], 0, []

    def network(layers, h, part):
        for layer in layers[:-1]:
            h = FUNCTIONS[model.activations[part]](layer @ torch.cat([h, one]))
        return layers[-1] @ torch.cat([h, one]) if layers else h[:0]

    def mapped(matrices, v):
        *layers, linear = matrices
        if not layers:
            return linear @ v
        origin = 0 if samples.task.offsets else network(layers, 0 * v, 3)
        return linear @ v + network(layers, v, 3) - origin

    for start, length, gain, _, burn_in in zip(*batch, strict=True):
        z, load, bias = mapped(encoder, c[start]), 0, 0
        z = z if gain == 1 else float(gain) * z.detach()
        for t, k in enumerate(range(start, start + length)):
            v = torch.cat([z, float(gain) * u[k] + load])
            out = M @ torch.cat([v, one, torch.outer(network(mu, v, 1), v).ravel()])
            if gain == 1:
                measured = torch.cat([c[k, :n_c], y[k] if t < length - 1 else np.nan * y[k]])
                e = torch.cat([mapped(decoder, z)[:n_c], out[n_z:]]) + bias - measured.nan_to_num()
                is_held_out = bool(samples.data[3][k])
                e = e * ~measured.isnan() * (not is_held_out)
                if t >= burn_in:
                    square = torch.tensor(weights) @ e.float() ** 2
                    total = (
                        total
                        + (square if t == 0 and samples.task.counts_states else square.log1p()) / 2
                    )
                tied = z if slack else z.detach()
                if t == LAG and not is_held_out:
                    gaps.append((mapped(encoder, c[k]) - tied).square().sum())
            else:
                s = (torch.tensor(per_speed).double() @ out[:n_z] ** 2).clamp(min=1)
                total = total + GROWTH_PENALTY * (s.log() + 1 / s - 1) / 2
            z = z + torch.tensor(model.step) * out[:n_z]
            if noise:
                correction, (leak, follow) = noise[0] @ e, noise[1].sigmoid().T
                z, load = z - correction[:n_z], (1 - leak[:n_u]) * load - correction[n_z:]
                bias = (1 - leak[n_u:]) * bias - follow[n_u:] * e
    gaps = torch.stack(gaps)
    usual = gaps.sum().item() / BATCH + slack
    return FACTOR * total + CONSISTENCY * torch.log1p(gaps / usual).sum() / BATCH / 2


@pytest.mark.parametrize(
    ("activation", "widths", "options"),
    [
        ("tanh", (3,), {}),
        ("tanh", (3,), dict(n_p=0)),
        ("relu", (3, 2), dict(states=False)),
        ("sigmoid", (2, 3), dict(curved=True)),
        ("softplus", (3,), dict(curved=True, offsets=False)),
        ("linear", (2,), dict(curved=True)),
        ("tanh", (), dict(curved=True, offsets=False)),
        ("tanh", (3,), dict(noise="coloured")),
        ("tanh", (3,), dict(noise="coloured", curved=True)),
        ("tanh", (3,), dict(noise="feedback", states=False)),
        ("tanh", (3,), dict(noise="feedback", n_p=0)),
    ],
)
def test_the_gradient_of_the_whole_cost(activation, widths, options):
    rng = np.random.default_rng(0)
    model = candidate(rng, Layers(widths=widths, activation=activation), **options)
    cost, size = Cost(model, HORIZON, 1.0, rng), len(model.theta)
    gains = np.where(np.arange(BATCH) < 8 * (not model.noise), 1.5, 1).astype("f4")
    batch = rng.integers(50, size=BATCH), rng.integers(2, HORIZON + 2, BATCH), gains
    batch += np.zeros(BATCH, np.int64), rng.integers(3, size=BATCH)
    weights, per_speed = (rng.uniform(1, 3, n).astype("f4") for n in (len(cost.squares), model.n_z))
    ridge, centre = rng.random(size), cost.anchored(model.theta) - 0.01 * cost.scales
    # The ridge acts on anchored biases too, which the plain cost has no use for.
    ridge *= not cost.anchors
    slack = 0.02 * (options.get("noise") == "feedback")
    terms = Terms(
        weights,
        per_speed,
        GROWTH_PENALTY,
        1e9,
        LAG,
        CONSISTENCY,
        slack,
        FACTOR,
        ridge,
        centre,
    )
    cost.batches = iter([(batch, terms)])
    found = cost.gradient(model.theta)

    theta = torch.tensor(model.theta, requires_grad=True)
    held_back = torch.tensor(ridge) @ (theta - torch.tensor(centre)) ** 2 / 2
    (plain_cost(theta, model, batch, weights, per_speed, slack) + held_back).backward()
    expected = theta.grad.numpy()
    np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-5 * np.abs(expected).max())


@pytest.mark.parametrize("noise", ["white", "coloured"])
@pytest.mark.parametrize("at_once", [1, 7, 20])
def test_a_run_in_pieces_equals_the_whole_run(monkeypatch, noise, at_once):
    model = candidate(np.random.default_rng(0), Layers(), noise=noise)
    model = replace(model, M=0.3 * model.M)
    wild = replace(model, M=model.M + 30 * np.eye(*model.M.shape))
    first_rows, lengths = np.array([3, 0, 30, 50]), np.array([40, 7, 21, 1])
    whole = model.simulate(first_rows, lengths)
    monkeypatch.setattr("pyrolpv.training.auto.core.candidate._STEPS_AT_ONCE", at_once)
    for found, expected in zip(model.simulate(first_rows, lengths), whole, strict=True):
        np.testing.assert_array_equal(found, expected)
    assert wild.simulate(first_rows, lengths) is None


def test_a_run_that_diverges_is_cut_and_leaves_a_finite_gradient():
    rng = np.random.default_rng(0)
    model = candidate(rng, Layers())
    model = replace(model, M=model.M + 30 * np.eye(*model.M.shape))
    assert model.simulate(np.array([3]), np.array([40])) is None
    cost = Cost(model, 20, 1.0, rng)
    assert np.isfinite(cost.gradient(model.theta)).all()
    assert np.abs(cost.runs.neurons[:, :2]).max() == kernels.RUNAWAY


def test_the_stability_penalty_has_the_right_gradient():
    rng = np.random.default_rng(1)
    model = candidate(rng, Layers(widths=(3,)))
    penalty = Contraction(model)
    *hidden, last = model.scheduling
    wider = replace(
        model,
        M=model.M + 0.5 * np.eye(*model.M.shape),
        scheduling=(*hidden, last * [1.05, 1.05, 1.05, 1]),
    )
    x = np.r_[wider.theta, np.eye(2).ravel() + 0.1 * rng.normal(size=4)]
    points = penalty.outermost(x)[:: 128 // BATCH]
    found = penalty(x, points)[1]
    differences = [
        (penalty(x + h, points)[0] - penalty(x - h, points)[0]) / 2e-4
        for h in 1e-4 * np.eye(len(x))
    ]
    in_network = slice(model.M.size, model.M.size + model.scheduling[0].size)
    assert min(np.abs(found[part]).max() for part in (in_network, slice(-4, None))) > 1
    np.testing.assert_allclose(found, differences, rtol=0.02, atol=1e-3 * np.abs(found).max())


def test_the_optimiser_solves_an_ill_conditioned_regression_and_keeps_fixed_entries():
    rng = np.random.default_rng(0)
    mixing = np.linalg.qr(rng.normal(size=(8, 8)))[0] * np.logspace(0, -2.5, 8)
    truth, scales = rng.normal(size=(3, 8)), np.r_[np.ones(24), np.zeros(4)]

    def gradient(theta):
        v = mixing @ rng.normal(size=(8, 32))
        e = (theta[:24].reshape(3, 8) - truth) @ v + 1e-5 * rng.normal(size=(3, 32))
        return np.r_[(e @ v.T).ravel() / np.vdot(e, e), np.ones(4)]

    layout = np.array([[0, 3, 8], [24, 2, 2]])
    *_, theta = descend(gradient, np.zeros(28), layout, scales, 2_000, 0.05)
    np.testing.assert_allclose(theta[:24], truth.ravel(), atol=0.01)
    assert not theta[24:].any()
