"""Refits, their bands, and the error weight."""

from dataclasses import replace
from unittest import mock

import control
import numpy as np
import pytest
import scipy.signal
from designs import controller_of
from factories import random_data, random_model, slowed
from hypothesis import given
from hypothesis import strategies as st
from known_models import affine_model, balanced, in_units
from numpy.testing import assert_allclose, assert_array_equal

import pyrolpv
from pyrolpv import DataError, Dataset, DivergenceWarning, FitWarning, OptionError, analysis, design
from pyrolpv.analysis import Uncertainty, multiplicative_weight, transfer
from pyrolpv.cli import main
from pyrolpv.data.lags import Stacked
from pyrolpv.training.auto import resampling

pytestmark = pytest.mark.filterwarnings("ignore::pyrolpv.FitWarning")

LAG = control.tf([0.2], [1, -0.8], 1)
QUICK = {"optimizer": pyrolpv.Search(effort=0.1), "progress": False}


def record(count, seed=0, noise=0.05, curve=lambda x: x):
    rng = np.random.default_rng(seed)
    u = rng.uniform(-1, 1, count).repeat(8)[:count]
    x = scipy.signal.lfilter([0, 0.2], [1, -0.8], u)
    noises = noise * rng.normal(size=(2, count))
    return Dataset(x=x + noises[0], u=u, y=curve(x) + noises[1], dt=1)


def trusted(data, **options):
    model = pyrolpv.fit(data, **{"order": 1, "n_scheduling": 0} | QUICK | options)
    return pyrolpv.uncertainty(model, data, progress=False)


def held(result, test):
    run = result.simulate(test.u, test.x[0])
    return np.mean((run.y_low <= test.y) & (test.y <= run.y_high))


def by_hand(model, members, bias=None):
    points = np.vstack([model.z_range, model.u_range]).T
    ones = np.ones(model.n_outputs)
    return Uncertainty(
        model=model, models=members, bias=bias, noise_share=ones, y_spread=ones, points=points
    )


def scaled(model, gain):
    return in_units(model, y=gain)


@pytest.fixture(scope="module")
def short():
    return trusted(record(200))


def test_bands_hold_a_known_plant_and_narrow_with_more_data(short):
    test, omega = record(400, 9, 0), np.geomspace(0.01, 3, 20)
    # With less effort, the scatter of the optimiser hides that of the data.
    long = trusted(record(5000), optimizer=pyrolpv.Search(effort=0.5))
    runs = [each.simulate(test.u, 0) for each in (short, long)]
    found = [each.bode(0, 0, omega=omega) for each in (short, long)]
    for result, response in zip((short, long), found, strict=True):
        assert held(result, test) > 0.8
        assert np.mean(np.abs(response.response - LAG(np.exp(1j * omega))) < response.radius) > 0.8
    widths = [np.median(run.y_high - run.y_low) for run in runs]
    assert widths[1] < 0.7 * widths[0] < 0.05
    assert found[1].radius.mean() < 0.7 * found[0].radius.mean()
    assert long.noise_share == pytest.approx([1], abs=0.05)
    assert_array_equal(runs[0].y, short.model.simulate(test.u, 0).y)


def test_an_error_that_all_members_share_widens_the_band():
    def curve(x):
        return x + x**2

    result = trusted(record(2000, noise=0.01, curve=curve), noise="white")
    test = record(1000, 9, 0, curve)
    error = np.sqrt(np.mean((result.model.simulate(test.u, 0).y - test.y) ** 2))
    assert result.noise_share < 0.05
    assert result.bias == pytest.approx([error], rel=0.25)
    assert held(result, test) > 0.88 > 0.6 > held(replace(result, bias=None), test)


def test_bands_widen_at_levels_that_the_input_left_out():
    result = trusted(record(600, noise=0.02, curve=lambda x: x + x**2), n_scheduling=1)
    run = result.simulate(np.repeat([0.5, 2.5], 50), 0)
    inside, outside = (run.y_high - run.y_low)[[49, 99], 0]
    assert outside > 5 * inside


