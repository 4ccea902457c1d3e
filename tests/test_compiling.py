"""The compiled code's cache, in other processes."""

import os
import subprocess
import sys

import pytest

CALLEE = """from pyrolpv.model.compiling import compiled
FACTOR = {}
@compiled
def inner(x):
    return x + {}
"""
CALLER = """from callee import FACTOR, compiled, inner
@compiled
def outer(x):
    return FACTOR * inner(x)
print(outer(1), sum(outer.stats.cache_hits.values()))
"""


def run(folder, **environment):
    settings = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | environment
    command = [sys.executable, "-B", "-c", "import caller"]
    return subprocess.run(command, cwd=folder, env=settings, capture_output=True, text=True)


def test_a_change_in_a_called_file_is_noticed(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    for factor, term, printed in [(2, 1, "4 0"), (2, 1, "4 1"), (2, 4, "10 0"), (3, 4, "15 0")]:
        (tmp_path / "callee.py").write_text(CALLEE.format(factor, term))
        assert run(tmp_path).stdout.strip() == printed


@pytest.mark.skipif(os.name != "posix", reason="on Windows HOME does not move the cache")
def test_with_nowhere_to_write_it_compiles_and_says_so_once(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "callee.py").write_text(CALLEE.format(2, 1))
    # A file in a folder's place stops even root, whom permissions do not.
    blocked = tmp_path / "__pycache__"
    blocked.touch()
    done = run(tmp_path, HOME=str(blocked), XDG_CACHE_HOME=str(blocked))
    assert (done.stdout.strip(), done.stderr.count("NUMBA_CACHE_DIR")) == ("4 0", 1)
