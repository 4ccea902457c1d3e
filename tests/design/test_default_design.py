"""The one call: which design it returns, how that follows steps, and why it refuses."""

import _thread
import threading
import warnings
from dataclasses import replace
from unittest import mock

import control
import numpy as np
import pytest
from designs import TUNED, closed, controller_of, without_cvxpy
from factories import random_data
from known_models import affine_model, cart_and_pole, in_units, logistic_model
from numpy.testing import assert_allclose

from pyrolpv import DataError, Dataset, FitWarning, OptionError, analysis, design
from pyrolpv.analysis import certificates
from pyrolpv.design.controllers import choice, frozen, tuning
from pyrolpv.model import trim
from pyrolpv.model.network import Network


def quietly(model, data=None, **options):
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        return design.output_feedback(model, data or random_data(model), **options)


def lag_and_overshoot(controller, start, goal):
    count = round(12 / controller.bandwidth / controller.form.dt)
    run = controller.simulate(np.r_[start, np.full(count, goal)])
    errors = (run.y[1:, 0] - goal) / (goal - start)
    return np.abs(errors).sum() * 12 / count, errors.max()


def recorded(model, levels, z0=0):
    run = model.simulate(np.repeat(levels, 30), z0=[z0])
    return Dataset(x=run.x, u=run.u, y=run.y, dt=0.1)


def valve():
    """z(k+1) = 0.8 z + 0.2 tanh(u), as (0.8 z + p v) with v = u + 10 and p near tanh(u) / v."""
    inputs = np.linspace(-4, 4, 400)
    centres = np.linspace(-4, 4, 25)
    neurons = np.tanh(2 * (inputs[:, None] - centres))
    weights = np.linalg.lstsq(neurons, np.tanh(inputs) / (inputs + 10))[0]
    layers = np.c_[0 * centres, 0 * centres + 2], weights[None]
    mu = Network.plain(layers, (-2 * centres, np.zeros(1)), ("tanh", "linear"))
    changes = {"scheduling_map": mu, "u_offset": [-10.0], "u_range": [[-4.0, 4.0]]}
    return affine_model([[[0.8]], [[0]]], B=[[[0]], [[0.2]]], **changes)


@pytest.mark.parametrize(
    ("poles", "bandwidth"),
    [
        ([1.0], 1),
        ([1.0, 1.0], 1),
        ([1.05, 0.9], 0.3),
        ([1.05, 0.9], 3),
        ([0.97 * np.exp(0.4j), 0.97 * np.exp(-0.4j)], 0.2),
        ([0.99, 0.95], 3),
        ([0.9, 0, 0, 0], 1),
        (np.linspace(0.3, 0.98, 9), 0.3),
    ],
)
def test_any_linear_plant_follows_a_step_at_about_the_bandwidth(poles, bandwidth):
    # Lags in a row, in real blocks.
    A = np.diag(np.real(poles)) + np.eye(len(poles), k=-1) * 0.1
    if np.iscomplexobj(poles):
        A[0, 1], A[1, 0] = -poles[0].imag, poles[0].imag
    B, C = 0.1 * np.eye(len(A), 1), np.ones((1, len(A))) if len(A) > 4 else np.eye(len(A))[-1:]
    model, rng = affine_model([A], B=B, C=C), np.random.default_rng(0)
    z, u = rng.uniform(-1, 1, (20, len(A))), rng.uniform(-1, 1, (20, 8, 1))
    runs = [model.simulate(inputs, z0=start) for start, inputs in zip(z, u, strict=True)]
    data = Dataset(x=[run.x for run in runs], u=list(u), y=[run.y for run in runs], dt=0.1)
    controller = quietly(model, data, bandwidth=bandwidth)
    lag, overshoot = lag_and_overshoot(controller, 0, 1e-3)
    assert 0.3 < lag < 2.3
    assert overshoot < 0.1
    assert controller.margins().stable.all()


def test_without_a_good_certified_design_it_says_what_was_checked():
    model = affine_model([[[1.02]]], B=[[0.1]])
    with pytest.warns(FitWarning, match=r"no certificate.*overshoots by.*60 of 60 .* are stable"):
        controller = design.output_feedback(model, random_data(model), bandwidth=2)
    assert (controller.bound, dict(controller.weights)) == (np.inf, {})
    assert "Tuned controller" in repr(controller)


