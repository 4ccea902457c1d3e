"""The exported C, compiled and called, and the CasADi function, against Python."""

import ctypes
import re
import subprocess
from contextlib import nullcontext
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from compilers import need_cc
from designs import KINDS, TUNED, closed, controller_of, scheduled_along, without_cvxpy
from factories import random_model
from hypothesis import given
from hypothesis import strategies as st
from known_models import affine_model, in_units, with_parameters
from numpy.testing import assert_allclose

from pyrolpv import Dataset, OptionError, analysis, design
from pyrolpv.cli import main
from pyrolpv.model import systems
from pyrolpv.model.network import ACTIVATIONS

STRICT = "cc -std=c99 -O2 -Wall -Wextra -pedantic -Werror -Wconversion -Wdouble-promotion -Wshadow"
MODELS = [
    {"n_u": 3, "n_y": 2, "autoencoder": True, "hidden": (4, 7), "activation": "softplus"},
    {"n_x": 0, "lags": 3, "n_u": 0, "activation": "sigmoid"},
    {"n_y": 0, "n_p": 12, "activation": "relu"},
    {"n_x": 1, "n_z": 1, "n_p": 0, "n_u": 0, "n_y": 0, "hidden": ()},
    {"n_x": 40_000},
]


def built(header):
    """The export with its self-test as a library, and a caller that passes arrays as pointers."""
    need_cc()
    name, folder = header.stem, header.parent
    files = [f"{name}.c", f"{name}_selftest.c"]
    subprocess.run(
        [*STRICT.split(), "-shared", "-fPIC", *files, "-lm", "-o", f"{name}.so"],
        cwd=folder,
        check=True,
    )
    library = ctypes.CDLL(str(folder / f"{name}.so"))

    def call(function, *arrays):
        return getattr(library, f"{name}_{function}")(
            *(ctypes.c_void_p(a.ctypes.data) for a in arrays)
        )

    return library, call


@pytest.mark.parametrize("sizes", MODELS)
def test_the_model_in_c_is_pythons(sizes, tmp_path):
    model = random_model(**sizes)
    _, call = built(model.export_c(tmp_path))
    assert call("selftest") == 1
    run = model.simulate(
        np.random.default_rng(0).normal(size=(50, model.n_inputs)), z0=np.ones(model.order)
    )
    z, y, p = np.ones(model.order), np.zeros(model.n_outputs), np.zeros(model.n_scheduling)
    for u in run.u:
        call("schedule", z, u, p)
        call("simulate", z, u, y)
    assert_allclose(np.r_[z, y, p], np.r_[run.z[-1], run.y[-1], run.p[-1]], rtol=0, atol=1e-12)
    if model.n_states < 1000:
        s, again = np.zeros(len(model.projection.Q)), np.zeros(model.order)
        call("decode", z, s)
        call("encode", s, again)
        assert_allclose(
            np.r_[s, again],
            np.r_[model.projection.decode(z), model.projection.encode(s)],
            atol=1e-12,
        )
    else:
        assert "encode" not in (tmp_path / "model.h").read_text()


@pytest.mark.filterwarnings("ignore::pyrolpv.DataWarning")
@pytest.mark.parametrize("kind", [*KINDS, *TUNED])
def test_the_controller_and_its_observer_in_c_are_pythons(kind, tmp_path):
    controller = controller_of(kind)
    model, (_, call) = controller.form.model, built(controller.export_c(tmp_path))
    assert call("selftest") == 1
    point, rng = analysis.equilibrium(model, np.zeros(model.n_inputs)), np.random.default_rng(0)
    steps = rng.normal(size=(4, 1)) * (0.05 if kind in TUNED else 1)
    references, seen = (point.y[: len(controller.outputs)] + steps).repeat(30, axis=0), []
    d = 0.1 * rng.normal(size=(120, len(controller.disturbances)))
    given = [[row] if row.size else [] for row in d]

    def spoil(k, y):
        # A spike, and then a sensor that is knocked for good.
        y = y + controller.observer.y_spread * (100 * (k == 12) + (k > 110))
        seen.append(np.where(rng.random(len(y)) < 0.1, np.nan, y + 0.01 * rng.normal(size=len(y))))
        return seen[-1]

    expected, _ = closed(
        model, controller.start(u=point.u, y=point.y), point.z, references, spoil, d
    )
    loop, tracker = np.zeros((2, 400))
    u, z = np.zeros_like(expected), np.zeros((len(expected), model.order))
    assert call("start", loop, point.u, point.y * np.nan) == 0
    assert call("start", loop, point.u, point.y) == 1
    call("reset", tracker)
    for k, y in enumerate(seen):
        call("step", loop, references[k], y, *given[k], u[k])
        call("observe", tracker, u[k], y, z[k])
    assert_allclose(u, expected, rtol=0, atol=1e-10)
    assert_allclose(z, controller.observer.run(expected, seen).z, rtol=0, atol=1e-10)
    # For a NaN reference the last one stands in, which here changes nothing.
    call("start", loop, point.u, point.y)
    for k, y in enumerate(seen):
        call("step", loop, references[k] * (np.nan if k % 5 == 2 else 1), y, *given[k], u[k])
    assert_allclose(u, expected, rtol=0, atol=1e-10)


