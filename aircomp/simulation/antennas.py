"""How a receiver's antennas differ, and how far their fading agrees."""

import cmath
import math

import numpy as np

from aircomp.profile.schema import Impairments
from aircomp.support.arrays import Complex128

_CABLE_RADIANS = 2.4  # from one antenna to the next; any angle but zero would do


def antenna_gains(channel: Impairments, antennas: int) -> list[complex]:
    """What each antenna does to all that comes over the air, which leaves out its noise."""
    loss_db = math.inf if channel.weak_antenna_db == "dead" else channel.weak_antenna_db
    weak = 10 ** (-loss_db / 20)
    return [
        cmath.rect(weak if antenna == channel.weak_antenna else 1, _CABLE_RADIANS * antenna)
        for antenna in range(antennas)
    ]


def draw_rayleigh(
    count: int, antennas: int, correlation: float, rng: np.random.Generator
) -> Complex128:
    """(antenna, count): gains with a mean power of two, of which any two rows correlate so."""
    own: Complex128 = rng.standard_normal((antennas, 2 * count)).view(np.complex128)
    if antennas == 1:
        return own
    shared = rng.standard_normal(2 * count).view(np.complex128)
    return np.asarray(math.sqrt(1 - correlation) * own + math.sqrt(correlation) * shared)
