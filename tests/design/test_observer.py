"""The observer, against Riccati's equation, a plain filter, least squares and known noise."""

import warnings
from dataclasses import replace

import control
import loops
import numpy as np
import pytest
from designs import plant_and_data, with_noise
from factories import random_data, random_model, slowed
from hypothesis import given
from hypothesis import strategies as st
from known_models import affine_model, in_units
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import pyrolpv
from pyrolpv import DataError, Dataset, OptionError, design
from pyrolpv.model.network import ACTIVATIONS

pytestmark = pytest.mark.filterwarnings("error")
A, C = np.array([[0.9, 0.2], [-0.1, 0.8]]), np.array([[1.0, 0.0]])
LINEAR = affine_model([A], B=[[0], [1]], C=C)


def filter_of(model, q=0.01, r=0.04):
    n = model.order
    noises = {"process_noise": q * np.eye(n), "sensor_noise": np.full(model.n_outputs, r)}
    return design.Observer(model=model, z_mean=np.zeros(n), z_covariance=np.eye(n), **noises)


def noisy_linear(count=3_000, q=0.01, r=0.04, seed=0):
    rng, z = np.random.default_rng(seed), np.zeros((count, 2))
    u = 0.2 * rng.normal(size=(count, 1))
    for k in range(count - 1):
        z[k + 1] = A @ z[k] + [0, u[k, 0]] + q**0.5 * rng.normal(size=2)
    return z, Dataset(x=LINEAR.decode(z), u=u, y=z @ C.T + r**0.5 * rng.normal(size=(count, 1)))


def test_on_a_linear_model_it_settles_at_python_controls_kalman_filter():
    tracker = filter_of(LINEAR).start()
    for _ in range(200):
        tracker.step(u=0, y=0)
    assert_allclose(tracker.covariance, control.dlqe(A, np.eye(2), C, 0.01 * np.eye(2), 0.04)[1])


@given(
    st.integers(0, 99),
    st.sampled_from(list(ACTIVATIONS)),
    st.sampled_from([(), (4,), (3, 4)]),
    st.integers(0, 2),
)
def test_it_is_the_textbook_filter_whole_or_a_sample_at_a_time(seed, activation, hidden, n_u):
    model = random_model(seed, n_u=n_u, n_y=2, n_p=seed % 3, activation=activation, hidden=hidden)
    data, observer = with_noise(random_data(model, steps=12), 0.1), filter_of(model)
    expected, tracker = loops.plain_filter(observer, data.u, data.y), observer.start()
    assert_allclose(observer.run(data.u, data.y).z, expected, atol=1e-11)
    assert_allclose(
        [tracker.step(u=u, y=y) for u, y in zip(data.u, data.y, strict=True)], expected, atol=1e-11
    )
    assert_allclose(observer.initial_state(data.u, data.y), tracker.z)


def test_the_smoother_is_the_least_squares_fit_of_the_whole_record():
    _, data = noisy_linear(15)
    y, n = data.y.copy(), 30
    y[4] = np.nan
    seen = np.isfinite(y[:, 0])
    steps = (np.eye(n, k=2) - np.kron(np.eye(15), A))[:-2]
    rows = np.vstack([np.eye(2, n), steps / 0.1, np.kron(np.eye(15), C)[seen] / 0.2])
    wanted = np.r_[0, 0, (data.u[:-1] * [0, 1]).ravel() / 0.1, y[seen, 0] / 0.2]
    found = filter_of(LINEAR).smooth(data.u, y)
    assert_allclose(found.z.ravel(), np.linalg.lstsq(rows, wanted)[0], atol=1e-10)
    assert_allclose(found.z_std.ravel() ** 2, np.diag(np.linalg.inv(rows.T @ rows)))


