"""`explore`: its plan, its rounds, and what it makes of runs that fail."""

import os
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from threading import Event, Lock
from types import SimpleNamespace

import numpy as np
import pytest
from distributed import Client
from numpy.testing import assert_allclose, assert_array_equal
from small_plants import explored, lag

import pyrolpv
from pyrolpv import DataWarning, FitError, FitWarning, OptionError
from pyrolpv.data.disk import DiskArray
from pyrolpv.simulators import archive, rounds
from pyrolpv.simulators.exploration import Round
from pyrolpv.simulators.goal import Goal
from pyrolpv.simulators.pilot import Pace
from pyrolpv.simulators.planner import Planner


def counting(calls, until=np.inf):
    def step(x, u):
        calls.append(u)
        if len(calls) > until:
            raise KeyboardInterrupt
        return 0.8 * x + 0.2 * u

    return lag(step=step)


def stacked(data, key="u"):
    return np.vstack([getattr(record, key) for record in data.experiments])


def test_the_model_is_the_plants_and_is_scored_on_other_runs_within_the_budget():
    calls = []
    found = explored(counting(calls), samples=6_000)
    assert found.model.frozen().poles() == pytest.approx([0.8], abs=1e-4)
    assert found.score.y.bfr > 99.9
    assert 5_500 < len(calls) <= 6_000
    assert found.samples[-1] == found.data.n_samples > 3 * found.samples[0]
    assert np.intersect1d(stacked(found.score.data), stacked(found.data)).tolist() == [0]
    assert len(found.plot().axes) == 2


def test_a_simulator_that_jumps_to_its_first_input_is_still_learned_exactly():
    def step(box, u):
        box.x, box.is_new = u if box.is_new else 0.8 * box.x + 0.2 * u, False

    engine = pyrolpv.Simulator(
        reset=lambda: SimpleNamespace(x=[0.3], is_new=True),
        step=step,
        state=lambda box: box.x,
        u0=[0.3],
        inputs={"throttle": (0, 1)},
        dt=0.1,
    )
    assert explored(engine).score.x.bfr > 99.99


def test_the_holds_follow_the_plants_speed():
    def mean_hold(pole):
        u = stacked(explored(lag(pole), samples=20_000, error=0.5).data)
        return len(u) / np.count_nonzero(np.diff(u, axis=0))

    assert mean_hold(1 - 1 / 20) == pytest.approx(27, rel=0.25)
    assert mean_hold(1 - 1 / 8) == pytest.approx(11, rel=0.25)


def test_starts_and_parameters_are_spread_and_every_sample_is_inside():
    tank = lag(
        step=lambda x, u, area: x + u / area,
        parameters={"area": (1, 3)},
        envelope={"x1": (10, 20)},
        x0=[15],
    )
    with warnings.catch_warnings(action="ignore"):
        runs = explored(tank, samples=4_000).data.experiments
    x = np.vstack([run.x for run in runs])
    assert 10 <= x.min() < 10.5 < 19.5 < x.max() <= 20
    starts, areas = np.transpose([(run.x[0, 0], run.parameters[0, 0]) for run in runs])
    assert np.histogram2d(starts, areas, 3, [(10, 20), (1, 3)])[0].min() > 0
    assert np.median([len(run) for run in runs]) > 40


def test_steps_are_small_where_the_envelope_asks_but_the_whole_range_is_covered():
    """y answers only to changes of u, as a motor's current does to its frequency."""
    motor = lag(0.9, output=lambda x, u: u - x, envelope={"y1": (-0.3, 0.3)})
    runs = explored(motor, samples=6_000).data.experiments
    assert np.ptp(np.vstack([run.u for run in runs])) > 1.7
    assert np.median([len(run) for run in runs]) > 50


@pytest.mark.parametrize(("peak", "boldness"), [(2.5, 1), (2.0, 2), (1.0, 4), (-4.0, 1.2)])
def test_steps_grow_if_the_first_runs_stay_far_from_the_edge(peak, boldness):
    """The runs start at 1 in an envelope from -5 to 3. At 2.5 they have left it."""
    plant = lag(envelope={"x1": (-5, 3)})._describe()
    planner = Planner.of(plant, Pace(4, 20, np.ones((20, 1, 1))), 5_000, 0)
    run = SimpleNamespace(watched=np.array([[1.0], [peak]]), outside={"x1": 4} if peak > 2 else {})
    assert planner.after([run] * 8, plant.envelope).boldness == pytest.approx(boldness)


