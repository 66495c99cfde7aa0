"""The quick estimate, which takes the channel to be still and the noise to be steady."""

import math
from functools import lru_cache
from typing import Any, cast

import numpy as np
from msgspec.structs import replace

from aircomp._ext import dsp
from aircomp.phy.ofdm import SHORT_TRAINING, SYMBOL_SAMPLES, USED
from aircomp.phy.uplink import LONG_TRAINING, FrameShape
from aircomp.receiver.demodulate import TRAINING_WINDOWS, Spectra, window_starts
from aircomp.receiver.estimate.channel_model import CLOCK_PER_PPM, ChannelModel
from aircomp.receiver.estimate.smoothing import delay_profiles
from aircomp.support.arrays import Complex128, Doubles

WEAKEST_DEVICE = 0.35
"""One under this SNR (-4.5 dB) could never be decoded, so it counts as noise."""
_BURSTY = 1.4  # over five deviations of a Gaussian signal's power, in four symbols
# Slow motion leaves an error that grows with the square of the largest Doppler shift. This is its
# share of the power, extrapolated to one cycle a frame, for paths from all sides.
_ERROR_AT_ONE_CYCLE = 0.8


def estimate_still(
    spectra: Spectra,
    shape: FrameShape,
    wander_step: float,
    simd: int,
    weakest: float = WEAKEST_DEVICE,
) -> tuple[ChannelModel | None, bool]:
    """The model, if a slot is in use, and whether motion or a burst shows that it will not do."""
    count, summary = shape.slots, np.empty(3)
    found = (
        np.empty(count, np.int64),
        np.empty((count, 1, USED), np.complex64),
        np.empty(count),
        np.empty(count),
        np.empty((count, shape.symbols), np.complex64),
        np.empty((count, 2), np.int64),
    )
    heard = spectra.training, spectra.pilots, spectra.powers
    expected = spectra.clock_offset * 1e6 * CLOCK_PER_PPM, wander_step, weakest
    dsp.estimate(simd, *heard, *expected, *_tables(shape), *found, summary)
    noise, moved, burstiness = summary.tolist()
    if unused := found[0].tolist().count(-1):
        found = cast(Any, tuple(array[:-unused] for array in found))
    model = ChannelModel(*found, noise) if unused < count else None
    if model and moved:
        cycles = math.sqrt(moved / model.powers.sum() / _ERROR_AT_ONE_CYCLE)
        model = replace(model, doppler=cycles / shape.symbols)
    return model, bool(moved or burstiness > _BURSTY)


@lru_cache(maxsize=16)
def training_of(shape: FrameShape) -> tuple[Doubles, Complex128]:
    """For each slot, its windows' times, and its short and long symbol."""
    training, data = np.split(window_starts(shape), [TRAINING_WINDOWS * shape.slots])
    times = (training.reshape(shape.slots, -1) - data.mean()) / SYMBOL_SAMPLES
    return times, np.array([(SHORT_TRAINING, long) for long in LONG_TRAINING[: shape.slots]])


@lru_cache(maxsize=16)
def _tables(shape: FrameShape) -> tuple[np.ndarray, ...]:
    grid = shape.grid
    profiles = delay_profiles(shape.symbols, grid.is_spread)
    return (
        grid.pilot_cover,
        grid.pilot_columns if grid.is_spread else grid.pilot_columns[:0],
        *training_of(shape),
        profiles.weights,
        profiles.modes,
        profiles.strengths,
        profiles.bounds,
    )
