"""SDRangel's .sdriq: 32 bytes of header, the last four a checksum, and then the samples."""

import struct

from aircomp.recordings.blobs import Blob, damaged_header
from aircomp.recordings.signatures import SDRANGEL
from aircomp.recordings.source import HEADER, Fact, Source

_HEADER = struct.Struct("<IQ8xI8x")
_DATATYPES = {16: "ci16", 24: "ci32"}


def read(blob: Blob) -> Source:
    rate, frequency, bits = _HEADER.unpack(blob.head(_HEADER.size))
    if bits not in _DATATYPES:
        raise damaged_header(blob, SDRANGEL, f"samples of {bits} bits")
    return Source(
        name=blob.name,
        kind=SDRANGEL,
        blocks=lambda _: blob.span(_HEADER.size),
        size=blob.size and blob.size - _HEADER.size,
        datatype=Fact(_DATATYPES[bits], HEADER),
        rate=Fact(rate, HEADER),
        frequency=Fact(float(frequency), HEADER),
        antennas=1,
    )
