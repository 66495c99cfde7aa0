"""A window on an endless stream of samples."""

from collections.abc import Iterable

import numpy as np

from aircomp._ext.aligned import aligned_empty
from aircomp.support.arrays import Complex

_LINE_SAMPLES = 8
_GROWTH = 6  # so that copying what is kept costs a fifth of a pass


class Stream:
    """The recent part of the stream. Views of it stay valid, since nothing is overwritten."""

    def __init__(self, start: int, antennas: tuple[int, ...] = ()) -> None:
        """From the negative position `start` up to zero there is silence. `antennas` is the
        samples' shape, less its last axis."""
        self._buffer = np.zeros((*antennas, -start), np.complex64)
        self._buffer_start, self.end = start, 0

    def since(self, position: int) -> Complex:
        return self._buffer[..., position - self._buffer_start : self.end - self._buffer_start]

    def extend(self, samples: Complex, keep_from: int) -> None:
        self.grow(samples.shape[-1], keep_from)[:] = samples

    def grow(self, count: int, keep_from: int) -> Complex:
        """Room for that many more samples, which the caller must fill."""
        filled = self.end - self._buffer_start
        if filled + count > self._buffer.shape[-1]:
            kept = self.since(keep_from)
            # Positions keep their place within a cache line.
            spare = keep_from % _LINE_SAMPLES
            filled, self._buffer_start = spare + kept.shape[-1], keep_from - spare
            lines = (_GROWTH * filled + 2 * count) // _LINE_SAMPLES + 1
            self._buffer = aligned_empty((*kept.shape[:-1], lines * _LINE_SAMPLES), np.complex64)
            self._buffer[..., spare:filled] = kept
        self.end += count
        return self._buffer[..., filled : filled + count]


def by_antenna(samples: Complex) -> Iterable[Complex]:
    """One antenna's samples have one axis, and those of several are (antenna, sample)."""
    return (samples,) if samples.ndim == 1 else samples
