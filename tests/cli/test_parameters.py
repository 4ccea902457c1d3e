"""Parameters, and plots and forms along named signals."""

import dataclasses
import re
from pathlib import Path

import numpy as np
import pytest
from cli_cases import Page, U, table
from factories import random_model
from numpy.testing import assert_allclose

import pyrolpv

#: The equations of `LOADED` with its parameters as inputs, which says what to expect of it.
PLAIN = random_model(n_x=3, n_z=2, n_u=3)
LOADED = dataclasses.replace(
    PLAIN,
    M=PLAIN.M[..., :3],
    u_names=("force",),
    u_offset=PLAIN.u_offset[:1],
    u_range=PLAIN.u_range[:1],
    parameter_names=("mass", "speed"),
    parameter_terms=PLAIN.M[..., 3:],
    parameter_offset=PLAIN.u_offset[1:],
    parameter_range=PLAIN.u_range[1:],
)
LOADED_FIT = "fit m0.npz m1.npz --x x --u force --y y1 --dt 0.1 -o new.mat --parameters"


@pytest.fixture
def loaded():
    """Runs of `PLAIN`, in files that have the speed but not the mass."""
    LOADED.save("loaded.mat")
    speed = np.sin(np.arange(120) / 5)
    runs = [PLAIN.simulate(np.c_[U, m + 0 * U, speed], z0=[0, 0]) for m in (-0.5, 0.75, 0.25)]
    for k, each in enumerate(runs):
        np.savez(f"m{k}.npz", x=each.x, force=U, y1=each.y, speed=speed, kg=each.u[0, 1])
    return runs


def test_fit_shares_a_list_of_values_among_its_files(run, monkeypatch, loaded, drawn):
    calls = []
    monkeypatch.setattr(pyrolpv, "fit", lambda *a, **k: calls.append((*a, k)) or LOADED)
    out = run(
        f"{LOADED_FIT} mass=-0.5,0.75,0.25 speed --rows :60 --validation-rows 60: --test m2.npz"
    ).out
    for data in (calls[0][0], calls[0][1]["validation"]):
        assert [record.parameters[0, 0] for record in data.experiments] == [-0.5, 0.75]
    assert re.findall(r"\n(?:output|y1) +\S+ +(\S+)%", out) == ["100.00"] * 3

    members = tuple(dataclasses.replace(LOADED, M=gain * LOADED.M) for gain in (0.99, 1, 1.01))
    ones, points = np.ones(1), np.hstack([loaded[0].z[:-1], loaded[0].u])
    bands = pyrolpv.analysis.Uncertainty(
        model=LOADED, models=members, bias=None, noise_share=ones, y_spread=ones, points=points
    )
    monkeypatch.setattr(pyrolpv, "uncertainty", lambda *_, **__: bands)
    run(f"{LOADED_FIT} mass=kg,speed --report r.html --bands")
    for words in ("mass from -1 to 1", "Confidence bands", "grid along force, mass, speed"):
        assert words in Page("r.html").text


def test_simulate_finds_parameters_by_name_and_writes_them(run, loaded):
    header, rows = table(run("simulate loaded m0.npz m1.npz --parameters mass=-0.5,0.75").out)
    assert header[2:6] == ["force", "mass", "speed", "y1"]
    expected = np.vstack([np.hstack([each.u, each.y]) for each in loaded[:2]])
    assert_allclose(np.array(rows, dtype=float)[:, 2:6], expected, atol=1e-12)
    np.savez("u.npz", force=U, mass=0.5)
    out, err = run("simulate loaded u.npz --parameters speed=1.1")
    expected = PLAIN.simulate(np.c_[U, 0.5 + 0 * U, 1.1 + 0 * U]).y
    assert_allclose(np.array(table(out)[1], dtype=float)[:, 4:5], expected, atol=1e-12)
    assert "speed is outside the range" in err


def test_bode_plots_and_a_form_along_named_signals(run, loaded):
    data = "m0.npz m1.npz m2.npz --parameters mass=kg --along force speed mass"
    assert "along       force from" in run(f"velocity loaded {data} --n-scheduling 1 -o v").out
    assert "operating points" in run(f"bode loaded {data} -o true.csv").err
    run("bode v.mat --count 3 -o form.csv")
    for file, tolerance in (("true.csv", 1e-6), ("form.csv", 1)):
        header, rows = table(Path(file).read_text("utf-8"))
        assert header[:5] == ["force", "speed", "mass", "output", "input"]
        force, speed, mass, _, _, omega, decibels, _ = rows[-9]
        u = np.array([force, mass, speed], dtype=float)
        system = PLAIN.linearize(PLAIN.simulate([u] * 200).z[-1], u)
        gain = abs(system(np.exp(0.1j * float(omega)))[0, 0])
        assert float(decibels) == pytest.approx(20 * np.log10(gain), abs=tolerance)
    assert "mass from -1 to 1" in run("info loaded.mat").out
    assert "mass from -0.5 to 0.75" in run("info v.mat").out


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("score loaded m0.npz", 1, "mass is missing: give --parameters mass=VALUE"),
        ("score loaded m0.npz --parameters kg speed", 1, "give --parameters mass=VALUE"),
        ("score loaded m0.npz --parameters mass=1 load=2", 1, "Unknown parameter 'load'"),
        ("score plant log.csv --parameters mass=1", 1, "'mass': the model has none"),
        ("score loaded m0.npz --parameters mass=1 mass=2", 1, "more than once"),
        ("score loaded m0.npz --parameters mass=1,5", 1, "for each file (1), but has 2"),
        (f"{LOADED_FIT} mass=1,2 --test m2.npz", 1, "for each file (3), but has 2"),
        (f"{LOADED_FIT} mass=1,,2", 2, "a value is missing"),
        (f"{LOADED_FIT} mass=1 2", 2, "join values by commas"),
        ("velocity loaded m?.npz --parameters mass=kg --along y1 -o v", 1, "--along lacks mass"),
        ("bode plant log.csv --along force level -o b.csv", 1, "Try --along force."),
        ("bode plant log.csv --at grid -o b.csv", 1, "--at is for plots with p held"),
        ("bode plant --along force -o b.csv", 1, "--along needs DATA"),
        ("bode plant log.csv -o log.csv", 1, "log.csv is an input"),
    ],
)
def test_mistakes_with_parameters_and_along(run, loaded, line, status, message):
    assert message in run(line, status=status).err
