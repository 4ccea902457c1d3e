"""FMUs as simulators: ours for Co-Simulation, and a small one in C for Model Exchange."""

import re
import subprocess
import zipfile
from pathlib import Path

import fmpy
import numpy as np
import pytest
from compilers import need_cc
from known_models import affine_model, loaded_lag
from numpy.testing import assert_allclose
from small_plants import run_of

import pyrolpv
from pyrolpv import DataError, OptionError, Simulator
from pyrolpv.cli import main
from pyrolpv.simulators import rounds

DESCRIPTION = """<fmiModelDescription fmiVersion="2.0" modelName="bucket" guid="0"
  numberOfEventIndicators="1"><ModelExchange modelIdentifier="bucket"/><ModelVariables>
  <ScalarVariable name="flow" valueReference="0" causality="input">
    <Real start="0" min="0" max="0.9"/></ScalarVariable>
  <ScalarVariable name="level" valueReference="1" initial="exact"><Real start="0"/></ScalarVariable>
  <ScalarVariable name="der(level)" valueReference="2"><Real derivative="2"/></ScalarVariable>
  <ScalarVariable name="spill" valueReference="3" causality="output"><Real/></ScalarVariable>
  <ScalarVariable name="tank.gain" valueReference="4" causality="parameter" variability="fixed">
    <Real start="1" max="1e60"/></ScalarVariable></ModelVariables>
  <ModelStructure><Outputs><Unknown index="4"/></Outputs>
  <Derivatives><Unknown index="3"/></Derivatives></ModelStructure></fmiModelDescription>"""
U = np.random.default_rng(0).uniform(0, 0.9, (30, 1))


def packed(path, binary, platform=fmpy.platform):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("modelDescription.xml", DESCRIPTION)
        archive.writestr(f"binaries/{platform}/bucket{binary.suffix}", binary.read_bytes())
    return path


@pytest.fixture(scope="module")
def bucket(tmp_path_factory):
    """The functions that it has no use for do nothing."""
    need_cc()
    folder, source = (
        tmp_path_factory.mktemp("fmu"),
        Path(__file__).with_name("bucket.c").read_text(),
    )
    header = Path(fmpy.__file__).parent / "c-code" / "fmi2Functions.h"
    names = set(re.findall(r"\b(fmi2[A-Z]\w+)TYPE", header.read_text()))
    source += "".join(f"int {n}(void) {{ return 0; }}\n" for n in names if f"{n}(" not in source)
    binary = folder / f"bucket{fmpy.sharedLibraryExtension}"
    command = ["cc", "-shared", "-fPIC", "-x", "c", "-", "-o", binary]
    subprocess.run(command, input=source, text=True, check=True)
    return packed(folder / "bucket.fmu", binary)


def test_model_exchange_has_the_fmus_own_names_and_the_exact_answer(bucket):
    simulator = Simulator.from_fmu(bucket, dt=0.5)
    run, pole = run_of(simulator, U), np.exp(-0.5)
    assert simulator.inputs == {"flow": (0, 0.9)}
    assert (simulator._describe().x_names, simulator._describe().y_names) == (["level"], ["spill"])
    assert_allclose(run.x[1:], pole * run.x[:-1] + (1 - pole) * U[:-1], atol=1e-5)
    assert_allclose(run.y, run.x + U)


@pytest.mark.parametrize("given", [4.0, (1, 5)])
def test_an_event_within_a_step_comes_at_its_time(bucket, given):
    simulator = Simulator.from_fmu(bucket, dt=0.5, parameters={"tank.gain": given})
    run = run_of(simulator, np.full((9, 1), 0.5), **{"tank.gain": 4})
    assert_allclose(run.x[:, 0], 2 - 2 * np.exp(-(0.5 * np.arange(9) % np.log(2))), atol=1e-4)


def test_the_envelope_may_name_any_variable(bucket):
    simulator = Simulator.from_fmu(bucket, dt=0.5, envelope={"der(level)": (0.2, None)})
    assert len(run_of(simulator, np.full((9, 1), 0.8)).u) == 3


