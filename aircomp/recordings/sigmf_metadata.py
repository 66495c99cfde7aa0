"""The few SigMF fields that reading samples needs.

Recorders write metadata that fails the schema in ways that do not matter here, which is why this
does not go through the `sigmf` package. Checksums are ignored, so a truncated file stays usable.
"""

import json
import math
import sys
from dataclasses import dataclass
from typing import IO, Any

from aircomp.errors import InputError
from aircomp.profile.schema import MAX_ANTENNAS
from aircomp.support.text import decode_text

MAX_METADATA_BYTES = 8 * 2**20


@dataclass(frozen=True)
class Metadata:
    datatype: str | None = None
    sample_rate: object = None
    """As written: it is only parsed if nothing overrides it."""
    dataset: str | None = None
    headers: tuple[tuple[int, int], ...] = ()
    """(sample index, bytes to skip before it), in order."""
    trailing_bytes: int = 0
    antennas: int | None = None
    """None for a raw capture, which does not say."""


def read_metadata(file: IO[bytes], name: str, size: int = sys.maxsize) -> Metadata:
    """`size` is for a file that goes on past the metadata."""
    raw = file.read(min(size, MAX_METADATA_BYTES + 1))
    if len(raw) > MAX_METADATA_BYTES:
        raise InputError(
            f"{name} is over the limit of {MAX_METADATA_BYTES} bytes; remove its annotations"
        )
    remedy = "repair it, or move it away and read the data file with --format"
    try:
        document = json.loads(decode_text(raw))
    except RecursionError:
        raise InputError(f"{name} is nested too deeply; {remedy}") from None
    except ValueError as error:
        raise InputError(f"{name} is not valid JSON ({error}); {remedy}") from None
    fields = document.get("global") if isinstance(document, dict) else None
    if not isinstance(fields, dict):
        raise InputError(f"{name} has no 'global' object, so it is not SigMF; {remedy}")

    channels = _count(fields, "core:num_channels", name)
    is_real = str(fields.get("core:datatype")).startswith("r")
    if channels > (1 if is_real else MAX_ANTENNAS):
        raise InputError(
            f"{name} is multi-channel ({channels} {'real-valued ' if is_real else ''}channels); "
            f"give from 1 to {MAX_ANTENNAS} channels of complex I/Q samples, one an antenna"
        )
    captures = document.get("captures")
    offset = _count(fields, "core:offset", name)
    headers = sorted(
        (
            max(_count(capture, "core:sample_start", name) - offset, 0),
            _count(capture, "core:header_bytes", name),
        )
        for capture in (captures if isinstance(captures, list) else [])
        if isinstance(capture, dict) and capture.get("core:header_bytes")
    )
    datatype, dataset = fields.get("core:datatype"), fields.get("core:dataset")
    return Metadata(
        str(datatype) if datatype else None,
        fields.get("core:sample_rate"),
        str(dataset) if dataset else None,
        tuple(headers),
        _count(fields, "core:trailing_bytes", name),
        max(channels, 1),
    )


def _count(fields: dict[str, Any], key: str, name: str) -> int:
    value = fields.get(key) or 0
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not (number >= 0 and number.is_integer()):
        raise InputError(
            f"{name}: {key} must be a whole number, not {str(value)[:40]!r}; correct it"
        )
    return int(number)
