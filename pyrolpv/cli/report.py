"""One HTML page about a model, with its figures inside it."""

import base64
import io
import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

import pyrolpv
from matlab_bridge.drafts import replacing
from pyrolpv import plotting
from pyrolpv.analysis import Uncertainty
from pyrolpv.analysis.velocity import POOR_FORM
from pyrolpv.cli.messages import explanation, say
from pyrolpv.data.dataset import counted
from pyrolpv.errors import DivergenceWarning, OptionError
from pyrolpv.model.model import Model
from pyrolpv.model.replay import in_words
from pyrolpv.model.scoring import Errors, Score
from pyrolpv.model.simulation import FAR_BEYOND, STEPS_AHEAD, Simulation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

IN_SAMPLES = "The model has no sample time, so time is counted in samples."

_ROLES = {
    "test": ("Test data", "The fit never saw this data."),
    "validation": ("Validation data", "It chose among candidates, so these scores may flatter."),
    "training": ("Training data", "The model was fitted to it, so these scores flatter."),
    "given": ("Given data", "These are test scores only if the fit never saw this data."),
}
_MOST_CHANNELS = 24
_DETAIL_SAMPLES = 400
_LONGEST_PATH = 5000
_DPI = 130
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2128; background: #fff;
       max-width: 56rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.7rem; margin-bottom: 0 }
