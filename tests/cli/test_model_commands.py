"""The commands that show, draw, convert and export a saved model."""

import codecs
import dataclasses
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from cli_cases import MODEL, table
from numpy.testing import assert_allclose, assert_array_equal

import pyrolpv


def test_bode(run):
    run("bode plant.mat --at vertices --hz -o bode.csv")
    header, rows = table(Path("bode.csv").read_text("utf-8"))
    p1, p2, _, _, hertz, decibels, _ = rows[-5]
    A, B, C, D = MODEL.matrices([float(p1), float(p2)])
    z = np.exp(2j * np.pi * float(hertz) * MODEL.dt)
    gain = abs(C @ np.linalg.solve(z * np.eye(2) - A, B) + D).item()
    assert (header[4], float(decibels)) == ("frequency (Hz)", pytest.approx(20 * np.log10(gain)))
    run("bode plant.mat --count 2 -o bode.png")
    assert Path("bode.png").read_bytes().startswith(b"\x89PNG")


def test_export_and_matlab_path(run):
    run("export plant.mat -o handover")
    assert_array_equal(pyrolpv.load("handover/plant.mat").M, MODEL.M)
    source = Path(run("matlab-path").out.strip()) / "+pyrolpv/load_model.m"
    assert Path("handover/+pyrolpv/load_model.m").read_text("utf-8") == source.read_text("utf-8")
    before = Path("plant.mat").stat().st_mtime_ns
    run("export plant.mat -o .")
    assert Path("+pyrolpv").is_dir()
    assert Path("plant.mat").stat().st_mtime_ns == before


def test_info(run):
    assert re.search(r"1  force +120 values", run("info log.csv").out)
    assert "order 2 with 2 scheduling variables" in run("info plant.mat").out
    variables = {k: v for k, v in scipy.io.loadmat("plant.mat").items() if k[0] not in "_M"}
    scipy.io.savemat("broken.mat", variables)
    assert "Cannot load broken.mat" in run("info broken.mat", status=1).err


def test_a_velocity_form_is_made_shown_drawn_and_exported(run):
    assert (
        "Velocity form of order 2"
        in run("velocity plant log.csv --n-scheduling 2 --outputs x2,level -o v").out
    )
    form = pyrolpv.load("v.mat")
    data = pyrolpv.read("log.csv", x="x?", u="force", y="level")
    assert_allclose(
        form.M, pyrolpv.analysis.velocity_form(MODEL, data, 2, outputs=["x2", "level"]).M
    )
    assert "about increments" in run("info v.mat").out
    run("bode v.mat --at vertices --outputs x3 -o b.csv")
    _, rows = table(Path("b.csv").read_text("utf-8"))
    gain = abs(form.frozen([-1, -1], outputs="x3")(np.exp(0.1j * float(rows[0][4]))))
    assert (rows[0][2], float(rows[0][5])) == ("x3", pytest.approx(20 * np.log10(gain)))
    run("export v.mat -o away")
    assert pyrolpv.load("away/v.mat").y_names == ("x2", "level")
    assert "uses the fitted model inside it" in run("score v.mat log.csv").err
    run("velocity plant.mat log.csv -o plant", status=1)


@pytest.mark.parametrize("name", ["a\r=1+1", "a\r\n=1+1", 'a,"b"\n', "θ in °C"])
@pytest.mark.parametrize("command", ["bode odd.mat", "score odd.mat log.csv --y level"])
def test_a_name_in_the_rows_stays_one_cell_that_excel_can_read(run, command, name):
    dataclasses.replace(MODEL, y_names=(name,)).save("odd.mat")
    run(f"{command} -o odd.csv")
    content = Path("odd.csv").read_bytes()
    header, rows = table(content.decode("utf-8-sig"))
    assert {len(row) for row in rows} == {len(header)}
    assert name in rows[-1]
    assert content.startswith(codecs.BOM_UTF8) == (not name.isascii())
    assert content.count(b"\r") == name.count("\r") * sum(name in row for row in rows)
