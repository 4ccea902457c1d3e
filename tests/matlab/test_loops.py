"""Saved observers and controllers in Octave, against Python."""

import json
from pathlib import Path

import numpy as np
import pytest
from designs import KINDS, TUNED, closed, controller_of

import pyrolpv
from pyrolpv import design

pytestmark = pytest.mark.filterwarnings("ignore::pyrolpv.DataWarning")
FIXTURES = Path(__file__).parent / "fixtures"
LOAD = "c = pyrolpv.load_model(file);\n"
REPLAY = """
    loop = pyrolpv.loop_start(c, u0, y(1, :));
    for k = 1:size(y, 1)
        [r.u(k, :), loop] = pyrolpv.loop_step(c, loop, references(k, :), y(k, :), d(k, :));
    end
"""


def record(controller):
    """References, measurements with gaps, and the inputs that Python gave."""
    model, rng, seen = controller.form.model, np.random.default_rng(0), []
    point = pyrolpv.analysis.equilibrium(model, np.zeros(model.n_inputs))
    size = 2 if np.isfinite(controller.bound) else 0.05
    references = (point.y[: len(controller.outputs)] + np.array([[size], [-size]])).repeat(
        20, axis=0
    )
    d = 0.1 * rng.normal(size=(40, len(controller.disturbances)))
    d[0] = 0

    def spoil(k, y):
        # A spike, and then a sensor that is knocked for good. Whole spreads would be a tie.
        y = y + controller.observer.y_spread * (100 * (k == 12) + 0.8 * (k > 30))
        seen.append(np.where(k * (rng.random(len(y)) < 0.1), np.nan, y))
        return seen[-1]

    u, _ = closed(model, controller.start(u=point.u, y=point.y), point.z, references, spoil, d)
    return {"references": references, "y": np.array(seen), "u0": point.u, "d": d}, u


@pytest.mark.parametrize("kind", [*KINDS, *TUNED])
def test_the_loop_and_the_observer_are_pythons(bare, tmp_path, kind, assert_close):
    controller = controller_of(kind)
    inputs, u = record(controller)
    code = """
        o = pyrolpv.load_model(other);
        [first, tracker] = pyrolpv.observe(o, r.u(1:9, :), y(1:9, :));
        r.z = [first; pyrolpv.observe(o, r.u(10:end, :), y(10:end, :), tracker)];
        r.passed = pyrolpv.selftest(c) && pyrolpv.selftest(o);
        save('-v7', copy, 'c');
    """
    files = {"file": controller.save(tmp_path / "c"), "copy": tmp_path / "copy.mat"}
    r = bare(
        LOAD + REPLAY + code, other=controller.observer.save(tmp_path / "o"), **files, **inputs
    )
    assert_close(r.u, u)
    assert_close(r.z, controller.observer.run(u, inputs["y"]).z)
    assert r.passed, r.printed
    assert (
        pyrolpv.load(files["copy"]).save(tmp_path / "b").read_bytes() == files["file"].read_bytes()
    )


@pytest.mark.parametrize("opening", ["pyrolpv.load_model", "load"])
@pytest.mark.parametrize("version", [2, 3])
def test_both_read_the_released_files(bare, assert_close, version, opening):
    stored = json.loads((FIXTURES / ("loops.json" if version == 2 else "v3.json")).read_text())
    stored = {k: np.array(v, dtype=float) for k, v in stored.get("loop", stored).items()}
    u, z, y = stored.pop("u"), stored.pop("z"), stored["y"]
    d = stored.setdefault("d", np.empty((len(u), 0)))
    file, other = (FIXTURES / f"v{version}_{kind}.mat" for kind in ("controller", "observer"))
    loop = pyrolpv.load(file).start(u=stored["u0"], y=y[0])
    rows = zip(stored["references"], y, d, strict=True)
    assert_close(np.array([loop.step(reference=r, y=v, disturbances=w) for r, v, w in rows]), u)
    assert_close(pyrolpv.load(other).run(u, y).z, z)
    code = f"c = {opening}(file); {REPLAY} r.z = pyrolpv.observe({opening}(other), r.u, y);"
    code += "[r.A, ~] = pyrolpv.frozen(c, loop.p); r.p = loop.p;"
    r = bare(code, file=file, other=other, **stored)
    assert_close(r.A, pyrolpv.load(file).frozen(r.p.ravel()).A)
    assert_close(r.u, u)
    assert_close(r.z, z)


