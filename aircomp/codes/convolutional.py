"""The rate-1/2 convolutional code of 802.11a, and its BPSK interleaver."""

from functools import cached_property

import numpy as np

from aircomp.codes.interface import Code
from aircomp.errors import InputError, require_integer
from aircomp.support.arrays import Bits, Ints, Longs

MEMORY = 6
GENERATORS = (0o133, 0o171)
"""The highest bit taps the newest input."""

_INVERSE = (2, 4), (0, 1, 2, 3, 4)  # the delays of each output that add up to the input
_SYMBOL_BITS = 48
_MAX_SOURCE_BITS = 2**24


class ConvolutionalCode(Code):
    """A block of `k` source bits, which start from the zero state and end in six zeros.

    With `interleaved`, each 48 coded bits are reordered as in an 802.11a BPSK symbol.
    """

    def __init__(self, k: int, *, interleaved: bool = False) -> None:
        self.k = require_integer("k", k, MEMORY + 1, _MAX_SOURCE_BITS)
        self.n = 2 * self.k
        self.interleaved = interleaved
        self._places: Ints = np.arange(self.n, dtype=np.int32)
        if interleaved:
            if self.n % _SYMBOL_BITS:
                raise InputError(f"to be interleaved, k must be a multiple of 24, not {k}")
            within = self._places % _SYMBOL_BITS
            self._places += 3 * (within % 16) + within // 16 - within

    def __repr__(self) -> str:
        return f"ConvolutionalCode({self.k}, interleaved={self.interleaved})"

    def _encode(self, messages: Bits) -> Bits:
        """Works on every bit of a byte at once, so it also encodes several users' combinations."""
        if messages[:, -MEMORY:].any():
            raise InputError(f"a message must end in {MEMORY} zeros, which close the trellis")
        coded = np.zeros((len(messages), len(GENERATORS), self.k), np.uint8)
        for output, generator in enumerate(GENERATORS):
            for delay in range(MEMORY + 1):
                if generator >> (MEMORY - delay) & 1:
                    coded[:, output, delay:] ^= messages[:, : self.k - delay]
        return coded.reshape(len(messages), self.n).take(self._sources, axis=1)

    @cached_property
    def _sources(self) -> Longs:
        """For each coded bit, its place among all first outputs followed by all second ones."""
        step, output = np.divmod(np.argsort(self._places), len(GENERATORS))
        return np.asarray(output * self.k + step)


def output_places(code: ConvolutionalCode) -> Ints:
    """Where each of the encoder's outputs is sent."""
    return code._places


def encode_combinations(code: ConvolutionalCode, inputs: Bits) -> Bits:
    """The coded bits of several users at once, each user in one bit of a byte."""
    return code._encode(inputs[None]).reshape(-1)


def message_of(code: ConvolutionalCode, words: Bits) -> Bits:
    """The source bits (..., k) that give the codewords (..., n)."""
    outputs = words.take(code._places, axis=-1)
    message = np.zeros((*words.shape[:-1], code.k), np.uint8)
    for output, delays in enumerate(_INVERSE):
        for delay in delays:
            message[..., delay:] ^= outputs[..., output :: len(GENERATORS)][..., : code.k - delay]
    return message
