"""Files between Python and Octave: both loaders must take, and refuse, the same ones."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from factories import random_model
from scipy.io import savemat

import pyrolpv
from pyrolpv.model.record import Stage, Training

FIXTURES = Path(__file__).parent / "fixtures"
RESPONSES = json.loads((FIXTURES / "responses.json").read_text())
RESAVES = {
    "fields": "m = load(file); save('-v7', copy, '-struct', 'm');",
    "struct": "m = pyrolpv.load_model(file); note = 1; save('-v7', copy, 'note', 'm');",
    "uncompressed": "m = load(file); save('-v6', copy, '-struct', 'm');",
}


def stored(kind):
    return {name: np.array(values) for name, values in RESPONSES[kind].items()}


def test_every_kind_has_a_fixture(case):
    assert case.name in RESPONSES


@pytest.mark.parametrize("kind", RESPONSES)
def test_python_reads_version_1(kind, assert_close):
    expected = stored(kind)
    run = pyrolpv.load(FIXTURES / f"v1_{kind}.mat").simulate(expected["u"], expected["x0"])
    for name in "yzp":
        assert_close(getattr(run, name), expected[name])
    assert_close(run.x[-1:], expected["x_end"])


@pytest.mark.parametrize("kind", RESPONSES)
def test_octave_reads_version_1(bare, kind, assert_close):
    expected = stored(kind)
    code = """
        m = pyrolpv.load_model(file);
        [r.y, r.z, r.p, r.x] = pyrolpv.simulate(m, u, x0);
        r.passed = pyrolpv.selftest(m);
    """
    r = bare(code, file=FIXTURES / f"v1_{kind}.mat", u=expected["u"], x0=expected["x0"])
    for name in "yzp":
        assert_close(getattr(r, name), expected[name])
    assert_close(r.x[-1:], expected["x_end"])
    assert r.passed


def assert_survives(octave, file, how, folder):
    octave(RESAVES[how] + "pyrolpv.load_model(copy);", file=file, copy=folder / "copy.mat")
    again = pyrolpv.load(folder / "copy.mat").save(folder / "again.mat")
    assert again.read_bytes() == file.read_bytes()


@pytest.mark.parametrize("how", ["fields", "struct"])
def test_a_model_saved_again_in_octave_is_unchanged(bare, case, how, tmp_path):
    assert_survives(bare, case.file, how, tmp_path)


@pytest.mark.parametrize("how", RESAVES)
def test_text_and_the_training_record_survive_octave(bare, how, tmp_path):
    training = Training(
        method="paper",
        settings={"Γ": "[1, 2]", "a.b": "", "long": "é" * 99},
        stages=(Stage("one step", [3, 2, np.inf]), Stage("", [], 0.25, False)),
        notes=("Rank ≥ 3.\nSecond line", "😀"),
    )
    model = replace(
        random_model(n_u=2, n_y=3),
        u_names=("θ (°C)", "温度"),
        y_names=("é", "𝜃", " a "),
        lyapunov=np.eye(3),
        structure=pyrolpv.Structure(schedule_on=("z", "θ (°C)", "温度")),
        training=training,
    )
    file = model.save(tmp_path / "m.mat")
    assert bare("m = load(file); r.same = isequal(m.u_names, {'θ (°C)'; '温度'});", file=file).same
    assert_survives(bare, file, how, tmp_path)


def test_bare_load_is_enough_to_simulate(bare, saved, assert_close):
    """The loop of docs/model-file.md, with none of our functions."""
    page = (Path(__file__).parents[2] / "docs" / "model-file.md").read_text(encoding="utf-8")
    code = page.split("```matlab\n")[1].split("```")[0].replace("'plant.mat'", "file")
    case = saved("mimo")
    r = bare(code + "r.y = y;", file=case.file, u=case.u, x0=case.x0.T)
    assert_close(r.y, case.run.y)


def test_an_export_is_all_that_a_colleague_needs(bare, tmp_path):
    file = random_model().export(tmp_path / "for Zoë" / "plant")
    code = """
        installed = fileparts(fileparts(which('pyrolpv.load_model')));
        rmpath(installed);
        home = cd(fullfile(parent, 'for Zoë'));
        unwind_protect
            r.passed = pyrolpv.selftest(pyrolpv.load_model('plant'));
            r.used = which('pyrolpv.simulate');
        unwind_protect_cleanup
            cd(home);
            addpath(installed);
        end
    """
    r = bare(code, parent=tmp_path)
    assert r.passed
    assert Path(r.used[0]) == file.parent / "+pyrolpv" / "simulate.m"


def assert_both_refuse(octave, file, message):
    with pytest.raises(pyrolpv.ModelFileError) as raised:
        pyrolpv.load(file)
    error = octave.error("pyrolpv.load_model(file);", file=file)
    assert error.startswith("[pyrolpv:modelFile]")
    for text in (str(raised.value), error):
        assert f"Cannot load {file}: " in text
        assert message in text


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ("m.format_version = 5; m = rmfield(m, 'M')", "it has format version 5"),
        ("m.file_format = 'other'", "it is not a pyrolpv model"),
        ("m = struct('one', m, 'two', m)", "it holds several models (one, two)"),
        ("m = rmfield(m, 'W')", "W is missing"),
        ("m.A(1) = 0", "A differs from its block of M"),
        ("m.M(end) = 0", "D differs from its block of M"),
        ("m.M(:, :, end) = []", "M is 4 x 4 x 2, but must be 4 x 4 x 3"),
        ("m.M = single(m.M)", "M must be a full array of real doubles"),
        ("m.Q(2) = 1i", "Q must be a full array of real doubles"),
        ("m.W = sparse(m.W)", "W must be a full array of real doubles"),
        ("m.Q = m.Q'", "Q is 3 x 6, but must be 6 x 3"),
        ("m.z_offset = m.z_offset'", "z_offset is 1 x 3, but must be 3 x 1"),
        ("m.z_offset = []", "z_offset is 0 x 0, but must be 3 x 1"),
        ("m.x_offset(3) = NaN", "x_offset holds NaN or infinity"),
        ("m.dt = 0", "dt must be positive"),
        ("m.dt = '1'", "dt must be a full array of real doubles"),
        ("m.lags = 1.5", "lags is 1.5, but must be a whole number"),
        ("m.lags = 2", "Q is 6 x 3, but must be 12 x 3"),
        ("m.from_past = true", "from_past must be 1 if n_x is 0"),
        ("m.p_range = fliplr(m.p_range)", "p_range has a lower bound above"),
        ("m.u_names = 'force'", "u_names must be a cell array"),
        ("m.y_names{2} = 'more'", "y_names has 2 entries, but must have 1"),
        ("m.x_names{2} = 'x1'", "x_names must be distinct"),
        ("m.scheduling_map = 1", "scheduling_map must be a struct"),
        ("m.encoder = [m.encoder, m.encoder]", "encoder must be a struct"),
        ("m.encoder.activations{1} = 'gelu'", "encoder.activations must be among"),
        ("m.encoder.activations{3} = 'tanh'", "and end in linear"),
        ("m.encoder.weights(3) = []", "encoder.weights has 2 entries, but must have 3"),
        ("m.decoder.weights{2}(1, :) = []", "decoder.weights{2} is 6 x 4, but must be 7 x 4"),
        ("m.decoder.biases{3}(1) = Inf", "decoder.biases{3} holds NaN or infinity"),
        ("m.scheduling_map.input_scale(1) = 0", "scheduling_map.input_scale holds a zero"),
        ("m.lyapunov = 1", "lyapunov is 1 x 1, but must be 3 x 3"),
        ("m.selftest.s_entries(1) = 7", "s_entries must be whole numbers from 1 to 6"),
    ],
)
def test_both_refuse_an_inconsistent_edit(bare, saved, tmp_path, edit, message):
    code = f"m = load(file); {edit}; save('-v7', copy, '-struct', 'm');"
    bare(code, file=saved("autoencoder").file, copy=tmp_path / "edited.mat")
    assert_both_refuse(bare, tmp_path / "edited.mat", message)


def test_both_take_a_consistent_edit(bare, saved, tmp_path, assert_close):
    code = """
        m = load(file);
        m.B = 2 * m.B;
        m.M = [m.A, m.B; m.C, m.D];
        [m.u_names, m.n_z, m.mine] = deal({'a', 'b', 'c'}, int8(3), {1, 'note'});
        save('-v7', copy, '-struct', 'm');
        r.y = pyrolpv.simulate(pyrolpv.load_model(copy), u);
    """
    case = saved("mimo")
    r = bare(code, file=case.file, copy=tmp_path / "edited.mat", u=case.u)
    model = pyrolpv.load(tmp_path / "edited.mat")
    assert model.u_names == ("a", "b", "c")
    assert (model.matrices([0, 0])[1] == 2 * case.model.matrices([0, 0])[1]).all()
    assert_close(r.y, model.simulate(case.u).y)


def test_both_refuse_foreign_and_damaged_files(bare, saved, tmp_path):
    whole, file = saved("mimo").file.read_bytes(), tmp_path / "bad.mat"
    savemat(file, {"u": 1.0, "y": 2.0})
    assert_both_refuse(bare, file, "it is not a pyrolpv model. It holds u, y")
    file.write_text("1,2\n3,4\n" * 40)
    assert_both_refuse(bare, file, "not a .mat file")
    for length in [50, *range(300, len(whole), 997), len(whole) - 1]:
        file.write_bytes(whole[:length])
        assert_both_refuse(bare, file, "cut off")
    for place in range(len(whole) - 900, len(whole), 111):
        file.write_bytes(whole[:place] + bytes([whole[place] ^ 16]) + whole[place + 1 :])
        assert_both_refuse(bare, file, "damaged")
    assert "no such file" in bare.error("pyrolpv.load_model('absent');")


@pytest.mark.parametrize("option", ["-text", "-binary", "-hdf5"])
def test_octaves_own_formats_get_the_remedy(bare, saved, tmp_path, option):
    code = f"m = load(file); save('{option}', copy, '-struct', 'm');"
    bare(code, file=saved("mimo").file, copy=tmp_path / "copy.mat")
    with pytest.raises(pyrolpv.ModelFileError, match="-v7"):
        pyrolpv.load(tmp_path / "copy.mat")
