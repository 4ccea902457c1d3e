"""The model as python-control systems."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pyrolpv.data.arrays import Array, as_rows
from pyrolpv.data.names import numbered
from pyrolpv.errors import DataError, OptionError, one_of, warn
from pyrolpv.model.affine import Affine, at, half_range
from pyrolpv.model.coefficients import Coefficients
from pyrolpv.model.parameters import exogenous
from pyrolpv.model.signals import Chosen, Signals
from pyrolpv.model.structure import split

if TYPE_CHECKING:
    import control


def one_sample(name: str, values: ArrayLike, width: int, names: Sequence[str] = ()) -> Array:
    """`values` as (width,)."""
    rows, _ = as_rows(name, values, width, names)
    if len(rows) != 1:
        raise DataError(f"{name} must be one sample of {width} values, not {len(rows)} samples.")
    return rows[0]


def points(
    model: Affine, z: ArrayLike, u: ArrayLike | None, parameters: object
) -> tuple[Array, bool]:
    """Rows [z, u, w], and whether z was a lone sample. A lone u is held; None is the middle one."""
    states, lone = as_rows("z", z, model.order)
    given = model.u_range.mean(axis=1) if u is None else u
    inputs, held = as_rows("u", given, model.n_inputs, model.u_names)
    if held:
        inputs = np.tile(inputs, (len(states), 1))
    if len(inputs) != len(states):
        raise DataError(f"z has {len(states)} rows and u has {len(inputs)}: they must match.")
    return np.hstack([states, exogenous(model, inputs, parameters)]), lone


def frozen(
    model: Affine, p: ArrayLike, outputs: Chosen, z: Array | None = None
) -> "control.StateSpace":
    """The decoder's slope is taken at z, or else in the middle of its range."""
    signals = Signals.of(model, outputs)
    if z is None and signals.is_curved:
        warn(
            "A frozen model has no z, so the decoder's slope was taken in the middle of its range. "
            "linearize and analysis.velocity_form(..., outputs=) follow that slope.",
            UserWarning,
        )
    M = at(model.M, one_sample("p", p, model.n_scheduling))
    return state_space(model, signals, M, model.z_range.mean(axis=1) if z is None else z)


def advance(model: Coefficients, z: Array, u: Array) -> Array:
    """[z(k+1); y] = M(μ(z, u)) [z; u - u_offset] + [z_offset; y_offset], at one or many.

    Here and in `jacobian`, `u` has any parameters behind the inputs.
    """
    point, v = (np.concatenate([z, each], axis=-1) for each in (u, u - model._exogenous_offset))
    by_p = np.einsum("...i,...ri->...r", model.scheduling_map(point), _by_p(model, v))
    return v @ model._terms[0].T + by_p + np.concatenate([model.z_offset, model.y_offset])


def jacobian(model: Coefficients, z: Array, u: Array) -> Array:
    """∂[z(k+1); y]/∂[z; u] = M(p) + Σ_i M_i [z; u - u_offset] ∂μ_i/∂[z; u], at one or many.

    It has no columns for the parameters.
    """
    point, v = (np.concatenate([z, each], axis=-1) for each in (u, u - model._exogenous_offset))
    slopes = model.scheduling_map.jacobian(point)[..., : model.M.shape[2]]
    return at(model.M, model.scheduling_map(point)) + _by_p(model, v) @ slopes


def with_constants_held(model: Coefficients, J: Array) -> Array:
    """J with a stable pole in place of the one at 1 that each constant state has.

    No input reaches those poles, so the responses stay. But they would count as a loop's own.
    """
    if not len(model._conserved):
        return J
    squares, found = half_range(model.z_range) ** 2, J.copy()
    found[..., : model.order, : model.order] -= (
        (squares * model._conserved).T @ model._conserved / 2
    )
    return found


def _by_p(model: Coefficients, v: Array) -> Array:
    """M_i v for each i from 1, (..., n_z+n_y, n_p)."""
    n_terms, rows, columns = model._terms.shape
    products = v @ model._terms[1:].reshape(-1, columns).T
    return products.reshape(*v.shape[:-1], n_terms - 1, rows).mT


def linearized(model: Coefficients, point: Array, outputs: Chosen) -> "control.StateSpace":
    """At the point [z; u; w]."""
    z, u = np.split(point, [model.order])
    return state_space(model, Signals.of(model, outputs), jacobian(model, z, u), z)


def own_params(model: Affine, params: Mapping[str, Any]) -> dict[str, Any]:
    """The model's parameters among python-control's `params`, which serve a whole system."""
    return {name: params[name] for name in model.parameter_names if name in params}


def nonlinear(
    model: Coefficients, outputs: str | Sequence[str] | None, name: str | None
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

    def update(t: float, z: Array, u: Array, params: Mapping[str, object]) -> Array:
        return advance(model, z, exogenous(model, u[None], own_params(model, params))[0])[:n_z]

    def output(t: float, z: Array, u: Array, params: Mapping[str, object]) -> Array:
        u = exogenous(model, u[None], own_params(model, params))[0]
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


def state_space(model: Affine, signals: Signals, M: Array, z: Array) -> "control.StateSpace":
    import control

    A, B, C, D = split(signals.system(M, z), model.order)
    states = list(numbered("z", model.order))
    inputs, outputs = signal_labels(model.u_names), signal_labels(signals.names)
    if not inputs:
        # python-control cannot build every system without inputs, so there is one with no effect.
        B, D, inputs = np.zeros((len(A), 1)), np.zeros((len(C), 1)), ["unused"]
    return control.ss(A, B, C, D, model.dt, states=states, inputs=inputs, outputs=outputs)
