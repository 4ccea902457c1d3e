"""Bode plots and closed loops on a simulator, against python-control and exact models."""

import math
from dataclasses import replace
from functools import cache

import control
import numpy as np
import pytest
from known_models import affine_model, loaded_lag, pendulum
from numpy.testing import assert_allclose
from small_plants import hidden, lag

from pyrolpv import DataError, OptionError, Projection, Simulator, design
from pyrolpv.simulators.rests import wait_for_rest
from pyrolpv.simulators.running import Running, Start

pytestmark = pytest.mark.filterwarnings("ignore::pyrolpv.FitWarning", "ignore::pyrolpv.DataWarning")

RANGES = dict(inputs={"u1": (-1, 1)})
SYSTEMS = {
    "resonant": control.tf([1, 0.3], [1, 0.1, 0.25]),
    "integrating": control.tf([0.05], [4, 1, 0]),
    "with a direct path": control.tf([0.5, 0.1], [1, 0.2]),
}


def exact(system):
    """It as a model, and as a simulator's step and output."""
    A, B, C, D = control.ssdata(control.ss(system).sample(1))
    ranges = dict(z_range=[[-1.0, 1.0]] * len(A), u_range=[[-1.0, 1.0]], dt=1.0)
    return (
        affine_model([A], B, C, D, **ranges),
        lambda x, u: A @ x + B @ u,
        lambda x, u: C @ x + D @ u,
    )


@pytest.mark.parametrize("name", SYSTEMS)
@pytest.mark.parametrize("is_hidden", [False, True])
def test_the_simulators_response_is_python_controls(name, is_hidden):
    model, step, output = exact(SYSTEMS[name])
    options = dict(step=step, output=output, x0=np.zeros(model.order), dt=1, **RANGES)
    simulator = hidden(**options) if is_hidden else Simulator(**options)
    found = simulator.compare(model, points=1, workers=0)
    true = SYSTEMS[name].sample(1)(np.exp(1j * found.omega))
    assert_allclose(found.true[0, 0, 0], true, rtol=0.01 if is_hidden else 1e-6)
    assert found.errors < 0.01


def test_a_slow_mode_is_not_taken_for_an_integrator():
    model, step, output = exact(control.tf([1], [2, 1]) + control.tf([1], [1_000, 1]))
    simulator = hidden(step, output, [0, 0], dt=1, **RANGES)
    assert simulator.compare(model, points=1, omega=[2e-4, 1e-3, 0.1], workers=0).errors < 0.01


def test_a_dead_time_is_not_taken_for_rest():
    line = hidden(lambda x, u: np.r_[u, x[:-1]], lambda x, u: x[-1], np.zeros(40), dt=1, **RANGES)
    with Running(line._describe(), Start({}, np.array([0.5]))) as running:
        wait_for_rest(running, np.ones(1))
        assert running.sample(running.u0).y == [0.5]


def loaded(gain=1.0):
    def step(x, u, load):
        return (0.9 - 0.04 * x - 0.05 * load) * x + 0.2 * gain * u + 0.05 * load

    return Simulator(
        step=step, output=lambda x: x, x0=[1], inputs={"u1": (0, 1)}, parameters={"load": (0, 1)},
        dt=loaded_lag()[0].dt,
    )  # fmt: skip


def test_a_wrong_gain_shows_at_each_rest_point():
    same = Projection(Q=np.eye(1), W=np.eye(1), x_offset=np.zeros(1))
    model = replace(loaded_lag()[0], projection=same)
    found = loaded(gain=1.25).compare(model, workers=0, omega=[0.1, 1, 3])
    x, u, load = found.y, found.u, found.parameters
    assert_allclose((0.9 - 0.04 * x - 0.05 * load) * x + 0.25 * u + 0.05 * load, x, rtol=1e-3)
    assert min(np.ptp(u), np.ptp(load)) > 0.4
    assert_allclose([found.errors, found.gaps.ravel()], np.full((2, 5), 0.2), atol=1e-3)
    assert repr(found).count("20.0%") == 5
    assert len(found.plot().axes[0].lines) == 10


def test_an_unstable_plants_rest_points_are_found():
    model = pendulum()
    simulator = Simulator(
        step=lambda x, u: [2.01 * x[0] - x[1] + 0.01 * u[0], x[0]], output=lambda x: x[0],
        x0=[0, 0], envelope={"y1": (-1, 1)}, dt=model.dt, **RANGES,
    )  # fmt: skip
    found = simulator.compare(model, points=3, workers=0)
    assert_allclose(found.y, -found.u, atol=1e-6)
    assert np.ptp(found.u) > 0.2
    assert found.errors.max() < 1e-6


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"step": lambda x, u: x + 1, "envelope": {"x1": (-5, 5)}}, "leaves the envelope, with x1"),
        ({"step": lambda x, u: 0.5 * x + np.round(u / 3)}, "does not answer small signals"),
        ({"inputs": {"a": (0, 1), "b": (0, 1)}}, "are a, b, but the model has u1"),
        ({"dt": 2}, "The simulator has dt = 2 s"),
    ],
)
def test_what_cannot_be_compared_is_refused(changes, words):
    with pytest.raises(OptionError, match=words):
        lag(**{"dt": 1} | changes).compare(exact(SYSTEMS["with a direct path"])[0], workers=0)


@cache
def controller():
    return design.output_feedback(*loaded_lag(), bandwidth=1, n_scheduling=0, progress=False)


def test_the_loop_on_an_exact_simulator_is_that_on_the_model():
    reference, given = np.repeat([0.8, 1.1], 40), {"load": 0.3}
    found = controller().simulate(reference, plant=loaded(), parameters=given)
    expected = controller().simulate(reference, parameters=given)
    assert_allclose(np.hstack([found.u, found.y]), np.hstack([expected.u, expected.y]), atol=1e-3)
    assert "on the simulator" in repr(found)
    with pytest.raises(DataError, match="holds its parameters"):
        controller().simulate(reference, plant=loaded(), parameters={"load": reference})


def test_the_steps_over_the_envelope_are_those_of_the_frozen_loops():
    steps, model = controller().simulate(plant=loaded()), controller().form.model
    for i, place in enumerate(steps.places):
        loop, lag_found, overshoot = steps.loops[i][0], steps.lag[i, 0], steps.overshoot[i, 0]
        halfway = loop.reference[[0, -1]].mean()
        plant = model.linearize([halfway], [0], parameters={"load": place["load"]})
        closed = control.feedback(plant * controller().frozen())
        y = control.step_response(closed, model.dt * np.arange(len(loop.t))).outputs
        assert lag_found == pytest.approx(np.abs(1 - y).sum() * model.dt, rel=0.1)
        assert overshoot == pytest.approx(max(y.max() - 1, 0), abs=0.05)
    assert np.ptp([place["load"] for place in steps.places]) > 0.4
    assert len(steps.plot().axes[0].lines) == 7


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "step",
    [
        lambda x, u, load: 0.8 * x - 0.2 * u + 0.3 + 0 * load,
        lambda x, u, load: 0.8 * x - 0.2 * u + 0.3 + 0 * math.sqrt(4 - u[0] ** 2),
    ],
)
def test_a_loop_that_is_lost_on_the_true_plant_says_so(step):
    steps = controller().simulate(plant=lag(step=step, parameters={"load": (0, 1)}))
    assert np.isinf([steps.lag, steps.overshoot]).all()
    assert "LOST at 6" in repr(steps)
    with pytest.raises(OptionError, match=r"must be a pyrolpv\.Simulator"):
        controller().simulate([1], plant=np.eye(2))
