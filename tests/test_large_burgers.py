import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from pyrolpv import DataError
from pyrolpv.plants import Burgers


def cole_hopf(position, t, viscosity=0.02):
    """An exact solution of the unforced equation."""
    decay, angle = np.exp(-viscosity * np.pi**2 * t), np.pi * position
    return 2 * viscosity * np.pi * decay * np.sin(angle) / (1.05 + decay * np.cos(angle))


def test_the_exact_solution():
    plant, t = Burgers(), 0.05 * np.arange(41)[:, None]
    run = plant.simulate(np.zeros((40, 2)), cole_hopf(plant.grid, 0))
    assert run.n_states == 10_000
    assert_allclose(run.x, cole_hopf(plant.grid, t), atol=2e-4)
    assert_allclose(run.y, cole_hopf(np.array([0.4, 0.8]), t[:-1]), atol=2e-4)


def test_the_error_in_time_is_of_second_order():
    class Finer(Burgers):
        _substeps = 2 * Burgers._substeps

    errors = [
        np.abs(
            plant.step(cole_hopf(plant.grid, 0), np.zeros(2)) - cole_hopf(plant.grid, 0.05)
        ).max()
        for plant in (Burgers(), Finer())
    ]
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.15)


def test_a_forced_run_against_a_stiff_solver():
    plant, u = Burgers(n_points=80), np.array([0.8, -0.5])
    truth = solve_ivp(
        lambda t, x: plant.derivative(x, u), (0, 2), np.zeros(80), "LSODA", rtol=1e-8, atol=1e-9
    )
    assert_allclose(plant.simulate(np.tile(u, (40, 1))).x[-1], truth.y[:, -1], atol=2e-4)


def test_a_speed_beyond_the_solver_is_refused():
    with pytest.raises(DataError, match="smaller input"):
        Burgers(n_points=200).simulate(np.full((60, 2), 8.0))


def test_the_test_run_is_new_and_of_the_training_range():
    plant = Burgers(n_points=50)
    training, test = plant.training_data(), plant.test_data()
    assert not any(np.allclose(record.u, test.u[:200]) for record in training.experiments)
    peak = max(np.abs(record.x).max() for record in training.experiments)
    assert 0.5 * peak < np.abs(test.x).max() < 1.2 * peak
