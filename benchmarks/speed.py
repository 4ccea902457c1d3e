"""Ratios of time and memory, each measured within one run."""

import tracemalloc
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import cases
import control
import numpy as np
from measuring import fitted, header, median, row, seconds, shown, timed, worst
from scipy.signal import lfilter

import pyrolpv
from pyrolpv.plants import Chain

QUICK = pyrolpv.Search(effort=0.1)


def warm_up() -> None:
    """Import and compile everything once, so that no timing holds that."""
    data = Chain(n_masses=2).test_data()
    options = dict(order=3, n_scheduling=1, progress=False)
    with warnings.catch_warnings(action="ignore"):
        pyrolpv.fit(data, method="paper", optimizer=pyrolpv.Adam(epochs=1), **options)
    pyrolpv.fit(data, optimizer=QUICK, **options).score(data)


def against_the_paper(folder: Path, seeds: range) -> pyrolpv.Model:
    variants = {
        '`method="paper"`, `offsets=False`': dict(method="paper", offsets=False),
        "Default, `effort=0.1`": dict(optimizer=QUICK),
        "Default, `effort=0.2`": dict(optimizer=pyrolpv.Search(effort=0.2)),
        "Default": {},
    }
    header(
        ["Chain", "Median state / output BFR %", "Worst", "Time, s", "Share of the paper's time"]
    )
    reference = None
    for name, changes in variants.items():
        outcomes = [fitted(cases.chain(folder), seed, **changes) for seed in seeds]
        taken = seconds(outcomes)
        reference = reference or taken
        figures = shown(median(outcomes)), shown(worst(outcomes))
        row(name, *figures, f"{taken:.2f}", f"{taken / reference:.3f}")
    return outcomes[0].model


def simulation(model: pyrolpv.Model) -> None:
    u = np.tile(Chain().test_data().u, (40, 1))
    run, system = model.simulate(u), model.to_nlsys()
    ours = min(timed(model.simulate, u)[1] for _ in range(5))
    batch = min(timed(model.simulate_batch, [u] * 16)[1] for _ in range(3)) / 16
    response, theirs = timed(control.input_output_response, system, run.t, u.T, run.z[0])
    np.testing.assert_allclose(np.ravel(response.outputs), run.y.ravel(), atol=1e-9)
    header(["Simulation of 20,000 steps", "µs a step", "Speed-up"])
    for name, taken in {
        "`control.nlsys`": theirs,
        "`simulate`": ours,
        "`simulate_batch`": batch,
    }.items():
        row(name, f"{1e6 * taken / len(u):.3g}", f"{theirs / taken:.0f}")


def long_record(count: int) -> pyrolpv.Dataset:
    """A Duffing oscillator under filtered noise, with 1% of noise on its output."""
    rng = np.random.default_rng(0)
    u, x = lfilter([0.3], [1, -0.9], rng.normal(size=count)), np.zeros((count + 1, 2))
    position = velocity = 0.0
    for k, force in enumerate(u.tolist()):
        velocity += 0.1 * (force - 0.4 * velocity - position - position**3)
        position += 0.1 * velocity
        x[k + 1] = position, velocity
    return pyrolpv.Dataset(x=x, u=u, y=x[:-1, 0] + 0.005 * rng.normal(size=count), dt=0.1)


def growth() -> None:
    header(["Samples", "Time, s", "Ratio to the row above", "Peak memory beyond the data, MB"])
    before, options = None, dict(order=2, n_scheduling=2, progress=False)
    for count in (10_000, 100_000, 1_000_000):
        data = long_record(count)
        taken = timed(pyrolpv.fit, data, **options)[1]
        tracemalloc.start()
        pyrolpv.fit(data, **options)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        row(
            f"{count:,}",
            f"{taken:.1f}",
            f"{taken / before:.1f}" if before else "",
            f"{peak / 1e6:.0f}",
        )
        before = taken


def many_parameters(folder: Path) -> None:
    case = cases.cloth(folder)
    header(["Cloth, order 30", "Median RMSE from rest, m", "From the first two samples", "Time, s"])
    for n_p in (0, 8):
        outcome = fitted(case, order=30, n_scheduling=n_p)
        runs = (pyrolpv.Dataset(x=run.x, u=run.u) for run in case.tests[0].experiments)
        moving = np.median([outcome.model.score(run).x.rmse for run in runs])
        row(
            f"n_scheduling={n_p}", shown(outcome.figures), f"{moving:.3g}", f"{outcome.seconds:.0f}"
        )


def _by_paper(folder: Path) -> float:
    warm_up()
    return fitted(cases.chain(folder), method="paper", offsets=False).seconds


def side_by_side(folder: Path) -> None:
    header(['Processes that fit the chain by `method="paper"`', "Time, s", "Ratio"])
    times = []
    for count in (1, 2):
        with ProcessPoolExecutor(count, get_context("spawn")) as pool:
            times.append(max(pool.map(_by_paper, [folder] * count)))
        row(count, f"{times[-1]:.1f}", f"{times[-1] / times[0]:.2f}")


def main(folder: Path, seeds: range) -> None:
    simulation(against_the_paper(folder, seeds))
    side_by_side(folder)
    growth()
    many_parameters(folder)
