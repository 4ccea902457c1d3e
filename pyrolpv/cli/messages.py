"""Words for the user, on standard error."""

import re
import sys

_SWITCHES = {
    "give outputs= when": "give --outputs when",
    "velocity_form(..., outputs=)": "pyrolpv velocity --outputs",
    "Give x0 from": "Give --x from",
    "Give past=(u_past, y_past) from": "Give --y from",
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
    r"(resample|split|stable|time|encoding|order|n_scheduling|lags|method|projection|noise|steps)"
    r"=(?:True|['\"]?(\w*)['\"]?)"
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
    return _KEYWORD.sub(lambda m: f"--{m[1].replace('_', '-')} {m[2] or ''}".strip(), text)
