"""netCDF's packing, masks and times, and xarray's objects."""

import sys

import h5netcdf
import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr
from field_writers import DRIVE, FLOW, HEAT, SEA, WET, T, ocean
from hypothesis import given, settings
from hypothesis import strategies as st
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


def write(path, dims, values, **attributes):
    """The variable v just as it is given, beside times."""
    with h5netcdf.File(path, "w") as file:
        file.dimensions = dict(zip(dims, values.shape, strict=True))
        times = file.create_variable("time", ("time",), data=T)
        times.attrs["units"] = "minutes since 2030-01-01"
        file.create_variable("v", dims, data=values).attrs.update(attributes)
    return path


def outputs(data):
    return np.array([run.y for run in data.experiments])


UNWRITTEN = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}
UNWRITTEN |= {"i8": -9223372036854775806, "u8": 18446744073709551614}
UNWRITTEN |= {"f4": 9.969209968386869e36, "f8": 9.969209968386869e36}


@settings(max_examples=25, deadline=None)
@given(
    kind=st.sampled_from(sorted(UNWRITTEN)),
    scale=st.sampled_from([None, 0.1, np.float32(0.1), -2.0]),
    limits=st.sampled_from([{}, {"valid_min": 3}, {"valid_max": 60}, {"valid_range": [3, 60]}]),
    fill=st.sampled_from([None, "_FillValue", "missing_value"]),
    dims=st.sampled_from([("time", "cell"), ("time", "run", "cell")]).flatmap(st.permutations),
    decodes=st.booleans(),
)
def test_a_file_and_its_xarray_object_give_the_same(kind, scale, limits, fill, dims, decodes):
    order = [name for name in ("run", "time", "cell") if name in dims]
    stored = (np.arange(72) * 5 % 72).reshape(2, 12, 3).astype(kind)[: len(dims) - 1]
    stored[0, 4, 1] = 17 if fill == "_FillValue" else UNWRITTEN[kind]
    stated = {name: np.array(value, kind) for name, value in limits.items()}
    stated |= {fill: np.array(17, kind)} if fill else {}
    stated |= {"scale_factor": scale, "add_offset": type(scale)(5)} if scale else {}
    values = stored if "run" in dims else stored[0]
    write("a.nc", dims, values.transpose([order.index(name) for name in dims]), **stated)
    missing = (abs(stored) > 100) | ((stored == 17) & bool(fill))
    missing |= (stored < 3) & bool(limits.keys() - {"valid_max"})
    missing |= (stored > 60) & bool(limits.keys() - {"valid_min"})
    wanted = np.where(missing, np.nan, stored * float(scale) + 5 if scale else stored)
    with pytest.warns(DataWarning, match="Measurements are missing"):
        from_file = pyrolpv.read("a.nc", y="v")
    with xr.open_dataset("a.nc", decode_cf=decodes) as file, pytest.warns(DataWarning):
        from_object = Dataset(y=file.v)
    assert_allclose(outputs(from_file), wanted, rtol=1e-6)
    assert_array_equal(outputs(from_object), outputs(from_file))
    assert (from_file.dt, from_object.dt) == (30, 30)
    assert tuple(from_file.y_names) == tuple(from_object.y_names) == ("v1", "v2", "v3")


def test_what_only_looks_unwritten_is_data():
    assert pyrolpv.read(write("a.nc", ("time",), np.full(12, 255, "u1")), y="v").y[0, 0] == 255
    top = np.full(12, 65535, "u2")
    write("a.nc", ("time",), top, _FillValue=np.uint16(0))
    with h5py.File("a.h5", "w") as file:
        file["v"] = top
    for data in (pyrolpv.read("a.nc", y="v"), pyrolpv.read("a.h5", y="v")):
        assert data.y[0, 0] == 65535
    assert Dataset(y=xr.DataArray(top, dims="time")).y[0, 0] == 65535


def test_the_valid_range_of_unsigned_numbers():
    counts = np.r_[0:10, 40000, 65534].astype("u2")
    ends = np.array([0, 65530], "u2").view("i2")
    write("a.nc", ("time",), counts.view("i2"), _Unsigned="true", valid_range=ends)
    with pytest.warns(DataWarning, match="1 of v"):
        assert_array_equal(pyrolpv.read("a.nc", y="v").y[-2:, 0], [40000, np.nan])


def test_a_valid_range_is_not_applied_after_arithmetic():
    write("a.nc", ("time",), 280 + T, valid_range=[200.0, 350.0])
    with xr.open_dataset("a.nc") as file, xr.set_options(keep_attrs=True):
        with pytest.warns(DataWarning, match="outside its valid range. They were kept"):
            assert_array_equal(Dataset(y=file.v - 280).y[:, 0], T)
        assert_array_equal(Dataset(y=file.v + 1).y[:, 0], 281 + T)


