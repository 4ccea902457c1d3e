"""Compare the default fits of two commits, on cases that are drawn from a seed.

    python benchmarks/scoreboard/scoreboard.py OLD NEW [--seed N]

Each result is kept as it comes, so a run that was stopped goes on where it was.
"""

import argparse
import hashlib
import io
import json
import multiprocessing
import os
import subprocess
import sys
import tarfile
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from importlib import import_module
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from drawn import FAULTS, LOOKALIKES, Case, cases
from families import FAMILIES, SET_ASIDE

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
PACKAGES = ("pyrolpv", "matlab_bridge")
FIGURES = {"run": "Free-run error", "bode": "Bode error", "order": "Order", "seconds": "CPU time"}
GROUPS = {
    "All": lambda case: True,
    "With x": lambda case: case.has_x,
    "Without x": lambda case: not case.has_x,
    "Clean": lambda case: case.kind == "clean",
    "True faults": lambda case: case.kind in FAULTS,
    "Lookalikes": lambda case: case.kind in LOOKALIKES,
}
CORES, WORST = 2, 4


def git(*arguments: str) -> bytes:
    return subprocess.run(["git", *arguments], cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout


def digest(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:12]


def start_worker(code: Path) -> None:
    sys.path.insert(0, str(code))
    if not Path(import_module("pyrolpv").__path__[0]).is_relative_to(code):
        raise RuntimeError(f"The installed pyrolpv hides the one in {code}.")
    import_module("judging").warm_up()


def judge(*arguments: Any) -> dict[str, Any]:
    return import_module("judging").judged(*arguments)


class Side:
    """The packages as of one commit, in processes of their own, and their results so far."""

    def __init__(self, commit: str, options: dict[str, Any], folder: Path) -> None:
        code = folder.resolve() / digest(git("rev-parse", *(f"{commit}:{p}" for p in PACKAGES)))
        # A result holds only for the same cases, measures and options.
        sources = ((HERE / f"{name}.py").read_bytes() for name in ("families", "drawn", "judging"))
        self.results = code / f"results-{digest(*sources, json.dumps(options).encode())}"
        if not self.results.exists():
            with tarfile.open(fileobj=io.BytesIO(git("archive", commit, *PACKAGES))) as archive:
                archive.extractall(code, filter="data")
            self.results.mkdir()
        context, self.options = multiprocessing.get_context("spawn"), options
        self.pool = ProcessPoolExecutor(CORES, context, start_worker, (code,))

    def result(self, case: Case, seed: int) -> dict[str, Any]:
        path = self.results / f"{case.seed[0]}, {case.name}, {seed}.json"
        if not path.exists():
            found = self.pool.submit(judge, case, seed, self.options).result()
            path.with_suffix(".part").write_text(json.dumps(found), encoding="utf-8")
            path.with_suffix(".part").replace(path)
            print(f"{case.name}: {found['seconds']:.0f} s", file=sys.stderr, flush=True)
        return json.loads(path.read_text(encoding="utf-8"))


def mean_ratio(ratios: np.ndarray) -> str:
    """The geometric mean, and its standard error."""
    logs = np.log(ratios)
    mean = np.exp(logs.mean())
    if len(logs) == 1:
        return f"{mean:.2f}"
    return f"{mean:.2f} ± {mean * logs.std(ddof=1) / np.sqrt(len(logs)):.2f}"


def report(chosen: list[Case], old: np.ndarray, new: np.ndarray, warned: np.ndarray) -> None:
    """`old` and `new` are (cases, figures), and `warned` (cases,) is of the new commit."""
    print(f"\n| New over old | Cases | {' | '.join(FIGURES.values())} |\n" + "|---" * 6 + "|")
    for name, belongs in GROUPS.items():
        if len(ratios := (new / old)[[belongs(case) for case in chosen]]):
            print(f"| {name} | {len(ratios)} | {' | '.join(map(mean_ratio, ratios.T))} |")
    print("\n| Worst in | Case | Old | New | New one warns |\n" + "|---" * 5 + "|")
    for column, title in enumerate(FIGURES.values()):
        for i in np.argsort(old[:, column] / new[:, column])[:WORST]:
            if new[i, column] > old[i, column]:
                cells = f"{old[i, column]:.3g} | {new[i, column]:.3g} | {'yes' * warned[i]}"
                print(f"| {title} | {chosen[i].name} | {cells} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("old", help="a commit")
    parser.add_argument("new", help="a commit")
    parser.add_argument("--seed", type=int, default=0, help="of the cases")
    parser.add_argument("--fits", type=int, default=1, help="take the median of so many seeds")
    parser.add_argument("--set-aside", action="store_true", help="only for a finished change")
    parser.add_argument("--noiseless", action="store_true", help="records as from a simulator")
    parser.add_argument("--old-noise", help="the old commit's noise=, such as white")
    parser.add_argument("--only", default="", help="the cases whose names hold this text")
    parser.add_argument("--folder", type=Path, default=ROOT / "build" / "scoreboard")
    given = parser.parse_args()
    chosen = cases(SET_ASIDE if given.set_aside else FAMILIES, given.seed)
    if given.noiseless:
        chosen = [case._replace(has_noise=False) for case in chosen if case.kind not in FAULTS]
    if not (chosen := [case for case in chosen if given.only in case.name]):
        parser.error(f"no case has {given.only!r} in its name")
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    options = {"noise": given.old_noise} if given.old_noise else {}
    sides = Side(given.old, options, given.folder), Side(given.new, {}, given.folder)
    # The two fits of a case run side by side, so that both meet the same machine.
    jobs = list(product(chosen, range(given.fits), sides))
    with ThreadPoolExecutor(CORES) as threads:
        found = list(threads.map(lambda job: job[2].result(*job[:2]), jobs))
    figures = np.reshape(
        [[each[key] for key in FIGURES] for each in found], (len(chosen), -1, 2, 4)
    )
    warned = np.reshape([bool(each["warnings"]) for each in found], figures.shape[:3])
    old, new = np.median(figures, axis=1).swapaxes(0, 1)
    report(chosen, old, new, warned[:, :, 1].all(axis=1).astype(int))


if __name__ == "__main__":
    main()
