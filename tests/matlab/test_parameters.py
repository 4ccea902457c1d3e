"""Operating parameters in Octave, against the same model with inputs in their place."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from factories import random_model, slowed
from known_models import affine_model, with_parameters

import pyrolpv
from pyrolpv import analysis

LOAD = "m = pyrolpv.load_model(file);\n"
GIVEN = "given = {'air speed', w(:, 2), 'mass', w(1)};\n"
HELD = "held = {'mass', w(1), 'air speed', w(1, 2)};\n"
KINDS = {
    "mimo": {"n_u": 4, "n_y": 2},
    "past": {"n_x": 0, "lags": 2, "n_u": 3},
    "no_inputs": {"n_u": 2, "n_y": 0},
    "linear": {"n_u": 3, "n_p": 0},
}


@pytest.fixture(scope="module")
def pairs(tmp_path_factory):
    """For each kind the model `plain`, the same with two parameters, its file, and a run."""
    folder, found = tmp_path_factory.mktemp("parameters"), {}
    for kind, sizes in KINDS.items():
        plain = slowed(random_model(**sizes))
        model = with_parameters(plain, "mass", "air speed")
        v = np.random.default_rng(0).uniform(-1, 1, (12, plain.n_inputs))
        v[:, -2] = 0.4
        z0 = np.array([0.5, -0.2, 0.3])
        inputs = {"file": model.save(folder / kind), "u": v[:, :-2], "w": v[:, -2:], "z0": z0}
        run = plain.simulate(v, z0=z0)
        found[kind] = SimpleNamespace(plain=plain, model=model, v=v, run=run, inputs=inputs)
    return found


@pytest.mark.parametrize("kind", KINDS)
def test_the_plain_functions_take_them_by_name(bare, pairs, kind, assert_close):
    code = """
        [r.y, r.z, r.p] = pyrolpv.simulate(m, u, 'z0', z0, 'parameters', given);
        r.again = pyrolpv.schedule(m, r.z(1:end - 1, :), u, 'parameters', given);
        r.step = pyrolpv.step(pyrolpv.step_parameters(m), z0, u(1, :), 'parameters', w(1, :))';
        r.named = pyrolpv.step(m, z0, u(1, :), 'parameters', held)';
        [r.A, r.B] = pyrolpv.linearize(m, z0, u(1, :), 'parameters', held);
    """
    case = pairs[kind]
    run, r = case.run, bare("m = load(file);" + GIVEN + HELD + code, **case.inputs)
    for found, expected in ((r.y, run.y), (r.z, run.z), (r.p, run.p), (r.again, run.p)):
        assert_close(found, expected)
    assert_close(np.vstack([r.step, r.named]), run.z[[1, 1]])
    linear = case.plain.linearize(run.z[0], case.v[0])
    assert_close(np.hstack([r.A, r.B]), np.hstack([linear.A, linear.B[:, :-2]]))
    assert "warning" not in r.printed


def test_the_past_holds_the_parameters_too(bare, pairs, assert_close):
    code = """
        past = {u(1:3, :), y(1:3, :)};
        r.covered = pyrolpv.simulate(m, u(4:end, :), 'past', past, 'parameters', given);
        before = {'mass', 0.4, 'air speed', w(1:3, 2)};
        r.z0 = pyrolpv.initial_state(m, 'past', past, 'parameters', before);
        given{2} = w(4:end, 2);
        r.held = pyrolpv.simulate(m, u(4:end, :), 'past', past, 'parameters', given);
    """
    case = pairs["past"]
    v, y = case.v.copy(), case.run.y
    r, run = bare(LOAD + GIVEN + code, y=y, **case.inputs), case.plain.simulate
    assert_close(r.covered, run(v[3:], past=(v[:3], y[:3])).y)
    assert_close(r.z0.T, run(v[3:], past=(v[:3], y[:3])).z[0])
    v[:3, -1] = v[3, -1]
    assert_close(r.held, run(v[3:], past=(v[:3], y[:3])).y)


@pytest.mark.parametrize("kind", KINDS)
def test_the_converters_carry_them(octave, pairs, kind, assert_close):
    code = """
        [t, u] = deal((0:11)' * m.dt, [u, zeros(12, m.n_u == 0)]);
        [sys, scheduling] = pyrolpv.to_lpvss(m, 'parameters', held);
        [~, ~, r.free] = lsim(sys, u, t, z0, [p, w]);
        [~, ~, r.held] = lsim(sys, u, t, z0, scheduling);
        core = pyrolpv.to_lpvcore(m);
        [~, ~, r.core] = lsim(core, p, [u, w, ones(12, 1)], [], z0');
        r.names = strjoin([sys.ParameterName; core.InputName(end - 2:end)]', ',');
        r.passed = pyrolpv.selftest(m);
    """
    case = pairs[kind]
    r, v = octave(LOAD + HELD + code, p=case.run.p, **case.inputs), case.v.copy()
    assert_close(r.free, case.run.z[:-1])
    assert_close(r.core, case.run.z[:-1])
    v[:, -1] = v[0, -1]
    assert_close(r.held, case.plain.simulate(v, z0=case.run.z[0]).z[:-1])
    assert r.names == "p1,p2," * (kind != "linear") + "mass,airSpeed,mass,air speed,offset"
    assert "parameters through inputs ahead of that (mass, air speed)" in r.printed
    assert r.passed and r.printed.count(" ok\n") == 6, r.printed


@pytest.mark.filterwarnings("ignore:.*it rings")
@pytest.mark.parametrize("method", ["zoh", "tustin"])
def test_in_continuous_time_they_act_as_inputs_would(octave, pairs, method, assert_close):
    code = """
        c = pyrolpv.to_continuous(m, 'method', method);
        [A, B, C, D, dx0, ~, u0, y0] = data(pyrolpv.to_lpvss(c), 0, [0.3; -0.4; w(1, :)']);
        r.out = [A, B; C, D] * [z0'; u(1, :)' - u0] + [dx0; y0];
        r.p = pyrolpv.schedule(c, z0, u(1, :), 'parameters', held);
    """
    case = pairs["mimo"]
    r = octave(LOAD + HELD + code, method=method, **case.inputs)
    form, terms = analysis.to_continuous(case.plain, method=method), [1, 0.3, -0.4]
    point = np.r_[case.run.z[0], case.v[0] - form.u_offset]
    assert_close(r.out.T, terms @ (form.M @ point + form.offsets))
    assert_close(r.p, case.run.p[0])


def test_mpc_and_operating_points_hold_them(bare, pairs, assert_close):
    code = """
        [plant, nominal] = pyrolpv.mpc_plant(m, z0, u(1, :), 'parameters', held);
        [r.next, r.U] = deal(nominal.X + nominal.DX, nominal.U);
        r.inputs = strjoin(plant.InputName');
        points = pyrolpv.operating_points(m, 'mass', [-0.5, 0.5], 'y1', y, ...
                                          'air speed', 0.2, 'u2', 0);
        [r.z, r.u, r.B, r.names] = deal(points.z, points.u, points.B, strjoin(points.names));
    """
    case = pairs["mimo"]
    y = analysis.equilibrium(case.plain, np.zeros(4)).y[0] + np.array([0, 0.1, 0.2])
    r = bare(LOAD + HELD + code, y=y, **case.inputs)
    assert_close(r.next.T, case.run.z[1])
    assert_close(r.U.T, case.v[0, :2])
    assert (r.inputs, r.names) == ("u1 u2", "mass y1")
    grid = analysis.operating_points(case.plain, {"u3": [-0.5, 0.5], "y1": y, "u4": 0.2, "u2": 0})
    assert_close(r.z, np.moveaxis(grid.z, 2, 0))
    assert_close(r.u, np.moveaxis(grid.u, 2, 0)[:2])
    assert_close(r.B[..., 1, 2], grid.systems[-1].B[:, :2])


def test_a_model_without_inputs_has_a_grid_along_them(bare, pairs, assert_close):
    code = (
        "points = pyrolpv.operating_points(m, 'mass', [0, 0.5], 'air speed', 0.2); r.z = points.z;"
    )
    case = pairs["no_inputs"]
    expected = [analysis.equilibrium(case.plain, [mass, 0.2]).z for mass in (0, 0.5)]
    assert_close(bare(LOAD + code, **case.inputs).z.T, expected)


def test_a_constant_state_is_held_and_its_pole_does_not_count(bare, tmp_path, assert_close):
    """x1(k+1) = 0.5 x1 + x2 + u and x2(k+1) = x2, with the two mixed in z."""
    T = np.array([[1.0, 2], [-0.3, 0.1]])
    model = affine_model([T @ [[0.5, 1], [0, 1]] @ np.linalg.inv(T)], T[:, :1], [[0.0, 1]])
    projection = replace(model.projection, Q=np.linalg.inv(T), W=T.T, x_offset=[0, 7])
    model = replace(model, projection=projection, z_range=[[-3, 5], [-3, 3]])
    code = """
        named = pyrolpv.operating_points(m, 'x2', [7, 7.5], 'x1', 0.4);
        left = pyrolpv.operating_points(m, 'u1', [-0.5, 0, 0.5]);
        [r.u, r.x] = deal(named.u, pyrolpv.decode(m, [named.z, left.z]'));
        r.stable = [named.stable; left.stable];
    """
    r = bare(LOAD + code, file=model.save(tmp_path / "m"))
    middle = np.linalg.solve(T, [1, 0])[1]
    assert_close(r.u, [0.2, -0.3])
    assert_close(r.x[:, 1:].T, 7 + np.r_[0, 0.5, [middle] * 3])
    assert_close(r.x[:, :1].T, np.r_[0.4, 0.4, 2 * middle + np.array([-1, 0, 1])])
    assert r.stable.all()


def test_a_value_outside_the_data_warns(octave, pairs):
    code = """
        for mass = [1.01, 1.1]
            given = {'mass', mass, 'air speed', 0};
            pyrolpv.simulate(m, u, 'z0', z0, 'parameters', given);
            pyrolpv.step(m, z0, u(1, :), 'parameters', [mass, 0]);
            pyrolpv.operating_points(m, 'u1', 0, 'u2', 0, given{:});
            [~, ~] = pyrolpv.to_lpvss(m, 'parameters', given);
            disp('next');
        end
    """
    parts = octave(LOAD + code, **pairs["mimo"].inputs).printed.split("next\n")
    message = "The parameter mass is outside the range of the training data, -1 to 1,"
    assert [part.count(message) for part in parts] == [0, 4, 0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("simulate(m, u)", "The parameter mass is missing"),
        ("simulate(m, u, 'parameters', struct('mass', 1))", "The parameter air speed is missing"),
        (
            "simulate(m, u, 'parameters', [held, {'mas', 1}])",
            "Unknown parameter 'mas': use mass, air",
        ),
        ("simulate(m, u, 'parameters', [held, {'mass', 1}])", "The parameter mass is given twice"),
        ("simulate(m, u, 'parameters', [1, 2])", "Give the parameters by name"),
        ("simulate(m, u, 'parameters', {'mass', 1:5})", "mass has 5 values, but needs one, or 12."),
        ("simulate(m, u, 'parameters', {'mass', NaN})", "The parameter mass has NaN"),
        ("simulate(m, u, 'parameters', {'mass', 'heavy'})", "mass must hold real numbers"),
        ("schedule(m, z0, u(1, :))", "The parameter mass is missing"),
        ("linearize(m, z0, u(1, :), 'parameters', {'mass', 0:1})", "has 2 values, but needs one."),
        ("mpc_plant(m, z0, u(1, :))", "The parameter mass is missing"),
        ("step(m, z0, u(1, :))", "The parameter mass is missing"),
        ("step(pyrolpv.step_parameters(m), z0, u(1, :))", "for each of m.parameter_names"),
        ("step(m, z0, u(1, :), [1, 2])", "give only 'parameters' and their values"),
        ("operating_points(m, 'u1', 0, 'u2', 0, 'mass', 0)", "The parameter air speed is missing"),
        ("operating_points(m, 'u1', 0, 'u2', 0, 'mas', 0)", "'mas': name u1, u2, mass, air speed,"),
        ("operating_points(m, 'u1', 0, held{:})", "as many signals as the model has inputs"),
        ("to_lpvss(m, 'parameters', held)", "are for the second output"),
    ],
)
def test_refusals(bare, pairs, call, message):
    error = bare.error(f"{LOAD}{HELD}pyrolpv.{call};", **pairs["mimo"].inputs)
    assert error.startswith("[pyrolpv:argument]")
    assert message in error


def test_a_model_without_parameters_takes_none(bare, saved):
    code = LOAD + "pyrolpv.simulate(m, 0, 'parameters', struct('mass', 1));"
    assert "Unknown parameter 'mass': there are none" in bare.error(code, file=saved("np1").file)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ("m = rmfield(m, 'parameter_terms')", "parameter_terms is missing"),
        ("m.parameter_terms(:, 1, :) = []", "parameter_terms is 5 x 1 x 3, but must be 5 x 2 x 3"),
        ("m.parameter_names{2} = 'mass'", "parameter_names must be distinct"),
        ("m.parameter_names{2} = 'u1'", "parameter_names must differ from u_names"),
        ("m.parameter_range(1) = 2", "parameter_range has a lower bound above"),
        ("m.parameter_offset(1) = NaN", "parameter_offset holds NaN"),
        ("m.selftest.parameters(1, :) = []", "selftest.parameters is 39 x 2, but must be 40 x 2"),
        ("m.format_version = 1", "is 7 x 1, but must be 5 x 1|is 5 x 7, but must be 5 x 5"),
    ],
)
def test_both_refuse_an_inconsistent_file(bare, pairs, tmp_path, edit, message):
    copy = tmp_path / "copy.mat"
    bare(f"{LOAD}{edit}; save('-v7', copy, '-struct', 'm');", copy=copy, **pairs["mimo"].inputs)
    with pytest.raises(pyrolpv.ModelFileError, match=message):
        pyrolpv.load(copy)
    assert any(part in bare.error(LOAD, file=copy) for part in message.split("|"))
