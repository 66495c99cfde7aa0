"""Keeps the looks at frames that failed, for whoever knows which frame a repeat is of."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable

from aircomp.receiver.estimate.looks import Looks

_MOST_LOOKS = 8  # at one frame


class Repeats:
    """Past `most_bytes`, the frames that were kept longest ago are forgotten."""

    def __init__(self, key_at: Callable[[int], Hashable | None], most_bytes: float) -> None:
        """`key_at` names the bits of the frame that starts at a tick, or gives None."""
        self._key_at, self._most_bytes = key_at, most_bytes
        self._kept: OrderedDict[Hashable, Looks] = OrderedDict()
        self._lock = threading.Lock()
        self.bytes = 0

    def take(self, looks: Looks) -> tuple[Hashable | None, Looks]:
        """The key of the frame that these are of, and the earlier looks at it."""
        key = self._key_at(looks[0].spectra.start) if self._most_bytes else None
        with self._lock:
            earlier = self._kept.pop(key, ())
            self.bytes -= _size_of(earlier)
        return key, earlier

    def keep(self, key: Hashable, looks: Looks) -> None:
        with self._lock:
            self.bytes -= _size_of(self._kept.pop(key, ()))
            if looks:
                self._kept[key] = looks[-_MOST_LOOKS:]
                self.bytes += _size_of(self._kept[key])
            while self.bytes > self._most_bytes:
                self.bytes -= _size_of(self._kept.popitem(last=False)[1])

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
