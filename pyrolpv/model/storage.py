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
from pyrolpv.model.affine import Affine, at
from pyrolpv.model.along import Along
from pyrolpv.model.coefficients import Coefficients
from pyrolpv.model.network import Network
from pyrolpv.model.projection import Projection
from pyrolpv.model.record import Stage, Training
from pyrolpv.model.signals import Signals
from pyrolpv.model.structure import Structure

_SELFTEST_STEPS = 40
_SELFTEST_ENTRIES = 20
_MOST_CHECKED_VARIABLES = 8
# A velocity form's own attributes. The file has the first ones with a term on each page.
_PAGES = ("M", "p_weights")
_FORM = (
    "y_names", "p_offset", "p_range", "p_rate", "p_samples", "p_vertices", "points", "errors",
    "order_errors", "bandwidth", "weight_terms", "bode_error", "along", "along_range",
)  # fmt: skip
_MAPS = ("along_map", "trim_map")
_Model = TypeVar("_Model", bound=Coefficients)


def write(path: str | os.PathLike[str], model: Coefficients, fields: dict[str, Any]) -> Path:
    """Write `fields`, which are those of `model` or hold them."""
    if fault := _false_claim(model):
        raise ModelFileError(f"Cannot save the model as {path}: {fault}.")
    return matlab_bridge.write_model(path, fields)


def with_package(written: Path) -> Path:
    """Put +pyrolpv beside that file."""
    matlab_bridge.copy_package(written.parent)
    return written


def model_from(kind: type[_Model], fields: dict[str, Any], path: object) -> _Model:
    """The model that `fields`, read from `path`, describe."""
    try:
        model = _from_fields(kind, fields)
    except OptionError as error:
        raise ModelFileError(f"Cannot load {path}: its structure is invalid. {error}") from None
    if fault := _false_claim(model):
        raise ModelFileError(f"Cannot load {path}: {fault}.")
    return model


def form_from(model: Coefficients, fields: dict[str, Any], path: object) -> dict[str, Any]:
    """A velocity form's own attributes."""
    try:
        Signals.of(model, fields["y_names"] or None)
    except OptionError as error:
        raise ModelFileError(f"Cannot load {path}: y_names are not the model's. {error}") from None
    try:
        Along.of(model, fields["along"])
    except OptionError as error:
        raise ModelFileError(f"Cannot load {path}: along is not of the model. {error}") from None
    pages = {name: np.moveaxis(fields[name], 2, 0) for name in _PAGES}
    maps = {name: fields[name] and Network(**fields[name]) for name in _MAPS}
    return {name: fields[name] for name in _FORM} | pages | maps


def form_fields(form: Affine, model: dict[str, Any]) -> dict[str, Any]:
    shared = "written_by", "dt", "n_u", "u_names", "u_range"
    fields = {"form": "velocity"} | {name: model[name] for name in shared}
    fields |= {"n_z": form.order, "n_p": form.n_scheduling, "n_y": form.n_outputs}
    fields |= {"z_range": form.z_range}
    fields |= {name: np.moveaxis(getattr(form, name), 0, 2) for name in _PAGES}
    fields |= {name: getattr(form, name) for name in _FORM}
    fields |= {name: getattr(form, name) and _members(getattr(form, name)) for name in _MAPS}
    # Increments of the size of the inputs, along some of the data's scheduling values.
    p, z = form.p_samples[:_SELFTEST_STEPS], [np.ptp(form.z_range, axis=1) / 8]
    u, y = _waves(form.u_range, len(p)) - form.u_range.mean(axis=1), []
    for M, inputs in zip(at(form.M, p), u, strict=True):
        after = M @ np.r_[z[-1], inputs]
        z.append(after[: form.order])
        y.append(after[form.order :])
    selftest = {"u": u, "y": np.array(y), "z": np.array(z), "p": p}
    return fields | {"selftest": selftest, "model": model}


def _members(part: Any) -> dict[str, Any]:
    return {field.name: getattr(part, field.name) for field in dataclass_fields(part)}


def model_fields(model: Coefficients) -> dict[str, Any]:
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
        fields[name] = None if fields[name] is None else _members(fields[name])
    training = model.training
    return fields | {
        "M": np.moveaxis(model.M, 0, 2),
        "parameter_terms": np.moveaxis(model.parameter_terms, 0, 2),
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
        return None if fields[name] is None else Network(**fields[name])

    training = fields["training"]
    stages = tuple(Stage(**stage) for stage in training["stages"])
    return build(
        model,
        M=np.moveaxis(fields["M"], 2, 0),
        parameter_terms=np.moveaxis(fields["parameter_terms"], 2, 0),
        scheduling_map=network("scheduling_map"),
        projection=build(Projection, encoder=network("encoder"), decoder=network("decoder")),
        x_names=fields["x_names"] or numbered("x", fields["n_x"]),
        structure=Structure(**fields["structure"]),
        training=Training(**training | {"stages": stages}),
    )


def _waves(bounds: Array, count: int) -> Array:
    phases = np.outer(np.arange(1, count + 1), 0.3 * np.sqrt(np.arange(2, len(bounds) + 2)))
    return bounds.mean(axis=1) + 0.25 * np.ptp(bounds, axis=1) * np.sin(phases)


def _selftest(model: Coefficients) -> dict[str, Array]:
    """A short run in the middle of the training range, and its start decoded and encoded again."""
    z0 = _waves(model.z_range, 1)[0]
    run = simulation.run(model, _waves(model._exogenous_range, _SELFTEST_STEPS), z0)
    steps = _SELFTEST_STEPS if run.diverged_at is None else max(run.diverged_at - 1, 1)
    s = model.projection.decode(z0)
    entries = np.unique(np.linspace(0, len(s) - 1, _SELFTEST_ENTRIES).round().astype(int))
    return {
        "u": run.u[:steps],
        "parameters": run.parameters[:steps],
        "y": run.y[:steps],
        "z": run.z[: steps + 1],
        "p": run.p[:steps],
        "s_entries": entries + 1.0,
        "s_decoded": s[entries],
        "z_encoded": model.projection.encode(s),
    }


def _false_claim(model: Coefficients) -> str | None:
    """What `structure` or `lyapunov` promises and the numbers do not keep, as after an edit."""
    n_z, n_p, structure = model.order, model.n_scheduling, model.structure
    if model.M[~structure.free_entries(n_p, n_z, model.n_inputs, model.n_outputs)].any():
        return "M has entries that its structure fixes at zero. Edit the structure too"
    if n_p:
        try:
            names = (*model.u_names, *model.parameter_names)
            used = structure.scheduling_inputs(n_z, names, len(model.parameter_names))
        except OptionError as error:
            return f"its structure is invalid. {str(error).rstrip('.')}"
        if model.scheduling_map.weights[0][:, ~used].any():
            return "the scheduling map uses more than structure.schedule_on. Edit the structure too"
    if model.lyapunov is not None and not _certifies(model, model.lyapunov):
        return "lyapunov does not prove this model stable on p_range. After an edit, empty it"
    return None


def _certifies(model: Coefficients, P: Array) -> bool:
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
