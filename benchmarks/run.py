"""Measure everything that docs/benchmarks.md reports, and print it as Markdown.

    python benchmarks/run.py --data FOLDER

docs/benchmarks.md says where to get the public data sets and how to lay them out in FOLDER.
"""

import argparse
import warnings
from pathlib import Path

import accuracy
import design
import large
import rivals
import speed

import pyrolpv


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, required=True, help="folder of the public data sets")
    parser.add_argument("--peers", type=Path, default=Path(".peers"), help="for their environments")
    parser.add_argument("--seeds", type=int, default=5)
    parts = {
        "accuracy": lambda: accuracy.cases_table(options.data, seeds),
        "noise": lambda: accuracy.noise_table(options.data),
        "variations": lambda: accuracy.variations_table(options.data, seeds),
        "speed": lambda: speed.main(options.data, seeds),
        "peers": lambda: rivals.main(options.data, options.peers),
        "design": design.main,
        "large": large.main,
    }
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    options = parser.parse_args()
    seeds = range(options.seeds)
    for category in (pyrolpv.FitWarning, pyrolpv.DivergenceWarning):
        warnings.simplefilter("ignore", category)
    speed.warm_up()
    for name in options.only:
        print(f"\n## {name}\n", flush=True)
        parts[name]()


if __name__ == "__main__":
    main()
