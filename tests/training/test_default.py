import _thread
import signal
import time
import warnings

import numpy as np
import pytest
from records import A0, QUICK, B, arc, lpv, lpv_data
from scipy.signal import lfilter

import pyrolpv
from pyrolpv import Dataset, FitWarning, Search, Weights
from pyrolpv.model.record import Training
from pyrolpv.training.auto import settings
from pyrolpv.training.auto.choosing.recipe import Recipe
from pyrolpv.training.auto.core import assembling, starts
from pyrolpv.training.auto.core.cost import Cost
from pyrolpv.training.auto.reducing import reduction
from pyrolpv.training.auto.workers import workers
from pyrolpv.training.fitting import task_for

pytestmark = pytest.mark.filterwarnings("error")
SIZES = dict(order=2, n_scheduling=1, **QUICK)


def test_a_known_lpv_system_is_recovered():
    model = pyrolpv.fit(lpv_data(), **SIZES)
    score = model.score(lpv_data(1))
    assert min(score.x.bfr, score.y.bfr) > 99.5


def test_a_linear_plant_gives_its_own_poles_and_a_warning():
    with pytest.warns(FitWarning, match="linear model did best.*lags, a higher order"):
        model = pyrolpv.fit(lpv_data(gain=0.0), **SIZES)
    assert model.M.shape == (2, 3, 3)
    assert not model.M[1:].any()
    system = model.frozen([0.0])
    np.testing.assert_allclose(
        np.sort_complex(system.poles()), np.sort_complex(np.linalg.eigvals(A0))
    )
    assert system.dcgain() == pytest.approx(np.linalg.solve(np.eye(2) - A0, B)[0])


def test_a_poor_fit_is_called_poor():
    noise = np.random.default_rng(0).normal(size=(300, 2))
    with pytest.warns(FitWarning, match="fit is poor"):
        pyrolpv.fit(Dataset(u=noise[:, 0], y=noise[:, 1]), lags=2, order=1, n_scheduling=0, **QUICK)


def test_transitions_are_fitted_one_step_ahead_and_it_is_said():
    x, u, y = lpv()
    k = np.random.default_rng(0).permutation(len(u))
    data = Dataset.from_transitions(x=x[k], x_next=x[k + 1], u=u[k], y=y[k])
    with pytest.warns(FitWarning, match="trained and chosen by one-step error"):
        model = pyrolpv.fit(data, **SIZES)
    assert model.score(lpv_data(1)).y.bfr > 98
    assert model.p_rate.tolist() == [[-2, 2]]


def test_no_later_stage_replaces_a_better_model():
    x, u, y = lpv()
    noisy = x + 0.2 * np.random.default_rng(0).normal(size=x.shape)
    model = pyrolpv.fit(Dataset(x=noisy, u=u, y=y), **SIZES | dict(optimizer=Search(effort=0.5)))
    assert model.training.stages[-1].name.startswith("all data")
    stages = [stage for stage in model.training.stages if not stage.name.startswith("all data")]
    kept = [stage.validation for stage in stages if stage.kept]
    assert stages[0].name.startswith("least squares")
    assert len(kept) < len(stages)
    # The choice goes by the logarithms of blocks, so it may miss the least by a little.
    assert kept[-1] == pytest.approx(min(stage.validation for stage in stages), rel=0.03)
    assert float(model.training.settings["held_out_error"]) == pytest.approx(kept[-1], rel=1e-5)


def test_validation_data_is_judged_on_and_never_trained_on():
    x, u, y = lpv(1, gain=0.0)
    options = dict(order=2, n_scheduling=0, **QUICK)
    model = pyrolpv.fit(lpv_data(gain=0.0), validation=Dataset(x=x, u=1.2 * u, y=y), **options)
    assert model.score(lpv_data(2, gain=0.0)).y.bfr > 99.5
    assert float(model.training.settings["held_out_error"]) == pytest.approx(0.2, abs=0.01)


def test_noisy_outputs_do_not_bias_a_model_of_past_samples():
    _, u, y = lpv(count=1500)
    noisy = y + 0.1 * y.std() * np.random.default_rng(0).normal(size=y.shape)
    model = pyrolpv.fit(Dataset(u=u, y=noisy), lags=2, **SIZES | dict(optimizer=Search(effort=0.3)))
    assert model.score(lpv_data(1, x=None), warmup=20).y.bfr > 96


