"""The manual's snippets print what they say, its links lead somewhere, and its names exist."""

import ast
import io
import pkgutil
import re
import sys
from collections import defaultdict
from functools import cache
from pathlib import Path

import pytest

import matlab_bridge
import pyrolpv
from pyrolpv.cli.arguments import parser

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EACH_PAGE = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
NUMBER = r"[-+]?\d+\.?\d*(?:e[-+]?\d+)?"
VALUES = re.compile(rf"""(?:{NUMBER}|'[^']*'|nan|inf|True|False|None|[][(){{}},:% ])++""")


def program(text):
    """A page's Python snippets, each line at its number in the page."""
    parts = re.split(r"(?<=^```python\n)(.*?)(?=^```)", text, flags=re.S | re.M)
    return "".join(part if i % 2 else "\n" * part.count("\n") for i, part in enumerate(parts))


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.S | re.M)


def false_comments(code, name):
    """Run the code, and give the comments on a `print` that differ from what it prints.

    A comment of values alone must be the printed text, and "about 0.3" within a fifth of its last
    number. Other comments are explanations.
    """
    printed = defaultdict(io.StringIO)

    def record(*values, **options):
        print(*values, **options | {"file": printed[sys._getframe(1).f_lineno]})

    exec(compile(code, name, "exec"), {"__name__": "snippets", "print": record})
    wrong = []
    for number, line in enumerate(code.split("\n"), start=1):
        if not (found := re.fullmatch(r"\s*print\(.*\)  # (.+)", line)):
            continue
        comment, text = found[1], printed[number].getvalue()
        is_true = True
        if about := re.fullmatch(rf"about ({NUMBER})", comment):
            last = float(["nan", *re.findall(NUMBER, text)][-1])
            is_true = last == pytest.approx(float(about[1]), rel=0.2)
        elif VALUES.fullmatch(comment):
            is_true = comment.split() == text.split()
        if not is_true:
            wrong.append(f"line {number} says {comment}, but prints {text.strip()}")
    return wrong


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text("utf-8")], ids=lambda p: p.name
)
def test_snippets_run_and_print_what_they_say(page, tmp_path, monkeypatch, shorten_fits):
    shorten_fits(0.1)
    monkeypatch.chdir(tmp_path)
    assert false_comments(program(page.read_text("utf-8")), page.name) == []


def test_a_false_comment_is_found():
    text = (
        "```python\nprint(1, ('a',))  # 1 ('a',)\nprint(2)  # 3\n```\nWords.\n"
        "```python\nprint([0.31])  # about 0.3\nprint(1)  # about 2\nprint(4)  # the order\n```\n"
    )
    assert false_comments(program(text), "page") == [
        "line 3 says 3, but prints 2",
        "line 8 says about 2, but prints 1",
    ]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@EACH_PAGE
def test_links_lead_somewhere(page):
    broken = []
    for link in re.findall(r"\]\((?!http)([^)]+)\)", prose(page)):
        file, _, anchor = link.partition("#")
        target = page.parent / (file or page.name)
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


@cache
def words_of_the_code():
    folders = ("pyrolpv", "matlab_bridge", "examples", "benchmarks")
    files = [file for folder in folders for file in (ROOT / folder).rglob("*")]
    text = " ".join(f.read_text("utf-8") for f in files if f.suffix in (".py", ".m", ".c", ".h"))
    # Some flags' names are put together when the parser is made.
    commands = parser()._subparsers._group_actions[0].choices
    text += " ".join(command.format_help() for command in commands.values())
    return {*re.findall(r"\w+", text), *re.findall(r"--[\w-]+", text), *(f.stem for f in files)}


@cache
def keywords():
    """For the name of each function and class of pyrolpv, the keywords that it takes."""
    found = defaultdict(set)
    for file in (ROOT / "pyrolpv").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                for part in ast.walk(node):
                    if isinstance(part, ast.arg):
                        found[node.name].add(part.arg)
                    elif isinstance(part, ast.AnnAssign):
                        found[node.name].add(ast.unparse(part.target))
            if isinstance(node, ast.FunctionDef) and node.args.kwarg:
                found[node.name] |= words_of_the_code()
    return dict(found)


def is_in_pyrolpv(dotted):
    if (matlab_bridge.matlab_path() / f"+{dotted.replace('.', '/')}.m").exists():
        return True
    try:
        pkgutil.resolve_name(dotted)
    except AttributeError:
        return False
    return True


def unknown_names(span):
    """The flags, calls, keywords and names under `pyrolpv.` in it that the code does not have."""
    words = re.findall(r"(?<![\w-])--[a-z][\w-]*|\b[a-z]\w*_\w+(?=[(=])", span)
    # An exported C function starts with the user's name, so its template has only the rest.
    known = words_of_the_code()
    unknown = [word for word in words if not {word, re.sub(r"^[a-z]+_", "_", word)} & known]
    unknown += [n for n in re.findall(r"\bpyrolpv(?:\.\w+)+", span) if not is_in_pyrolpv(n)]
    for name, arguments in re.findall(r"(?<!np\.)(?<!numpy\.)\b(\w+)\(([^()]*)\)", span):
        if name in keywords():
            given = re.findall(r"\b(\w+)=", arguments)
            unknown += [f"{name}({key}=)" for key in given if key not in keywords()[name]]
    return unknown


@EACH_PAGE
def test_names_in_backticks_exist(page):
    spans = re.findall(r"`([^`]+)`", prose(page))
    assert [name for span in spans for name in unknown_names(span)] == []


def test_an_unknown_name_is_found():
    assert unknown_names("pyrolpv.fit(data, order=2, lags=) --quiet pyrolpv.to_lpvss(m)") == []
    assert unknown_names("pyrolpv.fitt fit(oder=2) --qiet fit_projektion()") == [
        *("--qiet", "fit_projektion", "pyrolpv.fitt", "fit(oder=)")
    ]


def test_the_interface_page_has_every_public_name():
    text = (ROOT / "docs" / "interface.md").read_text(encoding="utf-8")
    assert [
        name for name in pyrolpv.__all__ if not re.search(rf"`(pyrolpv\.)?{name}\b", text)
    ] == []
