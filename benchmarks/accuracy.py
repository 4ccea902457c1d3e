"""Free-run accuracy of the default fit on test data."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import cases
import numpy as np
import plants
from measuring import fitted, header, median, row, seconds, shown, worst

import pyrolpv
from pyrolpv import Dataset
from pyrolpv.plants import Gyroscope

Cases = dict[str, Callable[[Path], cases.Case]]

SMALL: Cases = {
    "Chain": cases.chain,
    "Gyroscope": cases.gyroscope,
    "Cloth": cases.cloth,
    "Silverbox": cases.silverbox,
    "Silverbox, order left out": cases.silverbox_own_order,
    "Cascaded tanks": cases.tanks,
    "Race car": cases.race_car,
    "Glass furnace": cases.furnace,
}
LARGE: Cases = {
    "Burgers": cases.burgers,
    "Burgers, larger": lambda folder: cases.burgers(folder, 20, 6),
    "Burgers, sizes left out": lambda folder: cases.burgers(folder, None, None),
    "Battery": cases.battery,
    "Battery, sizes left out": lambda folder: cases.battery(folder, None, None),
    "Soft arm": cases.soft_arm,
    "Soft arm, 70 runs": cases.soft_arm_more_runs,
}
MEASURED: Cases = {"Wiener-Hammerstein": cases.wiener_hammerstein, "EMPS": cases.emps}
#: A fit of these takes minutes.
SLOW: Cases = {
    "F-16": cases.f16,
    "Wiener-Hammerstein, sizes left out": cases.wiener_hammerstein_own_sizes,
    "Steering mirror": cases.mirror,
}
#: These get no options.
OWN: Cases = {
    name: lambda folder, plant=plant: cases.own(plant, None, None)
    for name, plant in plants.OWN.items()
}
QUICK: Cases = {
    **{name: LARGE[name] for name in ("Burgers", "Burgers, larger", "Battery")},
    **MEASURED,
    **{name: SMALL[name] for name in ("Chain", "Gyroscope", "Cloth", "Cascaded tanks", "Race car")},
}
WITH_OUTPUTS = "Chain", "Gyroscope", "Burgers", "Battery", "Soft arm"
DRAWS = 8


def cases_table(chosen: Cases, folder: Path, seeds: range, *, linear: bool = False) -> None:
    """With `linear`, the same fit without scheduling is shown too."""
    header(["Case", "Options", "Figure", "Median", "Worst", "Time, s", *["Linear"] * linear])
    for name, load in chosen.items():
        case = load(folder)
        outcomes = [fitted(case, seed) for seed in seeds]
        given = {key: value for key, value in case.options.items() if value is not None}
        options = [key if key == "validation" else f"{key}={v}" for key, v in given.items()]
        if len(given) < len(case.options):
            sizes = (f"{o.model.order}/{o.model.n_scheduling}" for o in outcomes)
            options.append("chose " + " ".join(sizes))
        cells = [shown(median(outcomes)), shown(worst(outcomes)), f"{seconds(outcomes):.1f}"]
        if linear:
            cells.append(shown(fitted(case, n_scheduling=0, projection="linear").figures))
        row(name, ", ".join(options), " / ".join(outcomes[0].figures), *cells)


def outputs_table(folder: Path, seeds: range) -> None:
    """Whether x costs any output anything, with no options."""
    header(["Plant", "Each output's BFR % with x", "From u and y", "The most that x costs"])
    chosen = {name: (SMALL | LARGE)[name] for name in WITH_OUTPUTS} | OWN
    for name, load in chosen.items():
        case = load(folder)
        models = [pyrolpv.fit(case.train, seed=seed, progress=False) for seed in seeds]
        row(name, *compared_outputs(case, seeds, models))


def compared_outputs(case: cases.Case, seeds: range, models: list[pyrolpv.Model]) -> list[str]:
    """Each output's median BFR by `models`, and from u and y alone, and the most that x costs."""
    train, test = map(cases.without_states, (case.train, case.tests[0]))
    others = [pyrolpv.fit(train, seed=seed, progress=False) for seed in seeds]
    # Those use up their first samples, so both kinds start from the same later one.
    later = [_from_sample(case.tests[0], other.lags) for other in others]
    with_x = np.median([m.score(t).y.channel_bfr for m, t in zip(models, later, strict=True)], 0)
    alone = np.median([model.score(test).y.channel_bfr for model in others], axis=0)
    cells = [" / ".join(f"{rate:.1f}" for rate in rates) for rates in (with_x, alone)]
    return [*cells, f"{(alone - with_x).max():.1f}"]


