"""A waveform link whose knowledge of the devices can go into a checkpoint."""

from aircomp.learning.links.digital import DigitalLink
from aircomp.learning.links.interface import Memory


class ResumableLink(DigitalLink):
    def memory(self) -> Memory:
        return self._policy.memory() if self._policy else {}

    def recall(self, memory: Memory) -> None:
        if self._policy:
            self._policy.recall(memory)
