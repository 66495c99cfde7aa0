"""The uplink frame of air interface version 1: training, pilots, phase cover and data."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache

import numpy as np

from aircomp._ext import dsp
from aircomp._ext.aligned import aligned_copy
from aircomp._ext.simd import FASTEST
from aircomp.payload.hashing import fmix32
from aircomp.payload.layout import Layout
from aircomp.phy import ofdm
from aircomp.profile.schema import LAYERS
from aircomp.support.arrays import Bits, Complex, Complex128

SLOT_SAMPLES = 320
SHORT_FIELD_SAMPLES = 160
LONG_SYMBOL_START = 192
MIN_GAP_SAMPLES = 160

_ROOTS = np.array([1, 52, 18, 35, 24, 29, 9, 44])[:, None]
_N = ofdm.USED_CARRIERS + 26
LONG_TRAINING = np.exp(-1j * np.pi * _ROOTS * _N * (_N + 1) / 53)
"""(slot, used subcarrier)"""


@dataclass(frozen=True)
class FrameShape:
    """A frame's dimensions, and the tables that follow from them."""

    slots: int
    symbols: int
    version: int = 1
    modulation: str = "bpsk"
    rate: str = "1/2"

    @property
    def preamble_samples(self) -> int:
        return SLOT_SAMPLES * self.slots

    @property
    def samples(self) -> int:
        return self.preamble_samples + ofdm.SYMBOL_SAMPLES * self.symbols

    @property
    def layers(self) -> int:
        """Of one device."""
        return LAYERS[self.modulation]

    @cached_property
    def source_bits(self) -> int:
        """Of one device."""
        return int(ofdm.DATA * self.symbols * self.layers * Fraction(self.rate))

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.version, self.slots, self.source_bits)

    @cached_property
    def data_cover(self) -> Complex:
        """(slot, symbol, data subcarrier)"""
        slots = np.arange(self.slots)[:, None, None]
        return aligned_copy(self._cover(slots, ofdm.DATA_CARRIERS), np.complex64)

    @cached_property
    def pilot_owner(self) -> np.ndarray:
        """(symbol, position): the slot that sends each pilot."""
        return np.add.outer(np.arange(self.symbols), np.arange(ofdm.PILOTS)) % self.slots

    @cached_property
    def pilot_cover(self) -> Complex:
        """(symbol, position): the cover of each pilot's owner."""
        return self._cover(self.pilot_owner, ofdm.PILOT_CARRIERS).astype(np.complex64)

    @cached_property
    def pilots(self) -> Complex:
        """(slot, symbol, position): what each slot sends."""
        is_own = self.pilot_owner == np.arange(self.slots)[:, None, None]
        return np.asarray(np.float32(np.sqrt(self.slots)) * is_own * self.pilot_cover)

    def _cover(self, slot: np.ndarray, carriers: np.ndarray) -> Complex128:
        symbol = np.arange(self.symbols)[:, None]
        turns = (fmix32((slot + 1) * 2**24 + 64 * symbol + carriers + 32) >> 24) / 256
        return np.exp(2j * np.pi * turns)


@lru_cache(maxsize=16)
def frame_shape(
    slots: int, symbols: int, version: int = 1, modulation: str = "bpsk", rate: str = "1/2"
) -> FrameShape:
    """A shared instance, so that its tables are built once."""
    return FrameShape(slots, symbols, version, modulation, rate)


def modulate(coded_bits: Bits, slot: int, shape: FrameShape, delay: float = 0.0) -> Complex:
    """What the device in `slot` sends for a frame's coded bits: unit power while it is on.

    `delay` is a fraction of a sample by which every symbol is shifted within its prefix.
    """
    training, gains = _training_and_gains(slot, delay)
    frame = np.empty(shape.samples, np.complex64)
    frame[: shape.preamble_samples] = 0
    frame[slot * SLOT_SAMPLES :][:SLOT_SAMPLES] = training
    bits, data = np.ascontiguousarray(coded_bits, np.uint8), frame[shape.preamble_samples :]
    bits = bits.reshape(shape.symbols, ofdm.DATA)
    dsp.modulate_symbols(FASTEST, bits, shape.data_cover[slot], shape.pilots[slot], gains, data)
    return frame


@lru_cache(maxsize=16)
def _training_and_gains(slot: int, delay: float) -> tuple[Complex, Complex]:
    shift = np.exp(-2j * np.pi * delay * ofdm.USED_CARRIERS / ofdm.FFT_SIZE)
    short, long = ofdm.to_time(np.stack([ofdm.SHORT_TRAINING, LONG_TRAINING[slot]]) * shift)
    half = ofdm.FFT_SIZE // 2
    training = np.concatenate([short, short, short[:half], long[half:], long, long], dtype="F")
    return training, (shift * np.sqrt(ofdm.FFT_SIZE / ofdm.USED)).astype(np.complex64)
