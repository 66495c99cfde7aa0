"""What a private report says of a tensor, and how those travel that it says nothing of.

The size of a short tensor's change would nearly be the change itself. So such tensors have no
scale, and go on the air as exact words, in fixed point. So do integers.
"""

import math
import sys

import numpy as np

from aircomp.learning.messages import LONG, SINGLE, FloatTensor
from aircomp.learning.privacy.groups import MAX_GROUP
from aircomp.learning.tensors import NotFiniteError
from aircomp.support.arrays import Doubles, Longs

FEWEST_DESCRIBED = 32

_STEPS_AN_OCTAVE = 2
_LARGEST_WORD = 2**63 // MAX_GROUP
_UNITS = {True: 2.0**-32, False: 2.0**-20}  # by whether the tensor holds floats


def is_described(size: int) -> bool:
    return size >= FEWEST_DESCRIBED


def blurred(exact: FloatTensor) -> FloatTensor:
    """One rough magnitude for the whole tensor, and of its extremes only whether it is signed."""
    if not is_described(math.prod(exact.shape)):
        return FloatTensor(exact.shape, -sys.float_info.max, sys.float_info.max, b"")
    if largest := float(np.frombuffer(exact.magnitudes, SINGLE).max()):
        steps = math.ceil(math.log2(largest) * _STEPS_AN_OCTAVE)
        largest = min(2 ** (steps / _STEPS_AN_OCTAVE), float(np.finfo(SINGLE).max))
    low = 0.0 if exact.low >= 0 else -sys.float_info.max
    return FloatTensor(exact.shape, low, sys.float_info.max, np.array(largest, SINGLE).tobytes())


def require_wordable(change: np.ndarray, where: str) -> None:
    limit = _LARGEST_WORD * _UNITS[change.dtype.kind == "f"]
    if (largest := np.abs(change, dtype=np.float64).max(initial=0)) >= limit:
        raise NotFiniteError(
            f"{where} changed by {largest:.3g}, and under private such a tensor must change by "
            f"less than {limit:.3g}; give the starting model, scale it down, or leave it out"
        )


def as_words(change: np.ndarray, weight: float) -> Longs:
    """Rounded up, so that no variance can turn negative."""
    units = change.astype(np.float64) * weight / _UNITS[change.dtype.kind == "f"]
    return np.asarray(np.ceil(units), np.int64)


def with_words(old: np.ndarray, mean: Doubles) -> np.ndarray:
    """`old`, changed by a `mean` of words."""
    if old.dtype.kind == "f":
        return np.where(mean == 0, old, old + mean * _UNITS[True])
    return np.asarray(old.astype(LONG) + np.rint(mean * _UNITS[False]).astype(LONG))
