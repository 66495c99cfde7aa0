"""The hashes behind version 1's sum check, the phase cover, and a vector's mark."""

import zlib

import numpy as np
from numpy.typing import ArrayLike, NDArray

_VALUES_AT_ONCE = 2**16


def fmix32(values: ArrayLike) -> NDArray[np.uint32]:
    """MurmurHash3's 32-bit finalizer, element by element."""
    x = np.array(values, np.uint32, ndmin=1)
    x ^= x >> 16
    x *= np.uint32(0x85EBCA6B)
    x ^= x >> 13
    x *= np.uint32(0xC2B2AE35)
    x ^= x >> 16
    return x


def mark_of(vector: NDArray[np.floating | np.integer | np.void]) -> int:
    """32 bits that tell this vector from another: the CRC of its values as float32."""
    mark = 0
    with np.errstate(over="ignore"):  # such values are clipped on the air too
        for first in range(0, len(vector), _VALUES_AT_ONCE):
            values = vector[first : first + _VALUES_AT_ONCE].astype("<f4")
            values += 0  # turns -0 into 0
            mark = zlib.crc32(values.data, mark)
    return mark
