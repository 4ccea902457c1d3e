"""An export replaces the old one only once it is whole, and has the permissions of its place."""

import errno
import os
import stat
import struct
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from factories import random_model

import matlab_bridge
import pyrolpv
from matlab_bridge.drafts import replacing, replacing_all
from pyrolpv.cli import report

POSIX = pytest.mark.skipif(os.name != "posix", reason="needs POSIX modes and limits")


def plan(seed):
    return pyrolpv.plan(inputs={"u": (0, 1)}, dt=1, settling_time=10, samples=2_000, seed=seed)


#: Each writes something else for another seed.
EXPORTS = {
    "model": lambda folder, seed: random_model(seed).save(folder / "m.mat"),
    "C": lambda folder, seed: random_model(seed).export_c(folder),
    "CSV plan": lambda folder, seed: plan(seed).save(folder / "u.csv"),
    "MAT plan": lambda folder, seed: plan(seed).save(folder / "u.mat"),
    "report": lambda folder, seed: report.write(folder / "r.html", f"page {seed}"),
}
EACH_EXPORT = pytest.mark.parametrize("export", EXPORTS.values(), ids=EXPORTS)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def modes(folder):
    return {stat.S_IMODE(path.stat().st_mode) for path in folder.iterdir()}


@contextmanager
def full_disk():
    import resource

    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, usual[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)


def hold_open(monkeypatch, held):
    """As on Windows, that file can be neither moved nor replaced."""
    move = Path.replace

    def replace(source, target):
        if held in (source, target):
            raise PermissionError(errno.EACCES, "Access is denied", str(source))
        return move(source, target)

    monkeypatch.setattr(Path, "replace", replace)


@POSIX
@EACH_EXPORT
def test_a_full_disk_leaves_the_old_export_and_the_next_one_works(export, tmp_path):
    export(tmp_path, 0)
    old = contents(tmp_path)
    with pytest.raises(OSError, match="too large") as raised, full_disk():
        export(tmp_path, 1)
    assert Path(raised.value.filename) in [tmp_path, *old]
    assert contents(tmp_path) == old
    export(tmp_path, 1)
    assert contents(tmp_path).keys() == old.keys()
    assert contents(tmp_path) != old


@EACH_EXPORT
@pytest.mark.parametrize("place", [0, -1])
def test_one_open_file_leaves_the_whole_set_as_it_was(export, place, tmp_path, monkeypatch):
    export(tmp_path, 0)
    old = contents(tmp_path)
    hold_open(monkeypatch, held := sorted(old)[place])
    with pytest.raises(PermissionError, match="open in another program") as raised:
        export(tmp_path, 1)
    assert raised.value.filename == str(held)
    assert contents(tmp_path) == old


def test_the_matlab_package_is_replaced_as_a_set(tmp_path, monkeypatch):
    package = matlab_bridge.copy_package(tmp_path)
    for name in ("step.m", "simulate.m"):
        (package / name).write_bytes(b"% older")
    (package / "frozen.m").unlink()
    old = contents(tmp_path)
    hold_open(monkeypatch, package / "step.m")
    with pytest.raises(PermissionError, match=r"step\.m"):
        matlab_bridge.copy_package(tmp_path)
    assert contents(tmp_path) == old


def test_an_interruption_leaves_nothing_behind(tmp_path):
    with pytest.raises(KeyboardInterrupt), replacing_all([tmp_path / "a", tmp_path / "b"]) as both:
        both[0].write_bytes(b"whole")
        raise KeyboardInterrupt
    assert contents(tmp_path) == {}


def test_a_read_only_file_is_refused(tmp_path, monkeypatch):
    file = random_model().save(tmp_path / "m.mat")
    old = contents(tmp_path)
    # No mode stops root, who may be running the tests.
    monkeypatch.setattr(os, "access", lambda path, _: path != file)
    with pytest.raises(PermissionError, match=r"read-only.*m\.mat"):
        random_model(1).save(file)
    assert contents(tmp_path) == old


def test_a_draft_is_made_in_the_targets_own_folder(tmp_path):
    """On Windows a file keeps the ACL of the folder in which it was made."""
    with replacing(tmp_path / "a.png") as draft:
        assert (draft.parent, draft.suffix) == (tmp_path, ".png")


@POSIX
def test_a_device_is_written_to_and_not_replaced():
    with replacing(Path(os.devnull)) as draft:
        assert draft == Path(os.devnull)


@POSIX
@EACH_EXPORT
def test_a_new_file_follows_the_umask_and_an_old_one_keeps_its_mode(export, tmp_path):
    usual = os.umask(0o007)
    try:
        export(tmp_path, 0)
    finally:
        os.umask(usual)
    assert modes(tmp_path) == {0o660}
    for path in tmp_path.iterdir():
        path.chmod(0o604)
        os.utime(path, (0, 0))
    export(tmp_path, 1)
    assert modes(tmp_path) == {0o604}
    assert all(path.stat().st_mtime > 0 for path in tmp_path.iterdir())


@POSIX
def test_a_new_file_has_its_folders_group_and_an_old_one_keeps_its_own(tmp_path):
    own = os.getegid()
    other = max({*os.getgroups(), *([1] if os.geteuid() == 0 else [])} - {own}, default=own)
    os.chown(tmp_path, -1, other)
    tmp_path.chmod(0o2770)
    file = random_model().save(tmp_path / "m.mat")
    assert file.stat().st_gid == other
    os.chown(file, -1, own)
    assert random_model().save(file).stat().st_gid == own


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's ACLs")
def test_a_new_file_has_its_folders_acl_and_an_old_one_keeps_its_own(tmp_path):
    def acl(user):
        """Reading and writing for the owner, that user, the group and the mask."""
        entries = [(1, 6, -1), (2, 6, user), (4, 6, -1), (16, 6, -1), (32, 0, -1)]
        return struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *each) for each in entries)

    os.setxattr(tmp_path, "system.posix_acl_default", acl(1))
    file = random_model().save(tmp_path / "m.mat")
    assert os.getxattr(file, "system.posix_acl_access") == acl(1)
    os.setxattr(file, "system.posix_acl_access", acl(2))
    assert os.getxattr(random_model().save(file), "system.posix_acl_access") == acl(2)
