"""Signals by name that fix a rest point: inputs, parameters, outputs and states."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from pyrolpv.data.arrays import Array, Indices
from pyrolpv.errors import OptionError
from pyrolpv.model import systems
from pyrolpv.model.coefficients import Coefficients
from pyrolpv.model.signals import STATE, Signals


@dataclass(frozen=True, eq=False)
class Along:
    """Some signals of a model.

    Attributes:
        places: For each name its place among the inputs and parameters, or else -1.
        others: The outputs and states among them; None if there are none.
    """

    model: Coefficients
    names: tuple[str, ...]
    places: Indices
    others: Signals | None

    @classmethod
    def of(cls, model: Coefficients, names: str | Iterable[str]) -> Self:
        if isinstance(names, set | frozenset) or not isinstance(names, Iterable):
            raise OptionError('along must be a name or a list of names, such as ["speed", "mass"].')
        given = (names,) if isinstance(names, str) else tuple(names)
        exogenous = [*model.u_names, *model.parameter_names]
        for name in given:
            if not isinstance(name, str):
                raise OptionError(f"along holds {name!r}, but must hold the names of signals.")
            if given.count(name) > 1:
                raise OptionError(f"along holds {name!r} more than once.")
            if name in model.u_names and name in model.y_names:
                raise OptionError(
                    f"{name!r} is both an input and an output: rename one in the data."
                )
        others = [name for name in given if name not in exogenous]
        try:
            signals = Signals.of(model, others) if others else None
        except OptionError as error:
            kinds = {"inputs": model.u_names, "parameters": model.parameter_names}
            known = (f" The {kind} are {', '.join(each)}." for kind, each in kinds.items() if each)
            raise OptionError(f"{error}{''.join(known)}") from None
        places = [exogenous.index(name) if name in exogenous else -1 for name in given]
        return cls(model, tuple(map(str, given)), np.array(places, dtype=np.int64), signals)

    @property
    def movable(self) -> Sequence[str]:
        """The names that are neither parameters nor states that the model keeps constant."""
        held = {*self.model.parameter_names}
        if (signals := self.others) is not None:
            is_constant = (signals.kinds == STATE) & np.isin(signals.places, self.model._constant)
            held |= {name for name, found in zip(signals.names, is_constant, strict=True) if found}
        return [name for name in self.names if name not in held]

    def values(self, points: Array) -> Array:
        """(samples, signals) at rows of [z; u; w]."""
        n_z, is_other = self.model.order, self.places < 0
        found = points[:, n_z + self.places]
        if self.others is not None:
            z, u = np.hsplit(points, [n_z])
            found[:, is_other] = self.others.values(z, systems.advance(self.model, z, u)[:, n_z:])
        return found
