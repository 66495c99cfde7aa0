"""What simulated devices have sent, so that none sends an update in a second group."""

from collections.abc import Hashable, Mapping

Offers = Mapping[Hashable, tuple[bytes, float]]
"""By device: its update's fingerprint, and its sample count."""


class History:
    def __init__(self) -> None:
        self._sent: set[bytes] = set()
        self._rounds: dict[Hashable, set[bytes]] = {}

    def repeats_in(self, offers: Offers) -> list[Hashable]:
        """Who must sit out. A round that is repeated whole has the same sums, and may be."""
        again = self._rounds.get(tuple(offers.values()), set())
        return [d for d, (mark, _) in offers.items() if mark in self._sent and mark not in again]

    def note(self, offers: Offers, senders: tuple[Hashable, ...]) -> None:
        self._rounds[tuple(offers.values())] = marks = {offers[device][0] for device in senders}
        self._sent |= marks
