"""From samples as they were recorded to samples as the receiver wants them."""

from collections.abc import Iterable, Iterator

import numpy as np

from aircomp.recordings.sample_formats import CHUNK_SAMPLES, to_single_precision
from aircomp.support.arrays import Complex, samples_shape

_DC_SAMPLES = 4 * CHUNK_SAMPLES


def swapped(chunks: Iterable[Complex]) -> Iterator[Complex]:
    """With I and Q exchanged, which mirrors the spectrum."""
    for chunk in chunks:
        exchanged = np.empty(chunk.shape, np.complex64)
        exchanged.real, exchanged.imag = chunk.imag, chunk.real
        yield exchanged


def converted(
    chunks: Iterable[Complex], antennas: int, rate: float, wanted_rate: float, shift: float
) -> Iterator[Complex]:
    """With the spectrum moved up by `shift` hertz, at the wanted rate."""
    if shift:
        chunks = _shifted(to_single_precision(chunks), shift / rate)
    return iter(chunks) if rate == wanted_rate else _resampled(chunks, antennas, rate, wanted_rate)


def converted_piece(piece: Complex, rate: float, wanted_rate: float, shift: float) -> Complex:
    antennas = len(np.atleast_2d(piece))
    return np.concatenate([*converted([piece], antennas, rate, wanted_rate, shift)], axis=-1)


def _shifted(chunks: Iterable[Complex], cycles_a_sample: float) -> Iterator[Complex]:
    """The radio's DC goes first, or it would move into the band as a tone."""
    turns = np.exp(2j * np.pi * cycles_a_sample * np.arange(CHUNK_SAMPLES)).astype(np.complex64)
    phase, seen, dc = 0.0, 0, np.zeros(1, np.complex64)
    for chunk in chunks:
        count = chunk.shape[-1]
        seen = min(seen + count, _DC_SAMPLES)
        with np.errstate(over="ignore", invalid="ignore"):
            step = (chunk - dc).sum(axis=-1, keepdims=True) / max(seen, 1)
            dc = dc + np.nan_to_num(step, nan=0, posinf=0, neginf=0)
            moved = (chunk - dc) * (turns[:count] * np.complex64(np.exp(2j * np.pi * phase)))
        yield moved
        phase = (phase + cycles_a_sample * count) % 1


def _resampled(
    chunks: Iterable[Complex], antennas: int, rate: float, wanted_rate: float
) -> Iterator[Complex]:
    import soxr  # only captures at another rate pay for loading it

    stream = soxr.ResampleStream(rate, wanted_rate, num_channels=2 * antennas)

    def resample(samples: Complex, last: bool) -> Complex:
        rails = np.ascontiguousarray(samples.T).view(np.float32).reshape(-1, 2 * antennas)
        # The filter would smear one NaN over thousands of samples.
        rails = stream.resample_chunk(np.nan_to_num(rails, nan=0, posinf=0, neginf=0), last)
        result = np.ascontiguousarray(rails).view(np.complex64).T
        return np.ascontiguousarray(result).reshape(samples_shape(antennas, len(rails)))

    for chunk in chunks:
        yield resample(chunk, last=False)
    yield resample(np.empty(samples_shape(antennas, 0), np.complex64), last=True)
