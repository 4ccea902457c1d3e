"""A resonance that the start misses is found in the errors, and nothing else is taken for one."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

import pyrolpv
from pyrolpv import Dataset
from pyrolpv.training.auto.choosing import opening, trainings
from pyrolpv.training.auto.core import resonances, scoring
from pyrolpv.training.auto.workers import workers
from pyrolpv.training.fitting import task_for

POINTS = np.exp(1j * np.linspace(0.01, 2.5, 400))


def answer(pole, u):
    return lfilter([0, 1], [1, -pole], u, axis=0)


def record(pole, residue, n_u=1):
    """A lag of 0.8, and the mode, under steps and with a little noise."""
    rng = np.random.default_rng(0)
    u = np.repeat(rng.normal(size=(500, n_u)), 4, axis=0)
    y = 0.2 * answer(0.8, u[:, 0]) + (residue * answer(pole, u[:, -1])).real
    return Dataset(u=u, y=y + 1e-3 * rng.normal(size=len(y)))


def of_order_one(data):
    views, recipe = opening.smallest(task_for(data, order=1, n_scheduling=0, lags=4, noise="white"))
    with workers(0, False) as team:
        return trainings.anew(views, recipe, team, 0.5)


@pytest.mark.parametrize("n_u", [1, 2])
@pytest.mark.parametrize("angle", [0.4, 2.2])
def test_the_mode_is_found_and_its_states_take_the_error_away(angle, n_u):
    pole = 0.99 * np.exp(1j * angle)
    trial = of_order_one(record(pole, 0.004j, n_u))
    assert abs(trial.missing_mode.pole - pole) < 0.005
    grown = resonances.with_resonance(trial.candidate, trial.missing_mode)
    poles = np.linalg.eigvals(grown.state_matrices(np.zeros((1, 0)))[0])
    assert np.abs(poles - pole).min() < 0.005
    assert scoring.training_error(grown) < 0.5 * trial.training_error


@pytest.mark.parametrize(
    ("pole", "residue"), [(0.98, 0.004), (0.7 * np.exp(0.9j), 0.05j), (-0.3, 0.05), (0.5, 0)]
)
def test_a_slow_or_damped_misfit_or_noise_is_no_resonance(pole, residue):
    assert of_order_one(record(pole, residue)).missing_mode is None


def test_at_a_given_order_the_mode_takes_the_place_of_spare_states():
    pole = 0.99 * np.exp(1.3j)
    trial = of_order_one(record(pole, 0.004j))
    spare = resonances.Resonance(0.5 + 0.2j, np.ones(1), np.full(1, 1e-6 + 0j), 0.0)
    model = resonances.with_resonance(trial.candidate, spare)
    trial = replace(trial, candidate=model, recipe=replace(trial.recipe, order=3))
    with workers(0, False) as team:
        found = trainings.onward(trial, replace(trial.recipe, modes=1), team, 0.5)
    assert found.candidate.n_z == 3
    assert found.error < 0.2 * trial.error


def test_one_experiment_does_not_ring_on_into_the_next():
    pole, u = 0.995 * np.exp(0.9j), np.random.default_rng(0).normal(size=(40, 60, 1))
    y = [0.2 * answer(0.8, part) + (0.004j * answer(pole, part)).real for part in u]
    trial = of_order_one(Dataset(u=list(u), y=y))
    assert abs(trial.missing_mode.pole - pole) < 0.01
    assert trial.missing_mode.gain > 0.5


def test_a_weak_resonance_reaches_the_bode_plot():
    pole, residue = 0.99 * np.exp(1.3j), 0.002j
    model = pyrolpv.fit(record(pole, residue), n_scheduling=0, lags=4, progress=False)
    true = 0.2 / (POINTS - 0.8)
    true += (residue / (POINTS - pole) + np.conj(residue) / (POINTS - np.conj(pole))) / 2
    assert any("modes +1" in stage.name for stage in model.training.stages)
    assert model.order == 3
    assert np.abs(model.frozen()(POINTS) / true - 1).max() < 0.05


def test_a_mode_can_be_tried_where_the_order_takes_all_past_samples():
    data = record(0.99 * np.exp(1.3j), 0.002j)
    model = pyrolpv.fit(data, order=3, n_scheduling=0, lags=2, progress=False)
    assert any("modes +1" in stage.name for stage in model.training.stages)
    assert model.score(data).y.bfr > 99
