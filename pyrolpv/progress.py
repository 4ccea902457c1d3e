"""The progress bar."""

import sys
from typing import Any

from tqdm.auto import tqdm


def progress_bar(wanted: bool, **looks: Any) -> tqdm:
    """A bar for a terminal or a notebook with widgets, which tqdm tells from a log or a pipe."""
    # pythonw has no standard error, and tqdm would write to it all the same.
    return tqdm(disable=None if wanted and sys.stderr else True, leave=False, **looks)
