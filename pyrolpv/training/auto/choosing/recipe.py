"""Everything that the default method chooses. It is saved with the model."""

import json
from dataclasses import asdict, dataclass, replace
from typing import Self

from pyrolpv.model.record import RECIPE, Training


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """How to train one model.

    Attributes:
        noise: "white" for a free run, or the noise model: "coloured" or "feedback".
        screened: Whether wild and held samples are left out.
        drift: Whether a trend is taken out of the measurements.
        direct_path: False keeps D at zero.
        effort: Scales the optimiser's steps.
        start: The name of the first model; empty to try them all.
        modes: How many resonances were added to it, from what its errors showed.
        ridge: The weight of the ridge.
        horizon: The steps in a segment. 0 asks for a new start, which sets the ridge too.
    """

    order: int
    n_scheduling: int
    lags: int
    noise: str = "white"
    screened: bool = True
    drift: bool = False
    direct_path: bool = True
    effort: float = 1.0
    start: str = ""
    modes: int = 0
    ridge: float = 0.0
    horizon: int = 0

    def anew(self, order: int, n_scheduling: int) -> Self:
        """The same reading of the records, at these sizes and from new starts."""
        untrained = replace(self, start="", modes=0, ridge=0.0, horizon=0)
        return replace(untrained, order=order, n_scheduling=n_scheduling)

    def as_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def of(cls, training: Training) -> Self | None:
        """The recipe of a fitted model; None if it is the paper's, or from before version 4."""
        text = training.settings.get(RECIPE)
        return None if text is None else cls(**json.loads(text))

    def __str__(self) -> str:
        parts = {
            f"order {self.order}": True,
            f"n_p {self.n_scheduling}": True,
            f"lags {self.lags}": self.lags > 1,
            self.noise: self.noise != "white",
            "drift": self.drift,
            f"modes +{self.modes}": self.modes,
            "no direct path": not self.direct_path,
            f"horizon {self.horizon}": self.horizon,
            f"ridge {self.ridge:.3g}": self.n_scheduling,
        }
        return ", ".join(text for text, is_said in parts.items() if is_said)
