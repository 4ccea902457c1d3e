"""What the default method decides by itself, and what it must not depend on."""

import warnings
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from records import QUICK, lpv, lpv_data
from scipy.signal import lfilter

import pyrolpv
from pyrolpv import Dataset, Search
from pyrolpv.training.auto import settings, workers
from pyrolpv.training.auto.choosing import finishing, neighbours, opening
from pyrolpv.training.auto.choosing.contest import Contest
from pyrolpv.training.auto.choosing.recipe import Recipe
from pyrolpv.training.auto.choosing.trial import Trial, does_as_well, loses_only_by_straying, winner
from pyrolpv.training.auto.core import starts
from pyrolpv.training.auto.diagnosing import advice
from pyrolpv.training.auto.reducing import reduction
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


def test_the_choice_of_the_order_goes_past_a_plateau():
    u = np.random.default_rng(0).normal(size=1_000)
    model = pyrolpv.fit(
        Dataset(u=u, y=lfilter([0] * 7 + [1], [1, -0.5], u)), n_scheduling=0, **QUICK
    )
    assert model.order in (7, 8)
    assert model.frozen().dcgain() == pytest.approx(2, rel=0.01)


def judged(errors, order=2, n_p=1, white_share=0.0, from_past=False):
    """A trial with these errors on its blocks."""
    task = SimpleNamespace(predicts=False, samples=SimpleNamespace(from_past=from_past, lags=1))
    model = SimpleNamespace(samples=SimpleNamespace(task=task))
    trial = Trial(Recipe(order=order, n_scheduling=n_p, lags=1), model, [])
    vars(trial).update(scores=np.r_[np.mean(errors), errors], white_share=white_share)
    vars(trial).update(losses=np.log(errors), training_error=np.exp(np.log(errors).mean()))
    return trial


BLOCKS = st.lists(st.floats(0.002, 2), min_size=16, max_size=16).map(np.array)


@given(BLOCKS, BLOCKS, BLOCKS)
def test_the_rule_is_blind_to_how_hard_a_block_is_and_to_who_holds(a, b, hardness):
    small, large = judged(a), judged(b, order=4)
    assert winner(small, [large]) is winner(large, [small])
    assert does_as_well(small, large) or does_as_well(large, small)
    scaled = judged(a * (1 + hardness)), judged(b * (1 + hardness), order=4)
    assert does_as_well(*scaled) == does_as_well(small, large)


@pytest.mark.parametrize(
    ("gain", "scatter", "options", "grows"),
    [
        (0.06, 0.0, {}, True),
        (0.06, 0.5, {}, False),
        (0.2, 2.0, {}, True),
        (0.02, 0.0, {}, False),
        (0.02, 0.0, dict(white_share=0.95), True),
        (0.06, 0.0, {}, True),
        (0.06, 0.0, dict(from_past=True), False),
        (0.03, 0.0, dict(white_share=1.0, from_past=True), True),
    ],
)
def test_a_larger_model_has_to_beat_chance_and_its_price(gain, scatter, options, grows):
    errors = 0.05 * np.exp(-gain + scatter * np.resize([1, -1], 16))
    small, large = judged(np.full(16, 0.05), **options), judged(errors, order=4, **options)
    assert (winner(small, [large]) is large) == grows


@pytest.mark.parametrize(("scatter", "is_scheduled"), [(0.001, True), (0.1, False)])
def test_a_scheduled_predictor_has_only_chance_to_beat(scatter, is_scheduled):
    errors = 0.05 * np.exp(-0.005 + scatter * np.resize([1, -1], 16))
    linear, scheduled = judged(np.full(16, 0.05), n_p=0), judged(errors, n_p=2)
    linear.task.predicts = scheduled.task.predicts = True
    assert (winner(scheduled, [linear]) is scheduled) == is_scheduled


@pytest.mark.parametrize("direct", [0.0, 0.02])
def test_a_direct_path_is_dropped_only_if_the_records_have_none(direct):
    _, u, y = lpv(count=2_000, gain=0.0)
    y = y + y.std() * (direct * u / u.std() + 0.02 * np.random.default_rng(1).normal(size=y.shape))
    data, options = Dataset(u=u, y=y), dict(order=2, n_scheduling=0, progress=False)
    found = pyrolpv.fit(data, **options).frozen().D * u.std() / y.std()
    assert found == pytest.approx(direct, rel=0.15, abs=0)
    assert pyrolpv.fit(data, structure=pyrolpv.Structure(), **options).frozen().D.all()