def test_a_plant_that_does_not_allow_the_bandwidth_is_told_and_the_advice_works():
    model = affine_model([[[0.9]]], B=[[0.1]], C=[[1.1]], D=[[-1]])
    with pytest.warns(FitWarning, match="allows only a lower bandwidth"):
        design.output_feedback(model, random_data(model), bandwidth=2)
    assert lag_and_overshoot(quietly(model, bandwidth=0.03), 0, 0.01)[0] < 2.3


@pytest.mark.parametrize("bandwidth", [1e-2, 1e-4])
def test_a_bandwidth_far_below_the_corner_is_met(bandwidth):
    model = affine_model([[[0.9, 0.2], [-0.2, 0.9]]])
    for controller in (quietly(model, bandwidth=bandwidth), tuned(model, bandwidth=bandwidth)):
        margins = controller.margins()
        assert margins.stable.all()
        corner = margins.omega[np.argmax(np.abs(margins.S[0, 0, 0]) > 0.7)]
        assert 0.3 * bandwidth < corner < 3 * bandwidth


def tuned(model, data=None, **options):
    with without_cvxpy():
        return quietly(model, data, **options)


def test_scheduling_beats_the_fixed_controller_where_the_gain_changes():
    model = valve()
    data = recorded(model, np.random.default_rng(0).uniform(-1.6, 1.6, 20))
    scheduled, fixed = (tuned(model, data, bandwidth=0.5, n_scheduling=n) for n in (None, 0))
    lags = [
        max(lag_and_overshoot(each, *step)[0] for step in [(0, 0.1), (0.85, 0.9), (-0.9, 0.8)])
        for each in (scheduled, fixed)
    ]
    assert lags[0] < 0.75 * lags[1]


def test_a_fixed_controller_is_damped_until_its_large_steps_hardly_overshoot():
    """The output is steep in the middle of the range, and flat at both ends."""
    mu = Network.plain((4 * np.eye(1, 2), np.eye(1)), (np.zeros(1),) * 2, ("tanh", "linear"))
    terms = {"B": [[0.1]], "C": [[[0.3]], [[0]]], "D": [[[0]], [[0.1]]]}
    model = affine_model([[[0.9]], [[0]]], **terms, scheduling_map=mu, u_offset=[-10.0])
    model = replace(model, z_offset=[-1.0], u_range=[[-1.0, 1.0]], z_range=[[-1.0, 1.0]])
    data = recorded(model, np.random.default_rng(0).uniform(-1, 1, 30))
    with mock.patch.object(choice, "_RETUNINGS", 0):
        first = tuned(model, data, bandwidth=1.5, n_scheduling=0)
    damped = tuned(model, data, bandwidth=1.5, n_scheduling=0)
    before, after = (lag_and_overshoot(each, -1.1, 0)[1] for each in (first, damped))
    assert after < before / 2 > 0.05


def test_saturation_is_named_and_limits_mend_it():
    model = valve()
    data = recorded(model, np.random.default_rng(0).uniform(-4, 4, 30))
    with pytest.warns(FitWarning, match="gain falls to zero in .* as in saturation"):
        design.output_feedback(model, data, bandwidth=0.5)
    with warnings.catch_warnings(record=True, action="always") as caught:
        controller = design.output_feedback(model, data, bandwidth=0.5, limits=(-1.2, 1.2))
    assert not any("zero" in str(item.message) for item in caught)
    assert lag_and_overshoot(controller, -0.7, 0.7)[0] < 2.3


def test_a_change_of_sign_is_refused_and_one_side_works():
    square = replace(logistic_model(0.5, 0), M=[[[0.5, 1], [0, 0]], [[0, 0], [1, 0]]])
    with pytest.raises(OptionError, match="gain changes sign within the data"):
        design.output_feedback(square, random_data(square), bandwidth=1)
    controller = quietly(square, recorded(square, [0.3, 0.6, 0.4, 0.5], 0.6), bandwidth=1)
    assert controller.margins().stable.all()


