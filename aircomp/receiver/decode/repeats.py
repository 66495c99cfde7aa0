"""Keeps the looks at frames that failed, for whoever knows which frame a repeat is of."""

import threading
from collections.abc import Callable, Hashable

from aircomp.phy.ofdm import USED
from aircomp.profile import Profile
from aircomp.receiver.estimate.looks import Looks

_MOST_LOOKS = 8  # at one frame
_BYTES_A_CELL = 14  # its value, its interference, and its share of the model


class Repeats:
    """Once `receiver.repeat_memory` is full, further frames are not kept."""

    def __init__(self, key_at: Callable[[int], Hashable | None], profile: Profile) -> None:
        """`key_at` names the bits of the frame that starts at a tick, or gives None."""
        memory = profile.receiver.repeat_memory
        self._key_at, self._most_bytes = key_at, 0 if isinstance(memory, str) else memory
        self._kept: dict[Hashable, Looks] = {}
        self._lock = threading.Lock()
        self.bytes = 0
        frame_bytes = _BYTES_A_CELL * USED * profile.frame.symbols * profile.radio.antennas
        self.frames = int(self._most_bytes // frame_bytes)
        """How many fit, each seen once."""

    def take(self, looks: Looks) -> tuple[Hashable | None, Looks]:
        """The key of the frame that these are of, and the earlier looks at it."""
        key = self._key_at(looks[0].spectra.start) if self.frames else None
        with self._lock:
            earlier = self._kept.pop(key, ())
            self.bytes -= _size_of(earlier)
        return key, earlier

    def keep(self, key: Hashable, looks: Looks) -> None:
        """As many of the latest as fit."""
        with self._lock:
            self.bytes -= _size_of(self._kept.pop(key, ()))
            looks = looks[-_MOST_LOOKS:]
            while self.bytes + _size_of(looks) > self._most_bytes:
                looks = looks[1:]
            if looks:
                self._kept[key] = looks
                self.bytes += _size_of(looks)

    def forget(self) -> None:
        with self._lock:
            self._kept.clear()
            self.bytes = 0


def at_the_same_devices(earlier: Looks, looks: Looks) -> Looks:
    slots = looks[0].model.slots.tolist()
    return tuple(look for look in earlier if look.model.slots.tolist() == slots)


def _size_of(looks: Looks) -> int:
    parts = (part for look in looks for part in (look.spectra, look.model))
    fields = (getattr(part, name) for part in parts for name in part.__struct_fields__)
    return sum(getattr(field, "nbytes", 0) for field in fields)
