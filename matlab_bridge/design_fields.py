"""The checked fields of a velocity form, an observer and a controller."""

import numpy as np

from matlab_bridge.model_fields import (
    affine_terms,
    names_in,
    network_in,
    replayed_parameters,
    run_in,
)
from matlab_bridge.structs import Fields, Struct, upgraded


def _noise(file: Struct, model: Fields) -> Fields:
    n_u, n_y = model["n_u"], model["n_y"]
    file = upgraded(file, 3, load_noise=np.zeros(n_u), y_spread=np.full(n_y, np.inf))
    loads, spread = file.array("load_noise", n_u), file.array("y_spread", n_y, finite=False)
    if (loads < 0).any():
        raise file.fault("load_noise", "must not be negative")
    if not (spread > 0).all():
        raise file.fault("y_spread", "must be positive")
    n_z, variances = model["n_z"], file.array("sensor_noise", model["n_y"])
    if not (variances.size and (variances > 0).all()):
        raise file.fault("sensor_noise", "must be positive, for at least one output")
    return {
        "process_noise": file.covariance("process_noise", n_z),
        "sensor_noise": variances,
        "z_mean": file.array("z_mean", n_z),
        "z_covariance": file.covariance("z_covariance", n_z),
        "load_noise": loads,
        "y_spread": spread,
    }


def observer_in(file: Struct, model: Fields) -> Fields:
    test = file.struct("selftest")
    z = test.array("z", None, model["n_z"], finite=False)
    u, y = (
        test.array("u", len(z), model["n_u"]),
        test.array("y", len(z), model["n_y"], finite=False),
    )
    parameters = replayed_parameters(test, len(z), model)
    return _noise(file, model) | {"selftest": {"u": u, "y": y, "z": z, "parameters": parameters}}


def controller_in(file: Struct, model: Fields) -> Fields:
    form, test = velocity_form_in(file.struct("velocity"), model), file.struct("selftest")
    n_u, n_y, n_f = model["n_u"], model["n_y"], len(form["y_names"])
    if not set(form["y_names"]) <= set(model["y_names"]):
        raise file.fault("velocity.y_names", "must be outputs of the model")
    correction, limits = file.array("correction", None, n_u), file.bounds("limits", n_u, False)
    if np.isnan(limits).any():
        raise file.fault("limits", "holds NaN")
    n, u, weights = len(correction), test.array("u", None, n_u), Struct({})
    if not file.absent("weights"):
        weights = file.struct("weights")
    n_e, n_terms = len(test.array("reference", None)), len(form["p_offset"]) + 1
    if not 0 < n_e <= n_f:
        raise test.fault("reference", f"must have from 1 to {n_f} entries")
    shape = n + n_u, n_e + n_f + n_u, n_terms
    file = upgraded(file, 3, F=np.zeros(shape), disturbances=(), looks_ahead=False)
    file = upgraded(file, 4, rate_limits=np.tile([-np.inf, np.inf], (n_u, 1)))
    rates, bandwidth = file.bounds("rate_limits", n_u, False), file.array("bandwidth", None)
    if not ((rates[:, 0] < 0) & (rates[:, 1] > 0)).all():
        raise file.fault("rate_limits", "must have a negative and a positive bound for each input")
    if len(bandwidth) not in (1, n_e):
        raise file.fault("bandwidth", f"must have one entry, or {n_e}")
    disturbances, bound = file.texts("disturbances"), float(file.array("bound", finite=False))
    if len(set(disturbances) & set(model["u_names"])) < len(disturbances):
        raise file.fault("disturbances", "must be distinct inputs of the model")
    if np.isnan(bound):
        raise file.fault("bound", "holds NaN")
    return _noise(file, model) | {
        "bandwidth": bandwidth if len(bandwidth) > 1 else float(bandwidth[0]),
        "smoothing": float(file.array("smoothing")),
        "rate_limits": rates,
        "bound": bound,
        "velocity": form,
        "K": file.array("K", n + n_u, n + n_e, n_terms),
        "F": file.array("F", *shape),
        "disturbances": disturbances,
        "looks_ahead": file.flag("looks_ahead"),
        "correction": correction,
        "limits": limits,
        "weights": {name: float(weights.array(name)) for name in weights.values},
        "selftest": {
            "u0": test.array("u0", n_u),
            "y0": test.array("y0", n_y),
            "reference": test.array("reference", n_e),
            "y": test.array("y", len(u), n_y, finite=False),
            "u": u,
            "parameters": replayed_parameters(test, len(u), model),
        },
    }


def velocity_form_in(file: Struct, model: Fields) -> Fields:
    file = upgraded(file, 3, p_vertices=None, order_errors=None, bandwidth=None)
    file = upgraded(file, 4, bode_error=None, along=(), along_range=None)
    n_z, n_u, n_p, n_y = model["n_z"], model["n_u"], file.whole("n_p", 0), file.whole("n_y", 0)
    order = file.whole("n_z", 1)
    if order > n_z:
        raise file.fault("n_z", "is above model.n_z")
    file.bounds("z_range", order)
    shared = ["dt", "n_u", "u_range"] if order < n_z else ["dt", "n_u", "u_range", "z_range"]
    for name in shared:
        if not np.array_equal(file.array(name, *np.shape(model[name])), model[name]):
            raise file.fault(name, f"differs from model.{name}")
    if file.texts("u_names") != model["u_names"]:
        raise file.fault("u_names", "differs from model.u_names")
    points = file.array("points", None, n_z + n_u + len(model["parameter_names"]))
    errors, along = file.array("errors", None, finite=False), file.texts("along")
    if along and (missing := [name for name in model["parameter_names"] if name not in along]):
        raise file.fault("along", f"lacks the parameter {missing[0]}")
    if not len(points):
        raise file.fault("points", "is empty")
    if len(errors) <= n_p:
        raise file.fault("errors", f"must have at least {n_p + 1} entries")
    if not np.isfinite(errors[n_p]):
        raise file.fault("errors", "holds NaN or infinity")
    bandwidth = None if file.absent("bandwidth") else float(file.array("bandwidth"))
    table = None
    if not file.absent("order_errors"):
        table = file.array("order_errors", n_z, len(errors), finite=False)
    weight = None
    if "weight_terms" in file.values and not file.absent("weight_terms"):
        weight = file.array("weight_terms", 2, None)
        if weight[1, 0] != 1:
            raise file.fault("weight_terms", "must have a denominator that starts with 1")
    if model["n_y"] and not n_y:
        raise file.fault("n_y", "is 0, but the model has outputs")
    return {
        "y_names": names_in(file, "y_names", n_y),
        "M": affine_terms(file, order, n_p, n_u, n_y),
        "p_weights": file.array("p_weights", n_z + n_y, n_z + n_u, n_p),
        "p_offset": file.array("p_offset", n_p),
        "p_range": file.bounds("p_range", n_p),
        "p_rate": file.bounds("p_rate", n_p, finite=False),
        "p_samples": file.array("p_samples", len(points), n_p),
        "points": points,
        "p_vertices": file.array("p_vertices", None, n_p),
        "errors": errors,
        "order_errors": table,
        "bandwidth": bandwidth,
        "weight_terms": weight,
        "bode_error": None if file.absent("bode_error") else float(file.array("bode_error")),
        "along": along,
        "along_range": file.bounds("along_range", len(along)),
        "along_map": network_in(file, "along_map", len(along), n_p) if along else None,
        "trim_map": network_in(file, "trim_map", len(along), order + n_u + n_y) if along else None,
        "selftest": run_in(file.struct("selftest"), order, n_p, n_u, n_y),
    }
