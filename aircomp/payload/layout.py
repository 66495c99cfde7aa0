"""A frame's source bits: header, levels and sum check. docs/air-interface.md defines them."""

import math
import struct
from functools import cache, cached_property

import numpy as np
from msgspec import Struct

from aircomp._ext import dsp
from aircomp._ext.simd import FASTEST
from aircomp.payload import checks
from aircomp.support.arrays import Bits, Ints

ROUND_NUMBERS = 2**16
ROUND_TAGS = 2**32
REGROUPED = 255
"""In version 2, the group of every frame of a round whose server regroups its devices."""
UNIT_VALUES = 32
"""Such frames hold a multiple of this many values, so that frames of any size line up."""

# Where each header field ends. All but the slot mask and the clip count are the same for all.
_FIELD_ENDS = {
    "version": 4,
    "value_bits": 8,
    "slots": 16,
    "round_id": 32,
    "group": 40,
    "index": 64,
    "length": 96,
    "scale": 128,
    "clipped": 144,
    "network": 160,
    "round_tag": 192,
}
_COMMON = ">BBHIIfH"  # the first two share an octet; the group and the index a word
_MARK_BITS = 32
_TAIL_BITS = 8
# By the number of devices: SUM bits on which they agree become binary digits, and others "?".
_AS_BINARY = [
    bytes(b"0?1"[(digit > 0) + (0 < digit == devices)] for digit in range(256))
    for devices in range(9)
]


class Header(Struct, frozen=True):
    """One device's header, or what the headers of a collision add up to."""

    value_bits: int
    slots: tuple[int, ...]
    round_id: int
    group: int
    index: int
    length: int
    scale: float
    clipped: int
    network: int = 0
    """Version 1 sends neither this nor what follows."""
    round_tag: int = 0
    marks: tuple[int, ...] = ()
    """For each of `slots`, a number that changes with that device's vector."""


class HeaderError(Exception):
    """The SUM bits hold no header that the devices could have agreed on."""


