"""Reduce: from the records to a `TrainingSet`, of scaled samples with a few coordinates."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyrolpv.data.arrays import Array, Indices
from pyrolpv.data.blocks import Moments
from pyrolpv.data.dataset import Dataset
from pyrolpv.errors import DataError, OptionError
from pyrolpv.training.auto import settings
from pyrolpv.training.auto.reducing import coordinates, scaling
from pyrolpv.training.auto.reducing.coordinates import Analyses, Coordinates
from pyrolpv.training.auto.reducing.scaling import Mask, Scaling
from pyrolpv.training.auto.reducing.sketch import sketch
from pyrolpv.training.auto.reducing.training_set import KNOTS, TrainingSet, hold_out
from pyrolpv.training.task import Task, rank_error


def reduce(task: Task, order: int) -> list[TrainingSet]:
    """The views: the samples under each weighting of the states, for models of up to `order`."""
    samples, data = task.samples, task.data
    raw_u, raw_y = (Scaling.of(Moments.of(v), task.offsets) for v in (samples.u, samples.y))
    if samples.from_past:
        # Here the state is made of the channels, so they are cleaned first.
        u, y, repeated = _clean(task, raw_u, raw_y, np.empty((len(samples.u), 0)))
        ignored = ~np.r_[np.tile(y.live, samples.lags), np.tile(u.live, samples.lags)]
        views, noise = _coordinates(task, order, u, y, ignored)
    else:
        views, noise = _coordinates(task, order, raw_u, raw_y, np.zeros(samples.width, bool))
        u, y, repeated = _clean(task, raw_u, raw_y, views[0][1])
    notes, cautions = _remarks(
        _names(data.u_names, raw_u.live & ~u.live & ~repeated)
        + _names(data.y_names, raw_y.live & ~y.live)
        + _names(data.x_names, noise[: data.n_states]),
        # An input that moved only while the lags set the state has a warning of its own.
        _names(data.u_names, ~raw_u.live & _never_move(data)),
        _names(data.u_names, repeated),
        bool(u.live.any()),
    )
    u = replace(u, scale=u.scale / settings.INPUT_SIZE)
    parts = [samples] if task.validation is None else [samples, task.validation]
    spans, trained, held = _split(task)
    inputs, outputs = np.vstack([u(p.u) for p in parts]), np.vstack([y(p.y) for p in parts])
    spread = outputs[: len(samples.u)].std(axis=0)
    found = [
        TrainingSet(
            task=task,
            c=c,
            u=np.ascontiguousarray(inputs),
            y=np.ascontiguousarray(outputs),
            y_spread=np.where(spread > 1e-9, spread, 1),
            trend=np.zeros((KNOTS, c.shape[1] + len(spread))),
            missing=np.vstack([part.missing[:, y.live] for part in parts]),
            spans=spans,
            trained=trained,
            held=held,
            coordinates=weighted,
            u_scaling=u,
            y_scaling=y,
            notes=notes,
            cautions=cautions,
        )
        for weighted, c in _with_validation(task, _as_weighted(task, views))
    ]
    if not (task.counts_states or y.live.any()):
        raise rank_error(1, 0, samples)
    if not (task.counts_states or found[0].y_shares.any()):
        raise OptionError("The dynamics weight is zero on every output, so nothing counts.")
    return found


def rank(views: Sequence[TrainingSet]) -> int:
    """The highest order that the samples can fill."""
    return max(view.coordinates.rank for view in views)


def at_order(views: Sequence[TrainingSet], order: int) -> list[TrainingSet]:
    """The weightings to try for a model of this order."""
    first = views[0]
    if order > rank(views):
        raise rank_error(order, rank(views), first.task.samples)
    if first.coordinates.name != "standardised" or order < first.coordinates.rank:
        return [view for view in views if view.coordinates.rank >= order]
    if not first.task.counts_states or order != np.count_nonzero(first.coordinates.weights):
        return [next(view for view in views if view.coordinates.rank >= order)]
    # Nothing is reduced, so the entries do not compete for the order, and each counts for itself.
    entries, turn = first.coordinates.as_entries()
    return [replace(first, coordinates=entries, c=first.c @ turn)]


def _coordinates(
    task: Task, order: int, u: Scaling, y: Scaling, ignored: Mask
) -> tuple[list[tuple[Coordinates, Array]], Mask]:
    samples, noise = task.samples, np.zeros_like(ignored)
    if task.given is None:
        views, noise = sketch(task, order, u(samples.u), y(samples.y), ignored)
    else:
        z = samples.encode(task.given)
        given = coordinates.of_given(task.given, z)
        views = [(given, z * given.weights)]
    if not np.ptp(views[0][1], axis=0).max(initial=0) > 1e-9:
        raise rank_error(1, 0, samples)
    return views, noise


def _as_weighted(
    task: Task, views: list[tuple[Coordinates, Array]]
) -> list[tuple[Coordinates, Array]]:
    """Only the user's own weighting, if there is one."""
    if task.weights.state is None:
        return views
    (standard, _), (weighted, _) = views
    if weighted.rank < (task.order or 1) <= standard.rank:
        raise OptionError(
            f"The state weight leaves {weighted.rank} directions in which the data moves, "
            f"too few for order {task.order or 1}. Give small weights in place of zeros."
        )
    return views[1:]


