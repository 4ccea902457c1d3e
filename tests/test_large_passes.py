"""Every pass over every kind of array, against plain NumPy on the loaded values."""

import subprocess
import sys

import dask
import dask.array as da
import h5py
import numpy as np
import pytest
from factories import random_model
from numpy.testing import assert_allclose, assert_array_equal

import pyrolpv
from pyrolpv import DataError, Dataset
from pyrolpv.data import blocks, dask_passes, tiles
from pyrolpv.data.lags import Stacked, stack
from pyrolpv.training import pca

pytestmark = pytest.mark.filterwarnings("error")

DASK = {
    "dask rows": (1, -1),
    "dask columns": (-1, 1),
    "dask both": ((9, 1, 0, 20, 11), (5, 8)),
    "dask whole": -1,
}
HDF5 = {"hdf5": None, "hdf5 rows": (1, 13), "hdf5 columns": (41, 1), "hdf5 both": (6, 4)}
KINDS = ["memmap", "float32", "fortran", "transposed", *HDF5, *DASK]


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch):
    monkeypatch.setattr(tiles, "_TILE", 96)
    monkeypatch.setattr(tiles, "_RUN", 8)
    monkeypatch.setattr(tiles, "_FEWEST_ROWS", 1)
    monkeypatch.setattr(dask_passes, "_THINNEST", 8)
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture(params=KINDS)
def store(request, tmp_path):
    """Puts a (41, 13) array out of memory."""
    kind, paths = request.param, (tmp_path / f"{number}.npy" for number in range(9))

    def stored(x):
        if kind in DASK:
            return da.from_array(x, chunks=DASK[kind])
        if kind in HDF5:
            return file.create_dataset(next(paths).stem, data=x, chunks=HDF5[kind])
        forms = {"float32": x.astype("f4"), "fortran": x.copy("F"), "transposed": x.T.copy()}
        np.save(path := next(paths), forms.get(kind, x))
        mapped = np.load(path, mmap_mode="r")
        return mapped.T if kind == "transposed" else mapped

    with h5py.File(tmp_path / "x.h5", "w") as file:
        yield stored


def states(seed=0):
    """Values that float32 holds exactly."""
    return (3 + np.random.default_rng(seed).normal(size=(41, 13))).astype("f4").astype("f8")


@pytest.mark.parametrize("lags", [1, 3])
def test_passes(store, lags):
    rng, x = np.random.default_rng(1), store(states())
    view, s = Stacked([x], lags).window(2, 37), stack(states(), lags)[2:37]
    offset, right, left = (rng.normal(size=n) for n in (13 * lags, (13 * lags, 4), (35, 4)))
    assert_allclose(blocks.project(view, offset, right), (s - offset) @ right)
    assert_allclose(blocks.cross(view, offset, left), (s - offset).T @ left)
    moments, both = blocks.moments([view, view.head(5)]), np.vstack([s, s[:5]])
    assert moments.count == 40
    assert_allclose([moments.mean, moments.std], [both.mean(axis=0), both.std(axis=0)])
    assert_array_equal([moments.low, moments.high], [both.min(axis=0), both.max(axis=0)])
    assert_array_equal(x[:], states())


@pytest.mark.parametrize("method", ["exact", "snapshots", "randomised"])
def test_principal_axes(store, method, monkeypatch):
    monkeypatch.setattr(pca, "method_for", lambda views, count: method)
    offset, weights = np.linspace(2, 4, 26), np.linspace(1, 2, 26)
    views = [Stacked([store(states(0))], 2), Stacked([store(states(1))], 2).head(7)]
    s = np.vstack([stack(states(0), 2), stack(states(1), 2)[:7]])
    _, truth, right = np.linalg.svd((s - offset) * weights, full_matrices=False)
    axes, values = pca.principal_axes(views, offset, weights, 26)
    assert_allclose(values[:26], truth)
    assert_allclose(np.abs(right @ axes), np.eye(26), atol=1e-10)


def test_experiments_of_different_kinds():
    arrays = [states(0), da.from_array(states(1), chunks=7)]
    _, values = pca.principal_axes(arrays, np.zeros(13), np.ones(13), 13)
    assert_allclose(values, np.linalg.svd(np.vstack([states(0), states(1)]), compute_uv=False))


