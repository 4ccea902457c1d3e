"""The files of rigs and simulators, written here in their makers' layouts."""

import datetime

import h5py
import matio
import nptdms
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from mat_values import cell, number, struct, timeseries
from matio.utils.matclass import MatlabOpaque
from numpy.testing import assert_allclose, assert_array_equal

import pyrolpv
from pyrolpv import DataError, DataWarning

pytestmark = pytest.mark.filterwarnings("error::pyrolpv.DataWarning")

K = np.arange(12.0)
U, Y = K % 3, 2 + K / 8


def check(data, dt):
    assert_array_equal(data.u[:, 0], U)
    assert_array_equal(data.y[:, 0], Y)
    assert data.dt == dt


@pytest.fixture
def text(tmp_path):
    def write(lines, name="file.csv"):
        (tmp_path / name).write_text("\n".join(lines) + "\n")
        return tmp_path / name

    return write


def lvm(layout, segments=((0, 12, 0.0),), step="0.010000", absolute=False):
    lines = ["LabVIEW Measurement\t", "Decimal_Separator\t.", f"X_Columns\t{layout}"]
    lines += ["Date\t2030/01/02", "Time\t09:00:00", "***End_of_Header***\t"]
    gap = "\t\t" if layout == "Multi" else "\t"
    for first, last, start in segments:
        settings = {"Samples": last - first, "Date": "2030/01/02", "X_Dimension": "Time"}
        settings |= {"Time": f"10:00:{start * absolute:09.6f}", "X0": start * (not absolute)}
        lines += ["\t", "Channels\t2"]
        lines += [f"{key}\t{v}{gap}{v}\t" for key, v in (settings | {"Delta_X": step}).items()]
        lines += ["***End_of_Header***\t\t\t"]
        lines += ["X_Value\tdrive\t" + "X_Value\t" * (layout == "Multi") + "level\tComment"]
        for k in range(first, last):
            t = "" if layout == "No" else f"{start + (k - first) * float(step):.6f}"
            note = "\tvalve 2, stuck" * (k == 3)
            lines.append(f"{t}\t{U[k]:.6f}\t" + f"{t}\t" * (layout == "Multi") + f"{Y[k]}{note}")
    return lines


@pytest.mark.parametrize("layout", ["One", "No", "Multi"])
@pytest.mark.parametrize("absolute", [False, True])
def test_labview(text, layout, absolute):
    whole = lvm(layout, [(0, 5, 0.0), (5, 12, 0.05)], absolute=absolute)
    for lines in (lvm(layout), whole, [line.replace(".", ",") for line in whole]):
        check(pyrolpv.read(text(lines), u="drive", y="level"), 0.01)
    check(pyrolpv.read(text(whole), u=1, y=3 if layout == "Multi" else 2, split=True), 0.01)
    path = text(lvm(layout, [(0, 5, 0.0), (5, 12, 3.0)], absolute=absolute))
    assert list(map(len, pyrolpv.read(path, y="level", split=True).experiments)) == [5, 7]
    with pytest.warns(DataWarning, match="goes from 0.04 to 3 at line"):
        pyrolpv.read(path, y="level")


def test_labview_with_commas_without_a_step_and_with_a_broken_row(text):
    commas = [line.replace("\t", ",") for line in lvm("One")]
    check(pyrolpv.read(text([*commas, "end of test"]), u="drive", y="level"), 0.01)
    check(pyrolpv.read(text(lvm("No", step="1.000000")), u="drive", y="level"), None)
    with pytest.raises(DataError, match="neither a header nor a row"):
        pyrolpv.read(text([*lvm("One"), "0.12x\t1\t2"]), y="level")


