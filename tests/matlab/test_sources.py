"""The .m files as text: MATLAB's syntax, and help."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from matlab_bridge import matlab_path

ROOT = Path(__file__).parents[2]
PACKAGE = matlab_path() / "+pyrolpv"
SHIPPED = [PACKAGE, ROOT / "examples" / "matlab"]
PUBLIC = sorted(file.stem for file in PACKAGE.glob("*.m") if file.stem != "Contents")
# What MISS_HIT lets through: Octave's own functions, some of its keywords and operators, indexing
# of a call's result, and "text", which in MATLAB is a string object.
OCTAVE_ONLY = re.compile(
    r"\b(printf|puts|fputs|fdisp|columns|numfields|isargout|nthargout|print_usage|ifelse|merge"
    r"|postpad|prepad|resize|vec|sumsq|lookup|index|rindex|substr|ostrsplit|toupper|tolower"
    r"|isbool|is_function_handle|size_equal|fflush|pkg)\("
    r"|\b(end(if|for|while|function|switch|_try_catch)|unwind_protect)\b"
    r'|(^|;) *until\b|[-+*/^|&]=|[)\]]\(|"',
    re.MULTILINE,
)


def lint(*paths):
    pytest.importorskip("miss_hit")
    program = "from miss_hit.mh_lint import main; main()"
    command = [sys.executable, "-c", program, "--matlab=2017b", "--single", "--ignore-config"]
    return subprocess.run([*command, *paths], capture_output=True, text=True, check=False)


def test_miss_hit_parses_everything_as_matlab():
    result = lint(*SHIPPED)
    assert result.returncode == 0, result.stdout
    count = sum(len(list(folder.rglob("*.m"))) for folder in SHIPPED)
    assert f"{count} file(s) analysed" in result.stdout


def test_nothing_else_is_octaves_own_or_beyond_ascii():
    for file in (file for folder in SHIPPED for file in folder.rglob("*.m")):
        assert not OCTAVE_ONLY.search(file.read_text(encoding="ascii")), file


def test_the_two_checks_catch_octaves_syntax(tmp_path):
    bodies = ["x += 1;", "x++;", "y = x != 1;", "y = !x;", "# note", "if x, y = 1; endif"]
    bodies += ["y = x ** 2;", "y = size(x)(1);", "printf('a');", "do x = x - 1; until x < 0"]
    for i, body in enumerate(bodies):
        (tmp_path / f"f{i}.m").write_text(f"function y = f{i}(x)\n    {body}\nend\n")
    result = lint(tmp_path)
    assert result.returncode
    for i, body in enumerate(bodies):
        assert f"f{i}.m" in result.stdout or OCTAVE_ONLY.search(body), body


@pytest.mark.parametrize("name", PUBLIC)
def test_each_function_has_help_and_is_listed(bare, name):
    text = bare(f"r.text = get_help_text('pyrolpv.{name}');").text[0]
    assert text.split()[0] == name.upper()
    assert f"pyrolpv.{name}(" in text
    assert f" {name} " in (PACKAGE / "Contents.m").read_text()
    assert f"{name}(" in (ROOT / "docs" / "matlab.md").read_text(encoding="utf-8")
