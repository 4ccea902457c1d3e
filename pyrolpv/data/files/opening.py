"""Open: from the user's paths to signals. A file's format is told by its content."""

import codecs
import errno
import glob
import os
import re
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import BinaryIO, TypeAlias

import numpy as np

from pyrolpv.data import disk
from pyrolpv.data.files.formats import foreign, hdf5, layouts, matlab, mdf, netcdf, tables, tdms
from pyrolpv.data.files.formats.meshes import exodus, numbering, readers, series, xdmf
from pyrolpv.data.files.formats.text.dialect import Dialect
from pyrolpv.data.files.signals import Place, Signal, columns_of
from pyrolpv.errors import DataError, OptionError, blaming, require

_START = 4096
PathLike: TypeAlias = str | os.PathLike[str]
Paths: TypeAlias = PathLike | Iterable[PathLike] | Mapping[str, PathLike | Iterable[PathLike]]


def file_groups(paths: Paths) -> list[dict[str, list[Path]]]:
    """What is read side by side, by label: a file, or a numbered series. No label is ""."""
    labelled = dict(paths) if isinstance(paths, Mapping) else {"": paths}
    lists = {str(label): _experiments(given) for label, given in labelled.items()}
    if not lists or not all(lists.values()):
        raise OptionError("No file was given.")
    if len({len(files) for files in lists.values()}) > 1:
        counts = ", ".join(f"{label} has {len(files)}" for label, files in lists.items())
        raise DataError(f"Each experiment needs one file of each kind, but {counts}.")
    groups = [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
    are_patterns = all(isinstance(given, str | os.PathLike) for given in labelled.values())
    for group, *numbers in zip(groups, *map(_differences, lists.values()), strict=True):
        if are_patterns and len(set(numbers)) > 1:
            pair = " and ".join(files[0].name for files in group.values())
            raise DataError(
                f"The patterns pair {pair}, which seem to be from different experiments. "
                "Is a file missing? If the pair is right, give lists of files."
            )
    return groups


def _experiments(given: object) -> list[list[Path]]:
    """The files of each. Patterns like f*_run1.vtu are kept apart, or runs would pass for steps."""
    items = given if isinstance(given, list | tuple) else [given]
    each = [_expand(item) for item in items]
    found = numbering.in_series([path for files in each for path in files])
    is_crossed = all(len({*run} & {*files}) == 1 for files in each for run in found)
    if is_crossed and len(each) > 1 and len(found) > 1:
        return [run for files in each for run in numbering.in_series(files)]
    return found


def _expand(given: object) -> list[Path]:
    if not isinstance(given, str | os.PathLike):
        if not isinstance(given, Iterable) or isinstance(given, bytes) or hasattr(given, "read"):
            raise OptionError(f"Expected the path of a file, not {given!r}.")
        return [path for item in given for path in _expand(item)]
    path = Path(given).expanduser()
    if path.is_dir() and not _case_of(path):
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


def _differences(files: list[list[Path]]) -> list[tuple[str | int, ...]]:
    """For each file, the numbers in its path that not all of `files` share."""
    numbers = [_natural(str(series[0]))[1::2] for series in files]
    varying = [column for column in zip(*numbers, strict=False) if len(set(column)) > 1]
    return [tuple(column[index] for column in varying) for index in range(len(files))]


def opened(files: Sequence[Path], label: str, dialect: Dialect) -> list[Signal]:
    """The signals in a file or in a numbered series, with any `label` before their names."""
    root = Place().child(label) if label else Place()
    if case := _case_of(files[0]):
        with blaming(case):
            return series.read([case], readers.FOAM, root)
    with files[0].open("rb") as file, blaming(files[0]):
        return _by_content(file, files, root, dialect)


def _by_content(
    file: BinaryIO, files: Sequence[Path], root: Place, dialect: Dialect
) -> list[Signal]:
    path, start = files[0], file.read(_START)
    text, is_mat = start.removeprefix(codecs.BOM_UTF8).lstrip(), path.suffix.lower() == ".mat"
    file.seek(0)
    if not start:
        raise DataError("It is empty.")
    if text.startswith(b"<") and re.search(rb"<(!DOCTYPE )?Xdmf", text):
        return xdmf.read(path, root)
    if kind := _mesh_kind(path, text):
        stored = exodus.stored(path, start, root) if kind == readers.EXODUS else []
        # Those are of one piece, and so not what a pattern over all pieces asks for.
        return series.read(files, kind, root) + ([] if files[1:] else stored)
    if start.startswith(b"MATLAB") and start[512:].startswith(b"\x89HDF"):
        return matlab.read_v73(path, root)
    if start.startswith(b"MATLAB") and len(start) < 128 and is_mat:
        raise ValueError("it ends in its header")
    if _is_hdf5(file):
        return hdf5.read(path, root)
    if start.startswith((b"CDF\1", b"CDF\2")):
        return netcdf.read_classic(path, root)
    if re.match(rb"(MDF     |UnFinMF )\d\.\d", start):
        return mdf.read(path, root)
    # Version 4 has no signature, and `save -ascii` writes a text table under the name .mat.
    is_v4 = is_mat and 0 in start[:1024] and not foreign.kind(start)
    if start[124:128] in (b"\0\1IM", b"\1\0MI") or is_v4:
        return matlab.read_v5(file, root)
    if start.startswith(b"\x93NUMPY"):
        return _read_npy(path, start, root)
    if start.startswith(b"PK\3\4"):
        return _read_zip(file, root, dialect)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        return tables.read_sheets(file, root, dialect)
    if start.startswith(b"PAR1"):
        return tables.read_parquet(file, root)
    if start.startswith(b"TDSm"):
        return tdms.read(file, root)
    if kind := foreign.kind(text):
        raise DataError(f"It is {kind}")
    return layouts.read(file.read(), root, dialect)


def _case_of(path: Path) -> Path | None:
    """An OpenFOAM case, given as its folder or as the empty .foam file that ParaView opens."""
    folder = path.parent if path.suffix.lower() in (".foam", ".openfoam") else path
    return folder if (folder / "system" / "controlDict").is_file() else None


def _mesh_kind(path: Path, start: bytes) -> str:
    """Which of VTK's readers the file is for; empty if none."""
    if (start.startswith(b"<") and b"<VTKFile" in start) or b'"file-series-version"' in start:
        return readers.XML
    if start.startswith(b"\x89HDF"):
        with require("h5py", "files", "Reading HDF5").File(path, "r") as file:
            is_exodus = "floating_point_word_size" in file.attrs
            return readers.VTKHDF if "VTKHDF" in file else readers.EXODUS * is_exodus
    if start.startswith(b"CDF") and b"time_step" in start and b"num_nodes" in start:
        return readers.EXODUS
    return readers.LEGACY * start.startswith(b"# vtk DataFile")


def _is_hdf5(file: BinaryIO) -> bool:
    """Whether its signature stands at 0, or after a user block of 512, 1024, ... bytes."""
    offset, found = 0, b"?"
    while found and found != b"\x89HDF\r\n\x1a\n":
        file.seek(offset)
        found, offset = file.read(8), max(2 * offset, 512)
    file.seek(0)
    return bool(found)


def _read_npy(path: Path, start: bytes, root: Place) -> list[Signal]:
    if b"'|O'" in start.partition(b"\n")[0]:
        raise DataError(f"{foreign.PICKLE}.")
    array = np.load(path, mmap_mode="r", allow_pickle=False)
    array = array if disk.is_large(array) else np.array(array)
    return columns_of(root if root.path or array.dtype.names else root.child("data"), array)


def _read_zip(file: BinaryIO, root: Place, dialect: Dialect) -> list[Signal]:
    names = zipfile.ZipFile(file).namelist()
    file.seek(0)
    if any(name.startswith("xl/workbook.") or name == "content.xml" for name in names):
        return tables.read_sheets(file, root, dialect)
    if "modelDescription.xml" in names:
        raise DataError(
            "It is an FMU, a program that holds no records. Run it with Simulator.from_fmu and "
            "explore, or with the command pyrolpv explore."
        )
    if not all(name.endswith(".npy") for name in names):
        raise DataError("It is an archive. Unpack it first.")
    signals, arrays = [], np.load(file, allow_pickle=False)
    for name in arrays.files:
        try:
            signals += columns_of(root.child(name), arrays[name])
        except ValueError as error:
            if "pickle" not in str(error):
                raise
            signals.append(Signal(root.child(name), problem=f"holds objects. {foreign.PICKLE}"))
    return signals