def test_a_nonlinear_plant_gets_its_own_order_from_past_samples():
    _, u, y = lpv(count=2_000)
    y = y + 0.01 * y.std() * np.random.default_rng(1).normal(size=y.shape)
    model = pyrolpv.fit(Dataset(u=u, y=y), progress=False)
    assert model.order == 2
    assert model.score(lpv_data(1, x=None)).y.bfr > 99


def test_the_recipe_is_saved_as_data(tmp_path):
    pyrolpv.fit(lpv_data(), order=2, n_scheduling=1, noise="white", **QUICK).save(
        tmp_path / "m.mat"
    )
    model = pyrolpv.load(tmp_path / "m.mat")
    recipe = Recipe.of(model.training)
    assert (recipe.order, recipe.n_scheduling, recipe.screened) == (2, 1, False)
    assert recipe.direct_path == model.structure.feedthrough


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
        monkeypatch.setattr(workers, "cpu_count", lambda count=count: count)
        found.append(pyrolpv.fit(lpv_data(), optimizer=Search(effort=0.3), progress=False))
    np.testing.assert_array_equal(found[0].M, found[1].M)
    np.testing.assert_array_equal(found[0].projection.W, found[1].projection.W)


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


def test_a_model_that_strays_is_trained_on_longer_segments_or_else_warned_of(monkeypatch):
    rng = np.random.default_rng(0)
    u = rng.normal(size=(4_000, 1))
    x = lfilter([0, 1], [1, -1], u, axis=0)
    data = Dataset(x=x + 0.05 * x.std() * rng.normal(size=x.shape), u=u)
    views = reduction.reduce(task_for(data, order=1, n_scheduling=0, lags=1), 1)
    first = starts.first_models(views, 1)[0]
    biased = replace(first, M=first.M * [0, 1, 0] + [0, 0, 1.5e-3 / first.step[0]])

    def finished():
        recipe = Recipe(order=1, n_scheduling=0, lags=1, effort=0.1, ridge=1.0, horizon=8)
        with workers.workers(0, progress=False) as team:
            contest = Contest(Trial(recipe, biased, views), team)
            finishing.finish(contest)
        return contest.best.training_error

    assert "its own training data" in advice.cautions(first, biased)[-1]
    assert finished() < 0.1
    monkeypatch.setattr(Trial, "strays", False)
    assert finished() > 0.15


def test_states_are_not_stacked_where_the_order_only_just_holds_them(monkeypatch):
    reductions, name = [], "pyrolpv.training.auto.choosing.guesses.reduce"
    monkeypatch.setattr(name, lambda *a: reductions.append(a) or reduction.reduce(*a))
    data = Dataset(x=np.random.default_rng(0).normal(size=(300, 2)))
    with pytest.warns(pyrolpv.FitWarning, match="fit is poor"):
        pyrolpv.fit(data, order=2, n_scheduling=0, **QUICK)
    assert not reductions


def test_a_plant_of_few_states_may_have_more_variables_than_states():
    rng = np.random.default_rng(0)
    data = Dataset(x=rng.normal(size=(300, 5)), u=rng.normal(size=300))
    views, _ = opening.smallest(task_for(data, noise="white"))
    assert neighbours.ladder(views) == [(2, 3), (4, 4), (5, 7)]


@pytest.mark.parametrize(
    ("white_share", "options", "sizes"),
    [
        (0.0, {}, [(2, 6)]),
        (0.95, {}, []),
        (0.0, dict(n_scheduling=3), []),
        (0.0, dict(order=2), []),
    ],
)
def test_more_variables_are_tried_when_the_states_run_out(white_share, options, sizes):
    trial, recipe = opening.first_trial(task_for(lpv_data(), noise="white", **options))
    trial = replace(trial, recipe=recipe)
    vars(trial).update(white_share=white_share)
    assert [(r.order, r.n_scheduling) for (r,) in neighbours.larger(trial)] == sizes


def test_a_model_that_is_right_in_segments_but_drifts_off_is_told_from_a_wrong_one():
    u = np.random.default_rng(0).normal(size=(4, 2_000, 1))
    x = lfilter([0, 1], [1, -0.99], u, axis=1)
    exact, _ = opening.first_trial(task_for(Dataset(x=list(x), u=list(u)), order=1, noise="white"))

    def with_errors(in_pole, in_gain):
        M = exact.candidate.M * [1 + in_pole, 1 + in_gain, 1]
        return replace(exact, candidate=replace(exact.candidate, M=M), costs=(1.0,))

    holder, drifting, wrong = with_errors(0, 0.4), with_errors(-0.9, 0), with_errors(0, 0.8)
    assert min(drifting.error, wrong.error) > 1.5 * holder.error
    assert loses_only_by_straying(drifting, holder)
    assert not loses_only_by_straying(wrong, holder)