h2 { font-size: 1.25rem; margin-top: 2.2rem; border-bottom: 1px solid #d0d7de }
h3 { font-size: 1rem; margin-bottom: 0 }
p { margin: .4rem 0 }
pre { font-size: .92rem; white-space: pre-wrap }
table { border-collapse: collapse; margin: .6rem 0; font-variant-numeric: tabular-nums }
th, td { padding: .15rem 1.2rem .15rem 0; text-align: left; vertical-align: top }
th { overflow-wrap: normal }
thead th { border-bottom: 1px solid #d0d7de }
.scores :is(td, th):nth-child(n+2) { text-align: right; white-space: nowrap }
.pooled { font-weight: 600 }
.quiet, figcaption { color: #57606a; font-size: .92rem }
.notice { background: #fff8c5; border-left: 4px solid #d4a72c; padding: .4rem .8rem }
figure { margin: 1rem 0; break-inside: avoid }
img { max-width: 100% }
"""


@dataclass(frozen=True)
class Result:
    """A score, the role that its data had in the fit, and where that data is from."""

    role: str
    source: str
    score: Score

    @property
    def title(self) -> str:
        return _ROLES[self.role][0]

    @property
    def kind(self) -> str:
        """What was scored, in words."""
        steps = self.score.steps
        return "free run" if steps == math.inf else f"predictions {in_words(steps)}"


def time_outside(runs: Sequence[Simulation]) -> str:
    """Of the samples that have a p: there is none after a divergence, or without a prediction."""
    outside, total = 0, 0
    for run in runs:
        inside = round((1 - run.outside_box) * np.count_nonzero(~run._skipped))
        count = int(np.count_nonzero(~run._skipped[: run.diverged_at]))
        outside, total = outside + count - inside, total + count
    before = " before a divergence" if any(run.diverged for run in runs) else ""
    return f"p is outside the scheduling box at {outside:,} of {total:,} samples{before}"


def page(
    name: str,
    model: Model,
    results: Sequence[Result],
    bands: Uncertainty | None,
    more: Sequence[str] = (),
) -> str:
    """The report. The first of `results` is drawn, and the last places the Bode plots.

    `more` is HTML that follows the scores.
    """
    sections = [
        *_overview(name, model, results),
        *_scores(results),
        *more,
        *_simulation(model, results[0]),
        *(_bands(bands, results[0]) if bands else ()),
        *_singular_values(model),
        *_box(model, results[0]),
        *_bode(model, results[-1]),
        *_design_check(model),
        *_training(model),
    ]
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(name)}</title><style>{_STYLE}</style>"
    )
    body = "\n".join(sections)
    return f'<!doctype html>\n<html lang="en"><head>{head}</head>\n<body>\n{body}\n</body></html>\n'


def write(path: Path, page: str) -> None:
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8")
    say(f"wrote {path}")


def section(title: str, text: str, figure: "Figure | None" = None, caption: str = "") -> str:
    """A heading, a text as it would be printed, and any figure."""
    return _tag("h2", title) + _tag("pre", text) + (_figure(figure, caption) if figure else "")


def _tag(name: str, text: object, style: str = "") -> str:
    attribute = f' class="{style}"' if style else ""
    return f"<{name}{attribute}>{escape(str(text))}</{name}>"


def _facts(rows: dict[str, object]) -> str:
    cells = (f"<tr>{_tag('th', k)}{_tag('td', value)}</tr>" for k, value in rows.items() if value)
    return f"<table>{''.join(cells)}</table>"


def _figure(figure: "Figure", caption: str) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=_DPI)
    source = "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()
    width = round(96 * figure.get_figwidth())
    image = f'<img src="{source}" width="{width}" alt="{escape(caption)}">'
    return f"<figure>{image}{_tag('figcaption', caption)}</figure>"


def _overview(name: str, model: Model, results: Sequence[Result]) -> Iterator[str]:
    yield _tag("h1", name)
    yield _tag("p", explanation(model).partition("\n")[0])
    notices = [explanation(note) for note in model.training.notes]
    if model.time_unit == "sample":
        notices.append(IN_SAMPLES)
    if results[0].role == "training":
        notices.append(
            "Every score here is on training data. To learn how the model does on other data, "
            "fit with --test or --test-rows, or run pyrolpv score."
        )
    if results[0].score.steps < math.inf:
        notices.append(
            f"Every score here is of {results[0].kind} of the measurements, which is an easier "
            "test than a free run."
        )
    elif STEPS_AHEAD in model.training.settings:
        notices.append(
            "The fit found the plant unstable or integrating, so even a good model strays in a "
            "free run. Without --steps inf, the scores are of predictions some steps ahead."
        )
    notices += [f"The {r.kind} diverged on the {r.role} data." for r in results if r.score.diverged]
    notices += [
        f"On the {r.role} data the {r.kind} went far beyond the range that the model was fitted to."
        for r in results
        if not r.score.diverged and any(run.reach > FAR_BEYOND for run in r.score.runs)
    ]
    yield from (_tag("p", notice, "notice") for notice in notices)
    states = ", ".join(model.x_names) if model.n_states <= 12 else f"{model.n_states:,}"
    yield _facts({"states": states} | model._summary())


def _scores(results: Sequence[Result]) -> Iterator[str]:
    yield _tag("h2", "Scores")
    kind = "a free run" if results[0].score.steps == math.inf else results[0].kind
    yield _tag(
        "p",
        f"Of {kind} through each experiment. RMSE is in the signal's units. BFR is 100% for "
        "a perfect fit, and 0% for one no better than the mean.",
        "quiet",
    )
    for result in results:
        score = result.score
        yield _tag("h3", result.title)
        start = f" Each run starts at sample {score.start}." if score.start else ""
        if sum(len(run.u) + score.start for run in score.runs) < score.data.n_samples:
            start = " Gaps in y delay the start of some runs."
        yield _tag("p", f"{result.source}. {_ROLES[result.role][1]}{start}", "quiet")
        if left_out := score._left_out():
            yield _tag("p", f"{left_out}.", "quiet")
        parts = (("outputs", score.y), ("states", score.x))
        rows = "".join(row for kind, errors in parts if errors for row in _rows(kind, errors))
        head = "".join(_tag("th", text) for text in ("channel", "RMSE", "BFR"))
        yield f'<table class="scores"><thead><tr>{head}</tr></thead>{rows}</table>'


def _rows(kind: str, errors: Errors) -> Iterator[str]:
    def row(name: str, rmse: float, bfr: float, style: str = "") -> str:
        cells = (name, f"{rmse:.3g}", f"{bfr:.2f}%")
        return f"<tr>{''.join(_tag('td', cell, style) for cell in cells)}</tr>"

    count = len(errors.names)
    shown = np.sort(np.argsort(-errors.channel_rmse, kind="stable")[:_MOST_CHANNELS])
    if count > 1:
        some = f" (the worst {len(shown)} follow)" if len(shown) < count else ""
        yield row(f"all {count:,} {kind}{some}", errors.rmse, errors.bfr, "pooled")
    for i in shown.tolist():
        yield row(errors.names[i], errors.channel_rmse[i], errors.channel_bfr[i])


def _simulation(model: Model, result: Result) -> Iterator[str]:
    score = result.score
    title = "Simulation" if score.steps == math.inf else result.kind.capitalize()
    yield _tag("h2", f"{title} against the {result.role} data")
    which = f"The first of {len(score.runs)} experiments" if len(score.runs) > 1 else "The record"
    figure = score.plot()
    yield _figure(figure, f"{which}, and the model's {result.kind} through it.")
    length = len(score.runs[0].u)
    if length > 3 * _DETAIL_SAMPLES and not score.runs[0].diverged:
        first = len(score.data.experiments[0]) - length + (length - _DETAIL_SAMPLES) // 2
        figure.axes[0].set_xlim(first * model.dt, (first + _DETAIL_SAMPLES) * model.dt)
        yield _figure(figure, f"{_DETAIL_SAMPLES} samples from the middle of the same run.")


def _bands(bands: Uncertainty, result: Result) -> Iterator[str]:
    yield _tag("h2", "Confidence bands")
    yield _tag(
        "p",
        f"From {len(bands.models)} refits, each without a quarter of the data. The bands are for "
        "the plant's noiseless output, at 95%. They leave out sensor noise, disturbances, and "
        "whatever the plant does that the data does not show.",
        "quiet",
    )
    model, whole = bands.model, result.score.runs[0]
    # A plant that cannot run free is followed only as far as it was scored.
    count = int(min(len(whole.u), _DETAIL_SAMPLES, result.score.steps))
    measured = result.score.data.experiments[0].y[-len(whole.u) :][:count]
    u, steps = (whole.u[:count], None) if model.n_inputs else (None, count)
    parameters = dict(zip(model.parameter_names, whole.parameters[:count].T, strict=True))
    with warnings.catch_warnings(action="ignore", category=DivergenceWarning):
        run = bands.simulate(u, z0=whole.z[0], steps=steps, parameters=parameters)
    figure = plotting.time_series(
        run.t,
        run.y,
        measured if measured.size else None,
        model.y_names,
        run.u,
        model.u_names,
        time_unit=model.time_unit,
        band=(run.y_low, run.y_high),
    )
    caption = f"A free run through the first {counted(count, 'sample')} of the {result.role} data."
    if not np.isfinite(run.y_high).all():
        caption += " A member diverged, so the band is unbounded from there."
    yield _figure(figure, caption)
    if model.n_inputs:
        yield _figure(bands.plot(), "The response to small signals at some points of the data.")


def _singular_values(model: Model) -> Iterator[str]:
    yield _tag("h2", "Singular values")
    if len(model.projection.singular_values):
        states = "states" if model.n_states else "past outputs and inputs"
        caption = f"Of the {states} in the training data. A sharp drop suggests an order."
        yield _figure(model.projection.plot(), caption)
    else:
        yield _tag("p", "The projection was given, not learned, so there are none.")


def _box(model: Model, result: Result) -> Iterator[str]:
    yield _tag("h2", "Scheduling box")
    if not model.n_scheduling:
        yield _tag("p", "The model is linear, so it has none.")
        return
    runs = result.score.runs
    # The path of a long run would hide the training data.
    path = runs[0] if len(runs[0].u) <= _LONGEST_PATH else None
    caption = (
        "Scheduling values from the training data"
        f"{', and the path of the run above' if path else ''}. "
        f"On the {result.role} data, {time_outside(runs)}."
    )
    yield _figure(pyrolpv.analysis.scheduling_box(model).plot(path), caption)


def _bode(model: Model, result: Result) -> Iterator[str]:
    yield _tag("h2", "Bode plots")
    if not model.n_inputs:
        yield _tag("p", "The model has no inputs, so it has none.")
        return
    outputs = model.y_names or model.x_names[: plotting.MOST_PANELS]
    is_curved = not model.n_outputs and model.projection.decoder is not None
    if model.n_scheduling or is_curved:
        try:
            yield from _at_rest(model, result, outputs)
        except OptionError:
            yield from _in_motion(model, result, outputs)
        yield _tag("h3", "Frozen Bode plots of the fitted model")
    caption = "Its own matrices with p held. This is not the response to small signals."
    if not model.n_scheduling:
        caption = "The frequency response of the linear model."
    if is_curved:
        caption += " The decoder is not linear, so the outputs here are the reduced states."
    family = pyrolpv.analysis.frozen_family(model, outputs=None if is_curved else outputs)
    yield _figure(family.bode().plot(), caption)


def _at_rest(model: Model, result: Result, outputs: Sequence[str]) -> list[str]:
    points = pyrolpv.analysis.operating_points(model, result.score.data)
    along = f" along {', '.join(points.names)}" if points.names else ""
    caption = (
        f"The response to small signals at {counted(len(points), 'rest point')} within the "
        f"{result.role} data, on a grid{along}: the one to compare with measurements and to "
        "design on."
    )
    left_out = {
        "outside that data": np.count_nonzero(~points.kept & points.extrapolated),
        "without a rest point": np.count_nonzero(~points.kept & ~points.extrapolated),
    }
    reasons = " and ".join(f"{count} {why}" for why, count in left_out.items() if count)
    caption += f" Left out of the grid's {points.kept.size}: {reasons or 'none'}."
    figure = points.bode(outputs=outputs).plot()
    return [_tag("h3", "At operating points"), _figure(figure, caption)]


def _in_motion(model: Model, result: Result, outputs: Sequence[str]) -> Iterator[str]:
    yield _tag("h3", "Of the velocity form")
    yield _tag(
        "p",
        f"No grid of the model's rest points was found within the {result.role} data, so these "
        "plots follow it in motion.",
        "notice",
    )
    form = pyrolpv.analysis.velocity_form(model, result.score.data, outputs=outputs)
    if form.error > POOR_FORM:
        yield _tag("p", "This form is too far off to design on: see its error below.", "notice")
    caption = (
        f"The response to small signals along the {result.role} data. With "
        f"{counted(form.n_scheduling, 'variable')} it is within {form.error:.1%} of the model's "
        "linearisations at nine in ten samples. pyrolpv velocity saves this form."
    )
    yield _figure(pyrolpv.analysis.frozen_family(form).bode().plot(), caption)


def _design_check(model: Model) -> Iterator[str]:
    check = pyrolpv.analysis.check(model)
    yield _tag("h2", "Design check")
    yield _tag("pre", replace(check, notes=()))
    yield from (_tag("p", explanation(note)) for note in check.notes)


def _training(model: Model) -> Iterator[str]:
    yield _tag("h2", "Training")
    if any(len(stage.loss) for stage in model.training.stages):
        yield _figure(model.training.plot(), "The loss of each stage of training.")
    yield _facts(dict(model.training.settings))
    yield _tag("p", f"Written by pyrolpv {pyrolpv.__version__}.", "quiet")
