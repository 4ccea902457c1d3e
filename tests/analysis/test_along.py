"""Forms along named signals and chosen grids, against plants whose rest points are known."""

import re
import warnings
from dataclasses import replace
from functools import cache

import control
import numpy as np
import pytest
from factories import random_data
from known_models import affine_model, holds, loaded_lag, logistic_model, rod
from numpy.testing import assert_allclose

import pyrolpv
from pyrolpv import Dataset, DataWarning, FitWarning, OptionError, analysis
from pyrolpv.analysis import forms
from pyrolpv.analysis.response_fit import matched
from pyrolpv.model.network import Network

MODEL, DATA = loaded_lag()


@cache
def along(*names):
    return analysis.velocity_form(MODEL, DATA, along=names)


def by_hand(y, load):
    """The input at rest, and the pole there."""
    return 5 * ((0.1 + 0.04 * y + 0.05 * load) * y - 0.05 * load), 0.9 - 0.08 * y - 0.05 * load


def recorded(model, u, z0):
    run = model.simulate(u, z0=z0)
    return Dataset(x=run.x, u=run.u, y=run.y, dt=0.1)


@pytest.mark.parametrize("signal", ["y1", "u1"])
@pytest.mark.parametrize(("y", "load"), [(0.5, 0.1), (1.0, 0.5), (1.1, 0.9)])
def test_it_is_the_linearisation_at_named_values_and_knows_the_trims(signal, y, load):
    form, (u, pole) = along(signal, "load"), by_hand(y, load)
    values = {"load": load, signal: y if signal == "y1" else u}
    assert (form.n_scheduling, form.along) == (1, (signal, "load"))
    assert_allclose(form.frozen(values).A, [[pole]], atol=1e-3)
    p = form.schedule(y, u, parameters={"load": load})
    assert_allclose(form.frozen(p).A, form.frozen(values).A)
    assert_allclose(form.trim_map(np.array([values[signal], load])), [y, u, y], atol=5e-3)
    assert holds(form.p_vertices, p)


def test_its_p_ignores_all_but_its_signals_and_stops_at_their_range():
    form, at = along("y1", "load"), {"load": 0.5}
    assert_allclose(form.schedule(1, 0, parameters=at), form.schedule(1, 1, parameters=at))
    edge = form.along_range[0, 1]
    assert_allclose(form.schedule(9, 0, parameters=at), form.schedule(edge, 0, parameters=at))
    with pytest.warns(DataWarning, match="y1 is outside the range of this form"):
        assert_allclose(form.frozen(at | {"y1": 9}).A, form.frozen(at | {"y1": edge}).A)


def test_families_continuous_time_checks_and_files_take_it(tmp_path):
    form = along("y1", "load")
    response = analysis.frozen_family(form, {"y1": [0.5, 1.0], "load": 0.5}).bode([0])
    gains = [0.2 / (1 - by_hand(y, 0.5)[1]) for y in (0.5, 1.0)]
    assert_allclose(response.response.ravel(), gains, rtol=0.01)
    assert analysis.frozen_family(form).bode().plot().axes[-1].get_ylabel() == "y1"
    rate = analysis.to_continuous(form).frozen({"y1": 1, "load": 0.5}).A.item()
    assert rate == pytest.approx(10 * np.log(by_hand(1, 0.5)[1]), rel=0.01)
    assert analysis.check(form, region="data").certified
    loaded = pyrolpv.load(form.save(tmp_path / "a"))
    assert loaded.save(tmp_path / "b").read_bytes() == (tmp_path / "a.mat").read_bytes()
    assert repr(loaded) == repr(form)
    assert re.search("along +y1 from .* load from 0 to 1", repr(loaded))


