"""Forms along named signals in Octave, against Python and against the model's own runs."""

from dataclasses import replace

import numpy as np
import pytest
from factories import random_model, slowed
from known_models import affine_model, with_parameters

import pyrolpv
from pyrolpv import analysis

LOAD = "m = pyrolpv.load_model(file);\n"
#: All are along an output and the parameter. The third signal is an input, or a hidden state.
KINDS = ["along", "along_small", "along_state"]
NAMED = "named = reshape([m.along'; num2cell(values, 1)], 1, []);\n"


def whole(system):
    return np.block([[system.A, system.B], [system.C, system.D]])


def signals(form, run):
    """(N, signals) of a run of the model, each looked up by its name."""
    names = [*run.model.u_names, *run.model.parameter_names, *run.model.y_names, *run.model.x_names]
    table = np.hstack([run.u, run.parameters, run.y, run.x[:-1]])
    return table[:, [names.index(name) for name in form.along]]


def slow_run(model):
    """From rest through much of the range, and on until it rests again."""
    u = np.linspace([-0.6, -0.5], [0.6, 0.5], 12)[np.arange(30).clip(max=11)]
    start = analysis.equilibrium(model, u[0], parameters={"mass": 0.3})
    return model.simulate(u, z0=start.z, parameters={"mass": 0.3})


@pytest.mark.parametrize("kind", KINDS)
def test_p_and_the_frozen_models_are_pythons(octave, rig, kind, assert_close):
    code = """
        r.p = pyrolpv.schedule(m, z, u, 'parameters', struct('mass', 0.3));
        [core, map] = pyrolpv.to_lpvcore(m);
        r.same = [pyrolpv.schedule(m, named); map(named); map(values)];
        r.pages = pages(core);
        named(2:2:end) = num2cell(values(1, :));
        c = pyrolpv.to_continuous(m, 'method', 'tustin');
        systems = {pyrolpv.frozen(m, named), pyrolpv.frozen(c, named)};
        systems(3:4) = {pyrolpv.to_continuous(systems{1}, 'method', 'tustin'), core};
        systems(5:6) = {pyrolpv.to_lpvss(c), pyrolpv.to_lpvcore(c)};
        r.names = cellfun(@(s) strjoin([s.InputName; s.OutputName]', ','), systems, ...
                          'UniformOutput', false);
        r.parameters = strjoin(systems{5}.ParameterName', ',');
        [r.M, r.Mc] = deal([systems{1}.A, systems{1}.B; systems{1}.C, systems{1}.D], ...
                           [systems{2}.A, systems{2}.B; systems{2}.C, systems{2}.D]);
        r.passed = pyrolpv.selftest(m);
        save('-v7', [file, '.mat'], 'm');
    """
    (form, file), run = rig(kind), slow_run(rig("model")[0])
    values = signals(form, run)
    r = octave(LOAD + NAMED + code, file=file, z=run.z[:-1], u=run.u, values=values)
    p = form.schedule(run.z[:-1], run.u, parameters={"mass": 0.3})
    assert np.ptp(p, axis=0).min() > 0.05
    assert_close(np.vstack([r.p, r.same]), np.tile(p, (4, 1)))
    assert_close(r.pages, np.moveaxis(form.M, 0, 2))
    first = dict(zip(form.along, values[0], strict=True))
    assert_close(r.M, whole(form.frozen(first)))
    assert_close(r.Mc, whole(analysis.to_continuous(form, method="tustin").frozen(first)))
    assert {name[0] for name in r.names.flat} == {",".join([*form.u_names, *form.y_names])}
    assert r.parameters == ",".join(form.along).replace("air speed", "airSpeed")
    assert r.passed and r.printed.count(" ok\n") == 8, r.printed
    assert "warning" not in r.printed
    assert pyrolpv.load(f"{file}.mat").save(f"{file}.mat").read_bytes() == file.read_bytes()