def test_chunks_that_cut_across_a_factorisation_are_not_reshuffled():
    def method(shape, chunks):
        return pca.method_for([Stacked([da.zeros(shape, chunks=chunks)], 1)], 20)

    assert method((200, 10**6), (200, 10**4)) == "snapshots"
    assert method((200, 10**6), (1, 10**6)) == "randomised"
    assert method((10**7, 40), (10**5, 40)) == "exact"
    assert method((10**7, 40), (10**7, 1)) == "randomised"


def test_a_constant_channel_has_no_spread():
    moments = blocks.moments([np.full((41, 13), 0.1), np.full((3, 13), 0.1)])
    assert (moments.mean == 0.1).all()
    assert not moments.std.any()


@pytest.mark.parametrize(("lags", "autoencoder"), [(1, False), (2, True)])
def test_score_of_a_free_run(store, lags, autoencoder):
    model = random_model(n_x=13, n_y=0, lags=lags, autoencoder=autoencoder)
    u, x = np.random.default_rng(2).normal(size=(40, 1)), states()
    score = model.score(Dataset(x=store(x), u=u), warmup=4)
    error = x[4:] - model.simulate(u[4:], x[5 - lags : 5]).x
    assert_allclose(score.x.channel_rmse, np.sqrt(np.mean(error**2, axis=0)))


def test_score_of_transitions(store):
    model = random_model(n_x=13, n_y=0, autoencoder=True, hidden=())
    u, x = np.random.default_rng(2).normal(size=(41, 1)), states()
    after = np.array([model.simulate(u[[k]], x[k]).x[1] for k in range(41)])
    noisy = (after + 0.01 * states(1)).astype("f4").astype("f8")
    score = model.score(Dataset.from_transitions(x=store(x), x_next=store(noisy), u=u))
    ratio = np.linalg.norm(noisy - after, axis=0) / np.sqrt(41) / noisy.std(axis=0)
    assert_allclose(score.x.channel_bfr, 100 * np.maximum(1 - ratio, 0))


def test_a_bad_value_is_located(store):
    bad, u = states(), np.ones((41, 1))
    bad[29, 11] = np.nan
    short = np.zeros((1, 13))  # too short for a step, yet it counts as an experiment
    data = Dataset(x=[short, store(states()), store(bad)], u=[u[:1], u, u])
    where = "x of experiment 2 has NaN at row 29, column 11"
    with pytest.raises(DataError, match=where):
        pyrolpv.fit(data, order=2, n_scheduling=1, lags=3, method="paper")
    data = Dataset(x=[store(states()), store(states()), store(bad)], u=[u, u, u])
    with pytest.raises(DataError, match=where):
        random_model(n_x=13, lags=3).score(data, warmup=5)
    bad[29, 11] = -np.inf
    data = Dataset.from_transitions(x=states(), x_next=store(bad), u=u)
    with pytest.raises(DataError, match="x_next has infinity at row 29, column 11"):
        random_model(n_x=13).score(data)


def test_a_closed_hdf5_file_is_named(tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        data = Dataset(x=file.create_dataset("x", data=states()), u=np.ones(41))
        random_model(n_x=13).score(data)
        assert data.x.id.valid
    with pytest.raises(DataError, match="HDF5 file that holds x is closed"):
        random_model(n_x=13).score(data)


@pytest.mark.parametrize("lags", [1, 3])
def test_a_dask_pass_reads_each_chunk_once(lags):
    reads = []

    def chunk(block_id=None):
        reads.append(block_id)
        return np.ones((5, 4))

    x = da.map_blocks(chunk, chunks=((5,) * 8, (4,) * 3), meta=np.empty((0, 0)))
    blocks.project(Stacked([x], lags), np.zeros(12 * lags), np.ones((12 * lags, 2)))
    blocks.moments([Stacked([x], lags)])
    assert sorted(reads) == sorted(2 * list(np.ndindex(8, 3)))


def test_dask_in_a_process_that_has_not_imported_distributed():
    script = """
import dask.array as da
from pyrolpv.data import blocks
x = da.ones((4, 3))
print(blocks.moments([x, x]).count, x.sum().compute())
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.stdout == "8 12.0\n", result.stderr
