"""The command fit."""

import numpy as np
import scipy.io
from cli_cases import FIT, RUN, Page, U, table
from numpy.testing import assert_allclose, assert_array_equal

import pyrolpv


def test_fit_recovers_a_linear_plant_and_says_that_time_is_in_samples(run):
    x = np.zeros((121, 2))
    A, B = np.array([[0.8, 0.2], [-0.3, 0.6]]), np.array([0.0, 1.0])
    for k, u in enumerate(U[:, 0]):
        x[k + 1] = A @ x[k] + B * u
    scipy.io.savemat("data.mat", {"X": x.T, "U": U.T, "Y": x[:-1, 0]})
    out, err = run(
        "fit data.mat --x X --u U --y Y --order 2 --n-scheduling 0 -q -o made/linear "
        "--rows :70% --test-rows 70%: --report made/report.html"
    )
    poles = np.linalg.eigvals(pyrolpv.load("made/linear.mat").matrices()[0])
    assert_allclose(np.sort_complex(poles), np.sort_complex(np.linalg.eigvals(A)), atol=1e-2)
    assert "Test data: data.mat, rows 84:120 (36 samples)" in out
    assert "dt = 1 sample" in out
    assert "counted in samples" in err
    assert "counted in samples" in Page("made/report.html").text
    out, err = run("simulate made/linear.mat data.mat")
    assert table(out)[0] == ["sample", "U", "Y"]
    assert "counted in samples" in err


def test_fit_hands_over_its_options(run, fits):
    run(
        f"{FIT} --rows 0:40,50:80 --validation-rows 80:100 --order 2 --n-scheduling 1 --lags 2 "
        "--projection autoencoder --no-offsets --method paper --constant bd --no-feedthrough "
        "--schedule-on z1,force --stable --seed 7 --quiet"
    )
    ((data, options),) = fits
    assert_array_equal(data.experiments[1].u, U[50:80])
    assert_array_equal(options.pop("validation").y, RUN.y[80:100])
    structure = pyrolpv.Structure(constant="BD", feedthrough=False, schedule_on=["z1", "force"])
    assert options == {
        **dict(order=2, n_scheduling=1, lags=2, projection="autoencoder", offsets=False),
        **dict(method="paper", structure=structure, stable=True, seed=7, progress=False),
    }


def test_labelled_files_and_a_fraction_for_dt(run, fits):
    for name, rows in (("1", slice(60)), ("2", slice(60, 120))):
        np.savetxt(f"x{name}.txt", RUN.x[rows])
        np.savetxt(f"u{name}.txt", U[rows])
        np.savetxt(f"y{name}.txt", RUN.y[rows])
    run("fit x=x?.txt u=u?.txt y=y?.txt --dt 1/10 -o new.mat")
    assert (fits[0][0].dt, len(fits[0][0].experiments)) == (0.1, 2)
    assert "100.00%" in run("score new.mat x=x2.txt u=u2.txt y=y2.txt").out


def test_noise_is_handed_over(run, fits):
    run(f"{FIT} --noise feedback")
    assert fits[0][1]["noise"] == "feedback"
    assert "invalid choice" in run(f"{FIT} --noise pink", status=2).err


def test_steps_in_fit(run, fits):
    assert run(f"{FIT} --steps 3 --rows :70% --test-rows 70%:").out.count("3 steps ahead") == 2
    for text in ("0", "2.5", "many"):
        assert "whole number" in run(f"{FIT} --steps {text}", status=2).err
