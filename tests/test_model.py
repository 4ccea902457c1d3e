import copy
import warnings
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pandas as pd
import pytest
from factories import random_model, random_network
from hypothesis import given
from hypothesis import strategies as st

from pyrolpv import DataError, Dataset, DivergenceWarning, OptionError
from pyrolpv.model.network import ACTIVATIONS

U = np.random.default_rng(1).normal(size=(40, 1))


def by_the_equations(model, u, z):
    zs, ys = [z], []
    for now in u:
        p = model.scheduling_map(np.r_[zs[-1], now])
        M = model.M[0] + sum(p_i * M_i for p_i, M_i in zip(p, model.M[1:], strict=True))
        out = M @ np.r_[zs[-1], now - model.u_offset] + np.r_[model.z_offset, model.y_offset]
        zs.append(out[: model.order])
        ys.append(out[model.order :])
    return np.array(zs), np.array(ys)


@given(
    seed=st.integers(0, 999),
    n_u=st.integers(0, 3),
    n_y=st.integers(0, 2),
    n_p=st.integers(0, 4),
    hidden=st.lists(st.integers(1, 5), max_size=2),
    activation=st.sampled_from(list(ACTIVATIONS)),
)
def test_the_compiled_run_follows_the_equations(seed, **sizes):
    model, rng = random_model(seed, **sizes), np.random.default_rng(seed)
    u, x0 = 0.5 * rng.normal(size=(12, sizes["n_u"])), rng.normal(size=6)
    run = model.simulate(u, x0)
    z, y = by_the_equations(model, u, model.encode(x0))
    np.testing.assert_allclose(run.z, z, rtol=1e-10, atol=1e-12)
    np.testing.assert_allclose(run.y, y, rtol=1e-10, atol=1e-12)
    np.testing.assert_allclose(run.p, model.schedule(z[:-1], u), rtol=1e-10, atol=1e-12)
    assert (run.x.shape, run.t.shape) == ((13, 6), (12,))


@given(st.integers(0, 999), st.sampled_from(list(ACTIVATIONS)))
def test_affine_maps_fold_into_a_network(seed, activation):
    rng = np.random.default_rng(seed)
    net, v = random_network(rng, (3, 4, 2), activation), rng.normal(size=(5, 4))
    before, after = rng.normal(size=(3, 4)), rng.normal(size=(3, 2))
    folded = net.after(before, v[0], np.full(4, 2.0)).then(after, np.ones(3))
    np.testing.assert_allclose(folded(v), net((v - v[0]) / 2 @ before.T) @ after.T + 1, atol=1e-12)


def test_one_sample_gives_one_axis_and_many_give_two():
    model = random_model(n_x=1, n_z=1, n_p=1)
    assert model.encode([0.3]).shape == model.schedule([0.1], 0.2).shape == (1,)
    assert model.encode([0.3, 0.4]).shape == model.decode([[0.1], [0.2]]).shape == (2, 1)


def test_a_run_can_be_continued_and_batched():
    model = random_model()
    whole, first = model.simulate(U), model.simulate(U[:15])
    again, rest = model.simulate_batch([U[:15], U[15:]], z0=[first.z[0], first.z[-1]])
    np.testing.assert_array_equal(np.vstack([again.y, rest.y]), whole.y)


def test_starts_with_lags():
    model, x = random_model(lags=2, n_x=3), np.arange(6.0).reshape(2, 3)
    at_rest, moving = (model.projection.encode(np.r_[x[1], old]) for old in (x[1], x[0]))
    np.testing.assert_allclose(model.simulate(U, x[1]).z[0], at_rest)
    np.testing.assert_allclose(model.simulate(U, x).z[0], moving)
    np.testing.assert_allclose(model.encode(x)[1], moving)
    assert model.simulate(U, x).x.shape == (41, 3)


