"""Where a candidate rests, and the past samples that such a rest would leave."""

import numpy as np

from pyrolpv.data.arrays import Array, Indices
from pyrolpv.model import newton
from pyrolpv.training.auto.core.candidate import Candidate

_EVALUATIONS, _NUDGE, _AT_REST = 16, 1e-5, 1e-4
#: A move away from the outputs that are asked for counts this much beside a motion.
_ON_OUTPUTS = 1e-3


def rests(model: Candidate, z: Array, u: Array) -> tuple[Array, Array]:
    """The coordinates c of a constant past, and the state, at rest points near z and u.

    Each is sought at the outputs of its row, and counts if it lies within the range of the data.
    """
    samples, n_z = model.samples, model.n_z
    v, wanted = np.hstack([z, u]), model.advance(z, u)[1]

    def imbalance(v: Array, rows: Indices | slice) -> Array:
        later, y = model.advance(v[:, :n_z], v[:, n_z:])
        misses = np.hstack([(later - v[:, :n_z]) / model.step, _ON_OUTPUTS * (y - wanted[rows])])
        return np.nan_to_num(misses)

    def equations(v: Array, rows: Indices) -> tuple[Array, Array, float]:
        misses = imbalance(v, rows)
        slopes = [(imbalance(v + d, rows) - misses) / _NUDGE for d in _NUDGE * np.eye(v.shape[1])]
        return misses, np.stack(slopes, axis=2), 0.0

    v, _ = newton.solve(equations, v, evaluations=_EVALUATIONS, longest=1, cutoff=1e-7)
    (found, inputs), y = np.hsplit(v, [n_z]), model.advance(v[:, :n_z], v[:, n_z:])[1]
    kept = np.abs(imbalance(v, slice(None))[:, :n_z]).max(axis=1) < _AT_REST
    for values, seen in ((found, z), (inputs, samples.u), (y, samples.y)):
        kept &= ((seen.min(axis=0) <= values) & (values <= seen.max(axis=0))).all(axis=1)
    pairs = (y, samples.y_scaling), (inputs, samples.u_scaling)
    lags = samples.task.samples.lags
    past = [np.tile(scaling.centre + scaling.in_units(values), lags) for values, scaling in pairs]
    c = (np.hstack(past) - samples.coordinates.offset) @ samples.coordinates.analysis()
    return c[kept, : model.n_c], found[kept]
