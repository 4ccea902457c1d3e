"""Velocity forms, continuous time, named outputs and operating points in Octave, against Python."""

import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from factories import random_data, random_model, slowed
from known_models import affine_model, logistic_model
from scipy.io import loadmat

import pyrolpv
from pyrolpv import analysis

FIXTURES = Path(__file__).parent / "fixtures"
LOAD = "m = pyrolpv.load_model(file);\n"
KINDS = {
    "mimo": ({"n_u": 3, "n_y": 2}, {"n_scheduling": 3}),
    "states": ({"autoencoder": True}, {"n_scheduling": 2, "outputs": ["x3", "y1", "z2"]}),
    "past": ({"n_x": 0, "lags": 3}, {"n_scheduling": 1}),
    "no_inputs": ({"n_u": 0}, {"n_scheduling": 2}),
    "no_outputs": ({"n_y": 0}, {"n_scheduling": 2}),
    "linear": ({"n_p": 0}, {}),
    "scalar": ({"n_x": 1, "n_z": 1}, {"n_scheduling": 1}),
}
RELEASED_IN_2 = list(KINDS)
KINDS["small"] = ({"n_z": 4, "n_u": 2}, {"n_scheduling": 2, "order": 2, "bandwidth": 1})


@cache
def form_of(kind):
    sizes, options = KINDS[kind]
    model = slowed(random_model(**sizes))
    return analysis.velocity_form(model, random_data(model, steps=12), **options)


def whole(system):
    return np.block([[system.A, system.B], [system.C, system.D]])


@pytest.fixture(params=KINDS)
def form(request):
    return form_of(request.param)


@pytest.fixture
def file(form, tmp_path):
    return form.save(tmp_path / "form.mat")


def test_a_form_passes_the_selftest_through_every_toolbox(octave, file):
    r = octave(LOAD + "r.passed = pyrolpv.selftest(m);", file=file)
    assert r.passed, r.printed
    assert r.printed.count(" ok\n") == 7
    assert "warning" not in r.printed


@pytest.mark.parametrize(
    ("edit", "failing"),
    [
        ("m.p_weights(1) = m.p_weights(1) + 1e-4", {"schedule"}),
        ("m.model.y_offset = m.model.y_offset + 1e-4", {"simulate"}),
        ("m.B(1) = 2; m.M = [m.A, m.B; m.C, m.D]", {"increments"}),
    ],
)
def test_its_selftest_notices_a_change(bare, tmp_path, edit, failing):
    r = bare(f"{LOAD}{edit}; pyrolpv.selftest(m);", file=form_of("mimo").save(tmp_path / "m"))
    assert {line.split()[0] for line in r.printed.splitlines() if "FAILED" in line} == failing


def test_a_form_saved_again_by_octave_comes_back_whole(bare, file, tmp_path):
    code = LOAD + "save('-v7', copy, 'm'); pyrolpv.load_model(copy);"
    bare(code, file=file, copy=tmp_path / "copy.mat")
    assert (
        pyrolpv.load(tmp_path / "copy.mat").save(tmp_path / "b").read_bytes() == file.read_bytes()
    )


def test_only_a_form_is_written_as_version_4(tmp_path):
    form = form_of("mimo")
    versions = [loadmat(each.save(tmp_path / "m"))["format_version"] for each in (form.model, form)]
    assert versions == [1, 4]