def test_rows_are_in_time_order_even_when_they_are_as_many_as_the_lags():
    model = random_model(lags=2, n_x=1, n_z=2)
    np.testing.assert_allclose(model.encode([0.1, 0.5]), model.encode([0.1, 0.5, 0.7])[:2])


def test_shapes_and_orders_that_would_give_wrong_numbers_are_refused():
    model = random_model(n_u=2, n_x=2, n_z=2)
    table = pd.DataFrame(np.hstack([U, U]), columns=["u2", "u1"])
    with pytest.raises(DataError, match="in the order"):
        model.simulate(table)
    with pytest.raises(DataError, match="in the order"):
        model.simulate(table.to_numpy(), pd.Series({"x2": 1.0, "x1": 0.0}))
    with pytest.raises(DataError, match="list of runs"):
        model.simulate_batch(table.to_numpy())
    with pytest.raises(DataError, match="last axis must have 2"):
        model.projection.encode([1.0])


def test_a_start_from_past_samples_uses_the_latest():
    model = random_model(lags=2, n_x=0)
    run = model.simulate(U, past=([9, 1, 2], [9, 3, 4]))
    np.testing.assert_allclose(run.z[0], model.projection.encode(np.array([4, 3, 2, 1])))


@pytest.mark.parametrize(
    ("kind", "arguments", "error", "message"),
    [
        ({}, dict(u=U.T), DataError, "transposed"),
        ({}, dict(u=U * np.nan), DataError, "NaN at row 0"),
        ({}, dict(u=U, x0=[1, 2]), DataError, "needs 6 columns"),
        ({}, dict(u=U, x0=np.zeros((2, 6))), DataError, "one sample"),
        ({}, dict(u=U, past=(U, U)), OptionError, "x0, not with past"),
        ({}, dict(u=U, x0=np.zeros(6), z0=np.zeros(3)), OptionError, "only one"),
        ({}, dict(steps=4), DataError, "give u"),
        (dict(n_u=0), {}, OptionError, "steps="),
        (dict(lags=2), dict(u=U, x0=np.zeros((3, 6))), DataError, "oldest first"),
        (dict(n_x=0, lags=3), dict(u=U, past=(U[:2], U[:2])), DataError, "at least 3"),
        (dict(n_x=0, lags=3), dict(u=U, x0=[0.0]), DataError, "past="),
    ],
)
def test_bad_arguments_to_simulate(kind, arguments, error, message):
    with pytest.raises(error, match=message):
        random_model(**kind).simulate(**arguments)


def test_a_run_far_beyond_the_data_warns_long_before_it_diverges():
    base = random_model(n_z=1, n_p=0, offsets=False)
    model = replace(base, M=[[[2.0, 0], [1, 0]]], z_range=[[-1, 3]])
    with warnings.catch_warnings(action="error"):
        assert model.simulate(U[:3], z0=[1.0]).reach == (8 - 1) / 2
    with pytest.warns(DivergenceWarning, match="7.5 times as far out as the training data"):
        run = model.simulate(U[:4], z0=[1.0])
    assert not run.diverged
    assert np.isfinite(run.y).all()
    with pytest.warns(DivergenceWarning, match="7.5 times"):
        model.simulate_batch([U[:3], U[:4]], z0=[[1.0], [1.0]])
    with pytest.warns(DivergenceWarning, match="times as far out"):
        score = model.score(Dataset(x=run.x, u=U[:4], y=run.y))
    assert "Experiment 0 went" in repr(score)


def test_divergence_is_reported_and_scores_zero():
    stable = random_model(n_z=1, n_p=0, offsets=False)
    model = replace(stable, M=[[[10.0, 0], [1, 0]]])
    x0 = model.decode([1.0])
    with pytest.warns(DivergenceWarning, match=r"step 7 \(t = 0.7 s\).*stable=True"):
        run = model.simulate(U, x0)
    assert run.diverged_at == 7
    assert np.isfinite(run.y[:7]).all()
    assert np.isnan(run.y[7:]).all()
    truth = stable.simulate(U, x0)
    score = model.score(Dataset(x=truth.x, u=U, y=truth.y))
    assert (score.diverged, score.y.bfr, score.x.bfr, score.y.rmse) == (True, 0, 0, np.inf)
    assert "DIVERGED in experiment 0 at step 7" in repr(score)