@pytest.mark.parametrize("states", [True, False])
def test_units_and_zeros_of_the_scales_do_not_matter(states):
    def convert(seed):
        x, u, y = lpv(seed)
        x = x * [1e-9, 1e6] + [3e-7, -1e10] if states else None
        return Dataset(x=x, u=1e-4 * u + 300, y=1e8 * y + 1e12)

    options = SIZES | ({} if states else dict(lags=3))
    plain = [lpv_data(seed, **{} if states else dict(x=None)) for seed in (0, 1)]
    expected = 100 - pyrolpv.fit(plain[0], **options).score(plain[1]).y.bfr
    assert 100 - pyrolpv.fit(convert(0), **options).score(convert(1)).y.bfr < 3 * expected


def test_a_reduced_model_survives_states_in_mixed_units():
    plant = pyrolpv.plants.Chain()
    factors = 10 ** np.random.default_rng(0).uniform(-6, 6, 200)

    def convert(data):
        runs = data.experiments
        return Dataset(
            x=[r.x * factors for r in runs], u=[r.u for r in runs], y=[r.y for r in runs]
        )

    options = dict(order=5, n_scheduling=3, optimizer=Search(effort=0.4), progress=False)
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        model = pyrolpv.fit(convert(plant.training_data()), **options)
    score = model.score(convert(plant.test_data()))
    assert min(score.y.bfr, *score.x.channel_bfr[[0, 1, 100]]) > 97


def test_a_long_record_gets_no_extra_steps_once_only_white_noise_is_left():
    x, u, y = lpv(count=40_000)
    noise = 0.05 * y.std() * np.random.default_rng(0).normal(size=y.shape)
    noisy, clean = (
        pyrolpv.fit(Dataset(x=x, u=u, y=outputs), noise="white", **SIZES)
        for outputs in (y + noise, y)
    )

    def last_samples(model):
        last = next(stage for stage in model.training.stages if stage.name.startswith("all data"))
        return len(last.loss) * Recipe.of(model.training).horizon ** settings.STEP_FALL

    assert last_samples(noisy) < 0.6 * last_samples(clean)
    assert noisy.score(lpv_data(1)).y.bfr > 99


def test_rounding_noise_is_dropped_and_tiny_signals_are_kept():
    def convert(seed, size):
        x, u, y = lpv(seed)
        noise = size * np.random.default_rng(seed).normal(size=(len(x), 3))
        x, y = np.c_[x * [1, 1e-11], noise[:, 0]], np.c_[1e-11 * y, y, noise[1:, 1]]
        return Dataset(x=x, u=np.c_[1e-11 * u, np.cos(np.arange(len(u))), noise[1:, 2]], y=y)

    with pytest.warns(FitWarning, match=r"rounding noise: u3, y3, x3\."):
        model = pyrolpv.fit(convert(0, 1e-11), **SIZES)
    score = model.score(convert(1, 1e-6))
    assert min(*score.x.channel_bfr[:2], *score.y.channel_bfr[:2]) > 99


def test_tiny_signals_that_act_only_through_products_are_kept():
    def record(seed):
        u, x = np.random.default_rng(seed).uniform(-1, 1, (600, 2)), np.zeros((601, 2))
        for k, (push, gain) in enumerate(u):
            x[k + 1] = (0.5 + 0.35 * gain) * x[k, 0] + push, x[k, 0] * push
        small = [1, 1e-10]
        return Dataset(x=x * small, u=u * small, y=np.c_[x[:-1, 0], x[1:, 1]] * small)

    score = pyrolpv.fit(record(0), order=2, n_scheduling=2, **QUICK).score(record(1))
    assert min(*score.x.channel_bfr, *score.y.channel_bfr) > 95


def test_an_input_that_repeats_another_up_to_the_files_digits_gets_no_gain():
    _, u, _ = lpv()
    model = pyrolpv.fit(lpv_data(u=np.c_[u, 1.8 * u + 0.1].round(4)), **SIZES)
    assert not model.M[:, :, 3].any()
    assert "repeat or combine others have no effect in the model: u2" in repr(model)


@pytest.mark.parametrize("projection", ["linear", "autoencoder"])
def test_the_returned_model_is_the_one_that_was_scored(projection):
    x, u, _ = lpv()
    data = Dataset(x=np.c_[x, x[:, 0] ** 2 + 3], u=u)
    views = reduction.reduce(task_for(data, order=2, projection=projection), 2)
    rng, z = np.random.default_rng(0), np.array([[0.3, -1.0]])
    start = starts.widened(starts.first_models(views, 2)[-1], 1, rng)
    candidate = start.with_theta(start.theta + 0.01 * rng.normal(size=len(start.theta)))
    model, samples = assembling.assemble(candidate, 1, Training()), candidate.samples
    coordinates = samples.coordinates
    np.testing.assert_allclose(
        model.decode(z), coordinates.offset + candidate.decode(z) @ coordinates.synthesis().T
    )
    np.testing.assert_allclose(model.encode(data.x), candidate.encode(samples.c), atol=1e-9)
    ahead = candidate.simulate(np.array([0]), np.array([30])).z
    np.testing.assert_allclose(model.simulate(u[:30], data.x[0]).z[1:], ahead, atol=1e-4)


