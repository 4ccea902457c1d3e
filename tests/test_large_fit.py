"""Whole fits to states that are not loaded, and the jobs that are refused."""

import re
import tracemalloc

import dask.array as da
import numpy as np
import pytest
import scipy.signal
from distributed import Client, LocalCluster, get_task_stream
from factories import random_model
from numpy.testing import assert_allclose

import pyrolpv
from matlab_bridge import exceeds_file_limit
from pyrolpv import DataError, Dataset, OptionError
from pyrolpv.data import blocks
from pyrolpv.training import capacity, pca
from pyrolpv.training.fitting import task_for

SHORT = pyrolpv.Adam(epochs=3)
PAPER = {"order": 3, "n_scheduling": 1, "method": "paper", "optimizer": SHORT, "progress": False}
LINEAR = {"order": 3, "n_scheduling": 0, "optimizer": pyrolpv.Search(effort=0.2), "progress": False}


@pytest.fixture(scope="module")
def run():
    u = np.random.default_rng(0).uniform(-0.8, 0.8, (30, 2)).repeat(10, axis=0)
    return pyrolpv.plants.Burgers(n_points=1_200).simulate(u)


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    # Even without a dashboard the scheduler serves HTTP, by default on the fixed port 8787.
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, scheduler_kwargs=quiet, **options
        ) as cluster,
        Client(cluster) as connected,
    ):
        yield connected


def peak_bytes(function):
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def unreadable(rows, columns):
    def refuse():
        raise AssertionError("x was read")

    x = da.map_blocks(refuse, chunks=((rows,), (columns,)), meta=np.empty((0, 0)))
    return Dataset(x=x, u=np.ones(rows))


@pytest.mark.parametrize("options", [PAPER | {"lags": 2}, LINEAR], ids=["paper", "default"])
def test_a_cluster_gets_the_result_of_memory(client, run, options):
    data = Dataset(x=da.from_array(run.x, chunks=(151, 600)), u=run.u, y=run.y, dt=run.dt)
    with get_task_stream(client) as fitting:
        model = pyrolpv.fit(data, **options)
    with get_task_stream(client) as scoring:
        score = model.score(data)
    assert len({task["worker"] for task in fitting.data}) == 2
    assert scoring.data
    expected = pyrolpv.fit(run, **options)
    assert_allclose(model.projection.singular_values[:3], expected.projection.singular_values[:3])
    assert_allclose(model.simulate(run.u).x, expected.simulate(run.u).x, atol=1e-3)
    assert_allclose(score.x.channel_rmse, expected.score(run).x.channel_rmse, atol=1e-3)


def test_the_randomised_method_on_a_cluster(client, run, monkeypatch):
    monkeypatch.setattr(pca, "method_for", lambda views, count: "randomised")
    x = da.from_array(run.x, chunks=(100, -1))
    axes, _ = pca.principal_axes([x], np.zeros(1_200), np.ones(1_200), 4)
    right = np.linalg.svd(run.x, full_matrices=False)[2]
    assert_allclose(np.abs(right[:4] @ axes), np.eye(4), atol=1e-8)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_large_basis_travels_without_a_warning(client):
    result = blocks.project(
        da.ones((4, 200_000), chunks=-1), np.zeros(200_000), np.ones((200_000, 8))
    )
    assert (result == 200_000).all()


def test_a_worker_locates_a_nan(client, run):
    x = run.x.copy()
    x[200, 700] = np.nan
    with pytest.raises(DataError, match="x has NaN at row 200, column 700"):
        pyrolpv.fit(Dataset(x=da.from_array(x, chunks=(151, 600)), u=run.u), **PAPER)


@pytest.fixture(scope="module")
def wide(run, tmp_path_factory):
    """301 snapshots of 60,000 states in float32, of full rank."""
    path, rng = tmp_path_factory.mktemp("wide") / "x.npy", np.random.default_rng(1)
    x = run.x.astype("f4").repeat(50, axis=1)
    np.save(path, x + 1e-4 * rng.random(x.shape, dtype="f4"))
    return Dataset(x=np.load(path, mmap_mode="r"), u=run.u, y=run.y)


