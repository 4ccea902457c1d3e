"""MAT, HDF5 and NumPy files."""

import copy
import shutil
import subprocess
import sys
from decimal import Decimal

import h5py
import matio
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest
import scipy.io
from factories import random_model
from hypothesis import given
from hypothesis import strategies as st
from mat_values import cell, number, struct, timeseries
from matio.utils.matclass import MatlabOpaque
from numpy.testing import assert_allclose, assert_array_equal

import pyrolpv
from pyrolpv import DataError
from pyrolpv.data import disk

RNG = np.random.default_rng(0)
X, U, Y = RNG.normal(size=(13, 4)), RNG.normal(size=(12, 2)), RNG.normal(size=(12, 1))
T = 0.25 * np.arange(12.0)[:, None]


@pytest.fixture(params=["v7", "v7.3"])
def mat(request, tmp_path):
    def save(**variables):
        path = tmp_path / "data.mat"
        matio.save_to_mat(str(path), variables, version=request.param)
        return path

    return save


def assert_holds(data, x=X, u=U, y=Y):
    for found, wanted in ((data.x, x), (data.u, u), (data.y, y)):
        assert_array_equal(found, wanted)


@pytest.mark.parametrize("flips", ["", "x", "uy", "xuy"])
def test_arrays_either_way_round(mat, flips):
    arrays = {key: a.T if key in flips else a for key, a in {"x": X, "u": U, "y": Y}.items()}
    data = pyrolpv.read(mat(**arrays, t=T.T), x="x", u="u", y="y")
    assert_holds(data)
    assert (data.dt, data.u_names) == (0.25, ("u1", "u2"))


def test_more_states_than_samples(mat):
    wide = RNG.normal(size=(100, 12))
    assert_array_equal(pyrolpv.read(mat(X=wide, U=U), x="X", u="U").x, wide.T)
    assert_array_equal(pyrolpv.read(mat(X=wide, time=T), x="X").x, wide.T)


@pytest.mark.parametrize("shape", [(12, 12), (50, 90)])
def test_the_time_axis_is_not_guessed(mat, shape):
    values = RNG.normal(size=shape)
    path = mat(X=values)
    with pytest.raises(DataError, match=r"either side could be time.*'X\.T'"):
        pyrolpv.read(path, x="X")
    assert_array_equal(pyrolpv.read(path, x="X.T").x, values.T)
    assert_array_equal(pyrolpv.read(path, x="X[:, :]").x, values)
    assert_array_equal(pyrolpv.read(path, x="X[2:4, :]").x, values[2:4].T)


def test_structs_and_named_dt(mat):
    path = mat(rig=struct({"log": struct({"X": X, "U": U}), "Y": Y, "Ts": number(0.5)}))
    data = pyrolpv.read(path, x="rig.log.X", u="U", y="rig.y", dt="Ts")
    assert_holds(data)
    assert data.dt == 0.5


def test_cells_and_struct_arrays_are_experiments(mat):
    runs = struct({"u": U, "y": Y, "t": T}, {"u": U[:7].T, "y": Y[:7], "t": T[:7]})
    path = mat(U=cell(U, U[:7]), Y=cell(Y, Y[:7]), runs=runs, three=cell(Y, Y, Y))
    for picks in ({"u": "U", "y": "Y"}, {"u": "runs.u", "y": "runs.y"}):
        first, second = pyrolpv.read(path, **picks).experiments
        assert_array_equal(first.y, Y)
        assert_array_equal(second.u, U[:7])
    one = pyrolpv.read(path, u="runs[1].u", y="runs[1].y")
    assert (one.n_samples, one.dt) == (7, 0.25)
    with pytest.raises(DataError, match="'U' has 2, 'three' has 3"):
        pyrolpv.read(path, u="U", y="three")


def test_structure_with_time(mat):
    logs = struct(
        {"values": U, "label": np.array(["force"])},
        {"values": X[:12].T.reshape(4, 1, 12), "label": np.array([""])},
    )
    path = mat(scope=struct({"time": T, "signals": logs}))
    data = pyrolpv.read(path, u="force", y="scope.signals[1].values")
    assert_array_equal(data.u, U)
    assert_array_equal(data.y, X[:12])
    assert (data.dt, data.u_names) == (0.25, ("force1", "force2"))


