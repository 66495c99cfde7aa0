"""Files that appear whole or not at all, and never replace another."""

import errno
import fcntl
import itertools
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from aircomp.errors import InputError

DRAFT_PATTERN = ".aircomp-*.tmp"
_OWN_FILES = Path("/proc/self/fd")


def refuse_existing(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path} exists and will not be overwritten; choose another name")


def require_writable(folder: Path) -> None:
    """Find out now, not after the work."""
    folder.mkdir(parents=True, exist_ok=True)
    with draft_in(folder):
        pass


@contextmanager
def new_file(path: Path) -> Iterator[IO[bytes]]:
    """A file that appears at `path`, which must be free, when the block ends without an error."""
    refuse_existing(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    with draft_in(path.parent) as draft:
        with draft.open("wb") as file:
            yield file
        publish(draft, path)


@contextmanager
def draft_in(folder: Path) -> Iterator[Path]:
    """An empty file to write and then `publish`. It is gone afterwards either way.

    Where the system allows, it has no name in `folder`, so not even a kill leaves it behind.
    """
    if (descriptor := _open_nameless(folder)) is not None:
        try:
            yield _OWN_FILES / str(descriptor)
        finally:
            os.close(descriptor)
        return
    with _named_draft_in(folder) as draft:
        yield draft


@contextmanager
def _named_draft_in(folder: Path) -> Iterator[Path]:
    draft = folder / DRAFT_PATTERN.replace("*", secrets.token_hex(8))
    try:
        draft.touch(exist_ok=False)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(folder)) from None
    try:
        yield draft
    finally:
        draft.unlink(missing_ok=True)


def publish(draft: Path, path: Path) -> None:
    """Give `draft` its real name, durably. Raises FileExistsError if that name is taken."""
    _sync(draft)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        # Given a folder, Python calls linkat, which can follow a nameless draft's link.
        os.link(draft, path.name, dst_dir_fd=folder)
    except OSError as error:
        if error.errno not in (errno.EPERM, errno.EOPNOTSUPP, errno.ENOSYS):
            raise OSError(error.errno, error.strerror, str(path)) from None
        _move_in(draft, path)  # no hard links, as on a FAT memory card
    finally:
        os.close(folder)
    _sync(path.parent)


def replace_file(path: Path, content: bytes) -> None:
    """For aircomp's own bookkeeping: afterwards `path` holds the old content or the new."""
    with draft_in(path.parent) as draft:
        draft.write_bytes(content)
        named = path.with_name(DRAFT_PATTERN.replace("*", secrets.token_hex(8)))
        publish(draft, named)
    named.replace(path)
    _sync(path.parent)


def _move_in(draft: Path, path: Path) -> None:
    if draft.parent == _OWN_FILES:
        with _named_draft_in(path.parent) as copy:
            shutil.copyfile(draft, copy)
            _sync(copy)
            return _move_in(copy, path)
    # Claiming the name with an empty file would leave that behind after a kill.
    with _turn_in(path.parent):
        if os.path.lexists(path):
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), str(path))
        draft.replace(path)


@contextmanager
def _turn_in(folder: Path) -> Iterator[None]:
    """One writer at a time. A kill ends its turn."""
    path = folder / DRAFT_PATTERN.replace("*", "turn")
    while True:
        with path.open("ab") as lock:
            with suppress(OSError):  # some network file systems cannot lock
                fcntl.flock(lock, fcntl.LOCK_EX)
            try:
                if not os.path.samestat(os.fstat(lock.fileno()), path.stat()):
                    continue
            except FileNotFoundError:  # the writer before has removed it
                continue
            try:
                yield
            finally:
                path.unlink(missing_ok=True)
            return


def _open_nameless(folder: Path) -> int | None:
    if not (hasattr(os, "O_TMPFILE") and _OWN_FILES.is_dir()):
        return None
    try:
        return os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o666)
    except OSError:
        return None


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno != errno.EINVAL:  # some network file systems cannot sync a folder
            raise
    finally:
        os.close(descriptor)


def write_new(contents: dict[str, bytes], folder: Path) -> list[Path]:
    """If a name is taken, all files of this call get the same new ending: `_2`, `_3` and so on."""
    for copy in itertools.count(1):
        ending = f"_{copy}." if copy > 1 else "."
        paths = [folder / name.replace(".", ending) for name in contents]
        if not any(map(os.path.lexists, paths)):
            break
    for path, content in zip(paths, contents.values(), strict=True):
        with new_file(path) as file:
            file.write(content)
    return paths
