"""What is installed where, and what is said of a package that was left out."""

import platform
import re
import sys
from pathlib import Path

import pytest
import wheels
from packaging.requirements import Requirement
from records import lpv_data

import pyrolpv
from pyrolpv.errors import require

ROOT = Path(__file__).parent.parent


def test_the_demo_installs_what_the_package_does_but_torch():
    found = wheels.requirements()
    assert found["demo"] == tuple(line for line in found["package"] if not line.startswith("torch"))


def test_the_readmes_steps_for_windows_are_the_makefiles():
    steps = re.findall(r"python -m pip install (.*)", (ROOT / "README.md").read_text("utf-8"))
    makes = re.findall(r"\$\(INSTALL\) (.*)", (ROOT / "Makefile").read_text("utf-8"))
    assert len(steps) == 3
    assert {step.replace("\\", "/") for step in steps} <= {
        f"-c constraints.txt {step.replace('$*', 'test')}" for step in makes
    }


@pytest.mark.parametrize(
    ("system", "machine", "python", "causes"),
    [
        ("Windows", "AMD64", (3, 13), {}),
        ("Linux", "x86_64", (3, 11), {}),
        ("Darwin", "arm64", (3, 13), {}),
        ("Windows", "AMD64", (3, 14), {"mat-io": "Python 3.14"}),
        ("Darwin", "x86_64", (3, 13), {"mat-io": "Intel Mac", "torch": "Intel Mac"}),
        (
            "Darwin",
            "x86_64",
            (3, 14),
            {"mat-io": "Intel", "torch": "Intel", "numba": "3.13"},
        ),
    ],
)
def test_a_package_that_a_marker_leaves_out_names_the_cause(
    monkeypatch, system, machine, python, causes
):
    where = {
        "sys_platform": {"Windows": "win32"}.get(system, system.lower()),
        "platform_machine": machine,
        "python_version": ".".join(map(str, python)),
    }
    every = [Requirement(line) for line in wheels.requirements()["test"]]
    installed = {each.name for each in every if not each.marker or each.marker.evaluate(where)}
    assert {each.name for each in every} - installed - {"scs"} == causes.keys()
    monkeypatch.setattr(platform, "system", lambda: system)
    monkeypatch.setattr(platform, "machine", lambda: machine)
    for package, module in [("torch", "torch"), ("numba", "numba"), ("mat-io", "matio")]:
        with monkeypatch.context() as patch, pytest.raises(ImportError) as raised:
            patch.setattr(sys, "version_info", python)
            patch.setitem(sys.modules, module, None)
            require(module, None, "This")
        assert causes.get(package, "In the pyrolpv folder, run: pip install .") in str(raised.value)


def test_the_papers_method_says_that_it_needs_torch(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    monkeypatch.delitem(sys.modules, "pyrolpv.training.paper", raising=False)
    with pytest.raises(ImportError, match="paper's method, like any autoencoder, needs torch"):
        pyrolpv.fit(lpv_data(), order=2, n_scheduling=0, method="paper", progress=False)
