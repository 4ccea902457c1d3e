"""Principal axes against matrices whose SVD is known by construction."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from pyrolpv.data.lags import Stacked, stack
from pyrolpv.training import pca
from pyrolpv.training.pca import method_for, principal_axes

pytestmark = pytest.mark.filterwarnings("error")

METHODS = ("exact", "snapshots", "randomised")


@pytest.fixture(params=METHODS)
def method(request, monkeypatch):
    monkeypatch.setattr(pca, "method_for", lambda views, count: request.param)


def with_values(values, rows=90, columns=70):
    rng = np.random.default_rng(1)
    left, right = (np.linalg.qr(rng.normal(size=(n, len(values))))[0] for n in (rows, columns))
    return left * values @ right.T, right


def plain(x, count):
    return principal_axes([x], np.zeros(x.shape[1]), np.ones(x.shape[1]), count)


def distances(axes, truth):
    return np.linalg.norm(axes - truth * np.sign((axes * truth).sum(axis=0)), axis=0)


def shaped(rows, columns):
    return Stacked([np.broadcast_to(0.0, (rows, columns))], 1)


@pytest.mark.parametrize(
    ("rows", "columns", "count", "expected"),
    [
        (2_200, 200, 25, "exact"),
        (1_000_000, 40, 25, "exact"),
        (100_000, 2_000, 2_000, "exact"),
        (200, 10_000_000, 25, "snapshots"),
        (300, 5_000, 25, "snapshots"),
        (5_000, 200_000, 25, "randomised"),
        (1_000_000, 5_000, 25, "randomised"),
    ],
)
def test_the_shape_chooses_the_method(rows, columns, count, expected):
    assert method_for([shaped(rows, columns)], count) == expected


def test_axes_far_below_the_reach_of_a_gram_matrix(method):
    truth = 10.0 ** -np.arange(12)
    x, right = with_values(truth)
    axes, values = plain(x, 20)
    assert axes.shape == (70, 12)
    assert_allclose(values[:12], truth, rtol=1e-3)
    assert (distances(axes, right) < 1e-14 / truth).all()
    assert_allclose(axes.T @ axes, np.eye(12), atol=1e-14)


@pytest.mark.parametrize("decay", [0.5, 0.8])
def test_leading_axes_of_a_full_spectrum(method, decay):
    truth = decay ** np.arange(70)
    x, right = with_values(truth)
    axes, values = plain(x, 6)
    assert_allclose(values[:6], truth[:6], rtol=1e-7)
    assert_allclose(values[:70], truth[: len(values)], rtol=1e-2, atol=1e-15)
    assert distances(axes, right[:, :6]).max() < 1e-4


def test_a_noise_floor_does_not_disturb_the_axes_above_it(method):
    x, right = with_values(np.r_[1, 0.5, 0.2, np.full(67, 0.01)])
    axes, _ = plain(x, 8)
    assert axes.shape[1] == 8
    assert distances(axes[:, :3], right[:, :3]).max() < 1e-5


@pytest.mark.parametrize("shape", [(40, 12), (12, 40), (12, 12), (1, 5), (5, 1)])
def test_all_axes(method, shape):
    x = np.random.default_rng(2).normal(size=shape)
    axes, values = plain(x, shape[1])
    assert axes.shape == (shape[1], min(shape))
    assert_allclose(values[: min(shape)], np.linalg.svd(x, compute_uv=False))
    assert_allclose(x @ axes @ axes.T, x, atol=1e-13)


@pytest.mark.parametrize(("value", "weight"), [(0.0, 1.0), (0.1, 1.0), (5.0, 0.0)])
def test_nothing_to_see_has_rank_zero(method, value, weight):
    axes, values = principal_axes(
        [np.full((30, 20), value)], np.full(20, value * weight), np.full(20, weight), 3
    )
    assert axes.shape == (20, 0)
    assert not values.any()


def test_weights_that_undo_sixty_orders_of_magnitude(method):
    x, right = with_values(0.5 ** np.arange(5))
    units = np.logspace(-30, 30, 70)
    axes, values = principal_axes([x * units], np.zeros(70), 1 / units, 9)
    assert_allclose(values[:5], 0.5 ** np.arange(5))
    assert distances(axes, right).max() < 1e-13


def test_lightly_weighted_entries_keep_their_own_accuracy(method):
    x, _ = with_values(0.5 ** np.arange(5))
    weights = np.r_[0, 1e-60, 1e-30, np.ones(67)]
    axes, _ = principal_axes([x], np.zeros(70), weights, 5)
    assert not axes[0].any()
    assert_allclose((x * weights @ axes @ axes[1:].T) / weights[1:], x[:, 1:], atol=1e-14)


@pytest.mark.parametrize("size", [1e-200, 1e200])
def test_the_overall_size_does_not_matter(method, size):
    x, right = with_values(0.5 ** np.arange(5))
    assert distances(plain(size * x, 9)[0], right).max() < 1e-13


def test_repeatable_and_independent_of_the_global_generator(method):
    x, _ = with_values(0.99 ** np.arange(70))
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    assert_array_equal(plain(x, 3)[0], plain(x, 3)[0])
    assert_array_equal(np.random.get_state()[1], before)  # noqa: NPY002


def test_the_sign_is_not_left_to_rounding(method):
    signal = np.arange(1.0, 9.0)[:, None]
    for tilt in (-1e-13, 1e-13):
        axes, _ = plain(signal * [1, -1 + tilt], 1)
        assert_allclose(axes[:, 0], [0.5**0.5, -(0.5**0.5)])


@given(
    lengths=st.lists(st.integers(3, 25), min_size=1, max_size=3),
    widths=st.lists(st.integers(1, 6), min_size=1, max_size=2),
    lags=st.integers(1, 3),
    name=st.sampled_from(METHODS),
)
def test_experiments_lags_offsets_and_weights(lengths, widths, lags, name):
    rng = np.random.default_rng(3)
    records = [[rng.normal(size=(length, width)) for width in widths] for length in lengths]
    s = np.vstack([np.hstack([stack(signal, lags) for signal in record]) for record in records])
    offset, weights = rng.normal(size=s.shape[1]), rng.uniform(0.5, 2, s.shape[1])
    _, truth, right = np.linalg.svd((s - offset) * weights, full_matrices=False)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pca, "method_for", lambda views, count: name)
        patch.setattr(pca.tiles, "_TILE", 16)
        axes, values = principal_axes([Stacked(r, lags) for r in records], offset, weights, 99)
    assert_allclose(values[: len(truth)], truth)
    assert distances(axes, right.T).max() < 1e-9
