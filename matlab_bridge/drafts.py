"""Writing files so that a failure leaves the old ones whole.

All of pyrolpv's exports use this. It is here because the bridge imports nothing from pyrolpv.

A draft is an ordinary file beside its target, so it gets what its folder gives any new file: the
umask's mode, the group and the inherited ACL. One from `tempfile` would stay private after a move.
"""

import errno
import os
import secrets
import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` once it is whole."""
    with replacing_all([path]) as (draft,):
        yield draft


@contextmanager
def replacing_all(paths: Sequence[Path]) -> Iterator[list[Path]]:
    """A path to write to for each of `paths`. Either all are replaced, or none is."""
    # A device or a pipe is written to as it is, and a link keeps pointing to its file.
    targets = {path: path.resolve() for path in paths if path.is_file() or not path.exists()}
    drafts = {path: _beside(target, path.suffix) for path, target in targets.items()}
    try:
        for path, draft in drafts.items():
            _begin(draft, targets[path])
        yield [drafts.get(path, path) for path in paths]
        for draft in drafts.values():
            with draft.open("r+b") as file:
                os.fsync(file.fileno())
        _swap([(draft, targets[path]) for path, draft in drafts.items()])
    except OSError as error:
        # The user knows nothing of drafts, and a full disk's error names no file at all.
        names: dict[str | None, Path] = {str(draft): path for path, draft in drafts.items()}
        names[None] = paths[0] if len(paths) == 1 else paths[0].parent
        if error.errno is None or error.filename not in names:
            raise
        raise OSError(error.errno, error.strerror, str(names[error.filename])) from error
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()


def _beside(target: Path, suffix: str) -> Path:
    """A free name. NumPy and matplotlib choose the format by its suffix."""
    return target.with_name(f".pyrolpv-{secrets.token_hex(8)}{suffix}")


def _begin(draft: Path, target: Path) -> None:
    """Make the empty draft, with the permissions of any file that it is to replace."""
    target.parent.mkdir(parents=True, exist_ok=True)
    draft.touch(exist_ok=False)
    if not target.exists():
        return
    if not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, "The file is read-only", str(draft))
    # Only a member may give a file to a group, and some drives have no permissions to set.
    if sys.platform != "win32":
        with suppress(OSError):
            os.chown(draft, -1, target.stat().st_gid)
    with suppress(OSError):
        shutil.copystat(target, draft)


def _swap(moves: Sequence[tuple[Path, Path]]) -> None:
    """Move each draft to its target. The old files wait aside until the last move has worked."""
    old_files = []
    with ExitStack() as undo:
        for count, (draft, target) in enumerate(moves, start=1):
            try:
                if not target.exists():
                    undo.callback(target.unlink, missing_ok=True)
                elif count < len(moves):
                    old_files.append(target.replace(_beside(target, ".old")))
                    undo.callback(old_files[-1].replace, target)
                draft.replace(target)
            except PermissionError as error:
                # Windows moves no file that is open.
                cause = "The file is protected, or open in another program"
                raise PermissionError(error.errno, cause, str(draft)) from error
        undo.pop_all()
    for file in old_files:
        with suppress(OSError):
            file.unlink()
