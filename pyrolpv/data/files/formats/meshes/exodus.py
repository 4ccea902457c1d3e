"""Exodus files. VTK goes on in silence if one is cut short or a piece is missing."""

import re
from dataclasses import replace
from pathlib import Path

from pyrolpv.data.files.formats import hdf5, netcdf
from pyrolpv.data.files.formats.meshes import markup
from pyrolpv.data.files.signals import Place, Signal


def stored(path: Path, start: bytes, root: Place) -> list[Signal]:
    """The arrays under their names in netCDF, once all pieces have proved whole."""
    pieces = [path]
    if spread := re.fullmatch(r"(.*\.(\d{1,5})\.)(\d+)", path.name):
        ranks = (str(rank).zfill(len(spread[3])) for rank in range(int(spread[2])))
        pieces += [path.with_name(spread[1] + rank) for rank in ranks]
        markup.check_present(pieces)
    if start.startswith(b"CDF\5"):
        return []
    read = netcdf.read_classic if start.startswith(b"CDF") else hdf5.read
    for piece in reversed(pieces):
        found = read(piece, root)
    return [replace(s, is_part=True) for s in found if s.place.name.startswith(("vals_", "time_"))]
