"""How changes become levels: the settings that the devices and the server must share."""

from typing import NamedTuple

import numpy as np

from aircomp.errors import InputError, require_integer
from aircomp.learning.privacy.groups import Privacy, checked_privacy
from aircomp.payload.levels import MAX_VALUE_BITS
from aircomp.profile.parts import chosen_name, how_to_add

USUAL_VALUE_BITS = 8
"""Where the levels are made before any profile is seen."""
BUILT_IN_QUANTIZER = "auto"


class Coding(NamedTuple):
    value_bits: int | None = None
    rotate: bool = False
    error_feedback: bool = False
    privacy: Privacy | None = None
    quantizer: str = BUILT_IN_QUANTIZER

    @property
    def has_own_quantizer(self) -> bool:
        return self.quantizer != BUILT_IN_QUANTIZER

    @property
    def is_seeded(self) -> bool:
        """Whether the devices and the server share random draws."""
        return self.rotate or self.has_own_quantizer

    @property
    def needs_version_3(self) -> bool:
        return bool(self.privacy) or self.has_own_quantizer


def checked_coding(
    value_bits: int | None,
    rotate: bool = False,
    error_feedback: bool = False,
    *,
    private: bool = False,
    min_group: int | None = None,
    group_size: int | None = None,
    quantizer: str = BUILT_IN_QUANTIZER,
) -> Coding:
    if value_bits is not None:
        value_bits = require_integer("value_bits", value_bits, 1, MAX_VALUE_BITS)
    for name, flag in (
        ("rotate", rotate),
        ("error_feedback", error_feedback),
        ("private", private),
    ):
        if not isinstance(flag, bool | np.bool_):
            raise InputError(f"{name} must be True or False, not {repr(flag)[:60]}")
    if not isinstance(quantizer, str):
        raise InputError(f"quantizer takes a name; {how_to_add('quantizer')}")
    quantizer = chosen_name("quantizer", quantizer, "quantizer", [BUILT_IN_QUANTIZER])
    privacy = checked_privacy(private, min_group, group_size)
    coding = Coding(value_bits, bool(rotate), bool(error_feedback), privacy, quantizer)
    if rotate and coding.has_own_quantizer:
        raise InputError(f"the quantizer {quantizer} takes the place of rotate; drop one of them")
    if error_feedback and not coding.is_seeded:
        raise InputError(
            "error feedback needs rotate, without which a device does not know its rounding "
            "errors; set rotate too"
        )
    return coding