@pytest.mark.filterwarnings("ignore::pyrolpv.DataWarning", "ignore::pyrolpv.FitWarning")
@pytest.mark.parametrize(
    ("names", "options"),
    [
        ((), {}),
        (("y2", "speed", "u1", "x4", "z2"), {"looks_ahead": True}),
        (("x50001", "mass", "y1", "u1"), {"n_x": 50_001}),
    ],
)
def test_parameters_rate_limits_and_applied_inputs_in_c_are_pythons(names, options, tmp_path):
    controller, rng = scheduled_along(names, **options), np.random.default_rng(1)
    model, (_, call) = controller.form.model, built(controller.export_c(tmp_path))
    assert ("decode" in (tmp_path / "controller.h").read_text()) == (model.n_states < 1000)
    assert call("selftest") == 1

    def named(values):
        return dict(zip(model.parameter_names, values.T, strict=True))

    def with_gaps(values):
        return np.where(rng.random(len(values)) < 0.2, rng.choice([np.nan, np.inf]), values)

    w = 0.8 * np.sin(np.outer(np.arange(120), [0.1, 0.23]))
    references = (rng.normal(size=(6, 2)) + [[4, 0], [-4, 0]] * 3).repeat(20, axis=0)
    point = analysis.equilibrium(model, np.zeros(3), parameters=named(w[0]))
    python = controller.start(u=point.u, y=point.y, parameters=named(w[0]))
    loop, tracker, z, acted = *np.zeros((2, 400)), point.z, None
    assert call("start", loop, point.u, point.y, w[0] * np.nan) == 0
    assert call("start", loop, point.u, point.y, w[0]) == 1
    call("reset", tracker)
    (found, expected, applied), (y, estimates) = np.zeros((3, 120, 3)), np.zeros((2, 120, 2))
    scheduling = []
    for k, reference in enumerate(references):
        disturbance = 0.3 * rng.normal(size=1)
        y[k] = systems.advance(model, z, np.r_[python.u[0], disturbance, python.u[2], w[k]])[2:]
        seen, d, given = map(with_gaps, (y[k], disturbance, w[k]))
        expected[k] = python.step(
            reference=reference, y=seen, disturbances=d, parameters=named(given), applied=acted
        )
        scheduling.append(python.p)
        # To say it twice changes nothing, and nor does what it gave itself.
        for told in [found[k - 1]] * (k > 0) if acted is None else [acted, acted]:
            call("applied", loop, told)
        call("step", loop, reference, seen, d, given, found[k])
        # For half of the time the actuators are coarse, and at times far off.
        is_coarse = k % 40 >= 18
        applied[k] = expected[k].round(1) + (k % 13 == 0) if is_coarse else expected[k]
        acted = with_gaps(applied[k]) if is_coarse else None
        call("observe", tracker, applied[k], y[k], w[k], estimates[k])
        z = systems.advance(model, z, np.r_[applied[k], w[k]])[:2]
    assert_allclose(found, expected, rtol=0, atol=1e-10)
    run = controller.observer.run(applied, y, parameters=named(w))
    assert_allclose(estimates, run.z, rtol=0, atol=1e-10)
    changes = np.diff(found[:, 0])
    assert all(np.isclose(changes, 0.1 * rate).any() for rate in controller.rate_limits[0])
    assert (found[:, 0] == 0.5).any()
    assert np.ptp(scheduling, axis=0).max() > 0.2
    if names:
        assert built(controller.export_c(tmp_path, name="f", precision="float"))[1]("selftest") == 1