@pytest.mark.parametrize("gap", [np.nan, np.inf, np.ma.masked])
def test_a_missing_channel_is_as_if_it_had_no_sensor(gap):
    model, data = plant_and_data(n_y=2)
    y = np.ma.array(data.y, copy=True)
    y[:, 0] = gap
    alone = replace(
        model, M=np.delete(model.M, 3, axis=1), y_offset=model.y_offset[1:], y_names=("y2",)
    )
    found = filter_of(model).run(data.u, y)
    assert_allclose(found.z, filter_of(alone).run(data.u, data.y[:, 1]).z, atol=1e-12)
    assert "200 measurements missing" in repr(found)


def test_it_finds_the_noise_levels_and_its_uncertainty_is_true():
    observer = design.observer(LINEAR, noisy_linear()[1])
    assert observer.sensor_noise.item() == pytest.approx(0.04, rel=0.25)
    assert 0.005 < observer.process_noise[0, 0] < 0.035
    z, data = noisy_linear(seed=1)
    found = filter_of(LINEAR).run(data.u, data.y)
    for errors, std in [
        (found.z - z, found.z_std),
        (found.x - data.x, found.x_std),
        (found.y - z @ C.T, found.y_std),
        (found.innovations, found.innovation_std),
    ]:
        assert_allclose(np.std(errors / std, axis=0), 1, atol=0.1)


def test_the_uncertainty_of_p_and_of_a_curved_x_is_that_of_samples():
    model, data = plant_and_data(autoencoder=True)
    found = filter_of(model, 1e-5, 1e-4).run(data.u, data.y)
    z = np.random.default_rng(0).multivariate_normal(found.z[-1], found.covariance[-1], 20_000)
    assert_allclose(model.schedule(z, data.u[-1]).std(axis=0), found.p_std[-1], rtol=0.03)
    assert_allclose(model.decode(z).std(axis=0), found.x_std[-1], rtol=0.03)
    lines = found.plot(["y1", "x3"]).axes[1].lines
    assert_allclose(lines[0].get_ydata(), found.x[:, 2])


def test_records_without_x_serve_nearly_as_well():
    z, data = noisy_linear()
    found = design.observer(LINEAR, Dataset(u=data.u, y=data.y)).run(data.u, data.y)
    assert np.std(found.z - z) < 1.15 * np.std(filter_of(LINEAR).run(data.u, data.y).z - z)


def test_given_noise_levels_are_kept():
    data = noisy_linear(300)[1]
    both = design.observer(LINEAR, data, process_noise=[1, 2], sensor_noise=3)
    assert (both.process_noise.tolist(), both.sensor_noise.tolist()) == ([[1, 0], [0, 2]], [3])
    assert design.observer(LINEAR, data, sensor_noise=3).sensor_noise == 3


def test_units_change_nothing():
    model, data = plant_and_data(n_y=2)
    z, y = np.array([1e-5, 1, 1e4]), np.array([1e6, 1e-6])
    other = in_units(model, z, 1e3, y, 50.0)
    other = replace(
        other,
        projection=replace(model.projection, W=model.projection.W * z, Q=model.projection.Q / z),
    )
    scaled = Dataset(x=data.x, u=1e3 * data.u + 50, y=data.y * y)
    found, expected = (
        design.observer(m, d).smooth(d.u, d.y) for m, d in [(other, scaled), (model, data)]
    )
    assert_allclose(found.z / z, expected.z, atol=1e-6)


def test_a_model_from_past_samples_and_one_without_inputs():
    model = slowed(random_model(n_x=0, n_z=2, n_y=2, lags=3, n_u=0))
    data = with_noise(random_data(model), 1e-3)
    observer = design.observer(model, data)
    # This random encoder does not give the model's own z, so the filter starts far from it.
    with pytest.warns(pyrolpv.DataWarning, match="wild"):
        run = model.simulate(z0=observer.initial_state(None, data.y[:40]), steps=20)
    assert_allclose(run.y, data.y[40:], atol=0.01)


@pytest.mark.parametrize(("pole", "fate"), [(0.9, "dies away only"), (1.0, "does not die away")])
def test_it_says_when_the_outputs_cannot_reveal_the_state(pole, fate):
    model = affine_model([np.diag([0.5, pole])], C=C, z_range=[[-9, 9]] * 2)
    with pytest.warns(pyrolpv.FitWarning, match=f"cannot reveal 1 direction.*{fate}"):
        design.observer(model, random_data(model))


