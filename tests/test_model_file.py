"""Saving and loading in Python. tests/matlab has what needs Octave."""

import dataclasses
import io
import os
import subprocess
import sys
import zlib
from dataclasses import replace

import numpy as np
import pytest
from factories import random_model
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat, savemat

import matlab_bridge
import pyrolpv
from matlab_bridge import matfile
from pyrolpv import ModelFileError
from pyrolpv.data.names import Numbered
from pyrolpv.model.network import ACTIVATIONS
from pyrolpv.model.record import Stage, Training


def assert_same(found, expected, path="model"):
    assert type(found) is type(expected), path
    if dataclasses.is_dataclass(expected):
        for name in (field.name for field in dataclasses.fields(expected)):
            assert_same(getattr(found, name), getattr(expected, name), f"{path}.{name}")
    elif isinstance(expected, tuple):
        for pair in zip(found, expected, strict=True):
            assert_same(*pair, path)
    elif isinstance(expected, np.ndarray | float):
        np.testing.assert_array_equal(found, expected, path, strict=True)
    else:
        assert found == expected, path


def rewritten(file, **changes):
    """The file with some variables changed, as SciPy writes it."""
    variables = {name: value for name, value in loadmat(file).items() if name[0] != "_"}
    savemat(file, variables | changes)
    return file


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("files")


@pytest.fixture
def file(tmp_path):
    return random_model().save(tmp_path / "plant.mat")


sizes = st.fixed_dictionaries(
    {
        "n_x": st.integers(0, 4),
        "n_z": st.integers(1, 3),
        "n_u": st.integers(0, 2),
        "n_y": st.integers(0, 2),
        "n_p": st.sampled_from([0, 1, 2, 12]),
        "lags": st.integers(1, 3),
        "autoencoder": st.booleans(),
        "hidden": st.sampled_from([(), (1,), (3, 3)]),
        "activation": st.sampled_from(list(ACTIVATIONS)),
    }
).filter(lambda size: size["n_x"] or size["n_y"])
texts = st.text() | st.sampled_from([r"\U0001F600", r"\\U0000005C😀", "\0", "\ud800", " a "])


@given(sizes)
def test_every_field_of_every_kind_comes_back(folder, size):
    model = random_model(**size)
    assert_same(pyrolpv.load(model.save(folder / "m.mat")), model)


@given(st.dictionaries(texts, texts, max_size=3), st.lists(texts, max_size=3), st.floats())
def test_the_training_record_comes_back(folder, settings, notes, number):
    stages = tuple(Stage(note, [number] * i, number, i == 1) for i, note in enumerate(notes))
    training = Training(method="auto", settings=settings, stages=stages, notes=tuple(notes))
    model = replace(random_model(), training=training)
    assert_same(pyrolpv.load(model.save(folder / "m.mat")), model)


def test_names_structure_and_certificate_come_back(tmp_path):
    structure = pyrolpv.Structure(constant="BD", feedthrough=False, schedule_on=["u", "z"])
    model = random_model(n_x=2, n_u=2)
    model = replace(
        model,
        M=model.M * structure.free_entries(2, 3, 2, 1),
        structure=structure,
        lyapunov=np.diag([1, 1.1, 1.2]),
        x_names=("θ", "a" * 100),
        u_names=("温度 (°C)", "𝜃"),
        p_rate=[[-np.inf, np.inf], [np.nan, np.nan]],
        p_samples=np.empty((0, 2)),
    )
    assert_same(pyrolpv.load(model.save(tmp_path / "m.mat")), model)


def test_a_large_model_stores_its_bases_and_little_else(tmp_path):
    model = random_model(n_x=200_000)
    file = model.save(tmp_path / "m.mat")
    loaded = pyrolpv.load(file)
    assert loaded.x_names == Numbered("x", 200_000)
    assert_same(loaded, model)
    assert file.stat().st_size < 8 * 200_000 * (3 + 3 + 1) + 50_000


