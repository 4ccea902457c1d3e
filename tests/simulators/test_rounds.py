"""An exploration's rounds: when they stop, and which model they keep."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from small_plants import explored, lag

import pyrolpv
from pyrolpv import FitWarning
from pyrolpv.simulators import rounds
from pyrolpv.simulators.exploration import Round
from pyrolpv.simulators.goal import Goal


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
