"""A model's operating parameters: their values from the user, and their place behind the inputs.

The equations and the kernels know no parameters. To them the *exogenous* signals, which are the
inputs and then the parameters, are all inputs. What the user gets has columns for the inputs alone.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from pyrolpv.data import parameters
from pyrolpv.data.arrays import Array
from pyrolpv.errors import DataWarning, warn
from pyrolpv.model.affine import Affine, half_range

#: The option `parameters`.
Named = Mapping[str, ArrayLike] | None

#: A value may be beyond the data by this share of half its range, without a warning.
_SLACK = 0.02


def exogenous(model: Affine, u: Array, given: object) -> Array:
    """(N, n_u+n_w) from checked inputs (N, n_u), and the option `parameters`."""
    names = model.parameter_names
    values = zip(names, parameters.in_order(given, names), strict=True)
    columns = [parameters.column(f"The parameter {name}", each, len(u)) for name, each in values]
    rows = np.column_stack([u, *columns])
    warn_if_outside(model, rows)
    return rows


def warn_if_outside(model: Affine, rows: Array) -> None:
    """Of the parameters in `rows` (N, n_u+n_w) that leave the range of the training data."""
    for name, low, high in outside(
        model.parameter_names, model.parameter_range, rows[:, model.n_inputs :]
    ):
        # In a loop the words stay the same, so that Python shows them once.
        warn(
            f"The parameter {name} is outside the range of the training data, {low:.6g} to "
            f"{high:.6g}, where the model cannot be trusted.",
            DataWarning,
        )


def outside(names: Sequence[str], bounds: Array, rows: Array) -> list[tuple[str, float, float]]:
    """The name and the bounds of each column of `rows` that goes beyond them."""
    if not len(names):
        return []
    is_beyond = (np.abs(rows - rows.clip(*bounds.T)) > _SLACK * half_range(bounds)).any(axis=0)
    return [(names[i], bounds[i, 0], bounds[i, 1]) for i in np.flatnonzero(is_beyond).tolist()]