def test_a_controller_of_version_2_saved_again_still_believes_every_measurement(tmp_path):
    again = pyrolpv.load(pyrolpv.load(FIXTURES / "v2_controller.mat").save(tmp_path / "c"))
    model = again.form.model
    y = np.zeros((30, model.n_outputs)) + 20 * (np.arange(30) == 20)[:, None]
    assert not again.observer.start()._filtered(np.zeros((30, model.n_inputs)), y).wild.any()
    assert not (again.F.any() or again.looks_ahead or again.observer.load_noise.any())


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ("c.sensor_noise = 0", "sensor_noise must be positive"),
        ("c.process_noise(1) = -1", "process_noise must be symmetric"),
        ("c.K(:, :, 2) = []", "K is 5 x 5, but must be 5 x 5 x 2"),
        ("c.F(:, 1, :) = []", "F is 5 x 2 x 2, but must be 5 x 3 x 2"),
        ("c.disturbances = {'y1'}", "disturbances must be distinct inputs"),
        ("c.bound = NaN", "bound holds NaN"),
        ("c.load_noise = -1", "load_noise must not be negative"),
        ("c.y_spread = NaN", "y_spread must be positive"),
        ("c.limits(1) = NaN", "limits holds NaN"),
        ("c.limits = [1, 0]", "limits has a lower bound above"),
        ("c.rate_limits = [0, 1]", "rate_limits must have a negative and a positive bound"),
        ("c = rmfield(c, 'rate_limits')", "rate_limits is missing"),
        ("c.bandwidth = [1; 2]", "bandwidth must have one entry, or 1"),
        ("c.velocity.y_names = {'x1'}", "velocity.y_names must be outputs"),
        ("c.velocity.p_offset = NaN", "velocity.p_offset holds NaN"),
        ("c = rmfield(c, 'correction')", "correction is missing"),
    ],
)
def test_both_refuse_an_inconsistent_controller(bare, tmp_path, edit, message):
    file = controller_of("single").save(tmp_path / "c")
    bare(f"{LOAD}{edit}; save('-v7', file, '-struct', 'c');", file=file)
    with pytest.raises(pyrolpv.ModelFileError, match=message):
        pyrolpv.load(file)
    assert message in bare.error(LOAD, file=file)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("pyrolpv.simulate(c, 0)", "not the controller: pass its field model"),
        ("pyrolpv.observe(c.model, 0, 0)", "must be a saved observer or controller"),
        ("pyrolpv.observe(c, [0; 0], 0)", "the same number"),
        ("[u, l] = pyrolpv.loop_step(c, pyrolpv.loop_start(c, 0, 0), 0, 0, 1)", "no disturbances"),
        ("pyrolpv.loop_start(c, 1, 0)", "outside the limits"),
        ("u = pyrolpv.loop_step(c, pyrolpv.loop_start(c, 0, 0), 0, 0)", "and keep it"),
        ("[u, l] = pyrolpv.loop_step(c, pyrolpv.loop_start(c, 0, 0), NaN, 0)", "reference has NaN"),
    ],
)
def test_refusals(bare, tmp_path, call, message):
    assert message in bare.error(
        f"{LOAD}{call};", file=controller_of("single").save(tmp_path / "c")
    )


def limited_controller(rig, kind, **changes):
    """Round the rig, with a loaded observer and both limits. Every term of its law is in use."""
    form, rng = rig(kind)[0], np.random.default_rng(0)
    K, F = 0.03 * rng.normal(size=(3, 5, 4)), 0.03 * rng.normal(size=(3, 5, 5))
    F[0, 3, 0] = 0.5
    if "disturbances" in changes:
        K[:, 4] = F[:, 4] = 0
    is_free = np.array([[False], ["disturbances" in changes]])
    return design.Controller(
        form=form,
        observer=rig("observer")[0],
        K=K,
        F=F,
        correction=0.3 * rng.normal(size=(3, 2)),
        smoothing=0.6,
        limits=np.where(is_free, [-np.inf, np.inf], [[-0.4, 0.6], [-1, 1]]),
        rate_limits=np.where(is_free, [-np.inf, np.inf], [[-1.5, 1], [-0.3, 0.3]]),
        bandwidth=1.0,
        bound=np.inf,
        **changes,
    )