@pytest.mark.parametrize("order", [3, 8])
def test_the_trims_are_in_the_forms_own_state(order):
    """Started at one trim and scheduled on the input, it has to move as the model does."""
    model, data, _ = rod()
    form = analysis.velocity_form(model, data, 1, along="u1", order=order, outputs="y2")
    start = analysis.equilibrium(model, 0.45)
    run = model.simulate(np.full(80, 0.55), z0=start.z)
    trims, system = form.trim_map(np.array([[0.45], [0.55]])), form.frozen({"u1": 0.55})
    response = control.initial_response(system, run.t, (trims[0] - trims[1])[:order])
    assert_allclose(trims[1, -1] + response.outputs, run.y[:, 1], atol=0.05 * np.ptp(run.y[:, 1]))


@pytest.mark.parametrize("order", [2, 3, 4])
def test_a_fit_in_a_band_adds_no_unstable_pole_beyond_it(order):
    model, data, _ = rod()
    form = analysis.velocity_form(model, data, 1, along="u1", order=order, bandwidth=0.1)
    assert max(np.abs(form.frozen(p).poles()).max() for p in form.p_samples) < 1


def test_unstable_poles_that_the_model_lacks_are_told(monkeypatch):
    model, data, _ = rod()

    def with_a_spare_pole(*arguments):
        match = matched(*arguments)
        match.M[:, 7], match.M[:, :, 7] = 0, 0
        match.M[0, 7, 7] = 1.5
        return match

    monkeypatch.setattr(forms, "matched", with_a_spare_pole)
    with pytest.warns(FitWarning, match="unstable poles that the model lacks"):
        analysis.velocity_form(model, data, 1, along="u1")


def test_a_weight_covers_it():
    form = along("y1", "load")
    other = replace(MODEL, M=MODEL.M * [[1, 1.1], [1, 1]])
    ones, points = np.ones(1), form.points
    trust = analysis.Uncertainty(
        model=MODEL, models=(other,), bias=None, noise_share=ones, y_spread=ones, points=points
    )
    assert 0.1 < abs(trust.cover(form, order=0).error_weight(1)) < 0.13


def climber():
    """The height sums the climb, which follows u with a gain that falls with the height."""
    mu = Network.plain((np.eye(1, 3, 1),), (np.zeros(1),), ("linear",))
    model = affine_model(
        [[[0.8, 0], [0.1, 1]], np.zeros((2, 2))],
        [[[0.2], [0]], [[-0.02], [0]]],
        np.eye(2),
        scheduling_map=mu,
        y_names=("climb", "height"),
        x_names=("rate", "height"),
        p_range=[[-3.0, 3.0]],
    )
    identity = {"Q": np.eye(2), "W": np.eye(2)}
    model = replace(model, projection=replace(model.projection, **identity))
    return model, recorded(model, np.repeat([1, -1, -1, 1, 0.5, -0.5, -0.5, 0.5], 20), [0, 0])


def square():
    """y = z², which has each value at two rest points."""
    model = replace(logistic_model(0.5, 0), M=[[[0.5, 1], [0, 0]], [[0, 0], [1, 0]]])
    return model, random_data(model, steps=200)


def test_a_given_grid_stays_on_one_of_two_branches():
    model, data = square()
    with pytest.warns(FitWarning, match="follows one branch"):
        u = analysis.operating_points(model, data, {"y1": np.linspace(0.2, 1.5, 9)}).u[:, 0]
    assert_allclose(u * np.sign(u[0]), np.linspace(0.2, 1.5, 9) ** 0.5 / 2)


def test_a_conversion_that_loses_a_moving_resonance_is_told():
    """The poles go along a chord of the unit circle, whose logarithm is no straight line."""
    turns = [[[np.cos(a), np.sin(a)], [-np.sin(a), np.cos(a)]] for a in (0.3, 0.9)]
    low, high = 0.99 * np.array(turns)
    form = analysis.velocity_form(*rod()[:2], 1, along="u1", order=2, outputs="y1")
    M = np.zeros((2, 3, 3))
    M[:, :2, :2], M[0, 0, 2], M[0, 2, 0] = [(high + low) / 2, (high - low) / 2], 1, 1
    with pytest.warns(FitWarning, match="not affine in p"):
        assert analysis.to_continuous(replace(form, M=M)).error > 0.1
    with warnings.catch_warnings(action="error"):
        analysis.to_continuous(replace(form, M=M * [[[1]], [[0.01]]]))


