"""Observers and controllers for models that need no training."""

from dataclasses import replace
from functools import cache
from unittest import mock

import numpy as np
import pytest
from factories import random_data, random_model, random_network, slowed
from known_models import cart_and_pole, with_parameters

from pyrolpv import Dataset, FitWarning, analysis, design
from pyrolpv.model import systems

KINDS = {
    "single": ({"n_z": 2}, {"limits": (-0.9, 0.05)}),
    "mimo": (
        {"n_z": 2, "n_u": 2, "n_y": 3, "hidden": (4, 3), "activation": "softplus"},
        {"outputs": ["y3", "y1"]},
    ),
    "linear": ({"n_z": 1, "n_p": 0, "hidden": ()}, {}),
}
#: These have no certificate, and their observers estimate loads.
TUNED = ["small_form", "unstable"]


def with_noise(data, std, seed=0):
    y = data.y + std * np.random.default_rng(seed).normal(size=data.y.shape)
    return Dataset(x=data.x, u=data.u if data.n_inputs else None, y=y, dt=data.dt)


def plant_and_data(**sizes):
    model = slowed(random_model(1, **sizes))
    if model.n_inputs == 2:
        # Each input mainly moves its own output, so that both can be tracked with ease.
        M = model.M.copy()
        M[0, :, 2:], M[0, 2:, :2] = 0.2 * np.eye(5, 2), [[1, 0], [1, 1], [0.3, 1]]
        model = replace(model, M=M)
    return model, with_noise(random_data(model, steps=200), 0.02)


@cache
def controller_of(kind):
    if kind in TUNED:
        return tuned_controller(kind)
    sizes, options = KINDS[kind]
    model, data = plant_and_data(**sizes)
    observer = replace(design.observer(model, data), process_noise=1e-4 * np.eye(model.order))
    n_p = min(model.n_scheduling, 1)
    return design.output_feedback(
        model, data, bandwidth=1, n_scheduling=n_p, observer=observer, **options
    )


def tuned_controller(kind):
    if kind == "unstable":
        model, data = cart_and_pole()
        options, loads = {"outputs": "cart"}, True
    else:
        model = slowed(random_model(1, n_z=7, n_x=9, n_u=3, n_y=2))
        M = model.M.copy()
        M[0, 0, 0], M[0, 7, 0], M[0, 0, 7:9] = 1.0, 1.0, 0.3
        model = replace(model, M=M * np.r_[1, 0.3, 0.3][:, None, None])
        data = with_noise(random_data(model, steps=200), 0.02)
        options, loads = {"outputs": "y1", "disturbances": "u2", "limits": (-2, 2)}, "u1"
        options["n_scheduling"] = 2
    observer = design.observer(model, data, loads=loads)
    with pytest.warns(FitWarning, match="no certificate"), without_cvxpy():
        return design.output_feedback(model, data, bandwidth=1, observer=observer, **options)


def scheduled_along(names, *, looks_ahead=False, **sizes):
    """A controller with all options, for a model with two parameters. Empty `names` give J's form.

    Its gains are only small, and not designed: C has to equal Python whatever they are.
    """
    plain, rng = slowed(random_model(1, n_z=2, n_u=5, n_y=2, **sizes)), np.random.default_rng(0)
    model, run = with_parameters(plain, "mass", "speed"), random_data(plain)
    parameters = {"mass": run.u[:, 3], "speed": run.u[:, 4]}
    data = Dataset(
        x=run.x, u=run.u[:, :3], y=with_noise(run, 0.05).y, dt=run.dt, parameters=parameters
    )
    form = analysis.velocity_form(model, data, 2)
    if names:
        # The narrow ranges cut some of the signals.
        values = replace(form, along=names)._along.values(form.points)
        form = replace(
            form,
            along=names,
            along_range=np.quantile(values, [0.1, 0.9], axis=0).T,
            along_map=random_network(rng, (len(names), 9, 2)),
        )
    K, F = (0.1 * rng.normal(size=(3, 5, columns)) for columns in (4, 7))
    # The disturbance, u2, is not moved, and u1 is moved hard.
    K[:, 3] = F[:, 3] = 0
    F[0, 2, 0] = 0.5
    return design.Controller(
        form=form,
        observer=design.observer(model, data, loads="u1"),
        K=K,
        F=F,
        smoothing=0.6,
        correction=0.3 * rng.normal(size=(2, 3)),
        limits=[[-0.6, 0.5], [-np.inf, np.inf], [-2, 2]],
        rate_limits=[[-0.3, 0.2], [-np.inf, np.inf], [-np.inf, 0.4]],
        disturbances=["u2"],
        looks_ahead=looks_ahead,
        bandwidth=1.0,
        bound=np.inf,
    )


def without_cvxpy():
    return mock.patch("pyrolpv.analysis.certificates.solver", side_effect=ImportError("No cvxpy."))


def closed(model, loop, z, references, spoil=lambda k, y: y, disturbances=None):
    """The inputs and the true outputs of the loop around the model."""
    log, places = [], [model.u_names.index(name) for name in loop.controller.disturbances]
    for k, reference in enumerate(references):
        u = loop.u.copy()
        u[places] = u[places] if disturbances is None else disturbances[k]
        z, y = np.split(systems.advance(model, z, u), [model.order])
        log.append(
            (loop.step(reference=reference, y=spoil(k, y.copy()), disturbances=u[places]), y)
        )
    return map(np.array, zip(*log, strict=True))
