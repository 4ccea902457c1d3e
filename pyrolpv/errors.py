"""What pyrolpv raises and warns of, and the checks that options share."""

import difflib
import importlib
import math
import numbers
import platform
import sys
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from types import ModuleType


class DataError(ValueError):
    """An array or a data file cannot be used as given."""


class OptionError(ValueError):
    """An option is unknown, out of range, or does not suit the data or the model."""


class FitError(RuntimeError):
    """Training could not produce the model that was asked for."""


class DataWarning(UserWarning):
    """Data was read, but perhaps not as it was meant."""


class FitWarning(UserWarning):
    """A model, or the data that it is fitted to, deserves a second look."""


class DivergenceWarning(RuntimeWarning):
    """A simulation went far beyond the training data, or diverged."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the line that called into the package, however deep this call is."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("pyrolpv."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def blaming(path: object) -> Iterator[None]:
    """Turn what goes wrong in reading a file into a `DataError` that names it."""
    try:
        yield
    except (ImportError, MemoryError, OptionError):
        raise
    except DataError as error:
        named = str(error) if " cannot be read" in str(error) else f"{path} cannot be read. {error}"
        raise DataError(named) from error.__cause__
    except Exception as error:
        # Each library has errors of its own for a damaged file.
        raise DataError(
            f"{path} cannot be read: it seems to be damaged or cut short ({error}). "
            "Copy or save it again."
        ) from error


def whole_number(name: str, value: object, minimum: int) -> int:
    """Return the option `value` as an int of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise OptionError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    return int(value)


def positive_number(name: str, value: object) -> float:
    """Return the option `value` as a finite float above zero."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if 0 < number < math.inf:
            return number
    raise OptionError(f"{name} must be a positive, finite number, not {value!r}.")


def flag(name: str, value: object) -> bool:
    """Return the option `value` as a bool; text such as "no" would silently count as true."""
    if not isinstance(value, Collection) and value in (True, False):
        return bool(value)
    raise OptionError(f"{name} must be True or False, not {value!r}.")


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    """Return the option `value`, which must be among `choices`."""
    if isinstance(value, str) and value in choices:
        return value
    close = difflib.get_close_matches(str(value), list(choices), n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise OptionError(f"Unknown {name} {value!r}: use {', '.join(map(repr, choices))}.{hint}")


def require(module: str, extra: str | None, purpose: str) -> ModuleType:
    """Import a dependency that may be absent, or say how to get it. `extra` is the one with it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{purpose} needs {package}, which could not be imported. {_remedy(package, extra)}",
            name=package,
        ) from error


def _remedy(package: str, extra: str | None) -> str:
    """Where a marker in setup.cfg leaves a package out, installing again would not bring it."""
    is_intel_mac = (platform.system(), platform.machine()) == ("Darwin", "x86_64")
    is_new_python = sys.version_info >= (3, 14)
    if package == "torch" and is_intel_mac:
        return "PyTorch has no recent build for Intel Macs. Use the default method and projection."
    if package == "numba" and is_intel_mac and is_new_python:
        return "On an Intel Mac, numba has no build for this Python. Use Python 3.13."
    if package == "matio" and (is_intel_mac or is_new_python):
        place = "Intel Macs" if is_intel_mac else "Python 3.14 or later"
        return (
            f"It was left out for lack of a build for {place}. Save plain arrays with "
            'save -v7, or, with a C compiler, run: pip install "mat-io>=1.0"'
        )
    wanted = f'".[{extra}]"' if extra else "."
    return f"In the pyrolpv folder, run: pip install {wanted}"
