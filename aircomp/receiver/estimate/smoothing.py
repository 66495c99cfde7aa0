"""A device's gain on every subcarrier, from noisy measurements of it.

A channel of a few echoes has far fewer unknowns than subcarriers. This is the minimum mean square
error estimate under whichever delay profile, from a bank of them, explains the measurements best.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from aircomp._ext.aligned import aligned_copy
from aircomp.phy import ofdm
from aircomp.phy.ofdm import USED
from aircomp.receiver.demodulate import BACK_OFF
from aircomp.support.arrays import Complex128, Doubles, Floats, Longs

# Exponential profiles, in samples from the detected start: their mean delay and decay constant.
_MEAN_DELAYS = np.arange(-4.0, 4.1, 1.0)
_DECAYS = (0.0, 0.5, 1.2, 2.5)
_WEAKEST_MODE = 2e-4  # of the channel's power
_GROUP = 16  # modes that lie side by side, as wide as the widest vector

# Fixed pilots are tied to the training fields through estimated offsets, so they count for less.
_PILOT_TRUST = 0.25


@dataclass(frozen=True)
class DelayProfiles:
    """Each profile as modes that are orthogonal under the measurements' weights."""

    weights: Doubles
    """(used subcarrier): the energy behind each measurement, in unit-power symbols."""
    modes: Floats
    """(group, subcarrier, real and imaginary, mode): a unit-power channel is their random sum."""
    strengths: Doubles
    """(mode): its weighted energy."""
    bounds: Longs
    """Profile p owns the modes from bounds[p] to bounds[p + 1]."""
    neighbours: Longs
    """(profile, 4): those that are a step earlier, later, narrower and wider; or -1."""


@lru_cache(maxsize=16)
def delay_profiles(symbols: int, pilots_move: bool) -> DelayProfiles:
    weights = 2 + 2 * np.abs(ofdm.SHORT_TRAINING) ** 2
    if pilots_move:
        weights += ofdm.PILOTS * symbols / USED
    else:
        weights[ofdm.PILOT_COLUMNS] += _PILOT_TRUST * symbols
    root = np.sqrt(weights)
    radians = 2 * np.pi * ofdm.USED_CARRIERS / ofdm.FFT_SIZE
    lag = np.subtract.outer(radians, radians)

    def modes_of(correlation: np.ndarray, delays: np.ndarray) -> list[Complex128]:
        strengths, vectors = np.linalg.eigh(root[:, None] * correlation * root)
        modes = (vectors * np.sqrt(np.maximum(strengths, 0))).T / root
        modes = modes[np.mean(np.abs(modes) ** 2, axis=1) > _WEAKEST_MODE]
        return [modes * np.exp(-1j * radians * delay) for delay in delays]

    def spread_evenly(samples: float) -> np.ndarray:
        return np.asarray(np.sinc(lag * samples / (2 * np.pi)))

    profiles = modes_of(spread_evenly(ofdm.CYCLIC_PREFIX), np.array([ofdm.CYCLIC_PREFIX / 2]))
    for decay in _DECAYS:
        correlation = spread_evenly(1.0) / (1 + 1j * lag * decay)
        profiles += modes_of(correlation, BACK_OFF + _MEAN_DELAYS - decay)

    modes = np.concatenate(profiles)
    groups = np.pad(modes, ((0, -len(modes) % _GROUP), (0, 0))).reshape(-1, _GROUP, USED)
    planar = aligned_copy(np.stack([groups.real, groups.imag]).transpose(1, 3, 0, 2), "f4")
    strengths = (np.abs(modes) ** 2 * weights).sum(axis=1)
    bounds = np.cumsum([0, *map(len, profiles)])
    return DelayProfiles(weights, planar, strengths, bounds, _neighbours())


def _neighbours() -> Longs:
    """Profile 0 fills the whole prefix, and so is wider than any other."""
    numbers = 1 + np.arange(len(_DECAYS) * len(_MEAN_DELAYS)).reshape(len(_DECAYS), -1)
    around = np.pad(numbers, 1, constant_values=((-1, 0), (-1, -1)))
    steps = around[1:-1, :-2], around[1:-1, 2:], around[:-2, 1:-1], around[2:, 1:-1]
    of_widest = [-1, -1, numbers[-1, len(_MEAN_DELAYS) // 2], -1]
    return np.vstack([of_widest, np.stack(steps, axis=-1).reshape(-1, len(steps))])
