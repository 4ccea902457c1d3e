"""Which reader a file needs, told by its content and not by its name."""

import codecs
import zipfile
from pathlib import Path

import numpy as np

from pyrolpv.data.files import hdf5, matlab, tables
from pyrolpv.data.files.signals import Place, Signal
from pyrolpv.data.files.text.columns import read_table
from pyrolpv.data.files.text.decoding import lines_of
from pyrolpv.data.files.vendors import labview, oscilloscopes, tdms
from pyrolpv.errors import DataError, OptionError

_OCTAVE = "It is in Octave's own format. In Octave, save it again with: save -v7 data.mat"
_ARCHIVE = "It is an archive. Unpack it first."
_PAGE = "It is a web page, not the data. Download the raw file."
_PICKLE = "Python objects are never unpickled, as that can run code. Save arrays with numpy.savez"
_REFUSED = {
    b"# Created by Octave": _OCTAVE,
    b"# name: ": _OCTAVE,
    b"Octave-1-": _OCTAVE,
    b"version https://git-lfs": "It is a Git LFS pointer. Fetch the file itself with git lfs pull.",
    b"/annex/objects/": "It is a git-annex pointer. Fetch the file itself with git annex get.",
    b"<!DOCTYPE html": _PAGE,
    b"<!doctype html": _PAGE,
    b"\x1f\x8b": "It is compressed with gzip. Unpack it first.",
} | {bytes([0x80, protocol]): f"It is a pickle. {_PICKLE}." for protocol in range(2, 6)}


def contents(
    path: Path, label: str = "", decimal: str | None = None, encoding: str | None = None
) -> list[Signal]:
    """The signals in a file, with `label` before their names if there is one."""
    root = Place().child(label) if label else Place()
    with path.open("rb") as file:
        start = file.read(1024)
    try:
        return _read(path, start, root, decimal, encoding)
    except (ImportError, MemoryError, OptionError):
        raise
    except DataError as error:
        raise DataError(f"{path} cannot be read. {error}") from None
    except Exception as error:
        # Each library has errors of its own for a damaged file.
        raise DataError(
            f"{path} cannot be read: it seems to be damaged or cut short ({error}). "
            "Copy or save it again."
        ) from error


def _read(
    path: Path, start: bytes, root: Place, decimal: str | None, encoding: str | None
) -> list[Signal]:
    if not start:
        raise DataError("It is empty.")
    for magic, reason in _REFUSED.items():
        if start.removeprefix(codecs.BOM_UTF8).lstrip().startswith(magic):
            raise DataError(reason)
    if start.startswith(b"MATLAB") and start[512:].startswith(b"\x89HDF"):
        return matlab.read_v73(path, root)
    if start.startswith(b"\x89HDF") or start[512:].startswith(b"\x89HDF"):
        return hdf5.read_hdf5(path, root)
    # Version 4 has no signature, and `save -ascii` writes a text table under the name .mat.
    if start[124:128] in (b"\0\1IM", b"\1\0MI") or (path.suffix.lower() == ".mat" and 0 in start):
        return matlab.read_v5(path, root)
    if start.startswith(b"\x93NUMPY"):
        return _read_npy(path, start, root)
    if start.startswith(b"PK\3\4"):
        return _read_zip(path, root, decimal)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        return tables.read_sheets(path, root, decimal)
    if start.startswith(b"PAR1"):
        return tables.read_parquet(path, root)
    if start.startswith(b"TDSm"):
        return tdms.read(path, root)
    lines = lines_of(path, encoding)
    for layout in (labview.read, oscilloscopes.read):
        if (signals := layout(lines, root, decimal)) is not None:
            return signals
    return read_table(lines, root, decimal)


def _read_npy(path: Path, start: bytes, root: Place) -> list[Signal]:
    if b"'|O'" in start.partition(b"\n")[0]:
        raise DataError(f"{_PICKLE}.")
    array = np.load(path, mmap_mode="r", allow_pickle=False)
    array = array if array.nbytes > hdf5.LARGE_BYTES else np.array(array)
    named = root.path or array.dtype.names
    return hdf5.columns_of(root if named else root.child("data"), array)


def _read_zip(path: Path, root: Place, decimal: str | None) -> list[Signal]:
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    if any(name.startswith("xl/workbook.") or name == "content.xml" for name in names):
        return tables.read_sheets(path, root, decimal)
    if not all(name.endswith(".npy") for name in names):
        raise DataError(_ARCHIVE)
    signals = []
    with np.load(path, allow_pickle=False) as arrays:
        for name in arrays.files:
            try:
                signals += hdf5.columns_of(root.child(name), arrays[name])
            except ValueError as error:
                if "pickle" not in str(error):
                    raise
                signals.append(Signal(root.child(name), problem=f"holds objects. {_PICKLE}"))
    return signals
