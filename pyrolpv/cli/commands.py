"""What each command does: a few calls of the library."""

import math
from argparse import Namespace
from collections.abc import Callable
from itertools import combinations
from pathlib import Path

import numpy as np

import matlab_bridge
import pyrolpv
from matlab_bridge.drafts import replacing
from pyrolpv.analysis import Uncertainty
from pyrolpv.analysis.responses import FrequencyResponse
from pyrolpv.cli import report, tables
from pyrolpv.cli.exploring import explore
from pyrolpv.cli.inputs import Source, picks_by_source, picks_for, read_source
from pyrolpv.cli.messages import explanation, say
from pyrolpv.cli.outputs import check_outputs
from pyrolpv.csv_writing import write_csv
from pyrolpv.data.compatibility import Layout, check_matches
from pyrolpv.data.dataset import Dataset
from pyrolpv.data.files.formats.text.dialect import Dialect
from pyrolpv.data.files.opening import file_groups, opened
from pyrolpv.data.files.signals import listing
from pyrolpv.design import Controller, Observer
from pyrolpv.errors import DataError, OptionError, whole_number
from pyrolpv.model import replay
from pyrolpv.model.affine import Affine
from pyrolpv.model.model import Model
from pyrolpv.model.simulation import Simulation
from pyrolpv.model.velocity import VelocityForm

#: The options of `bode` that have a meaning only with data, and only without.
_WITH_DATA = (
    "along", "x", "u", "y", "parameters", "time", "dt", "rows", "resample", "split", "decimal",
    "encoding",
)  # fmt: skip
_WITHOUT_DATA = ("at", "count")


def info(options: Namespace) -> None:
    for files in (group[""] for group in file_groups(options.files)):
        path = files[0]
        try:
            model = pyrolpv.load(path)
        except (matlab_bridge.ModelFileError, IsADirectoryError, PermissionError):
            signals = opened(files, "", Dialect(options.decimal, options.encoding))
            if {"format_version", "written_by"} <= {signal.place.path for signal in signals}:
                raise
            print(f"{path}\n{listing(signals)}")
        else:
            print(path if isinstance(model, Affine) else f"{path}\n{model}")
            model = _lpv(model)
            print(f"{explanation(model)}\n{explanation(pyrolpv.analysis.check(model))}")
            _mention_samples(model)


def fit(options: Namespace) -> None:
    output = options.output if options.output.suffix else Path(f"{options.output}.mat")
    structure = pyrolpv.Structure(
        constant=options.constant.upper(),
        feedthrough=options.feedthrough,
        schedule_on=options.schedule_on or ("z", "u"),
    )
    if options.bands and not options.report:
        raise OptionError("--bands adds to the report, so give --report too.")
    sources = _sources(options)
    files = [file for source in sources.values() for file in source.files]
    check_outputs([options.output, options.report], files)
    check_outputs([output, options.report], files)
    data = sources["training"].data
    if options.bands and not data.n_outputs:
        raise OptionError("--bands are for outputs: give --y.")
    if not options.quiet:
        for role, source in sources.items():
            say(f"{role} data: {source}")
    if data.dt is None:
        say("There is no sample time, so time is counted in samples. Give --dt or --time.")

    names = "order", "n_scheduling", "lags", "projection", "offsets", "method", "stable", "seed"
    keywords = {name: getattr(options, name) for name in names}
    if options.noise is not None:
        keywords["noise"] = options.noise
    model = pyrolpv.fit(
        data,
        **keywords,
        structure=structure,
        validation=sources["validation"].data if "validation" in sources else None,
        progress=not options.quiet,
    )
    say(f"wrote {model.save(output)}")
    print(explanation(model))

    results = [_scored(model, role, source, options) for role, source in reversed(sources.items())]
    for result in results:
        print(f"\n{result.title}: {result.source}\n{result.score}")
    bands = None
    try:
        if options.bands:
            bands = pyrolpv.uncertainty(model, data, seed=options.seed, progress=not options.quiet)
            print(f"\n{bands}")
    finally:
        _write_report(options.report, output, model, results, bands)


def _scored(model: Model, role: str, source: Source, options: Namespace) -> report.Result:
    found = model.score(source.data, options.steps, warmup=options.warmup)
    return report.Result(role, str(source), found)