def hindered_record(controller, count=50):
    """A loop whose actuator is a little off and at times stuck, with gaps in all it is told."""
    model, rng = controller.form.model, np.random.default_rng(0)
    rest = pyrolpv.analysis.equilibrium(model, [0, 0], parameters={"mass": 0})
    loop, z, log = controller.start(u=rest.u, y=rest.y, parameters={"mass": 0}), rest.z, []
    acted = rest.u
    for k in range(count):
        told = {
            "applied": acted,
            "mass": [k / count],
            "d": [0.2 * np.sin(k)] * len(controller.disturbances),
        }
        told["y"] = model.simulate([acted], z0=z, parameters={"mass": k / count}).y[0]
        told = {key: np.where(rng.random(len(v)) < 0.15, np.nan, v) for key, v in told.items()}
        reference = rest.y[:1] + (2 if k < count / 2 else -4)
        u = loop.step(
            reference=reference,
            y=told["y"],
            disturbances=told["d"],
            parameters={"mass": told["mass"]},
            applied=told["applied"],
        )
        acted = np.array([0.1, 0.05]) if 5 < k < 10 or 30 < k < 34 else u + 1e-3
        z = model.simulate([acted], z0=z, parameters={"mass": k / count}).z[1]
        log.append(told | {"references": reference, "u": u, "p": loop.p})
    return {key: np.array([row[key] for row in log]) for key in log[0]} | {"y0": rest.y}


HINDERED = """
    loop = pyrolpv.loop_start(c, [0, 0], y0, 'parameters', struct('mass', 0));
    for k = 1:size(y, 1)
        [r.u(k, :), loop] = pyrolpv.loop_step(c, loop, references(k, :), y(k, :), d(k, :), ...
            'parameters', struct('mass', mass(k)), 'applied', applied(k, :));
        r.p(k, :) = loop.p;
    end
"""


@pytest.mark.parametrize(
    ("kind", "changes"),
    [
        ("velocity", {}),
        ("along", {}),
        ("along_small", {"looks_ahead": True, "disturbances": ["fan"]}),
    ],
)
def test_rate_limits_applied_inputs_and_parameters_are_pythons(
    octave, rig, tmp_path, kind, changes, assert_close
):
    controller = limited_controller(rig, kind, **changes)
    inputs = hindered_record(controller)
    u, p = inputs.pop("u"), inputs.pop("p")
    steps, misses = (u - inputs["applied"])[:, 0] / 0.1, inputs["applied"][1:] - u[:-1]
    assert min(np.isclose(steps, rate, atol=0.02).sum() for rate in (-1.5, 1)) > 3
    assert (u[:, 0] == 0.6).any() and np.nanmax(np.abs(misses[:, 0])) > 0.2
    assert np.isnan(misses).any() and np.isnan(inputs["mass"]).any() and np.ptp(p) > 0.1
    code = """
        r.z = pyrolpv.observe(c, r.u, y, 'parameters', struct('mass', (0:49) / 50));
        K = pyrolpv.frozen(c, loop.p);
        [r.K, r.dt] = deal([K.A, K.B; K.C, K.D], K.Ts);
        r.names = strjoin([K.InputName; K.OutputName]', ',');
    """
    r = octave(LOAD + HINDERED + code, file=controller.save(tmp_path / "c"), **inputs)
    assert_close(r.u, u)
    assert_close(r.p, p)
    mass = {"mass": np.arange(50) / 50}
    assert_close(r.z, controller.observer.run(u, inputs["y"], parameters=mass).z)
    K = controller.frozen(p[-1])
    assert_close(r.K, np.block([[K.A, K.B], [K.C, K.D]]))
    assert (r.names, r.dt) == ("level_error,air speed_error,valve,fan", K.dt)


def test_the_frozen_controller_is_the_loops_own_feedback(bare, rig, tmp_path, assert_close):
    """With p held by its box, and without limits, the loop is linear."""
    controller = limited_controller(rig, "along", disturbances=["fan"])
    code = """
        named = {'mass', 0.3, 'valve', 0, 'air speed', y0(2)};
        c.velocity.p_range = pyrolpv.schedule(c.velocity, named)' * [1, 1];
        [c.limits, c.rate_limits] = deal(Inf * c.limits, Inf * c.rate_limits);
        c.y_spread(:) = Inf;
        [A, B, C, D] = pyrolpv.frozen(c, named);
        [loop, x] = deal(pyrolpv.loop_start(c, [0, 0], y0, 'parameters', named(1:2)), 0 * B(:, 1));
        for k = 1:size(e, 1)
            [r.u(k, :), loop] = pyrolpv.loop_step(c, loop, y0(1), y0 - e(k, :), 0, ...
                                                  'parameters', named(1:2));
            [r.linear(k, :), x] = deal(C * x + D * e(k, :)', A * x + B * e(k, :)');
        end
        for mass = [1.5, 1.6, 0, 1.5]
            [~, loop] = pyrolpv.loop_step(c, loop, y0(1), y0, 0, 'parameters', {'mass', mass});
        end
    """
    y0 = pyrolpv.analysis.equilibrium(controller.form.model, [0, 0], parameters={"mass": 0.3}).y
    e = 0.1 * np.random.default_rng(0).normal(size=(10, 2))
    r = bare(LOAD + code, file=controller.save(tmp_path / "c"), y0=y0, e=e)
    assert np.abs(r.u).max() > 0.01
    assert_close(r.linear, r.u)
    assert r.printed.count("The parameter mass is outside") == 2


