"""What `explore` returns."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from pyrolpv import plotting
from pyrolpv.data.arrays import Array
from pyrolpv.data.dataset import Dataset, counted
from pyrolpv.errors import DataError
from pyrolpv.model.model import Model
from pyrolpv.model.scoring import Score
from pyrolpv.simulators.description import Description
from pyrolpv.simulators.goal import worst_error
from pyrolpv.simulators.running import Failure, Run, as_dataset

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Round(NamedTuple):
    """A model, how many samples it learned from, what its fit warned of, and its test."""

    model: Model
    samples: int
    cautions: Sequence[warnings.WarningMessage]
    score: Score | None = None
    tests: Sequence[Run] = ()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Exploration:
    """A model of a simulator, and the runs behind it.

    Attributes:
        model: The last one. It is None only if the exploration ended before its first fit.
        data: Every run but the step tests and those of `score`; None if there is none.
        score: Of `model` in free run, on runs that chose nothing. They are its `data`. It is None
            if the exploration ended before they were made.
        samples, errors: (rounds,) what each round's model learned from, and its worst output's
            error on new runs, as a share of that output's spread.
        failures: Each run that failed, with its `reason`, `u`, `start` and `details`.
        notes: What it warned of, apart from the fit.
    """

    model: Model | None
    data: Dataset | None
    score: Score | None
    samples: Array
    errors: Array
    failures: tuple[Failure, ...]
    notes: tuple[str, ...]
    #: For each input, parameter and signal of the envelope: its range, and its samples in `data`.
    _covered: Mapping[str, tuple[tuple[float, float], Array]]

    @classmethod
    def _of(
        cls, plant: Description, rounds: Sequence[Round], runs: Sequence[Run],
        failures: Sequence[Failure], notes: Sequence[str],
    ) -> Self:  # fmt: skip
        last = rounds[-1] if rounds else None
        tested = {id(run) for run in last.tests} if last else set()
        runs, covered = [run for run in runs if id(run) not in tested], {}
        if runs:
            ranges = [*plant.inputs.items(), *plant.envelope.items(), *plant.parameters.items()]
            table = np.vstack([_table(plant, run) for run in runs])
            covered = {name: (ends, v) for (name, ends), v in zip(ranges, table.T, strict=True)}
        scores = [(each.samples, each.score) for each in rounds if each.score]
        return cls(
            model=last.model if last else None,
            data=as_dataset(plant, runs) if runs else None,
            score=last.score if last else None,
            samples=np.array([size for size, _ in scores]),
            errors=np.array([worst_error(score) for _, score in scores]),
            failures=tuple(failures),
            notes=tuple(notes),
            _covered=covered,
        )

    def plot(self) -> "Figure":
        """The error against the samples, and how the runs cover each range."""
        if not self._covered:
            raise DataError("There is no run to draw.")
        return plotting.exploration(self.samples, self.errors, self._covered)

    def __repr__(self) -> str:
        lines = ["No run has ended"]
        if self.data:
            runs = counted(len(self.data.experiments), "run")
            lines = [f"Explored in {runs} of {self.data.n_samples:,} samples in all"]
        if self.failures:
            lines[0] += f"; {len(self.failures)} more failed"
        if self.model:
            lines.append(str(self.model).partition("\n")[0])
        if self.score:
            lines.append(f"Tested on {counted(len(self.score.runs), 'new run')}. {self.score}")
        return "\n".join([*lines, *self.notes])


def _table(plant: Description, run: Run) -> Array:
    values = [run.values[name] for name in plant.parameters]
    return np.hstack([run.u, run.watched, np.tile(values, (len(run.u), 1))])
