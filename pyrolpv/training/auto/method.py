"""The default method from start to end. `search` is its outline."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from tqdm.auto import tqdm

from pyrolpv.data.arrays import thinned
from pyrolpv.model.model import Model
from pyrolpv.model.projection import Projection
from pyrolpv.training.auto import settings
from pyrolpv.training.auto.choosing import finishing, guesses, neighbours, noise_choice, trainings
from pyrolpv.training.auto.choosing.contest import Contest
from pyrolpv.training.auto.choosing.recipe import Recipe
from pyrolpv.training.auto.choosing.trial import Trial, does_as_well
from pyrolpv.training.auto.core import assembling, scoring, starts
from pyrolpv.training.auto.core.transplanting import transplanted
from pyrolpv.training.auto.diagnosing import advice
from pyrolpv.training.auto.recording import as_model
from pyrolpv.training.auto.reducing.reduction import rank, reduce
from pyrolpv.training.auto.reducing.training_set import TrainingSet
from pyrolpv.training.auto.workers import Workers, workers
from pyrolpv.training.task import Task, rank_error


def search(contest: Contest) -> None:
    """From a first trained model to the one that does best on the held-out data."""
    if noise_choice.suspects_feedback(contest.best.views[0]):
        # A free run would only spend more states, and then more guesses, on the controller.
        contest.climb(neighbours.larger, most=1)
        contest.test(noise_choice.noise_model)
        _grow(contest)
        contest.test(guesses.missing_states)
    else:
        _grow(contest)
        if contest.best.error >= settings.DISTURBED and not contest.best.leaves_only_noise:
            # The records as they were given get their best chance first.
            tune(contest)
        for guess in (guesses.missing_states, guesses.sensor_drift, noise_choice.noise_model):
            if contest.test(guess):
                _grow(contest)
    contest.climb(neighbours.fewer_states)
    contest.climb(neighbours.fewer_variables)
    contest.climb(neighbours.linear, share=1)
    contest.climb(neighbours.no_direct_path)
    contest.climb(neighbours.longer, share=1)
    tune(contest)


def _grow(contest: Contest) -> None:
    contest.climb(neighbours.larger)
    contest.climb(neighbours.longer, share=1)


def tune(contest: Contest) -> None:
    """Vary the ridge, with full trainings, for as long as that gains more than chance."""
    for _ in range(round(settings.RIDGE_ROUNDS * contest.best.recipe.effort)):
        before = contest.best
        contest.climb(neighbours.other_ridges, share=1, most=1)
        if does_as_well(before, contest.best):
            return


def fit(task: Task) -> tuple[Model, list[str]]:
    """The model, and the warnings to give with it."""
    contest, chosen = None, None
    try:
        with workers(task.seed, task.progress) as team:
            first, recipe = first_trial(task)
            contest = Contest(first, team)
            if task.start is None or not _still_holds(contest, task.start):
                contest.open(recipe)
                search(contest)
            chosen = contest.best
            finishing.finish(contest, settings.FINAL_LENGTH)
            if task.stable:
                finishing.certify(contest)
    except KeyboardInterrupt:
        if contest is None:
            raise
        missing = " It has no stability certificate." if task.stable else ""
        contest.doubts.insert(
            0, f"Training was interrupted: this is the best model so far.{missing}"
        )
    chosen, final = chosen or contest.best, contest.best
    cautions = [*contest.doubts, *advice.cautions(chosen.candidate, final.candidate)]
    notes = _shown(task, [*advice.findings(final.candidate), *_chosen_sizes(final)])
    notes += advice.on_the_limit(chosen.candidate)
    return as_model(final, chosen.error, contest.stages, [*notes, *cautions]), cautions


def _still_holds(contest: Contest, start: Model) -> bool:
    """Whether the start's own recipe leaves nothing to search for on these records."""
    first, earlier = contest.best, Recipe.of(start.training)
    if earlier is None:
        return False
    has_path = first.recipe.direct_path and (
        earlier.direct_path or first.task.options["structure"] is not None
    )
    contest.open(replace(first.recipe, direct_path=has_path))
    best, before = contest.best, float(start.training.settings["held_out_error"])
    # A predictor leaves white errors even of a wrong plant, so it has to match its earlier ones.
    is_done = best.is_good_enough or (best.leaves_only_noise and not best.task.predicts)
    if is_done or (best.task.predicts and best.error < settings.NOTICEABLE * before):
        return True
    contest.best = first
    return False


