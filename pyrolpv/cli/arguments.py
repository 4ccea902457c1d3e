"""The commands and their options."""

import argparse
import math
import re
from fractions import Fraction
from pathlib import Path
from typing import Any, NoReturn

from pyrolpv import __version__

_FILES = "a MAT, CSV, HDF5 or NumPy file for each experiment; LABEL=FILES for signals kept apart"
_PICKS = (
    "A signal is a name, a dotted path, a pattern ('pos_*'), a column number from 0, a range (1:4)"
    " or columns of a matrix ('X[:,0:3]'). Separate several by spaces or commas."
)
_PARAMETERS = (
    "operating parameters: a signal or a number in the files (mass), one under another name"
    " (mass=m_kg), a value (mass=2.5), or one for each file or experiment (mass=1,2.5)"
)
_STEPS = (
    "score predictions N steps ahead, or with inf a free run (default: a free run, unless the fit"
    " found the plant unstable or integrating)"
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"pyrolpv: error: {message}. See {self.prog} --help.\n")


class _Commas(argparse.Action):
    """Gathers words, and splits them at the commas that are not within brackets."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        words = filter(None, _split(values if isinstance(values, str) else ",".join(values)))
        setattr(namespace, self.dest, [*(getattr(namespace, self.dest) or []), *words])


class _Parameters(argparse.Action):
    """Gathers picks, and as {NAME: pick or list of numbers} the words NAME=..."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        found = list(getattr(namespace, self.dest) or [])
        for word in values:
            numbers = None
            for part in _split(word):
                name, is_named, text = (each.strip() for each in part.partition("="))
                if not name or (is_named and not text):
                    raise argparse.ArgumentError(self, f"a name or a value is missing in {word}")
                if is_named:
                    numbers = [float(text)] if _is_number(text) else None
                    found.append({name: numbers or text})
                elif numbers and _is_number(part):
                    numbers.append(float(part))
                elif _is_number(part) and any(isinstance(each, dict) for each in found):
                    hint = f"join values by commas alone, and write a column's number as '#{part}'"
                    raise argparse.ArgumentError(self, f"{part} stands apart: {hint}")
                else:
                    numbers = None
                    found.append(part)
        setattr(namespace, self.dest, found)


def _split(text: str) -> list[str]:
    return [word.strip() for word in re.split(r",(?![^\[(]*[\])])", text)]


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _sample_time(text: str) -> float | str:
    """A number, a fraction such as 1/610.35, or else a name."""
    top, _, bottom = text.partition("/")
    try:
        return float(Fraction(top) / Fraction(bottom or 1))
    except (ZeroDivisionError, OverflowError):
        raise argparse.ArgumentTypeError(f"{text} is not a finite number") from None
    except ValueError:
        if re.match(r"[\d.]", text):
            raise argparse.ArgumentTypeError(f"write {text} in seconds, like 0.01") from None
        return text


