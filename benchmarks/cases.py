"""The data sets, their splits and their scores. Only the listed options differ between cases."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import plants
from scipy.io import loadmat

from pyrolpv import Dataset, Model
from pyrolpv.plants import Chain, Gyroscope

WARMUP = 50


@dataclass(frozen=True)
class Case:
    """Training data, `fit`'s options, and the figures of a model on the test data."""

    train: Dataset
    options: dict[str, Any]
    tests: list[Dataset]
    figures: Callable[[Model], dict[str, float]]


def _fit_rates(test: Dataset, *, worst_state: bool = False) -> Callable[[Model], dict[str, float]]:
    def figures(model: Model) -> dict[str, float]:
        score = model.score(test)
        parts = {"state BFR %": score.x, "output BFR %": score.y}
        found = {name: errors.bfr for name, errors in parts.items() if errors}
        return found | ({"worst state BFR %": score.x.channel_bfr.min()} if worst_state else {})

    return figures


@cache
def chain(folder: Path) -> Case:
    test = Chain().test_data()
    return Case(Chain().training_data(), dict(order=5, n_scheduling=3), [test], _fit_rates(test))


@cache
def gyroscope(folder: Path) -> Case:
    record = Gyroscope().test_data()
    options = dict(order=3, n_scheduling=3, projection="autoencoder")
    return Case(record, options, [record], _fit_rates(record, worst_state=True))


@cache
def cloth(folder: Path) -> Case:
    def runs(numbers: range) -> Dataset:
        x, u = (
            [
                np.loadtxt(folder / "cloth" / f"{kind}_samples_cloth_swing_{i}.csv", delimiter=",")
                for i in numbers
            ]
            for kind in ("state", "input")
        )
        return Dataset(x=x, u=u, dt=0.05)

    test = runs(range(40, 50))

    def figures(model: Model) -> dict[str, float]:
        errors = [
            model.simulate(run.u, run.x[0]).x[: len(run.x)] - run.x for run in test.experiments
        ]
        rmse = [np.nan_to_num(np.sqrt(np.mean(error**2)), nan=np.inf) for error in errors]
        return {"median RMSE m": float(np.median(rmse))}

    options = dict(order=10, n_scheduling=3, lags=2, validation=runs(range(10)))
    return Case(runs(range(10, 40)), options, [test], figures)


def _output_rmse(
    tests: dict[str, Dataset], factor: float, warmup: int = WARMUP
) -> Callable[[Model], dict[str, float]]:
    return lambda model: {
        name: factor * model.score(test, warmup=warmup).y.rmse for name, test in tests.items()
    }


@cache
def silverbox(folder: Path) -> Case:
    file = loadmat(folder / "silverbox" / "SNLS80mV.mat")

    def part(start: int, stop: int) -> Dataset:
        return Dataset(u=file["V1"][0, start:stop], y=file["V2"][0, start:stop], dt=1 / 610.35)

    tests = {
        "multisine RMSE mV": part(105_712, 127_400),
        "arrow RMSE mV": part(100, 40_575),
        "short arrow RMSE mV": part(100, 32_100),
    }
    options = dict(order=4, n_scheduling=2, lags=10)
    return Case(part(40_650, 105_712), options, list(tests.values()), _output_rmse(tests, 1e3))


@cache
def tanks(folder: Path) -> Case:
    path = folder / "cascaded_tanks" / "dataBenchmark.csv"
    table = np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(4))
    train, test = (Dataset(u=table[:, i], y=table[:, i + 2], dt=4) for i in (0, 1))
    options = dict(order=2, n_scheduling=2, lags=20)
    return Case(train, options, [test], _output_rmse({"RMSE V": test}, 1))


@cache
def race_car(folder: Path) -> Case:
    table = np.loadtxt(folder / "racecar" / "Putnam_park2023_run4_2.csv", delimiter=",")
    fast = np.flatnonzero(table[:, 3] > 5)

    def part(rows: np.ndarray) -> Dataset:
        runs = [table[run] for run in np.split(rows, 1 + np.flatnonzero(np.diff(rows) > 1))]
        return Dataset(
            x=[r[:, [3, 4, 7]] for r in runs], u=[r[:, [6, 15, 16]] for r in runs], dt=0.04
        )

    train, test = map(part, np.split(fast, [int(0.7 * len(fast))]))
    return Case(train, dict(order=3, n_scheduling=2), [test], _fit_rates(test, worst_state=True))


