"""Exported FMUs, validated and run by FMPy, against Python."""

import os
import struct
import subprocess
import sys
import zipfile
from dataclasses import replace
from functools import cache
from importlib.machinery import ModuleSpec
from types import ModuleType
from unittest import mock

import fmpy
import numpy as np
import pytest
from compilers import need_cc
from designs import scheduled_along
from factories import random_model
from fmpy.fmi1 import FMICallException
from fmpy.simulation import instantiate_fmu
from fmpy.validation import validate_fmu
from known_models import affine_model
from numpy.testing import assert_allclose

from pyrolpv import FitWarning, OptionError, analysis
from pyrolpv.cli import main
from pyrolpv.fmu import binaries
from pyrolpv.model import systems, trim
from pyrolpv.model.network import Network

pytestmark = pytest.mark.filterwarnings(
    "ignore::pyrolpv.DataWarning", "ignore::pyrolpv.FitWarning", "ignore::RuntimeWarning"
)

STRICT = "cc -Wall -Wextra -pedantic -Werror -Wconversion -Wshadow"
U, W, Y, Z = ["u1", "u2", "u3"], ["mass", "speed"], ["y1", "y2"], ["z1", "z2"]
X = [f"x{i}" for i in range(1, 7)]
EACH_VERSION = pytest.mark.parametrize("version", [2, 3])


@cache
def part(kind):
    """They have parameters, feedthrough, a load, a disturbance and limits."""
    if kind == "controller":
        return scheduled_along(("y2", "speed", "u1"))
    return part("controller").observer if kind == "observer" else part("controller").form.model


@pytest.fixture(scope="module", autouse=True)
def strict_compiler():
    need_cc()
    with mock.patch.dict(os.environ, CC=STRICT):
        yield


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    @cache
    def export(kind, version):
        return part(kind).export_fmu(tmp_path_factory.mktemp("fmu") / kind, fmi_version=version)

    return export


class Running:
    """An initialised instance, with its variables by name."""

    def __init__(self, path, time=0.0, **starts):
        self.description = fmpy.read_model_description(path)
        self.places = {v.name: v.valueReference for v in self.description.modelVariables}
        folder = path.with_suffix("")
        self.fmu = instantiate_fmu(
            folder if folder.exists() else fmpy.extract(path, folder), self.description
        )
        self.time, self.is_2 = time, self.description.fmiVersion == "2.0"
        self.set(starts, starts.values())
        if self.is_2:
            self.fmu.setupExperiment(startTime=time)
        self.fmu.enterInitializationMode(**{} if self.is_2 else {"startTime": time})
        self.fmu.exitInitializationMode()

    def get(self, names):
        read = self.fmu.getReal if self.is_2 else self.fmu.getFloat64
        return np.array(read([self.places[name] for name in names]))

    def set(self, names, values):
        write = self.fmu.setReal if self.is_2 else self.fmu.setFloat64
        write([self.places[name] for name in names], list(values))

    def step(self, size=0.1):
        self.fmu.doStep(self.time, size)
        self.time += size

    def named(self, causality):
        return [v.name for v in self.description.modelVariables if v.causality == causality]


def named(values):
    return dict(zip(W, np.transpose(values), strict=True))


def python_model(fmu):
    """The FMU's inputs and outputs, and a function for one sample in Python."""
    model, z = part("model"), fmu.get(["z1_start", "z2_start"])

    def sample(given):
        run = model.simulate(given[None, :3], z0=z, parameters=named(given[3:]))
        z[:] = run.z[1]
        return np.r_[run.y[0], run.x[0], run.z[0]]

    return U + W, Y + X + Z, sample


