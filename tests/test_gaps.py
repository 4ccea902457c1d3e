"""Missing measurements in scores, starts, analysis and observers."""

import math

import numpy as np
import pytest
from factories import random_data, random_model
from hypothesis import given
from hypothesis import strategies as st
from known_models import affine_model, balanced, pendulum
from numpy.testing import assert_allclose, assert_array_equal

from pyrolpv import DataError, Dataset, DataWarning, analysis, design

pytestmark = pytest.mark.filterwarnings("ignore:Measurements are missing")
K = np.arange(400)


def without(data, missing):
    y = data.y.copy()
    y[missing] = np.nan
    return Dataset(x=data.x, u=data.u, y=y, dt=data.dt)


@given(seed=st.integers(0, 99), steps=st.sampled_from([1, 4, math.inf]))
def test_missing_samples_do_not_count(seed, steps):
    model, rng = random_model(n_y=2), np.random.default_rng(seed)
    clean = random_data(model)
    error = np.where(rng.random((60, 2)) < [0.1, 0.7], np.nan, 0.1 * rng.normal(size=(60, 2)))
    y = clean.y + error
    score = model.score(Dataset(x=clean.x, u=clean.u, y=y), steps)
    spread = (y - np.nanmean(y, axis=0)) ** 2
    assert_allclose(score.y.channel_rmse, np.sqrt(np.nanmean(error**2, axis=0)))
    assert_allclose(score.y.rmse, np.sqrt(np.nanmean(error**2)))
    for axis, found in ((None, score.y.bfr), (0, score.y.channel_bfr)):
        ratio = np.nansum(error**2, axis) / np.nansum(spread, axis)
        assert_allclose(found, 100 * np.maximum(1 - np.sqrt(ratio), 0))
    assert f"{np.isfinite(y).sum()} of its 120 values" in repr(score)


def test_transitions_with_gaps():
    model = random_model()
    data = without(random_data(model), slice(0, None, 2))
    pairs = Dataset.from_transitions(x=data.x[:-1], x_next=data.x[1:], u=data.u, y=data.y + 0.5)
    assert model.score(pairs).y.rmse == pytest.approx(0.5)
    assert "30 of its 60" in repr(model.score(pairs))


def test_an_output_that_is_measured_only_in_the_warmup_is_refused():
    with pytest.raises(DataError, match="'y1' has no sample to score"):
        pendulum().score(without(balanced(), K >= 10), 3, warmup=10)


def test_a_gap_at_the_start_delays_a_free_run():
    whole = balanced(60)
    gappy = without(whole, [0, 1, 2, 4])
    score = pendulum(from_past=True).score(gappy)
    assert (score.start, score.y.bfr) == (7, pytest.approx(100))
    both = pendulum(from_past=True).score(Dataset(u=[whole.u] * 2, y=[whole.y, gappy.y]))
    assert (both.start, both.y.bfr) == (2, pytest.approx(100))
    data, run = both.plot(1).axes[0].lines
    assert_allclose(data.get_xydata(), np.c_[0.1 * K[7:60], whole.y[7:]])
    assert_allclose(run.get_xydata(), data.get_xydata())


@pytest.mark.parametrize("steps", [1, 6])
def test_no_prediction_starts_in_a_gap(steps):
    missing = (np.random.default_rng(0).random(400) < 0.05) | ((K > 200) & (K <= 300))
    score = pendulum(from_past=True).score(without(balanced(), missing), steps)
    assert score.y.rmse < 1e-12
    assert np.isnan(score.runs[0].y[250]).all()
    assert (score.diverged, score.runs[0].outside_box) == (False, 0)
    assert score.runs[0].reach < 1


