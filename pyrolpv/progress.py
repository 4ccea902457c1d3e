"""The progress bar."""

import sys
from typing import Any

from tqdm.auto import tqdm


def progress_bar(wanted: bool, **looks: Any) -> tqdm:
    """A bar for a terminal or a notebook. A log or a pipe would keep every redrawing."""
    watched = "ipykernel" in sys.modules or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())
    return tqdm(disable=not (wanted and watched), leave=False, **looks)
