"""Where a simulator rests: places to try, and the wait until it is still."""

from collections.abc import Iterator

import numpy as np
from scipy.stats import qmc

from pyrolpv.data.arrays import Array
from pyrolpv.data.compatibility import check_matches
from pyrolpv.errors import OptionError
from pyrolpv.model.affine import half_range
from pyrolpv.model.model import Model
from pyrolpv.simulators.description import Call, Description
from pyrolpv.simulators.pilot import nominal_start
from pyrolpv.simulators.ranges import bounds, in_words
from pyrolpv.simulators.running import Run, Running, Sample, Start, as_dataset

#: Rest points keep to this share of each range, which leaves room for steps.
_INNER = 0.7
#: Outputs are still if they move by less than this share of their size in half of the wait.
_STILL, _SHORTEST_WAIT, LONGEST_WAIT = 1e-3, 32, 2**14
#: Outputs that have not moved at all may be in a dead time, of up to so many samples.
LONGEST_DEAD_TIME = 1024


class NoRest(Exception):
    """A start leads to no rest point within the envelope. The text says why."""


def starts(plant: Description, model: Model) -> Iterator[Start]:
    """The middle of all ranges, and then places that are spread evenly over them.

    A trim keeps its own input. Other inputs are spread over the part that the model has seen.
    """
    yield (middle := nominal_start(plant))
    ranges = {**plant.parameters, **plant.conditions}
    low, high = np.hstack([bounds(ranges), model.u_range.T.clip(*bounds(plant.inputs))])
    sequence = qmc.Halton(len(low), seed=0)
    while True:
        point = low + (high - low) * (0.5 + _INNER * (sequence.random()[0] - 0.5))
        u = middle.u if isinstance(plant.u0, Call) else point[len(ranges) :]
        yield Start(dict(zip(ranges, point.tolist(), strict=False)), u)


def output_sizes(model: Model) -> Array:
    """(n_y,) roughly how far each output moves in the model's data."""
    if not model.n_outputs:
        raise OptionError("The model has no outputs to compare: give the simulator an output.")
    slopes = model.linearize(
        model.z_range.mean(axis=1),
        model.u_range.mean(axis=1),
        parameters=dict(
            zip(model.parameter_names, model.parameter_range.mean(axis=1), strict=True)
        ),
    )
    sizes = half_range(np.vstack([model.z_range, model.u_range]))
    return np.linalg.norm(np.hstack([slopes.C, slopes.D]) * sizes, axis=1) + 1e-300


def inside(running: Running, u: Array) -> Sample:
    sample = running.sample(u)
    if outside := running.outside(sample):
        raise NoRest(f"it leaves the envelope, with {in_words(outside)}")
    return sample


def wait_for_rest(running: Running, sizes: Array) -> int:
    """Hold its first input until the outputs are still, and give the samples that this took."""
    rows, end, first = list[Array](), _SHORTEST_WAIT, inside(running, running.u0).x
    while end <= LONGEST_WAIT:
        while len(rows) < end:
            rows.append((sample := inside(running, running.u0)).y)
            running.step(running.u0)
        is_exact = first.size > 0 and np.array_equal(sample.x, first)
        may_be_delayed = end < LONGEST_DEAD_TIME and not np.ptp(rows, axis=0).any() and not is_exact
        if (np.ptp(rows[end // 2 :], axis=0) < _STILL * sizes).all() and not may_be_delayed:
            return end
        end *= 2
    raise NoRest(f"it is not still after {LONGEST_WAIT:,} samples")


def check_signals(plant: Description, model: Model, start: Start, sample: Sample) -> None:
    """Refuse a model of other signals, or of another sample time."""
    x, y, watched = (np.tile(part, (2, 1)) for part in sample)
    data = as_dataset(plant, [Run(start.values, np.tile(start.u, (2, 1)), x, y, watched, {})])
    try:
        check_matches(data, model._layout, "the model", needs_y=True, strict=True)
    except ValueError as error:
        raise OptionError(str(error).replace("The data", "The simulator")) from None


def check_inputs(plant: Description, model: Model) -> None:
    """The part of `check_signals` that needs no run."""
    ours, theirs = (*plant.inputs, *plant.parameters), (*model.u_names, *model.parameter_names)
    if len(ours) != len(theirs) or len(plant.inputs) != model.n_inputs:
        raise OptionError(
            f"The simulator's inputs and parameters are {', '.join(ours)}, but the model has "
            f"{', '.join(theirs) or 'none'}."
        )
