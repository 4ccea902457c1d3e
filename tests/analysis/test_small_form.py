"""Forms of a lower order, and the polytope, against python-control and linear programs."""

from dataclasses import replace
from functools import cache

import control
import numpy as np
import pytest
from factories import random_data, random_model, slowed
from hypothesis import given
from hypothesis import strategies as st
from known_models import affine_model, holds, in_units, rod
from numpy.testing import assert_allclose
from scipy.spatial import ConvexHull

import pyrolpv
from pyrolpv import Dataset, OptionError, analysis
from pyrolpv.model import polytope

pytestmark = pytest.mark.filterwarnings("error")


@cache
def small():
    return analysis.velocity_form(*rod()[:2], 1, order=3, bandwidth=1, outputs="y2")


def test_its_error_is_the_relative_gap_in_python_controls_responses():
    (model, _, run), form, gaps = rod(), small(), []
    points = np.exp(0.1j * np.geomspace(0.3, 3, 7))
    for z, u in zip(run.z[::3], run.u[::3], strict=False):
        exact = model.linearize(z, u, outputs="y2")(points)
        gaps.append(np.abs(form.frozen(form.schedule(z, u))(points) / exact - 1).max())
    assert (form.order, form.M.shape, form.bandwidth) == (3, (2, 4, 4), 1)
    assert np.quantile(gaps, 0.9) == pytest.approx(form.error, rel=0.25)
    assert form.error < 0.03


def test_the_table_and_the_plot_show_the_orders_around_it():
    form = small()
    tried = np.flatnonzero(np.isfinite(form.order_errors[:, 1])) + 1
    assert tried.tolist() == [1, 3, 5, 8]
    assert (np.diff(form.order_errors[tried - 1, 1]) < 0).all()
    assert_allclose(form.errors, form.order_errors[2])
    lines = form.plot().axes[0].lines
    assert [line.get_label() for line in lines] == [*(f"order {n}" for n in tried), "this form"]
    assert_allclose(lines[1].get_ydata(), 100 * form.errors)
    assert "near 1 rad/s" in repr(form)


@pytest.mark.parametrize("bandwidth", [None, 2])
@pytest.mark.parametrize("pole", [0.9, 1.0, 1.05])
def test_states_that_do_nothing_go_without_loss(pole, bandwidth):
    B, C = [[1], [1], [0], [1]], [[1, 1, 1, 0]]
    model = affine_model([np.diag([pole, 0.5, 0.6, 0.7])], B, C)
    form = analysis.velocity_form(model, random_data(model, steps=12), order=2, bandwidth=bandwidth)
    assert_allclose(np.sort(form.frozen().poles().real), [0.5, pole], atol=1e-6)
    assert form.frozen()(1j) == pytest.approx(model.frozen()(1j), rel=1e-6)


def test_a_bandwidth_alone_keeps_the_models_state():
    model, data, run = rod()
    form = analysis.velocity_form(model, data, bandwidth=1)
    found = form.frozen(form.schedule(run.z[50], run.u[50]), outputs="x2")
    exact = model.linearize(run.z[50], run.u[50], outputs="x2")
    assert_allclose(np.c_[found.A.T, found.C.T], np.c_[exact.A.T, exact.C.T], atol=1e-9)


def test_units_change_nothing():
    (model, data, run), z = rod(), np.geomspace(1e-4, 1e4, 8)
    other = in_units(model, z, 1e3, 1e-6)
    other = replace(other, projection=replace(model.projection, W=model.projection.W * z))
    scaled = Dataset(x=data.x, u=1e3 * data.u, y=1e-6 * data.y)
    form = analysis.velocity_form(other, scaled, 1, order=3, bandwidth=1, outputs="y2")
    found = form.frozen(form.schedule(z * run.z[50], 1e3 * run.u[50]))
    expected = small().frozen(small().schedule(run.z[50], run.u[50]))
    assert 1e9 * found(np.exp(0.1j)) == pytest.approx(expected(np.exp(0.1j)), rel=1e-3)