AUTOENCODER = PAPER | {"projection": pyrolpv.Autoencoder(optimizer=SHORT)}


@pytest.mark.parametrize(
    "options", [PAPER, AUTOENCODER, LINEAR], ids=["paper", "networks", "default"]
)
def test_no_copy_of_the_data_and_no_less_than_the_estimate(run, wide, options):
    pyrolpv.fit(run, **options).score(run)  # Imports and compilation are not to count.
    peak = peak_bytes(lambda: pyrolpv.fit(wide, **options).score(wide))
    assert capacity.bytes_needed(task_for(wide, **options), 3) < peak < 8 * wide.x.size * 0.7


def test_showing_a_score_reads_little(wide):
    model = random_model(n_x=60_000, n_u=2, n_y=0, autoencoder=True)
    score = model.score(wide)
    score.plot()
    assert peak_bytes(lambda: (score.plot(), score.runs[0].plot(wide))) < 0.2 * wide.x.nbytes
    assert len(f"{wide}{model}{score}{score.runs}") < 2_000


def test_a_model_too_large_for_its_file_is_refused_unread():
    data = unreadable(200, 20_000_000)
    assert "20,000,000 states" in repr(data)
    with pytest.raises(OptionError, match=r"\.mat file.* order of at most 13 or fewer states"):
        pyrolpv.fit(data, order=14)
    assert [exceeds_file_limit(20_000_000, order) for order in (13, 14)] == [False, True]
    with pytest.raises(OptionError, match="order of at most 6 or fewer lags"):
        pyrolpv.fit(data, order=7, lags=2)
    with pytest.raises(OptionError, match="Use autoencoder layers of width at most 10"):
        pyrolpv.fit(
            data, order=3, projection=pyrolpv.Autoencoder(decoder=pyrolpv.Layers(widths=32))
        )


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_a_job_too_large_for_memory_is_refused_with_an_order_that_passes(method, monkeypatch):
    monkeypatch.setattr(capacity, "memory_limit", lambda: 4 * 10**9)
    data = unreadable(200, 4_000_000)
    with pytest.raises(OptionError, match="can have 4 GB") as refusal:
        pyrolpv.fit(data, order=60, n_scheduling=1, method=method)
    most = int(re.search(r"order of at most (\d+)", str(refusal.value))[1])
    assert task_for(data, order=most, n_scheduling=1, method=method).order == most
    with pytest.raises(OptionError, match="of memory"):
        task_for(data, order=most + 1, n_scheduling=1, method=method)


def test_an_open_order_counts_as_the_largest_that_is_tried(monkeypatch):
    monkeypatch.setattr(capacity, "memory_limit", lambda: 4 * 10**9)
    with pytest.raises(OptionError, match=r"left open \(up to 20\).* order of at most 18 "):
        pyrolpv.fit(unreadable(200, 4_000_000))


@pytest.mark.parametrize(
    ("line", "files"),
    [
        ("0::/job/step", {"job/step/memory.max": "max", "job/memory.max": "123456"}),
        ("4:memory:/docker/abc", {"memory/memory.limit_in_bytes": "123456"}),
    ],
)
def test_the_limit_of_a_container_counts(line, files, tmp_path, monkeypatch):
    monkeypatch.setattr(capacity, "_GROUPS", tmp_path)
    monkeypatch.setattr(capacity, "_OWN_GROUPS", tmp_path / "own")
    for name, text in (files | {"own": f"7:cpu:/other\n{line}"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert capacity.memory_limit() == 123456


def test_states_on_disk_without_outputs_are_fitted(tmp_path):
    u = np.random.default_rng(0).uniform(-1, 1, 70).repeat(10)
    np.save(tmp_path / "x.npy", np.outer(scipy.signal.lfilter([0, 0.1], [1, -0.9], u), [1, 2, 3]))
    data = Dataset(x=np.load(tmp_path / "x.npy", mmap_mode="r"), u=u)
    model = pyrolpv.fit(data, **LINEAR | {"order": 1})
    assert model.frozen().poles() == pytest.approx([0.9])