@pytest.mark.filterwarnings("ignore::pyrolpv.DataWarning", "ignore::pyrolpv.FitWarning")
def test_scheduling_on_a_state_behind_an_autoencoder_is_refused(tmp_path):
    with pytest.raises(OptionError, match="scheduled on the state x2"):
        scheduled_along(("x2", "mass", "speed"), autoencoder=True).export_c(tmp_path)


def test_parameters_have_names_and_ranges_in_c(tmp_path):
    names = "mass", "Mass", "MASS_0", "ω (1/s)", "温度", '*/ "é" $name'
    model = with_parameters(random_model(n_u=7), *names)
    model = replace(model, parameter_range=np.arange(12).reshape(6, 2) - [11, 0])
    library, call = built(model.export_c(tmp_path))
    assert call("selftest") == 1
    places = re.findall(r"MODEL_PARAMETER_(\w+) = (\d)", (tmp_path / "model.h").read_text())
    wanted = "MASS_0_0", "MASS_1", "MASS_0", "OMEGA_1_S", "4", "E_NAME"
    assert places == [(name, str(i)) for i, name in enumerate(wanted)]
    found = (ctypes.c_char_p * 7).in_dll(library, "model_parameter_names")
    assert list(found) == [*(name.encode() for name in names), None]
    bounds = (ctypes.c_double * 12).in_dll(library, "model_parameter_range")
    assert list(bounds) == model.parameter_range.ravel().tolist()
    z, u, y, p, w = np.ones(3), np.array([0.3]), np.zeros(1), np.zeros(2), np.linspace(0, 2, 6)
    run = model.simulate([u], z0=z, parameters=dict(zip(names, w, strict=True)))
    call("schedule", z, u, w, p)
    call("simulate", z, u, w, y)
    assert_allclose(np.r_[z, y, p], np.r_[run.z[1], run.y[0], run.p[0]], rtol=0, atol=1e-12)


def test_float_builds_link_together_and_the_selftest_can_fail(tmp_path):
    need_cc()
    controller = controller_of("mimo")
    parts = {"plant": controller.form.model, "filter": controller.observer, "loop": controller}
    for name, part in parts.items():
        part.export_c(tmp_path, name=name, precision="float")
    sources = "".join(path.read_text() for path in tmp_path.iterdir())
    assert set(re.findall(r"#include <(.*)>", sources)) == {"math.h"}
    assert not re.search("alloc|double", sources)
    (tmp_path / "main.c").write_text(
        "".join(f'#include "{name}.h"\n' for name in parts)
        + "int main(void) {return plant_selftest() + 2*filter_selftest() + 4*loop_selftest();}\n"
    )
    line = f"{STRICT} -DPLANT_NO_MAIN -DFILTER_NO_MAIN -DLOOP_NO_MAIN *.c -lm && ./a.out"
    assert subprocess.run(line, shell=True, cwd=tmp_path, check=False).returncode == 7
    source = (tmp_path / "loop.c").read_text()
    (tmp_path / "loop.c").write_text(source.replace("SMOOTHING = 1.0f", "SMOOTHING = 0.9f"))
    assert subprocess.run(line, shell=True, cwd=tmp_path, check=False).returncode == 3


SLOW_LOOP = """
#include <stdio.h>
#include "c.h"
int main(void)
{
    c_loop loop;
    c_real u = 1500, y = 0, reference = 0.2f;
    double z = 0;
    c_start(&loop, &u, &y);
    for (long k = 0; k < 1500000; k++) {
        y = (c_real)z;
        c_step(&loop, &reference, &y, &u);
        z += 0.002 * ((double)u - 1500 - z);
    }
    printf("%g", z);
    return !c_selftest();
}
"""


