"""The command line, run in process."""

import csv
import dataclasses
import io
import re
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from factories import random_model
from known_models import balanced, pendulum
from numpy.testing import assert_allclose, assert_array_equal

import pyrolpv
from pyrolpv.cli import main

MODEL = dataclasses.replace(random_model(n_x=3, n_z=2), u_names=("force",), y_names=("level",))
U = np.random.default_rng(0).uniform(-1, 1, (120, 1))
RUN = MODEL.simulate(U, z0=[0.3, -0.2])
FIT = "fit log.csv --x x? --u force --y level -o new.mat"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    MODEL.save("plant.mat")
    table = np.column_stack([RUN.t, U, RUN.y, RUN.x[:-1]])
    np.savetxt("log.csv", table, delimiter=",", header="time,force,level,x1,x2,x3", comments="")


@pytest.fixture
def run(capsys):
    def run(line, *more, status=0):
        found = main([*line.split(), *more])
        captured = capsys.readouterr()
        assert found == status, captured.err
        return captured

    return run


@pytest.fixture
def fits(monkeypatch):
    """The calls of `fit`, which gives MODEL at once."""
    calls = []

    def fit(data, **options):
        calls.append((data, options))
        return MODEL

    monkeypatch.setattr(pyrolpv, "fit", fit, raising=False)
    return calls


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.text, self.tags, self.links = "", set(), []
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for key, value in attrs if key in ("src", "href")]

    def handle_data(self, data):
        self.text += f"{data}\n"


def table(text):
    header, *rows = csv.reader(io.StringIO(text))
    return header, rows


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


def test_a_matrix_stands_only_for_the_names_of_its_own_columns(run):
    model = random_model(n_x=3, n_z=2, n_u=2)
    scipy.io.savemat("two.mat", {"U": np.hstack([U, -U]), "V": np.hstack([2 * U, U])})
    dataclasses.replace(model, u_names=("U1", "V1")).save("mixed.mat")
    assert "Give --u" in run("simulate mixed.mat two.mat", status=1).err
    dataclasses.replace(model, u_names=("V1", "V2"), dt=1.0).save("whole.mat")
    header, rows = table(run("simulate whole.mat two.mat").out)
    assert header[:3] == ["time (s)", "V1", "V2"]
    assert_array_equal(np.array(rows, dtype=float)[:, 1], 2 * U[:, 0])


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


def test_score(run):
    noisy = RUN.y + 0.5 * (-1) ** np.arange(120)[:, None]
    np.savez("test.npz", x=RUN.x, force=U, measured=noisy)
    assert "0.5 " in run("score plant.mat test.npz --y measured -o scores.csv").out
    header, rows = table(Path("scores.csv").read_text())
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


def test_bode(run):
    run("bode plant.mat --at vertices --hz -o bode.csv")
    header, rows = table(Path("bode.csv").read_text())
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
    assert Path("handover/+pyrolpv/load_model.m").read_text() == source.read_text()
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
    _, rows = table(Path("b.csv").read_text())
    gain = abs(form.frozen([-1, -1], outputs="x3")(np.exp(0.1j * float(rows[0][4]))))
    assert (rows[0][2], float(rows[0][5])) == ("x3", pytest.approx(20 * np.log10(gain)))
    run("export v.mat -o away")
    assert pyrolpv.load("away/v.mat").y_names == ("x2", "level")
    assert "uses the fitted model inside it" in run("score v.mat log.csv").err
    run("velocity plant.mat log.csv -o plant", status=1)


@pytest.fixture
def drawn(monkeypatch):
    """The outputs and the title of each Bode plot. No figure is rendered."""
    found, bode = [], pyrolpv.plotting.bode
    monkeypatch.setattr(
        pyrolpv.plotting, "bode", lambda *a, **k: found.append((a[4], a[7])) or bode(*a, **k)
    )
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    return found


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
        header, rows = table(Path(file).read_text())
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


def test_noise_is_handed_over(run, fits):
    run(f"{FIT} --noise feedback")
    assert fits[0][1]["noise"] == "feedback"
    assert "invalid choice" in run(f"{FIT} --noise pink", status=2).err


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
    header, rows = table(Path("s.csv").read_text())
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


def test_steps_in_fit(run, fits):
    assert run(f"{FIT} --steps 3 --rows :70% --test-rows 70%:").out.count("3 steps ahead") == 2
    for text in ("0", "2.5", "many"):
        assert "whole number" in run(f"{FIT} --steps {text}", status=2).err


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