@pytest.mark.parametrize(("version", "kind"), [*((2, k) for k in RELEASED_IN_2), (3, "small")])
def test_both_read_the_released_forms(bare, version, kind, assert_close):
    expected = json.loads((FIXTURES / ("forms.json" if version == 2 else "v3.json")).read_text())[
        kind
    ]
    z, u, file = (
        np.array(expected["z"]),
        np.array(expected["u"]),
        FIXTURES / f"v{version}_{kind}.mat",
    )
    form = pyrolpv.load(file)
    A, B, C, D = form.matrices(form.schedule(z, u))
    assert_close(np.block([[A, B], [C, D]]), expected["M"])
    code = "[A, B, C, D] = pyrolpv.frozen(m, pyrolpv.schedule(m, z, u)); r.M = [A, B; C, D];"
    assert_close(bare(LOAD + code, file=file, z=z, u=u).M, expected["M"])


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ("m.form = 'other'", "form must be velocity"),
        ("m = pyrolpv.to_continuous(m)", "Save the form in discrete time"),
        ("m.p_vertices(:, 1) = []", "p_vertices is"),
        ("m.n_z = 4", "n_z is above model.n_z"),
        ("m.dt = 1", "dt differs from model.dt"),
        ("m.u_names{1} = 'other'", "u_names differs from model.u_names"),
        ("m.y_names{1} = 'other'", "Unknown signal 'other'"),
        ("m.A(1) = 0", "A differs from its block of M"),
        ("m.p_weights(:, :, 1) = []", "p_weights is 5 x 6 x 2, but must be 5 x 6 x 3"),
        ("m.p_offset(1) = NaN", "p_offset holds NaN"),
        ("m.p_samples(1, :) = []", "p_samples is 11 x 3, but must be 12 x 3"),
        ("m = rmfield(m, 'points')", "points is missing"),
        ("m.model = rmfield(m.model, 'W')", "model.W is missing"),
        ("m.model.Q(1) = Inf", "model.Q holds NaN or infinity"),
    ],
)
def test_both_refuse_an_inconsistent_form(bare, tmp_path, edit, message):
    file = form_of("mimo").save(tmp_path / "m")
    bare(f"{LOAD}{edit}; save('-v7', file, '-struct', 'm');", file=file)
    with pytest.raises(pyrolpv.ModelFileError, match=message):
        pyrolpv.load(file)
    assert message in bare.error(LOAD, file=file)


@pytest.mark.parametrize("method", ["zoh", "tustin"])
def test_continuous_forms_and_models_are_pythons(bare, form, file, method, assert_close):
    code = """
        [z, u] = deal(m.points(:, 1:m.model.n_z), m.points(:, m.model.n_z + 1:end));
        for each = {m, m.model}
            c = pyrolpv.to_continuous(each{1}, 'method', method);
            name = sprintf('v%d', each{1}.format_version);
            [r.([name, 'M']), r.([name, 'error'])] = deal([c.M, c.offsets], c.error);
            r.([name, 'p']) = pyrolpv.schedule(c, z, u);
        end
    """
    r = vars(bare(LOAD + code, file=file, method=method))
    for name, discrete in {"v1": form.model, "v4": form}.items():
        expected = analysis.to_continuous(discrete, method=method)
        pages = np.moveaxis(np.dstack([expected.M, expected.offsets]), 0, 2)
        assert_close(np.atleast_3d(r[f"{name}M"]), pages)
        assert r[f"{name}error"].item() == pytest.approx(expected.error, rel=1e-6, abs=1e-12)
        p = discrete.schedule(*np.hsplit(form.points, [form.model.order]))
        # Where the Jacobian hardly varies, large weights magnify its rounding.
        assert_close(r[f"{name}p"], p, 1e-10 + 1e-14 * np.abs(form.p_weights).max(initial=0))


def test_the_polytope_and_a_small_forms_outputs_are_pythons(bare, tmp_path, assert_close):
    form, file = form_of("small"), form_of("small").save(tmp_path / "m")
    code = """
        r.p = pyrolpv.vertices(m, 'data');
        r.same = pyrolpv.vertices(pyrolpv.to_continuous(m, 'method', 'tustin'), 'data');
        [~, ~, r.C] = pyrolpv.frozen(m, r.p(1, :), 'outputs', 'y1');
        r.old = pyrolpv.vertices(pyrolpv.load_model(old), 'data');
    """
    r = bare(LOAD + code, file=file, old=FIXTURES / "v2_mimo.mat")
    assert_close(np.array([r.p, r.same]), np.array([form.p_vertices] * 2))
    assert_close(r.C, form.frozen(form.p_vertices[0]).C)
    assert np.abs(r.old).tolist() == [[1] * 3] * 8
    for name in ("x1", "z1"):
        call = f"pyrolpv.frozen(m, [0, 0], 'outputs', '{name}');"
        assert "keeps only its own outputs" in bare.error(LOAD + call, file=file)


