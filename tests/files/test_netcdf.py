"""netCDF's packing, masks and times, and xarray's objects."""

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr
from field_writers import DRIVE, FLOW, HEAT, SEA, WET, T, ocean
from numpy.testing import assert_allclose, assert_array_equal

import pyrolpv
from pyrolpv import DataError, Dataset, DataWarning
from pyrolpv.data import disk

pytestmark = pytest.mark.filterwarnings("error::pyrolpv.DataWarning")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_netcdf_is_unpacked_and_land_is_left_out(engine, on_disk):
    packing = {"dtype": "i2", "scale_factor": 0.001, "add_offset": 1.0, "_FillValue": -9999}
    ocean().to_netcdf("sea.nc", engine=engine, encoding={"sea": packing})
    data = pyrolpv.read("sea.nc", x="sea", u="wind")
    assert (data.dt, isinstance(data.x, disk.DiskArray)) == (1800, on_disk)
    assert_allclose(data.x, WET, atol=5e-4)
    assert_allclose(data.on_grid(data.x[4])["sea"], SEA[4], atol=5e-4)
    ocean().to_netcdf("sea.nc", engine=engine)


def test_a_mask_that_changes_is_refused(on_disk):
    for cell, value in (((5, 0, 0), np.nan), ((5, 1, 3), 1.0)):
        sea = SEA.copy()
        sea[cell] = value
        ocean(sea=(("time", "lat", "lon"), sea)).to_netcdf("sea.nc", engine="h5netcdf")
        with pytest.raises(DataError, match=r"NaN at row|masked at some steps"):
            pyrolpv.fit(pyrolpv.read("sea.nc", x="sea"), order=1, progress=False)
    with pytest.raises(DataError, match="other cells in experiment 1"):
        Dataset(x=[ocean().sea, ocean().sea.roll(lon=1)])


def test_what_netcdf_never_wrote_is_missing():
    with scipy.io.netcdf_file("a.nc", "w") as file:
        file.createDimension("time", 12)
        file.createVariable("y", "f", ("time",))[:] = np.where(T == 2, 9.969209968386869e36, T)
    with pytest.warns(DataWarning, match="1 of y"):
        assert_array_equal(pyrolpv.read("a.nc", y="y").y[:, 0], np.where(T == 2, np.nan, T))


def test_two_netcdf_files_are_compared_by_their_dates():
    ocean().to_netcdf("a.nc", engine="scipy")
    later = {"time": {"units": "minutes since 1969-12-31"}}
    ocean().to_netcdf("b.nc", engine="scipy", encoding=later)
    assert pyrolpv.read({"a": "a.nc", "b": "b.nc"}, x="a.sea", u="b.wind").dt == 1800
    ocean().assign_coords(time=pd.to_datetime(T + 24, unit="h")).to_netcdf("b.nc", engine="scipy")
    with pytest.raises(DataError, match="logged at different times"):
        pyrolpv.read({"a": "a.nc", "b": "b.nc"}, x="a.sea", u="b.wind")


def test_plain_hdf5_with_netcdfs_packing(on_disk):
    with h5py.File("a.h5", "w") as file:
        file["x"], file["y"] = np.arange(240, dtype="i2").reshape(40, 6), -np.arange(40, dtype="i2")
        file["x"].attrs.update(scale_factor=[0.5], add_offset=[290.0])
        file["y"].attrs["_Unsigned"] = np.bytes_("true")
    data = pyrolpv.read("a.h5", x="x", y="y")
    assert_array_equal(data.x, 290 + 0.5 * np.arange(240).reshape(40, 6))
    assert data.y[:3, 0].tolist() == [0, 65535, 65534]


def test_a_dataset_takes_xarrays_objects(on_disk):
    whole = ocean(both=(("probe", "time"), HEAT.T[:2])).assign_coords(probe=["in", "out"])
    data = Dataset(x=whole[["sea", "both"]], u=whole.wind, y=whole.both)
    assert (data.dt, data.u_names, data.y_names) == (1800, ("wind",), ("in", "out"))
    assert_array_equal(data.x, np.c_[WET, HEAT[:, :2]])
    assert_array_equal(data.on_grid(data.x[0])["sea"], SEA[0])
    runs = xr.DataArray(FLOW.transpose(2, 0, 1), dims=("run", "time", "node"))
    assert_array_equal(Dataset(x=runs).experiments[2].x, FLOW[..., 2])
    assert_array_equal(Dataset(y=xr.DataArray(HEAT)).y, HEAT)
    with pytest.warns(DataWarning, match="differ in their index"):
        Dataset(x=whole.sea[1:], u=whole.wind[:-1])
    with pytest.raises(DataError, match="no variable with a dimension of time"):
        Dataset(x=whole.isel(time=0))
    with pytest.raises(DataError, match="on_grid needs"):
        Dataset(x=HEAT).on_grid(HEAT[0])


@pytest.mark.parametrize(
    ("date", "calendar", "shift"),
    [("2030-01-01 00:00:00.5", "standard", 0.5), ("2030-01-11", "noleap", 864_000)],
)
def test_netcdfs_start_counts_in_any_calendar_and_to_its_last_digit(date, calendar, shift):
    def write(path, date, t):
        time = ("time", t, {"units": f"seconds since {date}", "calendar": calendar})
        xr.Dataset({"v": ("time", DRIVE)}, {"time": time}).to_netcdf(path, engine="scipy")
        return path

    files = {"a": write("a.nc", "2030-01-01", T), "b": write("b.nc", date, T)}
    with pytest.raises(DataError, match="logged at different times"):
        pyrolpv.read(files, u="a.v", y="b.v")
    with xr.open_dataset("a.nc") as a, xr.open_dataset("b.nc") as b:  # noqa: SIM117
        with pytest.warns(DataWarning, match="differ in their index"):
            Dataset(u=a.v, y=b.v)
    write("b.nc", date, T - shift)
    assert pyrolpv.read(files, u="a.v", y="b.v").dt == 0.5
    pd.DataFrame({"time": T, "drive": DRIVE}).to_csv("log.csv", index=False)
    assert pyrolpv.read({"a": "a.nc", "log": "log.csv"}, u="drive", y="v").dt == 0.5


def test_values_outside_netcdfs_valid_range_are_masked(on_disk):
    sea = np.nan_to_num(SEA, nan=-99.0)
    for stated in ({"valid_range": [-9.0, 9.0]}, {"valid_min": -9}):
        ocean(sea=(("time", "lat", "lon"), sea, stated)).to_netcdf("sea.nc", engine="h5netcdf")
        assert_array_equal(pyrolpv.read("sea.nc", x="sea").x, WET)
    # Some archives give the range of packed numbers in the unpacked ones' unit.
    packed = (("time", "node"), HEAT, {"valid_range": [-9.0, 9.0]})
    encoding = {"heat": {"dtype": "i2", "scale_factor": 0.001, "_FillValue": -9999}}
    ocean(heat=packed).to_netcdf("sea.nc", engine="h5netcdf", encoding=encoding)
    assert_allclose(pyrolpv.read("sea.nc", x="heat").x, HEAT, atol=5e-4)
