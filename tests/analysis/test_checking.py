import sys
from dataclasses import replace

import numpy as np
import pytest
from factories import random_model
from hypothesis import given, settings
from hypothesis import strategies as st
from known_models import affine_model, in_units

from pyrolpv import OptionError
from pyrolpv.analysis import certificates, check, frozen_family

# Upper triangular, so a steep diagonal P certifies it; the centre's own P does not.
SHEARED = affine_model([0.9 * np.eye(2), [[0, 1], [0, 0]]])
STEEP = np.diag([1.0, 100.0])


def switching(shear):
    """Both poles are 0.5 at each vertex, one upper and one lower triangular."""
    upper, lower = np.array([[0.5, shear], [0, 0.5]]), np.array([[0.5, 0], [shear, 0.5]])
    return affine_model([(upper + lower) / 2, (upper - lower) / 2])


def holds(model, P):
    A = model.matrices(frozen_family(model, "grid").p)[0]
    return np.linalg.eigvalsh(P).min() > 0 and np.linalg.eigvalsh(P - A.mT @ P @ A).min() > 0


def worst_gain(model, paths):
    """The largest gain over all inputs, for each path (steps, n_p) of p."""
    gains = []
    for path in paths:
        size = len(path) * model.n_inputs
        z, rows = np.zeros((model.order, size)), []
        for p, u in zip(path, np.eye(size).reshape(len(path), -1, size), strict=True):
            A, B, C, D = model.matrices(p)
            rows.append(C @ z + D @ u)
            z = A @ z + B @ u
        gains.append(np.linalg.norm(np.vstack(rows), 2))
    return max(gains)


@pytest.fixture
def no_cvxpy(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)


@pytest.mark.parametrize("model", [SHEARED, switching(0.74)])
def test_a_stable_system_is_certified(model):
    result = check(model)
    assert result.certified and holds(model, result.lyapunov)
    assert result.vertex_radius <= result.decay < 1


@pytest.mark.parametrize("shear", [0.76, 2.0])
def test_stable_vertices_that_switching_makes_unstable_are_not_certified(shear):
    model = switching(shear)
    first, second = model.matrices([[-1], [1]])[0]
    assert np.abs(np.linalg.eigvals(first @ second)).max() > 1
    result = check(model)
    assert result.vertex_radius == pytest.approx(0.5)
    assert (result.certified, result.lyapunov, result.gain) == (False, None, None)
    assert "does not show that the model is unstable" in result.notes[0]


def test_a_solvers_word_is_not_taken(monkeypatch):
    monkeypatch.setattr(certificates, "common_lyapunov", lambda A: np.eye(2))
    assert not check(SHEARED).certified
    monkeypatch.setattr(certificates, "_bounded_real", lambda *given: 1e-6 * np.eye(1))
    assert check(affine_model([[[0.5]]])).gain >= 2


@pytest.mark.parametrize("pole", [1.0, -1.0, 1.2])
def test_an_unstable_vertex_is_named(pole):
    result = check(affine_model([[[pole / 2]], [[pole / 2]]], p_samples=[[0.0], [0.5]]))
    assert (result.data_radius, result.vertex_radius) == pytest.approx(
        (0.75 * abs(pole), abs(pole))
    )
    assert not result.certified
    assert "no certificate exists" in result.notes[0]


@pytest.mark.filterwarnings("error")
def test_an_integrator_hidden_by_rounding_is_not_certified():
    for seed in range(8):
        T = np.random.default_rng(seed).normal(size=(3, 3))
        assert not check(affine_model([T @ np.diag([1, 0.5, 0.2]) @ np.linalg.inv(T)])).certified


@pytest.mark.parametrize("slowest", [0.9, 1 - 1e-6])
def test_the_gain_of_a_scalar_system_is_exact(slowest):
    result = check(affine_model([[[slowest - 0.2]], [[0.2]]], [[3]], [[2]]))
    assert 6 / (1 - slowest) <= result.gain <= 6.001 / (1 - slowest)


@pytest.mark.parametrize(("n_y", "n_u"), [(1, 1), (1, 2), (3, 2)])
def test_the_gain_of_a_linear_model_is_its_peak(n_y, n_u):
    model = random_model(n_p=0, n_y=n_y, n_u=n_u)
    response = frozen_family(model).bode(np.linspace(0, 10 * np.pi, 1000)).response[0]
    peak = np.linalg.norm(response, 2, axis=(0, 1)).max()
    assert peak <= check(model).gain <= 1.0001 * peak


