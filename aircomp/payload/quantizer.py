"""The unbiased quantizer. Level h = 2^(b-1) - 1 is zero, and levels 0 and 2h are -scale, +scale.

With one bit h is 1/2, so that no level is zero.
"""

from collections.abc import Iterable
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from aircomp.errors import InputError
from aircomp.payload.levels import level_bits
from aircomp.support.arrays import Doubles, Ints

Vector = NDArray[np.floating | np.integer | np.void]
"""Values, or `Levels`."""

_SINGLE = np.finfo(np.float32)


def zero_level(value_bits: int) -> float:
    return (1 << (value_bits - 1)) - 1 or 0.5


def sendable_vector(values: ArrayLike, name: str) -> Vector:
    """`values` flattened, if they are real, finite and not empty."""
    try:
        vector = np.asarray(values).reshape(-1)
    except ValueError:
        raise InputError(f"{name} is ragged; join its parts into one array") from None
    bits = level_bits(vector)
    if vector.dtype.kind not in "iuf" and not bits:
        raise InputError(f"{name} holds {vector.dtype}; convert it to real numbers")
    if not 0 < vector.size < 2**32:
        raise InputError(f"{name} has {vector.size} values; send from 1 to {2**32 - 1}")
    if bits:
        if (top := int(vector.astype(np.uint16).max())) >> bits:
            raise InputError(f"{name} holds the level {top}, over {bits} bits; send it unchanged")
        return vector
    finite = np.isfinite(vector)
    if not finite.all():
        first = int(finite.argmin())
        raise InputError(
            f"{name} holds {vector[first]} at index {first} ({vector.size - finite.sum()} values "
            "are not finite); replace them, or leave this device out of the round"
        )
    return vector


def wire_scale(scale: float) -> float:
    """`scale` as the header's float32 carries it."""
    if not (isinstance(scale, Real) and float(_SINGLE.tiny) <= scale <= float(_SINGLE.max)):
        raise InputError(
            f"the scale must lie from {_SINGLE.tiny:.1e} to {_SINGLE.max:.1e}, not {scale!r}; "
            "use the largest magnitude that should pass unclipped"
        )
    return float(np.float32(scale))


def covering_scale(vectors: Iterable[Vector]) -> float:
    """The smallest scale that clips none of the values. Levels count as +-1."""
    peak = max(1.0 if level_bits(v) else max(float(v.max()), -float(v.min())) for v in vectors)
    scale = wire_scale(max(peak, float(_SINGLE.tiny)) if peak else 1.0)
    return scale if scale >= peak else float(np.nextafter(np.float32(scale), _SINGLE.max))


def quantize(
    values: Vector, scale: float, value_bits: int, rng: np.random.Generator
) -> tuple[Ints, int]:
    """The levels of `values`, rounded stochastically, and how many were clipped."""
    if level_bits(values):
        return values.astype(np.int32), 0
    zero, doubles = zero_level(value_bits), values.astype(np.float64)
    steps = np.minimum(np.maximum(doubles, -scale), scale) / scale * zero + zero % 1
    below = np.floor(steps)
    levels = int(zero) + below.astype(np.int32) + (rng.random(len(values)) < steps - below)
    return levels, int(np.count_nonzero(np.abs(doubles) > scale))


def mean_of_levels(sums: ArrayLike, count: ArrayLike, scale: float, value_bits: int) -> Doubles:
    """The mean value of `count` devices whose levels add up to `sums`."""
    zero = zero_level(value_bits)
    return np.asarray((np.true_divide(sums, count) - zero) * scale / zero)


def sums_of_levels(mean: np.ndarray, count: np.ndarray, value_bits: int) -> Doubles:
    """The inverse, at a scale of 1. A float32 mean gives sums under 2^23 exactly."""
    return np.asarray(np.rint((mean.astype(np.float64) + 1) * zero_level(value_bits) * count))
