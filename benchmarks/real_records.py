"""Records under feedback and with faults, each fitted with no option at all."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import rigs
import rotary
import spoilt
import textbook
from accuracy import fit_rate
from cases import without_states
from measuring import header, row, timed

import pyrolpv
from pyrolpv import Dataset, Model

PLANTS = {
    "Pendulum": textbook.Pendulum(),
    "Reactor": textbook.Reactor(),
    "Four tanks": textbook.FourTanks(),
}


def feedback_table(seeds: range) -> None:
    header(["Plant", "With x: median", "Worst", "Time, s", "From u, y: median", "Worst", "Time, s"])
    for name, rig in rigs.RIGS.items():
        data, cells = rig.training_data(), []
        for given in (data, without_states(data)):
            gaps, seconds = _figures(given, rig.gap, seeds)
            cells += [f"{100 * np.median(gaps):.1f}", f"{100 * gaps.max():.1f}", f"{seconds:.0f}"]
        row(name, *cells)


def rotary_table(folder: Path, seeds: range) -> None:
    train, test = (rotary.episodes(folder, part) for part in ("train", "test"))
    found, seconds = _figures(
        rotary.dataset(train),
        lambda model: [rotary.r_squared(model, test), rotary.fastest_growth(model, test)],
        seeds,
    )
    header(["Rotary pendulum", "Median", "Least", "Most", "Time, s"])
    for name, values in zip(("R²", "Pole, rad/s"), found.T, strict=True):
        row(name, *(f"{f(values):.4g}" for f in (np.median, min, max)), f"{seconds:.0f}")
    row("R² of an ARX model", f"{rotary.arx_r_squared(train, test):.4g}", "", "", "")


def faults_table(seeds: range) -> None:
    header(["Fault", *PLANTS])
    for fault, title in spoilt.FAULTS.items():
        row(title, *(_fit_rates(plant, fault, seeds) for plant in PLANTS.values()))
    row("The true plant, offset by the load's mean", *map(_with_mean_load, PLANTS.values()))


def _fit_rates(plant: textbook.Textbook, fault: str, seeds: range) -> str:
    data, test, cells = spoilt.record(plant, fault), plant.training_data(1), []
    for pair in ((data, test), (without_states(data), without_states(test))):
        rates, _ = _figures(pair[0], lambda m, t=pair[1]: m.score(t).y.bfr, seeds)
        cells.append(f"{np.median(rates):.1f}")
    return " / ".join(cells)


def _with_mean_load(plant: textbook.Textbook) -> str:
    runs, load = plant.training_data(1).experiments, spoilt.mean_load(plant)
    found = np.vstack([plant.simulate(run.u + load, run.x[0]).y for run in runs])
    return f"{fit_rate(np.vstack([run.y for run in runs]), found):.1f}"


def _figures(
    data: Dataset, measure: Callable[[Model], object], seeds: range
) -> tuple[np.ndarray, float]:
    """Each seed's figures, and the median time."""
    fits = [timed(pyrolpv.fit, data, seed=seed, progress=False) for seed in seeds]
    return np.array([measure(model) for model, _ in fits]), np.median([t for _, t in fits])
