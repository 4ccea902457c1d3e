"""Describing a simulator, and one run of it."""

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from small_plants import U, explored, lag, run_of

import pyrolpv
from pyrolpv import OptionError, Simulator


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"inputs": ["u1"]}, "must map each name to its range"),
        ({"inputs": {"u1": None}}, r"u1 has no range.*inputs=\{'u1': \(low, high\)\}"),
        ({"inputs": {"u1": (1, 1)}}, "low below high"),
        ({"inputs": {"u1": (0, np.inf)}}, "finite ends"),
        ({"inputs": {}}, "inputs is empty"),
        ({"x0": None}, "Give x0"),
        ({"reset": list}, "Give x0"),
        ({"x0": np.eye(2)}, "x0 must be a row"),
        ({"state": abs}, "state goes with reset"),
        ({"step": lambda x: x}, "step cannot be called"),
        ({"step": lambda x, u, mass: x}, "missing a required argument: 'mass'"),
        ({"parameters": {"mass": (1, 2)}}, "mass would have no effect"),
        ({"parameters": {"u1": (1, 2)}}, "names a parameter and something else"),
        ({"envelope": {"u1": (0, 1)}}, "narrow its range in inputs"),
        ({"x0": lambda y1: [y1], "envelope": {"y1": (0, None)}}, "two finite ends"),
        ({"u0": [2]}, "within the range"),
        ({"dt": 0}, "dt must be a positive"),
    ],
)
def test_a_wrong_description_is_refused_at_once(changes, words):
    with pytest.raises(OptionError, match=words):
        lag(**changes)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"envelope": {"y1": (1, 2)}}, r"start is outside the envelope: y1 = 0.*settle="),
        ({"envelope": {"level": (1, 2)}}, "names level, which is no output or state: those are y1"),
        ({"envelope": {"x1": (-1e-3, 1e-3)}}, "within 4 samples"),
    ],
)
def test_an_envelope_that_cannot_be_kept_names_the_remedy(changes, words):
    with pytest.raises(OptionError, match=words):
        explored(lag(**changes))


def test_each_function_gets_the_values_that_it_names():
    simulator = lag(
        step=lambda x, u, mass: x + u / mass,
        output=lambda x, u, **all_parameters: x + u * all_parameters["gain"],
        x0=lambda x1, gain: [x1 * gain],
        parameters={"mass": (1, 5), "gain": (0, 3)},
        envelope={"x1": (-9, 9)},
    )
    run = run_of(simulator, mass=4, gain=2, x1=0.5)
    x = 1 + np.r_[0, U[:-1, 0].cumsum()] / 4
    assert_allclose(np.hstack([run.x, run.y]), np.c_[x, x + 2 * U[:, 0]])


def test_a_step_that_works_in_place_spoils_neither_the_record_nor_the_start():
    def step(x, u):
        x += u
        u *= 0
        return x

    simulator = lag(step=step)
    for run in run_of(simulator), run_of(simulator):
        assert_allclose(run.x[1:], run.u[:-1].cumsum(axis=0))
        assert_allclose(run.u, U)


def test_an_object_is_settled_trimmed_watched_and_closed():
    closed = []

    class Tank:
        level = 0.0

        def step(self, u):
            self.level += u[0]

        def close(self):
            closed.append(self.level)

    simulator = Simulator(
        reset=Tank, step=Tank.step, output=lambda tank: tank.level, u0=lambda tank: [0.5],
        inputs={"flow": (0, 1)}, envelope={"twice": (None, 9, lambda tank: 2 * tank.level)},
        dt=0.1, settle=0.4,
    )  # fmt: skip
    run = run_of(simulator, np.ones((9, 1)))
    assert run.y.ravel().tolist() == [2, 3, 4]
    assert (run.outside, closed, run.x.size) == ({"twice": 10}, [5], 0)


@pytest.mark.parametrize(
    ("step", "words"),
    [
        (lambda x, u: None, "step returned nothing"),
        (lambda x, u: [1, 2], "step gave 2 values, where 1 are needed"),
        (lambda x, u: x + np.nan, "step gave NaN"),
        (lambda x, u: x + 1j, "complex"),
    ],
)
def test_a_wrong_state_fails_the_run(step, words):
    assert words in run_of(lag(step=step)).reason


@pytest.mark.parametrize("dt", [0, 0.2])
def test_a_linear_system_runs_as_in_python_control(dt):
    system = control.tf([1, 0.5], [1, 0.4, 0.3], dt, inputs="force", outputs="angle")
    simulator = Simulator.from_system(system, inputs={"force": (-1, 1)}, dt=0.2)
    sampled = system if dt else system.sample(0.2)
    assert_allclose(
        run_of(simulator).y[:, 0], control.forced_response(sampled, U=U.T).y[0], atol=1e-12
    )


def test_a_nonlinear_system_is_integrated_with_its_parameters():
    system = control.nlsys(
        lambda t, x, u, params: -params["rate"] * x**2, inputs=1, states=["c"], params={"rate": 1}
    )
    options = dict(inputs={"u[0]": (-1, 1)}, dt=0.1, x0=[2])
    run = run_of(Simulator.from_system(system, **options, parameters={"rate": (1, 4)}), rate=3)
    assert_allclose(run.x[:, 0], 2 / (1 + 6 * 0.1 * np.arange(30)), rtol=1e-6)
    with pytest.raises(OptionError, match="Did you mean 'rate'"):
        Simulator.from_system(system, **options, parameters={"rat": (1, 4)})
    with pytest.raises(OptionError, match="give dt"):
        Simulator.from_system(system, inputs=options["inputs"])


@pytest.mark.parametrize("name", pyrolpv.plants.__all__)
def test_the_example_plants_are_simulators(name):
    plant = getattr(pyrolpv.plants, name)()
    u = np.full((5, len(plant.inputs)), 0.3)
    run = run_of(plant, u)
    assert isinstance(plant, Simulator)
    assert_allclose(run.y, plant.simulate(u, run.x[0]).y)
