"""Which numbered files are the steps of one experiment."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

#: Any hyphens after a word, and a number. A hyphen that follows no word is its minus sign.
_NUMBER = re.compile(r"((?<=[^\W_])-+)?((?:(?<![^_=/\\])-)?\d+(?:\.\d+)?(?:[eE][-+]\d+)?)")
_ONE_STEP = re.compile(r"\.(p?vt[uiprsm]|vtk|vtp[cd]|vthb)", re.I)
_RUN = re.compile(r"(?<![a-z])(?:run|case|exp|experiment|trial)\d+\.\d", re.I)
_TIME = re.compile(r"(?<![a-z])t(?:ime)?[-_=]*\d+\.\d", re.I)
#: VTK finds an Exodus file's restarts and pieces from any one of them.
_EXODUS_PART = re.compile(r"(?:-s\.?\d+)?(?:\.\d+\.\d+)?$")
#: Files in their order, each with the number of its step.
Run = dict[Path, float]


def in_series(paths: list[Path]) -> list[list[Path]]:
    """The files of each experiment. Only VTK's files of one step make a series."""
    alike: dict[object, list[Path]] = defaultdict(list)
    for index, path in enumerate(paths):
        if _ONE_STEP.fullmatch(path.suffix):
            alike[_NUMBER.sub("0", str(path))].append(path)
        else:
            alike[whole_of(path) if whole_of(path).endswith((".e", ".exo")) else index].append(path)
    return [
        list(run)
        for files in alike.values()
        for run in (numbered_runs(files) if _ONE_STEP.fullmatch(files[0].suffix) else [files])
    ]


def whole_of(path: Path) -> str:
    """The path of an Exodus file, without the number of a restart or a piece."""
    return _EXODUS_PART.sub("", str(path))


def numbered_runs(files: Sequence[Path]) -> list[Run]:
    """The last number that varies counts the steps."""
    columns = zip(*(_NUMBER.findall(str(file)) for file in files), strict=True)
    numbers = (own for column in columns for own in _signed(column))
    varying = [own for own in numbers if len(set(own)) > 1] or [["0"] * len(files)]
    ranks = {tuple(np.unique(np.array(each, float), return_inverse=True)[1]) for each in varying}
    runs: dict[object, dict[Path, str]] = defaultdict(dict)
    for file, *others, last in zip(files, *varying, strict=True):
        # Numbers that rise together, as a step's and its time, tell no runs apart.
        runs[tuple(others) if len(ranks) > 1 else ()][file] = last
    found = (run for texts in runs.values() for run in _split_at_the_point(texts))
    return [dict(sorted(run.items(), key=lambda item: item[1])) for run in found]


def _signed(column: Sequence[tuple[str, str]]) -> list[list[str]]:
    """A hyphen that only some names have is a minus sign, as in f-1, f0, f1.

    But f-1, f-2 and f1, f2 both count from the start. Their hyphens then number the runs.
    """
    fewest = min(hyphens for hyphens, _ in column)
    numbers = [number if hyphens == fewest else f"-{number}" for hyphens, number in column]
    first = min(numbers, key=lambda number: abs(float(number))).lstrip("-")
    if {(fewest, first), (f"{fewest}-", first)} <= set(column) and first.lstrip("0") in ("", "1"):
        return [[str(len(hyphens)) for hyphens, _ in column], [number for _, number in column]]
    return [numbers]


def _split_at_the_point(texts: dict[Path, str]) -> list[Run]:
    """In "t0.25" the number is a time, but in "run1.0025" a step follows the number of a run.

    It is a step if it counts evenly in each run. If the times are even too, the name decides.
    """
    runs: dict[str, Run] = defaultdict(dict)
    for file, text in texts.items():
        whole, _, fraction = text.partition(".")
        runs[whole][file] = float(fraction or 0)
    found, times = list(runs.values()), {file: float(text) for file, text in texts.items()}
    are_times = len(found) > 1 and _is_even(times) and not _RUN.search(next(iter(texts)).name)
    return found if all(map(_is_even, found)) and not are_times else [times]


def doubt(run: Run) -> str:
    """A warning if numbers like 1.0 to 2.9 were taken for times, and no name says that they are."""
    files, (wholes, counts) = list(run), np.unique(np.floor([*run.values()]), return_counts=True)
    could_be_runs = len(wholes) > 1 and counts[0] == counts.max() and counts.min() > 2
    if not could_be_runs or counts[0] % 10 or wholes[0] < 0 or _TIME.search(files[0].name):
        return ""
    return (
        f"{files[0].name} to {files[-1].name} were taken for one record. If the number before the "
        f"point counts experiments, cut it with rows, into pieces of {counts[0]}. If not, pass "
        "time=False."
    )


def _is_even(numbers: Run) -> bool:
    steps = np.diff(sorted(numbers.values()))
    return len(steps) > 1 and np.ptp(steps) < 0.01 * steps.min()