@pytest.mark.filterwarnings("ignore::pyrolpv.FitWarning")
@pytest.mark.parametrize("is_certified", [True, False])
def test_a_slow_float_loop_arrives_and_a_dead_one_fails_its_selftest(tmp_path, is_certified):
    need_cc()
    """Each change of u is far below its last digit in a float."""
    model = in_units(affine_model([[[0.998]]], B=[[0.002]]), u_zero=1500.0)
    run = model.simulate(1500 + np.repeat([1, -1, 0.5], 500), z0=[0])
    data = Dataset(x=run.x, u=run.u, y=run.y, dt=0.1)
    with nullcontext() if is_certified else without_cvxpy():
        controller = design.output_feedback(model, data, bandwidth=3e-4)
    assert np.isfinite(controller.bound) == is_certified
    controller.export_c(tmp_path, name="c", precision="float")
    (tmp_path / "main.c").write_text(SLOW_LOOP)

    def built_and_run():
        line = "cc -std=c99 -O2 -Werror -DC_NO_MAIN *.c -lm && ./a.out"
        return subprocess.run(line, shell=True, cwd=tmp_path, capture_output=True, check=False)

    alive = built_and_run()
    assert (alive.returncode, float(alive.stdout)) == (0, pytest.approx(0.2, abs=2e-4))
    source = (tmp_path / "c.c").read_text()
    (tmp_path / "c.c").write_text(re.sub(r"SMOOTHING = [^;]+", "SMOOTHING = 0", source))
    dead = built_and_run()
    assert (dead.returncode, float(dead.stdout)) == (1, 0)


def test_names_stay_text(tmp_path):
    names = ('"}; int x; /*', "*/ ??/\n#error\\", "θ 温度 $name %s 7")
    model = replace(random_model(n_u=3), u_names=names)
    library, _ = built(model.export_c(tmp_path))
    found = (ctypes.c_char_p * 4).in_dll(library, "model_input_names")
    assert list(found) == [*(name.encode() for name in names), None]


def test_refusals_lose_nothing(tmp_path):
    model = random_model()
    (tmp_path / "mine.c").write_text("int mine;")
    cases = {
        "a letter": {"name": "../up"},
        "Unknown precision": {"precision": "half"},
        "not an export": {"name": "mine"},
    }
    for message, options in cases.items():
        with pytest.raises(OptionError, match=message):
            model.export_c(tmp_path, **options)
    with pytest.raises(OptionError, match="too large for a float"):
        replace(model, y_offset=[1e60]).export_c(tmp_path, precision="float")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [
        ("mine.c", "int mine;")
    ]


def test_the_command_line_takes_a_saved_controller(tmp_path, capsys):
    controller = controller_of("single")
    file, out = str(controller.save(tmp_path / "c")), tmp_path / "out"
    assert main(["export-c", file, "-o", str(out), "--name", "pump", "--precision", "float"]) == 0
    controller.export_c(tmp_path, name="pump", precision="float")
    assert (out / "pump.c").read_text() == (tmp_path / "pump.c").read_text()
    assert main(["info", file]) == 0
    assert "H∞ controller" in capsys.readouterr().out
    assert main(["export-c", str(controller.form.save(tmp_path / "v")), "-o", str(out)]) == 1


@given(st.integers(0, 99), st.sampled_from(list(ACTIVATIONS)), *[st.integers(0, 2)] * 3)
def test_the_casadi_function_and_its_jacobian_are_simulate_and_linearize(seed, kind, n_u, n_y, n_p):
    model = random_model(seed, n_u=n_u, n_y=n_y, n_p=n_p, activation=kind, hidden=(4, 3))
    run = model.simulate(np.random.default_rng(seed).normal(size=(6, n_u)), z0=[1, 0, -1])
    step = model.to_casadi()
    for name, found in step.mapaccum(6)(z=run.z[0], u=ca.DM(run.u.T)).items():
        assert_allclose(
            found.full().T, run.z[1:] if name == "z_next" else getattr(run, name), atol=1e-12
        )
    v = ca.SX.sym("v", 3 + n_u)
    J = ca.Function("J", [v], [ca.jacobian(ca.vertcat(*step(v[:3], v[3:])[:2]), v)])
    system = model.linearize(run.z[2], run.u[2])
    expected = np.block([[system.A, system.B], [system.C, system.D]])[: 3 + n_y, : 3 + n_u]
    assert_allclose(J(np.r_[run.z[2], run.u[2]]).full(), expected, atol=1e-12)
