"""The examples, against their true plants. The docs' gallery runs them at their full length."""

import re
import runpy
from pathlib import Path

import chain_design
import numpy as np
import pytest

import pyrolpv

ROOT = Path(__file__).parent.parent
PLANT = pyrolpv.plants.Chain()


def example(name, folder, monkeypatch):
    monkeypatch.chdir(folder)
    return runpy.run_path(str(ROOT / "examples" / name))


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """The folder of the demo's files, which is run as it stands."""
    folder = tmp_path_factory.mktemp("demo")
    with pytest.MonkeyPatch.context() as monkeypatch:
        example("chain.py", folder, monkeypatch)
    return folder / "output"


@pytest.fixture
def model(demo):
    return pyrolpv.load(demo / "chain.mat")


def test_the_demo_reaches_its_accuracy_and_writes_its_files(demo, model):
    score = model.score(PLANT.test_data())
    assert score.x.bfr > 99.0
    assert score.y.bfr > 99.3
    assert len(list(demo.glob("*.png"))) == 4


@pytest.mark.parametrize("force", [0.5, 1.0, 2.0])
def test_the_linearised_response_is_the_plants(model, force):
    decibels, degrees = chain_design.linearisation_error(PLANT, model, force)
    assert decibels < 0.2
    assert degrees < 1.5


def test_the_true_plant_settles_under_the_models_controller(model):
    assert max(chain_design.settling_times(PLANT, model, "data")) <= 10


def test_the_gyroscopes_autoencoder_cuts_the_error_as_in_the_paper(
    tmp_path, monkeypatch, capsys, shorten_fits
):
    shorten_fits(0.1)
    project, brief = pyrolpv.fit_projection, pyrolpv.Autoencoder(optimizer=pyrolpv.Adam(epochs=60))

    def fit_projection(data, projection="linear", **options):
        return project(data, projection=projection if projection == "linear" else brief, **options)

    monkeypatch.setattr(pyrolpv, "fit_projection", fit_projection)
    found = example("gyroscope.py", tmp_path, monkeypatch)
    assert found["before"] == pytest.approx(0.164, abs=0.002)
    assert found["after"] < (1 - 0.58) * found["before"]
    assert not found["scores"]["default method"].diverged
    row = re.search(r"^default method +\S+ +(\S+)%", capsys.readouterr().out, re.M)
    saved = pyrolpv.load(tmp_path / "output" / "gyroscope.mat").score(found["test"])
    assert float(row[1]) == pytest.approx(saved.x.bfr, abs=0.05)


def test_the_closed_loop_settles_on_the_true_chain(tmp_path, monkeypatch, shorten_fits):
    shorten_fits(0.3)
    found = example("closed_loop.py", tmp_path, monkeypatch)
    assert abs(found["references"] - found["position"]).reshape(3, -1)[:, 143:].max() < 0.01
    assert (tmp_path / "output" / "closed_loop.png").exists()


def test_a_record_under_feedback_gives_the_pendulums_bode_plot(tmp_path, monkeypatch, shorten_fits):
    shorten_fits(0.3)
    found = example("under_feedback.py", tmp_path, monkeypatch)
    z = np.exp(1j * np.geomspace(0.02, 0.3, 30))
    np.testing.assert_allclose(found["system"](z), found["true"](z), rtol=0.1)
    assert (tmp_path / "output" / "under_feedback.png").exists()


def test_mpc_keeps_its_limits_on_the_true_chain(tmp_path, monkeypatch, model):
    # The demo has fitted these sizes to these records.
    monkeypatch.setattr(pyrolpv, "fit", lambda data, order, n_scheduling: model)
    found = example("mpc.py", tmp_path, monkeypatch)
    assert found["position"][49::50] == pytest.approx([0.5, 0.85, 0.2], abs=0.015)
    assert found["position"].max() < 0.86
    assert found["force"].max() == pytest.approx(1.6, abs=1e-5)