def test_a_spare_slow_mode_that_crosses_one_is_no_change_of_sign():
    A = [np.diag([0.8, 1.0]), np.diag([0, 1e-4])]
    mu = Network.plain((np.eye(1, 3),), (np.zeros(1),), ("linear",))
    model = affine_model(A, B=[[0.2], [1e-6]], C=[[1, 1e-3]], scheduling_map=mu)
    run = model.simulate(np.repeat([1, -1, 0.5, -0.5], 30), z0=[0, 0])
    controller = tuned(model, Dataset(x=run.x, u=run.u, y=run.y, dt=0.1), bandwidth=1)
    assert lag_and_overshoot(controller, 0, 0.5)[0] < 1.5


@pytest.mark.parametrize(
    ("matrices", "options", "message"),
    [
        (([[[0.5]]], [[1, 1]], [[1], [2]]), {}, "cannot move y1, y2 each on its own"),
        (([[[0.5]]], [[0, 1]], [[1]]), {"disturbances": "u2"}, r"\(u1\) cannot reach y1"),
        (([[[0.5]]], [[1]], [[-0.5]], [[1]]), {}, "steady-state gain is zero"),
        (([np.diag([0.5, 1.01])], [[1], [0]], [[1, 1]]), {}, "cannot move.* must be stable"),
    ],
)
def test_a_refusal_names_the_cause(matrices, options, message):
    model = affine_model(*matrices)
    with pytest.raises(OptionError, match=message):
        design.output_feedback(model, random_data(model), bandwidth=1, **options)


def test_an_untracked_output_helps_to_hold_an_unstable_plant():
    controller, (model, _) = controller_of("unstable"), cart_and_pole()
    assert (controller.outputs, controller.form.y_names) == (("cart",), ("cart", "pole"))
    run = controller.simulate(np.r_[0, np.full(200, 0.1)])
    assert_allclose(run.y[-1], [0.1, 0], atol=1e-4)
    loop = control.feedback(model.frozen() * controller.frozen(), np.eye(2))
    assert np.abs(loop.poles()).max() < 1
    assert controller.margins().S.shape[1:3] == (1, 1)


@pytest.mark.parametrize("make", [quietly, tuned])
def test_a_measured_disturbance_is_fed_forward_and_never_moved(make):
    room = affine_model([[[0.9]]], B=[[0.1, 0.08]])
    controller = make(room, bandwidth=0.5, disturbances="u2", limits=room.u_range * 2)
    weather = np.r_[np.zeros(5), np.full(200, 0.5)]
    run = controller.simulate(0, disturbances=weather)
    blind = replace(controller, F=controller.F * np.r_[np.ones(controller.F.shape[2] - 1), 0])
    assert (run.u[:, 1] == weather).all()
    assert np.abs(run.y).sum() < np.abs(blind.simulate(0, disturbances=weather).y).sum() / 3
    assert run.u[-1, 0] == pytest.approx(-0.4, abs=1e-3)

    state = controller.start(u=[0, 0], y=0).state
    parts = [room.to_nlsys(), controller.to_nlsys()]
    whole = control.interconnect(parts, inputs=["y1_reference", "u2"], outputs="y1")
    found = control.input_output_response(whole, run.t, [0 * weather, weather], [[0], state])
    assert_allclose(found.outputs.ravel(), run.y[:, 0], atol=1e-10)
    assert controller.margins().stable.all()


def test_a_lost_disturbance_is_held_and_a_forgotten_one_refused():
    controller = controller_of("small_form")
    point = analysis.equilibrium(controller.form.model, [0, 0.3, 0])
    loop = controller.start(u=point.u, y=point.y)
    assert_allclose(loop.step(reference=point.y[0], y=point.y, disturbances=np.nan), point.u)
    with pytest.raises(DataError, match="Give disturbances, the values of u2"):
        loop.step(reference=0, y=point.y)
    with pytest.raises(DataError, match="has 3 rows and disturbances has 2"):
        controller.simulate([0, 0, 0], disturbances=[0, 0])


def test_a_tuned_controller_does_not_wind_up():
    model, ends = affine_model([[[0.9]]], B=[[0.1]]), []
    controller = tuned(model, bandwidth=1, limits=(-1, 1))
    for far, count in ((1.0, 200), (50.0, 200), (50.0, 900)):
        run = controller.simulate(np.r_[0, np.full(count, far), np.zeros(50)])
        ends.append(run.y[-50:])
    assert_allclose(ends[1:], [ends[0]] * 2, atol=1e-4)


