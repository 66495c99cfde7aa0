"""Stage 1: remove each antenna's DC offset, and blank samples that are not numbers."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
from msgspec import Struct

from aircomp._ext import dsp
from aircomp._ext.simd import FASTEST
from aircomp.phy.stream import Stream, by_antenna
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


def remove_dc(
    blocks: Iterable[Block], history: int = 0, simd: int = FASTEST
) -> Iterator[CleanSamples]:
    """Subtracts a running mean of the blocks' means, weighted by their inverse variance.

    Each record repeats the `history` samples before its own, so no later stage has to copy any.
    """
    run = None
    for block in blocks:
        samples = block.samples
        if not run or block.start != run.expected or samples.shape[:-1] != run.antennas:
            if run:
                yield from run.finish()
            run = _UnbrokenRun(block.start, samples.shape[:-1], history, simd)
        run.expected += samples.shape[-1]
        if whole := (run.left_over.shape[-1] + samples.shape[-1]) // BLOCK * BLOCK:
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
        self._states = [np.zeros(3) for _ in by_antenna(self.left_over)]

    def clean(self, samples: Complex, count: int) -> CleanSamples:
        """The first `count` of what was left over and `samples`."""
        stream, used, blanked = self._stream, count - self.left_over.shape[-1], 0.0
        oldest = stream.end - self._history
        parts = map(by_antenna, (self.left_over, samples, stream.grow(count, oldest)))
        for head, rest, room, state in zip(*parts, self._states, strict=True):
            blanked += dsp.remove_dc(self._simd, head, rest, MEMORY, state, room)
        self.left_over = samples[..., used:].copy()  # a reader may reuse its buffer
        end = self._first + stream.end
        per_antenna = math.ceil(blanked / len(self._states))
        return CleanSamples(end - count, end, stream.since(oldest), per_antenna)

    def finish(self) -> Iterator[CleanSamples]:
        if count := self.left_over.shape[-1]:
            yield self.clean(self.left_over[..., :0], count)
