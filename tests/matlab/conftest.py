"""A running Octave for each set of toolboxes, and a saved model of each kind."""

import os
import shutil
import subprocess
import threading
from dataclasses import replace
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from factories import random_model
from scipy.io import loadmat, savemat

import pyrolpv
from matlab_bridge import matlab_path

HERE = Path(__file__).parent
TOOLBOXES = {
    "bare": (),
    "current": ("mathworks", "lpvcore", "lpvcore_new"),
    "mathworks": ("mathworks",),
    "arrays": ("ss_arrays",),
    "old": ("lpvcore", "lpvcore_old"),
    "oldest": ("lpvcore", "lpvcore_oldest"),
}
SIZES = {
    "linear": {"offsets": False},
    "offsets": {},
    "autoencoder": {"autoencoder": True, "hidden": (4, 7)},
    "lags": {"lags": 3, "n_x": 2, "activation": "relu"},
    "lags_autoencoder": {"lags": 2, "n_x": 3, "autoencoder": True, "activation": "softplus"},
    "past": {"n_x": 0, "lags": 3, "n_u": 2, "activation": "sigmoid"},
    "past_no_inputs": {"n_x": 0, "lags": 4, "n_u": 0, "autoencoder": True},
    "mimo": {"n_u": 3, "n_y": 2},
    "no_inputs": {"n_u": 0},
    "no_outputs": {"n_y": 0},
    "np0": {"n_p": 0, "hidden": ()},
    "np0_hidden": {"n_p": 0},
    "np1": {"n_p": 1},
    "np12": {"n_p": 12, "n_u": 2, "n_y": 2},
    "scalar": {"n_x": 1, "n_z": 1, "n_p": 1, "lags": 2},
    "state_only": {"n_x": 1, "n_z": 1, "n_p": 0, "n_u": 0, "n_y": 0},
    "shifted": {"n_u": 2, "autoencoder": True},
}


class OctaveError(Exception):
    pass


class Octave:
    """One process for many snippets, since starting it takes longer than most of them."""

    def __init__(self, folder, toolboxes):
        self.folder, self.count = folder, 0
        self.process = subprocess.Popen(
            ["octave", "--norc", "--no-history", "--no-window-system", "--quiet"],
            cwd=folder,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
        )
        folders = [matlab_path(), HERE.parents[1] / "examples" / "matlab"]
        folders += [HERE / "doubles" / name for name in TOOLBOXES[toolboxes]]
        self("addpath(folders);", folders=os.pathsep.join(map(str, folders)))
        if toolboxes == "current":
            self("pkg load control; set(0, 'defaultfigurevisible', 'off');")

    def __call__(self, code, **inputs):
        """Run `code` with only `inputs` defined. Gives the fields of its `r`, and `printed`."""
        self.count += 1
        name = f"snippet{self.count}"
        plain = {key: str(v) if isinstance(v, Path) else v for key, v in inputs.items()}
        savemat(self.folder / f"{name}.mat", plain | {"r": {"done": 1.0}})
        (self.folder / f"{name}.m").write_text(
            f"1;\nfunction run_{name}()\nload('{name}.mat');\n{code}\n"
            f"save('-v7', '{name}.mat', '-struct', 'r');\nend\n",
            encoding="utf-8",
        )
        printed = self._send(
            f"try, source('{name}.m'); run_{name}(); "
            "catch failure, printf('@error [%s] %s\\n', failure.identifier, failure.message); end"
        )
        if "@error" in printed:
            raise OctaveError(printed.partition("@error ")[2])
        results = loadmat(self.folder / f"{name}.mat", mat_dtype=True)
        return SimpleNamespace(printed=printed, **results)

    def error(self, code, **inputs):
        """The identifier, in brackets, and the message of the error that `code` raises."""
        with pytest.raises(OctaveError) as raised:
            self(code, **inputs)
        return str(raised.value)

    def _send(self, command):
        watchdog = threading.Timer(120, self.process.kill)
        watchdog.start()
        try:
            self.process.stdin.write(f"{command}; printf('\\n@end\\n'); fflush(stdout);\n")
            self.process.stdin.flush()
            lines = []
            for line in self.process.stdout:
                if line == "@end\n":
                    return "".join(lines)
                lines.append(line)
            raise RuntimeError("Octave ended:\n" + "".join(lines))
        finally:
            watchdog.cancel()


