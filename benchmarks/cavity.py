"""OpenFOAM's lid-driven cavity, from its case folder to a model.

The case is a copy of the tutorial `incompressible/icoFoam/cavity/cavity`, at a hundredth of its
viscosity, whose lid steps between random speeds. OpenFOAM's programs must be on the PATH.
"""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from measuring import header, row, timed

import pyrolpv

SNAPSHOTS, DT, SOLVER_STEP = 1_000, 0.05, 0.0025


def simulated(tutorial: Path, folder: Path, seed: int) -> pyrolpv.Dataset:
    case, rng = shutil.copytree(tutorial, folder / f"cavity{seed}"), np.random.default_rng(seed)
    times = DT * np.arange(SNAPSHOTS + 1)
    speeds = rng.uniform(0.2, 1.5, SNAPSHOTS).repeat(rng.integers(3, 25, SNAPSHOTS))[: len(times)]
    np.savez(case / "log.npz", time=times, lid=speeds)
    # A speed holds from just after one snapshot until the next.
    held = zip(times, speeds, strict=True)
    table = " ".join(f"({t + end:g} ({v} 0 0))" for t, v in held for end in (SOLVER_STEP / 2, DT))
    lid = f"{{type uniformFixedValue; value uniform (0 0 0); uniformValue table ({table});}}"
    changes = [
        ("0/U", "boundaryField.movingWall", lid),
        ("constant/transportProperties", "nu", 1e-4),
        ("system/controlDict", "endTime", times[-1]),
        ("system/controlDict", "deltaT", SOLVER_STEP),
        ("system/controlDict", "writeInterval", round(DT / SOLVER_STEP)),
    ]
    edits = [["foamDictionary", file, "-entry", key, "-set", str(v)] for file, key, v in changes]
    for command in [*edits, ["blockMesh"], ["icoFoam"]]:
        subprocess.run(command, cwd=case, check=True, stdout=subprocess.DEVNULL)
    return pyrolpv.read({"case": case, "log": case / "log.npz"}, x="U", u="lid")


def main(tutorial: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        data, test = (simulated(tutorial, Path(folder), seed) for seed in (0, 1))
    model, seconds = timed(pyrolpv.fit, data, progress=False)
    header(["States", "Snapshots", "Order", "BFR % on a second run", "Time, s"])
    row(
        data.x.shape[1],
        len(data.x),
        model.order,
        f"{model.score(test).x.bfr:.1f}",
        f"{seconds:.0f}",
    )
