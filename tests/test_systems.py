from dataclasses import replace

import control
import numpy as np
import pytest
from factories import random_model
from hypothesis import given
from hypothesis import strategies as st
from known_models import logistic_model
from numpy.testing import assert_allclose

from pyrolpv import DataError, OptionError

SIZES = st.fixed_dictionaries(
    {
        "seed": st.integers(0, 1000),
        "n_z": st.integers(1, 4),
        "n_u": st.integers(1, 3),
        "n_y": st.integers(1, 3),
        "n_p": st.integers(0, 3),
        "activation": st.sampled_from(["tanh", "sigmoid", "softplus"]),
    }
)


def whole(system):
    return np.block([[system.A, system.B], [system.C, system.D]])


@given(SIZES)
def test_frozen_is_the_affine_sum(sizes):
    model = random_model(**sizes)
    p = np.linspace(-0.7, 0.9, model.n_scheduling)
    system = model.frozen(p)
    assert_allclose(whole(system), np.einsum("i,ijk", np.r_[1, p], model.M), atol=1e-14)
    assert (system.dt, system.nstates) == (0.1, model.order)


@given(SIZES)
def test_linearize_matches_differences_of_the_compiled_simulation(sizes):
    model = random_model(**sizes)
    n_z = model.order
    point = np.random.default_rng(0).normal(size=n_z + model.n_inputs)

    def step(v):
        run = model.simulate(v[None, n_z:], z0=v[:n_z])
        return np.r_[run.z[1], run.y[0]]

    slopes = [(step(point + d) - step(point - d)) / 2e-5 for d in 1e-5 * np.eye(len(point))]
    assert_allclose(whole(model.linearize(point[:n_z], point[n_z:])).T, slopes, atol=1e-8)


def test_frozen_and_linearised_differ_by_the_scheduling_term():
    model = logistic_model(a=0.5, b=-0.1)
    assert model.frozen([2.0]).A.item() == pytest.approx(0.3)
    assert model.linearize([2.0], [0.0]).A.item() == pytest.approx(0.1)


def test_missing_inputs_and_outputs_are_filled_in():
    system = random_model(n_u=0, n_y=0).frozen([0, 0])
    assert system.output_labels == ["z1", "z2", "z3"]
    assert_allclose(system.C, np.eye(3))
    assert not system.B.any()


@pytest.mark.parametrize("p", [[0.0], [[0, 0], [1, 1]], [0, np.nan]])
def test_frozen_refuses_a_bad_point(p):
    with pytest.raises(DataError, match=r"^p "):
        random_model().frozen(p)


def test_names_survive_python_controls_rules():
    model = replace(random_model(n_y=3), u_names=("flow [l/s]",), y_names=("a.b", "a_b", "z1"))
    assert model.frozen([0, 0]).output_labels == ["a_b", "a_b_", "z1"]
    system = model.to_nlsys(outputs="yz", name="plant")
    assert system.output_labels == ["a_b", "a_b_", "z1", "z1_", "z2", "z3"]
    assert (system.input_labels, system.name, system.dt) == (["flow [l/s]"], "plant", 0.1)


@given(SIZES)
def test_nlsys_follows_the_simulation(sizes):
    model = random_model(**sizes)
    run = model.simulate(np.random.default_rng(1).normal(size=(12, model.n_inputs)))
    system = model.to_nlsys(outputs="pyz")
    response = control.input_output_response(system, run.t, run.u.T, run.z[0], squeeze=False)
    assert_allclose(response.outputs.T, np.hstack([run.p, run.y, run.z[:-1]]), atol=1e-11)


def test_nlsys_without_inputs_or_outputs_puts_out_z():
    model = random_model(n_u=0, n_y=0)
    run = model.simulate(steps=8)
    response = control.input_output_response(model.to_nlsys(), run.t, 0, run.z[0])
    assert_allclose(response.outputs.T, run.z[:-1], atol=1e-12)


def test_nlsys_closes_a_loop_by_signal_names():
    model = logistic_model()
    integrator = control.ss(1, [[0.2, -0.2]], 1, 0, 0.1, inputs=["r", "y1"], outputs="u1")
    loop = control.interconnect([model.to_nlsys(), integrator], inputs="r", outputs=["y1", "u1"])
    y, u = control.input_output_response(loop, 0.1 * np.arange(150), 2.0).outputs
    assert (y[-1], u[-1]) == pytest.approx((2.0, 1.4))


@pytest.mark.parametrize("outputs", ["x", "", "p", 3])
def test_nlsys_refuses_outputs_that_it_does_not_have(outputs):
    with pytest.raises(OptionError, match="outputs"):
        random_model(n_p=0).to_nlsys(outputs=outputs)
