"""What `fit` was asked for, checked before any training."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyrolpv.data.arrays import as_numbers
from pyrolpv.data.compatibility import Layout, check_matches
from pyrolpv.data.dataset import Dataset, counted
from pyrolpv.errors import DataError, OptionError, flag, one_of, whole_number
from pyrolpv.model.model import Model
from pyrolpv.model.projection import Projection
from pyrolpv.model.structure import Structure
from pyrolpv.training.lag_choice import choose_lags
from pyrolpv.training.options import Adam, Autoencoder, Layers, Search, Weights, check_type
from pyrolpv.training.samples import Samples, without_gaps

#: The certificate has a condition for each of the box's 2^n_p vertices.
MOST_STABLE_SCHEDULING = 8
_FEWEST_STEPS = 10
_PREDICTED = "coloured", "feedback"


@dataclass(frozen=True, eq=False, kw_only=True)
class Task:
    """The data as tables, `fit`'s options, and notes on any that were chosen for the user.

    `data` has any operating parameters as its last inputs.
    `autoencoder` and `given` are never both set. `stacked` is the samples and the validation
    samples with two successive states, where the options leave that open. `faults` are the
    warnings on what was mended in the data.
    """

    data: Dataset
    options: Mapping[str, Any]
    samples: Samples
    validation: Samples | None
    order: int | None
    n_scheduling: int | None
    autoencoder: Autoencoder | None
    given: Projection | None
    start: Model | None
    offsets: bool
    method: str
    structure: Structure
    stable: bool
    noise: str
    network: Layers
    optimizer: Adam | Search
    weights: Weights
    seed: int
    progress: bool
    notes: tuple[str, ...]
    stacked: tuple[Samples, Samples | None] | None
    faults: tuple[str, ...] = ()

    @property
    def counts_states(self) -> bool:
        """Past samples are only a means to y, unless a given projection ties z to them."""
        return not self.samples.from_past or self.given is not None

    @property
    def predicts(self) -> bool:
        """Whether models are trained and scored one step ahead, with a noise model."""
        return self.noise in _PREDICTED

    @property
    def effort(self) -> float:
        return self.optimizer.effort if isinstance(self.optimizer, Search) else 1.0

    def scheduling_inputs(self, order: int) -> NDArray[np.bool_]:
        """Which entries of [z; u] feed the scheduling map."""
        data = self.data
        return self.structure.scheduling_inputs(order, data.u_names, data._parameters_in_u)

    def settings(self) -> dict[str, str]:
        """The options as text, for the model's record."""
        names = "offsets", "stable", "network", "optimizer", "seed"
        texts = {name: str(getattr(self, name)) for name in names}
        texts["noise"] = self.noise if self.predicts else "white"
        texts["projection"] = "given" if self.given else str(self.autoencoder or "linear")
        texts["data"] = repr(self.data)[len("<Dataset: ") : -1]
        texts["validation"] = "not given" if self.validation is None else "given"
        for name in ("state", "dynamics"):
            weight = getattr(self.weights, name)
            if weight is not None:
                texts[f"{name}_weight"] = np.array2string(weight, threshold=100)
        return texts


def checked_task(data: Dataset, options: Mapping[str, Any]) -> Task:
    """The task for a value of each of `fit`'s options."""
    if not isinstance(data, Dataset):
        raise DataError(f"data must be a pyrolpv.Dataset, not {type(data).__name__}.")
    checked = {name: check(name, options[name]) for name, check in _CHECKS.items()}
    paper, validation = checked["method"] == "paper", options["validation"]
    optimizer = f"With method={checked['method']!r}, optimizer"
    checked["optimizer"] = _group(Adam if paper else Search, optimizer, options["optimizer"])
    checked["network"] = _group(Layers, "network", options["network"])
    if validation is not None:
        check_matches(validation, Layout.of(data), "the training data", needs_y=True)
        if (validation.n_states, validation.n_outputs) != (data.n_states, data.n_outputs):
            raise DataError("validation has states or outputs that the training data lacks.")
        validation = validation._as_inputs()
    data, options = data._as_inputs(), {**options, "validation": validation}
    lags, notes = _lags(data, options, checked)
    samples = _samples("data", data, lags)
    autoencoder, given = _projection(options["projection"], samples)
    if given is not None:
        if checked["order"] not in (None, given.order):
            raise OptionError(
                f"order is {checked['order']}, but the given projection has {given.order}."
            )
        checked["order"] = given.order
    task = Task(
        data=data,
        options=options,
        samples=samples,
        validation=None if validation is None else _samples("validation", validation, lags),
        autoencoder=autoencoder,
        given=given,
        start=options["start"],
        notes=notes,
        stacked=_stacked(data, options, checked) if given is None else None,
        **checked,
    )
    _check_sizes(task)
    _check_combinations(task, len(validation.experiments) if validation else 0)
    return task


