"""The model as a CasADi function."""

from typing import Any

import numpy as np

from pyrolpv.errors import require
from pyrolpv.model.coefficients import Coefficients


def function(model: Coefficients) -> Any:
    """See `Model.to_casadi`."""
    ca, net = require("casadi", "casadi", "A symbolic model"), model.scheduling_map
    # Each has the same slope as its twin in `network`, also at zero.
    activations = {
        "linear": lambda a: a,
        "tanh": ca.tanh,
        "relu": lambda a: a * (a > 0),
        "sigmoid": lambda a: 0.5 + 0.5 * ca.tanh(0.5 * a),
        "softplus": lambda a: ca.fmax(a, 0) + ca.log1p(ca.exp(-ca.fabs(a))),
    }

    def constant(values: Any) -> Any:
        return ca.DM(values if values.ndim > 1 else values[:, None])

    z, u = ca.SX.sym("z", model.order), ca.SX.sym("u", model.n_inputs)
    w, p = ca.SX.sym("parameters", len(model.parameter_names)), ca.SX(0, 1)
    if model.n_scheduling:
        h = (ca.vertcat(z, u, w) - constant(net.input_offset)) / constant(net.input_scale)
        for weight, bias, name in zip(net.weights, net.biases, net.activations, strict=True):
            h = activations[name](constant(weight) @ h + constant(bias))
        p = constant(net.output_offset) + constant(net.output_scale) * h
    v = ca.vertcat(z, u, w) - constant(np.r_[np.zeros(model.order), model._exogenous_offset])
    after = constant(model._terms[0]) @ v + constant(np.r_[model.z_offset, model.y_offset])
    for i, term in enumerate(model._terms[1:]):
        after += p[i] * (constant(term) @ v)
    results = [*ca.vertsplit(after, [0, model.order, model.order + model.n_outputs]), p]
    arguments = {"z": z, "u": u} | ({"parameters": w} if model.parameter_names else {})
    return ca.Function("step", [*arguments.values()], results, [*arguments], ["z_next", "y", "p"])