def test_scores_follow_the_papers_formula_over_all_experiments():
    model, rng = random_model(n_y=2), np.random.default_rng(2)
    us = [U, U[:25] + 1]
    runs = [model.simulate(u, model.decode(np.ones(3))) for u in us]
    ys = [run.y + [0.1, 0.3] * rng.normal(size=run.y.shape) for run in runs]
    score = model.score(Dataset(x=[run.x for run in runs], u=us, y=ys))
    error = np.vstack(ys) - np.vstack([run.y for run in runs])
    spread = np.vstack(ys) - np.vstack(ys).mean(axis=0)
    norm = np.linalg.norm
    assert score.y.rmse == pytest.approx(np.sqrt(np.mean(error**2)))
    assert score.y.bfr == pytest.approx(100 * (1 - norm(error) / norm(spread)))
    assert score.y.channel_bfr == pytest.approx(
        100 - 100 * norm(error, axis=0) / norm(spread, axis=0)
    )
    assert score.x.bfr == pytest.approx(100)


def test_transitions_are_scored_one_step_ahead():
    model = random_model()
    run = model.simulate(U, model.decode(np.ones(3)))
    k = np.random.default_rng(0).permutation(40)
    score = model.score(Dataset.from_transitions(x=run.x[k], x_next=run.x[k + 1] + 0.5, u=U[k]))
    assert (score.x.rmse, score.y) == (pytest.approx(0.5), None)
    assert "One step ahead" in repr(score)


def test_warmup_samples_only_set_the_state():
    model, y = random_model(n_x=0, lags=3), np.cos(U)
    run = model.simulate(U[10:], past=(U[:10], y[:10]))
    score = model.score(Dataset(u=U, y=y), warmup=10)
    assert score.y.rmse == pytest.approx(np.sqrt(np.mean((run.y - y[10:]) ** 2)))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (dict(dt=0.2), "dt = 0.2 s, but the model has 0.1"),
        (dict(x=None), "0 states, but the model has 6"),
        (dict(u_names=["u2", "u1"]), "in the order"),
    ],
)
def test_data_that_is_not_the_models_is_refused(changes, message):
    data = dict(x=np.ones((40, 6)), u=np.hstack([U, U]), y=U) | changes
    with pytest.raises(DataError, match=message):
        random_model(n_u=2).score(Dataset(**data))


def test_the_share_outside_the_box():
    model = random_model(n_p=1)
    p = np.sort(model.simulate(U).p[:, 0])
    assert replace(model, p_range=[[p[4], p[-7]]]).simulate(U).outside_box == pytest.approx(0.25)


def test_a_model_cannot_be_changed_but_can_be_copied():
    model = random_model()
    with pytest.raises(FrozenInstanceError):
        model.dt = 1
    with pytest.raises(ValueError, match="read-only"):
        model.M[0, 0, 0] = 1
    np.testing.assert_array_equal(copy.deepcopy(model).simulate(U).y, model.simulate(U).y)


@pytest.mark.parametrize("n_y", [0, 2])
def test_plots_draw_the_run_and_the_data(n_y):
    model = replace(random_model(n_y=n_y), u_names=("_cost in $ and $^",))
    run = model.simulate(U)
    data = Dataset(x=run.x, u=U, y=run.y + 1)
    for figure in (run.plot(data), model.score(data).plot()):
        figure.canvas.draw()
        measured = figure.axes[0].lines[0].get_ydata()
        np.testing.assert_allclose(measured, data.y[:, 0] if n_y else data.x[:-1, 0])
