"""Compiling an FMU's sources, for this machine and for others."""

import importlib.util
import os
import shlex
import shutil
import struct
import subprocess
import sys
import sysconfig
from collections.abc import Iterable, Sequence
from pathlib import Path
from types import ModuleType

from pyrolpv.errors import OptionError, one_of, require

#: What each name in the option `platforms` stands for, as FMI 3 calls it.
_PLATFORMS = {
    "windows": ("x86_64-windows",),
    "macos": ("x86_64-darwin", "aarch64-darwin"),
    "linux": ("x86_64-linux",),
}
_FMI_2_FOLDERS = {
    "x86_64-windows": "win64",
    "x86_64-darwin": "darwin64",
    "x86_64-linux": "linux64",
    "x86-windows": "win32",
    "x86-linux": "linux32",
}
_SUFFIXES = {"windows": ".dll", "darwin": ".dylib", "linux": ".so"}
#: Old systems are named, so that the binary loads on them too.
_ZIG_SYSTEMS = {"windows": "windows-gnu", "darwin": "macos.11.0", "linux": "linux-gnu.2.17"}
# A fused multiply-add would round otherwise than Python does.
_FLAGS = ("-std=c99", "-O2", "-ffp-contract=off", "-shared", "-DFMI2_OVERRIDE_FUNCTION_PREFIX")
_UNIX_FLAGS = ("-fPIC", "-fvisibility=hidden", "-lm")
# An old MinGW makes 32-bit code, and should fail here and not in the importer.
_WINDOWS_FLAGS = {"x86_64": ("-m64",)}
_REMEDY = (
    'In the pyrolpv folder, run: pip install ".[ziglang]". Or install GCC, Clang or Visual Studio. '
    "The environment variable CC, if it is set, chooses the compiler."
)
_CMAKE_BUILD = "import sys, fmpy.build; fmpy.build.build_platform_binary(sys.argv[1])"
_SLICE_ALIGNMENT = 14


def targets(fmpy: ModuleType, platforms: str | Iterable[str]) -> list[str]:
    """This machine's, and then the others that the option `platforms` asks for."""
    if not isinstance(platforms, Iterable):
        raise OptionError(f"platforms must be names such as 'windows', not {platforms!r}.")
    names = [platforms] if isinstance(platforms, str) else platforms
    asked = [each for name in names for each in _PLATFORMS[one_of("platform", name, _PLATFORMS)]]
    found = list(dict.fromkeys([fmpy.platform_tuple, *asked]))
    if len(found) > 1:
        require("ziglang", "ziglang", "An FMU for another platform")
    return found


def build(
    fmpy: ModuleType,
    version: int,
    identifier: str,
    wanted: Sequence[str],
    folder: Path,
    headers: Path,
) -> dict[str, bytes]:
    """Each binary by its path in the archive, from the FMU that lies unpacked in `folder`."""
    here = wanted[0]
    built = {each: _compiled(each, each == here, folder, headers) for each in wanted}
    folders = {_FMI_2_FOLDERS.get(t, t) if version == 2 else t: t for t in built}
    if version == 2:
        # FMI 2 began without ARM, so FMPy looks in the folder of x86-64 there too.
        folders.setdefault(fmpy.platform, here)
    found = {}
    for name, target in folders.items():
        binary = built[target]
        if name == "darwin64" and set(_PLATFORMS["macos"]) <= set(built):
            binary = _universal([built[each] for each in _PLATFORMS["macos"]])
        found[f"binaries/{name}/{identifier}{_SUFFIXES[target.split('-')[1]]}"] = binary
    return found


def _compiled(target: str, is_here: bool, folder: Path, headers: Path) -> bytes:
    processor, system = target.split("-")
    zig = [sys.executable, "-m", "ziglang", "cc", "-target", f"{processor}-{_ZIG_SYSTEMS[system]}"]
    compiler = _own_compiler([*zig, "-s"]) if is_here else [*zig, "-s"]
    if compiler is None and system == "windows":
        return _by_cmake(folder, _SUFFIXES[system])
    if compiler is None:
        raise OSError(f"An FMU needs a C compiler, and none was found. {_REMEDY}")
    output = target + _SUFFIXES[system]
    sources = sorted(str(path.relative_to(folder)) for path in folder.glob("sources/*.c"))
    more = _WINDOWS_FLAGS.get(processor, ()) if system == "windows" else _UNIX_FLAGS
    _run([*compiler, *_FLAGS, f"-I{headers}", *sources, *more, "-o", output], folder)
    return (folder / output).read_bytes()


def _own_compiler(zig: list[str]) -> list[str] | None:
    """One with GCC's options. Zig goes first, since its binaries load on the most machines."""
    if chosen := os.environ.get("CC", "").strip():
        command = [chosen] if shutil.which(chosen) else shlex.split(chosen, posix=os.name != "nt")
        program = shutil.which(command[0].strip('"'))
        if program is None:
            raise OSError(f"CC is {chosen!r}, and there is no such compiler. {_REMEDY}")
        is_microsofts = Path(program).stem.lower() in ("cl", "clang-cl")
        return None if is_microsofts else [str(Path(program).absolute()), *command[1:]]
    if importlib.util.find_spec("ziglang"):
        return zig
    return next(([path] for path in map(shutil.which, ("cc", "gcc", "clang")) if path), None)


def _by_cmake(folder: Path, suffix: str) -> bytes:
    """FMPy's own build, whose CMake finds Visual Studio though that is not on the PATH."""
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", "")])
    _run([sys.executable, "-c", _CMAKE_BUILD, str(folder)], folder, os.environ | {"PATH": path})
    return next(folder.glob(f"binaries/*/*{suffix}")).read_bytes()


def _run(command: list[str], folder: Path, environment: dict[str, str] | None = None) -> None:
    done = subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, text=True, errors="replace"
    )
    if done.returncode:
        said = (done.stdout + done.stderr).strip()[-2000:]
        raise OSError(f"The FMU could not be compiled. {_REMEDY} The build said:\n{said}")


def _universal(libraries: Sequence[bytes]) -> bytes:
    """One Mach-O file for several processors, as `lipo -create` makes it."""
    page, slices = 2**_SLICE_ALIGNMENT, b""
    head = struct.pack(">II", 0xCAFEBABE, len(libraries))
    for library in libraries:
        slices += bytes(-len(slices) % page)
        processor = struct.unpack_from("<II", library, 4)
        head += struct.pack(">5I", *processor, page + len(slices), len(library), _SLICE_ALIGNMENT)
        slices += library
    return head.ljust(page, b"\0") + slices
