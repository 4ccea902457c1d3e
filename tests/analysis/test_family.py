from dataclasses import replace

import control
import numpy as np
import pytest
from factories import random_model
from known_models import affine_model, in_units
from numpy.testing import assert_allclose

from pyrolpv import DataError, OptionError
from pyrolpv.analysis import frozen_family, scheduling_box

INTEGRATOR = affine_model([[[1, 0.1], [0, 0.8]], [[0, 0.02], [0, 0.1]]], [[0], [1]], [[1, 0]])
MODELS = {
    "1x1": random_model(),
    "3x2": random_model(n_y=3, n_u=2),
    "1x2": random_model(n_u=2),
    "first order": random_model(n_z=1, n_y=2, n_u=3),
    "linear": random_model(n_p=0),
    "integrator": INTEGRATOR,
}


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_responses_equal_the_formula(model):
    result = frozen_family(model, count=4).bode()
    n = model.order
    z = np.exp(1j * result.omega * model.dt)[:, None, None]
    for p, response in zip(result.p, result.response, strict=True):
        M = np.einsum("i,ijk", np.r_[1, p], model.M)
        direct = M[n:, :n] @ np.linalg.inv(z * np.eye(n) - M[:n, :n]) @ M[:n, n:] + M[n:, n:]
        assert_allclose(response, direct.transpose(1, 2, 0), rtol=1e-10)
    assert result.omega[-1] == pytest.approx(np.pi / model.dt)
    polar = 10 ** (result.magnitude_db / 20) * np.exp(1j * np.radians(result.phase_deg))
    assert_allclose(polar, result.response, rtol=1e-10)


def test_responses_do_not_depend_on_the_units_of_z():
    model, omega = MODELS["3x2"], [0, 1, 30]
    scaled = in_units(model, z=np.array([1e-9, 1, 1e9]), u=1e4, y=1e-3)
    first, second = frozen_family(model), frozen_family(scaled)
    assert_allclose(second.bode(omega).response, 1e-7 * first.bode(omega).response, rtol=1e-9)
    assert_allclose(second.poles().radius, first.poles().radius, rtol=1e-9)


def test_the_grid_shows_a_slow_pole_and_the_top_of_a_sharp_resonance():
    r, c, s = 0.9999, np.cos(0.7), np.sin(0.7)
    A = [[[r * c, -r * s, 0], [r * s, r * c, 0], [0, 0, 1 - 1e-5]]]
    result = frozen_family(affine_model(A, [[1], [0], [1e-5]], [[1, 0, 0], [0, 0, 1]])).bode()
    resonant, slow = np.abs(result.response[0, :, 0])
    assert resonant.max() == pytest.approx(0.5 / (1 - r), rel=1e-3)
    assert slow[0] == pytest.approx(1, rel=2e-3)


def test_phase_is_unwrapped_in_any_order_of_omega():
    delay = affine_model([np.eye(3, k=-1)], [[1], [0], [0]], [[0, 0, -1]])
    omega = np.random.default_rng(0).permutation(np.linspace(0, 30, 20))
    phase = frozen_family(delay).bode(omega).phase_deg[0, 0, 0]
    assert_allclose(phase, -180 - np.degrees(0.3 * omega))


@pytest.mark.parametrize("name", ["3x2", "integrator"])
def test_steps_and_poles_match_python_control(name):
    family = frozen_family(MODELS[name], "vertices")
    steps, poles = family.step(2.0), family.poles()
    assert steps.t[-1] == pytest.approx(2.0)
    for system, y, values in zip(family.systems, steps.y, poles.values, strict=True):
        assert_allclose(y, control.step_response(system, steps.t, squeeze=False).outputs)
        assert_allclose(np.sort(values), np.sort(system.poles()))


def test_default_steps_settle_but_do_not_explode():
    assert frozen_family(affine_model([[[0.99]]])).step().y.max() == pytest.approx(100, rel=0.005)
    assert frozen_family(affine_model([np.diag([0.999, 1.05])])).step().y.max() < 1000


def test_choices_of_points():
    model = replace(random_model(), p_range=[[0, 2], [-1, 5]])
    assert frozen_family(model, "vertices").p.tolist() == [[0, -1], [0, 5], [2, -1], [2, 5]]
    grid = [[a, b] for a in (0, 1, 2) for b in (-1, 2, 5)]
    assert frozen_family(model, "grid", count=3).p.tolist() == grid
    assert frozen_family(model, "grid", count=1).p.tolist() == [[1, 2]]
    assert frozen_family(model, [0.5, 1]).p.tolist() == [[0.5, 1]]
    path = model.simulate(np.arange(9.0)).p
    assert_allclose(frozen_family(model, path, count=3).p, path[::4])
    assert len(frozen_family(model, path)) == 9


