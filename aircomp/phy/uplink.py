"""The uplink frame: each slot's training fields, and then the data symbols."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache

import numpy as np

from aircomp._ext import dsp
from aircomp._ext.simd import FASTEST
from aircomp.payload.layout import Layout
from aircomp.phy import ofdm
from aircomp.phy.grid import COVERS, Grid
from aircomp.profile.schema import LAYERS
from aircomp.support.arrays import Bits, Complex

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
    repeat: int = 0
    """Which of version 2's phase covers it has."""

    def __hash__(self) -> int:
        """Each stage looks its tables up by this, for every frame."""
        return self.symbols << 3 | self.slots

    def repeated(self, repeat: int) -> "FrameShape":
        return frame_shape(
            self.slots, self.symbols, self.version, self.modulation, self.rate, repeat
        )

    @cached_property
    def covers(self) -> int:
        return COVERS if self.version > 1 else 1

    @cached_property
    def preamble_samples(self) -> int:
        return SLOT_SAMPLES * self.slots

    @cached_property
    def samples(self) -> int:
        return self.preamble_samples + ofdm.SYMBOL_SAMPLES * self.symbols

    @cached_property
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
    def grid(self) -> Grid:
        return Grid(self.version, self.slots, self.symbols, self.layers, self.repeat)


def frame_shape(
    slots: int,
    symbols: int,
    version: int = 1,
    modulation: str = "bpsk",
    rate: str = "1/2",
    repeat: int = 0,
) -> FrameShape:
    """A shared instance, so that its tables are built once."""
    return _shared(slots, symbols, version, modulation, rate, repeat)


_shared = lru_cache(maxsize=32)(FrameShape)


def modulate(coded_bits: Bits, slot: int, shape: FrameShape, delay: float = 0.0) -> Complex:
    """What the device in `slot` sends for a frame's coded bits: unit power while it is on.

    `delay` is a fraction of a sample by which every symbol is shifted within its prefix.
    """
    training, gains = _training_and_gains(slot, delay)
    frame = np.empty(shape.samples, np.complex64)
    frame[: shape.preamble_samples] = 0
    frame[slot * SLOT_SAMPLES :][:SLOT_SAMPLES] = training
    grid, data = shape.grid, frame[shape.preamble_samples :]
    bits = np.ascontiguousarray(coded_bits, np.uint8).reshape(-1, *grid.layer_gains.shape)
    sender = slot, shape.slots, grid.cover[slot]
    dsp.modulate_symbols(FASTEST, bits, *sender, grid.layer_gains, *grid.places, gains, data)
    return frame


@lru_cache(maxsize=16)
def _training_and_gains(slot: int, delay: float) -> tuple[Complex, Complex]:
    shift = np.exp(-2j * np.pi * delay * ofdm.USED_CARRIERS / ofdm.FFT_SIZE)
    short, long = ofdm.to_time(np.stack([ofdm.SHORT_TRAINING, LONG_TRAINING[slot]]) * shift)
    half = ofdm.FFT_SIZE // 2
    training = np.concatenate([short, short, short[:half], long[half:], long, long], dtype="F")
    return training, (shift * np.sqrt(ofdm.FFT_SIZE / ofdm.USED)).astype(np.complex64)