@pytest.mark.parametrize("kind", KINDS)
def test_the_lpvss_follows_the_model_in_its_own_units(octave, rig, kind, assert_close):
    code = """
        named(2:2:end) = num2cell(values(1, :));
        [x0, r.u0, r.y0] = pyrolpv.initial_state(m, named);
        [sys, scheduling] = pyrolpv.to_lpvss(m, 'parameters', struct('mass', 0.3));
        t = (0:size(u, 1) - 1)' * m.dt;
        r.told = lsim(sys, u, t, x0, values);
        r.fixed = lsim(sys, u, t, x0, values(ones(size(t)), :));
        [r.own, ~, x] = lsim(sys, u, t, x0, scheduling);
        r.values = scheduling(15, x(16, :)', u(16, :)')';
    """
    (form, file), run = rig(kind), slow_run(rig("model")[0])
    values, y = signals(form, run), run.y
    r = octave(LOAD + NAMED + code, file=file, u=run.u, values=values)
    told, own, fixed = (np.abs(each - y) / np.ptp(y) for each in (r.told, r.own, r.fixed))
    np.testing.assert_allclose(np.r_[r.u0, r.y0].ravel(), np.r_[run.u[0], y[0]], atol=0.01)
    assert max(told.max(), own.max()) < (0.02 if kind == "along_small" else 0.06)
    assert max(told[-1].max(), own[-1].max()) < 0.007 and fixed[-1].min() > 0.05
    assert "warning" not in r.printed
    # It is scheduled on the very output that it gives.
    assert_close(r.values[:, :1], r.own[15, form.y_names.index(form.along[0])])
    np.testing.assert_allclose(r.values[0], values[15], atol=0.2)


@pytest.mark.parametrize(("kind", "method"), [("along_state", "zoh"), ("along_small", "tustin")])
def test_in_continuous_time_it_settles_where_the_model_does(octave, rig, kind, method):
    code = """
        c = pyrolpv.to_continuous(m, 'method', method);
        [sys, scheduling] = pyrolpv.to_lpvss(c, 'parameters', struct('mass', 0.3));
        x = pyrolpv.initial_state(c, named);
        for k = 1:14
            [A, B, C, D, dx0, x0, u0, y0] = data(sys, 0, scheduling(0, x, u'));
            x = x + A \\ (expm(0.5 * A) - eye(m.n_z)) * (dx0 + A * (x - x0) + B * (u' - u0));
        end
        r.y = y0 + C * (x - x0) + D * (u' - u0);
    """
    (form, file), run = rig(kind), slow_run(rig("model")[0])
    inputs = {"u": run.u[-1], "values": signals(form, run)[:1], "method": method}
    end = analysis.equilibrium(form.model, run.u[-1], parameters={"mass": 0.3})
    r = octave(LOAD + NAMED + code, file=file, **inputs)
    np.testing.assert_allclose(r.y.ravel(), end.y, atol=0.01)


def test_trims_that_are_not_at_rest_are_not_scheduled_on_in_silence(octave, rig):
    code = """
        m.trim_map.output_scale(1:m.n_z) *= factor;
        [~, ~] = pyrolpv.to_lpvss(m, 'parameters', struct('mass', 0));
    """
    file = rig("along_small")[1]
    assert "distorts its transients" in octave(LOAD + code, file=file, factor=1.5).printed
    assert "may be unstable" in octave.error(LOAD + code, file=file, factor=3.0)


def test_a_constant_state_is_given_and_does_not_creep(octave, tmp_path):
    """x1(k+1) = 0.5 x1 + x2 + u and x2(k+1) = x2, and there is no y."""
    model = affine_model([[[0.5, 1], [0, 1]]], [[1], [0]], np.empty((0, 2)))
    model = replace(model, projection=replace(model.projection, Q=np.eye(2), W=np.eye(2)))
    u = np.linspace(-1, 1, 50)
    x = [model.simulate(u, [2 * level - 2, level]).x for level in np.linspace(-0.4, 0.4, 5)]
    data = pyrolpv.Dataset(x=x, u=[u] * 5, dt=model.dt)
    file = analysis.velocity_form(model, data, along=["x2", "u1"]).save(tmp_path / "m")
    code = """
        [sys, scheduling] = pyrolpv.to_lpvss(m, 'parameters', struct('x2', 0.25));
        x0 = pyrolpv.initial_state(m, struct('x2', 0.25, 'u1', 0));
        r.x = lsim(sys, 0.5 * ones(30, 1), (0:29)' * m.dt, x0, scheduling);
        r.passed = pyrolpv.selftest(m);
    """
    r = octave(LOAD + code, file=file)
    np.testing.assert_allclose(r.x[[0, -1]], [[0.5, 0.25], [1.5, 0.25]], atol=0.005)
    assert r.passed, r.printed
    assert "parameter x2 is missing" in octave.error(
        LOAD + "[~, ~] = pyrolpv.to_lpvss(m);", file=file
    )


