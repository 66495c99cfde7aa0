"""The SUM-packet-optimal decoder, by trying every set of messages. It is an oracle for tests."""

import numpy as np

from aircomp.codes.convolutional import MEMORY, ConvolutionalCode
from aircomp.decoders.interface import Decoded, Decoder
from aircomp.errors import InputError
from aircomp.support.arrays import Bits, Complex, Doubles

MAX_UNKNOWN_BITS = 16


class ExhaustiveDecoder(Decoder):
    """Adds up the probabilities of all messages with the same SUM packet, and takes the largest."""

    name, backend, detail = "exhaustive", "reference", "numpy"
    code: ConvolutionalCode
    _gives_sum_probabilities = True

    def __init__(self, code: ConvolutionalCode) -> None:
        super().__init__(code, max_iterations=1)

    def _check_users(self, users: int) -> None:
        if users * (self.code.k - MEMORY) > MAX_UNKNOWN_BITS:
            raise InputError(
                f"the exhaustive decoder takes at most {MAX_UNKNOWN_BITS} unknown bits, users * "
                f"(k - {MEMORY}); use a shorter block, or fsjd"
            )

    def _decode_into(
        self, out: Decoded, symbols: Complex, gains: Complex, noise: Doubles, max_failures: int
    ) -> None:
        users = gains.shape[1]
        messages = all_messages(self.code, users)
        sent, sums = 2.0 * self.code.encode(messages) - 1, messages.sum(axis=1)
        packets, packet_of = np.unique(sums, axis=0, return_inverse=True)
        in_each_look = np.tile(sent, symbols.shape[1] // self.code.n)
        for word in range(len(symbols)):
            points = (gains[word] * in_each_look).sum(axis=1)
            distances = (np.abs(symbols[word] - points) ** 2).sum(axis=1)
            weights = np.exp((distances.min() - distances) / noise[word])
            weights /= weights.sum()
            out.sum_bits[word] = packets[np.bincount(packet_of.reshape(-1), weights).argmax()]
            out.converged[word] = out.iterations[word] = 1
            if out.soft_symbols is not None and out.sum_probabilities is not None:
                out.soft_symbols[word] = np.tensordot(weights, sent, 1)
                is_sum = sums[..., None] == np.arange(users + 1)
                out.sum_probabilities[word] = np.tensordot(weights, is_sum, 1)


def all_messages(code: ConvolutionalCode, users: int) -> Bits:
    """(case, user, k): every way in which the users can fill the block."""
    free = code.k - MEMORY
    bits = np.arange(2 ** (users * free))[:, None] >> np.arange(users * free) & 1
    return np.pad(bits.reshape(-1, users, free), [(0, 0), (0, 0), (0, MEMORY)]).astype(np.uint8)
