"""A model to and from the plain arrays of its file."""

import itertools
import os
from dataclasses import fields as dataclass_fields
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

import matlab_bridge
from matlab_bridge import ModelFileError
from pyrolpv import __version__
from pyrolpv.data.arrays import Array
from pyrolpv.data.names import Numbered, numbered
from pyrolpv.errors import OptionError
from pyrolpv.model import simulation
from pyrolpv.model.network import Network
from pyrolpv.model.parameters import Parameters
from pyrolpv.model.projection import Projection
from pyrolpv.model.record import Stage, Training
from pyrolpv.model.structure import Structure

_SELFTEST_STEPS = 40
_SELFTEST_ENTRIES = 20
_MOST_CHECKED_VARIABLES = 8
_Model = TypeVar("_Model", bound=Parameters)


def save(model: Parameters, path: str | os.PathLike[str]) -> Path:
    if fault := _false_claim(model):
        raise ModelFileError(f"Cannot save the model as {path}: {fault}.")
    return matlab_bridge.write_model(path, _to_fields(model))


def export(model: Parameters, path: str | os.PathLike[str]) -> Path:
    written = save(model, path)
    matlab_bridge.copy_package(written.parent)
    return written


def load(kind: type[_Model], path: str | os.PathLike[str]) -> _Model:
    try:
        model = _from_fields(kind, matlab_bridge.read_model(path))
    except OptionError as error:
        raise ModelFileError(f"Cannot load {path}: its structure is invalid. {error}") from None
    if fault := _false_claim(model):
        raise ModelFileError(f"Cannot load {path}: {fault}.")
    return model


def _members(part: Any) -> dict[str, Any]:
    return {field.name: getattr(part, field.name) for field in dataclass_fields(part)}


def _to_fields(model: Parameters) -> dict[str, Any]:
    sizes = {
        "written_by": f"pyrolpv {__version__}",
        "dt": model.dt,
        "n_z": model.order,
        "n_p": model.n_scheduling,
        "n_u": model.n_inputs,
        "n_y": model.n_outputs,
        "n_x": model.n_states,
    }
    fields = sizes | _members(model)
    fields |= _members(fields.pop("projection"))
    for name in ("scheduling_map", "encoder", "decoder", "structure"):
        fields[name] = fields[name] and _members(fields[name])
    training = model.training
    return fields | {
        "M": np.moveaxis(model.M, 0, 2),
        "x_names": () if model.x_names == Numbered("x", model.n_states) else tuple(model.x_names),
        "u_names": tuple(model.u_names),
        "y_names": tuple(model.y_names),
        "training": _members(training) | {"stages": tuple(map(_members, training.stages))},
        "selftest": _selftest(model),
    }


def _from_fields(model: type[_Model], fields: dict[str, Any]) -> _Model:
    def build(kind: type, **parts: Any) -> Any:
        values = fields | parts
        return kind(**{field.name: values[field.name] for field in dataclass_fields(kind)})

    def network(name: str) -> Network | None:
        return fields[name] and Network(**fields[name])

    training = fields["training"]
    stages = tuple(Stage(**stage) for stage in training["stages"])
    return build(
        model,
        M=np.moveaxis(fields["M"], 2, 0),
        scheduling_map=network("scheduling_map"),
        projection=build(Projection, encoder=network("encoder"), decoder=network("decoder")),
        x_names=fields["x_names"] or numbered("x", fields["n_x"]),
        structure=Structure(**fields["structure"]),
        training=Training(**training | {"stages": stages}),
    )


def _selftest(model: Parameters) -> dict[str, Array]:
    """A short run in the middle of the training range, and its start decoded and encoded again."""

    def waves(bounds: Array, count: int) -> Array:
        phases = np.outer(np.arange(1, count + 1), 0.3 * np.sqrt(np.arange(2, len(bounds) + 2)))
        return bounds.mean(axis=1) + 0.25 * np.ptp(bounds, axis=1) * np.sin(phases)

    z0 = waves(model.z_range, 1)[0]
    run = simulation.run(model, waves(model.u_range, _SELFTEST_STEPS), z0)
    steps = _SELFTEST_STEPS if run.diverged_at is None else max(run.diverged_at - 1, 1)
    s = model.projection.decode(z0)
    entries = np.unique(np.linspace(0, len(s) - 1, _SELFTEST_ENTRIES).round().astype(int))
    return {
        "u": run.u[:steps],
        "y": run.y[:steps],
        "z": run.z[: steps + 1],
        "p": run.p[:steps],
        "s_entries": entries + 1.0,
        "s_decoded": s[entries],
        "z_encoded": model.projection.encode(s),
    }


def _false_claim(model: Parameters) -> str | None:
    """What `structure` or `lyapunov` promises and the numbers do not keep, as after an edit."""
    n_z, n_p, structure = model.order, model.n_scheduling, model.structure
    if model.M[~structure.free_entries(n_p, n_z, model.n_inputs, model.n_outputs)].any():
        return "M has entries that its structure fixes at zero. Edit the structure too"
    if n_p:
        try:
            used = structure.scheduling_inputs(n_z, model.u_names)
        except OptionError as error:
            return f"its structure is invalid. {str(error).rstrip('.')}"
        if model.scheduling_map.weights[0][:, ~used].any():
            return "the scheduling map uses more than structure.schedule_on. Edit the structure too"
    if model.lyapunov is not None and not _certifies(model, model.lyapunov):
        return "lyapunov does not prove this model stable on p_range. After an edit, empty it"
    return None


def _certifies(model: Parameters, P: Array) -> bool:
    """Whether no A(p) expands the norm of P at the box's vertices, or at 256 of many."""
    n_p = model.n_scheduling
    if n_p <= _MOST_CHECKED_VARIABLES:
        upper = np.array(list(itertools.product((False, True), repeat=n_p)), dtype=bool)
    else:
        upper = np.random.default_rng(0).random((2**_MOST_CHECKED_VARIABLES, n_p)) < 0.5
    A = model.matrices(np.where(upper, model.p_range[:, 1], model.p_range[:, 0]))[0]
    try:
        root = np.linalg.cholesky((P + P.T) / 2).T
    except np.linalg.LinAlgError:
        return False
    return bool(np.linalg.norm(root @ A @ np.linalg.inv(root), 2, axis=(1, 2)).max() < 1 + 1e-6)
