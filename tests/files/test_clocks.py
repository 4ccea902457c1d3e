"""Which column is the time, and in what unit."""

from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import pyrolpv
from pyrolpv import DataError, Dataset, DataWarning

pytestmark = pytest.mark.filterwarnings("error::pyrolpv.DataWarning")

K = np.arange(20)
GAP = K / 10 + 50 * (K > 9)


@pytest.fixture
def read(tmp_path):
    def read(name, t, **options):
        rows = "".join(f"{time:.10g},{k % 3}.5,{k % 7 / 8}\n" for k, time in enumerate(t))
        (tmp_path / "log.csv").write_text(f"{name},u,y\n{rows}")
        return pyrolpv.read(tmp_path / "log.csv", **{"u": "u", "y": "y"} | options)

    return read


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("Seconds", 1),
        ("sim_time", 1),
        ("HostTime", 1),
        ("Elapsed (s)", 1),
        ("millis", 1e-3),
        ("uptime_us", 1e-6),
        ("Dauer [min]", 60),
        ("ms_elapsed", 1e-3),
        ("timeMS", 1e-3),
        ("Time (ms) rel", 1e-3),
        ("hours_run", 3600),
    ],
)
def test_a_time_is_known_by_its_unit_or_a_word(read, name, unit):
    assert read(name, K / 10 / unit).dt == pytest.approx(0.1)
    assert len(read(name, GAP / unit, split=True).experiments) == 2
    for t, options in ((GAP, {}), (GAP, {"dt": 0.1}), (K[::-1] / 10, {}), (K**2 / 100, {})):
        with pytest.warns(DataWarning, match="seems to be the time"):
            data = read(name, t / unit, **options)
        assert (data.n_samples, data.dt) == (20, options.get("dt"))


@pytest.mark.parametrize("name", ["X_Value", "x_d", "frame"])
def test_a_column_that_only_acts_like_a_clock_is_named_and_not_used(read, name):
    with pytest.warns(DataWarning, match=f"pass time='{name}'"):
        assert read(name, K / 10).dt is None
    with pytest.warns(DataWarning, match="jumps at row 10"):
        read(name, K + 3 * (K > 9), dt=0.1)
    assert read(name, K / 10, dt=0.2).dt == 0.2
    assert read(name, K).dt is read(name, GAP, time=False).dt is None


@pytest.mark.parametrize(
    ("name", "values"),
    [("position (mm)", GAP), ("lap time (s)", K % 3), ("angle", K % 7 / 7), ("level", K**0.5)],
)
def test_signals_are_left_in_peace(read, name, values):
    assert read(name, values).dt is None


def test_an_unknown_unit_and_rival_times(read, tmp_path):
    with pytest.warns(DataWarning, match="another unit"):
        read("time_years", K / 12)
    np.savez(tmp_path / "a.npz", time_est=K / 100, time_val=K / 50, y=K % 3)
    with pytest.warns(DataWarning, match="neither was used"):
        assert pyrolpv.read(tmp_path / "a.npz", y="y").dt is None
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["time"], file["y"] = K / 2, K % 3
        file["time"].attrs["units"] = "hours since 2030-01-01"
    assert pyrolpv.read(tmp_path / "a.h5", y="y").dt == 1800


def test_a_time_in_a_matrix_or_among_the_picks(read, tmp_path):
    np.save(tmp_path / "a.npy", np.c_[GAP, K % 3])
    with pytest.warns(DataWarning, match=r"pass time='data\[:, 0\]'"):
        pyrolpv.read(tmp_path / "a.npy", y="data[:, 1]")
    with pytest.raises(DataError, match="at row 10"):
        pyrolpv.read(tmp_path / "a.npy", y="data[:, 1]", time="data[:, 0]")
    with pytest.warns(DataWarning, match="was picked as a signal"):
        read("Seconds", K / 10, u=None, y="*")


@pytest.mark.parametrize(("name", "t"), [("timestamp", 2e7 + 1e4 * K), ("time", 1200 + 10 * K)])
def test_ticks_without_a_unit(read, name, t):
    with pytest.warns(DataWarning, match="has no unit, so its step of 10+ was taken") as seen:
        read(name, t)
    assert seen[0].filename == __file__
    assert read(name, t, dt=0.01).dt == 0.01
    assert read(f"{name}_ms", t).dt == (t[1] - t[0]) / 1000


