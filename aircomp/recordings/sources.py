"""Finds a capture's bytes and metadata: a SigMF pair or archive, a raw file, or standard input."""

import lzma
import os
import sys
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import IO, cast

from aircomp.errors import InputError
from aircomp.recordings.sample_formats import is_format_name
from aircomp.recordings.sigmf_metadata import Metadata, read_metadata

META, DATA = ".sigmf-meta", ".sigmf-data"
MAX_ARCHIVE_MEMBERS = 1000
DAMAGE = (OSError, EOFError, tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)
"""What reading a cut or corrupted file can raise."""

_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")

Opener = Callable[[], AbstractContextManager[IO[bytes]]]


@dataclass(frozen=True)
class Source:
    name: str
    open: Opener
    size: int | None
    """In bytes; None for a pipe."""
    metadata: Metadata
    kind: str = "a recording"
    is_typed: bool = False

    @property
    def is_pipe(self) -> bool:
        return self.size is None

    @property
    def datatype(self) -> str | None:
        return self.metadata.datatype


def find_source(path: str | os.PathLike[str], format: str | None = None) -> Source:
    name = os.fspath(path)
    if name == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("nothing is piped to standard input; pipe samples in, or name a file")
        return Source("standard input", _open_standard_input, None, Metadata())
    try:
        return _find_file(name)
    except OSError as error:
        raise InputError(
            f"cannot read {error.filename or name}: {error.strerror}; check the path"
        ) from None


def _find_file(name: str) -> Source:
    if name.lower().endswith(_ARCHIVES) and os.path.isfile(name):
        return _archive(name)
    # Shell completion stops at "name.sigmf-", where the two files' names part.
    stem = name.removesuffix(META).removesuffix(DATA).removesuffix(".sigmf-")
    if os.path.isfile(stem + META) and (stem != name or not os.path.isfile(name)):
        return _pair(stem)
    if not os.path.exists(name):
        for archive in (name + suffix for suffix in _ARCHIVES):
            if os.path.isfile(archive):
                return _archive(archive)
        if stem == name and os.path.isfile(name + DATA):
            return _file(Path(name + DATA), Metadata())

    path = Path(name)
    if path.suffix and (sidecar := path.with_suffix(META)).is_file():
        with sidecar.open("rb") as file:
            metadata = read_metadata(file, str(sidecar))
        if metadata.dataset and PureWindowsPath(metadata.dataset).name == path.name:
            return _file(path, metadata)
    extension = path.suffix[1:]
    return _file(path, Metadata(extension if is_format_name(extension) else None))


def _open_standard_input() -> IO[bytes]:
    # Unbuffered, so that a read gives what has arrived and does not wait for more.
    return open(sys.stdin.fileno(), "rb", buffering=0, closefd=False)


def _file(path: Path, metadata: Metadata) -> Source:
    if path.is_fifo() or path.is_char_device():
        return Source(str(path), lambda: _open_pipe(path), None, metadata)
    with path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size
    return Source(str(path), lambda: path.open("rb", buffering=0), size, metadata)


def _open_pipe(path: Path) -> IO[bytes]:
    # A plain open waits for a writer, and its thread cannot be told to stop meanwhile.
    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    os.set_blocking(descriptor, True)
    return open(descriptor, "rb", buffering=0)


def _pair(stem: str) -> Source:
    with open(stem + META, "rb") as file:
        metadata = read_metadata(file, stem + META)
    data = Path(stem + DATA)
    # Only the name counts: metadata must not point outside its own folder.
    if (named := data.parent / PureWindowsPath(metadata.dataset or "").name).is_file():
        data = named
    if not data.exists():
        raise InputError(f"{stem + META} has no data file; put {data.name} beside it")
    return _file(data, metadata)


def _archive(path: str) -> Source:
    with open(path, "rb") as file:
        is_zip = file.read(2) == b"PK"
    try:
        members = _zip_members(path) if is_zip else _tar_members(path)
        metas = [m for m in members if m.endswith(META) and PurePosixPath(m).name[:2] != "._"]
        data = metas[0].removesuffix(META) + DATA if metas else ""
        if len(metas) != 1 or data not in members:
            raise InputError(
                f"{path} must hold exactly one whole recording among its first "
                f"{MAX_ARCHIVE_MEMBERS} files, but has {len(metas)} metadata files; "
                "unpack it and name one recording, or one data file with --format"
            )
        with members[metas[0]][0]() as meta:
            metadata = read_metadata(meta, f"{path}: {metas[0]!r}", members[metas[0]][1])
    except (*DAMAGE, RuntimeError):  # zipfile's word for a password or an unknown compression
        raise InputError(
            f"{path} is not a readable SigMF archive; copy it again, or unpack what you can "
            "and name the data file with --format"
        ) from None
    return Source(path, *members[data], metadata)


def _tar_members(path: str) -> dict[str, tuple[Opener, int]]:
    def opener(member: tarfile.TarInfo) -> Opener:
        @contextmanager
        def open_member() -> Iterator[IO[bytes]]:
            with tarfile.open(path) as archive:
                if member.issparse():
                    yield tarfile.ExFileObject(archive, member)
                else:  # read directly, since tarfile drops the last bytes before a cut
                    archive.fileobj.seek(member.offset_data)
                    yield cast(IO[bytes], archive.fileobj)

        return open_member

    members: dict[str, tuple[Opener, int]] = {}
    with tarfile.open(path) as archive:
        try:
            for member in islice(archive, MAX_ARCHIVE_MEMBERS):
                if member.isfile():
                    members[member.name] = opener(member), member.size
        except DAMAGE:
            if len(members) < 2:  # otherwise what lies before the cut may still be read
                raise
    return members


def _zip_members(path: str) -> dict[str, tuple[Opener, int]]:
    def opener(name: str) -> Opener:
        @contextmanager
        def open_member() -> Iterator[IO[bytes]]:
            with zipfile.ZipFile(path) as archive, archive.open(name) as member:
                yield member

        return open_member

    with zipfile.ZipFile(path) as archive:
        listed = archive.infolist()[:MAX_ARCHIVE_MEMBERS]
    return {member.filename: (opener(member.filename), member.file_size) for member in listed}
