"""What every simulated link does: carry one group's vectors, and deliver their mean."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from aircomp.mac.adaptive.conductor import GroupChoice
from aircomp.payload.levels import level_bits
from aircomp.payload.quantizer import Vector, mean_of_levels
from aircomp.phy.transmitter import shape_of
from aircomp.phy.uplink import MIN_GAP_SAMPLES
from aircomp.profile import Profile
from aircomp.support.arrays import Floats

Group = Mapping[Hashable, Vector]
"""The vectors of the devices that send at once, of one length: values within +-1, or `Levels`.

Only a link with bits is given levels. It delivers their mean as a receiver does, at a scale of 1.
"""

Memory = dict[Hashable, tuple[float, float]]
"""By device, what an adaptive link has learnt: its SNR and its margin, in dB."""


@dataclass(frozen=True)
class GroupMean:
    mean: Floats
    count: NDArray[np.uint16]
    """How many devices each mean is over. Where this is 0, the mean has no meaning."""
    contributed: Floats
    """(frame, device): 1 where it is in the mean. If only the count is known, equal shares."""
    values_per_frame: int
    air_seconds: float
    frames_sent: int
    frames_failed: int
    groups: tuple[GroupChoice, ...] = ()


class SimulatedLink:
    """The ideal link: the exact mean, in the time that a digital link needs if nothing is lost."""

    def __init__(self, profile: Profile) -> None:
        shape = shape_of(profile)
        self.profile, self.slots = profile, shape.slots
        self.frame_seconds = (shape.samples + MIN_GAP_SAMPLES) / profile.radio.sample_rate

    def value_bits(self, group: Group) -> int:
        """Levels bring their own, which under `private` have room for the sum."""
        return level_bits(next(iter(group.values()))) or self.profile.frame.value_bits

    def frame_values(self, group: Group) -> int:
        return shape_of(self.profile).layout.values_per_frame(self.value_bits(group))

    def expect(self, devices: Sequence[Hashable]) -> None:
        """Told of a round's devices in order, the missing ones too, before any of them sends."""

    def memory(self) -> Memory:
        return {}

    def recall(self, memory: Memory) -> None:
        """Go on as the link would that had this `memory`."""

    def send(self, group: Group, rng: np.random.Generator) -> GroupMean:
        total = np.zeros(length_of(group))
        for vector in group.values():
            total += vector.astype(np.float64)
        if bits := level_bits(vector):
            return self.from_everyone(group, mean_of_levels(total, len(group), 1.0, bits))
        return self.from_everyone(group, total / len(group))

    def from_everyone(
        self, group: Group, mean: np.ndarray, *, repeats: int = 1, failed: int = 0
    ) -> GroupMean:
        """The result of a link that drops no frame."""
        frames = repeats * -(-len(mean) // self.frame_values(group))
        count = np.full(len(mean), len(group), np.uint16)
        everyone, seconds = np.ones((1, len(group)), np.float32), frames * self.frame_seconds
        return GroupMean(
            mean.astype(np.float32), count, everyone, len(mean), seconds, frames, failed
        )

    def frames(self, group: Group) -> list[slice]:
        size = self.frame_values(group)
        return [slice(start, start + size) for start in range(0, length_of(group), size)]


def length_of(group: Group) -> int:
    return len(next(iter(group.values())))