def python_observer(fmu):
    model, tracker = part("model"), part("observer").start()
    tracker.z = fmu.get(["z1_start", "z2_start"])

    def sample(given):
        (u, w, y), z, load = np.split(given, [3, 5]), tracker.z, tracker.load
        expected = systems.advance(model, z, np.r_[u + load, w])[2:]
        tracker.step(u=u, y=y, parameters=named(w))
        return np.r_[expected, model.decode(z), z, load[0]]

    return U + W + Y, [f"{name}_estimate" for name in Y + X] + Z + ["u1_load"], sample


def python_controller(fmu):
    (u1, u3), loops = fmu.get(["u1_start", "u3_start"]), []

    def sample(given):
        reference, y, d, w = np.split(given, [2, 4, 5])
        if not loops:
            loops.append(part("controller").start(u=np.r_[u1, d, u3], y=y, parameters=named(w)))
        return loops[0].step(reference=reference, y=y, disturbances=d, parameters=named(w))[::2]

    return ["y1_reference", "y2_reference", *Y, "u2", *W], ["u1", "u3"], sample


PYTHON = {"model": python_model, "observer": python_observer, "controller": python_controller}


@EACH_VERSION
@pytest.mark.parametrize("kind", PYTHON)
def test_it_is_valid_and_starts_at_rest(kind, version, exported):
    path = exported(kind, version)
    assert validate_fmu(str(path)) == []
    assert fmpy.read_model_description(path).fmiVersion == f"{version}.0"
    assert (
        "Modelica Association"
        in zipfile.Path(path, "documentation/licenses/license.txt").read_text()
    )
    found = np.array(fmpy.simulate_fmu(path, stop_time=2).tolist())
    assert_allclose(found[:, 0], 0.1 * np.arange(21))
    assert np.ptp(found[:, 1:], axis=0).max() < 1e-6


@EACH_VERSION
@pytest.mark.parametrize("kind", PYTHON)
@pytest.mark.parametrize("tenths", [[10], [30], [2], [7], [25, 1, 4, 13, 7]], ids=str)
def test_it_is_pythons_at_any_step_size(kind, version, tenths, exported):
    """The inputs change at every step. The reference counts whole tenths of a sample."""
    fmu, rng = Running(exported(kind, version), time=12.34), np.random.default_rng(0)
    inputs, outputs, sample = PYTHON[kind](fmu)
    assert fmu.named("output") == outputs
    rest, now, found, expected = fmu.get(inputs), 0, [], []
    while now < 300:
        for size in tenths:
            given = rest + 0.2 * rng.normal(size=len(rest))
            if kind != "model" and now and rng.random() < 0.2:
                given[inputs.index("y1")] = np.nan
            fmu.set(inputs, given)
            found.append(fmu.get(outputs))
            fmu.step(size / 100)
            for tenth in range(now, now + size):
                if tenth % 10 == 0:
                    held = sample(given)
                if tenth == now:
                    expected.append(held)
            now += size
    assert_allclose(found, expected, rtol=0, atol=1e-10, equal_nan=False)
    assert np.ptp(expected, axis=0).min() > 1e-3


@EACH_VERSION
def test_a_saved_state_and_a_reset_repeat_a_run(version, exported):
    first, second = (Running(exported("controller", version)) for _ in range(2))
    state = "FMUstate" if version == 2 else "FMUState"

    def call(running, verb, *arguments):
        return getattr(running.fmu, verb + state)(*arguments)

    def run(running, time):
        running.time = time
        running.set(["y1_reference"], [time + 1])
        return [(running.step(0.07), *running.get(["u1", "u3"])) for _ in range(9)]

    opening, saved = run(first, 0), call(first, "get")
    expected = run(first, 0.63)
    call(first, "set", saved)
    assert run(first, 0.63) == expected != opening
    kept, restore = (
        call(first, "serialize", saved),
        "deSerialize" if version == 2 else "deserialize",
    )
    call(first, "free", saved)
    call(second, "set", call(second, restore, kept))
    assert run(second, 0.63) == expected
    for damaged in (kept[:-1], b"?" + kept[1:]):
        with pytest.raises(FMICallException):
            call(second, restore, damaged)
    first.fmu.reset()
    first.fmu.enterInitializationMode()
    first.fmu.exitInitializationMode()
    assert run(first, 0) == opening


