"""No file is edited for its time: `time_unit` and `time_format` say what it leaves open."""

import sys

import numpy as np
import pandas as pd
import pytest

import pyrolpv
from pyrolpv import DataError, DataWarning, OptionError
from pyrolpv.cli import main
from pyrolpv.cli.messages import explanation

pytestmark = pytest.mark.filterwarnings("error::pyrolpv.DataWarning")

K = np.arange(30)
QUOTE = '"' if sys.platform == "win32" else "'"
HOURS = pd.date_range("2032-02-03 10:00", periods=30, freq="h")
DAYS = pd.date_range("2032-02-01", periods=10)


@pytest.fixture
def log(tmp_path):
    def log(times, name="time"):
        rows = "".join(f"{time};{101_010 + k}\n" for k, time in enumerate(times))
        (tmp_path / "log.csv").write_text(f"{name};y\n{rows}")
        return tmp_path / "log.csv"

    return log


@pytest.mark.parametrize(
    ("name", "unit", "dt"),
    [("time", "ms", 0.02), ("time", "µs", 2e-5), ("time", "s", 20), ("time (ticks)", 0.5, 10)],
)
def test_a_unit(log, name, unit, dt):
    path = log(2 * 10**11 + 20 * K, name)
    with pytest.raises(DataError, match="time_unit="):
        pyrolpv.read(path, y="y")
    assert pyrolpv.read(path, y="y", time_unit=unit).dt == pytest.approx(dt)
    with pytest.raises(DataError, match="dt is"):
        pyrolpv.read(path, y="y", time_unit=unit, dt=dt / 1000)


def test_uneven_microseconds_are_resampled(log):
    path = log(np.cumsum(2000 + 2000 * (K % 2)) + 5_000_000, "timestamp")
    with pytest.raises(DataError, match="time_unit="):
        pyrolpv.read(path, y="y", resample=True, dt=0.006)
    data = pyrolpv.read(path, y="y", resample=True, dt=0.006, time_unit="us")
    assert data.y[:, 0] == pytest.approx(101_010 + K[::2], abs=1e-6)


def test_a_unit_is_never_ignored_in_silence(log):
    with pytest.warns(DataWarning, match="states its own unit"):
        assert pyrolpv.read(log(K, "time_s"), y="y", time_unit="ms").dt == 1
    with pytest.raises(DataError, match="Name them in time="):
        pyrolpv.read(log(K, "n"), y="y", time_unit="ms")
    assert pyrolpv.read(log(K, "n"), y="y", time="n", time_unit="ms").dt == 0.001


@pytest.mark.parametrize(
    ("times", "form", "dt"),
    [
        (DAYS, "%m-%d-%Y %H:%M", 86_400),
        (DAYS, "%d/%m/%Y", 86_400),
        (HOURS, "%a %b %d %H:%M:%S %Y", 3600),
        (HOURS[:9], "%H:%M", 3600),
        (HOURS, "%Y%m%d%H%M%S", 3600),
        (pd.date_range("2032-03-28", periods=9, freq="h", tz="Europe/Rome"), "%j %H:%M%z", 3600),
    ],
)
def test_a_format(log, times, form, dt):
    path = log(times.strftime(form))
    with pytest.raises(DataError, match="time_format="):
        pyrolpv.read(path, y="y")
    assert pyrolpv.read(path, y="y", time_format=form).dt == dt


@pytest.mark.parametrize("form", ["%m-%d-%Y %H:%M:%S", "%d.%m.%Y %H:%M", "%Y/%m/%d/%H:%M:%S.%f"])
def test_dates_that_need_no_format(log, form):
    assert pyrolpv.read(log(HOURS.strftime(form)), y="y").dt == 3600


def test_numbers_are_times_only_where_they_are_named(log):
    path = log(pd.date_range("2032", periods=30, freq="20s").strftime("%H%M%S"), "uhr")
    data = pyrolpv.read(path, y="y", time="uhr", time_format="%H%M%S")
    assert (data.dt, data.y[0, 0]) == (20, 101_010)


