"""From the paths and patterns that the user gives to the files of each experiment."""

import errno
import glob
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TypeAlias

from pyrolpv.errors import DataError, OptionError

PathLike: TypeAlias = str | os.PathLike[str]
Paths: TypeAlias = PathLike | Iterable[PathLike] | Mapping[str, PathLike | Iterable[PathLike]]


def file_groups(paths: Paths) -> list[dict[str, Path]]:
    """The files that are read side by side, by label. A file on its own has the label ""."""
    labelled = dict(paths) if isinstance(paths, Mapping) else {"": paths}
    lists = {str(label): _expand(given) for label, given in labelled.items()}
    if not lists or not all(lists.values()):
        raise OptionError("No file was given.")
    if len({len(files) for files in lists.values()}) > 1:
        counts = ", ".join(f"{label} has {len(files)}" for label, files in lists.items())
        raise DataError(f"Each experiment needs one file of each kind, but {counts}.")
    groups = [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
    if all(isinstance(given, str | os.PathLike) for given in labelled.values()):
        for group, parts in zip(
            groups, zip(*map(_differences, lists.values()), strict=True), strict=True
        ):
            if len(set(parts)) > 1:
                pair = " and ".join(path.name for path in group.values())
                raise DataError(
                    f"The patterns pair {pair}, which seem to be from different experiments. "
                    "Is a file missing? If the pair is right, give lists of files."
                )
    return groups


def _expand(given: object) -> list[Path]:
    if not isinstance(given, str | os.PathLike):
        if not isinstance(given, Iterable) or isinstance(given, bytes) or hasattr(given, "read"):
            raise OptionError(f"Expected the path of a file, not {given!r}.")
        return [path for item in given for path in _expand(item)]
    path = Path(given).expanduser()
    if path.is_dir():
        raise DataError(f"{path} is a folder. Name its files, such as {path / '*.csv'}.")
    if path.exists():
        return [path]
    found = glob.glob(str(path))  # noqa: PTH207 (Path.glob takes no absolute pattern)
    if not found:
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(path))
    return [Path(name) for name in sorted(found, key=_natural)]


def _natural(name: str) -> list[str | int]:
    """A key that puts run2 before run10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", name))]


def _differences(files: list[Path]) -> list[tuple[str | int, ...]]:
    """For each file, the numbers in its path that not all of `files` share."""
    numbers = [_natural(str(path))[1::2] for path in files]
    varying = [column for column in zip(*numbers, strict=False) if len(set(column)) > 1]
    return [tuple(column[index] for column in varying) for index in range(len(files))]
