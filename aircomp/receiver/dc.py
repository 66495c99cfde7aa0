"""Stage 1: remove each antenna's DC offset, and blank samples that are not numbers."""

from collections.abc import Iterable, Iterator

import numpy as np
from msgspec import Struct

from aircomp._ext import dsp
from aircomp._ext.simd import FASTEST
from aircomp.phy.stream import Stream
from aircomp.radio.interface import Block
from aircomp.support.arrays import Complex

# Blocks lie on a fixed grid, so that the result does not depend on how samples were chunked.
# Two fit between frames, so no block holds both the end of a burst and the start of a frame.
BLOCK = 80
MEMORY = 0.99  # of the weight, from block to block


class CleanSamples(Struct, frozen=True):
    """The next part of the stream, from tick `start` to `end`: finite and free of DC."""

    start: int
    end: int
    recent: Complex
    """Those samples, after the ones before them; or after silence, where the stream has a gap."""
    blanked: int
    is_first: bool = False
    """Whether it begins anew, after a gap or with other antennas."""


def remove_dc(
    blocks: Iterable[Block], history: int = 0, simd: int = FASTEST
) -> Iterator[CleanSamples]:
    """Subtracts a running mean of the blocks' means, weighted by their inverse variance.

    Each record repeats the `history` samples before its own, so no later stage has to copy any.
    """
    run = None
    for block in blocks:
        samples = block.samples
        antennas, count = samples.shape[:-1], samples.shape[-1]
        if not run or block.start != run.expected or antennas != run.antennas:
            if run:
                yield from run.finish()
            run = _UnbrokenRun(block.start, antennas, history, simd)
        run.expected += count
        if whole := (run.left_over.shape[-1] + count) // BLOCK * BLOCK:
            is_usable = samples.strides[-1] == samples.itemsize and samples.flags.aligned
            yield run.clean(samples if is_usable else np.array(samples, order="C"), whole)
        else:
            run.left_over = np.concatenate([run.left_over, samples], axis=-1).copy()
    if run:
        yield from run.finish()


class _UnbrokenRun:
    def __init__(self, first: int, antennas: tuple[int, ...], history: int, simd: int) -> None:
        self.expected, self.antennas = first, antennas
        self.left_over: Complex = np.empty((*antennas, 0), np.complex64)
        self._first, self._history, self._simd = first, history, simd
        self._stream = Stream(-history, antennas)
        self._states = np.zeros((*antennas, 3))

    def clean(self, samples: Complex, count: int) -> CleanSamples:
        """The first `count` of what was left over and `samples`."""
        stream, head, states, simd = self._stream, self.left_over, self._states, self._simd
        oldest = stream.end - self._history
        room = stream.grow(count, oldest)
        if self.antennas:
            each = zip(head, samples, states, room, strict=True)
            blanked = max(dsp.remove_dc(simd, h, s, MEMORY, state, r) for h, s, state, r in each)
        else:
            blanked = dsp.remove_dc(simd, head, samples, MEMORY, states, room)
        self.left_over = samples[..., count - head.shape[-1] :].copy()  # a reader may reuse it
        end = self._first + stream.end
        return CleanSamples(
            end - count, end, stream.since(oldest), int(blanked), stream.end == count
        )

    def finish(self) -> Iterator[CleanSamples]:
        if count := self.left_over.shape[-1]:
            yield self.clean(self.left_over[..., :0], count)
