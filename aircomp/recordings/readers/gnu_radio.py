"""GNU Radio's File Meta Sink: a header before each segment, or all headers in a .hdr file.

A header is a serialized dictionary of 149 bytes, and then another of extras. GNU Radio's own
parser comes only with all of GNU Radio, so the few numbers needed are looked up by their keys.
"""

import math
import os
import struct
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from aircomp.errors import InputError
from aircomp.recordings.blobs import Blob, DamageError, blob_at, damaged_header
from aircomp.recordings.signatures import GNU_RADIO, HEAD_BYTES, kind_of
from aircomp.recordings.source import HEADER, Fact, Source, stated

_FIXED_BYTES, _MOST_BYTES = 149, 2**20
_NUMBERS = {b"\x03": ">i", b"\x04": ">d", b"\x0b": ">Q", b"\x0d": ">q"}  # by their tags
_TRUTHS = {b"\x00": True, b"\x01": False}
_COMPONENTS = {0: "i8", 1: "i16", 2: "i32", 3: "i32", 5: "f32", 6: "f64"}
_DETACHED = ".hdr"


def with_detached_header(path: Path) -> Source | None:
    """`path` may be either of the two files."""
    data = Path(str(path).removesuffix(_DETACHED))
    if not os.path.isfile(header := f"{data}{_DETACHED}"):
        return None
    if kind_of((headers := blob_at(Path(header))).head(HEAD_BYTES)) != GNU_RADIO:
        return None
    samples = blob_at(data)
    return replace(
        read(headers),
        name=samples.name,
        blocks=lambda _: samples.span(),
        size=samples.size,
        is_pipe=samples.is_pipe,
    )


def read(blob: Blob) -> Source:
    head = blob.head(_MOST_BYTES)
    try:
        start, _ = _lengths(fixed := head[:_FIXED_BYTES])
        kind, size, is_complex = (_required(fixed, key) for key in ("type", "size", "cplx"))
        if start > len(head) or kind not in _COMPONENTS:
            raise DamageError(f"{start} bytes of header, and samples of type {kind}")
    except DamageError as error:
        raise damaged_header(blob, GNU_RADIO, error) from None
    component = _COMPONENTS[kind]
    # Complex integers have no type of their own there, and come as plain numbers or as pairs.
    if not is_complex and component[0] == "f" and 8 * size == int(component[1:]):
        raise InputError(
            f"{blob.name} is {GNU_RADIO} of real numbers; record the complex stream instead"
        )
    rate = _value(fixed, "rx_rate") or 0
    return Source(
        name=blob.name,
        kind=GNU_RADIO,
        blocks=lambda _: _segments(blob),
        size=blob.size,
        datatype=Fact(f"c{component}", HEADER),
        rate=stated(rate if rate > 1 else None, HEADER),  # 1 is the sink's default
        frequency=stated(_value(head[_FIXED_BYTES:start], "rx_freq"), HEADER),
        antennas=1,
    )


def _segments(blob: Blob) -> Iterator[bytes]:
    with blob.reader() as reader:
        fixed = reader.read(_FIXED_BYTES)
        while fixed:
            start, count = _lengths(fixed)
            reader.skip(start - _FIXED_BYTES)
            end = reader.position + count
            yield from reader.take(count)
            if reader.position < end:
                raise DamageError("it ends early")
            fixed = reader.read(_FIXED_BYTES)
            if not count and kind_of(fixed) != GNU_RADIO:  # the sink was never closed
                yield fixed
                yield from reader.take(math.inf)
                return


def _lengths(fixed: bytes) -> tuple[int, int]:
    """Of a segment's header, and of its samples."""
    start, count = _required(fixed, "strt"), _required(fixed, "bytes")
    if not (_FIXED_BYTES <= start <= _MOST_BYTES and count >= 0):
        raise DamageError(f"a header of {start} bytes")
    return start, count


def _required(header: bytes, key: str) -> int:
    if not isinstance(value := _value(header, key), int):
        raise DamageError(f"a header lacks {key}")
    return value


def _value(header: bytes, key: str) -> Any:
    _, _, rest = header.partition(b"\x02" + struct.pack(">H", len(key)) + key.encode())
    if (layout := _NUMBERS.get(rest[:1])) and len(rest) > struct.calcsize(layout):
        return struct.unpack_from(layout, rest, 1)[0]
    return _TRUTHS.get(rest[:1])
