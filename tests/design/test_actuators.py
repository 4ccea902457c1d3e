"""Bandwidths for each output, limits on rates, applied inputs, parameters, and the verdict."""

import re
import warnings
from dataclasses import replace
from unittest import mock

import control
import numpy as np
import pytest
from designs import without_cvxpy
from factories import random_data
from known_models import affine_model, loaded_lag
from numpy.testing import assert_allclose

import pyrolpv
from pyrolpv import DataError, FitWarning, OptionError, design
from pyrolpv.design.controllers import choice, frozen, output_feedback

LAGS = affine_model([[[0.9, 0], [0.1, 0.9]]], [[0.1], [0]], [[0, 1]])
PAIR = affine_model([0.9 * np.eye(2)], [[0.1, 0.05], [-0.03, 0.1]], np.eye(2))


def designed(model, data=None, *, tuned=False, **options):
    solver = without_cvxpy() if tuned else warnings.catch_warnings()
    with solver, warnings.catch_warnings(action="ignore", category=FitWarning):
        return design.output_feedback(model, data or random_data(model), **options)


def on_actuator(controller, actuator, *, is_told, count=150):
    """u and y of a unit step round LAGS, whose input is actuator(asked, last applied)."""
    plant, loop = LAGS.frozen(), controller.start(u=0, y=0)
    x, applied, log = np.zeros(2), np.zeros(1), []
    for _ in range(count):
        asked = loop.step(reference=1, y=plant.C @ x, applied=applied if is_told else None)
        applied = actuator(asked, applied)
        log.append([applied[0], (plant.C @ x)[0]])
        x = plant.A @ x + plant.B @ applied
    return np.transpose(log)


def slewing(asked, last):
    return last + np.clip(asked - last, -0.02, 0.02)


@pytest.mark.parametrize("tuned", [False, True])
def test_each_output_follows_at_its_own_bandwidth(tuned, tmp_path):
    controller = designed(PAIR, tuned=tuned, bandwidth={"y2": 0.2, "y1": 1.0})
    assert np.isinf(controller.bound) == tuned
    for channel, bandwidth in enumerate([1.0, 0.2]):
        step = np.eye(2)[channel]
        errors = controller.simulate(np.vstack([0 * step, np.tile(step, (600, 1))])).y[1:] - step
        assert 0.5 < 0.1 * bandwidth * np.abs(errors[:, channel]).sum() < 1.6
        assert np.abs(errors[:, 1 - channel]).max() < 0.2
    loaded = pyrolpv.load(controller.save(tmp_path / "a"))
    assert (loaded.bandwidth.tolist(), "1, 0.2 rad/s" in repr(loaded)) == ([1, 0.2], True)
    assert [panel.lines[-1].get_xdata()[0] for panel in loaded.plot().axes[::3]] == [1, 0.2]


@pytest.mark.parametrize("tuned", [False, True])
def test_a_slow_actuator_winds_nothing_up_if_it_is_known_or_told(tuned):
    blind = designed(LAGS, tuned=tuned, bandwidth=1)
    limited = designed(LAGS, tuned=tuned, bandwidth=1, rate_limits=0.2)
    assert on_actuator(blind, slewing, is_told=False)[1].max() > 1.15
    u, y = on_actuator(limited, lambda asked, last: asked, is_told=False)
    assert np.abs(np.diff(u)).max() == pytest.approx(0.02)
    told = on_actuator(blind, slewing, is_told=True)[1]
    for each in (y, told):
        assert (each.max() < 1.1, each[-1]) == (True, pytest.approx(1, abs=0.01))
    # Being told a sample late is as good as knowing the limit.
    known = replace(blind, rate_limits=[[-0.2, 0.2]])
    assert_allclose(told, on_actuator(known, slewing, is_told=False)[1], atol=1e-9)


def test_the_loop_goes_on_from_an_operators_input_and_ignores_nan():
    controller = designed(LAGS, bandwidth=0.3, rate_limits=(-0.1, 0.3))
    assert "u1 from -0.1 to 0.3 /s" in repr(controller)
    first, second = (controller.start(u=0, y=0) for _ in range(2))
    assert first.step(reference=1, y=0, applied=np.nan) == second.step(reference=1, y=0)
    assert -0.01 - 1e-12 <= first.step(reference=1, y=0, applied=0.7)[0] - 0.7 <= 0.03 + 1e-12


