"""The observer: an extended Kalman filter on the fitted model."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from pyrolpv import c_code, fmu
from pyrolpv.data.arrays import Array, Indices, as_rows, as_rows_with_gaps
from pyrolpv.data.dataset import Dataset
from pyrolpv.design.observers import validation, warning_signs
from pyrolpv.design.observers.estimate import Estimate
from pyrolpv.errors import DataError, DataWarning, DivergenceWarning
from pyrolpv.model import storage, systems, trim
from pyrolpv.model.affine import half_range
from pyrolpv.model.immutable import Immutable
from pyrolpv.model.model import Model
from pyrolpv.model.parameters import Named, exogenous

if TYPE_CHECKING:
    from pyrolpv.design.observers.kernels import Filter, Filtered, Memory

#: What an observer's file holds of it, beside the model.
OWN = ("process_noise", "sensor_noise", "z_mean", "z_covariance", "load_noise", "y_spread")
#: The size that a load is expected to have at first, as a share of half its input's range.
_FIRST_LOAD = 0.3


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Observer(Immutable):
    """Estimates a model's state from its inputs and outputs. `design.observer` makes one.

    Attributes:
        model: The fitted model.
        process_noise: (n_z, n_z) covariance of what the model misses of z in one step.
        sensor_noise: (n_y,) variance of each measurement, in its units squared.
        z_mean, z_covariance: (n_z,) and (n_z, n_z), of z in the data. A run starts from these.
        load_noise: (n_u,) variance of the change in a step of each input's load, which adds to
            that input. Zero where no load is estimated.
        y_spread: (n_y,) half of each output's range in the data, which sets the threshold for
            outliers. Infinity turns that test off.
    """

    model: Model
    process_noise: Array
    sensor_noise: Array
    z_mean: Array
    z_covariance: Array
    load_noise: Array = field(default_factory=lambda: np.empty(0))
    y_spread: Array = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        if not len(self.load_noise):
            self._set(load_noise=np.zeros(self.model.n_inputs))
        if not len(self.y_spread):
            self._set(y_spread=np.full(self.model.n_outputs, np.inf))
        self._freeze(*OWN)

    def run(
        self,
        u: ArrayLike | None,
        y: ArrayLike,
        *,
        z0: ArrayLike | None = None,
        parameters: Named = None,
    ) -> Estimate:
        """The state at each sample, from the inputs and outputs up to and including it.

        Args:
            u: (N, n_u) inputs; None for a model without any.
            y: (N, n_y) measurements. NaN or infinity marks a missing one, which is skipped.
                An outlier is skipped too, with a warning, unless it lasts and so is a true jump.
            z0: (n_z,) the first state, if it is known. It need not be.
            parameters: A value or a signal (N,) for each of the model's, by name.
        """
        return self._estimate(u, y, z0, parameters, smoothed=False)

    def smooth(
        self,
        u: ArrayLike | None,
        y: ArrayLike,
        *,
        z0: ArrayLike | None = None,
        parameters: Named = None,
    ) -> Estimate:
        """As `run`, but each state is estimated from the whole record, later samples too."""
        return self._estimate(u, y, z0, parameters, smoothed=True)

    def start(self, *, z0: ArrayLike | None = None) -> "Tracker":
        """A filter to feed a sample at a time, in a loop. `z0` is as in `run`."""
        from pyrolpv.design.observers.kernels import FIRST_OUTLIER_COUNT, Memory

        state, n_y = np.r_[self.z_mean, np.zeros(len(self._loaded))], self.model.n_outputs
        memory = Memory(
            state,
            self._filter.first_covariance.copy(),
            np.zeros(n_y),
            np.full(n_y, FIRST_OUTLIER_COUNT),
        )
        tracker = Tracker(self, memory)
        if z0 is not None:
            tracker.z = systems.one_sample("z0", z0, self.model.order)
            tracker.covariance = self.process_noise
        return tracker

    def initial_state(
        self, u: ArrayLike | None, y: ArrayLike, *, parameters: Named = None
    ) -> Array:
        """z (n_z,) right after the past samples u and y, for `model.simulate(..., z0=)`."""
        tracker = self.start()
        tracker._through(u, y, parameters)
        return tracker.z

    def predict(self, data: Dataset, steps: int = 1, *, warmup: int = 20) -> validation.Prediction:
        """Each output of `data`, predicted from the outputs up to `steps` samples before it.

        The first `warmup` samples of each experiment only let the filter settle.
        """
        return validation.predict(self._runs(data), self._filter, steps, warmup)

    def residuals(self, data: Dataset, *, warmup: int = 20) -> validation.Residuals:
        """Whether the errors one step ahead still hold a pattern that the model left out."""
        return validation.residuals(self._runs(data), warmup)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write it, with its model, to a .mat file as `Model.save` does."""
        return storage.write(path, self.model, self._fields())

    def export(self, path: str | os.PathLike[str]) -> Path:
        """`save`, and put the +pyrolpv folder beside the file."""
        return storage.with_package(self.save(path))

    def export_c(
        self, folder: str | os.PathLike[str], *, name: str = "observer", precision: str = "double"
    ) -> Path:
        """Write it as C99, as `Model.export_c` does, and return the header's path."""
        return c_code.write(folder, name, precision, self._fields() | self._for_c)

    def export_fmu(
        self,
        path: str | os.PathLike[str],
        *,
        fmi_version: int = 2,
        platforms: str | Sequence[str] = (),
    ) -> Path:
        """Write it as an FMU, as `Model.export_fmu` does, and return the path.

        Its inputs are the model's u, parameters and y. Its outputs are the loads, z, and estimates
        named like "level_estimate", as predicted from the samples before: see `Tracker.z`.
        """
        rest = trim.point_fields(self.model, trim.middle_rest(self.model))
        return fmu.write(path, fmi_version, platforms, self._fields() | self._for_c, rest)

    def _runs(self, data: Dataset) -> list[Estimate]:
        records = validation.records(self.model, data)
        return [self.start()._through(r.u, r.y, self._named(r.parameters)) for r in records]

    def _named(self, columns: Array) -> Named:
        return dict(zip(self.model.parameter_names, columns.T, strict=True))

    def _estimate(
        self,
        u: ArrayLike | None,
        y: ArrayLike,
        z0: ArrayLike | None,
        parameters: Named,
        *,
        smoothed: bool,
    ) -> Estimate:
        found = self.start(z0=z0)._through(u, y, parameters, smoothed=smoothed)
        warning_signs.of_bias(found, self.y_spread, has_loads=bool(self.load_noise.any()))
        return found

    def _smoothed(self, found: "Filtered", u: Array) -> "Filtered":
        """Rauch, Tung and Striebel's backward pass, in units that make the inverse well scaled."""
        from pyrolpv.design.observers import kernels

        f, n_z = self._filter, self.model.order
        after, J = kernels.advance(f, found.states, u)
        scale = half_range(self.model._point_range)[f.columns]
        after, squares = np.hstack([after[:, :n_z], found.states[:, n_z:]]), np.outer(scale, scale)
        A = np.tile(np.eye(len(scale)), (len(u), 1, 1))
        A[:, :n_z] = J[:, :n_z] * scale / scale[:n_z, None]
        states, P = found.states / scale, found.covariances / squares
        ahead = A @ P @ A.mT + f.process_noise / squares
        gains = P @ A.mT @ np.linalg.pinv(ahead, hermitian=True)
        for k in range(len(u) - 2, -1, -1):
            states[k] += gains[k] @ (states[k + 1] - after[k] / scale)
            P[k] += gains[k] @ (P[k + 1] - ahead[k]) @ gains[k].T
        return found._replace(states=states * scale, covariances=P * squares)

    @property
    def _loaded(self) -> Indices:
        """The places of the inputs whose loads are estimated."""
        return np.flatnonzero(self.load_noise)

    @property
    def _for_c(self) -> dict[str, Array]:
        """What the C needs beside the file's fields."""
        return {"first_covariance": self._filter.first_covariance}

    @cached_property
    def _filter(self) -> "Filter":
        from pyrolpv.design.observers.kernels import Filter  # numba is slow to import

        model, net, loaded = self.model, self.model.scheduling_map, self._loaded
        first_loads = (_FIRST_LOAD * half_range(model.u_range)[loaded]) ** 2
        values, sizes, kinds = net.packed()
        return Filter(
            M=model._terms,
            origin=np.r_[np.zeros(model.order), model._exogenous_offset],
            offset=np.r_[model.z_offset, model.y_offset],
            values=values,
            sizes=sizes,
            kinds=kinds,
            input_offset=net.input_offset,
            input_scale=net.input_scale,
            output_offset=net.output_offset,
            output_scale=net.output_scale,
            columns=np.r_[np.arange(model.order), model.order + loaded],
            process_noise=scipy.linalg.block_diag(
                self.process_noise, np.diag(self.load_noise[loaded])
            ),
            sensor_noise=self.sensor_noise,
            first_covariance=scipy.linalg.block_diag(self.z_covariance, np.diag(first_loads)),
            y_spread=self.y_spread,
        )

    def _fields(self) -> dict[str, Any]:
        """Its file's fields. The self-test filters the model's own, with a gap and a spike."""
        model = storage.model_fields(self.model)
        u, y = model["selftest"]["u"], model["selftest"]["y"].copy()
        y[2:3, 0] = np.nan
        y[20:21, 0] += 100 * np.nan_to_num(self.y_spread[0], posinf=0)
        with warnings.catch_warnings():
            for category in (DataWarning, DivergenceWarning):
                warnings.simplefilter("ignore", category)
            values = model["selftest"]["parameters"]
            z = self.start()._through(u, y, self._named(values)).z
        selftest = {"u": u, "y": y, "z": z, "parameters": values}
        own = {name: getattr(self, name) for name in OWN}
        return {"form": "observer", "model": model, **own, "selftest": selftest}

    def __repr__(self) -> str:
        pairs = zip(self.model.y_names, np.sqrt(self.sensor_noise), strict=True)
        step = f"dt = {self.model.dt:g} {self.model.time_unit}"
        lines = [f"Observer of a model of order {self.model.order}, {step}"]
        lines += [f"  {name}: noise of {std:.3g}" for name, std in pairs]
        lines += [f"  {self.model.u_names[i]}: its load is estimated" for i in self._loaded]
        return "\n".join(lines)


