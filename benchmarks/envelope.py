"""Velocity forms against the plants' own linearisations, over their operating ranges."""

from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path

import control
import moving
import numpy as np
from measuring import header, row, timed

import pyrolpv
from pyrolpv import Dataset, analysis
from pyrolpv.data.arrays import Array

#: Gives a small-signal response from z, u and the parameters.
View = Callable[[Array, Array, dict[str, float]], control.StateSpace]

#: Where in the range of each input the plants rest.
SHARES = (0.2, 0.525, 0.85)
#: For each simulator the signals of its form, its variables, and the band in rad/s.
SIMULATORS = {
    "drive": (["boost", "freq"], 2, (1, 400)),
    "airliner": (["V", "h", "mass"], 3, (0.01, 5)),
}


def views(
    model: pyrolpv.Model, data: Dataset, along: list[str], n_p: int
) -> tuple[list[View], float]:
    """The linearisation, the form along signals and the default form; the slower form's time."""
    named, first = timed(analysis.velocity_form, model, data, n_p, along=along)
    default, second = timed(analysis.velocity_form, model, data)

    def frozen(
        form: analysis.VelocityForm, z: Array, u: Array, given: dict[str, float]
    ) -> control.StateSpace:
        return form.frozen(form.schedule(z, u, parameters=given))

    found = [lambda z, u, given: model.linearize(z, u, parameters=given)]
    return [*found, partial(frozen, named), partial(frozen, default)], max(first, second)


def responses(system: control.StateSpace, angles: Array) -> Array:
    """(angles, outputs, inputs)."""
    return np.moveaxis(system(np.exp(1j * angles), squeeze=False), 2, 0)


def true_system(plant: moving.Moving, u: Array) -> control.StateSpace:
    """The sampled plant's Jacobian at rest under u, by central differences."""
    point, n = np.r_[plant.settled(u), u], len(plant.x_names)
    steps = 1e-6 * np.maximum(np.abs(point), 0.01)

    def after(v: Array) -> Array:
        return np.r_[plant.step(v[:n], v[n:]), plant.output(v[:n])]

    J = np.transpose([after(point + d) - after(point - d) for d in np.diag(steps)]) / (2 * steps)
    return control.ss(J[:n, :n], J[:n, n:], J[n:, :n], J[n:, n:], plant.dt)


def bode_error(found: control.StateSpace, true: control.StateSpace, units: Array) -> float:
    """In %, the largest relative error wherever the response is within 30 dB of its peak."""
    angles = np.geomspace(0.005, 2, 80)
    exact = units * responses(true, angles)
    miss, size = np.linalg.norm([units * responses(found, angles) - exact, exact], axis=(2, 3))
    return float(100 * (miss / size)[size > 0.03 * size.max()].max())


def plants_table(seeds: range) -> None:
    """The worst Bode error of the linearisation, and the most that each form adds at any point."""
    header(["Plant", "Order", "Linearisation", "Along the inputs", "Default form", "Time"])
    for name, plant in moving.PLANTS.items():
        data, (low, high) = plant.training_data(), np.transpose(plant.bounds)
        inputs = [low + (high - low) * shares for shares in product(SHARES, repeat=len(low))]
        truths = [true_system(plant, u) for u in inputs]
        units, cells = data.u.std(axis=0) / data.y.std(axis=0)[:, None], []
        for seed in seeds:
            model, fit_time = timed(pyrolpv.fit, data, seed=seed, progress=False)
            each, seconds = views(model, data, list(model.u_names), 3)
            pairs = list(zip((analysis.equilibrium(model, u) for u in inputs), truths, strict=True))
            own, *forms = np.array(
                [[bode_error(v(p.z, p.u, {}), true, units) for p, true in pairs] for v in each]
            )
            added = (f"{(errors - own).max():+.1f}" for errors in forms)
            cells.append(
                [str(model.order), f"{own.max():.1f}", *added, f"{seconds / fit_time:.2f}"]
            )
        row(name, *map(" / ".join, zip(*cells, strict=True)))


def records(file: dict) -> Dataset:
    """The training runs. A mass among the states becomes a parameter."""
    names = {f"{key}_names": file[f"{key}_names"].tolist() for key in "xuy"}
    x, parameters = file["x_train"], {}
    if names["x_names"][-1] == "mass":
        parameters = {names["x_names"].pop(): [run[0, -1] for run in x]}
        x = [run[:, :-1] for run in x]
    signals = dict(x=x, u=file["u_train"], y=file["y_train"])
    return Dataset(**signals, **names, dt=float(file["dt"]), parameters=parameters)


def peak_gaps(model: pyrolpv.Model, view: View, file: dict[str, Array], angles: Array) -> Array:
    """In % of each channel's peak, the largest gap from the simulator's response at each trim."""
    gaps = []
    for x, u, *matrices in zip(*(file[f"trim_{key}"] for key in "xuABC"), strict=True):
        x, values = np.split(x, [model.n_states])
        found = view(model.encode(x), u, dict(zip(model.parameter_names, values, strict=True)))
        true = responses(control.ss(*matrices, 0, model.dt), angles)
        gaps.append(np.abs(responses(found, angles) - true).max(axis=0) / np.abs(true).max(axis=0))
    return 100 * np.array(gaps)


def simulators_table(folder: Path, seeds: range) -> None:
    header(["Plant", "Seed", "Linearisation", "Along signals", "Default form", "Time"])
    for name, (along, n_p, band) in SIMULATORS.items():
        file = dict(np.load(folder / "envelope" / f"{name}.npz"))
        data = records(file)
        for seed in seeds:
            model, fit_time = timed(pyrolpv.fit, data, seed=seed, progress=False)
            each, seconds = views(model, data, along, n_p)
            gaps = (peak_gaps(model, v, file, np.geomspace(*band, 60) * model.dt) for v in each)
            cells = (f"{np.median(gap):.1f} / {gap.max():.1f}" for gap in gaps)
            row(name.capitalize(), seed, *cells, f"{seconds / fit_time:.2f}")


def main(folder: Path, seeds: range) -> None:
    plants_table(seeds)
    simulators_table(folder, seeds)
