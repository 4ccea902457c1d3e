"""The HTML report."""

import dataclasses
import re

from cli_cases import FIT, MODEL, Page

import pyrolpv


def test_the_report_stands_alone_and_keeps_names_as_text(run, monkeypatch):
    name = "<script>$\\b_1$&amp;"
    model = dataclasses.replace(MODEL, y_names=(name,), u_names=("_$f^$",))
    monkeypatch.setattr(pyrolpv, "fit", lambda data, **options: model, raising=False)
    run(f"{FIT} --report report.html")
    page = Page("report.html")
    for words in (name, "Singular values", "Scheduling box", "Frozen Bode", "quadratic stability"):
        assert words in page.text
    assert "Every score here is on training data" in page.text
    assert not page.tags & {"script", "link"}
    assert len(page.links) == 5
    assert all(link.startswith("data:image/png") for link in page.links)


def test_the_report_has_the_true_bode_plots_of_the_users_own_states(run, drawn):
    dataclasses.replace(MODEL, M=MODEL.M[:, :2], y_names=(), y_offset=[]).save("states.mat")
    run("score states.mat log.csv --u force --report r.html")
    assert [names for names, _ in drawn] == [["x1", "x2", "x3"]] * 2
    kept = int(re.match(r"Linearised at (\d) operating points", drawn[0][1])[1])
    assert "frozen models" in drawn[1][1]
    assert f"grid's 9: {9 - kept or 'none'}" in Page("r.html").text


def test_without_rest_points_the_report_falls_back_to_the_velocity_form(run, drawn):
    M = MODEL.M.copy()
    M[:, 0], M[0, 0, 0] = 0, 1
    dataclasses.replace(MODEL, M=M, z_offset=[0.01, 0]).save("rising.mat")
    run("score rising.mat log.csv --report r.html")
    assert drawn[0][1].startswith("Velocity form")
    assert "No grid of the model's rest points was found" in Page("r.html").text
