"""A controller at work, one sample at a time. Its twins are `loop_step.m` and the exported C."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pyrolpv.data.arrays import Array, Indices, as_rows_with_gaps
from pyrolpv.data.parameters import in_order
from pyrolpv.design.controllers import stability
from pyrolpv.design.controllers.frozen import ControllerGains, FrozenPlants, closed_loops
from pyrolpv.design.observers import warning_signs
from pyrolpv.design.observers.kalman import Observer, Tracker
from pyrolpv.errors import DataError
from pyrolpv.model import systems
from pyrolpv.model.affine import at
from pyrolpv.model.immutable import Immutable
from pyrolpv.model.parameters import Named, exogenous, warn_if_outside
from pyrolpv.model.velocity import VelocityForm, linearisations

#: For how many samples the observer watches the resting plant when the controller takes over.
SETTLING = 200


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ControlLaw(Immutable):
    """What a loop needs of its `Controller`, which describes these."""

    form: VelocityForm
    observer: Observer
    K: Array
    F: Array = field(default_factory=lambda: np.empty(0))
    smoothing: float
    correction: Array
    limits: Array
    disturbances: Sequence[str] = ()
    looks_ahead: bool = False
    rate_limits: Array = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        if not len(self.F):
            columns = len(self.outputs) + self.form.n_outputs + self.form.n_inputs
            self._set(F=np.zeros((*np.shape(self.K)[:2], columns)))
        self._set(disturbances=tuple(self.disturbances))
        if not len(self.rate_limits):
            self._set(rate_limits=np.tile([-np.inf, np.inf], (self.form.n_inputs, 1)))
        self._freeze("K", "F", "correction", "limits", "rate_limits")

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the n_e tracked outputs, in the order of the references."""
        return tuple(self.form.y_names[: np.shape(self.K)[2] - len(self.correction)])

    def _growth(self, plants: Array, order: int, p: Array) -> Array:
        """(loops,) per unit of time, round the systems `plants` of that order, with p held."""
        moved = np.setdiff1d(np.arange(self.form.n_inputs), self._disturbed)
        frozen = FrozenPlants(plants, p, order, moved, len(self.outputs), 1.0)
        law = ControllerGains(np.concatenate([self.K, self.F], axis=2), self.smoothing)
        return stability.growth(closed_loops(frozen, law)[1]) / self.form.dt

    @cached_property
    def _growth_on_data(self) -> Array:
        """`_growth` round the model's linearisation at each of the form's points."""
        form = self.form
        plants = linearisations(form.model, form.y_names, form.points)
        return self._growth(plants, form.model.order, form.p_samples)

    @cached_property
    def _sensed(self) -> Indices:
        """The places of the form's outputs among the model's."""
        return np.array([self.form.model.y_names.index(name) for name in self.form.y_names])

    @cached_property
    def _disturbed(self) -> Indices:
        """The places of the disturbances among the inputs."""
        return np.array([self.form.u_names.index(name) for name in self.disturbances], dtype=int)


class _Memory(NamedTuple):
    """`y_used` is the form's outputs, and `innovation` how far they were from their estimates.

    `given` is the inputs of the last step, and then its parameters.
    """

    s: Array
    change: Array
    error: Array
    innovation: Array
    reference: Array
    y_used: Array
    given: Array


