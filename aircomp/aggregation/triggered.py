"""A round that this server asked for, so that it knows which device is in which frame."""

from dataclasses import replace

import numpy as np

from aircomp.aggregation.accumulator import Accumulator, Contribution, RoundKey
from aircomp.aggregation.aggregate import Aggregate
from aircomp.aggregation.marks import Marks
from aircomp.payload.layout import Header
from aircomp.phy.uplink import FrameShape


class TriggeredRound:
    """A device keeps its group and slot for the whole round: its column is group * M + slot."""

    def __init__(self, key: RoundKey, shape: FrameShape, devices: tuple[int, ...]) -> None:
        self._sums, self._slots = Accumulator(key, shape.layout), shape.slots
        self._devices, self._marks = devices, Marks()
        self.contributed = np.zeros((self._sums.frames, len(devices)), np.bool_)

    def twins_in(self, header: Header) -> list[int]:
        """The slots whose vector is not that of their device's first frame."""
        return [slot for _, slot in self._marks.clashing(header)]

    def add(self, part: Contribution) -> bool:
        """Returns whether the frame was used: verified, of this round, all new, and no twin's."""
        header = part.header
        columns = [header.group * self._slots + slot for slot in header.slots]
        is_usable = part.verified and max(columns) < len(self._devices)
        if not is_usable or self.twins_in(header) or not self._sums.add(part):
            return False
        self._marks.pin(header)
        self.contributed[header.index, columns] = True
        return True

    def close(self) -> Aggregate:
        return replace(
            self._sums.close(),
            devices=self._devices,
            contributed=self.contributed,
            values_per_frame=self._sums.values_per_frame,
        )
