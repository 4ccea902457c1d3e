"""The search for the model with the least held-out error, from linear to scheduled."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from itertools import cycle, islice

import numpy as np

from pyrolpv.model.record import Stage
from pyrolpv.training.auto import curved, stability, starts
from pyrolpv.training.auto.candidate import Candidate
from pyrolpv.training.auto.maps import Map
from pyrolpv.training.auto.problem import Problem
from pyrolpv.training.auto.solvers import is_small
from pyrolpv.training.auto.stages import Plan, Trainer

#: A scheduled model must beat the linear one by this factor: it had more tries at being lucky.
LINEAR_MARGIN = 0.95
_PRIORS = (1.0, 10.0)
_FIRST_HORIZON, _HORIZON_GROWTH, _LONGEST_HORIZON = 20, 6, 10_000
_MOST_SEGMENT_ENTRIES = 2**24
# Training steps that the early, the later and the last stages use.
_FEW_STEPS, _MORE_STEPS, _MOST_STEPS = 4_000, 16_000, 100_000
_RANDOM_FEATURES = 8
_EXACT = 1e-9


@dataclass(frozen=True, eq=False)
class Trial:
    """A candidate with its held-out error, and the horizon and ridge that gave it."""

    name: str
    trainer: Trainer
    candidate: Candidate
    error: float
    horizon: int = 1
    prior: float = 1.0


def _error(trial: Trial) -> float:
    return trial.error


class Selection:
    """One search at fixed sizes. `best` and `stages` are valid whenever it is interrupted.

    Args:
        effort: Scales the numbers of iterations and restarts.
        report: Told of the search after every check.
    """

    def __init__(
        self,
        problem: Problem,
        order: int,
        n_p: int,
        effort: float,
        pool: Executor,
        report: Callable[["Selection"], None],
    ) -> None:
        self.problem, self.task, self.order, self.n_p = problem, problem.task, order, n_p
        self.effort, self.report = effort, report
        self.trainers = problem.trainers(order, pool)
        self.rng = np.random.default_rng([self.task.seed, 3])
        self.stages: list[Stage] = []
        self.best: Trial | None = None
        self.linear: Trial | None = None
        self.certified: Trial | None = None
        self.done, self.looks_unstable = 0.0, False

    @property
    def error(self) -> float:
        """The least held-out error so far."""
        return np.inf if self.best is None else self.best.error

    def run(self) -> None:
        """Linear models first, then scheduled ones from several starts, then the best refined."""
        firsts = self.least_squares()
        self.looks_unstable = all(trial.candidate.linear_radius > 1.01 for trial in firsts)
        refined = [
            self._climb(trial, self._horizons(trial), 8) for trial in firsts[: self._times(3)]
        ]
        self.linear = self._polish(min(refined, key=_error), priors=False)
        self.done = 0.1
        if self.task.autoencoder is not None:
            firsts.insert(1, self.autoencoder(firsts[0]))
        if self.n_p and self.linear.error > _EXACT:
            self._scheduled(firsts, refined)
        elif self.task.autoencoder is not None:
            self._polish(self._curved(self.linear), priors=False)

    def _scheduled(self, firsts: list[Trial], refined: list[Trial]) -> None:
        """Successive halving: many short restarts, a third of them further, and one to the end."""
        count, trials = self._n_restarts(), []
        for trial, horizons in self._restarts(firsts, refined, count):
            trials.append(self._climb(trial, horizons[:3], 8))
            self.done += 0.45 / count
        trials = sorted(trials, key=_error)[: math.ceil(len(trials) / 3)]
        if count > 1:
            trials = [self._climb(t, self._horizons(t)[1:], 12, _MORE_STEPS) for t in trials]
        self.done = 0.7
        self._polish(self._curved(min(trials, key=_error)), priors=True)

    def stabilise(self) -> None:
        """Set `certified` to the best model with a certificate that the best ones can be led to."""
        samples = self.task.samples
        for trial in dict.fromkeys(t for t in (self.best, self.linear) if t is not None):
            if self.certified is not None and self.certified.error < trial.error:
                break
            table, horizons = trial.trainer.table, self._horizons(trial)
            rows = np.flatnonzero(samples.measured)
            inputs = np.hstack([trial.candidate.encoder(table.c[rows]), table.u[rows]])
            horizon = max(trial.horizon, horizons[:2][-1])
            plan = replace(self._plan(trial, horizon, 12, _MORE_STEPS), joint=False)
            for found, losses in stability.stabilise(
                trial.trainer, trial.candidate, inputs, plan, self.rng
            ):
                error = np.inf if found is None else trial.trainer.judge(found)
                kept = found is not None and (
                    self.certified is None or error < self.certified.error
                )
                if found is not None and kept:
                    self.certified = replace(trial, candidate=found, error=error)
                self._record(
                    f"stability, {trial.name}", losses, np.nan if found is None else error, kept
                )
                self.report(self)
                if kept and not losses:
                    return

    def least_squares(self, kinds: tuple[str, ...] = ()) -> list[Trial]:
        """The best linear one-step model of each kind of start in each frame, the best first."""
        found: dict[str, Trial] = {}
        for trainer in self.trainers:
            for kind, maps in self._maps(trainer):
                name = f"{kind} {trainer.frame.name} states"
                if not kinds or kind in kinds:
                    trial = self._linear(name, trainer, *maps)
                    found[name] = min(found.get(name, trial), trial, key=_error)
        ranked = sorted(found.values(), key=_error)
        for trial in ranked:
            self._record(f"least squares, {trial.name}", [], trial.error, self._offer(trial))
        return ranked

    def _maps(self, trainer: Trainer) -> Iterator[tuple[str, tuple[Map, Map]]]:
        frame, table, offsets = trainer.frame, trainer.table, self.task.offsets
        if self.task.given is not None:
            matrix, zero = frame.weights[:, None] * frame.synthesis, np.zeros(self.order)
            yield "the", (Map(matrix, zero), Map(np.linalg.inv(matrix), zero))
            return
        for kind, directions in starts.directions(
            table, frame, self.order, self.problem.counts_states
        ):
            maps = starts.linear_maps(table, directions, offsets)
            if maps is None and kind == "principal":
                # Some direction moves only in the held-out data.
                scale, zeros = np.sqrt(frame.sizes[: self.order]), np.zeros(frame.rank)
                encoder = Map((directions / scale).T, zeros[: self.order], anchored=not offsets)
                maps = encoder, Map(directions * scale, zeros, anchored=not offsets)
            if maps is not None:
                yield kind, maps

    def _linear(self, name: str, trainer: Trainer, encoder: Map, decoder: Map) -> Trial:
        form = self.problem.form(starts.step_sizes(trainer.table, encoder), 0, self.rng)
        candidate = starts.least_squares(trainer.table, form, encoder, decoder)
        return Trial(name, trainer, candidate, trainer.judge(candidate))

    def autoencoder(self, trial: Trial, steps: int = 4_000) -> Trial:
        """The linear model on `trial`'s projection, once that has its trained networks."""
        settings, old = self.task.autoencoder, trial.candidate
        if settings is None:
            return trial
        table, steps = trial.trainer.table, self._count(steps)
        *maps, stage = curved.with_trained_networks(
            old.encoder, old.decoder, table, self.task, settings, steps
        )
        found = self._linear(f"autoencoder on {trial.name}", trial.trainer, *maps)
        self._record(stage.name, list(stage.loss), found.error, self._offer(found))
        return found

    def _curved(self, trial: Trial) -> Trial:
        settings = self.task.autoencoder
        if settings is None:
            return trial
        return replace(
            trial, candidate=curved.with_silent_networks(trial.candidate, settings, self.rng)
        )

    def _restarts(
        self, firsts: list[Trial], refined: list[Trial], count: int
    ) -> Iterator[tuple[Trial, list[int]]]:
        """New random networks, on the least-squares models and on the refined linear ones in turn.

        One-step training is the surer way into a strongly nonlinear plant; noise misleads it.
        """
        promise = {trial: self._promise(trial) for trial in firsts}
        good = [t for t in firsts if promise[t] <= 3 * min(promise.values())]
        good += [t for t in firsts if t.candidate.encoder.network and t not in good]
        routes = [(trial, True) for trial in sorted(good, key=promise.__getitem__)[:4]]
        routes.insert(1, (min(refined, key=_error), not self.task.samples.ordered))
        for index, (trial, one_step) in enumerate(islice(cycle(routes), count)):
            # The two ridges alternate, and swap each time that the routes come round.
            lap, place = divmod(index, len(routes))
            old = trial.candidate
            wide = old.widened(self.problem.form(old.form.step, self.n_p, self.rng))
            # With about as many parameters as steps, a small error is no sign of little noise.
            crowding = max(1, 3 * len(wide.theta) / len(trial.trainer.table.trained_rows)) ** 2
            prior = _PRIORS[(lap + place) % 2] * crowding
            if self.best is not None and self.best.candidate.is_linear:
                # So far scheduling has only fitted the noise.
                prior *= 10 ** min(index // 2, 3)
            trial = replace(trial, name=f"restart {index + 1}", candidate=wide, prior=prior)
            horizons = self._horizons(trial)
            yield trial, [1, *horizons] if one_step else horizons[1:] or horizons

    def _n_restarts(self) -> int:
        """More of them where they are cheap."""
        form = self.problem.form(np.ones(self.order), self.n_p, self.rng)
        steps = min(len(self.task.samples.steps), _FEW_STEPS)
        work = steps * form.entries_a_step * len(form.free)
        return self._times(np.clip(6 * (1e9 / work) ** 0.3, 3, 12))

    def _promise(self, trial: Trial) -> float:
        """How good a start's projection is, which the nonlinearity hides in its linear model.

        A least-squares model with many random scheduling variables shows whether z has dynamics
        of its own, and the ceiling how far those could get.
        """
        old = trial.candidate
        form = self.problem.form(old.form.step, _RANDOM_FEATURES, np.random.default_rng(0))
        table, judge = trial.trainer.table, trial.trainer.judge
        error = min(trial.error, judge(starts.least_squares(table, form, old.encoder, old.decoder)))
        return error * np.sqrt(judge.ceiling(old) + 1e-3)

    def _horizons(self, trial: Trial) -> list[int]:
        """Growing horizons, up to the whole experiment or what a block of the Jacobian can hold."""
        form = trial.candidate.form
        longest = min(trial.trainer.table.longest, _LONGEST_HORIZON)
        if is_small(form):
            longest = min(longest, _MOST_SEGMENT_ENTRIES // form.entries_a_step)
        horizons = [_FIRST_HORIZON * _HORIZON_GROWTH**i for i in range(4)]
        return [*(h for h in horizons if 2.5 * h <= longest), longest]

    def _count(self, number: int) -> int:
        """`number` iterations at this effort. Short stages are cut only below an effort of 0.1."""
        return max(math.ceil(number * self.effort**0.5), min(number, 8, round(80 * self.effort)))

    def _times(self, number: float) -> int:
        return max(1, round(number * self.effort))

    def _plan(self, trial: Trial, horizon: int, iterations: int, steps: int) -> Plan:
        steps = max(round(steps * min(self.effort, 1) ** 0.5), _FEW_STEPS, 2 * horizon)
        joint = horizon > 1 and not self.problem.counts_states
        return Plan(horizon, trial.prior, self._count(iterations), steps, joint)

    def _climb(
        self, trial: Trial, horizons: list[int], iterations: int, steps: int = _FEW_STEPS
    ) -> Trial:
        """Stages of growing horizon. Each goes on from the last, which may be worse for a while."""
        best = trial
        for horizon in dict.fromkeys(horizons):
            trial = self.stage(trial, self._plan(trial, horizon, iterations, steps))
            # A scheduled trial that is still its linear start has nothing to go on from.
            untrained = best.candidate.is_linear and best.candidate.form.n_p
            best = trial if untrained else min(best, trial, key=_error)
        return best

    def _polish(self, trial: Trial, priors: bool) -> Trial:
        """Try the joint stage and other horizons and ridges, each from the best so far."""
        horizons, n_steps = self._horizons(trial), len(self.task.samples.steps)
        can_move = self.task.given is None and horizons != [1]
        tried, joint_won = set(), False
        for steps, shift, factor in self._moves(priors):
            place = int(np.argmin(np.abs(np.log(np.array(horizons) / trial.horizon)))) + shift
            if not 0 <= place < len(horizons):
                continue
            start = replace(trial, prior=trial.prior * factor)
            plan = self._plan(start, horizons[place], 24 if priors else 8, min(steps, n_steps))
            if can_move and (joint_won or (shift, factor) == (0, 1)):
                plan = replace(plan, joint=True)
            if (trial, plan) not in tried:
                tried.add((trial, plan))
                found = self.stage(start, plan)
                joint_won |= plan.joint and found.error < LINEAR_MARGIN * trial.error
                trial = min(trial, found, key=_error)
            self.done += 0.03 * priors
        return trial

    def _moves(self, priors: bool) -> list[tuple[int, int, float]]:
        """For each stage of the polish: steps of data, shift of horizon, factor on the ridge."""
        if self.effort < 0.5:
            return [(_MORE_STEPS, 0, 1)]
        ridges = [(0, 10), (0, 0.1)] if priors else []
        moves = [(_MORE_STEPS, *move) for move in [(0, 1), (1, 1), (-1, 1), *ridges]]
        return (moves + [(_MOST_STEPS, *move) for move in [(0, 1), *ridges]]) * self._times(1)

    def stage(self, trial: Trial, plan: Plan) -> Trial:
        """The best candidate of one stage; the last one if all of them diverge."""
        best, losses, kept = None, [], False
        try:
            for candidate, error, more in trial.trainer.run(trial.candidate, plan, self.rng):
                found = replace(trial, candidate=candidate, error=error, horizon=plan.horizon)
                best = found if best is None else min(found, best, key=_error)
                losses += more
                kept |= self._offer(found)
                self.report(self)
        finally:
            if best is not None:
                self._record(_title(trial, plan), losses, best.error, kept)
        return best or trial

    def _offer(self, trial: Trial) -> bool:
        """Make `trial` the best if it is."""
        if self.best is not None:
            bar = self.best.error
            if self.best.candidate.is_linear and not trial.candidate.is_linear:
                bar *= LINEAR_MARGIN if self.task.samples.ordered else 1
            if not trial.error < bar:
                return False
        self.best = trial
        return True

    def _record(self, name: str, losses: list[float], error: float, kept: bool) -> None:
        self.stages.append(Stage(name, np.array(losses), error, kept))


def _title(trial: Trial, plan: Plan) -> str:
    kind = "one step" if plan.horizon == 1 else "joint" if plan.joint else "simulation"
    parts = [kind if trial.candidate.form.n_p else "linear", trial.name]
    parts += [f"horizon {plan.horizon}"] * (plan.horizon > 1)
    parts += [f"ridge {plan.prior:.3g}"] * bool(trial.candidate.form.n_p)
    return ", ".join(parts)