def test_scipy_sees_plain_doubles_with_the_term_on_the_third_axis(file):
    model, m = random_model(), loadmat(file, mat_dtype=True)
    assert (m["M"][:, :, 1] == model.M[1]).all()
    assert (m["B"][:, :, 0] == model.matrices([0, 0])[1]).all()
    assert m["z_offset"].shape == (3, 1)
    assert m["n_p"].dtype == m["from_past"].dtype == np.float64


def test_each_variable_is_written_byte_for_byte_as_scipy_does():
    cell = np.array([["text", np.ones((1, 1))], ["", np.empty((3, 0))]], dtype=object)
    values = [np.arange(24.0).reshape(2, 3, 4), "abc", cell, {"a": cell, "longer": {"b": "x"}}]
    for value in [*values, np.empty((0, 1), dtype=object)]:
        ours, theirs = io.BytesIO(), io.BytesIO()
        matfile.write(ours, {"value": value})
        savemat(theirs, {"value": value})
        assert zlib.decompress(ours.getvalue()[136:]) == theirs.getvalue()[128:]
        assert ours.getvalue()[124:128] == theirs.getvalue()[124:128]
        assert matfile.stored_bytes(value) >= len(theirs.getvalue()) - 128


def test_the_file_knows_every_activation():
    assert tuple(ACTIVATIONS) == matlab_bridge.model_fields.ACTIVATIONS


def test_whole_numbers_may_be_stored_small_as_matlab_does(file):
    model = pyrolpv.load(rewritten(file, n_z=np.uint8(3), u_range=np.int16([[-300, 300]])))
    assert model.u_range.tolist() == [[-300, 300]]


def test_no_cut_gives_a_model(file):
    whole = file.read_bytes()
    ends = [128]
    while ends[-1] < len(whole):
        ends.append(ends[-1] + 8 + int.from_bytes(whole[ends[-1] + 4 :][:4], "little"))
    for length in [*range(1, len(whole), 101), *ends[1:-1]]:
        file.write_bytes(whole[:length])
        with pytest.raises(ModelFileError, match="cut off"):
            pyrolpv.load(file)


def test_no_flipped_bit_gives_another_model(file):
    whole, refused = file.read_bytes(), 0
    places = range(124, len(whole), 13)
    for place in places:
        file.write_bytes(whole[:place] + bytes([whole[place] ^ 4]) + whole[place + 1 :])
        try:
            model = pyrolpv.load(file)
        except ModelFileError:
            refused += 1
        else:
            assert_same(model, random_model())
    assert refused > 0.9 * len(places)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "it is empty"),
        (b"t,u,y\n0,1,2\n", "not a .mat file"),
        (b"PK\x03\x04" + bytes(300), "not a .mat file"),
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM" + bytes(400), "version 7.3: .*-v7"),
        (b"version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
    ],
)
def test_foreign_files_are_named(file, content, message):
    file.write_bytes(content)
    with pytest.raises(ModelFileError, match=rf"Cannot load .*plant\.mat: .*{message}"):
        pyrolpv.load(file)


def test_a_newer_version_asks_for_an_upgrade(file):
    with pytest.raises(ModelFileError, match=r"format version 5.*Upgrade"):
        pyrolpv.load(rewritten(file, format_version=5.0, M="anything"))


@pytest.mark.parametrize(
    ("structure", "message"),
    [
        ({"constant": "B"}, "fixes at zero"),
        ({"feedthrough": 0.0}, "fixes at zero"),
        ({"schedule_on": np.array(["z"], dtype=object)}, "uses more than"),
        ({"schedule_on": np.array(["speed"], dtype=object)}, "Unknown schedule_on entry"),
        ({"constant": "E"}, "structure is invalid"),
    ],
)
def test_a_structure_that_does_not_hold_is_refused(file, structure, message):
    free = {"constant": "", "feedthrough": 1.0, "schedule_on": np.array(["z", "u"], dtype=object)}
    with pytest.raises(ModelFileError, match=message):
        pyrolpv.load(rewritten(file, structure=free | structure))


