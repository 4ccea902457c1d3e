"""The scheduling box: its vertices, the data inside it, and the sizes of the model's signals."""

import itertools
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pyrolpv import plotting
from pyrolpv.analysis.arguments import require_lpv
from pyrolpv.data.arrays import Array
from pyrolpv.data.dataset import counted
from pyrolpv.errors import OptionError
from pyrolpv.model.affine import Affine
from pyrolpv.model.model import Model
from pyrolpv.model.simulation import Simulation
from pyrolpv.model.velocity import VelocityForm

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_VERTICES = 4096


@dataclass(frozen=True, eq=False, repr=False)
class SchedulingBox:
    """Where a model's scheduling values lay in training.

    Attributes:
        bounds: (n_p, 2) lower and upper bounds of p.
        rates: (n_p, 2) bounds of p(k+1) - p(k), per sample.
        samples: (samples, n_p), some of the training data's values.
    """

    bounds: Array
    rates: Array
    samples: Array
    _owner: Affine | None = None

    @property
    def vertices(self) -> Array:
        """(2^n_p, n_p) corners. More than 4,096 are refused."""
        n_p = len(self.bounds)
        if 2**n_p > MOST_VERTICES:
            raise OptionError(
                f"A box of {n_p} scheduling variables has {2**n_p:,} vertices, and at most "
                f"{MOST_VERTICES:,} are handled. Fit with a smaller n_scheduling."
            )
        return np.array(list(itertools.product(*self.bounds)), dtype=np.float64)

    def plot(self, run: Simulation | None = None) -> "Figure":
        """The samples inside the box, for each pair of the first six variables.

        A velocity form's polytope is outlined too.

        Args:
            run: A simulation of the same model, whose path is drawn too.
        """
        if not len(self.bounds):
            raise OptionError("This model is linear: it has no scheduling box to draw.")
        form = self._owner if isinstance(self._owner, VelocityForm) else None
        vertices = form.p_vertices if form else None
        if run is None:
            return plotting.scheduling_box(self.bounds, self.samples, None, vertices)
        n_p = form.model.n_scheduling if form else len(self.bounds)
        if not isinstance(run, Simulation) or run.p.shape[1] != n_p:
            raise OptionError("run must be what this model's simulate returned.")
        path = run.p[: run.diverged_at]
        if form:
            path = form._schedule(np.hstack([run.z[: len(path)], run._exogenous[: len(path)]]))
        return plotting.scheduling_box(self.bounds, self.samples, path, vertices)

    def __repr__(self) -> str:
        lines = [f"Scheduling box of {counted(len(self.bounds), 'variable')}"]
        for i, (low, high, down, up) in enumerate(np.hstack([self.bounds, self.rates]), 1):
            rate = f", changing by {down:.3g} to {up:.3g} a sample" if np.isfinite(up) else ""
            lines.append(f"  p{i}  from {low:.3g} to {high:.3g}{rate}")
        return "\n".join(lines)


def scheduling_box(model: Model | VelocityForm) -> SchedulingBox:
    """The box over which a model or a velocity form is analysed, with the data inside it."""
    require_lpv(model)
    return SchedulingBox(model.p_range, model.p_rate, model.p_samples, model)