def test_values_from_the_data_include_rare_extremes():
    samples = np.r_[np.linspace(-0.1, 0.1, 200), -1, 1][:, None]
    chosen = frozen_family(replace(random_model(n_p=1), p_samples=samples), count=3).p
    assert_allclose(np.sort(chosen[:, 0]), [-1, 0, 1], atol=1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: frozen_family("plant.mat"), "pyrolpv.load"),
        (lambda: frozen_family(random_model(), "vertex"), "Did you mean 'vertices'"),
        (lambda: frozen_family(random_model(), "vertices", count=2), "count"),
        (lambda: frozen_family(random_model(), np.empty((0, 2))), "no value of p"),
        (lambda: frozen_family(random_model(), [1, 2, 3]), "2 columns"),
        (lambda: frozen_family(random_model(n_p=40), "vertices"), "1,099,511,627,776 vertices"),
        (lambda: frozen_family(random_model(n_p=40), "grid"), "smaller count"),
        (lambda: frozen_family(random_model()).bode([1, 32]), "Nyquist"),
        (lambda: frozen_family(INTEGRATOR).bode([0, 1]), "integrator"),
        (lambda: frozen_family(random_model(n_u=0)).bode(), "no inputs"),
        (lambda: frozen_family(random_model(n_u=0)).step(), "no inputs"),
        (lambda: frozen_family(random_model()).step(-1), "duration"),
        (lambda: frozen_family(random_model()).step().plot(color_by="p3"), "color_by"),
        (lambda: frozen_family(random_model()).step().plot(outputs=0), "Unknown output"),
        (lambda: frozen_family(random_model()).step().plot(inputs=[]), "name a channel"),
        (lambda: frozen_family(random_model()).bode([1]).plot(unit="hz"), "'Hz'"),
        (lambda: scheduling_box(random_model(n_p=0)).plot(), "linear"),
        (lambda: scheduling_box(random_model()).plot(np.zeros((3, 2))), "simulate"),
    ],
)
def test_bad_requests_name_their_cause(call, message):
    with pytest.raises((OptionError, DataError), match=message):
        call()


def test_bode_plot_draws_each_channel_in_its_place():
    result = frozen_family(MODELS["3x2"], count=3).bode([20, 0, 2])
    figure = result.plot(unit="Hz", color_by="p2")
    *panels, bar = figure.axes
    magnitude, phase = panels[9], panels[11]
    assert (len(panels), magnitude.get_title()) == (12, "u2 → y3")
    assert (bar.get_ylabel(), phase.get_xlabel()) == ("p2", "frequency (Hz)")
    assert_allclose(magnitude.lines[1].get_xdata(), [1 / np.pi, 10 / np.pi])
    assert_allclose(magnitude.lines[1].get_ydata(), result.magnitude_db[1, 2, 1, [2, 0]])
    assert_allclose(phase.lines[1].get_ydata(), result.phase_deg[1, 2, 1, [2, 0]])


def test_many_outputs_are_cut_short_visibly_and_can_be_chosen():
    steps = frozen_family(random_model(n_x=9, n_z=8, n_y=0, n_p=0)).step()
    assert "first 6 of 8 outputs" in steps.plot().get_suptitle()
    (panel,) = steps.plot(outputs="z8").axes
    assert_allclose(panel.lines[0].get_ydata(), steps.y[0, 7, 0])


@pytest.mark.filterwarnings("error")
def test_a_dead_channel_is_drawn_as_such():
    figure = frozen_family(affine_model([[[0.5]]], [[0]])).bode().plot()
    figure.canvas.draw()
    assert figure.axes[0].texts[0].get_text() == "no response"


def test_pole_map_holds_every_pole():
    poles = frozen_family(random_model(n_u=0), "vertices").poles()
    for panel in poles.plot().axes[:2]:
        x, y = panel.collections[0].get_offsets().T
        assert_allclose(x + 1j * y, poles.values.ravel())
        assert panel.get_xlim()[0] < x.min() < x.max() < panel.get_xlim()[1]


@pytest.mark.parametrize(("n_p", "panels"), [(1, 1), (2, 1), (3, 3), (4, 6), (5, 10), (7, 15)])
def test_box_plot_has_a_panel_for_each_pair(n_p, panels):
    model = random_model(n_p=n_p)
    figure = scheduling_box(model).plot(model.simulate(np.ones(5)))
    labels = [text.get_text() for text in figure.legends[0].texts]
    assert (len(figure.axes), labels) == (panels, ["box", "training data", "simulation"])
    if n_p > 1:
        assert_allclose(figure.axes[0].lines[1].get_xydata(), model.p_samples[:, :2])