def _sources(options: Namespace) -> dict[str, Source]:
    """The training, validation and test data, checked before training spends any time."""
    warmup = whole_number("--warmup", options.warmup, 0)
    files, rows = {"training": options.data}, {"training": options.rows}
    for role in ("validation", "test"):
        if getattr(options, role) or getattr(options, f"{role}_rows"):
            files[role], rows[role] = getattr(options, role), getattr(options, f"{role}_rows")
    sources = {
        role: read_source(options, picks, files[role] or options.data, rows[role])
        for role, picks in picks_by_source(options, files).items()
    }
    data, *others = (source.data for source in sources.values())
    for each in others:
        check_matches(each, Layout.of(data), "the training data")
    for (role, source), (other, second) in combinations(sources.items(), 2):
        if shared := source.shared_with(second):
            raise OptionError(
                f"The {role} data and the {other} data both hold {shared}. Keep them apart, as in "
                f"--rows :70% --{other}-rows 70%:"
            )
    lags = options.lags or 1
    unscored = max(warmup, lags - 1 if data.n_states else lags)
    for role, source in sources.items():
        if (shortest := min(map(len, source.data.experiments))) <= unscored:
            raise DataError(
                f"The {role} data has an experiment of {shortest} samples, but --warmup and --lags "
                f"take the first {unscored} to set the state. Leave it out with --rows."
            )
    return sources


def _source_for(model: Model, options: Namespace) -> Source:
    """The data that sets the model's state."""
    picks = picks_for(model, options, "ux" if model.n_states else "uy")
    return read_source(options, picks, options.data, options.rows)


def score(options: Namespace) -> None:
    model, path = _model(options)
    source = _source_for(model, options)
    check_outputs([options.output, options.report], [path, *source.files])
    result = _scored(model, "given", source, options)
    print(f"{source}\n{result.score}")
    if options.output:
        ahead = {"steps ahead": result.score.steps} if result.score.steps < math.inf else {}
        rows = [
            (kind, name, float(rmse), float(bfr), *ahead.values())
            for kind, errors in (("state", result.score.x), ("output", result.score.y))
            if errors
            for name, rmse, bfr in zip(
                errors.names, errors.channel_rmse, errors.channel_bfr, strict=True
            )
        ]
        names = [str(row[1]) for row in rows]
        write_csv(options.output, ["kind", "channel", "rmse", "bfr (%)", *ahead], rows, names)
        say(f"wrote {options.output}")
    _write_report(options.report, path, model, [result])


def simulate(options: Namespace) -> None:
    model, path = _model(options)
    starter = "x" if model.n_states else "y"
    picks = picks_for(model, options, "u" if model.n_inputs else starter)
    started = bool(picks[starter])
    # A data set cannot be inputs alone, so lone inputs are read as its states.
    signals = {"u": picks["u"], starter: picks[starter]} if started else {"x": picks["u"]}
    picks = signals | {"parameters": picks["parameters"]}
    source = read_source(options, picks, options.data, options.rows)
    check_outputs([options.output], [path, *source.files])
    data, steps = source.data, options.steps or math.inf
    if started:
        check_matches(data, model._layout, "the model")
        runs = replay.runs(model, data, options.warmup, steps)
        if steps < math.inf:
            say(f"each row is predicted {replay.in_words(steps)}, so this is not a free run")
        for run in runs:
            replay.warn_if_astray(run)
    elif steps < math.inf:
        raise OptionError(f"--steps needs --{starter}, to predict from.")
    elif options.warmup:
        raise OptionError(f"--warmup needs --{starter}, to set the state from.")
    else:
        runs = _from_zero(model, data)
        say(f"there is no --{starter} to start from, so the run starts from a zero state")
    _mention_samples(model)
    if any(run.outside_box for run in runs):
        say(report.time_outside(runs))
    states = bool(model.n_states) and (options.states or not model.n_outputs)
    if options.states and not states:
        raise OptionError("This model was fitted without states, so --states has none to write.")
    header = tables.run_header(model, states, len(runs))
    write_csv(options.output, header, tables.run_rows(runs, data, states))
    if options.output:
        say(f"wrote {options.output}")


def _from_zero(model: Model, data: Dataset) -> tuple[Simulation, ...]:
    """Free runs on the inputs that `data` holds as its states."""
    inputs = [np.asarray(record.x) for record in data.experiments]
    parameters = {
        name: [record.parameters[:, i] for record in data.experiments]
        for i, name in enumerate(data.parameter_names)
    }
    lone = Dataset(u=inputs, y=inputs, dt=data.dt, u_names=data.x_names, parameters=parameters)
    check_matches(lone, model._layout._replace(x_names=(), y_names=()), "the model")
    return tuple(
        model.simulate(u, parameters={name: each[k] for name, each in parameters.items()})
        for k, u in enumerate(inputs)
    )


def velocity(options: Namespace) -> None:
    model, path = _model(options)
    output = options.output if options.output.suffix else Path(f"{options.output}.mat")
    source = _source_for(model, options)
    for name in (options.output, output):
        check_outputs([name], [path, *source.files])
    form = pyrolpv.analysis.velocity_form(
        model,
        source.data,
        options.n_scheduling,
        outputs=options.outputs,
        order=options.order,
        bandwidth=options.bandwidth,
        along=options.along,
    )
    say(f"wrote {form.save(output)}")
    print(explanation(form))