def test_an_unstable_plant_is_learned_from_short_runs():
    found = explored(lag(1.1, envelope={"x1": (-1, 1)}), samples=2_000)
    assert found.model.frozen().poles() == pytest.approx([1.1], abs=1e-3)
    with pytest.raises(FitError, match="give an envelope"), np.errstate(all="ignore"):
        explored(lag(1e40))


def test_it_says_so_if_the_last_runs_miss_an_error_that_the_deciding_ones_met():
    calls = []

    def output(x):
        calls.append(1)
        return 2 * x + (len(calls) > 3_400)

    with pytest.warns(FitWarning, match="not reached.*met on other runs"):
        assert explored(lag(output=output), samples=None, error=0.01).errors[-1] > 0.01


@pytest.mark.filterwarnings("ignore::pyrolpv.FitWarning")
@pytest.mark.parametrize("has_hard_run", [False, True])
def test_a_narrow_pass_has_to_be_repeated(has_hard_run):
    calls, rng = [], np.random.default_rng(0)

    def output(x):
        calls.append(1)
        return 2 * x + 0.007 * rng.normal() + has_hard_run * (3_400 < len(calls) < 3_410)

    found = explored(lag(output=output), samples=20_000, error={"y1": 0.01})
    assert (len(found.samples) > 1) == has_hard_run


@pytest.mark.parametrize("samples", range(3_200, 3_700, 100))
def test_repeating_a_narrow_pass_leaves_runs_for_the_score(samples):
    rng = np.random.default_rng(0)
    noisy = lag(output=lambda x: 2 * x + 0.007 * rng.normal())
    found = explored(noisy, samples=samples, error={"y1": 0.01})
    assert found.notes == ()
    assert len(found.score.runs) >= 4


@pytest.mark.parametrize(("earlier_gain", "is_stalled"), [(1.0, False), (1.78, True)])
def test_progress_is_judged_on_the_same_runs(earlier_gain, is_stalled):
    data = explored(lag()).data
    earlier, later = (
        explored(lag(output=lambda x, gain=gain: gain * x)) for gain in (earlier_gain, 1.8)
    )
    campaign = SimpleNamespace(workers=SimpleNamespace(plant=None))
    state = rounds.Rounds(campaign, 10_000, Goal(0.01), {})
    # The earlier model did better on its own test runs than the later one does on these.
    state.done = [Round(earlier.model, 1_000, (), earlier.score), Round(later.model, 4_000, ())]
    assert state._is_stalled(Goal(0.01), later.model.score(data)) == is_stalled


def test_it_stops_at_the_error_and_scores_on_runs_that_did_not_decide_that():
    found = explored(lag(), samples=None, error={"y1": 0.01})
    assert len(found.samples) == 1
    assert found.data.n_samples >= 1.2 * found.samples[0]
    assert found.score.y.rmse < 0.01


@pytest.mark.parametrize(
    ("samples", "why"), [(None, "hardly lowered it"), (1_000, "ended too soon")]
)
def test_an_error_that_is_out_of_reach_ends_with_its_limit(samples, why, monkeypatch):
    monkeypatch.setattr(rounds, "_GROWTH", (3, 3))
    curved = lag(step=lambda x, u: 0.5 * x + u + u * u)
    with pytest.warns(
        FitWarning, match=f"not reached: it is .* in y1, for 0.10%.*{why}. Limited by"
    ):
        assert len(explored(curved, samples=samples, error=1e-3).samples) <= 3


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"error": 5}, "for 5% give 0.05"),
        ({"samples": 10}, "at least 400"),
        ({"oder": 2}, "Did you mean 'order'"),
        ({"optimizer": "fast"}, "optimizer cannot be 'fast'"),
        ({"timeout": 1}, "leave timeout out"),
    ],
)
def test_a_wrong_option_costs_no_run(options, words):
    calls = []
    with pytest.raises(OptionError, match=words):
        explored(counting(calls), **options)
    assert not calls


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({"y_names": ["a", "b"]}, {}, "y_names has 2 names, but y has 1"),
        ({"y_names": ["level"]}, {"error": {"levl": 1}}, "Did you mean 'level'"),
        (
            {"inputs": {f"u{i}": (0, 1) for i in range(12)}, "step": lambda x, u: x / 2 + u.sum()},
            {"samples": 400},
            "step tests and a few runs take",
        ),
    ],
)
def test_what_the_step_tests_show_to_be_wrong_is_refused(changes, options, words):
    with pytest.raises(OptionError, match=words):
        explored(lag(**changes), **options)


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


