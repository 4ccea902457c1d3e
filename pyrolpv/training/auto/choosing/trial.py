"""A trained recipe, and the one rule by which two are compared."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyrolpv.data.arrays import Array
from pyrolpv.model.record import Stage
from pyrolpv.training.auto import settings
from pyrolpv.training.auto.choosing.recipe import Recipe
from pyrolpv.training.auto.core import predictors, resonances, scoring
from pyrolpv.training.auto.core.candidate import Candidate
from pyrolpv.training.auto.reducing.training_set import TrainingSet
from pyrolpv.training.task import Task

#: Single precision cannot tell a smaller error in free run from none.
_EXACT = 1e-5
#: The bounds of an error whose logarithm is taken.
_BOUNDS = 1e-12, 1e3


@dataclass(frozen=True, eq=False)
class Trial:
    """A recipe with its model.

    Attributes:
        views: The samples that a new start would take.
        costs: The training cost as it went; none for a least-squares model.
    """

    recipe: Recipe
    candidate: Candidate
    views: Sequence[TrainingSet]
    costs: tuple[float, ...] = ()

    @property
    def task(self) -> Task:
        return self.candidate.samples.task

    @cached_property
    def scores(self) -> Array:
        """(1 + blocks,) the error on all the held-out data, and on each block of it."""
        return scoring.scores(self.candidate, settings.BLOCKS)

    @property
    def error(self) -> float:
        return float(self.scores[0])

    @property
    def is_exact(self) -> bool:
        return self.error < _EXACT and not self.task.predicts

    @property
    def is_good_enough(self) -> bool:
        """For its size. An error one step ahead can be tiny while the plant is wrong."""
        return self.error <= settings.GOOD_ENOUGH and not self.task.predicts

    @cached_property
    def losses(self) -> Array:
        """(blocks,) in logarithms, so that no one block decides."""
        errors = self.scores[1:]
        if self.task.counts_states and not self.task.predicts:
            # Whole runs hang on those at the edge of the data. Pieces tell more of new runs.
            errors = np.sqrt(errors * scoring.in_pieces_by_block(self.candidate, len(errors)))
        return np.log(np.clip(errors, *_BOUNDS))

    @property
    def steadied_losses(self) -> Array:
        """(blocks,) for unlike models. The training error shows what more data will use."""
        return (2 * self.losses + np.log(np.clip(self.training_error, *_BOUNDS))) / 3

    @property
    def loss(self) -> float:
        return float(self.losses.mean())

    @property
    def size(self) -> float:
        """The logarithm of how much the recipe asks for."""
        recipe = self.recipe
        return float(np.log(recipe.order * (1 + recipe.n_scheduling) * (1 + recipe.direct_path)))

    @property
    def hidden_states(self) -> int:
        """Without x nothing measures a spare state, so it can only add false poles."""
        return self.recipe.order * self.task.samples.from_past

    @cached_property
    def training_error(self) -> float:
        return scoring.training_error(self.candidate)

    @cached_property
    def white_share(self) -> float:
        """Of its error on the training data."""
        white = scoring.white_error(scoring.on_training_data(self.candidate))
        return min(white / (self.training_error + 1e-300), 1.0)

    @property
    def leaves_only_noise(self) -> bool:
        """Whether there is little left to learn."""
        return self.white_share * settings.NOTICEABLE > 1

    @cached_property
    def strays(self) -> bool:
        """Whether whole runs through the training data differ from the segments trained on."""
        if self.task.predicts or self.is_exact:
            return False
        pieces = _in_segments(scoring.on_training_data(self.candidate), self.recipe.horizon)
        # Where new data does far worse anyway, long segments would only help to overfit.
        usual = max(pieces, np.sqrt(self.error * self.training_error))
        change = self.training_error**2 - pieces**2
        if self.recipe.modes:
            # A mode rings for longer than the lags, so short segments do worse: it starts wrong.
            change = abs(change)
        return not change < (settings.NOTICEABLE**2 - 1) * usual**2

    @cached_property
    def missing_mode(self) -> resonances.Resonance | None:
        """The strongest resonance in its errors, if that pays the price of two states."""
        if self.task.counts_states or self.task.predicts or self.is_good_enough:
            return None
        mode = resonances.strongest(self.candidate)
        return mode if mode and mode.gain > 2 * settings.STATE_PRICE else None

    def stage(self, *, kept: bool, purpose: str = "") -> Stage:
        """What the model's record says of this trial."""
        untrained = "least squares" if self.task.start is None else "untrained"
        name = str(self.recipe) if self.costs else f"{untrained}, order {self.recipe.order}"
        return Stage(
            f"{purpose}, {name}" if purpose else name, np.array(self.costs), self.error, kept
        )


def does_as_well(trial: Trial, other: Trial) -> bool:
    """Whether `other` gains no more than one standard error, or than the price that it adds."""
    if trial.size < other.size and trial.is_good_enough:
        return True
    gains = trial.losses - other.losses
    if trial.size != other.size:
        gains = trial.steadied_losses - other.steadied_losses
    # White noise adds the same to both, and makes any gain look small.
    learnable = 1 - (other.white_share / settings.NOTICEABLE) ** 2
    price = settings.SIZE_PRICE * (other.size - trial.size)
    price += settings.STATE_PRICE * (other.hidden_states - trial.hidden_states)
    if not trial.recipe.n_scheduling:
        # A linear predictor hides most of its plant's error, so any gain beyond chance counts.
        price = 0.0 if other.task.predicts and other.recipe.n_scheduling else price + _memory(other)
    paths = other.recipe.direct_path - trial.recipe.direct_path
    saved = price * learnable + settings.PATH_PRICE * paths
    # A large gain is worth having even if it is uncertain.
    chance = min(gains.std(ddof=1) / np.sqrt(len(gains)), np.log(settings.NOTICEABLE))
    return bool(gains.mean() <= max(chance, saved))


def loses_only_by_straying(trial: Trial, other: Trial) -> bool:
    """Whether it is clearly the better one in segments, and clearly the worse one in whole runs."""
    if not trial.costs or trial.error < settings.NOTICEABLE * other.error:
        return False
    horizon = trial.recipe.horizon
    ours, theirs = (_in_segments(each.candidate, horizon) for each in (trial, other))
    return ours < settings.CLEAR_GAIN * theirs


def _in_segments(model: Candidate, horizon: int) -> float:
    return scoring.score(model, horizon, predictors.burn_in(model, horizon))


def _memory(trial: Trial) -> float:
    """What scheduling gains by heart, after Akaike's final prediction error.

    Held-out blocks share their slow disturbances with the steps beside them.
    """
    model = trial.candidate
    count = len(model.theta) - model.encoder[-1].size - model.decoder[-1].size
    if not model.n_p or model.noise or not scoring.has_blocks(model.samples):
        return 0.0
    return float(np.log1p(count / len(model.samples.trained_rows)))


def winner(holder: Trial, challengers: Sequence[Trial]) -> Trial:
    """Of those that do as well as the best, the simplest, and of those the best."""
    trials = [holder, *challengers]
    best = min(trials, key=lambda trial: trial.loss)
    good = (trial for trial in trials if does_as_well(trial, best))
    return min(good, key=lambda t: (t.hidden_states, t.recipe.direct_path, t.size, t.loss))