def test_a_prediction_takes_nothing_from_a_slow_sensor_s_later_samples():
    model, rng = random_model(n_x=0, n_y=2, lags=3), np.random.default_rng(0)
    u, y = rng.normal(size=400), rng.normal(size=(400, 2))
    y[K % 5 != 0, 1] = np.nan
    score = model.score(Dataset(u=u, y=y), 1)
    assert np.isfinite(score.runs[0].y).all()
    with pytest.warns(DataWarning, match="y_past, which set the state, lack"):
        for k in range(100, 105):
            alone = model.simulate(u[k : k + 1], past=(u[:k], y[:k]))
            assert_allclose(score.runs[0].y[k - score.start], alone.y[0])
    dots = score.plot().axes[1].lines[0]
    assert_array_equal(dots.get_markevery(), K[score.start :] % 5 == 0)


@pytest.mark.parametrize("steps", [3, math.inf])
def test_an_experiment_that_lacks_an_output_gets_a_warning(steps):
    model = random_model(n_x=0, n_y=2, lags=2)
    data = random_data(model)
    both = Dataset(u=[data.u] * 2, y=[data.y, data.y * [1, np.nan]])
    with pytest.warns(DataWarning, match="Experiment 1 has too few samples of y2"):
        score = model.score(both, steps)
    assert np.isfinite(score.y.channel_rmse).all()
    score.plot(1).canvas.draw()


def test_a_start_from_past_samples_with_gaps():
    model, u = random_model(n_x=0, lags=2), np.ones(4)
    with pytest.warns(DataWarning, match="lack 1 measurement"):
        run = model.simulate(u, past=(u, [0, 1, np.nan, 3]))
    assert_array_equal(run.y, model.simulate(u, past=(u, [0, 1, 2, 3])).y)
    with pytest.raises(DataError, match="no sample of y1"):
        model.simulate(u, past=(u, u * np.nan))
    with pytest.raises(DataError, match="infinity"):
        model.simulate(u, past=(u, u * np.inf))


def test_a_velocity_form_is_that_of_the_stretches_between_gaps():
    model = random_model(n_x=0, lags=2)
    data = random_data(model, steps=400)
    gappy = without(data, (K >= 150) & (K < 250))
    # The state at the first missing sample is still known.
    cut = Dataset(u=[data.u[:151], data.u[250:]], y=[data.y[:151], data.y[250:]], dt=0.1)
    found, expected = (analysis.velocity_form(model, own, 2) for own in (gappy, cut))
    assert_allclose(found.M, expected.M)
    assert_allclose(found.p_rate, expected.p_rate)


def test_an_observer_is_tuned_and_judged_with_a_slow_sensor():
    model, rng = affine_model([[[0.9]]], C=[[1], [2]]), np.random.default_rng(0)
    u = 0.2 * rng.normal(size=4000)
    noise = [0.05, 0.2] * rng.normal(size=(4000, 2))
    noise[np.arange(4000) % 5 != 0, 1] = noise[1000:1100] = np.nan
    y = model.simulate(u, z0=[0]).y + noise
    data = Dataset(u=u, y=y, dt=0.1)
    observer = design.observer(model, data, process_noise=1e-8)
    assert_allclose(np.sqrt(observer.sensor_noise), [0.05, 0.2], rtol=0.06)
    assert_allclose(observer.predict(data, 3).y.channel_rmse, [0.05, 0.2], rtol=0.06)
    residuals = observer.residuals(data)
    assert residuals.is_white.all()
    assert residuals.is_independent.all()
    assert_allclose(residuals.auto[:, 0], 1)
    assert residuals.auto_limit[1] / residuals.auto_limit[0] == pytest.approx(5**0.5, rel=0.01)
    # A direct path from u, as large as the noise, has a correlation of 1 / √2.
    missed = observer.residuals(Dataset(u=u, y=y + np.outer(u, [0, 1]), dt=0.1))
    assert missed.cross[1, 0, 0] == pytest.approx(0.5**0.5, abs=0.06)
    with pytest.raises(DataError, match="'y2' has 16 samples"):
        observer.residuals(Dataset(u=u[:100], y=y[:100], dt=0.1))


def test_a_controller_is_designed_on_data_with_gaps():
    model = affine_model([[[0.9]]], [[0.1]])
    data = without(random_data(model, steps=400), K % 3 == 1)
    assert np.isfinite(design.output_feedback(model, data, bandwidth=1).K).all()
