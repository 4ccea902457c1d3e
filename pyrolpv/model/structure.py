"""Limits on the form of a model, for synthesis methods that need them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pyrolpv.data.names import numbered
from pyrolpv.errors import OptionError, flag, one_of
from pyrolpv.model.immutable import Immutable


@dataclass(frozen=True, kw_only=True)
class Structure(Immutable):
    """What may depend on what. It holds exactly: the entries concerned are zero.

    Args:
        constant: The matrices that do not depend on p, such as "BD" or ["B", "D"].
        feedthrough: False fixes D at zero. For no direct path from u to y at all, also keep C
            constant or leave u out of `schedule_on`.
        schedule_on: What feeds the scheduling map: "z" (the whole reduced state), "u" (all
            inputs), an input's name, "z1", "z2", ..., or a list of these. Operating parameters
            always feed it.

    >>> Structure(constant="DB", schedule_on="z")
    Structure(constant='BD', feedthrough=True, schedule_on=('z',))
    """

    constant: str | Sequence[str] = ""
    feedthrough: bool = True
    schedule_on: str | Sequence[str] = ("z", "u")

    def __post_init__(self) -> None:
        for name in ("constant", "schedule_on"):
            if not isinstance(getattr(self, name), Iterable):
                raise OptionError(f"{name} must be text or a list of texts.")
        letters = {one_of("constant matrix", name, tuple("ABCD")) for name in self.constant}
        sources = (self.schedule_on,) if isinstance(self.schedule_on, str) else self.schedule_on
        if not len(sources):
            raise OptionError("schedule_on is empty. For a linear model, use n_scheduling=0.")
        self._set(
            constant="".join(sorted(letters)),
            feedthrough=flag("feedthrough", self.feedthrough),
            schedule_on=tuple(sources),
        )

    def free_entries(self, n_p: int, n_z: int, n_u: int, n_y: int) -> NDArray[np.bool_]:
        """Which entries of M may be non-zero, (n_p+1, n_z+n_y, n_z+n_u)."""
        free = np.ones((n_p + 1, n_z + n_y, n_z + n_u), dtype=bool)
        blocks = dict(zip("ABCD", split(free, n_z), strict=True))
        for name in self.constant:
            blocks[name][1:] = False
        blocks["D"] &= self.feedthrough
        return free

    def scheduling_inputs(
        self, n_z: int, u_names: Sequence[str], n_parameters: int = 0
    ) -> NDArray[np.bool_]:
        """Which entries of [z; u] feed the scheduling map, (n_z+n_u,).

        The last `n_parameters` of `u_names` are operating parameters, which always do.
        """
        places: dict[str, int | slice] = {name: i for i, name in enumerate(numbered("z", n_z))}
        places |= {name: n_z + i for i, name in enumerate(u_names)}
        places |= {"z": slice(n_z), "u": slice(n_z, None)}
        used = np.zeros(n_z + len(u_names), dtype=bool)
        used[len(used) - n_parameters :] = True
        for name in self.schedule_on:
            if name in u_names and (
                name == "z"
                or name in numbered("z", n_z)
                or (name == "u" and len(u_names) - n_parameters > 1)
            ):
                raise OptionError(
                    f"schedule_on={name!r} could also mean the input of that name: rename it."
                )
            used[places[one_of("schedule_on entry", name, places)]] = True
        return used


def split(M: NDArray, n_z: int) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    """Views of A, B, C and D in the last two axes of `M`."""
    return M[..., :n_z, :n_z], M[..., :n_z, n_z:], M[..., n_z:, :n_z], M[..., n_z:, n_z:]
