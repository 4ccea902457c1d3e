"""Series of snapshots: XDMF, ParaView's files, and HDF5 with a dataset a step."""

import copy
import os
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from field_writers import (
    DRIVE,
    FLOW,
    HEAT,
    RNG,
    T,
    group_for_each_step,
    named_by_time,
    netcdf,
    numbered,
    ocean,
    pvd,
    series,
    vtu,
    xdmf,
)
from hypothesis import given
from hypothesis import strategies as st
from mesh_writers import exodus, foam_case, vtkhdf
from numpy.testing import assert_allclose, assert_array_equal

import pyrolpv
from pyrolpv import DataError, Dataset, DataWarning
from pyrolpv.cli import main
from pyrolpv.data import disk, fields

pytestmark = pytest.mark.filterwarnings("error::pyrolpv.DataWarning")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "write", [xdmf, pvd, numbered, series, named_by_time, group_for_each_step, netcdf]
)
def test_fields_are_flattened_side_by_side_and_come_back(write, on_disk):
    data = pyrolpv.read(write(), x=["flow", "heat"], y="flow[:, 4]")
    assert (data.dt, isinstance(data.x, disk.DiskArray)) == (0.5, on_disk)
    assert_array_equal(copy.deepcopy(data.x), np.hstack([FLOW.reshape(12, 15), HEAT]))
    assert_array_equal(data.x[3:7, 14:17], np.c_[FLOW[3:7, 4, 2], HEAT[3:7, :2]])
    grids = data.on_grid(data.x[:])
    assert_array_equal(grids["flow"], FLOW)
    assert_array_equal(grids["heat"], HEAT)
    assert_array_equal(data.y[:, 0], FLOW[:, 1, 1])


@pytest.mark.parametrize("write", [xdmf, pvd])
def test_a_mesh_that_changes_is_refused(write, on_disk):
    path = write(meshes=0.1 * (np.arange(12) == 7))
    with pytest.raises(DataError, match="mesh changes at step 7"):
        np.asarray(pyrolpv.read(path, x="heat").x)


