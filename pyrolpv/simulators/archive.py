"""The folder in which each run is kept as it ends."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from pyrolpv.drafts import replacing
from pyrolpv.errors import OptionError, blaming
from pyrolpv.simulators.description import Call, Description
from pyrolpv.simulators.running import Run

#: Larger states of a run stay on disk. Each such run keeps a file open.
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
        if not index.exists():
            with replacing(index) as draft:
                draft.write_text(json.dumps(ours | {"budget": budget}, indent=1), encoding="utf-8")
        with blaming(index):
            theirs = json.loads(index.read_text(encoding="utf-8"))
            self.budget = int(theirs["budget"])
        if others := [key for key, value in ours.items() if theirs.get(key) != value]:
            raise OptionError(
                f"The runs in {self.folder} differ in their {others[0]}: {theirs.get(others[0])}, "
                f"and not {ours[others[0]]}. Give another folder."
            )

    def load(self, name: str) -> Run | None:
        path = self.folder / f"{name}.npz"
        if not path.exists():
            return None
        with blaming(path), np.load(path) as file:
            states = self.folder / f"{name}_x.npy"
            x = file["x"] if "x" in file else np.load(states, mmap_mode="r")
            values, outside = json.loads(str(file["start_and_end"]))
            return Run(values, file["u"], x, file["y"], file["watched"], outside)

    def keep(self, name: str, run: Run) -> Run:
        """Write it, and give it back with any large x on disk."""
        arrays: dict[str, Any] = {"u": run.u, "x": run.x, "y": run.y, "watched": run.watched}
        if run.x.nbytes > _LARGE_BYTES:
            with replacing(self.folder / f"{name}_x.npy") as draft:
                np.save(draft, arrays.pop("x"))
        with replacing(self.folder / f"{name}.npz") as draft:
            np.savez(draft, **arrays, start_and_end=json.dumps([run.values, run.outside]))
        return self.load(name) or run


def _identity(plant: Description, seed: int) -> dict[str, Any]:
    """What the plan of the runs depends on, as JSON gives it back."""
    found = {key: list(getattr(plant, key).items()) for key in ("inputs", "parameters", "envelope")}
    u0 = "a function" if isinstance(plant.u0, Call) else plant.first_input.tolist()
    rest = {"dt": plant.dt, "settle": plant.settling * plant.dt, "u0": u0, "seed": seed}
    return json.loads(json.dumps(found | rest))
