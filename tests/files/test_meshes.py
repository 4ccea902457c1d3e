"""What VTK's readers open: blocks, ghosts, numbered files, VTKHDF, Exodus and OpenFOAM."""

import copy
import json
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from field_writers import DRIVE, FLOW, HEAT, T, vtu, xdmf
from mesh_writers import exodus, foam_case, legacy, vtkhdf
from numpy.testing import assert_allclose, assert_array_equal
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

import pyrolpv
from pyrolpv import DataError
from pyrolpv.cli import main
from pyrolpv.data import disk

pytestmark = pytest.mark.filterwarnings("error::pyrolpv.DataWarning")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_series(names):
    files = [{"name": name, "time": time} for name, time in zip(names, T, strict=False)]
    Path("run.series").write_text(json.dumps({"file-series-version": "1.0", "files": files}))
    return "run.series"


@pytest.mark.parametrize(("write", "dt"), [(vtkhdf, 0.5), (exodus, 0.5), (legacy, None)])
def test_each_format_gives_its_fields(write, dt, on_disk):
    data = pyrolpv.read(write(), x=["flow", "heat"])
    assert (data.dt, isinstance(data.x, disk.DiskArray)) == (dt, on_disk)
    wanted, x = np.hstack([FLOW.reshape(12, 15), HEAT]), copy.deepcopy(data.x)
    with ThreadPoolExecutor(3) as pool:
        assert_array_equal(list(pool.map(x.__getitem__, range(12))), wanted)


def test_exodus_has_global_variables_and_its_stored_names():
    data = pyrolpv.read(exodus(), x="rod.heat", u="drive")
    assert_array_equal(np.c_[data.x, data.u], np.c_[HEAT, DRIVE])
    assert pyrolpv.read("run.e", x="point").x.shape == (12, 20)
    stored = pyrolpv.read("run.e", x="vals_nod_var1", time="time_whole", time_unit="s")
    assert_array_equal(stored.x, HEAT)


def test_the_pieces_of_exodus_are_one_experiment_and_none_may_be_missing():
    exodus("run.e.2.0")
    with pytest.raises(DataError, match=r"missing: .*run\.e\.2\.1"):
        pyrolpv.read("run.e.*", x="heat")
    exodus("run.e.2.1")
    assert len(pyrolpv.read("run.e.*", x="heat").experiments) == 1


