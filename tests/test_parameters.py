"""Operating parameters, against the same equations with an input in their place."""

import warnings

import control
import numpy as np
import pandas
import pytest
from factories import random_data, random_model, slowed
from hypothesis import given
from hypothesis import strategies as st
from known_models import loaded_lag, with_parameters
from numpy.testing import assert_allclose, assert_array_equal

import pyrolpv
from pyrolpv import DataError, Dataset, DataWarning, FitWarning, OptionError, analysis, design
from pyrolpv.training import constant_signals

WHOLE = slowed(random_model(n_u=2, n_y=2))
MODEL, RECORD = with_parameters(WHOLE, "mass"), random_data(WHOLE)
U, MASS = RECORD.u.T
DATA = Dataset(x=RECORD.x, u=U, y=RECORD.y, dt=0.1, parameters={"mass": MASS})
QUICK = {"optimizer": pyrolpv.Search(effort=0.1), "progress": False}


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (2, [[2] * 3, [2] * 4]),
        ([1, 2], [[1] * 3, [2] * 4]),
        (np.array([[1], [2]]), [[1] * 3, [2] * 4]),
        (pandas.Series([1, 2], index=[7, 9]), [[1] * 3, [2] * 4]),
        ([[1, 2, 3], 4], [[1, 2, 3], [4] * 4]),
        ([np.arange(4), np.arange(4)[:, None]], [[0, 1, 2], [0, 1, 2, 3]]),
    ],
)
def test_each_experiment_takes_a_value_or_a_signal(values, expected):
    data = Dataset(y=[np.ones(3), np.ones(4)], parameters={"mass": values})
    assert [record.parameters[:, 0].tolist() for record in data.experiments] == expected
    assert (data.n_inputs, data.parameter_names) == (0, ("mass",))
    assert "1 parameter" in repr(data)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ([1, 2], "must map names"),
        ({"mass": [1, 2, 3]}, "mass has 3 entries, but there are 2 experiments"),
        ({"mass": [1, [1, 2]]}, r"mass in experiment 1 has shape \(2,\)"),
        ({"mass": [1, np.nan]}, "mass in experiment 1 has NaN"),
        ({"mass": "heavy"}, "mass in experiment 0 holds text"),
        ({"y1": 1}, "names a parameter and a channel of y"),
        ({3: 1}, "must be visible text"),
    ],
)
def test_bad_values_are_refused_by_name(parameters, message):
    with pytest.raises(DataError, match=message):
        Dataset(y=[np.ones(3), np.ones(4)], parameters=parameters)


@given(st.integers(0, 99), st.sampled_from([0, 4]), st.integers(1, 2), st.integers(1, 2))
def test_a_run_and_a_score_are_those_with_an_input_in_its_place(seed, n_x, n_u, lags):
    whole = random_model(seed, n_x=n_x, n_u=n_u, lags=lags)
    model, record = with_parameters(whole, "mass"), random_data(whole, steps=12)
    u, mass = record.u[:, :-1], record.u[:, -1]
    data = Dataset(x=record.x, u=u, y=record.y, parameters=record_mass(mass))
    for steps in (np.inf, 2):
        assert model.score(data, steps).y.rmse == whole.score(record, steps).y.rmse
    later = {"u": u[3:]} if n_u > 1 else {"steps": 9}
    if n_x:
        run = model.simulate(**later, x0=record.x[0], parameters=record_mass(mass[3:]))
        expected = whole.simulate(record.u[3:], record.x[0])
    else:
        past = (u[:3] if n_u > 1 else None, record.y[:3])
        run = model.simulate(**later, past=past, parameters=record_mass(mass))
        expected = whole.simulate(record.u[3:], past=(record.u[:3], record.y[:3]))
    assert_array_equal(run.y, expected.y)
    assert_array_equal(np.c_[run.u, run.parameters], expected.u)


def record_mass(values):
    return {"mass": values}


def test_a_signal_that_does_not_cover_the_past_had_its_first_value_there():
    whole = random_model(n_x=0, n_u=2, lags=2)
    u, mass, y = np.array([0.1, 0.2, 0.3]), np.array([0.5, 0.6, 0.7]), np.zeros(2)
    run = with_parameters(whole, "mass").simulate(u, past=(u[:2], y), parameters={"mass": mass})
    assert_array_equal(run.y, whole.simulate(np.c_[u, mass], past=(np.c_[u[:2], [0.5] * 2], y)).y)


