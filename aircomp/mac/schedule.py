"""Decides what one group of devices is asked for next, from what earlier bursts brought."""

import statistics
from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field

import numpy as np

from aircomp.mac.trigger import MAX_RUNS
from aircomp.phy.uplink import FrameShape
from aircomp.receiver.reports import FrameReport
from aircomp.support.arrays import Flags, Longs

MEASURING_ONLY = {"receiver.max_iterations": 1, "receiver.reestimations": 0}
"""Settings for a frame whose pilots are all that is wanted."""

_TOO_WEAK_ALONE_DB = 1.5
_FEWEST_TO_JUDGE = 4  # frames, before a burst's failures narrow the whole group
_FAILURES_AT_FULL_WIDTH = 2  # for one frame; each further one halves its devices


@dataclass(frozen=True)
class Group:
    """Devices that send together, by slot."""

    number: int
    members: tuple[Hashable, ...]
    shape: FrameShape
    target_snr_db: float


@dataclass(frozen=True)
class Request:
    slots: tuple[int, ...]
    frames: tuple[range, ...]
    is_roll_call: bool
    repeat: int = 0
    """A phase cover that these frames have not had yet, if there is one."""
    new_frames: frozenset[int] = frozenset()
    """Those that no device has been asked for before."""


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
    partial: set[int] = field(default_factory=set)
    """Verified, but without a device that was heard."""
    _snrs: defaultdict[int, list[float]] = field(default_factory=lambda: defaultdict(list))

    def note_devices(self, report: FrameReport) -> None:
        for device in report.devices:
            self.heard.add(device.slot)
            self._snrs[device.slot].append(device.snr_db)
        is_whole = all(device.decoded for device in report.devices)
        if report.index is not None and not (is_whole or report.problem):
            self.partial.add(report.index)

    def snrs_db(self) -> dict[int, float]:
        """By slot."""
        return {slot: statistics.median(snrs) for slot, snrs in sorted(self._snrs.items())}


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
        now: int | None,
        covers: int = 1,
        repeats_add_up: bool = False,
    ) -> None:
        """`patience` and every `now` are in samples. Without `now`, all are known to be there."""
        # A first failure that will help its repeat is no reason to change anything.
        self._free_failures = int(repeats_add_up)
        self._received, self._max_attempts, self._patience = received, max_attempts, patience
        frames, slots = received.shape
        self._attempts = np.zeros((frames, slots), np.uint8)
        self._failures = np.zeros(frames, np.uint8)
        self._covers_used = np.zeros((frames, covers), np.uint8)
        self._absent_since = {} if now is None else dict.fromkeys(range(slots), now)
        self._left_out = np.zeros(slots, np.bool_)
        self.width: int = slots
        self.was_cut_short = False

    def share_not_asked(self) -> float:
        return float((self._is_new() & ~self._received.all(axis=1)).mean())

    def ask_for_nothing_new(self) -> None:
        """Only the repeats are still asked for, since the looks at them are of this shape."""
        self._attempts[self._is_new()], self.was_cut_short = self._max_attempts, True

    def is_left_out(self, slot: int) -> bool:
        return bool(self._left_out[slot])

    def _is_new(self) -> Flags:
        return np.asarray(~self._attempts.any(axis=1))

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
        runs = _runs(indices)[:MAX_RUNS]
        new = indices[self._is_new()[indices] & (indices < runs[-1].stop)]
        return Request(slots, runs, bool(absent), repeat, frozenset(new.tolist()))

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
        self._covers_used[tried if outcome.heard else [], request.repeat] += 1
        strongest_db = max(outcome.snrs_db().values(), default=-np.inf)
        if self._free_failures and strongest_db < _TOO_WEAK_ALONE_DB:
            return  # fewer at once would fail too, and lose what the repeats have added up to
        self._failures[[i for i in outcome.failed if self._failures[i] < 255]] += 1
        telling = np.count_nonzero(self._failures[list(outcome.failed)] > self._free_failures)
        if telling >= max(_FEWEST_TO_JUDGE, len(tried) / 2):
            self.width = -(-len(request.slots) // 2)


def _runs(indices: Longs) -> tuple[range, ...]:
    pieces: Iterable[Longs] = np.split(indices, (np.diff(indices) != 1).nonzero()[0] + 1)
    return tuple(range(int(piece[0]), int(piece[-1]) + 1) for piece in pieces)
