"""`explore` on other people's simulators: against designed records, to an error, and to a loop."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import envelope
import numpy as np
from make_large import Arm
from measuring import header, row, timed
from wrappers import Airliner, Battery, Drive

import pyrolpv
from pyrolpv import Dataset, Simulator
from pyrolpv.simulators import rounds


def airliner() -> Simulator:
    return Simulator(
        reset=Airliner, step=Airliner.step, output=Airliner.output, state=Airliner.state,
        u0=Airliner.trim, dt=Airliner.dt, x_names=Airliner.x_names, y_names=Airliner.y_names,
        inputs={"throttle": (0, 1), "elevator": (-1, 1)}, parameters={"mass": (39.2, 53.1)},
        envelope={"kcas": (230, 310, Airliner.kcas), "h": (2, 8)},
    )  # fmt: skip


def drive() -> Simulator:
    return Simulator(
        reset=Drive, step=Drive.step, output=Drive.output, state=Drive.state, settle=1,
        dt=Drive.dt, x_names=Drive.x_names, y_names=Drive.y_names,
        inputs={"boost": (0.7, 1.3), "freq": (8, 50)}, envelope={"current": (None, 18)},
    )  # fmt: skip


def battery() -> Simulator:
    return Simulator(
        reset=Battery, step=Battery.step, output=Battery.output, state=Battery.state, u0=[0],
        dt=Battery.dt, y_names="voltage",
        inputs={"u1": (-7, 9)}, envelope={"charge": (0.12, 0.9, Battery.charge)},
    )  # fmt: skip


def soft_arm() -> Simulator:
    def step(held: list, u: np.ndarray) -> None:
        held[1] = held[0].step(held[1], u)

    return Simulator(
        reset=lambda: [Arm(), np.zeros(96)], step=step, state=lambda held: held[1],
        output=lambda held: held[0].output(held[1]),
        inputs={f"u{i}": (-1, 1) for i in (1, 2, 3, 4)}, dt=Arm.dt,
    )  # fmt: skip


def loop_cases(fmus: Path) -> dict[str, tuple[Callable[[], Simulator], dict]]:
    """Each simulator, and what its controller is asked."""
    exchanger, pendulum = fmus / "Exchanger.fmu", fmus / "Dymola2.fmu"
    return {
        "Airliner": (airliner, dict(outputs=["V", "h"], bandwidth=0.05)),
        "Drive": (drive, dict(outputs="speed", disturbances="boost", bandwidth=5)),
        "Heat exchanger": (
            lambda: Simulator.from_fmu(exchanger, dt=1, settle=60),
            dict(outputs="T_cold_out", disturbances=["m_cold", "T_hot"], bandwidth=0.04),
        ),
        "Friction pendulum": (
            lambda: Simulator.from_fmu(
                pendulum, dt=0.05, inputs={"extForce": (-20, 20)}, outputs=["mass.s"]
            ),
            dict(bandwidth=1.5),
        ),
    }


def loops_table(fmus: Path, only: str = "") -> None:
    header(
        [
            "Simulator",
            "Order",
            "Error %",
            "Bode error %",
            "Integrated error",
            "Overshoot %",
            "Time, s",
        ]
    )
    for name, (make, wishes) in loop_cases(fmus).items():
        if only not in name:
            continue
        start, simulator = time.perf_counter(), make()
        found = pyrolpv.explore(simulator, progress=False)
        bode = simulator.compare(found.model).errors
        limits = list(simulator.inputs.values())
        controller = pyrolpv.design.output_feedback(
            found.model, found.data, limits=limits, progress=False, **wishes
        )
        steps = controller.simulate(plant=simulator)
        cells = _spread(100 * bode), _spread(steps.lag, ".2f"), _spread(100 * steps.overshoot)
        seconds = f"{time.perf_counter() - start:.0f}"
        row(name, found.model.order, f"{100 * found.errors[-1]:.1f}", *cells, seconds)


def _spread(values: np.ndarray, form: str = ".1f") -> str:
    return f"{np.median(values):{form}} / {values.max():{form}}"


@contextmanager
def _timed_fits() -> Iterator[list[float]]:
    """The CPU time of each fit that `explore` makes."""
    times = []

    def fit(data: Dataset, **options: object) -> pyrolpv.Model:
        start, model = time.process_time(), pyrolpv.fit(data, **options)
        times.append(time.process_time() - start)
        return model

    with mock.patch.object(rounds, "fit", fit):
        yield times


def _over_one_fit(times: list[float], data: Dataset, seed: int) -> str:
    start = time.process_time()
    pyrolpv.fit(data, seed=seed, progress=False)
    return f"{sum(times) / (time.process_time() - start):.2f}"


def records_table(folder: Path, seeds: range) -> None:
    """The mean error of the outputs on the designed test runs, in %."""
    header(["Simulator", "Seed", "From the records", "From `explore`", "Samples", "Fits' time"])
    for name, make in ("drive", drive), ("airliner", airliner):
        file = dict(np.load(folder / "envelope" / f"{name}.npz"))
        tests = {f"{key}_train": file[f"{key}_test"] for key in "xuy"}
        records, test = envelope.records(file), envelope.records(file | tests)
        for seed in seeds:
            with _timed_fits() as times:
                budget = round(1.25 * records.n_samples)
                found = pyrolpv.explore(make(), samples=budget, seed=seed, progress=False)
            models = pyrolpv.fit(records, seed=seed, progress=False), found.model
            ratio = _over_one_fit(times, found.data, seed)
            row(name, seed, *_errors(models, test), found.data.n_samples, ratio)
            if name == "airliner":
                inside = envelope.records(file | _inside(tests))
                row("airliner, in its envelope", seed, *_errors(models, inside), "", "")


def _errors(models: tuple[pyrolpv.Model, ...], test: Dataset) -> list[str]:
    errors = (100 - model.score(test).y.channel_bfr for model in models)
    return [" / ".join(f"{value:.2f}" for value in each) for each in errors]


def _inside(runs: dict[str, np.ndarray]) -> dict[str, list[np.ndarray]]:
    """The airliner's runs until they leave the envelope, in the standard atmosphere."""
    speed, height = runs["y_train"][..., 0], runs["y_train"][..., 3]
    warmth = 1 - 6.5 * height / 288.15
    impact = warmth**5.256 * ((1 + 0.2 * (speed / 340.3) ** 2 / warmth) ** 3.5 - 1)
    kcas = 661.5 * np.sqrt(5 * ((1 + impact) ** (2 / 7) - 1))
    ends = np.cumprod((abs(kcas - 270) <= 40) & (abs(height - 5) <= 3), axis=1).sum(axis=1)
    return {key: [v[:n] for v, n in zip(runs[key], ends, strict=True) if n > 1] for key in runs}


