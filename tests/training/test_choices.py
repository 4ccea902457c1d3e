"""What the default method decides by itself, and what it must not depend on."""

import os
import warnings
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from records import QUICK, lpv, lpv_data
from scipy.signal import lfilter

import pyrolpv
from pyrolpv import Dataset, Search, cores
from pyrolpv.training.auto.diagnosing import advice
from pyrolpv.training.auto.choosing import finishing
from pyrolpv.training.auto.reducing import reduction
from pyrolpv.training.auto.core import scoring
from pyrolpv.training.auto import search
from pyrolpv.training.auto import settings
from pyrolpv.training.auto import sizes
from pyrolpv.training.auto.core import starts
from pyrolpv.training.auto import workers
from pyrolpv.training.auto.core.improving import Trial
from pyrolpv.training.fitting import task_for
from pyrolpv.training.lag_choice import choose_lags

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_inputs_and_outputs_need_no_options(method):
    options = QUICK if method == "auto" else dict(order=4, n_scheduling=1, progress=False)
    options = options | ({} if method == "auto" else dict(optimizer=pyrolpv.Adam(epochs=100)))
    model = pyrolpv.fit(lpv_data(x=None), method=method, **options)
    assert f"Chose lags={model.lags} from the data." in model.training.notes
    assert model.score(lpv_data(1, x=None)).y.bfr > (97 if method == "auto" else 50)


@pytest.mark.parametrize(("delay", "lags"), [(1, 2), (12, 14), (25, 30)])
def test_the_lags_cover_a_delay_and_no_more(delay, lags):
    u = np.random.default_rng(0).normal(size=3_000)
    y = lfilter(np.r_[np.zeros(delay), 1], [1, -0.5], u)
    assert choose_lags(Dataset(u=u, y=y), 1, None) == lags


def test_the_lags_leave_room_for_the_order_and_suit_short_experiments():
    _, u, y = lpv()
    assert choose_lags(Dataset(u=u, y=y), 9, None) >= 9
    assert choose_lags(Dataset(u=u.reshape(50, 12, 1), y=y.reshape(50, 12, 1)), None, None) == 3


def test_states_are_stacked_if_the_velocities_are_missing():
    def positions(seed):
        u = np.random.default_rng(seed).normal(size=(800, 1))
        x = [lfilter([0, 1], [1, -2 * 0.97 * np.cos(w), 0.97**2], u, axis=0) for w in (0.3, 0.7)]
        return Dataset(x=np.hstack(x), u=u)

    model = pyrolpv.fit(positions(0), n_scheduling=0, **QUICK)
    assert (model.lags, model.order) == (2, 4)
    assert model.score(positions(1)).x.bfr > 60
    assert "Chose lags=2" in repr(model)
    with pytest.warns(pyrolpv.FitWarning, match="fit is poor"):
        assert pyrolpv.fit(positions(0), n_scheduling=0, lags=1, **QUICK).lags == 1


def test_the_choice_of_the_order_goes_past_a_plateau(monkeypatch):
    def probe(views, record, team, parent=None):
        first = starts.first_models(views, record.order)[0]
        record.trials.append(Trial(first, 0.2 if record.order < 12 else 0.02, 1.0))
        return record

    monkeypatch.setattr(sizes, "probe", probe)
    monkeypatch.setattr(Trial, "size_error", property(lambda trial: trial.error))
    x = np.random.default_rng(0).normal(size=(300, 18))
    with warnings.catch_warnings(action="ignore"):
        assert pyrolpv.fit(Dataset(x=x), n_scheduling=0, lags=1, **QUICK).order == 12


def test_the_held_out_part_is_trained_on_in_the_end():
    # Only the experiment that is held out shows the second input.
    u = np.random.default_rng(0).normal(size=(5, 200, 2))
    u[[0, 1, 3, 4], :, 1] *= 0.01
    x = lfilter([0, 1], [1, -0.5], u.sum(axis=2, keepdims=True), axis=1)
    x += 0.1 * np.random.default_rng(1).normal(size=x.shape)
    with warnings.catch_warnings(action="ignore"):
        model = pyrolpv.fit(Dataset(x=x, u=u), order=1, n_scheduling=0, lags=1, progress=False)
    gains = model.projection.Q @ model.frozen().dcgain().reshape(1, 2)
    np.testing.assert_allclose(gains, [[2, 2]], atol=0.05)


