"""An oscillator offset for a radio that has no baseband stage to take it out again.

The hardware is tuned beside the channel and runs fast enough to cover it. This shifts the channel
back to the centre and brings it to the profile's rate, and does the reverse for a burst.
"""

import math

import numpy as np

from aircomp.phy import ofdm
from aircomp.radio.interface import READ_SAMPLES, Block
from aircomp.support.arrays import Complex, Floats
from aircomp.support.jit import brief_kernel

_HALF_WIDTH = (ofdm.USED + 1) / 2 / ofdm.FFT_SIZE  # of the signal, as a share of the rate
# The filter's length at the profile's rate. With this window, aliases of the signal are 60 dB down.
_SPAN, _KAISER_BETA = 24, 6.0


def band_needed_hz(offset_hz: float, rate: float) -> float:
    """How wide a band around an oscillator that far away takes in the whole signal."""
    return 2 * (abs(offset_hz) + _HALF_WIDTH * rate)


class SoftwareOffset:
    """With an offset of zero it changes nothing."""

    def __init__(self, offset_hz: float, rate: float) -> None:
        self.offset_hz = round(offset_hz)
        self.factor = math.ceil(band_needed_hz(self.offset_hz, rate) / rate)
        """The hardware's samples for each of the profile's."""
        self.hardware_rate = self.factor * rate
        times = np.arange(_SPAN * self.factor) / self.factor - _SPAN / 2
        taps = np.sinc(times) * np.kaiser(len(times) + 1, _KAISER_BETA)[:-1]
        self._phases = taps.reshape(_SPAN, self.factor).T.astype(np.float32)
        self._turns: Complex = np.zeros(0, np.complex64)
        self._dc: Complex = np.zeros(1, np.complex64)
        self._unfiltered: Block | None = None
        if self.factor > 1:
            self._faster(Block(0, np.zeros(1, np.complex64)))  # loads the kernel

    def from_hardware(self, block: Block) -> Block | None:
        """None while the filter fills."""
        if not self.offset_hz:
            return block
        # Once shifted, the oscillator's leakage would be a tone that nothing later removes.
        mean = block.samples.mean(axis=-1, keepdims=True)
        if np.isfinite(mean).all():
            self._dc = self._dc + min(block.length / READ_SAMPLES, 1) * (mean - self._dc)
        kept = self._unfiltered
        if kept is None or kept.end != block.start:
            kept = Block(block.start, block.samples[..., :0])
        shifted = Block(kept.start, np.concatenate([kept.samples, block.samples], axis=-1))
        fresh = shifted.since(block.start).samples
        fresh -= self._dc
        self._turn(block.start, fresh)
        return shifted if self.factor == 1 else self._slower(shifted)

    def to_hardware(self, burst: Block) -> Block:
        if not self.offset_hz:
            return burst
        burst = burst if self.factor == 1 else self._faster(burst)
        samples = burst.samples.conj()  # turning the conjugate turns the burst the other way
        self._turn(burst.start, samples)
        samples = samples.conj()
        np.clip(samples.view(np.float32), -1, 1, out=samples.view(np.float32))
        return Block(burst.start, samples)

    def _turn(self, start: int, samples: Complex) -> None:
        """In place, since fresh memory costs more than the arithmetic."""
        count, rate = samples.shape[-1], round(self.hardware_rate)
        if len(self._turns) < count:
            cycles = np.arange(count) * self.offset_hz / rate
            self._turns = np.exp(2j * np.pi * cycles).astype(np.complex64)
        first = start * self.offset_hz % rate / rate  # in integers, as ticks are huge
        samples *= self._turns[:count]
        samples *= np.complex64(np.exp(2j * np.pi * first))

    def _slower(self, block: Block) -> Block | None:
        first = -(-block.start // self.factor)
        samples = block.since(first * self.factor).samples
        count = samples.shape[-1] // self.factor - _SPAN + 1
        if count <= 0:
            self._unfiltered = block
            return None
        slower = np.zeros((*samples.shape[:-1], count), np.complex64)
        for antenna, total in zip(np.atleast_2d(samples), np.atleast_2d(slower), strict=True):
            for phase, taps in enumerate(self._phases):
                _filter(antenna[phase :: self.factor], taps / np.float32(self.factor), total)
        self._unfiltered = Block(
            (first + count) * self.factor, samples[..., count * self.factor :].copy()
        )
        return Block(first + _SPAN // 2, slower)

    def _faster(self, burst: Block) -> Block:
        padded = np.pad(burst.samples, (_SPAN // 2 - 1, _SPAN // 2))
        phases = np.zeros((self.factor, len(burst.samples)), np.complex64)
        for taps, phase in zip(self._phases, phases, strict=True):
            _filter(padded, taps[::-1], phase)
        return Block(burst.start * self.factor, phases.T.ravel())


def _filter(samples: Complex, taps: Floats, total: Complex) -> None:
    rails = np.ascontiguousarray(samples).view(np.float32)
    _add_filtered(rails, np.ascontiguousarray(taps), total.view(np.float32))


@brief_kernel
def _add_filtered(rails: Floats, taps: Floats, total: Floats) -> None:
    for n in range(len(total)):
        value = total[n]
        for k in range(_SPAN):
            value += taps[k] * rails[n + 2 * k]
        total[n] = value
