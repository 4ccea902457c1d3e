"""Operating parameters: signals and single numbers in the files, and values given by the user."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

import pyrolpv
from pyrolpv import DataError, OptionError

K = np.arange(8.0)


@pytest.fixture(autouse=True)
def logs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for run in (1, 2):
        table = np.c_[K / 10, K % 3, K**2, 10 * run + K % 2, np.full(8, run)]
        header = "time,force,level,Speed (m/s),mass"
        np.savetxt(f"run{run}.csv", table, "%g", ",", header=header, comments="")


def read(paths="run?.csv", **options):
    return pyrolpv.read(paths, **{"u": "force", "y": "level"} | options)


def firsts(data):
    return [record.parameters[0].tolist() for record in data.experiments]


def cells(*entries):
    return np.fromiter(entries, dtype=object)


@pytest.mark.parametrize(
    ("parameters", "names", "values"),
    [
        (["mass", "speed"], ("mass", "speed"), [[1, 10], [2, 20]]),
        ("m*", ("mass",), [[1], [2]]),
        (slice(3, 5), ("Speed (m/s)", "mass"), [[10, 1], [20, 2]]),
        ({"load": 3, "v": "#3", "m": [7, 8.5]}, ("load", "v", "m"), [[3, 10, 7], [3, 20, 8.5]]),
        ([{"load": np.array([5, 6])}, 4], ("load", "mass"), [[5, 1], [6, 2]]),
    ],
)
def test_picks_and_values(parameters, names, values):
    data = read(parameters=parameters)
    assert (data.parameter_names, firsts(data), data.u_names) == (names, values, ("force",))


def test_single_numbers_in_each_kind_of_file():
    signals = {"force": K % 3, "level": K**2}
    scipy.io.savemat("a.mat", signals | {"mass": 1.5, "setup": {"load": 4, "note": "x"}})
    np.savez("b.npz", **signals, mass=2.5 + K)
    with h5py.File("c.h5", "w") as file:
        file.update(signals)
        file.attrs["mass"] = 3
    data = read(["a.mat", "b.npz", "c.h5"], parameters="mass", rows="2:")
    found = [record.parameters[:, 0] for record in data.experiments]
    assert_array_equal(found, [np.full(6, 1.5), 2.5 + K[2:], np.full(6, 3)])
    data = read("a.mat", parameters=["setup", "m*"])
    assert (data.parameter_names, firsts(data)) == (("load", "mass"), [[4, 1.5]])


def test_cell_arrays_of_experiments():
    signals = {"force": cells(K, K[:5], K[:6]), "level": cells(K, K[:5], K[:6])}
    each = {"a": cells(1, 2, 3), "b": [4, 5, 6], "c": 7, "d": cells(K + 8, K[:5] + 9, 10)}
    wrong = {"short": [1, 2], "few": cells(1, 2), "some": cells({"e": 1}, {"f": 1}, {"f": 1})}
    scipy.io.savemat("cells.mat", signals | each | wrong)
    data = read("cells.mat", parameters=[*each, {"e": [0, 0.5, 1]}], rows=[":2", "3:5"])
    assert firsts(data)[::2] == [[1, 4, 7, 8, 0], [2, 5, 7, 9, 0.5], [3, 6, 7, 10, 1]]
    assert firsts(data)[1::2] == [[1, 4, 7, 11, 0], [2, 5, 7, 12, 0.5], [3, 6, 7, 10, 1]]
    assert firsts(read("cells.mat", u="force[1]", y="level[1]", parameters=["a", "c"])) == [[2, 7]]
    assert firsts(read(["cells.mat"] * 2, parameters={"m": [1, 2]})) == [[1]] * 3 + [[2]] * 3
    for name in ("short", "few", "some.e"):
        with pytest.raises(DataError, match="for each of the 3 experiments"):
            read("cells.mat", parameters=name)


def test_pieces_keep_their_value_and_a_gap_in_a_parameter_cuts():
    Path("run2.csv").write_text(Path("run2.csv").read_text().replace(",9,21,", ",9,,"))
    with pytest.raises(DataError, match=r"'Speed \(m/s\)' has an empty cell at line 5"):
        read(parameters="speed")
    data = read(parameters=["speed", {"m": [5, 6]}], split=True)
    assert (list(map(len, data.experiments)), firsts(data)) == (
        [8, 3, 4],
        [[10, 5], [20, 6], [20, 6]],
    )
    with pytest.raises(DataError, match=r"one for each file \(2\), but has 3"):
        read(parameters=["speed", {"m": [5, 6, 7]}], split=True)
    assert firsts(read("run1.csv", parameters={"m": [5, 6]}, rows=[":3", "3:"])) == [[5], [6]]


def test_labelled_files_are_resampled_with_the_parameter_held():
    Path("slow.csv").write_text("time,speed\n0.1,5\n0.4,8\n0.7,2\n")
    files = {"log": "run1.csv", "slow": "slow.csv"}
    with pytest.raises(DataError, match="logged at different times"):
        read(files, parameters="slow.speed")
    data = read(files, parameters={"v": "slow.speed", "m": 2}, resample=True, dt=0.1)
    assert_array_equal(data.y[:, 0], K[1:] ** 2)
    assert_array_equal(data.parameters["v"], [5, 5, 5, 8, 8, 8, 2])
    assert_array_equal(data.parameters["m"], np.full(7, 2))


def test_a_label_goes_without_saying():
    for label in ("u", "y", "parameters"):
        np.savetxt(f"{label}.txt", K % len(label))
    data = pyrolpv.read({label: f"{label}.txt" for label in ("u", "y", "parameters")})
    assert_array_equal(data.parameters["parameter1"], K)


def test_one_that_was_logged_among_the_states():
    X = np.arange(27.0).reshape(9, 3)
    np.savez("states.npz", X=X, U=K)
    data = pyrolpv.read("states.npz", x="X[:, 0:2]", u="U", parameters=[{"m": "X[:, 2]", "k": 1}])
    assert_array_equal(data.parameters["m"], X[:-1, 2])
    with pytest.raises(DataError, match="'X' is picked as a parameter and as x"):
        pyrolpv.read("states.npz", x="X", u="U", parameters={"m": "X[:, 2]"})
    with pytest.raises(DataError, match="m is one signal, but 'X' has 2 channels"):
        pyrolpv.read("states.npz", y="U", parameters={"m": "X[:, 0:2]"})


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ("weight", "run1.csv: There is no 'weight'"),
        ({"m": [1, 2, 3]}, r"m needs one value for all, or one for each file \(2\), but has 3"),
        ({"m": [1]}, "but has 1"),
        ({"m": [1, np.nan]}, "'m' must be a finite number"),
        ({"m": [1, "heavy"]}, "m must be the name of a signal, a number"),
        ({"m": None}, "m must be the name of a signal, a number"),
        ({"m": "*e*"}, "m is one signal"),
        ({"m": "FORCE"}, "'force' is picked as a parameter and as u"),
        ({"level": 1}, "'level' names a parameter and a channel of y"),
        (["mass", {"mass": 1}], "two channels called 'mass'"),
        (2.5, "parameters must be names or column numbers"),
    ],
)
def test_mistakes(parameters, message):
    with pytest.raises((DataError, OptionError), match=message):
        read(parameters=parameters)


@pytest.mark.parametrize(
    ("mass", "message"),
    [("heavy", "holds text"), (np.nan, "must be a finite"), ([1, 2], "'mass' has 2")],
)
def test_a_variable_that_is_no_parameter(mass, message):
    scipy.io.savemat("a.mat", {"force": K, "level": K, "mass": mass})
    with pytest.raises(DataError, match=f"a.mat: .*{message}"):
        read("a.mat", parameters="mass")