def test_no_system_has_a_column_for_it():
    z, at = np.array([0.1, 0.2, 0.3]), {"mass": 0.4}
    found, expected = MODEL.linearize(z, 0.2, parameters=at), WHOLE.linearize(z, [0.2, 0.4])
    assert found.input_labels == MODEL.frozen([0, 0]).input_labels == ["u1"]
    assert_allclose(found(0.5j), expected(0.5j)[:, :1])
    assert_allclose(MODEL.schedule(z, 0.2, parameters=at), WHOLE.schedule(z, [0.2, 0.4]))
    point = analysis.equilibrium(MODEL, 0.2, parameters=at)
    assert_allclose(point.z, analysis.equilibrium(WHOLE, [0.2, 0.4]).z)
    assert (point.parameters, point.bode().response.shape[1:3]) == (at, (2, 1))
    assert "mass = 0.4" in repr(point)


def test_python_control_casadi_and_continuous_time_take_it():
    expected = WHOLE.simulate(np.c_[U[:5], [0.4] * 5], z0=np.zeros(3))
    run = control.input_output_response(MODEL.to_nlsys(), expected.t, U[:5], params={"mass": 0.4})
    assert_allclose(run.outputs.T, expected.y)
    assert_allclose(np.ravel(MODEL.to_casadi()(np.zeros(3), U[0], 0.4)[0]), expected.z[1])
    found, whole = (analysis.to_continuous(each) for each in (MODEL, WHOLE))
    assert_allclose(np.dstack([found.M, found.parameter_terms]), whole.M, atol=1e-12)


def test_the_observer_is_that_with_an_input_in_its_place():
    own, whole = design.observer(MODEL, DATA), design.observer(WHOLE, RECORD)
    for method in ("run", "smooth"):
        found = getattr(own, method)(U, RECORD.y, parameters=DATA.parameters)
        expected = getattr(whole, method)(RECORD.u, RECORD.y)
        assert_allclose(np.c_[found.y, found.y_std], np.c_[expected.y, expected.y_std], atol=1e-9)
    assert own.predict(DATA, 3).y.rmse == pytest.approx(whole.predict(RECORD, 3).y.rmse, abs=1e-9)
    z = own.start().step(u=U[0], y=RECORD.y[0], parameters={"mass": MASS[0]})
    assert_allclose(z, whole.run(RECORD.u, RECORD.y).z[0], atol=1e-9)


def test_a_file_keeps_them_and_only_then_is_of_version_4(tmp_path):
    import scipy.io

    path = MODEL.save(tmp_path / "a")
    loaded = pyrolpv.load(path)
    assert loaded.score(DATA).y.rmse == MODEL.score(DATA).y.rmse
    assert "mass from -1 to 1" in repr(loaded)
    versions = [scipy.io.loadmat(p)["format_version"] for p in (path, WHOLE.save(tmp_path / "b"))]
    assert versions == [4, 1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MODEL.simulate(U), "parameter mass is missing"),
        (lambda: MODEL.simulate(U, parameters={"mas": 0}), "Unknown parameter 'mas'.*are mass"),
        (lambda: WHOLE.simulate(RECORD.u, parameters={"mass": 0}), "the model has none"),
        (lambda: MODEL.simulate(U, parameters={"mass": [0, 1]}), "each of the 60 samples"),
        (lambda: MODEL.linearize([0, 0, 0], 0), "parameter mass is missing"),
        (lambda: MODEL.score(Dataset(x=DATA.x, u=U)), "lacks the parameter mass"),
        (lambda: random_model().score(DATA), "has the parameter mass, which the model"),
        (lambda: analysis.equilibrium(MODEL, 0), "parameter mass is missing"),
        (lambda: analysis.operating_points(MODEL, {"u1": 0}), "along lacks mass"),
    ],
)
def test_a_missing_or_unknown_one_is_named(call, message):
    with pytest.raises((DataError, OptionError), match=message):
        call()


def test_a_value_outside_the_data_warns_and_one_at_its_edge_does_not():
    with pytest.warns(DataWarning, match="mass is outside the range .* -1 to 1"):
        MODEL.simulate(U, z0=np.zeros(3), parameters={"mass": 1.1})
    with warnings.catch_warnings(action="error"):
        assert MODEL.simulate(U, z0=np.zeros(3), parameters={"mass": 1}).parameters.max() == 1


@pytest.mark.parametrize("with_x", [True, False])
def test_a_fit_learns_its_effect_whatever_else_schedules(with_x):
    true, data = loaded_lag()
    signals = {key: [getattr(record, key) for record in data.experiments] for key in "uy"}
    x = [record.y for record in data.experiments] if with_x else None
    data = Dataset(x=x, **signals, dt=0.1, parameters={"load": np.linspace(0, 1, 5)})
    options = {"order": 1, "n_scheduling": 1, "structure": pyrolpv.Structure(schedule_on="z")}
    model = pyrolpv.fit(data, lags=1, **options, validation=data, **QUICK)
    assert not any("load" in note for note in model.training.notes)
    for load in (0.1, 0.9):
        found, exact = (
            analysis.equilibrium(each, 0.5, parameters={"load": load}) for each in (model, true)
        )
        assert found.linearized.dcgain() == pytest.approx(exact.linearized.dcgain(), rel=0.05)
    trust = pyrolpv.uncertainty(model, data, progress=False)
    assert np.isfinite(trust.bode(found.z, found.u, parameters=found.parameters).radius).all()


