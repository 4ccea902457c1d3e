"""Missing measurements in files: a slow sensor beside fast ones."""

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import pyrolpv
from pyrolpv import DataError, DataWarning

K = np.arange(60.0)
SLOW = np.where(K % 10 == 3, 20 + K / 8, np.nan)
TABLE = pd.DataFrame({"time_s": K / 4, "drive": K % 7 / 2, "fast": K / 16, "slow": SLOW})
PICKS = dict(u="drive", y=["fast", "slow"])

pytestmark = pytest.mark.filterwarnings("ignore:Measurements are missing")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def hdf5(path):
    with h5py.File(path, "w") as file:
        file.update({name: column.to_numpy() for name, column in TABLE.items()})


def lvm(path):
    rows = TABLE.rename(columns={"time_s": "X_Value"}).to_csv(sep="\t", index=False, na_rep="NaN")
    path.write_text(f"LabVIEW Measurement\t\n***End_of_Header***\n{rows}")


WRITERS = {
    "empty.csv": lambda path: TABLE.to_csv(path, index=False),
    "nan.txt": lambda path: TABLE.to_csv(path, index=False, sep=" ", na_rep="NaN"),
    "excel.csv": lambda path: TABLE.to_csv(path, index=False, sep=";", decimal=",", na_rep="#N/A"),
    "a.xlsx": lambda path: TABLE.to_excel(path, index=False),
    "a.parquet": lambda path: TABLE.astype("Float64").to_parquet(path),
    "a.npz": lambda path: np.savez(path, **TABLE),
    "a.mat": lambda path: scipy.io.savemat(path, TABLE.to_dict("list")),
    "a.h5": hdf5,
    "a.lvm": lvm,
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_slow_sensor_is_read_with_one_warning(name, tmp_path):
    WRITERS[name](tmp_path / name)
    with pytest.warns(DataWarning, match="60 samples of y: 54 of slow") as caught:
        data = pyrolpv.read(name, **PICKS, rows=[":50%", "50%:"])
    assert (len(caught), data.dt) == (1, 0.25)
    assert_array_equal(np.vstack([record.y for record in data.experiments]), np.c_[K / 16, SLOW])
    with pytest.raises(DataError, match=r"'slow' has .* at (line|row) \d"):
        pyrolpv.read(name, u="slow", y="fast")


@pytest.mark.parametrize("separator", ",;\t|")
def test_a_slow_sensor_beside_one_other_column(separator):
    TABLE[["drive", "slow"]].to_csv("log.csv", index=False, sep=separator)
    assert_array_equal(pyrolpv.read("log.csv", u="drive", y="slow").y[:, 0], SLOW)


@pytest.mark.parametrize(("cell", "message"), [("ERR", "'ERR', which is not"), ("inf", "inf")])
def test_a_fault_is_not_taken_for_a_missing_measurement(cell, message):
    TABLE.assign(slow=np.where(K == 20, cell, SLOW.astype(str))).to_csv("log.csv", index=False)
    with pytest.raises(DataError, match=f"'slow' has {message}.* at line 22"):
        pyrolpv.read("log.csv", **PICKS)
    with pytest.raises(DataError, match="infinity or a word"):
        pyrolpv.read("log.csv", **PICKS, resample=True, dt=0.5)


@pytest.mark.parametrize("name", ["empty.csv", "a.npz"])
def test_an_output_without_any_sample_is_refused(name, tmp_path):
    WRITERS[name](tmp_path / name)
    with pytest.raises(DataError, match=r"'slow' .* has no sample"):
        pyrolpv.read(name, **PICKS, rows="4:13")


@pytest.mark.parametrize("dt", [0.125, 0.25, 0.4, 0.75])
def test_resampling_keeps_each_sample_of_a_slow_sensor_and_adds_none(dt):
    np.savez("log.npz", **TABLE)
    slow = pyrolpv.read("log.npz", **PICKS, resample=True, dt=dt).y[:, 1]
    rows = np.flatnonzero(~np.isnan(slow))
    assert_allclose(rows * dt, K[3::10] / 4, atol=dt / 2)
    assert_allclose(slow[rows], 20 + np.clip(4 * dt * rows, 3, 53) / 8)
