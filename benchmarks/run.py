"""Measure everything that docs/benchmarks.md reports, and print it as Markdown.

    python benchmarks/run.py --data FOLDER [--quick]

docs/benchmarks.md says where to get the public data sets and how to lay them out in FOLDER.
"""

import argparse
import warnings
from pathlib import Path

import accuracy
import bands
import baseline
import chain_design
import envelope
import exploring
import flight
import fresh
import large
import local_models
import loops
import real_records
import responses
import rivals
import snapshots
import speed
import steps

import pyrolpv


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, required=True, help="folder of the public data sets")
    parser.add_argument("--peers", type=Path, default=Path(".peers"), help="for their environments")
    parser.add_argument("--seeds", type=int, default=5)
    parts = {
        "reduction": lambda: accuracy.cases_table(accuracy.LARGE, options.data, seeds),
        "own": lambda: accuracy.cases_table(accuracy.OWN, options.data, seeds),
        "outputs": lambda: accuracy.outputs_table(options.data, seeds),
        "fresh": lambda: fresh.main(options.data, seeds[:3]),
        "measured": lambda: accuracy.cases_table(accuracy.MEASURED, options.data, seeds),
        "slow": lambda: accuracy.cases_table(accuracy.SLOW, options.data, seeds),
        "accuracy": lambda: accuracy.cases_table(accuracy.SMALL, options.data, seeds, linear=True),
        "feedback": lambda: real_records.feedback_tables(options.data, seeds),
        "faults": lambda: real_records.faults_table(seeds),
        "baseline": lambda: baseline.main(options.data, seeds[:3]),
        "noise": lambda: accuracy.noise_table(options.data),
        "variations": lambda: accuracy.variations_table(options.data, seeds),
        "speed": lambda: speed.main(options.data, seeds),
        "peers": lambda: rivals.main(options.data, options.peers),
        "responses": lambda: responses.main(seeds[:3]),
        "envelope": lambda: envelope.main(options.data, seeds[:3]),
        "flight": lambda: flight.main(options.data, seeds[:3]),
        "local": lambda: local_models.main(seeds),
        "design": chain_design.main,
        "loops": lambda: loops.main(options.data, seeds[:3]),
        "steps": lambda: steps.main(seeds[:3]),
        "arm": lambda: steps.table({"Soft arm": lambda: steps.soft_arm(options.data)}, seeds[:3]),
        "bands": lambda: bands.main(options.data, seeds),
        "explore": lambda: exploring.main(options.data, seeds[:3]),
        "large": large.main,
        "snapshots": snapshots.main,
    }
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    which.add_argument("--quick", action="store_true", help="the suite for daily work")
    options = parser.parse_args()
    seeds = range(options.seeds)
    for category in (pyrolpv.DataWarning, pyrolpv.FitWarning, pyrolpv.DivergenceWarning):
        warnings.simplefilter("ignore", category)
    speed.warm_up()
    if options.quick:
        accuracy.cases_table(accuracy.QUICK, options.data, seeds[:3])
        return
    for name in options.only:
        print(f"\n## {name}\n", flush=True)
        parts[name]()


if __name__ == "__main__":
    main()
