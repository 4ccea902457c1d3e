"""A model, an observer or a controller as a Co-Simulation FMU, from plain arrays.

The FMU is the exported C inside three layers from `templates`: one for the kind, `instance.c` for
the clock and the saved state, and the functions of FMI.
"""

from pyrolpv.fmu.writing import write

__all__ = ["write"]
