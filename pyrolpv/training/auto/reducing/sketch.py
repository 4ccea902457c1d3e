"""From the full states S (R, n_s) to a few coordinates, in four passes however large they are.

1. The statistics of each entry, and Sᵀ Ω for a random Ω. Neither depends on a weighting.
2. S times that, which gives an orthonormal U (R, k) that spans the main motions.
3. F = Sᵀ U. Now S ≈ U Fᵀ, so the principal axes under any weighting follow from F alone.
4. The coordinates under every weighting at once.
"""

from typing import Any

import numpy as np

from pyrolpv.data import tiles
from pyrolpv.data.arrays import Array, thinned
from pyrolpv.data.blocks import Moments
from pyrolpv.training import pca
from pyrolpv.training.auto.reducing import scaling
from pyrolpv.training.auto.reducing.coordinates import Analyses, Coordinates
from pyrolpv.training.auto.reducing.scaling import Scaling
from pyrolpv.training.samples import Samples
from pyrolpv.training.task import Task, rank_error

# While the sketch has so few numbers it is made wider, and for a small state exact.
_CHEAP_ENTRIES, _WIDEST = 2**22, 200
_MOST_PROBES = 6
# Weights that differ by less than this factor give practically the same coordinates.
_ALIKE = 2.0
# The order of a small model, and the mean square error that shows states to be out of its reach.
_SMALL, _UNREACHABLE = 5, 0.2**2


def n_coordinates(task: Task, order: int) -> int:
    """How many coordinates the encoder and the decoder of a model can move in."""
    # Past samples are all but collinear, and the weak directions hold the derivatives.
    return max(2 * order + 10, 0 if task.counts_states else _WIDEST)


