"""Frequency responses, poles and step responses of several linear systems at once."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pyrolpv import plotting
from pyrolpv.analysis import transfer
from pyrolpv.data.arrays import Array, as_rows
from pyrolpv.data.names import numbered
from pyrolpv.errors import OptionError, one_of, positive_number
from pyrolpv.model.affine import Affine
from pyrolpv.model.signals import Chosen, Signals

if TYPE_CHECKING:
    import control
    from matplotlib.figure import Figure

# Per sample, the rate below which a pole counts as an integrator when choosing an axis.
_SLOWEST_RATE = 1e-7
_LONGEST_DEFAULT_STEP = 10_000
#: Phases that differ by up to this share of a turn may just be of gains with opposite signs.
_APART = 0.6


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Members:
    p: Array
    title: str
    p_names: tuple[str, ...] = ()
    _color_by: str | None = None

    def _shades(self, color_by: str | None) -> plotting.Shades | None:
        names = self.p_names or numbered("p", self.p.shape[1])
        varies = np.ptp(self.p, axis=0) > 0
        if color_by is None:
            if not varies.any():
                return None
            color_by = self._color_by or names[int(varies.argmax())]
        if not names:
            raise OptionError(
                "There is nothing to colour by: the model is linear, or this is a single point."
            )
        column = names.index(one_of("color_by", color_by, names))
        return plotting.Shades(color_by, self.p[:, column]) if varies[column] else None

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.title}>"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Channels(_Members):
    u_names: Sequence[str]
    y_names: Sequence[str]
    time_unit: str

    def _select(self, outputs: Chosen, inputs: Chosen) -> tuple[Any, list[str], list[str], str]:
        """An index into (members, outputs, inputs, ...), the names that it keeps, and a title."""
        title, most = self.title, plotting.MOST_PANELS
        try:
            rows = places(
                "output", self.y_names, self.y_names[:most] if outputs is None else outputs
            )
        except OptionError as error:
            raise OptionError(f"{error} For a state, give outputs= when computing it.") from None
        columns = places("input", self.u_names, self.u_names[:most] if inputs is None else inputs)
        if not rows or not columns:
            raise OptionError("outputs and inputs must each name a channel, or be left out.")
        if outputs is None and len(self.y_names) > most:
            title += f", first {most} of {len(self.y_names)} outputs"
        if inputs is None and len(self.u_names) > most:
            title += f", first {most} of {len(self.u_names)} inputs"
        index = (slice(None), *np.ix_(rows, columns))
        return index, [self.y_names[i] for i in rows], [self.u_names[j] for j in columns], title


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FrequencyResponse(_Channels):
    """C (zI - A)⁻¹ B + D at z = exp(jω dt), for each member of a family.

    For a peak gain, take the singular values of `response`. Without slycot, `control.norm(system,
    "inf")` of python-control 0.10.2 fails or is wrong for a system that is not square.

    Attributes:
        omega: (frequencies,) in rad/s.
        response: (members, n_y, n_u, frequencies), complex, in units of y per unit of u.
        p: (members, n_p) scheduling values; for operating points and for a form along signals,
            the values of the signals `p_names`.
        labels: What each member is, where they differ in more than p; else empty.
        u_names, y_names, title: For the plot. A model without outputs has z for its output.
    """

    omega: Array
    response: NDArray[np.complex128]
    labels: tuple[str, ...] = ()
    #: (n_y,) in rad/s, how far the records tell anything of each output.
    _seen_up_to: Array | None = None

    @property
    def magnitude_db(self) -> Array:
        """20 log10 |response|, in the shape of `response`."""
        with np.errstate(divide="ignore"):
            return 20 * np.log10(np.abs(self.response))

    @property
    def phase_deg(self) -> Array:
        """The phase in degrees, unwrapped from the lowest frequency, in the shape of `response`.

        All members lie on the branch of a typical one, which starts between -225 and 135. It is NaN
        where the response is zero.
        """
        phase = np.full(self.response.shape, np.nan)
        rising = np.argsort(self.omega)
        for channel in np.ndindex(phase.shape[:-1]):
            values = self.response[channel]
            known = rising[values[rising] != 0]
            angle = (np.angle(values[known], deg=True) + 225) % 360 - 225
            phase[channel][known] = np.unwrap(angle, period=360)
        # Slow poles and zeros near the origin can set members a turn apart that agree elsewhere.
        for curves in phase.reshape(len(phase), -1, len(rising)).swapaxes(0, 1):
            if np.isfinite(curves).all() and len(curves) > 1:
                typical = curves[np.argsort(np.median(curves, axis=1))[len(curves) // 2]]
                turns = np.median(curves - typical, axis=1) / 360
                curves -= 360 * np.where(np.abs(turns) > _APART, turns.round(), 0)[:, None]
        return phase

    def _most_telling(self) -> str | None:
        """The one of `p_names` that explains most of the differences in magnitude."""
        decibels = np.nan_to_num(self.magnitude_db, neginf=0).reshape(len(self.p), -1)
        decibels -= decibels.mean(axis=0)
        explained = [
            sum(np.square(decibels[same].sum(axis=0)).sum() / same.sum() for same in groups)
            for groups in (np.unique(column)[:, None] == column for column in self.p.T)
        ]
        return self.p_names[int(np.argmax(explained))] if explained else None

    def plot(
        self,
        *,
        unit: str = "rad/s",
        color_by: str | None = None,
        outputs: Chosen = None,
        inputs: Chosen = None,
    ) -> "Figure":
        """The Bode plot.

        Args:
            unit: Of the frequency axis, "rad/s" or "Hz".
            color_by: "p1", "p2", ..., or a named signal; by default the first that varies.
            outputs, inputs: The names of the channels to draw; by default the first six of each.
        """
        hertz = one_of("unit", unit, ("rad/s", "Hz")) == "Hz"
        index, y_names, u_names, title = self._select(outputs, inputs)
        shown = np.argsort(self.omega)[np.count_nonzero(self.omega == 0) :]
        if not len(shown):
            raise OptionError("A Bode plot needs a frequency above zero.")
        curves = self.magnitude_db[index][..., shown], self.phase_deg[index][..., shown]
        key = self._shades(color_by) or self.labels or None
        frequency = self.omega[shown] / (2 * np.pi if hertz else 1.0)
        if limits := self._limits():
            limits = plotting.Limits(*(edge[index][..., shown] for edge in limits))
        style: dict[str, Any] = {"time_unit": self.time_unit, "limits": limits}
        if self._seen_up_to is not None:
            style["ends"] = self._seen_up_to[index[1].ravel()] / (2 * np.pi if hertz else 1.0)
        return plotting.bode(frequency, unit, *curves, y_names, u_names, key, title, **style)

    def _limits(self) -> plotting.Limits | None:
        return None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StepResponse(_Channels):
    """The outputs after a unit step on one input at a time, from z = 0 and without the offsets.

    Attributes:
        t: (times,) in seconds.
        y: (members, n_y, n_u, times), in units of y per unit of u.
        p: (members, n_p) scheduling values.
        u_names, y_names, title: For the plot. A model without outputs has z for its output.
    """

    t: Array
    y: Array

    def plot(
        self, *, color_by: str | None = None, outputs: Chosen = None, inputs: Chosen = None
    ) -> "Figure":
        """A panel for each channel. The options are those of `FrequencyResponse.plot`."""
        index, y_names, u_names, title = self._select(outputs, inputs)
        key, title = self._shades(color_by), f"{title}: unit steps"
        return plotting.step_responses(
            self.t, self.y[index], y_names, u_names, key, title, time_unit=self.time_unit
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PoleMap(_Members):
    """Discrete-time poles: stable inside the unit circle.

    Attributes:
        values: (members, n_z), complex.
        p: (members, n_p) scheduling values.
        title: For the plot.
    """

    values: NDArray[np.complex128]

    @property
    def radius(self) -> Array:
        """(members,) largest magnitude of a pole."""
        return np.abs(self.values).max(axis=1)

    def plot(self, *, color_by: str | None = None) -> "Figure":
        """The poles and the unit circle, coloured by "p1", "p2", ... (default: the first)."""
        return plotting.pole_map(self.values, self._shades(color_by), self.title)


def frequency_response(
    model: Affine,
    systems: Sequence["control.StateSpace"],
    outputs: Chosen,
    omega: ArrayLike | None,
    p: Array,
    title: str,
    labels: tuple[str, ...] = (),
    band: tuple[float, float] = (0.0, np.pi),
) -> FrequencyResponse:
    """The `systems`, which are views of `model`, evaluated at `omega` or on a grid for them.

    That grid stays within `band`, in radians a sample.
    """
    names = _names(model, outputs, "frequency")
    nyquist = np.pi / model.dt
    if omega is None:
        grid = _angles(_rates(systems), band) / model.dt
    else:
        grid = as_rows("omega", omega, 1)[0][:, 0]
        if not len(grid) or grid.min() < 0 or grid.max() > nyquist * (1 + 1e-12):
            raise OptionError(
                "omega must hold frequencies from 0 to the Nyquist frequency, "
                f"{nyquist:.6g} rad/{model.time_unit}."
            )
    if 0 in grid and any(np.abs(system.poles() - 1).min() < 1e-14 for system in systems):
        raise OptionError("The model has an integrator, so no response at 0: start omega above it.")
    M = np.array([transfer.whole(system) for system in systems])
    response = np.moveaxis(transfer.responses(M, model.order, np.exp(1j * grid * model.dt)), 1, 3)
    return FrequencyResponse(
        omega=grid, response=response, p=p, title=title, labels=labels, **names
    )


def step_response(
    model: Affine,
    systems: Sequence["control.StateSpace"],
    outputs: Chosen,
    duration: float | None,
    p: Array,
    title: str,
) -> StepResponse:
    """The step responses of the `systems`, which are views of `model`."""
    names = _names(model, outputs, "step")
    if duration is None:
        steps = _settling_steps(_rates(systems))
    else:
        steps = max(1, round(positive_number("duration", duration) / model.dt))
    # All members and inputs advance together; python-control would take them one at a time.
    A, B, C, D = (np.array([getattr(system, name) for system in systems]) for name in "ABCD")
    z, y = np.zeros_like(B), np.empty((*D.shape, steps + 1))
    with np.errstate(over="ignore", invalid="ignore"):
        for k in range(steps + 1):
            y[..., k], z = C @ z + D, A @ z + B
    return StepResponse(t=model.dt * np.arange(steps + 1.0), y=y, p=p, title=title, **names)


def places(kind: str, names: Sequence[str], chosen: str | Sequence[str]) -> list[int]:
    """Where the `chosen` name or names stand among `names`, each once."""
    several = isinstance(chosen, Iterable) and not isinstance(chosen, str)
    known = [one_of(kind, name, names) for name in (chosen if several else [chosen])]
    return [names.index(name) for name in dict.fromkeys(known)]


def _names(model: Affine, outputs: Chosen, kind: str) -> dict[str, Any]:
    if not model.n_inputs:
        raise OptionError(f"This model has no inputs, so no {kind} response: look at its poles.")
    y_names = Signals.of(model, outputs).names
    return {"u_names": model.u_names, "y_names": y_names, "time_unit": model.time_unit}


def _rates(systems: Sequence["control.StateSpace"]) -> NDArray[np.complex128]:
    """The logarithms of all poles but integrators and pure delays: s dt."""
    poles = np.concatenate([system.poles() for system in systems]).astype(complex)
    rates = np.log(poles[np.abs(poles) > 1e-12])
    return rates[np.abs(rates) > _SLOWEST_RATE]


def _angles(rates: NDArray[np.complex128], band: tuple[float, float]) -> Array:
    """ω dt within the band: a logarithmic grid, and the resonances too sharp for it."""
    lowest, highest = min(np.abs(rates).min(initial=np.pi) / 20, np.pi / 1000), band[1]
    lowest = max(min(lowest, highest / 100), band[0])
    damping = np.abs(rates.real / rates)
    sharp = (rates.imag > 0) & (damping < 0.05) & (damping > 1e-12)
    peaks = rates.imag[sharp][np.argsort(damping[sharp])[:400]]
    return np.union1d(np.geomspace(lowest, highest, 400), peaks.clip(lowest, highest))


def _settling_steps(rates: NDArray[np.complex128]) -> int:
    """Six time constants of the slowest stable pole, but no more than three of an unstable one."""
    decay, growth = -rates.real[rates.real < -_SLOWEST_RATE], rates.real.max(initial=0)
    steps = 6 / decay.min() if len(decay) else 100
    if growth > _SLOWEST_RATE:
        steps = min(steps, 3 / growth)
    return math.ceil(np.clip(steps, 20, _LONGEST_DEFAULT_STEP))
