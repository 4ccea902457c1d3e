"""A model, an observer or a controller as C99, from the plain arrays of its file.

The functions are in `templates`, where `$name` and the like stand for what is filled in.
"""

from pyrolpv.c_code.writing import has_projection, sources, write

__all__ = ["has_projection", "sources", "write"]
