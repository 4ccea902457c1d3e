"""The manual's Python snippets and the examples run, and the manual's links lead somewhere."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest

import pyrolpv

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def snippets(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.mark.parametrize("page", [page for page in PAGES if snippets(page)], ids=lambda p: p.name)
def test_snippets_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "snippets"}
    for snippet in snippets(page):
        exec(compile(snippet, page.name, "exec"), namespace)
    assert namespace.keys() - {"__name__", "__builtins__"}


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_interface_page_has_every_public_name():
    text = (ROOT / "docs" / "interface.md").read_text(encoding="utf-8")
    assert [
        name for name in pyrolpv.__all__ if not re.search(rf"`(pyrolpv\.)?{name}\b", text)
    ] == []


def example(name, folder, monkeypatch):
    monkeypatch.chdir(folder)
    return runpy.run_path(str(ROOT / "examples" / name))


def test_the_demo_reaches_its_accuracy_and_writes_its_files(tmp_path, monkeypatch):
    test = example("chain.py", tmp_path, monkeypatch)["test"]
    score = pyrolpv.load(tmp_path / "output" / "chain.mat").score(test)
    assert score.x.bfr > 99.0
    assert score.y.bfr > 99.3
    assert len(list(tmp_path.glob("output/*.png"))) == 4


def test_the_gyroscopes_autoencoder_cuts_the_error_as_in_the_paper(tmp_path, monkeypatch, capsys):
    found = example("gyroscope.py", tmp_path, monkeypatch)
    assert found["before"] == pytest.approx(0.164, abs=0.002)
    assert found["after"] < (1 - 0.58) * found["before"]
    assert not found["scores"]["default method"].diverged
    assert "94.6%" in capsys.readouterr().out


@pytest.fixture
def quick_fits(monkeypatch):
    fit, quick = pyrolpv.fit, {"optimizer": pyrolpv.Search(effort=0.3)}
    monkeypatch.setattr(pyrolpv, "fit", lambda data, **options: fit(data, **options | quick))


def test_the_closed_loop_settles_on_the_true_chain(tmp_path, monkeypatch, quick_fits):
    found = example("closed_loop.py", tmp_path, monkeypatch)
    assert abs(found["references"] - found["position"]).reshape(3, -1)[:, 143:].max() < 0.01
    assert (tmp_path / "output" / "closed_loop.png").exists()


def test_a_record_under_feedback_gives_the_pendulums_bode_plot(tmp_path, monkeypatch, quick_fits):
    found = example("under_feedback.py", tmp_path, monkeypatch)
    z = np.exp(1j * np.geomspace(0.02, 0.3, 30))
    np.testing.assert_allclose(found["system"](z), found["true"](z), rtol=0.1)
    assert (tmp_path / "output" / "under_feedback.png").exists()


def test_mpc_keeps_its_limits_on_the_true_chain(tmp_path, monkeypatch, quick_fits):
    found = example("mpc.py", tmp_path, monkeypatch)
    assert found["position"][49::50] == pytest.approx([0.5, 0.85, 0.2], abs=0.015)
    assert found["position"].max() < 0.86
    assert found["force"].max() == pytest.approx(1.6, abs=1e-5)