def test_a_tiny_miss_changes_little_even_just_after_a_limit_has_cut():
    controller = designed(LAGS, bandwidth=1, rate_limits=0.2)
    told, untold = (controller.start(u=0, y=0) for _ in range(2))
    u = 0.0
    for reference in [1] * 10 + [0.3] * 10:
        u = told.step(reference=reference, y=0, applied=u + 1e-9)
        assert_allclose(u, untold.step(reference=reference, y=0), atol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bandwidth": [1, 2, 3]}, "one for each of y1, y2"),
        ({"bandwidth": {"y1": 1}}, "no entry for y2"),
        ({"bandwidth": {"y1": 1, "y3": 1}}, "Unknown tracked output 'y3'"),
        ({"bandwidth": [1, 9]}, "A bandwidth of 9 rad/s is too near"),
        ({"bandwidth": [1, -1]}, "positive"),
        ({"bandwidth": [1, [2, 3]]}, "positive"),
        ({"rate_limits": 0}, "rate_limits must be"),
        ({"rate_limits": (1, -1)}, r"rows \(-fall, rise\)"),
        ({"rate_limits": [1, 2, 3]}, "rate_limits must be"),
        ({"rate_limits": [(1, 2), (1, 2)]}, "rate_limits must be"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(OptionError, match=message):
        design.output_feedback(PAIR, random_data(PAIR), **{"bandwidth": 1} | options)


@pytest.mark.parametrize("is_poor", [False, True])
def test_a_parameter_schedules_the_loop_and_a_poor_form_gives_way_to_one_along_signals(is_poor):
    model, data = loaded_lag()
    errors = mock.PropertyMock(side_effect=[0.5] + [0.01, 0.5] * 3)
    patch = mock.patch.object(output_feedback.Specification, "least_error", errors)
    with patch if is_poor else warnings.catch_warnings():
        controller = designed(model, data, bandwidth=1)
    assert controller.form.along == (("y1", "load") if is_poor else ())
    loads = np.repeat([0.0, 1.0], 100)
    run = controller.simulate(0.9, parameters={"load": loads})
    assert_allclose(run.u[[99, 199], 0], [0.612, 0.587], atol=1e-3)
    whole = control.interconnect(
        [model.to_nlsys(), controller.to_nlsys()], inputs="y1_reference", outputs="y1"
    )
    loop = controller.start(u=run.u[0], y=0.9, parameters={"load": 0})
    found = control.input_output_response(whole, run.t, 1, [0.9, loop.state], params={"load": 1})
    assert found.outputs[-1] == pytest.approx(1, abs=1e-3)
    assert loop.step(reference=0.9, y=0.9, parameters={"load": np.nan}) == pytest.approx(0.612)
    with pytest.raises(DataError, match="parameter load is missing"):
        loop.step(reference=0.9, y=0.9)


@pytest.mark.parametrize("gain", [0.8, 1.0, 1.3])
def test_a_spare_input_is_no_instability_and_the_growth_is_that_of_the_poles(gain):
    model = affine_model([[[0.9]]], [[0.1, 0.1 * gain]])
    controller = designed(model, bandwidth=0.5)
    margins = controller.margins()
    poles = np.sort(np.abs(control.feedback(model.frozen() * controller.frozen()).poles()))
    assert margins.growth == pytest.approx(10 * np.log(poles[poles < 1 - 1e-9][-1]), rel=1e-6)
    assert "all are stable: the slowest mode decays" in repr(margins)


@pytest.mark.parametrize(("pole", "words"), [(1.0002, "grows, at up to 0.002 /s"), (1.003, None)])
def test_the_design_and_the_margins_agree_on_a_mode_that_grows(pole, words):
    model = affine_model([np.diag([0.8, pole])], [[0.2], [0]], [[1, 0]])
    with warnings.catch_warnings(record=True, action="always") as caught, without_cvxpy():
        stable = affine_model([np.diag([0.8, 0.9])], [[0.2], [0]], [[1, 0]])
        controller = design.output_feedback(stable, random_data(stable), bandwidth=1)
        margins = replace(controller, form=replace(controller.form, model=model)).margins()
    assert "60 of 60" in str(caught[-1].message)
    assert margins.growth == pytest.approx(10 * np.log(pole))
    assert margins.stable.all() == bool(words)
    assert (words or "NOT STABLE: the worst grows at 0.03 /s") in repr(margins)


def test_a_rate_of_climb_is_followed_though_no_constant_input_holds_it():
    """The height, which sums the climb, takes a little of it away."""
    model = affine_model([[[0.8, -2e-4], [0.01, 1]]], [[0.2], [0]], [[1, 0]])
    run = designed(model, tuned=True, bandwidth=1).simulate(np.r_[0, np.full(120, 0.1)])
    assert run.y[-1, 0] == pytest.approx(0.1, rel=0.01)


T = np.linspace(0, 12, 120)


@pytest.mark.parametrize(
    ("errors", "offset"),
    [
        (0.3 + 0.7 * np.exp(-T), 0.3),
        (np.exp(-T), 0),
        (np.exp(-T / 8), 0),
        (np.exp(-T / 60), 0),
        (np.minimum(np.exp(6 - T), 1), 0),
        (1 + 0 * T, 0),
    ],
)
def test_an_offset_is_told_from_a_slow_or_a_late_answer(errors, offset):
    assert frozen.lasting(errors) == pytest.approx(offset, abs=1e-3)


def test_an_offset_and_a_fall_back_are_said():
    model, data = loaded_lag()
    real = choice.StepTests.figures

    def figures(tests, candidate):
        found = real(tests, candidate)
        return found._replace(lag=9 + candidate.form.n_scheduling, offset=0.4)

    patch = mock.patch.object(choice.StepTests, "figures", figures)
    with patch, without_cvxpy(), pytest.warns(FitWarning) as caught:
        controller = design.output_feedback(model, data, bandwidth=1, progress=False)
    assert controller.form.n_scheduling == 0
    assert re.search("is a fixed controller.*lasting offset of 40%", str(caught[-1].message))
    assert "dead time" not in str(caught[-1].message)