def test_the_number_of_cores_changes_nothing(monkeypatch):
    found = []
    for count in (1, 7):
        monkeypatch.setattr(workers, "usable_cores", lambda count=count: count)
        found.append(pyrolpv.fit(lpv_data(), optimizer=Search(effort=0.3), progress=False))
    np.testing.assert_array_equal(found[0].M, found[1].M)
    np.testing.assert_array_equal(found[0].projection.W, found[1].projection.W)


@pytest.mark.parametrize(("quota", "count"), [("max 100000", 12), ("250000 100000", 3)])
def test_the_cores_are_those_that_the_process_may_use(monkeypatch, tmp_path, quota, count):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(12)), raising=False)
    monkeypatch.setattr(cores, "_QUOTA", tmp_path / "cpu.max")
    (tmp_path / "cpu.max").write_text(quota)
    assert cores.usable_cores() == count


def waves(seed, runs, drift=0.0):
    """Damped oscillations whose frequencies follow a mean that integrates the input."""
    rng = np.random.default_rng(seed)
    u = rng.uniform(-1, 1, (runs, 20, 2)).repeat(6, axis=1) + np.array([drift, 0])
    mean, modes, x = np.zeros((runs, 1)), np.zeros((runs, 3), complex), []
    for k in range(120):
        x.append(np.hstack([mean, modes.real, modes.imag]))
        modes = 0.97 * np.exp(0.25j * mean * [1, 2, 3]) * modes + 0.03 * u[:, k, 1:]
        mean = mean + 0.04 * u[:, k, :1]
    return Dataset(x=np.stack(x, axis=1), u=u)


def test_the_growth_penalty_keeps_runs_outside_the_data_bounded(monkeypatch):
    def reach():
        options = dict(order=7, n_scheduling=2, lags=1, optimizer=Search(effort=0.25))
        with warnings.catch_warnings(action="ignore"):
            models = [pyrolpv.fit(waves(0, 10), seed=k, progress=False, **options) for k in (0, 1)]
            return max(run.reach for m in models for run in m.score(waves(1, 6, 0.6)).runs)

    assert reach() < 4
    monkeypatch.setattr(settings, "GROWTH_PENALTY", 0.0)
    assert reach() > 10


def test_a_model_that_drifts_is_trained_on_longer_segments_or_else_warned_of(monkeypatch):
    rng = np.random.default_rng(0)
    u = rng.normal(size=(4_000, 1))
    x = lfilter([0, 1], [1, -1], u, axis=0)
    data = Dataset(x=x + 0.05 * x.std() * rng.normal(size=x.shape), u=u)
    views = reduction.reduce(task_for(data, order=1, n_scheduling=0, lags=1), 1)
    first = starts.first_models(views, 1)[0]
    biased = replace(first, M=first.M * [0, 1, 0] + [0, 0, 1.5e-3 / first.step[0]])

    def finished():
        record = search.SearchLog(1, 0, [Trial(biased, 0.1, 1.0, horizon=8)])
        with workers.workers(0, progress=False) as team:
            return [*finishing.finish(record, team)][-1].candidate, record

    assert "its own training data" in advice.cautions(finished()[1], biased)[-1]
    assert scoring.training_error(finished()[0]) < 0.1
    monkeypatch.setattr(settings, "DRIFT", np.inf)
    assert scoring.training_error(finished()[0]) > 0.15


@pytest.mark.parametrize(
    ("horizon", "whole", "size_error", "expected"),
    [
        (32, 0.05, 0.04, True),
        (32, 0.042, 0.04, False),
        (32, 0.05, 0.1, False),
        (8, 0.05, 0.1, True),
        (32, np.inf, np.inf, True),
    ],
)
def test_a_drift_counts_only_beside_the_error_on_new_data(horizon, whole, size_error, expected):
    judged = SimpleNamespace(horizon=horizon, size_error=size_error)
    assert search.drifts(whole, 0.04, judged) == expected


def test_states_are_not_stacked_where_the_order_only_just_holds_them(monkeypatch):
    reductions, name = [], "pyrolpv.training.auto.method.reduce"
    monkeypatch.setattr(name, lambda *a: reductions.append(a) or reduction.reduce(*a))
    data = Dataset(x=np.random.default_rng(0).normal(size=(300, 2)))
    with pytest.warns(pyrolpv.FitWarning, match="fit is poor"):
        pyrolpv.fit(data, order=2, n_scheduling=0, **QUICK)
    assert not reductions
