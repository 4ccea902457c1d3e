from dataclasses import replace

import numpy as np
import pytest
from factories import random_model
from hypothesis import given
from hypothesis import strategies as st
from known_models import affine_model, in_units, logistic_model
from numpy.testing import assert_allclose

from pyrolpv import DataError, OptionError
from pyrolpv.analysis import equilibrium


def test_a_quadratic_spring_has_the_gains_worked_by_hand():
    # At rest 0.5 z + 0.1 z² = u: the secant's slope at z = 1 is 0.6, and the tangent's 0.7.
    point = equilibrium(logistic_model(), 0.6)
    assert_allclose([point.z, point.y, point.p], 1)
    assert point.stable and not point.extrapolated
    assert (point.frozen.dcgain(), point.linearized.dcgain()) == pytest.approx((1 / 0.6, 1 / 0.7))
    assert_allclose(point.bode([0]).response.ravel(), [1 / 0.6, 1 / 0.7])
    figure = point.bode().plot()
    assert [text.get_text().split()[0] for text in figure.legends[0].texts] == [
        "frozen",
        "linearised",
    ]
    assert figure.get_suptitle() == "Equilibrium at u1 = 0.6"


def test_a_guess_finds_the_other_equilibrium():
    point = equilibrium(logistic_model(), 0.6, z0=-5)
    assert_allclose(point.z, -6)
    assert "(not stable) at u1 = 0.6, outside the training data" in repr(point)


def test_an_unstable_equilibrium_in_range_beats_a_stable_one_far_away():
    point = equilibrium(logistic_model(a=1.5, b=-0.05), 0.55)
    assert_allclose(point.z, -1)
    assert not point.stable


@given(st.integers(0, 1000), st.integers(0, 2), st.integers(0, 3))
def test_the_model_stays_there(seed, n_u, n_p):
    model = random_model(seed, n_u=n_u, n_p=n_p)
    point = equilibrium(model, np.full(n_u, 0.4) if n_u else None)
    run = model.simulate(np.tile(point.u, (3, 1)), z0=point.z)
    assert_allclose(np.r_[run.z[-1], run.y[-1], run.p[-1]], np.r_[point.z, point.y, point.p])


@pytest.mark.parametrize("z0", [None, np.zeros(3)])
def test_units_and_large_offsets_do_not_matter(z0):
    model, factors = random_model(), np.array([1e-8, 1, 1e8])
    moved = equilibrium(in_units(model, z=factors, u=10, u_zero=1e7), 1e7 + 5, z0=z0)
    assert_allclose(moved.z / factors, equilibrium(model, 0.5).z, rtol=1e-6)


def test_a_state_far_from_zero():
    model = affine_model([[[0.999]]], z_offset=[1e6], z_range=[[1e9 - 1e3, 1e9 + 1e3]])
    assert equilibrium(model, 0.25).z - 1e9 == pytest.approx(250, abs=1e-3)


def test_a_pole_too_slow_to_simulate():
    model = affine_model([[[1 - 1e-9]]], [[1e-9]])
    assert equilibrium(model, 0.5).z == pytest.approx(0.5, rel=1e-6)


def test_an_integrator_stands_where_it_is_put_and_otherwise_drifts():
    turn = np.array([[0.6, -0.8], [0.8, 0.6]])
    model = affine_model([turn @ [[1, 0.1], [0, 0.8]] @ turn.T], turn @ [[0], [1]], turn.T[:1])
    model = replace(model, u_offset=[300.0])
    point = equilibrium(model, 300, z0=turn @ [2, 0])
    assert point.y == pytest.approx(2)
    assert not point.stable
    assert_allclose(turn[:, 1] @ equilibrium(model, 300, z0=[1, 1]).z, 0, atol=1e-12)
    for u in (301, 300 + 1e-6):
        with pytest.raises(OptionError, match="integrator"):
            equilibrium(model, u)


def test_bad_inputs_are_refused():
    with pytest.raises(OptionError, match="No equilibrium"):
        equilibrium(logistic_model(), -1)
    with pytest.raises(DataError, match="Give u"):
        equilibrium(logistic_model())
    with pytest.raises(DataError, match="one sample"):
        equilibrium(logistic_model(), [1, 2])
