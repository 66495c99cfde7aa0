"""The sum checks, as tables of weights: a frame passes if each gives a total of zero."""

from collections import Counter
from functools import lru_cache
from itertools import combinations, product

import numpy as np
from numpy.typing import NDArray

from aircomp._ext import dsp
from aircomp._ext.simd import FASTEST
from aircomp.payload.hashing import fmix32
from aircomp.support.arrays import Bits

MODULUS = 2**32 - 5
FIELD_BITS = 32
# A primitive root. A small one would let a few neighbouring errors cancel: (x - 2)(x - 4) for 2.
GENERATOR = 0x9E3779B9

Weights = NDArray[np.uint32]
_Flips = tuple[tuple[int, int], ...]
"""Wrong bits of one device: each one's position, and 1 or -1 for too high or too low."""

_OF_FIELD = np.array([MODULUS - 2**power for power in reversed(range(FIELD_BITS))], np.uint32)


def imbalance(weights: Weights, bits: Bits) -> int:
    """The check value of the bits, less the check field that follows them."""
    return int(dsp.weighted_sum(FASTEST, weights, bits)) % MODULUS


@lru_cache(maxsize=16)
def hashed_weights(content_bits: int) -> tuple[Weights, ...]:
    """Version 1's single check."""
    return (np.concatenate([fmix32(np.arange(1, content_bits + 1)), _OF_FIELD]),)


@lru_cache(maxsize=16)
def power_weights(content_bits: int) -> tuple[Weights, ...]:
    """Version 2's two checks. Any two bits' weights are independent, as in a Reed-Solomon code."""
    powers = np.array([GENERATOR], np.uint64)
    while len(powers) < content_bits:
        powers = np.concatenate([powers, powers * powers[-1] % MODULUS])
    powers = powers[:content_bits]
    first, second = powers.astype(np.uint32), (powers * powers % MODULUS).astype(np.uint32)
    return (
        np.concatenate([first, _OF_FIELD]),
        np.concatenate([second, np.zeros_like(_OF_FIELD), _OF_FIELD]),
    )


def shows_doubling_error(weights: Weights, device_bits: Bits) -> bool:
    """Whether wrong bits at x, 2x, 4x... explain every device's imbalance, and no swap does.

    fmix32(2x) is often 2 fmix32(x), so such errors can cancel in the SUM's check.
    """
    imbalances = [imbalance(weights, bits) for bits in device_bits]
    if not any(imbalances):
        return False
    content = weights[:-FIELD_BITS]
    suspects = [signed for own in imbalances if own for signed in (own, MODULUS - own)]
    positions = {
        relative
        for position in np.flatnonzero(np.isin(content, suspects)).tolist()
        for relative in _doublings(position, len(content))
    }
    explanations = [
        _explanations(own, bits, positions, content)
        for own, bits in zip(imbalances, device_bits, strict=True)
        if own
    ]
    return all(explanations) and not any(map(_leaves_the_sum, product(*explanations)))


def _doublings(position: int, end: int) -> list[int]:
    """The positions whose numbers, counted from 1, differ from this one's by powers of two."""
    number = position + 1
    odd = number // (number & -number)
    return [(odd << shift) - 1 for shift in range((end // odd).bit_length())]


def _explanations(own: int, bits: Bits, positions: set[int], weights: Weights) -> list[_Flips]:
    """The errors in one or two of `positions` that would give these bits the imbalance `own`."""
    flips = [(position, 1 if bits[position] else -1) for position in positions]
    return [
        chosen
        for count in (1, 2)
        for chosen in combinations(flips, count)
        if sum(sign * int(weights[position]) for position, sign in chosen) % MODULUS == own
    ]


def _leaves_the_sum(of_devices: tuple[_Flips, ...]) -> bool:
    change: Counter[int] = Counter()
    for flips in of_devices:
        change.update(dict(flips))
    return not any(change.values())
