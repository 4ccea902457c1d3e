"""The scheduling box, the structure and the stability certificate."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from records import QUICK, lpv, lpv_data

import pyrolpv
from pyrolpv import Dataset, FitWarning, Structure
from pyrolpv.model import box

METHODS = {
    "auto": QUICK,
    "paper": dict(method="paper", optimizer=pyrolpv.Adam(epochs=5), progress=False),
}


@given(st.integers(0, 999), st.integers(1, 5))
def test_changing_coordinates_is_exact_and_fills_the_box(seed, n_p):
    rng = np.random.default_rng(seed)
    p = np.tanh(rng.normal(size=(60, n_p))) @ rng.normal(size=(n_p, n_p)) + rng.normal(size=n_p)
    M = rng.normal(size=(n_p + 1, 2, 3))
    T, centre = box.to_unit_box(p, box.tight_axes(p))
    q, changed = (p - centre) @ T.T, box.rescheduled(M, T, centre)
    np.testing.assert_allclose([q.min(axis=0), q.max(axis=0)], np.outer([-1, 1], np.ones(n_p)))
    np.testing.assert_allclose(
        changed[0] + np.tensordot(q, changed[1:], 1), M[0] + np.tensordot(p, M[1:], 1), atol=1e-9
    )
    principal, _ = box.to_unit_box(p, np.linalg.svd(p - p.mean(axis=0))[2])
    assert abs(np.linalg.det(T)) >= abs(np.linalg.det(principal)) * (1 - 1e-9)


def test_a_parallelogram_becomes_the_box_itself():
    shear = np.array([[1, 0.9], [0.2, 0.5]])
    p = np.random.default_rng(0).uniform(-1, 1, (3000, 2)) @ shear
    T, _ = box.to_unit_box(p, box.tight_axes(p))
    assert abs(np.linalg.det(T) * np.linalg.det(shear)) == pytest.approx(1, abs=0.02)


def test_a_direction_without_variation_is_not_stretched():
    p = np.outer(np.linspace(0, 1, 50), [1, 2, 0])
    T, centre = box.to_unit_box(p, box.tight_axes(p))
    np.testing.assert_allclose(np.abs((p - centre) @ T.T).max(axis=0), [1, 0, 0], atol=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_range_and_rates_are_those_of_the_training_data(method):
    runs = [lpv(0), lpv(1, 200)]
    data = Dataset(x=[r[0] for r in runs], u=[r[1] for r in runs], y=[r[2] for r in runs])
    model = pyrolpv.fit(data, order=2, n_scheduling=2, **METHODS[method])
    ps = [model.schedule(model.encode(x[:-1]), u) for x, u, _ in runs]
    p, rates = np.vstack(ps), np.vstack([np.diff(p, axis=0) for p in ps])
    np.testing.assert_allclose(np.c_[p.min(axis=0), p.max(axis=0)], model.p_range, atol=1e-8)
    np.testing.assert_allclose(np.c_[rates.min(axis=0), rates.max(axis=0)], model.p_rate, atol=1e-8)
    assert model.p_range.tolist() == [[-1, 1]] * 2


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("source", ["z", "speed"])
def test_the_structure_holds_exactly_in_the_file(tmp_path, method, source):
    rng = np.random.default_rng(0)
    u, x = rng.uniform(-1, 1, (100, 2)).repeat(4, axis=0) + np.array([0, 20]), np.zeros(401)
    for k in range(400):
        x[k + 1] = (0.6 + 0.3 * np.tanh(x[k] if source == "z" else u[k, 1] - 20)) * x[k] + u[k, 0]
    data = Dataset(x=x, u=u, y=x[:-1], u_names=["force", "speed"])
    structure = Structure(constant="BC", feedthrough=False, schedule_on=source)
    fitted = pyrolpv.fit(data, order=1, n_scheduling=1, structure=structure, **METHODS[method])
    model = pyrolpv.load(fitted.save(tmp_path / "model.mat"))
    A, B, C, D = model.matrices([[-1.0], [1.0]])
    assert model.structure == structure
    assert (A[0] != A[1]).all()
    assert (B[0] == B[1]).all()
    assert (C[0] == C[1]).all()
    assert not D.any()
    points = np.array([0.1, 0.2, 20.0]) + np.vstack([np.zeros(3), 0.3 * np.eye(3)])
    p = model.schedule(points[:, :1], points[:, 1:])[:, 0]
    assert (p[1:] != p[0]).tolist() == [source == "z", False, source == "speed"]


def proves_stability(model):
    P, corners = model.lyapunov, list(product(*model.p_range))
    decreases = [np.linalg.eigvalsh(P - A.T @ P @ A).min() for A in model.matrices(corners)[0]]
    return min(np.linalg.eigvalsh(P).min(), *decreases) > 0


@pytest.mark.parametrize(
    "options",
    [
        dict(order=2, n_scheduling=3),
        dict(order=2, n_scheduling=6),
        dict(order=2, n_scheduling=0),
        dict(order=2, n_scheduling=2, lags=3),
        dict(projection=np.diag([1e3, 1e-2]), n_scheduling=1, offsets=False),
    ],
)
def test_a_stable_fit_carries_a_valid_certificate(tmp_path, options):
    changes = dict(x=None) if "lags" in options else {}
    data, test = lpv_data(**changes), lpv_data(1, **changes)
    free, model = (pyrolpv.fit(data, stable=stable, **options, **QUICK) for stable in (False, True))
    assert free.lyapunov is None
    assert proves_stability(pyrolpv.load(model.save(tmp_path / "model.mat")))
    assert model.score(test).y.bfr > free.score(test).y.bfr - 1


def test_forcing_stability_on_an_unstable_plant_is_not_silent():
    runs = [start * 1.1 ** np.arange(25)[:, None] for start in np.linspace(0.5, 1, 10)]
    options = dict(order=1, n_scheduling=0, offsets=False, stable=True, **QUICK)
    with pytest.warns(FitWarning) as caught:
        model = pyrolpv.fit(Dataset(x=runs), **options)
    assert any("may be unstable" in str(warning.message) for warning in caught)
    assert proves_stability(model)


def test_without_a_certificate_there_is_no_model(monkeypatch):
    monkeypatch.setattr("pyrolpv.training.auto.core.stability._MOST_ROUNDS", 0)
    with pytest.raises(pyrolpv.FitError, match="no model with a certificate"):
        pyrolpv.fit(Dataset(x=1.1 ** np.arange(40)), order=1, n_scheduling=0, stable=True, **QUICK)
