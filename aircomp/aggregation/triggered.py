"""A round that this server asked for, so that it knows which device is in which frame."""

from dataclasses import replace

import numpy as np

from aircomp.aggregation.accumulator import Accumulator, Contribution, RoundKey
from aircomp.aggregation.aggregate import Aggregate
from aircomp.phy.uplink import FrameShape


class TriggeredRound:
    """A device keeps its group and slot for the whole round: its column is group * M + slot."""

    def __init__(self, key: RoundKey, shape: FrameShape, devices: tuple[int, ...]) -> None:
        self._sums, self._slots = Accumulator(key, shape.layout), shape.slots
        self._devices = devices
        self.contributed = np.zeros((self._sums.frames, len(devices)), np.bool_)

    def add(self, part: Contribution) -> bool:
        """Returns whether the frame was used: verified, of this round, and all new."""
        header = part.header
        columns = [header.group * self._slots + slot for slot in header.slots]
        if not (part.verified and max(columns) < len(self._devices) and self._sums.add(part)):
            return False
        self.contributed[header.index, columns] = True
        return True

    def close(self) -> Aggregate:
        return replace(
            self._sums.close(),
            devices=self._devices,
            contributed=self.contributed,
            values_per_frame=self._sums.values_per_frame,
        )
