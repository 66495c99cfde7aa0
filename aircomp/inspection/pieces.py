"""The part of a recording that is worth a close look, and the formats that its bytes suit."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from aircomp.recordings.blobs import DAMAGE, OverLimitError
from aircomp.recordings.recorded import Recorded
from aircomp.recordings.sample_formats import parse_format
from aircomp.recordings.source import Source
from aircomp.support.arrays import Complex, samples_shape

PIECE_SAMPLES, SCANNED_SAMPLES = 2**21, 2**26
REMEMBERED_BYTES = 2**24

_STEP = 4096
_JUDGED_BYTES, _MOST_SILENT_BYTES = 48 * 2**10, 2**28
_FORMATS = (
    *("cf32", "ci16", "ci8", "cu8", "cf64", "ci32", "cu16", "cf16", "ci24", "cu32"),
    *("cf32_be", "ci16_be", "cf64_be", "ci32_be", "cu16_be"),
)


class Piece(NamedTuple):
    start: int
    samples: Complex


def remembered(source: Source) -> tuple[Source, Source]:
    """The source to read, and one that gives the same again. Of a pipe that is only the start."""
    if not source.is_pipe:
        return source, source
    kept: list[bytes] = []

    def blocks(sample_bytes: int) -> Iterator[bytes]:
        room = REMEMBERED_BYTES
        for block in source.blocks(sample_bytes):
            if block and room > 0:
                kept.append(block)
                room -= len(block)
            yield block

    return replace(source, blocks=blocks), replace(
        source, blocks=lambda _: iter(kept), is_pipe=False
    )


def first_loud_piece(recorded: Recorded, go_on: Callable[[], bool]) -> Piece:
    """From just before the power first rises, or from the start if it never does."""
    powers, held, scanned = [np.zeros(0)], np.zeros(0), 0
    for chunk in recorded:
        with np.errstate(over="ignore", invalid="ignore"):
            sizes = np.nan_to_num(np.abs(np.atleast_2d(chunk)), posinf=0).sum(axis=0, dtype=float)
        held = np.concatenate([held, sizes])
        whole = len(held) - len(held) % _STEP
        powers.append(held[:whole].reshape(-1, _STEP).mean(axis=1))
        held = held[whole:]
        if (scanned := scanned + len(sizes)) >= SCANNED_SAMPLES or not go_on():
            break
    start = 0
    if scanned > PIECE_SAMPLES:
        levels = np.concatenate(powers)
        levels = np.minimum(levels[1:], levels[:-1])  # a click is no signal
        floor = np.quantile(levels, 0.1)
        threshold = min((floor + levels.max()) / 2, 2 * floor)
        start = max(int(np.argmax(levels > threshold)) - 2, 0) * _STEP
        start *= start > PIECE_SAMPLES // 4
    return Piece(start, _cut_out(recorded, start))


def _cut_out(recorded: Recorded, start: int) -> Complex:
    parts, position = [np.empty(samples_shape(recorded.antennas, 0), np.complex64)], 0
    for chunk in recorded:
        if position + chunk.shape[-1] > start:
            parts.append(chunk[..., max(start - position, 0) :])
        if (position := position + chunk.shape[-1]) >= start + PIECE_SAMPLES:
            break
    return np.concatenate(parts, axis=-1)[..., :PIECE_SAMPLES]


def likely_formats(source: Source) -> list[str]:
    """The likeliest first: the one under which the bytes look least random."""
    raw = _first_bytes_of_signal(source)
    return sorted(_FORMATS, key=lambda name: _bits_a_byte(raw, name)) if raw else [*_FORMATS]


def _first_bytes_of_signal(source: Source) -> bytes:
    """They begin with a sample in any format."""
    held, passed = b"", 0
    try:
        for block in source.blocks(8):
            held += block
            silent = len(held) - len(held.lstrip(b"\0"))
            held, passed = held[silent - silent % 48 :], passed + len(block)
            if len(held) >= _JUDGED_BYTES or passed > _MOST_SILENT_BYTES:
                break
    except (*DAMAGE, OverLimitError):
        pass
    return held[: min(len(held) - len(held) % 48, _JUDGED_BYTES)]


def _bits_a_byte(raw: bytes, name: str) -> float:
    """What it takes to describe them as Gaussian numbers of that format."""
    stored = parse_format(name)
    size = stored.sample_bytes // 2
    with np.errstate(all="ignore"):
        values = stored.decode(raw).astype(complex).view(float)
        steps: np.ndarray | float = 2.0 ** (1 - 8 * size)
        if stored.component.kind == "f":
            exact = np.frombuffer(raw, stored.component)
            steps = np.abs(np.spacing(exact[exact != 0]).astype(float))
        bits = np.log2(1 + 4.13 * values.std() / steps).sum() / np.size(steps)
    return float(np.nan_to_num(bits / size, nan=np.inf))