def waveforms(layout, fast, slow, segments=1, **settings):
    """The channels "slow" and "fast", of which each is (step, samples in a segment)."""
    gap = "\t\t" if layout == "Multi" else "\t"
    lines = ["LabVIEW Measurement\t", f"X_Columns\t{layout}", "***End_of_Header***"]
    for segment in range(segments):
        start = segment * fast[0] * fast[1]
        header = {"Samples": (slow[1], fast[1]), "X0": (start, start)}
        header |= {"Delta_X": (slow[0], fast[0]), "Date": ("2030/01/02",) * 2} | settings
        lines += [f"{key}\t{a}{gap}{b}" for key, (a, b) in header.items()]
        lines += ["X_Value\tslow\t" + "X_Value\t" * (layout == "Multi") + "fast\tComment"]
        for k in range(fast[1]):
            a, b = (f"{start + k * step:f}" * (k < count) for step, count in (slow, fast))
            lines.append(
                "\t".join(
                    {
                        "Multi": (a, a, b, b),
                        "One": (a if slow[1] == fast[1] else b, a, b),
                        "No": ("", a, b),
                    }[layout]
                )
            )
    return lines


@pytest.mark.parametrize("layout", ["One", "No", "Multi"])
def test_labviews_channels_keep_their_own_times(text, layout):
    """Each value is the time at which it was taken."""
    picks = {"y": ["slow", "fast"]}
    path = text(waveforms(layout, (0.01, 8), (0.02, 4), segments=3))
    with pytest.raises(DataError, match="different times"):
        pyrolpv.read(path, **picks)
    assert pyrolpv.read(path, y="slow").dt == 0.02
    assert_allclose(pyrolpv.read(path, **picks, resample=True, dt=0.02).y, np.c_[K, K] / 50)
    with pytest.warns(DataWarning, match="different times"):
        pyrolpv.read(text(waveforms(layout, (0.01, 8), (0.02, 8))), **picks)
    late = text(waveforms(layout, (0.01, 8), (0.01, 8), Time=("10:00:00.02", "10:00:00")))
    with pytest.warns(DataWarning, match="different times"):
        pyrolpv.read(late, **picks)
    assert_allclose(np.diff(pyrolpv.read(late, **picks, resample=True, dt=0.01).y), 0.02)
    close = waveforms(layout, (0.01, 8), (0.01, 8), Time=("10:00:00.002", "10:00:00"))
    assert pyrolpv.read(text(close), **picks).dt == 0.01
    in_ms = waveforms(layout, (1, 8), (1, 8), X_Unit_Label=("ms", "ms"))
    assert pyrolpv.read(text(in_ms), **picks).dt == 0.001


def test_labviews_special_blocks_and_a_change_of_unit(text):
    lines = lvm("No")
    special = ["***Start_Special***", "Packet_Notes", "\t7\t7", "***End_Special***"]
    check(pyrolpv.read(text(lines[:-4] + special + lines[-4:]), u="drive", y="level"), 0.01)
    with pytest.raises(DataError, match="units change at line 26"):
        pyrolpv.read(text([*lines[:-4], "Y_Unit_Label\tV\tmm", *lines[-4:]]), y="level")


ROWS = [f"{k / 500 - 0.01:.4e},{u},{y}" for k, u, y in zip(K, U, Y, strict=True)]
SETTINGS = ["Record Length,12", "Sample Interval,2e-3", "Source,CH{}", ",", "Probe Atten,10"]
SCOPES = {
    "Rigol": ["X,CH1,CH2,Start,Increment,", "Sequence,Volt,Volt,-1.0e-02,2.0e-03"]
    + [f"{k:.0f},{u},{y}," for k, u, y in zip(K, U, Y, strict=True)],
    "Rigol memory": ["CH1,CH2,t0 =-1.0e-02, tInc = 2.0e-03,"]
    + [f"{u},{y},," for u, y in zip(U, Y, strict=True)],
    "older Rigol": [",CH1,CH2", "Second,Volt,Volt", *ROWS],
    "Keysight": ["x-axis,CH1,CH2", "second,Volt,Volt", *ROWS],
    "settings as wide as the table": ["Scale,0.1,2", "Position,-3,4.5", "TIME,CH1,CH2", *ROWS],
    "Tektronix": [
        f"{setting.format(1)},,{k / 500},{u},,{setting.format(2)},,{k / 500},{y},"
        for setting, k, u, y in zip(SETTINGS + [","] * 7, K, U, Y, strict=True)
    ],
}


