"""How changes become levels: the settings that the devices and the server must share."""

from typing import NamedTuple

import numpy as np

from aircomp.errors import InputError, require_integer
from aircomp.payload.levels import MAX_VALUE_BITS

ROTATED_VALUE_BITS = 8
"""Unless the plan is given a number. Levels are made before any profile is seen."""


class Coding(NamedTuple):
    value_bits: int | None = None
    rotate: bool = False
    error_feedback: bool = False


def checked_coding(
    value_bits: int | None, rotate: bool = False, error_feedback: bool = False
) -> Coding:
    if value_bits is not None:
        value_bits = require_integer("value_bits", value_bits, 1, MAX_VALUE_BITS)
    for name, flag in (("rotate", rotate), ("error_feedback", error_feedback)):
        if not isinstance(flag, bool | np.bool_):
            raise InputError(f"{name} must be True or False, not {repr(flag)[:60]}")
    if error_feedback and not rotate:
        raise InputError(
            "error feedback needs rotate, without which a device does not know its rounding "
            "errors; set rotate too"
        )
    return Coding(value_bits, bool(rotate), bool(error_feedback))
