"""Cutting a model down, and what the choice of sizes makes of that."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from records import lpv

import pyrolpv
from pyrolpv import Dataset
from pyrolpv.training.auto.choosing import neighbours
from pyrolpv.training.auto.core import starts, truncation
from pyrolpv.training.auto.reducing import reduction
from pyrolpv.training.fitting import task_for


def random_model(rng, order=3, n_p=3, **options):
    x, u, y = lpv(count=100)
    task = task_for(Dataset(x=np.c_[x, x**2], u=u, y=y), order=order, **options)
    linear = starts.first_models(reduction.reduce(task, order), order)[0]
    start = starts.widened(linear, n_p, rng)
    return start.with_theta(start.theta + 0.03 * rng.normal(size=len(start.theta)))


def run(model):
    found = model.simulate(np.array([5]), np.array([12]))
    return np.hstack([model.decode(found.z), found.y])


@pytest.mark.parametrize("options", [{}, dict(projection="autoencoder"), dict(noise="coloured")])
@settings(max_examples=8, deadline=None, derandomize=True)
@given(seed=st.integers(0, 1000))
def test_a_change_of_basis_changes_no_prediction(options, seed):
    rng = np.random.default_rng(seed)
    model = random_model(rng, **options)
    T, S = np.linalg.qr(rng.normal(size=(2, 3, 3))).Q * rng.uniform(0.5, 2, (2, 1, 3))
    changed = truncation.with_variables(model, rng.normal(size=3), S, np.linalg.inv(S))
    changed = truncation.with_states(changed, T, np.linalg.inv(T))
    np.testing.assert_allclose(run(changed), run(model), atol=1e-4)


def test_truncation_weighs_size_against_response():
    values = np.linalg.qr(np.random.default_rng(0).normal(size=(100, 3))).Q * [100, 10, 1]
    inward, outward = truncation.truncation(values, np.diag([1e-6, 1, 1e-1]), 2)
    np.testing.assert_allclose(np.abs(inward), [[0, 1, 0], [0, 0, 10]], atol=1e-8)
    np.testing.assert_allclose(outward @ inward, np.diag([0, 1, 1]), atol=1e-8)


def test_a_variable_that_repeats_another_is_cut_at_no_loss():
    rng = np.random.default_rng(0)
    model = random_model(rng)
    hidden, last = model.scheduling
    model = replace(model, scheduling=(hidden, np.vstack([last[:2], last[0] - 2 * last[1]])))
    smaller = truncation.shrunk(model, 3, 2, 8, rng)
    assert smaller.n_p == 2
    np.testing.assert_allclose(run(smaller), run(model), atol=1e-4)


def test_the_network_widens_with_the_model_and_the_record_unless_it_is_given(monkeypatch):
    rng = np.random.default_rng(0)
    short = random_model(rng, 4, 12)
    assert len(short.scheduling[0]) == 20
    for times, width in ((2, 24), (1, 48), (0.1, 48)):
        monkeypatch.setattr(
            starts.settings, "WIDE_SAMPLES", times * len(short.samples.task.samples.steps)
        )
        assert len(random_model(rng, 4, 12).scheduling[0]) == width
    assert len(random_model(rng, 4, 12, network=pyrolpv.Layers(widths=(5,))).scheduling[0]) == 5


@pytest.mark.parametrize(("stable", "most"), [(False, 12), (True, 8)])
def test_the_variables_stay_within_what_a_certificate_can_take(stable, most):
    data = Dataset(x=np.random.default_rng(0).normal(size=(300, 18)))
    views = reduction.reduce(task_for(data, stable=stable), 32)
    assert neighbours.ladder(views)[-1] == (18, most)


@pytest.mark.parametrize("options", [{}, dict(noise="coloured")])
def test_dropping_the_direct_path_changes_only_d(options):
    model = random_model(np.random.default_rng(0), **options)
    expected = model.terms.copy()
    expected[:, 3:, 3:] = 0
    np.testing.assert_array_equal(model.without_direct_path().terms, expected)
    assert model.terms[:, 3:, 3:].all()