@pytest.mark.parametrize("make", SCOPES)
def test_oscilloscopes(text, make):
    check(pyrolpv.read(text(SCOPES[make]), u="CH1", y="CH2"), 0.002)
    resaved = ["Test 4", *(" " + line.replace(",", ";").replace(".", ",") for line in SCOPES[make])]
    check(pyrolpv.read(text(resaved), u="CH1", y="CH2"), 0.002)


def test_a_given_dt_outranks_a_tektronix_clock(text):
    with pytest.warns(DataWarning, match="has a step of 0.002 s"):
        check(pyrolpv.read(text(SCOPES["Tektronix"]), u=4, y=10, dt=1), 1)


def test_neither_settings_nor_units_become_names(text):
    lines = ["Maximum,1.88,5.12", "Time (s),Voltage,Voltage", *ROWS]
    assert pyrolpv.read(text(lines), y=2).y_names == ("Voltage",)
    assert pyrolpv.read(text(SCOPES["older Rigol"]), y=2).y_names == ("CH2",)


@pytest.mark.parametrize(
    ("line", "message"),
    [("version https://git-lfs.github.com/spec/v1", "git lfs pull"), ("<!DOCTYPE html>", "raw")],
)
def test_what_stands_in_for_a_file(text, line, message):
    for name in ("a.csv", "a.mat"):
        with pytest.raises(DataError, match=message):
            pyrolpv.read(text([line, "size 123456"], name), y=0)


def test_dspace(tmp_path):
    def channel(path, name, values, axis):
        return {"Name": name, "Path": f"Model Root/{path}", "Data": values, "XIndex": axis}

    X = struct({"Data": 25e3 * K, "Unit": "µs"}, {"Data": 0.05 * K[:6], "Unit": "s"})
    channels = struct(
        channel("drive", "Out1", U, 1),
        channel("Tank", "level", Y, 1),
        channel("a/flow", "In1", -K[:6], 2),
        channel("b/flow", "In1", K[:6], 2),
    )
    path = tmp_path / "rec.mat"
    scipy.io.savemat(path, {"rec": {"X": X, "Y": channels}})
    check(pyrolpv.read(path, u="drive", y="level"), 0.025)
    check(pyrolpv.read(path, u="Y[0].Data", y="rec.Y[1].Data"), 0.025)
    with pytest.warns(DataWarning, match="has a step of 0.025 s"):
        check(pyrolpv.read(path, u="drive", y="level", dt=1), 1)
    with pytest.raises(DataError, match="different times"):
        pyrolpv.read(path, y="rec.Y")
    data = pyrolpv.read(path, y="rec.Y", resample=True, dt=0.05)
    assert data.y_names == ("drive", "level", "a/flow/In1", "b/flow/In1")
    assert_allclose(data.y, np.c_[U[::2], Y[::2], -K[:6], K[:6]])


def test_named_entries_may_be_channels(tmp_path):
    log = struct({"name": "drive", "data": U}, {"name": "level", "data": Y})
    scipy.io.savemat(tmp_path / "a.mat", {"log": log})
    check(pyrolpv.read(tmp_path / "a.mat", u="drive", y="level"), None)
    with pytest.warns(DataWarning, match="drive, level, and were taken for experiments"):
        pyrolpv.read(tmp_path / "a.mat", y="log.data")