def test_text_in_parquet(tmp_path):
    pd.DataFrame({"time": DAYS.strftime("%d/%m/%Y"), "y": K[:10]}).to_parquet(tmp_path / "a")
    with pytest.raises(DataError, match="time_format="):
        pyrolpv.read(tmp_path / "a", y="y")
    assert pyrolpv.read(tmp_path / "a", y="y", time_format="%d/%m/%Y").dt == 86_400


def test_wrong_options(log):
    path = log([*DAYS.strftime("%d/%m/%Y"), "31/02/2032"])
    for options in (
        {"time_unit": "m"},
        {"time_unit": 0},
        {"time_format": "%Q"},
        {"time_format": 3},
    ):
        with pytest.raises(OptionError, match=next(iter(options))):
            pyrolpv.read(path, y="y", **options)
    with pytest.raises(DataError, match="'time' starts with '01/02/2032'"):
        pyrolpv.read(path, y="y", time_format="%Y-%m-%d")
    with pytest.raises(DataError, match=r"'31/02/2032'.* at line 12"):
        pyrolpv.read(path, y="y", time_format="%d/%m/%Y")


@pytest.mark.parametrize(
    ("times", "option", "message"),
    [
        (10**12 + K, [], "--time-unit s or --time-unit ms"),
        (DAYS.strftime("%d/%m/%Y"), [], f"--time-format {QUOTE}%d.%m.%Y %H:%M:%S{QUOTE}"),
        (10**12 + K, ["--time-unit", "ms"], "has a step of 0.001 s"),
        (K, ["--time-unit", "1/4"], "has a step of 0.25 s"),
        (DAYS.strftime("%d/%m/%Y"), ["--time-format", "%d/%m/%Y"], "has a step of 86400 s"),
    ],
)
def test_the_command_line(log, tmp_path, capsys, times, option, message):
    wrong_dt = ["--dt", "7"] if option else []
    assert main(["fit", str(log(times)), "--y", "y", "-o", str(tmp_path / "m"), *option, *wrong_dt])
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("names", "form"),
    [
        ("Date;Time", "%Y-%m-%d;%H:%M:%S"),
        ("Datum;Uhrzeit", "%d.%m.%Y;%H:%M"),
        ("Time;Date", "%I:%M:%S %p;%m/%d/%Y"),
    ],
)
def test_a_date_and_a_time_in_two_columns_are_joined(log, names, form):
    data = pyrolpv.read(log(HOURS.strftime(form), names), y="y")
    assert (data.dt, data.n_samples) == (3600, 30)
    with pytest.raises(DataError, match="at line 7"):
        later = HOURS + pd.to_timedelta(10 * (K > 4), "D")
        pyrolpv.read(log(later.strftime(form), names), y="y")


def test_a_format_may_span_a_date_and_a_time(log):
    path = log(HOURS.strftime("%Y%m%d;%Hh%M"), "day;time")
    assert pyrolpv.read(path, y="y", time_format="%Y%m%d %Hh%M").dt == 3600


def test_an_elapsed_time_is_not_joined_to_its_date(log):
    times = [f"2032-02-{13 + k // 20};00:{k:02}:00" for k in K]
    assert pyrolpv.read(log(times, "date;time"), y="y").dt == 60


@pytest.mark.parametrize(("platform", "q"), [("win32", '"'), ("linux", "'")])
def test_suggested_options_are_quoted_for_the_shell(monkeypatch, platform, q):
    monkeypatch.setattr(sys, "platform", platform)
    assert explanation("time_format='%d.%m %H'") == f"--time-format {q}%d.%m %H{q}"
    assert explanation("along=['v', 'h (m)']") == f"--along v {q}h (m){q}"
    assert explanation("inputs={'a&b': (low, high)}") == f"--inputs {q}a&b{q}=LOW:HIGH"