def test_both_read_version_4(bare, assert_close):
    stored = json.loads((FIXTURES / "v4.json").read_text())
    run, along, loop = (
        {key: np.array(v, dtype=float) for key, v in stored[part].items()}
        for part in ("model", "along", "loop")
    )
    u, z, loop["d"] = loop.pop("u"), loop.pop("z"), np.empty((len(loop["y"]), 0))
    names = "model", "along", "observer", "controller"
    model, form, observer, controller = (pyrolpv.load(FIXTURES / f"v4_{n}.mat") for n in names)
    given = {"mass": run["mass"]}
    assert_close(model.simulate(run["u"], run["x0"], parameters=given).y, run["y"])
    G = form.frozen(dict(zip(form.along, along["values"], strict=True)))
    assert_close(np.block([[G.A, G.B], [G.C, G.D]]), along["M"])
    assert_close(form.trim_map(along["values"])[None], along["trims"])
    assert_close(observer.run(u, loop["y"], parameters={"mass": 0.5}).z, z)
    running = controller.start(u=[0, 0], y=loop["y0"], parameters={"mass": 0})
    for k, expected in enumerate(u):
        found = running.step(
            reference=loop["references"][k],
            y=loop["y"][k],
            parameters={"mass": loop["mass"][k]},
            applied=loop["applied"][k],
        )
        np.testing.assert_allclose(found, expected, atol=1e-10)

    code = f"""
        names = strcat(folder, '/v4_', {{'model', 'along', 'observer', 'controller'}}, '.mat');
        cellfun(@pyrolpv.load_model, names, 'UniformOutput', false);
        files = cellfun(@load, names, 'UniformOutput', false);
        [m, form, o, c] = files{{:}};
        r.y = pyrolpv.simulate(m, run.u, run.x0, 'parameters', struct('mass', run.mass));
        named = reshape([form.along'; num2cell(values)], 1, []);
        [A, B, C, D] = pyrolpv.frozen(form, named);
        [x0, u0, y1] = pyrolpv.initial_state(form, named);
        [r.M, r.trims] = deal([A, B; C, D], [x0; u0; y1]');
        {HINDERED}
        r.z = pyrolpv.observe(o, r.u, y, 'parameters', struct('mass', 0.5));
        r.passed = cellfun(@pyrolpv.selftest, files);
    """
    r = bare(code, folder=FIXTURES, run=run, values=along["values"], **loop)
    for found, expected in ((r.y, run["y"]), (r.M, along["M"]), (r.trims, along["trims"])):
        assert_close(found, expected)
    assert_close(r.u, u)
    assert_close(r.z, z)
    assert r.passed.all(), r.printed


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("pyrolpv.loop_start(c, [0, 0], [50, 50])", "The parameter mass is missing"),
        ("pyrolpv.observe(c, [0, 0], [50, 50])", "The parameter mass is missing"),
        ("[~, ~] = pyrolpv.loop_step(c, loop, [50, 50], [50, 50])", "parameter mass is missing"),
        (
            "[~, ~] = pyrolpv.loop_step(c, loop, [50, 50], [50, 50], mass{:}, 'applied', 0)",
            "applied is 1 x 1, but needs 2 columns",
        ),
        ("pyrolpv.frozen(c, struct('mass', 0))", "is missing: give the signals by name"),
        ("pyrolpv.frozen(c, [], 'outputs', 'valve')", "A controller takes no 'outputs'"),
    ],
)
def test_refusals_of_version_4(bare, call, message):
    code = "mass = {'parameters', struct('mass', 0)};"
    if "loop," in call:
        code += "loop = pyrolpv.loop_start(c, [0, 0], [50, 50], mass{:});"
    assert message in bare.error(f"{LOAD}{code}{call};", file=FIXTURES / "v4_controller.mat")
