"""Records of a plant: one or many experiments, or unordered transitions."""

import copy
import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from pyrolpv.data import labelled
from pyrolpv.data.arrays import Array, Snapshots, as_rows, as_signal, as_snapshots, readonly
from pyrolpv.data.experiments import by_experiment, check_axes
from pyrolpv.data.fields import Field
from pyrolpv.data.files.formats import netcdf
from pyrolpv.data.files.tracks import joined
from pyrolpv.data.names import checked_names, column_names
from pyrolpv.data.parameters import of_experiments
from pyrolpv.errors import DataError, DataWarning, positive_number, warn

Names = str | Iterable[str] | None
#: Model files hold these words, and tell by them that they count time in samples.
NO_SAMPLE_TIME = "dt not given"
_MOST_LISTED = 6


@dataclass(frozen=True, eq=False, repr=False)
class Experiment:
    """One record of N samples.

    Attributes:
        x: (N, n_x) or (N+1, n_x) states, or None.
        u: (N, n_u) inputs; n_u may be 0.
        y: (N, n_y) outputs, with NaN for a missing measurement; n_y may be 0.
        x_next: (N, n_x) successors of unordered states, or None for a record in time order.
        parameters: (N, n_w) operating parameters; n_w may be 0.
    """

    x: Snapshots | None
    u: Array
    y: Array
    x_next: Snapshots | None = None
    parameters: Array = dataclasses.field(default_factory=lambda: np.empty((0, 0)))

    def __post_init__(self) -> None:
        if not self.parameters.size:
            object.__setattr__(self, "parameters", np.empty((len(self.u), 0)))

    @property
    def _exogenous(self) -> Array:
        """(N, n_u+n_w) the inputs and then the parameters."""
        return np.hstack([self.u, self.parameters]) if self.parameters.size else self.u

    def __len__(self) -> int:
        return len(self.u)

    def __repr__(self) -> str:
        return f"<Experiment of {len(self)} samples>"


