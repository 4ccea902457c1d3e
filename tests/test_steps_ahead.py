"""Scores of predictions some steps ahead."""

import math
import tracemalloc
import warnings

import control
import dask.array
import numpy as np
import pytest
from factories import random_data, random_model
from hypothesis import given
from hypothesis import strategies as st
from known_models import balanced, pendulum
from numpy.testing import assert_allclose

import pyrolpv
from pyrolpv import DataError, Dataset, DivergenceWarning, OptionError
from pyrolpv.data import tiles

DATA = balanced(noise=1e-3)


def test_predictions_are_python_control_s_responses_from_the_measured_states():
    model, steps = pendulum(), 7
    system = control.ss(*model.matrices(), True)
    expected = [
        control.forced_response(system, U=DATA.u[k : k + steps + 1, 0], X0=DATA.x[k]).outputs
        for k in range(len(DATA.u) - steps)
    ]
    y = np.r_[expected[0][:-1], [response[-1] for response in expected]]
    score = model.score(DATA, steps)
    assert_allclose(score.runs[0].y[:, 0], y, atol=1e-12)
    assert score.y.rmse == pytest.approx(np.sqrt(np.mean((y - DATA.y[:, 0]) ** 2)))
    assert score.x.rmse == pytest.approx(np.sqrt(np.mean((score.runs[0].x - DATA.x) ** 2)))


@pytest.mark.filterwarnings("ignore::pyrolpv.DivergenceWarning")
@given(
    n_x=st.sampled_from([0, 4]),
    n_u=st.integers(0, 2),
    lags=st.integers(1, 3),
    autoencoder=st.booleans(),
    steps=st.sampled_from([1, 2, 5, 11, 12, 40]),
    warmup=st.integers(0, 4),
)
def test_each_prediction_is_a_simulation_from_earlier_measurements(steps, warmup, **kind):
    model, rng = random_model(n_y=2, **kind), np.random.default_rng(0)
    x, u, y = (rng.normal(size=(14, n)) for n in (kind["n_x"], kind["n_u"], 2))
    score = model.score(Dataset(x=x, u=u, y=y), steps, warmup=warmup)
    assert np.isfinite(score.runs[0].z).all()
    for k in range(score.start, 14):
        if model.n_states:
            origin = max(k - steps, score.start)
            start = {"x0": x[origin + 1 - model.lags : origin + 1]}
        else:
            origin = max(k - steps + 1, score.start)
            start = {"past": (u[:origin], y[:origin])}
        run = model.simulate(u[origin : k + 1], **start)
        for name, row in (("y", -1), ("p", -1), ("z", -2)):
            found = getattr(score.runs[0], name)[k - score.start]
            assert_allclose(found, getattr(run, name)[row], atol=1e-10)


@pytest.mark.parametrize("from_past", [False, True])
def test_an_unstable_model_is_scored_some_steps_ahead_by_default(from_past, tmp_path):
    model = pyrolpv.load(pendulum(from_past, steps_ahead=5).save(tmp_path / "model.mat"))
    with warnings.catch_warnings(action="error"):
        score = model.score(DATA)
    assert (score.steps, score.diverged) == (5, False)
    assert score.y.bfr > 95
    assert repr(score).startswith("Predicted 5 steps ahead")
    assert "5 steps ahead" in repr(score.runs[0])
    for figure in (score.plot(), score.runs[0].plot()):
        assert figure.axes[0].get_legend().texts[-1].get_text() == "model, 5 steps ahead"
    assert model.score(balanced()).y.bfr == pytest.approx(100)
    for free in (model.score(DATA, math.inf), pendulum(from_past).score(DATA)):
        assert (free.steps, free.diverged) == (math.inf, True)
        assert repr(free).startswith("Free run")


def test_the_advice_on_a_free_run_suits_an_unstable_plant():
    with pytest.warns(DivergenceWarning, match=r"under a controller.*steps=5") as caught:
        pendulum(steps_ahead=5).simulate(DATA.u, DATA.x[0])
    assert "stable=True" not in str(caught[0].message)


def test_too_many_steps_stray_or_diverge():
    with pytest.warns(DivergenceWarning, match="90 steps ahead went .* fewer steps"):
        pendulum().score(DATA, 90)
    score = pendulum().score(DATA, 250)
    assert (score.diverged, score.y.bfr, score.x.rmse) == (True, 0, np.inf)


@pytest.mark.parametrize("steps", [0, -1, 2.5, np.nan, -np.inf, "3", True])
def test_bad_steps(steps):
    with pytest.raises(OptionError, match="steps must be a whole number"):
        pendulum().score(DATA, steps)


def test_a_damaged_setting_is_named():
    with pytest.raises(OptionError, match=r"steps_ahead must be .* not 'many'"):
        pendulum(steps_ahead="many").score(DATA)


def test_transitions_reach_only_one_step():
    data = Dataset.from_transitions(x=DATA.x[:-1], x_next=DATA.x[1:], u=DATA.u)
    model = pendulum(steps_ahead=5)
    assert [model.score(data, steps).steps for steps in (None, 1, math.inf)] == [1, 1, 1]
    with pytest.raises(DataError, match="one step ahead, not 2"):
        model.score(data, 2)


def test_states_on_disk_are_not_loaded(tmp_path, monkeypatch):
    model = random_model(n_x=2000)
    data = random_data(model, steps=1000)
    x = data.x + np.random.default_rng(0).normal(size=data.x.shape)
    expected = model.score(Dataset(x=x, u=data.u), 4).x.channel_rmse
    found = model.score(Dataset(x=dask.array.from_array(x, 500), u=data.u), 4)
    assert_allclose(found.x.channel_rmse, expected)
    np.save(tmp_path / "x.npy", x)
    stored = Dataset(x=np.load(tmp_path / "x.npy", mmap_mode="r"), u=data.u)
    monkeypatch.setattr(tiles, "_TILE", 2**14)
    tracemalloc.start()
    found = model.score(stored, 4)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(found.x.channel_rmse, expected)
    assert peak < x.nbytes / 4
