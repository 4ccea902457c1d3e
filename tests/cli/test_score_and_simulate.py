"""The commands that run a model on data."""

import dataclasses
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from cli_cases import MODEL, RUN, Page, U, table
from factories import random_model
from known_models import balanced, pendulum
from numpy.testing import assert_allclose, assert_array_equal

import pyrolpv


def test_a_matrix_stands_only_for_the_names_of_its_own_columns(run):
    model = random_model(n_x=3, n_z=2, n_u=2)
    scipy.io.savemat("two.mat", {"U": np.hstack([U, -U]), "V": np.hstack([2 * U, U])})
    dataclasses.replace(model, u_names=("U1", "V1")).save("mixed.mat")
    assert "Give --u" in run("simulate mixed.mat two.mat", status=1).err
    dataclasses.replace(model, u_names=("V1", "V2"), dt=1.0).save("whole.mat")
    header, rows = table(run("simulate whole.mat two.mat").out)
    assert header[:3] == ["time (s)", "V1", "V2"]
    assert_array_equal(np.array(rows, dtype=float)[:, 1], 2 * U[:, 0])


def test_score(run):
    noisy = RUN.y + 0.5 * (-1) ** np.arange(120)[:, None]
    np.savez("test.npz", x=RUN.x, force=U, measured=noisy)
    assert "0.5 " in run("score plant.mat test.npz --y measured -o scores.csv").out
    header, rows = table(Path("scores.csv").read_text("utf-8"))
    assert (header[2], rows[-1][:2]) == ("rmse", ["output", "level"])
    assert float(rows[-1][2]) == pytest.approx(0.5)


def test_simulate_starts_from_the_data(run):
    run("simulate plant.mat log.csv --rows 20: --states -o run.csv")
    data = pyrolpv.read("run.csv", x="x?", u="force", y=["level", "p?"])
    assert_allclose(data.y, np.hstack([RUN.y, RUN.p])[20:], atol=1e-12)
    assert_allclose(data.x, RUN.x[20:-1], atol=1e-12)
    assert data.dt == 0.1


def test_simulate_inputs_alone(run):
    np.savetxt("u.csv", U, header="force")
    out, err = run("simulate plant.mat u.csv")
    assert_allclose(np.array(table(out)[1], dtype=float)[:, 2], MODEL.simulate(U).y[:, 0])
    assert "zero state" in err
    assert "dt = 0.2" in run("simulate plant.mat u.csv --dt 0.2", status=1).err


def test_simulate_a_model_without_states(run):
    model = random_model(n_x=0, lags=3)
    model.save("past.mat")
    rows = np.array(table(run("simulate past.mat log.csv --u 1 --y 2").out)[1], dtype=float)
    assert_allclose(rows[:, 2], model.simulate(U[3:], past=(U[:3], RUN.y[:3])).y[:, 0])
    assert rows[0, 0] == 0.3


def test_names_stay_text_in_csv(run):
    dataclasses.replace(MODEL, y_names=("=1+1",), u_names=('a,"b" °',)).save("odd.mat")
    run("simulate odd.mat log.csv --u force -o run.csv")
    assert table(Path("run.csv").read_text("utf-8-sig"))[0][:3] == ["time (s)", 'a,"b" °', "'=1+1"]


@pytest.fixture
def upright():
    data = balanced(noise=1e-3)
    np.savez("upright.npz", x=data.x, u1=data.u, y1=data.y)
    pendulum(steps_ahead=5).save("upright.mat")
    return data


def test_an_unstable_model_is_scored_and_reported_some_steps_ahead(run, upright):
    out, err = run("score upright.mat upright.npz --report r.html -o s.csv")
    assert "Predicted 5 steps ahead" in out
    assert "warning" not in err
    header, rows = table(Path("s.csv").read_text("utf-8"))
    assert (header[-1], rows[0][-1]) == ("steps ahead", "5")
    text = Page("r.html").text
    assert "Every score here is of predictions 5 steps ahead" in text
    assert "the model's predictions 5 steps ahead" in text
    assert "diverged" not in text
    assert "DIVERGED" in run("score upright.mat upright.npz --steps inf --report r.html").out
    assert "even a good model strays" in Page("r.html").text


def test_samples_after_a_divergence_are_not_counted_as_outside_the_box(run):
    dataclasses.replace(MODEL, M=4 * MODEL.M, p_range=[[-99, 99]] * 2).save("wild.mat")
    err = run("simulate wild.mat log.csv").err
    step = re.search(r"diverged at step (\d+)", err)[1]
    assert f"at 0 of {step} samples before a divergence" in err


def test_simulate_runs_free_unless_it_is_given_steps(run, upright):
    assert "predict some steps ahead with --steps 5." in run("simulate upright.mat upright.npz").err
    out, err = run("simulate upright.mat upright.npz --steps 5")
    assert "predicted 5 steps ahead" in err
    assert_allclose(np.array(table(out)[1], dtype=float)[:, 2], upright.y[:, 0], atol=0.05)
    np.savez("u.npz", u1=upright.u)
    assert "--steps needs --x" in run("simulate upright.mat u.npz --steps 5", status=1).err


@pytest.mark.parametrize("n_p", [1, 2])
def test_gaps_in_y_are_scored_and_reported(run, n_p):
    random_model(n_x=0, lags=2, n_p=n_p).save("past.mat")
    y = RUN.y.copy()
    y[[0, 50, 51]] = np.nan
    np.savez("gaps.npz", u1=U, y1=y)
    out, err = run("score past.mat gaps.npz --steps 4 --report r.html")
    assert err.count("Measurements are missing") == 1
    for text in (out, Page("r.html").text):
        assert "112 of its 120 values" in text
        assert not re.search(r"\bnan\b", text, re.I)


def test_simulate_needs_y_only_for_the_start_but_all_of_u(run):
    model = random_model(n_x=0, lags=2)
    model.save("past.mat")
    y = np.r_[np.nan, 1, 2, np.full(117, np.nan)]
    np.savez("start.npz", u1=U, y1=y)
    rows = np.array(table(run("simulate past.mat start.npz").out)[1], dtype=float)
    assert_allclose(rows[:, 2], model.simulate(U[3:], past=(U[1:3], y[1:3])).y[:, 0])
    assert rows[0, 0] == 0.3
    np.savez("u.npz", u1=y)
    assert "'u1' has NaN at row 0" in run("simulate past.mat u.npz", status=1).err
