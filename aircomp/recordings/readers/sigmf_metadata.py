"""The few SigMF fields that reading samples needs.

Recorders write metadata that fails the schema in ways that do not matter here, which is why this
does not go through the `sigmf` package. Checksums are ignored, so a truncated file stays usable.
"""

import json
import math
from dataclasses import dataclass
from pathlib import PureWindowsPath
from typing import Any

from aircomp.errors import InputError
from aircomp.profile.schema import MAX_ANTENNAS
from aircomp.recordings.blobs import Blob
from aircomp.support.text import decode_text

MAX_METADATA_BYTES = 8 * 2**20


class TooManyChannelsError(InputError):
    """No sample format makes up for it."""


@dataclass(frozen=True)
class Metadata:
    datatype: str | None = None
    sample_rate: object = None
    """As written: it is only parsed if nothing overrides it."""
    frequencies: tuple[float, ...] = ()
    """Those of its segments, each once."""
    dataset: str | None = None
    """Only the file's name: metadata must not point outside its own folder."""
    headers: tuple[tuple[int, int], ...] = ()
    """(sample index, bytes to skip before it), in order."""
    trailing_bytes: int = 0
    antennas: int | None = None


def read_json(blob: Blob, name: str, key: str, remedy: str) -> dict[str, Any]:
    """A document that has an object under `key`."""
    raw = blob.head(MAX_METADATA_BYTES + 1)
    if len(raw) > MAX_METADATA_BYTES:
        raise InputError(
            f"{name} is over the limit of {MAX_METADATA_BYTES} bytes; remove its annotations"
        )
    try:
        document = json.loads(decode_text(raw))
    except RecursionError:
        raise InputError(f"{name} is nested too deeply; {remedy}") from None
    except ValueError as error:
        raise InputError(f"{name} is not valid JSON ({error}); {remedy}") from None
    if not (isinstance(document, dict) and isinstance(document.get(key), dict)):
        raise InputError(f"{name} has no {key!r} object, so it is not SigMF; {remedy}")
    return document


def read_metadata(blob: Blob, name: str) -> Metadata:
    document = read_json(blob, name, "global", "repair it, or give the samples' --format")
    fields, captures = document["global"], document.get("captures")
    captures = [c for c in captures if isinstance(c, dict)] if isinstance(captures, list) else []
    datatype, antennas = _complex_channels(fields, name)
    frequencies = (_number(capture.get("core:frequency")) for capture in captures)
    return Metadata(
        datatype=datatype,
        sample_rate=fields.get("core:sample_rate"),
        frequencies=tuple(dict.fromkeys(f for f in frequencies if math.isfinite(f))),
        dataset=PureWindowsPath(str(fields.get("core:dataset") or "")).name or None,
        headers=_headers(captures, _count(fields, "core:offset", name), name),
        trailing_bytes=_count(fields, "core:trailing_bytes", name),
        antennas=antennas,
    )


def _complex_channels(fields: dict[str, Any], name: str) -> tuple[str | None, int]:
    """Two real channels are I and Q, as converters from WAV write them."""
    datatype = str(fields.get("core:datatype") or "").strip().lower()
    channels = max(_count(fields, "core:num_channels", name), 1)
    if not datatype.startswith("r"):
        antennas = channels
    elif channels % 2:
        antennas = 1
    else:
        datatype, antennas = f"c{datatype[1:]}", channels // 2
    if antennas > MAX_ANTENNAS:
        raise TooManyChannelsError(
            f"{name} is multi-channel ({channels} channels); give from 1 to {MAX_ANTENNAS} "
            "channels of complex I/Q samples, one an antenna"
        )
    return datatype or None, antennas


def _headers(captures: list[dict[str, Any]], offset: int, name: str) -> tuple[tuple[int, int], ...]:
    """Some writers count a segment's start from `offset`, and some from the file's own start."""
    if not any(capture.get("core:header_bytes") for capture in captures):
        return ()
    starts = [_count(capture, "core:sample_start", name) for capture in captures]
    origin = offset if min(starts) >= offset else 0
    sizes = [_count(capture, "core:header_bytes", name) for capture in captures]
    return tuple(sorted((start - origin, size) for start, size in zip(starts, sizes, strict=True)))


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _count(fields: dict[str, Any], key: str, name: str) -> int:
    number = _number(value := fields.get(key) or 0)
    if not (number >= 0 and number.is_integer()):
        raise InputError(
            f"{name}: {key} must be a whole number, not {str(value)[:40]!r}; correct it"
        )
    return int(number)