def test_predictions_are_those_of_a_free_run_from_the_past():
    model, data = plant_and_data(n_y=2)
    observer = filter_of(model)
    found = observer.predict(data, 4, warmup=5)
    for k in (9, 50, 199):
        run = model.simulate(
            data.u[k - 3 : k + 1], z0=observer.initial_state(data.u[: k - 3], data.y[: k - 3])
        )
        assert_allclose(found.predicted[0][k], run.y[-1])
    assert np.isnan(found.predicted[0][:9]).all()
    assert found.y.rmse == pytest.approx(np.sqrt(np.mean((found.predicted[0] - data.y)[9:] ** 2)))
    assert_allclose(found.plot().axes[0].lines[1].get_ydata(), found.predicted[0][:, 0])


def test_residuals_tell_a_complete_model_from_one_that_left_something_out():
    data, observer = noisy_linear()[1], filter_of(LINEAR)
    echo = 0.5 * lfilter([0] * 7 + [1], 1, data.u, axis=0)
    hum = 0.2 * np.sin(np.arange(len(echo)))[:, None]
    found = [observer.residuals(Dataset(u=data.u, y=data.y + extra)) for extra in (0, echo, hum)]
    assert [each.is_independent.item() for each in found] == [True, False, True]
    assert [found[0].is_white.item(), found[2].is_white.item()] == [True, False]
    assert found[1].cross.argmax() == 7
    assert ["pure noise" in repr(found[0]), "follow u1" in repr(found[1])] == [True, True]
    assert_allclose(found[1].plot().axes[1].lines[0].get_ydata(), found[1].cross[0, 0])


def test_an_estimate_far_from_the_data_warns():
    with pytest.warns(pyrolpv.DivergenceWarning, match="units"):
        filter_of(LINEAR).run([0, 0], [1000, 1000])


def under_a_load(load):
    z, u = np.zeros((len(load), 2)), 0.2 * np.sin(np.arange(len(load)))
    for k in range(len(load) - 1):
        z[k + 1] = A @ z[k] + [0, u[k] + load[k]]
    return z, u, z[:, 0] + 0.01 * np.random.default_rng(0).normal(size=len(load))


def test_a_load_is_told_or_estimated_even_if_it_comes_late():
    data, load = noisy_linear(1000, q=1e-6, r=1e-4)[1], np.repeat([0, 0.1], [100, 400])
    z, u, y = under_a_load(load)
    with pytest.warns(pyrolpv.DataWarning) as caught:
        design.observer(LINEAR, data).run(u, y)
    assert "steady bias" in str(caught[-1].message)
    observer = design.observer(LINEAR, data, loads=True)
    with warnings.catch_warnings(action="ignore", category=pyrolpv.DataWarning):
        found, smoothed = observer.run(u, y), observer.smooth(u, y)
    for each in (found, smoothed):
        assert_allclose(each.z[-200:].mean(axis=0), z[-200:].mean(axis=0), atol=2e-3)
        assert each.load[-200:].mean() == pytest.approx(0.1, abs=2e-3)
    assert observer.predict(Dataset(u=u[200:], y=y[200:]), 10, warmup=100).y.rmse < 0.015


def test_with_a_load_it_settles_at_python_controls_filter_of_the_larger_system():
    tracker = replace(filter_of(LINEAR), load_noise=[1e-3]).start()
    for _ in range(300):
        tracker.step(u=0, y=0.5)
    larger = np.block([[A, np.array([[0], [1]])], [np.array([[0, 0, 1]])]])
    P = control.dlqe(larger, np.eye(3), [[1, 0, 0]], np.diag([0.01, 0.01, 1e-3]), 0.04)[1]
    assert_allclose(tracker.covariance, P[:2, :2])
    assert tracker.load.item() == pytest.approx(0.5 / control.ss(A, [[0], [1]], C, 0, 1).dcgain())


