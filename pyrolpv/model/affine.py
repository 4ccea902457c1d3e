"""What every kind of LPV model here has: affine matrices on a box, and named signals."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyrolpv.data.arrays import Array, as_rows
from pyrolpv.model.immutable import Immutable
from pyrolpv.model.projection import Projection
from pyrolpv.model.structure import split


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Affine(Immutable):
    """The attributes that `Model`, which describes them, shares with the forms made from it."""

    M: Array
    projection: Projection
    dt: float
    x_names: Sequence[str]
    u_names: Sequence[str]
    y_names: Sequence[str]
    p_range: Array
    p_rate: Array
    p_samples: Array
    z_range: Array
    u_range: Array
    parameter_names: Sequence[str] = ()
    parameter_range: Array = field(default_factory=lambda: np.empty((0, 2)))

    def __post_init__(self) -> None:
        self._freeze("M", "p_range", "p_rate", "p_samples", "z_range", "u_range")
        self._freeze("parameter_range")
        self._set(dt=float(self.dt), parameter_names=tuple(self.parameter_names))

    @property
    def order(self) -> int:
        """n_z."""
        return len(self.z_range)

    @property
    def n_scheduling(self) -> int:
        """n_p."""
        return len(self.M) - 1

    @property
    def n_states(self) -> int:
        """n_x; 0 for a model fitted without x."""
        return len(self.x_names)

    @property
    def n_inputs(self) -> int:
        return len(self.u_range)

    @property
    def n_outputs(self) -> int:
        return len(self.y_names)

    @property
    def time_unit(self) -> str:
        """What `dt` and all times count: "s", or "sample" if the data had no sample time."""
        raise NotImplementedError

    @property
    def _exogenous_range(self) -> Array:
        """(n_u+n_w, 2) of the inputs and then the parameters."""
        return np.vstack([self.u_range, self.parameter_range])

    @property
    def _point_range(self) -> Array:
        """(n_z+n_u+n_w, 2) of a point, which is z, the inputs and the parameters."""
        return np.vstack([self.z_range, self._exogenous_range])

    def _scaled(self, systems: Array, y_scale: Array | float = 1.0) -> Array:
        """[A B; C D] for z and u in halves of their ranges, and for y over `y_scale`."""
        return scaled(systems, half_range(self.z_range), half_range(self.u_range), y_scale)

    def matrices(self, p: ArrayLike = ()) -> tuple[Array, Array, Array, Array]:
        """A, B, C and D at p (n_p,); at many p (samples, n_p), each has a leading sample axis."""
        rows, lone = as_rows("p", p, self.n_scheduling)
        M = at(self.M, rows)
        return split(M[0] if lone else M, self.order)


def at(terms: Array, p: Array) -> Array:
    """terms[0] + p_1 terms[1] + ..., for p (..., n_p)."""
    varying = p @ terms[1:].reshape(len(terms) - 1, terms[0].size)
    return terms[0] + varying.reshape(varying.shape[:-1] + terms.shape[1:])


def scaled(systems: Array, z: Array, u: Array, y: Array | float) -> Array:
    """[A B; C D] (..., n_z+n_y, n_z+n_u) for signals that are divided by these sizes."""
    rows = np.concatenate([z, np.broadcast_to(y, systems.shape[-2] - len(z))])
    return systems * np.concatenate([z, u]) / rows[:, None]


def nearest_terms(matrices: Array, p: Array) -> Array:
    """The terms that come nearest to `matrices` at the rows of p. A constant entry is exact."""
    regressors = np.column_stack([np.ones(len(p)), p])
    terms = np.tensordot(np.linalg.pinv(regressors), matrices - matrices[0], axes=1)
    terms[0] += matrices[0]
    return terms


def bounds_of(rows: Array) -> Array:
    """(columns, 2) the least and the greatest value of each, NaN aside."""
    return np.column_stack([np.nanmin(rows, axis=0), np.nanmax(rows, axis=0)])


def half_range(bounds: Array) -> Array:
    """Half the width of each row of `bounds` (n, 2); for a signal that never moved, its size."""
    half, size = (bounds[:, 1] - bounds[:, 0]) / 2, np.abs(bounds).max(axis=1)
    return np.where(half > 1e-13 * size, half, np.where(size > 0, size, 1.0))


def inside(values: Array, bounds: Array, slack: float) -> Any:
    """Whether `values` (..., n) lie in `bounds` (n, 2), widened by `slack` times their spread."""
    extra = slack * half_range(bounds)
    return ((values >= bounds[:, 0] - extra) & (values <= bounds[:, 1] + extra)).all(axis=-1)
