"""Steady states of the model, where the frozen and the linearised response can be compared."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from pyrolpv.analysis.arguments import require_model
from pyrolpv.analysis.responses import FrequencyResponse, frequency_response
from pyrolpv.data.arrays import Array
from pyrolpv.errors import DataError, OptionError
from pyrolpv.model import systems, trim
from pyrolpv.model.affine import inside
from pyrolpv.model.model import Model
from pyrolpv.model.parameters import Named, exogenous
from pyrolpv.model.signals import Chosen

if TYPE_CHECKING:
    import control


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium:
    """A state at which the model stays under a constant input, in the units of the data.

    Attributes:
        model: Whose equilibrium it is.
        z, u, y, p: (n_z,), (n_u,), (n_y,) and (n_p,).
        parameters: The operating parameters, by name.
    """

    model: Model
    z: Array
    u: Array
    y: Array
    p: Array
    parameters: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def _at(cls, model: Model, point: Array) -> Self:
        z, u, values = np.split(point, [model.order, model.M.shape[2]])
        y, p = systems.advance(model, z, point[len(z) :])[len(z) :], model.scheduling_map(point)
        return cls(
            model, z, u, y, p, dict(zip(model.parameter_names, values.tolist(), strict=True))
        )

    @property
    def _point(self) -> Array:
        return np.concatenate([self.z, self.u, [*self.parameters.values()]])

    @property
    def frozen(self) -> "control.StateSpace":
        """The model with p held at its value here."""
        return self.model.frozen(self.p)

    @property
    def linearized(self) -> "control.StateSpace":
        """The Jacobian here, in which p moves with z and u: the response to small signals."""
        return systems.linearized(self.model, self._point, None)

    @property
    def stable(self) -> bool:
        """Whether the linearisation's poles are inside the unit circle, but a constant state's."""
        J = systems.jacobian(self.model, self.z, self._point[len(self.z) :])
        A = systems.with_constants_held(self.model, J)[: len(self.z), : len(self.z)]
        return bool(np.abs(np.linalg.eigvals(A)).max() < 1 - trim.TOLERANCE)

    @property
    def extrapolated(self) -> bool:
        """Whether z, u, a parameter or p is outside its training range, by over 5% of that."""
        bounds = np.vstack([self.model._point_range, self.model.p_range])
        return not inside(np.concatenate([self._point, self.p]), bounds, trim.SLACK)

    def bode(self, omega: ArrayLike | None = None, *, outputs: Chosen = None) -> FrequencyResponse:
        """The frozen response and then the linearised one.

        `omega` is as in `FrozenFamily.bode`, and `outputs` as in `Model.frozen`.
        """
        model, p = self.model, np.array([self.p, self.p])
        labels = ("frozen (p held)", "linearised (small signals)")
        held = systems.frozen(model, self.p, outputs, self.z)
        pair = held, systems.linearized(model, self._point, outputs)
        return frequency_response(model, pair, outputs, omega, p, self._title(), labels)

    def _title(self) -> str:
        kind = "Equilibrium" if self.stable else "Equilibrium (not stable)"
        pairs = [*zip(self.model.u_names, self.u, strict=True), *self.parameters.items()]
        held = ", ".join(f"{name} = {value:.6g}" for name, value in pairs)
        title = f"{kind} at {held}" if held else kind
        return f"{title}, outside the training data" if self.extrapolated else title

    def __repr__(self) -> str:
        rows = {"y": self.y, "z": self.z, "p": self.p}
        texts = {name: "  ".join(f"{value:.6g}" for value in row) for name, row in rows.items()}
        return "\n".join([self._title(), *(f"  {k}  {text}" for k, text in texts.items() if text)])


def equilibrium(
    model: Model,
    u: ArrayLike | None = None,
    *,
    z0: ArrayLike | None = None,
    parameters: Named = None,
) -> Equilibrium:
    """The model's steady state under the constant input `u` (n_u,).

    Of several, it prefers one within the training range, and among those the one at which the
    model settles from the middle of that range.

    Args:
        z0: (n_z,) to search from here instead: for another equilibrium, or to say where an
            integrator or a constant state stands.
        parameters: The value of each operating parameter, by name.

    Raises:
        OptionError: If none is found, as when `u` makes an integrator ramp.
    """
    require_model(model)
    if u is None and model.n_inputs:
        raise DataError(f"Give u, the constant value of {', '.join(model.u_names)}.")
    held = systems.one_sample("u", () if u is None else u, model.n_inputs)
    given = exogenous(model, held[None], parameters)
    guess = None if z0 is None else np.r_[systems.one_sample("z0", z0, model.order), given[0]]
    best = trim.TrimProblem(model, given).solve(guess, only_from_guess=guess is not None)
    if best is None:
        raise OptionError(
            f"No equilibrium was found for u = {held}. A model with an integrator has one only "
            "for an input at which it can rest. Else check u against model.u_range, or "
            "give z0 near the state that you expect."
        )
    return Equilibrium._at(model, best)