def with_noise(task: Task, noise: str) -> Task:
    """The task under another noise model, with the lags that suit it if they were left open."""
    if (
        task.samples.from_past
        and task.options["lags"] is None
        and task.start is None
        and task.noise != noise
    ):
        found = checked_task(task.data, {**task.options, "noise": noise})
        return replace(found, options=task.options, faults=task.faults)
    return replace(task, noise=noise)


def _size(least: int, name: str, value: Any) -> int | None:
    return None if value is None else whole_number(name, value, least)


def _group(kind: type, name: str, value: Any) -> Any:
    check_type(name, kind() if value is None else value, kind)
    return kind() if value is None else value


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "method": partial(one_of, choices=("auto", "paper")),
    "order": partial(_size, 1),
    "n_scheduling": partial(_size, 0),
    "offsets": flag,
    "structure": partial(_group, Structure),
    "stable": flag,
    "noise": partial(one_of, choices=("auto", "white", "drift", *_PREDICTED)),
    "weights": partial(_group, Weights),
    "seed": partial(whole_number, minimum=0),
    "progress": flag,
}


def _lags(
    data: Dataset, options: Mapping[str, Any], checked: Mapping[str, Any]
) -> tuple[int, tuple[str, ...]]:
    """The number of lags, and a note if it was chosen."""
    projection = options["projection"]
    if options["lags"] is not None:
        return whole_number("lags", options["lags"], 1), ()
    if isinstance(projection, Projection):
        return projection.lags, ()
    if data.n_states:
        return 1, ()
    if checked["weights"].state is not None or not isinstance(projection, str | Autoencoder):
        raise OptionError(
            "The data has no states x, so a basis or a state weight refers to past outputs and "
            "inputs: give lags=, their number."
        )
    predicts = checked["noise"] in _PREDICTED
    lags = choose_lags(without_gaps(data), checked["order"], options["validation"], predicts)
    return lags, (f"Chose lags={lags} from the data.",)


def _stacked(
    data: Dataset, options: Mapping[str, Any], checked: Mapping[str, Any]
) -> tuple[Samples, Samples | None] | None:
    validation = options["validation"]
    parts = [data] if validation is None else [data, validation]
    is_open = options["lags"] is None and data.n_states and checked["weights"].state is None
    lengths = (len(record) for part in parts for record in part.experiments)
    if not (is_open and all(part.ordered for part in parts)) or min(lengths) < _FEWEST_STEPS:
        return None
    return Samples.of(data, 2), None if validation is None else Samples.of(validation, 2)


def rank_error(order: int, rank: int, samples: Samples) -> OptionError | DataError:
    """The error for an order that the states cannot fill."""
    if not rank:
        return DataError("The states and outputs never change, so there are no dynamics to learn.")
    more = "more lags" if samples.from_past else "lags or richer data"
    return OptionError(
        f"order={order} is above the rank of the state data, which is {rank}. "
        f"Use an order of at most {rank}, or {more}."
    )


def _samples(name: str, data: Dataset, lags: int) -> Samples:
    if lags > 1 and not data.ordered:
        raise OptionError(f"lags needs records in time order, but {name} is unordered transitions.")
    samples = Samples.of(data, lags)
    if not samples.states:
        raise DataError(_too_few(name, data, f"no experiment holds a step with lags={lags}"))
    return samples


def _too_few(name: str, data: Dataset, reason: str) -> str:
    message = f"There are too few samples in {name}: {reason}."
    if max(data.n_states, data.n_inputs, data.n_outputs) > max(map(len, data.experiments)):
        message += " It has more channels than samples: is it transposed? A row is a sample."
    return message