def test_runs_are_experiments_with_their_parameters(on_disk):
    variables = {
        "level": (("n_runs", "time", "cell"), FLOW.transpose(2, 0, 1)),
        "pump": (("time", "n_runs"), FLOW[:, 0]),
        "mass": ("n_runs", [4.0, 5.0, 6.0]),
    }
    runs = xr.Dataset(variables, {"time": T})
    runs.to_netcdf("a.nc", engine="scipy")
    data = pyrolpv.read("a.nc", x="level", u="pump", parameters="mass")
    assert isinstance(data.experiments[2].x, disk.DiskArray) == on_disk
    assert data.experiments[2].parameters[0, 0] == 6
    for last in (data.experiments[2], Dataset(x=runs.level, u=runs.pump).experiments[2]):
        assert_array_equal(np.c_[np.asarray(last.x), last.u], np.c_[FLOW[..., 2], FLOW[:, 0, 2]])
    assert_array_equal(pyrolpv.read("a.nc", x="level[1]").x, FLOW[..., 1])
    with pytest.raises(DataError, match="Only some variables of y"):
        Dataset(y=runs.assign(wind=("time", DRIVE)))


def test_runs_with_times_of_their_own():
    dims = ("trajectory", "obs")
    both = {"time": (dims, [T, T + 9]), "v": (dims, HEAT.T[:2])}
    xr.Dataset(both).to_netcdf("a.nc", engine="scipy")
    data = pyrolpv.read("a.nc", y="v")
    assert_array_equal(outputs(data)[..., 0], HEAT.T[:2])
    assert data.dt == 0.5


@pytest.mark.parametrize(
    "dims", [("time", "runoff"), ("time", "exposure"), ("sim_time", "cell"), ("trial", "cell")]
)
def test_what_only_sounds_like_runs_is_one_experiment(dims):
    xr.Dataset({"v": (dims, HEAT)}).to_netcdf("a.nc", engine="scipy")
    assert_array_equal(pyrolpv.read("a.nc", y="v").y, HEAT)


def test_a_dimension_that_may_count_runs_gives_a_warning():
    write("a.nc", ("sample", "time", "cell"), FLOW.transpose(2, 0, 1))
    with pytest.warns(DataWarning, match="'sample'.*read as one experiment"):
        assert pyrolpv.read("a.nc", x="v").n_states == 15


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_labels_and_a_time_beside_its_dimension_on_both_ways(engine):
    dims = ("frame", "probe")
    coordinates = {"probe": ["in", "out"], "time": ("frame", T)}
    whole = xr.Dataset({"a": (dims, HEAT[:, :2]), "b": (dims, HEAT[:, 2:4])}, coordinates)
    whole.to_netcdf("a.nc", engine=engine)
    for data in (pyrolpv.read("a.nc", y=["a", "b"]), Dataset(y=whole)):
        assert_array_equal(data.y, HEAT[:, :4])
        assert data.dt == 0.5
    assert data.y_names == ("a.in", "a.out", "b.in", "b.out")
    assert pyrolpv.read("a.nc", y="a").y_names == ("a1", "a2")


@pytest.mark.parametrize(("name", "marks"), [("a.h5", "_NCProperties"), ("a.nc", "_N")])
def test_old_netcdf_is_known_and_never_read_as_plain_hdf5(name, marks, monkeypatch):
    write(name, ("time",), np.r_[0:11, -32767].astype("i2"))
    with h5py.File(name, "a") as file:
        for node in (file, *file.values()):
            for key in [key for key in node.attrs if key.startswith(marks)]:
                del node.attrs[key]
    with pytest.warns(DataWarning, match="1 of v"):
        assert pyrolpv.read(name, y="v").dt == 30
    monkeypatch.setitem(sys.modules, "h5netcdf", None)
    with pytest.raises(ImportError, match=r"pip install .*\[fields\]"):
        pyrolpv.read(name, y="v")


def test_records_and_ragged_rows_do_not_hide_the_other_variables():
    with h5netcdf.File(write("a.nc", ("time",), DRIVE), "a") as file:
        group = file.create_group("log")
        group.create_variable("w", ("time",), data=2 * DRIVE)
        group.create_variable("hits", ("time",), file.create_vltype("i4", "row"))[0] = np.arange(3)
    with h5py.File("a.nc", "a") as file:
        padded = np.dtype([("level", "f8"), ("code", "i4")], align=True)
        file["log/rows"] = np.rec.fromarrays([3 * DRIVE, np.arange(12)], dtype=padded)
    data = pyrolpv.read("a.nc", y=["v", "log.w", "rows.level"])
    assert_array_equal(data.y.T, [DRIVE, 2 * DRIVE, 3 * DRIVE])
    with pytest.raises(DataError, match="holds no numbers"):
        pyrolpv.read("a.nc", y="hits")
