"""How a response may change over a frame, and how fast an estimated one does.

A moving response is a sum of a few shapes in time, each times a few shapes in frequency. The fit
is their minimum mean square error estimate, under whichever speed and delay profile explain the
measurements best. A still channel is the slowest speed, so motion is only fitted where it shows.
"""

import math
from functools import lru_cache

import numpy as np

from aircomp.phy.uplink import FrameShape
from aircomp.receiver.estimate.channel_model import KNOT_STEP
from aircomp.receiver.estimate.still import training_of
from aircomp.support.arrays import Complex, Doubles, Longs

# The largest Doppler shift, in cycles a frame. One is 244 Hz at 513 symbols and 10 MS/s.
SPEEDS = (0, 0.02, 0.04, 0.08, 0.15, 0.3, 0.5, 0.8, 1.2, 1.7, 2.3, 3, 4, 5.5)
_WEAKEST_MODE = 5e-5  # of the channel's power
# Of the change that paths from all sides make, this much is left once a common turn is taken out.
_SHARE_SEEN = 0.6


@lru_cache(maxsize=16)
def knot_times(shape: FrameShape) -> Doubles:
    return np.asarray(np.arange(0, shape.symbols + 1, KNOT_STEP) - (shape.symbols - 1) / 2)


@lru_cache(maxsize=16)
def time_modes(shape: FrameShape) -> tuple[Doubles, Longs]:
    """(mode, time) at the knots and then each slot's training, and each speed's first mode."""
    times = np.concatenate([knot_times(shape), training_of(shape)[0].mean(axis=1)])
    lags, banks = np.subtract.outer(times, times) / shape.symbols, []
    for speed in SPEEDS:
        strengths, vectors = np.linalg.eigh(np.sinc(2 * speed * lags))
        (kept,) = (strengths > _WEAKEST_MODE * len(times)).nonzero()
        banks.append((vectors[:, kept] * np.sqrt(strengths[kept])).T[::-1])
    return np.ascontiguousarray(np.concatenate(banks)), np.cumsum([0, *map(len, banks)])


def mean_turn(response: Complex) -> Doubles:
    """(device): how fast its response turns as a whole, in radians a symbol."""
    return np.asarray(
        np.angle(np.vecdot(response[:, :-1], response[:, 1:]).sum(axis=1)) / KNOT_STEP
    )


def doppler_of(response: Complex) -> float:
    """About the largest Doppler shift in cycles a symbol, of all devices together.

    A common turn does not count, since an oscillator gives one too.
    """
    if response.shape[1] == 1:
        return 0.0
    gains = response.astype(np.complex128)
    powers, alike = np.vecdot(gains, gains).real, np.abs(np.vecdot(gains[:, :-1], gains[:, 1:]))
    change = np.mean(powers[:, :-1] + powers[:, 1:] - 2 * alike) / (powers.mean() + 1e-30)
    return math.sqrt(2 * max(change, 0) / _SHARE_SEEN) / (math.tau * KNOT_STEP)