@pytest.mark.parametrize("version", [2, 3])
def test_co_simulation_runs_as_the_model_that_it_was_made_of(version, tmp_path):
    model = loaded_lag()[0]
    path = model.export_fmu(tmp_path / "lag.fmu", fmi_version=version)
    options = dict(inputs={"u1": (0, 1)}, parameters={"load": (0, 1), "z1_start": 0.2})
    run = run_of(Simulator.from_fmu(path, outputs=["y1"], states=["z1"], **options), U, load=0.7)
    expected = model.simulate(U, z0=[0.2], parameters={"load": 0.7})
    assert_allclose(np.hstack([run.x[:, :1], run.y]), np.hstack([expected.z[:-1], expected.y]))


def test_in_co_simulation_a_direct_path_makes_the_last_input_a_state(tmp_path):
    path = affine_model([[[0.5]]], [[1]], [[1]], [[3]]).export_fmu(tmp_path / "path.fmu")
    simulator = Simulator.from_fmu(path, inputs={"u1": (0, 1)}, outputs=["y1"], states=["z1"])
    run = run_of(simulator, U)
    assert simulator._describe().x_names == ["z1", "last u1"]
    assert_allclose(run.x[1:, 1], U[:-1, 0])
    assert_allclose(run.y[:, 0], run.x @ [1, 3])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"dt": None}, "give dt="),
        ({"inputs": {"flwo": (0, 1)}}, "no real input called 'flwo'. The nearest are flow"),
        ({"inputs": {"flow": 0.5}}, "no real input to move"),
        ({"parameters": {"tank.gain": None}}, r"no range for tank.gain. Give parameters=\{"),
        ({"model_exchange": False}, "has no Co-Simulation"),
    ],
)
def test_what_the_fmu_lacks_is_named(bucket, options, words):
    with pytest.raises(OptionError, match=words):
        Simulator.from_fmu(bucket, **{"dt": 1} | options)


def test_a_file_that_cannot_run_here_is_refused(tmp_path):
    (tmp_path / "bucket.dll").write_bytes(b"MZ")
    with pytest.raises(DataError, match=r"binaries for win32, but not .*Export it again"):
        Simulator.from_fmu(packed(tmp_path / "other.fmu", tmp_path / "bucket.dll", "win32"), dt=1)
    with pytest.raises(DataError, match=r"bucket\.dll cannot be read"):
        Simulator.from_fmu(tmp_path / "bucket.dll")


def test_read_never_runs_an_fmu(bucket, monkeypatch):
    monkeypatch.setattr("ctypes.CDLL.__init__", lambda *_, **__: pytest.fail("It was loaded."))
    with pytest.raises(DataError, match=r"Simulator\.from_fmu"):
        pyrolpv.read(bucket, y="spill")


def test_the_command_goes_from_an_fmu_to_a_model_and_a_report(
    bucket, tmp_path, monkeypatch, capsys
):
    quick = pyrolpv.Search(effort=0.1)
    monkeypatch.setattr(rounds, "fit", lambda data, **o: pyrolpv.fit(data, **o, optimizer=quick))
    monkeypatch.chdir(tmp_path)
    line = "--dt 0.5 --samples 600 --n-scheduling 0 --workers 0 --report page.html"
    assert main(["explore", str(bucket), *line.split(), "--inputs", "flow=0.1:0.5"]) == 0
    model = pyrolpv.load("bucket.mat")
    assert model.frozen().poles() == pytest.approx([np.exp(-0.5)], abs=1e-4)
    assert_allclose(model.u_range, [[0.1, 0.5]], atol=0.02)
    assert Path("page.html").read_text(encoding="utf-8").count("   0.0%  flow = ") == 5
    assert main(["explore", str(bucket), "--dt", "1", "--parameters", "tank.gain"]) == 1
    assert "Give --parameters tank.gain=LOW:HIGH" in capsys.readouterr().err
    assert main(["explore", str(bucket), "--inputs", "flow=0-1"]) == 2
