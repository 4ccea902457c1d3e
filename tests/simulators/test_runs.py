"""No run is lost: failures, workers, and the folder."""

import os
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from threading import Event, Lock

import numpy as np
import pytest
from distributed import Client
from numpy.testing import assert_array_equal
from small_plants import counting, explored, lag, stacked

from pyrolpv import DataWarning, FitError, FitWarning, OptionError
from pyrolpv.data.disk import DiskArray
from pyrolpv.simulators import archive


def test_a_step_test_that_fails_by_chance_changes_no_run():
    calls = []

    def start():
        calls.append(1)
        return [0.0 / (len(calls) not in (2, 3))]

    with pytest.warns(FitWarning, match="2 runs failed"):
        found = explored(lag(0.97, x0=start), samples=8_000)
    assert_array_equal(stacked(found.data), stacked(explored(lag(0.97), samples=8_000).data))


def test_each_run_of_a_noisy_simulator_has_its_own_noise():
    rng = np.random.default_rng(0)
    with ThreadPoolExecutor(1) as thread:
        runs = explored(lag(output=lambda x: x + 0.01 * rng.normal()), workers=thread).data
    assert len({run.y[0, 0] for run in runs.experiments}) == len(runs.experiments)


def test_a_start_that_was_refused_can_be_mended_in_the_same_folder(tmp_path):
    with pytest.raises(OptionError, match="outside the envelope"):
        explored(lag(x0=[5], envelope={"y1": (-1, 1)}), folder=tmp_path)
    assert explored(lag(envelope={"y1": (-2, 2)}), folder=tmp_path).score.y.bfr > 99


def test_a_fit_that_is_refused_loses_no_run():
    with pytest.warns(FitWarning, match="stopped early.*order"):
        found = explored(lag(), order=-1)
    assert found.model is None
    assert found.data.n_samples > 600


def test_a_run_that_raises_crashes_hangs_or_gives_nan_costs_only_itself():
    def step(x, u, fate):
        if fate < 0.06:
            raise ValueError("too cold")
        if 0.2 < fate < 0.24:
            os._exit(3)
        if 0.7 < fate < 0.74:
            time.sleep(60)
        return 0.8 * x + 0.2 * u if fate < 0.94 else np.nan

    with pytest.warns(FitWarning, match="runs failed"):
        found = explored(
            lag(step=step, parameters={"fate": (0, 1)}), samples=2_400, workers=2, timeout=3
        )
    fates = {"too cold": 0.03, "crashed": 0.22, "timeout=3": 0.72, "NaN": 0.97}
    for words, fate in fates.items():
        failed = [each for each in found.failures if words in each.reason]
        assert failed[0].start["fate"] == pytest.approx(fate, abs=0.03)
        assert failed[0].u.shape == (100, 1)
    assert found.score.y.bfr > 99.9


def test_if_most_runs_fail_it_stops_and_says_why():
    with pytest.raises(FitError, match=r"6 of 6 runs failed.*u1 = .*ZeroDivisionError") as caught:
        explored(lag(step=lambda x, u: 1 // 0))
    assert "1 // 0" in caught.value.__notes__[0]


def test_any_executor_gives_the_same_runs():
    here = stacked(explored(lag()).data, "y")
    with ThreadPoolExecutor(3) as threads:
        assert_array_equal(stacked(explored(lag(), workers=threads).data, "y"), here)
    with Client(processes=False, dashboard_address=None) as client:
        assert_array_equal(stacked(explored(lag(), workers=client).data, "y"), here)


RELEASED = Event()


def hanging_once(x, u, fate):
    if fate > 0.9:
        RELEASED.wait(20)
    return 0.8 * x + u


def test_a_hang_on_anothers_executor_is_given_up():
    simulator = lag(step=hanging_once, parameters={"fate": (0, 1)})
    with ThreadPoolExecutor(4) as threads, pytest.warns(FitWarning, match="timeout=0.5"):
        found = explored(simulator, workers=threads, timeout=0.5, samples=1_500)
        RELEASED.set()
    assert min(each.start["fate"] for each in found.failures) > 0.9


def test_what_cannot_be_sent_names_the_remedy():
    lock = Lock()
    with pytest.raises(OptionError, match=r"reset.*workers=0"):
        explored(lag(step=lambda x, u: x + lock.locked()), workers=1)


def test_ctrl_c_returns_the_runs_and_a_second_call_repeats_none(tmp_path):
    whole, first, second = [], [], []
    expected = explored(counting(whole))
    with pytest.warns(FitWarning, match="interrupted"):
        part = explored(counting(first, until=450), folder=tmp_path)
    assert (part.model, part.score, part.data.n_samples) == (None, None, 6 * 62)
    found = explored(counting(second), folder=tmp_path)
    assert_array_equal(stacked(found.data, "y"), stacked(expected.data, "y"))
    # Two step tests and six runs had ended, and forty samples are made again as a check.
    assert len(second) == len(whole) - 2 * 31 - 6 * 61 + 39


def test_a_folder_of_another_plant_is_noticed(tmp_path):
    explored(lag(), folder=tmp_path)
    with warnings.catch_warnings(action="error"):
        assert explored(lag(), folder=tmp_path, samples=2_000).data.n_samples > 1_400
    with pytest.raises(OptionError, match=r"differ in their dt: 0\.1, and not 0\.2"):
        explored(lag(dt=0.2), folder=tmp_path)
    with pytest.warns(DataWarning, match="does not repeat"):
        explored(lag(0.81), folder=tmp_path)
    (tmp_path / "run000001.npz").write_bytes(b"PK\x03\x04")
    with pytest.warns(FitWarning, match="run000001.npz cannot be read"):
        explored(lag(), folder=tmp_path)


def test_a_large_state_stays_in_the_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(archive, "_LARGE_BYTES", 100)
    x = explored(lag(), folder=tmp_path).data.experiments[0].x
    assert isinstance(x, DiskArray)
    assert explored(lag(), folder=tmp_path).score.x.bfr > 99.9
    assert_array_equal(x, explored(lag()).data.experiments[0].x)
