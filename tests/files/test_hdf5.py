"""The layouts that other programs put inside HDF5."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import pyrolpv
from pyrolpv import DataError, DataWarning

pytestmark = pytest.mark.filterwarnings("error::pyrolpv.DataWarning")
T, WIDE = 0.5 * np.arange(12), np.random.default_rng(0).normal(size=(12, 90))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("size", [0, 512, 1024, 2**16])
def test_a_user_block_of_any_size(size):
    with h5py.File("a.h5", "w", userblock_size=size) as file:
        file["y"] = T**2
    assert_array_equal(pyrolpv.read("a.h5", y="y").y[:, 0], T**2)


def test_plain_hdf5_under_netcdfs_suffix_has_its_steps():
    with h5py.File("a.nc", "w") as file:
        file.update({f"step_{k}/x": WIDE[k] for k in range(12)})
    assert_array_equal(pyrolpv.read("a.nc", x="x").x, WIDE)


@pytest.mark.parametrize(
    ("member", "name"), [("CGNSLibraryVersion", "CGNS"), ("INFOS_GENERALES", "MED")]
)
def test_a_mesh_format_is_refused_by_name(member, name):
    with h5py.File("a.h5", "w") as file:
        file["y"] = T
        file.create_group(member)
    with pytest.raises(DataError, match=f"a {name} file.*ParaView"):
        pyrolpv.read("a.h5", y="y")


def test_pandas_blocks_are_refused_and_its_plain_tables_read():
    with h5py.File("a.h5", "w") as file:
        file["fixed/block0_values"] = WIDE
        file["fixed"].attrs["pandas_type"] = np.bytes_("frame")
        for name, index in (("numbered", "integer"), ("dated", "datetime64[ns]")):
            file[f"{name}/table"] = np.rec.fromarrays([np.arange(12), T**2], names="index,y")
            file[name].attrs["pandas_type"] = np.bytes_("frame_table")
            file[f"{name}/table"].attrs["index_kind"] = np.bytes_(index)
    for pick in ("fixed", "fixed.block0_values", "dated.table.y"):
        with pytest.raises(DataError, match=r"HDFStore.*pandas\.read_hdf"):
            pyrolpv.read("a.h5", y=pick)
    assert_array_equal(pyrolpv.read("a.h5", y="numbered.table.y", dt=1.0).y[:, 0], T**2)


def test_a_dimension_scale_of_time_gives_the_axis_and_the_clock():
    with h5py.File("a.sdf", "w") as file:
        file.update({"axes/Time": T, "axes/depth": np.arange(90.0), "out/x": WIDE})
        file["axes/Time"].attrs["UNIT"] = "ms"
        for axis, scale in enumerate((file["axes/Time"], file["axes/depth"])):
            scale.make_scale()
            file["out/x"].dims[axis].attach_scale(scale)
    data = pyrolpv.read("a.sdf", x="x")
    assert_array_equal(data.x, WIDE)
    assert data.dt == 5e-4


def test_nexus_logs_have_their_starts_and_are_not_left_unscaled():
    with h5py.File("a.nxs", "w") as file:
        for name, second in (("a", 0), ("b", 2)):
            file.update({f"{name}/time": T, f"{name}/value": T + second, f"{name}/offset": 3.0})
            file[name].attrs["NX_class"] = "NXlog"
            file[f"{name}/time"].attrs.update(units="s", start=f"2030-01-01T00:00:0{second}+01:00")
        file.update({"a/data": T, "a/counts": T, "plain/data": T, "plain/offset": 3.0})
        file["a/counts"].attrs["scaling_factor"] = 0.1
    data = pyrolpv.read("a.nxs", u="a.value", y="b.value", resample=True, dt=0.5)
    assert_array_equal(np.c_[data.u, data.y].T, [T[4:]] * 2)
    for pick in ("a.data", "a.counts"):
        with pytest.raises(DataError, match="NeXus scaling"):
            pyrolpv.read("a.nxs", y=pick)
    assert_array_equal(pyrolpv.read("a.nxs", y="plain.data").y[:, 0], T)


def test_a_valid_range_holds_in_plain_hdf5_too():
    with h5py.File("a.h5", "w") as file:
        file["y"] = np.where(T == 2, -999, T)
        file["y"].attrs["valid_min"] = 0.0
    with pytest.warns(DataWarning, match="1 of y"):
        assert_array_equal(pyrolpv.read("a.h5", y="y").y[:, 0], np.where(T == 2, np.nan, T))