def test_a_model_starts_in_the_middle_of_its_data_or_where_it_is_told(exported):
    middle = analysis.equilibrium(part("model"), np.zeros(3), parameters=named([0, 0]))
    assert_allclose(Running(exported("model", 2)).get(Y + Z), np.r_[middle.y, middle.z])
    assert list(Running(exported("model", 2), z1_start=1, z2_start=2).get(Z)) == [1, 2]
    assert Running(exported("controller", 2), u1_start=0.3).get(["u1"]) == 0.3


def test_an_integrator_rests_at_another_input_and_a_drift_warns():
    integrator = affine_model([[[1.0]]], u_offset=[0.4])
    assert trim.middle_rest(integrator)[1] == pytest.approx(0.4)
    with pytest.warns(FitWarning, match="no rest within the range"):
        assert not trim.middle_rest(replace(integrator, u_offset=[5.0])).any()


@EACH_VERSION
def test_misuse_is_an_error_that_names_its_cause(version, exported, capfd):
    def model():
        return Running(exported("model", version))

    def step_with(running, name, value):
        running.set([name], [value])
        running.step()

    controller = exported("controller", version)
    cases = {
        "speed is NaN": lambda: step_with(model(), "speed", np.nan),
        "y1 is no input": lambda: model().set(["y1"], [0]),
        "z1_start cannot be set after": lambda: model().set(["z1_start"], [7]),
        "must go forward": lambda: model().step(-0.1),
        "does not offer": lambda: model().fmu.getBoolean([0]),
        "outside the controller's limits": lambda: Running(controller, u1_start=0.6),
        "y2 is NaN": lambda: step_with(Running(controller), "y2", np.nan),
    }
    for message, misuse in cases.items():
        with pytest.raises(FMICallException):
            misuse()
        assert message in capfd.readouterr().out


def test_names_stay_text_and_feedthrough_is_declared(tmp_path, capfd):
    names = (
        '"}; /* <a b="&amp;">',
        "*/ ??/\n#error\\\x01",
        "θ 温度 $name %s%n",
        "time",
        "z1_start",
    )
    # The first output has a D, and the second a C that the first input schedules.
    mu = Network.plain((np.eye(1, 6, 1),), (np.zeros(1),), ("linear",))
    C, D = [[[1], [2]], [[0], [1]]], [[0, 0, 3, 0, 0], [0] * 5]
    model = affine_model([[[0.5]], [[0]]], np.ones((1, 5)), C, D, scheduling_map=mu)
    model = replace(model, u_names=names, y_names=("z1", "time"))
    path = model.export_fmu(tmp_path / "a b" / "3 Wärme.v2")
    assert path.name == "3 Wärme.v2.fmu"
    assert validate_fmu(str(path)) == []
    fmu = Running(path)
    assert fmu.named("input") == [names[0], "*/ ??/ #error\\ ", *names[2:]]
    assert fmu.named("output") == ["z1", "time_", "x1", "z1_"]
    direct = [[v.name for v in output.dependencies] for output in fmu.description.outputs]
    assert direct == [[names[2]], [names[0]], [], []]
    for value, message in (np.inf, f"{names[2]} is NaN"), (1e308, "The state has diverged"):
        fmu.set(names[2:4], [value, value])
        with pytest.raises(FMICallException):
            fmu.step()
        assert message in capfd.readouterr().out


