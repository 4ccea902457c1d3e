"""examples/matlab, in Octave."""

from dataclasses import replace

import control
import numpy as np
from factories import random_data, random_model

import pyrolpv


def test_simulate_and_compare(drawing, saved, assert_close):
    case = saved("mimo")
    y = case.run.y + np.random.default_rng(0).normal(scale=0.1, size=case.run.y.shape)
    code = """
        r.bfr = simulate_and_compare(file, u, y, x0);
        r.curves = numel(findobj(gcf(), 'Type', 'line', 'LineWidth', 1.5));
        r.stored = simulate_and_compare(file);
        close('all');
    """
    r = drawing(code, file=case.file, u=case.u, y=y, x0=case.x0)
    error, spread = (np.linalg.norm(y - other, axis=0) for other in (case.run.y, y.mean(axis=0)))
    assert_close(r.bfr, 100 * (1 - error / spread))
    assert_close(r.stored, [100, 100])
    assert r.curves >= 4


def test_frozen_bode_equals_python_controls(drawing, saved, assert_close):
    case = saved("mimo")
    code = """
        [r.magnitude, r.phase, r.w, r.p] = frozen_bode(file, 2, 3);
        r.curves = numel(findobj(gcf(), 'Type', 'line'));
        close('all');
    """
    r = drawing(code, file=case.file)
    points = np.exp(1j * r.w.ravel() * case.model.dt)
    expected = np.transpose([case.model.frozen(p)[1, 2](points) for p in r.p])
    assert_close(r.magnitude * np.exp(1j * np.radians(r.phase)), expected)
    assert r.curves == 2 * len(r.p)


def test_the_generalised_plant_meets_lpvsyns_conditions_and_is_as_drawn(octave_with, saved):
    case, bandwidth = saved("mimo"), 0.5
    code = "[~, ~, P] = lpvsyn_design(file, bandwidth); r.M = pages(P);"
    M = octave_with("current")(code, file=case.file, bandwidth=bandwidth).M @ [1, 0.3, -0.8]
    old = octave_with("old")(code, file=case.file, bandwidth=bandwidth).M @ [1, 0.3, -0.8]
    np.testing.assert_allclose(old, M)

    n, dt, q = 3 + 3 + 2 * 2, case.model.dt, np.exp(0.2j)
    P = control.ss(M[:n, :n], M[:n, n:], M[n:, :n], M[n:, n:], dt)(q)
    f, a = np.exp(-np.array([10, 0.01]) * bandwidth * dt)
    loop = ((1 - f) / (q - f)) ** 2 * case.model.frozen([0.3, -0.8])(q)
    weight, scale = 0.5 + 99.5 * (1 - a) / (q - a), P[-2:, :2]
    error = np.hstack([scale, -loop])
    effort = np.hstack([np.zeros((3, 2)), 0.1 * np.eye(3)])
    expected = np.vstack([weight * np.linalg.solve(scale, error), effort, error])
    np.testing.assert_allclose(P, expected, atol=1e-12)


def test_the_generalised_plant_keeps_small_outputs_at_a_low_bandwidth(octave, tmp_path):
    model = random_model(n_y=2)
    small = replace(model, M=model.M * np.array([1, 1, 1, 1e-6, 1e-6])[:, None], y_offset=[0, 0])
    code = "[~, ~, P] = lpvsyn_design(file, 0.05); r.M = pages(P);"
    found, expected = (
        octave(code, file=each.save(tmp_path / "m")).M[..., 1:]
        for each in (small, replace(model, y_offset=[0, 0]))
    )
    assert np.abs(expected[4:6]).max() > 1e-4
    np.testing.assert_allclose(found, expected, atol=1e-13)


def test_the_lpvsyn_example_takes_a_velocity_form_and_warns_of_a_linear_model(octave, tmp_path):
    model = random_model()
    code = "[~, ~, P] = lpvsyn_design(file, 0.5); r.M = pages(P);"
    for n_p in (0, 2):
        form = pyrolpv.analysis.velocity_form(model, random_data(model), n_p)
        r = octave(code, file=form.save(tmp_path / "m"))
        np.testing.assert_allclose(np.atleast_3d(r.M)[:3, :3, -1], form.M[-1, :3, :3], atol=1e-13)
        assert ("use hinfsyn" in r.printed) == (n_p == 0)


def test_scheduled_mixsyn_designs_track_steps_on_the_true_chain(drawing, tmp_path):
    plant, effort = pyrolpv.plants.Chain(), pyrolpv.Search(effort=0.3)
    data = plant.training_data()
    model = pyrolpv.fit(data, order=6, n_scheduling=3, optimizer=effort, progress=False)
    form = pyrolpv.analysis.velocity_form(model, data, 2, along="position1", order=3)
    code = "[r.y, r.reference, r.u] = gain_scheduling(file); close('all');"
    r = drawing(code, file=form.save(tmp_path / "chain"))
    assert "A form of order 3, of a model of order 6." in r.printed
    np.testing.assert_allclose(r.y, plant.simulate(r.u).y, atol=1e-3)
    levels = r.reference.reshape(5, -1)[:, :1]
    assert (levels.min(), levels.max()) == (0.1, 1)

    def shares_left(y):
        return (levels - y.reshape(5, -1)) / np.diff(levels, axis=0, prepend=0)

    left = shares_left(r.y)
    assert np.abs(left[:, -20:]).max() < 0.005
    assert left.min() > -0.03
    lags = left.sum(axis=1) * plant.dt
    assert lags.max() < min(1 / 0.5, 1.3 * lags.min())

    # Without its signals the form has p = 0 throughout, so all the controllers are the same.
    fixed = replace(form, along=(), along_range=np.empty((0, 2)), along_map=None, trim_map=None)
    lags = shares_left(drawing(code, file=fixed.save(tmp_path / "chain")).y).sum(axis=1)
    assert lags.max() > 2 * lags.min() > 0
