"""The velocity form, against Jacobians by hand, by differences, and of true plants."""

from dataclasses import replace

import numpy as np
import pytest
import responses
import textbook
from factories import random_data, random_model
from hypothesis import given, settings
from hypothesis import strategies as st
from known_models import in_units, logistic_model
from numpy.testing import assert_allclose

import pyrolpv
from pyrolpv import DataError, Dataset, OptionError, analysis
from pyrolpv.model import systems

MODEL = random_model(n_u=2, n_y=2)
DATA = random_data(MODEL)
FORM = analysis.velocity_form(MODEL, DATA, 2)


def whole(system):
    return np.block([[system.A, system.B], [system.C, system.D]])


def logistic_form(a=0.5, b=-0.1, n_p=None):
    """z(k+1) = (a + b z) z + u has the slope a + 2 b z. The data has z from -1 to 2."""
    model, z = logistic_model(a, b), np.linspace(-1, 2, 31)[:, None]
    return analysis.velocity_form(model, Dataset(x=model.decode(z), u=np.sin(9 * z)), n_p)


def test_a_quadratic_plant_has_an_exact_form_with_one_variable():
    form = logistic_form()
    assert form.n_scheduling == 1
    assert form.error < 1e-12
    for z in (-1.0, 0.3, 2.0, 5.0):
        assert_allclose(whole(form.frozen(form.schedule(z, 0))), [[0.5 - 0.2 * z, 1], [1, 0]])
    assert_allclose(sorted(form.schedule([-1, 2], 0)[:, 0]), [-1, 1])
    assert_allclose(np.ptp(form.p_rate), 2 / 30)


def test_the_error_without_variables_is_the_gap_in_the_steady_gain():
    poles = 0.5 - 0.2 * np.linspace(-1, 2, 31)
    with pytest.warns(pyrolpv.FitWarning):
        form = logistic_form(n_p=0)
    gaps = np.abs((1 - poles) * form.frozen().dcgain() - 1)
    assert logistic_form().errors[0] == pytest.approx(np.quantile(gaps, 0.9), rel=1e-3)


def test_differences_of_two_runs_obey_the_form_at_their_midpoint():
    form, u = logistic_form(), np.random.default_rng(0).uniform(-1, 1, (2, 20, 1))
    first, second = (form.model.simulate(inputs, z0=[0.1]).z for inputs in u)
    A, B, _, _ = form.matrices(form.schedule((first + second)[:-1] / 2, u.mean(axis=0)))
    change = second - first
    assert_allclose(change[1:], A[:, 0] * change[:-1] + B[:, 0] * (u[1] - u[0]), atol=1e-13)


@settings(max_examples=10)
@given(st.integers(0, 99), st.booleans(), st.sampled_from([0, 3]), st.integers(1, 2))
def test_with_all_directions_it_is_the_jacobian_by_differences(seed, curved, n_x, lags):
    model = random_model(seed, n_x=n_x, n_z=1, autoencoder=curved, lags=lags)
    outputs = ["y1", "x2"] if n_x else ["y1"]
    form = analysis.velocity_form(
        model, random_data(model), 4 + (curved and n_x > 0), outputs=outputs
    )

    def step(v):
        state = model.decode(v[:1])[1:2] if n_x else []
        return np.r_[systems.advance(model, v[:1], v[1:]), state]

    v = form.points[7]
    J = np.array([step(v + d) - step(v - d) for d in 1e-6 * np.eye(2)]).T / 2e-6
    assert_allclose(whole(form.frozen(form.schedule(v[:1], v[1:]))), J, atol=1e-7)


@settings(max_examples=3)
@given(st.lists(st.floats(-6, 6), min_size=7, max_size=7), st.floats(-100, 100))
def test_units_change_nothing(powers, shift):
    z, u, y = np.split(10.0 ** np.array(powers), [3, 5])
    model = in_units(MODEL, z, u, y, shift * u)
    model = replace(model, projection=replace(MODEL.projection, W=MODEL.projection.W * z))
    form = analysis.velocity_form(model, Dataset(x=DATA.x, u=(DATA.u + shift) * u), 2)
    assert_allclose(form.errors, FORM.errors, rtol=1e-6)
    point = FORM.points[3]
    found = whole(form.frozen(form.schedule(point[:3] * z, (point[3:] + shift) * u)))
    expected = whole(FORM.frozen(FORM.p_samples[3]))
    assert_allclose(found * np.r_[z, u] / np.r_[z, y][:, None], expected, atol=1e-8)


def test_the_box_and_the_rates_are_those_of_all_the_data():
    parts = [random_data(MODEL, seed, 800) for seed in (1, 2)]
    data = Dataset(x=[part.x for part in parts], u=[part.u for part in parts])
    form = analysis.velocity_form(MODEL, data, 3)
    p = [form.schedule(MODEL.encode(part.x[:-1]), part.u) for part in parts]
    steps = np.vstack([np.diff(path, axis=0) for path in p])
    assert_allclose(np.c_[np.vstack(p).min(axis=0), np.vstack(p).max(axis=0)], form.p_range)
    assert_allclose(np.c_[steps.min(axis=0), steps.max(axis=0)], form.p_rate)
    unordered = Dataset.from_transitions(x=DATA.x[:-1], x_next=DATA.x[1:], u=DATA.u)
    assert (analysis.velocity_form(MODEL, unordered, 2).p_rate == [-2, 2]).all()


