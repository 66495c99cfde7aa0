"""An overheard round of version 1, and where it ends if another takes its number."""

import time

from aircomp.aggregation.accumulator import Accumulator, Contribution, round_key
from aircomp.aggregation.aggregate import Aggregate
from aircomp.aggregation.heard_frames import HeardFrame, HeardFrames, Place
from aircomp.aggregation.likeness import Likeness
from aircomp.payload.layout import Header
from aircomp.phy.uplink import FrameShape

# In one frame, devices can cancel each other and so look like another vector. In this many, not.
_FRAMES_TO_JUDGE = 8
_MOST_SUSPECTS = 256


class OverheardRound:
    def __init__(self, header: Header, shape: FrameShape, devices: int | None) -> None:
        self.added_at = time.monotonic()
        self.groups: set[int] = set()
        """Those with a verified frame."""
        self._is_delivered = False
        self._frames = HeardFrames(Accumulator(round_key(header), shape.layout), devices)
        self._count = self._sweep = 0
        self._place = self._furthest = (-1, -1)
        self._slots: tuple[int, ...] = ()
        self._is_sweep_related = False
        """Whether this sweep has repeated a frame of the first."""
        self._newest: HeardFrame | None = None
        # From a frame that looks like another vector's, all wait until the evidence is clear.
        self._suspects: dict[tuple[Place, tuple[int, ...], bool], Contribution] = {}
        self._suspicion: Likeness | None = None
        self._suspects_met: list[HeardFrame] = []
        self._last_own: HeardFrame | None = None
        """Once another vector has shown: the latest frame that is known not to be of it."""

    @property
    def is_full(self) -> bool:
        """Whether every value is verified for the expected number of devices."""
        return self._frames.is_full and not self._suspects

    @property
    def is_complete(self) -> bool:
        """A full round is not, if its last gap may have been filled by the start of another."""
        return self.is_full and (self._place == self._furthest or self._is_sweep_related)

    @property
    def has_doubtful_frames(self) -> bool:
        return self._newest is not None and self._is_doubtful(self._newest)

    def add(self, part: Contribution) -> list[Contribution]:
        """Returns the frames that prove to be of another vector. With any, this round is over."""
        self.added_at = time.monotonic()
        header = part.header
        place = header.group, header.index
        results = self._frames.compare(place, part) if part.verified else []
        if not (results or self._suspects):
            self._keep(part)
            return []

        refuted = [frame for found, frame in results if found.is_impossible]
        if refuted or self._is_one_too_many(place, part):
            strays = self.judge_suspects()
            if not strays:
                self._follow_sweep(header)
            self._note_own(refuted)
            return [*strays, part]
        identity = place, header.slots, part.verified
        if identity in self._suspects:
            return []
        related = [frame for found, frame in results if found.is_related]
        if results and not related:
            self._weigh(*max(results, key=lambda result: result[0].expected))
        self._suspects[identity] = part
        suspicion = self._suspicion
        if related or suspicion is None or not suspicion.is_suspicious:
            self._accept_suspects()
            self._is_sweep_related |= any(frame.sweep == 0 for frame in related)
            return []
        is_clear = suspicion.frames >= _FRAMES_TO_JUDGE and suspicion.is_unrelated
        return self.judge_suspects() if is_clear or len(self._suspects) >= _MOST_SUSPECTS else []

    def judge_suspects(self) -> list[Contribution]:
        """Decide on the evidence so far. Returns what `add` does."""
        if not (self._suspicion and self._suspicion.is_unrelated):
            self._accept_suspects()
            return []
        met, strays = self._suspects_met, self._take_suspects()
        self._follow_sweep(strays[0].header)
        self._note_own(met)
        return strays

    def contrast_with(self, part: Contribution) -> None:
        """`part` is of the vector that ended this round, so a frame that differs from it is not."""
        if part.verified:
            results = self._frames.compare((part.header.group, part.header.index), part)
            self._note_own([frame for found, frame in results if found.is_unrelated])

    def close(self) -> Aggregate:
        """Leaves out the frames that may be of either vector."""
        if self.has_doubtful_frames:
            self._frames.discard(lambda _, frame: self._is_doubtful(frame))
        self._is_delivered = True
        return self._frames.close()

    def _is_one_too_many(self, place: Place, part: Contribution) -> bool:
        """All expected devices were in, so a further one in their groups is of another round."""
        known = self._frames.slots_at(place) if self._is_delivered and part.verified else None
        return bool(known and not known.issuperset(part.header.slots))

    def _weigh(self, found: Likeness, earlier: HeardFrame) -> None:
        if found.expected:
            self._suspicion = self._suspicion + found if self._suspicion else found
            self._suspects_met.append(earlier)

    def _take_suspects(self) -> list[Contribution]:
        suspects = list(self._suspects.values())
        self._suspects, self._suspicion, self._suspects_met = {}, None, []
        return suspects

    def _accept_suspects(self) -> None:
        for part in self._take_suspects():
            self._keep(part)

    def _keep(self, part: Contribution) -> None:
        header = part.header
        self._follow_sweep(header)
        self._count += 1
        frame = HeardFrame(self._count, self._sweep, header.slots, part.verified, part)
        if self._frames.keep(self._place, frame):
            self._newest = frame
        if part.verified:
            self.groups.add(header.group)

    def _follow_sweep(self, header: Header) -> None:
        """A step back, or other devices in the same group, may be where another round begins."""
        place = header.group, header.index
        if place <= self._place or (header.group == self._place[0] and header.slots != self._slots):
            self._sweep += 1
            self._is_sweep_related = False
        self._place, self._slots = place, header.slots
        self._furthest = max(self._furthest, place)

    def _note_own(self, frames: list[HeardFrame]) -> None:
        for frame in frames:
            if self._last_own is None or frame.number > self._last_own.number:
                self._last_own = frame

    def _is_doubtful(self, frame: HeardFrame) -> bool:
        own = self._last_own
        if own is None or frame.number <= own.number:
            return False
        # A sweep is taken to be of one vector, except the one in which the other showed.
        return frame.sweep != own.sweep or frame.sweep == self._sweep
