"""Threads that run independent trainings, and the bar that shows them.

Each job has its own random numbers and results are taken in order, so nothing depends on how
many threads there are.
"""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from loky import cpu_count
from threadpoolctl import threadpool_limits
from tqdm.auto import tqdm

from pyrolpv.progress import progress_bar

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Workers:
    """Runs jobs on the threads of `pool`, or without one in the calling thread."""

    pool: ThreadPoolExecutor | None
    rng: np.random.Generator
    bar: tqdm
    stopped: threading.Event

    def map(
        self, work: Callable[[_Job, "Workers"], _Result], jobs: Iterable[_Job]
    ) -> Iterator[_Result]:
        """`work(job, worker)` for each job, where `worker` is one thread with a new `rng`."""

        def run(job: _Job, rng: np.random.Generator) -> _Result:
            # Overflow is expected where a run diverges, which its error then shows.
            with np.errstate(over="ignore", invalid="ignore"):
                return work(job, replace(self, pool=None, rng=rng))

        jobs = list(jobs)
        rngs = self.rng.spawn(len(jobs))
        if self.pool is None:
            return map(run, jobs, rngs)
        return map(_result, [self.pool.submit(run, *pair) for pair in zip(jobs, rngs, strict=True)])

    def show(self, remark: str) -> None:
        """Put `remark` beside the bar, unless this is one of several threads."""
        if self.pool:
            self.bar.set_postfix_str(remark, refresh=False)

    def report_progress(self, steps: int) -> None:
        """Count the optimiser's `steps`, and end the job if the fit has been interrupted."""
        if self.stopped.is_set():
            raise CancelledError
        self.bar.update(steps)


def _result(future: Future[_Result]) -> _Result:
    # On Windows, Ctrl-C is not heard during a wait that has no timeout.
    while not wait([future], timeout=0.1).done:
        pass
    return future.result()


@contextmanager
def workers(seed: int, progress: bool) -> Iterator[Workers]:
    """A thread for each core that the process may use."""
    form = "{desc}{n:,} steps in {elapsed}{postfix}"
    with (
        # The matrices are too small for BLAS's own threads, which would only fight these.
        threadpool_limits(1, user_api="blas"),
        progress_bar(progress, bar_format=form, mininterval=0.5) as bar,
        ThreadPoolExecutor(cpu_count()) as pool,
    ):
        team = Workers(pool, np.random.default_rng([seed, 3]), bar, threading.Event())
        try:
            yield team
        except SystemError as error:
            # numba wraps a Ctrl-C that arrives as a kernel returns.
            cause = error.__cause__
            while isinstance(cause, SystemError):
                cause = cause.__cause__
            raise cause if isinstance(cause, KeyboardInterrupt) else error from None
        finally:
            team.stopped.set()
            pool.shutdown(cancel_futures=True)
