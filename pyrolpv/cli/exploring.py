"""The command that goes from an FMU to a model and a report."""

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyrolpv
from pyrolpv.cli import report
from pyrolpv.cli.messages import explanation, say
from pyrolpv.cli.outputs import check_outputs
from pyrolpv.errors import FitError, OptionError

if TYPE_CHECKING:
    from pyrolpv.model.model import Model
    from pyrolpv.simulators.simulator import Simulator

_OF_THE_PLANT = (
    "dt", "inputs", "parameters", "outputs", "states", "envelope", "settle", "model_exchange",
)  # fmt: skip
_OF_THE_SEARCH = "samples", "error", "folder", "workers", "timeout", "order", "n_scheduling", "seed"


def explore(options: Namespace) -> None:
    output = options.output or Path(f"{options.fmu.stem}.mat")
    output = output if output.suffix else Path(f"{output}.mat")
    simulator = pyrolpv.Simulator.from_fmu(options.fmu, **_picked(options, _OF_THE_PLANT))
    check_outputs([output, options.report], [options.fmu])
    found = pyrolpv.explore(
        simulator, **_picked(options, _OF_THE_SEARCH), progress=not options.quiet
    )
    if found.model is None or found.data is None:
        raise FitError("There is no model yet. With --folder, a second call goes on from its runs.")
    say(f"wrote {found.model.save(output)}")
    print(explanation(found))
    if not (options.report and found.score):
        return
    results = [
        report.Result("test", f"new runs of {options.fmu.name}", found.score),
        report.Result("training", f"runs of {options.fmu.name}", found.model.score(found.data)),
    ]
    summary = "\n".join([repr(found).partition("\n")[0], *map(explanation, found.notes)])
    more = [
        report.section("Experiments", summary, found.plot(), "The error, and what was covered."),
        _against_the_fmu(simulator, found.model, options),
    ]
    report.write(options.report, report.page(output.name, found.model, results, None, more))


def _picked(options: Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(options, name) for name in names}


def _against_the_fmu(simulator: "Simulator", model: "Model", options: Namespace) -> str:
    title = "Against the FMU's own Bode plots"
    try:
        found = simulator.compare(model, workers=options.workers, timeout=options.timeout)
    except OptionError as error:
        return report.section(title, explanation(error))
    return report.section(title, repr(found), found.plot(), "Both answers to small signals.")
