"""Short names for the array types that pass between modules."""

import numpy as np
from numpy.typing import NDArray

Bits = NDArray[np.uint8]
Complex = NDArray[np.complex64]
Complex128 = NDArray[np.complex128]
Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]
Ints = NDArray[np.int32]
Longs = NDArray[np.int64]
Flags = NDArray[np.bool_]


def samples_shape(antennas: int, count: int) -> tuple[int, ...]:
    """One antenna's samples have one axis. Those of several are (antenna, sample)."""
    return (count,) if antennas == 1 else (antennas, count)
