"""Joint demapping for the decoders that do not fuse it into their kernel.

A combination is one bit from each user, user u's in bit u.
"""

import math

import numpy as np

from aircomp._ext import dsp
from aircomp._ext.simd import FASTEST
from aircomp.support.arrays import Complex, Doubles, Floats, Ints, Longs

MAX_COST = 40.0
"""In nats. No single observation, however wild, rules a combination out by more."""


def combination_bits(users: int) -> Longs:
    """(combination, user)"""
    return np.arange(2**users)[:, None] >> np.arange(users) & 1


def gives_sum(users: int) -> np.ndarray:
    """(combination, SUM): whether the combination adds up to it."""
    return np.asarray(combination_bits(users).sum(axis=1)[:, None] == np.arange(users + 1))


def squared_distances(symbols: Complex, gains: Complex, n: int) -> Doubles:
    """(bit, combination), added up over the looks. The reference decoders' plain demapper."""
    points = gains.T @ (2.0 * combination_bits(len(gains)).T - 1)
    by_look = (np.abs(symbols[:, None] - points) ** 2).reshape(-1, n, points.shape[1])
    return np.asarray(by_look.sum(axis=0))


def combination_costs(
    symbols: Complex, gains: Complex, noise: float, places: Ints, simd: int = FASTEST
) -> Floats:
    """(bit, combination): negative log likelihood over the best's, of the symbols at `places`."""
    costs = np.empty((len(places), 2 ** len(gains)), np.float32)
    scale = min(1 / math.sqrt(noise), 1e38)
    dsp.combination_costs(simd, symbols, gains, scale, MAX_COST, places, costs)
    return costs
