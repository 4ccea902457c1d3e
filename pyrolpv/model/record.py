"""How a model was trained."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from pyrolpv import plotting
from pyrolpv.data.arrays import Array
from pyrolpv.model.immutable import Immutable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: How the name of a stage begins if it trains on the held-out data too.
ALL_DATA = "all data"
#: The key in `settings` of the size of each output's white errors, in its own units.
SENSOR_NOISE = "sensor_noise"
#: The key of what the default method chose, as JSON.
RECIPE = "recipe"
#: The key that is there if `fit` chose `lags` itself, and chose more than 1.
CHOSEN_LAGS = "chosen_lags"
#: The one that is there if it chose the width of the scheduling network.
CHOSEN_NETWORK = "chosen_network"
#: The key of the note on what limits the fit, and the one that is there if Ctrl-C ended it.
LIMIT, INTERRUPTED = "limit", "interrupted"


@dataclass(frozen=True, eq=False)
class Stage(Immutable):
    """One run of an optimiser.

    Attributes:
        name: What was minimised.
        loss: (checks,) the training cost as the stage went, in normalised units.
        validation: Relative error on the held-out data afterwards; NaN if it was not measured.
            From a stage named "all data" on, that data is trained on too.
        kept: Whether the stage gave the best model up to then.
    """

    name: str
    loss: Array = field(repr=False)
    validation: float = np.nan
    kept: bool = True

    def __post_init__(self) -> None:
        self._freeze("loss")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Training(Immutable):
    """The method, its settings as text, its stages in order, and what it had to tell the user."""

    method: str = ""
    settings: Mapping[str, str] = field(default_factory=dict)
    stages: tuple[Stage, ...] = ()
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        self._set(settings=MappingProxyType(dict(self.settings)))

    # A mapping proxy cannot be copied or sent to another process as it is.
    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"settings": dict(self.settings)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set(**state)
        self.__post_init__()

    def plot(self) -> "Figure":
        """The loss of each stage, and its error on the held-out data."""
        return plotting.training_loss(
            [stage.name for stage in self.stages],
            [stage.loss for stage in self.stages],
            np.array([stage.validation for stage in self.stages]),
            [stage.kept for stage in self.stages],
            [stage.name.startswith(ALL_DATA) for stage in self.stages],
        )

    def __repr__(self) -> str:
        lines = [f"Training, method {self.method!r}"]
        width = max((len(stage.name) for stage in self.stages), default=0)
        for stage in self.stages:
            line = f"  {stage.name:<{width}}  {len(stage.loss):>5} checks"
            if not np.isnan(stage.validation):
                line += f"  held-out error {stage.validation:<9.3g}{' kept' if stage.kept else ''}"
            lines.append(line)
        return "\n".join([*lines, *self.notes])
