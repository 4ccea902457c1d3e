"""The runs of one exploration: made or found in the folder, counted, and checked."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from tqdm.auto import tqdm

from pyrolpv.data.arrays import Array
from pyrolpv.errors import DataWarning, FitError, warn
from pyrolpv.simulators.archive import Archive
from pyrolpv.simulators.ranges import in_words
from pyrolpv.simulators.running import Failure, Request, Run, performed
from pyrolpv.simulators.workers import Lost, Workers

#: That most runs fail is believed from so many failures on.
_FEWEST_FAILURES = 6
#: So many samples of a kept run are made again, to see that the simulator is still the same.
_REPLAYED = 40


class Campaign:
    """Makes the runs that its archive does not have.

    Attributes:
        runs: Every run so far by its name, also while a batch is under way.
        failures: The runs that gave no record.
    """

    def __init__(self, workers: Workers, archive: Archive | None, bar: tqdm) -> None:
        self.workers, self.archive, self.bar = workers, archive, bar
        self.runs: dict[str, Run] = {}
        self.failures: list[Failure] = []
        self._is_checked = False

    @property
    def samples(self) -> int:
        return sum(len(run.u) for run in self.runs.values())

    def make(self, requests: Mapping[str, Request]) -> dict[str, Run]:
        """The runs that did not fail, in the order of the requests.

        Raises:
            FitError: As soon as most runs so far have failed.
        """
        for name, request in requests.items():
            if self.archive and (run := self.archive.load(name)):
                self._check(request, run)
                self._add(name, run)
        names = [name for name in requests if name not in self.runs]
        for place, found in self.workers.results([partial(performed, requests[n]) for n in names]):
            name, (start, inputs, _) = names[place], requests[names[place]]
            if isinstance(found, Run):
                # One that began outside cost nothing, and its start may be mended.
                kept = self.archive.keep(name, found) if self.archive and len(found.u) else found
                self._add(name, kept)
                continue
            if isinstance(found, Lost):
                found = Failure(found.reason, inputs(start.u), start.values)
            self.failures.append(found)
            if len(self.failures) > max(len(self.runs), _FEWEST_FAILURES - 1):
                raise self.why_runs_fail()
        return {name: self.runs[name] for name in requests if name in self.runs}

    def why_runs_fail(self) -> FitError:
        last, total = self.failures[-1], len(self.failures) + len(self.runs)
        first = dict(zip(self.workers.plant.inputs, last.u[0].tolist(), strict=True))
        error = FitError(
            f"{len(self.failures)} of {total} runs failed. The last began at "
            f"{in_words(first | dict(last.start))}. {last.reason.rstrip('.')}. If the plant is "
            "unstable or has limits, give an envelope or narrower ranges. workers=0 runs it in "
            "this process."
        )
        if last.details:
            error.add_note(last.details)
        return error

    def _add(self, name: str, run: Run) -> None:
        self.runs[name] = run
        self.bar.update(len(run.u))

    def _check(self, request: Request, kept: Run) -> None:
        """Once, on a run whose inputs move. A folder cannot know if the user's code changes."""
        if self._is_checked or not request.keeps_states or not len(kept.u):
            return
        self._is_checked, count = True, min(len(kept.u), _REPLAYED)
        again = request._replace(inputs=partial(_given, kept.u[:count]))
        ((_, found),) = self.workers.results([partial(performed, again)])
        if isinstance(found, Run) and not all(
            new.shape == old[:count].shape and np.allclose(new, old[:count], 1e-7, 1e-12)
            for new, old in ((found.x, kept.x), (found.y, kept.y))
        ):
            warn(
                "The simulator does not repeat a run that is kept in the folder. Unless it has "
                "noise, it has changed, and the model will be of the old one: give another folder.",
                DataWarning,
            )


def _given(u: Array, _: Array) -> Array:
    return u
