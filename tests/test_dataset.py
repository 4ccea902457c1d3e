import dask.array
import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pyrolpv import DataError, Dataset, DataWarning, OptionError
from pyrolpv.data.lags import extended_state, stack
from pyrolpv.training.samples import Samples

RNG = np.random.default_rng(0)
X, U, Y = RNG.normal(size=(31, 4)), RNG.normal(size=(30, 2)), RNG.normal(size=(30, 1))


def damaged(array, value):
    copy = array.copy()
    copy[7, -1] = value
    return copy


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (dict(x=X[:20], u=U), r"lengths do not match: x is \(20, 4\), u is \(30, 2\)"),
        (dict(u=U, y=Y[1:]), "lengths do not match"),
        (dict(x=X.T, u=U, y=Y), r"transposed: pass x\.T,"),
        (dict(x=X, u=U.T, y=Y), r"transposed: pass u\.T,"),
        (dict(x=X.T, u=U.T, y=Y.T), r"transposed: pass x\.T and u\.T and y\.T"),
        (dict(x=damaged(X, np.nan)), "x has NaN at row 7, column 3"),
        (dict(x=[X, X], u=[U, damaged(U, np.inf)]), "u of experiment 1 has infinity at row 7"),
        (dict(x=X + 1j), "complex"),
        (dict(y=["1.0", "2.0"]), "text"),
        (dict(y=[1.0, None]), "None"),
        (dict(y=pd.DataFrame({"a": [1.0, 2.0], "b": ["on", "off"]})), "'on'"),
        (dict(u=np.ma.masked_greater(U, 0), y=Y), "masked"),
        (dict(u=damaged(U, np.nan), y=Y), "u has NaN at row 7, column 1"),
        (dict(y=damaged(Y, -np.inf)), "y has infinity at row 7, column 0"),
        (dict(y=U * [1, np.nan]), r"'y2' \(column 1 of y, counted from 0\) has no sample"),
        (dict(y=[[1, 2], [3, 4], [5], [6, 7]]), "differ in length"),
        (dict(u=U), "nothing to model"),
        (dict(y=[]), "empty"),
        (dict(y=np.empty((0, 2))), "no samples"),
        (dict(y=3.0), "time, channels"),
        (dict(x=[X, X], u=[U]), "number of experiments: x has 2, u has 1"),
        (dict(x=[X, X], u=U), "number of experiments: x has 2, u has 1"),
        (dict(x=[X, X[:20, :3]]), "4 channels in experiment 0, but 3 in experiment 1"),
        (dict(x=list(U), u=list(U)), "could be samples or experiments"),
        (dict(y=Y, y_names=["a", "b"]), "2 names, but y has 1"),
        (dict(u=U, y=Y, u_names=["a", "a"]), "more than once"),
        (dict(x=list(np.ones((12, 40)))), "could be samples or experiments"),
        (dict(x=np.zeros((0, 5, 2))), "no experiments"),
        (dict(y=1e200 * Y), "units nearer"),
        (dict(y=1e-200 * Y), "units nearer"),
        (dict(y=np.array([np.complex64(1j), None])), "not a real number"),
        (dict(u=U, y=Y, u_names={"a", "b"}), "no order"),
        (dict(y=Y, y_names=[3]), "visible text"),
        (dict(y=[pd.DataFrame(U, columns=list(c)) for c in ("ab", "ba")]), "differ in their col"),
    ],
)
def test_bad_data_is_refused_with_its_cause(arguments, message):
    with pytest.raises(DataError, match=message):
        Dataset(**arguments)


@pytest.mark.parametrize(
    "make",
    [
        lambda y: Dataset(y=y),
        lambda y: Dataset(y=[y[:7], y[7:8], y[8:]]),
        lambda y: Dataset(y=np.ma.masked_invalid(y)),
        lambda y: Dataset(y=pd.DataFrame(y).astype("Float64")),
        lambda y: Dataset.from_transitions(x=X[:-1], x_next=X[1:], y=y),
    ],
)
def test_missing_measurements_are_kept_and_counted_once(make):
    y = damaged(X[:-1, :3], np.nan)
    y[10:14, 0] = np.nan
    with pytest.warns(DataWarning, match="30 samples of y: 4 of y1, 1 of y3. ") as caught:
        data = make(y)
    assert len(caught) == 1
    np.testing.assert_array_equal(np.vstack([record.y for record in data.experiments]), y)