INDEXES = [
    pd.date_range("2030-01-01", periods=20, freq="250ms"),
    pd.date_range("2030-01-01", periods=20, freq="250ms", tz="Asia/Tokyo"),
    pd.period_range("2030-01-01", periods=20, freq="250ms"),
    pd.Index([f"2030-01-01T00:00:{k / 4:05.2f}" for k in K]),
    pd.MultiIndex.from_arrays([K // 20, K / 4], names=["run", "time"]),
    pd.to_timedelta(K / 4, "s"),
    pd.Index(K / 4, name="time"),
    pd.Index(250 * K, name="t_ms"),
    pd.RangeIndex(20),
]


@pytest.mark.parametrize("index", INDEXES, ids=lambda index: f"{index.dtype} {index.name}")
def test_a_tables_index(index):
    table, dt = (
        pd.DataFrame({"u": K % 3, "y": K / 8}, index),
        None if index is INDEXES[-1] else 0.25,
    )
    assert Dataset(u=table.u, y=table.y).dt == dt
    assert Dataset(x=table, u=table.u.iloc[:-1]).dt == dt
    assert Dataset(y=[table.iloc[:8], table.iloc[12:]]).dt == dt
    shuffled = table.sample(frac=1, random_state=0)
    assert Dataset.from_transitions(x=shuffled, x_next=shuffled).dt is None
    for message, u, y in [
        ("jumps at row 5", None, table.y.drop(index[5:9])),
        ("jumps at row 20", None, pd.concat([table, table])),
        ("not in rising order", None, shuffled),
        ("differ in their index", table.u, table.y.iloc[::-1]),
    ]:
        with pytest.warns(DataWarning, match=message):
            Dataset(u=u, y=y)


def test_odd_indexes():
    assert Dataset(y=pd.Series(K, K > 3)).dt is Dataset(y=pd.Series(K, list("abcd" * 5))).dt is None
    assert Dataset(y=pd.Series(K, pd.date_range("2030", periods=20, freq="100ns"))).dt == 1e-7


def test_a_given_dt_outranks_the_index_and_experiments_must_agree():
    table = pd.Series(K / 8, INDEXES[0])
    with pytest.warns(DataWarning, match="dt is 0.1 s, which was kept"):
        assert Dataset(y=table, dt=0.1).dt == 0.1
    with pytest.warns(DataWarning, match="another has 0.25 s"):
        assert Dataset(y=[table, table.iloc[::2]]).dt is None


def test_fields_are_not_taken_for_experiments_in_silence():
    t, across, down = np.ogrid[:6:60j, :3:20j, :3:16j]
    field = np.sin(t + across) * np.cos(down)
    for signals in ({"x": field, "u": np.ones(60)}, {"x": field.reshape(60, 20, 4, 4)}):
        with pytest.raises(DataError, match=r"x\.reshape\(len\(x\), -1\)"):
            Dataset(**signals)
    with pytest.warns(DataWarning, match="its first axis looks like time"):
        Dataset(x=field)
    runs = np.random.default_rng(0).normal(size=(60, 1, 16)) * 0.9 ** np.arange(20)[:, None]
    assert len(Dataset(x=runs).experiments) == len(Dataset(x=list(field)).experiments) == 60


@pytest.mark.parametrize("step", [1, 100, 250])
def test_whole_nanoseconds_keep_their_digits(tmp_path, step):
    stamps, y = 1_900_000_000_000_000_000 + step * K, K % 3
    dates = pd.to_datetime(stamps)
    pd.DataFrame({"time_ns": stamps, "y": y}).to_csv(tmp_path / "a.csv", index=False)
    pd.DataFrame({"time": dates, "y": y}).to_csv(tmp_path / "b.csv", index=False)
    pd.DataFrame({"time": dates, "y": y}).to_parquet(tmp_path / "c.parquet")
    np.savez(tmp_path / "d.npz", time_ns=stamps.astype(np.uint64), y=y)
    found = [pyrolpv.read(path, y="y").dt for path in tmp_path.iterdir()]
    found += [Dataset(y=pd.Series(y, index)).dt for index in (dates, pd.Index(stamps, name="t_ns"))]
    assert found == pytest.approx([step * 1e-9] * 6, rel=1e-5)
    assert pyrolpv.read({"u": tmp_path / "a.csv", "y": tmp_path / "b.csv"}).n_samples == 20


@pytest.mark.parametrize("wall", [K / 250, K // 5], ids=["fast", "whole seconds"])
def test_a_simulations_clock_wins_over_the_wall_clock(tmp_path, wall):
    path, dates = tmp_path / "log.csv", pd.to_datetime(1.9e9 + wall, unit="s").round("ms")
    pd.DataFrame({"timestamp": dates, "sim_time": K / 50, "y": K % 3}).to_csv(path, index=False)
    assert pyrolpv.read(path, y="y").dt == 0.02
    table = {"timestamp": 1.9e9 + K / 4, "Elapsed (s)": K / 50, "y": K % 3}
    pd.DataFrame(table).to_csv(path, index=False)
    with pytest.warns(DataWarning, match=r"Both 'timestamp' and 'Elapsed \(s\)'"):
        assert pyrolpv.read(path, y="y").dt == 0.25


def test_serial_days_are_not_taken_for_seconds_in_silence(tmp_path):
    def read(name, t):
        pd.DataFrame({name: t, "y": K % 3}).to_csv(tmp_path / "log.csv", index=False)
        return pyrolpv.read(tmp_path / "log.csv", y="y").dt

    for start, seconds in ((46_000.5, 1), (46_000, 600), (46_000, 21_600), (740_000, 60)):
        with pytest.warns(DataWarning, match="serial days"):
            read("Time", start + seconds / 86_400 * K)
        assert read("time_days", start + seconds / 86_400 * K) == pytest.approx(seconds)
    assert read("Time", 46_000 + K / 100) == 0.01


def test_a_column_of_times_is_compared_with_a_signals_own_clock(tmp_path):
    (tmp_path / "scope.csv").write_text("CH1,t0 = 0, tInc = 0.1\n" + "1.5\n" * 20)
    pd.DataFrame({"time": K / 5, "drive": K % 3}).to_csv(tmp_path / "log.csv", index=False)
    with pytest.raises(DataError, match="logged at different times"):
        pyrolpv.read({"y": tmp_path / "scope.csv", "u": tmp_path / "log.csv"})


def test_a_file_is_opened_once_even_if_its_guessed_time_is_dropped(read, monkeypatch):
    opened, real = [], Path.open
    monkeypatch.setattr(Path, "open", lambda *a, **k: opened.append(a[1:]) or real(*a, **k))
    with pytest.warns(DataWarning, match="seems to be the time"):
        read("sim_time", GAP)
    assert opened.count(("rb",)) == 1


@pytest.mark.parametrize("unit", ["", " (degC)"])
def test_a_temperature_is_no_time_in_hours(tmp_path, unit):
    table = pd.DataFrame({f"T_h{unit}": K**0.5, f"T_s{unit}": K % 3, f"T_c{unit}": K % 7})
    table.assign(time_s=K / 4).to_csv(tmp_path / "log.csv", index=False)
    data = pyrolpv.read(tmp_path / "log.csv", x="T_*")
    assert (data.x, data.dt) == (pytest.approx(table.to_numpy()), 0.25)
    table.iloc[:, 1:].to_csv(tmp_path / "log.csv", index=False)
    assert pyrolpv.read(tmp_path / "log.csv", x="T_*").n_states == 2
    table.assign(T_ms=250 * K).to_csv(tmp_path / "log.csv", index=False)
    data = pyrolpv.read(tmp_path / "log.csv", x="T_*")
    assert (data.n_states, data.dt) == (3, 0.25)


def test_times_of_single_precision_do_not_delay_a_held_input(tmp_path):
    k = np.arange(3000)
    np.savez(tmp_path / "a.npz", time=np.float32(7 + k / 100), u=k, y=k % 3)
    data = pyrolpv.read(tmp_path / "a.npz", u="u", y="y", resample=True, dt=0.02)
    assert data.u[:, 0].tolist() == k[::2][: data.n_samples].tolist()


DATES = pd.date_range("2030-03-30 20:00", periods=20, freq="h")
STORED = {
    "periods": DATES.to_period(),
    "a zone with summer time": DATES.tz_localize("UTC").tz_convert("Europe/Berlin"),
    "durations": DATES - DATES[0],
    "text": DATES.astype(str),
    "categories": pd.CategoricalIndex(DATES),
    "categories of numbers": pd.CategoricalIndex(K, name="time_h"),
    "Arrow's dates": DATES.astype("timestamp[us][pyarrow]"),
    "nullable": pd.Index(K, dtype="Int64", name="time_h"),
    "periods in a level": pd.MultiIndex.from_arrays([DATES.to_period(), ["a"] * 20]),
    "hours in a level": pd.MultiIndex.from_arrays([K, 0 * K + 0.5], names=["time_h", "gain"]),
}


@pytest.mark.parametrize("index", STORED.values(), ids=STORED)
def test_parquet_gives_what_its_table_does(tmp_path, index):
    table, path = pd.DataFrame({"y": pd.Categorical(K / 8)}, index), tmp_path / "a.parquet"
    table.to_parquet(path)
    for data in (pyrolpv.read(path, y="y"), Dataset(y=table)):
        assert (data.dt, data.y[:, 0].tolist()) == (3600, (K / 8).tolist())
    table[K != 5].to_parquet(path)
    with pytest.raises(DataError, match="at row 5"):
        pyrolpv.read(path, y="y")
    with pytest.warns(DataWarning, match="at row 5"):
        Dataset(y=table[K != 5])
