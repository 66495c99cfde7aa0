"""Vectors that are quantized already. Frames carry them as they are, using all 2^b levels.

The dtype marks such a vector and holds b, so the mark survives slicing and `.npy` files.
"""

import numpy as np
from numpy.typing import NDArray

from aircomp.errors import InputError

MAX_VALUE_BITS = 16

Levels = NDArray[np.void]

_DTYPES = {b: np.dtype([(f"level_of_{b}_bits", "<u2")]) for b in range(1, MAX_VALUE_BITS + 1)}
_BITS = {dtype: bits for bits, dtype in _DTYPES.items()}


def as_levels(numbers: np.ndarray, value_bits: int) -> Levels:
    """`numbers` are whole, from 0 to 2^b - 1."""
    return numbers.astype("<u2").view(_DTYPES[value_bits])


def level_bits(vector: np.ndarray) -> int | None:
    """None for a vector of values."""
    return _BITS.get(vector.dtype)


def require_value_bits(vector: np.ndarray, value_bits: int, name: str, remedy: str) -> None:
    if (own := level_bits(vector)) not in (None, value_bits):
        raise InputError(
            f"{name} holds {own}-bit levels, but the round has {value_bits} bits a value; {remedy}"
        )
