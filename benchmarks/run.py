"""Measure what docs/benchmarks.md reports, and print it as Markdown.

    python benchmarks/run.py --data FOLDER [--only PART ...]

docs/benchmarks.md says where to get the public data sets and how to lay them out in FOLDER.
Each part's tables are kept in --results, so that a run can be stopped and resumed.
"""

import argparse
import os
import subprocess
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import accuracy
import bands
import baseline
import cavity
import envelope
import exploring
import loops
import real_records
import responses
import rivals
import snapshots
import speed
import steps

import pyrolpv

ONE, TWO, THREE = range(1), range(2), range(3)
Parts = dict[str, Callable[[Path], None]]

#: Two of these run at a time, each on one core. The longest come first.
SIDE_BY_SIDE: Parts = {
    "arm": lambda data: exploring.goals_table(data, "arm"),
    "battery": lambda data: exploring.goals_table(data, "battery"),
    "records": lambda data: exploring.records_table(data, TWO),
    "slow": lambda data: accuracy.cases_table(accuracy.SLOW, data, ONE),
    "reduction": lambda data: accuracy.cases_table(accuracy.LARGE | accuracy.OWN, data, THREE),
    "simulators": lambda data: exploring.loops_table(data / "fmus"),
    "bands": lambda data: bands.main(data, THREE),
    "small": lambda data: accuracy.cases_table(accuracy.SMALL, data, THREE, linear=True),
    "faults": lambda data: real_records.faults_table(ONE),
    "envelope": lambda data: envelope.main(data, ONE),
    "measured": lambda data: accuracy.cases_table(accuracy.MEASURED, data, THREE),
    "rotary": lambda data: real_records.rotary_table(data, THREE),
    "feedback": lambda data: real_records.feedback_table(ONE),
    "peers": lambda data: rivals.main(data, Path("build", "peers")),
    "steps": lambda data: steps.main(ONE),
    "cavity": lambda data: cavity.main(data / "cavity"),
    "baseline": lambda data: baseline.main(data, ONE),
    "responses": lambda data: responses.main(TWO),
    "loops": lambda data: loops.main(data, ONE),
}
#: These time both cores, or the disk.
ALONE: Parts = {
    "speed": lambda data: speed.main(data, THREE),
    "workers": lambda data: exploring.workers_table(),
    "snapshots": lambda data: snapshots.main(),
}
#: For daily work; it runs only if it is named.
QUICK: Parts = {"quick": lambda data: accuracy.cases_table(accuracy.QUICK, data, THREE)}
PARTS = SIDE_BY_SIDE | ALONE | QUICK


def measure(name: str, data: Path) -> None:
    for category in (pyrolpv.DataWarning, pyrolpv.FitWarning, pyrolpv.DivergenceWarning):
        warnings.simplefilter("ignore", category)
    speed.warm_up()
    PARTS[name](data)


def show(name: str, data: Path, results: Path) -> None:
    """Print a part's tables, which a process of its own measures unless they are kept."""
    if not (path := results / f"{name}.md").exists():
        limits = "LOKY_MAX_CPU_COUNT", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"
        settings = os.environ | dict.fromkeys(limits if name in SIDE_BY_SIDE else (), "1")
        command = [sys.executable, __file__, "--data", data, "--here", name]
        with path.with_suffix(".part").open("wb") as file:
            subprocess.run(command, stdout=file, env=settings | {"PYTHONUTF8": "1"}, check=True)
        path.with_suffix(".part").replace(path)
    # Some simulators print too.
    lines = path.read_text(encoding="utf-8").splitlines()
    print(f"\n## {name}", *(line for line in lines if "LOG_" not in line), sep="\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, required=True, help="folder of the public data sets")
    parser.add_argument("--results", type=Path, default=Path("build", "benchmarks"))
    parser.add_argument("--only", nargs="+", choices=PARTS, default=[*SIDE_BY_SIDE, *ALONE])
    parser.add_argument("--here", choices=PARTS, help="run one part in this process")
    options = parser.parse_args()
    if options.here:
        return measure(options.here, options.data)
    options.results.mkdir(parents=True, exist_ok=True)
    failures = []
    for parts, count in (SIDE_BY_SIDE, 2), (ALONE | QUICK, 1):
        with ThreadPoolExecutor(count) as pool:
            names = [name for name in parts if name in options.only]
            jobs = {name: pool.submit(show, name, options.data, options.results) for name in names}
        failures += [f"{name}: {job.exception()}" for name, job in jobs.items() if job.exception()]
    sys.exit("\n".join(failures) or 0)


if __name__ == "__main__":
    main()
