"""Which numbered files are the steps of one experiment."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

_NUMBER = re.compile(r"\d+(?:\.\d+)?(?:[eE][-+]\d+)?")
_ONE_STEP = re.compile(r"\.(p?vt[uiprsm]|vtk|vtp[cd]|vthb)", re.I)
#: VTK finds an Exodus file's restarts and pieces from any one of them.
_EXODUS_PART = re.compile(r"(.*\.(?:e|exo))(?:-s\.?\d+)?(?:\.\d+\.\d+)?")


def in_series(paths: list[Path]) -> list[list[Path]]:
    """The files of each experiment. Only VTK's files of one step make a series."""
    alike: dict[object, list[Path]] = defaultdict(list)
    for index, path in enumerate(paths):
        exodus, is_step = _EXODUS_PART.fullmatch(str(path)), _ONE_STEP.fullmatch(path.suffix)
        alike[_NUMBER.sub("0", str(path)) if is_step else exodus[1] if exodus else index] += [path]
    return [
        list(run)
        for files in alike.values()
        for run in (numbered_runs(files) if _ONE_STEP.fullmatch(files[0].suffix) else [files])
    ]


def numbered_runs(files: Sequence[Path]) -> list[dict[Path, float]]:
    """Each run's files in order, with their numbers. The last one that varies counts the steps."""
    columns = zip(*(_NUMBER.findall(str(file)) for file in files), strict=True)
    varying = [column for column in columns if len(set(column)) > 1] or [("0",) * len(files)]
    ranks = {tuple(np.unique(np.array(each, float), return_inverse=True)[1]) for each in varying}
    runs: dict[object, dict[Path, str]] = defaultdict(dict)
    for file, *others, last in zip(files, *varying, strict=True):
        # Numbers that rise together, as a step's and its time, tell no runs apart.
        runs[tuple(others) if len(ranks) > 1 else ()][file] = last
    found = (run for texts in runs.values() for run in _split_at_the_point(texts))
    return [dict(sorted(run.items(), key=lambda item: item[1])) for run in found]


def _split_at_the_point(texts: dict[Path, str]) -> list[dict[Path, float]]:
    """In "t0.25" the number is a time, but in "run1.0025" a step follows the number of a run.

    It is a step if it counts evenly in each run, unless the times are even as well.
    """
    runs: dict[str, dict[Path, float]] = defaultdict(dict)
    for file, text in texts.items():
        whole, _, fraction = text.partition(".")
        runs[whole][file] = float(fraction or 0)
    found, times = list(runs.values()), {file: float(text) for file, text in texts.items()}
    return found if all(map(_is_even, found)) and not (found[1:] and _is_even(times)) else [times]


def _is_even(numbers: dict[Path, float]) -> bool:
    steps = np.diff(sorted(numbers.values()))
    return len(steps) > 1 and np.ptp(steps) < 0.01 * steps.min()
