"""The manual's Python snippets run, and its links lead somewhere."""

import re
from pathlib import Path

import pytest

import pyrolpv

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def snippets(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.mark.parametrize("page", [page for page in PAGES if snippets(page)], ids=lambda p: p.name)
def test_snippets_run(page, tmp_path, monkeypatch, shorten_fits):
    shorten_fits(0.1)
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
