"""A round whose devices may change groups, and whose frames may change size, as it goes.

All its frames begin and end on whole units of values, so it keeps count of those instead.
"""

from collections.abc import Hashable, Sequence

import numpy as np

from aircomp.aggregation.accumulator import Contribution, RoundKey, round_key
from aircomp.aggregation.aggregate import Aggregate
from aircomp.payload.layout import Header, Layout
from aircomp.payload.quantizer import mean_of_levels
from aircomp.support.arrays import Flags


class RegroupedRound:
    received: Flags
    """(frame, slot) of the current group: who need not be asked for that frame now."""

    def __init__(self, key: RoundKey, devices: Sequence[Hashable], unit: int) -> None:
        self._key, self._unit, self.length, self.value_bits = key, unit, key.length, key.value_bits
        self._columns = {device: column for column, device in enumerate(devices)}
        units = -(-key.length // unit)
        self.contributed = np.zeros((units, len(devices)), np.bool_)
        """(unit, device)"""
        self._sums, self._clipped = np.zeros((units, unit), np.int32), 0
        self._is_verified = np.ones(units, np.bool_)
        self._marks: dict[int, int] = {}
        self._twins: set[int] = set()
        self._members, self._units_a_frame, self._number = np.zeros(0, np.int64), 1, 0

    def values_lacking(self, device: Hashable) -> int:
        units = np.count_nonzero(~self.contributed[:, self._columns[device]])
        return min(int(units) * self._unit, self.length)

    def lacking_the_same(self, devices: list[Hashable]) -> list[Hashable]:
        """Those of `devices` that lack about what the first does."""
        own = self.contributed[:, [self._columns[device] for device in devices]]
        differences = np.count_nonzero(own != own[:, :1], axis=0)
        allowed = np.count_nonzero(~own[:, 0]) // 8
        return [device for device, n in zip(devices, differences, strict=True) if n <= allowed]

    def holds_values_of(self, device: Hashable) -> bool:
        return bool(self.contributed[:, self._columns[device]].any())

    def has_twin(self, device: Hashable) -> bool:
        return self._columns[device] in self._twins

    def begin_group(self, members: Sequence[Hashable], layout: Layout, number: int) -> None:
        self._members = np.array([self._columns[device] for device in members])
        self._units_a_frame = layout.values_per_frame(self.value_bits, number) // self._unit
        frames = -(-len(self.contributed) // self._units_a_frame)
        self._number, self.received = number, self._received_in(0, frames)

    def twins_in(self, header: Header) -> list[int]:
        """The slots whose vector is not that of their device's first frame."""
        marks = zip(header.slots, header.marks, strict=False)
        slots = [s for s, mark in marks if self._marks.get(self._members[s], mark) != mark]
        self._twins.update(self._members[slots].tolist())
        return slots

    def add(self, part: Contribution) -> bool:
        """Uses the units that none of the frame's devices is in yet. Returns whether it has any."""
        header, span = part.header, self._span(part.header.index)
        is_ours = round_key(header) == self._key.on_the_air and header.index < len(self.received)
        if not is_ours or header.group != self._number or header.slots[-1] >= len(self._members):
            return False
        # The marks of a frame that best effort uses may be damaged.
        if part.verified and self.twins_in(header):
            return False
        columns, units = self._members[list(header.slots)], self.contributed[span]
        is_new = np.asarray(~units[:, columns].any(axis=1))
        levels = np.zeros_like(self._sums[span])
        levels.reshape(-1)[: len(part.level_sums)] = part.level_sums
        self._sums[span] += levels * is_new[:, None]
        units[:, columns] |= is_new[:, None]
        self._is_verified[span] &= part.verified | ~is_new
        self._clipped += round(header.clipped * float(is_new.mean()))
        if part.verified:
            self._marks.update(zip(columns.tolist(), header.marks, strict=False))
        self.received[header.index] = self._received_in(header.index, 1)[0]
        return bool(is_new.any())

    def close(self) -> Aggregate:
        key, counts = self._key, self.contributed.sum(axis=1, dtype=np.uint16)
        with np.errstate(invalid="ignore"):
            mean = mean_of_levels(self._sums, counts[:, None], key.scale, key.value_bits)
        count = np.repeat(counts, self._unit)[: key.length]
        return Aggregate(
            mean=mean.reshape(-1)[: key.length].astype(np.float32),
            count=count,
            verified=np.repeat(self._is_verified, self._unit)[: key.length] & (count > 0),
            round_id=key.round_id,
            scale=key.scale,
            value_bits=key.value_bits,
            clipped_values=self._clipped,
            devices=tuple(self._columns),  # type: ignore[arg-type]
            contributed=self.contributed,
            values_per_frame=self._unit,
        )

    def _span(self, index: int) -> slice:
        return slice(index * self._units_a_frame, (index + 1) * self._units_a_frame)

    def _received_in(self, first: int, frames: int) -> Flags:
        """Sums cannot be taken apart, so a frame is asked of those that lack its first gap."""
        units = np.ones((frames * self._units_a_frame, len(self._members)), np.bool_)
        known = self.contributed[first * self._units_a_frame :][: len(units), self._members]
        units[: len(known)] = known
        by_frame = units.reshape(frames, self._units_a_frame, -1)
        return np.asarray(by_frame[np.arange(frames), by_frame.all(axis=2).argmin(axis=1)])
