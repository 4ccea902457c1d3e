"""Words for the user, on standard error."""

import ast
import re
import shlex
import sys

_SWITCHES = {
    "give outputs= when": "give --outputs when",
    "velocity_form(..., outputs=)": "pyrolpv velocity --outputs",
    "states in outputs=": "states in --outputs",
    "velocity_form(..., along=)": "pyrolpv velocity --along",
    "velocity_form(model, data)": "pyrolpv velocity without --along",
    "along lacks": "--along lacks",
    "along holds": "--along holds",
    "name it in drifting": "in Python name it in operating_points(..., drifting=)",
    "Give x0 from": "Give --x from",
    "Give past=(u_past, y_past) from": "Give --y from",
    "workers=0": "--workers 0",
    "give dt=,": "give --dt,",
    "settle= ": "--settle ",
    "timeout=": "--timeout ",
    "time=False": "--no-time",
    "steps=math.inf": "--steps inf",
    "offsets=False": "--no-offsets",
    "fit(..., stable=True)": "--stable",
    'decimal="."': "--decimal .",
    'decimal=","': "--decimal ,",
    "its step dt": "its step --dt",
    "the step dt": "the step --dt",
    "needs dt": "needs --dt",
    "Say which signals are x, u and y": "Say which signals are --x, --u and --y",
    "Say which signals are x or y": "Say which signals are --x or --y",
}
_KEYWORD = re.compile(
    r"(?<![\w./\\-])"
    r"(resample|split|stable|time|time_unit|time_format|encoding|order|n_scheduling|lags|method"
    r"|projection|noise|steps)"
    r"=(?:True|['\"]?(\w*)['\"]?)"
)
_QUOTED = r"""(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
_ALONG = re.compile(rf"along=(\[{_QUOTED}(?:, {_QUOTED})*\])")
_PARAMETER = re.compile(rf"Dataset\(\.\.\., parameters=\{{({_QUOTED}): values\}}\)")
_RANGE = re.compile(rf"(inputs|parameters|envelope)=\{{({_QUOTED}): \(low, high\)\}}")
_FORMAT = re.compile(r"time_format='([^']*)'")
_LACKING = re.compile(r"The data lacks the parameter (.+), which the model has\.")


def _quoted(word: str) -> str:
    """For the user's shell. Windows' cmd knows only double quotes."""
    if sys.platform != "win32" or re.fullmatch(r"[\w./-]+", word, re.ASCII):
        return shlex.quote(word)
    return '"' + word.replace('"', '""') + '"'


def how_to_give(parameter: str) -> str:
    name = _quoted(parameter)
    return (
        f"The model's parameter {parameter} is missing: give --parameters {name}=VALUE or "
        f"{name}=SIGNAL."
    )


def say(text: str) -> None:
    print(f"pyrolpv: {text}", file=sys.stderr, flush=True)


def explanation(error: object) -> str:
    """An error, a warning or a result as text, with Python's keywords spelled as options."""
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    if isinstance(error, MemoryError):
        return f"There is not enough memory. {error}".strip()
    text = re.sub(r"score\(data, (steps=\w+)\)", r"\1", str(error))
    for keyword, option in _SWITCHES.items():
        text = text.replace(keyword, option)
    text = _ALONG.sub(lambda m: " ".join(["--along", *map(_quoted, ast.literal_eval(m[1]))]), text)
    text = _PARAMETER.sub(lambda m: f"--parameters {_quoted(ast.literal_eval(m[1]))}", text)
    text = _RANGE.sub(lambda m: f"--{m[1]} {_quoted(ast.literal_eval(m[2]))}=LOW:HIGH", text)
    text = _FORMAT.sub(lambda m: f"--time-format {_quoted(m[1])}", text)
    text = _LACKING.sub(lambda m: how_to_give(m[1]), text)
    return _KEYWORD.sub(lambda m: f"--{m[1].replace('_', '-')} {m[2] or ''}".strip(), text)
