"""Model files on disk."""

import errno
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from matlab_bridge import matfile, schema
from matlab_bridge.drafts import replacing
from matlab_bridge.errors import ModelFileError

_SPARE_BYTES = 2**20


def exceeds_file_limit(n_full: int, order: int, width: int = 0) -> bool:
    """Whether a model of these sizes is too large to save: MATLAB reads 2 GiB a variable.

    Args:
        n_full: Entries of the full state, which with lags is `lags` times those of x.
        order: n_z.
        width: Neurons in the autoencoder's hidden layer next to the full state; 0 without one.

    >>> exceeds_file_limit(1_000_000, 20), exceeds_file_limit(10_000_000, 20, width=32)
    (False, True)
    """
    # The decoder also has a bias, an offset and a scale for each entry.
    columns = max(order, width + 3 if width else 0)
    return 8 * n_full * columns + _SPARE_BYTES > matfile.LARGEST_VARIABLE_BYTES


def write_model(path: str | os.PathLike[str], fields: Mapping[str, Any]) -> Path:
    """Write fields like those of `read_model` and return the path, or leave an old file whole.

    A name without an extension gets ".mat", without which MATLAB would not find it.
    """
    path = Path(path)
    if path.is_dir():
        raise IsADirectoryError(errno.EISDIR, "Give a file's name, not a folder's", str(path))
    path = path if path.suffix else path.with_suffix(".mat")
    variables = schema.to_variables(fields)
    try:
        _check_sizes(variables)
        schema.from_variables(variables)
    except ModelFileError as error:
        raise ModelFileError(f"Cannot save the model as {path}: {error}.") from None
    with replacing(path) as draft, draft.open("wb") as stream:
        matfile.write(stream, variables)
    return path


def _check_sizes(variables: Mapping[str, Any]) -> None:
    for name, value in variables.items():
        if (size := matfile.stored_bytes(value)) > matfile.LARGEST_VARIABLE_BYTES:
            raise ModelFileError(
                f"{name} takes {size / 2**30:.2f} GiB, and MATLAB reads at most 2 GiB a variable. "
                "Use a lower order, a narrower autoencoder or fewer states"
            )


def read_model(path: str | os.PathLike[str]) -> schema.Fields:
    """The checked fields of a model file, as `schema.from_variables` describes them."""
    path = Path(path)
    if path.name and not path.suffix and not path.is_file() and path.with_suffix(".mat").is_file():
        path = path.with_suffix(".mat")
    try:
        with path.open("rb") as stream:
            return schema.from_variables(matfile.read(stream))
    except ModelFileError as error:
        raise ModelFileError(f"Cannot load {path}: {error}.") from error.__cause__
