"""Where a velocity form is to hold: at samples of the data, at rest points, or at both."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pyrolpv.analysis.envelope import Envelope
from pyrolpv.data.arrays import Array
from pyrolpv.data.dataset import Dataset
from pyrolpv.errors import OptionError
from pyrolpv.model import encoding
from pyrolpv.model.along import Along
from pyrolpv.model.model import Model
from pyrolpv.model.velocity import linearisations

#: A form's errors hold at this share of the samples.
SHARE_OF_SAMPLES = 0.9
_SAMPLES, _FEWEST = 1000, 20
#: Along some signals, so many rest points are sought.
_TRIED = 512


@dataclass(frozen=True, eq=False)
class Linearisations:
    """Of a model at some points, which are rows of [z; u; w], for the outputs `y_names`.

    Attributes:
        data, successive: The data's points, and for each but the last, whether the next one
            followed it in time.
        rests: If the form is for rest points alone, those.
        along: If it is scheduled on signals, those.
    """

    model: Model
    y_names: tuple[str, ...]
    data: Array
    successive: NDArray[np.bool_]
    envelope: Envelope
    rests: Array | None = None
    along: Along | None = None

    @classmethod
    def on(cls, model: Model, y_names: tuple[str, ...], data: Dataset) -> Self:
        runs = encoding.encoded(model, data)
        ends, points = np.cumsum([len(run) for run in runs]), np.vstack(runs)
        successive = np.isin(np.arange(1, ends[-1]), ends, invert=True) & data.ordered
        return cls(model, y_names, points, successive, Envelope(model, points))

    def within(self, limits: Array) -> Self | None:
        """At the samples whose inputs are within `limits` (n_u, 2); None if those are too few."""
        u = self.data[:, self.model.order : self.model.M.shape[2]]
        rows = np.flatnonzero((u == u.clip(*limits.T)).all(axis=1))
        if len(rows) < _FEWEST:
            return None
        successive = (np.diff(rows) == 1) & self.successive[rows[:-1]]
        envelope = Envelope(self.model, self.data[rows])
        return replace(self, data=self.data[rows], successive=successive, envelope=envelope)

    def at_rest(self) -> Self | None:
        """At the model's rest points near the data; None if too few are found."""
        return replace(self, rests=self.envelope.rests) if len(self.resting) else None

    def along_own_signals(self) -> Self | None:
        """`at_rest_along` signals that a controller knows; None if none fix the rest points."""
        try:
            # An input jumps in a step, and so says less of where the plant is than an output does.
            names = self.envelope.choice(self.model.y_names, with_states=False)
            return self.at_rest_along(self.envelope.checked(names))
        except OptionError:
            return None

    def at_rest_along(self, along: Along) -> Self:
        """At rest points within the data, spread evenly over the values of those signals."""
        rests, anchors = self.envelope.filled(along, _TRIED)
        # Signals that move together leave most of their box empty.
        rests = np.vstack([rests, anchors[: max(_TRIED // 2 - len(rests), 0)]])
        if len(rests) < _FEWEST:
            raise OptionError(
                f"Along {', '.join(along.names)} the model has only {len(rests)} rest points "
                "within the data. Record where the plant comes near to rest, or leave along out."
            )
        return replace(self, rests=rests, along=along)

    @property
    def points(self) -> Array:
        """Where the form is to hold."""
        return self.data if self.rests is None else self.rests

    @cached_property
    def some(self) -> Array:
        """Up to 1,000 of `points`, in random order."""
        return self.points[np.random.default_rng(0).permutation(len(self.points))[:_SAMPLES]]

    @cached_property
    def resting(self) -> Array:
        """Rest points in random order; none if too few are found."""
        if self.rests is not None:
            return self.some
        found = self.envelope.rests
        return found if len(found) >= _FEWEST else found[:0]

    def systems(self, points: Array) -> Array:
        """(samples, n_z+n_y, n_z+n_u) the linearisations that a form is to match there."""
        return linearisations(self.model, self.y_names, points)