@dataclass(eq=False, repr=False)
class Loop:
    """A running controller. `Controller.start` makes one.

    Attributes:
        tracker: Its observer.
        u: (n_u,) the input that the next `step` will give, with the last disturbances.
        p: (n_p,) the velocity form's scheduling at the last step, moved into the box.
    """

    controller: ControlLaw
    tracker: Tracker
    u: Array
    p: Array
    _memory: _Memory

    def step(
        self,
        *,
        reference: ArrayLike,
        y: ArrayLike,
        disturbances: ArrayLike | None = None,
        parameters: Named = None,
        applied: ArrayLike | None = None,
    ) -> Array:
        """All the model's inputs (n_u,), to hold until the next sample.

        They are always finite, and within the limits on their values and rates.

        Args:
            reference: (n_e,) for the tracked outputs.
            y: (n_y,) all the model's outputs. For a NaN, an infinity or an outlier the estimate
                stands in.
            disturbances: The present values of the controller's `disturbances`, if it has any.
                They come back in their places among the inputs. For a NaN the last value stands in.
            parameters: The present value of each of the model's, by name. A NaN is as above.
            applied: (n_u,) the inputs that really acted since the last step, if an actuator or an
                operator may have departed from what that gave. The loop goes on from them. A NaN
                means as given, and the entries of disturbances are ignored.
        """
        design, model = self.controller, self.controller.form.model
        wanted = systems.one_sample("reference", reference, len(design.outputs), design.outputs)
        measured, values = _with_gaps("y", y, model.y_names), self._parameters(parameters)
        disturbed = self._disturbances(disturbances)
        if applied is not None:
            self._told(_with_gaps("applied", applied, model.u_names))
        previous, u = self._memory, self.u.copy()
        u[design._disturbed] = disturbed
        given = np.concatenate([u, values])
        warn_if_outside(model, given[None])
        expected, measured = self._observed(given, measured)
        with np.errstate(all="ignore"):
            # A load can bias the estimate, so its last miss is added in a gap.
            innovation = np.where(np.isnan(measured), previous.innovation, measured - expected)
            y_used = np.where(np.isnan(measured), expected + innovation, measured)
            error = wanted - y_used[: len(wanted)]
            after = at(design.K, self.p) @ np.r_[previous.s, previous.error]
            increments = y_used - previous.y_used, previous.change + (u - self.u)
            after += at(design.F, self.p) @ np.concatenate([error, *increments])
            s, v = np.split(after, [len(previous.s)])
            change = previous.change + design.smoothing * (v - previous.change)
            s, change, is_limited = self._moved(u, s, change)
            share = 1.0
            if is_limited:
                share = self._kept_share(previous.reference - y_used[: len(wanted)], error)
        self._memory = _Memory(share * s, share * change, error, innovation, wanted, y_used, given)
        if not np.isfinite(np.concatenate(self._memory)).all():
            self.u, self._memory = (
                u,
                _at_rest(design, previous.y_used, given)._replace(reference=wanted),
            )
        return u.copy()

    def _moved(self, u: Array, s: Array, change: Array) -> tuple[Array, Array, bool]:
        """Set the next input, from u. Gives s and the change after the limits, and if they cut."""
        design = self.controller
        slewed = u + change.clip(*(design.form.dt * design.rate_limits.T))
        self.u = slewed.clip(*design.limits.T)
        # The controller's state is an estimate of the plant's, so it is told what was cut off.
        excess = self.u - (u + change)
        return s + design.correction @ excess, change + excess, bool(excess.any())

    def _told(self, applied: Array) -> None:
        """Amend the last step and the observer's prediction for the inputs that really acted."""
        design, memory, model = self.controller, self._memory, self.controller.form.model
        n, n_u = design.correction.shape
        miss = np.nan_to_num(applied - memory.given[:n_u], nan=0)
        miss[design._disturbed] = 0
        if not miss.any():
            return
        last = memory.given + self.tracker._exogenous_load
        with np.errstate(all="ignore"):
            both = np.array([last, last + np.pad(miss, (0, len(last) - n_u))])
            before, after = systems.advance(model, np.tile(self.tracker.z, (2, 1)), both)
            more = at(design.K, self.p)[:, :n] @ design.correction @ miss
            more += at(design.F, self.p)[:, -n_u:] @ miss
            # The remembered change may be only a share of the planned one: see `_kept_share`.
            planned = self.u - memory.given[:n_u]
            change = planned + miss + design.smoothing * (more[n:] - miss)
        if np.isfinite(np.concatenate([after, more])).all():
            self.tracker.z = self.tracker.z + (after - before)[: model.order]
            s, change, _ = self._moved(memory.given[:n_u] + miss, memory.s + more[:n], change)
            self._memory = memory._replace(s=s, change=memory.change + (change - planned))

    def _parameters(self, parameters: Named) -> Array:
        model = self.controller.form.model
        names, last = model.parameter_names, self._memory.given[model.n_inputs :]
        pairs = zip(names, in_order(parameters, names), strict=True)
        given = np.array([_with_gaps(f"The parameter {n}", value, [n])[0] for n, value in pairs])
        return np.where(np.isnan(given), last, given)

    def _disturbances(self, disturbances: ArrayLike | None) -> Array:
        names, last = self.controller.disturbances, self.u[self.controller._disturbed]
        if disturbances is None and names:
            raise DataError(f"Give disturbances, the values of {', '.join(names)}.")
        if disturbances is not None and not names and np.size(disturbances):
            raise DataError(
                "This controller takes no disturbances: name them in "
                "output_feedback(..., disturbances=)."
            )
        if disturbances is None or not names:
            return last
        given = _with_gaps("disturbances", disturbances, names)
        return np.where(np.isnan(given), last, given)

    def _observed(self, u: Array, y: Array) -> tuple[Array, Array]:
        """Move the observer and p. Gives the form's outputs as expected, and as believed."""
        design, form = self.controller, self.controller.form
        found = self.tracker._filtered(u[None], y[None])
        z = found.states[0, : form.model.order]
        warning_signs.of_wild_samples(form.model, y[None], found.wild)
        warning_signs.of_straying(form.model, z)
        if all(np.isfinite(part).all() for part in self.tracker._memory):
            with np.errstate(all="ignore"):
                state = self.tracker.z if design.looks_ahead else z
                point = np.concatenate([state, u + self.tracker._exogenous_load])
                p = form._schedule(point[None])[0]
            self.p = p.clip(*form.p_range.T) if np.isfinite(p).all() else self.p
        else:
            self.tracker = design.observer.start()
        return found.expected[0, design._sensed], np.where(found.wild[0], np.nan, y)[design._sensed]

    def _kept_share(self, before: Array, after: Array) -> float:
        """The share of the error that a new reference leaves, while u is at a limit.

        The rest is forgotten. The limit cut off the answer to it, so taking that answer back
        would kick u.
        """
        n = len(self._memory.s)
        weights = np.square(self.controller.K[0, :n, n:]).sum(axis=0)
        whole, kept = weights @ (before * before), weights @ (before * after)
        return max(kept, 0) / whole if kept < whole else 1.0

    @property
    def state(self) -> Array:
        """All that it remembers, in a row, as `Controller.to_nlsys` takes it."""
        return np.concatenate([part.ravel() for part in self._parts])

    @property
    def _parts(self) -> list[Array]:
        return [*self.tracker._memory, self.u, self.p, *self._memory]

    def __repr__(self) -> str:
        return f"<Loop at u = {np.array2string(self.u, precision=4)}>"


