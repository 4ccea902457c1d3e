"""Where jobs on a simulator are done: in processes of our own, on an executor, or right here."""

import io
import queue
import random
import signal
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from typing import Any, NamedTuple, Self

import cloudpickle
import loky
import numpy as np

from pyrolpv.errors import OptionError, positive_number, whole_number
from pyrolpv.simulators.description import Description

Job = Callable[[Description], Any]
#: An idle process ends after so many seconds, also if its parent was killed.
_IDLE = 20


class Lost(NamedTuple):
    """In place of the result of a job whose process crashed or hung."""

    reason: str


class Workers:
    """Does jobs on one simulator. Use it in a `with`. The options are those of `explore`."""

    def __init__(
        self, plant: Description, workers: int | Executor | None, timeout: float | None
    ) -> None:
        self.plant, self.executor = plant, None
        self.timeout = None if timeout is None else positive_number("timeout", timeout)
        if isinstance(workers, Executor):
            self.executor = workers
        elif hasattr(workers, "get_executor"):
            self.executor = workers.get_executor(pure=False)  # type: ignore[union-attr]
        elif count := whole_number("workers", loky.cpu_count() if workers is None else workers, 0):
            self.executor = _Processes(count, self.timeout)
        elif timeout:
            raise OptionError("With workers=0 a run cannot be stopped, so leave timeout out.")
        self.packed = b"" if self.executor is None else _packed(plant)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if isinstance(self.executor, _Processes):
            self.executor.kill()

    def results(self, jobs: Sequence[Job]) -> Iterator[tuple[int, Any]]:
        """Each job's place and its result or a `Lost`, as they end."""
        if self.executor is None:
            yield from enumerate(job(self.plant) for job in jobs)
            return
        submit = self.executor.submit
        pending = {submit(_done, job, self.packed): place for place, job in enumerate(jobs)}
        # Another's executor does not say when a job began, only that none has ended for so long.
        limit, last = None if isinstance(self.executor, _Processes) else self.timeout, time.time()
        try:
            while pending:
                # On Windows, Ctrl-C is not heard during a wait that has no timeout.
                for future in wait(pending, 0.1, FIRST_COMPLETED).done:
                    last = time.time()
                    yield pending.pop(future), _outcome(future)
                if limit and time.time() > last + limit:
                    yield from ((place, _hung(limit)) for place in pending.values())
                    return
        finally:
            for future in pending:
                future.cancel()


class _Packer(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """A copy of a random generator would give every run the same noise, so it is new."""
        if type(value) is np.random.Generator:
            return np.random.default_rng, ()
        if type(value) in (np.random.RandomState, random.Random):
            return type(value), ()
        return super().reducer_override(value)


def _packed(plant: Description) -> bytes:
    try:
        _Packer(stream := io.BytesIO()).dump(plant)
        return stream.getvalue()
    except Exception as error:
        raise OptionError(
            f"The simulator cannot be sent to a worker: {error}. Make what it holds in a function "
            "that is given as reset, or run it in this process with workers=0."
        ) from error


def _done(job: Job, packed: bytes) -> Any:
    # Each job has its own copy, so that threads share no state of the simulator.
    return job(cloudpickle.loads(packed))


def _outcome(future: Future) -> Any:
    error = future.exception()
    if error is None or isinstance(error, OptionError):
        return future.result()
    return Lost(f"{type(error).__name__}: {error}")


def _hung(limit: float) -> Lost:
    return Lost(f"It did not end within timeout={limit:g} s.")


class _Processes(ThreadPoolExecutor):
    """A pool of one process for each thread, so that a crash or a hang costs only its own job.

    loky's processes do not import the user's script, which so needs no `if __name__` guard.
    """

    def __init__(self, count: int, timeout: float | None) -> None:
        super().__init__(count)
        self.timeout, self.is_killed = timeout, False
        self.idle = queue.SimpleQueue[Any]()
        self.pools: set[Any] = set()
        # A process that is killed cannot tidy up, so all keep their temporary files here.
        self.scratch = tempfile.TemporaryDirectory(prefix="pyrolpv-", ignore_cleanup_errors=True)

    def submit(self, job: Callable, /, *arguments: Any, **_: Any) -> Future:
        return super().submit(self._in_a_process, job, *arguments)

    def _in_a_process(self, job: Callable, *arguments: Any) -> Any:
        try:
            pool = self.idle.get_nowait()
        except queue.Empty:
            pool = loky.ProcessPoolExecutor(
                1, timeout=_IDLE, initializer=_set_up, initargs=(self.scratch.name,)
            )
            self.pools.add(pool)
            # The time that a process takes to start is not the job's.
            pool.submit(int).result()
        if self.is_killed:
            return Lost("It was stopped.")
        future = pool.submit(job, *arguments)
        has_ended = bool(wait([future], self.timeout).done)
        if has_ended and not isinstance(future.exception(), loky.BrokenProcessPool):
            self.idle.put(pool)
            return future.result()
        self.pools.discard(pool)
        pool.shutdown(kill_workers=True)
        return Lost("It crashed its process.") if has_ended else _hung(self.timeout or 0)

    def kill(self) -> None:
        self.is_killed = True
        self.shutdown(wait=False, cancel_futures=True)
        for pool in list(self.pools):
            pool.shutdown(kill_workers=True)
        self.scratch.cleanup()


def _set_up(scratch: str) -> None:
    tempfile.tempdir = scratch
    # Ctrl-C reaches every process of a terminal, and is for the parent to answer.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
