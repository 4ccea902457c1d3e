"""Where the +pyrolpv package of .m files is."""

import os
import shutil
from pathlib import Path


def matlab_path() -> Path:
    """The folder to give to MATLAB's `addpath`: the one that holds +pyrolpv."""
    return Path(__file__).resolve().parent / "matlab"


def copy_package(folder: str | os.PathLike[str]) -> Path:
    """Put +pyrolpv into `folder`, over an older copy, and return its path."""
    source, target = matlab_path() / "+pyrolpv", Path(folder) / "+pyrolpv"
    if target.resolve() != source:
        # Contents only: an installation's read-only modes would block the next export.
        for file in source.rglob("*.m"):
            copy = target / file.relative_to(source)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, copy)
    return target
