"""An overheard round of version 2, whose frames say by tag and marks which vectors they hold."""

import logging
import time
from dataclasses import dataclass

from aircomp.aggregation.accumulator import Accumulator, Contribution, RoundKey, round_key
from aircomp.aggregation.aggregate import Aggregate
from aircomp.aggregation.heard_frames import HeardFrame, HeardFrames
from aircomp.aggregation.marks import Marks, Seat
from aircomp.payload.layout import Header
from aircomp.phy.uplink import FrameShape

_LOG = logging.getLogger("aircomp")

_SECOND_VECTOR = (
    "Round %d has a second vector in %s of group %d, whose frames go into another aggregate. "
    "Either two devices are twins, with one number, or two rounds share a number and a tag; give "
    "each its own."
)


@dataclass(eq=False)
class _Island:
    """Devices that have shared frames, and so are certainly of one round."""

    seats: set[Seat]
    first_frame: int
    last_frame: int
    clashed: bool = False
    """The next round has another vector for one of them, so they are not of that round."""
    claimed: bool = False
    """The next round has the same vector for one of them."""

    @property
    def group(self) -> int:
        return next(iter(self.seats))[0]


class MarkedRound:
    """Takes the frames that `rounds_for` gives it. Tag 0 means that the senders chose none."""

    def __init__(self, header: Header, shape: FrameShape, devices: int | None) -> None:
        self.added_at = time.monotonic()
        self.groups: set[int] = set()
        """Those with a verified frame."""
        self.marks = Marks()
        self._is_tagged, self._is_delivered = bool(header.round_tag), False
        self._frames = HeardFrames(Accumulator(round_key(header), shape.layout), devices)
        self._islands: dict[Seat, _Island] = {}
        self._count = 0
        self._place = self._furthest = (-1, -1)

    @property
    def is_full(self) -> bool:
        """Whether every value is verified for the expected number of devices."""
        return self._frames.is_full and (self._is_delivered or not self._doubtful_seats())

    @property
    def is_complete(self) -> bool:
        """A full round is not, if its last gap may have been filled by the start of another."""
        return self.is_full and (
            self._is_tagged
            or self._place == self._furthest
            or len(set(self._islands.values())) == 1
        )

    def admits(self, part: Contribution) -> bool:
        header = part.header
        is_known = bool(self.marks.matching(header))
        if self.marks.clashing(header):
            return is_known and not part.verified  # the mark that clashes may be damaged
        # All expected devices were in, so a further one in their groups is of another round.
        is_one_too_many = self._is_delivered and header.group in self.groups
        return is_known or self._is_tagged or not is_one_too_many

    def add(self, part: Contribution) -> list[Contribution]:
        """Unlike a round of version 1, this hands no frames back."""
        header = part.header
        self.added_at, self._count = time.monotonic(), self._count + 1
        self._place = header.group, header.index
        self._furthest = max(self._furthest, self._place)
        frame = HeardFrame(self._count, 0, header.slots, part.verified, part)
        self._frames.keep(self._place, frame)
        if part.verified:
            self.groups.add(header.group)
            self.marks.pin(header)
            self._join({(header.group, slot) for slot in header.slots})
        return []

    def contrast_with(self, header: Header) -> None:
        """`header` is of the round that followed this one."""
        for seat in self.marks.clashing(header):
            self._islands[seat].clashed = True
        for seat in self.marks.matching(header):
            self._islands[seat].claimed = True

    def close(self) -> Aggregate:
        """Leaves out the devices that may be of either round."""
        if doubtful := self._doubtful_seats():
            self._frames.discard(
                lambda place, frame: any((place[0], slot) in doubtful for slot in frame.slots)
            )
        self._is_delivered = True
        return self._frames.close()

    def _join(self, seats: set[Seat]) -> None:
        joined = _Island(seats, self._count, self._count)
        for island in {self._islands[seat] for seat in seats if seat in self._islands}:
            joined.seats |= island.seats
            joined.first_frame = min(joined.first_frame, island.first_frame)
            joined.clashed |= island.clashed
            joined.claimed |= island.claimed
        self._islands.update(dict.fromkeys(joined.seats, joined))

    def _doubtful_seats(self) -> set[Seat]:
        """Without a tag, the next round may have begun with devices that this one lacked."""
        islands = set(self._islands.values())
        if self._is_tagged or not (own := [island for island in islands if island.clashed]):
            return set()
        last_frame = max(island.last_frame for island in own)
        last_group = max(island.group for island in own)  # a round goes on to higher groups
        return {
            seat
            for island in islands.difference(own)
            if island.claimed or (island.first_frame > last_frame and island.group <= last_group)
            for seat in island.seats
        }


def rounds_for(part: Contribution, rivals: dict[RoundKey, MarkedRound]) -> list[RoundKey]:
    """Of the rounds that share the frame's key on the air, those that it is of; or a new one.

    Devices that are common to two rounds, as those beside a pair of twins are, count in both.
    """
    header, keys = part.header, sorted(rivals)
    known = {k: len(rivals[k].marks.matching(header)) for k in keys if rivals[k].admits(part)}
    most = max(known.values(), default=0)
    chosen = [key for key in known if known[key] == most]
    if not most:  # under one tag, later rounds hold only twins
        chosen = chosen[:1] if header.round_tag else [key for key in chosen if key == keys[-1]]
    chosen = chosen or [RoundKey(*round_key(header)[:-1], keys[-1].variant + 1 if keys else 0)]
    if part.verified and (others := [key for key in keys if key not in chosen]):
        _warn_of_new_vectors(header, [rival.marks for rival in rivals.values()])
        if earlier := [key for key in others if key < chosen[0]]:
            rivals[earlier[-1]].contrast_with(header)
    return chosen


def _warn_of_new_vectors(header: Header, rivals: list[Marks]) -> None:
    clashing = {seat for marks in rivals for seat in marks.clashing(header)}
    known = {seat for marks in rivals for seat in marks.matching(header)}
    if slots := sorted(slot for _, slot in clashing - known):
        named = f"slot{'s' * (len(slots) > 1)} {', '.join(map(str, slots))}"
        _LOG.warning(_SECOND_VECTOR, header.round_id, named, header.group)
