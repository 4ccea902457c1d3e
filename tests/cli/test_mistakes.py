"""Help, and what a mistake in a command gives."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
from cli_cases import FIT

MISTAKES = {
    "info nothing.csv": "nothing.csv: No such file",
    "fit log.csv --y levl -o new.mat": "Did you mean 'level'",
    "fit log.csv -o new.mat": "Say which signals are --x, --u and --y",
    f"{FIT} --dt 0.3": "pass --resample to interpolate. If it is not the time, pass --no-time.",
    f"{FIT} --rows 5": "rows must be a range",
    f"{FIT} --test-rows 70%:": "training data and the test data both hold rows 84:120",
    f"{FIT} --validation ./log.csv": "both hold rows 0:120",
    f"{FIT} --warmup 500": "take the first 500",
    f"{FIT} --constant Q": "Unknown constant matrix 'Q'",
    f"{FIT} -o log.csv": "log.csv is an input",
    f"{FIT} -o link.csv": "link.csv is an input",
    f"{FIT} --report made/../log.csv": "is an input",
    f"{FIT} -o new --report new.mat": "Two outputs",
    f"{FIT} -o log.csv/new.mat": "cannot be written",
    f"{FIT} --report .": "is a folder",
    "fit plant.mat --y Q[:,:] -o plant": "plant.mat is an input",
    "fit x=log.csv log.csv -o new.mat": "needs a label",
    "score log.csv log.csv": "not a .mat file",
    "score plant.mat log.csv --x x1": "has 1 state, but the model has 3",
    "score plant.mat plant.mat": "Give --x",
    "score plant log.csv --report plant.mat": "plant.mat is an input",
    "simulate plant.mat log.csv -o log.csv": "log.csv is an input",
    "bode plant.mat -o bode.docx": "must end in",
}


@pytest.mark.parametrize(("line", "message"), MISTAKES.items())
def test_a_mistake_is_one_message_and_changes_nothing(run, fits, line, message):
    Path("link.csv").hardlink_to("log.csv")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    out, err = run(line, status=1)
    assert message in err
    assert (out, err.count("pyrolpv:"), fits) == ("", 1, [])
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_the_library_s_keywords_are_spelled_as_options(run):
    line = "fit log.csv --u force --y level --lags 1 --order 5 -q -o new.mat"
    assert "--order 5 is above" in run(line, status=1).err


@pytest.mark.parametrize(
    "line", ["", "fit log.csv", f"{FIT} --dt 10ms", f"{FIT} --dt 1e999", f"{FIT} --ord 2"]
)
def test_a_line_that_is_not_understood(run, line):
    assert re.fullmatch(r"pyrolpv: error: .* --help\.\n", run(line, status=2).err)


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "pyrolpv", "fit", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--n-scheduling" in done.stdout
    assert not re.search(r"\b(numpy|scipy|torch|matplotlib)\b", done.stderr)