def test_constant_matrices_stay_exactly_constant():
    structure = pyrolpv.Structure(constant="CD")
    model = replace(MODEL, M=MODEL.M * structure.free_entries(2, 3, 2, 2))
    form = analysis.velocity_form(model, DATA, 3)
    assert not form.M[1:, 3:].any()
    assert (form.M[0, 3:] == model.M[0, 3:]).all()


@pytest.mark.parametrize("sizes", [{"n_p": 0}, {"n_u": 0}, {"n_y": 0}, {"n_u": 0, "n_y": 0}])
def test_models_with_parts_missing(sizes):
    model = random_model(**sizes)
    form = analysis.velocity_form(model, random_data(model))
    assert form.n_scheduling <= 3 * model.n_scheduling
    assert form.error <= form.errors[0]
    z, u = np.hsplit(form.points, [3])
    misses = form.matrices(form.schedule(z, u))[0] - systems.jacobian(model, z, u)[:, :3, :3]
    assert np.median(np.abs(misses)) < 0.005


def test_an_integrator_or_an_unstable_mean_is_no_obstacle():
    for pole in (1.1, 1.5):
        form = logistic_form(a=pole)
        assert_allclose(form.frozen(form.schedule(0.5, 0)).A, [[pole - 0.1]])


def test_families_boxes_and_checks_take_it():
    family = analysis.frozen_family(FORM, "vertices")
    q = np.exp(0.3j)
    assert_allclose(family.bode([3.0]).response[2, ..., 0], FORM.frozen([1, -1])(q))
    assert family.title.startswith("Velocity form")
    run = MODEL.simulate(DATA.u[:20], DATA.x[0])
    figure = analysis.scheduling_box(FORM).plot(run)
    path = FORM.schedule(run.z[:-1], run.u)
    assert any(np.array_equal(line.get_xydata(), path) for a in figure.axes for line in a.lines)
    assert_allclose(FORM.plot().axes[0].lines[0].get_ydata(), 100 * FORM.errors)
    assert f"{FORM.error:.1%}" in repr(FORM)


def test_only_the_forms_certificate_tells_whether_runs_converge():
    """The frozen poles, 0.3 - 0.4 z, are stable, but the slope 0.3 - 0.8 z is not."""
    form = logistic_form(0.3, -0.4)
    assert analysis.check(replace(form.model, p_range=[[-1.0, 2.0]])).certified
    assert not analysis.check(form).certified
    result = analysis.check(logistic_form())
    assert result.decay == pytest.approx(0.7)
    assert "holds at all 31 samples" in " ".join(result.notes)


def test_a_certificate_that_the_reduction_made_too_good_is_told():
    form = logistic_form(0.3, -0.4)
    z = np.linspace(-1, 2, 31)[:, None]
    crude = analysis.velocity_form(form.model, Dataset(x=form.model.decode(z), u=np.sin(z)), 0)
    failures = np.count_nonzero(np.abs(0.3 - 0.8 * z) >= 1)
    assert f"fails at {failures} of 31" in " ".join(analysis.check(crude).notes)


@pytest.mark.parametrize(
    ("call", "kind", "message"),
    [
        (lambda: analysis.velocity_form(MODEL, DATA, 99), OptionError, "varies in only"),
        (lambda: analysis.velocity_form(MODEL, DATA, -1), OptionError, "whole number"),
        (lambda: analysis.velocity_form(MODEL, DATA.x), DataError, "Expected a pyrolpv.Dataset"),
        (lambda: analysis.velocity_form(random_model(), DATA), DataError, "has 2 inputs"),
        (lambda: analysis.velocity_form(MODEL, DATA, outputs="x9"), OptionError, "Unknown signal"),
        (lambda: analysis.velocity_form(FORM, DATA), OptionError, "pass form.model"),
        (lambda: analysis.equilibrium(FORM, [0, 0]), OptionError, "pass form.model"),
        (lambda: analysis.state_feedback(FORM, time_scale=1), OptionError, "pass form.model"),
        (lambda: FORM.schedule([0, 0, 0]), DataError, "give u"),
    ],
)
def test_refusals(call, kind, message):
    with pytest.raises(kind, match=message):
        call()


def test_the_fitted_reactors_frozen_responses_are_the_true_plants():
    plant, effort = textbook.Reactor(), pyrolpv.Search(effort=0.2)
    data, inputs = plant.training_data(), responses.steady_inputs(plant.bounds)
    model = pyrolpv.fit(data, order=2, n_scheduling=2, optimizer=effort, progress=False)
    true = responses.responses(textbook.linearised(plant, u) for u in inputs)
    found = responses.views(model, analysis.velocity_form(model, data), inputs)
    assert responses.gap(found["Velocity form"], true, true) < 2
    assert responses.gap(found["Frozen model"], true, true) > 10


def test_a_form_that_is_far_off_warns():
    model, z = logistic_model(0.5, -0.1), np.linspace(-1, 2, 31)[:, None]
    with pytest.warns(pyrolpv.FitWarning, match="misses the model's responses by"):
        form = analysis.velocity_form(model, Dataset(x=model.decode(z), u=np.sin(9 * z)), 0)
    assert form.error > 0.2
