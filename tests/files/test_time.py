"""Sample times, gaps, rows and resampling."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import pyrolpv
from pyrolpv import DataError, OptionError

K = np.arange(200.0)
JITTER = np.random.default_rng(0).uniform(-1, 1, len(K))


@pytest.fixture
def read(tmp_path):
    def read(arrays, **options):
        np.savez(tmp_path / "log.npz", **arrays)
        picks = {key: key for key in "xuy" if key in arrays}
        return pyrolpv.read(tmp_path / "log.npz", **picks | options)

    return read


def spans(data):
    return [(record.y[0, 0], record.y[-1, 0]) for record in data.experiments]


@pytest.mark.parametrize(
    ("t", "dt", "tolerance"),
    [
        (0.1 * K, 0.1, 0),
        (K / 3, 1 / 3, 1e-11),
        (np.cumsum([1.7e9] + [0.04] * 199), 0.04, 0),
        ((100 + 0.01 * K).astype(np.float32), 0.01, 0),
        (0.02 * (K + 0.2 * JITTER), 0.02, 0),
        (np.cumsum(0.02 + 0.0004 * JITTER), 0.02, 3e-3),
        (np.round(K / 60, 3), 1 / 60, 2e-4),
        (np.round(K / 610.35, 3), 1 / 610.35, 1e-3),
        (np.round(K / 400, 3), 1 / 400, 1e-3),
        (np.round(K / 700, 3), 1 / 700, 1e-3),
        (np.datetime64("2031-01-01") + np.arange(200) * np.timedelta64(5, "ms"), 0.005, 0),
    ],
)
def test_dt_allows_for_rounding_and_jitter(read, t, dt, tolerance):
    data = read({"t": t, "y": K})
    assert data.dt == pytest.approx(dt, rel=tolerance, abs=0)
    assert data.n_samples == len(K)


@pytest.mark.parametrize(
    "t",
    [
        K**1.2,
        np.cumsum(np.where(K < 100, 0.1, 0.12)),
        np.cumsum(np.where(K < 100, 0.1, 0.2)),
        np.cumsum(np.minimum(0.1, 1e-4 * 2 ** np.minimum(K, 20))),
        np.cumsum(1 + 0.9 * JITTER),
    ],
)
def test_a_varying_step_is_refused(read, t):
    with pytest.raises(DataError, match=r"step varies.*resample=True"):
        read({"t": t, "y": K})


@given(length=st.integers(5, 60), place=st.floats(0, 1))
def test_one_dropped_sample_is_always_found(tmp_path_factory, length, place):
    path = tmp_path_factory.mktemp("gap") / "log.npz"
    row = 1 + round(place * (length - 3))
    np.savez(path, t=np.delete(0.1 * K[:length], row), y=K[: length - 1])
    with pytest.raises(DataError, match=rf"at row {row} .*split=True"):
        pyrolpv.read(path, y="y")


def test_split_at_gaps_restarts_and_missing_values(read):
    t = 0.1 * np.concatenate([K[:50], K[60:110], K[:100]])
    arrays = {"t": t, "y": np.where(np.isin(K, [150, 152]), np.nan, K)}
    with pytest.raises(DataError, match=r"'y' has NaN at row 150 .*1 more up to row 152"):
        read(arrays, x="y", y=None)
    data = read(arrays, split=True)
    assert (spans(data), data.dt) == ([(0, 49), (50, 99), (100, 149), (153, 199)], 0.1)


def test_split_keeps_the_extra_row_of_x_sound(read):
    x = np.where(K[:11] == 5, np.nan, K[:11])
    first, second = read({"x": x, "y": K[:10]}, split=True).experiments
    assert (first.x[:, 0].tolist(), len(first)) == ([0, 1, 2, 3, 4], 4)
    assert (second.x[:, 0].tolist(), len(second)) == ([6, 7, 8, 9, 10], 4)


def test_dt_must_agree_with_the_times(read):
    with pytest.raises(DataError, match=r"dt is 0\.2 s, but 't' has a step of 0\.1 s"):
        read({"t": 0.1 * K, "y": K}, dt=0.2)
    assert read({"t": 0.1 * K, "y": K}, dt=0.2, time=False).dt == 0.2
    assert read({"t": 20 * K, "y": K}, dt=0.02).dt == 0.02
    assert read({"k": K, "y": K}, dt=0.02, time="k").dt == 0.02
    with pytest.raises(DataError, match="has a step of 20 s"):
        read({"time_s": 20 * K, "y": K}, dt=0.02)


@pytest.mark.parametrize("name", ["T", "t_room", "timer", "T (K)"])
def test_other_names_are_not_the_time(read, name):
    assert read({name: JITTER, "y": K}).dt is None


def test_times_that_fall(read):
    with pytest.raises(DataError, match="do not increase"):
        read({"t": -K, "y": K})


def test_resampling_holds_inputs_and_interpolates_outputs(read):
    t = np.array([0, 0.03, 0.25, 0.3, 0.3, 0.71, 1.0])
    arrays = {"t": t, "u": [0, 0, 0, 0, 5, 5, 5], "y": 3 * t + 1}
    data = read(arrays, resample=True, dt=0.1)
    assert_allclose(data.y[:, 0], 3 * np.linspace(0, 1, 11) + 1)
    assert_array_equal(data.u[:, 0], [0] * 3 + [5] * 8)
    with pytest.raises(OptionError, match="needs dt"):
        read(arrays, resample=True)
    with pytest.raises(DataError, match="name a time"):
        read({"y": K}, resample=True, dt=0.1)


def test_resampling_invents_nothing_in_a_gap(read):
    t = np.delete(K, slice(51, 70))
    with pytest.raises(DataError, match="gap"):
        read({"t": t, "u": t, "y": t}, resample=True, dt=2)
    with pytest.warns(pyrolpv.DataWarning, match="9 of y"):
        y = read({"time_s": t, "y": t}, resample=True, dt=2).y[:, 0]
    assert_array_equal(y, np.where((K > 50) & (K < 70), np.nan, K)[::2])
    assert spans(read({"t": t, "y": t}, resample=True, dt=2, split=True)) == [(0, 50), (70, 198)]


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (slice(10, 20), [(10, 19)]),
        (":70%", [(0, 139)]),
        ("70%:", [(140, 199)]),
        (["-10:", slice(5)], [(190, 199), (0, 4)]),
    ],
)
def test_rows(read, rows, expected):
    assert spans(read({"y": K}, rows=rows)) == expected


@pytest.mark.parametrize("rows", ["10:900", "20:10", "5", slice(0, 9, 2), [], 7, 0.7, "0.1:0.7"])
def test_wrong_rows(read, rows):
    with pytest.raises((DataError, OptionError), match="rows"):
        read({"y": K}, rows=rows)


def test_an_infinite_time_is_located_and_not_blamed_on_its_unit(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("time,level\n0,1.5\ninf,2.5\n0.2,3.5\n0.3,4.5\n")
    with pytest.raises(pyrolpv.DataError, match="line 3"):
        pyrolpv.read(path, y="level")
