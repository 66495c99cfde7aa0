"""Compressed files and archives, which are read as streams and never unpacked to disk."""

import bz2
import gzip
import lzma
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import IO, Any, cast

from aircomp.errors import InputError
from aircomp.recordings.blobs import DAMAGE, Blob, Opener

MAX_MEMBERS = 1000
MAX_EXPANSION, ALWAYS_ALLOWED_BYTES = 200, 256 * 2**20
MAX_XZ_MEMORY = 256 * 2**20

_OPENERS: dict[str, Callable[..., Any]] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
_SUFFIXES = ".gz", ".gzip", ".bz2", ".xz"


def unpacking_limit(packed: Blob) -> int:
    return max(MAX_EXPANSION * (packed.size or 0), ALWAYS_ALLOWED_BYTES)


def decompressed(packed: Blob, method: str) -> Blob:
    if method == "xz":
        try:  # the header may ask for a dictionary of gigabytes
            lzma.LZMADecompressor(memlimit=MAX_XZ_MEMORY).decompress(packed.head(4096), 1)
        except lzma.LZMAError as error:
            if "limit" in str(error):
                raise InputError(
                    f"{packed.name} is an xz file that needs over {MAX_XZ_MEMORY} bytes of "
                    "memory; unpack it first"
                ) from None
    own = Path(packed.file_name)
    inner = own.stem if own.suffix.lower() in _SUFFIXES else own.name
    limit = unpacking_limit(packed)
    return Blob(packed.name, inner, lambda: _OPENERS[method](packed.name), None, limit=limit)


def members_of(archive: Blob, limit: float) -> dict[str, Blob]:
    """By path, without folders and the files that macOS adds. `limit` is on their bytes."""
    is_zip, members, total = archive.head(2) == b"PK", {}, 0
    try:
        for path, opener, size in (_in_zip if is_zip else _in_tar)(archive.name):
            if (total := total + size) > limit:
                raise InputError(
                    f"{archive.name} unpacks to over the limit of {limit:.0f} bytes; "
                    "unpack it first"
                )
            name = PurePosixPath(path).name
            if not name.startswith("._") and name != ".DS_Store":
                members[path] = Blob(archive.name, name, opener, size, is_member=True)
    except DAMAGE:
        if not members:  # otherwise what lies before the cut may still be read
            raise
    return members


def _in_tar(path: str) -> Iterator[tuple[str, Opener, int]]:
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

    with tarfile.open(path) as archive:
        for member in islice(archive, MAX_MEMBERS):
            if member.isfile():
                yield member.name, opener(member), member.size


def _in_zip(path: str) -> Iterator[tuple[str, Opener, int]]:
    def opener(name: str) -> Opener:
        @contextmanager
        def open_member() -> Iterator[IO[bytes]]:
            with zipfile.ZipFile(path) as archive, _opened(archive, name) as member:
                yield member

        return open_member

    try:
        with zipfile.ZipFile(path) as archive:
            listed = archive.infolist()[:MAX_MEMBERS]
    except (NotImplementedError, UnicodeDecodeError) as error:
        raise zipfile.BadZipFile(error) from None
    return (
        (m.filename, opener(m.filename), m.file_size) for m in listed if m.filename[-1:] not in "/"
    )


def _opened(archive: zipfile.ZipFile, name: str) -> IO[bytes]:
    try:
        return archive.open(name)
    except (RuntimeError, ValueError):
        raise zipfile.BadZipFile("it has a password, or an unknown compression") from None
