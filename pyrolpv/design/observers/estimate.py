"""What an observer makes of a record."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from pyrolpv import plotting
from pyrolpv.data.arrays import Array
from pyrolpv.data.dataset import counted
from pyrolpv.errors import OptionError
from pyrolpv.model import systems
from pyrolpv.model.model import Model
from pyrolpv.model.signals import Chosen, Signals

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate:
    """The estimated state at N samples, in the units of the data.

    Each of z, p, x and y has a standard deviation of the same shape, as in `x_std`. It is what the
    filter expects of the model: it leaves out what the projection loses.

    Attributes:
        model: Whose state it is.
        u, measured: (N, n_u) and (N, n_y), as given. A missing sample is NaN.
        parameters: (N, n_w) the operating parameters.
        wild: (N, n_y) the measurements that were skipped as outliers. Their innovations are NaN.
        z, covariance: (N, n_z) and (N, n_z, n_z).
        load: (N, n_u) what adds to each input; zero where that is not estimated.
        innovations: (N, n_y) each measurement less what the samples before it led one to expect.
        innovation_std: (N, n_y) how large the filter expected those to be.
    """

    model: Model
    u: Array
    parameters: Array
    measured: Array
    wild: NDArray[np.bool_]
    z: Array
    covariance: Array
    load: Array
    innovations: Array
    innovation_std: Array

    @property
    def t(self) -> Array:
        """(N,) in seconds."""
        return np.arange(len(self.z)) * self.model.dt

    @property
    def z_std(self) -> Array:
        return np.sqrt(np.maximum(np.diagonal(self.covariance, axis1=1, axis2=2), 0))

    @cached_property
    def p(self) -> Array:
        """(N, n_p) the fitted model's scheduling values."""
        return self.model.scheduling_map(np.hstack([self.z, self._applied]))

    @cached_property
    def p_std(self) -> Array:
        return self._std(self.model.scheduling_map.jacobian(np.hstack([self.z, self._applied])))

    @cached_property
    def y(self) -> Array:
        """(N, n_y) the outputs without the sensors' noise."""
        return systems.advance(self.model, self.z, self._applied)[:, self.model.order :]

    @cached_property
    def y_std(self) -> Array:
        return self._std(systems.jacobian(self.model, self.z, self._applied)[:, self.model.order :])

    @cached_property
    def x(self) -> Array:
        """(N, n_x) the decoded states, computed when first asked for."""
        return self.model.projection.decode(self.z, slice(self.model.projection.n_columns))

    @cached_property
    def x_std(self) -> Array:
        projection, found = self.model.projection, []
        own = slice(projection.n_columns)
        network = None if projection.decoder is None else projection.decoder.outputs(own)
        # A sample at a time, since the slopes of all would be n_z times as large as x.
        for z, P in zip(self.z, self.covariance, strict=True):
            slope = projection.Q[own] + (network.jacobian(z) if network else 0)
            found.append((slope @ P * slope).sum(axis=1))
        return np.sqrt(np.maximum(found, 0))

    @property
    def _applied(self) -> Array:
        return np.hstack([self.u + self.load, self.parameters])

    def _std(self, slopes: Array) -> Array:
        by_z = slopes[..., : self.model.order]
        return np.sqrt(np.maximum((by_z @ self.covariance * by_z).sum(axis=2), 0))

    def plot(self, outputs: Chosen = None) -> "Figure":
        """Signals against time, in bands of two standard deviations.

        Args:
            outputs: Up to six names, as in `Model.frozen`. By default the first outputs.
        """
        model, n_z = self.model, self.model.order
        first = model.y_names[: plotting.MOST_PANELS]
        signals = Signals.of(model, first if outputs is None else outputs)
        if len(signals.names) > plotting.MOST_PANELS:
            raise OptionError(f"At most {plotting.MOST_PANELS} signals are drawn at once.")
        slopes = signals.system(systems.jacobian(model, self.z, self._applied), self.z)[:, n_z:]
        believed = np.where(self.wild, np.nan, self.measured)
        measured = [
            believed[:, model.y_names.index(name)] if name in model.y_names else None
            for name in signals.names
        ]
        values = signals.values(self.z, self.y)
        std = self._std(slopes)
        return plotting.estimates(self.t, model.time_unit, values, std, measured, signals.names)

    def __repr__(self) -> str:
        parts = [counted(len(self.z), "sample")]
        for word, marks in (("missing", np.isnan(self.measured)), ("wild", self.wild)):
            if marks.any():
                parts.append(f"{counted(int(marks.sum()), 'measurement')} {word}")
        return f"<Estimate: {', '.join(parts)}>"
