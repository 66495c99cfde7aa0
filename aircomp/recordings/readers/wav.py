"""I/Q in a WAV file. libsndfile reads the header, and the samples stream like any others."""

import io
import os
import re
from collections.abc import Iterator
from typing import Any

from aircomp.errors import InputError
from aircomp.profile.schema import MAX_ANTENNAS
from aircomp.recordings.blobs import Blob, DamageError, damaged_header
from aircomp.recordings.signatures import WAV
from aircomp.recordings.source import HEADER, Fact, Source

MAX_HEADER_BYTES = 8 * 2**20

_COMPONENTS = {
    "PCM_U8": "u8",
    "PCM_16": "i16",
    "PCM_24": "i24",
    "PCM_32": "i32",
    "FLOAT": "f32",
    "DOUBLE": "f64",
}
_ENDLESS = 2**40
_CHUNK_NAME = re.compile(rb"\0?([A-Za-z][\w ]{3}...\0|ID3|TAG)", re.DOTALL)


class _Head(io.BytesIO):
    """The start of a file of unknown length, so that the header's own lengths come back."""

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if whence != os.SEEK_SET:
            offset += _ENDLESS if whence == os.SEEK_END else self.tell()
        return super().seek(min(max(offset, 0), _ENDLESS))


def read(blob: Blob) -> Source:
    sound, first = _header_of(blob)
    if sound.subtype not in _COMPONENTS:
        raise InputError(
            f"{blob.name} is {WAV} of compressed audio ({sound.subtype}); record the baseband as "
            "integers or floats"
        )
    if sound.channels > 2 * MAX_ANTENNAS:
        raise InputError(
            f"{blob.name} is {WAV} of {sound.channels} channels; give I and Q for up to "
            f"{MAX_ANTENNAS} antennas"
        )
    component, is_iq = _COMPONENTS[sound.subtype], sound.channels % 2 == 0
    count = sound.frames * sound.channels * int(component[1:]) // 8
    order = "_be" if sound.endian == "BIG" else ""
    return Source(
        name=blob.name,
        kind=WAV,
        blocks=lambda _: _samples(blob, first, count),
        size=blob.size and blob.size - first,
        datatype=Fact(f"{'c' if is_iq else 'r'}{component}{order}", HEADER),
        rate=Fact(sound.samplerate, HEADER),
        antennas=sound.channels // 2 if is_iq else 1,
    )


def _header_of(blob: Blob) -> tuple[Any, int]:
    """And where the samples begin."""
    import soundfile

    head = blob.head(MAX_HEADER_BYTES)
    file = _Head(b"RF64" + head[4:] if head.startswith(b"BW64") else head)  # the same but by name
    try:
        with soundfile.SoundFile(file) as sound:
            if (first := file.tell()) > len(head) or b"data" not in head[
                max(first - 24, 0) : first - 4
            ]:
                raise damaged_header(blob, WAV, "it ends before its samples")
            return sound, first
    except soundfile.LibsndfileError as error:
        raise damaged_header(blob, WAV, error.error_string.rstrip(".")) from None


def _samples(blob: Blob, first: int, count: int) -> Iterator[bytes]:
    """A length is too short if its recorder was killed, or passed 4 GiB. So samples may follow."""
    with blob.reader() as reader:
        reader.skip(first)
        yield from reader.take(count)
        if reader.position < first + count < 2**31 - 2**16:  # more stands for "unknown"
            raise DamageError("it ends early")
        following = reader.read(9)
        if len(following) == 9 and not _CHUNK_NAME.match(following):
            yield following
            yield from reader.take()
