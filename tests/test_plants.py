import numpy as np
import pytest

from pyrolpv.plants import Chain, Gyroscope


def test_chain_matches_the_reference_values():
    y = Chain().test_data().y
    assert (y.max(), y[-1, 0]) == pytest.approx((1.055853, 0.376122), abs=1e-6)


def test_one_mass_settles_where_its_spring_balances_the_force():
    position = Chain(n_masses=1).simulate(np.full(400, 1.5)).y[-1, 0]
    assert position == pytest.approx(1, abs=1e-6)


def test_gyroscope_matches_the_reference_values():
    expected = [0.0191073, -0.2443827, 92.500737, -0.8863634, -0.0272604]
    np.testing.assert_allclose(Gyroscope().test_data().x[-1], expected, atol=1e-6)


def test_gyroscope_noise_has_the_papers_variances():
    plant = Gyroscope()
    data = plant.training_data(seed=1)
    measurement = data.y - plant.output(data.x[:-1])
    process = [data.x[k + 1] - plant.step(data.x[k], data.u[k]) for k in range(3000)]
    np.testing.assert_allclose(measurement.var(axis=0), [8.2e-7, 2.1e-6, 1.5], rtol=0.1)
    np.testing.assert_allclose(np.var(process, axis=0), [0, 0, 9e-4, 0, 0], rtol=0.1)
