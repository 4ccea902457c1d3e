"""The error that an exploration is to reach."""

from collections.abc import Mapping, Sequence

from pyrolpv.errors import OptionError, one_of, positive_number
from pyrolpv.model.scoring import Score


def relative_errors(score: Score) -> dict[str, float]:
    """Each output's error as a share of its spread, or without outputs the state's."""
    if score.y is None:
        return {"the state": 1 - score.x.bfr / 100} if score.x else {}
    return dict(zip(score.y.names, (1 - score.y.channel_bfr / 100).tolist(), strict=True))


def worst_error(score: Score) -> float:
    return max(relative_errors(score).values())


class Goal:
    """A share of each output's spread, or some outputs' RMSE by name."""

    def __init__(self, error: float | Mapping[str, float]) -> None:
        self.share, self.rmse = 0.0, dict[str, float]()
        if isinstance(error, Mapping) and error:
            self.rmse = {n: positive_number(f"The error of {n}", v) for n, v in error.items()}
        elif (share := positive_number("error", error)) < 1:
            self.share = share
        else:
            raise OptionError(
                f"error is a share of the spread: for {share:g}% give {share / 100:g}."
            )

    def check(self, outputs: Sequence[str]) -> None:
        for name in self.rmse:
            one_of("output in error", name, outputs)

    def excess(self, score: Score) -> float:
        """How many times too large the worst error is."""
        return max(found / wanted for found, wanted in self._pairs(score).values())

    def shortfall(self, score: Score) -> str:
        pairs, form = self._pairs(score), ".3g" if self.rmse else ".2%"
        name = max(pairs, key=lambda name: pairs[name][0] / pairs[name][1])
        return f"it is {pairs[name][0]:{form}} in {name}, for {pairs[name][1]:{form}}"

    def _pairs(self, score: Score) -> dict[str, tuple[float, float]]:
        if not (self.rmse and score.y):
            return {name: (found, self.share) for name, found in relative_errors(score).items()}
        found = dict(zip(score.y.names, score.y.channel_rmse.tolist(), strict=True))
        return {name: (found[name], wanted) for name, wanted in self.rmse.items()}
