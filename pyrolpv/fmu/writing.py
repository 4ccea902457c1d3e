"""Putting an FMU's archive together."""

import os
import re
import tempfile
import textwrap
import uuid
import zipfile
from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path

from matlab_bridge.drafts import replacing
from pyrolpv import c_code
from pyrolpv.c_code.constants import Fields
from pyrolpv.errors import OptionError, require
from pyrolpv.fmu import binaries, description, variables, wrapper


def write(
    path: str | os.PathLike[str],
    fmi_version: int,
    platforms: str | Iterable[str],
    fields: Fields,
    rest: Fields,
) -> Path:
    """Write the FMU of a file's `fields`. `rest` has the z, u, y and parameters to start at."""
    if fmi_version not in (2, 3):
        raise OptionError(f"fmi_version must be 2 or 3, not {fmi_version!r}.")
    version, file = int(fmi_version), _file(Path(path))
    fmpy = require("fmpy", "fmi", "Writing an FMU")
    targets, headers = binaries.targets(fmpy, platforms), Path(str(files(fmpy)), "c-code")
    identifier = _identifier(file.stem, fields.get("form", "model"))
    members = _texts(version, identifier, fields, rest, headers)
    with tempfile.TemporaryDirectory(prefix="pyrolpv-", ignore_cleanup_errors=True) as folder:
        for name, content in members.items():
            Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
            Path(folder, name).write_bytes(content)
        members |= binaries.build(fmpy, version, identifier, targets, Path(folder), headers)
    with replacing(file) as draft, zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file


def _file(path: Path) -> Path:
    file = path if path.is_dir() or path.suffix.lower() == ".fmu" else Path(f"{path}.fmu")
    if file.is_dir():
        raise OptionError(f"{file} is a folder. Give the name of a file.")
    return file


def _identifier(stem: str, kind: str) -> str:
    """The file's name as far as C allows, which importers show and give to the binary."""
    words = "_".join(re.findall("[A-Za-z0-9]+", stem))
    return (words if words[:1].isalpha() else f"{kind}_{words}")[:48].rstrip("_")


def _texts(
    version: int, identifier: str, fields: Fields, rest: Fields, headers: Path
) -> dict[str, bytes]:
    """All but the binaries, by their paths in the archive."""
    # The ending keeps an FMU called "math" from hiding a header of C.
    name, shown = f"{identifier[:26]}_lpv", variables.of(fields, rest)
    sources = c_code.sources(name, "double", fields, with_selftest=False)
    token = f"{{{uuid.uuid5(uuid.NAMESPACE_OID, ascii([version, sources, shown]))}}}"
    sources[f"{name}_fmu.c"] = wrapper.source(
        version, identifier, name, token, fields, shown, headers
    )
    kind, dt = fields.get("form", "model"), float(fields.get("model", fields)["dt"])
    compiled = [file for file in sources if file.endswith(".c")]
    return {
        **description.files(version, identifier, token, kind, dt, shown, compiled),
        **{f"sources/{file}": text.encode("ascii") for file, text in sources.items()},
        "documentation/licenses/license.txt": _notice(headers / f"fmi{version}Functions.h"),
    }


def _notice(header: Path) -> bytes:
    """The header's licence, which asks to go with every binary."""
    notice = re.findall(r"^ *Copyright.*?(?=\*/)", header.read_text("utf-8"), re.S | re.M)[0]
    lead = "The binaries are built with the FMI headers, to which this notice applies.\n\n"
    return (lead + textwrap.dedent(notice)).encode()
