"""Grids of operating points, against answers by hand and against simulation."""

import numpy as np
import pytest
from factories import random_model
from known_models import affine_model, in_units, logistic_model
from numpy.testing import assert_allclose

from pyrolpv import DataError, OptionError, analysis


def test_along_an_output_or_an_input_of_a_plant_known_by_hand():
    """z = (0.5 - 0.1 z) z + u holds for u = 0.5 z + 0.1 z², where the slope is 0.5 - 0.2 z."""
    y = np.array([-1.0, 0.0, 0.5, 1.5])
    u = 0.5 * y + 0.1 * y**2
    for along in ({"y1": y}, {"u1": u}, {"z1": y}):
        grid = analysis.operating_points(logistic_model(), along)
        assert_allclose(np.c_[grid.u, grid.y, grid.z], np.c_[u, y, y], atol=1e-11)
        assert_allclose([system.A.item() for system in grid.systems], 0.5 - 0.2 * y)
        assert_allclose(grid.bode([0]).response.ravel(), 1 / (0.5 + 0.2 * y))
    assert grid.plot().axes[-1].get_ylabel() == "z1"


@pytest.mark.parametrize("curved", [False, True])
def test_inputs_outputs_and_states_mix_and_the_model_stays_there(curved):
    model = random_model(3, n_u=3, n_y=2, autoencoder=curved)
    middle = analysis.equilibrium(model, [0, 0, 0])
    x, y = model.decode(middle.z)[3] + np.array([-0.1, 0, 0.1]), middle.y[1] + np.array([0, 0.1])
    grid = analysis.operating_points(model, {"x4": x, "u2": 0.1, "y2": y})
    assert (grid.shape, grid.names, len(grid)) == ((3, 2), ("x4", "y2"), 6)
    for i, j in np.ndindex(grid.shape):
        run = model.simulate([grid.u[i, j]] * 3, z0=grid.z[i, j])
        assert_allclose([run.x[-1, 3], run.u[0, 1], run.y[-1, 1]], [x[i], 0.1, y[j]], atol=1e-10)


def test_units_do_not_matter():
    model = in_units(logistic_model(), z=1e-6, u=1e5, y=1e8, u_zero=1e7)
    grid = analysis.operating_points(model, {"y1": [0.5e8, 1e8]})
    assert_allclose((grid.u[:, 0] - 1e7) / 1e5, [0.275, 0.6], rtol=1e-8)


def test_an_integrator_is_set_by_its_output():
    model = affine_model([[[1.0]]])
    assert_allclose(analysis.operating_points(model, {"y1": [1, 2]}).z, [[1], [2]])
    with pytest.raises(OptionError, match=r"at u1 = 1, nor at 1 other.*With an integrator"):
        analysis.operating_points(model, {"u1": [1, 2]})


def test_it_tells_unstable_and_extrapolated_points():
    grid = analysis.operating_points(logistic_model(), {"y1": [-2.8, 0, 5]})
    assert grid.stable.tolist() == [False, True, True]
    assert grid.extrapolated.tolist() == [False, False, True]
    assert "1 not stable\n  1 outside" in repr(grid)


def test_single_numbers_give_one_point():
    grid = analysis.operating_points(logistic_model(), {"y1": 1})
    assert_allclose(grid.u, [0.6])
    assert grid.bode([0]).response.item() == pytest.approx(1 / 0.7)


@pytest.mark.parametrize(
    ("along", "kind", "message"),
    [
        ([1, 2], OptionError, "must map names"),
        ({"u1": [1, 2], "y1": 1}, OptionError, "has 1 input"),
        ({"force": [1, 2]}, OptionError, "Unknown signal 'force'.*inputs are u1"),
        ({"u1": [2, 1]}, DataError, "rises"),
        ({"u1": []}, DataError, "rises"),
        ({"u1": [0, np.inf]}, DataError, "finite"),
        ({"u1": np.arange(5000)}, OptionError, "5,000 points"),
        ({"u1": -1}, OptionError, "No equilibrium was found at u1 = -1"),
    ],
)
def test_refusals(along, kind, message):
    with pytest.raises(kind, match=message):
        analysis.operating_points(logistic_model(), along)