@dataclass(eq=False, repr=False)
class Tracker:
    """A running observer. `Observer.start` makes one."""

    observer: Observer
    _memory: "Memory"

    @property
    def z(self) -> Array:
        """(n_z,) as predicted for the sample that comes next."""
        return self._memory.state[: self.observer.model.order]

    @z.setter
    def z(self, values: Array) -> None:
        self._renew()
        self.z[:] = values

    @property
    def covariance(self) -> Array:
        """(n_z, n_z) that of `z`."""
        return self._memory.covariance[: len(self.z), : len(self.z)]

    @covariance.setter
    def covariance(self, values: Array) -> None:
        self._renew()
        P, n_z = self._memory.covariance, len(self.z)
        P[:n_z, :n_z], P[:n_z, n_z:], P[n_z:, :n_z] = values, 0, 0

    @property
    def load(self) -> Array:
        """(n_u,) what adds to each input; zero where that is not estimated."""
        return self._loads(self._memory.state)

    @property
    def _exogenous_load(self) -> Array:
        """`load`, and then a zero for each parameter."""
        return np.concatenate([self.load, np.zeros(len(self.observer.model.parameter_names))])

    def step(self, *, u: ArrayLike | None = None, y: ArrayLike, parameters: Named = None) -> Array:
        """Take this sample's u (n_u,), y (n_y,) and any parameters, and give its z (n_z,).

        NaN in y is skipped.
        """
        if np.size(y) != self.observer.model.n_outputs:
            raise DataError(f"y must be one sample of {self.observer.model.n_outputs} values.")
        return self._through(u, y, parameters).z[0]

    def _through(
        self, u: ArrayLike | None, y: ArrayLike, parameters: Named, *, smoothed: bool = False
    ) -> Estimate:
        model = self.observer.model
        measured = as_rows_with_gaps("y", y, model.n_outputs, model.y_names)
        if u is None and model.n_inputs:
            raise DataError(f"Give u, the values of {', '.join(model.u_names)}.")
        given = np.empty((len(measured), 0)) if u is None else u
        inputs = as_rows("u", given, model.n_inputs, model.u_names)[0]
        if len(inputs) != len(measured) or not len(inputs):
            raise DataError(
                f"u has {len(inputs)} rows and y has {len(measured)}: they need the same number, "
                "at least one."
            )
        inputs = exogenous(model, inputs, parameters)
        found, n_z = self._filtered(inputs, measured), model.order
        warning_signs.of_wild_samples(model, measured, found.wild)
        warning_signs.of_straying(model, found.states[:, :n_z])
        if smoothed and np.isfinite(found.covariances).all():
            found = self.observer._smoothed(found, inputs)
        return Estimate(
            model=model,
            u=inputs[:, : model.n_inputs],
            parameters=inputs[:, model.n_inputs :],
            measured=measured,
            wild=found.wild,
            z=found.states[:, :n_z],
            covariance=found.covariances[:, :n_z, :n_z],
            load=self._loads(found.states),
            innovations=np.where(found.wild, np.nan, measured - found.expected),
            innovation_std=np.sqrt(np.maximum(found.variances, 0)),
        )

    def _filtered(self, u: Array, y: Array) -> "Filtered":
        from pyrolpv.design.observers import kernels

        self._renew()
        return kernels.run(self.observer._filter, u, y, self._memory)

    def _renew(self) -> None:
        """Before a change in place, since the caller may hold the arrays of the last step."""
        self._memory = type(self._memory)(*(part.copy() for part in self._memory))

    def _loads(self, states: Array) -> Array:
        """(..., n_u) from the filter's states."""
        model = self.observer.model
        found = np.zeros((*states.shape[:-1], model.n_inputs))
        found[..., self.observer._loaded] = states[..., model.order :]
        return found

    def __repr__(self) -> str:
        return f"<Tracker at z = {np.array2string(self.z, precision=3)}>"
