"""Checks that pip would find a wheel of every dependency on Windows and Macs: `make wheels`.

It asks the package index through uv, and installs nothing. pip takes the latest version even if
that must be compiled, so versions are first chosen freely, and then each must have a wheel.
"""

import configparser
import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

ROOT = Path(__file__).parent.parent
PLATFORMS = {
    "Windows x64": "x86_64-pc-windows-msvc",
    "Apple Mac": "aarch64-apple-darwin",
    "Intel Mac": "x86_64-apple-darwin",
}
PYTHONS = ("3.11", "3.12", "3.13", "3.14")
#: The pinned torch has no wheel for an earlier one.
MACOS = "14.0"


def requirements():
    """Those of the package, of the demo, and of the package with each extra."""
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg", encoding="utf-8")
    package = setup["options"]["install_requires"]
    texts = {"package": package, "demo": (ROOT / "examples/requirements.txt").read_text("utf-8")}
    texts |= {name: f"{package}\n{text}" for name, text in setup["options.extras_require"].items()}
    return {name: tuple(re.findall(r"^\w.*", text, re.M)) for name, text in texts.items()}


@cache
def resolved(lines, platform, python, *options):
    command = [sys.executable, "-m", "uv", "pip", "compile", "-", "--python", sys.executable]
    command += ["--python-platform", platform, "--python-version", python]
    done = subprocess.run(
        [*command, "--quiet", "--no-header", "--no-annotate", *options],
        input="\n".join(lines),
        capture_output=True,
        encoding="utf-8",
        cwd=ROOT,
        env=os.environ | {"MACOSX_DEPLOYMENT_TARGET": MACOS},
    )
    if done.returncode:
        raise LookupError(" ".join(done.stderr.split()))
    return tuple(done.stdout.split())


def names(lines):
    return {re.match(r"[\w-]+", line)[0].replace("_", "-") for line in lines}


def check(system, python):
    """Print what is left out there, and give the failures."""
    left_out, failures, where = set(), [], (PLATFORMS[system], python)
    for part, lines in requirements().items():
        for options in [(), ("-c", "constraints.txt")]:
            try:
                chosen = resolved(lines, *where, *options)
                resolved(chosen, *where, "--no-deps", "--only-binary", ":all:")
                left_out |= names(lines) - names(chosen)
            except LookupError as error:
                failures.append(f"{system}, Python {python}, {' '.join([part, *options])}: {error}")
    print(f"{system}, Python {python}: {len(failures)} fail; left out: {sorted(left_out)}")
    return failures


def main():
    with ThreadPoolExecutor(6) as pool:
        checks = [pool.submit(check, system, python) for system in PLATFORMS for python in PYTHONS]
    sys.exit("\n".join(failure for each in checks for failure in each.result()) or None)


if __name__ == "__main__":
    main()