def test_both_tell_when_a_dead_time_rings_between_the_samples(bare, tmp_path):
    # The lag 0.1 / (z - 0.9) behind six samples of delay, whose poles a fit spreads round zero.
    A = np.diag([0] * 6 + [0.9]) + np.diag([1, 1, 1, 1, 1, 0.1], -1)
    A[0, 5] = -1e-6
    model = affine_model([A], np.eye(7, 1), np.eye(7)[-1:])
    with pytest.warns(pyrolpv.FitWarning, match="Between the samples it rings.*tustin"):
        form = analysis.to_continuous(model)
    w = np.linspace(0, 0.5, 30)
    true = np.exp(-6j * w) / (1 - 1j * w / np.log(0.9))
    assert form.error == pytest.approx(np.abs(form.frozen()(10j * w) - true).max(), rel=0.2)
    assert (
        np.abs(analysis.to_continuous(model, method="tustin").frozen()(10j * w) - true).max() < 0.06
    )
    r = bare(
        LOAD + "c = pyrolpv.to_continuous(m); r.error = c.error;", file=model.save(tmp_path / "m")
    )
    assert r.error.item() == pytest.approx(form.error, rel=1e-3)
    assert "it rings" in r.printed


def test_the_converters_take_continuous_time(octave, tmp_path, assert_close):
    model = form_of("mimo").model
    code = """
        c = pyrolpv.to_continuous(m);
        sys = pyrolpv.to_lpvss(c);
        [A, B, C, D, dx0, ~, u0, y0] = data(sys, 0, [0.3; -0.4]);
        r.lpvss = [A, B, dx0 - B * u0; C, D, y0 - D * u0];
        core = pyrolpv.to_lpvcore(c, 'offsets', 'input', 'rate_bounds', 'second');
        r.lpvcore = sum(pages(core) .* reshape([1, 0.3, -0.4], 1, 1, 3), 3);
        r.rate = core.SchedulingTimeMap{1}.RateBound;
        r.dt = [sys.Ts, core.Ts, get(pyrolpv.frozen(c, [0, 0]), 'Ts')];
    """
    r, form = octave(LOAD + code, file=model.save(tmp_path / "m")), analysis.to_continuous(model)
    M = whole(form.frozen([0.3, -0.4]))
    expected = np.c_[M, [1, 0.3, -0.4] @ form.offsets - M[:, 3:] @ form.u_offset]
    assert_close(r.lpvss, expected)
    assert_close(r.lpvcore, expected)
    assert_close(r.rate, [-5, 5])
    assert not r.dt.any()
    assert "warning" not in r.printed


def test_one_system_is_converted_so_that_octaves_c2d_undoes_it(octave, assert_close):
    code = """
        sys = ss([-0.3, 0.6; -0.6, -0.3], [1; 2], [1, 0], 0.5, 0.1, 'InputName', {'force'});
        for method = {'zoh', 'tustin'}
            c = pyrolpv.to_continuous(sys, 'method', method{1});
            r.(method{1}) = freqresp(c2d(c, 0.1, method{1}), [0, 3, 20])(:);
        end
        [r.expected, r.name] = deal(freqresp(sys, [0, 3, 20])(:), c.InputName{1});
        for name = {'zoh', 'tustin', 'expected'}
            r.(name{1}) = [real(r.(name{1})), imag(r.(name{1}))];
        end
    """
    r = octave(code)
    assert_close(r.zoh, r.expected)
    assert_close(r.tustin, r.expected)
    assert r.name == "force"
    assert "warning" not in r.printed