@pytest.mark.parametrize("storage", ["binTrans", "binNormal"])
def test_modelica(tmp_path, storage):
    def stored(matrix):
        return matrix.T if storage == "binTrans" else matrix

    names = ["Time", "drive", "tank.level", "tank.fall", "tank.area"]
    rows = np.c_[K / 10, U, Y]
    # An event between two samples, one on a sample, and the last row twice.
    rows = np.insert(rows, [4, 4, 7, 12], [[0.34, 9, 9], [0.34, 8, 8], [0.7, 7, 7], rows[-1]], 0)
    letters = stored(np.array([list(name.ljust(12)) for name in names]))
    file = {
        "Aclass": ["Atrajectory", "1.1", "", storage],
        "name": ["".join(row) for row in letters],
        "dataInfo": stored(np.array([[0, 1], [2, 2], [2, 3], [2, -3], [1, 2]], "i4")),
        "data_1": stored(np.array([[0, 0.25], [1.1, 0.25]])),
        "data_2": stored(rows.astype(np.float32)),
    }
    scipy.io.savemat(tmp_path / "r.mat", file, format="4")
    check(pyrolpv.read(tmp_path / "r.mat", u="drive", y="level"), 0.1)
    assert_array_equal(pyrolpv.read(tmp_path / "r.mat", y="tank").y, np.c_[Y, -Y])
    assert pyrolpv.read(tmp_path / "r.mat", y="data_2[:, :]", time=False, dt="area").dt == 0.25


def test_a_simulators_last_instant_counts_once(text):
    check(pyrolpv.read(text(["time,u,y", *ROWS, ROWS[-1]]), u="u", y="y"), 0.002)


def dataset(*elements):
    storage = MatlabOpaque({"any": struct({"Elements": cell(*elements)})}, "Simulink.Storage")
    return MatlabOpaque({"any": struct({"Storage": storage})}, "Simulink.SimulationData.Dataset")


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_logsout(tmp_path, version):
    def logged(name, values):
        properties = {"Name": np.array([name]), "Values": values}
        return MatlabOpaque(properties, "Simulink.SimulationData.Signal")

    def series(values):
        return timeseries(values[:, None], Time_=K[:, None] / 100)

    bus = struct({"level": series(Y), "flow": series(-K)})
    twins = [logged("gain", series(K)), logged("gain", series(2 * K))]
    logs = dataset(logged("<drive>", series(U)), logged("tank", bus), *twins)
    matio.save_to_mat(str(tmp_path / "a.mat"), {"logsout": logs}, version)
    check(pyrolpv.read(tmp_path / "a.mat", u="drive", y="tank.level"), 0.01)
    data = pyrolpv.read(tmp_path / "a.mat", y="logsout")
    assert (len(data.experiments), data.y_names[-2:]) == (1, ("gain_3", "gain_4"))


def test_a_dataset_streamed_to_its_file(tmp_path):
    def logged(block, stream):
        attributes = struct({"ClassName": np.array(["double"]), "Complexity": number(False)})
        values = {"LeafMarker": number(0.0), "DataR2": number(stream), "TimeR2": number(0.0)}
        values |= {"TimeUnits": struct({"Value": np.array(["seconds"])})}
        values |= {"SignalAttributes": attributes}
        return struct({"BlockPath": cell(np.array([f"rig/{block}"])), "Values": struct(values)})

    path = tmp_path / "a.mat"
    logs = dataset(logged("drive", 1.0), logged("level", 2.0), logged("lost", 3.0))
    matio.save_to_mat(str(path), {"data": logs}, "v7.3")
    with h5py.File(path, "a") as file:
        for index, values in enumerate([K / 100, U, Y]):
            group = file.create_group(f"#sigstream#/{index}")
            group["#data#"], group["#length#"], group["#sampleSize#"] = values.view("u1"), [12], [8]
    check(pyrolpv.read(path, u="drive", y="level"), 0.01)
    with pytest.raises(DataError, match="streamed signal"):
        pyrolpv.read(path, y="lost")


def test_tdms(tmp_path):
    def channel(name, values, start):
        stated = {
            "wf_increment": 0.02,
            "wf_start_time": np.datetime64(f"2030-01-01T10:00:0{start}"),
        }
        return nptdms.ChannelObject("rig", name, values, stated)

    path = tmp_path / "a.tdms"
    with nptdms.TdmsWriter(path) as file:
        file.write_segment([channel("drive", U, 0), channel("level", Y, 0), channel("late", Y, 1)])
    check(pyrolpv.read(path, u="drive", y="rig.level"), 0.02)
    with pytest.raises(DataError, match="different times"):
        pyrolpv.read(path, u="drive", y="late")
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(DataError, match="cut short"):
        pyrolpv.read(path, y="level")


