"""Imports go one way, and heavy packages stay where they belong."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import pytest
from factories import random_model

ROOT = Path(__file__).parent.parent
LEVELS = {
    "cli": 9,
    "plants": 8,
    "simulators": 7,
    "design": 6,
    **dict.fromkeys(["training", "analysis"], 5),
    "model": 4,
    "data": 3,
    "fmu": 3,
    "plotting": 2,
    "c_code": 2,
    "errors": 1,
    "csv_writing": 1,
    "progress": 1,
    "__version__": 0,
}
HOMES = {"torch": "training", "matplotlib": "plotting"}


def imports(path, for_types=False):
    """What the file imports when it runs, or also for types, as lists of dotted parts."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    tree.body = [
        n
        for n in tree.body
        if for_types or not (isinstance(n, ast.If) and "TYPE_CH" in ast.dump(n.test))
    ]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("place", [name for name in LEVELS if LEVELS[name] > 1])
def test_imports_point_down(place):
    found = [parts for path in (ROOT / "pyrolpv" / place).rglob("*.py") for parts in imports(path)]
    assert found
    for top, *rest in found:
        assert HOMES.get(top, place) == place
        if top == "pyrolpv" and place != "cli":
            assert rest[0] == place or LEVELS[rest[0]] < LEVELS[place]


def test_no_modules_import_each_other_even_for_types():
    files = {p.relative_to(ROOT).with_suffix("").parts: p for p in ROOT.glob("pyrolpv/**/*.py")}
    graph = {
        name: {tuple(parts[:n]) for parts in imports(path, True) for n in range(6)} & set(files)
        for name, path in files.items()
    }
    assert ("pyrolpv", "model", "scoring") in graph["pyrolpv", "model", "model"]
    graphlib.TopologicalSorter(graph).prepare()


def test_the_bridge_knows_nothing_of_pyrolpv():
    tops = {parts[0] for path in (ROOT / "matlab_bridge").rglob("*.py") for parts in imports(path)}
    assert "numpy" in tops
    assert "pyrolpv" not in tops


def test_loading_and_simulating_import_neither_torch_nor_matplotlib(tmp_path):
    path = random_model(autoencoder=True).save(tmp_path / "model.mat")
    script = (
        "import sys, pyrolpv; pyrolpv.load(sys.argv[1]).simulate([1.0, 2.0]).x;"
        "print({'torch', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script, path], text=True) == "set()\n"
