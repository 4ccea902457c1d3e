"""A plant that we can run."""

import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from pyrolpv.data.dataset import Names, counted
from pyrolpv.simulators.description import Description, described
from pyrolpv.simulators.ranges import Ranges

if TYPE_CHECKING:
    import control

    from pyrolpv.design.controllers.controller import Controller
    from pyrolpv.design.controllers.simulation import ClosedLoop, Demands
    from pyrolpv.model.model import Model
    from pyrolpv.simulators.comparing import Comparison
    from pyrolpv.simulators.loops import LoopSteps

Function = Callable[..., Any]


class Simulator:
    """A plant that can be run, for `explore`, `compare` and `Controller.simulate`.

    Either `x0` is its state and `step` returns the next one, or `reset` makes an object of the
    user's, which `step` changes. That object takes the place of x in every function, and its
    `close()` is called after each run. Each function also gets the parameters that it names.

    Args:
        step: step(x, u) goes on by `dt`, with u (n_u,) held.
        output: output(x) or output(x, u) gives y (n_y,). Left out, only the state is modelled.
        x0: The first state (n_x,), or a function that gives it. Such a function may name signals
            of the envelope, and gets values that are spread over it. It may also name `u`, the
            first input. Without a function, the states that the envelope names are spread.
        reset: In place of `x0`, a function like it that gives a new object.
        state: With `reset`, state(object) gives x (n_x,). Left out, the model is of u and y alone.
        inputs: The range of each input, as in {"valve": (0, 1)}.
        dt: Sample time in seconds.
        parameters: The range of each operating parameter. A run holds them.
        envelope: The range of outputs or states, by name, with None for an open end. A run ends
            where it leaves it. Any other signal takes (low, high, function), like `output`.
        u0: The input (n_u,) that holds the start, or u0(x) for a trim. By default the middle of
            the ranges.
        settle: The seconds for which each run holds its first input before it is recorded.
        x_names, y_names: A name for each channel; by default x1, x2, ...

    >>> Simulator(step=lambda x, u: 0.9 * x + u, x0=[0], inputs={"heat": (0, 1)}, dt=0.1)
    <Simulator: 1 input, dt = 0.1 s>
    """

    def __init__(
        self,
        *,
        step: Function,
        inputs: Ranges,
        dt: float,
        output: Function | None = None,
        x0: ArrayLike | Function | None = None,
        reset: Function | None = None,
        state: Function | None = None,
        parameters: Ranges | None = None,
        envelope: Mapping[str, tuple] | None = None,
        u0: ArrayLike | Function | None = None,
        settle: float = 0,
        x_names: Names = None,
        y_names: Names = None,
    ) -> None:
        self._description = described(
            step=step, output=output, x0=x0, reset=reset, state=state, u0=u0, inputs=inputs,
            parameters={} if parameters is None else parameters,
            envelope={} if envelope is None else envelope,
            dt=dt, settle=settle, x_names=x_names, y_names=y_names,
        )  # fmt: skip

    @staticmethod
    def from_system(
        system: "control.InputOutputSystem",
        *,
        inputs: Ranges,
        dt: float | None = None,
        x0: ArrayLike | Function | None = None,
        **options: Any,
    ) -> "Simulator":
        """A python-control system, in continuous or discrete time, with its own signals' names.

        Args:
            inputs: A range for each of its `input_labels`.
            dt: In seconds. A discrete system has its own.
            x0: By default zero.
            options: `parameters`, which are among its `params`, `envelope`, `u0` and `settle`.
        """
        from pyrolpv.simulators import systems

        return Simulator(**systems.arguments(system, inputs, dt, x0, options))

    @staticmethod
    def from_fmu(
        path: str | os.PathLike[str],
        *,
        dt: float | None = None,
        inputs: Mapping[str, tuple[float, float] | float] | None = None,
        parameters: Mapping[str, tuple[float, float] | float | None] | None = None,
        outputs: Sequence[str] | None = None,
        states: Sequence[str] | None = None,
        envelope: Mapping[str, tuple] | None = None,
        u0: ArrayLike | None = None,
        settle: float = 0,
        model_exchange: bool | None = None,
    ) -> "Simulator":
        """An FMU of FMI 2 or 3. It is a program, which will run with your rights. Needs FMPy.

        Args:
            dt: In seconds; by default the step size of its default experiment.
            inputs: Ranges in place of its own, by name. A number holds that input.
            parameters: Those to vary, each with a range or None for its own. A number sets one.
            outputs, states: The variables to record; by default its outputs and its continuous
                states. With `states=[]` the model is of u and y alone.
            envelope: As in `Simulator`, on any of its variables.
            u0, settle: As in `Simulator`. The inputs that `inputs` lists come first.
            model_exchange: Whether to integrate it with CVODE, and not by its own solver. By
                default only if it has none.
        """
        from pyrolpv.simulators import fmu_reading

        own = fmu_reading.arguments(
            path, dt, inputs or {}, parameters or {}, outputs, states, envelope or {},
            u0, model_exchange,
        )  # fmt: skip
        return Simulator(**own, settle=settle)

    @property
    def inputs(self) -> Ranges:
        """The range of each input."""
        return dict(self._describe().inputs)

    def compare(
        self,
        model: "Model",
        *,
        points: int = 5,
        omega: ArrayLike | None = None,
        workers: int | Executor | None = None,
        timeout: float | None = None,
    ) -> "Comparison":
        """The model's Bode plots beside the simulator's own small-signal responses.

        Args:
            points: How many rest points to try, spread over the ranges and the envelope.
            omega: (frequencies,) in rad/s. By default they go from below the slowest mode, but
                from 0.002 / dt at least, to 2 / dt.
            workers, timeout: As in `explore`.

        Raises:
            OptionError: If it finds no rest point.
        """
        from pyrolpv.simulators import comparing

        return comparing.compared(self._describe(), model, points, omega, workers, timeout)

    def _under_control(
        self, controller: "Controller", demands: "Demands | None"
    ) -> "ClosedLoop | LoopSteps":
        from pyrolpv.simulators import loops

        if demands is None:
            return loops.over_the_envelope(self._describe(), controller)
        return loops.following(self._describe(), controller, demands)

    def _describe(self) -> Description:
        return self._description

    def __repr__(self) -> str:
        plant = self._describe()
        counts = {"input": len(plant.inputs), "parameter": len(plant.parameters)}
        sizes = ", ".join(counted(count, noun) for noun, count in counts.items() if count)
        return f"<{type(self).__name__}: {sizes}, dt = {plant.dt:g} s>"
