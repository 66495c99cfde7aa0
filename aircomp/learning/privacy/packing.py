"""A masked vector: where its numbers lie, and how a group's sums are read from it.

Levels are masked modulo a power of two that has room for the group's sum, and exact words modulo
2^64. A masked number that is wider than a value on the air is cut into digits. The air adds those
up without wrapping, so the server can carry. Masked zeros between them show that the masks cancel.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from aircomp.learning.privacy.keys import Words
from aircomp.payload.levels import MAX_VALUE_BITS, Levels, as_levels
from aircomp.support.arrays import Flags, Longs

_WORD_BITS = 64
_CHECK_BITS, _DIGITS_A_CHECK = 32, 512


class GroupSums(NamedTuple):
    levels: Longs
    has_level: Flags
    words: Longs
    has_word: Flags
    """A sum is 0 where it lacks any member."""


class MasksLeftError(Exception):
    """Some member masked its vector for another round or group."""


class _Section(NamedTuple):
    numbers: int
    width: int
    digits: int
    """For each number."""


class Packing:
    """The server and every device make the same one."""

    def __init__(self, levels: int, words: int, value_bits: int, largest_group: int) -> None:
        sum_bits = value_bits + (largest_group - 1).bit_length()
        digits = -(-sum_bits // MAX_VALUE_BITS)
        self.air_bits = bits = -(-sum_bits // digits)
        self._sections = (
            _Section(levels, digits * bits, digits),
            _Section(words, _WORD_BITS, -(-_WORD_BITS // bits)),
        )
        self._payload = sum(section.numbers * section.digits for section in self._sections)
        self._check_digits = -(-_CHECK_BITS // bits)
        self._checks = self._check_digits * max(-(-self._payload // _DIGITS_A_CHECK), 1)
        self.length = self._payload + self._checks

    def masked(self, levels: np.ndarray, words: Longs, draw: Callable[[int], Words]) -> Levels:
        """`draw` gives that many masks, which cancel over the group."""
        masks, digits = draw(len(levels) + 2 * len(words) + self._checks), []
        of_levels, of_words, padding, checks = np.split(
            masks, np.cumsum([len(levels), len(words), len(words)])
        )
        for numbers, own, section in zip(
            (levels, words), (of_levels, of_words), self._sections, strict=True
        ):
            own += numbers.astype(np.uint64)
            digits.append(own[:, None] >> self._shifts(section))
        # The last digit reaches past the word. What is there drops out of the sum, so fill it.
        if spare := -_WORD_BITS % self.air_bits:
            digits[1][:, -1] += padding << np.uint64(self.air_bits - spare)
        vector, is_check = np.empty(self.length, np.uint16), self._is_check()
        vector[is_check] = checks
        vector[~is_check] = np.concatenate([part.astype(np.uint16).ravel() for part in digits])
        return as_levels(vector & np.uint16(2**self.air_bits - 1), self.air_bits)

    def unpacked(self, digit_sums: Longs, is_whole: Flags) -> GroupSums:
        """From the integer sums of a group's vectors, and where each has every member in it."""
        is_check = self._is_check()
        checks = digit_sums[is_check & is_whole]
        if (checks % 2**self.air_bits).any():
            raise MasksLeftError
        is_whole = is_whole[~is_check] & (len(checks) >= self._check_digits)
        sums, first = digit_sums[~is_check].astype(np.uint64), 0
        found: list[Any] = []
        for section in self._sections:
            span = slice(first, first := first + section.numbers * section.digits)
            by_number = sums[span].reshape(-1, section.digits) << self._shifts(section)
            numbers = by_number.sum(axis=1) & np.uint64(2**section.width - 1)
            is_known = is_whole[span].reshape(-1, section.digits).all(axis=1)
            found += [numbers.view(np.int64) * is_known, is_known]
        return GroupSums(*found)

    def _shifts(self, section: _Section) -> Words:
        return np.arange(section.digits, dtype=np.uint64) * np.uint64(self.air_bits)

    def _is_check(self) -> Flags:
        period = np.arange(self._check_digits + _DIGITS_A_CHECK) < self._check_digits
        return np.resize(period, self.length)