def test_spreadsheets(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "a.xlsx"
    start = datetime.datetime(2030, 1, 1, 23, 59, 58)
    rows = [[start + datetime.timedelta(seconds=k / 2), U[k], Y[k], "a; b"] for k in range(12)]
    for row in [["Tank 2, step test"], [], ["stamp", "drive", "level (m)", "note"], *rows]:
        book.active.append(row)
    book.create_sheet("Notes").append(["No numbers here"])
    book.save(path)
    check(pyrolpv.read(path, u="drive", y="level"), 0.5)
    second = book.create_sheet("Second")
    for row in [[None, "t (ms)", "level"], *([None, 20 * k, -k] for k in range(12))]:
        second.append(row)
    book.active["C6"] = None
    book.save(path)
    data = pyrolpv.read(path, y="Second.level")
    assert (data.y[:, 0].tolist(), data.dt) == ((-K).tolist(), 0.02)
    with pytest.raises(DataError, match="an empty cell at line 6"):
        pyrolpv.read(path, x="Sheet.level")


def test_parquet(tmp_path):
    path = tmp_path / "a.parquet"
    index = pd.date_range("2030-03-31 01:59:59", periods=12, freq="250ms", tz="Europe/Berlin")
    table = pd.DataFrame(
        {"drive": pd.array(U, "Int64"), "level": Y, "x": list(np.c_[K, -K])}, index
    )
    table.to_parquet(path)
    data = pyrolpv.read(path, x="x", u=0, y="level")
    check(data, 0.25)
    assert_array_equal(data.x, np.c_[K, -K])
    table.drop(index[5]).to_parquet(path)
    with pytest.raises(DataError, match="at row 5"):
        pyrolpv.read(path, y="level")
    table = table.reset_index(drop=True)
    for changed in (table.drop(5), table.sample(frac=1, random_state=0), pd.concat([table] * 3)):
        changed.to_parquet(path)
        with pytest.warns(DataWarning, match="index jumps at row"):
            pyrolpv.read(path, y="level")


def test_snapshots_of_a_field(tmp_path):
    field = np.random.default_rng(0).normal(size=(12, 3, 4))
    np.savez(tmp_path / "a.npz", X=field, u=U)
    scipy.io.savemat(tmp_path / "a.mat", {"X": np.moveaxis(field, 0, 2)})
    with pytest.raises(DataError, match=r"pick 'X\[:, :\]' if the first axis is time"):
        pyrolpv.read(tmp_path / "a.npz", x="X", u="u")
    assert_array_equal(pyrolpv.read(tmp_path / "a.npz", x="X[:, :]").x, field.reshape(12, -1))
    by_columns = np.array([snapshot.ravel(order="F") for snapshot in field])
    assert_array_equal(pyrolpv.read(tmp_path / "a.mat", x="X.T").x, by_columns)


@pytest.mark.parametrize(
    ("segments", "message"),
    [
        ([[(0.1, 0), (1.0, 0)]], "differ in their index or their times"),
        ([[(1.0, 0), (1.0, 10)]], "differ in their index or their times"),
        ([[(0.01, 0)] * 2, [(0.1, 0)] * 2], "changes between the file's segments"),
    ],
)
def test_tdms_waveforms_on_other_clocks_are_not_paired_in_silence(tmp_path, segments, message):
    with nptdms.TdmsWriter(tmp_path / "a.tdms") as writer:
        for clocks in segments:
            stated = [{"wf_increment": a, "wf_start_offset": float(b)} for a, b in clocks]
            channels = zip("uy", (U, Y), stated, strict=True)
            writer.write_segment([nptdms.ChannelObject("rig", *each) for each in channels])
    with pytest.warns(DataWarning, match=message):
        pyrolpv.read(tmp_path / "a.tdms", u="u", y="y")