def test_a_form_without_inputs_goes_along_its_parameter(octave, tmp_path):
    model = with_parameters(slowed(random_model()), "mass")
    mass = {"mass": np.sin(np.arange(400) / 40)}
    run = model.simulate(steps=400, z0=np.zeros(3), parameters=mass)
    data = pyrolpv.Dataset(x=run.x, y=run.y, dt=model.dt, parameters=mass)
    code = """
        [sys, scheduling] = pyrolpv.to_lpvss(m, 'parameters', struct('mass', 0.5));
        r.y = lsim(sys, zeros(60, 1), (0:59)' * m.dt, zeros(3, 1), scheduling)(end);
        r.passed = pyrolpv.selftest(m);
    """
    form = analysis.velocity_form(model, data, 1, along="mass")
    r = octave(LOAD + code, file=form.save(tmp_path / "m"))
    rest = analysis.equilibrium(model, parameters={"mass": 0.5})
    np.testing.assert_allclose(r.y[0], rest.y, atol=0.005)
    assert r.passed, r.printed


def test_beyond_its_range_it_warns_and_takes_the_edge(bare, rig, assert_close):
    form, file = rig("along")
    code = "[r.A, ~] = pyrolpv.frozen(m, named);"
    r = bare("m = load(file);" + NAMED + code, file=file, values=form.along_range[:, 1] + [0, 5, 0])
    assert r.printed.count("is outside the range of this form") == 1
    assert "mass is outside" in r.printed
    assert_close(r.A, form.frozen(dict(zip(form.along, form.along_range[:, 1], strict=True))).A)


def test_its_selftest_notices_a_change_of_the_map(octave, rig):
    r = octave(
        LOAD + "m.along_map.biases{1}(1) += 1e-4; pyrolpv.selftest(m);", file=rig("along")[1]
    )
    found = {line.split()[0] for line in r.printed.splitlines() if "FAILED" in line}
    assert found == {"schedule", "signals", "to_lpvss", "to_lpvcore"}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("pyrolpv.frozen(m, struct('level', 50, 'x4', 0))", "The signal mass is missing"),
        ("pyrolpv.frozen(m, struct('height', 50))", "Unknown signal 'height': use level, x4, mass"),
        ("pyrolpv.frozen(m, struct('level', [50, 51]))", "level has 2 values, but needs one."),
        (
            "pyrolpv.schedule(m, {'level', 1:2, 'x4', 1:3})",
            "level has 2 values, but needs one, or 3",
        ),
        ("pyrolpv.schedule(m, struct('level', 50), 0)", "give nothing else"),
        ("pyrolpv.frozen(m.model, struct('mass', 0))", "This has no named signals"),
        ("pyrolpv.initial_state(m, zeros(1, 6))", "Give the values of level, x4, mass by name"),
        ("[~, ~] = pyrolpv.initial_state(m.model)", "Only a form along signals has trims"),
        ("[~, ~] = pyrolpv.to_lpvss(m)", "The parameter mass is missing"),
        ("[~, ~] = pyrolpv.to_lpvss(m.model)", "The parameter mass is missing"),
        (
            "[~, ~] = pyrolpv.to_lpvss(pyrolpv.to_continuous(m, 'method', 'tustin'))",
            "x4 is none of its outputs, so it cannot schedule itself",
        ),
        ("pyrolpv.to_lpvcore(m, 'offsets', 'input')", "no input can carry them"),
        ("[~, ~] = pyrolpv.to_lpvcore(m.model)", "Only a form along signals has a map"),
    ],
)
def test_refusals(octave, rig, call, message):
    assert message in octave.error(f"{LOAD}{call};", file=rig("along_state")[1])


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ("m = rmfield(m, 'along')", "along is missing"),
        ("m.along{1} = 'height'", "along is not of the model. Unknown signal 'height'"),
        ("m.along{1} = 'valve'", "along is not of the model"),
        ("m.along{2} = 'fan'", "along lacks the parameter mass"),
        ("m.along_range(1) = 99", "along_range has a lower bound above"),
        ("m.along_map = []", "along_map must be a struct"),
        ("m.trim_map.output_offset(1) = []", "trim_map.output_offset is 6 x 1, but must be 7 x 1"),
        ("m.points(:, end) = []", "x 5, but must be"),
        ("m.bode_error = NaN", "bode_error holds NaN"),
    ],
)
def test_both_refuse_an_inconsistent_form(bare, rig, tmp_path, edit, message):
    copy = tmp_path / "copy.mat"
    bare(f"{LOAD}{edit}; save('-v7', copy, '-struct', 'm');", file=rig("along")[1], copy=copy)
    with pytest.raises(pyrolpv.ModelFileError, match=message):
        pyrolpv.load(copy)
    assert message in bare.error(LOAD, file=copy)