def goals_table(folder: Path, only: str = "") -> None:
    """Errors are the outputs' 100 - BFR in %, or the battery's RMSE in mV."""
    header(["Simulator", "Samples", "Stated", "On new runs", "On the records", "Fits' time"])
    for name, make, goal in ("battery", battery, {"voltage": 3e-3}), ("soft_arm", soft_arm, 0.05):
        if only not in name:
            continue
        with _timed_fits() as times:
            found = pyrolpv.explore(make(), error=goal, progress=False)
        # Of other seeds' explorations only the runs are wanted.
        quick = dict(order=1, n_scheduling=0, optimizer=pyrolpv.Search(effort=0.1))
        others = (pyrolpv.explore(make(), seed=s, progress=False, **quick) for s in range(1, 6))
        runs = [run for other in others for run in other.data.experiments]
        new = Dataset(**{key: [getattr(r, key) for r in runs] for key in "xuy"}, dt=found.data.dt)
        file = np.load(folder / "large" / f"{name}.npz")
        given = Dataset(**{key: file[key] for key in "xuy"}, dt=float(file["dt"]))
        errors = found.score.y, found.model.score(new).y, found.model.score(given).y
        cells = [f"{1e3 * e.rmse if name == 'battery' else 100 - e.bfr:.2f}" for e in errors]
        sizes = " / ".join(f"{count:,}" for count in found.samples)
        row(name, sizes, *cells, _over_one_fit(times, found.data, 0))


def workers_table() -> None:
    """A simulator that computes for 10 ms a sample, and a fit that takes next to no time."""

    def step(x: np.ndarray, u: np.ndarray) -> np.ndarray:
        end = time.process_time() + 0.01
        while time.process_time() < end:
            pass
        return 0.8 * x + u

    slow = Simulator(step=step, x0=[0], inputs={"u": (-1, 1)}, dt=1)
    options = dict(samples=5_000, order=1, n_scheduling=0, progress=False)
    one, two = (timed(pyrolpv.explore, slow, workers=count, **options)[1] for count in (1, 2))
    header(["One worker, s", "Two workers, s", "Ratio"])
    row(f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}")
