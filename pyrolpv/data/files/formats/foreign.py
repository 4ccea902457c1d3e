"""Well-known formats that are not read, each with the way to convert it."""

import re

PICKLE = "Python objects are never unpickled, as that can run code. Save arrays with numpy.savez"
_TO_TABLE = "and save its signals as CSV or Parquet."
_IN_PARAVIEW = "Open it in ParaView, and save all its time steps as .pvd."

#: How a file starts: what it is, and what to do.
_KNOWN = {
    rb"# Created by Octave|# name: |Octave-1-": (
        "in Octave's own format. In Octave, save it again with: save -v7 data.mat"
    ),
    rb"version https://git-lfs": "a Git LFS pointer. Fetch the file itself with git lfs pull.",
    rb"/annex/objects/": "a git-annex pointer. Fetch the file itself with git annex get.",
    rb"(?i:<!doctype html|<html)": "a web page, not the data. Download the raw file.",
    rb"\x1f\x8b": "compressed with gzip. Unpack it first.",
    rb"BZh\d1AY": "compressed with bzip2. Unpack it first.",
    rb"\xfd7zXZ": "compressed with xz. Unpack it first.",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard. Unpack it first.",
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar[\0 ]": "an archive. Unpack it first.",
    rb"\x80[\2-\5]": f"a pickle. {PICKLE}.",
    rb"CDF\x05": "netCDF's variant CDF-5. Convert it with: nccopy -k netCDF-4 old.nc new.nc",
    rb"\x0e\x03\x13\x01": "HDF4. Convert it with h4toh5.",
    rb"GRIB.{3}[\1\2]": "GRIB. Convert it with: grib_to_netcdf -o new.nc old.grib",
    rb"(/\*.*)?FoamFile\s*\{": "one file of an OpenFOAM case. Give the case's folder.",
    rb"#!TDV": f"a Tecplot file. {_IN_PARAVIEW}",
    rb"FORMAT\s+type:\s*ensight": f"an EnSight case. {_IN_PARAVIEW}",
    rb".{0,8}ADF Database": f"a CGNS file. {_IN_PARAVIEW}",
    rb"\$MeshFormat": "a Gmsh mesh. Convert each step with: meshio convert step1.msh step1.vtu",
    rb"#ROSBAG": f"a ROS bag. Read it with the package rosbags, {_TO_TABLE}",
    rb"\x89MCAP": f"an MCAP recording. Read it with the package mcap, {_TO_TABLE}",
    rb"SQLite format 3": f"an SQLite database. Query it with pandas.read_sql, {_TO_TABLE}",
    rb"ARROW1\0|FEA1\0": f"an Arrow or Feather file. Read it with pandas.read_feather, {_TO_TABLE}",
    rb"LOGG\x90": f"a Vector BLF log. Decode it with python-can and cantools, {_TO_TABLE}",
    rb"ULog\x01": "a PX4 ULog. Convert it with ulog2csv.",
    rb"RIFF.{4}WAVE": "a WAV file. Read it with scipy.io.wavfile, for pyrolpv.Dataset.",
    rb"-1\s*\n\s+(58b?|151|164)\s": f"a Universal File (UFF). Read it with pyuff, {_TO_TABLE}",
    rb"T\0?i\0?t\0?l\0?e\0?:.*\n\0?P\0?l\0?o\0?t\0?n\0?a\0?m\0?e\0?:": (
        "a SPICE raw file. In the simulator, export its data as text."
    ),
    rb"RD[XA][23]\n": "an R workspace. In R, save the table with write.csv.",
    rb'(\[\s*)?\{\s*"': f"JSON. Read it with pandas.read_json, {_TO_TABLE}",
    rb"<\?xml": f"XML, but neither XDMF nor VTK. Read it with pandas.read_xml, {_TO_TABLE}",
    rb"%PDF-|\x89PNG|\xff\xd8\xff": "a PDF or a picture, not a text table. Export the numbers.",
}


def kind(start: bytes) -> str:
    """What a file that starts so is, and the remedy; empty if it is none of these."""
    return next((text for magic, text in _KNOWN.items() if re.match(magic, start, re.S)), "")