def in_runs(signal, seed=0):
    """Eight runs with that function of a level, the time from 0 to 1, and white noise."""
    rng, t = np.random.default_rng(seed), np.linspace(0, 1, 200)
    return [signal(level, t, rng.normal(size=200))[:, None] for level in rng.uniform(1, 3, 8)]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("signal", "is_constant"),
    [
        (lambda level, t, noise: level + 0 * t, True),
        (lambda level, t, noise: level + 0.01 * noise, True),
        (lambda level, t, noise: 1e9 * (level + 1e-7 * t), True),
        (lambda level, t, noise: level - 0.01 * t, False),
        (lambda level, t, noise: level - 0.02 * t + 0.01 * noise, False),
        (lambda level, t, noise: level + 0.01 * np.sin(2 * np.pi * t), False),
        (lambda level, t, noise: level + 0.3 * noise, False),
        (lambda level, t, noise: 2 + 0.01 * noise, False),
        (lambda level, t, noise: 2 + 0 * t, False),
    ],
)
def test_constant_signals_are_told_from_slow_and_from_noisy_ones(signal, is_constant, seed):
    runs, other = in_runs(signal, seed), in_runs(lambda level, t, noise: noise)
    for kind, signals in (
        ("state x1", {"x": runs, "u": other}),
        ("input u1", {"u": runs, "x": other}),
    ):
        found = constant_signals.cautions(Dataset(**signals))
        assert [kind in text and "parameters" in text for text in found] == [True] * is_constant


@pytest.fixture(scope="module")
def car():
    """m dv/dt = force - v² - 0.05 m, with the mass logged as a state."""
    rng, x, u = np.random.default_rng(0), [], []
    for mass in np.linspace(1, 3, 8):
        forces, speeds = rng.uniform(0.2, 2, 10).repeat(15), [1.0]
        for force in forces:
            speeds.append(speeds[-1] + 0.2 * (force - speeds[-1] ** 2 - 0.05 * mass) / mass)
        x.append(np.c_[speeds, np.full(151, mass)])
        u.append(forces)
    data = Dataset(x=x, u=u, y=[each[:-1, 0] for each in x], dt=0.2, x_names=["v", "mass"])
    with pytest.warns(FitWarning, match="state mass is constant .* parameters"):
        return pyrolpv.fit(data, order=2, n_scheduling=2, **QUICK), data


def test_a_constant_state_is_held_in_a_trim(car):
    model, data = car
    grid = analysis.operating_points(model, {"y1": [0.8, 1.2], "mass": 2.5})
    assert_allclose(grid.u[:, 0], [0.765, 1.565], atol=0.02)
    assert_allclose(model.decode(grid.z)[:, 1], 2.5)
    assert grid.stable.all()
    assert_allclose(model.decode(analysis.operating_points(model, {"y1": 0.8}).z)[1], 2, rtol=1e-5)
    point = analysis.equilibrium(model, 1, z0=model.encode([0.5, 1.3]))
    assert model.decode(point.z)[1] == pytest.approx(1.3, rel=1e-4)
    assert analysis.operating_points(model, data).names == ("u1", "mass")


def test_no_controller_moves_a_constant_state(car):
    model, data = car
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        controller = design.output_feedback(model, data, bandwidth=1, progress=False)
    assert controller.margins().growth.max() < -0.1
    run = controller.simulate(np.r_[0.8, np.full(80, 1.2)])
    assert run.y[-1, 0] == pytest.approx(1.2, abs=1e-3)
    mass = model.simulate(run.u, [0.8, 2.7]).x[:, 1]
    assert (mass[0], np.ptp(mass)) == (pytest.approx(2.7, rel=1e-4), pytest.approx(0, abs=1e-11))


@pytest.mark.parametrize(
    ("values", "message"),
    [({0: 5, 1: 6}, "is a dict"), ({5, 6}, "is a set"), ([[[1, 2], [3]], 1], "differ in length")],
)
def test_values_without_a_clear_order_or_shape_are_refused(values, message):
    with pytest.raises(DataError, match=message):
        Dataset(u=[np.arange(9.0)] * 2, y=[np.arange(9.0)] * 2, parameters={"mass": values})
