"""A device's masks for one update, and its checks of what the server asks for."""

from collections.abc import MutableSet
from functools import partial

import numpy as np

from aircomp.errors import InputError
from aircomp.learning.messages import Masking
from aircomp.learning.privacy.keys import RoundKeyPair
from aircomp.learning.privacy.packing import Packing
from aircomp.payload.levels import Levels
from aircomp.support.arrays import Longs


class Sender:
    """It masks once. With two sums that hold one update, the difference would show the others'."""

    def __init__(
        self,
        owner: str,
        min_group: int,
        fingerprint: bytes,
        sent: MutableSet[bytes],
        secret: bytes | None,
    ) -> None:
        self._owner, self._min_group = owner, min_group
        self._fingerprint, self._sent = fingerprint, sent
        self._keys = RoundKeyPair(secret)
        self.public_key = self._keys.public
        self._answer: tuple[bytes, Levels] | None = None

    def earlier_answer(self, scales: bytes) -> Levels | None:
        """The same bits may be sent any number of times."""
        if self._answer and self._answer[0] == scales:
            return self._answer[1].copy()
        if self._fingerprint in self._sent:
            raise InputError(
                f"{self._owner} has masked this update for another plan, and sends it in one "
                "group only; train again, and report the new Update"
            )
        return None

    def group_in(self, masking: Masking) -> list[bytes]:
        own = [group for group in masking.groups for key in group if key == self.public_key]
        if len(own) != 1:
            raise InputError(
                f"the server's scales name the key of {self._owner} {len(own)} times, not once; "
                "only plan.devices send, with the scales of the round that they reported to"
            )
        if len(own[0]) < self._min_group:
            raise InputError(
                f"{self._owner} was put in a group of {len(own[0])}, and its min_group is "
                f"{self._min_group}; it sends nothing until more devices take part"
            )
        return own[0]

    def masked(
        self, levels: np.ndarray, words: Longs, value_bits: int, masking: Masking, scales: bytes
    ) -> Levels:
        packing = Packing(len(levels), len(words), value_bits, max(map(len, masking.groups)))
        draw = partial(self._keys.masks, self.group_in(masking), scales)
        vector = packing.masked(levels, words, draw)
        self._sent.add(self._fingerprint)
        self._answer = bytes(scales), vector
        return vector.copy()
