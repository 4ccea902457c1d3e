"""Free-run accuracy of the default fit on test data."""

from collections.abc import Callable
from pathlib import Path

import cases
import numpy as np
import plants
from measuring import fitted, header, median, row, seconds, shown, worst

Cases = dict[str, Callable[[Path], cases.Case]]

SMALL: Cases = {
    "Chain": cases.chain,
    "Gyroscope": cases.gyroscope,
    "Cloth": cases.cloth,
    "Silverbox": cases.silverbox,
    "Cascaded tanks": cases.tanks,
    "Race car": cases.race_car,
    "Glass furnace": cases.furnace,
}
LARGE: Cases = {
    "Burgers": cases.burgers,
    "Burgers, larger": lambda folder: cases.burgers(folder, 20, 6),
    "Burgers, sizes left out": lambda folder: cases.burgers(folder, None, None),
    "Battery": cases.battery,
    "Soft arm": cases.soft_arm,
}
MEASURED: Cases = {"Wiener-Hammerstein": cases.wiener_hammerstein, "EMPS": cases.emps}
#: A fit of these takes minutes.
SLOW: Cases = {
    "F-16": cases.f16,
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


def fit_rate(true: np.ndarray, found: np.ndarray) -> float:
    return 100 * max(0, 1 - np.linalg.norm(true - found) / np.linalg.norm(true - true.mean(axis=0)))
