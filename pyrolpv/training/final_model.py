"""From what a method learned to a finished model."""

from dataclasses import dataclass

import numpy as np

from pyrolpv.data.arrays import Array
from pyrolpv.model import box
from pyrolpv.model.affine import bounds_of
from pyrolpv.model.model import Model
from pyrolpv.model.network import Network
from pyrolpv.model.projection import Projection
from pyrolpv.model.record import Training
from pyrolpv.training import constant_signals
from pyrolpv.training.task import Task


@dataclass(frozen=True, eq=False, kw_only=True)
class Dynamics:
    """The LPV part of a model in physical units, with p in whatever coordinates training left.

    Attributes:
        offset: (n_z+n_y,) z_offset and y_offset.
        box_axes, lyapunov: The axes of the box on which stability was certified, and the proof.
    """

    M: Array
    offset: Array
    u_offset: Array
    scheduling_map: Network
    box_axes: Array | None = None
    lyapunov: Array | None = None


def no_scheduling(n_inputs: int) -> Network:
    """The scheduling map of a linear model."""
    return Network.plain((np.empty((0, n_inputs)),), (np.empty(0),), ("linear",))


def assemble(
    task: Task, projection: Projection, z: Array, dynamics: Dynamics, training: Training
) -> Model:
    """The model, with p changed exactly so that the training data, z (R, n_z), fills [-1, 1]."""
    samples, data, n_z = task.samples, task.data, projection.order
    M, network = dynamics.M, dynamics.scheduling_map
    rows = np.flatnonzero(samples.measured)
    parts = np.array_split(rows, 1 + len(rows) // 100_000)
    p = np.vstack([network(np.hstack([z[part], samples.u[part]])) for part in parts])
    if p.shape[1]:
        axes = box.tight_axes(p) if dynamics.box_axes is None else dynamics.box_axes
        T, centre = box.to_unit_box(p, axes)
        M, network, p = (
            box.rescheduled(M, T, centre),
            network.then(T, -T @ centre),
            (p - centre) @ T.T,
        )
    successive = np.isin(rows[:-1], samples.steps) & (np.diff(rows) == 1)
    n_u, bounds = data.n_inputs - data._parameters_in_u, bounds_of(samples.u)
    model = Model(
        M=M[..., : n_z + n_u],
        parameter_terms=M[..., n_z + n_u :],
        z_offset=dynamics.offset[:n_z],
        y_offset=dynamics.offset[n_z:],
        u_offset=dynamics.u_offset[:n_u],
        parameter_offset=dynamics.u_offset[n_u:],
        scheduling_map=network,
        projection=projection,
        dt=data.dt or 1.0,
        x_names=data.x_names,
        u_names=data.u_names[:n_u],
        parameter_names=data.u_names[n_u:],
        y_names=data.y_names,
        p_range=np.tile([-1.0, 1.0], (p.shape[1], 1)),
        p_rate=box.rates(p, successive),
        p_samples=p[box.kept_samples(p, task.seed)].clip(-1, 1),
        z_range=bounds_of(z),
        u_range=bounds[:n_u],
        parameter_range=bounds[n_u:],
        structure=task.structure,
        lyapunov=dynamics.lyapunov,
        training=training,
    )
    return constant_signals.keeping(model, constant_signals.constant_states(data), z, samples.spans)