def test_the_frozen_controller_of_a_tuned_design_is_its_loop():
    model = affine_model([[[0.9, 0.2], [-0.2, 0.9]]])
    controller, noise = tuned(model, bandwidth=1), 1e-3 * np.sin(np.arange(30.0))
    loop = controller.start(u=0, y=0)
    u = [loop.step(reference=0, y=y) for y in noise]
    found = control.forced_response(controller.frozen(), U=-noise).outputs
    assert_allclose(found.ravel(), np.ravel(u), atol=1e-14)


def test_units_change_no_tuned_design():
    model = logistic_model(0.9, -0.02)
    data = recorded(model, [-0.11, 0.47, 0.1, 0.3])
    other = in_units(model, 1e-4, 1e5, 1e-6, 7e6)
    other = replace(other, projection=replace(model.projection, W=model.projection.W * 1e-4))
    scaled = Dataset(x=data.x, u=1e5 * data.u + 7e6, y=1e-6 * data.y)
    first = tuned(model, data, bandwidth=1).simulate([0] + [2] * 60)
    second = tuned(other, scaled, bandwidth=1).simulate([0] + [2e-6] * 60)
    assert_allclose(1e6 * second.y, first.y, atol=0.01)


@pytest.mark.parametrize("kind", ["mimo", *TUNED])
def test_simulate_is_the_loop_around_the_model_and_plots_it(kind):
    controller = controller_of(kind)
    model, run = controller.form.model, controller.simulate([0.01] * len(controller.outputs))
    assert len(run.t) == 120
    tracked = [model.y_names.index(name) for name in controller.outputs]
    assert_allclose(run.y[-1, tracked], 0.01, atol=5e-3)
    start = trim.TrimProblem(model, run.u[:1]).solve(np.r_[controller.observer.z_mean, run.u[0]])
    loop = controller.start(u=run.u[0], y=run.y[0])
    assert_allclose(
        list(closed(model, loop, start[: model.order], run.reference))[1], run.y, atol=1e-6
    )
    panels = run.plot().axes
    assert len(panels) == len(tracked) + model.n_inputs
    assert_allclose(panels[0].lines[1].get_ydata(), run.y[:, tracked[0]])


def test_the_tuners_cost_is_python_controls_h2_norm_and_its_gradient_that_by_differences():
    rng = np.random.default_rng(0)
    M = np.array([[[0.8, 0.1, 0.2], [0, 0.7, 0.3], [1, 0.5, 0]], 0.05 * rng.normal(size=(3, 3))])
    p = np.array([[-1.0], [0.5]])
    plants = frozen.FrozenPlants(M[0] + p[:, :, None] * M[1], p, 2, np.arange(1), 1, 0.1)
    gains, directions = tuning.lqg(M, replace(plants, systems=M[:1], p=p[:1]), 0.7)
    loops = frozen.Loops(plants, 3)
    weight, excitation = tuning._weights(loops, 0.7)
    here = tuning._Neighbourhood(loops, gains, weight, excitation)
    for A, Q, X, cost in zip(loops.closed(gains), weight, excitation, here.costs, strict=True):
        assert cost == pytest.approx(np.trace(control.dlyap(A.T, (Q + Q.T) / 2) @ X), rel=1e-6)
    for step in directions.reshape(len(directions), -1):
        slope = (here.change(1e-6 * step) - here.change(-1e-6 * step)) / 2e-6
        assert slope == pytest.approx(here.gradient @ step, rel=1e-4, abs=1e-7)
    assert (
        here.change((tuning.tuned(loops, gains, directions, 0.7, lambda: None) - gains).ravel()) < 0
    )


def test_rest_points_near_the_data_are_those_of_the_equations():
    model = logistic_model(0.9, -0.02)
    points = np.random.default_rng(0).uniform([-1, -0.1], [1, 0.1], (30, 2))
    z, u = trim.rests_near(replace(model, z_range=[[-3.0, 3.0]]), points).T
    assert_allclose(0.1 * z + 0.02 * z**2, u, atol=1e-9)
    assert_allclose(u, points[:, 1], atol=0.02)


def test_ctrl_c_ends_a_solver_that_is_at_work(monkeypatch):
    cp, release = certificates.solver(), threading.Event()
    monkeypatch.setattr(cp.Problem, "solve", lambda *_, **__: release.wait(60))
    with pytest.raises(KeyboardInterrupt):
        certificates.solve(cp.Minimize(0), [], _thread.interrupt_main)
    release.set()
