"""The one call from a model to a controller: its options, and its outline."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from pyrolpv.analysis.arguments import require_model
from pyrolpv.analysis.linearisations import Linearisations
from pyrolpv.analysis.responses import places
from pyrolpv.analysis.velocity import POOR_FORM
from pyrolpv.data.arrays import Array, Indices, as_numbers
from pyrolpv.data.dataset import Dataset, counted
from pyrolpv.design.controllers import choice, hinf, verdict
from pyrolpv.design.controllers.candidates import Specification
from pyrolpv.design.controllers.controller import Controller
from pyrolpv.design.controllers.step_tests import StepTests
from pyrolpv.design.controllers.tracking import tracked
from pyrolpv.design.observers import noise, validation
from pyrolpv.design.observers.kalman import Observer
from pyrolpv.errors import OptionError, flag, one_of, positive_number, whole_number
from pyrolpv.model.model import Model
from pyrolpv.model.signals import Chosen
from pyrolpv.progress import progress_bar

if TYPE_CHECKING:
    import control

# The H∞ loop has two samples of delay, which at this many radians a sample cost 45 degrees.
_FASTEST = 0.4


def output_feedback(
    model: Model,
    data: Dataset,
    *,
    bandwidth: float | ArrayLike | Mapping[str, float],
    outputs: Chosen = None,
    disturbances: Chosen = None,
    limits: ArrayLike | None = None,
    rate_limits: ArrayLike | None = None,
    observer: Observer | None = None,
    n_scheduling: int | None = None,
    error_weight: "float | control.LTI" = hinf.ERROR_WEIGHT,
    effort_weight: "float | control.LTI | None" = None,
    disturbance_weight: float | None = None,
    noise_weight: float = hinf.NOISE_WEIGHT,
    progress: bool = True,
) -> Controller:
    """A gain-scheduled controller with integral action, which needs only the outputs.

    It is a certified H∞ design on a small velocity form, where that is good. Else it is tuned on
    the frozen loops of the data, has an infinite `bound`, and comes with a warning that says how
    those loops do. Where no small form follows the model through the data, or the controller is
    poor, it is designed on a form along the model's own signals.

    The weights are for the H∞ design, and apply to signals divided by half their ranges in `data`.
    If any differs from its default, that design is returned whenever its LMIs have a solution,
    and they are solved even if that is slow. A weight that is a system must be stable and in
    continuous time. It has either one channel, which is used for each, or all channels.

    Args:
        data: Where the controller is to work, usually the training data.
        bandwidth: In rad/s, at most 0.4 / dt. The outputs are to follow their references like a
            first-order system with that corner frequency. Give one number, or one for each of
            `outputs`, in their order or by name.
        outputs: The names of the outputs that follow references, no more than it moves inputs.
        disturbances: The names of the inputs that it may not move. They are measured, and fed
            forward.
        limits: The least and the greatest value of the inputs: one pair for all, or one for each
            input, or for each that it moves. By default there are none.
        rate_limits: How fast the inputs may change, per second: one number for all, or one for
            each. An input that falls and rises at different rates takes a row (-fall, rise).
        observer: What schedules it. By default `design.observer(model, data)`.
        n_scheduling: Of the velocity form; 0 gives a fixed controller. By default up to three.
        error_weight: The weight on the error is bandwidth / s plus this. 0.5 allows a peak of 2.
        effort_weight: On the input. By default 0.4 times the plant's least gain at the bandwidth.
        disturbance_weight: The size of an unmeasured load at the input. By default it moves the
            outputs by at most 0.3 at the bandwidth.
        noise_weight: The sensor's noise reaches a size of one at bandwidth / noise_weight.
        progress: Whether a terminal or a notebook shows what is being done.

    Raises:
        OptionError: If no controller is found. It says why, and what to try.
    """
    require_model(model)
    moved, measured = _inputs(model, disturbances)
    names = tracked(model, outputs, len(moved))
    bandwidths, bounds = (
        _bandwidths(bandwidth, names, model),
        _limits(limits, model.n_inputs, moved),
    )
    rates = _rate_limits(rate_limits, model.n_inputs, moved)
    if observer is not None and not (isinstance(observer, Observer) and _is_of(observer, model)):
        raise OptionError("observer must be what design.observer gave for this model.")
    if n_scheduling is not None:
        n_scheduling = whole_number("n_scheduling", n_scheduling, 0)
    weights: dict[str, Any] = {
        "error_weight": error_weight,
        "effort_weight": effort_weight,
        "disturbance_weight": disturbance_weight,
        "noise_weight": noise_weight,
    }
    hinf.check_weights(weights, len(names), len(moved), model.dt)
    with (
        # The matrices are too small for BLAS's own threads.
        threadpool_limits(1, user_api="blas"),
        progress_bar(flag("progress", progress), bar_format="{desc} {elapsed}") as bar,
    ):

        def report_progress(doing: str) -> None:
            bar.set_description_str(f"Designing: {doing}")

        def spec_for(sensed: tuple[str, ...]) -> Specification:
            return _specification(
                model, data, sensed, len(names), moved, bounds, bandwidths, report_progress
            )

        spec = spec_for(names)
        others = tuple(name for name in model.y_names if name not in names)
        if others and spec.is_unstable and not choice.are_given(weights):
            # The tracked outputs may show an unstable mode too faintly to hold it by.
            spec = spec_for(names + others)

        @cache
        def make_observer() -> Observer:
            report_progress("the observer")
            return observer or noise.observer(model, data)

        specs = _by_promise(spec)
        tests = StepTests(
            spec=next(specs), make_observer=make_observer, limits=bounds, rate_limits=rates,
            disturbances=measured,
        )  # fmt: skip
        tests.spec.obstacles.refuse()
        found = choice.on_the_best_form(tests, specs, n_scheduling, weights)
        controller = found.tests.controller(found.candidate)
        verdict.warn_or_refuse(found, controller)
        return controller


def _specification(
    model: Model, data: Dataset, sensed: tuple[str, ...], n_e: int, moved: Indices, limits: Array,
    bandwidths: Array, report_progress: Callable[[str], object],
) -> Specification:  # fmt: skip
    """On the data; on its part within the limits, if the rest has obstacles."""
    y_spread = validation.y_spread(validation.plausible(model, data))
    y_scale = y_spread[places("output", model.y_names, sensed)]
    source = Linearisations.on(model, sensed, data)
    spec = Specification(
        source=source,
        y_scale=y_scale,
        n_e=n_e,
        moved=moved,
        bandwidths=bandwidths,
        report_progress=report_progress,
    )
    if spec.obstacles.are_notable:
        spec = replace(spec, source=source.within(limits) or source)
    return spec


def _by_promise(in_motion: Specification) -> Iterator[Specification]:
    """The specification for each kind of form, the most promising first.

    A form that follows the model through the data serves best, since it knows where the plant is
    in a step. But in a fast motion the linearisations can be far from any at which a loop works.
    """
    source, is_poor = in_motion.source, in_motion.least_error > POOR_FORM
    if not is_poor:
        yield in_motion
    for resting in (source.along_own_signals, source.at_rest) if source.model.n_scheduling else ():
        if (found := resting()) is not None:
            spec = replace(in_motion, source=found)
            if not is_poor or spec.least_error < in_motion.least_error:
                yield spec
    if is_poor:
        yield in_motion


def _inputs(model: Model, disturbances: Chosen) -> tuple[Indices, Sequence[str]]:
    """The places of the inputs that may be moved, and the names of the others."""
    held = [] if disturbances is None else places("input", model.u_names, disturbances)
    if held and len(held) == model.n_inputs:
        raise OptionError(
            f"disturbances names {counted(len(held), 'input')}, which is all that the model has, "
            "so no input is left to move."
        )
    return np.setdiff1d(np.arange(model.n_inputs), held), [model.u_names[i] for i in held]


def _bandwidths(given: object, names: Sequence[str], model: Model) -> Array:
    """(n_e,) for the tracked outputs `names`."""
    dt, unit = model.dt, f"rad/{model.time_unit}"
    if isinstance(given, Mapping):
        for name in given:
            one_of("tracked output", name, names)
        if missing := [name for name in names if name not in given]:
            raise OptionError(f"bandwidth has no entry for {missing[0]}.")
        given = [given[name] for name in names]
    is_row = isinstance(given, list | tuple) or np.ndim(cast(Any, given)) == 1
    each = list(cast(Iterable[object], given)) if is_row else [given]
    if len(each) not in (1, len(names)):
        raise OptionError(f"bandwidth must be one number, or one for each of {', '.join(names)}.")
    found = np.array([positive_number("bandwidth", value) for value in each]) * np.ones(len(names))
    if found.max() * dt > _FASTEST:
        raise OptionError(
            f"A bandwidth of {found.max():g} {unit} is too near the Nyquist frequency, "
            f"{np.pi / dt:.3g} {unit}. Use at most {_FASTEST / dt:.3g}, or sample faster."
        )
    return found


def _rate_limits(rates: ArrayLike | None, n_u: int, moved: Indices) -> Array:
    """(n_u, 2). A disturbance has none."""
    found = np.tile([-np.inf, np.inf], (n_u, 1))
    if isinstance(rates, Mapping):
        raise OptionError("rate_limits takes its numbers in the order of the inputs, not by name.")
    given = found if rates is None else as_numbers("rate_limits", rates)
    if given.shape == (2,) and given[0] < 0:
        given = given[None]
    pairs = given if given.ndim == 2 else np.outer(given, [-1, 1])
    pairs = pairs[moved] if len(pairs) == n_u else pairs
    if (
        given.ndim > 2
        or pairs.shape not in ((1, 2), (len(moved), 2))
        or not (pairs * [-1, 1] > 0).all()
    ):
        raise OptionError(
            f"rate_limits must be a positive number, or {n_u} of them, or rows (-fall, rise)."
        )
    found[moved] = pairs
    return found


def _limits(limits: ArrayLike | None, n_u: int, moved: Indices) -> Array:
    """(n_u, 2). A disturbance has none."""
    found = np.tile([-np.inf, np.inf], (n_u, 1))
    given = found if limits is None else as_numbers("limits", limits)
    given = given[moved] if given.shape == (n_u, 2) else given
    if given.shape not in ((2,), (len(moved), 2)) or not (given[..., 0] < given[..., 1]).all():
        raise OptionError(
            f"limits must be a pair (low, high) with low < high, or {n_u} of them. An input that "
            "may not move belongs in disturbances."
        )
    found[moved] = given
    return found


def _is_of(observer: Observer, model: Model) -> bool:
    return np.array_equal(observer.model.M, model.M) and observer.model.dt == model.dt