def test_timeseries_in_a_simulation_output(mat):
    logged = {
        "u": timeseries(U, Start_=number(0.0), Increment_=number(250.0), units="milliseconds"),
        "y": timeseries(Y.reshape(1, 1, 12), time_first=False, Time_=T),
        "fast": timeseries(2 * T, Start_=number(0.0), Increment_=number(0.125)),
        "hollow": timeseries(np.empty((0, 0)), Time_=T),
    }
    path = mat(out=MatlabOpaque({"Data": struct(logged)}, "Simulink.SimulationOutput"))
    data = pyrolpv.read(path, u="out.u", y="out.y.Data")
    assert_array_equal(np.hstack([data.u, data.y]), np.hstack([U, Y]))
    assert data.dt == 0.25
    with pytest.raises(DataError, match=r"logged at different times.*resample=True"):
        pyrolpv.read(path, u="u", y="fast")
    mixed = pyrolpv.read(path, u="u", y="fast", resample=True, dt=0.125)
    assert_array_equal(mixed.u, np.repeat(U[:6], 2, axis=0))
    assert_allclose(mixed.y, 2 * T)
    with pytest.raises(DataError, match=r"y = out\.hollow\.Data"):
        pyrolpv.read(path, y="hollow")


@pytest.mark.parametrize("is_first", [False, True])
def test_a_streamed_timeseries_has_its_own_order_of_axes(mat, is_first):
    square, series = RNG.normal(size=(12, 12)), timeseries(np.empty((0, 0)), Time_=T)
    storage = {"IsTimeStorageFirst": number(is_first), "Data": square if is_first else square.T}
    series.properties["Storage_"] = MatlabOpaque(storage, "tsdata.StreamingStorage")
    data = pyrolpv.read(mat(level=series), y="level")
    assert_array_equal(data.y, square)
    assert data.dt == 0.25


def test_tables_and_timetables(mat):
    table = pd.DataFrame({"t": T[:, 0], "a": U[:, 0], "b": U[:, 1]})
    times = pd.Index(2 * np.arange(12).astype("timedelta64[s]"), name="Time")
    path = mat(T=table, t=T, TT=pd.DataFrame({"level": Y[:, 0]}, index=times))
    data = pyrolpv.read(path, y="T")
    assert_array_equal(data.y, U)
    assert (data.dt, data.y_names) == (0.25, ("a", "b"))
    assert pyrolpv.read(path, y="TT.level").dt == 2


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("logsout", r"Simulink Dataset.*logsout\{1\}\.Values"),
        ("logsout.speed", "Simulink Dataset"),
        ("z", "complex"),
        ("cube", r"shape \(12, 2, 2\)"),
        ("gain", "single number"),
        ("speed", r"(?s)There is no 'speed'.*cube +12 x 2 x 2.*gain += 3"),
    ],
)
def test_what_is_no_signal(mat, name, message):
    logsout = MatlabOpaque({"Version_": number(3.0)}, "Simulink.SimulationData.Dataset")
    path = mat(logsout=logsout, z=Y * 1j, cube=X[:12].reshape(12, 2, 2), gain=number(3.0))
    with pytest.raises(DataError, match=message):
        pyrolpv.read(path, y=name)


def test_iddata(tmp_path):
    fields = {
        "Domain": "Time",
        "InputData": cell(U, U[:5]),
        "OutputData": cell(Y, Y[:5]),
        "InputName": cell("valve", "pump"),
        "OutputName": cell("level"),
        "Ts": cell(2.0, 2.0),
        "TimeUnit": "minutes",
    }
    path = tmp_path / "z.mat"
    scipy.io.savemat(path, {"z": scipy.io.matlab.MatlabObject(struct(fields), "iddata")})
    data = pyrolpv.read(path)
    assert (data.dt, data.u_names, data.y_names) == (120, ("valve", "pump"), ("level",))
    assert_array_equal(data.experiments[1].u, U[:5])
    assert_array_equal(pyrolpv.read(path, u="pump", y="z.OutputData").experiments[0].u, U[:, 1:])


