"""The default method from start to end: sizes, search, stability, and what to tell the user."""

import os
import sys
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm.auto import tqdm

from pyrolpv.errors import FitError
from pyrolpv.model.model import Model
from pyrolpv.model.projection import Projection
from pyrolpv.model.record import Training
from pyrolpv.training.auto import advice, curved, sizes
from pyrolpv.training.auto.problem import Problem
from pyrolpv.training.auto.search import Selection
from pyrolpv.training.options import Search
from pyrolpv.training.task import Task

#: The share of the effort that each candidate size gets.
PROBE_EFFORT = 0.25


class Learner:
    """Searches on one task's data, at any sizes up to `largest_order`."""

    def __init__(self, task: Task, largest_order: int, pool: Executor) -> None:
        self.task, self.pool, self.problem = task, pool, Problem(task, largest_order)
        self.effort = task.optimizer.effort if isinstance(task.optimizer, Search) else 1.0
        self.searches: list[Selection] = []
        self.notes: list[str] = []

    def search(self, order: int, n_p: int, effort: float, *, stable: bool = False) -> Selection:
        with (
            _plain_interrupts(),
            tqdm(
                total=100,
                desc=f"order {order}, n_scheduling {n_p}",
                bar_format="{desc}: {percentage:3.0f}%|{bar}| {elapsed}{postfix}",
                disable=not self.task.progress,
                leave=False,
            ) as bar,
        ):

            def report(search: Selection) -> None:
                if search.best is not None:
                    bar.set_postfix_str(f"held-out error {search.best.error:.3g}", refresh=False)
                bar.update(min(100 * search.done, 99) - bar.n)

            search = Selection(self.problem, order, n_p, effort, self.pool, report)
            self.searches.append(search)
            search.run()
            if stable:
                search.stabilise()
        return search

    def choose_sizes(self) -> tuple[int, int]:
        """The task's order and n_scheduling, with any that it leaves out chosen and reported."""
        task, order, n_p = self.task, self.task.order, self.task.n_scheduling
        errors: dict[tuple[int, int], float] = {}

        def error(n_z: int, n_p: int) -> float:
            if (n_z, n_p) not in errors:
                errors[n_z, n_p] = self.search(n_z, n_p, PROBE_EFFORT * self.effort).error
            return errors[n_z, n_p]

        if order is None:
            most = min(self.problem.rank, len(task.samples.steps) // 2 - task.data.n_inputs - 1)
            orders = sorted({min(size, most) for size in sizes.ORDERS})
            probe = sizes.PROBE_SCHEDULING if n_p is None else n_p
            order = sizes.climb(orders, lambda size: error(size, probe))
        if n_p is None:
            chosen = order
            n_p = sizes.climb(sizes.SCHEDULING, lambda size: error(chosen, size))
        if errors:
            picked = {"order": (task.order, order), "n_scheduling": (task.n_scheduling, n_p)}
            text = " and ".join(f"{k}={v}" for k, (given, v) in picked.items() if given is None)
            self.notes.append(f"Chose {text} from the data; pyrolpv.sweep shows the alternatives.")
            if task.progress:
                tqdm.write(self.notes[-1], file=sys.stderr)
        return order, n_p

    def fit(self) -> tuple[Model, list[str]]:
        """The model, and the warnings to give with it."""
        try:
            search = self.search(*self.choose_sizes(), self.effort, stable=self.task.stable)
        except KeyboardInterrupt:
            started = [search for search in self.searches if search.best is not None]
            if not started:
                raise
            return self.result(
                min(started, key=lambda s: (not s.certified, s.error)), interrupted=True
            )
        if self.task.stable and search.certified is None:
            raise FitError(
                "stable=True found no model with a certificate. The plant may be unstable or hold "
                "an integrator. Try a lower n_scheduling or order, or leave stable out."
            )
        return self.result(search)

    def result(self, search: Selection, *, interrupted: bool = False) -> tuple[Model, list[str]]:
        """The search's model at the sizes that were asked for, and the warnings to give."""
        trial = search.certified or search.best
        if trial is None:
            raise FitError("The search found no model.")
        cautions = advice.cautions(search, trial)
        if interrupted:
            uncertified = self.task.stable and search.certified is None
            missing = " It has no stability certificate." if uncertified else ""
            cautions.insert(0, f"Training was interrupted: this is the best model so far.{missing}")
        candidate, rng = trial.candidate, np.random.default_rng(self.task.seed)
        if candidate.form.n_p != search.n_p:
            form = self.problem.form(candidate.form.step, search.n_p, rng)
            candidate = replace(candidate.widened(form), box_axes=None)
        if self.task.autoencoder is not None:
            candidate = curved.with_silent_networks(candidate, self.task.autoencoder, rng)
        training = Training(
            method="auto",
            settings=self.task.settings() | {"held_out_error": f"{trial.error:.6g}"},
            stages=tuple(search.stages),
            notes=(*self.notes, *self.problem.notes, *cautions),
        )
        return self.problem.model(trial.trainer.frame, candidate, training), cautions

    def projection(self, order: int) -> Projection:
        """PCA in the weighting whose linear model does best, and then any networks."""
        search = Selection(self.problem, order, 0, self.effort, self.pool, lambda search: None)
        first = search.least_squares(("principal",) if self.problem.counts_states else ())[0]
        trial = search.autoencoder(first, steps=18_000)
        return self.problem.projection(trial.trainer.frame, trial.candidate)


@contextmanager
def _plain_interrupts() -> Iterator[None]:
    """numba wraps a Ctrl-C that arrives as a kernel returns in SystemErrors. This unwraps it."""
    try:
        yield
    except SystemError as error:
        cause = error.__cause__
        while isinstance(cause, SystemError):
            cause = cause.__cause__
        if isinstance(cause, KeyboardInterrupt):
            raise cause from None
        raise


@contextmanager
def learner(task: Task, largest_order: int | None = None) -> Iterator[Learner]:
    """A learner with its threads."""
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        result = Learner(task, largest_order or task.order or sizes.ORDERS[-1], pool)
        # The matrices are too small for BLAS's own threads, which would only fight the pool's.
        # Overflow is expected in a trial step, which is then rejected.
        with threadpool_limits(1, user_api="blas"), np.errstate(over="ignore", invalid="ignore"):
            yield result
