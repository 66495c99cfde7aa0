"""Files that appear whole or not at all, and never replace another."""

import errno
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from aircomp.errors import InputError


def refuse_existing(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path} exists and will not be overwritten; choose another name")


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
    """A hidden, empty file to write and then `publish`. It is gone afterwards either way."""
    draft = folder / f".aircomp-{secrets.token_hex(8)}.tmp"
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
    try:
        os.link(draft, path)
    except OSError as error:
        if error.errno not in (errno.EPERM, errno.EOPNOTSUPP, errno.ENOSYS):
            raise
        # No hard links, as on a FAT memory card: claim the name, then move in.
        path.touch(exist_ok=False)
        draft.replace(path)
    _sync(path.parent)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno != errno.EINVAL:  # some network file systems cannot sync a folder
            raise
    finally:
        os.close(descriptor)
