"""The default method from start to end.

`contest.climb(f)` trains the recipes that f proposes for the best trial, and keeps the winner,
until f has no new ones. They get a quarter of a full training, unless `share` says otherwise.
`contest.test(g)` does the like for g, which is another reading of the records.
"""

from pyrolpv.model.model import Model
from pyrolpv.training.auto import recording, settings
from pyrolpv.training.auto.choosing import finishing, guesses, neighbours, noise_choice, opening
from pyrolpv.training.auto.choosing.contest import Contest
from pyrolpv.training.auto.choosing.trial import does_as_well
from pyrolpv.training.auto.workers import workers
from pyrolpv.training.task import Task


def fit(task: Task) -> tuple[Model, list[str]]:
    """The model, and the warnings to give with it."""
    contest, chosen = None, None
    try:
        with workers(task.seed, task.progress) as team:
            first, recipe = opening.first_trial(task)
            contest = Contest(first, team)
            if not opening.tried_start_suffices(contest):
                contest.open(recipe)
                search(contest)
            # Only this trial has an honest error, since the finish trains on the held-out data.
            chosen = contest.best
            finishing.finish(contest)
            if task.stable:
                finishing.certify(contest)
    except KeyboardInterrupt:
        if contest is None:
            raise
        contest.is_interrupted = True
    return recording.result(contest, chosen or contest.best)


def search(contest: Contest) -> None:
    """From a first trained model to the one that does best on the held-out data."""
    if noise_choice.suspects_feedback(contest.best.views[0]):
        # A free run would only spend more states, and then more guesses, on the controller.
        contest.climb(neighbours.larger, most=1)
        contest.test(noise_choice.noise_model)
        _grow(contest)
        contest.test(guesses.missing_states)
    else:
        contest.climb(neighbours.same_again, share=1, most=1)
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
    contest.climb(neighbours.one_more_mode)


def tune(contest: Contest) -> None:
    """Vary the ridge, with full trainings, for as long as that gains more than chance."""
    for _ in range(round(settings.RIDGE_ROUNDS * contest.best.recipe.effort)):
        before = contest.best
        contest.climb(neighbours.other_ridges, share=1, most=1)
        if does_as_well(before, contest.best):
            return
