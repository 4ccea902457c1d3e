"""`fit(start=)` goes on from a model."""

import warnings

import numpy as np
import pytest
from records import QUICK, lpv, lpv_data
from scipy.signal import lfilter

import pyrolpv
from pyrolpv import Adam, DataError, Dataset, Layers, OptionError
from pyrolpv.model.record import Training
from pyrolpv.training.auto import settings
from pyrolpv.training.auto.choosing import opening
from pyrolpv.training.auto.choosing.recipe import Recipe
from pyrolpv.training.auto.core import assembling
from pyrolpv.training.fitting import task_for

pytestmark = pytest.mark.filterwarnings("error")
SIZES = dict(order=2, n_scheduling=1, **QUICK)
X, U, Y = lpv()


@pytest.fixture(scope="module")
def first():
    return pyrolpv.fit(lpv_data(dt=0.5), **SIZES)


def in_units(seed, shift=0.0, with_parameter=False):
    x, u, y = lpv(seed)
    parameters = {"speed": 50 + np.cos(np.arange(len(u)) / 30)} if with_parameter else {}
    return Dataset(
        x=x * [1e3, 1] + 5 + shift, u=20 * u + 300 + shift, y=y / 100 - 2, parameters=parameters
    )


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "options",
    [
        {},
        dict(with_parameter=True),
        dict(n_scheduling=0),
        dict(network=Layers(widths=(5, 4), activation="softplus")),
        dict(method="paper", optimizer=Adam(epochs=20)),
    ],
)
def test_the_first_trial_is_the_start_itself_on_records_of_another_range(options):
    options = SIZES | options
    with_parameter = options.pop("with_parameter", False)
    start = pyrolpv.fit(in_units(0, 0, with_parameter), **options)
    data = in_units(1, 0.3, with_parameter)
    trial, _ = opening.first_trial(task_for(data, start=start, noise="white"))
    same = assembling.assemble(trial.candidate, start.n_scheduling, Training())
    ours, theirs = (model.score(data).runs[0] for model in (same, start))
    np.testing.assert_allclose(ours.y[:50], theirs.y[:50], rtol=1e-7)
    # The decoder is fitted anew.
    assert (np.abs(ours.x[:50] - theirs.x[:50]) < 0.02 * data.x.std(axis=0)).all()


def test_a_loaded_model_follows_a_changed_plant_in_fewer_steps(first, tmp_path):
    def changed(seed):
        x, u, y = lpv(seed)
        noise = 0.01 * (seed == 1) * np.random.default_rng(3).normal(size=x.shape)
        return Dataset(x=x + noise, u=u / 1.3, y=y + noise[1:, :1], dt=0.5)

    options = dict(optimizer=pyrolpv.Search(effort=0.4), progress=False)
    first.save(tmp_path / "first.mat")
    model = pyrolpv.fit(changed(1), start=pyrolpv.load(tmp_path / "first.mat"), **options)
    assert first.score(changed(2)).y.bfr < 85
    assert model.score(changed(2)).y.bfr > 99
    steps = [
        sum(len(s.loss) for s in m.training.stages)
        for m in (model, pyrolpv.fit(changed(1), **options))
    ]
    assert steps[0] < 0.6 * steps[1]


@pytest.mark.parametrize(
    ("many", "options", "is_searched"),
    [
        (200, dict(noise="white", **SIZES), False),
        (1_000, dict(noise="white", **SIZES), True),
        (200, dict(noise="white", **QUICK), True),
        (200, SIZES, True),
    ],
)
def test_a_start_that_cannot_grow_is_trained_longer_on_many_plain_samples(
    first, many, options, is_searched, monkeypatch
):
    monkeypatch.setattr(settings, "FEW_SAMPLES", many)
    monkeypatch.setattr(settings, "MANY_SAMPLES", many)
    with warnings.catch_warnings(action="ignore"):
        model = pyrolpv.fit(lpv_data(1, gain=0.7, dt=0.5), start=first, **options)
    before = [stage for stage in model.training.stages if not stage.name.startswith("all data")]
    assert (len(before) > 3) == is_searched
    assert (Recipe.of(model.training).effort > QUICK["optimizer"].effort) != is_searched
    assert model.score(lpv_data(2, gain=0.7, dt=0.5)).y.bfr > 99


def test_it_grows_for_a_new_mode_unless_the_order_is_given():
    u = np.random.default_rng(0).normal(size=1_000)
    y = lfilter([0, 1], [1, -0.8], u) + 0.01 * np.random.default_rng(1).normal(size=len(u))
    options = dict(n_scheduling=0, progress=False)
    start = pyrolpv.fit(Dataset(u=u, y=y), order=1, lags=6, **options)
    data = Dataset(u=u, y=y + lfilter([0, 0.3], [1, -1.2, 0.9], u))
    grown = pyrolpv.fit(data, start=start, **options)
    assert (grown.order, grown.lags) == (3, 6)
    assert grown.score(data).y.bfr > 98
    with pytest.warns(pyrolpv.FitWarning, match="fit is poor"):
        assert pyrolpv.fit(data, start=start, order=1, noise="white", **options).order == 1


@pytest.mark.parametrize(("network", "width"), [(None, 40), (Layers(widths=(7,)), 7)])
def test_only_a_chosen_network_grows_and_that_changes_no_output(network, width, monkeypatch):
    start = pyrolpv.fit(lpv_data(), network=network, **SIZES)
    monkeypatch.setattr(settings, "NARROW", 40)
    trial, _ = opening.first_trial(task_for(lpv_data(), start=start, noise="white"))
    same = assembling.assemble(trial.candidate, 1, Training())
    assert same.scheduling_map.sizes[1] == width
    np.testing.assert_allclose(same.simulate(U[:50], X[0]).y, start.simulate(U[:50], X[0]).y, 1e-6)


def test_it_keeps_its_noise_model():
    start = pyrolpv.fit(lpv_data(), noise="coloured", **SIZES)
    model = pyrolpv.fit(lpv_data(1), start=start, **QUICK)
    assert model.training.settings["noise"] == "coloured"
    assert model.score(lpv_data(2)).y.bfr > 95


@pytest.mark.parametrize(
    ("signals", "message"),
    [
        (dict(dt=0.1), "dt = 0.1 s, but start has 0.5 s"),
        (dict(u=np.c_[U, U]), "2 inputs, but start has 1"),
        (dict(x=None), "0 states, but start has 2"),
        (dict(y=None), "0 outputs, but start has 1"),
        (dict(parameters={"mass": U[:, 0]}), "parameter mass"),
    ],
)
def test_other_signals_are_refused_by_name(first, signals, message):
    with pytest.raises(DataError, match=message):
        pyrolpv.fit(Dataset(**dict(x=X, u=U, y=Y, dt=0.5) | signals), start=first)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(start="model.mat"), "start must be a pyrolpv.Model"),
        (dict(order=1), "order is 1, but start has 2"),
        (dict(lags=2), "lags is 2, but start has 1"),
        (dict(network=Layers(widths=(3,))), "network is"),
        (dict(method="paper"), "not part of"),
        (dict(projection=np.eye(2)), "its own projection"),
        (dict(offsets=False), "offsets=False needs a start"),
    ],
)
def test_options_that_contradict_it_are_refused(first, options, message):
    with pytest.raises(OptionError, match=message):
        pyrolpv.fit(lpv_data(dt=0.5), **dict(start=first) | options)
