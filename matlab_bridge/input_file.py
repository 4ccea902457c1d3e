"""A run's planned inputs, as Simulink takes them."""

from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from matlab_bridge import matfile


def write_inputs(
    path: Path, time: NDArray, u: NDArray, names: Collection[str], parameters: Mapping[str, float]
) -> None:
    """`time` (N,) and u (N, n_u). The names are text, since not all could name a variable."""
    variables = {
        "time": time[:, None],
        "u": u,
        "u_names": np.array([list(names)], dtype=object),
        "parameters": np.array([list(parameters.values())], dtype=float),
        "parameter_names": np.array([list(parameters)], dtype=object),
    }
    with path.open("wb") as stream:
        matfile.write(stream, variables)
