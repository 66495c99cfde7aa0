"""The integer hash behind the sum check and the phase cover."""

import numpy as np
from numpy.typing import ArrayLike, NDArray


def fmix32(values: ArrayLike) -> NDArray[np.uint32]:
    """MurmurHash3's 32-bit finalizer, element by element."""
    x = np.array(values, np.uint32, ndmin=1)
    x ^= x >> 16
    x *= np.uint32(0x85EBCA6B)
    x ^= x >> 13
    x *= np.uint32(0xC2B2AE35)
    x ^= x >> 16
    return x
