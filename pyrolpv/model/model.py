"""The reduced-order LPV model."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pyrolpv import c_code, fmu
from pyrolpv.data.arrays import Array, as_rows
from pyrolpv.data.dataset import Dataset, counted
from pyrolpv.data.lags import stack
from pyrolpv.errors import DataError
from pyrolpv.model import replay, scoring, simulation, storage, symbolic, systems, trim
from pyrolpv.model.coefficients import Coefficients
from pyrolpv.model.parameters import Named, exogenous
from pyrolpv.model.signals import Chosen
from pyrolpv.model.structure import Structure

if TYPE_CHECKING:
    import control


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Model(Coefficients):
    """A discrete-time LPV model in the units of its data. `fit` and `load` make one.

        [z(k+1); y(k)] = M(p(k)) [z(k); u(k) - u_offset] + [z_offset; y_offset]
        M(p) = M[0] + p_1 M[1] + ... + p_np M[n_p],    p(k) = μ(z(k), u(k)),    z = ψ(x)

    Operating parameters w feed μ too, and add parameter_terms(p) (w - parameter_offset). Methods
    take them as `parameters`, by name: each is one value, or a signal with a value a sample.

    Attributes:
        M: (n_p+1, n_z+n_y, n_z+n_u).
        z_offset, y_offset, u_offset: (n_z,), (n_y,) and (n_u,).
        scheduling_map: μ, from [z; u; w] to p. For n_p = 0 it has no outputs.
        projection: ψ and ψ†.
        dt: Sample time in seconds; 1 if `time_unit` is "sample".
        x_names, u_names, y_names: The channels' names. A model fitted without x has no x_names.
        p_range: (n_p, 2) lower and upper bounds of p on the training data.
        p_rate: (n_p, 2) bounds of p(k+1) - p(k) on the training data, per sample.
        p_samples: (samples, n_p), some of the training data's scheduling values.
        z_range, u_range: (n_z, 2) and (n_u, 2) bounds on the training data.
        parameter_names, parameter_range: The n_w operating parameters, and (n_w, 2) their bounds.
        parameter_terms, parameter_offset: (n_p+1, n_z+n_y, n_w) and (n_w,).
        structure: The restrictions under which it was fitted.
        lyapunov: From `fit(stable=True)`, (n_z, n_z) P > 0 with A(p)ᵀ P A(p) < P on the whole of
            `p_range`; else None.
        training: How it was trained.
    """

    def encode(self, x: ArrayLike) -> Array:
        """z = ψ(x), from (n_x,) to (n_z,) or from (samples, n_x) to (samples, n_z).

        With `lags` the rows are successive samples, at rest before the first. A model fitted
        without x takes its extended state, [y(k-1), ..., y(k-lags), u(k-1), ..., u(k-lags)].
        """
        rows, lone = as_rows("x", x, self.projection.n_columns, self.x_names)
        if not self.projection.from_past:
            rows = stack(np.vstack([rows[:1]] * (self.lags - 1) + [rows]), self.lags)
        z = self.projection.encode(rows)
        return z[0] if lone else z

    def decode(self, z: ArrayLike) -> Array:
        """x = ψ†(z), from (n_z,) to (n_x,) or from (samples, n_z) to (samples, n_x).

        x has the data's own columns, even with `lags`. A model fitted without x gives its
        extended state.
        """
        rows, lone = as_rows("z", z, self.order)
        x = self.projection.decode(rows, slice(self.projection.n_columns))
        return x[0] if lone else x

    def schedule(
        self, z: ArrayLike, u: ArrayLike | None = None, *, parameters: Named = None
    ) -> Array:
        """p = μ(z, u): (n_p,) from (n_z,) and (n_u,), or (samples, n_p) from rows of each.

        `u` may be left out if p does not depend on it.
        """
        on_u = self.scheduling_map.weights[0][:, self.order : self.order + self.n_inputs]
        if u is None and self.n_scheduling and on_u.any():
            raise DataError("This model's scheduling depends on its input: give u.")
        points, lone = systems.points(self, z, u, parameters)
        p = self.scheduling_map(points)
        return p[0] if lone else p

    def simulate(
        self,
        u: ArrayLike | None = None,
        x0: ArrayLike | None = None,
        *,
        past: tuple[ArrayLike | None, ArrayLike] | None = None,
        z0: ArrayLike | None = None,
        steps: int | None = None,
        parameters: Named = None,
    ) -> simulation.Simulation:
        """A self-scheduled free run.

        It warns if it goes far beyond the training data. If it diverges, it holds NaN from there.

        Args:
            u: (N, n_u) inputs.
            x0: (n_x,) initial state. With `lags`, one row means at rest there, and `lags` rows
                are the latest states, oldest first. With no start given, the full state is zero,
                and it warns if that is far outside the training data.
            past: For a model fitted without x, (u_past, y_past) with at least `lags` rows each;
                `u` starts right after them. NaN in y_past is bridged, with a `DataWarning`.
            z0: (n_z,) initial reduced state, to continue a run.
            steps: N, for a model without inputs.
            parameters: A value or a signal (N,) for each. With `past`, a signal may cover those
                samples too; else its first value is held there.
        """
        run = simulation.run(self, *simulation.prepared(self, u, steps, x0, past, z0, parameters))
        simulation.warn_if_astray(run, from_zero=x0 is None and past is None and z0 is None)
        return run

    def simulate_batch(
        self,
        u: Sequence[ArrayLike] | Array | None = None,
        x0: Sequence[ArrayLike] | Array | None = None,
        *,
        past: Sequence[tuple[ArrayLike | None, ArrayLike]] | None = None,
        z0: Sequence[ArrayLike] | Array | None = None,
        steps: int | None = None,
        parameters: Named = None,
    ) -> list[simulation.Simulation]:
        """`simulate` for many runs, on all cores: each argument but `steps` has an entry a run.

        So has each of `parameters`, unless it is one value for all.
        """
        arguments = {"u": u, "x0": x0, "past": past, "z0": z0}
        runs = simulation.run_batch(self, arguments, steps, parameters)
        for run in runs:
            simulation.warn_if_astray(run, from_zero=x0 is None and past is None and z0 is None)
        return runs

    def score(self, data: Dataset, steps: float | None = None, *, warmup: int = 0) -> scoring.Score:
        """RMSE and BFR through each experiment of `data`, in free run or some steps ahead.

        Missing measurements do not count. Unordered transitions are scored one step ahead. A run
        that goes far beyond the training data gives a warning; one that diverges sets `diverged`.
        Outliers do count. If a few of them decide the score, a warning gives it without them.

        Args:
            steps: With a whole number k, each sample is predicted from the true inputs and the
                state that the measurements give k samples before it; the first ones come from the
                first state. `math.inf` is a free run. That is the default, unless `fit` found the
                plant unstable or integrating and chose a k. The state is encoded and not filtered,
                so sensor noise shows in the predictions; `Observer.predict` filters it.
            warmup: The first samples of each experiment, which only set the initial state. It is
                at least as many as `lags` needs.
        """
        result = scoring.score(self, data, steps, warmup)
        for run in result.runs:
            if not run.diverged:
                replay.warn_if_astray(run)
        scoring.warn_if_wild(result)
        return result

    def frozen(self, p: ArrayLike = (), *, outputs: Chosen = None) -> "control.StateSpace":
        """A(p), B(p), C(p), D(p) with p (n_p,) held, and without the offsets.

        This is not the small-signal response: see `linearize` and `analysis.velocity_form`.

        Args:
            outputs: The names of outputs, of states, or "z1", "z2", ... By default the outputs,
                or z if there are none. An autoencoder's states come with a warning, since its
                slope is taken in the middle of `z_range`.
        """
        return systems.frozen(self, p, outputs)

    def linearize(
        self, z: ArrayLike, u: ArrayLike = (), *, outputs: Chosen = None, parameters: Named = None
    ) -> "control.StateSpace":
        """The Jacobian linearisation at z (n_z,) and u (n_u,), in which p moves with them.

        `outputs` is as in `frozen`, with the decoder's slope at z.
        """
        state = systems.one_sample("z", z, self.order)
        inputs = exogenous(self, systems.one_sample("u", u, self.n_inputs)[None], parameters)[0]
        return systems.linearized(self, np.concatenate([state, inputs]), outputs)

    def to_nlsys(
        self, *, outputs: str | Sequence[str] | None = None, name: str | None = None
    ) -> "control.NonlinearIOSystem":
        """The self-scheduled model, offsets included, for python-control. Its state is z.

        Operating parameters are python-control's `params`, to be given where it is simulated.
        Dots in names become underscores, since python-control forbids them.

        python-control reports an algebraic loop if both the model and a controller have
        feedthrough, and a p that depends on u counts as feedthrough. Then delay the controller by
        a sample, or fit with `Structure(feedthrough=False, schedule_on="z")`.

        Args:
            outputs: Which of y, z and p it puts out, in order, such as "yz". By default y, or z
                for a model without outputs.
            name: The system's name in `control.interconnect`.
        """
        return systems.nonlinear(self, outputs, name)

    def to_casadi(self) -> Any:
        """One sample as a `casadi.Function` from z and u to z_next, y and p, all columns.

        Any operating parameters are a third argument, in the order of `parameter_names`.
        """
        return symbolic.function(self)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the .mat file that `pyrolpv.load` and MATLAB read, and return its path.

        A name without an extension gets ".mat", and missing folders are made. If saving fails,
        an old file of that name stays whole.
        """
        return storage.write(path, self, storage.model_fields(self))

    def export(self, path: str | os.PathLike[str]) -> Path:
        """`save`, and put the +pyrolpv folder beside the file: all that a MATLAB user needs."""
        return storage.with_package(self.save(path))

    def export_c(
        self, folder: str | os.PathLike[str], *, name: str = "model", precision: str = "double"
    ) -> Path:
        """Write it as C99 with no allocation and only math.h, and return the header's path.

        The files are NAME.h, NAME.c and NAME_selftest.c, which compares a build with Python.
        They replace an earlier export, but no other file. The projection is left out if its basis
        has over 100,000 entries.

        Args:
            name: What every identifier starts with, so that several exports link together.
            precision: "double" or "float".
        """
        return c_code.write(folder, name, precision, storage.model_fields(self))

    def export_fmu(
        self,
        path: str | os.PathLike[str],
        *,
        fmi_version: int = 2,
        platforms: str | Sequence[str] = (),
    ) -> Path:
        """Write it as a Co-Simulation FMU, with its sources and a binary, and return the path.

        Its variables are scalars with the names and units of the data: the inputs, any operating
        parameters, and the outputs y, z and, with at most 100 states, x. A name that is already
        taken gets a "_" at its end. It starts at rest within the range of the data, or at the
        parameters `z1_start`, ... A model that cannot rest there starts in the middle of that
        range, with a warning. It takes steps of any size, and samples every `dt`.
        It needs the extra `fmi`, and a C compiler or the extra `ziglang`.

        Args:
            path: ".fmu" is added if it is missing. If the export fails, an old file stays whole.
            fmi_version: 2 or 3.
            platforms: Of "windows", "macos" and "linux", those to build for beside this machine.
                They need the extra `ziglang`.
        """
        rest = trim.point_fields(self, trim.middle_rest(self))
        return fmu.write(path, fmi_version, platforms, storage.model_fields(self), rest)

    def _summary(self) -> dict[str, Any]:
        offsets = np.concatenate([self.z_offset, self.y_offset, self.u_offset]).any()
        return {
            "inputs": ", ".join(self.u_names) or "none",
            "outputs": ", ".join(self.y_names) or "none",
            "parameters": ", ".join(
                f"{name} from {low:.6g} to {high:.6g}"
                for name, (low, high) in zip(
                    self.parameter_names, self.parameter_range, strict=True
                )
            ),
            "projection": repr(self.projection).removeprefix("<Projection: ")[:-1],
            "scheduling": repr(self.scheduling_map)[1:-1].lower() if self.n_scheduling else "",
            "offsets": "free" if offsets else "zero",
            "structure": self.structure if self.structure != Structure() else "",
            "stability": "" if self.lyapunov is None else "certified on the scheduling box",
            "method": self.training.method,
        }

    def __repr__(self) -> str:
        sizes = counted(self.n_scheduling, "scheduling variable")
        lines = [f"LPV model of order {self.order} with {sizes}, dt = {self.dt:g} {self.time_unit}"]
        lines += [f"  {key:<11} {value}" for key, value in self._summary().items() if value]
        return "\n".join(lines + [f"  {'note':<11} {note}" for note in self.training.notes])
