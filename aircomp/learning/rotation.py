"""The quantizer behind `rotate`. Its transform is linear, so it commutes with the air's sum.

Values come over their block's scale: the largest RMS that any device has there.
"""

import numpy as np

from aircomp.learning.blocks import Blocks
from aircomp.learning.messages import Rotation
from aircomp.support.arrays import Doubles, Flags, Ints

# The deviations at which to clip, by bits a value: near the least error of four devices' mean.
_CLIPS = {1: 1.5, 2: 1.75, 3: 2.15, 4: 2.55, 6: 3.3, 8: 3.9, 12: 5.0, 16: 6.0}
# An error that is fed back must stay well under the signal, or it would grow from round to round.
_CLIPS_WITH_FEEDBACK = _CLIPS | {1: 0.9, 2: 1.5}
_GAIN_STEPS, _LARGEST_GAIN = 4, 4.0
# Made up from a smaller share of its values, a block would be further off than one left alone.
_LEAST_SHARE = 0.5
_DITHER_BITS = 24


def clip_for(value_bits: int, has_feedback: bool) -> float:
    clips = _CLIPS_WITH_FEEDBACK if has_feedback else _CLIPS
    return float(np.interp(value_bits, list(clips), list(clips.values())))


class RotatedQuantizer:
    """The server and every device make the same one. A device's `place` staggers its dither."""

    def __init__(self, blocks: Blocks, settings: Rotation, value_bits: int) -> None:
        self._blocks, self._places = blocks, len(settings.reports)
        self._top = 2**value_bits - 1
        # No value can exceed the root of its block's size. Where that is near, nothing is clipped.
        bounds = np.sqrt(blocks.sizes)
        self._limit = blocks.spread(np.where(bounds <= 1.4 * settings.clip, bounds, settings.clip))
        # Only the raw stream is the same in every release of NumPy.
        words = np.random.PCG64(settings.seed).random_raw(blocks.length)
        # One pass would leave a sparse block with a few distinct values, which clipping biases.
        self._signs = [np.where(words & np.uint64(bit), np.int8(-1), np.int8(1)) for bit in (1, 2)]
        self._dither = (words >> np.uint64(64 - _DITHER_BITS)).astype(np.int32)

    def levels(self, values: np.ndarray, place: int, *, unbiased: bool) -> Ints:
        rotated = values.astype(np.float64)
        for signs in self._signs:
            rotated = self._blocks.hadamard(rotated * signs)
        if unbiased:
            rotated *= self._gain_against_clipping(rotated)
        steps = (np.clip(rotated / self._limit, -1, 1) + 1) * (self._top / 2)
        return np.asarray(np.floor(steps + self.offset(place) + 0.5), np.int32)

    def offset(self, place: int) -> Doubles:
        """What that device adds before it rounds, in levels: uniform within +-1/2."""
        period = 1 << _DITHER_BITS
        shifted = (self._dither + place * period // self._places) & (period - 1)
        return np.asarray((shifted + 0.5) / period - 0.5)

    def rotated_sum(self, level_sums: np.ndarray, count: np.ndarray | int) -> Doubles:
        """From the levels of `count` devices, less their offsets."""
        return np.asarray((level_sums / (self._top / 2) - count) * self._limit)

    def restore(self, rotated: Doubles, arrived: Flags) -> tuple[Doubles, Flags]:
        """The values, and which of them are known. `rotated` is 0 where nothing arrived.

        A lost rotated value takes the same share from each value of its block, on average.
        """
        share = self._blocks.mean(arrived)
        is_known = share >= _LEAST_SHARE
        gain = self._blocks.spread(is_known / np.maximum(share, _LEAST_SHARE))
        values = rotated * gain
        for signs in reversed(self._signs):
            values = self._blocks.hadamard(values) * signs
        return values, self._blocks.spread(is_known)

    def _gain_against_clipping(self, rotated: Doubles) -> Doubles:
        """Clipping shrinks a block. Newton's method finds the gain that makes up for it."""
        blocks, sizes = self._blocks, np.abs(rotated)
        energies, clipped_energies = sizes * sizes, sizes * self._limit
        wanted, gain = blocks.mean(energies), np.ones(len(blocks.sizes))
        for _ in range(_GAIN_STEPS):
            passes = sizes * blocks.spread(gain) <= self._limit
            slope, fixed = blocks.mean(energies * passes), blocks.mean(clipped_energies * ~passes)
            np.divide(wanted - fixed, slope, out=gain, where=slope > 0)
            np.clip(gain, 1, _LARGEST_GAIN, out=gain)
        return blocks.spread(gain)
