"""The command line runs in this process, in a folder with a model and a log."""

import numpy as np
import pytest
from cli_cases import MODEL, RUN, U

import pyrolpv
from pyrolpv.cli import main


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    MODEL.save("plant.mat")
    table = np.column_stack([RUN.t, U, RUN.y, RUN.x[:-1]])
    np.savetxt("log.csv", table, delimiter=",", header="time,force,level,x1,x2,x3", comments="")


@pytest.fixture
def run(capsys):
    def run(line, *more, status=0):
        found = main([*line.split(), *more])
        captured = capsys.readouterr()
        assert found == status, captured.err
        return captured

    return run


@pytest.fixture
def fits(monkeypatch):
    """The calls of `fit`, which gives MODEL at once."""
    calls = []

    def fit(data, **options):
        calls.append((data, options))
        return MODEL

    monkeypatch.setattr(pyrolpv, "fit", fit, raising=False)
    return calls


@pytest.fixture
def drawn(monkeypatch):
    """The outputs and the title of each Bode plot. No figure is rendered."""
    found, bode = [], pyrolpv.plotting.bode
    monkeypatch.setattr(
        pyrolpv.plotting, "bode", lambda *a, **k: found.append((a[4], a[7])) or bode(*a, **k)
    )
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    return found
