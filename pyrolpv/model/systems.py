"""The model as python-control systems."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from pyrolpv.data.arrays import Array, as_rows
from pyrolpv.data.names import numbered
from pyrolpv.errors import DataError
from pyrolpv.model.structure import split

if TYPE_CHECKING:
    import control

    from pyrolpv.model.model import Model


def one_sample(name: str, values: ArrayLike, width: int) -> Array:
    """`values` as (width,)."""
    rows, _ = as_rows(name, values, width)
    if len(rows) != 1:
        raise DataError(f"{name} must be one sample of {width} values, not {len(rows)} samples.")
    return rows[0]


def frozen(model: "Model", p: ArrayLike) -> "control.StateSpace":
    return _state_space(model, *model.matrices(one_sample("p", p, model.n_scheduling)))


def jacobian(model: "Model", z: Array, u: Array) -> Array:
    """∂[z(k+1); y]/∂[z; u] = M(p) + Σ_i M_i [z; u - u_offset] ∂μ_i/∂[z; u]."""
    point, v = np.concatenate([z, u]), np.concatenate([z, u - model.u_offset])
    held = model.M[0] + np.tensordot(model.scheduling_map(point), model.M[1:], axes=1)
    return held + (model.M[1:] @ v).T @ model.scheduling_map.jacobian(point)


def linearized(model: "Model", z: ArrayLike, u: ArrayLike) -> "control.StateSpace":
    M = jacobian(model, one_sample("z", z, model.order), one_sample("u", u, model.n_inputs))
    return _state_space(model, *split(M, model.order))


def signal_labels(names: Sequence[str]) -> list[str]:
    """The names as python-control takes them: without dots, and still distinct."""
    labels: list[str] = []
    for name in names:
        label = name.replace(".", "_")
        while label in labels:
            label += "_"
        labels.append(label)
    return labels


def _state_space(model: "Model", A: Array, B: Array, C: Array, D: Array) -> "control.StateSpace":
    import control

    states = list(numbered("z", model.order))
    inputs, outputs = signal_labels(model.u_names), signal_labels(model.y_names)
    if not outputs:
        C, D, outputs = np.eye(model.order), np.zeros_like(B), states
    if not inputs:
        # python-control cannot build every system without inputs, so there is one with no effect.
        B, D, inputs = np.zeros((len(A), 1)), np.zeros((len(C), 1)), ["unused"]
    return control.ss(A, B, C, D, model.dt, states=states, inputs=inputs, outputs=outputs)
