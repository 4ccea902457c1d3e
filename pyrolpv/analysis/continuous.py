"""From discrete to continuous time, for one linear system or for an affine LPV model."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, cast, overload

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from pyrolpv.analysis.peak_error import Gaps, normalised
from pyrolpv.analysis.transfer import responses, whole
from pyrolpv.data.arrays import Array
from pyrolpv.data.dataset import counted
from pyrolpv.errors import FitWarning, OptionError, one_of, warn
from pyrolpv.model import systems
from pyrolpv.model.affine import Affine, at, nearest_terms
from pyrolpv.model.model import Model
from pyrolpv.model.parameters import Named
from pyrolpv.model.signals import OUTPUT, Chosen, Signals
from pyrolpv.model.structure import split
from pyrolpv.model.velocity import Place, VelocityForm

if TYPE_CHECKING:
    import control

#: A form whose conversion loses more than this gets a warning.
_POOR = 0.1
_METHODS = ("zoh", "tustin")
# A pole this near to where a conversion fails would leave few correct digits.
_NEAR = 1e-10
# At these radians a sample, sampling hardly changes a sensible system's response. A gap there of
# over this share of the peak shows one that is wild between the samples.
_LOW_ANGLES, _RINGING = np.linspace(0.01, 0.5, 50), 0.1
_MOST_CHECKED = 30


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ContinuousForm(Affine):
    """An affine LPV model in continuous time, with the scheduling variables of a discrete one.

        [dz/dt; y] = M(p) [z; u - u_offset] + offsets(p)

    Attributes:
        discrete: What was converted. `p_range` and `p_samples` are its own.
        method: "zoh" keeps the state z. With "tustin" the state equals z only at rest.
        M: (n_p+1, n_z+n_y, n_z+n_u), per second in the rows of z.
        offsets, u_offset: (n_p+1, n_z+n_y) terms, and (n_u,). They are zero for a velocity form.
        parameter_terms, parameter_offset: As in `Model`. A velocity form's terms are zero.
        p_rate: (n_p, 2) bounds of dp/dt, per second.
        error: The largest gap, on `p_samples`, between a frozen model sampled again and that of
            `discrete`, as a share of the frequency response's peak. If "zoh" gives a model that
            rings between the samples, it is the gap that this makes at low frequencies.
    """

    discrete: Model | VelocityForm
    method: str
    offsets: Array
    u_offset: Array
    parameter_terms: Array
    parameter_offset: Array
    error: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._freeze("offsets", "u_offset", "parameter_terms", "parameter_offset")

    @property
    def time_unit(self) -> str:
        """As in `Model`."""
        return self.discrete.time_unit

    def schedule(
        self, z: ArrayLike, u: ArrayLike | None = None, *, parameters: Named = None
    ) -> Array:
        """p, as `discrete.schedule` gives it."""
        return self.discrete.schedule(z, u, parameters=parameters)

    def frozen(self, p: Place = (), *, outputs: Chosen = None) -> "control.StateSpace":
        """A(p), B(p), C(p), D(p) with p (n_p,) held. It takes what `discrete.frozen` does."""
        if isinstance(self.discrete, VelocityForm):
            self.discrete._check_kept(outputs)
            p = self.discrete._p(p)
        signals = Signals.of(self, outputs)
        if signals.is_curved or (self.method == "tustin" and (signals.kinds != OUTPUT).any()):
            raise OptionError(
                "Those signals are not linear in this form's state. Name them before converting, "
                "in velocity_form(..., outputs=) or frozen(p, outputs=)."
            )
        return systems.frozen(self, cast(ArrayLike, p), outputs)

    def __repr__(self) -> str:
        kind = "model" if isinstance(self.discrete, Model) else "velocity form"
        sizes = counted(self.n_scheduling, "scheduling variable")
        return (
            f"Continuous-time {kind} of order {self.order} with {sizes}, by {self.method}\n"
            f"  error  {self.error:.2%} of the frozen response's peak, at worst on the data"
        )


@overload
def to_continuous(system: Model | VelocityForm, *, method: str = "zoh") -> ContinuousForm: ...
@overload
def to_continuous(system: "control.StateSpace", *, method: str = "zoh") -> "control.StateSpace": ...
def to_continuous(
    system: "Model | VelocityForm | control.StateSpace", *, method: str = "zoh"
) -> "ContinuousForm | control.StateSpace":
    """A discrete `control.StateSpace`, model or velocity form in continuous time.

    A `StateSpace` is converted exactly. For an LPV model the result is the affine one that is
    nearest to its converted frozen models on the data, and it says how near in `error`.

    Args:
        method: "zoh" inverts sampling under a held input, which needs a logarithm of each pole.
            "tustin" is the bilinear transform, which keeps the gains and warps the frequencies.
    """
    import control

    method = one_of("method", method, _METHODS)
    if isinstance(system, Model | VelocityForm):
        return _affine(system, method)
    if isinstance(system, ContinuousForm):
        raise OptionError("This form is not in discrete time: it has been converted already.")
    if not isinstance(system, control.StateSpace):
        raise OptionError(
            "system must be a control.StateSpace, a model or a velocity form, not "
            f"{type(system).__name__}."
        )
    if isinstance(system.dt, bool) or not system.dt:
        raise OptionError(f"system needs a sample time in seconds, but has dt={system.dt}.")
    n, M = system.nstates, whole(system)
    if not np.isfinite(M).all():
        raise OptionError("system holds NaN or infinity.")
    ports = {"inputs": system.input_labels, "outputs": system.output_labels}
    found = _converted(M, n, system.dt, method) if n else M
    if n and system.ninputs and method == "zoh":
        _ringing(M[None], found[None], n, system.dt)
    return control.ss(*split(found, n), 0, states=system.state_labels, **ports)


def _affine(model: Model | VelocityForm, method: str) -> ContinuousForm:
    n_z, centre, signals = model.order, model.p_range.mean(axis=1), Signals.of(model, None)
    p = np.vstack([centre, model.p_samples]) if model.n_scheduling else centre[None]
    if model.n_scheduling and np.linalg.matrix_rank(p - centre) < model.n_scheduling:
        p = np.vstack([p, centre + np.diag(model.p_range[:, 1] - centre)])
    frozen = signals.system(at(model.M, p), model.z_range.mean(axis=1))
    # The offsets and the parameters' terms are converted as the responses to more inputs.
    n_v, n_w = model.M.shape[2], len(model.parameter_names)
    offsets, origin = np.zeros((*frozen.shape[:2], 1 + n_w)), np.zeros(model.n_inputs + n_w)
    if isinstance(model, Model):
        offsets[:, : len(model.M[0]), 0] = np.r_[model.z_offset, model.y_offset]
        offsets[:, : len(model.M[0]), 1:] = at(model.parameter_terms, p)
        origin = model._exogenous_offset
    exact = np.array([_converted(M, n_z, model.dt, method) for M in np.dstack([frozen, offsets])])
    terms = nearest_terms(exact, p)
    again = np.array([_sampled(M, n_z, model.dt, method) for M in at(terms[..., :n_v], p)])
    error = float(Gaps(normalised(model, frozen), n_z)(normalised(model, again), n_z).max())
    if isinstance(model, VelocityForm) and error > _POOR:
        warn(
            f"In continuous time this form is not affine in p, and misses its own responses by up "
            f"to {error:.0%}, as a sharp resonance that moves can. Design in discrete time, or "
            "convert each frozen system.",
            FitWarning,
        )
    if model.n_inputs and method == "zoh":
        before, after = (normalised(model, M[:_MOST_CHECKED]) for M in (frozen, exact[..., :n_v]))
        error = max(error, _ringing(before, after, n_z, model.dt))
    shared = "projection", "x_names", "u_names", "p_range", "p_samples", "z_range", "u_range"
    return ContinuousForm(
        **{name: getattr(model, name) for name in shared},
        discrete=model,
        method=method,
        M=terms[..., :n_v],
        offsets=terms[..., n_v],
        u_offset=origin[: model.n_inputs],
        parameter_terms=terms[..., n_v + 1 :],
        parameter_offset=origin[model.n_inputs :],
        parameter_names=model.parameter_names,
        parameter_range=model.parameter_range,
        dt=0.0,
        y_names=signals.names,
        p_rate=model.p_rate / model.dt,
        error=error,
    )


def _ringing(discrete: Array, continuous: Array, n: int, dt: float) -> float:
    """How far systems that agree at the samples are off between them, with a warning; or zero.

    Holding the input delays a response by up to a sample, and does little else at low frequencies.
    So the continuous response should be the discrete one, advanced by a part of a sample.
    """
    sampled = responses(discrete, n, np.exp(1j * _LOW_ANGLES))
    found, angles = responses(continuous, n, 1j * _LOW_ANGLES / dt), _LOW_ANGLES[:, None, None]
    advance = np.angle(found * sampled.conj()).clip(0, angles)
    gaps = np.abs(found - sampled * np.exp(1j * advance)).max(axis=(1, 3))
    # Each output's peak at any frequency, since it may all but vanish at the low ones.
    peaks = np.maximum(Gaps(discrete, n).peaks, np.abs(sampled).max(axis=(1, 3)))
    gap = float((gaps / np.where(peaks > 0, peaks, 1)).max())
    if gap < _RINGING:
        return 0.0
    warn(
        "This model in continuous time is right at the sampling instants only. Between the samples "
        f"it rings, and its response at low frequencies is off by {gap:.0%} of the peak. That "
        "comes of poles near zero, as from a dead time. Use method='tustin'.",
        FitWarning,
    )
    return gap


def _converted(M: Array, n: int, dt: float, method: str) -> Array:
    """[A B; C D] in continuous time."""
    A, B, C, D = split(M, n)
    _check_poles(np.linalg.eigvals(A), method)
    if method == "tustin":
        right = np.linalg.solve(A + np.eye(n), np.hstack([A - np.eye(n), B]))
        return np.vstack([2 / dt * right, np.hstack([C, D]) - C @ right])
    # Balancing keeps the digits of signals in very different units.
    _, (scale, _) = scipy.linalg.matrix_balance(A, permute=False, separate=True)
    identity = np.eye(n)
    joint = np.block([[A * scale / scale[:, None], identity], [0 * identity, identity]])
    rates, gain = np.hsplit(scipy.linalg.logm(joint).real[:n] / dt, 2)
    back = scale[:, None] / scale
    return np.block([[rates * back, gain * back @ B], [C, D]])


def _sampled(M: Array, n: int, dt: float, method: str) -> Array:
    """The inverse of `_converted`."""
    A, B, C, D = split(M, n)
    identity = np.eye(n)
    if method == "tustin":
        right = np.linalg.solve(identity - A * dt / 2, M[:n] * dt)
        return np.vstack([right + np.eye(*right.shape), np.hstack([C, D]) + C @ right / 2])
    joint = scipy.linalg.expm(dt * np.block([[A, identity], [np.zeros((n, 2 * n))]]))
    return np.block([[joint[:n, :n], joint[:n, n:] @ B], [C, D]])


def _check_poles(poles: Array, method: str) -> None:
    if method == "tustin" and (np.abs(poles + 1) < _NEAR).any():
        raise OptionError(
            "A pole at -1 swings at the Nyquist frequency, and has no match in continuous time. "
            "Fit data with a shorter sample time, or a lower order."
        )
    lost = poles[(poles.real < _NEAR) & (np.abs(poles.imag) < _NEAR)]
    if method == "zoh" and len(lost):
        raise OptionError(
            f"A pole at {lost[0].real:.3g} has no logarithm: no system under a held input has a "
            "pole at zero or on the negative axis. Use method='tustin'. Such a pole is often a "
            "delay, or a spare state that a lower order removes."
        )