@settings(max_examples=10)
@given(st.integers(0, 1000), st.integers(1, 2), st.integers(1, 3), st.sampled_from([None, False]))
def test_no_simulated_gain_exceeds_the_bound(seed, n_u, n_y, lmi):
    model = random_model(seed, n_u=n_u, n_y=n_y)
    corners = frozen_family(model, "vertices").p
    paths = [
        *np.repeat(corners[:, None], 40, 1),
        *np.random.default_rng(0).choice(corners, (4, 40)),
    ]
    simulated, bound = worst_gain(model, paths), check(model, lmi=lmi).gain
    assert simulated <= bound
    assert lmi is False or bound < 1.3 * simulated


@pytest.mark.parametrize("model", [SHEARED, random_model()])
def test_units_do_not_matter(model):
    scaled = in_units(model, z=np.geomspace(1e-7, 1e7, model.order), u=1e5, y=1e-6)
    assert check(scaled).gain == pytest.approx(1e-11 * check(model).gain, rel=1e-3)


def test_a_slow_model_in_companion_form_is_certified():
    poles = np.exp(0.01 * np.array([-0.1 + 1j, -0.1 - 1j, -1]))
    A = np.vstack([-np.poly(poles)[1:].real, np.eye(3)[:2]])
    model = affine_model([A], [[1], [0], [0]], [[1, 0, 0]])
    peak = np.abs(frozen_family(model).bode(np.linspace(0.09, 0.11, 200)).response).max()
    assert peak <= check(model).gain <= 1.001 * peak


def test_a_steady_state_gain_that_changes_sign_is_noted():
    assert "changes sign" in check(affine_model([[[0.5]], [[0]]], [[[0.9]], [[1]]])).notes[0]
    assert not check(affine_model([[[0.5]], [[0]]], [[[1.1]], [[1]]])).notes


def test_without_a_path_through_the_state_the_gain_is_that_of_d():
    assert check(affine_model([[[0.5]], [[0.1]]], [[0]], D=[[[1]], [[2]]])).gain == 3


def test_the_stored_certificate_serves_without_cvxpy(no_cvxpy):
    stored = in_units(replace(SHEARED, lyapunov=STEEP), z=np.array([1e5, 1e-5]))
    result = check(stored)
    assert result.certified and "pip install" in result.notes[-1]
    assert result.gain >= worst_gain(SHEARED, [np.ones((200, 1))])
    np.testing.assert_allclose(result.lyapunov, stored.lyapunov)


@pytest.mark.parametrize("wrong", [np.eye(2), -STEEP, np.zeros((2, 2)), np.full((2, 2), np.nan)])
def test_a_false_stored_certificate_is_caught(wrong):
    result = check(replace(SHEARED, lyapunov=wrong), lmi=False)
    assert not result.certified and "does not hold" in repr(result)


def test_without_cvxpy_the_poles_are_still_reported(no_cvxpy):
    result = check(SHEARED)
    assert result.vertex_radius == pytest.approx(0.9)
    assert not result.certified and 'pip install ".[lmi]"' in result.notes[-1]
    assert check(random_model(n_p=0)).certified
    with pytest.raises(ImportError, match="cvxpy"):
        check(SHEARED, lmi=True)


def test_too_many_vertices_are_refused():
    model = random_model(n_p=30)
    result = check(model)
    assert result.data_radius < 1 and result.vertex_radius is None
    assert "1,073,741,824 vertices" in result.notes[0]
    with pytest.raises(OptionError, match="vertices"):
        check(model, lmi=True)
    assert "lmi=True" in check(random_model(n_p=9)).notes[0]


@pytest.mark.parametrize(("sizes", "word"), [({"n_u": 0}, "inputs"), ({"n_y": 0}, "outputs")])
def test_no_gain_without_inputs_or_outputs(sizes, word):
    result = check(random_model(**sizes))
    assert result.certified and result.gain is None
    assert f"without {word}" in repr(result)


def test_the_text_rounds_neither_a_slow_pole_to_one_nor_the_bound_down():
    text = repr(check(affine_model([[[1 - 3e-6]]], [[1e-6]])))
    assert "0.99999700 (stable)" in text and "at most 0.3334" in text
