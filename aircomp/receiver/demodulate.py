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
    """A frame in the frequency domain, scaled to a peak amplitude of one."""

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


def demodulate(
    detections: Iterable[Detection],
    shape: FrameShape,
    clock_per_offset: float = 0.0,
    simd: int = FASTEST,
) -> Iterator[Spectra]:
    """`clock_per_offset` is the sample rate over the carrier frequency."""
    starts, places = window_starts(shape), shape.grid.places
    for detection in detections:
        training = np.empty((shape.slots, TRAINING_WINDOWS, ofdm.USED), np.complex64)
        pilots = np.empty((shape.symbols, PILOTS), np.complex64)
        data = np.empty(shape.symbols * DATA, np.complex64)
        powers = np.empty(shape.symbols, np.float32)
        samples, tone_power = without_tones(detection.samples, _TONE_BLOCK, simd)
        found, rough = np.empty(4), detection.rough_offset
        search = (0.0, math.inf) if rough is None else (rough, _SMALLEST_OFFSET)
        outputs = training, pilots, data, powers, found
        dsp.demodulate(simd, samples, starts, *places, *search, clock_per_offset, *outputs)
        peak, saturated, offset, clock_offset = found.tolist()
        yield Spectra(
            detection.start,
            detection.truncated,
            training,
            pilots,
            data,
            powers,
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
