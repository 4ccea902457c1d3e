"""States and inputs that are constant in each experiment, and differ between them.

They are operating parameters that were not given as such. The model is made to keep such a state
exactly, so that neither a trim nor a controller can take it for something to move.
"""

from dataclasses import replace

import numpy as np

from pyrolpv.data.arrays import Array, Indices
from pyrolpv.data.dataset import Dataset
from pyrolpv.model.affine import half_range
from pyrolpv.model.model import Model

#: A constant signal moves by less than this share of its spread between experiments, noise and all.
_STILL = 0.05
#: Below this share it is rounding. Above, the means of its blocks have to be those of white noise.
_ROUNDING, _BLOCKS, _OF_WHITE = 1e-5, 4, 4.0
#: Only so many channels are read in full, and named.
_MOST_CHANNELS, _MOST_NAMED = 32, 6


def constant_states(data: Dataset) -> Indices:
    """Their columns. An x on disk is not searched, since that would cost a pass over it."""
    x = [record.x for record in data.experiments if isinstance(record.x, np.ndarray)]
    return _constant(x if len(x) == len(data.experiments) else [])


def cautions(data: Dataset) -> list[str]:
    """The warnings. `data` has its parameters among its inputs."""
    n_u = data.n_inputs - data._parameters_in_u
    inputs = _constant([record.u[:, :n_u] for record in data.experiments])
    found = []
    for noun, key, columns in (("state", "x", constant_states(data)), ("input", "u", inputs)):
        if len(columns):
            names = [getattr(data, f"{key}_names")[i] for i in columns[:_MOST_NAMED].tolist()]
            listed = ", ".join(names) + (", ..." if len(columns) > _MOST_NAMED else "")
            subject = f"{noun} {listed} is" if len(names) == 1 else f"{noun}s {listed} are"
            found.append(
                f"The {subject} constant in each experiment, and not the same in all. What no "
                f"controller can move, such as a mass, belongs in parameters and not in {key}: "
                f"Dataset(..., parameters={{{names[0]!r}: values}})."
            )
    return found


def _constant(records: list[Array]) -> Indices:
    records = [record for record in records if len(record) >= 2 * _BLOCKS]
    if len(records) < 2:
        return np.empty(0, dtype=np.int64)
    # Three rows of each record rule out nearly all channels.
    glimpses = np.array([record[[0, len(record) // 2, -1]] for record in records], dtype=float)
    with np.errstate(all="ignore"):
        moves = np.ptp(glimpses, axis=1).mean(axis=0) / glimpses[:, 0].std(axis=0)
        varies = np.ptp(glimpses[:, 0], axis=0) > 1e-9 * np.abs(glimpses[:, 0]).max(axis=0)
    columns = np.flatnonzero(varies & (moves < 4 * _STILL))[:_MOST_CHANNELS]
    parts = [np.asarray(record[:, columns], dtype=float) for record in records]
    between = np.var([part.mean(axis=0) for part in parts], axis=0)
    within = np.mean([part.var(axis=0) for part in parts], axis=0)
    slow, white = np.mean([_block_variances(part) for part in parts], axis=0)
    is_noise = (within < _ROUNDING**2 * between) | (slow < _OF_WHITE * white)
    return columns[(within < _STILL**2 * between) & is_noise]


def _block_variances(part: Array) -> tuple[Array, Array]:
    """The variance of the blocks' means, and what white noise of the same roughness would give."""
    means = [block.mean(axis=0) for block in np.array_split(part, _BLOCKS)]
    white = np.mean(np.diff(part, axis=0) ** 2, axis=0) / 2 * _BLOCKS / len(part)
    return np.var(means, axis=0, ddof=1), white


def keeping(model: Model, states: Indices, z: Array, spans: Indices) -> Model:
    """The model in which those `states` cannot change, as far as its z holds them.

    `z` is the training data, and `spans` the first row and the steps of each experiment.
    """
    projection, n_z = model.projection, model.order
    if projection.decoder is not None or model.lyapunov is not None:
        return model
    scale, kept = half_range(model.z_range), list[int]()
    for i in states.tolist():
        runs = [z[first : first + steps + 1] @ projection.Q[i] for first, steps in spans]
        within, between = np.mean([run.var() for run in runs]), np.var([run.mean() for run in runs])
        rows = projection.Q[[*kept, i]] * scale
        if within < _STILL**2 * between and len(rows) < n_z:
            sizes = np.linalg.svd(rows / np.linalg.norm(rows, axis=1)[:, None], compute_uv=False)
            kept += [i] if sizes[-1] > _STILL else []
    if not kept:
        return model
    # Each step is taken back along the directions in which z moves with these states alone.
    rows = projection.Q[kept]
    directions = projection.W.reshape(model.lags, -1, n_z)[:, kept].sum(axis=0).T
    undone = directions @ np.linalg.solve(rows @ directions, rows)
    terms = model._terms.copy()
    terms[:, :n_z] -= undone @ terms[:, :n_z]
    terms[0, :n_z, :n_z] += undone
    M, by_parameters = np.split(terms, [model.M.shape[2]], axis=2)
    z_offset = model.z_offset - undone @ model.z_offset
    return replace(model, M=M, parameter_terms=by_parameters, z_offset=z_offset)
