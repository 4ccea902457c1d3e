"""ASAM MDF, and the formats that are only named."""

import copy
import sys
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import asammdf
import nptdms
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pyrolpv
from pyrolpv import DataError, DataWarning

K = np.arange(40)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(*groups, version="4.10"):
    with asammdf.MDF(version=version) as file:
        for step, channels in groups:
            file.append([asammdf.Signal(timestamps=step * K, **each) for each in channels])
        return file.save("log.mf4", overwrite=True)


@pytest.mark.parametrize("version", ["3.30", "4.10"])
def test_channels_are_scaled_and_keep_their_own_clocks(version):
    level = {"name": "level", "samples": K.astype("u1"), "conversion": {"a": 0.5, "b": -1.0}}
    fast = [{"name": "drive", "samples": K % 3}, level]
    path = saved((0.1, fast), (0.2, [{"name": "slow", "samples": 0.2 * K}]), version=version)
    data = pyrolpv.read(path, u="drive", y="level")
    assert_array_equal(np.c_[data.u, data.y], np.c_[K % 3, K / 2 - 1])
    assert data.dt == 0.1
    with pytest.raises(DataError, match="logged at different times"):
        pyrolpv.read(path, u="drive", y="slow")
    assert_allclose(pyrolpv.read(path, u="drive", y="slow", resample=True, dt=0.1).y[:, 0], K / 10)


def test_invalid_samples_are_missing_and_a_list_of_words_gives_its_numbers():
    words = {"val_0": 0, "text_0": b"off", "val_1": 1, "text_1": b"on", "default_addr": b""}
    scaled = {"val_0": 7, "text_0": b"not available", "default_addr": {"a": 2.0, "b": 0.0}}
    channels = [
        {"name": "switch", "samples": K % 2, "conversion": words},
        {"name": "speed", "samples": K, "conversion": scaled},
        {"name": "level", "samples": K / 8, "invalidation_bits": K == 3},
    ]
    with pytest.warns(DataWarning, match="1 of speed, 1 of level"):
        data = pyrolpv.read(saved((0.1, channels)), u="switch", y=["speed", "level"])
    assert_array_equal(data.u[:, 0], K % 2)
    assert_array_equal(data.y, np.where(K[:, None] == [7, 3], np.nan, np.c_[2 * K, K / 8]))


def test_only_a_formula_of_plain_arithmetic_is_run():
    formulas = {"plain": "2 * X + sqrt(X**2)", "code": "open('ran', 'w') and X"}
    channels = [
        {"name": name, "samples": K / 1, "conversion": {"formula": text}}
        for name, text in formulas.items()
    ]
    path = saved((0.1, channels))
    assert_allclose(pyrolpv.read(path, y="plain").y[:, 0], 3 * K)
    with pytest.raises(DataError, match="not plain arithmetic"):
        pyrolpv.read(path, y="code")
    assert not Path("ran").exists()


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_damaged_file_and_a_missing_extra(monkeypatch):
    path = saved((0.1, [{"name": "level", "samples": K / 8}]))
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(DataError, match="cut short"):
        pyrolpv.read(path, y="level")
    monkeypatch.setitem(sys.modules, "asammdf", None)
    with pytest.raises(ImportError, match=r"pip install .*\[mdf\]"):
        pyrolpv.read(path, y="level")


@pytest.mark.parametrize(
    ("start", "words"),
    [
        (b"CDF\x05\0\0", "CDF-5.*nccopy"),
        (b"/*--- C++ ---*/\nFoamFile\n{\n}\n3\n(\n1\n2\n3\n)", "OpenFOAM.*folder"),
        (b"#ROSBAG V2.0\n\0", "ROS bag"),
        (b"SQLite format 3\0", "SQLite.*read_sql"),
        (b"ARROW1\0\0", "Feather"),
        (b"GRIB\0\0\0\2", "GRIB.*grib_to_netcdf"),
        (b'{"t": 0, "y": 1}\n{"t": 1, "y": 2}\n', "JSON"),
        (b'<?xml version="1.0"?><log/>', "XML"),
    ],
)
def test_a_format_that_is_not_read_is_named_with_a_way_out(start, words):
    Path("log").write_bytes(start)
    with pytest.raises(DataError, match=words):
        pyrolpv.read("log", y=0)


def test_files_are_compared_by_their_starts():
    for name, second in (("a", 0), ("b", 2)):
        with asammdf.MDF() as file:
            file.append([asammdf.Signal(0.1 * K + second, 0.1 * K, name="clock")])
            file.start_time = datetime(2030, 1, 1, 0, 0, second, tzinfo=UTC)
            file.save(f"{name}.mf4")
        stated = {
            "wf_increment": 0.1,
            "wf_start_time": np.datetime64(f"2030-01-01T00:00:0{second}"),
        }
        with nptdms.TdmsWriter(f"{name}.tdms") as file:
            file.write_segment([nptdms.ChannelObject("g", "clock", 0.1 * K + second, stated)])
    for first, second in (("mf4", "mf4"), ("tdms", "tdms"), ("tdms", "mf4")):
        files = {"u": f"a.{first}", "y": f"b.{second}"}
        with pytest.raises(DataError, match="logged at different times"):
            pyrolpv.read(files)
        data = pyrolpv.read(files, resample=True, dt=0.1)
        assert_allclose(np.c_[data.u, data.y].T, [2 + 0.1 * K[:20]] * 2)
    np.savez("log.npz", time=0.1 * K, drive=K)
    assert pyrolpv.read({"a": "b.mf4", "b": "log.npz"}, u="drive", y="clock").dt == 0.1


