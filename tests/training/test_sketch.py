"""The coordinates of the shared sketch, against NumPy's SVD, and what they cost."""

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pyrolpv
from pyrolpv import Dataset
from pyrolpv.data.lags import Stacked
from pyrolpv.training.auto.reducing import reduction, sketch
from pyrolpv.training.fitting import task_for


def field(seed, n_s):
    """150 rows with falling singular values, in mixed units and far from zero."""
    rng = np.random.default_rng(seed)
    u = rng.normal(size=150)
    modes = np.c_[np.roll(u, 1), rng.normal(size=(150, 29))] * 0.5 ** np.arange(30)
    return (modes @ rng.normal(size=(30, n_s)) + 50) * 10 ** rng.uniform(-2, 2, n_s), u


@given(st.integers(0, 99), st.sampled_from([6, 40, 400]), st.booleans(), st.booleans())
def test_each_weighting_gets_its_own_principal_coordinates(seed, n_s, narrow, offsets):
    x, u = field(seed, n_s)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sketch, "_CHEAP_ENTRIES", 0 if narrow else 2**22)
        views = reduction.reduce(task_for(Dataset(x=x, u=u), order=3, offsets=offsets), 3)
    assert [view.coordinates.name for view in views[:2]] == ["standardised", "unscaled"]
    for view in views:
        coordinates, c = view.coordinates, view.c[:, :3]
        centred = x - coordinates.offset
        left, values, _ = np.linalg.svd(centred * coordinates.weights, full_matrices=False)
        count = c.shape[1]
        np.testing.assert_allclose(coordinates.singular_values[:count], values[:count], rtol=1e-4)
        expected = np.abs(left * values)[:, :count]
        np.testing.assert_allclose(np.abs(c), expected, atol=1e-3 * values[count - 1])
        np.testing.assert_allclose(view.c, centred @ coordinates.analysis(), atol=1e-9)
        misses = view.c - np.pad(c, [(0, 0), (0, coordinates.rank - count)])
        G, lost = coordinates.metrics["unscaled"]
        direct = np.square(centred - c @ coordinates.synthesis()[:, :count].T).mean(axis=0).sum()
        found = np.vdot(G, misses.T @ misses) / len(c) + lost
        assert found == pytest.approx(direct / x.var(axis=0).sum(), rel=0.02)


@pytest.mark.filterwarnings("ignore::pyrolpv.FitWarning")
@pytest.mark.parametrize(
    "options",
    [
        dict(order=3, n_scheduling=1),
        dict(order=3, n_scheduling=1, projection="autoencoder", stable=True),
        dict(n_scheduling=0),
        dict(order=3, n_scheduling=0, weights=pyrolpv.Weights(state=np.arange(1.0, 1001))),
    ],
)
def test_a_fit_reads_x_four_times(monkeypatch, options):
    u = np.random.default_rng(0).uniform(-0.8, 0.8, (30, 2)).repeat(10, axis=0)
    run, read, sizes = pyrolpv.plants.Burgers(n_points=1_000).simulate(u), Stacked.read, []

    def counted(*arguments):
        block = read(*arguments)
        sizes.append(block.size)
        return block

    monkeypatch.setattr(Stacked, "read", counted)
    pyrolpv.fit(run, lags=1, optimizer=pyrolpv.Search(effort=0.02), progress=False, **options)
    assert sum(sizes) == 4 * run.x.size


def test_dask_gives_the_same_coordinates_with_lags():
    x, u = field(0, 300)
    found = [
        reduction.reduce(task_for(Dataset(x=stored, u=u), order=3, lags=2), 3)[1].c[:, :3]
        for stored in (x, da.from_array(x, chunks=(130, 140)))
    ]
    np.testing.assert_allclose(*np.abs(found), atol=1e-8)
