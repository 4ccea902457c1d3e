"""The model as python-control systems."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from pyrolpv.data.arrays import Array, as_rows
from pyrolpv.data.names import numbered
from pyrolpv.errors import DataError, OptionError, one_of
from pyrolpv.model.parameters import Parameters
from pyrolpv.model.structure import split

if TYPE_CHECKING:
    import control


def one_sample(name: str, values: ArrayLike, width: int, names: Sequence[str] = ()) -> Array:
    """`values` as (width,)."""
    rows, _ = as_rows(name, values, width, names)
    if len(rows) != 1:
        raise DataError(f"{name} must be one sample of {width} values, not {len(rows)} samples.")
    return rows[0]


def frozen(model: Parameters, p: ArrayLike) -> "control.StateSpace":
    return _state_space(model, *model.matrices(one_sample("p", p, model.n_scheduling)))


def advance(model: Parameters, z: Array, u: Array) -> Array:
    """[z(k+1); y] = M(μ(z, u)) [z; u - u_offset] + [z_offset; y_offset]."""
    terms = model.M @ np.concatenate([z, u - model.u_offset])
    p = model.scheduling_map(np.concatenate([z, u]))
    return terms[0] + p @ terms[1:] + np.concatenate([model.z_offset, model.y_offset])


def jacobian(model: Parameters, z: Array, u: Array) -> Array:
    """∂[z(k+1); y]/∂[z; u] = M(p) + Σ_i M_i [z; u - u_offset] ∂μ_i/∂[z; u]."""
    point, v = np.concatenate([z, u]), np.concatenate([z, u - model.u_offset])
    held = model.M[0] + np.tensordot(model.scheduling_map(point), model.M[1:], axes=1)
    return held + (model.M[1:] @ v).T @ model.scheduling_map.jacobian(point)


def linearized(model: Parameters, z: ArrayLike, u: ArrayLike) -> "control.StateSpace":
    M = jacobian(model, one_sample("z", z, model.order), one_sample("u", u, model.n_inputs))
    return _state_space(model, *split(M, model.order))


def nonlinear(
    model: Parameters, outputs: str | Sequence[str] | None, name: str | None
) -> "control.NonlinearIOSystem":
    import control

    n_z = model.order
    names = {"y": model.y_names, "z": numbered("z", n_z), "p": numbered("p", model.n_scheduling)}
    if outputs is None:
        outputs = "y" if model.n_outputs else "z"
    if not isinstance(outputs, Iterable):
        raise OptionError(f"outputs must be letters from 'yzp', not {outputs!r}.")
    groups = list(dict.fromkeys(one_of("outputs entry", group, names) for group in outputs))
    labels = signal_labels([label for group in groups for label in names[group]])
    if not labels:
        raise OptionError(f"outputs={outputs!r} selects no signal that this model has.")

    def update(t: float, z: Array, u: Array, params: object) -> Array:
        return advance(model, z, u)[:n_z]

    def output(t: float, z: Array, u: Array, params: object) -> Array:
        signals = {"z": z}
        if "y" in groups:
            signals["y"] = advance(model, z, u)[n_z:]
        if "p" in groups:
            signals["p"] = model.scheduling_map(np.concatenate([z, u]))
        return np.concatenate([signals[group] for group in groups])

    ports = {"states": list(names["z"]), "inputs": signal_labels(model.u_names), "outputs": labels}
    return control.nlsys(update, output, dt=model.dt, name=name, **ports)


def signal_labels(names: Sequence[str]) -> list[str]:
    """The names as python-control takes them: without dots, and still distinct."""
    labels: list[str] = []
    for name in names:
        label = name.replace(".", "_")
        while label in labels:
            label += "_"
        labels.append(label)
    return labels


def _state_space(model: Parameters, A: Array, B: Array, C: Array, D: Array) -> "control.StateSpace":
    import control

    states = list(numbered("z", model.order))
    inputs, outputs = signal_labels(model.u_names), signal_labels(model.y_names)
    if not outputs:
        C, D, outputs = np.eye(model.order), np.zeros_like(B), states
    if not inputs:
        # python-control cannot build every system without inputs, so there is one with no effect.
        B, D, inputs = np.zeros((len(A), 1)), np.zeros((len(C), 1)), ["unused"]
    return control.ss(A, B, C, D, model.dt, states=states, inputs=inputs, outputs=outputs)