def test_bands_widen_at_frequencies_that_the_input_left_out():
    fast = record(600, noise=0.02)
    u = scipy.signal.lfilter(*scipy.signal.butter(4, 0.05), fast.u[:, 0])
    x = scipy.signal.lfilter([0, 0.2], [1, -0.8], u) + 0.02 * np.random.default_rng(1).normal(
        size=(2, 600)
    )
    records = fast, Dataset(x=x[0], u=u, y=x[1], dt=1)
    rich, slow = (trusted(each).bode(0, 0, omega=[0.05, 2]).radius.ravel() for each in records)
    assert slow[1] / slow[0] > 2 * rich[1] / rich[0]


def test_a_seed_repeats_from_a_file_on_any_number_of_cores(short, tmp_path):
    model = pyrolpv.load(short.model.save(tmp_path / "m"))
    with mock.patch("pyrolpv.training.auto.workers.cpu_count", return_value=1):
        same, other = (pyrolpv.uncertainty(model, record(200), seed=seed) for seed in (0, 1))
    assert_array_equal([m.M for m in same.models], [m.M for m in short.models])
    assert not np.array_equal(other.models[0].M, short.models[0].M)
    assert_array_equal(pyrolpv.load(same.models[0].save(tmp_path / "n")).M, same.models[0].M)


def test_without_x_members_start_from_the_same_past():
    data = record(600)
    result, test = trusted(Dataset(u=data.u, y=data.y, dt=1), lags=4), record(100, 9, 0)
    run = result.simulate(test.u[10:], past=(test.u[:10], test.y[:10]))
    assert np.mean((run.y_low <= test.y[10:]) & (test.y[10:] <= run.y_high)) > 0.7
    assert (run.y_high - run.y_low).max() < 0.15
    assert np.median(result.bode().radius / np.abs(result.bode().response)) < 0.3


def test_members_of_a_plant_under_feedback_keep_its_unstable_pole():
    with pytest.warns(FitWarning, match="cannot be measured"):
        result = trusted(balanced(800, 1e-3), order=2, noise="feedback")
    poles = [np.abs(member.frozen().poles()).max() for member in result.models]
    assert_allclose(poles, np.roots([1, -2.01, 1]).max(), atol=0.02)
    assert result.bias is None
    assert "not measured" in repr(result)


def test_a_given_projection_is_shared_and_x_is_read_no_more_than_by_the_fit():
    data, read, counts = record(200), Stacked.read, []

    def counting(self, rows, channels):
        block = read(self, rows, channels)
        counts[-1] += len(block)
        return block

    with mock.patch.object(Stacked, "read", counting):
        for projection in ("linear", [[2.0]]):
            counts.append(0)
            model = pyrolpv.fit(data, order=1, n_scheduling=0, projection=projection, **QUICK)
            counts.append(0)
            result = pyrolpv.uncertainty(model, data, progress=False)
            assert 0 < counts[-1] // 200 <= counts[-2] // 200
    assert all(member.projection is model.projection for member in result.models)
    assert_allclose(result.points[:, 0], model.encode(data.x)[:, 0])


def test_data_that_is_not_the_models(short):
    data = record(200)
    for other, message in [
        (record(201), "201 samples, and the model was fitted to 200"),
        (record(200, 1), "u1 goes from"),
        (Dataset(x=data.x, u=data.u, y=-data.y, dt=1), "misses y1 by"),
        (Dataset(x=57.3 * data.x, u=data.u, y=data.y, dt=1), "misses y1 by"),
        (Dataset(x=data.x, u=np.c_[data.u, data.u], y=data.y), "2 inputs"),
        (Dataset(x=data.x, u=data.u), "0 outputs"),
        (data.y, "Expected a pyrolpv.Dataset"),
    ]:
        with pytest.raises(DataError, match=message):
            pyrolpv.uncertainty(short.model, other, progress=False)
    with pytest.raises(DataError, match="too little to resample"):
        trusted(record(60))
    with pytest.raises(OptionError, match="for outputs"):
        pyrolpv.uncertainty(random_model(n_y=0), data)


