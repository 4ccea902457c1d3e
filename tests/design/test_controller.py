"""The H∞ controller, against python-control's loops and in closed loop around known models."""

from dataclasses import replace

import control
import numpy as np
import pytest
from designs import KINDS, closed, controller_of, plant_and_data
from factories import random_data, random_model
from known_models import affine_model, in_units, logistic_model
from numpy.testing import assert_allclose

import pyrolpv
from pyrolpv import DataError, Dataset, OptionError, analysis, design

pytestmark = pytest.mark.filterwarnings("error")


def resting(controller, u):
    model = controller.form.model
    point = analysis.equilibrium(model, np.full(model.n_inputs, u))
    tracked = [model.y_names.index(name) for name in controller.outputs]
    return model, point, tracked


def logistic_data():
    """The gain of z(k+1) = (0.9 - 0.02 z) z + u falls from 25 to 4.5 along this."""
    model = logistic_model(0.9, -0.02)
    run = model.simulate(np.repeat([-0.11, 0.47, 0.1], 80), z0=[0])
    return model, Dataset(x=run.x, u=run.u, y=run.y, dt=0.1)


@pytest.mark.parametrize("kind", KINDS)
def test_it_takes_over_without_a_jump_and_then_tracks_exactly(kind):
    controller = controller_of(kind)
    (model, start, tracked), (_, goal, _) = resting(controller, -0.2), resting(controller, -0.7)
    references = [start.y[tracked]] * 20 + [goal.y[tracked]] * 300
    u, y = closed(model, controller.start(u=start.u, y=start.y), start.z, references)
    assert_allclose(u[:22], -0.2, atol=1e-10)
    assert_allclose(y[-1], goal.y, atol=1e-5)


@pytest.mark.parametrize("weight", [None, control.tf([1, 1], [0.1, 10])])
def test_the_bound_holds_for_python_controls_frozen_loops(weight):
    model, data = logistic_data()
    controller = design.output_feedback(model, data, bandwidth=1, effort_weight=weight)
    q, ratio = np.exp(1j * np.geomspace(1e-3, np.pi, 300)), np.ptp(data.y) / 2
    # The weight is on the input before its low-pass, which at this bandwidth is one delay.
    effort = (
        controller.weights["effort_weight"]
        if weight is None
        else control.c2d(weight, 0.1, "tustin")(q)
    )
    peaks = []
    for p in np.linspace(-1, 1, 5):
        G, K = controller.form.frozen(p), controller.frozen(p)
        assert np.abs(control.feedback(G * K).poles()).max() < 1
        S = 1 / (1 + G(q) * K(q))
        errors = [(0.1 / (q - 1) + 0.5) * S, effort * K(q) * S * ratio]
        peaks.append(np.linalg.norm(errors, axis=0).max())
    assert 0.6 * controller.bound < max(peaks) <= controller.bound


def test_scheduling_gives_the_same_response_where_the_gain_is_five_times_as_large():
    model, data = logistic_data()
    controller, rises = design.output_feedback(model, data, bandwidth=0.3), []
    for level in (-1.3, 2.8):
        point = analysis.operating_points(model, {"y1": level}).points[0]
        _, y = closed(model, controller.start(u=point.u, y=level), point.z, [level + 0.01] * 99)
        rises.append(np.argmax(y > level + 0.0063))
    assert max(rises) < 1.5 * min(rises) < 50


def test_the_frozen_controller_and_the_nlsys_are_the_loop():
    controller = controller_of("linear")
    model, point, _ = resting(controller, 0)
    references, t = point.y + np.sin(np.arange(30))[:, None], 0.1 * np.arange(30)
    state = controller.start(u=0, y=point.y).state
    u, y = closed(model, controller.start(u=0, y=point.y), point.z, references)
    assert_allclose(
        control.forced_response(controller.frozen(), t, (references - y).T).outputs.ravel(),
        u[:, 0],
        atol=1e-12,
    )

    controller = controller_of("single")
    model, point, _ = resting(controller, 0)
    state = controller.start(u=0, y=point.y).state
    u, y = closed(model, controller.start(u=0, y=point.y), point.z, references)
    whole = control.interconnect(
        [model.to_nlsys(), controller.to_nlsys()], inputs="y1_reference", outputs="u1"
    )
    assert_allclose(
        control.input_output_response(whole, t, references.T, [point.z, state]).outputs.ravel(),
        u[:, 0],
        atol=1e-10,
    )


def test_the_margins_are_python_controls():
    controller = controller_of("single")
    found = controller.margins("vertices")
    for i, p in enumerate(found.p):
        L = (controller.form.frozen(p) * controller.frozen(p))(np.exp(0.1j * found.omega))
        gain, phase, *_ = control.stability_margins(control.frd(L, found.omega))
        assert_allclose([found.gain[i, 0], found.phase[i, 0]], [gain, phase], rtol=1e-3)
        assert_allclose(found.S[i, 0, 0], 1 / (1 + L), atol=1e-9)
    assert f"phase margin {found.phase.min():.0f}°" in repr(found)
    assert len(controller_of("mimo").plot().axes) == 6


