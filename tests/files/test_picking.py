"""Naming signals and files."""

import pytest

import pyrolpv
from pyrolpv import DataError, OptionError

NAMES = ["time (s)", "pos_1", "pos_2", "speed [m/s]", "V", "v", "a.b"]


@pytest.fixture(autouse=True)
def log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("log.csv", NAMES)


def write(name, header, start=0, step=1):
    """Column j starts at 10 j + `start`, and the first is the time."""
    rows = [[step * k, *(10 * j + k + start for j in range(1, len(header)))] for k in range(4)]
    with open(name, "w") as file:  # noqa: PTH123
        file.writelines(",".join(map(str, row)) + "\n" for row in [header, *rows])


@pytest.mark.parametrize(
    ("pick", "columns", "names"),
    [
        ("pos_*", [1, 2], ("pos_1", "pos_2")),
        (["pos_2", "POS_1"], [2, 1], ("pos_2", "POS_1")),
        ("speed", [3], ("speed",)),
        ("speed [m/s]", [3], ("speed [m/s]",)),
        (["v", "V"], [5, 4], ("v", "V")),
        ("a.b", [6], ("a.b",)),
        ("*", [1, 2, 3, 4, 5, 6], tuple(NAMES[1:])),
        ([-1, 1], [6, 1], ("a.b", "pos_1")),
        (slice(1, 5, 2), [1, 3], ("pos_1", "speed [m/s]")),
        ("4:6", [4, 5], ("V", "v")),
    ],
)
def test_picks(pick, columns, names):
    data = pyrolpv.read("log.csv", y=pick)
    assert (data.y[0].tolist(), data.y_names) == ([10 * j for j in columns], names)


@pytest.mark.parametrize(
    ("picks", "message"),
    [
        ({"y": "sped"}, r"(?s)log.csv: There is no 'sped'. Did you mean 'speed \[m/s\]'.*1  pos_1"),
        ({"y": 7}, "7 columns, numbered from 0 to 6"),
        ({"y": "5:9"}, "7 columns"),
        ({"y": ["pos_1", "pos_*"]}, "two channels called 'pos_1'"),
        ({"u": "V"}, "Say which signals are x or y"),
        ({}, r"(?s)Say which signals.*pos_2"),
        ({"y": "V", "dt": "v"}, "one positive number"),
    ],
)
def test_wrong_picks(picks, message):
    with pytest.raises(DataError, match=message):
        pyrolpv.read("log.csv", **picks)


@pytest.mark.parametrize(
    "options",
    [
        {"y": 1.5},
        {"y": [[1.0]]},
        {"y": slice("a", "b")},
        {"time": True},
        {"time": "pos_*"},
        {"dt": -1},
        {"split": "no"},
        {"decimal": ";"},
    ],
)
def test_wrong_options(options):
    with pytest.raises(OptionError):
        pyrolpv.read("log.csv", **{"y": "V"} | options)


def test_a_column_called_by_a_number():
    write("nodes.csv", ["t", "2", "1", "0.3", "a"])
    picked = [pyrolpv.read("nodes.csv", y=pick).y[0, 0] for pick in (1, "#1", "1", "3", "4")]
    assert picked == [10, 10, 20, 30, 40]


def test_files_are_experiments_in_natural_order_with_columns_matched_by_name():
    write("run2.csv", ["t", "a1", "a2"], start=2)
    write("run10.csv", ["t", "A2", "A1"], start=5)
    data = pyrolpv.read("run*.csv", y="a?")
    assert [record.y[0].tolist() for record in data.experiments] == [[12, 22], [25, 15]]


def test_files_must_agree():
    write("a.csv", ["t", "a1", "a2"])
    write("b.csv", ["t", "a1", "a3"])
    write("c.csv", ["t", "a1", "a2"], step=1.1)
    with pytest.raises(DataError, match=r"y is a1, a2 in a\.csv.*but a1, a3 in b\.csv"):
        pyrolpv.read(["a.csv", "b.csv"], y="a?")
    with pytest.raises(DataError, match=r"1 s in a\.csv.*but 1\.1 s in c\.csv"):
        pyrolpv.read(["a.csv", "c.csv"], y="a?")


def test_signals_in_separate_files():
    for run in (1, 2):
        write(f"states_{run}.csv", ["t", "a", "b"], start=run)
        write(f"inputs_{run}.csv", ["t", "f"], start=-run)
    files = {"x": "states_*.csv", "u": "inputs_*.csv"}
    data = pyrolpv.read(files)
    assert [(r.x[0].tolist(), r.u[0, 0]) for r in data.experiments] == [
        ([11, 21], 9),
        ([12, 22], 8),
    ]
    assert (data.x_names, data.dt) == (("a", "b"), 1)
    assert pyrolpv.read(files, y="x[:, 2]", u="u.f").experiments[0].y[0, 0] == 21

    write("states_3.csv", ["t", "a", "b"])
    with pytest.raises(DataError, match="x has 3, u has 2"):
        pyrolpv.read(files)
    write("inputs_4.csv", ["t", "f"])
    with pytest.raises(DataError, match=r"pair states_3\.csv and inputs_4\.csv"):
        pyrolpv.read(files)


def test_separate_files_must_share_their_times():
    write("states.csv", ["t", "a"])
    write("inputs.csv", ["t", "f"], step=2)
    files = {"y": "states.csv", "u": "inputs.csv"}
    with pytest.raises(DataError, match="logged at different times"):
        pyrolpv.read(files)
    assert pyrolpv.read(files, resample=True, dt=1).u[:, 0].tolist() == [10, 10, 11, 11]


def test_paths_that_are_no_files():
    with pytest.raises(FileNotFoundError, match="nothing"):
        pyrolpv.read("nothing*.csv", y=0)
    with pytest.raises(DataError, match="is a folder"):
        pyrolpv.read(".", y=0)
    with pytest.raises(OptionError, match="No file"):
        pyrolpv.read([], y=0)
