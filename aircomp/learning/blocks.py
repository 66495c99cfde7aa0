"""The stretches of a vector that share a scale. None crosses from one tensor into the next."""

import math
from collections.abc import Iterable

import numpy as np

from aircomp.support.arrays import Doubles

BLOCK_VALUES = 1024


def block_sizes(values: int, rotate: bool) -> list[int]:
    """To be rotated without padding, a tensor's last values are split into powers of two."""
    whole, rest = divmod(values, BLOCK_VALUES)
    powers = [1 << bit for bit in reversed(range(rest.bit_length())) if rest >> bit & 1]
    return [BLOCK_VALUES] * whole + (powers if rotate or not rest else [rest])


class Blocks:
    """Those of tensors with `lengths`, laid end to end."""

    def __init__(self, lengths: Iterable[int], rotate: bool) -> None:
        self.sizes = np.array([size for n in lengths for size in block_sizes(n, rotate)], np.int64)
        self.length = int(self.sizes.sum())
        self._starts = np.cumsum(self.sizes) - self.sizes

    def spread(self, by_block: np.ndarray) -> np.ndarray:
        return np.repeat(by_block, self.sizes)

    def mean(self, values: np.ndarray) -> Doubles:
        return np.asarray(np.add.reduceat(values, self._starts, dtype=np.float64) / self.sizes)

    def rms(self, values: np.ndarray) -> Doubles:
        return np.sqrt(self.mean(np.square(values, dtype=np.float64)))

    def peak(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(np.maximum.reduceat(np.abs(values), self._starts))

    def hadamard(self, values: np.ndarray) -> Doubles:
        """Each block's orthonormal Hadamard transform, which is its own inverse."""
        result = np.empty(self.length)
        for size in np.unique(self.sizes).tolist():
            chosen = self.spread(self.sizes == size)
            rows = values[chosen].reshape(-1, size)
            for _ in range(size.bit_length() - 1):
                even, odd = rows[:, ::2], rows[:, 1::2]
                rows = np.concatenate([even + odd, even - odd], axis=1)
            result[chosen] = rows.reshape(-1) / math.sqrt(size)
        return result
