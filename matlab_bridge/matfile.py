"""Version 5 .mat files of doubles, text, cells and structs.

Both ways, a double array is a float64 array of two or more axes, a row of characters is a `str`,
a cell is an object array and a 1 x 1 struct is a `dict`.

SciPy reads. The writer is our own because SciPy's stores text as UTF-8, which Octave 7 cuts
short, and can only add checksums by compressing, which takes minutes for a large basis.
"""

import re
import struct
import warnings
import zlib
from collections.abc import Mapping
from typing import Any, BinaryIO

import numpy as np

from matlab_bridge.errors import ModelFileError

#: MATLAB reads no larger variable from a file below version 7.3.
LARGEST_VARIABLE_BYTES = 2**31 - 1

_HEADER = b"MATLAB 5.0 MAT-file, written by pyrolpv".ljust(116) + bytes(8) + b"\x00\x01IM"
_INT8, _INT32, _UINT32, _DOUBLE, _MATRIX, _COMPRESSED, _UTF8, _UTF16 = 1, 5, 6, 9, 14, 15, 16, 17
_CELL_CLASS, _STRUCT_CLASS, _CHAR_CLASS, _DOUBLE_CLASS = 1, 2, 4, 6
_BLOCK_BYTES = 2**22

# Readers disagree on the length of a character that takes two UTF-16 units, and drop NUL.
_NEEDS_ESCAPE = re.compile(r"[^\x01-\ud7ff\ue000-\uffff]|\\(?=U00(?:0[0-9A-F]|10)[0-9A-F]{4})")
_ESCAPE = re.compile(r"\\U(00(?:0[0-9A-F]|10)[0-9A-F]{4})")

_Parts = list[bytes | memoryview]


def write(stream: BinaryIO, variables: Mapping[str, Any]) -> None:
    """Write each variable as a zlib stream, whose checksum lets any reader notice damage."""
    stream.write(_HEADER)
    for name, value in variables.items():
        parts = _matrix(value, name)
        deflate = zlib.compressobj(level=6 if _length(parts) < _BLOCK_BYTES else 0)
        packed = [*map(deflate.compress, parts), deflate.flush()]
        stream.write(struct.pack("<II", _COMPRESSED, sum(map(len, packed))))
        stream.writelines(packed)


def stored_bytes(value: Any) -> int:
    """The size of a variable, before compression."""
    if isinstance(value, dict):
        return 72 + sum(32 + stored_bytes(item) for item in value.values())
    if isinstance(value, str):
        return 64 + 2 * len(value)
    if value.dtype == object:
        return 64 + sum(map(stored_bytes, value.flat))
    return 80 + int(value.nbytes)


def _matrix(value: Any, name: str = "") -> _Parts:
    shape: tuple[int, ...]
    if isinstance(value, str):
        text = _NEEDS_ESCAPE.sub(lambda match: f"\\U{ord(match[0]):08X}", value)
        kind, shape = _CHAR_CLASS, (min(len(text), 1), len(text))
        code, codec = (_UTF8, "ascii") if text.isascii() else (_UTF16, "utf-16-le")
        body = _element(code, text.encode(codec))
    elif isinstance(value, dict):
        kind, shape = _STRUCT_CLASS, (1, 1)
        width = max(map(len, value)) + 1
        body = _element(_INT32, struct.pack("<i", width))
        body += _element(_INT8, b"".join(key.encode().ljust(width, b"\0") for key in value))
        body += [part for item in value.values() for part in _matrix(item)]
    elif value.dtype == object:
        kind, shape = _CELL_CLASS, value.shape
        body = [part for item in value.ravel(order="F") for part in _matrix(item)]
    else:
        kind, shape = _DOUBLE_CLASS, value.shape
        body = _element(_DOUBLE, value.astype("<f8", copy=False).ravel("F").view(np.uint8).data)
    parts = [
        *_element(_UINT32, struct.pack("<II", kind, 0)),
        *_element(_INT32, struct.pack(f"<{len(shape)}i", *shape)),
        *_element(_INT8, name.encode()),
        *body,
    ]
    return [struct.pack("<II", _MATRIX, _length(parts)), *parts]