def test_a_basis_that_misses_the_state_is_called_poor():
    x = np.c_[lpv()[0], 10 * lpv(5)[0][:, 0]]
    with pytest.warns(FitWarning, match="the error in the state is"):
        pyrolpv.fit(lpv_data(x=x), projection=np.eye(3, 2), **SIZES)


def test_an_autoencoder_works_on_past_samples():
    curved = pyrolpv.Autoencoder(optimizer=pyrolpv.Adam(epochs=2))
    model = pyrolpv.fit(lpv_data(x=None), lags=3, projection=curved, **SIZES)
    assert model.score(lpv_data(1, x=None)).y.bfr > 97


@pytest.mark.parametrize("offsets", [True, False])
@pytest.mark.parametrize("method", ["auto", "paper"])
def test_constant_zero_and_duplicated_channels_simply_work(method, offsets):
    def convert(seed):
        return Dataset(
            **{k: np.c_[v, v, 0 * v, 0 * v + 2] for k, v in zip("xuy", lpv(seed), strict=True)}
        )

    options = dict(
        order=3 - (method == "auto" and offsets), n_scheduling=2, offsets=offsets, **QUICK
    )
    if method == "paper":
        options |= dict(method=method, optimizer=pyrolpv.Adam(epochs=150))
    score = pyrolpv.fit(convert(0), **options).score(convert(1))
    assert min(score.x.bfr, score.y.bfr) > 90
    assert score.y.channel_rmse[2] == 0


def test_an_autonomous_plant_without_outputs():
    rng, runs = np.random.default_rng(0), []
    for _ in range(12):
        runs.append([rng.uniform(-2, 2, 2)])
        for _ in range(rng.integers(20, 40)):
            runs[-1].append(A0 @ runs[-1][-1] - [0, 0.1 * np.sin(runs[-1][-1][0])])
    model = pyrolpv.fit(Dataset(x=[np.array(run) for run in runs[1:]]), **SIZES)
    np.testing.assert_allclose(model.simulate(x0=runs[0][0], steps=20).x, runs[0][:21], atol=0.02)


def test_lags_make_up_for_a_missing_state():
    x, u, _ = lpv()
    model = pyrolpv.fit(Dataset(x=x[:, 0], u=u), lags=2, order=2, n_scheduling=0, **QUICK)
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        without = pyrolpv.fit(Dataset(x=x[:, 0], u=u), order=1, n_scheduling=0, **QUICK)
    test = Dataset(x=lpv(1)[0][:, 0], u=lpv(1)[1])
    assert model.score(test).x.bfr > without.score(test).x.bfr + 15


@pytest.mark.parametrize("offsets", [True, False])
def test_the_autoencoder_follows_a_curved_manifold(offsets):
    options = dict(order=1, n_scheduling=0, optimizer=Search(effort=0.4), progress=False)
    model = pyrolpv.fit(arc(), projection="autoencoder", offsets=offsets, **options)
    assert model.score(arc(1)).x.channel_bfr.min() > 97
    if not offsets:
        assert np.abs(model.simulate(np.zeros(20)).x).max() < 1e-12


@pytest.mark.parametrize("states", [True, False])
def test_a_given_projection_stays_as_it_is(states):
    data, test = (lpv_data(seed, **{} if states else dict(x=None)) for seed in (0, 1))
    projection = pyrolpv.fit_projection(data, order=2 if states else 4, lags=None if states else 2)
    model = pyrolpv.fit(data, projection=projection, n_scheduling=2, **QUICK)
    assert model.projection is projection
    assert model.score(test).y.bfr > 97


def test_the_state_weight_decides_what_a_small_model_keeps():
    def first_order(u, pole):
        return np.array([np.convolve(u, pole ** np.arange(60))[: len(u)]]).T

    u = np.random.default_rng(0).normal(size=(500, 2))
    data = Dataset(x=np.c_[first_order(u[:, 0], 0.5), first_order(u[:, 1], 0.7)][:-1], u=u[1:])
    for kept, weight in enumerate([[1, 1e-6], [1e-6, 1]]):
        model = pyrolpv.fit(data, order=1, n_scheduling=0, weights=Weights(state=weight), **QUICK)
        assert model.score(data).x.channel_bfr[kept] > 99


