"""Scores possible frame starts, in tiles of 16.

Correlating every start with every slot's long symbols would cost as much as decoding. So a cheap
gate first asks where 144 samples repeat every 16, as a short training field does, and a slot is
correlated only where its field would pass. The gate lets some noise through on purpose: the
correlation decides. Both measure the share of the energy that is signal, so the amplitude scale
does not matter. The weakest decodable device has a share of about 0.37.

A receiver whose oscillator is far from the devices' sees each period of the field turned against
the one before. The gate measures that turn, and both it and the correlation then undo it.
"""

from itertools import chain
from typing import NamedTuple

import numpy as np

from aircomp._ext import dsp
from aircomp._ext.aligned import aligned_copy
from aircomp.phy import ofdm
from aircomp.phy.uplink import LONG_TRAINING
from aircomp.support.arrays import Complex

TILE = ofdm.SHORT_PERIOD
LOOK_AROUND = 3 * TILE
"""How far before a tile, and past its preamble, the search reads."""
LEAST_SCORE = 0.17
_LEAST_FOR_ONE_OF_SEVERAL = 0.03
_SAME_START = 3  # samples by which antennas may disagree

_LONG = ofdm.to_time(LONG_TRAINING)
_LONG_SYMBOLS = aligned_copy(np.stack([_LONG.real, _LONG.imag], axis=1), np.float32)


class Peak(NamedTuple):
    start: int
    score: float
    offset: float
    """The carrier offset that was undone to see it, in cycles a sample."""


def find_peaks(
    samples: Complex, tiles: int, slots: int, simd: int, least: float = LEAST_SCORE
) -> list[tuple[int, float, float]]:
    """The fields of a `Peak` for each tile's best start, if it is good enough.

    The first tile, from which starts count, lies `LOOK_AROUND` into `samples`.
    """
    peaks = np.empty((tiles, 3))
    if not (found := int(dsp.find_peaks(simd, samples, _LONG_SYMBOLS[:slots], least, peaks))):
        return []
    return [(int(start), score, offset) for start, score, offset in peaks[:found].tolist()]


def find_joint_peaks(
    antennas: list[Complex], tiles: int, slots: int, simd: int
) -> list[tuple[int, float, float]]:
    """`find_peaks`, where each antenna's score adds to those that others have for that start.

    It reads one more tile on each side, so that a peak has the same company in any batch of tiles.
    """
    if len(antennas) == 1:
        return find_peaks(antennas[0][TILE:], tiles, slots, simd)
    found = [find_peaks(own, tiles + 2, slots, simd, _LEAST_FOR_ONE_OF_SEVERAL) for own in antennas]
    joint, leaders = [], [peak for peak in chain(*found) if peak[1] * len(found) >= LEAST_SCORE]
    for start, _, offset in sorted(leaders, key=lambda peak: (peak[0] // TILE, -peak[1])):
        near = ([score for at, score, _ in own if abs(at - start) <= _SAME_START] for own in found)
        total = sum(max(scores, default=0.0) for scores in near)
        if total >= LEAST_SCORE and 0 <= start - TILE < tiles * TILE:
            joint.append((start - TILE, total, offset))
    return joint
