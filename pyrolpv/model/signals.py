"""Signals by name: a model's outputs, the user's own states through the decoder, and z."""

import difflib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from pyrolpv.data.arrays import Array, Indices
from pyrolpv.data.names import Numbered, numbered
from pyrolpv.errors import OptionError
from pyrolpv.model.affine import Affine
from pyrolpv.model.projection import Projection

Chosen = str | Sequence[str] | None

OUTPUT, STATE, REDUCED = range(3)
_MOST_LISTED = 8


@dataclass(frozen=True, eq=False)
class Signals:
    """Some signals of a model. Each has a kind, and a place among those of its kind."""

    projection: Projection
    names: tuple[str, ...]
    kinds: Indices
    places: Indices
    order: int

    @classmethod
    def of(cls, model: Affine, chosen: Chosen) -> Self:
        """By default the outputs, or z if there are none. An output goes before a state's name."""
        groups = model.y_names, model.x_names, numbered("z", model.order)
        if chosen is None:
            kind = OUTPUT if model.n_outputs else REDUCED
            names, places = tuple(groups[kind]), np.arange(len(groups[kind]))
            return cls(model.projection, names, np.full(len(names), kind), places, model.order)
        several = isinstance(chosen, Iterable) and not isinstance(chosen, str)
        given = list(chosen) if several else [chosen]
        if not given or isinstance(chosen, set | frozenset):
            raise OptionError("outputs must be a name or a list of names, or be left out.")
        found = {str(name): _find(groups, name) for name in given}
        kinds, places = np.array(list(found.values())).T
        return cls(model.projection, tuple(found), kinds, places, model.order)

    @property
    def is_curved(self) -> bool:
        """Whether any of them comes through a decoder's network."""
        return self.projection.decoder is not None and bool((self.kinds == STATE).any())

    def values(self, z: Array, y: Array) -> Array:
        """(..., signals) from z (..., n_z) and y (..., n_y)."""
        found, are_states = np.empty((*z.shape[:-1], len(self.names))), self.kinds == STATE
        found[..., are_states] = self.projection.decode(z, self.places[are_states])
        for kind, source in ((OUTPUT, y), (REDUCED, z)):
            found[..., self.kinds == kind] = source[..., self.places[self.kinds == kind]]
        return found

    def system(self, M: Array, z: Array) -> Array:
        """M (..., n_z+n_y, n_z+n_u) with these for its outputs. The decoder's slope is at z."""
        n_z = self.order
        rows = np.zeros((*M.shape[:-2], len(self.names), M.shape[-1]))
        outputs, states, reduced = (self.kinds == kind for kind in (OUTPUT, STATE, REDUCED))
        rows[..., outputs, :] = M[..., n_z + self.places[outputs], :]
        rows[..., reduced, :n_z] = np.eye(n_z)[self.places[reduced]]
        if states.any():
            rows[..., states, :n_z] = self.projection.Q[self.places[states]]
        if self.projection.decoder is not None and states.any():
            network = self.projection.decoder.outputs(self.places[states])
            rows[..., states, :n_z] += network.jacobian(z)
        return np.concatenate([M[..., :n_z, :], rows], axis=-2)


def _find(groups: Sequence[Sequence[str]], name: object) -> tuple[int, int]:
    for kind, names in enumerate(groups if isinstance(name, str) else ()):
        if isinstance(names, Numbered):
            number = str(name).removeprefix(names.prefix)
            if (
                number.isdecimal()
                and 0 < int(number) <= len(names)
                and names[int(number) - 1] == name
            ):
                return kind, int(number) - 1
        elif name in names:
            return kind, names.index(name)
    known = [
        f"{noun} ({', '.join(names[:_MOST_LISTED])}{', ...' if len(names) > _MOST_LISTED else ''})"
        for noun, names in zip(("an output", "a state", "a reduced state"), groups, strict=True)
        if len(names)
    ]
    close = difflib.get_close_matches(str(name), [n for names in groups for n in names[:1000]], 1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise OptionError(f"Unknown signal {name!r}: name {' or '.join(known)}.{hint}")
