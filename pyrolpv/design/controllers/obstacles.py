"""Why the outputs cannot be made to follow references, in some of the data or in all of it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pyrolpv.data.arrays import Array
from pyrolpv.design.controllers.frozen import FrozenPlants
from pyrolpv.errors import OptionError

#: A gain below this share of a large one is taken as zero. One below the second is rounding.
_WEAK, _ROUNDING = 0.03, 1e-9
#: A fitted gain of zero ripples. Up to this share of a large gain, the wrong sign is that ripple.
_RIPPLE = 0.2
#: The sign is taken at this share of the bandwidth. A large model has spare slow modes, whose poles
#: and zeros cross 1 together and change no gain.
_SLOW = 0.05
#: An obstacle is named from this share of the samples on.
_NOTABLE = 0.05
#: From these shares on, no controller is returned.
_MOST_ZERO_GAIN, _MOST_REVERSED = 0.75, 0.25


@dataclass(frozen=True, eq=False)
class Obstacles:
    """For each sample, whether the gain is next to zero, or has the rarer of the two signs."""

    zero_gain: NDArray[np.bool_]
    opposite_sign: NDArray[np.bool_]

    @property
    def excluded(self) -> NDArray[np.bool_]:
        return self.zero_gain | self.opposite_sign

    @property
    def are_notable(self) -> bool:
        return bool(self.excluded.mean() >= _NOTABLE)

    def refuse(self) -> None:
        """Raise the error, if they rule out too much of the data."""
        if self.zero_gain.mean() > _MOST_ZERO_GAIN or self.opposite_sign.mean() > _MOST_REVERSED:
            raise OptionError(f"No controller was found. {self}")

    def __str__(self) -> str:
        if self.zero_gain.all():
            return (
                "The steady-state gain is zero, so no constant input holds the outputs at a "
                "reference. Track other outputs: a position, say, and not its speed."
            )
        if self.zero_gain.sum() > self.opposite_sign.sum():
            return (
                f"The gain falls to zero in {self.zero_gain.mean():.0%} of the data, as in "
                "saturation, and no controller can steer there. Give limits that keep the inputs "
                "where they act, or data from that range only."
            )
        return (
            "The steady-state gain changes sign within the data, in "
            f"{self.opposite_sign.mean():.0%} of it, so no controller with integral action works "
            "on all of it. Give data from one side only, or track other outputs."
        )


def obstacles(plants: FrozenPlants, outputs: tuple[str, ...], inputs: list[str]) -> Obstacles:
    """Of those plants, whose tracked outputs and moved inputs have those names.

    Raises:
        OptionError: If the inputs cannot reach the outputs anywhere.
    """
    slow, *near = (plants.gains(factor) for factor in (1e-3, 0.3, 1))
    sizes = np.linalg.norm(near, axis=3).max(axis=(0, 1))
    if (sizes <= _ROUNDING).any():
        raise OptionError(
            f"The inputs that the controller may move ({', '.join(inputs)}) cannot reach "
            f"{outputs[int(sizes.argmin())]}. Track other outputs, or let it move more inputs."
        )
    steady, *others = (_least_gain(G / sizes[:, None]) for G in (slow, *near))
    if np.max(others) <= _ROUNDING:
        raise OptionError(
            f"The inputs cannot move {', '.join(outputs)} each on its own. Track fewer of them."
        )
    gains, large = (
        np.minimum(steady, np.max(others, axis=0)),
        np.quantile(np.min(others, axis=0), 0.9),
    )
    positive, is_strong = _signs(plants) > 0, gains >= _RIPPLE * large
    minority_sign = ~positive if gains[positive].sum() >= gains[~positive].sum() else positive
    return Obstacles(
        (gains < _WEAK * large) | (minority_sign & ~is_strong), minority_sign & is_strong
    )


def _least_gain(G: Array) -> Array:
    return np.linalg.svd(G, compute_uv=False)[:, -1]


def _signs(plants: FrozenPlants) -> Array:
    """Where this changes, a zero passes through the point near 1. With spare inputs none has to."""
    n, n_e = plants.order, plants.n_e
    if len(plants.moved) > n_e:
        return np.ones(len(plants.systems))
    square = plants.systems[:, : n + n_e, np.r_[np.arange(n), n + plants.moved]]
    point = np.diag(np.r_[np.full(n, 1 + _SLOW * plants.bandwidths.min()), np.zeros(n_e)])
    return np.linalg.slogdet(square - point).sign
