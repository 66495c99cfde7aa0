"""Keeps an overheard round's frames, chooses among them, and compares new ones with them.

Frames that share a group and an index are retransmissions of each other, perhaps by different
subsets of the group. Sums cannot be taken apart, so the round uses those whose slots do not
overlap and that cover the most devices together.
"""

from collections import OrderedDict, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from aircomp.aggregation.accumulator import Accumulator, Contribution
from aircomp.aggregation.aggregate import Aggregate
from aircomp.aggregation.likeness import Likeness, Sums, likeness
from aircomp.support.arrays import Ints

Place = tuple[int, int]
"""A frame's group and index. Devices send in rising order of it."""

# Frames stay whole at the first places, where another round would begin, and at the latest, where
# a better one may yet replace them. The others are added up, and only a sample of each is kept.
_FIRST_PLACES = 64
_LATEST_PLACES = 256  # or one group's, if that is more
_SAMPLED_SUMS = 48
_MOST_AT_A_PLACE = 16  # eight slots, halved again and again, give 15 subsets


@dataclass(slots=True, eq=False)
class HeardFrame:
    number: int
    """Counts up through the round."""
    sweep: int
    """Shared by the frames of one run through rising places."""
    slots: tuple[int, ...]
    verified: bool
    whole: Contribution | None
    sample: bytes = b""
    is_added: bool = False


class HeardFrames:
    def __init__(self, sums: Accumulator, devices: int | None) -> None:
        self._sums, self._devices = sums, devices
        self._is_closed = False
        self._at: dict[Place, list[HeardFrame]] = {}
        self._first: set[Place] = set()
        self._latest: OrderedDict[Place, None] = OrderedDict()
        self._most_latest = max(_LATEST_PLACES, sums.frames)
        self._verified_devices: defaultdict[int, int] = defaultdict(int)  # by index
        self._full_indices: set[int] = set()

    @property
    def is_full(self) -> bool:
        """Whether every value is verified for the expected number of devices."""
        return len(self._full_indices) == self._sums.frames

    def slots_at(self, place: Place) -> set[int]:
        return {slot for frame in self._at.get(place, ()) for slot in frame.slots}

    def keep(self, place: Place, frame: HeardFrame) -> bool:
        """Returns whether it was kept, which a mere repeat is not."""
        gain = len(frame.slots) * frame.verified
        if (here := self._at.get(place)) is None:
            self._at[place] = [frame]
        else:
            if any(old.slots == frame.slots and old.verified >= frame.verified for old in here):
                return False
            before, after = _merit(_best_cover(here)), _merit(_best_cover([*here, frame]))
            if len(here) >= _MOST_AT_A_PLACE and after == before:
                return False
            here.append(frame)
            gain = after[0] - before[0]
        if self._devices:
            self._verified_devices[place[1]] += gain
            if self._verified_devices[place[1]] >= self._devices:
                self._full_indices.add(place[1])

        if len(self._first) < _FIRST_PLACES:
            self._first.add(place)
        elif place not in self._first:
            self._latest[place] = None
            self._latest.move_to_end(place)
            if len(self._latest) > self._most_latest:
                self._settle(self._latest.popitem(last=False)[0])
        return True

    def compare(self, place: Place, part: Contribution) -> list[tuple[Likeness, HeardFrame]]:
        """How `part` fits each verified frame here, or several of them, named by their earliest."""
        if not (here := [frame for frame in self._at.get(place, ()) if frame.verified]):
            return []
        new = HeardFrame(-1, -1, part.header.slots, True, part)
        # An exact account of the same devices says more than any resemblance.
        sides = list(_same_devices(new, here)) or [([new], [old]) for old in here]
        results = []
        for one, other in sides:
            is_whole = all(frame.whole for frame in one + other)
            found = likeness(_total(one, is_whole), _total(other, is_whole), part.header.value_bits)
            earlier = (frame for frame in one + other if frame is not new)
            results.append((found, min(earlier, key=lambda frame: frame.number)))
        return results

    def discard(self, is_unwanted: Callable[[Place, HeardFrame], bool]) -> None:
        for place, here in self._at.items():
            if any(frame.is_added and is_unwanted(place, frame) for frame in here):
                self._sums.forget(place[1])
            here[:] = [frame for frame in here if not is_unwanted(place, frame)]

    def close(self) -> Aggregate:
        """Afterwards frames can still be kept and compared, but add up to nothing."""
        for place in self._first:
            self._add_up(place)
        while self._latest:
            self._settle(self._latest.popitem()[0])
        self._is_closed, self._most_latest = True, _FIRST_PLACES
        return self._sums.close()

    def _settle(self, place: Place) -> None:
        if not self._is_closed:
            self._add_up(place)
        for frame in self._at[place]:
            if frame.whole:
                frame.sample, frame.whole = _sampled(frame.whole).tobytes(), None

    def _add_up(self, place: Place) -> None:
        for frame in _best_cover(self._at[place]):
            if frame.whole:
                frame.is_added = self._sums.add(frame.whole)


def _sampled(part: Contribution) -> Ints:
    return part.level_sums[:: -(-len(part.level_sums) // _SAMPLED_SUMS)]


def _levels(frame: HeardFrame, is_whole: bool) -> Ints:
    if frame.whole is None:
        return np.frombuffer(frame.sample, np.int32)
    return frame.whole.level_sums if is_whole else _sampled(frame.whole)


def _total(frames: list[HeardFrame], is_whole: bool) -> Sums:
    first, *rest = (_levels(frame, is_whole) for frame in frames)
    return Sums(tuple(sorted(slot for frame in frames for slot in frame.slots)), sum(rest, first))


def _same_devices(
    new: HeardFrame, earlier: list[HeardFrame]
) -> Iterator[tuple[list[HeardFrame], list[HeardFrame]]]:
    """Pairs of sets of frames that hold the same devices, with `new` in the first of each."""
    covers = _covers(earlier)
    for slots, chosen in covers.items():
        other = covers.get(slots.union(new.slots)) if slots.isdisjoint(new.slots) else None
        if other and set(chosen).isdisjoint(other):
            yield [new, *chosen], other


def _covers(frames: Iterable[HeardFrame]) -> dict[frozenset[int], list[HeardFrame]]:
    """For each set of slots that frames cover without overlap, the best such frames."""
    best: dict[frozenset[int], list[HeardFrame]] = {frozenset(): []}
    for frame in frames:
        for slots, chosen in list(best.items()):
            if slots.isdisjoint(frame.slots):
                union, extended = slots.union(frame.slots), [*chosen, frame]
                if union not in best or _merit(extended) > _merit(best[union]):
                    best[union] = extended
    return best


def _best_cover(frames: list[HeardFrame]) -> list[HeardFrame]:
    """Those added already, and the others that bring the most verified devices, then the most."""
    if len(frames) == 1:
        return frames
    added = [frame for frame in frames if frame.is_added]
    taken = {slot for frame in added for slot in frame.slots}
    free = (frame for frame in frames if frame.whole and taken.isdisjoint(frame.slots))
    return added + max(_covers(free).values(), key=_merit)


def _merit(frames: list[HeardFrame]) -> tuple[int, int]:
    return (
        sum(len(frame.slots) for frame in frames if frame.verified),
        sum(len(frame.slots) for frame in frames),
    )