@cache
def furnace(folder: Path) -> Case:
    table = np.loadtxt(folder / "glass_furnace" / "glassfurnace.dat")
    parts = np.split(table, [int(0.7 * len(table))])
    train, test = (Dataset(u=part[:, 1:4], y=part[:, 4:]) for part in parts)
    return Case(train, dict(order=6, n_scheduling=2, lags=4), [test], _fit_rates(test))


def _runs(path: Path, share: slice) -> Dataset:
    with np.load(path) as file:
        return Dataset(**{key: file[key][share] for key in "xuy"}, dt=float(file["dt"]))


def simulated(folder: Path, name: str, **options: Any) -> Case:
    """The first four fifths of the runs train, and the rest test."""
    path = folder / "large" / f"{name}.npz"
    known = 4 * len(_runs(path, slice(None)).experiments) // 5
    test = _runs(path, slice(known, None))
    return Case(_runs(path, slice(known)), options, [test], _fit_rates(test))


def burgers(folder: Path, order: int | None = 12, n_scheduling: int | None = 4) -> Case:
    return simulated(folder, "burgers", order=order, n_scheduling=n_scheduling)


def soft_arm(folder: Path) -> Case:
    return simulated(folder, "soft_arm", order=None, n_scheduling=None)


def battery(folder: Path, order: int | None = 6, n_scheduling: int | None = 3) -> Case:
    case = simulated(folder, "battery", order=order, n_scheduling=n_scheduling)

    def figures(model: Model) -> dict[str, float]:
        score = model.score(case.tests[0])
        return {"state BFR %": score.x.bfr, "RMSE mV": 1e3 * score.y.rmse}

    return replace(case, figures=figures)


def own(plant: plants.Simulated, order: int | None = 10, n_scheduling: int | None = 4) -> Case:
    """16 runs of 200 steps train, and 12 others test."""
    test, options = plant.runs(12, 200, seed=1), dict(order=order, n_scheduling=n_scheduling)
    return Case(plant.runs(16, 200, seed=0, noisy=True), options, [test], _fit_rates(test))


def _measured(folder: Path, name: str) -> tuple[Dataset, Dataset, int]:
    """The training data, the test data, and the test samples that only set the state."""
    with np.load(folder / "measured" / f"{name}.npz") as file:
        train, test = (
            Dataset(u=file[f"u_{part}"], y=file[f"y_{part}"], dt=float(file["dt"]))
            for part in ("train", "test")
        )
        return train, test, int(file["warmup"])


def without_states(data: Dataset) -> Dataset:
    runs = data.experiments
    return Dataset(u=[run.u for run in runs], y=[run.y for run in runs], dt=data.dt)


def _singly(data: Dataset) -> list[Dataset]:
    return [Dataset(u=record.u, y=record.y, dt=data.dt) for record in data.experiments]


def wiener_hammerstein(folder: Path) -> Case:
    train, test, warmup = _measured(folder, "wiener_hammerstein")
    options = dict(order=6, n_scheduling=2, lags=30)
    return Case(train, options, [test], _output_rmse({"RMSE mV": test}, 1e3, warmup))


def emps(folder: Path) -> Case:
    train, test, warmup = _measured(folder, "emps")
    options = dict(order=2, n_scheduling=2, lags=20)
    return Case(train, options, [test], _output_rmse({"RMSE mm": test}, 1e3, warmup))


def f16(folder: Path) -> Case:
    train, test, warmup = _measured(folder, "f16")
    highest = _singly(test)[-1]

    def figures(model: Model) -> dict[str, float]:
        errors = model.score(highest, warmup=warmup).y
        return dict(zip((f"RMSE {n}" for n in errors.names), errors.channel_rmse, strict=True))

    return Case(train, dict(order=26, n_scheduling=3, lags=50), [highest], figures)


def mirror(folder: Path) -> Case:
    train, test, warmup = _measured(folder, "fine_steering_mirror")
    with np.load(folder / "measured" / "fine_steering_mirror.npz") as file:
        levels = file["mV_test"]

    def figures(model: Model) -> dict[str, float]:
        scores = (model.score(record, warmup=warmup) for record in _singly(test))
        errors = 1e6 * np.array([score.y.channel_rmse.mean() for score in scores])
        return {f"RMSE µm at {v} mV": errors[levels == v].mean() for v in np.unique(levels)}

    return Case(train, dict(order=28, n_scheduling=2, lags=30), [test], figures)
