"""Parts of the default method, for `sweep`, the paper's sizes and `fit_projection`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pyrolpv.data.arrays import thinned
from pyrolpv.model.model import Model
from pyrolpv.model.projection import Projection
from pyrolpv.training.auto import method, recording
from pyrolpv.training.auto.choosing import neighbours, noise_choice, opening
from pyrolpv.training.auto.choosing.contest import Contest, opened
from pyrolpv.training.auto.core import assembling, scoring, starts
from pyrolpv.training.auto.diagnosing import advice
from pyrolpv.training.auto.reducing.reduction import rank, reduce
from pyrolpv.training.auto.workers import Workers, workers
from pyrolpv.training.task import Task, rank_error


def fit_each(task: Task, pairs: Sequence[tuple[int, int]]) -> Iterator[tuple[Model, float]]:
    """The model and its held-out error for each (order, n_p) that the data can fill."""
    with workers(task.seed, task.progress) as team:
        views = noise_choice.as_asked(task, pairs[-1][0])
        if pairs[0][0] > rank(views):
            raise rank_error(pairs[0][0], rank(views), task.samples)
        possible = [pair for pair in pairs if pair[0] <= rank(views)]

        def begun(sizes: tuple[int, int], worker: Workers) -> Contest:
            given = replace(views[0].task, order=sizes[0], n_scheduling=sizes[1])
            parts = [replace(view, task=given) for view in views]
            return opened(parts, opening.first_recipe(parts, *sizes), worker)

        def fitted(sizes: tuple[int, int], worker: Workers) -> tuple[Model, float]:
            contest = begun(sizes, worker)
            contest.climb(neighbours.one_more_mode)
            contest.climb(neighbours.longer, share=1)
            contest.climb(neighbours.linear, share=1)
            method.tune(contest)
            best, model = contest.best, contest.best.candidate
            notes = [*advice.findings(model), *task.notes, *doubts, *advice.cautions(model, model)]
            return recording.as_model(best, best.error, contest.stages, notes), best.error

        doubts = list[str]()
        if noise_choice.suspects_feedback(views[0]):
            # All sizes are to be judged alike, so the largest decides on the noise model.
            largest = begun(possible[-1], team)
            largest.test(noise_choice.noise_model)
            views, doubts = list(largest.best.views), largest.doubts
        yield from team.map(fitted, possible)


def chosen_sizes(task: Task) -> tuple[int, int, list[str]]:
    """The order and n_p that this method would take, and the notes on them."""
    with workers(task.seed, task.progress) as team:
        contest = opened(*opening.smallest(task), team)
        for each in (neighbours.larger, neighbours.fewer_states, neighbours.fewer_variables):
            contest.climb(each)
        if task.n_scheduling is None:
            contest.climb(neighbours.linear)
    best = contest.best
    n_p = best.recipe.n_scheduling if task.n_scheduling is None else task.n_scheduling
    return best.recipe.order, n_p, recording.shown(task, recording.on_sizes(best))


def projection(task: Task, order: int) -> Projection:
    """The start whose linear model does best, and then any networks as the paper trains them."""
    with workers(task.seed, progress=False) as team:
        firsts = starts.first_models(reduce(task, order), order)
        principal = [first for first in firsts if not first.name.startswith("balanced")]
        best = min(principal or firsts, key=scoring.score)
    small, samples = assembling.small_projection(best), best.samples
    if task.autoencoder is not None:
        from pyrolpv.training.paper.autoencoder import add_networks

        c = samples.c[thinned(samples.trained_rows, 20_000), : best.n_c]
        options = {"offsets": task.offsets, "progress": task.progress}
        small, _ = add_networks(
            small, c, task.autoencoder, np.ones(best.n_c), rng=team.rng, **options
        )
    return samples.coordinates.lifted(small)