@pytest.mark.parametrize("rows", [[50], [50, 51], [0], list(range(50, 90))])
def test_a_wild_sample_is_as_a_missing_one(rows):
    data = noisy_linear(300, q=1e-4, r=1e-4)[1]
    observer, y, gaps = design.observer(LINEAR, data), data.y.copy(), data.y.copy()
    y[rows], gaps[rows] = 9999, np.nan
    with pytest.warns(pyrolpv.DataWarning, match=f"y1 = 9999 at sample {rows[0]}"):
        found = observer.run(data.u, y)
    assert np.flatnonzero(found.wild).tolist() == rows
    assert (found.z == observer.run(data.u, gaps).z).all()
    spoilt = design.observer(LINEAR, Dataset(x=data.x, u=data.u, y=y))
    assert spoilt.sensor_noise.item() < 1e-3


def test_a_true_jump_is_followed_within_a_few_samples():
    observer = design.observer(LINEAR, noisy_linear(1000, q=1e-8, r=1e-4)[1])
    y = np.r_[np.zeros(50), [(C @ np.linalg.matrix_power(A, k))[0, 0] for k in range(30)]]
    with pytest.warns(pyrolpv.DataWarning, match="wild"):
        found = observer.run(np.zeros(80), y)
    assert_allclose(found.y[55:, 0], y[55:], atol=0.005)


@pytest.mark.parametrize("length", [4, 12, 40])
def test_short_records_give_the_noise_too(length):
    runs = [noisy_linear(length, q=1e-6, r=1e-4, seed=seed)[1] for seed in range(60)]
    data = Dataset(**{key: [getattr(run, key) for run in runs] for key in "xuy"})
    assert design.observer(LINEAR, data).sensor_noise.item() == pytest.approx(1e-4, rel=0.5)


def test_it_uses_what_the_fit_learned_of_the_noise():
    z, data = noisy_linear(2000, q=0, r=1e-4)
    data, quick = Dataset(x=z, u=data.u, y=data.y), pyrolpv.Search(effort=0.1)
    model = pyrolpv.fit(data, order=2, n_scheduling=0, optimizer=quick, progress=False)
    observer = design.observer(model, Dataset(x=z[:20], u=data.u[:20], y=data.y[:20]))
    assert observer.sensor_noise.item() == pytest.approx(1e-4, rel=0.15)
    assert not observer.load_noise.any()
    disturbed = replace(model, training=replace(model.training, settings={"noise": "coloured"}))
    assert design.observer(disturbed, data).load_noise.all()


def test_refusals():
    data, observer = noisy_linear(100)[1], filter_of(LINEAR)
    x, u, y = data.x, data.u, data.y
    calls = {
        "no outputs": lambda: design.observer(random_model(n_y=0), data),
        "has 0 outputs": lambda: design.observer(LINEAR, Dataset(x=x, u=u)),
        "leaves its range": lambda: design.observer(LINEAR, Dataset(u=1e3 * u, y=y)),
        "dt = 1 s": lambda: design.observer(LINEAR, Dataset(x=x, u=u, y=y, dt=1)),
        "time order": lambda: design.observer(
            LINEAR, Dataset.from_transitions(x=x, x_next=x, u=u, y=y)
        ),
        "Unknown input": lambda: design.observer(LINEAR, data, loads="y1"),
        "cannot tell 3 loads apart": lambda: design.observer(*plant_and_data(n_u=3), loads=True),
        "positive variance": lambda: design.observer(LINEAR, data, sensor_noise=0),
        "negative eigenvalue": lambda: design.observer(
            LINEAR, data, process_noise=[[1, 2], [2, 1]]
        ),
        "same number": lambda: observer.run(u, y[1:]),
        "Give u": lambda: observer.run(None, y),
        "NaN": lambda: observer.run(u * np.nan, y),
        "one sample": lambda: observer.start().step(u=[0, 0], y=[0, 0]),
        "needs 121": lambda: observer.predict(data, 100),
    }
    for message, call in calls.items():
        with pytest.raises((DataError, OptionError), match=message):
            call()
