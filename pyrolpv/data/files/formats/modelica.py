"""The results of Dymola, OpenModelica and other Modelica tools: a MAT-file of version 4."""

from typing import Any

import numpy as np

from pyrolpv.data.files import sampling
from pyrolpv.data.files.signals import Place, Signal, from_array


def read(file: dict[str, Any], root: Place) -> list[Signal]:
    """The variables on the output grid, and the parameters; none if it is no such result."""
    kind = _texts(file["Aclass"])
    if kind[:1] != ["Atrajectory"]:
        return []
    if "binTrans" in kind:
        file = {key: value.T for key, value in file.items() if isinstance(value, np.ndarray)}
    if "dataInfo" in file:
        names, table = _texts(file["name"]), file["data_2"]
        places = file["dataInfo"][:, :2].astype(int).tolist()
    else:
        names, table = _texts(file["names"]), file["data"]
        places = [[2, column + 1] for column in range(len(names))]
    table = table[sampling.without_events(table[:, 0])]
    clock, signals = table[:, 0].astype(np.float64), []
    # Matrix 1 has the parameters. Aliases share a column, with a minus sign if they are opposite.
    for name, (matrix, column) in zip(names, places, strict=True):
        values = (file["data_1"][:1] if matrix == 1 else table)[:, abs(column) - 1]
        values = -values if column < 0 else values
        if matrix == 1:
            signals.append(from_array(root.child(name), values))
        elif column == 1 and name.lower() == "time":
            signals.append(from_array(root.child(name), clock, is_time=True))
        else:
            signals.append(from_array(root.child(name), values, time_axis=0).timed(clock))
    return signals


def _texts(letters: np.ndarray) -> list[str]:
    """The rows of a matrix of characters, which are the bytes of UTF-8."""
    if letters.dtype.kind != "U":
        return []
    rows = ("".join(row).rstrip("\0 ") for row in letters)
    return [row.encode("latin-1", "replace").decode("utf-8", "replace") for row in rows]