class _Ranges(argparse.Action):
    """Gathers NAME=LOW:HIGH as pairs, NAME=VALUE as numbers, and a NAME alone as None."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        found = dict(getattr(namespace, self.dest) or {})
        for word in values:
            name, is_given, text = word.partition("=")
            try:
                ends = tuple(float(end) if end else None for end in text.split(":"))
            except ValueError:
                ends = ()
            if not name or len(ends) not in (1, 2) or (is_given and ends == (None,)):
                raise argparse.ArgumentError(self, f"write {word} like valve=0:1")
            found[name] = ends if len(ends) == 2 else ends[0]
        setattr(namespace, self.dest, found)


def _step_count(text: str) -> float:
    if text.lower() == "inf":
        return math.inf
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text} is neither a whole number from 1 nor inf")
    return int(text)


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="pyrolpv",
        description="Learn a small LPV model from records of a nonlinear plant.",
        epilog="example: pyrolpv fit data.mat --x X --u U --y Y --dt 0.1 --order 5 -o plant.mat",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"pyrolpv {__version__}")
    commands = top.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, purpose: str, *, model: bool = True) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        if model:
            sub.add_argument("model", metavar="MODEL", type=Path, help="a model file")
        return sub

    info = command("info", "show what a data file or a model file holds", model=False)
    info.add_argument("files", metavar="FILE", nargs="+")
    _text_options(info)

    _fit_options(command("fit", "fit a model to data, and save it", model=False))

    score = command("score", "compare a model's free run, or its predictions, with data")
    _data_options(score, " By default they are looked up by the model's own names.")
    _warmup(score)
    _steps(score)
    _output(score, "write the score of every channel to this CSV file")
    _report(score)

    simulate = command("simulate", "run a model on the inputs in a data file")
    _data_options(simulate, " The start comes from --x, or without states from --y.")
    _warmup(simulate)
    _steps(simulate, "write predictions N steps ahead of the measurements (default: a free run)")
    _output(simulate, "the CSV file to write (default: standard output)")
    simulate.add_argument("--states", action="store_true", help="write the decoded states too")

    velocity = command("velocity", "make the form whose frozen models are the linearisations")
    _data_options(velocity, " By default they are looked up by the model's own names.")
    _output(velocity, "the model file to write", required=True)
    purpose = "scheduling variables (default: the fewest that lose under 1%%, and at most 3)"
    velocity.add_argument("--n-scheduling", type=int, metavar="N", help=purpose)
    purpose = "a lower order than the model's, which keeps the response from inputs to outputs"
    velocity.add_argument("--order", type=int, metavar="N", help=purpose)
    purpose = "the frequency in rad/s near which the form is to be accurate (default: all)"
    velocity.add_argument("--bandwidth", type=float, metavar="W", help=purpose)
    _outputs(velocity)
    _along(velocity, "make it on the rest points, and schedule it on these signals")

    bode = command("bode", "draw Bode plots: at operating points within DATA, or else with p held")
    _data_options(bode, " By default they are looked up by the model's own names.", required=False)
    _outputs(bode)
    _along(bode, "with DATA, the signals of the operating points' grid (default: chosen)")
    _output(bode, "a .png, .pdf or .svg figure, or the numbers as .csv", required=True)
    bode.add_argument(
        "--at",
        choices=("data", "grid", "vertices"),
        help="without DATA, where p is frozen (default: at values from the training data)",
    )
    bode.add_argument("--count", type=int, metavar="N", help="how many values, or values an axis")
    bode.add_argument("--hz", action="store_true", help="frequencies in Hz, not rad/s")

    export = command("export", "copy a model and the MATLAB package that reads it to a folder")
    _output(export, "a folder, or a .mat file in it", required=True)

    in_c = command("export-c", "write a model, an observer or a controller as C99")
    _output(in_c, "the folder for the header, the source and the self-test", required=True)
    in_c.add_argument("--name", help="what every identifier starts with (default: its kind)")
    in_c.add_argument("--precision", choices=("double", "float"), default="double")

    _explore_options(command("explore", "run an FMU, and learn a model of it", model=False))

    as_fmu = command("export-fmu", "write a model, an observer or a controller as an FMU")
    _output(as_fmu, "the .fmu file", required=True)
    as_fmu.add_argument("--fmi-version", type=int, choices=(2, 3), default=2, help="default: 2")
    as_fmu.add_argument(
        "--platforms",
        nargs="+",
        action=_Commas,
        metavar="NAME",
        help="windows, macos or linux, to build for beside this machine; needs ziglang",
    )

    command("matlab-path", "print the folder to give to MATLAB's addpath", model=False)
    return top


def _output(parser: argparse.ArgumentParser, purpose: str, *, required: bool = False) -> None:
    parser.add_argument(
        "-o", "--output", metavar="PATH", type=Path, required=required, help=purpose
    )


def _outputs(parser: argparse.ArgumentParser) -> None:
    purpose = "outputs or states to respond (default: the model's outputs)"
    parser.add_argument("--outputs", nargs="+", action=_Commas, metavar="NAME", help=purpose)


def _along(parser: argparse.ArgumentParser, purpose: str) -> None:
    purpose += ". Name every parameter, and as many inputs, outputs or states as there are inputs"
    parser.add_argument("--along", nargs="+", action=_Commas, metavar="NAME", help=purpose)


def _report(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--report", metavar="PATH", type=Path, help="write an HTML report")


def _warmup(parser: Any) -> None:
    purpose = "the first N samples of each experiment only set the state of its run"
    parser.add_argument("--warmup", type=int, default=0, metavar="N", help=purpose)


def _steps(parser: Any, purpose: str = _STEPS) -> None:
    parser.add_argument("--steps", type=_step_count, metavar="N", help=purpose)


def _text_options(parser: Any) -> None:
    parser.add_argument("--decimal", choices=".,", metavar="MARK", help="a text table's . or ,")
    parser.add_argument("--encoding", metavar="NAME", help="a text table's code page, like cp1251")


def _data_options(
    parser: argparse.ArgumentParser, remark: str = "", *, required: bool = True
) -> None:
    parser.add_argument("data", metavar="DATA", nargs="+" if required else "*", help=_FILES)
    group = parser.add_argument_group("signals", _PICKS + remark)
    add = group.add_argument
    for role, purpose in (("x", "states"), ("u", "inputs"), ("y", "outputs")):
        add(f"--{role}", nargs="+", action=_Commas, metavar="SIGNAL", help=purpose)
    add("--parameters", nargs="+", action=_Parameters, metavar="NAME[=VALUES]", help=_PARAMETERS)
    time = group.add_mutually_exclusive_group().add_argument
    time("--time", metavar="SIGNAL", help="the times (default: found by name)")
    time("--no-time", dest="time", action="store_const", const=False, help="ignore all times")
    add("--time-unit", type=_sample_time, metavar="UNIT", help="like ms, or a tick's seconds")
    add("--time-format", metavar="CODES", help='the form of dates, like "%%d.%%m.%%Y %%H:%%M"')
    add("--dt", type=_sample_time, help="sample time in seconds: 0.1, 1/600, or a variable's name")
    add("--rows", action=_Commas, help="rows from 0, like 100:2000 or :70%%; each an experiment")
    add("--resample", action="store_true", help="interpolate uneven times on a grid of step --dt")
    add("--split", action="store_true", help="cut the record at gaps and missing values")
    _text_options(group)


def _explore_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fmu", metavar="FMU", type=Path, help="it is a program, and will be run")
    _output(parser, "the model file to write (default: the FMU's name, with .mat)")
    _report(parser)
    parser.add_argument("-q", "--quiet", action="store_true", help="show no progress")
    add = parser.add_argument_group(
        "plant", "By default all is as the FMU declares it."
    ).add_argument
    add("--dt", type=float, help="sample time in seconds")
    for option, purpose in (
        ("inputs", "the range of an input; NAME=VALUE holds it"),
        (
            "parameters",
            "a parameter to vary; NAME alone takes its own range, and NAME=VALUE sets it",
        ),
        ("envelope", "a run ends where a variable leaves this; an end may be left out"),
    ):
        add(f"--{option}", nargs="+", action=_Ranges, metavar="NAME=LOW:HIGH", help=purpose)
    add("--outputs", nargs="+", action=_Commas, metavar="NAME", help="the variables to model")
    add("--states", nargs="*", action=_Commas, metavar="NAME", help="with no name, x is left out")
    add("--settle", type=float, default=0, metavar="S", help="seconds before a run is recorded")
    add("--model-exchange", action="store_const", const=True, help="do not use its own solver")
    add = parser.add_argument_group("exploration").add_argument
    add("--samples", type=int, metavar="N", help="the budget (default: 10,000, without --error)")
    add("--error", type=float, metavar="SHARE", help="to reach in every output, such as 0.02")
    add("--folder", type=Path, help="where the runs are kept, so that a second call resumes")
    add("--workers", type=int, metavar="N", help="processes (default: one for each core)")
    add("--timeout", type=float, metavar="S", help="seconds after which a run counts as failed")
    add("--order", type=int, metavar="N", help="reduced states (default: chosen from the data)")
    add("--n-scheduling", type=int, metavar="N", help="scheduling variables; 0 is a linear model")
    add("--seed", type=int, default=0, metavar="N", help="of the random numbers (default: 0)")


def _fit_options(parser: argparse.ArgumentParser) -> None:
    _output(parser, "the model file to write", required=True)
    _report(parser)
    purpose = "add confidence bands to the report; the model is refitted for them"
    parser.add_argument("--bands", action="store_true", help=purpose)
    parser.add_argument("-q", "--quiet", action="store_true", help="show no progress")
    _data_options(parser)

    group = parser.add_argument_group(
        "other data",
        "Validation data chooses among candidates; test data is only scored. Each is other files, "
        "other rows of DATA, or rows of other files, and has the same signals. A list of values in "
        "--parameters has one for each file: of DATA, then of --validation, then of --test.",
    )
    for name in ("validation", "test"):
        group.add_argument(f"--{name}", nargs="+", action="extend", metavar="DATA")
        group.add_argument(f"--{name}-rows", action=_Commas, metavar="ROWS")
    _warmup(group)
    _steps(group)

    add = parser.add_argument_group("model").add_argument
    add("--order", type=int, metavar="N", help="reduced states (default: chosen from the data)")
    add("--n-scheduling", type=int, metavar="N", help="scheduling variables; 0 is a linear model")
    add("--lags", type=int, metavar="N", help="samples that make up the state; chosen if left out")
    add("--projection", choices=("linear", "autoencoder"), default="linear")
    add("--no-offsets", dest="offsets", action="store_false", help="fix the offsets at zero")
    add("--method", choices=("auto", "paper"), default="auto")
    add(
        "--noise",
        choices=("auto", "white", "drift", "coloured", "feedback"),
        help="what disturbs the record (default: auto, found from the data)",
    )
    add("--constant", default="", metavar="ABCD", help="the matrices that do not depend on p")
    add("--no-feedthrough", dest="feedthrough", action="store_false", help="fix D at zero")
    add(
        "--schedule-on",
        nargs="+",
        action=_Commas,
        metavar="NAME",
        help="what p depends on: z, u, z1, z2, ... or an input's name (default: z and u)",
    )
    add("--stable", action="store_true", help="certify the model stable on its scheduling box")
    add("--seed", type=int, default=0, metavar="N", help="of the random numbers (default: 0)")
