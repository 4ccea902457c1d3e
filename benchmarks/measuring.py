"""Timed fits, and their figures as rows of a Markdown table."""

import time
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from cases import Case

import pyrolpv

_T = TypeVar("_T")


class Outcome(NamedTuple):
    model: pyrolpv.Model
    seconds: float
    figures: dict[str, float]


def timed(work: Callable[..., _T], *arguments: Any, **options: Any) -> tuple[_T, float]:
    start = time.perf_counter()
    return work(*arguments, **options), time.perf_counter() - start


def fitted(case: Case, seed: int = 0, **changes: Any) -> Outcome:
    options = case.options | changes | dict(seed=seed, progress=False)
    model, seconds = timed(pyrolpv.fit, case.train, **options)
    return Outcome(model, seconds, case.figures(model))


def median(outcomes: list[Outcome]) -> dict[str, float]:
    names = outcomes[0].figures
    return {name: float(np.median([o.figures[name] for o in outcomes])) for name in names}


def worst(outcomes: list[Outcome]) -> dict[str, float]:
    return {
        name: (min if "BFR" in name else max)(o.figures[name] for o in outcomes)
        for name in outcomes[0].figures
    }


def seconds(outcomes: list[Outcome]) -> float:
    return float(np.median([outcome.seconds for outcome in outcomes]))


def shown(figures: dict[str, float]) -> str:
    return " / ".join(f"{v:.2f}" if "BFR" in name else f"{v:.3g}" for name, v in figures.items())


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def header(titles: Iterable[str]) -> None:
    cells = list(titles)
    print()
    row(*cells)
    print("|---" * len(cells) + "|")