def test_it_goes_through_the_analysis_and_a_file(tmp_path):
    form = small()
    assert analysis.check(form).certified
    assert analysis.frozen_family(form).bode().magnitude_db.shape[1:3] == (1, 1)
    back = control.c2d(analysis.to_continuous(form, method="tustin").frozen([0]), 0.1, "tustin")
    assert back(np.exp(0.1j)) == pytest.approx(form.frozen([0])(np.exp(0.1j)), rel=0.01)
    loaded = pyrolpv.load(form.save(tmp_path / "a"))
    assert loaded.save(tmp_path / "b").read_bytes() == (tmp_path / "a.mat").read_bytes()
    assert (loaded.order, loaded.bandwidth, repr(loaded)) == (3, 1, repr(form))


def test_refusals():
    (model, data, _), unseen = rod(), random_model(n_y=0)
    calls = {
        "at most the model's, 8": lambda: analysis.velocity_form(model, data, order=9),
        "whole number": lambda: analysis.velocity_form(model, data, order=0),
        "below the Nyquist": lambda: analysis.velocity_form(model, data, bandwidth=32),
        "positive": lambda: analysis.velocity_form(model, data, bandwidth=-1),
        "only 1 direction": lambda: analysis.velocity_form(model, data, 2, order=2),
        "needs both": lambda: analysis.velocity_form(unseen, random_data(unseen), order=2),
        "'x1' is none of them": lambda: small().frozen([0], outputs="x1"),
        "'z1' is none of them": lambda: analysis.frozen_family(small(), outputs="z1"),
        "Unknown region": lambda: analysis.check(small(), region="hull"),
    }
    for message, call in calls.items():
        with pytest.raises(OptionError, match=message):
            call()


@given(
    st.integers(0, 99),
    st.sampled_from([1, 2, 3, 4, 7]),
    st.sampled_from([1, 2, 5, 40]),
    st.booleans(),
)
def test_a_polytope_has_few_vertices_and_holds_every_point(seed, n_p, count, is_flat):
    rng = np.random.default_rng(seed)
    p = rng.normal(size=(count, n_p)) ** 3 @ rng.normal(size=(n_p, n_p))
    p[:, -1] = 2 * p[:, 0] if is_flat else p[:, -1]
    vertices = polytope.around(p)
    assert len(vertices) <= 3 * n_p
    assert all(holds(vertices, point) for point in p[np.argsort(-np.abs(p).sum(axis=1))[:8]])


def test_a_polytope_leaves_out_most_of_a_box_that_is_mostly_empty():
    t = np.linspace(-1, 1, 200)
    p = np.c_[t, 2 * t**2 - 1, t**3]
    assert ConvexHull(polytope.around(p)).volume < 1.6 * ConvexHull(p).volume < 0.5 * 8


def test_a_certificate_is_found_on_the_data_where_an_empty_corner_rules_it_out():
    angles = np.linspace(0, 2 * np.pi, 100)
    circle = np.c_[np.cos(angles), np.sin(angles)]
    model = affine_model([[[0]], [[0.55]], [[0.55]]], p_samples=circle, p_range=[[-1.0, 1.0]] * 2)
    on_box, on_data = analysis.check(model), analysis.check(model, region="data")
    assert (on_box.certified, on_data.certified) == (False, True)
    assert 'region="data"' in on_box.notes[-1]
    assert 0.55 * 2**0.5 <= on_data.vertex_radius < 0.91
    assert "polytope" in repr(on_data)


def test_a_forms_polytope_holds_its_p_on_all_the_data_and_is_drawn():
    model = slowed(random_model())
    data = random_data(model, steps=40)
    form = analysis.velocity_form(model, data, 3)
    assert all(holds(form.p_vertices, p) for p in form.p_samples)
    labels = [line.get_label() for line in analysis.scheduling_box(form).plot().axes[0].lines]
    assert "polytope" in labels
