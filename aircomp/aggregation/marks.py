"""Which vector each device of a round sends. Version 1 frames have no marks, and so never clash."""

from aircomp.payload.layout import Header

Seat = tuple[int, int]
"""A device's group and slot."""


class Marks:
    def __init__(self) -> None:
        self._pinned: dict[Seat, int] = {}

    def pin(self, header: Header) -> None:
        self._pinned.update(_marks_in(header))

    def matching(self, header: Header) -> list[Seat]:
        """The frame's devices that are known to send this very vector."""
        return [seat for seat, mark in _marks_in(header) if self._pinned.get(seat) == mark]

    def clashing(self, header: Header) -> list[Seat]:
        """The frame's devices that are known to send another."""
        return [seat for seat, mark in _marks_in(header) if self._pinned.get(seat, mark) != mark]


def _marks_in(header: Header) -> list[tuple[Seat, int]]:
    pairs = zip(header.slots, header.marks, strict=False)
    return [((header.group, slot), mark) for slot, mark in pairs]
