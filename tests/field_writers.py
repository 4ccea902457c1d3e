"""Small fields, and functions that write them in each format into the current folder."""

import json
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import xarray as xr
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonCore import vtkPoints
from vtkmodules.vtkCommonDataModel import VTK_LINE, vtkUnstructuredGrid
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

RNG = np.random.default_rng(0)
T = 0.5 * np.arange(12)
HEAT, FLOW, DRIVE = RNG.normal(size=(12, 5)), RNG.normal(size=(12, 5, 3)), RNG.normal(size=12)
SEA = RNG.normal(size=(12, 3, 4))
SEA[:, 1, 2:] = np.nan
WET = SEA[:, ~np.isnan(SEA[0])]


def ocean(**changes):
    variables = {"sea": (("time", "lat", "lon"), SEA), "wind": ("time", DRIVE)}
    return xr.Dataset(variables | changes, {"time": pd.to_datetime(T, unit="h")})


def xdmf(meshes=None, times=T):
    """As FEniCS writes it, with the mesh again at each step."""
    grids = ""
    with h5py.File("run.h5", "w") as file:
        for k, time in enumerate(times):
            file[f"mesh/{k}"] = np.arange(5.0) + (0 if meshes is None else meshes[k])
            file[f"heat/{k}"], file[f"flow/{k}"] = HEAT[k, :, None], FLOW[k]
            item = '<DataItem Dimensions="{}" Format="HDF">run.h5:/{}/%d</DataItem>' % k  # noqa: UP031
            grids += (
                f'<Grid><Time Value="{time}"/><Geometry>{item.format(5, "mesh")}</Geometry>'
                f'<Attribute Name="heat">{item.format("5 1", "heat")}</Attribute>'
                f'<Attribute Name="flow">{item.format("5 3", "flow")}</Attribute></Grid>'
            )
    Path("run.xdmf").write_text(
        '<?xml version="1.0"?><!DOCTYPE Xdmf SYSTEM "Xdmf.dtd" []><Xdmf><Domain>'
        f'<Grid GridType="Collection" CollectionType="Temporal">{grids}</Grid></Domain></Xdmf>'
    )
    return "run.xdmf"


def vtu(path, k, shift=0.0, time=None):
    grid, points, writer = vtkUnstructuredGrid(), vtkPoints(), vtkXMLUnstructuredGridWriter()
    points.SetData(numpy_to_vtk(np.c_[np.arange(5.0) + shift, np.zeros((5, 2))]))
    grid.SetPoints(points)
    for i in range(4):
        grid.InsertNextCell(VTK_LINE, 2, [i, i + 1])
    arrays = [("heat", HEAT[k], grid.GetPointData()), ("flow", FLOW[k], grid.GetPointData())]
    arrays += [("load", HEAT[k, :4], grid.GetCellData())]
    if time is not None:
        arrays.append(("TimeValue", np.array([time]), grid.GetFieldData()))
    for name, values, owner in arrays:
        array = numpy_to_vtk(values)
        array.SetName(name)
        owner.AddArray(array)
    writer.SetInputData(grid)
    writer.SetFileName(path)
    writer.Write()


def pvd(meshes=None):
    sets = ""
    for k in reversed(range(len(T))):
        vtu(f"step{k}.vtu", k, 0 if meshes is None else meshes[k])
        sets += f'<DataSet timestep="{T[k]}" file="step{k}.vtu"/>'
    text = (
        f'<?xml version="1.0"?><VTKFile type="Collection"><Collection>{sets}</Collection></VTKFile>'
    )
    Path("run.pvd").write_text(text)
    return "run.pvd"


def numbered():
    for k, time in enumerate(T):
        vtu(f"step{5 * k}.vtu", k, time=time)
    return "step*.vtu"


def series():
    pvd()
    files = [{"name": f"step{k}.vtu", "time": time} for k, time in enumerate(T)]
    Path("run.vtu.series").write_text(json.dumps({"file-series-version": "1.0", "files": files}))
    return "run.vtu.series"


def named_by_time():
    with h5py.File("run.h5", "w") as file:
        for k, time in enumerate(T):
            name = f"{time:g}".replace(".", "_")
            file[f"Function/heat/{name}"], file[f"Function/flow/{name}"] = HEAT[k, :, None], FLOW[k]
    return "run.h5"


def group_for_each_step():
    with h5py.File("run.h5", "w") as file:
        for k, time in enumerate(T):
            file.update({f"step_{k}/heat": HEAT[k], f"step_{k}/flow": FLOW[k]})
            file[f"step_{k}"].attrs["time"] = time
    return "run.h5"


def netcdf():
    variables = {"heat": (("node", "t"), HEAT.T), "flow": (("t", "node", "axis"), FLOW)}
    xr.Dataset(variables, {"t": T}).to_netcdf("run.nc", engine="h5netcdf")
    return "run.nc"