def _with_validation(
    task: Task, views: list[tuple[Coordinates, Array]]
) -> list[tuple[Coordinates, Array]]:
    if task.validation is None:
        return views
    parts = [part for part, _ in views]
    try:
        if task.given is None:
            more = task.validation.project(parts[0].offset, Analyses(parts))
        else:
            more = task.validation.encode(task.given) * parts[0].weights
    except DataError as error:
        raise DataError(f"In validation: {error}") from error
    tails = Analyses(parts).split(more)
    return [(part, np.vstack([c, tail])) for (part, c), tail in zip(views, tails, strict=True)]


def _clean(task: Task, u: Scaling, y: Scaling, c: Array) -> tuple[Scaling, Scaling, Mask]:
    """The scalings without rounding noise and repeated inputs, and which inputs those are."""
    samples, steps = task.samples, task.samples.steps
    y = scaling.clean_outputs(y, samples.y, [c, u(samples.u)], steps)
    named = np.isin(list(task.data.u_names), task.structure.schedule_on)
    u = scaling.clean_inputs(u.trusting(named), samples.u, [c, y(samples.y)], steps, samples.lags)
    repeated = scaling.redundant(u, samples.u, steps, named)
    return u.without(repeated), y, repeated


def _split(task: Task) -> tuple[Indices, Mask, Mask]:
    """The spans, and which rows are trained on and held out."""
    samples, validation, first = task.samples, task.validation, len(task.samples.u)
    if validation is None:
        spans, held = samples.spans, hold_out(samples)
    else:
        spans = np.vstack([samples.spans, validation.spans + np.array([first, 0])])
        held = np.zeros(first + len(validation.u), dtype=bool)
        held[first + validation.steps] = True
    trained = np.zeros_like(held)
    trained[samples.steps] = ~held[samples.steps]
    return spans, trained, held


def _remarks(
    noise: list[str], constant: list[str], repeated: list[str], is_driven: bool
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Notes and warnings on the channels that were left out."""
    notes, cautions = list[str](), list[str]()
    if noise:
        more = f" and {len(noise) - 10} more" if len(noise) > 10 else ""
        cautions.append(
            "These channels are tiny beside the others and unrelated to the dynamics, so they "
            f"were left out as rounding noise: {', '.join(noise[:10])}{more}. If one is a "
            "signal, rescale it."
        )
    if constant:
        remarks = notes if is_driven else cautions
        remarks.append(f"Constant inputs have no effect in the model: {', '.join(constant)}.")
    if repeated:
        notes.append(
            "Inputs that only repeat or combine others have no effect in the model: "
            f"{', '.join(repeated)}."
        )
    return tuple(notes), tuple(cautions)


def _never_move(data: Dataset) -> Mask:
    return ~Scaling.of(Moments.of(np.vstack([r.u for r in data.experiments])), True).live


def _names(names: Sequence[str], chosen: Mask) -> list[str]:
    return [names[i] for i in np.flatnonzero(chosen).tolist()]
