"""Where the +pyrolpv package of .m files is."""

import os
from pathlib import Path

from matlab_bridge.drafts import replacing_all


def matlab_path() -> Path:
    """The folder to give to MATLAB's `addpath`: the one that holds +pyrolpv."""
    return Path(__file__).resolve().parent / "matlab"


def copy_package(folder: str | os.PathLike[str]) -> Path:
    """Put +pyrolpv into `folder`, over an older copy, and return its path."""
    source, target = matlab_path() / "+pyrolpv", Path(folder) / "+pyrolpv"
    # Contents only: an installation's read-only modes would block the next export.
    texts = {target / file.relative_to(source): file.read_bytes() for file in source.rglob("*.m")}
    stale = [file for file in texts if not file.is_file() or file.read_bytes() != texts[file]]
    with replacing_all(stale) as drafts:
        for file, draft in zip(stale, drafts, strict=True):
            draft.write_bytes(texts[file])
    return target