@pytest.mark.skipif(not shutil.which("octave"), reason="needs Octave")
def test_what_octave_saves(tmp_path):
    formats = ("v4", "v6", "v7", "hdf5", "ascii", "text", "binary")
    saves = "".join(f"save -{name} {name}.mat y;" for name in formats)
    script = f"y = [1 2.5; 3 4; 5 300]; {saves}"
    subprocess.run(
        ["octave", "-qf", "--eval", script], cwd=tmp_path, check=True, capture_output=True
    )
    for name in formats[:5]:
        data = pyrolpv.read(
            tmp_path / f"{name}.mat",
            y=":" if name == "ascii" else "y[:,:]" if name != "hdf5" else "y.value.T",
        )
        assert data.y.tolist() == [[1, 2.5], [3, 4], [5, 300]]
    for name in formats[5:]:
        with pytest.raises(DataError, match="save -v7"):
            pyrolpv.read(tmp_path / f"{name}.mat", y="y")


def test_plain_files_need_no_extra(tmp_path, monkeypatch):
    scipy.io.savemat(tmp_path / "a.mat", {"Y": Y})
    matio.save_to_mat(str(tmp_path / "b.mat"), {"Y": Y, "ts": timeseries(Y, Time_=T)}, "v7")
    matio.save_to_mat(str(tmp_path / "c.mat"), {"Y": Y}, "v7.3")
    np.savez(tmp_path / "d.npz", Y=Y)
    np.savetxt(tmp_path / "e.csv", Y, header="Y")
    for module in ("matio", "h5py", "pandas"):
        monkeypatch.setitem(sys.modules, module, None)
    for name in ("a.mat", "b.mat", "d.npz", "e.csv"):
        assert_array_equal(pyrolpv.read(tmp_path / name, y="Y").y, Y)
    for name, pick in (("b.mat", "ts"), ("c.mat", "Y")):
        with pytest.raises((ImportError, DataError), match=r"pip install .*\[files\]"):
            pyrolpv.read(tmp_path / name, y=pick)


def test_a_file_cut_short(mat):
    path = mat(X=RNG.normal(size=(200, 5)))
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(DataError, match="damaged or cut short"):
        pyrolpv.read(path, x="X")