class Dataset:
    """State, input and output records of a plant, in its own units.

    Each signal is a (time, channels) array, or a list of them with one for each experiment. One
    axis is one channel. DataFrames bring their column names, and an index of times gives `dt`;
    its gaps and disorder give a `DataWarning`. So do xarray's objects: their dimensions beside
    time are flattened, which `on_grid` undoes, but three with time in the middle are (experiments,
    time, channels). The arrays are never changed.

    Args:
        x: States, N or N+1 rows. Without them `fit` builds a state from past samples (`lags`).
            Memory-mapped, HDF5 and Dask arrays are not loaded, and arrays over 64 MiB not copied.
        u: Inputs, N rows; u[k] acts between x[k] and x[k+1]. Left out for an autonomous system.
        y: Outputs, N rows. Left out, only the state is modelled. NaN or a masked entry is a missing
            measurement, and one `DataWarning` counts them. x and u may have none.
        dt: Sample time in seconds. Left out, a model counts time in samples (dt = 1).
        x_names, u_names, y_names: A name for each channel; by default x1, x2, ...
        parameters: What the dynamics depend on and no controller moves, by name, as in
            {"mass": [1.0, 2.5]}. Each has a value or a signal of N samples for each experiment.

    >>> Dataset(u=[0, 1, 1, 0], y=[0.0, 0.0, 0.5, 0.8], dt=0.1, y_names="level")
    <Dataset: 4 samples in 1 experiment, 0 states, 1 input, 1 output, dt = 0.1 s>
    """

    _dt: float | None
    #: Whether `dt` was only inferred, so that another one elsewhere is a doubt and not an error.
    _inferred = False
    _fields: Sequence[Field] = ()
    #: From `read`: the files and the rows of each experiment.
    _origins: Sequence[Any] = ()
    _parameter_names: Sequence[str] = ()
    #: From `_as_inputs`: how many of the last inputs are parameters.
    _parameters_in_u = 0

    def __init__(
        self,
        *,
        x: Any = None,
        u: Any = None,
        y: Any = None,
        dt: float | None = None,
        x_names: Names = None,
        u_names: Names = None,
        y_names: Names = None,
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        signals, names = dict(x=x, u=u, y=y), dict(x=x_names, u=u_names, y=y_names)
        tracks = {key: own for key in signals if (own := netcdf.tracks_in(key, signals[key]))}
        for key, experiments in tracks.items():
            origins = [f"experiment {index}" for index in range(len(experiments))]
            signals[key], carried = joined(key, experiments, origins)
            names[key] = carried if names[key] is None else names[key]
        records = self._take(signals, dt, names)
        self._fields = [track.field for track in tracks["x"][0]] if "x" in tracks else []
        self._dt = labelled.sample_time(records, tracks, self._dt)
        self._inferred = dt is None
        self._take_parameters(parameters)
        self._check_missing()

    def _take(
        self, signals: dict[str, Any], dt: float | None, names: dict[str, Names]
    ) -> list[dict[str, Any]]:
        """Check and keep the signals, and return them as they were given, by experiment."""
        if signals["x"] is None and signals["y"] is None:
            raise DataError("There is nothing to model: give states x, outputs y, or both.")
        given = {key: value for key, value in signals.items() if value is not None}
        records = by_experiment(given)
        self._experiments = tuple(
            _experiment(record, f" of experiment {index}" if len(records) > 1 else "")
            for index, record in enumerate(records)
        )
        self._dt = None if dt is None else positive_number("dt", dt)
        self._names = {
            key: checked_names(key, _names_of(key, own, records), self._width(key))
            for key, own in names.items()
        }
        return records

    def _take_parameters(self, given: Mapping[str, Any] | None) -> None:
        names, tables = of_experiments(given, [len(record) for record in self._experiments])
        for name in names:
            for key in "xuy":
                if name in self._names[key]:
                    raise DataError(
                        f"{name!r} names a parameter and a channel of {key}. Take it out of {key}, "
                        "or give one of them another name."
                    )
        pairs = zip(self._experiments, tables, strict=True)
        self._experiments = tuple(replace(record, parameters=table) for record, table in pairs)
        self._parameter_names = names

    @classmethod
    def from_transitions(
        cls,
        *,
        x: Any,
        x_next: Any,
        u: Any = None,
        y: Any = None,
        dt: float | None = None,
        x_names: Names = None,
        u_names: Names = None,
        y_names: Names = None,
        parameters: Mapping[str, Any] | None = None,
    ) -> Self:
        """Samples in any order: row k of `x` and `u` gave row k of `x_next` and `y`.

        All four have N rows. With no record to simulate, only one-step error can be measured.
        """
        if x is None or x_next is None:
            raise DataError("Transitions need both x and x_next.")
        # Here the order of a table's index means nothing.
        data = cls.__new__(cls)
        data._take(dict(x=x, u=u, y=y), dt, dict(x=x_names, u=u_names, y=y_names))
        if len(data.experiments) > 1:
            raise DataError("Transitions are one array for each signal: stack the experiments.")
        only, after = data.experiments[0], as_snapshots("x_next", x_next)
        _names_of("x", None, [{"x": x}, {"x": x_next}])
        if after.shape != data.x.shape or after.shape[0] != len(only):
            hint = (
                " It looks transposed." if after.shape[::-1] == data.x.shape != after.shape else ""
            )
            raise DataError(
                f"x_next has shape {after.shape} and x has {data.x.shape}, but both need the "
                f"same columns and one row for each of the {len(only)} samples.{hint}"
            )
        data._experiments = (Experiment(only.x, only.u, only.y, after),)
        data._take_parameters(parameters)
        data._check_missing()
        return data

    @property
    def experiments(self) -> tuple[Experiment, ...]:
        """The records, each with its `x`, `u`, `y` and `parameters`."""
        return self._experiments

    @property
    def dt(self) -> float | None:
        """Sample time in seconds, if it was given."""
        return self._dt

    @property
    def ordered(self) -> bool:
        """False for unordered transitions."""
        return self._experiments[0].x_next is None

    @property
    def x(self) -> Snapshots:
        """The states of a single experiment, (N or N+1, n_x), or None."""
        return self._only("x")

    @property
    def u(self) -> Array:
        """The inputs of a single experiment, (N, n_u)."""
        return self._only("u")

    @property
    def y(self) -> Array:
        """The outputs of a single experiment, (N, n_y)."""
        return self._only("y")

    @property
    def parameters(self) -> dict[str, Array]:
        """The operating parameters of a single experiment by name, each (N,)."""
        return dict(zip(self.parameter_names, self._only("parameters").T, strict=True))

    @property
    def parameter_names(self) -> Sequence[str]:
        return self._parameter_names

    @property
    def x_names(self) -> Sequence[str]:
        return self._names["x"]

    @property
    def u_names(self) -> Sequence[str]:
        return self._names["u"]

    @property
    def y_names(self) -> Sequence[str]:
        return self._names["y"]

    @property
    def n_states(self) -> int:
        return len(self.x_names)

    @property
    def n_inputs(self) -> int:
        return len(self.u_names)

    @property
    def n_outputs(self) -> int:
        return len(self.y_names)

    @property
    def n_samples(self) -> int:
        """The sum of N over the experiments."""
        return sum(map(len, self._experiments))

    def on_grid(self, x: Any) -> dict[str, Array]:
        """States (n_x,) or (samples, n_x) in the shapes of the fields that x was read from.

        It gives an array for each field's name, with NaN in the cells that were left out.
        """
        if not self._fields:
            raise DataError("on_grid needs an x that came from pyrolpv.read, or from xarray.")
        rows, lone = as_rows("x", x, self.n_states, gaps=True)
        ends = np.cumsum([len(field.cells) for field in self._fields])
        grids: dict[str, Array] = {}
        for field, states in zip(self._fields, np.hsplit(rows, ends[:-1]), strict=True):
            name = field.name if field.name not in grids else f"{field.name}_{len(grids) + 1}"
            grids[name] = field.on_grid(states)[0] if lone else field.on_grid(states)
        return grids

    def __repr__(self) -> str:
        size = counted(self.n_samples, "unordered transition")
        if self.ordered:
            runs = counted(len(self._experiments), "experiment")
            size = f"{counted(self.n_samples, 'sample')} in {runs}"
        widths = {"state": self.n_states, "input": self.n_inputs, "output": self.n_outputs}
        parts = [size, *(counted(width, noun) for noun, width in widths.items())]
        if self.parameter_names:
            parts.append(counted(len(self.parameter_names), "parameter"))
        parts.append(NO_SAMPLE_TIME if self.dt is None else f"dt = {self.dt:g} s")
        return f"<Dataset: {', '.join(parts)}>"

    def _with(self, experiments: Iterable[Experiment]) -> Self:
        """The same names and sample time for other values, which are not checked."""
        result = copy.copy(self)
        result._experiments = tuple(experiments)
        return result

    def _as_inputs(self) -> Self:
        """With the parameters as its last inputs, which is how they are trained on."""
        if not self.parameter_names:
            return self
        result = self._with(Experiment(r.x, r._exogenous, r.y, r.x_next) for r in self._experiments)
        result._names = self._names | {"u": (*self.u_names, *self.parameter_names)}
        result._parameter_names, result._parameters_in_u = (), len(self.parameter_names)
        return result

    def _check_missing(self) -> None:
        """Refuse an output that was never measured, and count the gaps in the others."""
        missing = np.sum([np.isnan(record.y).sum(axis=0) for record in self._experiments], axis=0)
        if (empty := missing == self.n_samples).any():
            column = int(empty.argmax())
            raise DataError(
                f"The output {self.y_names[column]!r} (column {column} of y, counted from 0) has "
                "no sample: all its values are missing. Leave it out."
            )
        counts = [f"{missing[i]:,} of {self.y_names[i]}" for i in np.flatnonzero(missing).tolist()]
        if len(counts) > _MOST_LISTED:
            counts[_MOST_LISTED:] = [f"and some of {counted(len(counts) - _MOST_LISTED, 'other')}"]
        if counts:
            warn(
                f"Measurements are missing in the {self.n_samples:,} samples of y: "
                f"{', '.join(counts)}. Fits and scores leave them out.",
                DataWarning,
            )

    def _only(self, key: str) -> Any:
        if len(self._experiments) > 1:
            raise AttributeError(f"There are several experiments: use data.experiments[i].{key}.")
        return getattr(self._experiments[0], key)

    def _width(self, key: str) -> int:
        arrays = [getattr(experiment, key) for experiment in self._experiments]
        widths = [0 if array is None else array.shape[1] for array in arrays]
        for index, width in enumerate(widths):
            if width != widths[0]:
                flipped = len({array.shape[0] for array in arrays if array is not None}) == 1
                raise DataError(
                    f"{key} has {widths[0]} channels in experiment 0, but {width} in experiment "
                    f"{index}." + (" Is it transposed? A row is a sample." if flipped else "")
                )
        return widths[0]


def counted(number: int, noun: str) -> str:
    """For example "1 input" or "2,200 samples"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _experiment(record: dict[str, Any], where: str) -> Experiment:
    for key, value in record.items():
        check_axes(key + where, value, most=2)
    checks: dict[str, Any] = {"x": as_snapshots, "u": as_signal, "y": partial(as_signal, gaps=True)}
    arrays = {key: checks[key](key + where, value) for key, value in record.items()}
    shapes = {key: tuple(array.shape) for key, array in arrays.items()}
    if not any(shapes[key][1] for key in ("x", "y") if key in shapes):
        raise DataError(f"There is nothing to model: x and y{where} have no channels.")
    length = _common_length(shapes)
    if length is None:
        raise DataError(_mismatch(shapes, where))
    if length == 0:
        raise DataError(f"There are no samples in {' and '.join(shapes)}{where}.")
    absent = readonly(np.empty((length, 0)))
    x = arrays["x"] if shapes.get("x", (0, 0))[1] else None
    return Experiment(x, arrays.get("u", absent), arrays.get("y", absent))


def _common_length(shapes: dict[str, tuple[int, ...]]) -> int | None:
    lengths = {shape[0] for key, shape in shapes.items() if key != "x"} or {shapes["x"][0]}
    length = lengths.pop()
    agree = not lengths and shapes.get("x", (length,))[0] in (length, length + 1)
    return length if agree else None


def _mismatch(shapes: dict[str, tuple[int, ...]], where: str) -> str:
    found = ", ".join(f"{key} is {shape}" for key, shape in shapes.items())
    message = f"The lengths{where} do not match: {found}. u and y need N rows, and x N or N+1."
    wide = [key for key, shape in shapes.items() if shape[0] < shape[1]]
    for keys in [*([key] for key in wide), wide, *([key] for key in shapes)]:
        if _common_length(shapes | {key: shapes[key][::-1] for key in keys}):
            fix = " and ".join(f"{key}.T" for key in keys)
            return f"{message} The data looks transposed: pass {fix}, with a row a sample."
    return message


def _names_of(key: str, names: Names, records: list[dict[str, Any]]) -> Names:
    carried = {column_names(record.get(key)) for record in records} - {None}
    if len(carried) > 1:
        first, second, *_ = sorted(map(str, carried))
        raise DataError(f"The tables given for {key} differ in their columns: {first}, {second}.")
    return carried.pop() if names is None and carried else names