@pytest.mark.parametrize(
    ("write", "part"),
    [(vtkhdf, "run.vtkhdf"), (exodus, "run.e"), (legacy, "step4.vtk"), (foam_case, "duct/2/heat")],
)
def test_a_file_that_is_cut_short_is_named(write, part):
    path, whole = write(), Path(part).read_bytes()
    Path(part).write_bytes(whole[: len(whole) * 7 // 10])
    with pytest.raises(DataError, match=r"damaged or cut short|lacks the field") as caught:
        pyrolpv.read(path, x="heat")
    assert Path(part).name in str(caught.value)


@pytest.mark.parametrize("path", ["duct", "duct/open.foam"])
def test_a_case_gives_its_volume_and_any_patch_that_is_picked(path, on_disk):
    Path(foam_case(), "open.foam").touch()
    data = pyrolpv.read({"case": path}, x="heat", u="inlet.heat")
    assert data.dt == 0.5
    assert_allclose(np.c_[data.x, data.u], np.c_[HEAT, DRIVE], rtol=1e-6)
    assert pyrolpv.read(path, x="*heat").x.shape == (12, 5)
    assert_allclose(pyrolpv.read(path, x="derived").x, HEAT[1:], rtol=1e-6)


def test_info_lists_the_blocks(capsys):
    assert main(["info", foam_case()]) == 0
    assert re.search(r"boundary\.sides\.cell\.heat +12 x 21, every 0\.5 s", capsys.readouterr().out)


def test_a_case_in_pieces_is_read_unless_it_is_reconstructed():
    for rank in "01":
        foam_case(f"duct/processor{rank}")
    Path("duct/processor0/system").rename("duct/system")
    Path("duct/constant").mkdir()
    assert_allclose(pyrolpv.read("duct", x="heat").x, np.c_[HEAT, HEAT], rtol=1e-6)
    with Path("duct/processor1/constant/polyMesh/boundary").open("a") as file:
        file.write("// neighbProcNo 2;")
    with pytest.raises(DataError, match=r"missing: .*processor2"):
        pyrolpv.read("duct", x="heat")
    assert_allclose(pyrolpv.read(foam_case(), x="heat").x, HEAT, rtol=1e-6)


@pytest.mark.parametrize(
    ("first", "second", "width"),
    [("internal", "boundary", 5), ("internal", "solid", 10), ("fluid", "boundary", 10)],
)
def test_blocks_are_joined_but_for_openfoams_boundary(first, second, width):
    for k in range(12):
        vtu(f"a{k}.vtu", k)
        vtu(f"b{k}.vtu", 11 - k)
        Path(f"{k}.vtm").write_text(
            '<VTKFile type="vtkMultiBlockDataSet" version="1.0"><vtkMultiBlockDataSet>'
            f'<DataSet name="{first}" file="a{k}.vtu"/><Block name="{second}">'
            f'<DataSet name="lid" file="b{k}.vtu"/></Block></vtkMultiBlockDataSet></VTKFile>'
        )
    data = pyrolpv.read(write_series(f"{k}.vtm" for k in range(12)), x="heat", y="lid.heat")
    assert_array_equal(data.x, np.c_[HEAT, HEAT[::-1]][:, :width])
    assert_array_equal(data.y, HEAT[::-1])


def test_ghosts_and_hidden_cells_are_left_out_and_a_piece_counts_once():
    def array(name, kind, values):
        return f'<DataArray Name="{name}" type="{kind}" format="ascii">{values}</DataArray>'

    for k in range(3):
        # The bit 2 hides a point, but only says of a cell that it has many neighbours.
        points = array("q", "Int32", f"{k} 1 2 3 4") + array("vtkGhostType", "UInt8", "0 1 2 0 0")
        cells = array("p", "Int32", f"-9 {k} 7 8") + array("vtkGhostType", "UInt8", "32 0 1 2")
        Path(f"{k}.vti").write_text(
            '<VTKFile type="ImageData" version="2.2"><ImageData WholeExtent="0 4 0 0 0 0">'
            f'<Piece Extent="0 4 0 0 0 0"><PointData>{points}</PointData>'
            f"<CellData>{cells}</CellData></Piece></ImageData></VTKFile>"
        )
        pieces = 2 * f'<Piece Source="{k}.vti"/>'
        Path(f"{k}.pvti").write_text(f'<VTKFile type="PImageData">{pieces}</VTKFile>')
    assert pyrolpv.read("*.pvti", x="*").x.tolist() == [[k, 3, 4, k, 8] for k in range(3)]


@pytest.mark.parametrize(
    "name", ["f_{k:04}_2d", "f_{k}_p0", "f_{k}_t{t:.2f}", "f_{t:.3e}", "{t}/f"]
)
def test_the_step_is_the_number_that_varies(name):
    for k, t in enumerate(T):
        (path := Path("run", name.format(k=k, t=4 * t) + ".vtu")).parent.mkdir(0o777, True, True)
        vtu(str(path), k)
    pattern = "run/*/*.vtu" if "/" in name else "run/*.vtu"
    assert_array_equal(pyrolpv.read(pattern, x="heat", dt=2.0).x, HEAT)


def test_cases_must_number_their_cells_alike():
    assert len(pyrolpv.read([foam_case("a"), foam_case("b")], x="heat").experiments) == 2
    with pytest.raises(DataError, match="another mesh"):
        pyrolpv.read(["a", foam_case("c", turned=True)], x="heat")


def test_runs_are_not_taken_for_steps():
    for k, run in np.ndindex(4, 3):
        vtu(f"f{k}_run{run}.vtu", k + run, time=T[k])
    with pytest.raises(DataError, match="a pattern for each experiment"):
        pyrolpv.read("*.vtu", x="heat")
    data = pyrolpv.read([f"f*_run{run}.vtu" for run in range(3)], x="heat")
    assert_array_equal(data.experiments[2].x, HEAT[2:6])


def test_refined_levels_take_the_place_of_the_cells_that_they_cover():
    for k in range(3):
        blocks = ""
        for level, size in enumerate((1, 0.5)):
            values = " ".join(str(k + 10 * level + i) for i in range(4))
            Path(f"level{level}_{k}.vti").write_text(
                f'<VTKFile type="ImageData"><ImageData WholeExtent="0 2 0 2 0 0" Origin="0 0 0" '
                f'Spacing="{size} {size} {size}"><Piece Extent="0 2 0 2 0 0"><CellData>'
                f'<DataArray Name="p" type="Int32" format="ascii">{values}</DataArray>'
                "</CellData></Piece></ImageData></VTKFile>"
            )
            blocks += f'<Block level="{level}" spacing="{size} {size} {size}"><DataSet index="0" '
            blocks += f'amr_box="0 1 0 1 0 -1" file="level{level}_{k}.vti"/></Block>'
        Path(f"{k}.vthb").write_text(
            '<VTKFile type="vtkOverlappingAMR" version="1.1"><vtkOverlappingAMR origin="0 0 0" '
            f'grid_description="XY">{blocks}</vtkOverlappingAMR></VTKFile>'
        )
    assert pyrolpv.read("*.vthb", x="p").x[0].tolist() == [1, 2, 3, 10, 11, 12, 13]


def test_a_single_step_is_refused_with_the_way_to_a_series():
    vtu("flow.vtu", 0)
    with pytest.raises(DataError, match=r"single step\. Give a \.pvd"):
        pyrolpv.read("flow.vtu", x="heat")


@pytest.mark.parametrize(
    ("layout", "copies"),
    [("{0}{0}", 2), ("<Grid GridType='Tree'><Grid GridType='Tree'>{0}</Grid></Grid>", 1)],
)
def test_xdmf_collections_equal_vtks_reading(layout, copies):
    text = Path(xdmf()).read_text().replace('"Temporal"', '"temporal"')
    mesh = '<Topology TopologyType="Polyvertex" NumberOfElements="5" NodesPerElement="1"/>'
    points = '<Geometry><DataItem Dimensions="5 3">' + "0 " * 15 + "</DataItem></Geometry>"
    text = re.sub("<Geometry>.*?</Geometry>", mesh + points, text)
    series = text[text.index("<Grid ") : text.index("</Domain>")]
    Path("run.xdmf").write_text(text.replace(series, layout.format(series)))
    data = pyrolpv.read("run.xdmf", x="heat")
    assert data.dt == 0.5
    assert_array_equal(data.x, np.tile(HEAT, copies))
    reader = vtkXdmfReader()
    reader.SetFileName("run.xdmf")
    reader.UpdateTimeStep(T[7])
    grids, found = reader.GetOutputDataObject(0).NewIterator(), []
    while not grids.IsDoneWithTraversal():
        found += [vtk_to_numpy(grids.GetCurrentDataObject().GetPointData().GetArray("heat"))]
        grids.GoToNextItem()
    assert_allclose(data.x[7], np.concatenate(found), rtol=1e-6)