def _from_sample(data: Dataset, first: int) -> Dataset:
    signals = {key: [getattr(run, key)[first:] for run in data.experiments] for key in "xuy"}
    return Dataset(**signals, dt=data.dt)


class Oracle(Gyroscope):
    """The true equations, with the disc's gain and friction estimated from a noisy record."""

    def __init__(self, record: Dataset) -> None:
        true, x, u = Gyroscope(), record.x, record.u
        misses = [x[k + 1, 2] - true.step(x[k], u[k])[2] for k in range(len(u))]
        self.errors = np.linalg.lstsq(np.c_[u[:, 0], x[:-1, 2]], np.array(misses) / self.dt)[0]

    def derivative(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        result = super().derivative(x, u)
        result[2] += self.errors @ [u[0], x[2]]
        return result


def fit_rate(true: np.ndarray, found: np.ndarray) -> float:
    return 100 * max(0, 1 - np.linalg.norm(true - found) / np.linalg.norm(true - true.mean(axis=0)))


def noise_table(folder: Path) -> None:
    header(["Noise draw", "Default: state / output BFR %", "Oracle"])
    table = []

    def show(label: object, pairs: np.ndarray) -> None:
        row(label, *(f"{state:.1f} / {output:.1f}" for state, output in pairs))

    for draw in range(DRAWS):
        case = cases.noisy_gyroscope(folder, draw)
        clean, oracle = case.tests[0], Oracle(case.train).test_data()
        ours = list(fitted(case).figures.values())
        table.append([ours, [fit_rate(clean.x, oracle.x), fit_rate(clean.y, oracle.y)]])
        show(draw, table[-1])
    show("median", np.median(table, axis=0))


def in_other_units(case: cases.Case, scale: np.ndarray, shift: float) -> cases.Case:
    """The chain with its states scaled, and every signal shifted; scored in the first units."""

    def convert(data: Dataset) -> Dataset:
        runs = data.experiments
        x, u, y = ([getattr(run, key) + shift for run in runs] for key in "xuy")
        return Dataset(x=[v * scale for v in x], u=[v * 1e3 for v in u], y=[v * 1e-6 for v in y])

    (test,), changed = case.tests, convert(case.tests[0])

    def figures(model):
        run = model.simulate(changed.u, changed.x[0])
        x, y = run.x / scale - shift, run.y * 1e6 - shift
        return {"state BFR %": fit_rate(test.x, x), "output BFR %": fit_rate(test.y, y)}

    return replace(case, train=convert(case.train), figures=figures)


def variations_table(folder: Path, seeds: range) -> None:
    chain = cases.chain(folder)
    mixed = 10 ** np.random.default_rng(0).uniform(-6, 6, 200)
    variations = {
        "`stable=True`": (chain, dict(stable=True)),
        "u, y and x rescaled, and shifted by 300": (
            in_other_units(chain, np.full(200, 1e3), 300),
            {},
        ),
        "Each state by its own factor, 1e-6 to 1e6": (in_other_units(chain, mixed, 0), {}),
        "Sizes left out": (chain, dict(order=None, n_scheduling=None)),
    }
    header(["Chain", "Median state / output BFR %", "Worst", "Time, s", "Remark"])
    for name, (case, changes) in variations.items():
        outcomes = [fitted(case, seed, **changes) for seed in seeds]
        models, remark = [outcome.model for outcome in outcomes], ""
        if "stable" in changes:
            remark = f"{sum(m.lyapunov is not None for m in models)} of {len(models)} certified"
        if "order" in changes:
            remark = "chose " + ", ".join(f"{m.order}/{m.n_scheduling}" for m in models)
        row(
            name,
            shown(median(outcomes)),
            shown(worst(outcomes)),
            f"{seconds(outcomes):.1f}",
            remark,
        )