@pytest.mark.parametrize(("write", "part"), [(xdmf, "run.h5"), (pvd, "step3.vtu")])
def test_missing_and_damaged_parts_are_named(write, part):
    path, whole = write(), Path(part).read_bytes()
    Path(part).write_bytes(whole[: len(whole) * 9 // 10])
    with pytest.raises(DataError, match="damaged or cut short"):
        pyrolpv.read(path, x="heat")
    Path(part).unlink()
    with pytest.raises(DataError, match=f"missing: .*{part}"):
        pyrolpv.read(path, x="heat")


def test_a_missing_dataset_is_named():
    with h5py.File(xdmf().replace("xdmf", "h5"), "a") as file:
        del file["flow/4"]
    with pytest.raises(DataError, match=r"missing: .*run\.h5:/flow/4"):
        pyrolpv.read("run.xdmf", x="heat")


@pytest.mark.parametrize(
    ("write", "part"), [(xdmf, "run.xdmf"), (pvd, "run.pvd"), (pvd, "step5.vtu")]
)
@pytest.mark.parametrize("entity", ['"0"', 'SYSTEM "secret.txt"'])
def test_no_entity_is_expanded(write, part, entity):
    path, content = write(), Path(part).read_bytes()
    root = b"Xdmf" if write is xdmf else b"VTKFile"
    declared = b"<!DOCTYPE %s [<!ENTITY word %s>]>" % (root, entity.encode())
    Path(part).write_bytes(declared + content[content.index(b"<" + root) :])
    with pytest.raises(DataError, match="XML entity 'word'"):
        pyrolpv.read(path, x="heat")


def test_xdmf_with_a_list_of_times_a_hyperslab_and_an_included_mesh():
    with h5py.File("all.h5", "w") as file:
        file["heat"] = HEAT
    grid = """<Grid><xi:include xpointer="xpointer(//Grid[@Name='rod']/*[self::Geometry])"/>
        <Attribute Name="heat"><DataItem ItemType="HyperSlab" Dimensions="5">
        <DataItem Dimensions="3 2">{} 0 1 1 1 5</DataItem>
        <DataItem Dimensions="12 5" Format="HDF">all.h5:/heat</DataItem></DataItem></Attribute>
        <Attribute Name="note"><DataItem Dimensions="2">1 {}</DataItem></Attribute></Grid>"""
    text = f"""<Xdmf xmlns:xi="http://www.w3.org/2001/XInclude"><Domain>
        <Grid Name="rod"><Geometry><DataItem Dimensions="5">0 1 2 3 4</DataItem></Geometry></Grid>
        <Grid CollectionType="Temporal">
        <Time TimeType="List"><DataItem Dimensions="12">{" ".join(map(str, T))}</DataItem></Time>
        {"".join(grid.format(k, k) for k in range(12))}</Grid></Domain></Xdmf>"""
    Path("a.xmf").write_text(text)
    data = pyrolpv.read("a.xmf", x="heat", y="note")
    assert_array_equal(np.c_[data.x, data.y], np.c_[HEAT, np.ones(12), np.arange(12)])
    assert data.dt == 0.5
    Path("a.xmf").write_text(text.replace("xpointer=", 'href="other.xmf" xpointer='))
    with pytest.raises(DataError, match=r"includes 'other\.xmf', and nothing is fetched"):
        pyrolpv.read("a.xmf", x="heat")


def test_numbered_files_without_times_count_steps_and_make_a_run_of_each_series():
    for run in "ab":
        for k in range(12):
            vtu(f"{run}_{k}.vtu", k)
    data = pyrolpv.read("*.vtu", x="cell.load")
    assert (len(data.experiments), data.dt) == (2, None)
    assert_array_equal(data.experiments[1].x, HEAT[:, :4])
    Path("a_6.vtu").unlink()
    with pytest.warns(DataWarning, match="jumps at row 6"):
        pyrolpv.read("a_*.vtu", x="heat", dt=0.1)


def test_inputs_from_a_faster_log_meet_the_snapshots_on_their_grid(on_disk):
    log = pd.DataFrame({"time_s": np.arange(23) / 4, "drive": np.arange(23)})
    log.to_csv("log.csv", index=False)
    files = {"field": xdmf(), "log": "log.csv"}
    with pytest.raises(DataError, match="logged at different times"):
        pyrolpv.read(files, x="heat", u="drive")
    data = pyrolpv.read(files, x="heat", u="drive", resample=True, dt=1.0)
    assert isinstance(data.x, disk.DiskArray) == on_disk
    assert_array_equal(np.c_[data.x, data.u], np.c_[HEAT[::2], 4 * np.arange(6)])


def test_numbered_datasets_are_channels_or_snapshots_as_the_other_signals_say(on_disk):
    with h5py.File("a.h5", "w") as file:
        file.update({f"g/{k}": HEAT[k] for k in range(12)} | {"long": DRIVE, "short": HEAT[0]})
        file.update({f"rig/ch{k}": HEAT[:, k] for k in range(5)})
    assert_array_equal(pyrolpv.read("a.h5", x="g", u="long").x, HEAT)
    assert_array_equal(pyrolpv.read("a.h5", x="g", u="short").x, HEAT.T)
    assert_array_equal(pyrolpv.read("a.h5", y="g.3").y[:, 0], HEAT[3])
    assert_array_equal(pyrolpv.read("a.h5", y="rig").y, HEAT)
    with pytest.warns(DataWarning, match="snapshots or channels"):
        pyrolpv.read("a.h5", x="g")


@given(
    shape=st.lists(st.integers(1, 4), min_size=2, max_size=4),
    axis=st.integers(0, 3),
    order=st.sampled_from("CF"),
)
def test_flattening_and_its_way_back(shape, axis, order):
    values, axis = np.array(RNG.normal(size=shape), order=order), axis % len(shape)
    matrix, field = fields.flattened("f", values, axis, masks=True)
    assert_array_equal(field.on_grid(matrix), np.moveaxis(values, axis, 0))


def test_a_series_on_disk_is_fitted_as_in_memory(monkeypatch, capsys):
    options = {"order": 2, "n_scheduling": 0, "noise": "white", "lags": 1, "progress": False}
    options["optimizer"] = pyrolpv.Search(effort=0.1)
    whole = pyrolpv.fit(Dataset(x=HEAT, dt=0.5), **options)
    monkeypatch.setattr(disk, "LARGE_BYTES", 200)
    assert_allclose(pyrolpv.fit(pyrolpv.read(xdmf(), x="heat"), **options).M, whole.M, atol=1e-6)
    assert main(["info", "run.xdmf"]) == 0
    assert "flow  12 x 5 x 3, every 0.5 s" in capsys.readouterr().out


def test_a_missing_extra_gives_the_install_command(monkeypatch):
    ocean().to_netcdf("classic.nc", engine="scipy")
    ocean().to_netcdf("packed.nc", engine="h5netcdf", encoding={"sea": {"_FillValue": -1.0}})
    pvd()
    for module in ("xarray", "vtkmodules.vtkCommonCore"):
        monkeypatch.setitem(sys.modules, module, None)
    for path, pick in (("classic.nc", "wind"), ("packed.nc", "sea"), ("run.pvd", "heat")):
        with pytest.raises((ImportError, DataError), match=r"pip install .*\[fields\]"):
            pyrolpv.read(path, y=pick)


@pytest.mark.parametrize(
    ("name", "dt"), [("step-{k:03}", None), ("t-{k}", None), ("t{t:.1f}", 0.5), ("t={t:.1f}", 0.5)]
)
def test_a_hyphen_is_told_from_a_minus_sign(name, dt):
    with h5py.File("a.h5", "w") as file:
        file.update({"g/" + name.format(k=k, t=t - 2): FLOW[k] for k, t in enumerate(T)})
    data = pyrolpv.read("a.h5", x="g")
    assert_array_equal(data.x, FLOW.reshape(12, 15))
    assert data.dt == dt


def test_a_steps_time_is_no_temperature_and_has_its_unit():
    with h5py.File(group_for_each_step(), "a") as file:
        for k in range(12):
            file[f"step_{k}"].attrs.update(T=300.0 + k, time_units="min")
    assert pyrolpv.read("run.h5", x="heat").dt == 30
    with h5py.File("a.h5", "w") as file:
        for k, time in enumerate(T):
            file.update({f"step_{k}/heat": HEAT[k], f"step_{k}/time": time})
            file[f"step_{k}/time"].attrs["units"] = "ms"
    assert pyrolpv.read("a.h5", x="heat").dt == 5e-4


def test_an_unknown_unit_of_time_is_not_taken_for_seconds():
    with h5py.File("a.h5", "w") as file:
        file.update(time=T, y=DRIVE)
        file["time"].attrs["units"] = "years"
    variables = {"time": ("frame", T, {"units": "picosecond"}), "y": ("frame", DRIVE)}
    xr.Dataset(variables).to_netcdf("a.nc", engine="scipy")
    for path in ("a.h5", "a.nc"):
        with pytest.raises(DataError, match="not a known unit of time"):
            pyrolpv.read(path, y="y")
        assert pyrolpv.read(path, y="y", dt=2.0).dt == 2


def test_experiments_hold_the_same_states_in_the_same_order():
    square = xr.DataArray(FLOW[:, :3], {"time": T, "lat": [1, 2, 3]}, ("time", "lat", "lon"), "v")
    others = {
        "axes in another order": square.transpose("time", "lon", "lat"),
        "coordinates of 'lat' in another order": square[:, ::-1],
    }
    square.to_netcdf("a.nc", engine="scipy")
    for words, other in others.items():
        other.to_netcdf("b.nc", engine="scipy")
        with pytest.raises(DataError, match=words):
            Dataset(x=[square, other])
        with pytest.raises(DataError, match=words):
            pyrolpv.read(["a.nc", "b.nc"], y="v")
    np.save("a.npy", FLOW)
    np.save("b.npy", np.asfortranarray(FLOW))
    with pytest.raises(DataError, match="order of storage"):
        pyrolpv.read("?.npy", x="data[:, :]")
    both = ocean()
    first, second = Dataset(x=[both, both[["wind", "sea"]]]).experiments
    assert_array_equal(first.x, second.x)
    with pytest.warns(DataWarning, match="first was taken to count experiments"):
        Dataset(x=square.transpose("lat", "time", "lon"))


def test_a_step_that_is_listed_again_counts_once():
    text = Path(pvd()).read_text()
    sets = text[text.index("<DataSet") : text.index("</Collection>")]
    Path("run.pvd").write_text(text.replace(sets, 2 * sets))
    assert_array_equal(pyrolpv.read("run.pvd", x="heat").x, HEAT)
    clash = text.replace('timestep="0.5"', 'timestep="0.0"').replace(" file=", ' part="0" file=')
    Path("run.pvd").write_text(clash)
    with pytest.raises(DataError, match=r"both step1\.vtu and step0\.vtu for the time 0"):
        pyrolpv.read("run.pvd", x="heat")


@pytest.mark.parametrize(
    ("name", "runs"),
    [("Re100.{k}", 1), ("t{t:g}", 1), ("t{tenths:.1f}", 1), ("run{run}.{step:04}", 2)],
)
def test_a_point_in_a_files_number_starts_a_fraction_or_a_step(name, runs):
    for k, t in enumerate(T):
        vtu(name.format(k=k, t=t / 2, tenths=k / 10 + 0.5, run=k // 6, step=k % 6) + ".vtu", k)
    data = pyrolpv.read("*.vtu", x="heat")
    assert_array_equal([run.x for run in data.experiments], HEAT.reshape(runs, -1, 5))


@pytest.mark.parametrize("name", ["run", "a"])
def test_runs_of_ten_steps_do_not_pass_for_times(name):
    for run, step in np.ndindex(2, 10):
        vtu(f"{name}{run + 1}.{step}.vtu", run + step)
    if name == "run":
        data = pyrolpv.read("*.vtu", x="heat")
    else:
        with pytest.warns(DataWarning, match=r"a1\.0\.vtu to a2\.9\.vtu were taken for one"):
            data = pyrolpv.read("*.vtu", x="heat", rows=["0:10", "10:"])
    assert_array_equal([run.x for run in data.experiments], [HEAT[:10], HEAT[1:11]])


def test_tenths_of_a_named_time_are_one_record():
    for k in range(20):
        vtu(f"flow_t{1 + k / 10:.1f}.vtu", k % 12)
    assert_array_equal(pyrolpv.read("*.vtu", x="heat").x, HEAT[np.arange(20) % 12])


@pytest.mark.parametrize(
    ("name", "first"),
    [
        ("f_{k}", -4),
        ("f_{k}", -20),
        ("f{k}", -4),
        ("f-{k}", -4),
        ("f-{k}", 1),
        ("{k:04}", -1),
        ("t{t:.2f}", -5),
        ("t_{t:g}", -11),
    ],
)
def test_steps_may_be_negative(name, first):
    for k in range(12):
        vtu(name.format(k=first + k, t=(first + k) / 4) + ".vtu", k)
    assert_array_equal(pyrolpv.read("*.vtu", x="heat").x, HEAT)


@pytest.mark.parametrize("first", [0, 1])
def test_a_hyphen_may_tell_two_series_apart(first):
    for k in range(6):
        vtu(f"f{first + k}.vtu", k)
        vtu(f"f-{first + k}.vtu", 6 + k)
    data = pyrolpv.read("*.vtu", x="heat")
    assert_array_equal([run.x for run in data.experiments], [HEAT[:6], HEAT[6:]])


def matrix_in_hdf5():
    with h5py.File("run.h5", "w") as file:
        file["heat"] = HEAT
    return "run.h5"


@pytest.mark.parametrize(
    "write",
    [
        *(xdmf, pvd, numbered, series, named_by_time, group_for_each_step, netcdf),
        *(exodus, foam_case, vtkhdf, matrix_in_hdf5),
    ],
)
def test_a_field_never_follows_its_overwritten_file_in_silence(write, on_disk):
    path = write()
    files = [file for file in Path().rglob("*") if file.is_file()]
    for file in files:
        os.utime(file, (1e9, 1e9))
    data = pyrolpv.read(path, x="heat")
    before = np.array(data.x)
    for file in files:
        file.write_bytes(file.read_bytes())
    if on_disk:
        with pytest.warns(pyrolpv.DataWarning, match=r"changed after pyrolpv\.read"):
            assert_array_equal(data.x[1], before[1])
    else:
        assert_array_equal(data.x, before)


def test_a_given_time_goes_before_the_numbers_of_steps():
    for k in range(12):
        vtu(f"step{k}.vtu", k)
    pd.DataFrame({"clock": T / 10}).to_csv("log.csv", index=False)
    files = {"field": "*.vtu", "log": "log.csv"}
    data = pyrolpv.read(files, x="heat", time="clock", resample=True, dt=0.1)
    assert_array_equal(data.x, HEAT[::2])


def test_xdmf_whose_parts_each_have_a_series():
    text = Path(xdmf()).read_text()
    part = text[text.index("<Grid ") : text.index("</Domain>")]
    whole = f'<Grid GridType="Collection" CollectionType="Spatial">{part}{part}</Grid>'
    Path("run.xdmf").write_text(text.replace(part, whole))
    data = pyrolpv.read("run.xdmf", x="heat")
    assert_array_equal(data.x, np.c_[HEAT, HEAT])
    assert data.dt == 0.5
