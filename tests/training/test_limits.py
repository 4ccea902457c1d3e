"""Where the states go, what a fit says limits it, and whether its advice helps."""

import re

import numpy as np
import pytest
from records import QUICK, lpv, lpv_data
from scipy.signal import lfilter

import pyrolpv
from pyrolpv import Dataset, Search
from pyrolpv.training.auto.core import scoring, starts
from pyrolpv.training.auto.reducing import reduction
from pyrolpv.training.fitting import task_for

pytestmark = pytest.mark.filterwarnings("ignore::pyrolpv.FitWarning")
PLAIN = dict(noise="white", lags=1, **QUICK)


def limit(model):
    (note,) = [note for note in model.training.notes if note.startswith("Limited by")]
    assert note in repr(model)
    return note


def figure(note, words):
    return float(re.search(rf"([\d.]+)% {words}", note)[1])


def lags(seed, poles, count=1000):
    """First-order lags, each with an input of its own."""
    u = np.random.default_rng(seed).normal(size=(count, len(poles)))
    x = [lfilter([0, (1 - a * a) ** 0.5], [1, -a], v) for a, v in zip(poles, u.T, strict=True)]
    return np.column_stack(x), u


def test_noise_is_named_and_measured():
    y = lpv(count=2000)[2]
    noisy = y + 0.1 * y.std() * np.random.default_rng(0).normal(size=y.shape)
    note = limit(pyrolpv.fit(lpv_data(count=2000, y=noisy), order=2, n_scheduling=1, **PLAIN))
    assert note.startswith("Limited by noise. The error in y1")
    assert figure(note, "is white") == pytest.approx(10, rel=0.1)


@pytest.mark.parametrize(("radius", "is_noise"), [(0.0, True), (0.95, False)])
def test_a_fast_resonance_that_the_model_lacks_is_no_noise(radius, is_noise):
    x, u = lags(0, [0.9], 2000)
    ringing = lfilter([1], [1, radius, radius**2], np.random.default_rng(1).normal(size=2000))
    data = Dataset(x=x, u=u, y=x[:, 0] + 0.1 * ringing / ringing.std())
    note = limit(pyrolpv.fit(data, order=1, n_scheduling=0, **PLAIN))
    assert note.startswith("Limited by noise") == is_noise


def test_too_low_an_order_is_named_and_the_advice_helps():
    x, u = lags(0, [0.9, 0.95])
    data = Dataset(x=x @ [[1, 1, 0], [0.3, -0.3, 0.1]], u=u)
    note = limit(pyrolpv.fit(data, order=1, n_scheduling=0, **PLAIN))
    assert note.startswith("Limited by the projection") and note.endswith("Try order=2.")
    assert pyrolpv.fit(data, order=2, n_scheduling=0, **PLAIN).score(data).x.bfr > 99.9


def test_too_few_variables_are_named_and_the_advice_helps():
    note = limit(pyrolpv.fit(lpv_data(), order=2, n_scheduling=0, **PLAIN))
    assert note.startswith("Limited by the model's size") and "Leave out n_scheduling" in note
    assert "try the full effort first" in note
    assert pyrolpv.fit(lpv_data(), order=2, **PLAIN).score(lpv_data(1)).y.bfr > 99


def test_too_little_data_is_named_and_the_advice_helps():
    def record(seed, count):
        x, u = lags(seed, [0.9, 0.8, 0.7, 0.6], count)
        return Dataset(x=x, u=u, y=x[:, 0] * x[:, 1] + np.tanh(2 * x[:, 2]) * x[:, 3])

    options = dict(order=4, n_scheduling=4, **PLAIN) | dict(optimizer=Search(effort=0.3))
    short, long = (pyrolpv.fit(record(0, count), **options) for count in (200, 2000))
    assert limit(short).startswith("Limited by the amount of data")
    test = record(1, 1000)
    assert long.score(test).y.rmse < short.score(test).y.rmse / 3


def test_an_exact_fit_has_no_limit():
    assert not pyrolpv.fit(lpv_data(gain=0.0), order=2, n_scheduling=0, **PLAIN).training.notes


def test_a_small_state_that_drives_an_output_keeps_its_place():
    def record(seed):
        x, u = lags(seed, [0.9, 0.8, 0.7, 0.95])
        field = x[:, :3] * [1, 1, 0.5] @ np.random.default_rng(9).normal(size=(3, 60))
        y = np.c_[x[:, 0], x[:, 1], x[:, 3]]
        return Dataset(x=np.c_[1e4 * field, 1e-3 * x[:, 3]], u=u, y=y + 0.03 * lags(7, [0] * 3)[0])

    model = pyrolpv.fit(record(0), order=3, n_scheduling=0, **PLAIN)
    assert model.score(record(1)).y.channel_bfr.min() > 90


def test_the_score_counts_the_first_state():
    x, u = (list(parts) for parts in zip(*(lags(i, [0.5], 101) for i in range(5)), strict=True))
    # A second state is 1 at the first sample, and zero ever after.
    data = Dataset(x=[np.c_[s * np.ones(3), np.arange(101) == 0] for s in x], u=u)
    views = reduction.reduce(task_for(data, order=1), 1)
    model = next(m for m in starts.first_models(views, 1) if m.name.startswith("principal unsc"))
    lost = (1 / 101 / (3 * np.var(x) + 1 / 101)) ** 0.5
    assert scoring.errors(model)[0] == pytest.approx(lost, rel=0.1)