def n_columns(task: Task, order: int) -> int:
    """k."""
    sides = task.samples.width, len(task.samples.u)
    return min(max(n_coordinates(task, order), min(_CHEAP_ENTRIES // max(sides), _WIDEST)), *sides)


def sketch(
    task: Task, order: int, u: Array, y: Array, ignored: scaling.Mask
) -> tuple[list[tuple[Coordinates, Array]], scaling.Mask]:
    """Each weighting's coordinates with their values (R, r), and the entries that are noise.

    Args:
        order: The highest that will be tried.
        u, y: (R, any) normalised inputs and outputs.
        ignored: (n_s,) entries to leave out.
    """
    samples, k = task.samples, n_columns(task, order)
    random = np.random.default_rng(0).standard_normal((len(u), k if k < samples.width else 0))
    if task.offsets:
        random -= random.mean(axis=0)
    probes, n_random = _probes(samples, u, y), random.shape[1]
    moments, sums = samples.survey(np.hstack([random, probes]))
    x = Scaling.of(moments, task.offsets).without(ignored)
    weightings = _weightings(task, x, moments, _explained(sums[:, n_random:], moments))

    # The sketch has to serve every weighting, so it is made under their sum.
    mixed = np.hypot.reduce(list(weightings.values()), axis=0)[:, None]
    axes = sums[:, :n_random] if n_random else np.eye(samples.width)
    if n_random:
        axes *= mixed
        axes = pca.span(axes)
    axes *= mixed
    motions = samples.project(x.centre, axes)
    del random, sums, axes
    motions = pca.span(motions) if motions.size else motions
    factor = samples.cross(x.centre, motions)
    noise = _noise(samples, x, factor, motions, u)
    del motions

    live = x.live & ~noise
    factor[~live] = 0
    weightings = {name: _normalised(w * live, moments) for name, w in weightings.items()}
    parts = _principal(task, order, x.centre, factor, weightings, moments)
    if not parts:
        raise rank_error(1, 0, samples)
    analyses = Analyses(parts)
    values = analyses.split(samples.project(x.centre, analyses))
    return list(zip(parts, values, strict=True)), noise


def _before(samples: Samples) -> Array:
    """For each row the one before, or itself at the start of an experiment."""
    rows = np.arange(len(samples.u))
    rows[samples.steps + 1] = samples.steps
    return rows


def _probes(samples: Samples, u: Array, y: Array) -> Array:
    """Orthonormal signals (R, few) that tell how the outputs and the inputs move at each row."""
    before, y = _before(samples), y[:, :_MOST_PROBES]
    signals = [y, y[before], u[before]] if y.size else [u[before], u[before[before]]]
    return scaling.basis(np.hstack(signals))[:, :_MOST_PROBES]


def _explained(sums: Array, moments: Moments) -> Array:
    """(n_s,) the share of each entry's variance that the probes explain beyond chance."""
    share = np.einsum("sq,sq->s", sums, sums) / np.where(moments.squares, moments.squares, np.inf)
    count = moments.count - 1
    return np.clip(1 - (1 - share) * count / max(count - sums.shape[1], 1), 0, 1)


def _normalised(weights: Array, moments: Moments) -> Array:
    """Scaled so that the weighted states have a variance of one."""
    return weights / (np.linalg.norm(weights * moments.std) or 1.0)


def _weightings(task: Task, x: Scaling, moments: Moments, share: Array) -> dict[str, Array]:
    """Weights (n_s,) on the entries of s. No one choice suits every plant."""
    found, gamma = {"standardised": 1 / x.scale}, task.weights.state
    if gamma is not None:
        found["weighted"] = np.sqrt(gamma)
    elif task.counts_states:
        found["unscaled"] = np.ones(len(share))
        # In a spatial model far-off entries barely move, and standardising blows them up.
        near = share**2 / np.sqrt(1.01 - share) * x.live
        if near.any():
            found["relevant"] = np.where(near > 0.01 * near.max(), near / x.scale, 0)
    return {name: _normalised(weights * x.live, moments) for name, weights in found.items()}


def _noise(samples: Samples, x: Scaling, factor: Array, motions: Array, u: Array) -> scaling.Mask:
    """The suspect entries that the state and the input before them do not predict."""
    if not x.suspect.any():
        return x.suspect
    rows = thinned(samples.steps)
    regressors = scaling.basis(scaling.with_products([motions[rows], u[rows]]))
    ahead = motions[rows + 1] - motions[rows + 1].mean(axis=0)
    whole, left = (
        np.einsum("sk,kl,sl->s", factor, part.T @ part, factor, optimize=True)
        for part in (ahead, ahead - regressors @ (regressors.T @ ahead))
    )
    left *= len(rows) / max(len(rows) - regressors.shape[1], 1)
    # Older copies of a noisy entry are predictable, so the newest one decides for all.
    unpredictable = (left > (1 - scaling.PREDICTABLE) * whole)[: samples.width // samples.lags]
    return x.suspect & (np.tile(unpredictable, samples.lags) if not samples.from_past else False)


def _principal(
    task: Task,
    order: int,
    centre: Array,
    factor: Array,
    weightings: dict[str, Array],
    moments: Moments,
) -> list[Coordinates]:
    """The leading principal coordinates under each weighting that is unlike the earlier ones."""
    if not factor.size:
        return []
    triangles = {name: tiles.triangle(factor, weights) for name, weights in weightings.items()}
    squares, count = moments.std**2 + (moments.mean - centre) ** 2, moments.count
    totals = {name: float(squares * w @ w) for name, w in weightings.items()}
    if "relevant" in triangles and not _needs_relevance(triangles, totals, count):
        weightings = {name: w for name, w in weightings.items() if name != "relevant"}
    scored = ["weighted"] if "weighted" in weightings else list(weightings)
    found: list[Coordinates] = []
    for name, weights in weightings.items():
        if name != "weighted" and any(_alike(weights, other.weights) for other in found):
            continue
        _, values, axes = np.linalg.svd(triangles[name])
        # What an offset far above the signal leaves in the last digits is no direction of the data.
        rounding = 2 * np.finfo(float).eps * np.linalg.norm(weights * moments.peak) * count**0.5
        rank = int((values > max(pca.RANK_TOLERANCE * values[0], rounding)).sum())
        sizes = values[: min(rank, n_coordinates(task, order))]
        mixing, metrics = axes[: len(sizes)].T / sizes, {}
        for other in scored:
            root = triangles[other] @ mixing
            lost = totals[other] - np.square(root * sizes).sum() / count
            metrics[other] = root.T @ root, max(lost, 0.0)
        shared: dict[str, Any] = dict(
            offset=centre, factor=factor, singular_values=values, metrics=metrics
        )
        found.append(
            Coordinates(
                name=name, weights=weights, mixing=mixing, sizes=sizes / count**0.5, **shared
            )
        )
    return found


def _needs_relevance(triangles: dict[str, Array], totals: dict[str, float], count: int) -> bool:
    """Whether standardising has blown up entries that no small model can explain."""
    lost = {
        name: totals[name] - np.square(np.linalg.svd(R, compute_uv=False)[:_SMALL]).sum() / count
        for name, R in triangles.items()
    }
    return lost.pop("standardised") > max(_UNREACHABLE, 25 * min(lost.values()))


def _alike(a: Array, b: Array) -> bool:
    return bool((a <= _ALIKE * b).all() and (b <= _ALIKE * a).all())