def first_trial(task: Task) -> tuple[Trial, Recipe]:
    """The task's `start` or else a least-squares model, and the first recipe to train."""
    views = noise_choice.as_asked(task, neighbours.largest_order(task))
    recipe = _first_recipe(views, *neighbours.ladder(views)[0])
    if task.start is None:
        return trainings.least_squares(views, recipe)[0], recipe
    recipe = recipe.anew(task.start.order, task.start.n_scheduling)
    usual = trainings.least_squares(views, recipe)[0]
    earlier = Recipe.of(task.start.training) or usual.recipe
    horizon = trainings.usual_horizon(views[0])
    recipe = replace(recipe, start=earlier.start, ridge=earlier.ridge, horizon=horizon)
    return Trial(recipe, transplanted(task.start, views, earlier.start), views), recipe


def _first_recipe(views: Sequence[TrainingSet], order: int, n_p: int) -> Recipe:
    task = views[0].task
    return Recipe(
        order=order,
        n_scheduling=n_p,
        lags=task.samples.lags,
        noise=task.noise if task.predicts else "white",
        screened=task.noise != "white",
        drift=task.noise == "drift",
        direct_path=task.structure.feedthrough,
        effort=max(task.effort, settings.LEAST_EFFORT),
    )


def _chosen_sizes(trial: Trial) -> list[str]:
    task, recipe = trial.task, trial.recipe
    sizes = {
        "order": (task.order, recipe.order),
        "n_scheduling": (task.n_scheduling, recipe.n_scheduling),
    }
    text = " and ".join(f"{name}={size}" for name, (given, size) in sizes.items() if given is None)
    chose = [f"Chose {text} from the data; pyrolpv.sweep shows the alternatives."] if text else []
    return [*task.notes, *chose]


def _shown(task: Task, notes: list[str]) -> list[str]:
    if task.progress:
        for note in notes:
            tqdm.write(note, file=sys.stderr)
    return notes


def fit_each(task: Task, pairs: Sequence[tuple[int, int]]) -> Iterator[tuple[Model, float]]:
    """The model and its held-out error for each (order, n_p) that the data can fill."""
    with workers(task.seed, task.progress) as team:
        views = noise_choice.as_asked(task, pairs[-1][0])
        if pairs[0][0] > rank(views):
            raise rank_error(pairs[0][0], rank(views), task.samples)
        possible = [pair for pair in pairs if pair[0] <= rank(views)]

        def opened(sizes: tuple[int, int], worker: Workers) -> Contest:
            given = replace(views[0].task, order=sizes[0], n_scheduling=sizes[1])
            parts = [replace(view, task=given) for view in views]
            recipe = _first_recipe(parts, *sizes)
            contest = Contest(trainings.least_squares(parts, recipe)[0], worker)
            contest.open(recipe)
            return contest

        def fitted(sizes: tuple[int, int], worker: Workers) -> tuple[Model, float]:
            contest = opened(sizes, worker)
            contest.climb(neighbours.longer, share=1)
            contest.climb(neighbours.linear, share=1)
            tune(contest)
            best, model = contest.best, contest.best.candidate
            notes = [*advice.findings(model), *task.notes, *doubts, *advice.cautions(model, model)]
            return as_model(best, best.error, contest.stages, notes), best.error

        doubts = list[str]()
        if noise_choice.suspects_feedback(views[0]):
            # All sizes are to be judged alike, so the largest decides on the noise model.
            largest = opened(possible[-1], team)
            largest.test(noise_choice.noise_model)
            views, doubts = list(largest.best.views), largest.doubts
        yield from team.map(fitted, possible)


def chosen_sizes(task: Task) -> tuple[int, int, list[str]]:
    """The order and n_p that this method would take, and the notes on them."""
    with workers(task.seed, task.progress) as team:
        first, recipe = first_trial(task)
        contest = Contest(first, team)
        contest.open(recipe)
        for each in (neighbours.larger, neighbours.fewer_states, neighbours.fewer_variables):
            contest.climb(each)
        if task.n_scheduling is None:
            contest.climb(neighbours.linear)
    best = contest.best
    n_p = best.recipe.n_scheduling if task.n_scheduling is None else task.n_scheduling
    return best.recipe.order, n_p, _shown(task, _chosen_sizes(best))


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