def test_the_command_line_exports_a_large_model_without_inputs_or_outputs(tmp_path, capsys):
    model = random_model(n_x=101, n_z=1, n_u=0, n_y=0, n_p=0, hidden=())
    file, path = str(model.save(tmp_path / "m")), tmp_path / "math.fmu"
    assert main(["export-fmu", file, "-o", str(path), "--fmi-version", "3"]) == 0
    assert validate_fmu(str(path)) == []
    found = fmpy.simulate_fmu(path, stop_time=1, start_values={"z1_start": 2})
    assert found.dtype.names == ("time", "z1")
    assert_allclose(found["z1"], model.simulate(z0=[2], steps=10).z[:, 0], rtol=0, atol=1e-10)
    assert main(["export-fmu", file, "-o", str(path), "--platforms", "windwos"]) == 1
    assert "Did you mean 'windows'" in capsys.readouterr().err


def test_refusals_name_the_remedy_and_keep_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "old.fmu"
    path.write_text("old")

    def refused(error, message, where=path, **options):
        with pytest.raises(error, match=message):
            part("model").export_fmu(where, **options)
        assert [(each, each.read_text()) for each in tmp_path.iterdir()] == [(path, "old")]

    refused(OptionError, "2 or 3", fmi_version=1)
    refused(OptionError, "is a folder", tmp_path)
    monkeypatch.setitem(sys.modules, "ziglang", None)
    refused(ImportError, r"\.\[ziglang\]", platforms=["windows", "macos"])
    with (
        mock.patch.object(binaries, "build", return_value={}),
        mock.patch("zipfile.ZipFile.writestr", side_effect=OSError("The disk is full")),
    ):
        refused(OSError, "disk is full")
    monkeypatch.setenv("CC", "cc --no-such-option")
    refused(OSError, r"(?s)could not be compiled.*no-such-option")
    monkeypatch.setenv("PATH", "")
    refused(OSError, "no such compiler")
    monkeypatch.delenv("CC")
    refused(OSError, r"needs a C compiler.*pip install \"\.\[ziglang\]")
    monkeypatch.setitem(sys.modules, "fmpy", None)
    refused(ImportError, r"\.\[fmi\]")


@pytest.mark.parametrize(
    ("version", "folders"),
    [
        (2, ["win64", "darwin64", "aarch64-darwin", "linux64"]),
        (3, ["x86_64-windows", "x86_64-darwin", "aarch64-darwin", "x86_64-linux"]),
    ],
)
def test_each_platforms_binary_lies_where_importers_look(version, folders, tmp_path, monkeypatch):
    """In place of Zig, something writes the target's name behind a Mach-O file's first bytes."""

    def zig(command, cwd, **_):
        target = command[command.index("-target") + 1]
        processor = 0x0100000C if target.startswith("aarch64") else 0x01000007
        (cwd / command[-1]).write_bytes(
            struct.pack("<3I", 0xFEEDFACF, processor, 0) + target.encode()
        )
        return subprocess.CompletedProcess(command, 0)

    module = ModuleType("ziglang")
    module.__spec__ = ModuleSpec("ziglang", None)
    monkeypatch.setitem(sys.modules, "ziglang", module)
    monkeypatch.setattr(subprocess, "run", zig)
    monkeypatch.delenv("CC")
    monkeypatch.setattr(fmpy, "platform", "win64")
    monkeypatch.setattr(fmpy, "platform_tuple", "x86_64-windows")
    path = part("model").export_fmu(
        tmp_path / "m", fmi_version=version, platforms=["macos", "linux"]
    )
    windows, intel, arm, linux = (
        zipfile.Path(path, f"binaries/{folder}/m.{suffix}").read_bytes()
        for folder, suffix in zip(folders, ["dll", "dylib", "dylib", "so"], strict=True)
    )
    assert b"x86_64-windows" in windows and b"x86_64-linux" in linux
    assert b"x86_64-macos" in intel and b"aarch64-macos" in arm
    if version == 2:
        magic, count, *_, processor, _, start, size, _ = struct.unpack_from(">12I", intel)
        assert (magic, count, processor, intel[start:][:size]) == (0xCAFEBABE, 2, 0x0100000C, arm)