def _projection(choice: Any, samples: Samples) -> tuple[Autoencoder | None, Projection | None]:
    if isinstance(choice, Autoencoder):
        return choice, None
    if isinstance(choice, str) or (
        not isinstance(choice, Projection | Sequence) and not hasattr(choice, "shape")
    ):
        kind = one_of("projection", choice, ("linear", "autoencoder"))
        return (Autoencoder() if kind == "autoencoder" else None), None
    given = choice if isinstance(choice, Projection) else _of_basis(choice, samples)
    if (len(given.Q), given.lags, given.from_past) != (
        samples.width,
        samples.lags,
        samples.from_past,
    ):
        raise OptionError(
            f"{given!r} does not suit this data, whose full state has {samples.width} entries "
            f"with lags={samples.lags}."
        )
    return None, given


def _of_basis(basis: Any, samples: Samples) -> Projection:
    Q = as_numbers("The basis", basis)
    Q = Q[:, None] if Q.ndim == 1 else Q
    if Q.ndim != 2 or len(Q) != samples.width or not Q.size:
        hint = " It looks transposed." if Q.shape[1:] == (samples.width,) else ""
        raise OptionError(f"The basis is {Q.shape}, but must be ({samples.width}, order).{hint}")
    if not np.isfinite(Q).all() or np.linalg.matrix_rank(Q) < Q.shape[1]:
        raise OptionError("The basis must be finite, and its columns independent.")
    W, zero = np.linalg.pinv(Q).T, np.zeros(len(Q))
    return Projection(Q=Q, W=W, x_offset=zero, lags=samples.lags, from_past=samples.from_past)


def _check_sizes(task: Task) -> None:
    data, samples, order = task.data, task.samples, task.order or 1
    needed = max(_FEWEST_STEPS, 2 * (min(order, samples.width) + data.n_inputs + 1))
    if len(samples.steps) < needed:
        reason = f"it holds {counted(len(samples.steps), 'step')}, and order {order} needs {needed}"
        raise DataError(_too_few("data", data, reason))
    if order > samples.width:
        raise rank_error(order, samples.width, samples)
    task.weights._sized("state", samples.width)
    if task.weights.dynamics is not None and task.order is None:
        raise OptionError("The dynamics weight has n_z+n_y entries, so it needs a given order.")
    task.weights._sized("dynamics", order + data.n_outputs)


def _keeps_the_origin(projection: Projection) -> bool:
    encoder, zero = projection.encoder, np.zeros(len(projection.Q))
    size = 0 if encoder is None else np.abs(encoder.output_scale).max()
    return not projection.x_offset.any() and np.abs(projection.encode(zero)).max() <= 1e-9 * size


def _check_combinations(task: Task, n_validation: int) -> None:
    single = [name for name in task.structure.schedule_on if re.fullmatch(r"z\d+", str(name))]
    if task.order is None and set(single) - {"z1", *task.data.u_names}:
        raise OptionError(f"schedule_on={single} names entries of z, so it needs a given order.")
    if task.given is not None:
        if task.weights.state is not None:
            raise OptionError("The state weight shapes the projection, but that is given.")
        if not task.offsets and not _keeps_the_origin(task.given):
            raise OptionError("offsets=False needs a projection that was fitted with it too.")
    inputs = task.scheduling_inputs(task.order or 1)
    if task.n_scheduling != 0 and not inputs.any():
        raise OptionError("schedule_on names only the inputs, but the data has none.")
    if (
        task.n_scheduling
        and not task.structure.free_entries(1, 1, task.data.n_inputs, task.data.n_outputs)[1].any()
    ):
        raise OptionError("The structure keeps every matrix constant: use n_scheduling=0.")
    if task.method == "paper":
        if task.validation and len(task.validation.states) < n_validation:
            raise DataError("An experiment in validation is too short to score.")
        if task.predicts:
            raise OptionError('method="paper" has no noise model: use the default method.')
        if task.stable:
            raise OptionError('stable=True is not part of method="paper": use the default method.')
        if task.weights.state is not None and task.autoencoder is None:
            raise OptionError('With method="paper" the state weight is for the autoencoder only.')
    elif any(
        getattr(weight, "ndim", 0) == 2 for weight in (task.weights.state, task.weights.dynamics)
    ):
        raise OptionError('Weights that are full matrices need method="paper". Give diagonals.')
    if task.predicts and not task.data.ordered:
        raise OptionError("A noise model needs records in time order, not single transitions.")
    if task.stable and (task.n_scheduling or 0) > MOST_STABLE_SCHEDULING:
        raise OptionError(
            f"stable=True has a condition for each of 2^n_scheduling vertices, so n_scheduling "
            f"can be at most {MOST_STABLE_SCHEDULING}."
        )
