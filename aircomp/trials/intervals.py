"""95 % confidence intervals. The frame is the independent trial, never the bit."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv, ndtri, stdtrit

_TAIL = 0.025


class Interval(NamedTuple):
    value: float
    low: float
    high: float


def proportion(hits: float, trials: float) -> Interval:
    """Clopper and Pearson's exact interval."""
    low = betaincinv(hits, trials - hits + 1, _TAIL) if hits > 0 else 0.0
    high = betaincinv(hits + 1, trials - hits, 1 - _TAIL) if hits < trials else 1.0
    return Interval(hits / trials, float(low), float(high))


def clustered_rate(wrong_bits: ArrayLike, bits: int) -> Interval:
    """Korn and Graubard's: the exact interval of as many independent bits as would vary alike."""
    shares = np.asarray(wrong_bits) / bits
    frames, rate = len(shares), float(shares.mean())
    if frames == 1 or rate in (0, 1):
        # Nothing shows how errors cluster, so allow for frames that are wholly wrong.
        return proportion(rate * frames, frames)
    variance = max(float(shares.var(ddof=1)), rate * (1 - rate) / bits) / frames
    effective = rate * (1 - rate) / variance * (ndtri(_TAIL) / stdtrit(frames - 1, _TAIL)) ** 2
    return proportion(rate * effective, effective)._replace(value=rate)


def ratio(numerators: ArrayLike, denominators: ArrayLike = 1.0) -> Interval:
    """Student's interval for the ratio of two sums over frames; by default, for a mean."""
    above, below = np.broadcast_arrays(np.asarray(numerators, float), denominators)
    if not below.sum():
        return Interval(math.nan, math.nan, math.nan)
    value = float(above.sum() / below.sum())
    if len(above) == 1 or not value:
        return Interval(value, math.nan, math.nan)
    error = np.std(above - value * below, ddof=1) / math.sqrt(len(above)) / below.mean()
    margin = float(error * stdtrit(len(above) - 1, 1 - _TAIL))
    return Interval(value, max(value - margin, 0.0), value + margin)
