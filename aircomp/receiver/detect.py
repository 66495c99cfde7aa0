"""Stage 2: find each frame and cut it out of the stream.

The search goes on inside a frame, so a frame cut short by dropped samples cannot hide the next.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from aircomp.arrays import Complex
from aircomp.phy.ofdm import CYCLIC_PREFIX
from aircomp.phy.uplink import FrameShape
from aircomp.receiver.dc import CleanSamples
from aircomp.receiver.preamble_search import LOOK_AHEAD, TILE, find_peaks


@dataclass(frozen=True)
class Detection:
    start: int
    """Position in the stream; negative if the stream begins inside the preamble."""
    samples: Complex
    truncated: bool
    """Whether the stream ended inside the frame, whose rest is then zeros."""


def detect(blocks: Iterable[CleanSamples], shape: FrameShape) -> Iterator[Detection]:
    search = _Search(shape)
    end = 0
    for block in blocks:
        end += len(block.samples)
        for start, samples in search.advance(block.samples):
            yield Detection(start, samples, truncated=False)
    silence = np.zeros(shape.samples + 2 * (shape.preamble_samples + LOOK_AHEAD), np.complex64)
    for start, samples in search.advance(silence):
        yield Detection(start, samples, truncated=start + shape.samples - CYCLIC_PREFIX > end)


class _Search:
    """Holds the part of the stream that may still belong to a frame."""

    def __init__(self, shape: FrameShape) -> None:
        self._shape = shape
        # Silence before the stream lets a frame whose first slots were missed be found.
        self._searched = -shape.preamble_samples
        self._held_from = self._searched - TILE
        self._held = np.zeros(-self._held_from, np.complex64)
        self._best: tuple[int, float] | None = None
        self._starts: deque[int] = deque()

    def advance(self, samples: Complex) -> Iterator[tuple[int, Complex]]:
        """Take in more samples, and give the frames that they complete."""
        held = np.concatenate([self._held, samples])
        self._search(held[self._searched - self._held_from :])
        end = self._held_from + len(held)
        while self._starts and self._starts[0] + self._shape.samples <= end:
            start = self._starts.popleft()
            yield start, held[start - self._held_from :][: self._shape.samples]

        undecided = self._best[0] if self._best else self._searched
        keep_from = min(self._searched, undecided, *self._starts) - TILE
        keep_from = max(keep_from, self._held_from)
        self._held, self._held_from = held[keep_from - self._held_from :], keep_from

    def _search(self, unsearched: Complex) -> None:
        tiles = (len(unsearched) - self._shape.preamble_samples - LOOK_AHEAD) // TILE
        if tiles <= 0:
            return
        for offset, score in find_peaks(unsearched, tiles, self._shape.slots):
            start = self._searched + offset
            self._confirm_best_before(start)
            if self._best is None or score > self._best[1]:
                self._best = start, score
        self._searched += tiles * TILE
        self._confirm_best_before(self._searched - TILE)

    def _confirm_best_before(self, position: int) -> None:
        """The first peak is often a side lobe; a start is the best one within a preamble."""
        if self._best and position > self._best[0] + self._shape.preamble_samples:
            self._starts.append(self._best[0])
            self._best = None
