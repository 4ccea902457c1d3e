"""numba's compiler, with a cache that neither goes stale nor needs a writable folder."""

import hashlib
import inspect
import logging
import numbers
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from pyrolpv.errors import require

numba = require("numba", None, "Fitting or simulating a model")

#: A signed index costs a test for counting from the end, which also stops a loop from vectorising.
unsigned = np.uint64

# Sums may be reordered, so that they vectorise; NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = dict(nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})


def compiled(function: Callable[..., Any]) -> Any:
    """Decorates a kernel. It must take other files' kernels and constants by `from ... import`."""
    # numba names its cache files after the function, and watches only the function's own file.
    function.__qualname__ += f"_{_fingerprint(function)}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        _mention_no_cache()
        return numba.njit(**_OPTIONS)(function)


def _fingerprint(function: Callable[..., Any]) -> str:
    """Changes with its file, its options, and the kernels and numbers that its module holds."""
    parts = [_source(inspect.getfile(function)), _source(__file__)]
    for name, value in function.__globals__.items():
        if numba.extending.is_jitted(value):
            parts.append(value.py_func.__qualname__.encode())
        elif isinstance(value, numbers.Number):
            parts.append(f"{name}={value!r}".encode())
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:10]


@cache
def _source(file: str) -> bytes:
    return Path(file).read_bytes() if Path(file).is_file() else b""


@cache
def _mention_no_cache() -> None:
    logging.getLogger("pyrolpv").warning(
        "pyrolpv cannot write to its own folder or the home folder, so each process compiles its "
        "code again. To keep that code, set NUMBA_CACHE_DIR to a folder that you can write to."
    )
