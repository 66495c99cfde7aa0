"""Decides what one group of devices is asked for next, from what earlier bursts brought."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from aircomp.mac.trigger import MAX_RUNS
from aircomp.support.arrays import Flags, Longs

_FEWEST_TO_JUDGE = 4  # frames, before a burst's failures narrow the whole group
_FAILURES_AT_FULL_WIDTH = 2  # for one frame; each further one halves its devices


@dataclass(frozen=True)
class Request:
    slots: tuple[int, ...]
    frames: tuple[range, ...]
    is_roll_call: bool
    repeat: int = 0
    """A phase cover that these frames have not had yet, if there is one."""


@dataclass
class BurstOutcome:
    """What a request brought. The sets hold frame indices, except `heard` and `twins`."""

    heard: set[int] = field(default_factory=set)
    """The slots in which anything was sent."""
    failed: set[int] = field(default_factory=set)
    """Received but not verified."""
    dropped: set[int] = field(default_factory=set)
    """Received, with no time to decode them."""
    twins: set[int] = field(default_factory=set)
    """The slots in which a second vector showed. They are not asked again."""
    spoiled: set[int] = field(default_factory=set)
    """Verified, but with a twin in them. That costs the other devices no attempt."""


class GroupSchedule:
    """`received` is (frame, slot), and is filled in by the ledger as frames verify.

    A device is first called for one frame at a time until it answers. So a device that is still
    training, or dead, costs little air, and the others start together with it.
    """

    def __init__(
        self,
        received: Flags,
        max_attempts: int,
        patience: int,
        now: int,
        covers: int = 1,
        repeats_add_up: bool = False,
    ) -> None:
        """`patience` and every `now` are in samples."""
        # A first failure that will help its repeat is no reason to change anything.
        self._free_failures = int(repeats_add_up)
        self._received, self._max_attempts, self._patience = received, max_attempts, patience
        frames, slots = received.shape
        self._attempts = np.zeros((frames, slots), np.uint8)
        self._failures = np.zeros(frames, np.uint8)
        self._covers_used = np.zeros((frames, covers), np.uint8)
        self._absent_since = dict.fromkeys(range(slots), now)
        self._left_out = np.zeros(slots, np.bool_)
        self.width = slots

    def next_request(self, most_frames: int) -> Request | None:
        wanted = ~self._received & (self._attempts < self._max_attempts) & ~self._left_out
        absent = [slot for slot in self._absent_since if wanted[:, slot].any()]
        if absent:
            wanted[:, np.setdiff1d(np.arange(wanted.shape[1]), absent)] = False
        failures = self._failures.astype(int) - self._free_failures
        halvings = np.clip(failures - _FAILURES_AT_FULL_WIDTH + 1, 0, 3)
        widths = np.minimum(self.width, -(-wanted.shape[1] // 2**halvings))
        wanted &= wanted.cumsum(axis=1) <= widths[:, None]
        masks = np.packbits(wanted, axis=1, bitorder="little")[:, 0]
        if not masks.any():
            return None
        # The set of devices that the most frames wait for.
        mask = 1 + np.bincount(masks)[1:].argmax()
        indices = (masks == mask).nonzero()[0][: 1 if absent else most_frames]
        slots = tuple(wanted[indices[0]].nonzero()[0].tolist())
        repeat = int(self._covers_used[indices].sum(axis=0).argmin())
        return Request(slots, _runs(indices)[:MAX_RUNS], bool(absent), repeat)

    def record(self, request: Request, outcome: BurstOutcome, now: int) -> None:
        asked = [index for run in request.frames for index in run]
        untried = outcome.dropped | outcome.spoiled
        tried = [index for index in asked if index not in untried]
        self._left_out[list(outcome.twins)] = True
        for slot in request.slots if tried else ():
            if slot in outcome.heard:
                self._absent_since.pop(slot, None)
                self._attempts[tried, slot] += 1
            elif slot not in self._absent_since:
                self._absent_since[slot] = now
            elif now - self._absent_since[slot] >= self._patience:
                self._left_out[slot] = True
        self._failures[[i for i in outcome.failed if self._failures[i] < 255]] += 1
        self._covers_used[tried if outcome.heard else [], request.repeat] += 1
        telling = np.count_nonzero(self._failures[list(outcome.failed)] > self._free_failures)
        if telling >= max(_FEWEST_TO_JUDGE, len(tried) / 2):
            self.width = -(-len(request.slots) // 2)


def _runs(indices: Longs) -> tuple[range, ...]:
    pieces: Iterable[Longs] = np.split(indices, (np.diff(indices) != 1).nonzero()[0] + 1)
    return tuple(range(int(piece[0]), int(piece[-1]) + 1) for piece in pieces)
