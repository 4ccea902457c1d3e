"""The fields of `field_writers` as VTKHDF, Exodus, legacy VTK and an OpenFOAM case."""

from pathlib import Path

import h5py
import numpy as np
from field_writers import DRIVE, FLOW, HEAT, T, vtu
from scipy.io import netcdf_file
from vtkmodules.vtkIOLegacy import vtkUnstructuredGridWriter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

LINES = np.c_[:4, 1:5]


def vtkhdf():
    with h5py.File("run.vtkhdf", "w") as file:
        root, starts = file.create_group("VTKHDF"), np.zeros(12, int)
        root.attrs.update(Version=[2, 0], Type=np.bytes_("UnstructuredGrid"))
        root.update(NumberOfPoints=[5], NumberOfCells=[4], NumberOfConnectivityIds=[8])
        root.update(Points=np.c_[:5.0, np.zeros((5, 2))], Types=np.full(4, 3, "u1"))
        root.update(Connectivity=LINES.ravel(), Offsets=2 * np.arange(5))
        for name, values in {"heat": HEAT, "flow": FLOW}.items():
            root[f"PointData/{name}"] = np.concatenate(values)
            root[f"Steps/PointDataOffsets/{name}"] = 5 * np.arange(12)
        root["Steps"].attrs["NSteps"] = 12
        root["Steps"].update(Values=T, NumberOfParts=starts + 1, PartOffsets=starts)
        root["Steps"].update(PointOffsets=starts, CellOffsets=starts, ConnectivityIdOffsets=starts)
    return "run.vtkhdf"


def exodus(path="run.e"):
    nodal = {"heat": HEAT} | {f"flow_{axis}": FLOW[..., i] for i, axis in enumerate("xyz")}
    sizes = dict(time_step=None, len_name=33, num_dim=3, num_nodes=5, num_elem=4, num_el_blk=1)
    sizes |= dict(num_el_in_blk1=4, num_nod_per_el1=2, num_nod_var=4, num_glo_var=1)
    with netcdf_file(path, "w", version=2) as file:
        file.api_version = file.version = np.float32(8.0)
        file.floating_point_word_size, file.file_size, file.title = 8, 1, "rod"
        for name, size in sizes.items():
            file.createDimension(name, size)

        def put(name, kind, axes, values):
            variable = file.createVariable(name, kind, axes.split())
            if kind == "c":
                values = np.array(values, "S33").view("S1").reshape(-1, 33)
            variable[:] = values
            return variable

        put("time_whole", "d", "time_step", T)
        put("eb_status", "i", "num_el_blk", [1])
        put("eb_prop1", "i", "num_el_blk", [1]).name = "ID"
        put("eb_names", "c", "num_el_blk len_name", ["rod"])
        put("connect1", "i", "num_el_in_blk1 num_nod_per_el1", LINES + 1).elem_type = "BAR2"
        for axis in "xyz":
            put(f"coord{axis}", "d", "num_nodes", np.arange(5.0) * (axis == "x"))
        put("name_nod_var", "c", "num_nod_var len_name", list(nodal))
        put("name_glo_var", "c", "num_glo_var len_name", ["drive"])
        put("vals_glo_var", "d", "time_step num_glo_var", DRIVE[:, None])
        for number, values in enumerate(nodal.values(), 1):
            put(f"vals_nod_var{number}", "d", "time_step num_nodes", values)
    return path


def legacy():
    for k in range(12):
        vtu("step.vtu", k)
        reader, writer = vtkXMLUnstructuredGridReader(), vtkUnstructuredGridWriter()
        reader.SetFileName("step.vtu")
        writer.SetInputConnection(reader.GetOutputPort())
        writer.SetFileTypeToBinary()
        writer.SetFileName(f"step{k}.vtk")
        writer.Write()
    return "step*.vtk"


def foam_case(folder="duct", turned=False):
    """Five cubes in a row. The inlet has the value DRIVE, and `derived` is missing at time 0."""

    def write(path, kind, body):
        (path := Path(folder, path)).parent.mkdir(parents=True, exist_ok=True)
        head = f"version 2.0; format ascii; class {kind}; object {path.name};"
        path.write_text(f"FoamFile\n{{{head}}}\n{body}\n")

    def listed(items):
        texts = [listed(item)[1:] if np.ndim(item) else str(item) for item in items]
        return f"{len(texts)}({' '.join(texts)})"

    def patch(count, first):
        return f"{{type patch; nFaces {count}; startFace {first};}}"

    rings, corners = np.arange(24).reshape(6, 4), [(0, 0), (1, 0), (1, 1), (0, 1)]
    rings = rings[::-1, ::-1] if turned else rings
    walls = [rings[[i, i, i + 1, i + 1], [j - 1, j, j, j - 1]] for i in range(5) for j in range(4)]
    faces = [*rings[1:5], rings[0, ::-1], rings[5], *walls]
    mesh = {
        "points": ("vectorField", listed([(x, *yz) for x in range(6) for yz in corners])),
        "faces": ("faceList", f"26({' '.join(map(listed, faces))})"),
        "owner": ("labelList", listed([0, 1, 2, 3, 0, 4, *np.arange(5).repeat(4)])),
        "neighbour": ("labelList", listed([1, 2, 3, 4])),
        "boundary": ("polyBoundaryMesh", f"2(inlet {patch(1, 4)} sides {patch(21, 5)})"),
    }
    write("system/controlDict", "dictionary", "deltaT 0.5;")
    for name, content in mesh.items():
        write(f"constant/polyMesh/{name}", *content)
    for k, time in enumerate(T):
        inlet = f"inlet {{type fixedValue; value uniform {DRIVE[k]};}}"
        body = (
            f"dimensions [0 0 0 1 0 0 0];\ninternalField nonuniform List<scalar> {listed(HEAT[k])};"
        )
        body += f"\nboundaryField {{{inlet} sides {{type zeroGradient;}}}}"
        for name in ["heat", "derived"][: 1 + k]:
            write(f"{time:g}/{name}", "volScalarField", body)
    return folder
