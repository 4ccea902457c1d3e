"""From a simulator to a model in one call."""

import os
from collections.abc import Mapping
from concurrent.futures import Executor
from numbers import Integral
from typing import Any

from pyrolpv.errors import OptionError, one_of, whole_number
from pyrolpv.model.structure import Structure
from pyrolpv.progress import progress_bar
from pyrolpv.simulators.archive import Archive
from pyrolpv.simulators.campaign import Campaign
from pyrolpv.simulators.exploration import Exploration
from pyrolpv.simulators.goal import Goal
from pyrolpv.simulators.planner import LEAST_BUDGET, USUAL_BUDGET
from pyrolpv.simulators.rounds import Rounds
from pyrolpv.simulators.simulator import Simulator
from pyrolpv.simulators.workers import Workers
from pyrolpv.training.options import Layers, Search, Weights

#: The budget in samples if only an error is asked.
_FREE_BUDGET = 1_000_000
#: What `fit` takes, so that a slip is refused before it has cost any run.
_FIT_OPTIONS: dict[str, Any] = {
    "order": Integral, "n_scheduling": Integral, "lags": Integral, "projection": object,
    "offsets": object, "stable": object, "noise": str, "structure": Structure, "network": Layers,
    "optimizer": Search, "weights": Weights,
}  # fmt: skip


def explore(
    simulator: Simulator,
    *,
    samples: int | None = None,
    error: float | Mapping[str, float] | None = None,
    folder: str | os.PathLike[str] | None = None,
    workers: int | Executor | None = None,
    timeout: float | None = None,
    seed: int = 0,
    progress: bool = True,
    **options: Any,
) -> Exploration:
    """Plan experiments, run them, and fit, until the error or the budget is reached.

    A run that fails costs only itself. Ctrl-C returns what there is.

    Args:
        samples: The budget. It pays for everything: a few step tests, the runs to learn from, and
            a quarter as many to test on. By default 10,000, or with `error` a million.
        error: The free-run error to reach in every output, as a share of its spread: 0.02 is a BFR
            of 98%. Or some outputs' RMSE in their own units, by name. Without outputs, the state's.
        folder: Where each run is kept as it ends. A large x stays there, and a second call resumes.
        workers: How many processes make the runs, by default one for each core. 0 makes them in
            this process. Or a `concurrent.futures` executor, or a Dask client.
        timeout: In seconds, after which a run counts as failed. By default there is none.
        seed: Of the experiments and of the fits.
        options: For `fit`, such as `order`. `noise` is "white" unless it is given.

    Raises:
        OptionError: If the start is outside the envelope.
        FitError: If most runs fail before there is anything to return.
    """
    if not isinstance(simulator, Simulator):
        raise OptionError(f"explore needs a pyrolpv.Simulator, not {type(simulator).__name__}.")
    for name, value in options.items():
        kind = _FIT_OPTIONS[one_of("option", name, _FIT_OPTIONS)]
        if value is not None and not isinstance(value, kind):
            raise OptionError(f"{name} cannot be {value!r}: it is as in pyrolpv.fit.")
    plant, goal = simulator._describe(), None if error is None else Goal(error)
    budget = _FREE_BUDGET if goal else USUAL_BUDGET
    budget = budget if samples is None else whole_number("samples", samples, LEAST_BUDGET)
    # With a goal the runs are planned for an early end, which a later round can still lengthen.
    planned, seed = min(budget, USUAL_BUDGET) if goal else budget, whole_number("seed", seed, 0)
    archive = None if folder is None else Archive(folder, plant, seed, planned)
    with (
        Workers(plant, workers, timeout) as team,
        progress_bar(progress, total=None if goal else budget, unit=" samples") as bar,
    ):
        campaign = Campaign(team, archive, bar)
        rounds = Rounds(campaign, budget, goal, {"noise": "white", "seed": seed} | options)
        try:
            rounds.run(archive.budget if archive else planned, seed)
        except KeyboardInterrupt:
            rounds.notes.append("It was interrupted: this is what there is so far.")
        except Exception as trouble:
            if not rounds.usable_runs():
                raise
            why = f"{type(trouble).__name__}: {trouble}"
            rounds.notes.append(f"It stopped early, with the runs so far in data. {why}")
    return rounds.result()