def _element(code: int, data: bytes | memoryview) -> _Parts:
    if len(data) <= 4:
        return [struct.pack("<HH", code, len(data)), bytes(data).ljust(4, b"\0")]
    return [struct.pack("<II", code, len(data)), data, bytes(-len(data) % 8)]


def _length(parts: _Parts) -> int:
    return sum(map(len, parts))


def read(stream: BinaryIO) -> dict[str, Any]:
    """The variables of a file. One of another class than ours comes as SciPy gives it."""
    from scipy.io import loadmat

    _check_whole(stream, _byte_order(stream.read(len(_HEADER))))
    stream.seek(0)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # Without mat_dtype, which would drop the imaginary parts that we have to refuse.
            variables = loadmat(stream, chars_as_strings=False)
    except MemoryError:
        raise
    except Exception as error:  # SciPy raises whatever its parser runs into.
        raise ModelFileError(f"it is damaged, or holds what SciPy cannot read ({error})") from error
    if "None" in variables:  # SciPy's key for any table, timeseries or other object
        variables["a MATLAB object"] = variables.pop("None")
    return {name: _plain(value) for name, value in variables.items() if name[:2] != "__"}


def _byte_order(header: bytes) -> str:
    again = "load it there and write it again with save('-v7', ...)"
    if header.startswith((b"# Created by Octave", b"# name:", b"Octave-1-", b"\x89HDF")):
        raise ModelFileError(f"it is in one of Octave's own formats, or HDF5. In Octave, {again}")
    if header.startswith(b"version https://git-lfs"):
        raise ModelFileError("it is a Git LFS pointer. Fetch the file itself with git lfs pull")
    if len(header) < len(_HEADER) and b"MATLAB".startswith(header[:6]):
        raise ModelFileError("it is cut off" if header else "it is empty")
    if header[124:] in (b"\x00\x02IM", b"\x02\x00MI"):
        raise ModelFileError(f"MATLAB saved it as version 7.3: {again}")
    if header[124:] not in (b"\x00\x01IM", b"\x01\x00MI"):
        raise ModelFileError("it is not a .mat file")
    return "<" if header.endswith(b"IM") else ">"


def _check_whole(stream: BinaryIO, order: str) -> None:
    """Verify lengths and checksums first: SciPy parses as it inflates, and can crash on damage."""
    cut = ModelFileError("it is cut off or damaged. Copy or save it again")
    while tag := stream.read(8):
        if len(tag) < 8:
            raise cut
        code, left = struct.unpack(f"{order}II", tag)
        inflate = zlib.decompressobj() if code == _COMPRESSED else None
        while left:
            block = stream.read(min(left, _BLOCK_BYTES // 16))
            if not block:
                raise cut
            left -= len(block)
            try:
                if inflate:
                    inflate.decompress(block)
            except zlib.error as error:
                raise ModelFileError("it is damaged. Copy or save it again") from error
        if not (inflate.eof if inflate else code == _MATRIX):
            raise cut


def _plain(value: Any) -> Any:
    if type(value) is not np.ndarray:
        return value
    if value.dtype.names:
        if value.size != 1:
            return value
        return {name: _plain(value[name].flat[0]) for name in value.dtype.names}
    if value.dtype == object:
        cell = np.empty(value.shape, dtype=object)
        for index, item in np.ndenumerate(value):
            cell[index] = _plain(item)
        return cell
    if value.dtype.kind == "U" and (len(value) == 1 or not value.size):
        return _ESCAPE.sub(lambda match: chr(int(match[1], 16)), "".join(value.flat))
    # MATLAB stores whole-number doubles in the smallest integer type that holds them.
    return value.astype(np.float64) if value.dtype.kind in "biu" else value