@pytest.fixture(scope="session")
def octave_with(tmp_path_factory):
    if not shutil.which("octave"):
        pytest.skip("GNU Octave is not installed (on Debian: octave and octave-control)")
    running = {}

    def start(toolboxes):
        if toolboxes not in running:
            running[toolboxes] = Octave(tmp_path_factory.mktemp("octave"), toolboxes)
        return running[toolboxes]

    yield start
    for session in running.values():
        session.process.communicate("exit\n", timeout=60)


@pytest.fixture
def bare(octave_with):
    """Octave without any toolbox."""
    return octave_with("bare")


@pytest.fixture
def octave(octave_with):
    """Octave with its control package, and the doubles of lpvss and of a new LPVcore."""
    return octave_with("current")


@pytest.fixture
def drawing(octave):
    """`octave`, for code that opens a figure."""
    if not octave("r.count = numel(available_graphics_toolkits());").count:
        pytest.skip("Octave has no graphics toolkit (on Debian: gnuplot-nox)")
    return octave


def shifted(model, level):
    """The same model for signals that lie around `level`."""
    net, projection = model.scheduling_map, model.projection
    inputs = np.r_[np.zeros(model.order), np.full(model.n_inputs, level)]
    encoder = replace(projection.encoder, input_offset=projection.encoder.input_offset + level)
    return replace(
        model,
        u_offset=model.u_offset + level,
        y_offset=model.y_offset + level,
        u_range=model.u_range + level,
        scheduling_map=replace(net, input_offset=net.input_offset + inputs),
        projection=replace(projection, x_offset=projection.x_offset + level, encoder=encoder),
    )


@pytest.fixture(scope="session")
def saved(tmp_path_factory):
    """For a kind's name: its model, its file, an input, a start, and Python's run from them."""
    folder, made = tmp_path_factory.mktemp("models"), {}

    def make(name):
        if name not in made:
            model, level = random_model(len(name), **SIZES[name]), 1e6 * (name == "shifted")
            model = shifted(model, level) if level else model
            rng = np.random.default_rng(0)
            u = level + rng.uniform(-1, 1, (100, model.n_inputs))
            rows = 1 if model.projection.from_past else model.lags
            x0 = level + rng.normal(size=(rows, model.projection.n_columns))
            made[name] = SimpleNamespace(
                name=name,
                model=model,
                file=model.save(folder / name),
                u=u,
                x0=x0,
                run=model.simulate(u, x0),
            )
        return made[name]

    return make


@pytest.fixture(params=SIZES)
def case(request, saved):
    """`saved`, for each kind in turn."""
    return saved(request.param)


@pytest.fixture(scope="session")
def rig(tmp_path_factory):
    """For a name, that released file of version 4 as Python reads it, and as it writes it now.

    Fitting such forms anew would take seconds each. For speed they keep only some of their points.
    """
    folder = tmp_path_factory.mktemp("rig")

    @cache
    def read(name):
        found = pyrolpv.load(HERE / "fixtures" / f"v4_{name}.mat")
        if hasattr(found, "points"):
            found = replace(found, points=found.points[::8], p_samples=found.p_samples[::8])
        return found, found.save(folder / name)

    return read


@pytest.fixture
def assert_close():
    """Equal shapes, and no error above `tolerance` of the largest expected value."""

    def check(found, expected, tolerance=1e-10):
        expected = np.atleast_2d(expected)
        assert found.shape == expected.shape
        scale = np.abs(expected[np.isfinite(expected)]).max(initial=0)
        np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * scale)

    return check