@pytest.mark.parametrize(
    ("make", "names", "message", "choice"),
    [
        (climber, ["u1"], "u1 cannot fix a rest point", ["height"]),
        (climber, ["climb"], "climb cannot fix a rest point", ["height"]),
        (square, ["y1"], "two with the same values", ["u1"]),
        (loaded_lag, ["u1", "y1", "load"], "1 input .* not 2", ["y1", "load"]),
        (loaded_lag, ["load"], "1 input .* not 0", ["y1", "load"]),
    ],
)
def test_signals_that_fix_no_rest_point_are_refused_with_some_that_do(make, names, message, choice):
    model, data = make()
    with pytest.raises(OptionError, match=message) as refusal:
        analysis.velocity_form(model, data, along=names)
    offered = re.findall(r"'(\w+)'", str(refusal.value).partition("Try along=")[2])
    assert len(offered) == len(choice)
    assert analysis.velocity_form(model, data, along=offered).error < 0.02


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: analysis.velocity_form(MODEL, DATA, along="y1"), "along lacks load"),
        (lambda: analysis.velocity_form(MODEL, DATA, along=[]), "names no signal"),
        (lambda: analysis.velocity_form(MODEL, DATA, along=["y1", "y1"]), "more than once"),
        (lambda: analysis.velocity_form(MODEL, DATA, along=["y1", "lod"]), "parameters are load"),
        (lambda: along("y1", "load").frozen({"y1": 1}), "load is missing"),
        (lambda: along("y1", "load").frozen({"y1": 1, "lod": 0}), "Did you mean 'load'"),
        (lambda: analysis.frozen_family(MODEL, {"y1": 1}), "no named signals"),
        (lambda: analysis.operating_points(MODEL), "Give the data"),
        (lambda: analysis.operating_points(MODEL, DATA, {"y1": 9, "load": 0}), "y1 = 9, load = 0"),
        (lambda: analysis.operating_points(MODEL, DATA, drifting="y1"), "must name a state"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(OptionError, match=message):
        call()


@pytest.mark.parametrize(
    "arguments",
    [(DATA,), (DATA, ["y1", "load"]), (["y1", "load"],), (DATA, {"u1": None, "load": 1})],
)
def test_a_chosen_grid_spans_the_data_and_has_the_true_gains(arguments):
    grid = analysis.operating_points(MODEL, *arguments)
    y, u = (np.array([getattr(point, key)[0] for point in grid.points]) for key in "yu")
    inputs, poles = by_hand(y, np.array([point.parameters["load"] for point in grid.points]))
    assert_allclose(u, inputs, atol=1e-10)
    assert_allclose(grid.bode([0]).response.ravel(), 0.2 / (1 - poles))
    assert -0.05 <= u.min() < 0.2 < 0.8 < u.max() <= 1.05
    assert len(grid) == grid.kept.sum() == np.isfinite(grid.y).sum()


def test_points_are_left_out_and_counted():
    """No z rests under u < -0.625, and the data has no u above 0.5."""
    model = logistic_model()
    data, values = recorded(model, np.repeat([0.5, -0.5, 0], 20), [0]), {"u1": [-0.9, 0, 0.3, 0.9]}
    with pytest.warns(FitWarning, match="No equilibrium was found at u1 = -0.9"):
        grid, marked = (analysis.operating_points(model, each, values) for each in (data, None))
    assert grid.kept.tolist() == [False, True, True, False]
    assert "1 left out, being outside the data\n  1 left out, having no equilibrium" in repr(grid)
    assert grid.bode().p.tolist() == [[0], [0.3]]
    assert marked.kept.tolist() == [False, True, True, True]


def test_a_steady_climb_is_trimmed_with_the_height_drifting():
    model, data = climber()
    values = {"climb": [-0.5, 0.5], "height": 1}
    for given in (data, None):
        grid = analysis.operating_points(model, given, values, drifting="height")
        assert_allclose(grid.u[:, 0], np.array([-0.5, 0.5]) * 0.2 / (0.2 - 0.02))
    assert "height drifting" in grid.bode().title


def test_the_curves_are_coloured_by_the_signal_that_matters():
    mu = Network.plain((np.eye(1, 3, 2),), (np.zeros(1),), ("linear",))
    model = affine_model([[[0.7]], [[0.2]]], [[0.1, 0]], scheduling_map=mu, z_range=[[-1.0, 1.0]])
    u = np.random.default_rng(0).uniform(-1, 1, (40, 2)).repeat(30, axis=0)
    grid = analysis.operating_points(model, recorded(model, u, [0]))
    assert grid.names == ("u1", "u2")
    assert grid.plot().axes[-1].get_ylabel() == "u2"


@pytest.mark.parametrize("noise", [0.003, 0.03])
def test_the_axis_ends_where_the_noise_is_as_strong_as_the_response(noise):
    model = affine_model([[[0.95, 0], [0.05, 0.95]]], [[0.05], [0]], [[0, 1]])
    rng = np.random.default_rng(0)
    run = model.simulate(rng.uniform(-1, 1, 4000), z0=[0, 0])
    y = run.y + noise * rng.normal(size=run.y.shape)
    response = analysis.operating_points(model, Dataset(x=run.x, u=run.u, y=y, dt=0.1)).bode()
    assert 1 < np.abs(response.response[0, 0, 0, -1]) * run.u.std() / noise < 3
    short = Dataset(x=run.x[:100], u=run.u[:100], y=y[:100], dt=0.1)
    assert analysis.operating_points(model, short).bode().omega[0] == pytest.approx(np.pi / 20)


def test_phases_that_agree_above_a_slow_zero_lie_on_one_branch():
    """Two zeros near 1 cross the circle with p, which turns the phase the other way round."""
    zeros = [
        [0.999 * np.exp(0.01j * side) for side in (1, -1)],
        [1.001 * np.exp(0.01j * s) for s in (1, -1)],
    ]
    first, second = (np.poly(pair).real for pair in zeros)
    C = [[(first + second) / 2], [(second - first) / 2]]
    model = affine_model(
        [np.eye(3, k=-1) + np.diag([0.5, 0, 0]), np.zeros((3, 3))], np.eye(3, 1), C
    )
    phases = analysis.frozen_family(model, [[-1], [1]]).bode(np.geomspace(0.03, 30, 2000)).phase_deg
    assert np.abs(np.diff(phases[:, 0, 0, 1000:], axis=0)).max() < 10


def flexible():
    """A lag, and under its peak a resonance whose sign follows the lag's state."""
    turn = 0.98 * np.array([[np.cos(0.8), -np.sin(0.8)], [np.sin(0.8), np.cos(0.8)]])
    A = np.zeros((2, 3, 3))
    A[0, 0, 0], A[0, 1:, 1:] = 0.98, turn
    mu = Network.plain((np.eye(1, 4),), (np.zeros(1),), ("linear",))
    model = affine_model(A, [[0.02], [0.006], [0]], [[[1, 0, 0]], [[0, 1, 0]]], scheduling_map=mu)
    return model, recorded(model, np.repeat([1, -1, 0.5, -0.5], 150), [0, 0, 0])


def test_a_mode_under_the_peak_is_not_lost_in_silence_and_the_advice_works():
    model, data = flexible()
    with pytest.warns(FitWarning, match="Bode plots by .* weak mode") as caught:
        poor = analysis.velocity_form(model, data, 0)
    assert poor.error < 0.2 < poor.bode_error
    assert f"Bode error  {poor.bode_error:.1%}" in repr(poor)
    count = int(re.search(r"With n_scheduling=(\d)", str(caught[0].message))[1])
    good, point = analysis.velocity_form(model, data, count), analysis.equilibrium(model, 0.9)
    found = good.frozen(good.schedule(point.z, point.u))(np.exp(0.8j))
    assert found == pytest.approx(point.linearized(np.exp(0.8j)), rel=0.1)
