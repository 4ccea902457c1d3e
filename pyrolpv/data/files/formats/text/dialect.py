"""What the user says of a table's text, where the file does not show it."""

from typing import NamedTuple


class Dialect(NamedTuple):
    """The options of `read` that have these names."""

    decimal: str | None = None
    encoding: str | None = None
    time_format: str | None = None