def test_hdf5_and_numpy(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["run/x"], file["run/u"], file["run/y"] = X, U.T, Y[:, 0]
        file["run/loop"], file.attrs["dt"] = file["run"], 0.5
    data = pyrolpv.read(tmp_path / "a.h5", x="/run/x", u="run.u", y="y", dt="dt")
    assert_holds(data)
    assert data.dt == 0.5
    np.savez_compressed(tmp_path / "b.npz", x=X, u=U, y=Y)
    assert_holds(pyrolpv.read(tmp_path / "b.npz", x="x", u="u", y="y"))
    np.save(tmp_path / "c.npy", np.hstack([T, U, Y]))
    data = pyrolpv.read(tmp_path / "c.npy", u="1:3", y=-1, time=0)
    assert_array_equal(np.hstack([data.u, data.y]), np.hstack([U, Y]))
    assert data.dt == 0.25


@pytest.mark.parametrize("largest", [8, 10**6])
def test_an_array_of_three_axes_is_flattened_as_matlab_does(tmp_path, monkeypatch, largest):
    cube = RNG.normal(size=(2, 3, 4))
    matio.save_to_mat(str(tmp_path / "cube.mat"), {"X": cube}, version="v7.3")
    monkeypatch.setattr(disk, "LARGE_BYTES", largest)
    data = pyrolpv.read(tmp_path / "cube.mat", x="X.T")
    assert isinstance(data.x, disk.DiskArray) == (largest == 8)
    assert_array_equal(data.x[1], cube[..., 1].ravel(order="F"))
    assert_array_equal(data.on_grid(data.x[1])["X"], cube[..., 1])


def test_nothing_is_unpickled(tmp_path):
    np.savez(tmp_path / "a.npz", y=Y, notes=np.array([{"a": 1}]))
    np.save(tmp_path / "b.npy", np.array([{"a": 1}]))
    pd.DataFrame(Y).to_pickle(tmp_path / "c.pkl")
    assert_array_equal(pyrolpv.read(tmp_path / "a.npz", y="y").y, Y)
    for name in ("a.npz", "b.npy", "c.pkl"):
        with pytest.raises(DataError, match="never unpickled"):
            pyrolpv.read(tmp_path / name, y="notes")


@pytest.mark.parametrize("kind", ["h5", "npy", "mat", "mat struct"])
@pytest.mark.parametrize("flipped", [False, True])
def test_a_large_x_stays_on_disk(tmp_path, monkeypatch, kind, flipped):
    monkeypatch.setattr(disk, "LARGE_BYTES", 300)
    stored, path = X.T if flipped else X, tmp_path / f"x.{kind.split()[0]}"
    if kind == "h5":
        with h5py.File(path, "w") as file:
            file.create_dataset("data", data=stored, chunks=(2, 3))
    elif kind == "npy":
        np.save(path, stored)
    else:
        variables = {"data": stored} if kind == "mat" else {"s": struct({"data": stored})}
        matio.save_to_mat(str(path), variables, "v7.3")
    np.savez(tmp_path / "rest.npz", u=U, y=Y)
    files = {"big": path, "rest": tmp_path / "rest.npz"}
    data = pyrolpv.read(files, x="big", u="u", y="y", rows=slice(2, 11))
    assert isinstance(data.x, np.memmap | disk.DiskArray)
    assert_array_equal(copy.deepcopy(data.x), X[2:12])
    model, loaded = random_model(n_x=4, n_u=2), pyrolpv.Dataset(x=X[2:12], u=U[2:11], y=Y[2:11])
    assert model.score(data).x.rmse == pytest.approx(model.score(loaded).x.rmse, rel=1e-12)


@given(
    rows=st.slices(3) | st.integers(-3, 2) | st.lists(st.integers(-3, 2), min_size=1),
    columns=st.slices(5) | st.integers(-5, 4),
)
def test_a_disk_array_indexes_like_numpy(rows, columns):
    view = disk.window(disk.DiskArray.of(X.T), slice(1, 4), slice(2, 12, 2))
    assert_array_equal(view[rows, columns], X[2:12:2, 1:4].T[rows, columns], strict=True)


def test_parquets_decimals_times_of_day_and_nulls(tmp_path):
    k = np.arange(20)
    columns = {
        "time": pa.array(500_000 * k, pa.time64("us")),
        "decimal": pa.array([Decimal(i) / 2 for i in range(20)], pa.decimal128(9, 3)),
        "flag": [None if i == 9 else i % 2 == 1 for i in range(20)],
        "pair": [None if i == 9 else [i / 8, 1.0] for i in range(20)],
        "ragged": [[1.0] * (i % 3) for i in range(20)],
        "words": [["a", "b"]] * 20,
    }
    pyarrow.parquet.write_table(pa.table(columns), path := tmp_path / "log.parquet")
    data = pyrolpv.read(path, u="decimal", y=["flag", "pair"], split=True)
    found = np.vstack([np.c_[run.u, run.y] for run in data.experiments])
    np.testing.assert_array_equal(found, np.c_[k / 2, k % 2, k / 8, np.ones(20)][k != 9])
    assert data.dt == 0.5
    for name in ("ragged", "words"):
        with pytest.raises(pyrolpv.DataError, match="holds no numbers"):
            pyrolpv.read(path, y=name)


def workbook(path, rows, merges=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merges:
        book.active.merge_cells(cells)
    book.save(path)
    return path


def test_a_row_of_a_spreadsheets_errors_is_missing_and_an_empty_one_skipped(tmp_path):
    rows = [["u", "y"], [1, 2], [], [3, 4], ["#DIV/0!"] * 2, [5, 6]]
    path = workbook(tmp_path / "a.xlsx", rows)
    with pytest.raises(pyrolpv.DataError, match="at line 5"):
        pyrolpv.read(path, u="u", y="y")
    with pytest.warns(pyrolpv.DataWarning, match="1 of y"):
        np.testing.assert_array_equal(pyrolpv.read(path, y="y").y[:, 0], [2, 4, np.nan, 6])


@pytest.mark.parametrize("second", [["valve", "level"], ["pump", "height"]])
def test_merged_headings_tell_repeated_names_apart(tmp_path, second):
    rows = [["time", "Tank 1", None, "Tank 2", None], [None, "valve", "level", *second]]
    rows += [[k / 2, k % 3, k / 8, k % 4, k / 4] for k in range(9)]
    path = workbook(tmp_path / "a.xlsx", rows, ["A1:A2", "B1:C1", "D1:E1"])
    names = ["Tank 1 level", "Tank 2 level"] if "level" in second else ["level", "height"]
    data = pyrolpv.read(path, y=names)
    assert (data.y[8].tolist(), data.dt) == ([1, 2], 0.5)
