"""Checking the names of the files that a command is to write."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from pyrolpv.errors import OptionError


def check_outputs(outputs: Iterable[Path | None], inputs: Sequence[Path]) -> None:
    """Refuse, before any work is done, what would destroy an input or could not be written."""
    taken: list[Path] = []
    for output in filter(None, outputs):
        target = output.resolve()
        if target.is_dir():
            raise OptionError(f"{output} is a folder. Give the name of a file.")
        if target.exists() and any(target.samefile(path) for path in inputs):
            raise OptionError(
                f"{output} is an input, and would be overwritten. Choose another name."
            )
        if target in taken:
            raise OptionError(f"Two outputs are both called {output}.")
        folder = next(parent for parent in target.parents if parent.exists())
        written = [target] if target.exists() else [folder]
        if target.is_file():
            # Its draft is made in the folder.
            written.append(folder)
        if not folder.is_dir() or not all(os.access(path, os.W_OK) for path in written):
            raise OptionError(f"{output} cannot be written: check its folder and permissions.")
        taken.append(target)
