"""The numbers that make up a model, apart from all that can be done with them."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pyrolpv.data.arrays import Array, Indices, readonly
from pyrolpv.data.compatibility import Layout
from pyrolpv.data.dataset import NO_SAMPLE_TIME
from pyrolpv.model.affine import Affine, half_range
from pyrolpv.model.network import Network
from pyrolpv.model.record import Training
from pyrolpv.model.structure import Structure

_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Coefficients(Affine):
    """The attributes of `Model`, which describes them. Its methods' modules need only this."""

    z_offset: Array
    y_offset: Array
    u_offset: Array
    scheduling_map: Network
    parameter_terms: Array = field(default_factory=lambda: np.empty(0))
    parameter_offset: Array = field(default_factory=lambda: np.empty(0))
    structure: Structure = field(default_factory=Structure)
    lyapunov: Array | None = None
    training: Training = field(default_factory=Training)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.parameter_names:
            self._set(parameter_terms=self.M[..., :0])
        self._freeze("z_offset", "y_offset", "u_offset", "lyapunov")
        self._freeze("parameter_terms", "parameter_offset")

    @cached_property
    def _terms(self) -> Array:
        """(n_p+1, n_z+n_y, n_z+n_u+n_w) M with the parameters' columns."""
        return readonly(np.concatenate([self.M, self.parameter_terms], axis=2))

    @cached_property
    def _exogenous_offset(self) -> Array:
        """(n_u+n_w,) of the inputs and then the parameters."""
        return readonly(np.concatenate([self.u_offset, self.parameter_offset]))

    @cached_property
    def _conserved(self) -> Array:
        """(count, n_z) the rows c for which c z never changes, whatever the inputs do."""
        n_z, scale = self.order, half_range(self._point_range)
        changes = (self._terms[:, :n_z] * scale).swapaxes(0, 1).copy()
        changes[:, 0, :n_z] -= np.diag(scale[:n_z])
        table = np.column_stack([changes.reshape(n_z, -1), self.z_offset]) / scale[:n_z, None]
        left, values, _ = np.linalg.svd(table, full_matrices=False)
        return left.T[values < _ROUNDING * max(values[0], 1)] / scale[:n_z]

    @cached_property
    def _constant(self) -> Indices:
        """The places of the states of x that never change."""
        if not (len(self._conserved) and self.n_states) or self.projection.decoder is not None:
            return np.empty(0, dtype=np.int64)
        scale = half_range(self.z_range)
        rows = self.projection.Q[: self.n_states] * scale
        kept = np.linalg.norm(rows @ (self._conserved * scale).T, axis=1)
        return np.flatnonzero(kept > (1 - _ROUNDING) * np.linalg.norm(rows, axis=1))

    @property
    def lags(self) -> int:
        """How many successive samples make up the full state; 1 for a plain x."""
        return self.projection.lags

    @property
    def time_unit(self) -> str:
        """What `dt` and all times count: "s", or "sample" if the data had no sample time."""
        # Every release has recorded this, so the file needs no field for it.
        untimed = self.training.settings.get("data", "").endswith(NO_SAMPLE_TIME)
        return "sample" if untimed and self.dt == 1 else "s"

    @property
    def _layout(self) -> Layout:
        names = self.x_names, self.u_names, self.y_names
        return Layout(*names, self.dt, self.time_unit == "sample", self.parameter_names)