def test_it_stays_within_limits_and_leaves_them_as_fast_however_long_it_was_there():
    controller, ends = controller_of("single"), []
    (model, start, _), (_, beyond, _) = resting(controller, -0.4), resting(controller, 1)
    for count in (150, 900):
        references = [beyond.y] * count + [start.y] * 60
        u, y = closed(model, controller.start(u=start.u, y=start.y), start.z, references)
        assert u.max() == u[count - 1] == 0.05
        assert u[count + 3] < 0.05
        ends.append(y[count:])
    assert_allclose(*ends, atol=1e-6)
    assert_allclose(ends[0][-1], start.y, atol=0.02 * abs(beyond.y - start.y).item())


def test_leaving_a_limit_does_not_depend_on_how_far_the_reference_was():
    controller = controller_of("single")
    (model, start, _), (_, edge, _) = resting(controller, -0.4), resting(controller, 0.05)
    _, fresh = closed(model, controller.start(u=edge.u, y=edge.y), edge.z, [start.y] * 40)
    span = edge.y - start.y
    for far in (1, 30):
        references = [edge.y + far * span] * 200 + [edge.y + 0.2 * span] * 30 + [start.y] * 40
        u, y = closed(model, controller.start(u=start.u, y=start.y), start.z, references)
        assert_allclose(u[190:230], 0.05, atol=1e-3)
        assert_allclose(y[230:], fresh, atol=0.02 * abs(span).item())


def test_under_a_load_a_missing_sample_does_not_move_the_input():
    controller = controller_of("single")
    _, loaded, _ = resting(controller, -0.2)
    loop = controller.start(u=-0.4, y=loaded.y)
    u = [loop.step(reference=loaded.y, y=np.nan if k == 300 else loaded.y) for k in range(310)]
    assert_allclose(u, -0.4, atol=1e-6)


def test_data_of_other_outputs_is_refused():
    model, data = logistic_data()
    other = pyrolpv.Dataset(x=data.x, u=data.u, y=data.y, dt=data.dt, y_names="flow")
    model = replace(model, y_names=("level",))
    with pytest.raises(pyrolpv.DataError, match="outputs are flow, but the model has level"):
        design.output_feedback(model, other, bandwidth=0.3)
    with pytest.warns(pyrolpv.DataWarning, match="paired by position"):
        model.score(other)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_a_lost_sensor_never_reaches_the_actuator(bad):
    controller = controller_of("mimo")
    (model, start, tracked), (_, goal, _) = resting(controller, 0), resting(controller, 0.5)
    (u, _), (clean, _) = (
        closed(
            model, controller.start(u=start.u, y=start.y), start.z, [goal.y[tracked]] * 80, spoil
        )
        for spoil in (lambda k, y: y + bad if 5 < k < 60 else y, lambda k, y: y)
    )
    assert_allclose(u, clean, atol=1e-3)


@pytest.mark.parametrize("spike", [1.0, 9999, 1e308])
def test_a_wild_measurement_does_not_move_the_input(spike):
    controller = controller_of("single")
    model, point, _ = resting(controller, -0.4)
    loop = controller.start(u=point.u, y=point.y)
    with pytest.warns(pyrolpv.DataWarning, match="skipped a wild measurement of y1"):
        u, _ = closed(model, loop, point.z, [point.y] * 9, lambda k, y: y + spike * (k == 3))
    assert_allclose(u, -0.4, atol=1e-9)


def test_an_absurd_measurement_that_is_believed_leaves_the_input_finite_and_within_limits():
    controller = controller_of("single")
    controller = replace(controller, observer=replace(controller.observer, y_spread=[np.inf]))
    model, point, _ = resting(controller, -0.4)
    loop = controller.start(u=point.u, y=point.y)
    with pytest.warns(pyrolpv.DivergenceWarning):
        u, _ = closed(model, loop, point.z, [point.y] * 9, lambda k, y: y + 1e308 * (k == 3))
    assert ((u >= -0.9) & (u <= 0.05)).all()


def test_the_bound_holds_between_two_runs_in_which_p_moves():
    """The nonlinear model's Jacobian is affine in p, so its increments follow the form."""
    model, data = logistic_data()
    controller = design.output_feedback(model, data, bandwidth=1)
    start = analysis.operating_points(model, {"y1": -1.0}).points[0]
    references = np.r_[np.full(5, -1.0), np.repeat([2.6, 0, 2, -1.2, 1.5], 25), np.full(200, 1.5)]
    loop, p = controller.start(u=start.u, y=start.y), []
    u, y = closed(model, loop, start.z, references, lambda k, y: p.append(loop.p) or y)
    assert np.ptp(p) > 1.5
    # The signals of the generalised plant, over half their ranges. Here v(k) is Δu(k+1).
    y_size, u_size, error = np.ptp(data.y) / 2, np.ptp(model.u_range) / 2, references - y[:, 0]
    weighted = (0.1 * error[:-1] + 0.5 * np.diff(error)) / y_size
    effort = controller.weights["effort_weight"] * np.diff(u[:, 0]) / u_size
    gain = np.linalg.norm([weighted, effort]) / np.linalg.norm(np.diff(references) / y_size)
    assert 0.5 * controller.bound < gain <= controller.bound


