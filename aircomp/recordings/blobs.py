"""Stored bytes, whether in a file, a pipe or an archive, read in flat memory."""

import lzma
import math
import os
import select
import sys
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from aircomp.errors import InputError

BLOCK_BYTES = 2**19
# A silent pipe gives an empty block this often, so that whoever reads it can decide to stop.
_PIPE_POLL_SECONDS = 0.2


class DamageError(Exception):
    """Found in mid-file. What came before it is still of use."""


class OverLimitError(Exception):
    """The same, of a file that is sound."""


DAMAGE = (
    *(DamageError, OSError, EOFError),
    *(tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError),
)
"""What reading a cut or corrupted file can raise."""

Opener = Callable[[], AbstractContextManager[IO[bytes]]]


@dataclass(frozen=True)
class Blob:
    name: str
    """As the user gave it."""
    file_name: str
    """Its own, which inside an archive is the member's."""
    open: Opener
    size: int | None
    is_pipe: bool = False
    is_member: bool = False
    limit: float = math.inf
    """On the bytes that unpacking may give."""

    @contextmanager
    def reader(self) -> Iterator["Reader"]:
        with self.open() as file:
            yield Reader(self, file)

    def head(self, count: int) -> bytes:
        """Up to that many of its first bytes. Damage is raised only if it leaves none."""
        found = bytearray()
        try:
            for block in self.span(0, count):
                found += block
        except DAMAGE:
            if not found:
                raise
        return bytes(found)

    def span(self, first: int = 0, count: float = math.inf) -> Iterator[bytes]:
        with self.reader() as reader:
            reader.skip(first)
            yield from reader.take(count)


class Reader:
    def __init__(self, blob: Blob, file: IO[bytes]) -> None:
        self._blob, self._file, self.position = blob, file, 0
        self._end = math.inf if blob.size is None else blob.size
        self._read = getattr(file, "read1", file.read)  # a plain read loses what precedes an error

    def take(self, count: float = math.inf) -> Iterator[bytes]:
        """The next `count` bytes, or as many as there are."""
        blob, end = self._blob, min(self.position + count, self._end)
        while (wanted := min(end - self.position, BLOCK_BYTES)) > 0:
            self._require_within_limit(self.position)
            if blob.is_pipe and not select.select([self._file], [], [], _PIPE_POLL_SECONDS)[0]:
                yield b""
                continue
            if not (block := self._read(int(wanted))):
                if blob.size is None:
                    return
                raise EOFError("it ends early")
            self.position += len(block)
            yield block

    def read(self, count: int) -> bytes:
        return b"".join(self.take(count))

    def skip(self, count: int) -> None:
        """Not for pipes."""
        if count := int(min(count, self._end - self.position)):
            self._require_within_limit(self.position + count)
            self._file.seek(count, os.SEEK_CUR)
            self.position += count

    def _require_within_limit(self, position: int) -> None:
        if position > self._blob.limit:
            raise OverLimitError(f"it unpacks to over the limit of {self._blob.limit:.0f} bytes")


def standard_input() -> Blob:
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("nothing is piped to standard input; pipe samples in, or name a file")
    # Unbuffered, so that a read gives what has arrived and does not wait for more.
    return Blob(
        "standard input",
        "",
        lambda: open(sys.stdin.fileno(), "rb", buffering=0, closefd=False),
        None,
        is_pipe=True,
    )


def blob_at(path: Path) -> Blob:
    if path.is_fifo() or path.is_char_device():
        return Blob(str(path), path.name, lambda: _open_pipe(path), None, is_pipe=True)
    with path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size
    return Blob(str(path), path.name, lambda: path.open("rb", buffering=0), size)


def _open_pipe(path: Path) -> IO[bytes]:
    # A plain open waits for a writer, and its thread cannot be told to stop meanwhile.
    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    os.set_blocking(descriptor, True)
    return open(descriptor, "rb", buffering=0)


def damaged_header(blob: Blob, kind: str, detail: object) -> InputError:
    return InputError(
        f"{blob.name} is {kind} whose header is cut short or damaged "
        f"({ascii(str(detail))[1:-1][:120]}); copy it again, or record anew"
    )