@pytest.mark.parametrize("sizes", [{"n_y": 0}, {"autoencoder": True, "lags": 2}, {"n_x": 20_000}])
def test_named_outputs_are_pythons(octave, tmp_path, sizes, assert_close):
    model, z, names = random_model(**sizes), [0.1, 0.5, -0.3], ["x5", "z3", "x2"]
    code = """
        sys = pyrolpv.linearize(m, z, 0.2, 'outputs', {'x5', 'z3', 'x2'});
        [r.M, r.names] = deal([sys.A, sys.B; sys.C, sys.D], strjoin(sys.OutputName'));
        [~, ~, r.C] = pyrolpv.frozen(m, [0, 0], 'outputs', 'x2');
    """
    r = octave(LOAD + code, file=model.save(tmp_path / "m"), z=z)
    assert_close(r.M, whole(model.linearize(z, 0.2, outputs=names)))
    assert_close(r.C, model.linearize([0, 0, 0], 0, outputs="x2").C)
    assert r.names == "x5 z3 x2"
    assert ("middle of its range" in r.printed) == ("autoencoder" in sizes)


def mixed_grid(tmp_path):
    model = replace(random_model(3, n_u=3, n_y=2, autoencoder=True), y_names=("y1", "2nd y"))
    middle = analysis.equilibrium(model, [0, 0, 0])
    x, y = model.decode(middle.z)[3] + np.array([-0.1, 0, 0.1]), middle.y[1] + np.array([0, 0.1])
    grid = analysis.operating_points(model, {"x4": x, "u2": 0.1, "2nd y": y})
    code = LOAD + "points = pyrolpv.operating_points(m, 'x4', x, 'u2', 0.1, '2nd y', y);\n"
    return grid, code, {"file": model.save(tmp_path / "m"), "x": x, "y": y}


def test_operating_points_are_pythons(bare, tmp_path, assert_close):
    grid, code, inputs = mixed_grid(tmp_path)
    r = bare(code + "r = rmfield(points, {'names', 'axes', 'u_names', 'y_names'});", **inputs)
    for name in "zuy":
        assert_close(getattr(r, name), np.moveaxis(getattr(grid, name), 2, 0))
    for name in "ABCD":
        found = np.moveaxis(getattr(r, name), (2, 3), (0, 1))
        assert_close(np.vstack(found), np.array([getattr(s, name) for s in grid.systems]))
    assert (r.stable == grid.stable).all()
    assert (r.extrapolated == grid.extrapolated).all()


def test_the_ss_array_interpolates_the_models_own_step(octave_with, tmp_path, assert_close):
    grid, code, inputs = mixed_grid(tmp_path)
    code += """
        [G, offsets] = pyrolpv.to_ss_array(points);
        [r.pages, r.names] = deal(ssInterpolant(G, offsets), strjoin(fieldnames(G.SamplingGrid)'));
        [r.x, r.y] = deal(G.SamplingGrid.x4, G.SamplingGrid.x2ndY);
    """
    r = octave_with("arrays")(code, **inputs)
    assert r.names == "x4 x2ndY"
    assert_close(np.array([r.x, r.y]), np.array(np.meshgrid(*grid.axes, indexing="ij")))
    z, u = grid.z[2, 0] + 1e-5, grid.u[2, 0] - 1e-5
    run = grid.points[0].model.simulate([u], z0=z)
    assert_close((r.pages[..., 2] @ np.r_[z, u, 1])[None], np.r_[run.z[1], run.y[0]], 1e-8)


def test_one_axis_in_continuous_time_rests_at_its_points(octave_with, tmp_path, assert_close):
    code = """
        points = pyrolpv.to_continuous(pyrolpv.operating_points(m, 'y1', [0, 0.5, 1]));
        [G, offsets] = pyrolpv.to_ss_array(points);
        [r.pages, r.grid, r.dt] = deal(ssInterpolant(G, offsets), G.SamplingGrid.y1, G.Ts);
    """
    r, y = (
        octave_with("arrays")(LOAD + code, file=logistic_model().save(tmp_path / "m")),
        [0, 0.5, 1],
    )
    assert_close(r.pages[:1, 0], 10 * np.log(0.5 - 0.2 * np.array(y)))
    assert_close((r.pages[..., 2] @ [1, 0.6, 1])[None], [0, 1])
    assert_close(r.grid.T, y)
    assert r.dt == 0


