"""The folder in which each run is kept as it ends."""

import json
import os
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from matlab_bridge.drafts import replacing
from pyrolpv.data.disk import DiskArray
from pyrolpv.errors import OptionError, blaming
from pyrolpv.simulators.description import Call, Description
from pyrolpv.simulators.running import Run

#: Larger states of a run stay on disk.
_LARGE_BYTES = 2**20


class Archive:
    """The runs of one simulator under one seed.

    Attributes:
        budget: That of the first call, which set the length of the runs.
    """

    def __init__(
        self, folder: str | os.PathLike[str], plant: Description, seed: int, budget: int
    ) -> None:
        self.folder = Path(folder)
        index, ours = self.folder / "exploration.json", _identity(plant, seed)
        if self.folder.is_file():
            raise OptionError(f"{self.folder} is a file, but folder must name a folder.")
        if index.exists() and not any(self.folder.glob("run*.npz")) and _differences(index, ours):
            # Step tests alone are what a call leaves that was refused, and has been mended since.
            for file in [*self.folder.glob("step*_*_*.npz"), index]:
                file.unlink()
        if not index.exists():
            with replacing(index) as draft:
                draft.write_text(json.dumps(ours | {"budget": budget}, indent=1), encoding="utf-8")
        if others := _differences(index, ours):
            raise OptionError(
                f"The runs in {self.folder} differ in {others[0]}. Give another folder."
            )
        self.budget = int(json.loads(index.read_text(encoding="utf-8"))["budget"])

    def load(self, name: str) -> Run | None:
        path = self.folder / f"{name}.npz"
        if not path.exists():
            return None
        with blaming(path), np.load(path) as file:
            states = self.folder / f"{name}_x.npy"
            x: Any = file["x"] if "x" in file else DiskArray.of(_States(states))
            values, outside = json.loads(str(file["start_and_end"]))
            return Run(values, file["u"], x, file["y"], file["watched"], outside)

    def keep(self, name: str, run: Run) -> Run:
        """Write it, and give it back with any large x on disk."""
        arrays: dict[str, Any] = {"u": run.u, "x": run.x, "y": run.y, "watched": run.watched}
        if run.x.nbytes > _LARGE_BYTES and name.startswith("run"):
            with replacing(states := self.folder / f"{name}_x.npy") as draft:
                np.save(draft, arrays.pop("x"))
            on_disk: Any = DiskArray.of(_States(states))
            run = run._replace(x=on_disk)
        with replacing(self.folder / f"{name}.npz") as draft:
            np.savez(draft, **arrays, start_and_end=json.dumps([run.values, run.outside]))
        return run


class _States:
    """A .npy file that is open only while it is read, since a process may hold few open."""

    chunks = None

    def __init__(self, path: Path) -> None:
        self.path, mapped = path.resolve(), np.load(path, mmap_mode="r")
        self.shape, self.dtype = mapped.shape, mapped.dtype

    def __getitem__(self, index: Any) -> np.ndarray:
        return np.array(np.load(self.path, mmap_mode="r")[index])


def _differences(index: Path, ours: dict[str, Any]) -> list[str]:
    with blaming(index):
        theirs = json.loads(index.read_text(encoding="utf-8"))
        others = (key for key, value in ours.items() if theirs.get(key) != value)
        return [f"their {key}: {theirs.get(key)}, and not {ours[key]}" for key in others]


def _identity(plant: Description, seed: int) -> dict[str, Any]:
    """What the runs are known to depend on, as JSON gives it back."""
    found = {key: list(getattr(plant, key).items()) for key in ("inputs", "parameters", "envelope")}
    u0 = "a function" if isinstance(plant.u0, Call) else plant.first_input.tolist()
    rest = {"dt": plant.dt, "settle": plant.settling * plant.dt, "u0": u0, "seed": seed}
    x0 = "a function" if isinstance(plant.start, Call) else zlib.crc32(plant.start.tobytes())
    names = None if plant.y_names is None else list(plant.y_names)
    return json.loads(json.dumps(found | rest | {"x0's checksum": x0, "y_names": names}))