def test_ctrl_c_in_a_later_fit_returns_the_model_that_was_tested(monkeypatch):
    def fit(data, start, **options):
        model = pyrolpv.fit(data, **options)
        told = replace(model.training, settings={"interrupted": "yes"})
        return replace(model, training=told) if start else model

    monkeypatch.setattr(rounds, "fit", fit)
    with pytest.warns(FitWarning, match="interrupted"):
        found = explored(lag(), samples=6_000)
    assert len(found.samples) == 1
    assert found.score.runs[0].model is found.model


@pytest.mark.parametrize("spoilt", [0, 1])
def test_a_round_that_makes_the_model_worse_does_not_replace_it(spoilt, monkeypatch):
    models = []

    def fit(data, start, **options):
        model = pyrolpv.fit(data, **options)
        models.append(replace(model, M=0.9 * model.M) if len(models) == spoilt else model)
        return models[-1]

    monkeypatch.setattr(rounds, "fit", fit)
    assert explored(lag(), samples=6_000).model is models[1 - spoilt]


@pytest.mark.parametrize(
    ("errors", "orders", "growths"),
    [
        ([0.015, 0.004], [None, 1], [3]),
        ([0.2, 0.004], [None, None], [16]),
        ([0.015, 0.011, 0.004], [None, 1, None], [3, 3]),
        ([0.015, 0.015, 0.004], [None, 1, None], [3, 1.25]),
    ],
)
def test_near_the_goal_more_data_gets_one_chance_before_a_higher_order(
    errors, orders, growths, monkeypatch
):
    asked, exact = [], explored(lag()).model

    def fit(data, order, **_):
        asked.append(order)
        return replace(exact, M=exact.M * [[1], [1 - errors[len(asked) - 1]]])

    monkeypatch.setattr(rounds, "fit", fit)
    found = explored(lag(), samples=None, error=0.01, order=None)
    assert asked == orders
    assert found.samples[1:] / found.samples[:-1] == pytest.approx(growths, rel=0.1)
    assert found.notes == ()


def test_what_limits_the_error_is_not_told_from_a_fit_at_a_kept_order(monkeypatch):
    gains, exact = [0.984, 0.985, 0.9], explored(lag()).model

    def fit(data, order, **_):
        training = replace(exact.training, settings={"limit": f"Limited at order {order}."})
        return replace(exact, M=exact.M * [[1], [gains.pop(0)]], training=training)

    monkeypatch.setattr(rounds, "fit", fit)
    with pytest.warns(FitWarning, match="hardly lowered it. Limited at order None"):
        found = explored(lag(), samples=None, error=0.01, order=None)
    assert found.model.training.settings["limit"] == "Limited at order 1."


def test_a_given_basis_serves_every_round():
    found = explored(lag(), samples=6_000, projection=[[1.0]])
    assert (len(found.samples), found.notes) == (2, ())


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


@pytest.mark.parametrize("suffix", ["mat", "csv"])
def test_a_plan_goes_to_files_and_comes_back(tmp_path, suffix):
    plan = pyrolpv.plan(
        inputs={"valve": (0, 1), "Δf": (10, 50)}, dt=0.5, settling_time=6, samples=3_000,
        parameters={"mass": (1, 2)}, largest_step={"Δf": 5},
    )  # fmt: skip
    assert np.abs(np.diff(plan.u[..., 1])).max() <= 5 + 1e-12
    assert_allclose(
        [plan.u.min(axis=(0, 1)), plan.u.max(axis=(0, 1))], [[0, 10], [1, 50]], 0.1, 0.02
    )
    assert np.histogram(plan.parameters["mass"], 5, (1, 2))[0].min() >= 4
    files = plan.save(tmp_path / f"input.{suffix}")
    assert (files[0].name, len(files)) == (f"input01.{suffix}", 30)
    picks = {"mat": ("u", "parameters"), "csv": (["valve", "Δf"], "mass")}[suffix]
    back = pyrolpv.read(files, y=picks[0], parameters={"mass": picks[1]})
    assert back.dt == 0.5
    assert_allclose([record.y for record in back.experiments], plan.u)
    assert_allclose([r.parameters[0, 0] for r in back.experiments], plan.parameters["mass"])
    assert len(plan.plot().axes) == 2