@pytest.mark.parametrize("dt", [0, -1, np.nan, np.inf, "0.1", True])
def test_bad_sample_time(dt):
    with pytest.raises(OptionError, match="dt must be"):
        Dataset(y=Y, dt=dt)


@pytest.mark.parametrize(
    "convert", [np.ndarray.tolist, pd.DataFrame, np.float32, np.int16, np.asfortranarray, list]
)
def test_other_containers_give_the_same_numbers(convert):
    whole = np.round(10 * X)
    data = Dataset(x=convert(whole), u=U)
    assert data.x.dtype == np.float64
    np.testing.assert_array_equal(data.x, whole)


def test_one_axis_is_one_channel_and_lists_are_experiments():
    data = Dataset(u=[U[:, 0], U[:9, 1]], y=[Y[:, 0], Y[:9, 0]])
    assert [run.u.shape for run in data.experiments] == [(30, 1), (9, 1)]
    assert len(Dataset(x=np.stack([X, X, X])).experiments) == 3
    with pytest.raises(AttributeError, match="experiments"):
        _ = data.u


def test_a_list_of_wide_snapshots_is_one_experiment():
    wide = RNG.normal(size=(12, 40))
    np.testing.assert_array_equal(Dataset(x=wide.tolist()).x, wide)
    np.testing.assert_array_equal(Dataset(x=list(wide), u=list(range(12))).x, wide)
    assert len(Dataset(u=list(wide), y=list(wide)).experiments) == 12


def test_tables_bring_their_names():
    data = Dataset(u=pd.DataFrame(U, columns=["fuel", "air"]), y=pd.Series(Y[:, 0], name="T"))
    assert (data.u_names, data.y_names) == (("fuel", "air"), ("T",))


def test_the_users_arrays_stay_their_own():
    mine = X.copy()
    data = Dataset(x=mine)
    mine[:] = 0
    np.testing.assert_array_equal(data.x, X)


def test_transitions_are_checked():
    assert not Dataset.from_transitions(x=X[:-1], x_next=X[1:], u=U).ordered
    with pytest.raises(DataError, match="transposed"):
        Dataset.from_transitions(x=X[:-1], x_next=X[1:].T)
    with pytest.raises(DataError, match="one row for each of the 30 samples"):
        Dataset.from_transitions(x=X, x_next=X, u=U)


def test_a_large_stack_of_experiments_on_disk_is_never_loaded(tmp_path):
    with h5py.File(tmp_path / "runs.h5", "w") as file:
        huge = file.create_dataset("huge", (2, 10**6, 10**6), "f8", chunks=(1, 10, 10**4))
        with pytest.raises(DataError, match=r"would load it\. Pass dask\.array\.from_array"):
            Dataset(x=huge)
        with pytest.raises(DataError, match=r"must be \(time, channels\)"):
            Dataset(x=[huge, huge])
        lazy = Dataset(x=dask.array.from_array(huge, chunks=(1, 10**5, 10**5)))
        assert [run.x.shape for run in lazy.experiments] == [(10**6, 10**6)] * 2
        small = Dataset(x=file.create_dataset("small", data=[X, -X]))
        np.testing.assert_array_equal(small.experiments[1].x, -X)


def test_lagged_states_have_the_newest_sample_first():
    k = np.arange(4.0)[:, None]
    assert stack(k, 2).tolist() == [[1, 0], [2, 1], [3, 2]]
    assert extended_state(10 + k, k, 3).tolist() == [[2, 1, 0, 12, 11, 10], [3, 2, 1, 13, 12, 11]]


@given(st.lists(st.integers(1, 9), min_size=1, max_size=5), st.integers(1, 4), st.integers(0, 2))
def test_samples_are_never_paired_across_experiments(lengths, lags, kind):
    clocks = [100.0 * i + np.arange(n + 1)[:, None] for i, n in enumerate([*lengths, 9])]
    signals = [clock[:-1] for clock in clocks]
    x = [None, signals, clocks][kind]
    samples = Samples.of(Dataset(x=x, u=signals, y=signals), lags)
    newest = samples.project(np.zeros(samples.width), np.eye(samples.width, 1))[:, 0]
    steps = samples.steps
    np.testing.assert_array_equal(newest[steps + 1], newest[steps] + 1)
    np.testing.assert_array_equal(samples.u[steps, 0], newest[steps] + (x is None))
    assert len(steps) == sum(max(n - lags + (kind == 2), 0) for n in [*lengths, 9])