@pytest.mark.parametrize("in_a_kernel", [False, True])
def test_ctrl_c_keeps_the_best_model_so_far(monkeypatch, in_a_kernel):
    gradient = Cost.gradient

    def interrupt(self, theta):
        is_last_training = self.samples.trained[self.samples.held].any()
        if is_last_training and in_a_kernel:
            raise SystemError from KeyboardInterrupt()
        if is_last_training:
            raise KeyboardInterrupt
        return gradient(self, theta)

    monkeypatch.setattr(Cost, "gradient", interrupt)
    with pytest.warns(FitWarning, match="interrupted"):
        model = pyrolpv.fit(lpv_data(), **SIZES)
    assert model.score(lpv_data(1)).y.bfr > 97


def test_ctrl_c_is_heard_where_it_cannot_break_a_wait():
    """`interrupt_main` only sets a flag, as Ctrl-C does on Windows."""

    def job(_, worker):
        time.sleep(0.05)
        _thread.interrupt_main()
        for _ in range(3_000):
            time.sleep(0.01)
            worker.report_progress(1)
        ended.append(True)

    ended, before = [], signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt), workers(0, progress=False) as team:
        list(team.map(job, [0]))
    signal.signal(signal.SIGINT, before)
    assert not ended


@pytest.mark.parametrize(
    ("options", "outputs", "message"),
    [
        ({"n_scheduling": 100_000}, 1, "n_scheduling=100000"),
        ({"network": pyrolpv.Layers(widths=(8, 5_000))}, 1, "network has a layer of 5,000"),
        ({"n_scheduling": 100_000, "method": "paper", "order": 1}, 1, "n_scheduling=100000"),
        ({}, 5_000, "5,000 outputs"),
    ],
)
def test_sizes_that_would_not_end_are_refused_by_name(options, outputs, message):
    u = np.random.default_rng(0).normal(size=(50, 1))
    with pytest.raises(pyrolpv.OptionError, match=f"{message}.*over [0-9,]+ rows or columns"):
        pyrolpv.fit(Dataset(x=u, u=u, y=u * np.ones(outputs)), **options)


def test_one_row_of_x0_is_told_to_mean_rest_only_where_fit_chose_the_lags():
    u = np.random.default_rng(0).normal(size=400)
    data = Dataset(x=lfilter([0, 1], [1, -1.7, 0.9], u), u=u)
    chosen, given = (pyrolpv.fit(data, n_scheduling=0, lags=n, **QUICK) for n in (None, 2))
    with pytest.warns(pyrolpv.DataWarning, match="fit chose lags=2"):
        chosen.simulate(u, x0=1)
    with warnings.catch_warnings(action="error"):
        assert chosen.simulate(u, x0=[[1], [1]]).x == pytest.approx(
            given.simulate(u, 1).x, abs=1e-3
        )


def test_sizes_are_chosen_and_reported(capsys):
    mixing = np.random.default_rng(0).normal(size=(2, 6))
    model = pyrolpv.fit(lpv_data(x=lpv()[0] @ mixing), optimizer=Search(effort=0.4))
    assert (model.order, model.n_scheduling) == (2, 1)
    assert "Chose order=2 and n_scheduling=1" in capsys.readouterr().err
    assert "Chose order=2" in repr(model)
    losses, errors = model.training.plot().axes
    assert losses.get_ylabel().startswith("training loss")
    points = {line.get_label(): len(line.get_xdata()) for line in errors.lines}
    last = [stage for stage in model.training.stages if stage.name.startswith("all data")]
    assert points["no longer held out"] == len(last) > 0
    assert sum(points.values()) == len(model.training.stages)


def test_a_sweep_has_a_table_a_plot_and_a_choice():
    found = pyrolpv.sweep(lpv_data(), order=[1, 2, 3], n_scheduling=range(3), **QUICK)
    assert found.errors[1, 1] < 0.1 * min(found.errors[0].min(), found.errors[1, 0])
    assert np.isnan(found.errors[2]).all()
    assert found.best is found.models[2, 1]
    assert "order 2, n_p = 1" in repr(found)
    np.testing.assert_array_equal(found.plot().axes[0].lines[0].get_ydata(), found.errors[:, 0])


def test_states_that_barely_move_do_not_hide_what_a_higher_order_gains():
    data = pyrolpv.plants.Chain(n_masses=40).training_data()
    errors = pyrolpv.sweep(data, order=[2, 4], n_scheduling=2, **QUICK).errors[:, 0]
    assert errors[1] < 0.5 * errors[0]


def test_a_sweep_survives_candidates_that_diverge():
    growing = Dataset(x=1.1 ** np.arange(30))
    found = pyrolpv.sweep(
        growing, order=1, n_scheduling=0, validation=Dataset(x=np.full(300, 1e9)), **QUICK
    )
    assert "diverged" in repr(found)
    assert "Every candidate diverged" in repr(found.best)
    assert "diverged" in [text.get_text() for text in found.plot().axes[0].get_legend().texts]