class Layout:
    """Where everything lies in one device's `source_bits`. Reach it as `shape.layout`."""

    def __init__(self, version: int, slots: int, source_bits: int) -> None:
        self.version, self.source_bits = version, source_bits
        self.has_identity = version > 1
        """Whether headers carry the network, the round tag and the marks."""
        if self.has_identity:
            self._fields, self._mark_fields = struct.Struct(_COMMON + "HI"), slots
            self._check_start = source_bits - 2 * checks.FIELD_BITS
        else:
            self._fields, self._mark_fields = struct.Struct(_COMMON), 0
            self._check_start = source_bits - checks.FIELD_BITS - _TAIL_BITS
        self._marks_start = 8 * self._fields.size
        self._levels_start = self._marks_start + _MARK_BITS * self._mark_fields

    @cached_property
    def check_weights(self) -> tuple[np.ndarray, ...]:
        weights_for = checks.power_weights if self.has_identity else checks.hashed_weights
        return weights_for(self._check_start)

    @property
    def groups(self) -> int:
        """How many a round of fixed groups may have."""
        return REGROUPED if self.has_identity else REGROUPED + 1

    def is_regrouped(self, group: int) -> bool:
        return group == REGROUPED and self.has_identity

    def values_per_frame(self, value_bits: int, group: int = 0) -> int:
        values = (self._check_start - self._levels_start) // value_bits
        return values - values % UNIT_VALUES if self.is_regrouped(group) else values

    def frame_count(self, length: int, value_bits: int, group: int = 0) -> int:
        return -(-length // self.values_per_frame(value_bits, group))

    def pack(self, header: Header, levels: Ints) -> Bits:
        """One device's source bits."""
        octets = self._fields.pack(
            self.version << 4 | header.value_bits - 1,
            sum(0x80 >> slot for slot in header.slots),
            header.round_id,
            header.group << 24 | header.index,
            header.length,
            header.scale,
            min(header.clipped, 0xFFFF),
            *((header.network, header.round_tag) if self.has_identity else ()),
        )
        if self.has_identity:
            marks = dict(zip(header.slots, header.marks, strict=True))
            octets += b"".join(marks.get(slot, 0).to_bytes(4) for slot in range(self._mark_fields))
        bits = np.zeros(self.source_bits, np.uint8)
        bits[: self._levels_start] = _bits_of(octets)
        words = _bits_of(levels.astype(">u2").tobytes()).reshape(-1, 16)
        level_bits = words[:, -header.value_bits :].reshape(-1)
        bits[self._levels_start :][: len(level_bits)] = level_bits
        check = b"".join(checks.imbalance(table, bits).to_bytes(4) for table in self.check_weights)
        bits[self._check_start :][: 8 * len(check)] = _bits_of(check)
        return bits

    def sum_check_holds(self, bits: Bits) -> bool:
        """For SUM bits, or for one device's own."""
        for weights in self.check_weights:  # noqa: SIM110 (a generator would slow every frame)
            if checks.imbalance(weights, bits):
                return False
        return True

    def add_up_if_sound(self, device_bits: Bits, sum_bits: Bits) -> bool:
        """Whether each row of (device, bit) passes the check. If so, `sum_bits` gets their SUM."""
        weights = self._stacked_weights
        return bool(dsp.add_up_if_sound(FASTEST, weights, checks.MODULUS, device_bits, sum_bits))

    @cached_property
    def _stacked_weights(self) -> np.ndarray:
        longest = max(map(len, self.check_weights))
        return np.array([np.pad(own, (0, longest - len(own))) for own in self.check_weights])

    def hides_an_error(self, device_bits: Bits) -> bool:
        """Whether (device, bit), whose SUM passes the check, shows version 1's blind spot.

        Bits that are merely swapped among the devices do not, since their SUM is right.
        """
        return self.version == 1 and checks.shows_doubling_error(self.check_weights[0], device_bits)

    def read_header(self, sum_bits: Bits) -> Header:
        """The summed header. Raises HeaderError, saying why, if it is not a consistent one."""
        digits = sum_bits[: self._marks_start].tobytes()
        slots, clipped = _slots_in(digits[8:16]), _number(digits[128:144])
        equal = digits[:8] + bytes(8) + digits[16:128] + bytes(16) + digits[144:]
        same = equal.translate(_AS_BINARY[len(slots)])
        if (place := same.find(b"?")) >= 0:
            name = next(name for name, end in _FIELD_ENDS.items() if place < end)
            raise HeaderError(f"the devices disagree on the header field {name!r}")
        fields = self._fields.unpack(int(same, 2).to_bytes(self._fields.size))
        first, _, round_id, word, length, scale, _ = fields[:7]
        value_bits, (group, index) = first % 16 + 1, divmod(word, 2**24)
        if first >> 4 != self.version:
            raise HeaderError(f"it is not air interface version {self.version}")
        if not 0 < scale < math.inf:
            raise HeaderError("its scale is not valid")
        if index * self.values_per_frame(value_bits, group) >= length:
            raise HeaderError("its frame index lies past the end of the vector")
        if not self.has_identity:
            return Header(value_bits, slots, round_id, group, index, length, scale, clipped)
        network, round_tag = fields[7:]
        return Header(
            *(value_bits, slots, round_id, group, index, length, scale, clipped),
            *(network, round_tag, self._read_marks(sum_bits, slots)),
        )

    def read_level_sums(self, sum_bits: Bits, header: Header) -> Ints:
        """The sum of the devices' levels for each value in this frame, without the padding."""
        capacity = self.values_per_frame(header.value_bits, header.group)
        sums = np.empty(min(capacity, header.length - header.index * capacity), np.int32)
        dsp.read_numbers(FASTEST, sum_bits, self._levels_start, header.value_bits, sums)
        return sums

    def _read_marks(self, sum_bits: Bits, slots: tuple[int, ...]) -> tuple[int, ...]:
        if slots[-1] >= self._mark_fields:
            raise HeaderError("its slot mask names a slot that the frame does not have")
        digits = sum_bits[self._marks_start : self._levels_start].tobytes().translate(_AS_BINARY[1])
        own = [digits[_MARK_BITS * slot :][:_MARK_BITS] for slot in slots]
        if b"?" in digits or digits.count(b"1") != b"".join(own).count(b"1"):
            raise HeaderError("a device filled the mark field of another slot")
        return tuple(int(field, 2) for field in own)


def _bits_of(octets: bytes) -> Bits:
    return np.unpackbits(np.frombuffer(octets, np.uint8))


@cache
def _slots_in(mask: bytes) -> tuple[int, ...]:
    if max(mask) != 1:
        raise HeaderError("its slot mask is empty, or two devices used one slot")
    return tuple(slot for slot, used in enumerate(mask) if used)


def _number(digits: bytes) -> int:
    number = 0
    for digit in digits.lstrip(b"\0"):
        number = 2 * number + digit
    return number
