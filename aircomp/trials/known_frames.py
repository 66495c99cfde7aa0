"""Frames whose content both ends can compute, and the score of a decoder's answer to one."""

from dataclasses import dataclass

import numpy as np

from aircomp.mac.testbed.known_vectors import known_update
from aircomp.payload.layout import ROUND_NUMBERS, Header, Layout
from aircomp.payload.quantizer import zero_level
from aircomp.phy.transmitter import shape_of
from aircomp.profile import Profile
from aircomp.support.arrays import Bits, Ints

SCALE = 1.0  # known vectors lie within it


@dataclass(frozen=True)
class KnownFrame:
    layout: Layout
    headers: list[Header]
    levels: list[Ints]
    source_bits: Bits
    """(user, bit)"""

    def energies(self, sum_bits: Bits) -> tuple[float, float]:
        """Of the error in the aggregate that `sum_bits` spell, and of the true aggregate."""
        header, true = self.headers[0], np.sum(self.levels, axis=0, dtype=float)
        error = self.layout.read_level_sums(sum_bits, header) - true
        signal = true - len(self.levels) * zero_level(header.value_bits)
        return float(np.sum(error**2)), float(np.sum(signal**2))


def frame_values(profile: Profile) -> int:
    return shape_of(profile).layout.values_per_frame(profile.frame.value_bits)


def known_frame(
    profile: Profile, round_id: int, index: int = 0, frames: int = 1, round_tag: int = 0
) -> KnownFrame:
    """What devices 0 and up send as frame `index` of `frames` under `--test-vector`."""
    capacity, value_bits = frame_values(profile), profile.frame.value_bits
    length, headers, levels = capacity * frames, [], []
    for slot in range(profile.frame.slots):
        update = known_update(slot, round_id, length)
        own, clipped = update.levels(round_id, index, capacity, SCALE, value_bits)
        levels.append(own)
        headers.append(
            Header(
                *(value_bits, (slot,), round_id % ROUND_NUMBERS, 0, index, length, SCALE, clipped),
                *(profile.mac.network, round_tag, (update.mark,)),
            )
        )
    layout = shape_of(profile).layout
    bits = [layout.pack(header, own) for header, own in zip(headers, levels, strict=True)]
    return KnownFrame(layout, headers, levels, np.array(bits))