def started(controller: ControlLaw, u: ArrayLike, y: ArrayLike, parameters: Named) -> Loop:
    """The loop that takes over a plant at rest."""
    model = controller.form.model
    held = systems.one_sample("u", u, model.n_inputs, model.u_names)
    outputs = systems.one_sample("y", y, model.n_outputs, model.y_names)
    if (held != held.clip(*controller.limits.T)).any():
        raise DataError(f"u = {held} is outside the limits, so taking over would be a jump.")
    tracker, given = controller.observer.start(), exogenous(model, held[None], parameters)[0]
    # A sample that is skipped while the filter settles is no news. If that lasts, `step` warns.
    found = tracker._filtered(np.tile(given, (SETTLING, 1)), np.tile(outputs, (SETTLING, 1)))
    warning_signs.of_straying(model, found.states[:, : model.order])
    p = controller.form.p_range.mean(axis=1)
    return Loop(
        controller, tracker, held, p, _at_rest(controller, outputs[controller._sensed], given)
    )


def resumed(controller: ControlLaw, state: Array | None = None) -> Loop:
    """The loop whose `Loop.state` that is; without one, any loop."""
    form = controller.form
    u, p, y = (np.zeros(count) for count in (form.n_inputs, form.n_scheduling, form.n_outputs))
    memory = _at_rest(controller, y, np.zeros(len(form._exogenous_range)))
    loop, first = Loop(controller, controller.observer.start(), u, p, memory), 0
    if state is not None:
        for part in loop._parts:
            part.flat[:] = state[first : first + part.size]
            first += part.size
    return loop


def _at_rest(controller: ControlLaw, y_used: Array, given: Array) -> _Memory:
    (n, n_u), n_e = controller.correction.shape, len(controller.outputs)
    s, change, error, innovation = (np.zeros(count) for count in (n, n_u, n_e, len(y_used)))
    return _Memory(s, change, error, innovation, y_used[:n_e].copy(), y_used.copy(), given.copy())


def _with_gaps(name: str, values: ArrayLike, names: Sequence[str]) -> Array:
    rows = as_rows_with_gaps(name, values, len(names), names)
    if len(rows) != 1:
        raise DataError(f"{name} must be one sample of {len(names)} values.")
    return rows[0]