@pytest.mark.parametrize("feedthrough", [False, True])
def test_the_mpc_plant_predicts_the_models_step(octave, tmp_path, feedthrough, assert_close):
    model, z, u = random_model(n_u=2, n_y=2), np.array([0.5, -1, 0.2]), np.array([0.3, -0.6])
    if not feedthrough:
        structure = pyrolpv.Structure(constant="C", feedthrough=False)
        model = replace(model, M=model.M * structure.free_entries(2, 3, 2, 2))
    code = """
        [plant, n] = pyrolpv.mpc_plant(m, z, u);
        r.z = n.X + n.DX + plant.A * (z' + 1e-5 - n.X) + plant.B * (u' - 1e-5 - n.U);
        [r.y, r.D] = deal(n.Y + plant.C * (z' + 1e-5 - n.X), plant.D);
    """
    r = octave(LOAD + code, file=model.save(tmp_path / "m"), z=z, u=u)
    run = model.simulate([u - 1e-5], z0=z + 1e-5)
    assert_close(r.z.T, run.z[1], 1e-8)
    assert_close(r.y.T, run.y[0], 1e-4 if feedthrough else 1e-8)
    assert not r.D.any()
    assert ("D was left out" in r.printed) == feedthrough


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("pyrolpv.simulate(v, [0, 0, 0])", "not its velocity form: pass the form's field model"),
        ("pyrolpv.schedule(v, [0, 0, 0])", "give u"),
        ("[~, ~] = pyrolpv.to_lpvss(v)", "cannot schedule itself"),
        ("pyrolpv.to_continuous(m)", "pole at -0.5 has no logarithm"),
        ("pyrolpv.to_continuous(pyrolpv.to_continuous(v))", "needs a sample time"),
        ("pyrolpv.to_continuous(3)", "Give an ss, a model"),
        ("pyrolpv.to_lpvcore(pyrolpv.to_continuous(v), 'rate_bounds', 'sample')", "second or none"),
        ("pyrolpv.frozen(m, 'outputs', 'speed')", "Unknown signal 'speed'"),
        ("pyrolpv.operating_points(m, 'u1', [1, 0])", "rises"),
        ("pyrolpv.operating_points(v.model, 'u1', 1)", "as many signals as the model has inputs"),
        ("pyrolpv.operating_points(v.model, 'u1', 1, 'u1', 1, 'u2', 1)", "u1 is given twice"),
        ("pyrolpv.to_ss_array(pyrolpv.operating_points(m, 'u1', 0:1))", "needs MathWorks'"),
    ],
)
def test_refusals(octave, tmp_path, call, message):
    files = affine_model([[[-0.5]]]).save(tmp_path / "m"), form_of("mimo").save(tmp_path / "v")
    code = f"{LOAD}v = pyrolpv.load_model(other); {call};"
    assert message in octave.error(code, file=files[0], other=files[1])


def test_a_point_with_no_equilibrium_is_named(bare, tmp_path):
    code = LOAD + "pyrolpv.operating_points(m, 'u1', -1);"
    assert "at u1 = -1." in bare.error(code, file=logistic_model().save(tmp_path / "m"))


def test_points_with_no_equilibrium_are_left_out_and_counted(bare, tmp_path, assert_close):
    code = """
        points = pyrolpv.operating_points(m, 'u1', [-2, -1, 0.6]);
        [r.z, r.A, r.kept, r.stable] = deal(points.z, points.A(:)', points.kept', points.stable');
        converted = pyrolpv.to_continuous(points);
        r.continuous = converted.A(:)';
        try, pyrolpv.to_ss_array(points); catch failure, r.refusal = failure.message; end
    """
    r = bare(LOAD + code, file=logistic_model().save(tmp_path / "m"))
    assert "2 of the 3 points were left out" in r.printed
    assert r.kept.tolist() == r.stable.tolist() == [[0, 0, 1]]
    # z = 0.5 z - 0.1 z² + u has no root for u < -0.625.
    for found, last in ((r.z, 1), (r.A, 0.3), (r.continuous, 10 * np.log(0.3))):
        assert_close(found, [np.nan, np.nan, last])
    assert "lacks an equilibrium at 2 of its 3 points" in r.refusal[0]