def test_a_member_that_diverges_makes_the_band_unbounded():
    model, wild = affine_model([[[0.5]]]), affine_model([[[3.0]]])
    with pytest.warns(DivergenceWarning, match="1 of the 3 members diverged"):
        run = by_hand(model, (model, model, wild)).simulate(np.ones(60), z0=[0])
    assert np.isfinite(run.y_high[:5]).all()
    assert (run.y_low[-1], run.y_high[-1], run.y[-1]) == (-np.inf, np.inf, pytest.approx(2))
    assert np.abs(run.plot().axes[0].get_ylim()).max() < 4


@given(factors=st.lists(st.floats(0.1, 10), min_size=3, max_size=3))
def test_the_same_plant_in_another_z_adds_nothing_to_a_band(factors):
    model = slowed(random_model(n_z=3))
    Q, W = model.projection.Q, np.linalg.pinv(model.projection.Q).T
    model = replace(model, projection=replace(model.projection, W=W))
    projection = replace(model.projection, Q=Q / factors, W=W * factors)
    twin = replace(in_units(model, z=np.array(factors)), projection=projection)
    result = by_hand(model, (twin,))
    run = result.simulate(np.full(20, 0.3), z0=[0.2, -0.1, 0.3])
    assert_allclose(run.y_high, run.y_low, atol=1e-9)
    assert result.bode(omega=[0.1, 1]).radius.max() < 1e-9


def test_the_bode_plot_shows_the_radius():
    model = affine_model([[[0.5]]])
    response = by_hand(model, (scaled(model, 1.1), scaled(model, 0.9))).bode(0, 0)
    share = float(np.mean(response.radius / np.abs(response.response)))
    assert_allclose(response.radius, share * np.abs(response.response))
    band = response.plot().axes[0].collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx(20 * np.log10(2 * (1 + share)), abs=1e-3)


@given(seed=st.integers(0, 1000), order=st.integers(1, 5))
def test_responses_are_python_controls(seed, order):
    M, angles = np.random.default_rng(seed).normal(size=(order + 2, order + 3)), np.array([0.1, 2])
    system = control.ss(
        M[:order, :order], M[:order, order:], M[order:, :order], M[order:, order:], 1
    )
    found = transfer.responses(M[None], order, np.exp(1j * angles))[0]
    assert_allclose(found, np.moveaxis(system(np.exp(1j * angles)), 2, 0), rtol=1e-8)


def test_a_weight_of_the_right_order_is_found_again():
    angles, true = np.geomspace(1e-4, np.pi, 200), control.tf([2, -1.99], [1, -0.7], 1)
    found = control.tf(
        *multiplicative_weight.fit_upper_bound(angles, np.abs(true(np.exp(1j * angles))), 1), 1
    )
    assert_allclose(found(np.exp(1j * angles)), true(np.exp(1j * angles)), rtol=1e-3)


@pytest.mark.parametrize(("n_u", "n_y"), [(1, 1), (2, 2), (1, 2), (2, 1)])
def test_the_weight_covers_the_members_and_the_forms_own_error(n_u, n_y, tmp_path):
    model = slowed(random_model(n_u=n_u, n_y=n_y))
    model = replace(
        model, projection=replace(model.projection, W=np.linalg.pinv(model.projection.Q).T)
    )
    members = scaled(model, 1.2), replace(model, M=0.98 * model.M)
    plain = analysis.velocity_form(model, random_data(model, steps=8), 1)
    form = pyrolpv.load(by_hand(model, members).cover(plain).save(tmp_path / "form"))
    W, worst = form.error_weight, 0
    for q in np.exp(1j * np.geomspace(3e-4, 3.1, 7)):
        for p, point in zip(form.p_samples, form.points, strict=True):
            G = form.frozen(p)(q, squeeze=False)
            for plant in (model, *members):
                miss = plant.linearize(point[:3], point[3:])(q, squeeze=False) - G
                delta = miss @ np.linalg.pinv(G) if n_y >= n_u else np.linalg.pinv(G) @ miss
                assert_allclose(delta @ G if n_y >= n_u else G @ delta, miss, atol=1e-9)
                worst = max(worst, np.linalg.norm(delta, 2) / abs(W(q)))
    assert 0.7 < worst <= 1
    assert np.abs(np.r_[W.poles(), W.zeros()]).max() < 1
    assert (len(W.poles()), W.dt, plain.error_weight) == (3, model.dt, None)


