"""Where a progress bar shows."""

import io
import sys

import pytest

from pyrolpv.progress import progress_bar


@pytest.mark.parametrize("is_terminal", [False, True])
@pytest.mark.parametrize("wanted", [False, True])
def test_only_a_terminal_gets_a_bar_and_only_on_request(monkeypatch, is_terminal, wanted):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    with progress_bar(wanted, total=3) as bar:
        bar.update()
    assert ("0/3" in stream.getvalue()) == (wanted and is_terminal)


def test_pythonw_has_no_streams_and_gets_no_bar(monkeypatch):
    monkeypatch.setattr(sys, "stdout", None)
    monkeypatch.setattr(sys, "stderr", None)
    with progress_bar(True, total=3) as bar:
        bar.update()
        assert bar.disable