@pytest.mark.parametrize("n_p", [0, 2, 12])
def test_an_edit_cannot_keep_a_certificate_that_it_breaks(tmp_path, n_p):
    model = replace(random_model(n_p=n_p), lyapunov=np.eye(3))
    file = model.save(tmp_path / "m.mat")
    assert pyrolpv.load(file).lyapunov is not None
    doubled = {name: 2 * value for name, value in loadmat(file).items() if name in list("MABCD")}
    with pytest.raises(ModelFileError, match="lyapunov does not prove"):
        pyrolpv.load(rewritten(file, **doubled))
    assert pyrolpv.load(rewritten(file, lyapunov=[])).lyapunov is None
    with pytest.raises(ModelFileError, match="lyapunov does not prove"):
        replace(model, lyapunov=-np.eye(3)).save(file)


def test_a_failed_save_leaves_the_old_file_whole(file, monkeypatch):
    def full_disk(stream, variables):
        stream.write(b"half")
        raise OSError(28, "No space left on device")

    old, other = file.read_bytes(), random_model(1)
    with pytest.raises(ModelFileError, match=r"Cannot save .*z_offset holds NaN"):
        replace(other, z_offset=[0, np.nan, 0]).save(file)
    monkeypatch.setattr(matfile, "write", full_disk)
    with pytest.raises(OSError, match=r"No space.*plant\.mat"):
        other.save(file)
    assert file.read_bytes() == old
    assert list(file.parent.iterdir()) == [file]


@pytest.mark.parametrize("width", [0, 5])
def test_the_size_limit_is_known_before_and_kept_on_saving(tmp_path, monkeypatch, width):
    monkeypatch.setattr(matfile, "LARGEST_VARIABLE_BYTES", 2**22)
    largest = next(n for n in range(10**6) if matlab_bridge.exceeds_file_limit(n + 1, 3, width))
    random_model(n_x=largest, autoencoder=width > 0).save(tmp_path / "m.mat")
    with pytest.raises(ModelFileError, match="at most 2 GiB a variable"):
        random_model(n_x=largest * 3 // 2, autoencoder=width > 0).save(tmp_path / "m.mat")


def test_paths(tmp_path):
    model = random_model()
    file = model.save(str(tmp_path / "new" / "plant"))
    assert file == tmp_path / "new" / "plant.mat"
    assert_same(pyrolpv.load(str(tmp_path / "new" / "plant")), model)
    with pytest.raises(IsADirectoryError, match="not a folder's"):
        model.save(tmp_path)
    with pytest.raises(FileNotFoundError, match="absent"):
        pyrolpv.load(tmp_path / "absent.mat")


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX modes and links")
def test_saving_again_keeps_the_mode_and_a_link(file):
    link = file.with_name("latest.mat")
    link.symlink_to(file)
    file.chmod(0o640)
    random_model(1).save(link)
    assert link.is_symlink()
    assert file.stat().st_mode & 0o777 == 0o640
    assert_same(pyrolpv.load(file), random_model(1))


def test_export_puts_the_current_package_beside_the_file(tmp_path):
    source, copy = matlab_bridge.matlab_path() / "+pyrolpv", tmp_path / "+pyrolpv"
    copy.mkdir()
    (copy / "simulate.m").write_text("% older")
    (copy / "mine.m").write_text("% the user's")
    assert random_model().export(tmp_path / "plant.mat") == tmp_path / "plant.mat"
    files = list(source.rglob("*.m"))
    assert source / "simulate.m" in files
    assert all((copy / f.relative_to(source)).read_bytes() == f.read_bytes() for f in files)
    assert (copy / "mine.m").exists()


def test_the_bridge_stands_alone_and_loading_needs_no_torch(file):
    program = (
        "import sys, matlab_bridge; matlab_bridge.read_model(sys.argv[1]);"
        "print('pyrolpv' in sys.modules); import pyrolpv; pyrolpv.load(sys.argv[1]);"
        "print({'torch', 'numba', 'matplotlib'} & set(sys.modules))"
    )
    result = subprocess.run([sys.executable, "-c", program, file], capture_output=True, text=True)
    assert result.stdout.split() == ["False", "set()"], result.stderr
