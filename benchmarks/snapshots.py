"""The memory of a fit to 200,000 states by 2,000 snapshots, read from an XDMF or a .pvd file.

The files are written first, with 3 GB on disk. A process of its own then reads and fits them, and
reports its peak resident memory, libraries included. It needs Linux. TMPDIR chooses the disk.
"""

import multiprocessing
import re
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from measuring import header, row

import pyrolpv
from pyrolpv.data.arrays import Array
from pyrolpv.plants import Burgers

STATES, SNAPSHOTS = 200_000, 2_000


def simulated(folder: Path) -> Iterator[tuple[float, Array]]:
    """Times and snapshots of Burgers' equation, interpolated. The inputs go to a log."""
    plant, rng = Burgers(n_points=1_000), np.random.default_rng(0)
    run = plant.simulate(rng.uniform(-0.8, 0.8, (SNAPSHOTS // 10, 2)).repeat(10, axis=0))
    times, grid = plant.dt * np.arange(SNAPSHOTS), np.linspace(*plant.grid[[0, -1]], STATES)
    np.savez(folder / "log.npz", time=times, force=run.u)
    for moment, state in zip(times, run.x, strict=False):
        yield moment, np.interp(grid, plant.grid, state)


def write_xdmf(folder: Path) -> Path:
    import h5py

    grids = []
    with h5py.File(folder / "run.h5", "w") as file:
        for step, (moment, values) in enumerate(simulated(folder)):
            file[f"speed/{step}"] = values
            grids.append(
                f'<Grid><Time Value="{moment}"/><Attribute Name="speed"><DataItem Format="HDF" '
                f'Dimensions="{STATES}">run.h5:/speed/{step}</DataItem></Attribute></Grid>'
            )
    series = f'<Grid GridType="Collection" CollectionType="Temporal">{"".join(grids)}</Grid>'
    (folder / "run.xdmf").write_text(f"<Xdmf><Domain>{series}</Domain></Xdmf>")
    return folder / "run.xdmf"


def write_pvd(folder: Path) -> Path:
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkCommonDataModel import vtkImageData
    from vtkmodules.vtkIOXML import vtkXMLImageDataWriter

    grid, writer, entries = vtkImageData(), vtkXMLImageDataWriter(), []
    grid.SetDimensions(STATES, 1, 1)
    writer.SetInputData(grid)
    writer.SetCompressorTypeToNone()
    writer.EncodeAppendedDataOff()
    for step, (moment, values) in enumerate(simulated(folder)):
        array = numpy_to_vtk(values)
        array.SetName("speed")
        grid.GetPointData().AddArray(array)
        writer.SetFileName(str(folder / f"step{step}.vti"))
        writer.Write()
        entries.append(f'<DataSet timestep="{moment}" file="step{step}.vti"/>')
    text = f'<VTKFile type="Collection"><Collection>{"".join(entries)}</Collection></VTKFile>'
    (folder / "run.pvd").write_text(text)
    return folder / "run.pvd"


def fitted(path: Path) -> tuple[float, float, float]:
    """The peak memory in GB, the time in seconds, and the BFR of x."""
    start = time.perf_counter()
    data = pyrolpv.read({"field": path, "log": path.with_name("log.npz")}, x="speed", u="force")
    model = pyrolpv.fit(data, order=8, n_scheduling=3, progress=False)
    seconds, bfr = time.perf_counter() - start, model.score(data).x.bfr
    peak = re.findall(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text())[0]
    return 1024 * int(peak) / 1e9, seconds, bfr


def main() -> None:
    header(["Read from", "Peak memory, GB", "Time, s", "BFR %"])
    for name, write in {"XDMF": write_xdmf, "`.pvd`": write_pvd}.items():
        context = multiprocessing.get_context("spawn")
        with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, context) as pool:
            peak, seconds, bfr = pool.submit(fitted, write(Path(folder))).result()
        row(name, f"{peak:.2f}", f"{seconds:.0f}", f"{bfr:.1f}")


if __name__ == "__main__":
    main()
