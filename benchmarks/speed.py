"""Ratios of time and memory, each measured within one run."""

import tracemalloc
import warnings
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


def main(folder: Path, seeds: range) -> None:
    simulation(against_the_paper(folder, seeds))
    growth()
