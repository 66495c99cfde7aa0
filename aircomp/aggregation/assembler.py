"""Sorts overheard frames into rounds, and decides when each round is delivered."""

import logging
from collections.abc import Iterator
from typing import cast

from aircomp.aggregation.accumulator import Contribution, RoundKey, round_key
from aircomp.aggregation.aggregate import Aggregate
from aircomp.aggregation.marked import MarkedRound, rounds_for
from aircomp.aggregation.overheard import OverheardRound
from aircomp.phy.uplink import FrameShape
from aircomp.profile.schema import Rounds

_LOG = logging.getLogger("aircomp")

_NUMBER_REUSED = (
    "Round number %d is being used for a second vector, which becomes a new aggregate. Give each "
    "round its own number: frames of two such rounds cannot always be told apart."
)
_LATE_GROUP = (
    "Round %d was already delivered, so its group %d is left out. Set rounds.devices to the "
    "number of devices in all groups together."
)

HeardRound = OverheardRound | MarkedRound


class Assembler:
    """The methods give the rounds that they deliver, and act only as they are iterated."""

    def __init__(self, shape: FrameShape, settings: Rounds) -> None:
        self._shape, self._max_open = shape, settings.max_open
        self._devices = settings.devices if isinstance(settings.devices, int) else None
        self._open: dict[RoundKey, HeardRound] = {}  # stalest first
        # So that a late repeat starts no round.
        self._completed: dict[RoundKey, HeardRound] = {}
        # Ended by the open round of that key, whose frames will show which of their own are not.
        self._superseded: dict[RoundKey, OverheardRound] = {}
        self._latest_key: RoundKey | None = None

    @property
    def awaiting(self) -> dict[RoundKey, HeardRound]:
        """The rounds that hold frames which have not been delivered."""
        return {k: r for k, r in self._completed.items() if not r.is_full} | self._open

    def add(self, part: Contribution) -> Iterator[Aggregate]:
        key = round_key(part.header)
        if not self._shape.layout.has_identity:
            yield from self._add_to(key, part)
            return
        rivals = {
            own_key: heard
            for own_key, heard in (self._completed | self._open).items()
            if own_key[:-1] == key[:-1] and isinstance(heard, MarkedRound)
        }
        chosen = rounds_for(part, rivals)
        for other in rivals:
            # This frame may have settled which of that round's frames are its own.
            if part.verified and other not in chosen:
                yield from self._complete_if_full(other)
        for key in chosen:
            yield from self._add_to(key, part)

    def _add_to(self, key: RoundKey, part: Contribution) -> Iterator[Aggregate]:
        header = part.header
        if part.verified and key != self._latest_key:
            left, self._latest_key = self._latest_key, key
            yield from self._complete_if_full(left)

        if completed := self._completed.get(key):
            if part.verified and header.group not in completed.groups:
                _LOG.warning(_LATE_GROUP, header.round_id, header.group)
                completed.groups.add(header.group)
            if strays := completed.add(part):
                yield from self._begin_anew(key, strays)
            return

        kind = MarkedRound if self._shape.layout.has_identity else OverheardRound
        current = self._open.pop(key, None) or kind(header, self._shape, self._devices)
        self._open[key] = current
        if strays := current.add(part):
            yield from self._begin_anew(key, strays)
            return
        if superseded := self._superseded.get(key):
            superseded.contrast_with(part)
            if not superseded.has_doubtful_frames:
                yield from self._deliver_superseded(key)
        if current.is_complete:
            yield from self._complete(key)
        elif len(self._open) > self._max_open:
            # A damaged header can invent a round, which must not push a real one out.
            yield from self.close(min(self._open, key=lambda key: bool(self._open[key].groups)))

    def close(self, key: RoundKey) -> Iterator[Aggregate]:
        """That round is over: a further frame with its key begins another."""
        while current := self._open.get(key) or self._completed.get(key):
            if isinstance(current, OverheardRound) and (strays := current.judge_suspects()):
                yield from self._begin_anew(key, strays)
            elif not self._completed.pop(key, None):
                yield from self._deliver(key)

    def close_all(self) -> Iterator[Aggregate]:
        for key in self.awaiting:
            yield from self.close(key)

    def _begin_anew(self, key: RoundKey, strays: list[Contribution]) -> Iterator[Aggregate]:
        _LOG.warning(_NUMBER_REUSED, key.round_id)
        if not self._completed.pop(key, None):
            yield from self._deliver_superseded(key)
            self._superseded[key] = cast(OverheardRound, self._open.pop(key))
        for part in strays:
            yield from self.add(part)

    def _complete_if_full(self, key: RoundKey | None) -> Iterator[Aggregate]:
        if key in self._open and self._open[key].is_full:
            yield from self._complete(key)

    def _complete(self, key: RoundKey) -> Iterator[Aggregate]:
        self._completed[key] = self._open[key]
        yield from self._deliver(key)
        if len(self._completed) > self._max_open:
            yield from self.close(next(iter(self._completed)))

    def _deliver(self, key: RoundKey) -> Iterator[Aggregate]:
        yield from self._deliver_superseded(key)
        yield self._open.pop(key).close()

    def _deliver_superseded(self, key: RoundKey) -> Iterator[Aggregate]:
        if superseded := self._superseded.pop(key, None):
            yield superseded.close()
