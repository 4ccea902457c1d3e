"""The default method with each of its ideas switched off in turn.

No test record is used: the plants are simulated, and of a measured record the last quarter of the
training part is set aside. Figures are 100 - BFR of the state, or without one of the output, as a
geometric mean over the seeds. Fits have a share of the default effort, to keep this short.
"""

from dataclasses import replace
from pathlib import Path
from unittest import mock

import cases
import numpy as np
import plants
from measuring import fitted, header, row

from pyrolpv import Dataset, Search
from pyrolpv.training.auto import method
from pyrolpv.training.auto import search
from pyrolpv.training.auto import settings
from pyrolpv.training.auto.core import soap
from pyrolpv.training.auto.core import starts

EFFORT = 0.3


def _only(word: str):
    def first_models(*arguments):
        found = starts.first_models(*arguments)
        return [first for first in found if word in first.name] or found

    return mock.patch.object(search, "first_models", first_models)


def _set(**values):
    return mock.patch.multiple(settings, **values)


WITHOUT = {
    "Nothing": _set(RATE=settings.RATE),
    "Turning (plain Adam)": mock.patch.object(soap, "_turn", lambda *arguments: None),
    "Shorter steps where gradients are large": _set(STIFFNESS=0.0),
    "The growth penalty": _set(AMPLIFIED_RUNS=0),
    "The ridge": _set(RIDGE=0.0, MAP_RIDGE=0.0),
    "Other ridges": _set(RIDGE_ROUNDS=0),
    "Close fits": _set(MOST_JOINT=0, CLOSE_ROBUST_FROM=settings.ROBUST_FROM),
    "The robust loss": _set(ROBUST_FROM=1e6, CLOSE_ROBUST_FROM=1e6),
    "The consistency term": _set(CONSISTENCY=0.0),
    "Moving the maps": _set(MAP_SCALE=0.0),
    "The state's larger share": _set(STATE_SHARE=1.0),
    "Small weak modes (whitened z)": _set(WHITENING=1.0),
    "Long horizons": _set(LONGEST_HORIZON=32),
    "Balanced starts": _only("principal"),
    "Other weightings": _only("standardised"),
    "The wider network": _set(WIDE_SAMPLES=np.inf, NARROW=10),
    "More say for a neglected output": _set(EMPHASIS_FROM=1.0),
    "The held-out fifth": mock.patch.object(method, "finish", lambda r, team: ()),
    "Training out a drift": _set(DRIFT=np.inf),
}


def _split(case: cases.Case, most: int) -> cases.Case:
    """The case on the first `most` samples of its training record alone."""
    u, y = (np.split(v[:most], [3 * len(v[:most]) // 4]) for v in (case.train.u, case.train.y))
    return replace(case, train=Dataset(u=u[0], y=y[0]), tests=[Dataset(u=u[1], y=y[1])])


def _burgers(folder: Path) -> cases.Case:
    """Its first 14 training runs train, and the other 10 are scored."""
    case = cases.burgers(folder)
    runs = case.train.experiments
    train, rest = (
        Dataset(**{key: [getattr(run, key) for run in part] for key in "xuy"})
        for part in (runs[:14], runs[14:])
    )
    return replace(case, train=train, tests=[rest])


def main(folder: Path, seeds: range) -> None:
    cloth = cases.cloth(folder)
    suite = {
        "Burgers": _burgers(folder),
        "Reactor": cases.own(plants.REACTOR, 6, 3),
        "String": cases.own(plants.STRING, 8, 3),
        "Bistable": cases.own(plants.BISTABLE, 6, 3),
        "Cloth": replace(cloth, tests=[cloth.options["validation"]]),
        "Wiener-H.": _split(cases.wiener_hammerstein(folder), 12_000),
        "EMPS": _split(cases.emps(folder), 12_500),
    }
    header(["Without", *suite])
    for name, change in WITHOUT.items():
        with change:
            row(name, *(f"{_error(case, seeds):.3g}" for case in suite.values()))


def _error(case: cases.Case, seeds: range) -> float:
    def figures(model):
        score = model.score(case.tests[0])
        return {"error": 100 - (score.x or score.y).bfr}

    options = dict(optimizer=Search(effort=EFFORT), validation=None)
    errors = [fitted(replace(case, figures=figures), s, **options).figures["error"] for s in seeds]
    return float(np.exp(np.mean(np.log(errors))))
