"""Stage 2: find each frame and cut it out of the stream.

The search goes on inside a frame, so a frame cut short by dropped samples cannot hide the next.
"""

from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np
from msgspec import Struct

from aircomp._ext.simd import FASTEST
from aircomp.phy.ofdm import CYCLIC_PREFIX
from aircomp.phy.stream import by_antenna
from aircomp.phy.uplink import FrameShape
from aircomp.receiver.dc import CleanSamples
from aircomp.receiver.detect.preamble_search import LOOK_AROUND, TILE, Peak, find_joint_peaks
from aircomp.receiver.tones import without_tones
from aircomp.support.arrays import Complex

# Tones are found in blocks on a fixed grid, so that the result does not depend on chunking.
_TONE_BLOCK = 1024


class Detection(Struct, frozen=True):
    start: int
    """Position in the stream; negative if the stream begins inside the preamble."""
    samples: Complex
    """(sample), or (antenna, sample)"""
    truncated: bool
    """Whether the stream ended or broke inside the frame, whose rest is then zeros."""
    rough_offset: float | None = None
    """The devices' common carrier offset as the search saw it, in cycles a sample. None leaves
    the frame as it is."""


def history_for(shape: FrameShape) -> int:
    """How far back `detect` looks in each record."""
    return shape.samples + shape.preamble_samples + 4 * LOOK_AROUND + 4 * _TONE_BLOCK


def detect(
    blocks: Iterable[CleanSamples], shape: FrameShape, simd: int = FASTEST
) -> Iterator[Detection]:
    search, last = None, None
    for block in blocks:
        if not (search and last and block.start == last.end and not block.is_first):
            if search and last:
                yield from search.finish(last)
            search = _Search(block.start, shape, simd)
        last = block
        if block.end >= search.due:
            yield from search.advance(block.recent, block.end, block.end)
    if search and last:
        yield from search.finish(last)


class _Search:
    """Of one unbroken run of samples. Positions are ticks."""

    def __init__(self, first: int, shape: FrameShape, simd: int) -> None:
        self._first, self._slots, self._simd = first, shape.slots, simd
        self._preamble, self._length = shape.preamble_samples, shape.samples
        # Starting before the stream finds a frame whose first slots were silent and not recorded.
        self._searched = first - self._preamble
        self._best: Peak | None = None
        self._confirmed: deque[Peak] = deque()
        self.due = first
        """No frame can be whole before this, so there is no need to look."""

    def advance(self, recent: Complex, end: int, heard_until: int) -> Iterator[Detection]:
        """The frames that are whole in `recent`, which reaches to `end`."""
        first, confirmed, length = end - recent.shape[-1], self._confirmed, self._length
        self._search([self._unsearched(own, first, end) for own in by_antenna(recent)])
        while confirmed and confirmed[0].start + length <= end:
            start, _, offset = confirmed.popleft()
            truncated = start + length - CYCLIC_PREFIX > heard_until
            yield Detection(
                start, recent[..., start - first : start - first + length], truncated, offset
            )
        oldest = confirmed[0] if confirmed else self._best
        self.due = (oldest.start if oldest else self._searched) - TILE + length

    def finish(self, last: CleanSamples) -> Iterator[Detection]:
        silence = self._length + 2 * (self._preamble + LOOK_AROUND + _TONE_BLOCK)
        zeros = np.zeros((*last.recent.shape[:-1], silence), np.complex64)
        padded = np.concatenate([last.recent, zeros], axis=-1)
        return self.advance(padded, last.end + silence, last.end)

    def _unsearched(self, recent: Complex, first: int, end: int) -> Complex:
        """Without tones. A block at each end serves only as its neighbour's context."""
        wanted = self._searched - LOOK_AROUND - TILE
        low = wanted - (wanted - self._first) % _TONE_BLOCK - _TONE_BLOCK
        high = end - (end - self._first) % _TONE_BLOCK
        cleaned, _ = without_tones(recent[low - first : high - first], _TONE_BLOCK, self._simd)
        return cleaned[wanted - low : -_TONE_BLOCK]

    def _search(self, unsearched: list[Complex]) -> None:
        """The first peak is often a side lobe; a start is the best one within a preamble."""
        tiles = (len(unsearched[0]) - self._preamble - 2 * LOOK_AROUND) // TILE - 2
        if tiles <= 0:
            return
        best = self._best
        for place, score, offset in find_joint_peaks(unsearched, tiles, self._slots, self._simd):
            start = self._searched + place
            if best and start > best.start + self._preamble:
                self._confirmed.append(best)
                best = None
            if not best or score > best.score:
                best = Peak(start, score, offset)
        self._searched += tiles * TILE
        if best and self._searched - TILE > best.start + self._preamble:
            self._confirmed.append(best)
            best = None
        self._best = best
