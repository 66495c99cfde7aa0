"""Adds a round's frames up. Overheard and triggered rounds differ only in which they offer."""

from functools import cache
from typing import NamedTuple

import numpy as np
from msgspec import Struct, field

from aircomp._ext import dsp
from aircomp._ext.simd import FASTEST
from aircomp.aggregation.aggregate import Aggregate
from aircomp.payload.layout import ROUND_NUMBERS, Header, Layout
from aircomp.payload.quantizer import zero_level
from aircomp.support.arrays import Ints


class Contribution(Struct, frozen=True):
    """What one frame adds to its round."""

    header: Header
    level_sums: Ints
    verified: bool


class RoundKey(NamedTuple):
    """Frames belong together only if they agree on all of this."""

    round_id: int
    length: int
    scale: float
    value_bits: int
    network: int = 0
    """This and the tag are 0 where headers do not carry them."""
    round_tag: int = 0
    variant: int = 0
    """Counts the overheard rounds that agree on all else, and differ in their devices' marks."""

    @property
    def on_the_air(self) -> "RoundKey":
        """As headers carry it."""
        return RoundKey(self.round_id % ROUND_NUMBERS, *self[1:-1])


def round_key(header: Header) -> RoundKey:
    return RoundKey(
        header.round_id,
        header.length,
        header.scale,
        header.value_bits,
        header.network,
        header.round_tag,
    )


@cache
def _mask_of(slots: tuple[int, ...]) -> int:
    return sum(1 << slot for slot in slots)


class _Total(Struct):
    """The sum over the groups, for one frame index."""

    level_sums: Ints
    devices: int = 0
    clipped: int = 0
    verified: bool = True
    slots_by_group: dict[int, int] = field(default_factory=dict)
    """As bit masks."""


class Accumulator:
    """Memory grows with the frames received, not with the length that a header announces."""

    def __init__(self, key: RoundKey, layout: Layout) -> None:
        """The round number may be longer than the part of it that headers carry."""
        self.key = key
        self.values_per_frame = layout.values_per_frame(key.value_bits)
        self.frames = layout.frame_count(key.length, key.value_bits)
        self._on_the_air = key.on_the_air
        self._totals: dict[int, _Total] = {}

    def add(self, part: Contribution) -> bool:
        """Returns whether the frame was used: it is of this round, and all its devices are new."""
        header = part.header
        if round_key(header) != self._on_the_air:
            return False
        if len(part.level_sums) != min(
            self.values_per_frame, self.key.length - header.index * self.values_per_frame
        ):
            return False  # its frames are of another length
        if (total := self._totals.get(header.index)) is None:
            total = self._totals[header.index] = _Total(part.level_sums)
        slots = _mask_of(header.slots)
        earlier = total.slots_by_group.get(header.group, 0)
        if slots & earlier:
            return False
        total.slots_by_group[header.group] = slots | earlier
        if total.devices:
            total.level_sums = total.level_sums + part.level_sums
        total.devices += len(header.slots)
        total.clipped += header.clipped
        total.verified &= part.verified
        return True

    def forget(self, index: int) -> None:
        self._totals.pop(index, None)

    def close(self) -> Aggregate:
        """The mean of what was added. The sums are given up as it is made, to save memory."""
        key, capacity = self.key, self.values_per_frame
        mean, zero = np.empty(key.length, np.float32), zero_level(key.value_bits)
        count, verified = np.zeros(key.length, np.uint16), np.zeros(key.length, np.bool_)
        if len(self._totals) < self.frames:
            mean.fill(np.nan)
        clipped = 0
        while self._totals:
            index, total = self._totals.popitem()
            levels = total.level_sums, total.devices, zero, key.scale
            dsp.write_mean(
                FASTEST, *levels, index * capacity, total.verified, mean, count, verified
            )
            clipped += total.clipped
        return Aggregate(
            mean=mean,
            count=count,
            verified=verified,
            round_id=key.round_id,
            scale=key.scale,
            value_bits=key.value_bits,
            clipped_values=clipped,
        )