def test_units_change_nothing():
    model, data = logistic_data()
    other = in_units(model, 1e-4, 1e5, 1e-6, 7e6)
    other = replace(other, projection=replace(model.projection, W=model.projection.W * 1e-4))
    scaled = Dataset(x=data.x, u=1e5 * data.u + 7e6, y=1e-6 * data.y)
    first, second = (
        design.output_feedback(m, d, bandwidth=1) for m, d in [(model, data), (other, scaled)]
    )
    assert second.bound == pytest.approx(first.bound, rel=1e-3)
    p = first.form.schedule(1, 0), second.form.schedule(1e-4, 7e6)
    assert second.frozen(p[1])(np.exp(0.1j)) == pytest.approx(
        1e11 * first.frozen(p[0])(np.exp(0.1j)), rel=0.01
    )


@pytest.mark.parametrize(("pole", "bandwidth"), [(1.0, 1), (1.02, 2), (0.9, 0.01)])
def test_a_weight_asks_for_the_certified_design_however_it_does(pole, bandwidth):
    model = affine_model([[[pole]]], B=[[0.1]])
    data = random_data(model)
    controller = design.output_feedback(model, data, bandwidth=bandwidth, noise_weight=0.21)
    assert controller.margins().stable.all()
    assert controller.bound < 2
    assert controller.weights["noise_weight"] == 0.21


def test_a_poor_bound_for_given_weights_warns():
    model = affine_model([[[0.9]]], B=[[0.1]], C=[[1.1]], D=[[-1]])
    with pytest.warns(pyrolpv.FitWarning, match="The bound is"):
        design.output_feedback(model, random_data(model), bandwidth=2, error_weight=0.4)


@pytest.mark.parametrize(
    ("sizes", "options", "message"),
    [
        ({"n_y": 0}, {}, "no outputs"),
        ({"n_u": 0}, {}, "no inputs"),
        ({"n_y": 2}, {}, "1 input cannot make 2 outputs"),
        ({}, {"bandwidth": 25}, "too near the Nyquist frequency, 31.4 rad/s. Use at most 4"),
        ({}, {"bandwidth": 0}, "positive"),
        ({}, {"outputs": "x1"}, "Unknown output"),
        ({}, {"limits": (1, 0)}, "low < high"),
        ({}, {"observer": "mine"}, "design.observer gave"),
        ({}, {"error_weight": control.tf(1, [1, 0])}, "integrator is there already"),
        ({}, {"effort_weight": control.tf([1, 0], 1)}, "proper"),
        ({}, {"noise_weight": -1}, "positive"),
        ({}, {"n_scheduling": -1}, "whole number"),
        ({}, {"disturbances": "y1"}, "Unknown input 'y1'"),
        ({}, {"disturbances": ["u1"]}, "no input is left to move"),
        ({"n_u": 2, "n_y": 2}, {"disturbances": "u2"}, "1 input cannot make 2 outputs"),
        ({"n_u": 2}, {"limits": [(-1, 1), (0, 0)]}, "belongs in disturbances"),
    ],
)
def test_refusals(sizes, options, message):
    model = random_model(**sizes)
    with pytest.raises(OptionError, match=message):
        design.output_feedback(model, random_data(model), **{"bandwidth": 1} | options)


def test_bad_signals_are_refused_and_change_nothing():
    controller, (model, data) = controller_of("single"), plant_and_data(n_z=2)
    loop = controller.start(u=0, y=0)
    before = loop.state
    calls = {
        "NaN": lambda: loop.step(reference=np.nan, y=0),
        "one sample": lambda: loop.step(reference=0, y=[0, 0]),
        "takes no disturbances": lambda: loop.step(reference=0, y=0, disturbances=1),
        "outside the limits": lambda: controller.start(u=1, y=0),
        "dt = 1 s": lambda: design.output_feedback(
            model, Dataset(x=data.x, u=data.u, y=data.y, dt=1), bandwidth=1
        ),
    }
    for message, call in calls.items():
        with pytest.raises(DataError, match=message):
            call()
    assert (loop.state == before).all()


def test_the_state_feedback_keeps_its_old_name():
    from pyrolpv.analysis import StateFeedback, state_feedback

    assert (StateFeedback, state_feedback) == (design.StateFeedback, design.state_feedback)
