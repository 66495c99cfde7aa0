"""Stage 3: from a frame's samples to its subcarriers, without tones or a common offset."""

import math
from collections.abc import Iterable, Iterator
from functools import lru_cache

import numpy as np
from msgspec import Struct

from aircomp._ext import dsp
from aircomp._ext.simd import FASTEST
from aircomp.phy import ofdm
from aircomp.phy.ofdm import DATA, FFT_SIZE, PILOTS
from aircomp.phy.stream import by_antenna
from aircomp.phy.uplink import LONG_SYMBOL_START, SHORT_FIELD_SAMPLES, SLOT_SAMPLES, FrameShape
from aircomp.receiver.detect import Detection
from aircomp.receiver.tones import without_tones
from aircomp.support.arrays import Complex, Floats, Longs

# Windows open this many samples early, inside the prefix, so that paths from 6 samples before
# the detected start to 10 after it cause no interference between symbols.
BACK_OFF = 6

TRAINING_WINDOWS = 4  # for each slot: two of the short field, then the two long symbols

# Cycles a sample (3 kHz at 10 MS/s). Devices differ by as much, so less is left to the pilots.
_SMALLEST_OFFSET = 3e-4
# An unclipped frame has a handful of samples that near its extremes.
_FEWEST_CLIPPED = 40
_TONE_BLOCK = 4096  # a longer one takes less of the signal with the tone, but follows no drift


class Spectra(Struct, frozen=True):
    """One antenna's frame in the frequency domain, scaled to a peak amplitude of one."""

    start: int
    truncated: bool
    training: Complex
    """(slot, window, used subcarrier)"""
    pilots: Complex
    """(symbol, position)"""
    data: Complex
    """(coded bit of a layer)"""
    powers: Floats
    """(symbol): the mean over its used subcarriers."""
    tone_power: float
    """Of the tones that were subtracted, had it been spread over the used subcarriers."""
    peak: float
    """What the samples were divided by."""
    saturated_fraction: float
    offset: float
    """The carrier offset that was removed, in cycles a sample."""
    clock_offset: float
    """What that suggests of the devices' sample clocks; positive if they run fast."""


Antennas = tuple[Spectra, ...]


def demodulate(
    detections: Iterable[Detection],
    shape: FrameShape,
    clock_per_offset: float = 0.0,
    simd: int = FASTEST,
) -> Iterator[Antennas]:
    """`clock_per_offset` is the sample rate over the carrier frequency."""
    for found in detections:
        each = by_antenna(found.samples)
        yield tuple([_spectra_of(own, found, shape, clock_per_offset, simd) for own in each])


def _spectra_of(
    heard: Complex, detection: Detection, shape: FrameShape, clock_per_offset: float, simd: int
) -> Spectra:
    training = np.empty((shape.slots, TRAINING_WINDOWS, ofdm.USED), np.complex64)
    pilots = np.empty((shape.symbols, PILOTS), np.complex64)
    data = np.empty(shape.symbols * DATA, np.complex64)
    powers, found = np.empty(shape.symbols, np.float32), np.empty(4)
    samples, tone_power = without_tones(heard, _TONE_BLOCK, simd, only_if_steady=True)
    rough = detection.rough_offset
    search = (0.0, math.inf) if rough is None else (rough, _SMALLEST_OFFSET)
    where, outputs = (window_starts(shape), *shape.grid.places), (training, pilots, data, powers)
    dsp.demodulate(simd, samples, *where, *search, clock_per_offset, *outputs, found)
    peak, saturated, offset, clock_offset = found.tolist()
    return Spectra(
        detection.start,
        detection.truncated,
        *outputs,
        tone_power / peak**2 * FFT_SIZE / ofdm.USED,
        peak,
        saturated / shape.samples if saturated >= _FEWEST_CLIPPED else 0.0,
        offset,
        clock_offset,
    )


@lru_cache(maxsize=16)
def window_starts(shape: FrameShape) -> Longs:
    """Where each FFT window begins: every slot's training windows, then the data symbols'."""
    short = LONG_SYMBOL_START - SHORT_FIELD_SAMPLES
    in_slot = [short, short + FFT_SIZE, LONG_SYMBOL_START, LONG_SYMBOL_START + FFT_SIZE]
    training = np.add.outer(SLOT_SAMPLES * np.arange(shape.slots), in_slot).reshape(-1)
    data = (
        np.arange(shape.preamble_samples, shape.samples, ofdm.SYMBOL_SAMPLES) + ofdm.CYCLIC_PREFIX
    )
    return np.concatenate([training, data], dtype=np.int64) - BACK_OFF
