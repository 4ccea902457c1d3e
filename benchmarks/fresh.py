"""The plants of `make_fresh.py`, with no options. The baseline and PCA get the chosen sizes."""

from dataclasses import replace
from pathlib import Path

import cases
import numpy as np
from accuracy import compared_outputs
from baseline import baseline, pca_ceiling
from measuring import fitted, header, row, seconds

PLANTS = {"Combustor": "combustor", "Power grid": "power_grid", "Aquifer": "aquifer"}


def main(folder: Path, seeds: range) -> None:
    titles = ["State BFR %", "Worst", "AdamW", "PCA", "Outputs", "From u and y"]
    header(["Plant", "It chose", *titles, "Time, s", "AdamW's time"])
    for title, name in PLANTS.items():
        case = cases.simulated(folder, name)
        outcomes = [fitted(case, seed) for seed in seeds]
        sizes = sorted((o.model.order, o.model.n_scheduling) for o in outcomes)
        order, n_p = sizes[len(sizes) // 2]
        sized = replace(case, options=dict(order=order, n_scheduling=max(n_p, 1)))
        theirs, their_time = np.median([baseline(sized, seed) for seed in seeds], axis=0)
        ours = [outcome.figures["state BFR %"] for outcome in outcomes]
        states = np.median(ours), min(ours), theirs, pca_ceiling(sized)
        row(
            title,
            ", ".join(f"{order}/{n_p}" for order, n_p in sizes),
            *(f"{rate:.2f}" for rate in states),
            *compared_outputs(case, seeds, [outcome.model for outcome in outcomes])[:2],
            f"{seconds(outcomes):.0f}",
            f"{their_time:.0f}",
        )
