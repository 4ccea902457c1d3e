"""Memory and time of a fit to 200,000 states by 5,000 snapshots, memory-mapped from 8 GB on disk.

The same fit to a quarter of the states, and to a quarter of the snapshots, shows how the time
grows: a ratio of 4 is linear. The passes over x are also timed alone, as the training that follows
them does not grow with the states. Memory is the peak that tracemalloc sees in `fit` and `score`,
which leaves out the system's cache of the file. A last fit has ten million states, at order 10.

Run it as `python benchmarks/large.py`. TMPDIR chooses the disk.
"""

import argparse
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import pyrolpv
from pyrolpv.data import tiles
from pyrolpv.plants import Burgers

STATES, SNAPSHOTS, SHARE = 200_000, 5_000, 4
ORDER, N_SCHEDULING = 5, 2
HUGE_STATES, HUGE_SNAPSHOTS, HUGE_ORDER = 10_000_000, 100, 10
PASSES = ("fold_rows", "project", "row_factor", "column_factor")
NOISE = 1e-4  # m/s. It gives the data full rank, which costs the SVD the most passes.


def recorded(path: Path, n_states: int, n_snapshots: int) -> pyrolpv.Dataset:
    """A run of Burgers' equation, solved on 1,000 points and interpolated to `n_states`."""
    plant, rng = Burgers(n_points=1_000), np.random.default_rng(0)
    run = plant.simulate(rng.uniform(-0.8, 0.8, (n_snapshots, 2)).repeat(10, axis=0)[:n_snapshots])
    grid = np.linspace(plant.grid[0], plant.grid[-1], n_states)
    with path.open("wb") as file:
        for state in run.x[:-1]:
            noise = NOISE * (2 * rng.random(n_states) - 1)
            (np.interp(grid, plant.grid, state) + noise).tofile(file)
    x = np.memmap(path, np.float64, "r", shape=(n_snapshots, n_states))
    return pyrolpv.Dataset(x=x, u=run.u, y=run.y, dt=plant.dt)


class Result(NamedTuple):
    """Peak bytes allocated; the fit's seconds, its passes and their seconds; the BFR of x."""

    peak: int
    seconds: float
    passes: int
    in_passes: float
    bfr: float


def timed(function: Callable[..., Any], times: list[float]) -> Callable[..., Any]:
    def wrapper(*arguments: Any) -> Any:
        start = time.perf_counter()
        result = function(*arguments)
        times.append(time.perf_counter() - start)
        return result

    return wrapper


def measure(n_states: int, n_snapshots: int, order: int = ORDER) -> Result:
    passes: list[float] = []
    timers = {name: timed(getattr(tiles, name), passes) for name in PASSES}
    with tempfile.TemporaryDirectory() as folder, mock.patch.multiple(tiles, **timers):
        data = recorded(Path(folder) / "x.bin", n_states, n_snapshots)
        tracemalloc.start()
        start = time.perf_counter()
        model = pyrolpv.fit(data, order=order, n_scheduling=N_SCHEDULING, progress=False)
        seconds, in_fit = time.perf_counter() - start, list(passes)
        bfr = model.score(data).x.bfr
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        del data  # Windows cannot remove a file that is mapped.
    return Result(peak, seconds, len(in_fit), sum(in_fit), bfr)


def main(scale: float = 1.0) -> None:
    n_states, n_snapshots = round(scale * STATES), round(scale * SNAPSHOTS)
    sizes = {
        "the states": (n_states // SHARE, n_snapshots),
        "the snapshots": (n_states, n_snapshots // SHARE),
        "full": (n_states, n_snapshots),
        "huge": (round(scale * HUGE_STATES), HUGE_SNAPSHOTS, HUGE_ORDER),
    }
    measure(100, 100)  # Imports and compilation are not to count.
    print(" states  snapshots  disk (GB)  allocated (GB)  time (s)  passes  in them (s)  BFR (%)")
    results = {}
    for name, (columns, rows, *order) in sizes.items():
        result = results[name] = measure(columns, rows, *order)
        print(
            f"{columns:7,}  {rows:9,}  {8 * columns * rows / 1e9:9.3f}  {result.peak / 1e9:14.3f}"
            f"  {result.seconds:8.1f}  {result.passes:6}  {result.in_passes:11.1f}"
            f"  {result.bfr:7.2f}",
            flush=True,
        )
    full = results.pop("full")
    del results["huge"]
    for name, part in results.items():
        a_pass = (full.in_passes / full.passes) / (part.in_passes / part.passes)
        print(
            f"{SHARE} times {name}: {full.seconds / part.seconds:.2f} times as long in all, "
            f"{a_pass:.2f} times for a pass"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="factor on both sizes, from 0.05")
    main(parser.parse_args().scale)