def test_a_form_of_another_model_is_refused(short):
    other = slowed(random_model())
    with pytest.raises(OptionError, match="different fitted models"):
        short.cover(analysis.velocity_form(other, random_data(other)))
    with pytest.raises(OptionError, match="a z of its own"):
        short.cover(analysis.velocity_form(short.model, record(200), outputs="z1"))


def test_margins_say_with_which_members_the_loop_is_stable():
    controller = controller_of("linear")
    model, limit = controller.form.model, controller.margins().gain.min()
    result = by_hand(model, (scaled(model, 0.9 * limit), scaled(model, 1.1 * limit)))
    margins = controller.margins(count=2, uncertainty=result)
    assert margins.stable_with.tolist() == [True, False]
    assert "NOT STABLE with 1 of" in repr(margins)
    assert controller.margins().stable_with is None
    with pytest.raises(OptionError, match='p="data"'):
        controller.margins("grid", uncertainty=result)


def test_the_report_shows_bands_on_request(short, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(pyrolpv, "fit", lambda data, **options: short.model, raising=False)
    data = record(200)
    np.savez("log.npz", x1=data.x, u1=data.u, y1=data.y)
    line = "fit log.npz --x x1 --u u1 --y y1 --dt 1 -o m.mat --bands"
    assert main(line.split()) != 0
    assert "give --report" in capsys.readouterr().err
    assert main([*line.split(), "--report", "r.html"]) == 0
    assert "From 8 refits" in (tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("by_sweep", [False, True])
def test_wild_samples_that_the_fit_left_out_stay_out(by_sweep):
    clean = record(400, noise=0.01)
    y = np.where(np.arange(400)[:, None] == 203, -9999, clean.y)
    data, sizes = Dataset(x=clean.x, u=clean.u, y=y, dt=1), {"order": 1, "n_scheduling": 0} | QUICK
    model = pyrolpv.sweep(data, **sizes).best if by_sweep else pyrolpv.fit(data, **sizes)
    result = pyrolpv.uncertainty(model, data, progress=False)
    run = result.simulate(clean.u, 0)
    assert result.y_spread == pytest.approx([clean.y.std()], rel=0.01)
    assert np.median(run.y_high - run.y_low) < 0.03


@pytest.mark.filterwarnings("ignore::pyrolpv.DataWarning")
def test_an_error_between_slow_measurements_is_no_noise():
    full = record(3000, noise=0, curve=lambda x: x + x**2)
    y = np.where(np.arange(3000)[:, None] % 7, np.nan, full.y)
    result = trusted(Dataset(x=full.x, u=full.u, y=y, dt=1), noise="white")
    assert result.noise_share == [0]
    assert held(result, full) > 0.88


def test_single_steps_as_runs_and_as_transitions():
    data = record(200)
    steps = {"x": data.x[:-1], "x_next": data.x[1:], "u": data.u[:-1]}
    runs = {key: list(getattr(data, key)[:-1, None]) for key in "uy"}
    assert trusted(Dataset(x=[data.x[k : k + 2] for k in range(199)], **runs)).bias < 0.1
    model = trusted(Dataset.from_transitions(**steps, y=data.y[:-1])).model
    with pytest.raises(DataError, match="misses y1 by"):
        pyrolpv.uncertainty(model, Dataset.from_transitions(**steps, y=-data.y[:-1]))


@pytest.mark.parametrize("drift", [0.0, 0.5])
def test_a_model_from_before_recipes_gets_the_same_band(drift):
    clean = record(1_000, noise=0.02)
    data = Dataset(
        x=clean.x, u=clean.u, y=clean.y + drift * np.linspace(0, 1, 1_000)[:, None], dt=1
    )
    model = pyrolpv.fit(data, order=1, n_scheduling=0, **QUICK)
    settings = {key: text for key, text in model.training.settings.items() if key != "recipe"}
    old = replace(model, training=replace(model.training, settings=settings, stages=()))
    for each in (model, old):
        members = resampling.refits(each, data, 0, False).models
        assert max(member.score(clean).y.rmse for member in members) < 0.03


def test_members_keep_the_weight_on_the_dynamics():
    result = trusted(record(200), weights=pyrolpv.Weights(dynamics=[1, 0.25]))
    task = resampling._task(result.model, record(200), 0, False)
    assert_array_equal(task.weights.dynamics, [1, 0.25])


def resonator(angle, radius=0.9995):
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    return affine_model([radius * turn])


def test_the_weight_covers_a_members_sharp_resonance():
    model, member = resonator(0.2), resonator(0.207)
    form = by_hand(model, (member,)).cover(analysis.velocity_form(model, random_data(model)))
    q = np.exp(1j * np.linspace(0.19, 0.22, 3000))
    errors = np.abs(member.frozen()(q) / model.frozen()(q) - 1)
    assert 0.8 < (errors / np.abs(form.error_weight(q))).max() <= 1


def test_a_weight_that_is_of_no_use_says_so():
    model = affine_model([[[1 - 1e-6]]])
    form = analysis.velocity_form(model, random_data(model))
    with pytest.warns(FitWarning, match="the error exceeds the weight"):
        by_hand(model, (affine_model([[[1 - 1e-7]]]),)).cover(form)
    with pytest.raises(DataError, match="they diverge"):
        by_hand(model, (model,), bias=np.array([np.inf])).cover(form)
    model = resonator(0.2)
    with pytest.warns(FitWarning, match="above 1 at every frequency"):
        by_hand(model, (resonator(0.207),)).cover(
            analysis.velocity_form(model, random_data(model)), order=0
        )


@pytest.mark.parametrize("angle", [0.2, 0.207, 0.31])
def test_the_gain_margin_at_a_sharp_resonance_is_where_a_pole_leaves(angle):
    model = resonator(angle)
    G, gain = model.frozen(), 2e-5 * np.sign(model.frozen().dcgain())
    K = control.ss(control.tf([gain], [1, -1], G.dt))
    # u(k+1) = u(k) + gain e(k).
    integral = design.Controller(
        form=analysis.velocity_form(model, random_data(model)),
        observer=None,
        K=np.zeros((1, 1, 1)),
        F=[[[gain, 0, 0]]],
        smoothing=1,
        correction=np.zeros((0, 1)),
        limits=[[-np.inf, np.inf]],
        bandwidth=0.01,
        bound=np.inf,
    )
    integral = replace(integral, form=replace(integral.form, model=resonator(0.25)))
    trust = by_hand(integral.form.model, (model,))
    found = integral.margins(count=1, uncertainty=trust).gain[-1, 0]
    loops = (control.feedback(factor * found * G * K) for factor in (0.995, 1.005))
    assert [np.abs(loop.poles()).max() < 1 for loop in loops] == [True, False]


@pytest.mark.parametrize("share", [0, 2])
def test_an_input_that_never_moved_on_its_own_has_no_band(share):
    own = record(200)
    result = trusted(Dataset(x=own.x, u=np.c_[own.u, share * own.u], y=own.y, dt=1))
    u = np.c_[own.u, share * own.u][:20]
    assert np.isfinite(result.simulate(u, 0).y_high).all()
    u[10:, 1] += 0.5
    with pytest.warns(pyrolpv.DataWarning, match="never moves .*u2 on its own"):
        high, radius = result.simulate(u, 0).y_high, result.bode().radius
    assert np.isinf(high[:, 0]).tolist() == [False] * 10 + [True] * 10
    assert np.isinf(radius).all(axis=(0, 1, 3)).tolist() == [bool(share), True]
    with pytest.raises(DataError, match="No weight covers"):
        result.cover(analysis.velocity_form(result.model, random_data(result.model)))
