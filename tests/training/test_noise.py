"""Records with feedback, loads, drift and bad samples give the plant, and the notes say why."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
from records import QUICK, findings, lpv, lpv_data
from scipy.signal import butter, lfilter

import pyrolpv
from pyrolpv import Dataset, DataWarning, FitWarning
from pyrolpv.training.auto.choosing import finishing, noise_choice, trainings
from pyrolpv.training.auto.choosing.noise_choice import keeps_the_plant
from pyrolpv.training.auto.core import predictors, starts
from pyrolpv.training.auto.diagnosing import loop_detection
from pyrolpv.training.auto.reducing import reduction
from pyrolpv.training.excitation import cautions
from pyrolpv.training.fitting import task_for

pytestmark = pytest.mark.filterwarnings("error")
N = 2_000
LINEAR = dict(order=1, n_scheduling=0, optimizer=pyrolpv.Search(effort=0.4), progress=False)


def levels(seed=0, hold=20):
    return np.random.default_rng(seed).uniform(-1, 1, N // hold).repeat(hold)


def noise(size, pole=0.0, seed=1):
    v = lfilter([1], [1, -pole], np.random.default_rng(seed).normal(size=N))
    return size * v / v.std()


def lag(u, pole=0.9):
    return lfilter([0, 0.1], [1, -pole], u)


def looped(pole, reference, *, load=0.0, sensor=0.0, gain=2.0, integral=0.0, delay=0):
    """u and y of the plant 0.1 / (z - pole) under a PI controller."""
    (u, y), x, area = np.zeros((2, N)), 0.0, 0.0
    reference, load, sensor = (v + np.zeros(N) for v in (reference, load, sensor))
    for k in range(N):
        y[k] = x + sensor[k]
        area += reference[k] - y[k - delay]
        u[k] = gain * (reference[k] - y[k - delay]) + integral * area
        x = pole * x + 0.1 * (u[k] + load[k])
    return u, y


def notes(model):
    return " ".join(findings(model))


def assert_is_the_plant(model, pole, within=0.06):
    z = np.exp(1j * np.geomspace(0.02, 0.5, 10))
    np.testing.assert_allclose(model.frozen()(z), 0.1 / (z - pole), rtol=within)


@pytest.mark.parametrize("states", [True, False])
@pytest.mark.parametrize(
    ("pole", "found"), [(1.1, "an unstable pole at |z| = 1."), (1.0, "an integrator"), (0.9, "")]
)
def test_a_plant_under_feedback(pole, found, states):
    u, y = looped(pole, levels(), load=noise(0.15, 0.7), sensor=noise(0.02, seed=2), gain=4.0)
    data = Dataset(u=u, y=y, x=y if states else None)
    model = pyrolpv.fit(data, **LINEAR)
    assert_is_the_plant(model, pole, within=0.1)
    assert not model.frozen().D.any()
    assert "Found signs of feedback" in notes(model)
    assert found in notes(model)
    assert np.isfinite(model.score(data).steps) == bool(found)
    assert model.score(data).y.bfr > 40


def test_under_feedback_a_predictor_that_is_too_small_does_not_settle_the_question(monkeypatch):
    anew = trainings.anew

    def diverging_at_first(views, recipe, team, share):
        found = anew(views, recipe, team, share)
        if recipe.noise == "white" or recipe.order > 2:
            return found
        return replace(found, candidate=found.candidate.with_theta(np.nan * found.candidate.theta))

    monkeypatch.setattr(trainings, "anew", diverging_at_first)
    u, y = looped(1.1, levels(), load=noise(0.15, 0.7), sensor=noise(0.02, seed=2), gain=4.0)
    with warnings.catch_warnings(action="ignore"):
        model = pyrolpv.fit(Dataset(u=u, y=y), n_scheduling=0, **QUICK)
    assert_is_the_plant(model, 1.1, within=0.15)


def test_under_feedback_a_missing_velocity_is_found_too():
    (u, x), speed = np.zeros((2, N + 1)), 0.0
    steps, load, sensor = levels(hold=10), noise(0.1, 0.7), noise(0.002, seed=2)
    for k in range(1, N):
        u[k] = 3 * (steps[k] - x[k] - sensor[k]) - 12 * (x[k] - x[k - 1])
        speed += 0.04 * (u[k] + load[k] + 0.5 * x[k])
        x[k + 1] = x[k] + speed
    data = Dataset(x=x[:N] + sensor, u=u[:N])
    model = pyrolpv.fit(data, noise="feedback", **LINEAR | dict(order=None))
    assert (model.lags, model.order) == (2, 2)
    poles = np.sort(model.frozen().poles().real)
    assert poles == pytest.approx(np.sort(np.roots([1, -2.02, 1])), abs=0.02)


def test_one_keyword_overrides_the_choice():
    u, y = looped(0.9, levels(), sensor=noise(0.3, 0.95))
    gains = {}
    for kind in ("auto", "white"):
        with warnings.catch_warnings(action="ignore"):
            model = pyrolpv.fit(Dataset(u=u, y=y), noise=kind, lags=5, **LINEAR)
        gains[model.training.settings["noise"]] = model.frozen().dcgain()
    assert gains["feedback"] == pytest.approx(1, abs=0.2)
    assert abs(gains["white"] - 1) > 0.2


OPEN_LOOPS = {
    "steps": levels(),
    "white noise": noise(1, seed=3),
    "coloured noise": noise(1, 0.9, seed=3),
    "smooth noise": lfilter(*butter(4, 0.05), noise(1, seed=3)),
    "a periodic input": np.tile(levels(hold=1)[:50], N // 50),
}


@pytest.mark.parametrize("direct", [0, 1])
@pytest.mark.parametrize("name", OPEN_LOOPS)
def test_an_open_loop_is_not_taken_for_feedback(name, direct):
    u = OPEN_LOOPS[name]
    y = lag(u) + direct * np.tanh(u) + noise(0.02, 0.9)
    assert loop_detection.loop(reduction.reduce(task_for(Dataset(u=u, y=y)), 2)[0])[:2] == (
        False,
        False,
    )


@pytest.mark.parametrize("signal", ["x", "y"])
def test_a_slow_sensor_is_not_taken_for_feedback(signal):
    u = levels()
    slow = (lag(u, 0.95) + noise(0.003))[::5].repeat(5)
    with pytest.warns(FitWarning, match="held between the updates"):
        model = pyrolpv.fit(Dataset(u=u, **{signal: slow}), **LINEAR)
    assert "feedback" not in notes(model)
    assert model.frozen().poles() == pytest.approx([0.95], abs=0.005)


@pytest.mark.parametrize("integral", [0, 0.2])
@pytest.mark.parametrize("delay", [0, 1])
def test_a_loop_without_excitation_is_named(delay, integral):
    def said(reference, kind="auto"):
        u, y = looped(0.9, reference, sensor=noise(0.3, 0.9), delay=delay, integral=integral)
        return " ".join(cautions(task_for(Dataset(u=u, y=y), noise=kind)))

    assert "as under feedback with little or no outside excitation" in said(0.0)
    assert "as under feedback" in said(0.02 * levels())
    smooth = lfilter(*butter(4, 0.02), noise(10, seed=3))
    assert said(levels()) == said(smooth) == said(0.0, "white") == ""


def test_a_load_goes_into_the_noise_model():
    u = levels()
    y = lag(u + noise(0.15, 0.97)) + noise(0.003, seed=2)
    model = pyrolpv.fit(Dataset(u=u, y=y), **LINEAR)
    assert "Found coloured noise" in notes(model)
    assert_is_the_plant(model, 0.9, within=0.03)


@pytest.mark.parametrize("states", [True, False])
def test_a_model_that_is_too_small_is_not_blamed_on_noise(states):
    data = lpv_data(**{} if states else dict(x=None))
    model = pyrolpv.fit(data, order=2, n_scheduling=0, progress=False)
    assert model.training.settings["noise"] == "white"


@pytest.mark.parametrize("states", [True, False])
@pytest.mark.parametrize("drift", [np.linspace(0, 0.5, N), 0.3 * np.sin(np.linspace(0, 4, N))])
def test_a_drift_leaves_no_slow_pole(drift, states):
    u = levels()
    y = lag(u) + drift + noise(0.01)
    with warnings.catch_warnings():
        # A straight drift is also what a very slow mode gives.
        warnings.filterwarnings("ignore", "The records leave open.*taken for a drift")
        model = pyrolpv.fit(Dataset(u=u, y=y, x=y if states else None), **LINEAR | dict(order=None))
    assert "Found a drift" in notes(model)
    assert_is_the_plant(model, 0.9)
    assert (
        model.score(
            Dataset(u=levels(5), y=lag(levels(5)), x=lag(levels(5)) if states else None)
        ).y.bfr
        > 94
    )


@pytest.mark.parametrize("swing", [0.2, 0.6])
def test_a_rig_that_warms_up_keeps_its_slow_mode(swing):
    u = 0.8 + swing * levels(hold=8)
    y = lfilter([0, 0.2], [1, -0.8], u - 0.8) + lfilter([0, 0.001], [1, -0.999], u)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The records leave open.*taken for a slow mode")
        model = pyrolpv.fit(Dataset(u=u, y=y + noise(0.01)), **LINEAR | dict(order=2))
    assert np.sort(model.frozen([]).poles().real) == pytest.approx([0.8, 0.999], abs=0.01)
    assert model.score(Dataset(u=u, y=y)).y.bfr > 97


def test_a_trend_that_fast_inputs_cannot_tell_from_a_slow_mode_gets_both_keywords():
    u = np.diff(noise(1, seed=3), prepend=0)
    data = Dataset(u=u, y=lag(u, 0.5) + np.linspace(0, 0.3, N) + noise(0.02))
    with pytest.warns(FitWarning, match='leave open.*noise="drift".*noise="white"'):
        pyrolpv.fit(data, **LINEAR | dict(order=None))
    model = pyrolpv.fit(data, noise="drift", **LINEAR)
    assert float(re.search(r"moves y1 by ([\d.]+\d)", notes(model))[1]) == pytest.approx(
        0.3, rel=0.05
    )
    assert_is_the_plant(model, 0.5)


@pytest.mark.parametrize("period", [96, 125, 250])
def test_a_schedule_is_no_feedback_but_a_loop_that_follows_one_is(period):
    def is_closed(u, y):
        views = reduction.reduce(task_for(Dataset(u=u, y=y), lags=2), 1)
        return loop_detection.loop(views[0]).is_closed

    day = np.resize(levels(hold=8)[:period], N)
    u = day + noise(0.02)
    assert not is_closed(u, 0.5 * u + 0.6 * lag(u, 0.97) + noise(0.02, seed=2))
    assert is_closed(*looped(0.9, day, load=noise(0.2, 0.9), sensor=noise(0.02, seed=2), delay=1))


def test_ctrl_c_never_returns_a_reading_that_was_rejected(monkeypatch):
    def interrupted(contest):
        raise KeyboardInterrupt

    monkeypatch.setattr(finishing, "finish", interrupted)
    u = levels()
    y = lag(u) + 0.3 * np.sin(np.linspace(0, 4, N)) + noise(0.01)
    with pytest.warns(FitWarning) as caught:
        model = pyrolpv.fit(Dataset(u=u, y=y), **LINEAR)
    assert "interrupted" in str(caught[0].message)
    assert "Found a drift" in notes(model)


def test_a_score_tells_of_wild_samples_but_not_of_noise_or_a_poor_model():
    u = levels()
    y = lag(u) + noise(0.01)
    model = pyrolpv.fit(Dataset(u=u, y=y), **LINEAR)
    heavy = 0.01 * np.random.default_rng(0).standard_t(3, N)
    for other in (y + noise(0.5), y + heavy, 2 * y + y**2):
        assert model.score(Dataset(u=u, y=other)).y.bfr < 99
    y[400:430] = -9999
    with pytest.warns(DataWarning, match=r"hangs on 30 samples.*-9999.*would be 9[78]\."):
        assert model.score(Dataset(u=u, y=y)).y.bfr == 0


def test_an_integrator_under_a_load_stays_an_integrator():
    u = levels()
    y = lag(u + noise(0.2, 0.9), 1.0) + noise(0.02, seed=2)
    model = pyrolpv.fit(Dataset(u=u, y=y), **LINEAR)
    assert "an integrator" in notes(model)
    assert_is_the_plant(model, 1.0, within=0.1)


def test_the_errors_of_a_rough_model_are_no_drift():
    plant = pyrolpv.plants.Chain(n_masses=30)
    options = dict(order=5, n_scheduling=3, optimizer=pyrolpv.Search(effort=0.02), progress=False)
    model = pyrolpv.fit(plant.training_data(), **options)
    assert not notes(model)
    assert model.score(plant.test_data()).y.bfr > 90


def test_a_true_integrator_is_no_drift():
    u = levels() + 0.05
    model = pyrolpv.fit(Dataset(u=u, y=lag(u, 1.0) + noise(0.02)), **LINEAR)
    assert "drift" not in notes(model)
    assert_is_the_plant(model, 1.0)


@pytest.mark.parametrize("states", [True, False])
def test_wild_samples_do_not_move_the_fit(states):
    u = levels()
    y = lag(u) + noise(0.01)
    y[13::97] += 5
    with pytest.warns(FitWarning, match="21 wild samples, at sample 13, sample 110") as caught:
        model = pyrolpv.fit(Dataset(u=u, y=y, x=y if states else None), **LINEAR)
    assert_is_the_plant(model, 0.9, within=0.02)
    assert all(str(warning.message) in notes(model) for warning in caught)


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_missing_outputs_are_not_fitted_as_if_interpolated(method):
    x, u, y = lpv()
    gappy = np.where((np.arange(len(y)) % 60 < 10)[:, None], y, np.nan)
    with pytest.warns(DataWarning, match="missing"):
        data = Dataset(x=x, u=u, y=gappy)
    options = dict(optimizer=pyrolpv.Adam(epochs=150), method=method) if method == "paper" else {}
    model = pyrolpv.fit(data, order=2, n_scheduling=1, **QUICK | options)
    score = model.score(lpv_data(1))
    assert score.y.bfr > score.x.channel_bfr[0] - 5 > 80


def test_a_certificate_under_a_noise_model_is_the_plants():
    u, y = looped(0.9, levels(), load=noise(0.2, 0.9), sensor=noise(0.02, seed=2), gain=4.0)
    model = pyrolpv.fit(Dataset(u=u, y=y), stable=True, noise="feedback", **LINEAR)
    A, P = model.frozen().A, model.lyapunov
    assert np.linalg.eigvalsh(P - A.T @ P @ A).min() > 0
    assert_is_the_plant(model, 0.9, within=0.1)


@pytest.mark.parametrize(("angle", "expected"), [(0.0, 0.998), (0.1, 0.0)])
def test_a_lightly_damped_mode_is_no_integrator(angle, expected):
    u = np.random.default_rng(0).normal(size=(500, 2))
    modal = lfilter([0, 1], [1, -0.998 * np.exp(1j * angle)], u @ [1, 1j])
    task = task_for(Dataset(x=np.c_[modal.real, modal.imag], u=u), order=2)
    (model,) = starts.first_models(reduction.reduce(task, 2), 2)
    assert predictors.growth(model) == pytest.approx(0.998)
    assert predictors.slow_growth(model) == pytest.approx(expected)


@pytest.mark.parametrize(("free_pole", "is_taken"), [(0.9, False), (0.995, True)])
def test_in_open_loop_a_plant_may_grow_only_if_the_free_run_hardly_settles(
    monkeypatch, free_pole, is_taken
):
    data = Dataset(x=lag(levels()) + noise(0.02, 0.9), u=levels())

    def model(kind, pole, sign):
        task = task_for(data, order=1, n_scheduling=0, lags=1, noise=kind)
        first = starts.first_models(reduction.reduce(task, 1), 1)[0]
        M = np.array([[(pole - 1) / first.step[0], sign * first.M[0, 1], 0]])
        return replace(first, M=M)

    # The growing plant's errors are its own fault, which rules out a load as their cause.
    monkeypatch.setattr(noise_choice, "_explained", lambda *models: 0.1)
    # The free run's gain has the wrong sign, so the growing plant is the better in short runs.
    assert keeps_the_plant(model("coloured", 1.03, 0.3), model("white", free_pole, -3)) == is_taken


def test_a_direct_path_that_the_test_signal_shows_is_kept_under_feedback():
    (u, y), x = np.zeros((2, N)), 0.0
    steps, load, sensor = levels(), noise(0.2, 0.9), noise(0.01, seed=2)
    for k in range(N):
        u[k] = steps[k] - 0.9 * y[k - 1]
        y[k], x = x + 0.3 * u[k] + sensor[k], 0.9 * x + 0.1 * (u[k] + load[k])
    model = pyrolpv.fit(Dataset(u=u, y=y), noise="feedback", **LINEAR)
    np.testing.assert_allclose(model.frozen().D, 0.3, rtol=0.03)
