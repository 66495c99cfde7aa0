"""Whether two sums for one place in a round can have come from the same vectors.

A device that repeats a frame may round it anew, which moves each level by at most one and favours
neither direction. A device that is in only one of the two sums may have sent anything.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aircomp.payload.quantizer import zero_level
from aircomp.support.arrays import Doubles, Ints

# A true repeat breaks a limit of rounding with a chance of about exp(-this).
_RARITY = 20.0
# In standard errors.
_LIKELY = 3.0
_SIGNIFICANT = 4.0
_CERTAIN = math.sqrt(2 * _RARITY)
# Values far below one step, rounded anew, look like another vector. Of the two mistakes, splitting
# a round is the harmless one, so a repeat is expected to have this much in common regardless.
_LEAST_SHARE = 0.25


class Sums(NamedTuple):
    slots: tuple[int, ...]
    levels: Ints


@dataclass(frozen=True)
class Likeness:
    """The covariance of two sums, in standard errors. That of several frames adds up."""

    seen: float = 0.0
    expected: float = 0.0
    """If the devices that are in both sums sent the same values."""
    frames: int = 1
    is_impossible: bool = False

    def __add__(self, other: "Likeness") -> "Likeness":
        return Likeness(
            self.seen + other.seen,
            self.expected + other.expected,
            self.frames + other.frames,
            self.is_impossible or other.is_impossible,
        )

    @property
    def is_related(self) -> bool:
        return not self.is_impossible and self.seen > _SIGNIFICANT * math.sqrt(self.frames)

    @property
    def is_suspicious(self) -> bool:
        """Nearer to unrelated vectors than to a repeat, if only by chance."""
        return self.expected > 0 and self.seen < self.expected / 2 and not self.is_related

    @property
    def is_unrelated(self) -> bool:
        shortfall = (self.expected - self.seen) / math.sqrt(self.frames)
        return self.is_impossible or (self.is_suspicious and shortfall > _LIKELY)


def likeness(first: Sums, second: Sums, value_bits: int) -> Likeness:
    if first.slots == second.slots and np.array_equal(first.levels, second.levels):
        # Any two vectors may have a stretch of zeros in common.
        return Likeness(seen=math.inf if np.ptp(first.levels) else 0.0)
    fewer, more = sorted((first, second), key=lambda sums: len(sums.slots))
    shared = len(set(fewer.slots) & set(more.slots))
    if not shared:
        return Likeness()
    zero, unshared = zero_level(value_bits), len(fewer.slots) + len(more.slots) - 2 * shared
    a, b = (sums.levels.astype(np.float64) - zero * len(sums.slots) for sums in (fewer, more))
    if _exceeds_rounding(a - b, shared, leeway=zero * unshared):
        return Likeness(is_impossible=True)

    (sure_a, likely_a), (sure_b, likely_b) = _signal(a, fewer), _signal(b, more)
    a, b = a - a.mean(), b - b.mean()
    products = a * b
    error = math.sqrt(max(_energy(products), _energy(a) * _energy(b) / len(a), 1.0))
    seen = float(products.sum()) / error
    if shared == len(fewer.slots):
        is_impossible = not unshared and seen < min(sure_a, sure_b) / error - _CERTAIN
        return Likeness(seen, likely_a / error, is_impossible=is_impossible)
    # Nothing says how much is the shared devices'. A few large values may all be the others'.
    even_share = shared * min(likely_a / len(fewer.slots), likely_b / len(more.slots))
    large_values = min(_energy(x) ** 2 / max(_energy(x * x), 1.0) for x in (a, b))
    return Likeness(seen, min(even_share / error, large_values))


def _exceeds_rounding(difference: Doubles, devices: int, leeway: float) -> bool:
    """Whether it is too large in one value, in its mean or in its energy.

    `devices` may have rounded anew, and the others account for up to `leeway` in each value.
    """
    count, variance = len(difference), devices / 2
    excess = np.maximum(np.abs(difference) - leeway, 0)
    spread = count * variance if leeway else min(count * variance, _energy(difference))
    return bool(
        excess.max() > devices
        or abs(difference.sum()) > count * leeway + _CERTAIN * math.sqrt(spread)
        or _energy(excess) > variance * (count + 2 * math.sqrt(count * _RARITY) + 2 * _RARITY)
    )


def _signal(steps: Doubles, sums: Sums) -> tuple[float, float]:
    """The energy about the mean that outlasts rounding anew: for sure, and as far as is assumed."""
    count, devices, mean = len(steps), len(sums.slots), float(steps.mean())
    energy = _energy(steps - mean)
    if abs(mean) * count > _SIGNIFICANT * math.sqrt(energy):
        # These may be constants between two levels, which vary by rounding alone.
        sure = max(energy - count * devices / 4, 0.0)
        return sure, sure
    # A value that lies a share p of a step from zero is rounded with a variance of p(1 - p).
    share = min(energy / (count * devices), 0.5)
    sure = max(energy - count * devices * share * (1 - share), 0.0)
    return sure, max(sure, _LEAST_SHARE * energy)


def _energy(values: Doubles) -> float:
    return float(np.square(values).sum())