def test_a_master_has_its_unit_and_an_angle_is_no_time():
    with asammdf.MDF() as file:
        file.append([asammdf.Signal(K % 3, 0.5 * K, name="timed")])
        file.append([asammdf.Signal(K % 3, 0.5 * K, name="turned", master_metadata=("crank", 2))])
        file.groups[0].channels[0].unit = "ms"
        path = file.save("log.mf4")
    assert pyrolpv.read(path, y="timed").dt == 5e-4
    assert pyrolpv.read(path, y="turned").dt is None
    with pytest.raises(DataError, match="not a known unit of time"):
        pyrolpv.read(path, y="turned", resample=True, dt=1.0)


def test_words_among_plain_numbers_and_a_channel_that_is_all_invalid():
    marked = {"val_0": 7, "text_0": b"SNA", "default_addr": {"conversion_type": 0}}
    with asammdf.MDF() as file:
        file.append([asammdf.Signal(K, 0.1 * K, name="speed", conversion=marked)])
        file.append([asammdf.Signal(K, 0.1 * K, name="dead")])
        file.groups[1].channels[1].flags |= 1
        path = file.save("log.mf4")
    with pytest.warns(DataWarning, match="1 of speed"):
        assert_array_equal(pyrolpv.read(path, y="speed").y[:, 0], np.where(K == 7, np.nan, K))
    with pytest.raises(DataError, match="all its values are missing"):
        pyrolpv.read(path, y="dead")


CUBIC, COUNTS = {"formula": "1e-9*X**3"}, (1600 * K).astype("u2")
SQUARE = {"P1": 1.0, "P2": 0.0, "P3": 0.0, "P4": 0.0, "P5": 0.0, "P6": 4.0}
RANGES = {"lower_0": 0, "upper_0": 9, "lower_1": 10, "upper_1": 19}
LEVELS = RANGES | {"phys_0": 1.5, "phys_1": 2.5, "default": -1.0}
WORDS = {"lower_0": 0, "upper_0": 1600, "text_0": b"low", "default_addr": CUBIC}


@pytest.mark.filterwarnings("ignore:Measurements are missing")
@pytest.mark.parametrize(
    ("conversion", "raw", "wanted"),
    [
        (CUBIC, COUNTS, (1.6 * K) ** 3),
        (SQUARE, COUNTS, (800 * K) ** 2),
        (WORDS, COUNTS, np.where(K < 2, np.nan, (1.6 * K) ** 3)),
        (LEVELS, K.astype("u1"), np.repeat([1.5, 2.5, -1, -1], 10)),
        (LEVELS, K / 1, np.repeat([1.5, -1, 2.5, -1], [9, 1, 9, 21])),
    ],
    ids=["formula", "rational", "formula among words", "ranges of integers", "ranges of reals"],
)
def test_conversions_do_not_overflow_and_find_their_range(conversion, raw, wanted):
    path = saved((0.1, [{"name": "y", "samples": raw, "conversion": copy.deepcopy(conversion)}]))
    assert_allclose(pyrolpv.read(path, y="y").y[:, 0], wanted)


def test_numbers_are_not_left_raw_in_silence(monkeypatch):
    path = saved((0.1, [{"name": "y", "samples": K / 40, "conversion": {"formula": "asin(X)"}}]))
    assert_allclose(pyrolpv.read(path, y="y").y[:, 0], np.arcsin(K / 40))
    monkeypatch.setattr("asammdf.blocks.v4_blocks.lambdify", None)
    with pytest.raises(ImportError, match="pip install sympy"):
        pyrolpv.read(path, y="y")
    path.write_bytes(path.read_bytes().replace(b"##CC", b"##C?"))
    with pytest.raises(DataError, match="conversion that is damaged"):
        pyrolpv.read(path, y="y")


@pytest.mark.skipif(not hasattr(time, "tzset"), reason="needs to set the time zone")
@pytest.mark.parametrize("version", ["2.14", "3.10", "4.10"])
def test_a_local_time_is_the_same_in_every_zone(version, monkeypatch):
    noon = datetime(2030, 1, 15, 12)
    with asammdf.MDF(version=version) as file:
        file.append([asammdf.Signal(K, 600.0 * K, name="y")])
        file.header.start_time = noon
        path = file.save("log.mf4")
    lines = (f"{noon + timedelta(minutes=10 * k)},{k}\n" for k in range(40))
    Path("log.csv").write_text("time,u\n" + "".join(lines))
    try:
        with monkeypatch.context() as patch:
            patch.setenv("TZ", "CET-1")
            time.tzset()
            data = pyrolpv.read({"a": path, "b": "log.csv"}, u="u", y="y", resample=True, dt=600)
    finally:
        time.tzset()
    assert_allclose(np.c_[data.u, data.y].T, [K, K])


def test_a_group_takes_its_times_from_a_remote_master():
    with asammdf.MDF(version="4.20") as file:
        file.append([asammdf.Signal(K, 0.01 * K, name="fast")])
        file.append([asammdf.Signal(K, 0.05 * K, name="slow")])
        file.append([asammdf.Signal(K**2, K, name="y")])
        former, group = file.groups[2].channels[0], file.groups[2].channel_group
        former.name, former.unit, former.channel_type, former.sync_type = "count", "", 0, 0
        group.flags, group.links_nr, group.block_len = 8, 7, group.block_len + 8
        group.cg_master_index, group.cg_master_addr = 1, 0
        path = file.save("log.mf4")
    data = pyrolpv.read(path, y="y")
    assert (data.dt, data.y[:, 0].tolist()) == (0.05, (K**2).tolist())
    with pytest.raises(DataError, match="logged at different times"):
        pyrolpv.read(path, u="fast", y="y")
