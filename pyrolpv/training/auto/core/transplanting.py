"""A fitted `Model` as a candidate on other samples: the way back from `assembling`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyrolpv.data.arrays import thinned
from pyrolpv.model.model import Model
from pyrolpv.training.auto.core import predictors, starts, truncation
from pyrolpv.training.auto.core.candidate import Candidate
from pyrolpv.training.auto.reducing.reduction import at_order
from pyrolpv.training.auto.reducing.training_set import TrainingSet


def transplanted(model: Model, views: Sequence[TrainingSet], start: str) -> Candidate:
    """Its dynamics are kept exactly, and its maps as nearly as the coordinates allow.

    Args:
        start: The name of its first model, which tells its weighting of the states.
    """
    choices = at_order(views, model.order)
    named = [view for view in choices if start.endswith(f" {view.coordinates.name} states")]
    samples = (named or choices)[0]
    task, n_z = samples.task, model.order
    centre = np.r_[model.u_offset, model.parameter_offset]
    # The scheduled terms multiply z and u, so the origins of both have to stay where they are.
    samples = samples.with_input_centre(centre)
    rows = thinned(task.samples.steps, 10_000)
    z = task.samples.encode(model.projection)[rows]
    n_c = starts.mapped_coordinates(samples, n_z)
    samples, encoder = samples.with_encoder_of(samples.c[rows, :n_c], z, np.ones(len(z)))
    decoder = np.linalg.lstsq(z, samples.c[rows, :n_c])[0].T

    u, y = samples.u_scaling, samples.y_scaling
    outputs, inputs = (np.r_[np.ones(n_z, dtype=bool), signal.live] for signal in (y, u))
    out_scale, in_scale = np.r_[np.ones(n_z), y.scale], np.r_[np.ones(n_z), u.scale]
    terms = np.concatenate([model.M, model.parameter_terms], axis=2) * in_scale / out_scale[:, None]
    terms[0, :n_z, :n_z] -= np.eye(n_z)
    constant, *varying = terms[:, outputs][:, :, inputs]
    offset = (np.r_[model.z_offset, model.y_offset - y.centre] / out_scale)[outputs]
    found = Candidate(
        name=start,
        samples=samples,
        M=np.column_stack([constant, offset, *varying]),
        encoder=(encoder,),
        decoder=(decoder,),
        step=np.ones(n_z),
    )
    if model.n_scheduling:
        layers = model.scheduling_map.layers(np.r_[np.zeros(n_z), centre], in_scale)
        layers[0] = layers[0][:, np.r_[inputs, True]]
        same = np.eye(model.n_scheduling)
        found = replace(found, scheduling=tuple(layers))
        found = truncation.with_variables(found, 0 * same[0], same, same)
    sizes = np.sqrt(np.mean(z**2, axis=0)) + 1e-300
    found = truncation.with_states(found, np.diag(1 / sizes), np.diag(sizes))
    found = replace(found, M=found.M * starts.free_entries(samples, n_z, found.n_p))
    rng = np.random.default_rng(task.seed)
    found = starts.with_more_neurons(starts.widened(found, found.n_p, rng), rng)
    return predictors.with_noise_model(found) if task.predicts else found