def bode(options: Namespace) -> None:
    output = options.output
    if output.suffix.lower() not in (".png", ".pdf", ".svg", ".csv"):
        raise OptionError(f"{output} must end in .png, .pdf, .svg or .csv.")
    for name in _WITHOUT_DATA if options.data else _WITH_DATA:
        if getattr(options, name):
            reason = "is for plots with p held, without DATA" if options.data else "needs DATA"
            raise OptionError(f"--{name} {reason}.")
    response = _operating_response(options) if options.data else _frozen_response(options)
    if response.time_unit == "sample":
        say(report.IN_SAMPLES)
    if output.suffix.lower() == ".csv":
        header = tables.bode_header(response, options.hz)
        names = [*response.y_names, *response.u_names]
        write_csv(output, header, tables.bode_rows(response, options.hz), names)
    else:
        with replacing(output) as draft:
            response.plot(unit="Hz" if options.hz else "rad/s").savefig(draft, dpi=150)
    say(f"wrote {output}")


def _operating_response(options: Namespace) -> FrequencyResponse:
    model, path = _model(options)
    source = _source_for(model, options)
    check_outputs([options.output], [path, *source.files])
    points = pyrolpv.analysis.operating_points(model, source.data, options.along)
    say(str(points))
    return points.bode(outputs=options.outputs)


def _frozen_response(options: Namespace) -> FrequencyResponse:
    found, path = _loaded(options)
    check_outputs([options.output], [path])
    return pyrolpv.analysis.frozen_family(
        _lpv(found), options.at or "data", count=options.count, outputs=options.outputs
    ).bode()


def export(options: Namespace) -> None:
    model, path = _loaded(options)
    output = options.output
    if output.is_dir() or output.suffix.lower() != ".mat":
        output = output / path.with_suffix(".mat").name
    if output.exists() and output.samefile(path):
        say(f"wrote {matlab_bridge.copy_package(output.parent)} beside {output}")
        return
    check_outputs([output], [path])
    say(f"wrote {model.export(output)} and {output.parent / '+pyrolpv'}")


def export_c(options: Namespace) -> None:
    found = _runnable(options)
    name = {} if options.name is None else {"name": options.name}
    header = found.export_c(options.output, precision=options.precision, **name)
    say(f"wrote {header}, {header.stem}.c and {header.stem}_selftest.c")


def export_fmu(options: Namespace) -> None:
    found = _runnable(options)
    path = found.export_fmu(
        options.output, fmi_version=options.fmi_version, platforms=options.platforms or ()
    )
    say(f"wrote {path}")


def matlab_path(options: Namespace) -> None:
    print(matlab_bridge.matlab_path())


def _model(options: Namespace) -> tuple[Model, Path]:
    """As `_loaded`, but the fitted model even if that is inside something else."""
    found, path = _loaded(options)
    if not isinstance(found, Model):
        say(f"{path} holds more than a model, so this uses the fitted model inside it")
    lpv = _lpv(found)
    return lpv if isinstance(lpv, Model) else lpv.model, path


def _runnable(options: Namespace) -> Model | Observer | Controller:
    found = _loaded(options)[0]
    if isinstance(found, VelocityForm):
        raise OptionError("A velocity form does not run. Export its model, or a controller on it.")
    return found


def _lpv(found: Model | VelocityForm | Observer | Controller) -> Model | VelocityForm:
    """Itself, or what it was designed on."""
    if isinstance(found, Controller):
        return found.form
    return found.model if isinstance(found, Observer) else found


def _loaded(options: Namespace) -> tuple[Model | VelocityForm | Observer | Controller, Path]:
    """What the file holds, and its path, which may have been given without its extension."""
    path = options.model
    return pyrolpv.load(path), path if path.is_file() else path.with_suffix(".mat")


def _mention_samples(model: Affine) -> None:
    if model.time_unit == "sample":
        say(report.IN_SAMPLES)


def _write_report(
    path: Path | None,
    file: Path,
    model: Model,
    results: list[report.Result],
    bands: Uncertainty | None = None,
) -> None:
    if path:
        report.write(path, report.page(file.name, model, results, bands))


COMMANDS: dict[str, Callable[[Namespace], None]] = {
    "info": info,
    "fit": fit,
    "explore": explore,
    "score": score,
    "simulate": simulate,
    "velocity": velocity,
    "bode": bode,
    "export": export,
    "export-c": export_c,
    "export-fmu": export_fmu,
    "matlab-path": matlab_path,
}
